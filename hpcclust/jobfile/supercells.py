"""L and Nc as they are typed and printed: 8, "4x2", "(3,1)x(-1,3)" or inf."""

import math
import re
from typing import Any

from hpcclust.job import axes_label
from hpcclust.jobfile.values import MOST_SITES, BadValue, by_axis, shown, whole, word
from hpcclust.model.torus import Rows, Torus, box

# The sides of a box, or a tilted torus. One side alone may be a number of cells.
Size = tuple[Any, ...] | Torus

_TILTED = 'A tilted one is written "(3,1)x(-1,3)", or in Python ((3, 1), (-1, 3))'
_ROWS = re.compile(r"\([^()]*\)(?: *[x*,]? *\([^()]*\)){0,2}")
_LONGEST_ROW = 100_000


def read_lattice_size(value: Any) -> Size:
    size = _read(value, _side)
    if isinstance(size, tuple) and math.inf in size and min(size) < math.inf:
        raise BadValue(f"must be finite on every axis or on none, not {shown(value)}")
    if MOST_SITES < cells_of(size) < math.inf:
        raise BadValue(f"has {cells_of(size):,} cells, and the limit is {MOST_SITES:,}")
    return size


def read_cluster_size(value: Any) -> Size:
    return _read(value, whole(1, MOST_SITES))


def cells_of(size: Size) -> Any:
    return size.cells if isinstance(size, Torus) else math.prod(size)


def axes_of(size: Size) -> int:
    return size.axes if isinstance(size, Torus) else len(size)


def is_infinite(size: Size) -> bool:
    return isinstance(size, tuple) and math.inf in size


def as_torus(size: Size) -> Torus:
    return size if isinstance(size, Torus) else box(size)


def size_label(size: Size | None) -> Any:
    """The size as a result's row spells it: 48, "4x2", "(3,1)x(-1,3)" or "inf"."""
    if size is None or is_infinite(size):
        return "inf"
    torus = as_torus(size)
    if torus.is_box:
        return axes_label([row[axis] for axis, row in enumerate(torus.rows)])
    return "x".join(f"({','.join(map(str, row))})" for row in torus.rows)


def _side(value: Any) -> float:
    if re.fullmatch(r"\+?inf(inity|inite)?", word(value) or shown(value).lower()):
        return math.inf
    return whole(1, MOST_SITES)(value)


def _read(value: Any, side: Any) -> Size:
    text = word(value)
    if "(" in text or ")" in text:
        if len(text) > 200 or not _ROWS.fullmatch(text):
            raise BadValue(f"can't be {shown(value)}. {_TILTED}")
        return _tilted([row.split(",") for row in re.findall(r"\(([^()]*)\)", text)], value)
    if isinstance(value, tuple | list) and value and all(map(_is_row, value)):
        return _tilted(value, value)
    try:
        return by_axis(side)(value)
    except BadValue as error:
        if _is_row(value):  # one row of a matrix, which a list would scan
            raise BadValue(f"{error}. {_TILTED}") from None
        raise


def _is_row(value: Any) -> bool:
    return isinstance(value, tuple | list) or getattr(value, "ndim", 0) == 1


def _tilted(raw: Any, value: Any) -> Size:
    """The supercell with the rows `raw`. `value` is what the user typed, for messages."""
    if len(raw) not in (2, 3) or any(len(row) != len(raw) for row in raw):
        raise BadValue(
            f"needs 2 rows of 2 numbers, or 3 of 3, not {shown(value)}. "
            f'A box is written "4x2". {_TILTED}'
        )
    rows: Rows = tuple(tuple(map(whole(-_LONGEST_ROW, _LONGEST_ROW), row)) for row in raw)
    torus = Torus(rows)
    if torus.cells == 0:
        x, y = rows[0][:2] if any(rows[0][:2]) else (2, 1)
        turned = ((x, y), (-y, x)) if len(rows) == 2 else ((x, y, 0), (-y, x, 0), (0, 0, 1))
        raise BadValue(
            f"= {shown(value)} is singular: its rows enclose no cell. "
            f'Rows that do are "{size_label(Torus(turned))}"'
        )
    return tuple(row[axis] for axis, row in enumerate(rows)) if torus.is_box else torus
