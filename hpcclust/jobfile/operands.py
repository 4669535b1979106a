"""The keys `operators`, `distances` and `pairing`, and what they mean on one lattice."""

import cmath
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from hpcclust.jobfile.cells import as_list, named, read_name, read_table
from hpcclust.jobfile.lattice import Lattice
from hpcclust.jobfile.operator_text import MOST_LETTERS, OperatorText, read_operator, site_number
from hpcclust.jobfile.values import BadValue, angle, by_axis, quoted, real, shown, whole, word
from hpcclust.model.definition import Model
from hpcclust.model.fermions import DOWN, UP, FermionOperator, Place, Product, total
from hpcclust.model.torus import Vector

_MOST_OPERATORS, _MOST_DISTANCES, _MOST_LADDERS = 200, 1000, 8
_CELLS = whole(-1000, 1000)
_DEFAULT_DISTANCES = 5
_FORMS = ("s", "extended_s", "d")


class Amplitude(NamedTuple):
    """f exp(i phase) for a singlet between site a of cell 0 and site b of cell R."""

    R: Vector
    a: str | None
    b: str | None
    f: float
    phase: float


Pairing = str | OperatorText | tuple[Amplitude, ...]


def read_operators(raw: Any, taken: Sequence[str]) -> tuple[tuple[str, OperatorText], ...]:
    """Each operator under its name, which must not be among the columns that are `taken`."""
    if not isinstance(raw, Mapping) or not 0 < len(raw) <= _MOST_OPERATORS:
        raise BadValue(
            f"must be a table of up to {_MOST_OPERATORS} names and texts, such as "
            f'{{ spins = "Sz[0] Sz[1]" }}, not {shown(raw)}'
        )
    for name in raw:
        if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,59}", name)):
            raise BadValue(f"has the name {shown(name)}: use letters, digits and _, a letter first")
        if name in taken or name.endswith(("_error", "_spectrum", "_q")):
            raise BadValue(
                f"has the name {name}, which results need for themselves: choose another"
            )
    if (letters := sum(len(text) for text in raw.values() if isinstance(text, str))) > MOST_LETTERS:
        raise BadValue(f"has {letters:,} letters, and the limit is {MOST_LETTERS:,}")
    return tuple(
        (name, named(f"{name} ", read_operator, text, _MOST_LADDERS)) for name, text in raw.items()
    )


def read_distances(raw: Any) -> tuple[Vector, ...]:
    listed = as_list(raw)
    if isinstance(raw, Mapping) or not 0 < len(listed) <= _MOST_DISTANCES:
        raise BadValue(f"must list from 1 to {_MOST_DISTANCES} cells, as [[1, 0], [1, 1]] does")
    return tuple(_cell(each) for each in listed)


def read_pairing(raw: Any) -> Pairing:
    if (form := re.sub("[ -]", "_", word(raw)).removesuffix("_wave")) in _FORMS:
        return form
    if isinstance(raw, str) and "[" in raw:
        return read_operator(raw, 2, removes=2)
    if (
        not isinstance(raw, Mapping | list | tuple)
        or not 0 < len(listed := as_list(raw)) <= _MOST_DISTANCES
    ):
        raise BadValue(
            f"must be {', '.join(_FORMS)}, a form factor such as [{{ R = [1, 0], f = 0.5 }}], or "
            f"the text of a pair's operator, not {shown(raw)}"
        )
    return tuple(named(f"entry {n}", _amplitude, each) for n, each in enumerate(listed, 1))


def spelled_pairing(pairing: Pairing) -> str:
    """The pairing as a TOML value."""
    if not isinstance(pairing, tuple):
        return quoted(pairing if isinstance(pairing, str) else pairing.text)

    def spelled(entry: Amplitude) -> str:
        ends = (
            f"{key} = {quoted(site)}, "
            for key, site in (("from", entry.a), ("to", entry.b))
            if site
        )
        return f"{{ {''.join(ends)}R = {list(entry.R)}, f = {entry.f!r}, phase = {entry.phase!r} }}"

    return f"[{', '.join(map(spelled, pairing))}]"


@lru_cache(maxsize=16)
def distances_on(
    lattice: Lattice, given: tuple[Vector, ...], open_sides: Vector | None
) -> tuple[Vector, ...]:
    """The job's distances. By default: 0 and the nearest few cells, one of each length.

    `open_sides` are those of a box with open ends, or None if the lattice is periodic.
    """
    if wrong := next((R for R in given if len(R) != lattice.axes), None):
        example = [[1, 0, 0][: lattice.axes], [2, 1, 0][: lattice.axes]]
        raise BadValue(f"must list cells of this lattice, as {example} does, not {list(wrong)}")
    distances = given or _nearest_cells(lattice)
    inside = tuple(R for R in distances if (np.abs(R) < (open_sides or math.inf)).all())
    if far := next((R for R in given if R not in inside), None):
        raise BadValue(f"has {list(far)}, and no two cells are so far apart between open ends")
    return inside


