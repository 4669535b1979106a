"""A material's hoppings and geometry. A job keeps a full copy, so that it needs no other file."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from hpcclust.jobfile.crystal import Crystal, Groups, groups_at
from hpcclust.jobfile.lattice import MOST_CELL_SITES, Atom, Lattice, Site, checksum
from hpcclust.jobfile.values import LARGEST_REAL, BadValue, boolean, quoted, real, whole
from hpcclust.model.cell import Bond, summed
from hpcclust.model.embedding import isotropic_vectors
from hpcclust.model.torus import Vector

# The (R, a, b) of an element h_ab(R), with a and b from 0.
Place = tuple[Vector, int, int]
Elements = dict[Place, complex]


@dataclass(frozen=True, eq=False)
class Hoppings:
    """A material's h_ab(R), on three axes.

    Attributes:
        sites: The number of orbitals.
        half: One of each pair h_ab(R) and h_ba(-R) = h_ab(R)*.
        has_spin: Then a and b count 1↑ 1↓ 2↑ 2↓ …, and not sites.
        atoms: The sites of each atom, if the files tell.
        original: The checksum of the file's own hoppings, if a symmetry has been restored.
        notes: What the user should know about how the files were read.
    """

    name: str
    sites: int
    half: tuple[Bond, ...]
    has_spin: bool = False
    crystal: Crystal | None = None
    atoms: Groups = ()
    original: str = ""
    notes: tuple[str, ...] = ()
    _lattices: dict[int, Lattice] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def checksum(self) -> str:
        half = self.half
        if self.original:  # the last bits of an average differ between machines
            step = 2.0 ** (math.frexp(max((abs(b.value) for b in half), default=1))[1] - 24)
            steps = np.rint(np.array([bond.value for bond in half]) / step).tolist()
            half = summed(bond._replace(value=n) for bond, n in zip(half, steps, strict=True))
        return checksum("\n".join(self._content(half)))

    @cached_property
    def crosses(self) -> tuple[int, ...]:
        """The axes along which some hopping leaves its cell."""
        return tuple(axis for axis in range(3) if any(bond.R[axis] for bond in self.half))

    @cached_property
    def places(self) -> Groups:
        """The sites of each atom, or failing that those that share a centre, if that is known."""
        if self.atoms or not self.crystal or self.crystal.centres is None:
            return self.atoms
        return groups_at(self.crystal.vectors, self.crystal.centres)

    def lines(self) -> list[str]:
        """The lines of the TOML table that stores these hoppings in a job's text."""
        notes = [f"notes = [{', '.join(map(quoted, self.notes))}]"] if self.notes else []
        return [f"name = {quoted(self.name)}", *notes, *self._content(self.half)]

    def on_axes(self, axes: int) -> Lattice:
        """The lattice on the first `axes` axes. Along the others k = 0, so R is summed over."""
        if axes not in self._lattices:
            self._lattices[axes] = self._lattice(axes)
        return self._lattices[axes]

    def _lattice(self, axes: int) -> Lattice:
        folded = added_up(((R[:axes], a, b), h) for R, a, b, h in whole_matrix(self.half))
        up = down = summed(Bond(*place, value) for place, value in folded.items())
        flips: tuple[Bond, ...] = ()
        if self.has_spin:
            up, down, flips = (_of_spins(up, *spins) for spins in ((0, 0), (1, 1), (0, 1)))
        crystal = self.crystal and replace(self.crystal, crosses=self.crosses, places=self.places)
        if crystal:
            vectors = crystal.cell_vectors(axes)
        else:
            every = (*up, *down, *flips) if self.has_spin else up
            vectors = isotropic_vectors(tuple(b for b in every if b.is_hop), self.sites, axes)
        crystal = crystal if crystal and crystal.centres is not None else None
        positions = crystal.positions(axes) if crystal else np.zeros((self.sites, axes))
        sites = tuple(Site(str(a), tuple(place)) for a, place in enumerate(positions.tolist()))
        atoms = tuple(Atom(tuple(map(str, atom)), sites[0].U) for atom in self.atoms)
        return Lattice(
            self.name,
            tuple(map(tuple, vectors.tolist())),
            sites,
            elements=(up, down, flips),
            atoms=atoms if len(atoms) < self.sites else (),
            has_geometry=bool(crystal),
            crystal=crystal,
        )

    def _content(self, half: tuple[Bond, ...]) -> list[str]:
        lines = [f"sites = {self.sites}", *(["has_spin = true"] if self.has_spin else [])]
        if self.crystal:
            lines.append(f"vectors = {self.crystal.vectors.tolist()}")
            if self.crystal.centres is not None:
                lines.append(f"centres = {self.crystal.centres.tolist()}")
        if self.atoms:
            lines.append(f"atoms = {list(map(list, self.atoms))}")
        if self.original:
            lines.append(f"original = {quoted(self.original)}")
        elements = (
            f"{R[0]} {R[1]} {R[2]} {a + 1} {b + 1} {value.real!r} {value.imag!r}"
            for R, a, b, value in half
        )
        return [*lines, 'elements = """', *elements, '"""']


