"""The hoppings of a Wannier90 file. A job keeps a full copy, so that it needs no other file."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from hpcclust.jobfile.lattice import MOST_CELL_SITES, Lattice, Site, checksum
from hpcclust.jobfile.values import LARGEST_REAL, BadValue, boolean, quoted, real, shown, whole
from hpcclust.jobfile.wannier import read_material
from hpcclust.jobfile.wannier.matrices import Elements, added_up, reverse
from hpcclust.model.cell import Bond, summed
from hpcclust.model.embedding import isotropic_vectors
from hpcclust.model.near_symmetry import symmetrized

# A symmetry that holds to this share of the largest hopping was probably meant to be exact.
_NEARLY = 1e-3


@dataclass(frozen=True, eq=False)
class Hoppings:
    """One file's h_ab(R). Of each pair h_ab(R) and h_ba(-R) = h_ab(R)*, `half` holds one."""

    name: str
    sites: int
    half: tuple[Bond, ...]
    notes: tuple[str, ...] = ()
    _lattices: dict[int, Lattice] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def checksum(self) -> str:
        return checksum("\n".join(self._content()))

    def lines(self) -> list[str]:
        """The lines of the TOML table that stores these hoppings in a job's text."""
        notes = [f"notes = [{', '.join(map(quoted, self.notes))}]"] if self.notes else []
        return [f"name = {quoted(self.name)}", *notes, *self._content()]

    def _content(self) -> list[str]:
        elements = (
            f"{R[0]} {R[1]} {R[2]} {a + 1} {b + 1} {value.real!r} {value.imag!r}"
            for R, a, b, value in self.half
        )
        return [f"sites = {self.sites}", 'elements = """', *elements, '"""']

    def on_axes(self, axes: int) -> Lattice:
        """The lattice on the first `axes` axes. Along the others k = 0, so R is summed over."""
        if axes not in self._lattices:
            folded = added_up(((R[:axes], a, b), h) for R, a, b, h in _whole(self.half))
            elements = summed(Bond(*place, value) for place, value in folded.items())
            hops = tuple(bond for bond in elements if bond.is_hop)
            vectors = tuple(map(tuple, isotropic_vectors(hops, self.sites, axes).tolist()))
            sites = tuple(Site(str(a + 1), (0.0,) * axes) for a in range(self.sites))
            self._lattices[axes] = Lattice(self.name, vectors, sites, elements=elements)
        return self._lattices[axes]


def read_symmetrize(value: Any) -> bool | float:
    """True, false, or how far apart two hoppings may be that a symmetry should make equal."""
    with suppress(BadValue):
        return boolean(value)
    with suppress(BadValue):
        if (slack := real(value)) >= 0:
            return slack
    raise BadValue(f"must be true, false or an energy such as 1e-4, not {shown(value)}")


def read_hoppings(raw: Any, symmetrize: bool | float | None = None) -> tuple[Hoppings, ...]:
    """Read one item or a list. An item is a file's path, or a table from `Hoppings.lines`."""
    listed = raw if isinstance(raw, list | tuple) and raw else [raw]
    if symmetrize is not None and any(isinstance(one, Mapping) for one in listed):
        raise BadValue("is a result's copy, which symmetrize can't change. Name the file itself")
    return tuple(
        _stored(one) if isinstance(one, Mapping) else _from_file(one, symmetrize) for one in listed
    )


def beside_job(raw: Any, folder: Path) -> Any:
    """The value of `hoppings`, with relative paths starting from the job file's `folder`."""
    if isinstance(raw, list):
        return [beside_job(one, folder) for one in raw]
    return folder / os.path.expanduser(raw) if isinstance(raw, str) else raw


def _from_file(raw: Any, symmetrize: bool | float | None) -> Hoppings:
    if not isinstance(raw, str | os.PathLike):
        raise BadValue(f'must name a Wannier90 file, such as "lco_hr.dat", not {shown(raw)}')
    path = Path(os.path.expanduser(raw))
    material = read_material(path)
    if material.size > MOST_CELL_SITES:
        raise BadValue(f"has {material.size} orbitals, and the limit is {MOST_CELL_SITES}")
    half, notes = _hermitian_half(material.elements), material.notes
    if symmetrize is not False:
        slack = None if symmetrize is True else symmetrize
        half, said = _restored(half, material.size, material.last_digit, slack)
        notes += tuple(f"{path.name} {note}" for note in said)
    return Hoppings(_printable(path.name), material.size, half, tuple(map(_printable, notes)))


def _restored(
    half: tuple[Bond, ...], size: int, last_digit: float, slack: float | None
) -> tuple[tuple[Bond, ...], list[str]]:
    """The hoppings with the symmetries that hold within `slack`, or their rounding, and notes."""
    bonds, notes = _whole(half), []
    largest = max((abs(bond.value) for bond in half if bond.is_hop), default=0.0)
    near = float(f"{_NEARLY * largest:.0e}")
    within = "its rounding" if slack is None else f"{slack:g}"
    # Two equal numbers can be rounded one digit apart, in both the real and the imaginary part.
    slack = min(1.5 * last_digit, near) if slack is None else slack
    bonds, change = symmetrized(bonds, size, slack)
    if change:
        notes.append(
            f"has a symmetry within {within}, which is restored by changing hoppings by up to "
            f"{change:.1e}. symmetrize = false keeps them as they are"
        )
    if slack < near and (further := symmetrized(bonds, size, near)[1]):
        notes.append(
            f"misses a symmetry by {further:.1e}, more than {within}. That can split a "
            f"degenerate ground state and change its observables. symmetrize = {near:g} restores it"
        )
    return _hermitian_half({bond[:3]: bond.value for bond in bonds}) if change else half, notes


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def _whole(half: tuple[Bond, ...]) -> tuple[Bond, ...]:
    others = (Bond(*reverse(bond[:3]), bond.value.conjugate()) for bond in half if bond.is_hop)
    return summed((*half, *others))


def _hermitian_half(elements: Elements) -> tuple[Bond, ...]:
    return summed(
        Bond(*place, (elements.get(place, 0j) + elements.get(reverse(place), 0j).conjugate()) / 2)
        for place in {max(place, reverse(place)) for place in elements}
    )


def _stored(table: Mapping[str, Any]) -> Hoppings:
    try:
        sites, elements = whole(1, MOST_CELL_SITES)(table["sites"]), Elements()
        for line in table["elements"].splitlines():
            *indices, re, im = line.split()
            x, y, z, a, b = map(int, indices)
            place, value = ((x, y, z), a - 1, b - 1), complex(float(re), float(im))
            in_range = 0 < min(a, b) <= max(a, b) <= sites and max(map(abs, place[0])) < 10**7
            if not (in_range and abs(value) <= 2 * LARGEST_REAL) or place in elements:
                raise ValueError(line)
            elements[place], elements[reverse(place)] = value, value.conjugate()
        notes = tuple(map(_printable, table.get("notes", ())))
        return Hoppings(str(table["name"]), sites, _hermitian_half(elements), notes)
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError, BadValue):
        raise BadValue(
            'must name a Wannier90 file, as in hoppings = "lco_hr.dat", or be the unchanged table '
            "that a result file keeps of one"
        ) from None
