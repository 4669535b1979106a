"""An *amount* is a number in a cell that may depend on the job's keys: 2, "t2" or "1 - 0.5*U"."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from hpcclust.jobfile.values import BadValue, real, shown, word
from hpcclust.terms import TERMS

# The keys that a cell may name, with their defaults.
CELL_KEYS = {name: term.default for name, term in TERMS.items()}

# A sum of factor · key. The key of a constant is empty.
Amount = tuple[tuple[float, str], ...]

_BY_LOWER_CASE = {key.lower(): key for key in CELL_KEYS}
_BEFORE_SIGN = re.compile(r"(?<![0-9.][ed])(?=[+-])")
_TERM = re.compile(
    r"([+-]?) *(?:([^a-z]*?(?:[ed][+-]?[0-9]+|pi)?) *\*? *)"
    rf"({'|'.join(sorted(_BY_LOWER_CASE, reverse=True))})(?: *\* *([^/]+))?(?: */(.+))?"
)


def read_amount(value: Any, constant: Callable[[Any], float] = real) -> Amount:
    """The nonzero terms of an amount. `constant` reads each plain number in it."""
    text = word(value)
    if not text or len(text) > 200:
        terms = [(constant(value), "")]
    else:
        terms = [_term(term.strip(), constant) for term in _BEFORE_SIGN.split(text) if term]
    return tuple(term for term in terms if term[0])


def _term(text: str, constant: Callable[[Any], float]) -> tuple[float, str]:
    try:
        if not (match := _TERM.fullmatch(text)):
            return constant(text), ""
        sign, before, key, after, divisor = match.groups()
        factor = constant(before or 1) * constant(after or 1) * real(f"1/{divisor or 1}")
    except BadValue:
        raise BadValue(
            f'must be a number, or a multiple of a key such as "-0.5*t", not {shown(text)}. '
            f"The keys that a cell can use are {', '.join(CELL_KEYS)}"
        ) from None
    return real(-factor if sign == "-" else factor), _BY_LOWER_CASE[key]


def evaluated(amount: Amount, keys: Mapping[str, float]) -> float:
    total = 0.0
    for factor, key in amount:
        total += factor * keys[key] if key else factor
    return total


def spelled_amount(amount: Amount) -> str:
    """The amount as a TOML value, which `read_amount` reads back to the last bit."""
    text = "".join(f"{factor:+}*{key}" if key else f"{factor:+}" for factor, key in amount)
    text = re.sub(r"(?<=[+-])1\.0\*", "", text).removeprefix("+") or "0"
    return f'"{text}"' if len(amount) > 1 or any(key for _, key in amount) else text
