"""Rows and columns as plain data. `results.py` adds printing, converting and saving."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any, Self, TypeVar, overload

if TYPE_CHECKING:
    import numpy as np


class Row(Mapping[str, Any]):
    """One row of a result: `row.energy` or `row["energy"]`. An empty value is None."""

    __slots__ = ("_job", "_values")

    def __init__(self, values: Mapping[str, Any], job: str = "") -> None:
        self._values, self._job = dict(values), job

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


R_co = TypeVar("R_co", bound=Row, covariant=True)


class TableOf(Sequence[R_co]):
    """A sequence of rows that share their `columns`, and the text of the `job` that gave them."""

    _row_type: Any = Row

    def __init__(self, rows: Iterable[Mapping[str, Any]], *, job: str = "") -> None:
        given = list(rows)
        jobs = (row._job for row in given if isinstance(row, Row))
        self.job: str = job or (rows.job if isinstance(rows, TableOf) else next(jobs, ""))
        self.columns = tuple(dict.fromkeys(name for row in given for name in row))
        self._rows: list[R_co] = [
            self._row_type({name: row.get(name) for name in self.columns}, self.job)
            for row in given
        ]

    @overload
    def __getitem__(self, index: int) -> R_co: ...
    @overload
    def __getitem__(self, index: str) -> "np.ndarray": ...
    @overload
    def __getitem__(self, index: "slice | np.ndarray | list[int] | list[bool]") -> Self: ...
    def __getitem__(self, index: Any) -> "R_co | np.ndarray | Self":
        if isinstance(index, str):
            return as_array(self.column(index))
        if isinstance(index, slice):
            return type(self)(self._rows[index], job=self.job)
        if isinstance(index, list) or getattr(index, "ndim", 0) > 0:
            import numpy as np

            return type(self)((self._rows[n] for n in np.arange(len(self))[index]), job=self.job)
        return self._rows[index]

    def __iter__(self) -> Iterator[R_co]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def column(self, name: str) -> list[Any]:
        """A column as a list, in which an empty value is None."""
        if self._rows and name not in self.columns:
            raise KeyError(f"these results have {_no_column(name, self.columns)}")
        return [row[name] for row in self._rows]

    def _ipython_key_completions_(self) -> tuple[str, ...]:
        return self.columns


Table = TableOf[Row]


def as_array(values: list[Any]) -> "np.ndarray":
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
