"""What the axes of an array observable stand for: momenta, cells, frequencies and sites.

All of it follows from the `axes` that an observable declares.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from hpcclust.errors import InputError
from hpcclust.job import axes_label
from hpcclust.jobfile import stored_settings
from hpcclust.jobfile.keys import Settings
from hpcclust.jobfile.lattice import Lattice
from hpcclust.jobfile.previews import lattice_of_row
from hpcclust.model.torus import Torus
from hpcclust.observables import OBSERVABLES
from hpcclust.observables.definition import Axis, Observable
from hpcclust.observables.scattering import scattering_vectors
from hpcclust.rows.parameters import axes, dimension, torus
from hpcclust.table import Row

# For each axis of an array, its name and a label for each entry.
Axes = dict[str, list[Any]]

# The columns that label the axes of other columns.
LABELS = ("omega", "matsubara", "distances")
_SPATIAL = ("k", "q", "r", "cluster_q", "Q")


@dataclass(frozen=True)
class Grid:
    """The points of an array's first axes.

    Attributes:
        letter: "k" or "q" for momenta, "Q" for momenta in several `zones`, and "r" for cells.
    """

    letter: str
    torus: Torus
    twist: tuple[float, ...]
    zones: int = 1

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.zones * side for side in self.torus.shape)

    def points(self) -> np.ndarray:
        """[axis, point]: cells, or momenta in radians a step along each of the cell's vectors."""
        j = self.torus.vectors(np.arange(self.torus.cells))
        if self.letter == "r":
            return j
        # Whole numbers first, so that a momentum has the same bits on every lattice that has it.
        adjugate, cells = self.torus.adjugate, self.torus.cells
        if self.letter == "Q":
            return 2 * np.pi * (adjugate @ scattering_vectors(self.torus, self.zones) / cells)
        shift = adjugate @ self.twist / cells
        return np.asarray(2 * np.pi * (adjugate @ j % cells / cells) + shift[:, None])


def observable_of(column: str) -> Observable | None:
    """The axes and the unit of a column, of its error, of a companion or of an operator's spectrum.

    None for any other column, such as a parameter or an operator's expectation value.
    """
    name = column.removesuffix("_error")
    if name in OBSERVABLES:
        return OBSERVABLES[name]
    for observable in OBSERVABLES.values():
        if name in (powers := dict(observable.companions)):
            return replace(observable, energy_power=powers[name])
        if observable.per_operator and name.endswith(observable.per_operator):
            return observable
    return None


def axes_of(column: str) -> tuple[Axis, ...]:
    """The axes that a column declares. On a simple lattice, its array may lack some or all."""
    return observable.axes if (observable := observable_of(column)) else ()


def is_spatial(column: str) -> bool:
    """Whether the column depends on a momentum or a cell."""
    return any(kind in _SPATIAL for kind in axes_of(column))


def is_green(column: str) -> bool:
    return bool((observable := observable_of(column)) and observable.is_green)


def grid_of(row: Row, column: str) -> Grid | None:
    """The momenta or cells that an array is given on, if it has any."""
    if not is_spatial(column):
        return None
    kind, no_twist = axes_of(column)[0], (0.0,) * dimension(row)
    if kind == "cluster_q":
        return Grid("q", torus(row["Nc"]), no_twist)
    if kind == "Q":
        Nc = torus(row["Nc"])
        return Grid("Q", Nc, no_twist, len(row[column]) // Nc.shape[0])
    L = torus(row.get("grid") or row["L"])
    if kind == "r":
        return Grid("r", L.real_space, no_twist)
    is_twisted = kind == "k" and row.get("boundary") != "open"
    return Grid(kind, L, axes(row["twist"]) if is_twisted else no_twist)


def spatial_grid(row: Row, column: str) -> Grid:
    """The grid of a column that is known to depend on momentum or position."""
    grid = grid_of(row, column)
    assert grid is not None
    return grid


def further_axes(row: Row, column: str) -> Axes:
    """The axes of a row's array that follow its grid. Those of sites are called a and b."""
    shape = np.shape(row[column])[dimension(row) * is_spatial(column) :]
    absent = {*_SPATIAL, *["direction"] * (dimension(row) == 1)}
    kinds = [kind for kind in axes_of(column) if kind not in absent]
    if len(kinds) > len(shape):
        kinds = [kind for kind in kinds if kind != "site"]
    found: Axes = {}
    for kind, size in zip(kinds, shape, strict=True):
        if kind == "omega":
            frequency = frequency_of(row, column) or kind
            found[frequency] = np.asarray(row[frequency]).tolist()
        elif kind == "distance":
            found[kind] = [axes_label(R) for R in row["distances"].tolist()]
        elif kind == "direction":
            found[kind] = list("xyz"[:size])
        else:
            found[kind if kind != "site" else "b" if "a" in found else "a"] = list(range(size))
    return found


def has_spins(row: Row, column: str, job: str) -> bool:
    """Whether G or Σ has the indices 2a + σ, as it does where Sᶻ isn't conserved."""
    indices = np.shape(row[column])[dimension(row) + 1 :] if is_green(column) else ()
    return bool(indices) and indices[0] == 2 * len(row_lattice(row, job).sites)


def coordinates(row: Row, column: str) -> dict[str, np.ndarray]:
    """The momenta, cells, distances, frequencies and directions along a row's array, by name."""
    if not axes_of(column) or row.get(column) is None:
        arrays = [name for name in row if axes_of(name) and row[name] is not None]
        hint = f"Its arrays are {', '.join(arrays)}" if arrays else "Ask for one with observables"
        raise InputError(f"this row has no array {column!r}. {hint}")
    found = {}
    if grid := grid_of(row, column):
        points = grid.points().reshape(-1, *grid.shape)
        found[grid.letter] = points[0] if len(points) == 1 else points
    for name, labels in further_axes(row, column).items():
        if name == "distance":
            found[name] = row["distances"][:, 0] if dimension(row) == 1 else row["distances"].T
        elif name not in ("a", "b", "atom"):  # whose entries are simply counted
            found[name] = np.array(labels)
    return found


def frequency_of(row: Row, column: str) -> str | None:
    """The column that holds the frequencies of another, if it has any."""
    if is_green(column) and row.get("matsubara") is not None:
        return "matsubara"
    return "omega" if "omega" in axes_of(column) else None


def operator_names(job: str) -> list[str]:
    """The names of the `operators` in the text of a job."""
    return [name for name, _ in _settings(job).get("operators", ())] if "operators" in job else []


def row_lattice(row: Row, job: str) -> Lattice:
    """The lattice of a row. `job` is the text of its job, which defines a user's own cell."""
    return lattice_of_row(_settings(job if row.get("checksum") else ""), row, dimension(row))


@lru_cache(maxsize=4)
def _settings(job: str) -> Settings:
    return stored_settings(job)[0]
