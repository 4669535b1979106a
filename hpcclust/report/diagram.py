"""A phase diagram: one column in colour, over two scanned parameters."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap, Normalize
from matplotlib.figure import Figure

from hpcclust.errors import InputError
from hpcclust.report.curves import COLOURS, axis_positions, styles
from hpcclust.report.figure import coloured_figure
from hpcclust.report.labels import label, spelled
from hpcclust.report.layout import Names, arrange, rank, scalar_columns, scanned
from hpcclust.results import Results, Row

_EMPTY = "0.85"


def diagram_figure(
    results: Results, x: str | None, y: str | None, z: str, panels: Names, *, logx: bool, logy: bool
) -> Figure:
    """A rectangle for each row, with nothing interpolated. An empty value is grey."""
    scalar_columns(results, z)
    x, y = _two_parameters(results, x, y, panels)
    scale, classes = _colours(results.column(z), z)

    def draw(panel: Axes, rows: Sequence[Row]) -> tuple[str, str]:
        if len({(row[x], row[y]) for row in rows}) < len(rows):
            raise InputError(f"the result holds {z} more than once for the same {x} and {y}")
        columns, x_edges = _cells(panel, "x", x, [row[x] for row in rows], log=logx)
        lines, y_edges = _cells(panel, "y", y, [row[y] for row in rows], log=logy)
        values = np.full((len(y_edges) - 1, len(x_edges) - 1), np.nan)
        values[lines, columns] = np.array([classes.get(row[z], row[z]) for row in rows], float)
        mesh = panel.pcolormesh(x_edges, y_edges, values, cmap=scale.cmap, rasterized=True)
        mesh.set_norm(scale.norm)
        panel.set_facecolor(_EMPTY)
        panel.tick_params(direction="out", top=False, right=False)
        return label(x), label(y)

    figure = coloured_figure(results, arrange(results, (x, y), None, panels), draw, scale, label(z))
    if classes:
        names = [textwrap.fill(spelled(value), 24) for value in classes]
        figure.axes[-1].set_yticks(list(classes.values()), names)
        figure.axes[-1].minorticks_off()
    return figure


def _two_parameters(
    results: Results, x: str | None, y: str | None, panels: Names
) -> tuple[str, str]:
    varying = scanned(results)
    free = iter(name for name in varying if name not in (x, y, *panels))
    x, y = x or next(free, None), y or next(free, None)
    if x not in varying or y not in varying or x == y:
        scans = ", ".join(varying) or "nothing"
        raise InputError(f"a phase diagram needs two scanned keys as x and y; this scans {scans}")
    return str(x), str(y)


def _colours(values: Sequence[Any], z: str) -> tuple[ScalarMappable, dict[Any, int]]:
    """The colour scale, and each value's class if the values are words or a few whole numbers."""
    distinct = sorted(set(values) - {None}, key=rank)
    if not distinct:
        raise InputError(f"there is nothing to draw: {z} is empty in every row")
    are_numbers = not any(isinstance(value, str) for value in distinct)
    if are_numbers and (len(distinct) > len(COLOURS) or any(value % 1 for value in distinct)):
        return ScalarMappable(Normalize(min(distinct), max(distinct)), "viridis"), {}
    count = len(distinct)
    colours = [style["color"] for style in styles(count)]
    norm = BoundaryNorm(np.arange(count + 1) - 0.5, count)
    classes = {value: number for number, value in enumerate(distinct)}
    return ScalarMappable(norm, ListedColormap(colours)), classes


def _cells(
    panel: Axes, axis: str, name: str, values: Sequence[Any], *, log: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Each value's cell along an axis, and the cells' edges, half way between the values."""
    positions, ticks = axis_positions(name, values)
    centres, cells = np.unique([positions[value] for value in values], return_inverse=True)
    if log:
        if centres[0] <= 0:
            raise InputError(f"{name} is not positive everywhere, so it has no logarithmic axis")
        getattr(panel, f"set_{axis}scale")("log")
        centres = np.log(centres)
    if ticks:
        getattr(panel, f"set_{axis}ticks")(list(ticks), list(ticks.values()))
    steps = np.diff(centres) if len(centres) > 1 else np.ones(1)
    edges = np.append(
        centres - np.append(steps[0], np.diff(centres)) / 2, centres[-1] + steps[-1] / 2
    )
    return cells, np.exp(edges) if log else edges
