"""A figure of any result, with sensible choices for whatever the user leaves open."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcclust.errors import InputError
from hpcclust.extras import require
from hpcclust.jobfile.keys import Settings
from hpcclust.observables import FIELDS, OBSERVABLES, SPECTRA
from hpcclust.report.compare import partners_of
from hpcclust.report.labels import literal
from hpcclust.report.layout import (
    Limits,
    Names,
    arrange,
    common_settings,
    require_column,
    scalar_columns,
    scanned,
    select,
    with_values,
)
from hpcclust.results import Results
from hpcclust.rows.parameters import dimension, is_input

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OVERLAY = "overlaid reference"


def plot(results: Results, output: Path | None, **options: Any) -> "Figure":
    """`draw`'s figure, also written as the PNG, PDF or SVG file that `output` names."""
    return _styled(lambda: draw(results, **options), output)


def plot_lattice(settings: Settings, output: Path | None, title: str | None = None) -> "Figure":
    """A job's lattice with its cluster, the cluster's momenta, and the free bands."""
    require("matplotlib")
    from hpcclust.report.sketch import sketch

    return _styled(lambda: sketch(settings, title), output)


def _styled(make: Callable[[], "Figure"], output: Path | None) -> "Figure":
    require("matplotlib")
    from hpcclust.report.figure import paper_style, save

    with paper_style():
        figure = make()
        if output is not None:
            save(figure, output)
    return figure


def draw(
    results: Results,
    *,
    x: str | None = None,
    y: str | None = None,
    z: str | None = None,
    curves: str | None = None,
    panels: str | None = None,
    where: Mapping[str, str] | None = None,
    logx: bool = False,
    logy: bool = False,
    xlim: Limits | None = None,
    ylim: Limits | None = None,
    title: str | None = None,
    reference: Results | None = None,
    reference_label: str | None = None,
    limit: bool = False,
) -> "Figure":
    """The figure of a result. `curves`, `panels` and `where`'s values may be lists with commas."""
    from hpcclust.report.figure import add_title, limit_axes

    if not results:
        raise InputError("the result has no rows to draw")
    where = dict(where or {})
    cuts = [(key, where.pop(key)) for key in ("omega", "matsubara") if key in where]
    results = select(results, where)
    by_curve, by_panel = scalar_columns(results, curves), scalar_columns(results, panels)
    scales = {"logx": logx, "logy": logy}
    if limit:
        from hpcclust.report.approach import approach_figure

        if x or z or curves or panels or cuts or logx or logy:
            raise InputError(
                "a limit is drawn in a panel for each point, on linear axes of its own"
            )
        figure = approach_figure(results, y or "energy", reference, reference_label)
    elif z:
        from hpcclust.report.diagram import diagram_figure

        if curves or cuts or reference is not None:
            raise InputError("a phase diagram has no curves, no frequency and no reference")
        figure = diagram_figure(results, x, y, z, by_panel, **scales)
    else:
        y = y or ("energy" if reference is not None else _default_y(results, x))
        require_column(results, y)
        results, overlay = _with_reference(results, reference, y)
        if reference_label and not overlay:
            raise InputError(
                "there is no reference to name: give one, or draw a comparison's energy"
            )
        if cuts:
            figure = _draw_cut(results, x, y, cuts, by_curve, by_panel, **scales)
        elif y in FIELDS:
            figure = _draw_field(results, x, y, by_curve, by_panel, **scales)
        else:
            named = overlay, literal(reference_label or "reference")
            figure = _draw_column(results, x, y, by_curve, by_panel, named, **scales)
    limit_axes(figure, xlim=xlim, ylim=ylim)
    add_title(figure, title, common_settings(results))
    return figure


def _with_reference(
    results: Results, reference: Results | None, y: str
) -> tuple[Results, str | None]:
    """The rows, and the column in which they have a reference's y, if there is one."""
    if reference is None:
        return results, "reference" if y == "energy" and "reference" in results.columns else None
    if y in FIELDS or y not in reference.columns:
        raise InputError(f"a reference is drawn for one number a row that it has too, unlike {y}")
    pairs = zip(results, partners_of(results, reference), strict=True)
    rows = [{**row, _OVERLAY: None if partner is None else partner[y]} for row, partner in pairs]
    return Results(rows, job=results.job), _OVERLAY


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
    results: Results,
    x: str | None,
    y: str,
    curves: Names,
    panels: Names,
    reference: tuple[str | None, str],
    **scales: bool,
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
    chart = replace(column_chart(results, x, y, along, reference[0]), reference=reference[1])
    return curve_figure(results, layout, chart, **scales)


def _default_x(results: Results, y: str, free: list[str]) -> str:
    if y in free and y == "filling" and "mu" in results.columns:
        return "mu"
    choices = [*(name for name in free if name != y), "momentum", "Nc", "U"]
    return next(name for name in choices if name in results.columns)


def _running_parameter(results: Results, x: str, y: str, free: list[str]) -> str:
    """The parameter that changes along a curve. It is x, unless x is an output such as mu."""
    if x == "cells":
        return "Nc"
    if x == "momentum" or not free or is_input(results, x):
        return x
    return y if y in free else free[0]


def _draw_cut(
    results: Results,
    x: str | None,
    y: str,
    cuts: Sequence[tuple[str, str]],
    curves: Names,
    panels: Names,
    **scales: bool,
) -> "Figure":
    from hpcclust.report.cuts import Cut

    if x or len(cuts) > 1:
        raise InputError("a cut is drawn along the momenta, with no x and at one frequency")
    return Cut(results, y, *cuts[0]).figure(curves, panels, **scales)


def _draw_field(
    results: Results, x: str | None, y: str, curves: Names, panels: Names, *, logx: bool, logy: bool
) -> "Figure":
    from hpcclust.report.curves import field_chart
    from hpcclust.report.figure import curve_figure, map_figure

    if x:
        raise InputError(f"{y} is drawn along its own axis, so {x} can only be curves or panels")
    results = with_values(results, y)
    on_box = {dimension(row) > 1 for row in results}
    along_omega = OBSERVABLES[y].axes == ("omega",)
    if len(on_box) > 1 and not along_omega:
        raise InputError(
            f"{y} on a ring and on a box can't share a figure; choose one with L=VALUE"
        )
    if along_omega or (on_box == {False} and y not in SPECTRA):
        layout = arrange(results, (), curves, panels)
        return curve_figure(results, layout, field_chart(y), logx=logx, logy=logy)
    if curves or logx:
        raise InputError(f"{y} is drawn as a map here, which has no curves and no log x axis")
    return map_figure(results, arrange(results, (), None, panels), y, log=logy)
