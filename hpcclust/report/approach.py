"""A run's clusters as they approach their limit, with a panel for each physical point."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcclust.errors import InputError
from hpcclust.extrapolation.bulk import Bulk
from hpcclust.extrapolation.extrapolate import extrapolate
from hpcclust.report.compare import partners_of
from hpcclust.report.curves import COLOURS
from hpcclust.report.figure import PaperFigure
from hpcclust.report.labels import caption, label, literal
from hpcclust.report.layout import require_column, scanned
from hpcclust.results import Results, Row
from hpcclust.rows.parameters import dimension, parameter, torus

_MOST_PANELS = 24


def approach_figure(
    run: Results, y: str, reference: Results | None, reference_label: str | None
) -> Figure:
    """The column y against a power of 1/side, for a square or cube of as many sites."""
    found = extrapolate(run)
    limits = found.results
    if y in run.columns and f"{y}_error" not in limits.columns:
        reasons = [reason for reason in found.refused if reason.startswith(f"{y}:")]
        raise InputError(
            f"{reasons[0] if reasons else y + ' is given'}, so it has no limit to draw"
        )
    require_column(limits, y)
    if any(np.ndim(row[y]) or isinstance(row[y], complex | str) for row in limits):
        raise InputError(f"a limit is drawn for one real number a row, unlike {y}")
    if reference is not None and y not in reference.columns:
        raise InputError(f"the reference has no {y}")
    partners = [None] * len(limits) if reference is None else partners_of(limits, reference)
    if len(limits) > _MOST_PANELS:
        raise InputError(
            f"this figure would have {len(limits)} panels, and at most {_MOST_PANELS} can be read; "
            f"draw fewer rows by adding {scanned(limits)[0]}=VALUE"
        )
    columns = min(len(limits), 3 + (len(limits) > 9))
    lines = math.ceil(len(limits) / columns)
    figure = PaperFigure((1.1 + 2.3 * columns, 0.9 + 2.05 * lines), dpi=200, layout="constrained")
    for place, (limit, partner) in enumerate(zip(limits, partners, strict=True)):
        panel = figure.add_subplot(lines, columns, place + 1)
        panel.set_title(caption((name, parameter(limit, name)) for name in scanned(limits)))
        panel.set_ylabel("" if place % columns else label(y))
        power = _power(y, dimension(limit))
        panel.set_xlabel(
            "1 / side of the cluster" if power == 1 else f"1 / (side of the cluster)$^{power}$"
        )
        _draw(panel, found.clusters[place], limit, y, Bulk(limit, run.job))
        if partner and partner[y] is not None:
            name = literal(reference_label or "reference")
            panel.axhline(partner[y], color="black", linestyle="--", linewidth=0.8, label=name)
    keys = (zip(*reversed(own.get_legend_handles_labels()), strict=True) for own in figure.axes)
    handles = {name: handle for own in keys for name, handle in own}
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=3)
    return figure


def _draw(panel: Axes, clusters: Sequence[Row], limit: Row, y: str, bulk: Bulk) -> None:
    sites = np.array([bulk.sites(torus(row["Nc"])) for row in clusters])
    x, values = sites ** (-_power(y, bulk.axes) / bulk.axes), [_value(row, y) for row in clusters]
    bars = [row.get(f"{y}_error") or 0.0 for row in clusters]
    panel.errorbar(x, values, bars, fmt="o", color=COLOURS[0], label="cluster, by its sites")
    for count, place in zip(sites, zip(x, values, strict=True), strict=True):
        panel.annotate(str(count), place, (3, 3), textcoords="offset points", fontsize=6)
    if limit[y] is not None:
        value, bar = limit[y], limit[f"{y}_error"]
        panel.axhspan(value - bar, value + bar, color=COLOURS[1], alpha=0.2, linewidth=0)
        panel.errorbar([0], [value], [bar], fmt="s", color=COLOURS[1], label="limit")
    panel.set_xlim(-0.05 * x.max(), 1.12 * x.max())
    panel.margins(y=0.1)


def _power(y: str, axes: int) -> int:
    """The power of 1/side with which this column's error falls, roughly."""
    return 1 if y == "ordered_moment" else axes if y.endswith(("_order", "_gap")) else axes + 1


def _value(row: Row, y: str) -> float:
    value = row.get("spin_order" if y == "ordered_moment" else y)
    if value is None:
        return math.nan
    return math.sqrt(3 * value) if y == "ordered_moment" else float(value)
