"""The columns that name a row, as a job spells them."""

import json
import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from fractions import Fraction
from typing import Any, TypeVar

from hpcclust.errors import InputError
from hpcclust.results import Results, Row

Key = TypeVar("Key", bound=Hashable)

ENSEMBLE = ("filling", "mu", "particles")
CLUSTERS = ("Nc", "step")
PHYSICAL = ("L", "t", "t2", "twist", "U", "V", "beta", "phi", "extra_waves", "T", *ENSEMBLE)
PARAMETERS = ("L", *CLUSTERS, *PHYSICAL[1:], "boundary", "up", "down")

_DEFAULTS = {"t": 1, "t2": 0, "twist": 0, "V": 0, "beta": 0, "phi": 0, "T": 0}


def parameter(row: Row, name: str) -> Any:
    """A column's value, but None for a filling, mu or particle number that is an output."""
    return None if name in ENSEMBLE and row.get("given") != name else row.get(name)


def is_input(results: Results, name: str) -> bool:
    if name in ENSEMBLE:
        return all(row.get("given") == name for row in results)
    return name in PARAMETERS and name in results.columns


def axes(value: Any) -> tuple[float, ...]:
    """The numbers in 48, "inf", "8x8" or "1/2x0", one an axis. ValueError if it is other text."""
    if not isinstance(value, str):
        return (float(value),)
    parts = value.lower().split("x")
    return tuple(float(Fraction(part) if "/" in part else part) for part in parts)


def dimension(row: Row) -> int:
    # An infinite L has no axes to count, but β always has.
    return len(axes(row["beta"]))


def is_infinite(row: Row) -> bool:
    return math.isinf(axes(row["L"])[0])


def zone_step(row: Row) -> tuple[float, ...]:
    """The step as a fraction of the zone, which is how an infinite lattice has it already."""
    if is_infinite(row):
        return axes(row["step"])
    return tuple(step / side for step, side in zip(axes(row["step"]), axes(row["L"]), strict=True))


def has_maximal_step(row: Row) -> bool:
    spans = zip(axes(row["Nc"]), zone_step(row), strict=True)
    return all(size == 1 or math.isclose(size * step, 1) for size, step in spans)


def waves(row: Row) -> list[tuple[float, ...]]:
    """(V, φ, *β) of each wave that acts, in a fixed order."""
    extra = json.loads(row.get("extra_waves") or "[]")
    acting = [wave for wave in (row, *extra) if abs(wave["V"]) > 1e-12]
    return sorted((wave["V"], wave["phi"], *axes(wave["beta"])) for wave in acting)


def is_default(name: str, value: Any) -> bool:
    if value is None or value == "":
        return True
    return name in _DEFAULTS and all(part == _DEFAULTS[name] for part in axes(value))


def describe(row: Row, names: Sequence[str] = PARAMETERS) -> str:
    """A row for a message, such as "L=48 U=4 filling=1". Defaults are left out."""
    values = {name: parameter(row, name) for name in names}
    shown = {name: value for name, value in values.items() if not is_default(name, value)}
    return " ".join(
        f"{name}={value:.12g}" if isinstance(value, float) else f"{name}={value}"
        for name, value in shown.items()
    )


def grouped(rows: Iterable[Row], key: Callable[[Row], Key]) -> dict[Key, list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[key(row)].append(row)
    return dict(groups)


def require_energies(results: Results, role: str) -> None:
    if not results:
        raise InputError(f"the {role} has no rows")
    if "given" not in results.columns or "energy" not in results.columns:
        raise InputError(
            f"the {role} holds no energies per site at a filling, mu or particle number; "
            "a table of `levels` can only be shown or plotted"
        )
