"""Results for people: what every row shares in a heading, the rest in aligned columns."""

import math
from collections.abc import Iterable, Sequence
from decimal import Decimal
from html import escape
from typing import Any, TextIO

from hpcclust.observables import OBSERVABLES
from hpcclust.rows.parameters import ENSEMBLE, PARAMETERS, energy_scale
from hpcclust.table import Table

SETTINGS = {*PARAMETERS, "eta", "grid", "omega", "matsubara", "chi", "backend", "cells", "sites"}
SETTINGS |= {"eigensolver"}
SETTINGS -= {*ENSEMBLE}
HEADING_WIDTH = 100
EMPTY = "-"
# A longer table shows only its two ends in Python.
_MOST_ROWS = 30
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
    given = set(results.column("given")) if "given" in results.columns else set()
    settings = {*SETTINGS, "given"} | (given if len(given) == 1 else set())
    scales = {energy_scale(row) or abs(row.get("energy") or 0.0) for row in results} - {0.0}
    columns = {}
    for name in results.columns:
        values = results.column(name)
        style = ".15g" if name in settings else _style(name, values, scales)
        columns[name] = [_cell(value, style) for value in values]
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
    if name == "spin":
        return "g"
    power = OBSERVABLES[name].energy_power if name in OBSERVABLES else _ENERGY_POWERS.get(name, 0)
    largest = max((abs(v) for v in values if isinstance(v, float) and math.isfinite(v)), default=0)
    if largest and any(power * math.log10(scale) < -3 for scale in scales):
        return ".9e"
    return "z.10f" if largest < 1e-13 or 1e-4 <= largest < 1e6 else ".9e"


def _cell(value: Any, style: str) -> str:
    if getattr(value, "ndim", 0):
        shape = "x".join(map(str, value.shape))
        if value.dtype.kind == "c":
            return f"[{shape}: complex]"
        return f"[{shape}: {value.min():.4g} to {value.max():.4g}]" if value.size else "[]"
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
