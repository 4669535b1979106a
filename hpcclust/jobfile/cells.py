"""Reading a job's [cell] table into a `Lattice`, and writing it out again."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from hpcclust.jobfile.amounts import Amount, read_amount, spelled_amount
from hpcclust.jobfile.lattice import MOST_CELL_SITES, Lattice, Link, Site
from hpcclust.jobfile.values import (
    BadValue,
    angle,
    choice,
    nearest,
    quoted,
    real,
    shown,
    whole,
    word,
)

T = TypeVar("T")

_FARTHEST = 1000
_ROOT = re.compile(r"([+-]?) *(?:([0-9.]+) *\* *)?(?:sqrt *\( *([0-9]+) *\)|√([0-9]+))(?: */(.+))?")


def read_cell(raw: Any) -> Lattice:
    table = read_table(raw, ("name", "vectors", "sites", "bonds"))
    if missing := [key for key in ("vectors", "bonds") if key not in table]:
        raise BadValue(
            f"needs {missing[0]}, as in vectors = [[1, 0], [0, 1]] and "
            'bonds = [{ from = "A", to = "B", R = [1, 0], t = "t" }]'
        )
    vectors = named("vectors", _vectors, table["vectors"])
    listed = named("sites", as_list, table.get("sites", [{}]))
    if not 1 <= len(listed) <= MOST_CELL_SITES:
        raise BadValue(f"must have from 1 to {MOST_CELL_SITES} sites, not {len(listed)}")
    sites = [named(f"site {n + 1}", _site, raw, n, len(vectors)) for n, raw in enumerate(listed)]
    names = [site.name for site in sites]
    if name := next((name for name in names if names.count(name) > 1), None):
        raise BadValue(f"has two sites called {shown(name)}: give each a name of its own")
    listed = named("bonds", as_list, table["bonds"])
    links = [named(f"bond {n}", _link, raw, names, len(vectors)) for n, raw in enumerate(listed, 1)]
    _check_repeats(links)
    name = named("name", read_name, table.get("name", "cell"))
    return Lattice(name, vectors, tuple(sites), tuple(links))


def cell_lines(lattice: Lattice) -> list[str]:
    """The lines of the lattice's [cell] table, apart from its name."""

    def amounts(**given: Amount) -> str:
        return ", ".join(f"{key} = {spelled_amount(amount)}" for key, amount in given.items())

    names = [quoted(site.name) for site in lattice.sites]
    sites = (
        f"name = {name}, position = {list(site.position)}, {amounts(energy=site.energy, U=site.U)}"
        for name, site in zip(names, lattice.sites, strict=True)
    )
    bonds = (
        f"from = {names[a]}, to = {names[b]}, R = {list(R)}, {amounts(t=t, phase=phase, W=W)}"
        + f', spin = "{spin}"' * bool(spin)
        for R, a, b, t, phase, W, spin in lattice.links
    )
    lines = [f"vectors = {list(map(list, lattice.vectors))}"]
    for key, tables in (("sites", sites), ("bonds", bonds)):
        lines += [f"{key} = [", *(f"    {{ {table} }}," for table in tables), "]"]
    return lines


def named(what: str, read: Callable[..., T], *arguments: Any) -> T:
    """Call `read`, and put `what` in front of the message of any BadValue."""
    try:
        return read(*arguments)
    except BadValue as error:
        joint = ":" if what[-1].isdigit() else ""
        raise BadValue(f"{what.rstrip()}{joint} {error}") from None


def read_table(raw: Any, allowed: Sequence[str]) -> dict[str, Any]:
    """The table with its keys spelled as in `allowed`. Any other key is refused."""
    if not isinstance(raw, Mapping):
        raise BadValue(f"must be a table with the keys {', '.join(allowed)}, not {shown(raw)}")
    by_lower_case, table = {key.lower(): key for key in allowed}, {}
    for name, value in raw.items():
        if (key := by_lower_case.get(word(name))) is None:
            guess = nearest(word(name), allowed)
            hint = f"Did you mean {guess}?" if guess else f"Its keys are {', '.join(allowed)}"
            raise BadValue(f"has no key {shown(name)}. {hint}")
        if key in table:
            raise BadValue(f"gives {key} twice")
        table[key] = value
    return table


