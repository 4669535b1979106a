"""Numbers that differ from an earlier job's only in their last bits are taken as that job's.

NumPy's 0.30000000000000004 in one scan is 0.3 in a longer one, and results are kept by value.
"""

import bisect
import statistics
from collections.abc import Sequence
from typing import Any

from hpcclust.jobfile.keys import KEYS, Settings

_LAST_BITS = 1e-13


def aligned(settings: Settings, earlier: Settings) -> Settings:
    """The settings, with each number that is within rounding of an `earlier` one set to that."""
    changed: Settings = {}
    for key in settings.keys() & earlier.keys():
        new, old = settings[key], earlier[key]
        if key == "extra_waves" and len(new) == len(old):
            changed[key] = tuple(map(aligned, new, old))
        elif key == "twist" and len({len(twist) for twist in (*new, *old)}) == 1:
            by_axis = map(_aligned_scan, zip(*new, strict=True), zip(*old, strict=True))
            changed[key] = tuple(zip(*by_axis, strict=True))
        elif key in KEYS and (KEYS[key].scans or key == "omega") and isinstance(new[0], float):
            changed[key] = _aligned_scan(new, old)
    return settings | changed


def _aligned_scan(new: Sequence[float], old: Sequence[float]) -> tuple[Any, ...]:
    # The median, so that one huge value doesn't make the small ones look equal.
    scale = statistics.median_low(map(abs, new))
    known, unclaimed = set(old), sorted(set(old) - set(new))

    def earlier_value(value: float) -> float:
        place = bisect.bisect(unclaimed, value)
        for other in () if value in known else unclaimed[max(0, place - 1) : place + 1]:
            is_near = abs(other - value) <= _LAST_BITS * max(abs(value), scale)
            if is_near and not (_is_short(value) and _is_short(other)):
                return other
        return value

    return tuple(map(earlier_value, new))


def _is_short(number: float) -> bool:
    """Whether the number has at most 12 digits, so that it was typed, and is no rounding error."""
    return float(f"{number:.12g}") == number
