"""A column of Python values as one plain HDF5 dataset, and back, exactly.

A column of one type is a dataset of that type, with NaN for an empty float. A mixed column is
floats if it can be, and text otherwise; its attribute `types` has one letter a row.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

# An h5py group or dataset. h5py is imported only when a file is touched.
Node = Any

_LETTERS = {bool: "b", int: "i", float: "f", complex: "c", str: "s", type(None): "-"}
_READERS: dict[str, Callable[[Any], Any]] = {
    "b": lambda value: bool(int(value)),
    "i": int,
    "f": lambda value: float(value.real if isinstance(value, complex) else value),
    "c": complex,
    "s": str,
    "-": lambda value: None,
}
_PLAIN = {"b": "?", "i": "<i8", "f": "<f8"}
_COMPRESS_TEXT_FROM_BYTES = 1 << 16


def write_column(group: Node, name: str, values: Sequence[Any]) -> None:
    types = "".join(_LETTERS[type(value)] for value in values)
    kinds = set(types) or {"f"}
    largest = max((abs(value) for value in values if type(value) is int), default=0)
    has_nan = any(value != value for value in values)
    if "s" in kinds or largest >= (2**63 if kinds == {"i"} else 2**53):
        data = as_text([_spell(value) for value in values])
        types_are_evident = kinds == {"s"}
    elif kinds in ({"b"}, {"i"}):
        data, types_are_evident = np.array(values, _PLAIN[types[0]]), True
    elif "c" in kinds:
        data = np.array([math.nan if value is None else value for value in values], "<c16")
        types_are_evident = kinds == {"c"}
    else:
        data = np.array([math.nan if value is None else value for value in values], _PLAIN["f"])
        types_are_evident = kinds <= {"f", "-"} and not has_nan
    compress = data.dtype.kind == "S" and data.nbytes >= _COMPRESS_TEXT_FROM_BYTES
    dataset = group.create_dataset(name, data=data, compression="gzip" if compress else None)
    if not types_are_evident:
        dataset.attrs["types"] = as_text(types)


def read_column(dataset: Node) -> list[Any]:
    values = dataset[()].tolist()
    if dataset.dtype.kind == "S":
        values = [from_text(value) for value in values]
    if "types" in dataset.attrs:
        types = from_text(dataset.attrs["types"])
        return [_READERS[letter](value) for letter, value in zip(types, values, strict=True)]
    return [None if value != value else value for value in values]


def as_text(text: str | Sequence[str]) -> np.ndarray:
    """The text as UTF-8 strings of a fixed length, the only kind that parallel HDF5 can write."""
    import h5py

    if isinstance(text, str):
        return as_text([text]).reshape(())
    data = np.array([item.encode(errors="surrogatepass") for item in text], "S")
    return data.astype(h5py.string_dtype("utf-8", data.itemsize))


def from_text(data: bytes | str) -> str:
    return data if isinstance(data, str) else data.decode(errors="surrogatepass")


def _spell(value: Any) -> str:
    return "" if value is None else str(int(value) if isinstance(value, bool) else value)
