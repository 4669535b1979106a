"""Which twists of a model have the same energies, so that only one of them need be looked at."""

import math

import numpy as np

from hpcclust.infinite.lattices import on_twists
from hpcclust.model.definition import Model
from hpcclust.model.symmetry import symmetries


class TwistSymmetry:
    """The maps θ → turn θ + π shift that leave the `smallest` lattice's spectrum alone.

    Twists are given as whole numbers x, with θ = 2πx / period for an even `period`.
    """

    def __init__(self, smallest: Model, *, symmetric: bool = True) -> None:
        axes = smallest.cell.axes
        self._maps = {(tuple(np.eye(axes, dtype=int).flat), (0,) * axes)}
        # A lattice of several clusters may have symmetries that cut those apart.
        if symmetric and smallest.step is None and smallest.lattice.cells == smallest.Nc.cells:
            # A lattice twice as large has the momenta j = 2K + θ/π.
            self._maps |= {
                (tuple(np.ravel(each.turn)), tuple(n % 2 for n in each.shift))
                for each in symmetries(on_twists(smallest, 2, 0.0))
                if not (each.swaps_holes or each.flips_spin)
            }

    def representatives(self, twists: np.ndarray, period: int) -> np.ndarray:
        """[twist, axis]: for each of these twists, the first of those that are equivalent to it."""
        first, rows = twists % period, np.arange(len(twists))
        for turn, shift in sorted(self._maps):
            images = _images(twists, period, turn, shift)
            changes = images - first
            is_earlier = changes[rows, (changes != 0).argmax(axis=1)] < 0
            first[is_earlier] = images[is_earlier]
        return np.asarray(first)

    def copies(self, side: int, offset: float) -> np.ndarray:
        """How many boxes each one stands for, which is 0 if an equivalent box stands for it.

        The boxes tile the torus, and have their centres at θ = (2πn + offset) / side, where the
        offset is 0 or π. The result is flat, with the last axis of n running fastest.
        """
        axes, parity = len(next(iter(self._maps))[1]), round(offset / math.pi)
        centres = 2 * np.indices((side,) * axes).reshape(axes, -1).T + parity
        first = np.arange(len(centres))
        for turn, shift in self._maps:
            # A turn that mixes axes takes a box to a slanted one, which is no part of the tiling.
            if np.abs(turn).sum() == axes:
                images = _images(centres, 2 * side, turn, shift)
                if (images[0] % 2 == parity).all():
                    first = np.minimum(first, images // 2 @ side ** np.arange(axes)[::-1])
        return np.bincount(first, minlength=len(first))


def _images(
    twists: np.ndarray, period: int, turn: tuple[int, ...], shift: tuple[int, ...]
) -> np.ndarray:
    turned = twists @ np.reshape(turn, (len(shift), -1)).T
    return np.asarray((turned + period // 2 * np.array(shift)) % period)
