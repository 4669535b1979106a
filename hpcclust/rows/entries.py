"""An array's entries as rows of their own, so that they can be chosen and sorted as rows are."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hpcclust.rows.arrays import axes_of, further_axes, observable_of, row_lattice
from hpcclust.table import Row, Table

# The columns that tell entries apart. No operator's name can have brackets, so none is in the way.
SITES = ("[a]", "[b]")
ENTRIES = ("[distance]", *SITES, "[atom]", "[part]", "[direction]")
LENGTH = "[length]"


def unfolded(results: Table, column: str, alike: Sequence[str] = ()) -> list[dict[str, Any]]:
    """A row for each distance, site, atom and direction of a column, and each complex part.

    What is left in the column is a real number, or an array over momenta, cells and frequencies.
    Its error, and the columns `alike`, are cut in the same way.
    """
    names = [name for name in (column, f"{column}_error", *alike) if name in results.columns]
    if not axes_of(column) and any(isinstance(v, complex) for v in results.column(column)):
        return [
            {**row, "[part]": part} | {n: _part(row[n], part, n) for n in names}
            for row in results
            for part in ("real", "imaginary")
        ]
    filled = [row for row in results if row[column] is not None]
    if not axes_of(column) or not filled:
        return [dict(row) for row in results]
    return [entry for row in filled for entry in _entries(row, names, results.job)]


def _part(value: Any, part: str, name: str) -> float | None:
    if value is None or (name.endswith("_error") and not isinstance(value, complex)):
        return value
    return float(value.real if part == "real" else value.imag)


def _entries(row: Row, names: Sequence[str], job: str) -> Iterator[dict[str, Any]]:
    observable = observable_of(names[0])
    # A density is drawn with all its sites in place, and a matrix G by its trace or determinant.
    if observable is None or observable.is_green or "r" in observable.axes:
        yield dict(row)
        return
    axes, lattice = further_axes(row, names[0]), row_lattice(row, job)
    cut = [name for name in axes if f"[{name}]" in ENTRIES]
    for index in np.ndindex(*(len(axes[name]) for name in cut)):
        at = dict(zip(cut, index, strict=True))
        entry = dict(row)
        for name, place in at.items():
            entry[f"[{name}]"] = (lattice.names if f"[{name}]" in SITES else axes[name])[place]
        if "distance" in at:
            span = lattice.span(row["distances"][at["distance"]], at.get("a", 0), at.get("b", 0))
            entry[LENGTH] = float(span[0] if len(span) == 1 else np.linalg.norm(span))
        for name in (name for name in names if row[name] is not None):
            value = np.asarray(row[name])[(..., *(at.get(axis, slice(None)) for axis in axes))]
            entry[name] = value if value.ndim else None if np.isnan(value) else value.item()
        yield entry
