"""Readers of single values, from text or from Python. Text is matched, never evaluated."""

import math
import numbers
import re
from collections.abc import Callable, Iterable, Sized
from decimal import Decimal
from difflib import get_close_matches
from fractions import Fraction
from typing import Any, TypeVar

T = TypeVar("T")

MOST_SITES = 10_000_000
LARGEST = 10**15
LARGEST_REAL = 10**100
# The relative error that a few operations on floats may add.
ROUNDING = 1e-14
_LONGEST = 100

_PLAIN = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2012\u2013\u2212", "-")
    | dict.fromkeys("\u201c\u201d\u201e", '"')
    | dict.fromkeys("\u2018\u2019", "'")
    | dict.fromkeys("\u00a0\u2002\u2003\u2007\u2009\u202f\u3000\f", " ")
    | dict.fromkeys("\u00ad\u200b\u200c\u200d\u200e\u200f\u202a\u202c\u2060\ufeff", "")
    | {chr(code): chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width ASCII
    | {"×": "x", "π": "pi", "∞": "inf", "\u2044": "/", "\u2215": "/"}
)
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_DECIMAL = rf"(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:[ed][+-]?[0-9]+)?"
_RATIO = re.compile(rf"([+-]?) *({_DECIMAL})(?: */ *({_DECIMAL}))?")
_ANGLE = re.compile(
    rf"([+-]?) *(?:({_DECIMAL}) *\*? *|({_DECIMAL} */ *{_DECIMAL}) *\* *)?pi"
    rf"(?: *\* *({_DECIMAL}))?(?: */ *({_DECIMAL}))?"
)
_SIZE = re.compile(rf"({_DECIMAL}) *(?:([kmgtp])(i?)(b?)|b)")


class BadValue(Exception):
    """What is wrong with a value, worded to follow its key."""


def plain(text: str) -> str:
    """The text, with typographic characters replaced by the ASCII that they stand for."""
    return text.translate(_PLAIN)


def shortened(text: str) -> str:
    return text if len(text) <= 60 else text[:57] + "..."


def shown(value: Any) -> str:
    """The value as an error message quotes it."""
    try:
        return shortened(repr(value) if isinstance(value, str) else str(value))
    except ValueError:  # Python won't print an integer of thousands of digits
        return "a huge number"


def quoted(text: str) -> str:
    """The text as a TOML string. It is escaped to ASCII, so that `plain` won't alter it."""
    escaped = (c if " " <= c <= "~" and c not in '"\\' else f"\\U{ord(c):08x}" for c in text)
    return f'"{"".join(escaped)}"'


def nearest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    lower = {name.lower(): name for name in known}
    close = get_close_matches(shortened(word).lower(), lower, n=1, cutoff=cutoff)
    return lower[close[0]] if close else None


def word(value: Any) -> str:
    """A string as `plain` gives it, stripped and in lower case. Any other value gives ""."""
    return plain(value).strip().lower() if isinstance(value, str) else ""


def rational(value: Any, largest: int = LARGEST) -> Fraction:
    """A finite number. A float stands for its shortest decimal, so 0.1 is 1/10."""
    if isinstance(value, Sized) and getattr(value, "shape", None) == () and hasattr(value, "item"):
        value = value.item()  # a NumPy array without axes
    if isinstance(value, str):
        number = _text_number(value)
    elif isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        raise BadValue(f"must be a number, not {shown(value)}")
    elif isinstance(value, numbers.Rational):
        number = Fraction(int(value.numerator), int(value.denominator))
    else:
        number = _decimal(str(value))
    if abs(number.numerator) > largest * number.denominator:
        raise BadValue(f"is too large: {shown(value)} is past the limit of {largest:.0e}")
    return number


def real(value: Any) -> float:
    if type(value) is float and abs(value) <= LARGEST_REAL:  # the bulk of a long scan
        return value + 0.0
    return float(rational(value, LARGEST_REAL)) + 0.0  # the sum turns -0.0 into 0.0


def angle(value: Any) -> float:
    text = word(value)
    if "pi" not in text:
        return real(rational(value))
    match = len(text) <= _LONGEST and _ANGLE.fullmatch(text)
    if not match:
        raise BadValue(f"must be in radians, such as 0.3, pi/2 or 2*pi/3, not {shown(value)}")
    sign, factor, ratio, after, divisor = match.groups()
    turns = rational(f"{sign}{after or 1}/{divisor or 1}") * rational(factor or ratio or 1)
    return real(rational(turns.numerator * Fraction(math.pi) / turns.denominator))


def zone_fraction(value: Any) -> Fraction:
    """A fraction, or the one that a long decimal such as 0.3333333333 stands for."""
    number = rational(value)
    if number.denominator <= MOST_SITES:
        return number
    number = Fraction(round(number * LARGEST), LARGEST)
    # Fractions that fit one lattice lie at least 1/MOST_SITES apart, far more than is forgiven.
    for largest_denominator, slack in ((10_000, 1e-8), (MOST_SITES, 1e-15)):
        simple = number.limit_denominator(largest_denominator)
        if abs(simple - number) <= slack:
            return simple
    return number


