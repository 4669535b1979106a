"""A figure's panels, legend and file. Only Matplotlib's objects are used, never pyplot."""

import io
import math
import re
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from itertools import product
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from hpcclust.errors import InputError
from hpcclust.report.curves import Curves, Trace, draw_curve, mark_axis, styles
from hpcclust.report.labels import label
from hpcclust.report.layout import Layout, Limits, named, only_row, split
from hpcclust.report.maps import colour_scale, draw_map
from hpcclust.results import Results, Row

_MOST_PANELS = 36
_MOST_CURVES = 40

_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "figure.titlesize": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "lines.markersize": 3.5,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "axes.formatter.useoffset": False,
    "text.usetex": False,
    "text.parse_math": True,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.hashsalt": "hpcclust",
}

# Without dates, the same result gives the same bytes.
_METADATA: dict[str, dict[str, Any]] = {
    ".png": {},
    ".pdf": {"CreationDate": None},
    ".svg": {"Date": None},
}


def paper_style() -> AbstractContextManager[None]:
    return matplotlib.rc_context(_STYLE)


class PaperFigure(Figure):
    """Keeps its style whenever it is saved, and shows itself in a notebook without pyplot."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with paper_style():
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=130)
        return image.getvalue()


def curve_figure(quantities: Sequence[Curves], *, logx: bool, logy: bool) -> Figure:
    """The panels of each quantity in turn, with one legend for all."""
    names: dict[tuple[Any, ...], str] = {}
    for own in quantities:
        keys = list(split(own.results, own.layout.curves))
        _check_count(len(keys), _MOST_CURVES, "curves", own.layout.curves)
        names |= {(own.layout.curves, key): named(own.layout.curves, key) for key in keys}
    # A lone curve has no name, and so needs no colour of its own.
    distinct = [key for key in names if key[0]] or list(names)
    style = dict(zip(distinct, styles(len(distinct)), strict=True))
    lone: Any = style.get(((), ()), {"color": "black", "marker": "o"})
    figure, panels = _panels([(own.results, own.layout) for own in quantities])
    for own, its_panels in zip(quantities, panels, strict=True):
        traces, chart = [], own.chart
        for panel, rows in its_panels:
            if logx:
                panel.set_xscale("log", nonpositive="mask")
            if logy:
                panel.set_yscale("log", nonpositive="mask")
            for values, curve in split(rows, own.layout.curves).items():
                key = own.layout.curves, values
                traces.append(chart.trace(curve))
                if _is_visible(traces[-1], logx=logx, logy=logy):
                    draw_curve(panel, chart, traces[-1], names[key], style.get(key, lone))
            mark_axis(panel, chart)
        if not any(panel.lines for panel, _ in its_panels):
            or_hidden = ", or has no place on a log axis" if logx or logy else ""
            raise InputError(f"there is nothing to draw: every value is empty{or_hidden}")
        is_magnitude = logy and any((trace.y < 0).any() for trace in traces)
        ylabel = f"|{chart.ylabel}|" if is_magnitude else chart.ylabel
        _label_axes([panel for panel, _ in its_panels], chart.xlabel, ylabel)
    _add_legend(figure, list(names.values()))
    return figure


def _is_visible(trace: Trace, *, logx: bool, logy: bool) -> bool:
    visible = np.isfinite(trace.x) & np.isfinite(trace.y)
    return bool(np.any(visible & ((trace.x > 0) | (not logx)) & ((trace.y != 0) | (not logy))))


def map_figure(results: Results, layout: Layout, y: str, *, log: bool) -> Figure:
    scale = colour_scale(results, y, log=log)

    def draw(panel: Axes, rows: Sequence[Row]) -> tuple[str, str]:
        return draw_map(panel, only_row(rows, y), y, results.job, scale)

    return coloured_figure(results, layout, draw, scale, label(y))


def coloured_figure(
    results: Results,
    layout: Layout,
    draw: Callable[[Axes, Sequence[Row]], tuple[str, str]],
    scale: ScalarMappable,
    name: str,
) -> Figure:
    """Panels that share a colour bar. `draw` fills one, and gives the labels of its axes."""
    figure, (panels,) = _panels([(results, layout)])
    # Square panels leave slack, which otherwise pushes labels off the page.
    figure.set_layout_engine("compressed")
    labels = [draw(panel, rows) for panel, rows in panels]
    _label_axes(figure.axes, *labels[0])
    figure.colorbar(scale, ax=figure.axes, label=name, aspect=25)
    return figure


def _check_count(count: int, most: int, what: str, names: Sequence[str]) -> None:
    if count > most:
        raise InputError(
            f"this figure would have {count} {what}, one for each {' and '.join(names)}, and at "
            f"most {most} can be read; draw fewer rows by adding {names[0]}=VALUE"
        )


def _panels(
    quantities: Sequence[tuple[Results, Layout]],
) -> tuple[Figure, list[list[tuple[Axes, list[Row]]]]]:
    """A figure, and for each quantity its panels with their rows."""
    groups = [split(results, layout.panels) for results, layout in quantities]
    for own, (_, layout) in zip(groups, quantities, strict=True):
        _check_count(len(own), _MOST_PANELS, "panels", layout.panels)
    # Quantities stand side by side if each has one panel. Otherwise each begins a new line.
    if max(map(len, groups)) == 1:
        columns, room = _column_count([(n,) for n in range(len(groups))]), [1] * len(groups)
    else:
        columns = max(_column_count(list(own)) for own in groups)
        room = [columns * math.ceil(len(own) / columns) for own in groups]
    lines = math.ceil(sum(room) / columns)
    size = (3.6, 2.9) if sum(room) == 1 else (0.4 + 2.5 * columns, 0.5 + 2.05 * lines)
    figure = PaperFigure(size, dpi=200, layout="constrained")
    grid = figure.add_gridspec(lines, columns)
    panels: list[list[tuple[Axes, list[Row]]]] = [[] for _ in groups]
    for number, (own, (_, layout)) in enumerate(zip(groups, quantities, strict=True)):
        for place, (key, rows) in enumerate(own.items(), sum(room[:number])):
            panel = figure.add_subplot(grid[place])
            panel.set_title(_wrapped(named(layout.panels, key), 30))
            panels[number].append((panel, rows))
    return figure, panels


def _column_count(keys: Sequence[tuple[Any, ...]]) -> int:
    """A full product of parameters keeps its shape; other panels fill a near square."""
    if len(keys) > 1:
        last = len({key[-1] for key in keys})
        if 1 < last <= 4 and len({key[:-1] for key in keys}) * last == len(keys) > last:
            return last
    return len(keys) if len(keys) <= 3 else math.ceil(math.sqrt(len(keys)))


def _label_axes(panels: Sequence[Axes], xlabel: str, ylabel: str) -> None:
    columns = panels[0].get_gridspec().ncols  # type: ignore[union-attr]
    for panel in panels[-columns:]:
        panel.set_xlabel(xlabel)
    for panel in panels[::columns]:
        panel.set_ylabel(ylabel)


def _add_legend(figure: Figure, curves: Sequence[str]) -> None:
    """One legend beside the panels, where it hides no data. The figure grows to hold it."""
    handles: dict[str, Artist] = {}
    for panel in figure.axes:
        lines, names = panel.get_legend_handles_labels()
        handles.update(zip(names, lines, strict=True))
    names = [name for name in dict.fromkeys([*curves, *handles]) if name in handles]
    if names:
        columns = math.ceil(len(names) / (5 * figure.get_figheight()))
        lines = [handles[name] for name in names]
        legend = figure.legend(lines, names, loc="outside right center", ncols=columns)
        figure.set_figwidth(figure.get_figwidth() + legend.get_window_extent().width / figure.dpi)


def limit_axes(figure: Figure, **limits: Limits | None) -> None:
    """Sets `xlim` and `ylim` on every panel, but not on a colour bar."""
    for (name, ends), panel in product(limits.items(), figure.axes):
        if ends is None or panel.get_label() == "<colorbar>":
            continue
        low, high = ends
        is_log = getattr(panel, f"get_{name[0]}scale")() == "log"
        if low == high or any(
            e is not None and not (math.isfinite(e) and (e > 0 or not is_log)) for e in ends
        ):
            needed = "positive numbers on a log axis" if is_log else "finite numbers"
            raise InputError(f"{name} must be two different {needed}, not {low} and {high}")
        getattr(panel, f"set_{name}")(low, high)


def add_title(figure: Figure, title: str | None, default: str) -> None:
    if title:
        figure.suptitle(title, parse_math=False)
    elif title is None and default:
        figure.suptitle(_wrapped(default, int(14 * figure.get_figwidth())))


def _wrapped(settings: str, width: int) -> str:
    """Break lines only between settings, so that no formula is cut."""
    lines: list[str] = []
    for setting in re.split(r", (?![-−0-9, ]+\))", settings):
        if lines and len((lines[-1] + setting).replace("$", "")) < width:
            lines[-1] += ", " + setting
        else:
            lines.append(setting)
    return ",\n".join(lines)


def save(figure: Figure, output: Path) -> None:
    suffix = output.suffix.lower()
    if suffix not in _METADATA:
        raise InputError(f"a figure's name must end in .png, .pdf or .svg, unlike {output}")
    # Drawn in memory first, so that a failure leaves an earlier figure whole.
    image = io.BytesIO()
    dpi = figure.dpi if suffix == ".png" else 400
    figure.savefig(image, format=suffix[1:], dpi=dpi, metadata=_METADATA[suffix])
    try:
        output.write_bytes(image.getvalue())
    except OSError as error:
        raise InputError(f"can't write {output}: {error.strerror}") from error
