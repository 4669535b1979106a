"""A document's values under their proper keys, whatever table and letter case they came in."""

import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from hpcclust.errors import InputError
from hpcclust.jobfile.keys import ENSEMBLES, GROUPS, KEYS, SOURCES, SPINS, TABLES
from hpcclust.jobfile.values import BadValue, nearest, plain, real, shown, word

# Values not yet read, by key. "clusters" and "extra_waves" hold lists of further Entries.
Entries = dict[str, Any]

_MOST_WAVES = 100
_NAMES = (*KEYS, "extra_waves")
_BY_LOWER_CASE = {name.lower(): name for name in _NAMES}
# What people call a key, where its spelling gives no clue.
_OTHER_NAMES = {
    "temperature": "T",
    "hopping": "t",
    "t1": "t",
    "tp": "t2",
    "tprime": "t2",
    "density": "filling",
    "chemical_potential": "mu",
    "sites": "L",
    "size": "L",
    "tol": "tolerance",
    "nup": "up",
    "ndown": "down",
    "k": "momentum",
    "solver": "backend",
    "field": "h",
    "b": "h",
    "wannier": "hoppings",
    "v1": "U1",
    "v2": "U2",
    "w": "U1",
    "t'": "t2",
    "sz": "up and down",
    "delta": "mass",
    "bc": "boundary",
    "j": "J1, the exchange between neighbours, or JH, Hund's coupling",
    "hund": "JH",
    "u'": "U_prime",
}


def flatten(document: Mapping[str, Any]) -> tuple[Entries, dict[str, str]]:
    """The document's entries, and the table in which each key stands: "" if outside any."""
    placed = list(_placed(document))
    parts, tables = [], dict[str, str]()
    for table, name, value in placed:
        if name == "clusters":
            parts.append(_alternatives(value))
        elif (key := _key(name, value)) == "extra_waves":
            parts.append({key: _waves(value)})
        elif (table, key) in (("model", "T"), ("ensemble", "t")):
            parts.append({_hopping_or_temperature(table, key, placed): value})
        else:
            parts.append({key: value})
        tables |= dict.fromkeys(_every_key(parts[-1]), name if name == "clusters" else table)
    return joined(*parts), tables


def joined(*parts: Entries) -> Entries:
    """The entries of all the parts in one dict. A key that is given twice is refused."""
    entries: Entries = {}
    for part in parts:
        if _are_other_operators(entries.get("operators"), part.get("operators")):
            part = part | {"operators": {**entries.pop("operators"), **part["operators"]}}
        if twice := sorted(_every_key(part) & _every_key(entries)):
            raise InputError(
                f"{twice[0]} is given twice. Keep one, or scan with a list such as [4, 5]"
            )
        entries |= part
    return entries


def replaced(entries: Entries, changes: Entries, others: Collection[str]) -> set[str]:
    """The keys that `changes` override: their own, and their alternatives, as mu is to filling.

    Fixed spins and an ensemble can override each other too, but spare the keys in `others`, which
    are meant for other commands.
    """
    keys = set(changes)
    for alternatives in (ENSEMBLES, SOURCES):
        if changes.keys() & set(alternatives):
            keys |= set(alternatives)
    if "clusters" in changes:
        keys |= set(GROUPS["clusters"])
    spins, ensembles = set(SPINS), set(ENSEMBLES)
    # Both spins together fix the particle number, so they are one more alternative.
    if spins <= changes.keys():
        keys |= ensembles.difference(others)
    elif spins & changes.keys():
        keys |= {"mu"}.difference(others)
    if "mu" in changes or (ensembles & changes.keys() and spins <= entries.keys()):
        keys |= spins.difference(others)
    return keys


def with_alternatives(entries: Entries) -> Entries:
    """The entries with "clusters" as a list of alternatives, each with any shared Nc and step."""
    entries = dict(entries)
    shared = {key: entries.pop(key) for key in GROUPS["clusters"] if key in entries}
    return entries | {"clusters": [each | shared for each in entries.get("clusters", [{}])]}