def pair_field(lattice: Lattice, pairing: Pairing, keys: Mapping[str, float]) -> FermionOperator:
    """Δ of cell 0: ½ Σ f (c_{b↓} c_{a↑} - c_{b↑} c_{a↓}), over the pairs of the form factor."""
    if isinstance(pairing, OperatorText):
        return pairing.on(lattice.axes, lattice.names, keys)
    return _singlets(lattice, pairing)


def wrap_notes(model: Model, distances: Sequence[Vector]) -> Iterator[str]:
    """A note if a distance is so long that the cluster has a shorter way round."""
    axes, vectors = model.cell.axes, np.array(model.cell.vectors)
    periods = (np.indices((3,) * axes).reshape(axes, -1).T - 1) @ model.Nc.matrix
    for R in () if model.open_ends or model.Nc == model.L else distances:
        lengths = np.linalg.norm((R + periods) @ vectors, axis=1)
        if lengths.min() < lengths[len(lengths) // 2] - 1e-6 * lengths.max():
            yield (
                f"the distance {list(R)} is more than half way round a cluster of {model.Nc.cells} "
                "cells, so its correlations there are not those of the lattice"
            )
            return


@lru_cache(maxsize=16)
def _singlets(lattice: Lattice, form: str | tuple[Amplitude, ...]) -> FermionOperator:
    here = (0,) * lattice.axes
    pairs = _named_form(lattice, form) if isinstance(form, str) else _own_form(lattice, form)
    field = total(
        Product((), (Place(spin, here, a), Place(1 - spin, R, b)), sign * f / 2)
        for R, a, b, f in pairs
        for spin, sign in ((UP, 1), (DOWN, -1))
    )
    if not field:
        raise BadValue("has amplitudes f that add up to zero")
    return field


def _nearest_cells(lattice: Lattice) -> list[Vector]:
    reach = _DEFAULT_DISTANCES - 1
    cells = np.indices((2 * reach + 1,) * lattice.axes).reshape(lattice.axes, -1).T - reach
    by_length: dict[int, Vector] = {}
    # Of equally long vectors, take one without negative parts, and along the first axes.
    for R in sorted(map(tuple, cells.tolist()), key=lambda R: (min(*R, 0), R), reverse=True):
        by_length.setdefault(lattice.bravais.square(R), R)
    return [by_length[length] for length in sorted(by_length)[:_DEFAULT_DISTANCES]]


def _named_form(lattice: Lattice, form: str) -> list[tuple[Vector, int, int, complex]]:
    """(R, a, b, f), with Σ |f|² = 1 over the cell."""
    pairs = [((0,) * lattice.axes, a, a) for a in range(len(lattice.sites))]
    if form != "s":
        once = lattice.neighbours(1)
        pairs = [*once, *((tuple(-n for n in R), b, a) for R, a, b in once)]
    f = np.ones(len(pairs))
    if form == "d":
        spans = np.array([lattice.span(*pair) for pair in pairs])
        squares = np.pad(spans, ((0, 0), (0, 1))) ** 2 / (spans**2).sum(axis=1, keepdims=True)
        f = (squares[:, 0] - squares[:, 1]).round(12)
        if not f.min() < 0 < f.max():
            raise BadValue(
                '= "d" is x² - y² on the first neighbours, and has no change of sign on this '
                "lattice. Give a form factor of your own"
            )
    return [(*pair, own) for pair, own in zip(pairs, (f / np.linalg.norm(f)).tolist(), strict=True)]


def _own_form(
    lattice: Lattice, entries: Sequence[Amplitude]
) -> list[tuple[Vector, int, int, complex]]:
    if any(len(entry.R) != lattice.axes for entry in entries):
        raise BadValue(f"needs {lattice.axes} numbers in each R")
    if len(lattice.sites) > 1 and not all(entry.a and entry.b for entry in entries):
        raise BadValue("needs from and to in each entry, since the cell has several sites")

    def number(site: str | None) -> int:
        return site_number(site, lattice.names) if site else 0

    return [(R, number(a), number(b), cmath.rect(f, phase)) for R, a, b, f, phase in entries]


def _cell(raw: Any) -> Vector:
    return by_axis(_CELLS)(raw if isinstance(raw, str) else tuple(as_list(raw)))


def _amplitude(raw: Any) -> Amplitude:
    table = read_table(raw, ("from", "to", "R", "f", "phase"))
    if missing := [key for key in ("R", "f") if key not in table]:
        raise BadValue(f"needs {missing[0]}, as in {{ R = [1, 0], f = 0.5 }}")
    a, b = (named(end, read_name, table[end]) if end in table else None for end in ("from", "to"))
    numbers = named("f", real, table["f"]), named("phase", angle, table.get("phase", 0))
    return Amplitude(named("R", _cell, table["R"]), a, b, *numbers)
