"""The hoppings of a Wannier90 file. A job keeps a full copy, so that it needs no other file."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from hpcclust.jobfile.lattice import MOST_CELL_SITES, Lattice, Site, checksum
from hpcclust.jobfile.values import LARGEST_REAL, BadValue, quoted, shown, whole
from hpcclust.jobfile.wannier import Elements, added_up, read_wannier, reverse
from hpcclust.model.cell import Bond, summed
from hpcclust.model.embedding import isotropic_vectors


@dataclass(frozen=True, eq=False)
class Hoppings:
    """One file's h_ab(R). Of each pair h_ab(R) and h_ba(-R) = h_ab(R)*, `half` holds one."""

    name: str
    sites: int
    half: tuple[Bond, ...]
    _lattices: dict[int, Lattice] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def checksum(self) -> str:
        return checksum("\n".join(self.lines()[1:]))

    def lines(self) -> list[str]:
        """The lines of the TOML table that stores these hoppings in a job's text."""
        elements = (
            f"{R[0]} {R[1]} {R[2]} {a + 1} {b + 1} {value.real!r} {value.imag!r}"
            for R, a, b, value in self.half
        )
        heading = [f"name = {quoted(self.name)}", f"sites = {self.sites}"]
        return [*heading, 'elements = """', *elements, '"""']

    def on_axes(self, axes: int) -> Lattice:
        """The lattice on the first `axes` axes. Along the others k = 0, so R is summed over."""
        if axes not in self._lattices:
            whole_matrix = {bond[:3]: bond.value for bond in self.half}
            whole_matrix |= {reverse(bond[:3]): bond.value.conjugate() for bond in self.half}
            folded = added_up(((R[:axes], a, b), h) for (R, a, b), h in whole_matrix.items())
            elements = summed(Bond(*place, value) for place, value in folded.items())
            hops = tuple(bond for bond in elements if bond.is_hop)
            vectors = tuple(map(tuple, isotropic_vectors(hops, self.sites, axes).tolist()))
            sites = tuple(Site(str(a + 1), (0.0,) * axes) for a in range(self.sites))
            self._lattices[axes] = Lattice(self.name, vectors, sites, elements=elements)
        return self._lattices[axes]


def read_hoppings(raw: Any) -> tuple[Hoppings, ...]:
    """Read one item or a list. An item is a file's path, or a table from `Hoppings.lines`."""
    listed = raw if isinstance(raw, list | tuple) and raw else [raw]
    return tuple(_stored(one) if isinstance(one, Mapping) else _from_file(one) for one in listed)


def beside_job(raw: Any, folder: Path) -> Any:
    """The value of `hoppings`, with relative paths starting from the job file's `folder`."""
    if isinstance(raw, list):
        return [beside_job(one, folder) for one in raw]
    return folder / os.path.expanduser(raw) if isinstance(raw, str) else raw


def _from_file(raw: Any) -> Hoppings:
    if not isinstance(raw, str | os.PathLike):
        raise BadValue(f'must name a Wannier90 file, such as "lco_hr.dat", not {shown(raw)}')
    path = Path(os.path.expanduser(raw))
    sites, elements = read_wannier(path)
    name = "".join(letter if letter.isprintable() else "?" for letter in path.name)
    return Hoppings(name, sites, _hermitian_half(elements))


def _hermitian_half(elements: Elements) -> tuple[Bond, ...]:
    return summed(
        Bond(*place, (elements.get(place, 0j) + elements.get(reverse(place), 0j).conjugate()) / 2)
        for place in {max(place, reverse(place)) for place in elements}
    )


def _stored(table: Mapping[str, Any]) -> Hoppings:
    try:
        sites, elements = whole(1, MOST_CELL_SITES)(table["sites"]), Elements()
        for line in table["elements"].splitlines():
            *indices, real, imaginary = line.split()
            x, y, z, a, b = map(int, indices)
            place, value = ((x, y, z), a - 1, b - 1), complex(float(real), float(imaginary))
            in_range = 0 < min(a, b) <= max(a, b) <= sites and max(map(abs, place[0])) < 10**7
            if not (in_range and abs(value) <= 2 * LARGEST_REAL) or place in elements:
                raise ValueError(line)
            elements[place], elements[reverse(place)] = value, value.conjugate()
        return Hoppings(str(table["name"]), sites, _hermitian_half(elements))
    except (KeyError, ValueError, AttributeError, OverflowError, BadValue):
        raise BadValue(
            'must name a Wannier90 file, as in hoppings = "lco_hr.dat", or be the unchanged table '
            "that a result file keeps of one"
        ) from None
