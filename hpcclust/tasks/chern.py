"""The Chern number of one cluster with N particles."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from hpcclust.model.bounds import tie_width
from hpcclust.model.definition import Model
from hpcclust.observables.chern import Chern, Outcome, TwistedState, chern_number
from hpcclust.observables.twisted import SlaterState, lowest_state
from hpcclust.records import Records
from hpcclust.scan.work import Task, Workplace
from hpcclust.solvers.cost import PROGRAM_BYTES, Method
from hpcclust.solvers.threads import blas_threads
from hpcclust.tasks.calculation import Calculation

# How many twists the estimate of time assumes, and how many states the estimate of memory does.
_USUAL_TWISTS, _KEPT_TWISTS = 150, 600


@dataclass(frozen=True, eq=False)
class ChernTask(Task):
    """Its record holds the fields of a `Chern`, with the gap in the job's units.

    Attributes:
        cluster: The model on the lattice L = Nc.
        calculation: The cluster's calculation, in the momentum basis; None without interaction.
        spins: N↑ and N↓, if they are fixed.
    """

    record: str
    cluster: Model
    calculation: Calculation | None
    h: float
    particles: int
    spins: tuple[int, int] | None

    @property
    def name(self) -> str:
        return f"the Chern number of {self.particles} particles on {self.cluster.sites} sites"

    @property
    def most_ranks(self) -> int:
        if self.calculation is None:
            return 1
        return min(map(self.calculation.most_ranks, self._methods.values()))

    def obstacle(self, ranks: int) -> str | None:
        calculation = self.calculation
        return calculation.obstacle(self._methods.values(), ranks) if calculation else None

    def seconds(self, ranks: int) -> float:
        each = sum(
            1e-3 + method.seconds(1, ranks) * method.blocks for method in self._methods.values()
        )
        return _USUAL_TWISTS * (1e-3 + each + 1e-5 * self.cluster.sites)

    def memory(self, ranks: int) -> int:
        one_body = PROGRAM_BYTES + _KEPT_TWISTS * 32 * self.cluster.sites * self.cluster.cell.sites
        return max(
            (
                method.memory(3, ranks) + _KEPT_TWISTS * 8 * method.dimension // ranks
                for method in self._methods.values()
            ),
            default=one_body,
        )

    def remaining(self, known: Records) -> Self | None:
        return None if self.record in known.arrays else self

    def result(self, known: Records) -> Chern:
        outcome, number, gap, twists = known.arrays[self.record].tolist()
        return Chern(Outcome(int(outcome)), int(number), gap / self.cluster.unit, int(twists))

    def solve(self, place: Workplace) -> Records:
        cluster, likely_blocks = self.cluster, list[object]()

        def state_at(twist: tuple[float, float]) -> TwistedState:
            model = replace(cluster, twist=twist)
            if self.calculation is None:
                return SlaterState(model, self.h, self.particles, self.spins)
            parts = []
            for (up, down), method in self._methods.items():
                untwisted = self.calculation.problem(self.calculation.largest, 0, method, place)
                problem, zeeman = replace(untwisted, model=model), -self.h * (up - down) / 2
                parts += [(problem, block, zeeman) for block in problem.all_blocks(up, down)]
            state = lowest_state(sorted(parts, key=lambda part: part[1] not in likely_blocks))
            likely_blocks[:] = state.block, state.next_block
            return state

        with blas_threads(1):
            chern = chern_number(state_at, 100 * tie_width(cluster))
        handedness = np.linalg.det(cluster.Nc.matrix @ np.array(cluster.cell.vectors))
        number = math.copysign(1, handedness) * chern.number
        row = chern.outcome, number, chern.gap * cluster.unit, chern.twists
        return Records({self.record: np.array(row, float)})

    @cached_property
    def _methods(self) -> dict[tuple[int, int], Method]:
        """The method for each (N↑, N↓) that must be searched, by rising |Sᶻ|."""
        calculation, sites, particles = self.calculation, self.cluster.sites, self.particles
        if calculation is None:
            return {}
        ups = range(max(0, particles - sites), min(sites, particles) + 1)
        sectors = sorted(((up, particles - up) for up in ups), key=lambda s: (abs(s[0] - s[1]), s))
        if self.spins:
            sectors = [self.spins]
        elif calculation.uses_su2 and not self.h:
            # Every multiplet has a state in the first, and a degenerate one in the second if S > 0.
            sectors = sectors[:2]
        return {spins: calculation.method(calculation.largest, 0, *spins) for spins in sectors}
