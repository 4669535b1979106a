"""A figure of any result, with sensible choices for whatever the user leaves open."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcclust.errors import InputError
from hpcclust.extras import require
from hpcclust.job import FIELDS, OBSERVABLES
from hpcclust.report.layout import (
    Names,
    arrange,
    common_settings,
    require_column,
    scalar_columns,
    scanned,
    select,
)
from hpcclust.report.parameters import dimension, is_input
from hpcclust.results import Results

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(results: Results, output: Path, **options: Any) -> None:
    """Write a PNG, PDF or SVG file, as the name of `output` says. The options are `draw`'s."""
    require("matplotlib")
    from hpcclust.report.figure import paper_style, save

    with paper_style():
        save(draw(results, **options), output)


def draw(
    results: Results,
    *,
    x: str | None = None,
    y: str | None = None,
    curves: str | None = None,
    panels: str | None = None,
    where: Mapping[str, str] | None = None,
    logx: bool = False,
    logy: bool = False,
    title: str | None = None,
) -> "Figure":
    """`curves`, `panels` and the values of `where` may each list several, with commas."""
    from hpcclust.report.figure import add_title

    if not results:
        raise InputError("the result has no rows to draw")
    results = select(results, where or {})
    y = y or _default_y(results, x)
    require_column(results, y)
    split_by = scalar_columns(results, curves), scalar_columns(results, panels)
    if y not in FIELDS:
        figure = _draw_column(results, x, y, *split_by, logx=logx, logy=logy)
    elif x:
        raise InputError(f"{y} is drawn along its own axis, so {x} can only be curves or panels")
    else:
        figure = _draw_field(results, y, *split_by, logx=logx, logy=logy)
    add_title(figure, title, common_settings(results))
    return figure


def _default_y(results: Results, x: str | None) -> str:
    if "relative_error" in results.columns:
        return "error" if None in results.column("relative_error") else "relative_error"
    if "spectral_function" in results.columns and not x:
        return "spectral_function"
    for name in results.columns:
        if name in OBSERVABLES and name != x and not (x and name in FIELDS):
            return name
    along_mu = x == "mu" if x else scanned(results)[:1] == ["mu"]
    return "filling" if along_mu and "filling" in results.columns else "energy"


def _draw_column(
    results: Results, x: str | None, y: str, curves: Names, panels: Names, **scales: bool
) -> "Figure":
    from hpcclust.report.curves import column_chart
    from hpcclust.report.figure import curve_figure

    scalar_columns(results, y)
    free = [name for name in scanned(results) if name not in (*curves, *panels)]
    x = x or _default_x(results, y, free)
    if len(scalar_columns(results, x)) != 1:
        raise InputError(f"the x axis takes one column, not {x!r}")
    along = _running_parameter(results, x, y, free)
    if "momentum" in results.columns and "momentum" not in (x, *curves, *panels):
        curves = (*curves, "momentum")
    layout = arrange(results, (along,), curves, panels)
    return curve_figure(results, layout, column_chart(results, x, y, along), **scales)


def _default_x(results: Results, y: str, free: list[str]) -> str:
    if y in free and y == "filling" and "mu" in results.columns:
        return "mu"
    choices = [*(name for name in free if name != y), "momentum", "Nc", "U"]
    return next(name for name in choices if name in results.columns)


def _running_parameter(results: Results, x: str, y: str, free: list[str]) -> str:
    """What changes along a curve. If x is an output, such as mu at a filling, that isn't x."""
    if x == "momentum" or not free or is_input(results, x):
        return x
    return y if y in free else free[0]


def _draw_field(
    results: Results, y: str, curves: Names, panels: Names, *, logx: bool, logy: bool
) -> "Figure":
    from hpcclust.report.curves import field_chart
    from hpcclust.report.figure import curve_figure, map_figure

    results = Results(row for row in results if row[y] is not None)
    if not results:
        raise InputError(f"there is nothing to draw: {y} is empty in every row")
    on_box = {dimension(row) > 1 for row in results}
    if len(on_box) > 1 and y != "density_of_states":
        raise InputError(
            f"{y} on a ring and on a box can't share a figure; choose one with L=VALUE"
        )
    if y == "density_of_states" or (on_box == {False} and y != "spectral_function"):
        layout = arrange(results, (), curves, panels)
        return curve_figure(results, layout, field_chart(y), logx=logx, logy=logy)
    if curves or logx:
        raise InputError(f"{y} is drawn as a map here, which has no curves and no log x axis")
    return map_figure(results, arrange(results, (), None, panels), y, log=logy)
