"""Which integral over the twist the points of an infinite lattice take."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from hpcclust.finite.atomic import AtomicPoints, is_atomic
from hpcclust.finite.points import ModelPoints, ProblemSize, is_free, takes_shortcuts
from hpcclust.infinite.arrays import WithArrays
from hpcclust.infinite.free_ring import FreeRing
from hpcclust.infinite.grid_errors import with_missed_particles
from hpcclust.infinite.grids import GridLimit
from hpcclust.infinite.least_values import WithLeastValues, least_values
from hpcclust.infinite.ring import InfiniteRing
from hpcclust.job import FIELDS, Measure, Point, Solver
from hpcclust.model.modes import without_clusters
from hpcclust.records import Records
from hpcclust.scan.work import Task


def infinite_points(points: Sequence[Point], measure: Measure, solver: Solver) -> ModelPoints:
    """Chooses the integral for points of one model, which are all at T = 0 or all above it.

    `measure` is in the model's units.
    """
    arrays = tuple(name for name in measure.observables if name in FIELDS)
    if not arrays:
        return _integral(points, measure, solver)
    scalars = tuple(name for name in measure.observables if name not in FIELDS)
    integral = partial(_integral, points, replace(measure, observables=scalars), solver)
    return WithArrays(integral, points, replace(measure, observables=arrays), solver)


def _integral(points: Sequence[Point], measure: Measure, solver: Solver) -> ModelPoints:
    model = points[0].model
    if takes_shortcuts(solver) and is_atomic(model, points, measure):
        return _TwistFree(model.smallest_lattice(), points, measure)
    if least_values(measure) and not points[0].T:
        return WithLeastValues(
            partial(_over_twists, points, measure, solver), points, measure, solver
        )
    return _over_twists(points, measure, solver)


def _over_twists(points: Sequence[Point], measure: Measure, solver: Solver) -> ModelPoints:
    model = points[0].model
    is_ring = model.cell.axes == 1 and not points[0].T
    if is_ring and solver.accuracy and solver.accuracy < 1e-8 * model.energy_scale * model.unit:
        warnings.warn(
            f"accuracy = {solver.accuracy:g} may be missed: at T = 0 a ring's integral over K "
            "stops below 1e-8 of the hopping, near the eigensolver's own error",
            stacklevel=1,
        )
    is_closed_form = is_free(model, solver, measure.observables)
    if not (is_ring or is_closed_form):
        return GridLimit(points, measure, solver, interpolates=True)
    energies: ModelPoints
    if is_closed_form:
        # The clusters make no difference to the energies, and Nc = 1 has the finest grid.
        unmixed = [replace(point, model=without_clusters(model)) for point in points]
        energies = (
            FreeRing(unmixed)
            if is_ring
            else GridLimit(unmixed, Measure(), solver, interpolates=True)
        )
    else:
        energies = InfiniteRing(points, solver)
    if not measure.observables:
        return energies
    return _WithObservables(
        energies, GridLimit(points, measure, solver, interpolates=False), points
    )


class _TwistFree(AtomicPoints):
    """Without hopping nothing depends on the twist, so the integral has no error."""

    def values(self, known: Records) -> list[dict[str, Any]]:
        return [
            row | {f"{name}_error": 0.0 for name, value in row.items() if value is not None}
            for row in super().values(known)
        ]


class _WithObservables:
    """Takes the energy, filling, μ and gap from a finer integral, and the rest from `grids`."""

    def __init__(self, energies: ModelPoints, grids: GridLimit, points: Sequence[Point]) -> None:
        self._energies, self._grids, self._model = energies, grids, points[0].model

    def tasks(self, *, sharded: bool) -> Sequence[Task]:
        return [*self._energies.tasks(sharded=sharded), *self._grids.tasks(sharded=sharded)]

    def expected_tasks(self) -> Sequence[Task]:
        return [*self._energies.expected_tasks(), *self._grids.expected_tasks()]

    def next_tasks(self, known: Records) -> Sequence[Task]:
        return [*self._energies.next_tasks(known), *self._grids.next_tasks(known)]

    def size(self) -> ProblemSize:
        return self._energies.size()

    def values(self, known: Records) -> list[dict[str, Any]]:
        rows = []
        for row, coarse in zip(
            self._energies.values(known), self._grids.values(known), strict=True
        ):
            measured = {n: v for n, v in coarse.items() if n.removesuffix("_error") not in row}
            missed = abs(row["filling"] - coarse["filling"])
            rows.append(with_missed_particles(measured, self._model, missed) | row)
        return rows
