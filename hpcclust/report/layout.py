"""Which rows a figure shows, and how they are shared out among its panels and curves."""

import difflib
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcclust.errors import InputError
from hpcclust.grouping import grouped
from hpcclust.jobfile.values import BadValue, angle, by_axis
from hpcclust.report.labels import caption
from hpcclust.results import Results, Row
from hpcclust.rows.entries import ENTRIES
from hpcclust.rows.parameters import (
    CLUSTERS,
    PARAMETERS,
    axes,
    has_maximal_step,
    is_default,
    is_input,
    parameter,
    torus,
    zone_step,
)

MAXIMAL = "L/Nc"
Names = tuple[str, ...]
Limits = tuple[float | None, float | None]

_WORDS = ("lattice", "hoppings", "checksum", "time_reversal")
# Among parameters with equally many values, the first of these goes along x.
_FOR_X = ("mu", "filling", "particles", "h", "T", "V", "U")


@dataclass(frozen=True, slots=True)
class Layout:
    """The columns whose values tell panels apart, and curves within a panel."""

    panels: Names
    curves: Names


def require_column(results: Results, name: str) -> None:
    if name not in results.columns:
        nearest = difflib.get_close_matches(name, results.columns, 1)
        hint = f"did you mean {nearest[0]}?" if nearest else f"it has {', '.join(results.columns)}"
        raise InputError(f"the result has no column {name!r}; {hint}")


def column_named(results: Results, name: str) -> str:
    """The column that a word means. It may be an axis of an array that was unfolded into rows."""
    return f"[{name}]" if f"[{name}]" in results.columns else name


def scalar_columns(results: Results, text: str | None) -> Names:
    """The columns named in text such as "Nc,step"."""
    names = tuple(column_named(results, name.strip()) for name in text.split(",")) if text else ()
    for name in names:
        require_column(results, name)
        if any(isinstance(value, np.ndarray) for value in results.column(name)):
            raise InputError(f"{name} is an array in each row, so it can't sort or choose rows")
    return names


def only_row(rows: Sequence[Row], name: str) -> Row:
    """The one row whose array `name` a curve or a map shows."""
    if len(rows) > 1:
        raise InputError(f"the result holds {name} more than once for the same parameters")
    return rows[0]


def with_values(results: Results, name: str) -> Results:
    """The rows in which this column is not empty. There must be some."""
    if not (rows := [row for row in results if row[name] is not None]):
        raise InputError(f"there is nothing to draw: {name} is empty in every row")
    return Results(rows, job=results.job)


def select(results: Results, where: Mapping[str, str]) -> Results:
    """The rows that have, in each column, one of the values in text such as "2,4"."""
    rows = list(results)
    for key, text in where.items():
        for name in scalar_columns(results, key):
            present = sorted({row[name] for row in rows}, key=rank)
            kept = set()
            for word in re.split(r",(?![^()]*\))", str(text)):
                matches = _matches(word, present)
                if name == "Nc" and not matches:  # a plain number stands for any shape of that size
                    matches = [Nc for Nc in present if str(torus(Nc).cells) == word.strip()]
                if not matches:
                    values = ", ".join(
                        map(str, [*present[:12], "..."] if present[12:] else present)
                    )
                    raise InputError(f"no row to draw has {key}={word}; {key} is {values}")
                kept.update(matches)
            rows = [row for row in rows if row[name] in kept]
    return Results(rows, job=results.job)


def _matches(word: str, present: Sequence[Any]) -> list[Any]:
    """The values that the word spells: exactly, or else to the six digits of a figure's label."""
    typed = _numbers(word) or _angles(word)
    values = {value: _numbers(value) for value in present}
    if same := [value for value in present if _squeezed(value) == _squeezed(word)]:
        return same
    alike = {v: numbers for v, numbers in values.items() if typed and len(numbers) == len(typed)}
    # A scan through 0 may miss it by the rounding of its largest value.
    sizes = (abs(x) for numbers in alike.values() for x in numbers if abs(x) < math.inf)
    noise = 1e-12 * max(sizes, default=0)

    def is_close(numbers: tuple[float, ...]) -> bool:
        pairs = zip(typed, numbers, strict=True)
        return all(math.isclose(a, b, rel_tol=2e-6, abs_tol=0 if a else noise) for a, b in pairs)

    equal = [value for value, numbers in alike.items() if numbers == typed]
    return equal or [value for value, numbers in alike.items() if is_close(numbers)]


def _squeezed(value: Any) -> str:
    return "".join(str(value).lower().split())


def _numbers(value: Any) -> tuple[float, ...]:
    try:
        return axes(value)
    except (ValueError, TypeError, ArithmeticError):
        return ()


def _angles(word: str) -> tuple[float, ...]:
    try:
        return by_axis(angle)(word)
    except BadValue:
        return ()


