"""Integrals over the twist that resolve the Fermi surface between the nodes of a grid.

Which N is best changes abruptly with the twist, and that would make a plain sum converge slowly. So
the cells in which the best N may change are cut into many pieces. In all other cells the result is
the plain sum's. `interpolation` explains the words *cell*, *piece*, *step* and *band*.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hpcclust.ensembles.envelope import Ladder, entering_steps, whole_if_near
from hpcclust.grouping import grouped
from hpcclust.infinite.interpolation import TwistGrid
from hpcclust.job import Point
from hpcclust.thermal.ensemble import Canonical, equilibrium

_FEWEST_THERMAL_CUTS = {1: 64, 2: 4, 3: 2}
# Beyond this many T from μ, a level is as full or as empty as at T = 0.
_THERMAL_REACH = 25
# Points share their pieces only as long as these have fewer steps than this, to bound the memory.
_MOST_SHARED_STEPS = 2**21


@dataclass(frozen=True)
class Pockets:
    """The bands that don't cross a given μ on this grid, though on a finer one they might.

    Attributes:
        clearance: The distance from μ to the nearest of them.
        distances: From μ to the 1st, 2nd, 4th, … nearest of their pieces.
        piece: The filling that one piece holds.
    """

    clearance: float
    distances: np.ndarray
    piece: float

    def filling(self, depth: float) -> float:
        """The most filling that those bands would gain or lose if they were off by `depth`."""
        count = int(np.searchsorted(self.distances, depth))
        return self.piece * 2**count if count else 0.0


class Plateau(NamedTuple):
    """A filling that the smallest lattice has at every node, for μ from μ₋ to μ₊.

    `edges` is [*node, (-μ₋, μ₊)]. An empty or a full lattice has +∞ for the edge that it lacks.
    """

    filling: float
    edges: np.ndarray


class Interpolated(NamedTuple):
    """A point's columns on one grid, and at T = 0 what that grid leaves uncertain."""

    columns: dict[str, Any]
    piece_error: float = 0.0  # in the energy, from the size of the pieces
    pockets: Pockets | None = None
    plateau: Plateau | None = None


def ground_states(grid: TwistGrid, points: Sequence[Point]) -> list[Interpolated]:
    """Energy, filling, μ and gap at T = 0. Each point's are the same as if it were alone."""
    windows = {point: _window(grid, point) for point in points}
    by_cuts = grouped(windows, lambda point: grid.cuts(grid.is_near(*windows[point]).any(axis=1)))
    plateaus, results = _Plateaus(grid), {}
    for cuts, alike in by_cuts.items():
        for batch, is_cut in _batches(grid, {point: windows[point] for point in alike}, cuts):
            ends = [end for point in batch for end in windows[point]]
            pieces = _Pieces(grid, is_cut, cuts, min(ends), max(ends))
            for point in batch:
                columns, plateau = pieces.columns(point), plateaus.of(point)
                if plateau is None:
                    columns["charge_gap"] = 0.0
                pockets = pieces.pockets(point.value) if point.given == "mu" else None
                error = grid.piece_error(columns["mu"], cuts) if plateau is None else 0.0
                results[point] = Interpolated(columns, error, pockets, plateau)
    return [results[point] for point in points]


def thermal_state(grid: TwistGrid, point: Point, mu: float | None) -> dict[str, Any]:
    """The thermodynamics, given the plain sum's μ; nothing if the grid resolves T by itself."""
    if mu is None or grid.largest_change < 2 * point.T:
        return {}
    ends = mu, *(grid.window(grid.count_at(point.value)) if point.given == "filling" else ())
    reach = _THERMAL_REACH * point.T
    is_cut = grid.is_near(min(ends) - reach, max(ends) + reach).any(axis=1)
    cuts = max(grid.cuts(is_cut, share=1 / 4), _FEWEST_THERMAL_CUTS[grid.axes])
    per_cell = cuts**grid.axes
    columns = np.concatenate([grid.means[~is_cut], grid.pieces(is_cut, cuts)])
    copies = np.append(per_cell * grid.copies[~is_cut], np.repeat(grid.copies[is_cut], per_cell))
    table, sites = Canonical.from_smooth_columns(columns), grid.sites * grid.nodes * per_cell
    return equilibrium(table, copies, sites, point.T, point.given, point.value)[0]


def _window(grid: TwistGrid, point: Point) -> tuple[float, float]:
    """The range of μ whose steps bear on a point: all of its plateau, and a given μ."""
    if point.given != "mu":
        return grid.window(grid.count_at(point.value))
    bottom, top = grid.window(grid.count_below(point.value))
    return min(bottom, point.value), max(top, point.value)


def _batches(
    grid: TwistGrid, windows: dict[Point, tuple[float, float]], cuts: int
) -> Iterator[tuple[list[Point], np.ndarray]]:
    """Groups of neighbouring points, each with the mask of the cells that any of them must cut."""
    most_cells = _MOST_SHARED_STEPS / cuts**grid.axes / grid.steps.shape[1]
    batch: list[Point] = []
    is_cut = np.zeros(len(grid.copies), bool)
    for point in sorted(windows, key=windows.__getitem__):
        own = grid.is_near(*windows[point]).any(axis=1)
        if batch and (is_cut | own).sum() > max(most_cells, 2 * own.sum()):
            yield batch, is_cut
            batch, is_cut = [], own
        batch, is_cut = [*batch, point], is_cut | own
    yield batch, is_cut


