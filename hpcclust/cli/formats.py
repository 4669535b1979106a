"""Results for programs and spreadsheets: strict JSON, and CSV. Both keep every digit."""

import csv
import json
import math
import re
from typing import Any, TextIO

from hpcclust.results import Results

# What a spreadsheet would turn into a formula, or into a date or a time as it does 1/2.
_NOT_LEFT_AS_TEXT = re.compile(r"[\t\r\n]|\s*[=+\-@]|\s*\d+(\s*[/:-]\s*\d+)+\s*$")


def write_json(results: Results, out: TextIO) -> None:
    out.write("[")
    for index, row in enumerate(results):
        out.write(",\n " if index else "")
        out.write(json.dumps({name: _plain(value) for name, value in row.items()}, allow_nan=False))
    out.write("]\n")


def write_csv(results: Results, out: TextIO) -> None:
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(map(_cell, results.columns))
    writer.writerows(map(_cell, row.values()) for row in results)


def _plain(value: Any) -> Any:
    """The value in JSON's own types, which have neither NaN nor infinity."""
    if hasattr(value, "tolist"):
        value = value.tolist()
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
