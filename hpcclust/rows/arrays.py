"""What the axes of an array observable stand for: momenta, cells, frequencies and sites."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hpcclust.errors import InputError
from hpcclust.jobfile import stored_settings
from hpcclust.jobfile.keys import Settings
from hpcclust.jobfile.lattice import Lattice
from hpcclust.jobfile.previews import lattice_of_row
from hpcclust.model.torus import Torus
from hpcclust.observables import OBSERVABLES
from hpcclust.rows.parameters import axes, dimension, torus
from hpcclust.table import Row


@dataclass(frozen=True)
class Grid:
    """The points of an array's first axes, which have the shape of `torus`.

    Attributes:
        letter: "k" or "q" for momenta, and "r" for cells.
    """

    letter: str
    torus: Torus
    twist: tuple[float, ...]

    def points(self) -> np.ndarray:
        """[axis, point]: cells, or momenta in radians a step along each of the cell's vectors."""
        j = self.torus.vectors(np.arange(self.torus.cells))
        if self.letter == "r":
            return j
        # Whole numbers first, so that a momentum has the same bits on every lattice that has it.
        adjugate, cells = self.torus.adjugate, self.torus.cells
        shift = adjugate @ self.twist / cells
        return np.asarray(2 * np.pi * (adjugate @ j % cells / cells) + shift[:, None])


def observable_of(column: str) -> str | None:
    """The array observable whose axes a column has: itself, or the one whose error it is."""
    name = column.removesuffix("_error")
    return name if name in OBSERVABLES and OBSERVABLES[name].axes else None


def grid_of(row: Row, observable: str) -> Grid | None:
    """The momenta or cells that an array is given on, or None if it depends on ω alone."""
    kind, no_twist = OBSERVABLES[observable].axes[0], (0.0,) * dimension(row)
    if kind == "omega":
        return None
    if kind == "cluster_q":
        return Grid("q", torus(row["Nc"]), no_twist)
    L = torus(row.get("grid") or row["L"])
    if kind == "r":
        return Grid("r", L.real_space, no_twist)
    is_twisted = kind == "k" and row.get("boundary") != "open"
    return Grid(kind, L, axes(row["twist"]) if is_twisted else no_twist)


def spatial_grid(row: Row, observable: str) -> Grid:
    """The grid of an observable that is known to depend on momentum or position."""
    grid = grid_of(row, observable)
    assert grid is not None
    return grid


def coordinates(row: Row, column: str) -> dict[str, np.ndarray]:
    """The momenta or cells, and the frequencies, along the axes of a row's array, by name."""
    if not (observable := observable_of(column)) or row.get(column) is None:
        arrays = [name for name in row if observable_of(name) and row[name] is not None]
        hint = f"Its arrays are {', '.join(arrays)}" if arrays else "Ask for one with observables"
        raise InputError(f"this row has no array {column!r}. {hint}")
    spatial = {}
    if grid := grid_of(row, observable):
        points = grid.points().reshape(-1, *grid.torus.shape)
        spatial[grid.letter] = points[0] if len(points) == 1 else points
    return spatial | ({name: row[name]} if (name := frequency_of(row, observable)) else {})


def frequency_of(row: Row, observable: str) -> str | None:
    """The column that holds the frequencies of an observable, if it has any."""
    if OBSERVABLES[observable].is_green and row.get("matsubara") is not None:
        return "matsubara"
    return "omega" if "omega" in OBSERVABLES[observable].axes else None


def row_lattice(row: Row, job: str) -> Lattice:
    """The lattice of a row. `job` is the text of its job, which defines a user's own cell."""
    return lattice_of_row(_settings(job if row.get("checksum") else ""), row, dimension(row))


@lru_cache(maxsize=4)
def _settings(job: str) -> Settings:
    return stored_settings(job)[0]
