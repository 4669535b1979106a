"""What tasks produce, and what checkpoints and result files keep."""

import hashlib
from collections.abc import Iterator

import numpy as np

WHOLE_SECTOR = -1

# `K` is the supercluster's first momentum, as a flat index. A large sector is solved a block at a
# time; a block that was shown to lie above another has an infinite energy.
SECTOR = np.dtype(
    [
        ("K", "<i8"),
        ("N", "<i4"),
        ("block", "<i4"),
        ("energy", "<f8"),
        ("residual", "<f8"),
        ("solver", "S8"),
    ]
)


def digest(content: str | bytes) -> str:
    """A short name for something long. Saved work is found by these, so they must never change."""
    data = content.encode() if isinstance(content, str) else content
    return hashlib.sha256(data).hexdigest()[:20]


class Records:
    """Solved sectors by model, and named arrays of floats for everything else.

    A model's key is a flat JSON object of its parameters and of the solver settings, so that a
    record never serves a job that asks for other settings. Array names are ASCII.
    """

    def __init__(self, arrays: dict[str, np.ndarray] | None = None) -> None:
        self.arrays = arrays or {}
        self._sectors: dict[str, list[np.ndarray]] = {}

    def models(self) -> Iterator[str]:
        return iter(self._sectors)

    def sectors(self, model: str) -> np.ndarray:
        """The model's rows, sorted by K, N and block, each once."""
        parts = self._sectors.get(model)
        if not parts:
            return np.empty(0, SECTOR)
        if len(parts) > 1:
            parts[:] = [_each_once(np.concatenate(parts))]
        return parts[0]

    def add_sectors(self, model: str, rows: np.ndarray) -> None:
        self._sectors.setdefault(model, []).append(_each_once(rows))

    def update(self, other: "Records") -> None:
        self.arrays.update(other.arrays)
        for model, parts in other._sectors.items():
            self._sectors.setdefault(model, []).extend(parts)


def _each_once(rows: np.ndarray) -> np.ndarray:
    # The lowest copy wins, whatever order the copies arrive in.
    rows = rows[np.lexsort((rows["energy"], rows["block"], rows["N"], rows["K"]))]
    first = np.ones(len(rows), bool)
    first[1:] = np.any([rows[name][1:] != rows[name][:-1] for name in ("K", "N", "block")], axis=0)
    return rows[first]