def as_list(raw: Any) -> list[Any]:
    raw = raw.tolist() if isinstance(raw, np.ndarray) else raw
    if isinstance(raw, range):  # cut short, yet still past every reader's limit
        return list(raw[: 10 * _FARTHEST])
    return list(raw) if isinstance(raw, list | tuple) else [raw]


def read_name(raw: Any) -> str:
    name = shown(raw) if isinstance(raw, int | np.integer) else raw
    if not (isinstance(name, str) and name.strip() and name.isprintable() and len(name) <= 60):
        raise BadValue(f"must be a short word, not {shown(raw)}")
    return name.strip()


def _coordinate(raw: Any) -> float:
    if len(word(raw)) > 100 or not (match := _ROOT.fullmatch(word(raw))):
        return real(raw)
    sign, factor, root, other_root, divisor = match.groups()
    return real(f"{sign}{factor or 1}/{divisor or 1}") * math.sqrt(real(root or other_root))


def _vector(raw: Any, axes: int, read: Callable[[Any], T]) -> tuple[T, ...]:
    if len(parts := as_list(raw)) != axes:
        example = [1, 0, 0][:axes]
        raise BadValue(f"must have one number for each vector, as {example} does, not {shown(raw)}")
    return tuple(map(read, parts))


def _vectors(raw: Any) -> tuple[tuple[float, ...], ...]:
    rows = as_list(raw)
    if not 1 <= len(rows) <= 3 or any(len(as_list(row)) != len(rows) for row in rows):
        raise BadValue(
            "must be 1 to 3 rows of as many numbers: [[1]] for a chain or a ladder, "
            f"[[1, 0], [0, 1]] for a plane. It is {shown(raw)}"
        )
    vectors = tuple(_vector(row, len(rows), _coordinate) for row in rows)
    sizes = np.linalg.svd(vectors, compute_uv=False)
    if sizes[-1] <= max(sizes[0] / 1000, 1e-50):
        raise BadValue("must not be zero, parallel or in one plane. [[1, 0], [0, 1]] is a square")
    return vectors


def _site(raw: Any, index: int, axes: int) -> Site:
    table = read_table({"name": raw} if isinstance(raw, str) else raw, Site._fields)
    return Site(
        named("name", read_name, table.get("name", index)),
        named("position", _vector, table.get("position", [0] * axes), axes, _coordinate),
        named("energy", read_amount, table.get("energy", 0)),
        named("U", read_amount, table.get("U", "U")),
    )


def _link(raw: Any, names: list[str], axes: int) -> Link:
    table = read_table(raw, ("from", "to", "R", "t", "phase", "W", "spin"))
    a, b = (named(end, _end, table.get(end), names) for end in ("from", "to"))
    R = named("R", _vector, table.get("R", [0] * axes), axes, whole(-_FARTHEST, _FARTHEST))
    if a == b and not any(R):
        raise BadValue("joins a site to itself. Give the bond an R, or the site an energy")
    return Link(
        R,
        a,
        b,
        named("t", read_amount, table.get("t", 0 if "W" in table else "t")),
        named("phase", read_amount, table.get("phase", 0), angle),
        named("W", read_amount, table.get("W", 0)),
        named("spin", choice("x", "y", "z"), table["spin"]) if "spin" in table else "",
    )


def _end(raw: Any, names: list[str]) -> int:
    """The index of the site at one end of a bond. A cell of one site need not name it."""
    if raw is None and len(names) == 1:
        return 0
    if raw is not None and read_name(raw) in names:
        return names.index(read_name(raw))
    problem = "is missing" if raw is None else f"= {shown(raw)} is no site of the cell"
    guess = raw is not None and nearest(read_name(raw), names)
    hint = f"Did you mean {guess}?" if guess else f"Its sites are {', '.join(names[:12])}"
    raise BadValue(f"{problem}. {hint}")


def _check_repeats(links: Sequence[Link]) -> None:
    """A bond that is also listed the other way would count twice."""
    seen: dict[Any, int] = {}
    for number, (R, a, b, t, _, W, spin) in enumerate(links, 1):
        ends = min((R, a, b), (tuple(-n for n in R), b, a))
        for kind, amount in ((f"t{spin}", t), ("W", W)):
            keys = frozenset(key for _, key in amount)
            if amount and (first := seen.setdefault((ends, kind, keys), number)) != number:
                raise BadValue(
                    f"bonds {first} and {number} join the same two sites. List each bond once: "
                    "the way back is added for you"
                )
