"""The *source* of a job's lattice: `lattice`, `cell` or `hoppings`, or else the axes of L."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

from hpcclust.errors import InputError
from hpcclust.jobfile.amounts import CELL_KEYS
from hpcclust.jobfile.atoms import with_atoms
from hpcclust.jobfile.builtin import DEFAULT_LATTICES, LATTICES, builtin_lattice
from hpcclust.jobfile.cells import cell_lines
from hpcclust.jobfile.crystal import ON_ATOM
from hpcclust.jobfile.hamiltonians import further_keys, term_notes
from hpcclust.jobfile.hoppings import Hoppings
from hpcclust.jobfile.keys import Settings, naming
from hpcclust.jobfile.lattice import NEEDS_GEOMETRY, NEIGHBOUR_KEYS, Lattice, checksum
from hpcclust.jobfile.supercells import Size, axes_of, is_infinite, size_label

Source = str | Lattice | Hoppings | None
# The columns that name a model in a result, as pairs of name and value.
Labels = tuple[tuple[str, Any], ...]


def sources(settings: Settings) -> Sequence[Source]:
    return settings.get("lattice") or settings.get("hoppings") or [settings.get("cell")]


def axes_wanted(source: Source, size: Size, cluster: Size | None, *others: int) -> int:
    """The number of axes that L and Nc ask for, where the source leaves it open.

    A plain "inf" takes the most axes of any key, `others` included. With a file of hoppings, so
    does a plain number of cells from Nc.
    """
    if axes_of(size) == 1 and is_infinite(size):
        return max([axes_of(cluster or size), *others])
    if axes_of(size) == 1 and isinstance(source, Hoppings):
        return axes_of(cluster or size)
    return axes_of(size)


def lattice_of(source: Source, axes: int, settings: Settings | None = None) -> Lattice:
    """The source's lattice. `axes` is used only for a Wannier90 file, or if there is no source.

    Raises InputError if `settings` set a term, such as t2, that this lattice doesn't have.
    """
    settings = settings or {}
    if isinstance(source, Hoppings):
        lattice = source.on_axes(axes)
    elif isinstance(source, Lattice):
        lattice = source
    else:
        lattice = builtin_lattice(source or DEFAULT_LATTICES[axes])
    if isinstance(source, Hoppings) and source.has_spin and any(settings.get("time_reversal", ())):
        raise InputError(f"time_reversal has no meaning with {source.name}, which gives both spins")
    if "atoms" in settings:
        with naming("atoms"):
            lattice = with_atoms(lattice, settings["atoms"])
    for key, default in CELL_KEYS.items():
        is_set = any(value != default for value in settings.get(key, ()))
        if is_set and key not in lattice.keys | further_keys(settings, lattice):
            raise InputError(_unused(key, source, lattice))
    return lattice


@lru_cache(maxsize=16)
def source_labels(source: Source) -> Labels:
    if isinstance(source, Hoppings):
        return ("hoppings", source.name), ("checksum", source.checksum)
    if isinstance(source, Lattice):
        return ("lattice", source.name), ("checksum", checksum("\n".join(cell_lines(source))))
    return () if source is None else (("lattice", source),)


def lattice_notes(settings: Settings, axes: int) -> Iterator[str]:
    """Notes for the user, where the lattice may not be what the job's keys suggest."""
    for source in sources(settings):
        lattice = lattice_of(source, axes, settings)
        yield from term_notes(settings, lattice)
        if isinstance(source, Hoppings):
            yield from _material_notes(source, settings, lattice)
        counts = [L[0] for L in settings.get("L", ()) if axes_of(L) == 1 and not is_infinite(L)]
        if counts and lattice.axes > 1:
            box = "x".join([str(counts[0])] * lattice.axes)
            cure = f'For that many along each axis, write "{box}"'
            yield f"L = {counts[0]} counts all the cells. {cure}"
        if len(lattice.sites) == 1 and settings.get("boundary") != "open":
            boxes = (L for L in settings.get("L", ()) if isinstance(L, tuple) and len(L) > 1)
            if thin := next((L for L in boxes if 2 in L), None):
                yield (
                    f"L = {size_label(thin)} is periodic, so each bond along an axis of 2 sites "
                    "counts twice. A ladder needs a [cell] of its own"
                )
        if isinstance(source, Lattice) and (unset := sorted(lattice.keys - {"t", *settings})):
            yield f"the cell uses {' and '.join(unset)}, which the job leaves at 0"
        if any(settings.get("time_reversal", ())) and not lattice.can_be_complex:
            yield "time_reversal changes nothing, since every hopping is real"
        has_flux, has_t2 = (any(settings.get(key, ())) for key in ("flux", "t2"))
        if source == "honeycomb" and has_flux and not has_t2:
            yield "flux changes nothing at t2 = 0"


