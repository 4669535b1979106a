"""A spectrum in a form that serves any frequency: a sum of continued fractions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

# The numbers in one temporary array.
_CHUNK = 2**20


@dataclass(frozen=True)
class Fractions:
    """G_c(z) = Σ_f weights[f, c] / (z - a_0 - b_0² / (z - a_1 - b_1² / …)), for each channel c.

    A simple pole is a fraction of one step.

    Attributes:
        steps: [step, (a, b)], one fraction after another. Each ends with b = 0.
        weights: [fraction, channel].
    """

    steps: np.ndarray
    weights: np.ndarray

    @classmethod
    def of_poles(cls, positions: np.ndarray, weights: np.ndarray) -> "Fractions":
        return cls(np.column_stack([positions, np.zeros(len(positions))]), weights)

    @classmethod
    def joined(cls, parts: Sequence["Fractions"]) -> "Fractions":
        steps, weights = [part.steps for part in parts], [part.weights for part in parts]
        return cls(np.concatenate(steps), np.concatenate(weights))

    def at(self, z: np.ndarray) -> np.ndarray:
        """G_c(z), as [channel, z]."""
        ends = np.flatnonzero(self.steps[:, 1] == 0)
        lengths = np.diff(ends, prepend=-1)
        is_pole = lengths == 1
        values = pole_sum(self.steps[ends[is_pole], 0], self.weights[is_pole], z)
        long = np.flatnonzero(~is_pole)
        size = max(1, _CHUNK // max(1, len(z)))
        for part in (long[first : first + size] for first in range(0, len(long), size)):
            values += self.weights[part].T @ self._continued(ends[part], lengths[part], z)
        return values

    def _continued(self, ends: np.ndarray, lengths: np.ndarray, z: np.ndarray) -> np.ndarray:
        """The unweighted fractions as [fraction, z], evaluated from the deepest step up."""
        values = np.zeros((len(ends), len(z)), complex)
        # A shorter fraction repeats its last step, which does no harm since its b is 0.
        for depth in range(lengths.max() - 1, -1, -1):
            a, b = self.steps[np.minimum(ends - lengths + 1 + depth, ends)].T[:, :, None]
            values = 1 / (z - a - b * b * values)
        return values


def pole_sum(positions: np.ndarray, weights: np.ndarray, z: np.ndarray) -> np.ndarray:
    """[channel, z]: Σ_p weights[p, channel] / (z - positions[p]), for real weights."""
    values = np.zeros((weights.shape[1], len(z)), complex)
    size = max(1, _CHUNK // max(1, len(z)))
    for first in range(0, len(positions), size):
        distances = z.real - positions[first : first + size, None]
        inverse, chunk = 1 / (distances**2 + z.imag**2), weights[first : first + size].T
        values += chunk @ (distances * inverse) - 1j * z.imag * (chunk @ inverse)
    return values
