"""The key `atoms`: groups of a cell's sites that are orbitals of one atom, as Kanamori has them."""

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from hpcclust.jobfile.amounts import Amount, evaluated, read_amount, spelled_amount
from hpcclust.jobfile.cells import as_list, named, read_name, read_table
from hpcclust.jobfile.lattice import MOST_CELL_SITES, Atom, Lattice
from hpcclust.jobfile.operator_text import site_number
from hpcclust.jobfile.values import BadValue, quoted, shown
from hpcclust.model.fermions import DOWN, UP, FermionOperator, Place, density, ladder, sum_of
from hpcclust.model.torus import Vector

_AMOUNTS = Atom._fields[1:]


def read_atoms(raw: Any) -> tuple[Atom, ...]:
    """Each atom is a list of sites, or a table with its `sites` and numbers of its own."""
    listed = [raw] if isinstance(raw, Mapping) else as_list(raw)
    is_nested = all(
        isinstance(each, Mapping | list | tuple | range | np.ndarray) for each in listed
    )
    if not is_nested or not 0 < len(listed) <= MOST_CELL_SITES:
        raise BadValue(f"must list the sites of each atom, as [[0, 1, 2]] does, not {shown(raw)}")
    return tuple(named(f"entry {n}", _atom, each) for n, each in enumerate(listed, 1))


def spelled_atoms(atoms: Sequence[Atom]) -> str:
    """The atoms as a TOML value, which `read_atoms` reads back."""

    def spelled(atom: Atom) -> str:
        names = (own if re.fullmatch("0|[1-9][0-9]?", own) else quoted(own) for own in atom.sites)
        sites = f"[{', '.join(names)}]"
        amounts = zip(_AMOUNTS, atom[1:], strict=True)
        given = [f"{key} = {spelled_amount(own)}" for key, own in amounts if own is not None]
        return f"{{ sites = {sites}, {', '.join(given)} }}" if given else sites

    return f"[{', '.join(map(spelled, atoms))}]"


@lru_cache(maxsize=16)
def with_atoms(lattice: Lattice, atoms: tuple[Atom, ...]) -> Lattice:
    """The lattice with these atoms' U and shifts on their sites, and no U on any other site."""
    sites, placed = [site._replace(U=()) for site in lattice.sites], []
    taken: set[int] = set()
    for atom in atoms:
        numbers = [site_number(site, lattice.names) for site in atom.sites]
        for number in numbers:
            if number in taken:
                raise BadValue(f"lists the site {lattice.names[number]} twice")
            taken.add(number)
        U, *others = {lattice.sites[n].U for n in numbers} if atom.U is None else [atom.U]
        if others:
            raise BadValue("joins sites that have different U in the cell. Give the atom one U")
        for n in numbers:
            sites[n] = sites[n]._replace(U=U, energy=sites[n].energy + (atom.shift or ()))
        placed.append(atom._replace(sites=tuple(map(str, numbers)), U=U))
    return replace(lattice, sites=tuple(sites), atoms=tuple(placed))


def atom_keys(atoms: Sequence[Atom]) -> set[str]:
    """The job keys that the interactions between these atoms' orbitals depend on."""
    keys = set()
    for atom in (atom for atom in atoms if len(atom.sites) > 1):
        for name, amount in (("JH", atom.JH), ("U_prime", atom.U_prime)):
            keys |= {name} if amount is None else {key for _, key in amount if key}
    return keys


def amount_keys(atoms: Sequence[Atom]) -> set[str]:
    """The job keys that these atoms name in numbers of their own."""
    return {key for atom in atoms for amount in atom[1:] for _, key in amount or () if key}


def between_orbitals(lattice: Lattice, keys: Mapping[str, Any]) -> FermionOperator:
    """Kanamori's interaction in one cell, without the U n↑ n↓ that each site has already.

    `keys` has None for U_prime if the job leaves it out.
    """
    parts = []
    for atom in (atom for atom in lattice.atoms if len(atom.sites) > 1):
        JH = keys["JH"] if atom.JH is None else evaluated(atom.JH, keys)
        if atom.U_prime is not None:
            U_prime = evaluated(atom.U_prime, keys)
        elif (U_prime := keys["U_prime"]) is None:
            U_prime = evaluated(atom.U or (), keys) - 2 * JH
        densities, hund = _kanamori(atom.numbers, (0,) * lattice.axes)
        parts += [U_prime * densities, JH * hund]
    return sum_of(parts)


@lru_cache(maxsize=64)
def _kanamori(sites: tuple[int, ...], here: Vector) -> tuple[FermionOperator, FermionOperator]:
    """What U' and JH multiply."""

    def hop(to: tuple[int, int], start: tuple[int, int]) -> FermionOperator:
        first, second = (Place(spin, here, site) for site, spin in (to, start))
        return ladder(first, adds=True) * ladder(second, adds=False)

    densities, hund = [], []
    for a, b in itertools.permutations(sites, 2):
        densities.append(0.5 * density(here, a) * density(here, b))
        hund += [
            -0.5 * hop((a, spin), (a, spin)) * hop((b, spin), (b, spin)) for spin in (UP, DOWN)
        ]
        hund.append(-1 * hop((a, UP), (a, DOWN)) * hop((b, DOWN), (b, UP)))
        hund.append(hop((a, UP), (b, UP)) * hop((a, DOWN), (b, DOWN)))
    return sum_of(densities), sum_of(hund)


def _atom(raw: Any) -> Atom:
    table = read_table(raw if isinstance(raw, Mapping) else {"sites": raw}, Atom._fields)
    sites = as_list(table.get("sites", []))
    if not 0 < len(sites) <= MOST_CELL_SITES:
        raise BadValue("needs its sites, as in { sites = [0, 1, 2], JH = 0.6 }")
    if len(sites) == 1 and (key := next((k for k in ("JH", "U_prime") if k in table), None)):
        raise BadValue(f"has one site, and {key} acts between several")
    amounts: list[Amount | None] = [
        named(key, read_amount, table[key]) if key in table else None for key in _AMOUNTS
    ]
    return Atom(tuple(named("sites", read_name, site) for site in sites), *amounts)
