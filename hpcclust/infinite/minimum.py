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
# A downward bend makes no dip, but it warns of detail. On the coarsest grids it counts in full.
_DOWNWARD_SHARE = 1 / 8
# About how many twists one round asks for, and how many must come before a valley is trusted.
_TWISTS_AT_ONCE, _TWISTS_BEFORE_VALLEYS = 100, 40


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
        may_jump: They may be discontinuous. A bend then tells nothing, and only `slopes` do.
    """

    slopes: np.ndarray
    floor: float
    tolerance: float
    most_twists: int
    may_jump: bool = False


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
    samples, slope = _Samples(symmetry, period), limits.slopes.sum() * math.tau / period
    nodes = _nodes(side, axes, offset)
    if on_grid is None:
        on_grid = (yield from samples.at(nodes)).reshape(*(side,) * axes, -1)
    else:
        samples.remember(symmetry.representatives(nodes, period), on_grid.reshape(len(nodes), -1))
    boxes = _first_boxes(symmetry, offset, on_grid, limits.slopes)
    while True:
        if limits.may_jump:
            boxes.dips[:] = slope / 2 * boxes.sizes[:, None]
        doubts = _doubts(boxes, samples.least, limits.floor)
        is_doubtful, left = doubts > limits.tolerance, limits.most_twists - samples.asked
        doubtful = np.flatnonzero(is_doubtful.any(axis=1) & (boxes.sizes > 1))
        if not len(doubtful) or left <= 0:
            return Minimum(samples.least, samples.least - doubts.max(axis=0, initial=0))
        if samples.asked >= _TWISTS_BEFORE_VALLEYS and not limits.may_jump:
            yield from _settle_valleys(boxes, is_doubtful, samples, limits.tolerance)
            doubts = _doubts(boxes, samples.least, limits.floor)
        # The worst boxes first, and few enough at a time that twists are left to go deeper.
        order = np.argsort(-doubts[doubtful].max(axis=1).round(9), kind="stable")
        chosen = doubtful[order[: max(1, min(left // 2, _TWISTS_AT_ONCE) // 3**axes)]]
        chosen = chosen[doubts[chosen].max(axis=1) > limits.tolerance]
        if len(chosen):
            boxes = yield from _halved(boxes, chosen, samples, slope)


def doubts_on_grid(
    symmetry: TwistSymmetry, offset: float, on_grid: np.ndarray, slopes: np.ndarray
) -> np.ndarray:
    """[box]: how far below the grid's least values the functions may be, before any search."""
    least = on_grid.reshape(-1, on_grid.shape[-1]).min(axis=0)
    boxes = _first_boxes(symmetry, offset, on_grid, slopes)
    return np.asarray(_doubts(boxes, least, -math.inf).max(axis=1))


class _Boxes(NamedTuple):
    """Twists and sizes are whole numbers of the finest step."""

    corners: np.ndarray  # [box, axis]: the first corner
    sizes: np.ndarray  # [box]
    lowest: np.ndarray  # [box, function]: the least value at a corner
    dips: np.ndarray  # [box, function]: how much lower the function may be inside


def _nodes(side: int, axes: int, offset: float) -> np.ndarray:
    return _FIRST_SIZE * _points(side, axes) + round(offset / math.tau * _FIRST_SIZE)


