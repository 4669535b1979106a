"""The lowest energy of each block of a small ring, at the twists that an integral asks for."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpcclust.model.superclusters import Family
from hpcclust.model.symmetry import Orbits
from hpcclust.parallel import SOLO
from hpcclust.records import Records
from hpcclust.scan.work import Workplace
from hpcclust.solvers.levels import lowest_levels
from hpcclust.solvers.threads import blas_threads
from hpcclust.studies.setting import Setting


@dataclass(frozen=True)
class Branch:
    orbit: int
    up: int
    down: int
    charge: int
    parity: int


@dataclass(frozen=True)
class Cell:
    """The smallest ring that fits a model."""

    setting: Setting
    orbits: Orbits

    def branches(self, needed: np.ndarray) -> Iterator[Branch]:
        """Those of the entries of [orbit, N]."""
        nowhere = Workplace(SOLO, 1, Records())
        for orbit, particles in np.argwhere(needed).tolist():
            family, member = self.locate(orbit)
            for up, down in self.setting.spins_to_solve(family.orbitals, particles):
                method = self.setting.method(family, member, up, down)
                problem = self.setting.problem(family, member, method, nowhere)
                for block in problem.all_blocks(up, down):
                    yield Branch(orbit, up, down, block.charge, block.parity)

    def locate(self, orbit: int) -> tuple[Family, int]:
        return self.orbits.partition.locate(self.orbits.representatives[orbit])

    def record(self, branch: Branch, twist: float) -> str:
        block = f"{branch.up}/{branch.down}/{branch.charge}/{branch.parity}"
        return f"twist/{self.setting.digest}/{self.orbits.K[branch.orbit]}/{block}/{twist!r}"


class TwistTask:
    """One branch's energy at a few twists."""

    def __init__(self, cell: Cell, branch: Branch, twists: Sequence[float]) -> None:
        self._cell, self._branch, self._twists = cell, branch, twists
        self._family, self._member = cell.locate(branch.orbit)
        self._method = cell.setting.method(self._family, self._member, branch.up, branch.down)
        self.most_ranks = 1 if branch.parity else cell.setting.most_ranks(self._method)

    @property
    def name(self) -> str:
        particles = self._branch.up + self._branch.down
        return f"L=inf, from {self._cell.setting.describe(self._family)}: N={particles}"

    def seconds(self, ranks: int) -> float:
        return len(self._twists) * (5e-4 + self._method.seconds(1, ranks) / self._method.halves)

    def memory(self, ranks: int) -> int:
        return self._method.memory(1, ranks)

    def lacking(self, known: Records) -> "TwistTask | None":
        left = [t for t in self._twists if self._cell.record(self._branch, t) not in known.arrays]
        return TwistTask(self._cell, self._branch, left) if left else None

    def solve(self, place: Workplace) -> Records:
        branch, setting, arrays = self._branch, self._cell.setting, {}
        untwisted = setting.problem(self._family, self._member, self._method, place)
        for twist in self._twists:
            problem = replace(untwisted, model=replace(setting.model, twist=(twist,)))
            blocks = problem.blocks(branch.up, branch.down, branch.charge)
            blocks = [block for block in blocks if block.parity == branch.parity]
            with blas_threads(1):
                (level,) = lowest_levels(problem, blocks, 1)
            arrays[self._cell.record(branch, twist)] = np.array([level.energy, level.residual])
        return Records(arrays)
