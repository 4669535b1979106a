"""H's diagonal as a preconditioner. In the momentum basis that is the kinetic energy."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

_LEAST_WEIGHT = 1e-3
_CHUNK = 2**15


@dataclass(frozen=True)
class Preconditioner:
    """Divides by `diagonal - shift`. `diagonal` is this rank's share, and `scale` the hopping."""

    diagonal: np.ndarray
    scale: float
    comm: Any

    @cached_property
    def lowest(self) -> float:
        return float(min(self.comm.allgather(self.diagonal.min(initial=math.inf))))

    def shift(self, energy: float) -> float:
        """The shift to use for states near this energy. It lies below the whole diagonal."""
        return min(energy, self.lowest) - self.scale

    def favour_low_states(self, start: np.ndarray) -> None:
        """Damps a random vector where the diagonal is high. Every state can still be found."""
        lowest = self.lowest  # also on a rank without rows, since it is collective
        for first in range(0, len(self.diagonal), _CHUNK):
            chunk = slice(first, first + _CHUNK)
            above = ((self.diagonal[chunk] - lowest) / self.scale).astype(np.float32)
            weights = np.exp(-above.clip(max=-math.log(_LEAST_WEIGHT)))
            start.reshape(-1, len(self.diagonal))[:, chunk] *= weights
