"""H's diagonal as a *preconditioner*: a cheap stand-in for H, which is easy to invert.

First-order perturbation theory corrects a state by (H₀ - E)⁻¹ times its residual. The solvers do
the same with the diagonal for H₀, and so need fewer steps the more the diagonal dominates. It is
the kinetic energy in the momentum basis, and the interaction in the site basis.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

_LEAST_WEIGHT = 1e-3
_CHUNK = 2**15


@dataclass(frozen=True)
class Preconditioner:
    """The numbers for dividing by `diagonal - shift(E)`, which `passes` does.

    Attributes:
        diagonal: H's diagonal, by [state of this rank].
        scale: A typical energy, normally the hopping. No divisor is smaller.
        comm: The ranks that share the block.
    """

    diagonal: np.ndarray
    scale: float
    comm: Any

    @cached_property
    def lowest(self) -> float:
        """The lowest entry of the diagonal on any rank. All ranks must first ask together."""
        return float(min(self.comm.allgather(self.diagonal.min(initial=math.inf))))

    def shift(self, energy: float) -> float:
        """The shift to use for states near this energy. It lies below the whole diagonal."""
        return min(energy, self.lowest) - self.scale

    def favour_low_states(self, start: np.ndarray) -> None:
        """Multiply a random vector by exp(-(diagonal - lowest) / scale), in place.

        No factor is below `_LEAST_WEIGHT`, so that every state can still be found.
        """
        lowest = self.lowest  # also on a rank without rows, since it is collective
        for first in range(0, len(self.diagonal), _CHUNK):
            chunk = slice(first, first + _CHUNK)
            above = ((self.diagonal[chunk] - lowest) / self.scale).astype(np.float32)
            weights = np.exp(-above.clip(max=-math.log(_LEAST_WEIGHT)))
            start.reshape(-1, len(self.diagonal))[:, chunk] *= weights