def _placed(document: Mapping[str, Any]) -> Iterator[tuple[str, str, Any]]:
    """The table, name and value of each line. Repeated [[clusters]] come as one value."""
    for name, value in document.items():
        table = word(name)
        if table in TABLES and isinstance(value, list) and len(value) == 1:
            value = value[0]
        if table in TABLES and isinstance(value, Mapping):
            yield from ((table, plain(str(key)).strip(), item) for key, item in value.items())
        elif table == "clusters":
            yield "", table, value
        elif table in TABLES and isinstance(value, list):
            raise InputError(f"[{table}] is given twice. Only [[clusters]] may be repeated")
        elif table == "lattice" and isinstance(value, Mapping):
            raise InputError("lattice takes a name. A lattice of your own goes under [cell]")
        elif table not in _BY_LOWER_CASE and isinstance(value, Mapping) and "start" not in value:
            guess = nearest(table, (*TABLES, "cell"))
            hint = f"Did you mean [{guess}]?" if guess else f"The tables are {', '.join(TABLES)}"
            raise InputError(f"unknown table {shown(name)}. {hint}")
        else:
            yield "", plain(name).strip(), value


def _key(name: str, value: Any) -> str:
    if name in _NAMES:
        return name
    lower = word(name).replace("-", "_")
    if lower in _BY_LOWER_CASE:
        return _BY_LOWER_CASE[lower]
    raise InputError(f"unknown key {shown(name)}. {_hint(lower, value)}")


def _hint(name: str, value: Any) -> str:
    try:
        number = real(value)
    except BadValue:
        number = math.nan
    if name in ("doping", "hole_doping", "holes", "x", "p", "delta") and not abs(number) >= 1:
        size = 0.125 if math.isnan(number) else abs(number)
        fillings = f"{1 - size:.12g} for {size:.12g} holes a site, or {1 + size:.12g} for electrons"
        hint = f"Doping is given as a filling: {fillings}"
        return f"{hint}. The gap is mass" if name == "delta" else hint
    if name in ("n", "ne", "nelec", "electrons"):
        if 0 < number < 2 and number != 1:
            return f"Did you mean filling = {number:.12g}?"
        either = "filling, the particles a site, or particles, their whole number"
        return f"Did you mean {'particles' if number > 2 else either}?"
    guess = _OTHER_NAMES.get(name) or nearest(name, _NAMES, cutoff=0.7)
    return f"Did you mean {guess}?" if guess else f"The keys are {', '.join(_NAMES)}"


def _hopping_or_temperature(table: str, key: str, placed: list[tuple[str, str, Any]]) -> str:
    """The key that is meant by T in [model], or by t in [ensemble].

    Either its table or its letter case is wrong, and the rest of the job may tell which.
    """
    native = key.swapcase()
    recase = str.upper if key == "T" else str.lower
    others = [name for _, name, _ in placed if word(name) in _BY_LOWER_CASE and word(name) != "t"]
    one_case = all(name == recase(name) for name in others) and not set(others) <= set(_NAMES)
    given = {(place, name) for place, name, _ in placed}
    if (table, native) in given:
        return key
    if one_case or given & {(KEYS[key].table, "t"), (KEYS[key].table, "T")}:
        return native
    raise InputError(
        f"{key} in [{table}] is ambiguous. Write the hopping as t in [model], "
        "and the temperature as T in [ensemble]"
    )


def _alternatives(value: Any) -> Entries:
    alternatives = _group("clusters", value)
    if not alternatives:
        raise InputError("clusters is an empty list: give an Nc, or leave it out")
    return {"clusters": alternatives}


def _waves(value: Any) -> list[Entries]:
    waves = _group("extra_waves", [value] if isinstance(value, Mapping) else value)
    if len(waves) > _MOST_WAVES:
        raise InputError(f"extra_waves has {len(waves):,} waves, and the limit is {_MOST_WAVES}")
    if not all({"V", "beta"} <= wave.keys() for wave in waves):
        raise InputError('each of extra_waves needs V and beta, as in { V = 1, beta = "1/2" }')
    return waves


def _group(name: str, tables: Any) -> list[Entries]:
    allowed = GROUPS[name]
    if not isinstance(tables, list | tuple) or not all(isinstance(t, Mapping) for t in tables):
        raise InputError(
            f"{name} must be a list of tables with the keys {', '.join(allowed)}, "
            f"not {shown(tables)}"
        )
    group = [joined(*({_key(str(key), value): value} for key, value in t.items())) for t in tables]
    if key := next((key for entries in group for key in entries if key not in allowed), None):
        raise InputError(
            f"{key} can't stand in [[{name}]], which holds only {', '.join(allowed)}. "
            f"Move it to [{KEYS[key].table if key in KEYS else 'model'}]"
        )
    return group


def _are_other_operators(first: Any, second: Any) -> bool:
    """Whether two tables name different operators, as operators.a=… operators.b=… do."""
    are_tables = isinstance(first, Mapping) and isinstance(second, Mapping)
    return are_tables and not first.keys() & second.keys()


def _every_key(entries: Entries) -> set[str]:
    return set(entries).union(*entries.get("clusters", ()))
