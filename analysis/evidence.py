"""The clusters in clusters.csv, and the infinite lattice's values in references.csv."""

import csv
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from hpcclust import Results
from hpcclust.jobfile import read_job

CLUSTERS, REFERENCES = (Path(__file__).with_name(f"{n}.csv") for n in ("clusters", "references"))


class Point(NamedTuple):
    lattice: str
    t2: float
    U: float
    filling: float
    T: float


class Reference(NamedTuple):
    """`use` is "fitted", "seen" while the method was designed, or "held out" until it was done."""

    point: Point
    quantity: str
    value: float
    error: float
    use: str


def point_of(row: Any) -> Point:
    return Point(row["lattice"], *(round(float(row[name]), 9) for name in Point._fields[1:]))


def references() -> list[Reference]:
    return [
        Reference(
            point_of(row), row["quantity"], float(row["value"]), float(row["error"]), row["use"]
        )
        for row in _lines(REFERENCES)
    ]


@cache
def clusters(point: Point) -> Results:
    """The point's rows as a run gives them, smallest first."""
    rows = []
    for line in (line for line in _lines(CLUSTERS) if point_of(line) == point):
        (own,) = read_job(None, keywords=point._asdict() | {"L": "inf", "Nc": line["Nc"]}).points
        values = {name: float(text) for name, text in list(line.items())[6:] if text}
        rows.append(
            own.parameters() | values | {"sites": own.model.Nc.cells * own.model.cell.sites}
        )
    return Results(sorted(rows, key=lambda row: row["sites"]))


def choices(point: Point, quantity: str) -> Iterator[Results]:
    """The sets of clusters that a user might solve: all, the even, the large, or those up to 8."""
    measured = "spin_order" if quantity == "ordered_moment" else quantity
    rows = [row for row in clusters(point) if row.get(measured) is not None]
    even = [row for row in rows if row.sites % 2 == 0 and row.sites > 2]
    large, small = [row for row in even if row.sites >= 8], [row for row in rows if row.sites <= 8]
    for own in {tuple(row.Nc for row in own): own for own in (rows, even, large, small)}.values():
        if len({row.sites for row in own}) >= 3:
            yield Results(own)


@cache
def _lines(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(line for line in file if not line.startswith("#")))
