"""The table that every command gives. Its methods import what they need when they are called."""

from os import PathLike
from typing import TYPE_CHECKING

from hpcclust import table
from hpcclust.errors import InputError
from hpcclust.extras import require

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd
    import xarray as xr


class Row(table.Row):
    """One row of a result: `row.energy` or `row["energy"]`. An empty value is None."""

    __slots__ = ()

    def coordinates(self, name: str) -> dict[str, "np.ndarray"]:
        """What the axes of an array observable stand for, as in {"k": …, "omega": …}.

        Momenta ("k", "q" or "Q") are in radians per cell. Cells ("r" or "distance") are whole
        numbers. On a ring, entry j belongs to entry j of the observable. In more dimensions, a
        first axis is added for the components. Sites and atoms count from 0, and are left out.
        """
        from hpcclust.rows.arrays import coordinates

        return coordinates(self, name)

    def _repr_html_(self) -> str:
        return Results([self])._repr_html_()


class Results(table.TableOf[Row]):
    """A table of results: a sequence of rows that share their columns.

    `results[0]` is a row, `results["energy"]` a column as a NumPy array, and
    `results[results["U"] > 4]` the rows that meet a condition.

    Attributes:
        columns: The names of the columns.
        job: The job that gave the rows, as the text of a job file.
    """

    _row_type = Row

    def to_pandas(self) -> "pd.DataFrame":
        """A data frame of these rows. An array observable has an array in each cell."""
        columns = {name: table.as_array(self.column(name)) for name in self.columns}
        cells = {name: list(array) if array.ndim > 1 else array for name, array in columns.items()}
        return require("pandas").DataFrame(cells)

    def to_xarray(self) -> "xr.Dataset":
        """A dataset with a dimension for each scanned parameter, and for each axis of an array."""
        from hpcclust.rows.labelled import dataset

        return dataset(self)

    def save(self, path: str | PathLike[str], *, force: bool = False) -> None:
        """Write the rows for `load`, as HDF5, or as CSV or JSON if the name ends that way.

        Only a file that `save` wrote is replaced without `force`. Unlike the `output` of `run`,
        the file is no cache for later runs.
        """
        from hpcclust.files.resultfile import write_table

        if not self._rows:
            raise InputError("there are no rows to save")
        write_table(path, self, command="save", force=force)

    def __repr__(self) -> str:
        from hpcclust.rows.tables import short_text

        return short_text(self)

    def _repr_html_(self) -> str:
        from hpcclust.rows.tables import short_html

        return short_html(self)
