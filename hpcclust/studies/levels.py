"""Levels of one sector of the exact lattice, by total momentum."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hpcclust.choice import is_free
from hpcclust.errors import InputError
from hpcclust.finite.points import ProblemSize, SingleRound, total_size
from hpcclust.job import Job, Point, axes_label
from hpcclust.measuring.levels_task import FreeLevelsTask, LevelsTask
from hpcclust.model.charges import Charges
from hpcclust.model.orbits import equivalent_blocks, orbits
from hpcclust.records import Records
from hpcclust.scan.work import Task
from hpcclust.solvers.cost import solver_columns
from hpcclust.tasks.calculation import Calculation


class _Sector:
    """One point's sector. A model that breaks momentum has one list of levels for it all."""

    def __init__(self, point: Point, job: Job) -> None:
        model, solver, self._point = point.model, job.solver, point
        calculation = Calculation(model, point.labels, solver)
        self._count, self._solver_columns = job.levels.count, solver_columns(solver)
        self._charges = charges = Charges(int(point.value), point.spins and point.spins[0])
        conserved, cells = calculation.largest.conserved, model.lattice.cells
        self._by_momentum = conserved.order == cells and not model.open_ends
        kind = FreeLevelsTask if is_free(model, solver) else LevelsTask
        first = kind(calculation, charges, 0, self._count, self._by_momentum)
        self.size = ProblemSize(1, 1, first.dimension)
        self._momenta = list(range(first.blocks))
        names = ("up", "down") if point.spins else ("particles",)
        self.columns = point.model_columns() | dict(zip(names, charges.numbers, strict=True))
        if job.levels.momentum is not None:
            self._momenta = [self._index_of(job.levels.momentum)]
            self.columns["momentum"] = self._spelled(self._momenta[0])
        self._solved_as = np.zeros(1, int)
        if first.blocks > 1:
            symmetric = orbits(model, symmetric=solver.symmetries)
            self._solved_as = equivalent_blocks(symmetric, 0, charges)
        distinct = sorted(set(self._solved_as[self._momenta].tolist()))
        self.tasks = {momentum: first.at_momentum(momentum) for momentum in distinct}

    def rows(self, known: Records) -> Iterator[dict[str, Any]]:
        every = (level for momentum in self._momenta for level in self._levels(known, momentum))
        levels = sorted(every, key=lambda level: level[:2])
        if not self._by_momentum:
            levels = levels[: self._count]
        zeeman = -self._point.h * self._point.model.unit * self._charges.spin
        for energy, momentum, residual, total_spin in levels:
            level = {"momentum": self._spelled(momentum), "energy": energy + zeeman}
            level |= {"spin": total_spin} if self._point.model.has_su2 else {}
            yield self.columns | level | {"residual": residual} | self._solver_columns

    def _levels(self, known: Records, momentum: int) -> Iterator[tuple[float, int, float, Any]]:
        """Energy, momentum, residual and S. Records of version 0.1.0 have no S."""
        task = self.tasks[self._solved_as[momentum]]
        table, spins = known.arrays[task.record], known.arrays.get(task.spin_record)
        for number, (energy, residual) in enumerate(table.tolist()):
            yield energy, momentum, residual, None if spins is None else float(spins[number])

    def _index_of(self, momentum: tuple[int, ...]) -> int:
        model = self._point.model
        if not self._by_momentum:
            cause, cure = (
                ("boundary", "close it") if model.open_ends else ("potential", "set V = 0")
            )
            raise InputError(f"the {cause} breaks total momentum: leave `momentum` out, or {cure}")
        return int(model.lattice.index(momentum))

    def _spelled(self, momentum: int) -> int | float | str | None:
        j = self._point.model.lattice.vectors(momentum).tolist()
        return axes_label(j) if self._by_momentum else None


class LevelsStudy(SingleRound):
    def __init__(self, job: Job) -> None:
        self.job = job
        self._sectors = [_Sector(point, job) for point in job.points]

    def points(self) -> list[dict[str, Any]]:
        return [sector.columns for sector in self._sectors]

    def tasks(self, *, sharded: bool) -> Sequence[Task]:
        """Each block once: points that differ only in their field share their blocks."""
        every = (task for sector in self._sectors for task in sector.tasks.values())
        return list({task.record: task for task in every}.values())

    def result_bytes(self) -> int:
        return 0

    def rows(self, known: Records) -> list[dict[str, Any]]:
        return [row for sector in self._sectors for row in sector.rows(known)]

    def summary(self) -> dict[str, int]:
        return total_size([sector.size for sector in self._sectors])._asdict()
