"""The groups of a result file: rows in /results and /fields, records in the others."""

import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from hpcclust.files.columns import Node, as_text, from_text, read_column, write_column
from hpcclust.records import SECTOR, WHOLE_SECTOR, Records
from hpcclust.table import Table

FLOAT = np.dtype("<f8")


def as_floats(array: np.ndarray) -> np.ndarray:
    """The array as doubles. Refuses complex numbers, rather than drop their imaginary parts."""
    return np.asarray(array).astype(FLOAT, casting="safe", copy=False)


def plain_results(rows: Iterable[Mapping[str, Any]]) -> Table:
    """Rows as a file gives them back: Python scalars and NumPy arrays."""
    return Table({name: _plain(value) for name, value in row.items()} for row in rows)


def write_rows(file: Node, results: Table) -> None:
    table, fields = file.create_group("results"), file.create_group("fields")
    table.attrs["columns"] = as_text(results.columns)
    table.attrs["rows"] = len(results)
    for name in results.columns:
        values = results.column(name)
        if any(isinstance(value, np.ndarray) for value in values):
            field = fields.create_group(name)
            for row, value in enumerate(values):
                if value is not None:
                    field[str(row)] = value
        else:
            write_column(table, name, values)


def read_rows(file: Node, *, fields: bool = True) -> Table:
    table = file["results"]
    rows: list[dict[str, Any]] = [{} for _ in range(table.attrs["rows"])]
    for name in map(from_text, table.attrs["columns"]):
        if name in table:
            for row, value in zip(rows, read_column(table[name]), strict=True):
                row[name] = value
        elif fields:
            arrays = {int(row): data[()] for row, data in file["fields"][name].items()}
            for index, row in enumerate(rows):
                row[name] = arrays.get(index)
    return Table(rows)


def sector_table(records: Records) -> dict[str, np.ndarray]:
    """The columns of /sectors. Rows of blocks are dropped where their whole sector has a row."""
    parts = [records.sectors(model) for model in sorted(records.models())]
    # Joining bytes is many times faster than NumPy's joining of structured arrays.
    rows = np.frombuffer(b"".join(part.tobytes() for part in parts), SECTOR)
    model = np.repeat(np.arange(len(parts), dtype="<i8"), [len(part) for part in parts])
    starts = np.ones(len(rows), bool)
    starts[1:] = np.any([key[1:] != key[:-1] for key in (model, rows["K"], rows["N"])], axis=0)
    whole = rows["block"] == WHOLE_SECTOR  # sorts first in its sector
    sector_of_row = np.cumsum(starts) - 1
    keep = whole | ~whole[starts][sector_of_row]
    return {"model": model[keep]} | {name: rows[name][keep] for name in SECTOR.names or ()}


def write_records(file: Node, records: Records, *, fill_sectors: bool) -> int:
    """Write the records, and give the bytes of /sectors. That stays empty unless `fill_sectors`."""
    _write_models(file.create_group("models"), sorted(records.models()))
    _write_arrays(file.create_group("arrays"), records.arrays)
    group, table = file.create_group("sectors"), sector_table(records)
    for name, column in table.items():
        group.create_dataset(name, column.shape, column.dtype, column if fill_sectors else None)
    return sum(column.nbytes for column in table.values())


def read_records(file: Node) -> Records:
    records = Records(_read_arrays(file["arrays"]))
    group, models = file["sectors"], read_column(file["models/key"])
    model = group["model"][()]
    order = np.argsort(model, kind="stable")
    rows = np.empty(len(model), SECTOR)
    for name in SECTOR.names or ():
        rows[name] = group[name][()][order]
    edges = np.searchsorted(model[order], np.arange(len(models) + 1)).tolist()
    for key, start, stop in zip(models, edges, edges[1:], strict=False):
        records.add_sectors(key, rows[start:stop])
    return records


def _write_models(group: Node, keys: list[str]) -> None:
    """Write /models. Only `key` is read back: the other columns spell it out for people."""
    write_column(group, "key", keys)
    models = [json.loads(key) for key in keys]
    for name in dict.fromkeys(name for model in models for name in model):
        values = [model.get(name) for model in models]
        flat = [json.dumps(value) if isinstance(value, list | dict) else value for value in values]
        write_column(group, name, flat)


def _write_arrays(group: Node, named: Mapping[str, np.ndarray]) -> None:
    """All arrays end to end, since a dataset each would be slow and large."""
    names = sorted(named)
    arrays = [as_floats(named[name]) for name in names]
    write_column(group, "name", names)
    group["ndim"] = np.array([array.ndim for array in arrays], "<i8")
    group["shape"] = np.array([side for array in arrays for side in array.shape], "<i8")
    group["values"] = np.concatenate([np.empty(0, FLOAT), *(array.ravel() for array in arrays)])


def _read_arrays(group: Node) -> dict[str, np.ndarray]:
    sides, values = iter(group["shape"][()].tolist()), group["values"][()]
    arrays, offset = {}, 0
    for name, ndim in zip(read_column(group["name"]), group["ndim"][()].tolist(), strict=True):
        shape = [next(sides) for _ in range(ndim)]
        size = math.prod(shape)
        arrays[name] = values[offset : offset + size].reshape(shape)
        offset += size
    return arrays


def _plain(value: Any) -> Any:
    if isinstance(value, list | tuple | np.ndarray | np.generic):
        array = np.asarray(value)
        return array if array.ndim else array.item()
    return value
