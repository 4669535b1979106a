"""Results for programs and spreadsheets: strict JSON, and CSV. Both keep every digit.

Neither can hold solved work. So a *text output*, such as out.csv, has a result file beside it,
out.csv.h5, which is its cache and through which it is read.
"""

import csv
import io
import json
import math
import os
import re
from pathlib import Path
from typing import Any, TextIO

from hpcclust.table import Table

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"

# What a spreadsheet would turn into a formula, or into a date or a time as it does 1/2.
_NOT_LEFT_AS_TEXT = re.compile(r"[\t\r\n]|\s*[=+\-@]|\s*\d+(\s*[/:-]\s*\d+)+\s*$")


def write_json(results: Table, out: TextIO) -> None:
    out.write("[")
    for index, row in enumerate(results):
        out.write(",\n " if index else "")
        out.write(json.dumps({name: _plain(value) for name, value in row.items()}, allow_nan=False))
    out.write("]\n")


def write_csv(results: Table, out: TextIO) -> None:
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(map(_cell, results.columns))
    writer.writerows(map(_cell, row.values()) for row in results)


_WRITERS = {".csv": write_csv, ".json": write_json}


def is_text_output(path: Path) -> bool:
    return path.suffix.lower() in _WRITERS


def text_of(output: Path, results: Table) -> bytes:
    """What a text output of this name holds."""
    text = io.StringIO()
    _WRITERS[output.suffix.lower()](results, text)
    return text.getvalue().encode(errors="backslashreplace")


def cache_path(output: Path) -> Path:
    """The HDF5 file that is written for an output: itself, or out.csv.h5 for out.csv."""
    return Path(f"{output}.h5") if is_text_output(output) else output


def hdf5_path(path: Path) -> Path:
    """The HDF5 file to read for this name. Version 0.1.0 wrote HDF5 under any name."""
    if is_text_output(path) and os.path.isfile(path) and os.access(path, os.R_OK):
        with path.open("rb") as file:
            if file.read(len(HDF5_SIGNATURE)) != HDF5_SIGNATURE:
                return cache_path(path)
    return path


def _plain(value: Any) -> Any:
    """The value in JSON's own types, which have neither NaN nor infinity."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, complex):
        value = value.real, value.imag
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def _cell(value: Any) -> Any:
    value = _plain(value)
    if isinstance(value, list | bool):
        return json.dumps(value)
    if isinstance(value, str):
        value = value.replace("\r", "\n")  # which csv quotes; a bare return would start a row
        return f"'{value}" if _NOT_LEFT_AS_TEXT.match(value) else value
    return value
