"""Where a field's entries lie in the Brillouin zone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

# The corners of the usual paths, in units of π.
_PATHS: dict[int, list[tuple[str, tuple[int, ...]]]] = {
    1: [("−π", (-1,)), ("0", (0,)), ("π", (1,))],
    2: [("Γ", (0, 0)), ("X", (1, 0)), ("M", (1, 1)), ("Γ", (0, 0))],
    3: [("Γ", (0, 0, 0)), ("X", (1, 0, 0)), ("M", (1, 1, 0)), ("Γ", (0, 0, 0)), ("R", (1, 1, 1))],
}


@dataclass(frozen=True, slots=True)
class Path:
    """A path cut into stretches, each of which is nearest to one momentum of the lattice."""

    edges: np.ndarray  # distances along the path
    indices: np.ndarray  # [axis, stretch]
    corners: dict[float, str]


def across_zone(side: int, twist: float) -> tuple[np.ndarray, np.ndarray]:
    """k_j / π in ascending order from -1 to 1, and each one's j, where k_j = (2π j + twist) / L.

    A momentum on the zone's edge stands at both ends, or an even function would look lopsided.
    """
    turns = (np.arange(side) + twist / (2 * np.pi)) / side
    k = 2 * (turns - np.ceil(turns - 0.5))
    indices = np.argsort(k)
    if np.isclose(k.max(), 1, rtol=0, atol=1e-12):
        return np.append(-1.0, k[indices]), np.append(indices[-1], indices)
    return k[indices], indices


def path_through_zone(shape: Sequence[int], twist: Sequence[float]) -> Path:
    names = [name for name, _ in _PATHS[len(shape)]]
    corners = np.pi * np.array([point for _, point in _PATHS[len(shape)]])
    reached = np.append(0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1)))
    edges = np.linspace(0, reached[-1], 2000 + 8 * max(shape))
    middles = (edges[1:] + edges[:-1]) / 2
    nearest = [
        np.rint((np.interp(middles, reached, k) * side - angle) / (2 * np.pi)).astype(int) % side
        for k, side, angle in zip(corners.T, shape, twist, strict=True)
    ]
    starts = np.flatnonzero(np.diff(nearest, prepend=-1).any(axis=0))
    return Path(
        np.append(edges[starts], edges[-1]),
        np.array(nearest)[:, starts],
        dict(zip(reached, names, strict=True)),
    )
