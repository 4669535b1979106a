"""Collects the poles of a spectrum, and condenses too many into a few that give the same G(z).

The poles in a bin of width η/2 are replaced by ten at its Chebyshev nodes, with the same first ten
moments. At a distance of η or more from the real axis, G(z) is then off by 1e-9 of a pole's peak.
So a spectrum can be stored before μ, from which ω is measured, is known.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hpcclust.measuring.fractions import Fractions
from hpcclust.solvers.resuming import Arrays

_NEGLIGIBLE = 1e-18
# Up to this many poles are kept as they are.
MOST_EXACT = 20_000


class _Batch(NamedTuple):
    channels: Sequence[int]
    positions: np.ndarray
    weights: dict[int, np.ndarray]  # for each ensemble that has any


class Poles:
    """The poles of several channels, in several *ensembles*.

    An ensemble is one set of weights for the initial states, such as those at one temperature.
    """

    def __init__(self, channels: int, ensembles: int, eta: float, nodes: int = 10) -> None:
        self.eta, self.is_exact = eta, True
        self._exact: list[_Batch] = []
        self._count = 0
        self._bins = np.empty(0, np.int64)
        self._moments = np.zeros((0, ensembles, channels, nodes))

    def add(
        self,
        channels: Sequence[int],
        positions: np.ndarray,
        strengths: np.ndarray,
        weights: np.ndarray,
        kernel: Callable[[np.ndarray, int], np.ndarray] | None = None,
    ) -> None:
        """Add to each of these channels a pole for every pair of a final and an initial state.

        `positions` and `strengths` are [final, initial]; `weights` are [ensemble, initial]. A
        `kernel` gives a further factor, from the positions and the number of an ensemble.
        """
        final, initial = np.nonzero(np.abs(strengths) * weights.max(axis=0) > _NEGLIGIBLE)
        if not len(final):
            return
        kept, places = strengths[final, initial], positions[final, initial]
        by_ensemble = {
            n: kept * row[initial] * (kernel(places, n) if kernel else 1)
            for n, row in enumerate(weights)
            if row.any()
        }
        self._exact.append(_Batch(channels, places, by_ensemble))
        self._count += len(final)
        self.is_exact = self._count <= MOST_EXACT
        while self._exact and not self.is_exact:
            self._condense(*self._exact.pop())

    def as_arrays(self) -> Arrays:
        """All that has been added, for a checkpoint."""
        arrays = {"count": np.array(self._count), "bins": self._bins, "moments": self._moments}
        for number, (channels, positions, weights) in enumerate(self._exact):
            arrays[f"channels {number}"] = np.array(channels)
            arrays[f"ensembles {number}"] = np.array(list(weights), int)
            arrays[f"poles {number}"] = np.array([positions, *weights.values()])
        return arrays

    def restore(self, arrays: Arrays) -> None:
        self._count, self._bins, self._moments = (
            int(arrays["count"]),
            arrays["bins"],
            arrays["moments"],
        )
        self.is_exact, self._exact = self._count <= MOST_EXACT, []
        for number in range(sum(name.startswith("poles") for name in arrays)):
            positions, *weights = arrays[f"poles {number}"]
            by_ensemble = dict(zip(arrays[f"ensembles {number}"].tolist(), weights, strict=True))
            self._exact.append(
                _Batch(arrays[f"channels {number}"].tolist(), positions, by_ensemble)
            )

    def fractions(self, ensemble: int) -> Fractions:
        return self._listed(ensemble) if self.is_exact else self._at_nodes(ensemble)

    def _listed(self, ensemble: int) -> Fractions:
        every = np.concatenate([np.empty(0), *(positions for _, positions, _ in self._exact)])
        table, first = np.zeros((len(every), self._moments.shape[2])), 0
        for channels, positions, weights in self._exact:
            if ensemble in weights:
                table[first : first + len(positions), channels] = weights[ensemble][:, None]
            first += len(positions)
        if not len(every):
            return Fractions.of_poles(every, table)
        # Poles that differ by rounding alone, as those of a degenerate level do, become one.
        order = np.argsort(every, kind="stable")
        starts = np.flatnonzero(np.diff(every[order], prepend=-np.inf) > 1e-14 * abs(every).max())
        return Fractions.of_poles(every[order][starts], np.add.reduceat(table[order], starts))

    def _at_nodes(self, ensemble: int) -> Fractions:
        nodes = self._moments.shape[3]
        angles = np.pi * (np.arange(nodes) + 0.5) / nodes
        from_moments = 2 * np.cos(np.outer(np.arange(nodes), angles)) / nodes
        from_moments[0] /= 2
        positions = (self._bins[:, None] + (np.cos(angles) + 1) / 2) * self.eta / 2
        weights = (self._moments[:, ensemble] @ from_moments).transpose(0, 2, 1)
        return Fractions.of_poles(
            positions.ravel(), weights.reshape(positions.size, weights.shape[2])
        )

    def _condense(
        self, channels: Sequence[int], positions: np.ndarray, weights: dict[int, np.ndarray]
    ) -> None:
        """Add poles to their bins' Chebyshev moments, which are [bin, ensemble, channel, order]."""
        scaled = positions / (self.eta / 2)
        bins = np.floor(scaled).astype(np.int64)
        x = 2 * (scaled - bins) - 1
        occupied, bin_of = _distinct(bins)
        places = self._make_room(occupied)[:, None]
        for ensemble, current in weights.items():
            previous = current * x
            for moment in range(self._moments.shape[3]):
                sums = np.bincount(bin_of, current)[:, None]
                self._moments[places, ensemble, channels, moment] += sums
                previous, current = current, 2 * x * current - previous

    def _make_room(self, bins: np.ndarray) -> np.ndarray:
        new = np.setdiff1d(bins, self._bins, assume_unique=True)
        if len(new):
            places = np.searchsorted(self._bins, new)
            self._bins = np.insert(self._bins, places, new)
            self._moments = np.insert(self._moments, places, 0, axis=0)
        return np.searchsorted(self._bins, bins)


def _distinct(bins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct bins, and each entry's place among them. Dense ones need no sort."""
    first = bins.min()
    if bins.max() - first > len(bins):
        occupied, inverse = np.unique(bins, return_inverse=True)
        return occupied, inverse
    present = np.bincount(bins - first) > 0
    return first + np.flatnonzero(present), (np.cumsum(present) - 1)[bins - first]
