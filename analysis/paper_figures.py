"""The figures of each study in jobs/paper/, and the numbers behind them."""

import csv
import io
import sys
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from PIL import Image

from hpcclust import Results
from hpcclust.report.compare import compare
from hpcclust.report.figure import paper_style
from hpcclust.report.plot import draw
from hpcclust.rows.parameters import has_maximal_step

ERROR_COLUMNS = (
    *("L", "Nc", "step", "U", "V", "beta", "filling", "energy"),
    *("reference", "reference_error", "reference_converged", "relative_error"),
)
FILLING_COLUMNS: tuple[str, ...] = ("L", "Nc", "U", "mu", "filling")
FILLINGS = {"half-filled": "1", "quarter-filled": "0.5"}
# Smaller errors run off the foot of a figure.
SMALLEST_PER_CENT = 1e-4


def publish(study: str, run: Results, reference: Results, folder: Path) -> None:
    if study == "mott":
        # The Bethe ansatz is the limit of large clusters, so it joins them as one more curve.
        exact = (dict(row, Nc="inf") for row in reference)
        results, columns = Results([*run, *exact]), FILLING_COLUMNS
    else:
        results, columns = _errors(study, run, reference), ERROR_COLUMNS
    _write_numbers(results, columns, folder / f"{study}.csv")
    with paper_style():
        for name, figure in _figures(study, results).items():
            _write_picture(figure, folder / f"{name}.png")


def _errors(study: str, run: Results, reference: Results) -> Results:
    comparison = compare(run, reference)
    for point in comparison.unmatched:
        print(f"{study}: left out, as it has no reference: {point}", file=sys.stderr)
    return comparison.results


def _figures(study: str, results: Results) -> dict[str, Figure]:
    if study == "mott":
        return {study: _filling_figure(results)}
    if study == "convergence":
        every_size = _error_figure(results, x="Nc", curves="U", logx=False)
        return {study: _power_law_figure(results), f"{study}-all": every_size}
    if study == "hubbard":
        maximal = Results(row for row in results if has_maximal_step(row))
        stepped = {row.Nc for row in results if not has_maximal_step(row)}
        steps = Results(row for row in results if row.Nc in stepped)
        return {
            study: _error_figure(maximal, x="U", panels="filling"),
            f"{study}-steps": _error_figure(steps, x="U", curves="step", panels="filling,Nc"),
        }
    if study.startswith("steps"):
        return {study: _error_figure(results, x="V", panels="filling")}
    return {
        f"{study}-{name}": _error_figure(results, x="V", panels="U", where={"filling": filling})
        for name, filling in FILLINGS.items()
    }


def _error_figure(results: Results, *, logx: bool = True, **options: Any) -> Figure:
    """All panels share one scale, with a line at 1%."""
    figure = draw(results, y="relative_error", logx=logx, logy=True, **options)
    errors = [100 * row.relative_error for row in results if row.relative_error]
    for panel in figure.axes:
        panel.set_ylim(min(max(min(errors), SMALLEST_PER_CENT), 1) / 2, 2 * max(*errors, 1))
        panel.axhline(1, color="0.75", linewidth=0.8, zorder=0)
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(NullFormatter())
        if logx:
            panel.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    return figure


def _power_law_figure(results: Results) -> Figure:
    """Odd Nc lie on a line of their own, so the law shows best without them."""
    even = Results(row for row in results if row.filling == 1 and int(row.Nc) % 2 == 0)
    title = "Half-filled chain: energy against the Bethe ansatz"
    figure = _error_figure(even, x="Nc", curves="U", title=title)
    (panel,) = figure.axes
    sizes = sorted({int(row.Nc) for row in even})
    height = 200 * max(row.relative_error * int(row.Nc) ** 2 for row in even)
    guide = [height / size**2 for size in sizes]
    panel.plot(sizes, guide, "--", color="0.4", linewidth=0.9)
    middle = len(sizes) // 3
    panel.text(1.05 * sizes[middle], guide[middle], r"$\propto 1/N_c^2$", color="0.3")
    panel.set(xticks=sizes, xlabel="cluster size $N_c$", ylim=(None, 1.4 * guide[0]))
    return figure


def _filling_figure(results: Results) -> Figure:
    """Particle–hole symmetry gives the half beyond μ = U/2."""
    lower_half = Results(dict(row, L=None, step=None) for row in results if row.mu <= row.U / 2)
    title = "L = 48, up to the middle of the plateau; Nc = ∞ is the Bethe ansatz"
    figure = draw(lower_half, x="mu", y="filling", curves="Nc", title=title)
    for lines in (*(panel.lines for panel in figure.axes), figure.legends[0].get_lines()):
        lines[-1].set(color="black", linestyle="--", linewidth=1)
    return figure


def _write_picture(figure: Figure, path: Path) -> None:
    """A palette makes a line drawing a third of the size."""
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=figure.dpi)
    colours = Image.open(picture).convert("RGB")
    colours.quantize(128, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def _write_numbers(results: Results, wanted: tuple[str, ...], path: Path) -> None:
    columns = [name for name in wanted if name in results.columns]
    with path.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows([_cell(name, row[name]) for name in columns] for row in results)


def _cell(column: str, value: Any) -> Any:
    if not isinstance(value, float):
        return value
    return f"{value:.3g}" if column.endswith("_error") else f"{value:.9g}"
