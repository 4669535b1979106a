"""Ranges: from start to stop, by a number of values or a step, evenly or on a log scale."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from decimal import Context, Decimal
from fractions import Fraction
from typing import Any, NamedTuple

from hpcclust.jobfile.values import (
    LARGEST_REAL,
    BadValue,
    angle,
    boolean,
    by_axis,
    rational,
    shortened,
    shown,
    whole,
    word,
)

MOST_POINTS = 1_000_000

_SPACED = (int, float, Fraction, tuple)
# The part of a step by which a range may miss its stop, since pi/4 or 0.3333333333 is rounded.
_SLACK = Fraction(1, 10**8)


class Range(NamedTuple):
    """`num` values from `start` to `stop`, both included. The two ends are not read yet."""

    start: Any
    stop: Any
    num: int
    log: bool = False


def read_range(raw: Mapping[Any, Any]) -> Range:
    parts = {word(name): value for name, value in raw.items()}
    forms = ({"start", "stop", "num"}, {"start", "stop", "step"})
    if len(parts) != len(raw) or parts.keys() - {"log"} not in forms:
        raise BadValue(
            "as a range needs start, stop, and num or step, such as "
            f"{{ start = 0, stop = 8, step = 0.5 }}, and this one has {shown(list(raw))}"
        )
    start, stop = parts["start"], parts["stop"]
    log = _part("log", boolean, parts.get("log", False))
    if "num" in parts:
        return Range(start, stop, _part("num", whole(1, MOST_POINTS), parts["num"]), log)
    if log:
        raise BadValue("as a log range takes num, the number of values, and no step")
    return _stepped(start, stop, parts["step"])


def colon_range(text: str) -> dict[str, str]:
    """The parts of start:stop:step. Refuses what could also be MATLAB's start:step:stop."""
    parts = [part.strip() for part in text.split(":")]
    if len(parts) == 3:
        start, second, third = parts
        is_ours, is_theirs = _lands(start, second, third), _lands(start, third, second)
        if is_ours and (not is_theirs or second == third):
            return {"start": start, "stop": second, "step": third}
        if is_theirs:
            example = f"start = {start}, stop = {third}, step = {second}"
            raise BadValue(f"= {shortened(text)} is ambiguous. Write it like {{ {example} }}")
    raise BadValue(
        f"= {shortened(text)} is no start:stop:step whose steps end at the stop. "
        "Write a range like { start = 0, stop = 8, step = 0.5 }, or with num = 17 for the step"
    )


def spaced(start: Any, stop: Any, count: int, log: bool = False) -> Iterator[Any]:
    """`count` values from `start` to `stop`, as fractions: tenths give 0.3, not 0.30...04."""
    if isinstance(start, bool) or not all(isinstance(end, _SPACED) for end in (start, stop)):
        raise BadValue("can't be a range of such values: list them in brackets")
    if isinstance(start, tuple):
        if len(start) != len(stop):
            raise BadValue("is a range whose start and stop have different numbers of axes")
        ends = zip(start, stop, strict=True)
        return zip(*(spaced(a, b, count, log) for a, b in ends), strict=True)
    if count == 1 and start != stop:
        raise BadValue("is a range from start to stop, so its num must be at least 2")
    first, last = (rational(end, LARGEST_REAL) for end in (start, stop))
    gaps = max(count - 1, 1)
    if log and first != last:
        return _geometric(first, last, gaps)
    (a, b), (c, d) = first.as_integer_ratio(), last.as_integer_ratio()
    return (Fraction(a * d * (gaps - i) + c * b * i, b * d * gaps) for i in range(count))


def _geometric(first: Fraction, last: Fraction, gaps: int) -> Iterator[Fraction]:
    if first * last <= 0:
        raise BadValue("is a log range, so its start and stop must be of one sign, and not 0")
    # Far more digits than a float has, so that 0.01 to 100 passes through 0.1 and 1 exactly.
    wide, narrow, ratio = Context(40), Context(25), last / first
    factor = wide.power(wide.divide(*ratio.as_integer_ratio()), wide.divide(1, gaps))
    power = Decimal(1)
    for _ in range(gaps):
        yield first * Fraction(narrow.plus(power))
        power = wide.multiply(power, factor)
    yield last


def _stepped(start: Any, stop: Any, step: Any) -> Range:
    """The range with this step. If no step lands on `stop`, it ends at the last one before."""
    first, last, steps = _numbers("start", start), _numbers("stop", stop), _numbers("step", step)
    if len(first) != len(last) or len(steps) not in (1, len(first)):
        raise BadValue("is a range whose start, stop and step have different numbers of axes")
    axes = zip(first, last, steps * len(first), strict=False)
    counts = {(b - a) / size if size else Fraction(-1) for a, b, size in axes if a != b}
    if len(counts) > 1:
        raise BadValue("is a range whose axes take different numbers of steps")
    if (gaps := max(counts, default=Fraction(0))) < 0:
        raise BadValue(f"is a range whose step of {shown(step)} never leads from start to stop")
    if gaps >= MOST_POINTS:
        raise BadValue(f"has more than the limit of {MOST_POINTS:,} values: take a longer step")
    taken = math.floor(gaps + _SLACK)
    if gaps - taken > _SLACK or taken == 0:
        ends = [a + (b - a) * taken / (gaps or 1) for a, b in zip(first, last, strict=True)]
        stop = start if taken == 0 else ends[0] if len(ends) == 1 else tuple(ends)
    return Range(start, stop, taken + 1)


def _lands(start: str, stop: str, step: str) -> bool:
    """Whether one or more whole steps lead from `start` to `stop`."""
    with suppress(BadValue):
        found = _stepped(start, stop, step)
        return found.num > 1 and found.stop == stop
    return False


def _numbers(name: str, raw: Any) -> tuple[Fraction, ...]:
    def exact(value: Any) -> Fraction:
        return rational(angle(value) if "pi" in word(value) else value, LARGEST_REAL)

    return tuple(_part(name, by_axis(exact), raw))


def _part(name: str, read: Any, raw: Any) -> Any:
    try:
        return read(raw)
    except BadValue as error:
        raise BadValue(f"is a range whose {name} {error}") from None
