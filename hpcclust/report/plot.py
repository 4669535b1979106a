"""A figure of any result, with sensible choices for whatever the user leaves open."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcclust.errors import InputError
from hpcclust.extras import require
from hpcclust.jobfile.keys import Settings
from hpcclust.report.compare import partners_of
from hpcclust.report.labels import literal
from hpcclust.report.layout import (
    Limits,
    Names,
    arrange,
    column_named,
    common_settings,
    require_column,
    scalar_columns,
    scanned,
    select,
    with_values,
)
from hpcclust.results import Results
from hpcclust.rows.arrays import axes_of, further_axes, is_spatial, observable_of, operator_names
from hpcclust.rows.entries import ENTRIES, LENGTH, unfolded
from hpcclust.rows.parameters import dimension, holds_levels, is_input

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hpcclust.report.curves import Curves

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
    """The figure of a result. `y`, `curves`, `panels` and `where`'s values may have commas."""
    from matplotlib.figure import Figure

    from hpcclust.report.figure import add_title, curve_figure, limit_axes

    if not results:
        raise InputError("the result has no rows to draw")
    where = dict(where or {})
    cuts = [(key, where.pop(key)) for key in ("omega", "matsubara") if key in where]
    entries = {key: where.pop(key) for key in list(where) if f"[{key}]" in ENTRIES}
    results, scales = select(results, where), {"logx": logx, "logy": logy}
    if limit:
        from hpcclust.report.approach import approach_figure

        if x or z or curves or panels or cuts or entries or logx or logy:
            raise InputError("a limit is drawn in a panel for each point, on axes of its own")
        approach = approach_figure(results, y or "energy", reference, reference_label)
        limit_axes(approach, xlim=xlim, ylim=ylim)
        add_title(approach, title, common_settings(results))
        return approach
    if z and (curves or cuts or reference is not None):
        raise InputError("a phase diagram has no curves, no frequency and no reference")
    if z and "," in z:
        raise InputError(f"the colour takes one column, not {z!r}")
    wanted = z or y or ("energy" if reference is not None else _default_y(results, x))
    drawn: list[Curves | Figure] = []
    for name in map(str.strip, wanted.split(",")):
        require_column(results, name)
        joined, overlay = (results, None) if z else _with_reference(results, reference, name)
        if reference_label and not overlay and not z:
            raise InputError(
                "there is no reference to name: give one, or draw a comparison's energy"
            )
        rows = select(Results(unfolded(joined, name, [_OVERLAY]), job=results.job), entries)
        by_curve, by_panel = scalar_columns(rows, curves), scalar_columns(rows, panels)
        along = x and column_named(rows, x)
        if z:
            from hpcclust.report.diagram import diagram_figure

            upward = y and column_named(rows, y)
            drawn.append(diagram_figure(rows, along, upward, z, by_panel, **scales))
        elif cuts:
            drawn.append(_draw_cut(rows, x, name, cuts, by_curve, by_panel, **scales))
        elif _is_field(name):
            drawn.append(_draw_field(rows, x, name, by_curve, by_panel, **scales))
        else:
            named = overlay, literal(reference_label or "reference")
            drawn.append(_column_curves(rows, along, name, by_curve, by_panel, named))
    whole = [own for own in drawn if isinstance(own, Figure)]
    if whole and len(drawn) > 1:
        raise InputError(f"a map or a cut needs a figure of its own, so y takes one of {wanted}")
    quantities = [own for own in drawn if not isinstance(own, Figure)]
    figure = whole[0] if whole else curve_figure(quantities, **scales)
    limit_axes(figure, xlim=xlim, ylim=ylim)
    add_title(figure, title, common_settings(rows if len(drawn) == 1 or entries else results))
    return figure


def _is_field(name: str) -> bool:
    """Whether a column is drawn along an axis of its own: momenta, cells or frequencies."""
    return is_spatial(name) or "omega" in axes_of(name)


