"""Results for people: what every row shares in a heading, the rest in aligned columns."""

import math
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any, TextIO

from hpcclust.results import Results

MODEL = ("L", "Nc", "step", "t", "t2", "twist", "U", "V", "beta", "phi", "extra_waves")
SETTINGS = (*MODEL, "T", "up", "down", "eta", "omega", "boundary", "chi", "backend")
HEADING_WIDTH = 100
EMPTY = "-"


def write_table(results: Results, out: TextIO) -> None:
    if not results:
        out.write("no rows\n")
        return
    given = set(results.column("given")) if "given" in results.columns else set()
    settings = {*SETTINGS, "given"} | (given if len(given) == 1 else set())
    columns = {
        name: _cells(name, results.column(name), setting=name in settings)
        for name in results.columns
    }
    shared = [name for name in columns if name in settings and len(set(columns[name])) == 1]
    heading = {name: columns.pop(name)[0] for name in shared}
    heading.pop("given", None)  # the heading or the digits show which one it is
    if heading:
        pairs = (f"{name} = {cell}" for name, cell in heading.items() if cell != EMPTY)
        out.write(_wrap(pairs) + "\n\n")
    _write_columns([list(columns), *zip(*columns.values(), strict=True)], out)


def _write_columns(lines: Sequence[Sequence[str]], out: TextIO) -> None:
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        out.write("  ".join(map(str.rjust, line, widths)) + "\n")


def _cells(name: str, values: list[Any], *, setting: bool) -> list[str]:
    if setting:
        style = ".15g"
    elif name.endswith("error") or name == "residual":
        style = ".2e"
    else:
        sizes = (abs(v) for v in values if isinstance(v, float) and math.isfinite(v))
        largest = max(sizes, default=0)
        style = "z.10f" if largest < 1e-13 or 1e-4 <= largest < 1e6 else ".9e"
    return [_cell(value, style) for value in values]


def _cell(value: Any, style: str) -> str:
    if getattr(value, "ndim", 0):
        shape = "x".join(map(str, value.shape))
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
