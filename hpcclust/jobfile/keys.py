"""Every key of a job: its table, and how its value is read."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from hpcclust.errors import InputError
from hpcclust.jobfile import values
from hpcclust.jobfile.atoms import read_atoms, spelled_atoms
from hpcclust.jobfile.builtin import LATTICES
from hpcclust.jobfile.cells import read_cell
from hpcclust.jobfile.contains import read_contains, spelled_contains
from hpcclust.jobfile.operands import read_distances, read_operators, read_pairing, spelled_pairing
from hpcclust.jobfile.operator_text import read_operator
from hpcclust.jobfile.ranges import MOST_POINTS
from hpcclust.jobfile.scans import Reader, length, read_scan
from hpcclust.jobfile.supercells import axes_of, read_cluster_size, read_lattice_size
from hpcclust.jobfile.values import (
    ROUNDING,
    BadValue,
    angle,
    by_axis,
    choice,
    quoted,
    real,
    real_that,
    shown,
    whole,
    word,
    zone_fraction,
)
from hpcclust.jobfile.wannier import read_hoppings, read_spinors, read_symmetrize
from hpcclust.observables import OBSERVABLES
from hpcclust.terms import FURTHER_TERMS, TERMS

# Values by key; a key that scans has a tuple of them. "clusters" and "extra_waves" hold tuples
# of further Settings.
Settings = dict[str, Any]

ENSEMBLES = ("filling", "mu", "particles")
SPINS = ("up", "down")
SOURCES = ("lattice", "cell", "hoppings")
# Lists of tables, with the keys that each table may hold.
GROUPS = {"clusters": ("Nc", "step", "contains"), "extra_waves": ("V", "beta", "phi")}
_FILE_OPTIONS = ("spinors", "symmetrize")
_ALWAYS_MEASURED = ("energy", "filling", "mu", "charge_gap")
# Further columns that a result may have.
_LABELS = (
    *("given", "checksum", "cells", "sites", "extra_waves", "method", "sizes", "ordered_moment"),
    *("residual", "reference", "error"),
)


@dataclass(frozen=True, slots=True)
class Key:
    table: str
    read: Reader
    axes: bool = False  # one value has a part for each axis, as 8x8 does
    tabular: bool = False  # a TOML table is one value of this key, and not a range
    spell: Callable[[Any], str] | None = None  # for a key with one value of a form of its own

    @property
    def scans(self) -> bool:
        return self.table in ("model", "clusters", "ensemble") and not (self.tabular or self.spell)


def _step(value: Any) -> int | Fraction:
    """A step along one axis: an int if it counts momenta, a Fraction if it is part of the zone."""
    number = zone_fraction(value)
    if number.denominator == 1 and "/" not in word(value):
        return int(number)
    if abs(number) > 1:
        raise BadValue(
            f'must be a whole number of indices, or a fraction of the zone such as "1/4", '
            f"not {shown(value)}"
        )
    return number


def _observables(value: Any) -> tuple[str, ...]:
    if isinstance(value, str):
        value = value.split(",")
    if length(value) == 0:
        return ()
    names = read_scan(value, choice(*OBSERVABLES, *_ALWAYS_MEASURED))
    return tuple(name for name in dict.fromkeys(names) if name in OBSERVABLES)


def _operators(value: Any) -> Any:
    companions = (name for own in OBSERVABLES.values() for name, _ in own.companions)
    return read_operators(value, [*KEYS, *OBSERVABLES, *companions, *_ALWAYS_MEASURED, *_LABELS])


def _spelled_operators(operators: Any) -> str:
    return f"{{ {', '.join(f'{name} = {quoted(own.text)}' for name, own in operators)} }}"


def _ramp(value: Any) -> tuple[int, ...]:
    """DMRG's bond dimensions, which one run goes through in rising order."""
    chi = read_scan(value, whole(1, 1_000_000))
    if any(later <= earlier for earlier, later in itertools.pairwise(chi)):
        raise BadValue(f"is one ramp, so it must rise, as [64, 128, 256] does, not {shown(chi)}")
    return chi


def _matsubara(value: Any) -> int | tuple[float, ...]:
    """One number counts the frequencies, and a list or a range gives them."""
    if isinstance(value, Mapping | list | tuple) or getattr(value, "ndim", 0) > 0:
        return read_scan(value, real_that(lambda frequency: frequency > 0, "positive"))
    return whole(1, MOST_POINTS)(value)


def _lattice(value: Any) -> str:
    try:
        return choice(*LATTICES)("honeycomb" if word(value) == "graphene" else value)
    except BadValue as error:
        raise BadValue(f"{error}, or describe your own under [cell]") from None


def _boundary(value: Any) -> str:
    spelled_out = {"obc": "open", "pbc": "periodic"}.get(word(value), value)
    return choice("infinite", "periodic", "open")(spelled_out)


def _count(value: Any) -> int | None:
    if word(value) == "all":
        return None
    try:
        return whole(1)(value)
    except BadValue:
        raise BadValue(f'must be a whole number from 1, or "all", not {shown(value)}') from None