def _first_boxes(
    symmetry: TwistSymmetry, offset: float, on_grid: np.ndarray, slopes: np.ndarray
) -> _Boxes:
    """Each box's bend is judged from the 4 × 4 × … nodes around it."""
    side, axes = len(on_grid), len(slopes)
    # `copies` numbers boxes by their centres, which for an offset of π lie before the nodes.
    is_kept = symmetry.copies(side, math.pi - offset) > 0
    corners = _nodes(side, axes, offset)[is_kept] - _FIRST_SIZE * bool(offset)
    count = len(corners)
    around = (corners[:, None] // _FIRST_SIZE + _points(4, axes) - 1) % side
    stencils = on_grid[*np.moveaxis(around, 2, 0)].reshape(count, *(4,) * axes, -1)
    sizes = np.full(count, _FIRST_SIZE)
    most = np.full(count, slopes.sum() * math.tau / side)
    lowest, dips = _lowest_and_dips(stencils, most, _DOWNWARD_SHARE if side >= 6 else 1.0)
    return _Boxes(corners, sizes, lowest[:, 3**axes // 2], dips)


def _halved(
    boxes: _Boxes, chosen: np.ndarray, samples: "_Samples", slope: float
) -> Generator[np.ndarray, np.ndarray, _Boxes]:
    axes, halves = boxes.corners.shape[1], boxes.sizes[chosen] // 2

    def points(side: int) -> np.ndarray:
        steps = halves[:, None, None] * _points(side, axes)
        return np.asarray((boxes.corners[chosen, None] + steps).reshape(-1, axes))

    values = yield from samples.at(points(3))
    lowest, dips = _lowest_and_dips(values.reshape(len(chosen), *(3,) * axes, -1), slope * halves)
    parts = (
        points(2),
        np.repeat(halves, 2**axes),
        np.vstack(list(lowest)),
        np.repeat(dips, 2**axes, 0),
    )
    kept = (np.delete(each, chosen, 0) for each in boxes)
    return _Boxes(*map(np.concatenate, zip(kept, parts, strict=True)))


def _doubts(boxes: _Boxes, least: np.ndarray, floor: float) -> np.ndarray:
    """[box, function]: how far below the `least` value so far a function may be in a box."""
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nan_to_num(least - np.maximum(boxes.lowest - boxes.dips, floor)))


def _settle_valleys(
    boxes: _Boxes, is_doubtful: np.ndarray, samples: "_Samples", tolerance: float
) -> Generator[np.ndarray, np.ndarray, None]:
    """Ends the doubt about a function whose least value is the same along a line or a surface.

    Nesting makes such level valleys, and no number of halvings could follow all of one. But it is
    enough to cross it once: if nothing is lower on the way into one of its points, along any axis,
    the boxes that are no more doubtful than those on its floor are let go.
    """
    axes = boxes.corners.shape[1]
    for function, least in enumerate(samples.least.tolist()):
        is_on_floor = is_doubtful[:, function] & (
            boxes.lowest[:, function] <= least + tolerance / 1e4
        )
        if is_on_floor.sum() < 3 * 2**axes:  # as many could surround a few isolated minima
            continue
        distances = np.outer([-1, 1], boxes.sizes[is_on_floor].max() // 3 ** np.arange(1, 8))
        steps = (distances.reshape(-1, 1, 1) * np.eye(axes, dtype=int)).reshape(-1, axes)
        yield from samples.at(samples.places[function] + steps)
        if samples.least[function] >= least - tolerance / 1e4:
            dips = boxes.dips[:, function]
            is_alike = dips <= 4 * dips[is_on_floor].max()
            dips[is_alike] = np.minimum(dips[is_alike], tolerance / 2)


def _lowest_and_dips(
    stencils: np.ndarray, most: np.ndarray, downward: float = _DOWNWARD_SHARE
) -> tuple[np.ndarray, np.ndarray]:
    """The `lowest` as [stencil, box, function] and the `dips` as [stencil, function].

    Args:
        stencils: [stencil, *point, function]: values on small grids, with boxes between them.
        most: [stencil]: the most that a function can dip in one box.
        downward: How much a downward bend counts.
    """
    axes = tuple(range(1, stencils.ndim - 1))
    with np.errstate(invalid="ignore"):
        seconds = (np.diff(stencils, 2, axis) for axis in axes)
        bends = sum(np.maximum(each, -downward * each).max(axis=axes) for each in seconds)
    lowest = reduce(_lower_of_neighbours, axes, stencils)
    dips = np.fmin(_DIP_PER_BEND * bends, most[:, None])
    return lowest.reshape(len(stencils), -1, stencils.shape[-1]), dips


def _lower_of_neighbours(values: np.ndarray, axis: int) -> np.ndarray:
    return np.asarray(np.minimum(np.delete(values, 0, axis), np.delete(values, -1, axis)))


def _points(side: int, axes: int) -> np.ndarray:
    return np.indices((side,) * axes).reshape(axes, -1).T


class _Samples:
    """The values that are known, by the representative of their twist.

    Attributes:
        least, places: For each function, its least value so far, and the twist that has it.
        asked: How many twists have been asked for.
    """

    def __init__(self, symmetry: TwistSymmetry, period: int) -> None:
        self._symmetry, self._period = symmetry, period
        self._values: dict[tuple[int, ...], np.ndarray] = {}
        self.least, self.places, self.asked = np.array(np.inf), np.array(0), 0

    def remember(self, twists: np.ndarray, values: np.ndarray) -> None:
        """Adds the values at twists that are their own representatives."""
        self._values.update(zip(map(tuple, twists.tolist()), values, strict=True))
        is_lower = values.min(axis=0) < self.least
        self.places = np.where(is_lower[:, None], twists[values.argmin(axis=0)], self.places)
        self.least = np.minimum(self.least, values.min(axis=0))

    def at(self, twists: np.ndarray) -> Generator[np.ndarray, np.ndarray, np.ndarray]:
        names = self._names(twists)
        if new := sorted({name for name in names if name not in self._values}):
            self.asked += len(new)
            self.remember(np.array(new), (yield math.tau * (np.array(new) / self._period)))
        return np.array([self._values[name] for name in names])

    def _names(self, twists: np.ndarray) -> list[tuple[int, ...]]:
        return list(map(tuple, self._symmetry.representatives(twists, self._period).tolist()))
