"""The least value of a function of the twists, by branch and bound.

The torus of twists is tiled by boxes, with the function known at their corners. Inside a box it can
dip below its lowest corner only as far as it bends, and its second differences nearby show how much
that is. Boxes that might dip below the least value found so far are halved along every axis. This
needs no derivative, so it finds the tip of a Dirac cone as well as the bottom of a smooth band.
"""

import math
from collections.abc import Generator
from functools import reduce
from typing import NamedTuple

import numpy as np

from hpcclust.infinite.twist_symmetry import TwistSymmetry

# The side of a first box in the finest steps, so it may be halved 30 times.
_FIRST_SIZE = 2**30
# A smooth function dips by 1/8 of its second difference, and a kink or a cone by 1/2 at most.
_DIP_PER_BEND = 0.6


class Minimum(NamedTuple):
    """For each function, the least value that was `found`, and a `bound` below the true least."""

    found: np.ndarray
    bound: np.ndarray


class Limits(NamedTuple):
    """What is known of the functions beforehand, and when to stop.

    Attributes:
        slopes: [axis]: the most that they change for a radian of each twist, apart from jumps.
        floor: A value that none of them goes below.
        tolerance: The search ends when `bound` is this close to `found`.
        most_twists: It also ends when it has asked for about this many twists.
    """

    slopes: np.ndarray
    floor: float
    tolerance: float
    most_twists: int


# Yields twists as [twist, axis], and is sent the functions' values there as [twist, function].
Search = Generator[np.ndarray, np.ndarray, Minimum]


def minimum(
    symmetry: TwistSymmetry, side: int, offset: float, on_grid: np.ndarray | None, limits: Limits
) -> Search:
    """Searches for the minima of several functions at once. They are +∞ where they are undefined.

    Args:
        side, offset: The first grid has the twists (2πn + offset) / side. The offset is 0 or π.
        on_grid: [*n, function]: the values on that grid, or None if they must be asked for.
    """
    axes, period = len(limits.slopes), side * _FIRST_SIZE
    samples = _Samples(symmetry, period)
    nodes = _FIRST_SIZE * _points(side, axes) + round(offset / math.tau * _FIRST_SIZE)
    if on_grid is None:
        on_grid = (yield from samples.at(nodes)).reshape(*(side,) * axes, -1)
    else:
        samples.remember(nodes, on_grid.reshape(len(nodes), -1))
    found = on_grid.reshape(len(nodes), -1).min(axis=0)
    radians = limits.slopes.sum() * math.tau / period
    is_kept = symmetry.copies(side, math.pi - offset) > 0
    # Boxes are numbered by their centres, which for an offset of π lie before the nodes.
    corners = nodes[is_kept] - _FIRST_SIZE * bool(offset)
    sizes = np.full(len(corners), _FIRST_SIZE)
    around = (corners[:, None] // _FIRST_SIZE + _points(4, axes) - 1) % side
    stencils = on_grid[*np.moveaxis(around, 2, 0)].reshape(len(corners), *(4,) * axes, -1)
    bounds = _bounds(stencils, radians * sizes)[:, 3**axes // 2]
    while True:
        with np.errstate(invalid="ignore"):
            doubts = np.nan_to_num(found - np.maximum(bounds, limits.floor)).max(axis=1)
        doubtful = np.flatnonzero((doubts > limits.tolerance) & (sizes > 1))
        left = limits.most_twists - samples.asked
        if not len(doubtful) or left <= 0:
            bound = np.minimum(found, np.maximum(bounds.min(axis=0), limits.floor))
            return Minimum(found, bound)
        # The worst boxes first, and few enough at a time that twists are left to go deeper.
        chosen = doubtful[np.argsort(-doubts[doubtful].round(9), kind="stable")]
        chosen = chosen[: max(1, left // (2 * 3**axes))]
        halves = sizes[chosen] // 2
        points = corners[chosen, None] + halves[:, None, None] * _points(3, axes)
        values = yield from samples.at(points.reshape(-1, axes))
        found = np.minimum(found, values.min(axis=0))
        parts = corners[chosen, None] + halves[:, None, None] * _points(2, axes)
        of_parts = _bounds(values.reshape(len(chosen), *(3,) * axes, -1), radians * halves)
        corners = np.vstack([np.delete(corners, chosen, 0), parts.reshape(-1, axes)])
        sizes = np.append(np.delete(sizes, chosen), np.repeat(halves, 2**axes))
        bounds = np.vstack([np.delete(bounds, chosen, 0), of_parts.reshape(-1, len(found))])


def _bounds(stencils: np.ndarray, most: np.ndarray) -> np.ndarray:
    """[stencil, box, function]: lower bounds in the boxes between the points of each stencil.

    Args:
        stencils: [stencil, *point, function]: values on small grids.
        most: [stencil]: the most that a function can dip in one box.
    """
    axes = tuple(range(1, stencils.ndim - 1))
    with np.errstate(invalid="ignore"):
        bends = sum(np.abs(np.diff(stencils, 2, axis)).max(axis=axes) for axis in axes)
    dips = np.fmin(_DIP_PER_BEND * bends, most[:, None])
    lowest = reduce(_lower_of_neighbours, axes, stencils)
    return np.asarray(lowest.reshape(len(stencils), -1, stencils.shape[-1]) - dips[:, None])


def _lower_of_neighbours(values: np.ndarray, axis: int) -> np.ndarray:
    return np.asarray(np.minimum(np.delete(values, 0, axis), np.delete(values, -1, axis)))


def _points(side: int, axes: int) -> np.ndarray:
    return np.indices((side,) * axes).reshape(axes, -1).T


class _Samples:
    """The values that are known, by the representative of their twist."""

    def __init__(self, symmetry: TwistSymmetry, period: int) -> None:
        self._symmetry, self._period = symmetry, period
        self._values: dict[tuple[int, ...], np.ndarray] = {}
        self.asked = 0

    def remember(self, twists: np.ndarray, values: np.ndarray) -> None:
        self._values.update(zip(self._names(twists), values, strict=True))

    def at(self, twists: np.ndarray) -> Generator[np.ndarray, np.ndarray, np.ndarray]:
        names = self._names(twists)
        if new := sorted({name for name in names if name not in self._values}):
            self.asked += len(new)
            values = yield math.tau * (np.array(new) / self._period)
            self._values.update(zip(new, values, strict=True))
        return np.array([self._values[name] for name in names])

    def _names(self, twists: np.ndarray) -> list[tuple[int, ...]]:
        return list(map(tuple, self._symmetry.representatives(twists, self._period).tolist()))
