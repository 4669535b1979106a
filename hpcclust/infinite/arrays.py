"""Array observables of the infinite lattice, on a grid of momenta.

Clusters are independent at a given μ. So a finite lattice at the infinite one's μ has exactly its
n(k) and A(k, ω), at the momenta that it holds. The other arrays are sums over K too, and a second
lattice, twisted by π, shows their error.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hpcclust.choice import finite_points
from hpcclust.errors import InputError
from hpcclust.finite.points import ModelPoints, ProblemSize, total_size
from hpcclust.infinite.columns import energy_powers
from hpcclust.infinite.lattices import finite_labels
from hpcclust.infinite.one_task import as_one_task, next_round
from hpcclust.job import Measure, Point, Solver, axes_label
from hpcclust.model.bounds import tie_width
from hpcclust.model.definition import Model
from hpcclust.model.torus import Torus, box
from hpcclust.observables import OBSERVABLES
from hpcclust.records import Records
from hpcclust.scan.work import Task

_SHORTEST_DEFAULT_SIDE = {1: 48, 2: 12, 3: 6}
_MOST_SITES = 10**6
# A point's arrays are held for two lattices at once: at its given filling, and at its μ.
LATTICES_HELD = 2


class WithArrays:
    """Adds arrays to the scalar values of the integral that `integral()` makes.

    Unless μ is given, the finite lattices are solved twice: as given, and at the infinite one's μ.
    """

    def __init__(
        self,
        integral: Callable[[], ModelPoints],
        points: Sequence[Point],
        measure: Measure,
        solver: Solver,
    ) -> None:
        self._arguments = integral, points, measure, solver
        self._points, self._measure, self._solver = points, measure, solver
        self._L, self._scalars = array_grid(points[0].model, measure.grid), integral()
        summed = tuple(name for name in measure.observables if "k" not in OBSERVABLES[name].axes)
        self._summed = list(energy_powers(replace(measure, observables=summed)))
        self._as_given = self._at_mu = self._on_lattices(points)
        self._rows: list[dict[str, Any]] = []

    def tasks(self, *, sharded: bool) -> Sequence[Task]:
        if sharded:
            return as_one_task(lambda: WithArrays(*self._arguments), self)
        return self._scalars.tasks(sharded=False)

    def expected_tasks(self) -> Sequence[Task]:
        tasks = list(self._scalars.expected_tasks())
        for lattice in self._as_given:
            tasks += [*lattice.tasks(sharded=False), *lattice.expected_tasks()]
        return tasks

    def next_tasks(self, known: Records) -> Sequence[Task]:
        if not self._rows:
            if tasks := self._scalars.next_tasks(known):
                return tasks
            self._rows = self._scalars.values(known)
            if self._points[0].given != "mu":
                pairs = zip(self._points, self._rows, strict=True)
                at_mu = [replace(point, given="mu", value=row["mu"] or 0.0) for point, row in pairs]
                self._at_mu = self._on_lattices(at_mu)
        # One after the other, since the two need mostly the same sectors.
        for lattices in (self._as_given, self._at_mu):
            if tasks := [task for lattice in lattices for task in next_round(lattice, known)]:
                return tasks
        return []

    def size(self) -> ProblemSize:
        return total_size([part.size() for part in (self._scalars, *self._as_given)])

    def values(self, known: Records) -> list[dict[str, Any]]:
        if self.next_tasks(known):
            raise RuntimeError("the infinite lattice lacks states that its arrays need")
        pairs = zip(self._as_given, self._at_mu, strict=True)
        by_twist = [(as_given.values(known), at_mu.values(known)) for as_given, at_mu in pairs]
        rows = []
        for number, row in enumerate(self._rows):
            plain, *twisted = (self._chosen(row, a[number], b[number]) for a, b in by_twist)
            names = (
                f"{name}{end}" for name in energy_powers(self._measure) for end in ("", "_error")
            )
            arrays = {name: plain[name] for name in names if name in plain}  # sampling has errors
            for name in self._summed:
                # The two may agree by chance at any one entry, so the largest change counts.
                change = np.abs(plain[name] - twisted[0][name])
                noise = arrays.get(f"{name}_error", np.zeros(change.shape))
                arrays[f"{name}_error"] = np.hypot(noise, change.max())
            rows.append(row | arrays | {"grid": axes_label(self._L.shape)})
        return rows

    def _chosen(
        self, infinite: dict[str, Any], as_given: dict[str, Any], at_mu: dict[str, Any]
    ) -> dict[str, Any]:
        """The row at the infinite lattice's μ, or the row as given where μ can't tell the state.

        That is so on a flat band and at a band's edge, where only the filling does.
        """
        if infinite["mu"] is None or not 0 < infinite["filling"] < 2:
            return as_given
        is_same = abs(as_given["mu"] - infinite["mu"]) <= 100 * tie_width(self._points[0].model)
        return as_given if is_same else at_mu

    def _on_lattices(self, points: Sequence[Point]) -> list[ModelPoints]:
        lattices = []
        for twist in (0.0, np.pi) if self._summed else (0.0,):
            model = replace(points[0].model, L=self._L, twist=(twist,) * self._L.axes)
            labels = finite_labels(points[0], model)
            finite = [replace(point, model=model, labels=labels) for point in points]
            lattices.append(finite_points(finite, self._measure, self._solver))
        return lattices


def array_grid(model: Model, grid: Sequence[int] | None) -> Torus:
    """The box whose momenta the arrays are given on. It holds whole clusters and whole waves."""
    periods, axes = model.smallest_lattice().lattice.axis_periods, model.cell.axes
    if grid and len(grid) not in (1, axes):
        raise InputError(
            f"grid = {axes_label(grid)} has {len(grid)} axes, and the lattice has {axes}"
        )
    wanted = np.broadcast_to(grid or _SHORTEST_DEFAULT_SIDE[axes], axes).tolist()
    sides = [-(-side // period) * period for side, period in zip(wanted, periods, strict=True)]
    if grid and sides != wanted:
        raise InputError(
            f"grid = {axes_label(grid)} must hold whole clusters, and whole periods of a "
            f"potential: here a multiple of {axes_label(periods)}, such as grid={axes_label(sides)}"
        )
    if math.prod(sides) * model.cell.sites > _MOST_SITES:
        raise InputError(f"grid = {axes_label(sides)} has over {_MOST_SITES:,} sites")
    return box(tuple(sides))
