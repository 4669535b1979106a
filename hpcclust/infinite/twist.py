"""The lowest energy of each block of a small ring, at the twists that an integral asks for."""

import math
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from hpcclust.measuring.acting import act_hermitian, overlaps
from hpcclust.model.bounds import block_floors
from hpcclust.model.charges import Charges, sectors_of
from hpcclust.model.definition import Model
from hpcclust.model.orbits import Orbits, equivalent_blocks, orbits
from hpcclust.model.superclusters import Pattern
from hpcclust.parallel import SOLO
from hpcclust.records import Records
from hpcclust.scan.work import Task, Workplace
from hpcclust.solvers.cost import Method
from hpcclust.solvers.levels import Level, ascending_levels, is_iterative, rules_out
from hpcclust.solvers.problem import Problem
from hpcclust.solvers.threads import blas_threads
from hpcclust.tasks.calculation import Calculation
from hpcclust.tasks.sector import SCREENING_AFAR


@dataclass(frozen=True)
class Branch:
    """One block of one orbit of superclusters. Its lowest energy is a function of the twist."""

    orbit: int
    charges: Charges
    momentum: int
    parity: int


@dataclass(frozen=True)
class SmallestRing:
    """The smallest ring that fits a model. Its twists sweep out the infinite ring."""

    calculation: Calculation
    orbits: Orbits

    def branches(self, needed: np.ndarray, *, every_spin: bool) -> Iterator[Branch]:
        """The branches of the sectors `needed`, [orbit, N]. A field needs `every_spin`."""
        nowhere = Workplace(SOLO, 1, Records())
        for orbit, particles in np.argwhere(needed).tolist():
            pattern, K_index = self.locate(orbit)
            sectors = self.calculation.sectors_to_solve(pattern.orbitals, particles)
            if every_spin and self.calculation.uses_su2:
                every = sectors_of(particles, pattern.orbitals, conserves_spin=True)
                sectors = [charges for charges in every if charges.spin >= 0]
            for charges in sectors:
                method = _method(self, orbit, charges)
                problem = self.calculation.problem(pattern, K_index, method, nowhere)
                for block in problem.all_blocks(charges):
                    yield Branch(orbit, charges, block.momentum, block.parity)

    def locate(self, orbit: int) -> tuple[Pattern, int]:
        return self.orbits.partition.locate(self.orbits.representatives[orbit])

    def model_at(self, twist: float) -> Model:
        return replace(self.calculation.model, twist=(twist,))

    def floor(self, branch: Branch, twist: float) -> float:
        """The least kinetic plus the least interaction energy, by which branches can be ranked."""
        floors = block_floors(self.model_at(twist), *self.locate(branch.orbit), branch.charges)
        return float(floors[branch.momentum])

    def solved_as(self, branch: Branch, twist: float) -> Branch:
        """The branch to solve instead of this one. At twists 0 and π, reflection pairs them."""
        if twist not in (0, math.pi) or not self.calculation.solver.symmetries:
            return branch
        momenta = _equivalent_momenta(self, twist, branch.orbit, branch.charges)
        return replace(branch, momentum=int(momenta[branch.momentum]))

    def energy(
        self, known: Records, branch: Branch, twist: float, ceiling: float = math.inf
    ) -> float | None:
        """The lower of a branch's energy and `ceiling`, if the records tell it."""
        name, unit = self.record(branch, twist), self.calculation.model.unit
        if name in known.arrays:
            return min(ceiling, float(known.arrays[name][0]) / unit)
        floor = known.arrays.get(f"floor/{name}")
        return ceiling if floor is not None and floor[0] >= ceiling * unit else None

    def slope(self, known: Records, branch: Branch, twist: float) -> float | None:
        """dE/dθ of a solved branch, if it was measured."""
        _, _, *slope = known.arrays[self.record(branch, twist)].tolist()
        return slope[0] / self.calculation.model.unit if slope else None

    def record(self, branch: Branch, twist: float) -> str:
        block = f"{branch.charges}/{branch.momentum}/{branch.parity}"
        return f"twist/{self.calculation.digest}/{self.orbits.K[branch.orbit]}/{block}/{twist!r}"


