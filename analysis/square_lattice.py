"""Hold jobs/square.toml against quantum Monte Carlo, and print the table of docs/boxes.md.

The result file is a cache, so the same command resumes a run that was stopped.
"""

import argparse
import sys
from pathlib import Path

from solving import solve

from hpcclust import Row
from hpcclust.report.parameters import describe, dimension, waves

JOB = Path(__file__).resolve().parents[1] / "jobs" / "square.toml"

# U: (energy per site, double occupancy) of the infinite half-filled square lattice at t = 1, from
# the quantum Monte Carlo of Qin, Shi and Zhang (2016). The energies are good to 3e-4.
MONTE_CARLO = {
    2: (-1.1760, 0.1923),
    4: (-0.8603, 0.1262),
    6: (-0.6567, 0.0810),
    8: (-0.5243, 0.0540),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("settings", nargs="*", metavar="KEY=VALUE", help="override the job")
    parser.add_argument("-o", "--output", type=Path, default=Path("square.h5"))
    options = parser.parse_args()
    rows = solve("run", JOB, *options.settings, output=options.output)
    if strangers := [row for row in rows if not has_reference(row)]:
        sys.exit(f"there is no Monte Carlo value for {describe(strangers[0])}")
    print("| U | L | Nc | energy | Monte Carlo | error | double occupancy | Monte Carlo | error |")
    print("|---" * 9 + "|")
    for row in rows:
        energy, pairs = MONTE_CARLO[row.U]
        cells = beside(row.energy, energy), beside(row.get("double_occupancy"), pairs)
        print(f"| {row.U:g} | {row.L} | {row.Nc} | {' | '.join(cells)} |")


def has_reference(row: Row) -> bool:
    is_plain = (dimension(row), row.t, row.t2, row.T, waves(row)) == (2, 1, 0, 0, [])
    return is_plain and row.filling == 1 and row.U in MONTE_CARLO


def beside(value: float | None, reference: float) -> str:
    if value is None:
        return f"- | {reference:.4f} | -"
    return f"{value:.4f} | {reference:.4f} | {(value - reference) / abs(reference):+z.1%}"


if __name__ == "__main__":
    main()
