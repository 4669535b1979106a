"""Results for people: what every row shares in a heading, the rest in aligned columns."""

import math
from collections.abc import Iterable, Sequence
from decimal import Decimal
from html import escape
from typing import Any, TextIO

from hpcclust.job import axes_label
from hpcclust.rows.arrays import LABELS, axes_of, is_spatial, observable_of
from hpcclust.rows.parameters import ENSEMBLE, PARAMETERS, energy_scale, given
from hpcclust.table import Table

SETTINGS = {*PARAMETERS, *LABELS, "eta", "grid", "pairing", "chi", "cells", "sites"}
SETTINGS |= {"backend", "eigensolver"}
SETTINGS -= {*ENSEMBLE}
HEADING_WIDTH = 100
EMPTY = "-"
# A longer table shows only its two ends in Python.
_MOST_ROWS = 30
# A list over distances, sites or directions is written out if it is no longer than this.
_MOST_ENTRIES = 8
_ENERGY_POWERS = dict.fromkeys(("energy", "mu", "charge_gap", "reference"), 1)

Lines = list[Sequence[str]]


def write_table(results: Table, out: TextIO) -> None:
    out.write(_text(*_laid_out(results)) + "\n" if results else "no rows\n")


def short_text(results: Table) -> str:
    heading, lines = _laid_out(results)
    return _text(heading, _shortened(lines)) + _count(results, "\n\n{}") if results else "no rows"


def short_html(results: Table) -> str:
    heading, lines = _laid_out(results)
    names, *rows = _shortened(lines)

    def line(tag: str, cells: Sequence[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    body = "".join(line("td", row) for row in rows)
    table = f"<table><thead>{line('th', names)}</thead><tbody>{body}</tbody></table>"
    title = escape(", ".join(heading)) if results else "no rows"
    return f"<p>{title}</p>{table}{_count(results, '<p>{}</p>')}"


def _laid_out(results: Table) -> tuple[list[str], Lines]:
    """The heading's settings, and the other columns' names followed by their rows."""
    inputs = set(map(given, results))
    settings = {*SETTINGS, "given"} | (inputs if len(inputs) == 1 else set())
    scales = {energy_scale(row) or abs(row.get("energy") or 0.0) for row in results} - {0.0}
    columns = {}
    for name in results.columns:
        values = results.column(name)
        style = ".15g" if name in settings else _style(name, values, scales)
        columns[name] = [_listed(name, value) or _cell(value, style) for value in values]
    shared = [name for name in columns if name in settings and len(set(columns[name])) == 1]
    heading = {name: columns.pop(name)[0] for name in shared}
    heading.pop("given", None)  # the heading or the digits show which one it is
    pairs = [f"{name} = {cell}" for name, cell in heading.items() if cell != EMPTY]
    return pairs, [list(columns), *zip(*columns.values(), strict=True)]


def _text(heading: list[str], lines: Lines) -> str:
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    body = "\n".join("  ".join(map(str.rjust, line, widths)) for line in lines)
    return f"{_wrap(heading)}\n\n{body}" if heading else body


def _shortened(lines: Lines) -> Lines:
    if len(lines) <= _MOST_ROWS + 1:
        return lines
    return [*lines[:11], ["..."] * len(lines[0]), *lines[-10:]]


def _count(results: Table, form: str) -> str:
    return form.format(f"{len(results):,} rows") * (len(results) > _MOST_ROWS)


def _style(name: str, values: list[Any], scales: set[float]) -> str:
    """Ten decimals, or ten digits where the values or their unit would leave too few of those."""
    if name.endswith("error") or name == "residual":
        return ".2e"
    if name == "spin" and not any(value and value.real % 0.5 for value in values):
        return "g"
    observable = observable_of(name)
    power = observable.energy_power if observable else _ENERGY_POWERS.get(name, 0)
    sizes = (abs(value) for value in values if isinstance(value, float | complex))
    largest = max(filter(math.isfinite, sizes), default=0)
    if largest and any(power * math.log10(scale) < -3 for scale in scales):
        return ".9e"
    return "z.10f" if largest < 1e-13 or 1e-4 <= largest < 1e6 else ".9e"


def _listed(name: str, value: Any) -> str | None:
    """A short array with all its entries, if it is one that a reader takes in as a list."""
    if not getattr(value, "ndim", 0) or len(value) > _MOST_ENTRIES:
        return None
    if name == "distances":
        return f"[{' '.join(str(axes_label(R)) for R in value.tolist())}]"
    if value.ndim > 1 or not axes_of(name) or is_spatial(name) or "omega" in axes_of(name):
        return None
    style = ".2e" if name.endswith("_error") else "z#.6g"
    return f"[{' '.join(_cell(entry, style) for entry in value.tolist())}]"


def _cell(value: Any, style: str) -> str:
    if getattr(value, "ndim", 0):
        shape, known = "x".join(map(str, value.shape)), value[value == value]
        if value.dtype.kind == "c":
            return f"[{shape}: complex]"
        return f"[{shape}: {known.min():.4g} to {known.max():.4g}]" if known.size else "[]"
    if isinstance(value, complex):
        return f"{value.real:{style}}{value.imag:+{style}}j"
    if isinstance(value, float):
        return EMPTY if math.isnan(value) else format(value, style)
    if isinstance(value, bool):
        return "yes" if value else "no"
    text = EMPTY if value is None else str(value)
    return text if text.isprintable() else repr(text)


def _wrap(pairs: Iterable[str]) -> str:
    lines: list[str] = []
    for pair in pairs:
        if lines and len(lines[-1]) + len(pair) + 2 <= HEADING_WIDTH:
            lines[-1] += f", {pair}"
        else:
            lines.append(pair)
    return "\n".join(lines)


def spell_count(value: Any) -> str:
    """A count with its thousands marked, or with an exponent if it is astronomical."""
    if type(value) is not int:
        return _cell(value, "g")
    return f"{value:,}" if value < 10**15 else f"{Decimal(value):.2e}"