def _material_notes(source: Hoppings, settings: Settings, lattice: Lattice) -> Iterator[str]:
    name, axes = source.name, lattice.axes
    if max(source.crosses, default=0) >= axes:
        along = "its third axis" if axes == 2 else "the others"
        yield f"{name} has more axes than L's {axes}, so k = 0 along {along}"
    yield from source.notes
    if not lattice.has_geometry and source.sites > 1 and any(settings.get("V", ())):
        yield f"{name} has no positions, so V is the same on all orbitals of a cell"
    if lattice.crystal and any(any(settings.get(key, ())) for key in ("U1", "U2", "J1")):
        (first, _), (second, _) = lattice.shells
        yield f"the first neighbours of {name} are {first:.3g} Å apart, and the second {second:.3g}"
    if "atoms" not in settings and source.sites > 1:
        yield _without_atoms(source)
    elif lattice.crystal:
        for atom in lattice.atoms:
            if (width := lattice.crystal.width(atom.numbers)) > 2 * ON_ATOM:
                yield f"atoms joins sites {list(atom.numbers)}, which lie {width:.3g} Å apart"


def _without_atoms(source: Hoppings) -> str:
    name, places = source.name, str(list(map(list, source.places)))
    is_shared = any(len(place) > 1 for place in source.places)
    if source.atoms and is_shared:
        return (
            f"the files of {name} give atoms = {places}, each with U, U_prime and JH among its "
            "orbitals. Set atoms to choose others, or to leave some without interaction"
        )
    cure = f"Their centres suggest atoms = {places}" if is_shared else "Group them with atoms"
    return (
        f"each of the {source.sites} orbitals of {name} is taken as an atom of its own, with U but "
        f"no interaction between orbitals. {cure}"
        + ("" if source.has_spin else ". If the file includes spin, set spinors")
    )


def _unused(key: str, source: Source, lattice: Lattice) -> str:
    if lattice.atoms and key in ("U", "JH", "U_prime"):
        return f"no atom uses {key}: each has one orbital, or a {key} of its own. Leave it out"
    if key in ("JH", "U_prime"):
        return f"{key} acts between the orbitals of an atom, so it needs atoms, such as [[0, 1, 2]]"
    if key in ("g1", "g2"):
        return f"nothing uses {key}. Name it as a coefficient in terms, atoms or a cell"
    if isinstance(source, Hoppings) and key in NEIGHBOUR_KEYS:
        return f"{key} has no meaning with hoppings = {source.name} alone: it {NEEDS_GEOMETRY}"
    if isinstance(source, Hoppings):
        return (
            f"{key} has no meaning with hoppings = {source.name}: the file gives every hopping. "
            f"Leave {key} out, or describe the lattice under [cell]"
        )
    if isinstance(source, Lattice):
        return f'the cell doesn\'t use {key}. Leave it out, or give a site or a bond "{key}"'
    others = " or ".join(name for name in LATTICES if key in builtin_lattice(name).keys)
    return f"the {lattice.name} lattice has no {key}. Leave it out, or set lattice to {others}"
