"""Which integral over the twist the points of an infinite lattice take."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hpcclust.choice import has_only_atoms, is_free
from hpcclust.finite.points import ModelPoints, ProblemSize
from hpcclust.infinite.arrays import WithArrays
from hpcclust.infinite.columns import energy_powers, least_values, measured_in_states
from hpcclust.infinite.free_ring import FreeRing
from hpcclust.infinite.grid_errors import with_missed_particles
from hpcclust.infinite.grids import GridLimit
from hpcclust.infinite.least_values import WithLeastValues
from hpcclust.infinite.ring import InfiniteRing
from hpcclust.job import Measure, Point, Solver
from hpcclust.model.modes import without_clusters
from hpcclust.observables import OBSERVABLES
from hpcclust.records import Records
from hpcclust.scan.work import Task
from hpcclust.shortcuts.atomic import AtomicPoints


def infinite_points(points: Sequence[Point], measure: Measure, solver: Solver) -> ModelPoints:
    """Chooses the integral for points of one model, which are all at T = 0 or all above it.

    `measure` is in the model's units.
    """
    arrays = tuple(name for name in measure.observables if OBSERVABLES[name].on_grid)
    if not arrays:
        return _integral(points, measure, solver)
    scalars = tuple(name for name in measure.observables if name not in arrays)
    integral = partial(_integral, points, replace(measure, observables=scalars), solver)
    return WithArrays(integral, points, replace(measure, observables=arrays), solver)


def _integral(points: Sequence[Point], measure: Measure, solver: Solver) -> ModelPoints:
    smallest = points[0].model.smallest_lattice()
    if has_only_atoms(smallest, solver, points, measure):
        return _TwistFree(smallest, points, measure)
    if least_values(measure) and not points[0].T:
        integral = partial(_over_twists, points, measure, solver)
        return WithLeastValues(integral, points, measure, solver)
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
    is_closed_form = is_free(model.smallest_lattice(), solver, points, measure)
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
        energies, GridLimit(points, measure, solver, interpolates=False), points, measure
    )


class _TwistFree(AtomicPoints):
    """Without hopping nothing depends on the twist, so the integral has no error."""

    def values(self, known: Records) -> list[dict[str, Any]]:
        return [
            row
            | {
                f"{name}_error": np.zeros_like(value)[()]
                for name, value in row.items()
                if not isinstance(value, str | None)
            }
            for row in super().values(known)
        ]


class _WithObservables:
    """Takes the energy, filling, μ and gap from a finer integral, and the rest from `grids`."""

    def __init__(
        self, energies: ModelPoints, grids: GridLimit, points: Sequence[Point], measure: Measure
    ) -> None:
        self._energies, self._grids, self._model = energies, grids, points[0].model
        self._powers, self._measured = energy_powers(measure), measured_in_states(points, measure)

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
            finer = {n: v for n, v in row.items() if n.removesuffix("_error") not in self._measured}
            rest = {n: v for n, v in coarse.items() if n.removesuffix("_error") not in finer}
            missed = abs(row["filling"] - coarse["filling"])
            rows.append(with_missed_particles(rest, self._powers, self._model, missed) | finer)
        return rows
