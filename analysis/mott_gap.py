"""Draw the Mott gap of jobs/mott_gap.toml against Lieb and Wu's, and write its numbers."""

import argparse
import csv
from pathlib import Path

from matplotlib.figure import Figure
from solving import solve

from hpcclust import Results
from hpcclust.grouping import grouped
from hpcclust.report.curves import styles
from hpcclust.report.figure import paper_style, save

JOB = Path(__file__).resolve().parents[1] / "jobs" / "mott_gap.toml"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, default=Path(), help="for the result files")
    parser.add_argument("--figures", type=Path, default=Path(), help="for charge-gap.png and .csv")
    options = parser.parse_args()
    for folder in (options.folder, options.figures):
        folder.mkdir(parents=True, exist_ok=True)
    run = solve("run", JOB, output=options.folder / "mott_gap.h5")
    bethe = solve("bethe", JOB, output=options.folder / "mott_gap.bethe.h5")
    exact = {row.U: row.charge_gap for row in bethe}
    write_numbers(run, exact, options.figures / "charge-gap.csv")
    with paper_style():
        save(draw(run, exact), options.figures / "charge-gap.png")


def write_numbers(run: Results, exact: dict[float, float], path: Path) -> None:
    with path.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["L", "U", "Nc", "charge_gap", "lieb_wu_gap"])
        for row in run:
            gaps = (f"{gap:.6f}" for gap in (row.charge_gap, exact[row.U]))
            writer.writerow([row.L, f"{row.U:g}", row.Nc, *gaps])


def draw(run: Results, exact: dict[float, float]) -> Figure:
    by_U = grouped(run, lambda row: row.U)
    figure = Figure((0.4 + 2.5 * len(by_U), 2.7), dpi=200, layout="constrained")
    panels = figure.subplots(1, len(by_U), squeeze=False)[0]
    for panel, (U, rows) in zip(panels, by_U.items(), strict=True):
        # Even and odd sizes approach from opposite sides, so each has its own line.
        for parity, (name, style) in enumerate(zip(("even", "odd"), styles(2), strict=True)):
            points = [(row.Nc, row.charge_gap) for row in rows if row.Nc % 2 == parity]
            panel.plot(*zip(*points, strict=True), label=f"{name} $N_c$", **style)
        panel.axhline(exact[U], color="black", linestyle="--", linewidth=0.9, label="Lieb–Wu")
        panel.set(title=f"$U$ = {U:g}", xlabel="$N_c$", xticks=[row.Nc for row in rows])
    panels[0].set_ylabel("charge gap")
    panels[-1].legend()
    figure.suptitle(f"$L$ = {run[0].L}, filling = {run[0].filling:g}")
    return figure


if __name__ == "__main__":
    main()
