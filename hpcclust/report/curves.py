"""Curves: a column against another, or a field along its one axis."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator

from hpcclust.errors import InputError
from hpcclust.report.labels import label, spelled
from hpcclust.report.layout import Layout, only_row, rank
from hpcclust.report.zone import along_line
from hpcclust.results import Results, Row
from hpcclust.rows.arrays import axes_of, grid_of, is_spatial
from hpcclust.rows.parameters import has_maximal_step, holds_levels
from hpcclust.terms import INTERACTIONS

# Okabe and Ito's colours, which stay distinct for colour-blind readers; their yellow is too pale.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
_MARKERS = "os^Dv<>ph"
_MOST_MARKERS = 30
_COUNTED = ("Nc", "cells", "L", "step", "beta", "momentum", "[atom]")
_ASIDE = "$q$ between clusters"


@dataclass(frozen=True, slots=True)
class Trace:
    """The points of one curve. A missing value is NaN. Points set `aside` are not joined."""

    x: np.ndarray
    y: np.ndarray
    bars: np.ndarray | None = None
    unconverged: np.ndarray | None = None
    reference: np.ndarray | None = None
    aside: np.ndarray | None = None


@dataclass(frozen=True, slots=True)
class Chart:
    """How rows become curves. `ticks` name the positions on an x axis with few values."""

    trace: Callable[[Sequence[Row]], Trace]
    xlabel: str
    ylabel: str
    ticks: dict[float, str] | None = None
    levels: bool = False
    reference: str = "reference"


@dataclass(frozen=True, slots=True)
class Curves:
    """All that a figure needs to draw one quantity."""

    results: Results
    layout: Layout
    chart: Chart


def column_chart(results: Results, x: str, y: str, along: str, reference: str | None) -> Chart:
    """y against x, with the points joined in the order of the column `along`.

    `reference` is the column that holds the reference's y, if there is one.
    """
    if any(isinstance(value, str) for value in results.column(y)):
        raise InputError(f"{y} holds text, so it can't go on the y axis")
    positions, ticks = axis_positions(x, results.column(x))
    levels = holds_levels(results) and y == "energy"
    scale = 100 if y == "relative_error" else 1

    def trace(rows: Sequence[Row]) -> Trace:
        rows = sorted(rows, key=lambda row: rank(row[along]))
        return Trace(
            x=np.array([positions[row[x]] for row in rows]),
            y=scale * np.array([row[y] for row in rows], float),
            bars=scale * np.array([_bar(row, y) for row in rows]),
            unconverged=np.array([_is_unconverged(row) for row in rows]),
            reference=np.array([row[reference] for row in rows], float) if reference else None,
        )

    return Chart(trace, label(x), "total energy" if levels else label(y), ticks, levels)


def axis_positions(
    name: str, values: Sequence[Any]
) -> tuple[dict[Any, float], dict[float, str] | None]:
    """Each value's position on an axis, and the ticks' names if the default ones won't do.

    Numbers and fractions stand at their value. Boxes, words and ∞ are evenly spaced.
    """
    distinct = sorted(set(values), key=rank)
    numbers = {value: _number(value) for value in distinct}
    if all(math.isfinite(numbers[value]) for value in distinct if value is not None):
        if distinct == [None]:
            return {None: 0.0}, {0.0: "none"}
        if name not in _COUNTED or len(distinct) > 12:
            return numbers, None
    else:
        numbers = {value: float(place) for place, value in enumerate(distinct, 1)}
    return numbers, {numbers[value]: spelled(value) for value in distinct if value is not None}


def _number(value: Any) -> float:
    parts = rank(value)[1]
    return parts[0] if len(parts) == 2 else math.nan


def _bar(row: Row, y: str) -> float:
    if y not in ("error", "relative_error"):
        return row.get(f"{y}_error") or 0.0
    bar = math.hypot(row.get("energy_error") or 0.0, row.get("reference_error") or 0.0)
    return bar / abs(row["reference"]) if y == "relative_error" and row["reference"] else bar


def _is_unconverged(row: Row) -> bool:
    return row.get("converged") is False or row.get("reference_converged") is False


def field_chart(y: str, job: str) -> Chart:
    """The chart of an array with one axis: a field on a ring, or a function of ω alone."""
    kind = axes_of(y)[0] if is_spatial(y) else "omega"

    def trace(rows: Sequence[Row]) -> Trace:
        row = only_row(rows, y)
        values, grid = np.ravel(row[y]), grid_of(row, y)
        if grid is None:
            x, order = np.sort(row["omega"]), np.argsort(row["omega"])
        elif grid.letter == "r":
            x = order = np.arange(len(values))
        else:
            x, order = along_line(grid, row, job)
        bars = row.get(f"{y}_error")
        return Trace(
            x,
            values[order],
            bars=None if bars is None else np.ravel(bars)[order],
            aside=_between_clusters(row, order, len(values)) if kind == "q" else None,
        )

    xlabels = {"omega": label("omega"), "r": "site"}
    return Chart(trace, xlabels.get(kind, rf"${kind[-1]} / \pi$"), label(y))


def _between_clusters(row: Row, indices: np.ndarray, momenta: int) -> np.ndarray | None:
    """A mask of the q that U never transfers. Joined to the others, they would zigzag."""
    is_free = "U" in row and not any(map(row.get, INTERACTIONS))
    if is_free or row["Nc"] == 1 or not has_maximal_step(row):
        return None
    return np.asarray(indices % (momenta // row["Nc"]) != 0)


def styles(count: int) -> list[dict[str, Any]]:
    """A colour and a marker for each curve; many curves take their colours from one ramp."""
    many = count > len(COLOURS)
    colours = colormaps["viridis"](np.linspace(0, 0.9, count)) if many else COLOURS
    return [{"color": colours[i], "marker": _MARKERS[i % len(_MARKERS)]} for i in range(count)]


def draw_curve(panel: Axes, chart: Chart, trace: Trace, name: str, style: dict[str, Any]) -> None:
    y = np.abs(trace.y) if panel.get_yscale() == "log" else trace.y
    if chart.levels:
        panel.plot(trace.x, y, "_", color=style["color"], label=name, markersize=11)
        return
    joined = np.ones(len(y), bool) if trace.aside is None else ~trace.aside
    marker = style["marker"] if joined.sum() <= _MOST_MARKERS or np.isnan(y).any() else ""
    panel.plot(trace.x[joined], y[joined], color=style["color"], marker=marker, label=name)
    if not joined.all():
        spots = trace.x[~joined], y[~joined]
        panel.plot(*spots, ".", color=style["color"], alpha=0.4, markersize=2.5, label=_ASIDE)
    if trace.bars is not None and trace.bars.any() and not marker:
        band = y - trace.bars, y + trace.bars
        panel.fill_between(trace.x, *band, color=style["color"], alpha=0.25, linewidth=0)
    elif trace.bars is not None and trace.bars.any():
        panel.errorbar(trace.x, y, trace.bars, fmt="none", color=style["color"], capsize=2)
    if trace.unconverged is not None and trace.unconverged.any():
        spots = trace.x[trace.unconverged], y[trace.unconverged]
        panel.plot(*spots, "kx", markersize=7, label="not converged")
    if trace.reference is not None:
        line = np.abs(trace.reference) if panel.get_yscale() == "log" else trace.reference
        known = np.isfinite(line)
        dashes = "k--" if known.sum() > 1 else "k_"
        panel.plot(trace.x[known], line[known], dashes, linewidth=0.9, label=chart.reference)


def _uncrowded(ticks: dict[float, str]) -> dict[float, str]:
    """The ticks of a log axis, with no name on one that is too near its right neighbour."""
    places = sorted((place for place in ticks if place > 0), reverse=True)
    names, last = {}, math.inf
    for place in places:
        has_room = last / place >= (places[0] / places[-1]) ** 0.06
        names[place], last = (ticks[place], place) if has_room else ("", last)
    return names


def mark_axis(panel: Axes, chart: Chart) -> None:
    if chart.ticks:
        ticks = _uncrowded(chart.ticks) if panel.get_xscale() == "log" else chart.ticks
        panel.set_xticks(list(ticks), list(ticks.values()))
        panel.xaxis.set_minor_locator(NullLocator())
        if sum(map(len, chart.ticks.values())) > 30:
            panel.tick_params("x", labelrotation=90)
    elif chart.xlabel == "site" and panel.get_xscale() == "linear":
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