def stored_hoppings(table: Mapping[str, Any]) -> Hoppings:
    """The hoppings whose `lines` gave this table."""
    try:
        sites = whole(1, MOST_CELL_SITES)(table["sites"])
        has_spin = boolean(table.get("has_spin", False))
        half = _stored_half(table["elements"], sites * (1 + has_spin))
        crystal = None
        if "vectors" in table:
            centres = _points(table["centres"], sites) if "centres" in table else None
            crystal = Crystal(_points(table["vectors"], 3), centres)
            np.linalg.inv(crystal.vectors)
        atoms = tuple(tuple(map(whole(0), atom)) for atom in table.get("atoms", ()))
        if atoms and (sorted(sum(atoms, ())) != list(range(sites)) or not all(atoms)):
            raise ValueError(atoms)
        notes = tuple(map(str, table.get("notes", ())))
        name, original = str(table["name"]), str(table.get("original", ""))
        return Hoppings(name, sites, half, has_spin, crystal, atoms, original, notes)
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError, BadValue):
        raise BadValue(
            'must name a Wannier90 file, as in hoppings = "lco_hr.dat", or be the unchanged table '
            "that a result file keeps of one"
        ) from None


def reverse(place: Place) -> Place:
    """The place of the Hermitian conjugate element."""
    R, a, b = place
    return tuple(-n for n in R), b, a


def added_up(terms: Iterable[tuple[Place, complex]]) -> Elements:
    """The sum of the terms at each place. It is rounded once, so their order doesn't matter."""
    parts = defaultdict(list)
    for place, value in terms:
        parts[place].append(value)
    return {
        place: complex(math.fsum(v.real for v in values), math.fsum(v.imag for v in values))
        for place, values in parts.items()
    }


def hermitian_half(elements: Elements) -> tuple[Bond, ...]:
    """One of each pair of conjugate elements, averaged with the other."""
    return summed(
        Bond(*place, (elements.get(place, 0j) + elements.get(reverse(place), 0j).conjugate()) / 2)
        for place in {max(place, reverse(place)) for place in elements}
    )


def whole_matrix(half: tuple[Bond, ...]) -> tuple[Bond, ...]:
    others = (Bond(*reverse(bond[:3]), bond.value.conjugate()) for bond in half if bond.is_hop)
    return summed((*half, *others))


def _of_spins(bonds: tuple[Bond, ...], *spins: int) -> tuple[Bond, ...]:
    """Those bonds between spinors that join these two spins, as bonds between sites."""
    return tuple(Bond(R, a // 2, b // 2, h) for R, a, b, h in bonds if (a % 2, b % 2) == spins)


def _stored_half(text: str, size: int) -> tuple[Bond, ...]:
    elements = Elements()
    for line in text.splitlines():
        *indices, real_part, imaginary_part = line.split()
        x, y, z, a, b = map(int, indices)
        place, value = ((x, y, z), a - 1, b - 1), complex(float(real_part), float(imaginary_part))
        in_range = 0 < min(a, b) <= max(a, b) <= size and max(map(abs, place[0])) < 10**7
        if not (in_range and abs(value) <= 2 * LARGEST_REAL) or place in elements:
            raise ValueError(line)
        elements[place], elements[reverse(place)] = value, value.conjugate()
    return hermitian_half(elements)


def _points(rows: Any, count: int) -> np.ndarray:
    return np.array([list(map(real, row)) for row in rows]).reshape(count, 3)
