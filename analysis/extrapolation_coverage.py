"""Measure how often the bar of `hpcclust extrapolate` covers a reference.

The constants of `powers` were chosen on the grid `tuning`, so only the other grids test it. Each
result file is a cache, so the same command resumes a run that was stopped.
"""

import argparse
import statistics
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from solving import solve

from hpcclust import Results, Row
from hpcclust.extrapolation.extrapolate import extrapolate
from hpcclust.grouping import grouped
from hpcclust.report.compare import compare
from hpcclust.rows.parameters import describe


@dataclass(frozen=True)
class Grid:
    """`physics` goes to the run and to the reference. Each of the `series` is a user's choice."""

    physics: str
    lattices: tuple[str, ...]
    series: tuple[tuple[int, ...], ...]
    reference: str = "bethe"


EVEN = ((2, 4, 6), (2, 4, 6, 8), (2, 4, 6, 8, 10), (2, 4, 6, 8, 10, 12))
SPARSE = ((4, 8, 12), (8, 10, 12), (2, 6, 12))
MIXED = ((1, 2, 3), (1, 3, 5), (1, 2, 3, 4, 5, 6), (3, 4, 5, 6, 8, 10, 12))
UP_TO_12 = "Nc=[1,2,3,4,5,6,8,10,12]"

GRIDS = {
    "tuning": Grid(
        "U=[0.5,1,2,4,8,16] filling=1",
        (f"L=120 {UP_TO_12}",),
        (*EVEN, *SPARSE, *MIXED),
    ),
    "doped": Grid(
        "U=[0.75,2,5,30] filling=[0.1,0.45,2/3,0.98,1.35]",
        ("L=120 Nc=[1,2,3,4,5,6,8]",),
        (*EVEN, *MIXED, (4, 6, 8), (2, 3, 4, 5, 6, 8)),
    ),
    "half-filled": Grid(
        "U=[0.25,1.25,1.75,2.5,3.5,4.5,5,5.5,7,9,10,14,20,50] filling=1",
        ("L=120 Nc=[2,4,6,8,10]", "L=48 Nc=[2,4,6,8,12]", "L=24 Nc=[2,4,6]"),
        (*EVEN, *SPARSE, (2, 4, 6, 8, 12)),
    ),
    "potential": Grid(
        "U=[2,6] V=[1,4] beta=1/2 filling=[0.5,1]",
        ("L=120 Nc=[2,4,6,8]",),
        EVEN,
        "dmrg chi=[16,32]",
    ),
    "attractive": Grid(
        "U=[-2,-6] filling=[0.5,1]", ("L=120 Nc=[2,4,6,8]",), EVEN, "dmrg chi=[16,32]"
    ),
    "t2": Grid(
        "U=[3,8] t2=-0.3 filling=[0.5,1]", ("L=120 Nc=[2,4,6,8]",), EVEN, "dmrg chi=[16,32]"
    ),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("grids", nargs="*", metavar="GRID", help=f"of {', '.join(GRIDS)}")
    parser.add_argument("--folder", type=Path, default=Path("coverage"), help="for the results")
    options = parser.parse_args()
    if unknown := set(options.grids) - set(GRIDS):
        parser.error(f"no grid is called {min(unknown)}; there are {', '.join(GRIDS)}")
    options.folder.mkdir(parents=True, exist_ok=True)
    print("| grid | method | covered | median error | median bar | largest error / bar |")
    print("|---|---|---|---|---|---|")
    for name in options.grids or GRIDS:
        rows = list(compared_limits(name, options.folder))
        for method, cases in sorted(grouped(rows, lambda row: row.method).items()):
            print(f"| {name} | `{method}` | {summary(cases)} |", flush=True)
        for row in rows:
            if miss(row) > 1:
                where = f"{describe(row)} Nc={row.sizes}"
                print(f"missed by {miss(row):.2f} bars: {where}", file=sys.stderr)


def compared_limits(name: str, folder: Path) -> Iterator[Row]:
    grid = GRIDS[name]
    physics = grid.physics.split()
    reference = solve(*grid.reference.split(), *physics, output=folder / f"{name}-reference.h5")
    for number, lattice in enumerate(grid.lattices):
        run = solve("run", *lattice.split(), *physics, output=folder / f"{name}-{number}.h5")
        for sizes in grid.series:
            if set(sizes) <= set(run.column("Nc")):
                limits = extrapolate(Results(row for row in run if row.Nc in sizes))
                yield from compare(limits.results, reference).results


def miss(row: Row) -> float:
    """The error in units of the bar. The reference's own bar counts against the rule."""
    return (abs(row.error) + (row.get("reference_error") or 0.0)) / row.energy_error


def summary(rows: Sequence[Row]) -> str:
    misses = [miss(row) for row in rows]
    covered = sum(value <= 1 for value in misses)
    error = statistics.median(abs(row.error) for row in rows)
    bar = statistics.median(row.energy_error for row in rows)
    return f"{covered} of {len(rows)} | {error:.1e} | {bar:.1e} | {max(misses):.2f}"


if __name__ == "__main__":
    main()
