"""Extrapolate the half-filled honeycomb and triangular lattices, from weak to strong coupling.

Prints the table of docs/accuracy.md, and draws its figure. Each result file is a cache.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from solving import solve, write_rows

import hpcclust
from hpcclust import Results
from hpcclust.grouping import grouped
from hpcclust.rows.parameters import torus

RUNS = {"honeycomb": "Nc=[3,4,5] accuracy=2e-3", "triangular": "Nc=[7,8,9,10] accuracy=4e-3"}
# The Heisenberg model's energy per site over J, and the number of neighbours z. As U → ∞,
# e = (4t²/U)(e_H - z/8). Honeycomb: quantum Monte Carlo, U. Löw, Condens. Matter Phys. 12, 497
# (2009). Triangular: series, W. Zheng et al., Phys. Rev. B 74, 224420 (2006).
HEISENBERG = {"honeycomb": (-0.5445, 3), "triangular": (-0.5502, 6)}
STRONG = 64


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, default=Path("plane"), help="for the results")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    runs = {}
    for name, words in RUNS.items():
        job = "run", "L=inf", f"lattice={name}", f"U=[2,4,8,16,{STRONG}]", *words.split()
        runs[name] = solve(*job, output=options.folder / f"{name}.h5")
    report(runs, options.folder)


def report(runs: dict[str, Results], folder: Path) -> None:
    figure, rows = Figure(figsize=(9, 3.6), layout="constrained"), []
    print("| lattice | U | Nc | method | energy | Heisenberg limit | error | bar |")
    print("|---" * 8 + "|")
    for panel, (name, run) in zip(figure.subplots(1, 2), runs.items(), strict=True):
        limits, (exchange, neighbours) = hpcclust.extrapolate(run), HEISENBERG[name]
        strong = 4 * (exchange - neighbours / 8)
        for row in limits:
            is_strong = row.U == STRONG
            error = f"{strong / row.U:.4f} | {1 - row.energy * row.U / strong:+.1%}"
            print(
                f"| {name} | {row.U:g} | {row.sizes} | `{row.method}` "
                f"| {row.energy:.4f} ± {row.energy_error:.4f} | {error if is_strong else '|'} "
                f"| {row.energy_error / -row.energy:.1%} |"
            )
        for Nc, own in grouped(run, lambda row: row.Nc).items():
            x, y = [1 / row.U for row in own], [row.energy * row.U for row in own]
            panel.plot(x, y, ".-", linewidth=0.6, label=f"Nc = {torus(Nc).cells}")
        U = np.array(limits.column("U"))
        energies, errors = limits["energy"] * U, limits["energy_error"] * U
        panel.errorbar(1 / U, energies, errors, fmt="ks", markersize=4, label="extrapolated")
        panel.plot(0, strong, "r*", markersize=11, label="Heisenberg model")
        panel.set(title=name, xlabel="$t/U$", ylabel="$e\\,U/t^2$")
        panel.legend(frameon=False, fontsize=8, loc="lower right")
        rows += [*run, *limits]
    write_rows(rows, folder / "other-lattices.csv")
    figure.savefig(folder / "other-lattices.png", dpi=150)


if __name__ == "__main__":
    main()