def rank(value: Any) -> tuple[int, tuple[float, ...], str]:
    """A sort key that puts numbers, fractions and boxes in order of size, after other text."""
    if re.fullmatch(r"\([-0-9,]+\)(x\([-0-9,]+\))+", str(value)):
        return 1, (torus(value).cells, math.inf, math.inf), value
    if not (numbers := _numbers(value)):
        return 0, (), str(value)
    return 1, (math.prod(numbers), *numbers), ""


def scanned(results: Results) -> list[str]:
    """The parameters that vary. The one that is best along x comes first; Nc and step are late.

    The axes of an unfolded array count too, and come last.
    """
    present = [name for name in (*PARAMETERS, *ENTRIES) if name in results.columns]
    counts = {name: len({parameter(row, name) for row in results}) for name in present}
    if "step" in counts and _has_one_kind_of_step(results):
        counts["step"] = 1
    for name in ("checksum", "up", "down"):
        if name in counts and _follows(results, name, ("lattice", "hoppings", "L", "particles")):
            counts[name] = 1
    if "Nc" in counts and all(str(row["Nc"]) == str(row["L"]) for row in results):
        counts["Nc"] = 1

    def preference(name: str) -> tuple[int, int, int]:
        late = (*CLUSTERS, *ENTRIES)
        place = late.index(name) if name in late else -1 if name in _WORDS else -2
        return place, -counts[name], (*_FOR_X, name).index(name)

    return sorted((name for name in present if counts[name] > 1), key=preference)


def _follows(results: Results, name: str, leaders: Names) -> bool:
    groups = grouped(results, lambda row: tuple(map(row.get, leaders)))
    return all(len({row[name] for row in rows}) == 1 for rows in groups.values())


def _has_one_kind_of_step(results: Results) -> bool:
    """Whether the step changes only by following Nc or L."""
    rows = [row for row in results if row["step"] is not None]
    is_one_step = len(rows) == len(results) and len(set(map(zone_step, rows))) == 1
    return is_one_step or all(map(has_maximal_step, rows))


def arrange(results: Results, along: Names, curves: Names | None, panels: Names) -> Layout:
    """Give a place to every scanned parameter, so that a curve varies only `along` its axis.

    `curves` is None for maps, which take a panel each.
    """
    left = [name for name in scanned(results) if name not in (*along, *(curves or ()), *panels)]
    clusters = tuple(name for name in left if name in CLUSTERS)
    others = [name for name in left if name not in CLUSTERS]
    if curves is None:
        return Layout((*panels, *reversed(others), *clusters), ())
    # An array's entries are seen best side by side. Its directions often coincide, so they aren't.
    entries = tuple(name for name in others if name in ENTRIES and name != "[direction]")
    if entries and not curves:
        curves, others = entries, [name for name in (*others, *clusters) if name not in entries]
    else:
        curves += clusters
    for name in others:
        if name == "L" and along == ("Nc",) and _has_one_lattice_a_size(results):
            continue
        if curves:
            panels = (*panels, name)
        else:
            curves = (name,)
    return Layout(panels, curves)


def _has_one_lattice_a_size(results: Results) -> bool:
    """Whether L was picked to fit each Nc, rather than scanned against it."""
    return len(split(results, ("Nc", "L"))) == len(split(results, ("Nc",)))


def split(rows: Iterable[Row], names: Names) -> dict[tuple[Any, ...], list[Row]]:
    """The rows by their values in these columns, in ascending order."""
    groups = grouped(rows, lambda row: tuple(_setting(row, name) for name in names))

    def order(key: tuple[Any, ...]) -> list[Any]:
        pairs = zip(names, key, strict=True)
        return [math.hypot(*axes(v)) if name == "[distance]" else rank(v) for name, v in pairs]

    return {key: groups[key] for key in sorted(groups, key=order)}


def _setting(row: Row, name: str) -> Any:
    if name == "step" and has_maximal_step(row):
        return MAXIMAL
    return row[name]


def named(names: Names, values: Sequence[Any]) -> str:
    """The caption of a curve or a panel. The default step is named only if nothing else is."""
    settings = list(zip(names, values, strict=True))
    return caption([item for item in settings if item != ("step", MAXIMAL)] or settings)


def common_settings(results: Results) -> str:
    """What all rows share, bar the defaults: a figure's title unless it is given one."""
    shared = []
    for name in PARAMETERS:
        if is_input(results, name) and name not in ("checksum", "atoms", "terms"):
            values = {_setting(row, name) for row in results}
            if len(values) == 1 and values != {MAXIMAL}:
                shared.append((name, values.pop()))
    if "pairing" in results.columns and set(results.column("pairing")) in ({"d"}, {"extended_s"}):
        shared.append(("pairing", results[0]["pairing"]))
    for name in (name for name in ENTRIES if name in results.columns):
        if len(set(results.column(name))) == 1:
            shared.append((name, results[0][name]))
    return caption(item for item in shared if not is_default(*item))