def _with_reference(
    results: Results, reference: Results | None, y: str
) -> tuple[Results, str | None]:
    """The rows, and the column in which they have a reference's y, if there is one."""
    if reference is None:
        return results, "reference" if y == "energy" and "reference" in results.columns else None
    if _is_field(y) or y not in reference.columns:
        raise InputError(f"a reference is drawn for one number a row that it has too, unlike {y}")
    rows = []
    for row, partner in zip(results, partners_of(results, reference), strict=True):
        value = None if partner is None or row[y] is None else partner[y]
        if partner and value is not None and axes_of(y):
            if further_axes(row, y) != further_axes(partner, y):
                raise InputError(f"the reference has {y} at other distances or sites than the run")
            if row.get("pairing") != (partner.get("pairing") or row.get("pairing")):
                raise InputError("the reference has another pairing than the run")
        rows.append({**row, _OVERLAY: value})
    return Results(rows, job=results.job), _OVERLAY


def _default_y(results: Results, x: str | None) -> str:
    if "relative_error" in results.columns:
        return "error" if None in results.column("relative_error") else "relative_error"
    if "spectral_function" in results.columns and not x:
        return "spectral_function"
    operators = operator_names(results.job)
    for name in results.columns:
        is_measured = name in operators or (observable_of(name) and not name.endswith("_error"))
        is_text = any(isinstance(value, str) for value in results.column(name))
        if is_measured and not is_text and name != x and not (x and _is_field(name)):
            return name
    along_mu = x == "mu" if x else scanned(results)[:1] == ["mu"]
    return "filling" if along_mu and "filling" in results.columns else "energy"


def _column_curves(
    results: Results,
    x: str | None,
    y: str,
    curves: Names,
    panels: Names,
    reference: tuple[str | None, str],
) -> "Curves":
    from hpcclust.report.curves import Curves, column_chart

    scalar_columns(results, y)
    free = [name for name in scanned(results) if name not in (*curves, *panels)]
    x = x or _default_x(results, y, free)
    if len(scalar_columns(results, x)) != 1:
        raise InputError(f"the x axis takes one column, not {x!r}")
    along = _running_parameter(results, x, y, free)
    if holds_levels(results) and "momentum" not in (x, *curves, *panels):
        curves = (*curves, "momentum")
    layout = arrange(results, (along,), curves, panels)
    if x == "[distance]":
        x = along = LENGTH
    chart = replace(column_chart(results, x, y, along, reference[0]), reference=reference[1])
    return Curves(results, layout, chart)


def _default_x(results: Results, y: str, free: list[str]) -> str:
    if y in free and y == "filling" and "mu" in results.columns:
        return "mu"
    if "[distance]" in free:
        return "[distance]"
    momentum = ["momentum"] * holds_levels(results)
    choices = [*(name for name in free if name != y), *momentum, "Nc", "U", "L"]
    return next(name for name in choices if name in results.columns)


def _running_parameter(results: Results, x: str, y: str, free: list[str]) -> str:
    """The parameter that changes along a curve. It is x, unless x is an output such as mu."""
    if x == "cells":
        return "Nc"
    if x in ("momentum", *ENTRIES) or not free or is_input(results, x):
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
) -> "Curves | Figure":
    from hpcclust.report.curves import Curves, field_chart
    from hpcclust.report.figure import map_figure

    if x:
        raise InputError(f"{y} is drawn along its own axis, so {x} can only be curves or panels")
    results = with_values(results, y)
    on_box = {dimension(row) > 1 for row in results}
    along_omega = not is_spatial(y)
    if len(on_box) > 1 and not along_omega:
        raise InputError(
            f"{y} on a ring and on a box can't share a figure; choose one with L=VALUE"
        )
    if along_omega or (on_box == {False} and "omega" not in axes_of(y)):
        return Curves(results, arrange(results, (), curves, panels), field_chart(y, results.job))
    if curves or logx:
        raise InputError(f"{y} is drawn as a map here, which has no curves and no log x axis")
    return map_figure(results, arrange(results, (), None, panels), y, log=logy)
