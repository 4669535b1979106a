"""Observables that are the least value over the superclusters, such as the spin gap.

At L = inf such a value is a minimum over the twists, and not an integral, so it is searched for.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from hpcclust.finite.points import ModelPoints, ProblemSize
from hpcclust.infinite.columns import least_values
from hpcclust.infinite.one_task import as_one_task
from hpcclust.infinite.twist_search import TwistSearch
from hpcclust.job import Measure, Point, Solver
from hpcclust.model.bounds import tie_width
from hpcclust.records import Records
from hpcclust.scan.work import Task


class WithLeastValues:
    """Improves on the least values that the grids of `integral()` found, at T = 0.

    A cluster that is too large for a search keeps the values and errors of the grids.
    """

    def __init__(
        self,
        integral: Callable[[], ModelPoints],
        points: Sequence[Point],
        measure: Measure,
        solver: Solver,
    ) -> None:
        self._arguments = integral, points, measure, solver
        self._integral, self._points, self._solver = integral(), points, solver
        self._measure, self._names = measure, least_values(measure)
        self._rows: list[dict[str, Any]] = []
        # By the point's number and the observable's name.
        self._searches: dict[tuple[int, str], TwistSearch] = {}

    def tasks(self, *, sharded: bool) -> Sequence[Task]:
        if sharded and any(self._new_search(p, self._names[0]).most_twists for p in self._points):
            return as_one_task(partial(WithLeastValues, *self._arguments), self)
        return self._integral.tasks(sharded=sharded)

    def expected_tasks(self) -> Sequence[Task]:
        searches = (self._new_search(self._points[0], name) for name in self._names)
        further = [task for search in searches for task in search.expected_tasks()]
        return [*self._integral.expected_tasks(), *further]

    def next_tasks(self, known: Records) -> Sequence[Task]:
        if not self._rows:
            if tasks := self._integral.next_tasks(known):
                return tasks
            self._rows = self._integral.values(known)
            self._start_searches()
        searches = dict.fromkeys(self._searches.values())
        return [task for search in searches for task in search.next_tasks(known)]

    def size(self) -> ProblemSize:
        return self._integral.size()

    def values(self, known: Records) -> list[dict[str, Any]]:
        if self.next_tasks(known):
            raise RuntimeError("the search over the twists lacks energies that it needs")
        rows = [dict(row) for row in self._rows]
        for (number, name), search in self._searches.items():
            rows[number] |= _columns(rows[number], self._points[number], name, search)
        return rows

    def _start_searches(self) -> None:
        started: dict[tuple[Point, str], TwistSearch] = {}
        for number, (point, row) in enumerate(zip(self._points, self._rows, strict=True)):
            # In a gap the filling names the state at every twist, and in a metal μ does.
            given: Any = "mu" if row["charge_gap"] == 0 else "filling"
            sites = point.model.smallest_lattice().sites
            value = row["mu"] if given == "mu" else round(row["filling"] * sites) / sites
            state = replace(point, given=given, value=value)
            for name in self._names:
                if row[name] == 0:
                    row[f"{name}_error"] = tie_width(point.model)  # nothing can be less
                    continue
                is_futile = given == "mu" and _may_hide_zero(point)
                if is_futile or not self._new_search(point, name).most_twists:
                    if given == "mu" and row[name]:  # a grid's twists say little about a metal
                        row[f"{name}_error"] = max(row[f"{name}_error"], row[name])
                    continue
                if (state, name) not in started:
                    started[state, name] = self._new_search(state, name)
                    started[state, name].start(floor=0.0)
                self._searches[number, name] = started[state, name]

    def _new_search(self, point: Point, name: str) -> TwistSearch:
        measure = replace(self._measure, observables=(name,))
        return TwistSearch(
            point, measure, self._solver, lambda row: [math.inf if row[name] is None else row[name]]
        )


def _may_hide_zero(point: Point) -> bool:
    """Whether a metal may have a strip of twists with odd N, and so no gap, that no twist hits.

    Repulsion puts such a strip along the Fermi surface, and a weak one makes it very thin.
    """
    interaction = point.model.interaction
    return not interaction.is_on_site or max(interaction.U) > 0


def _columns(row: dict[str, Any], point: Point, name: str, search: TwistSearch) -> dict[str, Any]:
    """The value and its error, from the search and from the finest grid's value in `row`."""
    found, bound = (float(each[0]) for each in search.result)
    on_grid, grid_error = (
        (math.inf, 0.0) if row[name] is None else (row[name], row[f"{name}_error"])
    )
    value, gap = found, row["charge_gap"]
    may_be_metal = gap is not None and gap <= row.get("charge_gap_error", 0.0)
    # A metal's grid has a μ of its own, and so may give a twist an N that it doesn't really have.
    if on_grid + grid_error * may_be_metal < found:
        value, bound = on_grid, bound if bound <= on_grid else on_grid - grid_error
    if math.isinf(value):
        return {}
    error = value - max(0.0, bound) + tie_width(point.model)
    if may_be_metal:
        error += 2 * row.get("mu_error", 0.0)  # which N a twist has is only as certain as μ
        error = max(error, value * _may_hide_zero(point))
    is_zero = value <= min(error, 10 * search.tolerance)
    return {name: 0.0 if is_zero else value, f"{name}_error": error}
