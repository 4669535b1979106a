"""The table that every command gives."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from difflib import get_close_matches
from os import PathLike
from typing import TYPE_CHECKING, Any, overload

from hpcclust.errors import InputError
from hpcclust.extras import require

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd
    import xarray as xr


class Row(Mapping[str, Any]):
    """One row of a result: `row.energy` or `row["energy"]`. An empty value is None."""

    __slots__ = ("_job", "_values")

    def __init__(self, values: Mapping[str, Any], job: str = "") -> None:
        self._values, self._job = dict(values), job

    def coordinates(self, name: str) -> dict[str, "np.ndarray"]:
        """The momenta, cells or frequencies of an array observable, as in {"k": …, "omega": …}.

        Momenta ("k" or "q") are in radians per cell, and cells ("r") are whole numbers. On a ring,
        entry j belongs to entry j of the observable. In more dimensions, a first axis is added for
        the components.
        """
        from hpcclust.report.arrays import coordinates

        return coordinates(self, name)

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._values:
            raise AttributeError(f"this row has {_no_column(name, self._values)}")
        return self._values[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._values]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return f"Row({self._values})"

    def _repr_html_(self) -> str:
        return Results([self])._repr_html_()


class Results(Sequence[Row]):
    """A table of results: a sequence of rows that share their columns.

    `results[0]` is a row, `results["energy"]` a column as a NumPy array, and
    `results[results["U"] > 4]` the rows that meet a condition.

    Attributes:
        columns: The names of the columns.
        job: The job that gave the rows, as the text of a job file.
    """

    def __init__(self, rows: Iterable[Mapping[str, Any]], *, job: str = "") -> None:
        given = list(rows)
        self.job = job or next((row._job for row in given if isinstance(row, Row)), "")
        self.columns = tuple(dict.fromkeys(name for row in given for name in row))
        self._rows = [
            Row({name: row.get(name) for name in self.columns}, self.job) for row in given
        ]

    @overload
    def __getitem__(self, index: int) -> Row: ...
    @overload
    def __getitem__(self, index: str) -> "np.ndarray": ...
    @overload
    def __getitem__(self, index: "slice | np.ndarray | list[int] | list[bool]") -> "Results": ...
    def __getitem__(self, index: Any) -> "Row | np.ndarray | Results":
        if isinstance(index, str):
            return _as_array(self.column(index))
        if isinstance(index, slice):
            return Results(self._rows[index], job=self.job)
        if isinstance(index, list) or getattr(index, "ndim", 0) > 0:
            import numpy as np

            return Results((self._rows[n] for n in np.arange(len(self))[index]), job=self.job)
        return self._rows[index]

    def __iter__(self) -> Iterator[Row]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def column(self, name: str) -> list[Any]:
        """A column as a list, in which an empty value is None."""
        if self._rows and name not in self.columns:
            raise KeyError(f"these results have {_no_column(name, self.columns)}")
        return [row[name] for row in self._rows]

    def to_pandas(self) -> "pd.DataFrame":
        """A data frame of these rows. An array observable has an array in each cell."""
        columns = {name: _as_array(self.column(name)) for name in self.columns}
        cells = {name: list(array) if array.ndim > 1 else array for name, array in columns.items()}
        return require("pandas").DataFrame(cells)

    def to_xarray(self) -> "xr.Dataset":
        """A dataset with a dimension for each scanned parameter, and for k, q, r and omega."""
        from hpcclust.report.labelled import dataset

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
        from hpcclust.report.tables import short_text

        return short_text(self)

    def _repr_html_(self) -> str:
        from hpcclust.report.tables import short_html

        return short_html(self)

    def _ipython_key_completions_(self) -> tuple[str, ...]:
        return self.columns


def _as_array(values: list[Any]) -> "np.ndarray":
    """An empty number is NaN. Text, and arrays of several shapes, give an array of objects."""
    import numpy as np

    present = [value for value in values if value is not None]
    shapes = {getattr(value, "shape", ()) for value in present}
    if len(shapes) <= 1 and not any(isinstance(value, str) for value in present):
        blank = np.full(shapes.pop() if shapes else (), math.nan)
        return np.array([blank if value is None else value for value in values])
    array = np.empty(len(values), object)
    for place, value in enumerate(values):
        array[place] = value
    return array


def _no_column(name: str, columns: Iterable[str]) -> str:
    near = get_close_matches(name, list(columns), 1)
    hint = f"Did you mean {near[0]}?" if near else f"The columns are {', '.join(columns)}"
    return f"no column {name!r}. {hint}"
