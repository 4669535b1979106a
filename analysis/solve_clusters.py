"""Solve the clusters of every point in references.csv, and write them to clusters.csv.

It takes about an hour of one core. Each result file is a cache, so the same command resumes.
"""

import argparse
import csv
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from evidence import CLUSTERS, Point, point_of, references
from solving import solve

from hpcclust import Row

_WARM = "filling=[0.3,0.6,0.8,0.875,1] T=[0.125,0.25,0.5] observables=double_occupancy,entropy"
_COLD = "filling=[0.25,0.5,0.75,0.8,0.875,1]"
_PAIRS = "observables=double_occupancy"
_ORDERED = f"{_PAIRS},spin_order"
_CUBIC = "U=8 T=[1,2] observables=double_occupancy,entropy"
# Each job's lattice and keys. Where two jobs solve one cluster, the later one's values count.
JOBS = [
    ("square", "Nc=12 U=[4,8] observables=spin_order accuracy=5e-2"),
    ("square", f"Nc=[8,10,12] U=[2,4,6,8] {_PAIRS}"),
    ("square", "Nc=14 U=4"),
    ("square", "Nc=12 U=[2,4,8] filling=[0.8,0.875]"),
    ("square", "Nc=[8,10,12] U=[2,4] t2=-0.2 filling=0.8"),
    ("square", "Nc=12 U=-4 filling=[0.25,0.5,0.75] accuracy=2e-2"),
    ("square", f"Nc=10 U=[-4,2,4,8] {_COLD} accuracy=2e-3"),
    ("square", f"Nc=[2,3,4,5,6,7,8,9] U=[-4,2,4,8] {_COLD} {_PAIRS} accuracy=3e-3"),
    ("square", f"Nc=[2,4,6,8,10] U=[2,4,6,8] {_ORDERED} accuracy=1e-3"),
    ("square", f"Nc=[4,6,8,10] U=200 {_ORDERED} accuracy=1e-2"),
    ("square", f"Nc=[2,3,4,5,6] U=[2,4,6,8,12] {_WARM} accuracy=2e-3"),
    ("square", f"Nc=(2,2)x(-1,2) U=[2,4,6,8,12] {_WARM} accuracy=5e-3"),
    ("square", f"Nc=8 U=4 {_WARM} accuracy=3e-3"),
    ("square", f"Nc=8 U=[2,6,8] {_WARM} accuracy=5e-3"),
    ("square", f"Nc=10 U=4 {_WARM} accuracy=1e-2 samples=4"),
    ("square", f"Nc=10 U=6 {_WARM} accuracy=3e-2 samples=4"),
    ("cubic", f"Nc=[2,4,6,8] {_CUBIC} accuracy=5e-3"),
    ("cubic", f"Nc=[3,5,7] {_CUBIC} accuracy=2e-2"),
    ("cubic", f"Nc=10 {_CUBIC} accuracy=0.1 samples=3"),
    ("square", f"Nc=10 U=2 {_WARM} accuracy=3e-2 samples=4"),
    ("chain", "Nc=[2,3,4,5,6,7,8] U=[1.5,3,6,12] filling=[0.3,0.55,0.7,0.85]"),
    ("honeycomb", "Nc=[3,4,5] U=64 accuracy=2e-3"),
    ("triangular", "Nc=[7,8,9,10] U=64 accuracy=4e-3"),
]
_VALUES = ("energy", "double_occupancy", "entropy", "spin_order")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, default=Path("clusters"), help="for the results")
    parser.add_argument("--launcher", default="", help='such as "mpirun -n 8"')
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    rows: list[Row] = []
    for number, (lattice, keys) in enumerate(JOBS):
        words = ("run", f"lattice={lattice}", "L=840" if lattice == "chain" else "L=inf")
        output = options.folder / f"{number}.h5"
        rows += solve(*words, *keys.split(), output=output, launcher=options.launcher)
    write(rows)


def write(rows: Iterable[Any]) -> None:
    wanted, names = (
        {own.point for own in references()},
        [n + e for n in _VALUES for e in ("", "_error")],
    )
    lines: dict[tuple[Any, ...], dict[str, str]] = {}
    for row in (row for row in rows if point_of(row) in wanted):
        values = {n: format(row[n], ".2g" if "error" in n else ".6g") for n in names if row.get(n)}
        lines.setdefault((*point_of(row), row["Nc"]), {}).update(values)
    with CLUSTERS.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow([*Point._fields, "Nc", *names])
        for key, values in sorted(lines.items()):
            numbers = (f"{number:g}" for number in key[1:-1])
            writer.writerow([key[0], *numbers, key[-1], *map(values.get, names)])


if __name__ == "__main__":
    main()
