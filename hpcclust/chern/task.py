"""The Chern number of one cluster with N particles."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from hpcclust._version import VERSION
from hpcclust.chern.search import Chern, Outcome, TwistedState, chern_number
from hpcclust.chern.states import SlaterState, lowest_state_once
from hpcclust.chern.twists import FEWEST_TWISTS, Turning, Twist
from hpcclust.model.bounds import tie_width
from hpcclust.model.charges import Charges, sectors_of
from hpcclust.model.definition import Model
from hpcclust.model.modes import mode_partition
from hpcclust.records import Records
from hpcclust.scan.work import Task, Workplace
from hpcclust.solvers.cost import PROGRAM_BYTES, Method
from hpcclust.solvers.threads import blas_threads
from hpcclust.tasks.calculation import Calculation

# For each plaquette of the first grid: how many twists the estimate of time assumes, and how many
# states the estimate of memory does.
_USUAL_TWISTS, _KEPT_TWISTS = 5, 20


@dataclass(frozen=True, eq=False)
class ChernTask(Task):
    """Its record holds the fields of a `Chern`, with the gap in the job's units.

    Attributes:
        record: The name of that record.
        older_record: Its name in files of release 0.2, whose search didn't ask how fast H turns.
        twisted: Gives the cluster its twists.
        cluster: The model on the lattice L = Nc.
        calculation: The cluster's calculation, in the momentum basis; None without interaction.
        spins: N↑ and N↓, if they are fixed.
    """

    record: str
    older_record: str | None
    twisted: Callable[[Model, Twist], Model]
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

    @property
    def checkpoint_key(self) -> str | None:
        return f"{VERSION} {self.record}" if self.calculation else None

    def obstacle(self, ranks: int) -> str | None:
        calculation = self.calculation
        return calculation.obstacle(self._methods.values(), ranks) if calculation else None

    def seconds(self, ranks: int) -> float:
        each = sum(
            1e-3 + method.seconds(1, ranks) * method.blocks for method in self._methods.values()
        )
        return (
            _USUAL_TWISTS
            * math.prod(self._turning.first_grid)
            * (1e-3 + each + 1e-5 * self.cluster.sites)
        )

    def memory(self, ranks: int) -> int:
        kept = _KEPT_TWISTS * math.prod(self._turning.first_grid)
        one_body = PROGRAM_BYTES + kept * 32 * self.cluster.sites * self.cluster.cell.sites
        return max(
            (
                method.memory(3, ranks) + kept * 8 * method.dimension // ranks
                for method in self._methods.values()
            ),
            default=one_body,
        )

    def remaining(self, known: Records) -> Self | None:
        return None if self.record in known.arrays or self._older_result(known) else self

    def result(self, known: Records) -> Chern:
        return self._older_result(known) or self._read(known.arrays[self.record])

    def solve(self, place: Workplace) -> Records:
        cluster, likely_blocks = self.cluster, list[object]()

        def state_at(twist: Twist) -> TwistedState:
            model = self.twisted(cluster, twist)
            if self.calculation is None:
                return SlaterState(model, self.h, self.particles, self.spins)
            parts = []
            for charges, method in self._methods.items():
                untwisted = self.calculation.problem(self.calculation.largest, 0, method, place)
                problem = replace(untwisted, model=model)
                parts += [(problem, block) for block in problem.all_blocks(charges)]
            parts.sort(key=lambda part: part[1] not in likely_blocks)
            state = lowest_state_once(parts, self.h, f"twist {twist}")
            likely_blocks[:] = state.block, state.next_block
            return state

        with blas_threads(1):
            chern = chern_number(state_at, self._turning, 100 * tie_width(cluster))
        handedness = np.linalg.det(cluster.Nc.matrix @ np.array(cluster.cell.vectors))
        number = math.copysign(1, handedness) * chern.number
        row = chern.outcome, number, chern.gap * cluster.unit, chern.twists
        return Records({self.record: np.array(row, float)})

    def _read(self, row: np.ndarray) -> Chern:
        outcome, number, gap, twists = row.tolist()
        return Chern(Outcome(int(outcome)), int(number), gap / self.cluster.unit, int(twists))

    def _older_result(self, known: Records) -> Chern | None:
        """The older record, if its gap is so wide that today's search would take the same steps."""
        if self.older_record is None or self.older_record not in known.arrays:
            return None
        older, width = self._read(known.arrays[self.older_record]), math.tau / FEWEST_TWISTS
        is_same_grid = self._turning.first_grid == (FEWEST_TWISTS, FEWEST_TWISTS)
        is_safe = older.gap > self._turning.safe_gap((width, width))
        return older if older.outcome == Outcome.SETTLED and is_same_grid and is_safe else None

    @cached_property
    def _turning(self) -> Turning:
        cluster = self.cluster
        if self.calculation is None:
            return Turning(cluster, mode_partition(cluster).patterns[0].orbitals, 1)
        holes = 2 * cluster.sites - self.particles
        return Turning(cluster, cluster.sites, min(self.particles, holes))

    @cached_property
    def _methods(self) -> dict[Charges, Method]:
        """The method for each sector that must be searched, by rising |Sᶻ|."""
        calculation, sites, particles = self.calculation, self.cluster.sites, self.particles
        if calculation is None:
            return {}
        sectors = sectors_of(particles, sites, conserves_spin=self.cluster.conserves_spin)
        if self.spins:
            sectors = [Charges.of_spins(*self.spins)]
        elif calculation.uses_su2 and not self.h:
            # Every multiplet has a state in the first, and a degenerate one in the second if S > 0.
            sectors = sectors[:2]
        return {own: calculation.method(calculation.largest, 0, own) for own in sectors}
