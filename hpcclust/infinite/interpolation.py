"""A table of energies between the twists of a grid, at which it was solved.

A supercluster's energy at each N varies smoothly with the twist, so a quartic around each node of
the grid interpolates it well. A *cell* is the box of twists that are nearest to one node. It can be
cut into *pieces*, whose energies come from the quartic and need no further solve.

A *step* is the μ at which a supercluster takes one more particle. Over the twists it forms a band.
"""

import math
from functools import cache, cached_property, reduce

import numpy as np
from numpy.polynomial import polynomial

from hpcclust.ensembles.envelope import Ladder, entering_steps

# Nodes beyond each end of the grid: two for the quartic, and one more to judge its error.
MARGIN = 3
# By the number of axes: the pieces allowed for each node on a face of the grid, and the most cuts
# along an axis of a cell. The Fermi surface grows as a face does, so pieces shrink in step with the
# grid, and the change from one grid to the next shows their error too.
_PIECES, _FINEST = {1: 2048, 2: 2048, 3: 512}, {1: 2048, 2: 128, 3: 48}
# A cell may get this many times fewer cuts than it is allowed.
_LEEWAY = 1.25


class TwistGrid:
    """Interpolates a table of energies that is known on a grid of twists.

    Below, the axis `cell` runs over the nodes that stand for their equivalents, and within each
    over the rows of the table. The axis N starts at the least N that is known.

    Args:
        table: [*node, row, N, column], with `MARGIN` more nodes at each end of each axis. The
            columns are those of `FinitePoints.table`; a row is one part of the smallest lattice.
        copies: [node], flat and without the margin: how many nodes each one stands for.
        sites: The number of sites of the smallest lattice.
        tie: Energies that differ by less than this count as equal.

    Attributes:
        copies: [cell]: how many cells each one stands for.
        rows: The number of rows at each node.
        fewest: The particles that every row holds at the first N.
    """

    def __init__(self, table: np.ndarray, copies: np.ndarray, sites: int, tie: float) -> None:
        self.axes, self.sites, self.tie = table.ndim - 3, sites, tie
        known = np.isfinite(table[..., 0]).all(axis=tuple(range(self.axes)))
        first, last = np.flatnonzero(known.any(axis=0))[[0, -1]]
        self.fewest, self._known = int(first), known[:, first : last + 1]
        self._table = np.where(self._known[:, :, None], table[..., first : last + 1, :], 0)
        self._shape = [side - 2 * MARGIN for side in table.shape[: self.axes]]
        self.nodes, self.rows = math.prod(self._shape), len(known)
        self._kept = MARGIN + np.indices(self._shape).reshape(self.axes, -1)[:, copies > 0]
        self.copies = np.repeat(copies[copies > 0], self.rows)

    @cached_property
    def steps(self) -> np.ndarray:
        """[cell, step]: the μ at which each particle enters, at the cell's node."""
        return self._by_cell(self._steps_with_margin)

    @cached_property
    def sorted_steps(self) -> np.ndarray:
        """[*node, step]: the steps of all rows together at every node, ascending."""
        inner = self._steps_with_margin[(slice(MARGIN, -MARGIN),) * self.axes]
        return np.sort(inner.reshape(*self._shape, -1))

    @cached_property
    def reach(self) -> np.ndarray:
        """[cell, step]: how far a step may move in its cell: twice as far as a straight line."""
        # A quarter of the sixth difference covers the quartic's error, even at a kink.
        sixth = {n - 3: (-1) ** n * math.comb(6, n) for n in range(7)}
        return np.asarray(self._change + sum(self._differences(sixth)) / 4 + 2 * self.tie)

    @cached_property
    def largest_change(self) -> float:
        """The most that any step changes from one node to the next."""
        return float(reduce(np.maximum, self._changes).max(initial=0))

    def count_at(self, filling: float) -> float:
        """How many steps, of all the nodes together, lie below μ at this filling."""
        return (filling * self.sites - self.fewest * self.rows) * self.nodes

    def count_below(self, mu: float) -> float:
        return self._ladders[0].count_below(mu)

    def window(self, count: float) -> tuple[float, float]:
        """A range of μ that holds the whole plateau on which `count` steps lie below μ."""
        first, last = self._finite_counts
        below, above = (min(max(n, first), last) for n in (math.ceil(count), int(count) + 1))
        return self._ladders[-1].mu_of(below), self._ladders[1].mu_of(above)

    def is_near(self, bottom: float, top: float) -> np.ndarray:
        """[cell, step]: whether a step may lie in this range of μ, somewhere in the cell."""
        return np.asarray((self._ends[1] >= bottom) & (self._ends[-1] <= top))

    def cuts(self, is_cut: np.ndarray, share: float = 1.0) -> int:
        """The pieces along each axis of a cell, if those of the mask `is_cut` are to be cut.

        The fewer they are, the finer the pieces. Only a few numbers are used, so that the points
        of a scan mostly have the same pieces, and can share them.
        """
        face, cells = self.nodes ** (1 - 1 / self.axes), max(1, int(self.copies[is_cut].sum()))
        allowed = share * _PIECES[self.axes] * face * (4 if cells < face / 2 else 1)
        least, wanted = ((allowed / n) ** (1 / self.axes) for n in (self.nodes * self.rows, cells))
        ratio = 4 ** (1 / max(2, self.axes))
        rounded = ratio ** math.ceil(math.log(wanted / _LEEWAY, ratio)) + 1e-9
        return int(min(max(least if wanted < _LEEWAY * least else rounded, 1), _FINEST[self.axes]))

    def piece_error(self, mu: float, cuts: int) -> float:
        """The error in the energy per site from giving each piece a single N.

        A step that changes by Δ across a piece, and passes μ there, costs it Δ/8 if μ lies in
        its middle, and Δ/24 on average. This takes Δ/16.
        """
        crosses = np.abs(self.steps - mu) < self._change / 2
        total = self.copies @ (self._change * crosses).sum(axis=1)
        return float(total / (16 * cuts**2 * self.sites * self.nodes))

    @cached_property
    def means(self) -> np.ndarray:
        """[cell, N, column]: the mean of the interpolated table over each cell."""
        means = self._table
        for axis in range(self.axes):
            weights = enumerate(_piece_weights(1)[0], start=-2)
            means = np.asarray(sum(weight * np.roll(means, -n, axis) for n, weight in weights))
        means[..., 0] = np.where(self._known, means[..., 0], np.inf)
        return self._by_cell(means)

    def pieces(self, is_cut: np.ndarray, cuts: int) -> np.ndarray:
        """[piece, N, column]: the means over the pieces of the cells in `is_cut`, cell by cell."""
        nodes, rows = np.divmod(np.flatnonzero(is_cut), self.rows)
        around = np.indices((5,) * self.axes).reshape(self.axes, 1, -1) - 2
        values = self._table[*(self._kept[:, nodes, None] + around), rows[:, None]]
        # With the pieces as the fastest axis, the work on each N runs over contiguous memory.
        values = np.moveaxis(values, (2, 3), (1, 0)).reshape(-1, *(5,) * self.axes)
        for _ in range(self.axes):
            values = np.tensordot(values, _piece_weights(cuts), (1, 1))
        values = values.reshape(
            self._table.shape[-1], self._known.shape[1], len(rows), cuts**self.axes
        )
        values[0][~self._known[rows].T] = np.inf
        return np.asarray(values.reshape(*values.shape[:2], -1).T)

    @cached_property
    def _ends(self) -> dict[int, np.ndarray]:
        """The steps at their lowest in a cell (-1), at its node (0), and at their highest (1)."""
        return {sign: self.steps + sign * self.reach for sign in (-1, 0, 1)}

    @cached_property
    def _ladders(self) -> dict[int, Ladder]:
        return {sign: Ladder(steps, self.copies) for sign, steps in self._ends.items()}

    @cached_property
    def _finite_counts(self) -> tuple[int, int]:
        """The places of the first and the last finite step, among all steps in their order."""
        masks = self.steps == -np.inf, self.steps < np.inf
        before, last = (int(self.copies @ mask.sum(axis=1)) for mask in masks)
        return before + 1, last

    @cached_property
    def _steps_with_margin(self) -> np.ndarray:
        energies = np.where(self._known, self._table[..., 0], np.inf)
        steps = entering_steps(energies.reshape(-1, energies.shape[-1]))
        return steps.reshape(*energies.shape[:-1], -1)

    def _by_cell(self, with_margin: np.ndarray, shift: np.ndarray | int = 0) -> np.ndarray:
        """Turns [*node, row, ...] into [cell, ...], or gives the neighbours `shift` nodes away."""
        values = with_margin[*(self._kept + shift)]
        return np.asarray(values.reshape(len(self.copies), *values.shape[2:]))

    def _differences(self, weights: dict[int, int]) -> list[np.ndarray]:
        """For each axis, the size of a weighted sum of the steps at neighbouring nodes."""
        steps = np.nan_to_num(self._steps_with_margin, posinf=0, neginf=0)
        return [
            np.abs(sum(weight * self._by_cell(steps, n * along) for n, weight in weights.items()))
            for along in np.eye(self.axes, dtype=int)[:, :, None]
        ]

    @cached_property
    def _change(self) -> np.ndarray:
        return np.asarray(sum(self._changes))

    @cached_property
    def _changes(self) -> list[np.ndarray]:
        sides = (self._differences({0: 1, side: -1}) for side in (-1, 1))
        return [np.maximum(*pair) for pair in zip(*sides, strict=True)]


@cache
def _piece_weights(cuts: int) -> np.ndarray:
    """[piece, node]: the mean of the quartic through 5 nodes, over each piece of its cell."""
    basis = np.linalg.inv(polynomial.polyvander(np.arange(-2, 3), 4))
    integrals = polynomial.polyval(np.linspace(-0.5, 0.5, cuts + 1), polynomial.polyint(basis))
    return np.asarray(np.diff(integrals).T * cuts)
