"""Print the tables of docs/accuracy.md from clusters.csv, and draw its figure."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from evidence import Point, Reference, clusters, references

import hpcclust
from hpcclust import Results
from hpcclust.extrapolation.extrapolate import extrapolate
from hpcclust.grouping import grouped

# By what the tables call them: which clusters are used, from the number of their sites.
CHOICES: dict[str, Callable[[int], bool]] = {
    "all": lambda sites: sites <= 12,
    "4, 6, 8, 10": lambda sites: sites in (4, 6, 8, 10),
    "up to 8": lambda sites: sites <= 8,
}
DRAWN = [
    Point("square", 0, 4, 1, 0),
    Point("square", 0, 4, 0.875, 0),
    Point("square", 0, 4, 1, 0.5),
]


class Trial(NamedTuple):
    """An extrapolation against a reference, and the error of its largest cluster alone."""

    reference: Reference
    sites: int
    error: float
    bar: float
    alone: float

    @property
    def covers(self) -> bool:
        return abs(self.error) <= np.hypot(self.bar, self.reference.error)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--figure", type=Path, default=Path("square-lattice.png"))
    figure = parser.parse_args().figure
    warm = [own for own in references() if own.point.T and own.point.lattice == "square"]
    moderate = [own for own in warm if own.point.U <= 8]
    print("| quantity | references | clusters | rms error | alone | median bar | covered |")
    for (quantity, use), group in sorted(grouped(moderate, lambda r: (r.quantity, r.use)).items()):
        for name, is_used in CHOICES.items():
            print(
                f"| {quantity} | {use} | {name} | {summary([trial(r, is_used) for r in group])} |"
            )
    print(
        "\n| lattice | t2 | U | filling | T | quantity | reference | sites | error | bar | alone |"
    )
    for reference in (own for own in references() if own not in moderate):
        _, sites, *errors = trial(reference, CHOICES["all"])
        cells = *reference.point, reference.quantity, reference.value, sites
        print("|", " | ".join(map(str, cells)), "| {:+.4f} | {:.4f} | {:+.4f} |".format(*errors))
    rows = Results(row for point in DRAWN for row in clusters(point) if 4 <= row.sites <= 12)
    hpcclust.plot(rows, figure, limit=True, reference="published", reference_label="published")


def trial(reference: Reference, is_used: Callable[[int], bool]) -> Trial:
    name = reference.quantity
    column = "spin_order" if name == "ordered_moment" else name
    kept = {"energy", "energy_error", column, f"{column}_error"}
    rows = [
        {key: row[key] for key in row if key in kept or key not in _measured(row)}
        for row in clusters(reference.point)
        if is_used(row.sites) and row.get(column) is not None
    ]
    (limit,), alone = extrapolate(Results(rows)).results, rows[-1][column]
    alone = np.sqrt(3 * alone) if name == "ordered_moment" else alone
    errors = limit[name] - reference.value, limit[f"{name}_error"], alone - reference.value
    return Trial(reference, rows[-1]["sites"], *errors)


def _measured(row: hpcclust.Row) -> set[str]:
    return {
        key.removesuffix("_error") + end for key in row if "_error" in key for end in ("", "_error")
    }


def summary(trials: Sequence[Trial]) -> str:
    error, alone = np.sqrt(np.mean([(own.error**2, own.alone**2) for own in trials], axis=0))
    bar, covered = np.median([own.bar for own in trials]), sum(own.covers for own in trials)
    return f"{error:.4f} | {alone:.4f} | {bar:.4f} | {covered} of {len(trials)}"


if __name__ == "__main__":
    main()
