"""The values that one key takes: a single one, a list, or a range."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from hpcclust.jobfile.ranges import MOST_POINTS, colon_range, read_range, spaced
from hpcclust.jobfile.values import BadValue, word

Reader = Callable[[Any], Any]

# Text whose commas may not mean a list: a number such as 4,5 or 1,000, or a box such as 4,4.
_ONE_NUMBER = re.compile(
    r"[+-]?([0-9]*|[1-9][0-9]{0,2}(\.[0-9]{3})+), *[0-9]+(e[+-]?[0-9]+)?"
    r"|[+-]?[1-9][0-9]{0,2}(,[0-9]{3})+(\.[0-9]*)?"
)
_ONE_BOX = re.compile(r"[^x,]*(,[^x,]*){1,2}|.*\(.*")


def length(raw: Any, *, axes: bool = False) -> int:
    """How many values `read_scan` would give, found without making them."""
    raw = _unabbreviated(raw, axes)
    if isinstance(raw, Mapping):
        return read_range(raw).num
    if not _is_list(raw, axes):
        return 1
    try:
        return len(raw)
    except OverflowError:
        raise BadValue(f"has more than the limit of {MOST_POINTS:,} values") from None


def read_scan(raw: Any, read: Reader, *, axes: bool = False) -> tuple[Any, ...]:
    """All of a key's values, each read by `read`.

    If the key has `axes`, a Python tuple is one value with a part for each axis, and not a list.
    """
    raw = _unabbreviated(raw, axes)
    count = length(raw, axes=axes)
    if count == 0:
        raise BadValue("is an empty list: give it a value, or leave it out")
    if count > MOST_POINTS:
        raise BadValue(f"has {count:,} values, and the limit is {MOST_POINTS:,}")
    if isinstance(raw, Mapping):
        start, stop, _, log = read_range(raw)
        return tuple(map(read, spaced(read(start), read(stop), count, log)))
    return tuple(map(read, raw)) if _is_list(raw, axes) else (read(raw),)


def _unabbreviated(raw: Any, axes: bool) -> Any:
    """Expand 0:8:0.5 to a range, and 1,2,3 to a list where it can be nothing else."""
    text = word(raw)
    if ":" in text:
        return colon_range(text)
    if "," not in text or _ONE_NUMBER.fullmatch(text) or (axes and _ONE_BOX.fullmatch(text)):
        return raw
    parts = re.split(", +", text) if ", " in text else text.split(",")
    return raw if any("," in part or not part.strip() for part in parts) else parts


def _is_list(raw: Any, axes: bool) -> bool:
    if isinstance(raw, str | bytes) or (axes and isinstance(raw, tuple)):
        return False
    # NumPy's arrays are no Sequence, and a set has no order.
    return isinstance(raw, Sequence) or (
        isinstance(raw, Collection) and getattr(raw, "ndim", 0) > 0
    )
