"""Published values of the infinite lattice, as a reference for `compare` and `plot`."""

import csv
from importlib.resources import files
from pathlib import Path
from typing import Any

from hpcclust.files.resultfile import read_results
from hpcclust.jobfile import read_job
from hpcclust.results import Results

_KEYS = ("t2", "U", "T", "filling")
_VALUES = ("energy", "energy_error", "double_occupancy")


def reference_results(path: Path) -> Results:
    """A result file's rows, or the published table for the word "published" if no file has it."""
    return (
        published()
        if str(path) == "published" and not path.is_file()
        else Results(read_results(path))
    )


def published() -> Results:
    text = files("hpcclust.references").joinpath("published.csv").read_text(encoding="utf-8")
    lines = (line for line in text.splitlines() if not line.startswith("#"))
    return Results(map(_row, csv.DictReader(lines)))


def _row(entry: dict[str, str]) -> dict[str, Any]:
    keys = {"lattice": entry["lattice"], "L": "inf", "Nc": 1} | {k: float(entry[k]) for k in _KEYS}
    (point,) = read_job(None, keywords=keys).points
    row = {name: value for name, value in point.parameters().items() if name not in ("Nc", "step")}
    values = {name: float(entry[name]) if entry[name] else None for name in _VALUES}
    return row | values | {"source": entry["source"]}
