"""Integrals over the twist that resolve the Fermi surface between the nodes of a grid.

A supercluster's energy at each N varies smoothly with the twist, but which N is best changes
abruptly. So the energies are interpolated, by a quartic around each node, and only the cells of the
grid in which the best N may change are cut into many pieces. No further sector is solved. Where
nothing changes, the result is the midpoint rule's.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property, reduce
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from hpcclust.ensembles.envelope import Envelope, Ladder, entering_steps
from hpcclust.job import Point
from hpcclust.thermal.ensemble import Canonical, equilibrium

# Nodes beyond each end of the grid: two for the quartic, and one more to judge its error.
MARGIN = 3
# By the number of axes: the pieces allowed for each node on a face of the grid, and the most cuts
# along an axis of a cell. The Fermi surface grows as a face does, so pieces shrink in step with the
# grid, and the change from one grid to the next shows their error too.
_PIECES, _FINEST = {1: 2048, 2: 2048, 3: 512}, {1: 2048, 2: 128, 3: 48}
_FEWEST_THERMAL_CUTS = {1: 64, 2: 4, 3: 2}
# Beyond this many T from μ, a level is as full or as empty as at T = 0.
_THERMAL_REACH = 25


@dataclass(frozen=True)
class BandEdges:
    """What a finer grid might change abruptly: a new pocket, or a gap that opens or closes.

    A *step* is the μ at which a supercluster takes one more particle. Over the twists it is a band.

    Attributes:
        whole_filling: The nearest filling at which every band could be full or empty.
        indirect_gap: The gap there, negative where the bands overlap.
        clearance: The distance from μ to the nearest band that doesn't cross it.
        distances: From μ to the 1st, 2nd, 4th, … nearest piece of such bands.
        piece: The filling that one piece holds.
    """

    whole_filling: float
    indirect_gap: float | None
    clearance: float
    distances: np.ndarray
    piece: float

    def pocket(self, depth: float) -> float:
        """The most filling that those bands would gain or lose if they were off by `depth`."""
        count = int(np.searchsorted(self.distances, depth))
        return self.piece * 2**count if count else 0.0


class TwistGrid:
    """Integrates a table of energies that is known on a grid of twists.

    Args:
        table: [*node, row, N, column], with `MARGIN` more nodes at each end of each axis. The
            columns are those of `FinitePoints.table`; a row is one part of the smallest lattice.
        sites: The number of sites of that lattice.
    """

    def __init__(self, table: np.ndarray, sites: int, tie: float) -> None:
        self._axes, self._sites, self._tie = table.ndim - 3, sites, tie
        known = np.isfinite(table[..., 0]).all(axis=tuple(range(self._axes)))
        first, last = np.flatnonzero(known.any(axis=0))[[0, -1]]
        self._fewest, self._known = int(first), known[:, first : last + 1]
        self._table = np.where(self._known[:, :, None], table[..., first : last + 1, :], 0)
        self._inner = (slice(MARGIN, -MARGIN),) * self._axes
        self._nodes = math.prod(side - 2 * MARGIN for side in table.shape[: self._axes])
        self._rows = self._nodes * len(known)

    def ground(self, point: Point) -> tuple[dict[str, Any], BandEdges]:
        """Energy, filling, μ and gap at T = 0."""
        steps, reach = self._steps, self._reach
        if point.given == "mu":
            count = self._ladders[0].count_below(point.value)
        else:
            count = point.value * self._sites * self._nodes - self._fewest * self._rows
        bottom, top = self._window(count)
        if point.given == "mu":
            bottom, top = min(bottom, point.value), max(top, point.value)
        is_cut = ((steps + reach >= bottom) & (steps - reach <= top)).any(axis=1)
        cuts = self._cuts(is_cut)
        per_cell = cuts**self._axes
        # Elsewhere N is the same for every μ in the window.
        numbers = (steps[~is_cut] < bottom).sum(axis=1)
        fixed_energy = per_cell * self._cell_means[~is_cut, numbers, 0].sum()
        fixed_count = per_cell * int(numbers.sum() + self._fewest * self._rows)
        pieces = self._pieces(is_cut, cuts)[:, :, 0]
        envelope = Envelope(pieces, np.ones(len(pieces), np.int64), self._tie)
        sites = self._sites * self._nodes * per_cell
        if point.given == "mu":
            state = envelope.at_mu(point.value)
        else:
            wanted = point.value * sites
            wanted = round(wanted) if math.isclose(wanted, round(wanted), rel_tol=1e-10) else wanted
            state = envelope.at_filling(wanted - fixed_count)
        low, high = self._ranges(is_cut, envelope.steps)
        is_unseen = (high < state.mu) | (low > state.mu)
        is_metal = ((low < state.mu - self._tie) & (high > state.mu + self._tie)).any()
        of_pieces = np.repeat(is_unseen[np.flatnonzero(is_cut) % len(low)], per_cell, axis=0)
        particles = state.particles + fixed_count
        # The bands that are full at the nearest whole filling lie `below` its gap.
        whole = round(particles * self._sites / sites)
        below = whole - self._fewest * len(low)
        bottoms, tops = (np.sort(ends[np.isfinite(ends)]) for ends in (low, high))
        edges = BandEdges(
            whole_filling=whole / self._sites,
            indirect_gap=bottoms[below] - tops[below - 1] if 0 < below < len(tops) else None,
            clearance=np.maximum(low - state.mu, state.mu - high)[is_unseen].min(initial=np.inf),
            distances=_at_powers_of_two(np.abs(envelope.steps - state.mu)[of_pieces]),
            piece=1 / sites,
        )
        return {
            "energy": (state.energy + fixed_energy) / sites,
            "filling": particles / sites,
            "mu": state.mu,
            "charge_gap": 0.0 if is_metal else state.gap,
        }, edges

    def _ranges(self, is_cut: np.ndarray, of_pieces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[row, step]: the least and the greatest value of each step over all twists."""
        low, high = self._steps.copy(), self._steps.copy()
        if is_cut.any():
            by_cell = of_pieces.reshape(np.count_nonzero(is_cut), -1, low.shape[1])
            low[is_cut], high[is_cut] = by_cell.min(axis=1), by_cell.max(axis=1)
        shape = self._nodes, len(self._known), -1
        return low.reshape(shape).min(axis=0), high.reshape(shape).max(axis=0)

    def thermal(self, point: Point, mu: float | None) -> dict[str, Any]:
        """The thermodynamics, given the grid's own μ; nothing if the grid resolves T by itself."""
        if mu is None or self._largest_change.max(initial=0) < 2 * point.T:
            return {}
        bottom, top = mu, mu
        if point.given == "filling":
            edges = self._window(
                point.value * self._sites * self._nodes - self._fewest * self._rows
            )
            bottom, top = min(edges[0], mu), max(edges[1], mu)
        reach = self._reach + _THERMAL_REACH * point.T
        is_cut = ((self._steps + reach >= bottom) & (self._steps - reach <= top)).any(axis=1)
        cuts = max(self._cuts(is_cut, share=1 / 4), _FEWEST_THERMAL_CUTS[self._axes])
        pieces, per_cell = self._pieces(is_cut, cuts), cuts**self._axes
        table = Canonical.from_smooth_columns(np.concatenate([self._cell_means[~is_cut], pieces]))
        copies = np.repeat([per_cell, 1], [np.count_nonzero(~is_cut), len(pieces)])
        sites = self._sites * self._nodes * per_cell
        return equilibrium(table, copies, sites, point.T, point.given, point.value)[0]

    def _window(self, count: float) -> tuple[float, float]:
        """Bounds on the plateau of this many particles; at an end of the band, its one edge."""
        last = np.isfinite(self._steps).sum()
        below, above = np.clip([math.ceil(count), math.floor(count) + 1], 1, last)
        return self._ladders[-1].mu_of(below), self._ladders[1].mu_of(above)

    @cached_property
    def _ladders(self) -> dict[int, Ladder]:
        """The sorted steps: at their lowest in a cell (-1), at its node (0), and highest (1)."""
        copies = np.ones(self._rows, np.int64)
        return {sign: Ladder(self._steps + sign * self._reach, copies) for sign in (-1, 0, 1)}

    def _cuts(self, is_cut: np.ndarray, share: float = 1.0) -> int:
        """The number of pieces along each axis of a cell that is cut."""
        face, cells = self._nodes ** (1 - 1 / self._axes), max(1, np.count_nonzero(is_cut))
        share *= 4 if cells < face / 2 else 1  # a small pocket needs small pieces
        cuts = (share * _PIECES[self._axes] * face / cells) ** (1 / self._axes)
        return int(np.clip(cuts, 1, _FINEST[self._axes]))

    def _infinite_where_unknown(self, table: np.ndarray, known: np.ndarray) -> np.ndarray:
        table[..., 0] = np.where(known, table[..., 0], np.inf)
        return table

    @cached_property
    def _cell_means(self) -> np.ndarray:
        """The mean of the interpolated table over each cell, as [node and row, N, column]."""
        means = self._table
        for axis in range(self._axes):
            weights = enumerate(_piece_weights(1)[0], start=-2)
            means = np.asarray(sum(weight * _moved(means, axis, n) for n, weight in weights))
        means = self._infinite_where_unknown(means[self._inner], self._known)
        return means.reshape(self._rows, *means.shape[-2:])

    def _pieces(self, is_cut: np.ndarray, cuts: int) -> np.ndarray:
        """[piece, N, column]: the means over the pieces of the cells that are cut."""
        shape = [side - 2 * MARGIN for side in self._table.shape[: self._axes]]
        *nodes, rows = np.nonzero(is_cut.reshape(*shape, -1))
        around = np.indices((5,) * self._axes) + MARGIN - 2
        spread = (-1,) + (1,) * self._axes
        places = (node.reshape(spread) + near for node, near in zip(nodes, around, strict=True))
        values = self._table[*places, rows.reshape(spread)]
        for axis in range(1, self._axes + 1):
            values = np.moveaxis(np.tensordot(_piece_weights(cuts), values, (1, axis)), 0, axis)
        values = values.reshape(len(rows), cuts**self._axes, *values.shape[-2:])
        values = self._infinite_where_unknown(values, self._known[rows, None])
        return values.reshape(-1, *values.shape[-2:])

    @cached_property
    def _steps_with_margin(self) -> np.ndarray:
        energies = np.where(self._known, self._table[..., 0], np.inf)
        steps = entering_steps(energies.reshape(-1, energies.shape[-1]))
        return steps.reshape(*energies.shape[:-1], -1)

    def _flat(self, with_margin: np.ndarray) -> np.ndarray:
        return with_margin[self._inner].reshape(self._rows, -1)

    @cached_property
    def _steps(self) -> np.ndarray:
        """[node and row, step]: the μ at which each particle enters."""
        return self._flat(self._steps_with_margin)

    def _differences(self, weights: dict[int, int]) -> list[np.ndarray]:
        """For each axis, the size of a sum of the steps at neighbouring nodes."""
        steps = np.nan_to_num(self._steps_with_margin, posinf=0, neginf=0)
        sums = (sum(w * _moved(steps, a, n) for n, w in weights.items()) for a in range(self._axes))
        return [np.abs(self._flat(np.asarray(total))) for total in sums]

    @cached_property
    def _changes(self) -> list[np.ndarray]:
        sides = (self._differences({0: 1, side: -1}) for side in (-1, 1))
        return [np.maximum(*pair) for pair in zip(*sides, strict=True)]

    @cached_property
    def _largest_change(self) -> np.ndarray:
        return reduce(np.maximum, self._changes)

    @cached_property
    def _error(self) -> np.ndarray:
        """A step's interpolation error: a quarter of its sixth difference covers even a kink."""
        sixth = {n - 3: (-1) ** n * math.comb(6, n) for n in range(7)}
        return np.asarray(sum(self._differences(sixth))) / 4

    @cached_property
    def _reach(self) -> np.ndarray:
        """How far a step may move inside its cell: twice as far as a straight line would."""
        return np.asarray(sum(self._changes) + self._error + 2 * self._tie)


def _at_powers_of_two(values: np.ndarray) -> np.ndarray:
    return np.asarray(np.sort(values)[2 ** np.arange(len(values).bit_length()) - 1])


def _moved(values: np.ndarray, axis: int, nodes: int) -> np.ndarray:
    """Each node's neighbour. What wraps round lands in the margin."""
    return np.roll(values, -nodes, axis)


@cache
def _piece_weights(cuts: int) -> np.ndarray:
    """[piece, node]: the mean of the quartic through 5 nodes, over each piece of its cell."""
    basis = np.linalg.inv(polynomial.polyvander(np.arange(-2, 3), 4))
    integrals = polynomial.polyval(np.linspace(-0.5, 0.5, cuts + 1), polynomial.polyint(basis))
    return np.asarray(np.diff(integrals).T * cuts)
