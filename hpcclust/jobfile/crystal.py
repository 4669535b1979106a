"""A material's true geometry, and what is left of it on a lattice of fewer than three axes."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcclust.model.torus import Vector

Groups = tuple[tuple[int, ...], ...]

# In Å: an orbital this near an atom is on it, and two orbitals this near each other share a place.
ON_ATOM, SAME_PLACE = 0.5, 0.1
# Neighbours whose distances differ by less than this share are equally near.
_SAME_SHELL = 0.02
# Neighbours are looked for up to this many cells away.
_REACH = 3


class Shell(NamedTuple):
    """The neighbours at one distance, with each pair (R, a, b) once."""

    distance: float
    pairs: list[tuple[Vector, int, int]]


@dataclass(frozen=True, eq=False)
class Crystal:
    """Where a material's orbitals are, in Å.

    The methods take the lattice's number of `axes`. Along a further axis that a hopping crosses,
    k = 0, so all its cells count as one.

    Attributes:
        vectors: The cell's three vectors, as Cartesian rows.
        centres: [site, xyz], or None if they are unknown.
        crosses: The axes along which some hopping leaves its cell.
        places: The sites that share an atom or a centre.
    """

    vectors: np.ndarray
    centres: np.ndarray | None
    crosses: tuple[int, ...] = ()
    places: Groups = ()

    def width(self, sites: Sequence[int]) -> float:
        """The largest distance between two of these sites."""
        assert self.centres is not None
        centres = self.centres[list(sites)]
        return float(np.linalg.norm(centres[:, None] - centres, axis=2).max())

    def cell_vectors(self, axes: int) -> np.ndarray:
        """The lattice's vectors, as Cartesian rows of `axes` components."""
        return np.asarray(self.vectors[:axes] @ self._frame(axes).T)

    def positions(self, axes: int) -> np.ndarray:
        """[site, axis]: the centres in units of `cell_vectors`, measured from the first."""
        assert self.centres is not None
        places = (self.centres - self.centres[0]) @ self._frame(axes).T
        positions = places @ np.linalg.inv(self.cell_vectors(axes))
        # A rounded 1/3 would break the symmetry of a potential.
        simple = np.rint(24 * positions) / 24
        return np.where(np.abs(positions - simple) < 2e-6, simple, positions) + 0.0

    def shells(self, axes: int, job_atoms: Sequence[Sequence[int]]) -> list[Shell]:
        """The first and the second neighbours.

        Sites that share one of `places` or of `job_atoms` have the same neighbours. Where several
        cells count as one, the nearest of them gives the distance.
        """
        assert self.centres is not None
        atoms = [list(place) for place in self.places]
        for sites in map(set, job_atoms):
            joined = sorted(site for atom in atoms if sites & set(atom) for site in atom)
            atoms = sorted([joined, *(atom for atom in atoms if not sites & set(atom))])
        places = np.array([self.centres[list(atom)].mean(axis=0) for atom in atoms])
        steps = range(-_REACH, _REACH + 1)
        further = [steps if axis >= axes and axis in self.crosses else [0] for axis in range(3)]
        images = np.array(list(itertools.product(*further))) @ self.vectors
        offsets = np.array(list(itertools.product(steps, repeat=axes)))
        pairs = []
        for first, second in itertools.combinations_with_replacement(range(len(atoms)), 2):
            span = places[second] - places[first]
            cells = offsets - np.rint(span @ np.linalg.inv(self.vectors))[:axes].astype(int)
            spans = span + (cells @ self.vectors[:axes])[:, None] + images
            lengths = np.linalg.norm(spans, axis=2).min(axis=1).tolist()
            pairs += [
                (length, R, first, second)
                for length, R in zip(lengths, map(tuple, cells.tolist()), strict=True)
                if first != second or (0,) * axes < R
            ]
        shells = []
        for _ in range(2):
            nearest = min(pairs)[0]
            limit = nearest * (1 + _SAME_SHELL)
            bonds = [
                (R, a, b)
                for length, R, first, second in pairs
                if length <= limit
                for a, b in itertools.product(atoms[first], atoms[second])
            ]
            shells.append(Shell(nearest, bonds))
            pairs = [pair for pair in pairs if pair[0] > limit]
        return shells

    def _frame(self, axes: int) -> np.ndarray:
        """Orthonormal rows that span the lattice's momenta: x and y, if those lie in that plane.

        A momentum with k = 0 along a cell vector is perpendicular to it.
        """
        folded = [axis for axis in self.crosses if axis >= axes]
        basis = np.linalg.qr(self.vectors[[*folded, *range(axes)]].T)[0][:, len(folded) :]
        shadows = basis @ basis.T  # of x, y and z
        choices = map(list, itertools.combinations(range(3), axes))
        best = max(choices, key=lambda some: round(np.linalg.det(shadows[some][:, some]), 6))
        frame, triangle = np.linalg.qr(shadows[best].T)
        return np.asarray((frame * np.sign(triangle.diagonal())).T.round(15))


def cells_apart(
    vectors: np.ndarray, points: np.ndarray, others: np.ndarray, radius: float
) -> tuple[np.ndarray, np.ndarray]:
    """Whether each point is within `radius` of an image of the other, and that image's cell."""
    cells = np.rint((points - others) @ np.linalg.inv(vectors)).astype(int)
    # A toy model's cell may be no larger than an atom.
    radius *= min(1.0, float(np.linalg.norm(vectors, axis=1).min()) / 2.5)
    return np.linalg.norm(points - others - cells @ vectors, axis=-1) <= radius, cells


def groups_at(
    vectors: np.ndarray, centres: np.ndarray, atoms: Sequence[np.ndarray] | None = None
) -> Groups:
    """The sites, grouped by the atom that they are on, or without `atoms` by their place.

    A site that is on no atom, as in the middle of a bond, is a group of its own.
    """
    places, radius = (centres, SAME_PLACE) if atoms is None else (np.array(atoms), ON_ATOM)
    is_near = cells_apart(vectors, centres[:, None], places, radius)[0]
    groups: dict[int, list[int]] = {}
    for site, row in enumerate(is_near):
        groups.setdefault(int(row.argmax()) if row.any() else -1 - site, []).append(site)
    return tuple(map(tuple, groups.values()))
