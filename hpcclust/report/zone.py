"""The Brillouin zone of any lattice, and where a field's entries lie in it.

Wave vectors are Cartesian, as [point, axis], unless they are called phases: those are the radians
of a step along each of the cell's vectors.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcclust.model.shapes import Bravais
from hpcclust.model.torus import Torus
from hpcclust.rows.arrays import Grid, row_lattice
from hpcclust.table import Row

# Corners, as fractions of the reciprocal vectors. The hexagon's are those for vectors at 60°.
_CHAIN = [("−π", (-1 / 2,)), ("0", (0,)), ("π", (1 / 2,))]
_SQUARE = [("Γ", (0, 0)), ("X", (1 / 2, 0)), ("M", (1 / 2, 1 / 2)), ("Γ", (0, 0))]
_HEXAGON = [("Γ", (0, 0)), ("K", (2 / 3, 1 / 3)), ("M", (1 / 2, 1 / 2)), ("Γ", (0, 0))]
_OBLONG = [*_SQUARE[:2], ("S", (1 / 2, 1 / 2)), ("Y", (0, 1 / 2)), ("Γ", (0, 0))]
_CUBE = [*((name, (*corner, 0)) for name, corner in _SQUARE), ("R", (1 / 2, 1 / 2, 1 / 2))]


@dataclass(frozen=True, slots=True)
class Path:
    """Wave vectors `k` at `distances` along a path, and its corners' names by distance."""

    distances: np.ndarray
    k: np.ndarray
    corners: dict[float, str]


@dataclass(frozen=True)
class Zone:
    """The first Brillouin zone of a cell whose `vectors` are given as Cartesian rows."""

    vectors: tuple[tuple[float, ...], ...]

    @property
    def axes(self) -> int:
        return len(self.vectors)

    @property
    def is_cubic(self) -> bool:
        """Whether phases are Cartesian already, as on the chain and the square lattice."""
        return self.axes == 1 or np.array_equal(self.vectors, np.eye(self.axes))

    def cartesian(self, phases: np.ndarray) -> np.ndarray:
        """The wave vectors [point, axis] that have these phases, which are [axis, point]."""
        return np.asarray(np.linalg.solve(self.vectors, phases).T)

    def phases(self, k: np.ndarray) -> np.ndarray:
        return np.asarray(np.array(self.vectors) @ k.T)

    def folded(self, k: np.ndarray) -> np.ndarray:
        """Each wave vector's copy in the first zone. On its edge, the larger one."""
        k = k - np.round(k @ np.linalg.inv(self._reciprocal)) @ self._reciprocal
        lengths = np.linalg.norm((k - self._nudge)[:, None] + self._neighbours, axis=2)
        return np.asarray(k + self._neighbours[lengths.argmin(axis=1)])

    def nearest(self, L: Torus, twist: tuple[float, ...], k: np.ndarray) -> np.ndarray:
        """The index of the lattice's momentum that is nearest to each wave vector."""
        # The momenta are the reciprocal lattice of the supercell, shifted by the twist.
        supercell = Zone(tuple(map(tuple, (L.matrix @ np.array(self.vectors)).tolist())))
        k = k - supercell.cartesian(np.array(twist))
        return L.index(np.rint(supercell.phases(k - supercell.folded(k)) / (2 * np.pi)))

    @cached_property
    def faces(self) -> list[np.ndarray]:
        """The corners of each of the zone's edges in a plane, or of its faces in space."""
        from scipy.spatial import Voronoi

        diagram, centre = Voronoi(self._neighbours), len(self._neighbours) // 2
        ridges = zip(diagram.ridge_points, diagram.ridge_vertices, strict=True)
        return [diagram.vertices[corners] for between, corners in ridges if centre in between]

    @property
    def outline(self) -> np.ndarray:
        """The corners of a two-dimensional zone, in order."""
        corners = np.unique(np.vstack(self.faces), axis=0)
        return np.asarray(corners[np.arctan2(corners[:, 1], corners[:, 0]).argsort()])

    def path(self, points: int) -> Path:
        """The usual path between points of high symmetry, sampled evenly and at its corners."""
        names, corners = self._corners()
        reached = np.append(0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1)))
        distances = np.union1d(np.linspace(0, reached[-1], points), reached)
        k = np.transpose([np.interp(distances, reached, part) for part in corners.T])
        return Path(distances, k, dict(zip(reached.tolist(), names, strict=True)))

    def _corners(self) -> tuple[list[str], np.ndarray]:
        vectors = np.array(self.vectors)
        corners: list[tuple[str, tuple[float, ...]]] = [*_CHAIN]
        if self.axes == 2:
            vectors = self._short_vectors.copy()
            vectors[1] *= -1 if vectors[0] @ vectors[1] < 0 else 1
            operations = len(Bravais(self.vectors, None).point_group)
            corners = [*{8: _SQUARE, 12: _HEXAGON}.get(operations, _OBLONG)]
        elif self.axes == 3:
            corners = [(name if self.is_cubic else _spelled(at), at) for name, at in _CUBE]
        phases = 2 * np.pi * np.transpose([corner for _, corner in corners])
        return [name for name, _ in corners], np.linalg.solve(vectors, phases).T

    @cached_property
    def _short_vectors(self) -> np.ndarray:
        """The cell's own vectors, unless shorter ones span the same lattice."""
        own = tuple(map(tuple, np.eye(self.axes, dtype=int).tolist()))
        rows = Bravais(self.vectors, None).reduced(own)
        return np.asarray(np.array(own if set(rows) == set(own) else rows) @ np.array(self.vectors))

    @cached_property
    def _reciprocal(self) -> np.ndarray:
        return np.asarray(2 * np.pi * np.linalg.inv(self._short_vectors).T)

    @cached_property
    def _neighbours(self) -> np.ndarray:
        steps = itertools.product((-1, 0, 1), repeat=self.axes)
        return np.asarray(np.array(list(steps)) @ self._reciprocal)

    @property
    def _nudge(self) -> np.ndarray:
        """A tiny shift that settles ties on the zone's edge the same way at every point."""
        return np.array([1e-7, 1.7e-7, 3.1e-7][: self.axes]) * np.abs(self._reciprocal).max()


def along_line(grid: Grid, row: Row, job: str) -> tuple[np.ndarray, np.ndarray]:
    """The momenta of a ring's array over π in ascending order, and the index of each."""
    if grid.letter != "Q":
        return across_zone(grid.torus.cells, grid.twist[0])
    Q = Zone(row_lattice(row, job).vectors).cartesian(grid.points())[:, 0]
    return np.sort(Q) / np.pi, np.argsort(Q)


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


def _spelled(corner: tuple[float, ...]) -> str:
    return "".join("½" if part else "0" for part in corner) if any(corner) else "Γ"
