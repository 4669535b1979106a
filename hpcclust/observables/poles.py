"""Many poles, condensed into few that give the same spectrum at one broadening.

The poles in a bin of width η/2 are replaced by ten at its Chebyshev nodes, with the same first ten
moments. A Lorentzian is then off by 1e-9 of its height. So a spectrum can be stored before μ, from
which ω is measured, is known.
"""

import numpy as np

_NODES = 10
_ANGLES = np.pi * (np.arange(_NODES) + 0.5) / _NODES
# [moment, node]: from Chebyshev moments to weights.
_TO_WEIGHTS = (
    np.cos(np.outer(np.arange(_NODES), _ANGLES)) * np.array([[1]] + [[2]] * (_NODES - 1)) / _NODES
)
_NEGLIGIBLE = 1e-18


class Poles:
    def __init__(self, orbitals: int, temperatures: int, eta: float) -> None:
        self.eta = eta
        self._bins = np.empty(0, np.int64)
        self._moments = np.zeros((0, temperatures, orbitals, _NODES))

    def add(
        self, orbital: int, positions: np.ndarray, strengths: np.ndarray, weights: np.ndarray
    ) -> None:
        """`positions` and `strengths` are [final, initial]; `weights` are [T, initial]."""
        final, initial = np.nonzero(strengths * weights.max(axis=0) > _NEGLIGIBLE)
        if not len(final):
            return
        scaled = positions[final, initial] / (self.eta / 2)
        bins = np.floor(scaled).astype(np.int64)
        x = 2 * (scaled - bins) - 1
        occupied, bin_of = _distinct(bins)
        places = self._make_room(occupied)
        for temperature, own in enumerate(weights):
            current = strengths[final, initial] * own[initial]
            previous = current * x
            for moment in range(_NODES):
                self._moments[places, temperature, orbital, moment] += np.bincount(bin_of, current)
                previous, current = current, 2 * x * current - previous

    def table(self, temperature: int, total_weight: float) -> np.ndarray:
        """[pole, (position, each orbital's weight)]."""
        positions = (self._bins[:, None] + (np.cos(_ANGLES) + 1) / 2) * self.eta / 2
        weights = (self._moments[:, temperature] @ _TO_WEIGHTS).transpose(0, 2, 1) / total_weight
        return np.column_stack([positions.ravel(), weights.reshape(positions.size, -1)])

    def _make_room(self, bins: np.ndarray) -> np.ndarray:
        new = np.setdiff1d(bins, self._bins, assume_unique=True)
        if len(new):
            places = np.searchsorted(self._bins, new)
            self._bins = np.insert(self._bins, places, new)
            self._moments = np.insert(self._moments, places, 0, axis=0)
        return np.searchsorted(self._bins, bins)


def broadened(table: np.ndarray, energies: np.ndarray, eta: float) -> np.ndarray:
    """[orbital, energy]: a Lorentzian of half-width η on each pole."""
    spectrum = np.zeros((table.shape[1] - 1, len(energies)))
    for part in np.array_split(table, 1 + len(table) * len(energies) // 2**22):
        spectrum += part[:, 1:].T @ (eta / np.pi / ((energies - part[:, :1]) ** 2 + eta**2))
    return spectrum


def _distinct(bins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As np.unique with its inverse, without the sort where counting will do."""
    first = bins.min()
    if bins.max() - first > len(bins):
        occupied, inverse = np.unique(bins, return_inverse=True)
        return occupied, inverse
    present = np.bincount(bins - first) > 0
    return first + np.flatnonzero(present), (np.cumsum(present) - 1)[bins - first]
