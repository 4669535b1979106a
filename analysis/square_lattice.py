"""Extrapolate the square lattice, and hold it against published energies.

Prints the table of docs/accuracy.md, and draws its figure. Each result file is a cache, so the
same command resumes a run that was stopped.
"""

import argparse
from pathlib import Path

from matplotlib.figure import Figure
from solving import solve, write_rows

import hpcclust
from hpcclust import Results, Row
from hpcclust.extrapolation.bulk import Bulk
from hpcclust.grouping import grouped
from hpcclust.report.compare import compare
from hpcclust.report.published import published
from hpcclust.rows.parameters import torus

RUNS = {
    "half-filled": "Nc=[8,10,12] U=[2,4,6,8] observables=double_occupancy",
    "half-filled-14": "Nc=14 U=4",
    "doped": "Nc=[8,10,12] U=[2,4,8] filling=[0.8,0.875]",
    "second-neighbours": "Nc=[8,10,12] U=[2,4] t2=-0.2 filling=0.8",
    "thermal": "Nc=[4,6,8] U=[2,4] T=0.5 accuracy=2e-3",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, default=Path("plane"), help="for the results")
    parser.add_argument("--launcher", default="", help='such as "mpirun -n 8"')
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    rows: list[Row] = []
    for name, words in RUNS.items():
        job, output = ("run", "lattice=square", "L=inf"), options.folder / f"{name}.h5"
        rows += solve(*job, *words.split(), output=output, launcher=options.launcher)
    report(Results(rows), options.folder)


def report(run: Results, folder: Path) -> None:
    limits = compare(hpcclust.extrapolate(run), published()).results
    clusters = compare(run, published()).results
    print(
        "| filling | t2 | T | U | Nc | energy | published | by | error | bar | largest Nc alone |"
    )
    print("|---" * 11 + "|")
    for row in sorted(limits, key=point):
        last = max((own for own in clusters if point(own) == point(row)), key=cells)
        print(
            f"| {row.filling:g} | {row.t2:g} | {row.T:g} | {row.U:g} | {row.sizes} "
            f"| {row.energy:.4f} ± {row.energy_error:.4f} | {row.reference:.4f} "
            f"| {row.reference_source.split()[0]} | {percent(row, row.error):+.2f}% "
            f"| {percent(row, row.energy_error):.1f}% | {percent(last, last.error):+.1f}% |"
        )
    write_rows([*clusters, *limits], folder / "square-lattice.csv")
    draw(clusters, limits).savefig(folder / "square-lattice.png", dpi=150)


def draw(clusters: Results, limits: Results) -> Figure:
    figure = Figure(figsize=(10, 4), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True, width_ratios=(2, 3))
    series = grouped((row for row in clusters if row.T == 0 and row.filling == 1), point)
    for number, (key, rows) in enumerate(sorted(series.items())):
        (limit,) = (row for row in limits if point(row) == key)
        rows, colour, bulk = sorted(rows, key=cells), f"C{number}", Bulk(limit, "")
        x = [bulk.image_sum(torus(row.Nc)) for row in rows]
        errors = [percent(row, row.error) for row in rows]
        bars = [percent(row, row.energy_error) for row in rows]
        end, shift = percent(limit, limit.error), 0.0006 * (number - 1.5)
        left.errorbar(x, errors, bars, fmt="o", color=colour, label=f"U = {limit.U:g}")
        left.plot([0, x[0]], [end, errors[0]], ":", color=colour)
        left.errorbar(shift, end, percent(limit, limit.energy_error), fmt="s", color=colour)
        if rows[-1] is max(clusters, key=cells):
            sizes = left.secondary_xaxis("top", xlabel="sites in the cluster, Nc")
            sizes.set_xticks([0, *x], ["∞", *(str(cells(row)) for row in rows)])
    left.set(xlabel="$x$, about $N_c^{-3/2}$", ylabel="energy − published (%)")
    left.legend(title="half filled", frameon=False, loc="lower left")
    ordered = sorted(limits, key=point)
    errors = [percent(row, row.error) for row in ordered]
    bars = [percent(row, row.energy_error) for row in ordered]
    right.errorbar(range(len(ordered)), errors, bars, fmt="ks", label="extrapolated")
    for place, limit in enumerate(ordered):
        last = max((row for row in clusters if point(row) == point(limit)), key=cells)
        name = "largest cluster" if place == 0 else None
        right.plot(place + 0.25, percent(last, last.error), "o", color="0.6", label=name)
    names = [f"{row.U:g}\n{row.filling:g}\n{row.t2:g}\n{row.T:g}" for row in ordered]
    right.set_xticks([-1, *range(len(ordered))], ["U\nfilling\nt2\nT", *names], fontsize=7)
    right.legend(frameon=False, loc="lower left")
    for panel in (left, right):
        panel.axhline(0, color="0.3", linewidth=0.7)
    return figure


def point(row: Row) -> tuple[float, ...]:
    """A row's physical parameters, in the order of the table."""
    return row.T, -row.t2, -row.filling, row.U


def cells(row: Row) -> int:
    return torus(row.Nc).cells


def percent(row: Row, energy: float) -> float:
    return 100 * energy / abs(row.reference)


if __name__ == "__main__":
    main()