class _Pieces:
    """The steps of all pieces between `bottom` and `top`, sorted once for any μ or filling there.

    The energy at N particles is that at the least N, plus the sum of the lowest steps.
    """

    def __init__(
        self, grid: TwistGrid, is_cut: np.ndarray, cuts: int, bottom: float, top: float
    ) -> None:
        self._grid, self._is_cut, self._per_cell = grid, is_cut, cuts**grid.axes
        self._sites = grid.sites * grid.nodes * self._per_cell
        self._particles, self._energy = grid.fewest * grid.rows * grid.nodes * self._per_cell, 0.0
        margin = grid.reach.max()
        self._range = bottom - margin, top + margin
        self._mus: list[np.ndarray] = []
        self._weights: list[np.ndarray] = []
        self._add(grid.means[~is_cut, :, 0], self._per_cell * grid.copies[~is_cut])
        copies = np.repeat(grid.copies[is_cut], self._per_cell)
        self._steps = self._add(grid.pieces(is_cut, cuts)[:, :, 0], copies)
        self._ladder = Ladder(np.concatenate(self._mus)[:, None], np.concatenate(self._weights))

    def _add(self, energies: np.ndarray, copies: np.ndarray) -> np.ndarray:
        """Fills the steps below the range of a table [row, N], and keeps those inside it."""
        steps = entering_steps(energies)
        is_below = steps < self._range[0]
        numbers = is_below.sum(axis=1)
        self._particles += int(copies @ numbers)
        self._energy += float((copies * energies[np.arange(len(numbers)), numbers]).sum())
        is_inside = (~is_below & (steps <= self._range[1])).T
        self._mus.append(steps.T[is_inside])
        self._weights.append(np.broadcast_to(copies, is_inside.shape)[is_inside])
        return steps

    def columns(self, point: Point) -> dict[str, Any]:
        ladder, tie = self._ladder, self._grid.tie
        if point.given == "mu":
            counts = [ladder.count_below(point.value + side * tie) for side in (-1, 1)]
        else:
            wanted = point.value * self._sites
            wanted = round(wanted) if math.isclose(wanted, round(wanted), rel_tol=1e-10) else wanted
            counts = [wanted - self._particles]
        count = sum(counts) / len(counts)
        edges = ladder.mu_of(math.ceil(count)), ladder.mu_of(int(count) + 1)
        finite = [edge for edge in edges if math.isfinite(edge)]
        gap = edges[1] - edges[0]
        return {
            "energy": (self._energy + ladder.energy_of(count)) / self._sites,
            "filling": (self._particles + count) / self._sites,
            "mu": point.value if point.given == "mu" else sum(finite) / len(finite),
            "charge_gap": None if len(finite) < 2 else gap if gap > tie else 0.0,
        }

    def pockets(self, mu: float) -> Pockets:
        grid = self._grid
        # Other points may have cut more cells. Only pieces that this one cuts by itself count.
        is_near = grid.is_near(mu, mu)
        ends = (np.where(is_near, own, grid.steps) for own in self._extremes)
        lows, highs = (own.reshape(-1, grid.rows, own.shape[1]) for own in ends)
        clearances = np.maximum(lows.min(axis=0) - mu, mu - highs.max(axis=0))
        cell, step = np.nonzero(is_near & np.tile(clearances > 0, (len(lows), 1)))
        distances = np.abs(self._by_cell[np.cumsum(self._is_cut)[cell] - 1, :, step] - mu)
        ladder = Ladder(distances, grid.copies[cell])
        powers = range(int(grid.copies[cell].sum() * self._per_cell).bit_length())
        nearest = np.array([ladder.mu_of(2**power) for power in powers])
        return Pockets(clearances[clearances > 0].min(initial=np.inf), nearest, 1 / self._sites)

    @cached_property
    def _by_cell(self) -> np.ndarray:
        return self._steps.reshape(-1, self._per_cell, self._steps.shape[1])

    @cached_property
    def _extremes(self) -> np.ndarray:
        """[least or greatest, cell, step]: over the pieces, or at the node of a cell not cut."""
        extremes = np.array([self._grid.steps] * 2)
        extremes[:, self._is_cut] = self._by_cell.min(axis=1), self._by_cell.max(axis=1)
        return extremes


class _Plateaus:
    """The fillings at which the nodes of a grid leave a gap, or at least no overlap of bands."""

    def __init__(self, grid: TwistGrid) -> None:
        self._grid, self._fewest = grid, grid.fewest * grid.rows
        widths = [(0, 0)] * grid.axes + [(1, 1)]
        self._steps = np.pad(grid.sorted_steps, widths, constant_values=(-np.inf, np.inf))
        nodes = tuple(range(grid.axes))
        # By the number of steps that are filled at every node.
        self._tops, self._bottoms = self._steps.max(nodes)[:-1], self._steps.min(nodes)[1:]
        self._found: dict[int, Plateau] = {}

    def of(self, point: Point) -> Plateau | None:
        tie, sites = self._grid.tie, self._grid.sites
        if point.given == "mu":
            holds = (self._tops <= point.value + tie) & (point.value - tie <= self._bottoms)
        else:
            wanted = whole_if_near(point.value, sites) - self._fewest
            holds = (np.arange(len(self._tops)) == wanted) & (self._tops <= self._bottoms + tie)
        if holds.sum() != 1:  # several hold if μ lies on a flat band
            return None
        count = int(holds.argmax())
        if count not in self._found:
            edges = self._steps[..., count : count + 2] * [-1, 1]
            self._found[count] = Plateau((count + self._fewest) / sites, edges)
        return self._found[count]
