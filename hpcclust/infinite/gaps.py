"""The charge gap of the infinite lattice, and its μ, from a search for the gap's two edges.

At one twist, the smallest lattice holds N particles for every μ between μ₋(θ) and μ₊(θ). The
infinite lattice holds as many from max μ₋ to min μ₊, over all twists, and its gap is that range.
These extremes usually lie between the twists of any grid, however well the energy has converged.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hpcclust.ensembles.envelope import whole_if_near
from hpcclust.infinite.fermi_surface import Plateau
from hpcclust.infinite.minimum import Minimum
from hpcclust.infinite.twist_search import TwistSearch
from hpcclust.job import Measure, Point, Solver
from hpcclust.model.bounds import tie_width
from hpcclust.model.symmetry import symmetries
from hpcclust.records import Records
from hpcclust.scan.work import Task


class GapSearches:
    """The searches for the least -μ₋ and the least μ₊, for some points of one model.

    Points that lie on the same plateau of the same grid share a search.
    """

    def __init__(self, points: Sequence[Point], solver: Solver) -> None:
        self._points, self._solver = dict.fromkeys(p for p in points if not p.T), solver
        self._by_plateau: dict[tuple[float, float, int], TwistSearch] = {}
        self._started: list[TwistSearch] = []
        self._by_point: dict[Point, TwistSearch] = {}

    def may_solve(self) -> bool:
        """Whether any point may turn out to need more twists than those of the grids."""
        searches = (self._new_search(*pair) for pair in self._possible(surely=False))
        return any(search.most_twists for search in searches)

    def expected_tasks(self) -> list[Task]:
        searches = (self._new_search(*pair) for pair in self._possible(surely=True))
        return [task for search in searches for task in search.expected_tasks()]

    def needs_finer_grid(self, point: Point, plateau: Plateau, offset: float, goal: float) -> bool:
        """Whether a search from this grid, whose twists have this `offset`, would miss `goal`."""
        return self._search(point, plateau).needs_finer_grid(plateau.edges, offset, goal)

    def start(self, point: Point, plateau: Plateau, offset: float) -> None:
        """Begins a point's search, from its last grid."""
        search = self._by_point[point] = self._search(point, plateau)
        if search not in self._started:
            self._started.append(search)
            search.start(plateau.edges, offset)

    def _search(self, point: Point, plateau: Plateau) -> TwistSearch:
        key = point.h, plateau.filling, len(plateau.edges)
        if key not in self._by_plateau:
            self._by_plateau[key] = self._new_search(point, plateau.filling)
        return self._by_plateau[key]

    def next_tasks(self, known: Records) -> list[Task]:
        return [task for search in self._started for task in search.next_tasks(known)]

    def edges(self, point: Point) -> Minimum | None:
        return self._by_point[point].result if point in self._by_point else None

    def columns(self, row: dict[str, Any], point: Point) -> dict[str, Any]:
        """The columns that replace those of the integral's `row`."""
        if search := self._by_point.get(point):
            return _gap_columns(row, point, search)
        # If the grid's own twists leave no gap, no further twist can open one.
        return {"charge_gap_error": 0.0} if point in self._points else {}

    def _possible(self, *, surely: bool) -> Iterator[tuple[Point, float]]:
        """Points that may lie in a gap, with its filling. At a given μ that isn't known yet."""
        for point in self._points:
            sites = point.model.smallest_lattice().sites
            if point.given == "filling" and whole_if_near(point.value, sites).is_integer():
                yield point, point.value
            elif point.given == "mu" and not surely:
                yield from ((point, count / sites) for count in range(2 * sites + 1))

    def _new_search(self, point: Point, filling: float) -> TwistSearch:
        at_filling = replace(point, given="filling", value=filling)
        return TwistSearch(at_filling, Measure(), self._solver, partial(_edges_of_row, filling))


def _edges_of_row(filling: float, row: dict[str, Any]) -> list[float]:
    half = (row["charge_gap"] or 0.0) / 2
    return [
        half - row["mu"] if filling > 0 else math.inf,
        half + row["mu"] if filling < 2 else math.inf,
    ]


def intrusion(edges: Minimum, mu: float) -> float:
    """How far μ may lie beyond an edge, inside a band. It is negative if μ is surely in the gap."""
    return float((np.array([-mu, mu]) - edges.bound).max())


def _is_own_mirror(point: Point) -> bool:
    """Whether particle–hole symmetry swaps the gap's edges, so that any grid has its exact μ."""
    mirrors = (own.swaps_holes for own in symmetries(point.model.smallest_lattice()))
    return point.value == 1 and any(mirrors)


def _gap_columns(row: dict[str, Any], point: Point, search: TwistSearch) -> dict[str, Any]:
    """`charge_gap`, and `mu` unless it is given, with their errors.

    Args:
        row: The integral's row, whose values are interpolated between the twists of a grid.
        search: The finished search for the gap's edges.
    """
    tie, edges = tie_width(point.model), search.result
    found, bound = edges
    exists = np.isfinite(found)
    doubt = float((found[exists] - bound[exists]).sum())
    widest = float(found.sum())
    columns: dict[str, Any] = {"charge_gap": None}
    if exists.all():
        narrowest, gap = max(0.0, widest - doubt), max(0.0, widest)
        if not search.most_twists:  # the grid is all there is, and interpolation may know better
            gap = float(np.clip(row["charge_gap"] or gap, narrowest, gap))
        elif narrowest <= tie and gap <= 2 * search.tolerance:
            gap = 0.0
        columns = {"charge_gap": gap, "charge_gap_error": max(widest - gap, gap - narrowest) + tie}
    if point.given == "mu":
        if intrusion(Minimum(found, found), point.value) > tie:
            return {"charge_gap": 0.0, "charge_gap_error": 0.0}
        if intrusion(edges, point.value) > tie and exists.all():
            columns["charge_gap_error"] = max(columns["charge_gap_error"], columns["charge_gap"])
        return columns
    if row["mu_error"] < tie and _is_own_mirror(point):
        return columns
    mu = float((found * [-1, 1])[exists].mean())
    # Where the edges have passed each other, μ may lie anywhere between them.
    overlap = max(0.0, doubt - widest) / 2
    return columns | {"mu": mu, "mu_error": doubt / exists.sum() + overlap + tie}