def whole(low: int, high: int = LARGEST) -> Callable[[Any], int]:
    """A reader of whole numbers from `low` to `high`. It forgives a float's rounding."""

    def read(value: Any) -> int:
        number = rational(value)
        if number.denominator != 1:
            if abs(number - round(number)) > min(1e-6, ROUNDING * max(1.0, abs(float(number)))):
                raise BadValue(f"must be a whole number, not {shown(value)}")
            number = Fraction(round(number))
        if not low <= number <= high:
            bound = f"at least {low}" if number < low else f"at most {high:,}"
            raise BadValue(f"must be {bound}, not {number}")
        return int(number)

    return read


def real_that(allowed: Callable[[float], bool], wording: str) -> Callable[[Any], float]:
    """A reader of the real numbers that are `allowed`. `wording` follows "must be" in errors."""

    def read(value: Any) -> float:
        number = real(value)
        if not allowed(number):
            raise BadValue(f"must be {wording}, not {number:.12g}")
        return number

    return read


def filling(value: Any) -> float:
    number = real(value)
    if not -ROUNDING <= number <= 2 + ROUNDING:
        raise BadValue(f"must be from 0 to 2 (half filling is 1), not {number:.15g}")
    return min(2.0, max(0.0, number))


def choice(*names: str) -> Callable[[Any], str]:
    def read(value: Any) -> str:
        name = re.sub("[ -]", "_", word(value))
        name = next((known for known in names if known.replace("-", "_") == name), name)
        if name not in names:
            guess = nearest(name, names)
            hint = f"Did you mean {guess}? " if guess else ""
            listed = ", ".join(names) if len(names) <= 20 else "those that `hpcclust run -h` lists"
            raise BadValue(f"can't be {shown(value)}. {hint}Choose from {listed}")
        return name

    return read


def boolean(value: Any) -> bool:
    text = word(value) or shown(value).lower()
    if text not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise BadValue(f"must be true or false, not {shown(value)}")
    return text in ("true", "yes", "on", "1")


def size_in_bytes(value: Any) -> int:
    """GiB, and G as in Slurm, are powers of 1024; GB is a power of 1000."""
    text = shortened(word(value))
    if match := _SIZE.fullmatch(text):
        amount, prefix, binary, byte = match.groups()
        base = 1000 if byte and not binary else 1024
        power = "kmgtp".index(prefix) + 1 if prefix else 0
        return whole(1)(int(rational(amount) * base**power))
    # A small bare number could be bytes, Slurm's megabytes, or gigabytes.
    if (text and not _RATIO.fullmatch(text)) or rational(value) < 2**24:
        raise BadValue(f'must be a size with its unit, such as "16GiB", not {shown(value)}')
    return int(rational(value))


def by_axis(read: Callable[[Any], T]) -> Callable[[Any], tuple[T, ...]]:
    """A reader of "8x8" or (8, 8), from the reader of one axis."""

    def read_axes(value: Any) -> tuple[T, ...]:
        text = word(value)
        if re.fullmatch(r"[0-9]{1,9}(?: *(?:[,*]|by) *[0-9]{1,9}){1,2}", text):
            sides = re.findall("[0-9]+", text)
            raise BadValue(
                f'= {shortened(text)} is ambiguous. Write a box as "{"x".join(sides)}", a scan as '
                f"[{', '.join(sides)}], and a decimal with a point"
            )
        parts = text.split("x", 3) if isinstance(value, str) else value
        if not isinstance(parts, tuple | list):
            parts = [parts]
        if not 1 <= len(parts) <= 3 or any(isinstance(p, str) and not p.strip() for p in parts):
            raise BadValue(f'must have 1 to 3 axes, as 8 and "8x8" do, not {shown(value)}')
        return tuple(map(read, parts))

    return read_axes


def _text_number(value: str) -> Fraction:
    text = word(value)
    if "," in text:
        raise BadValue(
            f"= {shortened(text)} is ambiguous. Write a decimal with a point, as in 4.5, "
            "and a scan in brackets, as in [4, 5]"
        )
    match = len(text) <= _LONGEST and _RATIO.fullmatch(text)
    if not match:
        raise BadValue(f"must be a finite number, such as 4, 0.5 or 1/2, not {shown(value)}")
    sign, top, bottom = match.groups()
    divisor = _decimal(bottom) if bottom else 1
    if divisor == 0:
        raise BadValue(f"= {text} divides by zero")
    return _decimal(sign + top) / divisor if bottom else _decimal(sign + top)


def _decimal(text: str) -> Fraction:
    if text.lstrip("+-").isdecimal():
        return Fraction(int(text))
    # Through a float, so that an exponent such as e999999999 costs nothing.
    number = float(text.replace("d", "e"))
    if not math.isfinite(number):
        raise BadValue(f"must be a finite number, not {shortened(text)}")
    return Fraction(*Decimal(repr(number)).as_integer_ratio())