@lru_cache(maxsize=256)
def _method(ring: SmallestRing, orbit: int, charges: Charges) -> Method:
    return ring.calculation.method(*ring.locate(orbit), charges)


@lru_cache(maxsize=256)
def _equivalent_momenta(
    ring: SmallestRing, twist: float, orbit: int, charges: Charges
) -> np.ndarray:
    supercluster = int(ring.orbits.representatives[orbit])
    return equivalent_blocks(orbits(ring.model_at(twist)), supercluster, charges)


class TwistTask(Task):
    """One branch's energy at a few twists. Each has a ceiling, above which it isn't wanted."""

    def __init__(self, ring: SmallestRing, branch: Branch, ceilings: Mapping[float, float]) -> None:
        self._ring, self._branch, self._ceilings = ring, branch, ceilings
        self._pattern, self._K_index = ring.locate(branch.orbit)
        self._method = _method(ring, branch.orbit, branch.charges)

    @property
    def most_ranks(self) -> int:
        return 1 if self._branch.parity else self._ring.calculation.most_ranks(self._method)

    @property
    def name(self) -> str:
        particles = self._branch.charges.particles
        return f"L=inf, from {self._ring.calculation.describe(self._pattern)}: N={particles}"

    @property
    def checkpoint_key(self) -> str:
        return " ".join(self._ring.record(self._branch, twist) for twist in self._ceilings)

    def obstacle(self, ranks: int) -> str | None:
        return self._ring.calculation.obstacle([self._method], ranks)

    def seconds(self, ranks: int) -> float:
        shares = (
            1 if ceiling == math.inf else SCREENING_AFAR for ceiling in self._ceilings.values()
        )
        return sum(5e-4 + self._method.seconds(n, ranks) / self._method.halves for n in shares)

    def memory(self, ranks: int) -> int:
        return self._method.memory(1, ranks)

    def remaining(self, known: Records) -> "TwistTask | None":
        left = {
            twist: ceiling
            for twist, ceiling in self._ceilings.items()
            if self._ring.energy(known, self._branch, twist, ceiling) is None
        }
        return TwistTask(self._ring, self._branch, left) if left else None

    def solve(self, place: Workplace) -> Records:
        calculation, arrays = self._ring.calculation, {}
        untwisted = calculation.problem(self._pattern, self._K_index, self._method, place)
        for twist, ceiling in self._ceilings.items():
            with blas_threads(1):
                problem = replace(untwisted, model=self._ring.model_at(twist))
                prefix, numbers = self._outcome(problem, ceiling)
            name = prefix + self._ring.record(self._branch, twist)
            arrays[name] = calculation.model.unit * np.array(numbers)
        return Records(arrays)

    def _outcome(self, problem: Problem, ceiling: float) -> tuple[str, list[float]]:
        """The prefix of the record's name, and its numbers: a lower bound, or a solved level."""
        branch = self._branch
        blocks = problem.blocks(branch.charges, branch.momentum)
        (block,) = (block for block in blocks if block.parity == branch.parity)
        if ceiling < math.inf and (
            problem.floor(block) >= ceiling
            or (is_iterative(problem, block) and rules_out(problem, block, ceiling))
        ):
            return "floor/", [ceiling]
        with closing(
            ascending_levels(problem, block, problem.residual, lambda: math.inf)
        ) as levels:
            level = next(levels)
        # For a small block, solving more twists is cheaper than measuring slopes.
        slope = [_slope(problem, level)] if is_iterative(problem, block) else []
        return "", [level.energy, level.residual, *slope]


def _slope(problem: Problem, level: Level) -> float:
    """dE/dθ = ⟨∂H/∂θ⟩, by the Hellmann–Feynman theorem."""
    model, state = problem.model, np.asarray(level.vector)[:, None]
    origins = np.zeros((model.cell.sites, 1))
    change = model.operator.weighted(
        lambda p: 1j * p.displacement(origins)[0] / model.lattice.cells
    )
    image = act_hermitian(problem, change, level.block, state)
    return float(overlaps(level.block, state, image)[0].real)