KEYS = {
    "L": Key("model", read_lattice_size, axes=True),
    "t": Key("model", real),
    "t2": Key("model", real),
    "twist": Key("model", by_axis(angle), axes=True),
    "U": Key("model", real),
    "V": Key("model", real),
    "beta": Key("model", by_axis(zone_fraction), axes=True),
    "phi": Key("model", angle),
    "lattice": Key("model", _lattice),
    **{name: Key("model", angle if TERMS[name].is_angle else real) for name in FURTHER_TERMS},
    "time_reversal": Key("model", values.boolean),
    "h": Key("model", real),
    "terms": Key("model", lambda raw: read_operator(raw, 4), spell=lambda own: quoted(own.text)),
    "atoms": Key("model", read_atoms, spell=spelled_atoms),
    "hoppings": Key("model", read_hoppings, tabular=True),
    # These two act while a file is read, so a job's text keeps their outcome instead.
    "spinors": Key("model", read_spinors, tabular=True),
    "symmetrize": Key("model", read_symmetrize, tabular=True),
    "cell": Key("model", read_cell, tabular=True),
    "Nc": Key("clusters", read_cluster_size, axes=True),
    "step": Key("clusters", by_axis(_step), axes=True),
    "contains": Key("clusters", read_contains, spell=spelled_contains),
    "filling": Key("ensemble", values.filling),
    "mu": Key("ensemble", real),
    "particles": Key("ensemble", whole(0)),
    "T": Key("ensemble", real),
    "observables": Key("measure", _observables),
    "operators": Key("measure", _operators, spell=_spelled_operators),
    "distances": Key("measure", read_distances, spell=lambda cells: str(list(map(list, cells)))),
    "pairing": Key("measure", read_pairing, spell=spelled_pairing),
    "zones": Key("measure", whole(1, 10)),
    "omega": Key("measure", lambda value: read_scan(value, real)),
    "eta": Key("measure", real_that(lambda eta: eta > 0, "positive")),
    "matsubara": Key("measure", _matsubara),
    "grid": Key("measure", by_axis(whole(1, values.MOST_SITES))),
    "backend": Key("solver", choice("auto", "slepc", "scipy")),
    "eigensolver": Key("solver", choice("auto", "krylov-schur")),
    "basis": Key("solver", choice("auto", "momentum", "site")),
    "matrix": Key("solver", choice("auto", "assembled", "shell")),
    "symmetries": Key("solver", values.boolean),
    "tolerance": Key("solver", real_that(lambda error: 0 < error < 1, "above 0 and below 1")),
    "accuracy": Key("solver", real_that(lambda error: error > 0, "positive")),
    "memory": Key("solver", values.size_in_bytes),
    "samples": Key("solver", whole(2, 1_000_000)),
    "seed": Key("solver", whole(0)),
    "up": Key("levels", whole(0)),
    "down": Key("levels", whole(0)),
    "momentum": Key("levels", by_axis(whole(-values.MOST_SITES))),
    "count": Key("levels", _count),
    "boundary": Key("dmrg", _boundary),
    "chi": Key("dmrg", _ramp),
}
TABLES = tuple(dict.fromkeys(key.table for key in KEYS.values()))
_LISTS = ("observables", "omega", "matsubara", "chi", "momentum", "hoppings", "cell")


def read_settings(entries: Mapping[str, Any]) -> Settings:
    """Each entry's value, read and checked on its own."""
    for choices in (ENSEMBLES, SOURCES):
        if len(given := [name for name in choices if name in entries]) > 1:
            names = f"{', '.join(choices[:-1])} and {choices[-1]}"
            raise InputError(f"give one of {names}, not {' and '.join(given)}")
    points = _count_points(entries)
    if points > MOST_POINTS:
        count = f"{points:,}" if points < 10**18 else "over 10^18"
        raise InputError(
            f"the scan has {count} points, and the limit is {MOST_POINTS:,}. "
            "Shorten its lists, or split it into several jobs"
        )
    settings = _read({name: raw for name, raw in entries.items() if name != "hoppings"})
    options = {name: settings[name] for name in _FILE_OPTIONS if name in settings}
    if "hoppings" in entries:
        with naming("hoppings"):
            settings["hoppings"] = read_hoppings(entries["hoppings"], **options)
    elif options:
        raise InputError(f"{next(iter(options))} needs hoppings, a Wannier90 file")
    return settings


def table_of(settings: Settings, table: str) -> Settings:
    return {name: settings[name] for name in KEYS if name in settings and KEYS[name].table == table}


def _count_points(entries: Mapping[str, Any]) -> int:
    points = 1
    for name, raw in entries.items():
        if name in GROUPS:
            points *= (sum if name == "clusters" else math.prod)(map(_count_points, raw))
        elif KEYS[name].scans or (name == "hoppings" and isinstance(raw, list)):
            with naming(name):
                points *= max(1, length(raw, axes=KEYS[name].axes))
    return points


def _read(entries: Mapping[str, Any]) -> Settings:
    settings = {}
    for name, raw in entries.items():
        with naming(name):
            settings[name] = tuple(map(_read, raw)) if name in GROUPS else _value(name, raw)
    return settings


def _value(name: str, raw: Any) -> Any:
    key = KEYS[name]
    if key.scans:
        scan = read_scan(raw, key.read, axes=key.axes)
        if name == "L" and len(scan) in (2, 3) and len(set(scan)) == 1 == axes_of(scan[0]):
            box = "x".join([str(scan[0][0])] * len(scan))
            raise BadValue(f'lists one size again, but a list scans. A box is written "{box}"')
        return _temperatures(scan) if name == "T" else scan
    if isinstance(raw, list) and name not in _LISTS and not key.spell:
        raise BadValue("takes one value: only keys of model, clusters and ensemble scan")
    return key.read(raw)


def _temperatures(scan: tuple[float, ...]) -> tuple[float, ...]:
    """Refuse a negative T, but take as 0 one that is only the rounding of a scan down to 0."""
    if min(scan) < -ROUNDING * max(0.0, *scan):
        raise BadValue(f"must be 0 or positive, not {min(scan):.12g}")
    return tuple(max(0.0, T) for T in scan)


@contextmanager
def naming(key: str) -> Iterator[None]:
    """Turn a BadValue into an InputError that starts with the key."""
    try:
        yield
    except BadValue as error:
        raise InputError(f"{key} {error}") from None
