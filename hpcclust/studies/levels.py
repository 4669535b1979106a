"""Levels of one sector of the exact lattice, by total momentum."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hpcclust.errors import InputError
from hpcclust.hamiltonian.block import Block
from hpcclust.job import Job, Levels, by_axis
from hpcclust.model.superclusters import components
from hpcclust.model.symmetry import equivalent_blocks, orbits
from hpcclust.records import Records
from hpcclust.scan.work import Task, Workplace
from hpcclust.solvers.cost import Method, backend_for, dense_method
from hpcclust.solvers.levels import lowest_levels
from hpcclust.solvers.threads import blas_threads
from hpcclust.studies.setting import Setting


@dataclass(frozen=True, eq=False)
class BlockTask:
    """The lowest levels of one charge, as [level, (energy, residual)]."""

    sector: "_Sector"
    charge: int

    @cached_property
    def count(self) -> int:
        sector, states = self.sector, self.sector.method.dimension
        if sector.by_momentum or sector.method.basis == "momentum":
            states = Block(sector.family.charges, sector.up, sector.down, self.charge).dimension
        return min(states, sector.count or states)

    @cached_property
    def method(self) -> Method:
        """Many levels are cheaper from the whole spectrum, where that fits in a few gigabytes."""
        sector = self.sector
        solver = replace(sector.setting.solver, basis=sector.method.basis)
        dense = dense_method(sector.setting.model, sector.family, sector.up, sector.down, solver)
        cheaper = dense.seconds() < sector.method.seconds(2 * self.count) and dense.memory() < 2**32
        many = sector.count is None or (self.count > 1 and solver.matrix == "auto" and cheaper)
        return dense if many else sector.method

    @property
    def record(self) -> str:
        sector = self.sector
        return (
            f"levels/{sector.setting.digest}/{sector.up}/{sector.down}/{self.charge}/{self.count}"
        )

    @property
    def name(self) -> str:
        sector = self.sector
        what = "every level" if sector.count is None else "the lowest levels"
        size = f"a block of {self.method.dimension:,} states, up={sector.up} down={sector.down}"
        return f"{sector.setting.describe(sector.family)}: {what} of {size}"

    @property
    def most_ranks(self) -> int:
        return self.sector.setting.most_ranks(self.method)

    def seconds(self, ranks: int) -> float:
        return self.method.seconds(self.count * (1.5 if self.count > 1 else 1), ranks)

    def memory(self, ranks: int) -> int:
        return self.method.memory(self.count, ranks)

    def lacking(self, known: Records) -> "BlockTask | None":
        return None if self.record in known.arrays else self

    def solve(self, place: Workplace) -> Records:
        sector, charge = self.sector, self.charge
        problem = sector.setting.problem(sector.family, 0, self.method, place)
        if self.method.basis == "site" and sector.by_momentum:
            problem, charge = replace(problem, momentum=charge), 0
        with blas_threads(place.threads):
            blocks = problem.blocks(sector.up, sector.down, charge) if self.count else []
            levels = lowest_levels(problem, blocks, self.count)
        table = np.array([(level.energy, level.residual) for level in levels]).reshape(-1, 2)
        return Records({self.record: table})


class _Sector:
    """One model's sector. A potential that breaks momentum leaves one list of levels for it all."""

    def __init__(self, setting: Setting, wanted: Levels) -> None:
        model, solver = setting.model, setting.solver
        self.setting, self.family, self.count = setting, setting.largest, wanted.count
        self.up = (model.sites + 1) // 2 if wanted.up is None else wanted.up
        self.down = model.sites // 2 if wanted.down is None else wanted.down
        self.by_momentum = self.family.charges.order == model.sites
        self.method = setting.method(self.family, 0, self.up, self.down)
        if self.by_momentum and solver.basis == "auto":
            self.method = Setting(model, replace(solver, basis="momentum")).method(
                self.family, 0, self.up, self.down
            )
        self.charges = list(range(model.sites if self.by_momentum else self.method.blocks))
        self.columns = setting.parameters | {"up": self.up, "down": self.down}
        if wanted.momentum is not None:
            self.charges = [self._charge_of(wanted.momentum)]
            self.columns["momentum"] = self._momentum(self.charges[0])
        self._solved_as = np.arange(model.sites)
        if self.by_momentum or self.method.basis == "momentum":
            found = orbits(model, symmetric=solver.symmetries)
            self._solved_as = equivalent_blocks(found, 0, self.up, self.down)
        distinct = sorted(set(self._solved_as[self.charges].tolist()))
        self.tasks = {charge: BlockTask(self, charge) for charge in distinct}

    def rows(self, known: Records) -> Iterator[dict[str, Any]]:
        levels = sorted(
            (energy, charge, residual)
            for charge in self.charges
            for energy, residual in known.arrays[
                self.tasks[self._solved_as[charge]].record
            ].tolist()
        )
        backend = backend_for(self.setting.solver)
        for energy, charge, residual in levels[: None if self.by_momentum else self.count]:
            level = {"momentum": self._momentum(charge), "energy": energy, "residual": residual}
            yield self.columns | level | {"backend": backend}

    def _charge_of(self, momentum: tuple[int, ...]) -> int:
        if not self.by_momentum:
            raise InputError(
                "the potential breaks total momentum: leave `momentum` out, or set V = 0"
            )
        return int(np.ravel_multi_index(momentum, self.family.L, mode="wrap"))

    def _momentum(self, charge: int) -> int | float | str | None:
        axes = [int(j) for j in components(np.array(charge), self.family.L)]
        return by_axis(axes) if self.by_momentum else None


class LevelsStudy:
    def __init__(self, job: Job) -> None:
        self.job = job
        backend_for(job.solver)
        self._sectors = [_Sector(Setting(p.model, job.solver), job.levels) for p in job.points]

    def points(self) -> list[dict[str, Any]]:
        return [sector.columns for sector in self._sectors]

    def tasks(self, *, sharded: bool) -> Sequence[Task]:
        return [task for sector in self._sectors for task in sector.tasks.values()]

    def resident(self) -> int:
        return 0

    def foreseen(self) -> Sequence[Task]:
        return []

    def further(self, known: Records) -> Sequence[Task]:
        return []

    def rows(self, known: Records) -> list[dict[str, Any]]:
        return [row for sector in self._sectors for row in sector.rows(known)]

    def summary(self) -> dict[str, int]:
        largest = max(sector.method.dimension for sector in self._sectors)
        count = len(self._sectors)
        return {"superclusters": count, "sectors": count, "largest_dimension": largest}
