"""The columns that name a row, as a job spells them."""

import json
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from hpcclust.errors import InputError
from hpcclust.job import OPTIONAL_COLUMNS
from hpcclust.model.torus import Torus, box
from hpcclust.table import Row, Table
from hpcclust.terms import INTERACTIONS, ONE_BODY_TERMS, TERMS

ENSEMBLE = ("filling", "mu", "particles")
CLUSTERS = ("Nc", "step")
LATTICE = ("lattice", "hoppings", "checksum")
_ONE_BODY = (*ONE_BODY_TERMS, "time_reversal", "twist")
_TERMS = (*_ONE_BODY, *INTERACTIONS, "V", "beta", "phi", "extra_waves", "atoms", "terms", "h")
PHYSICAL = (*LATTICE, "L", *_TERMS, "T", *ENSEMBLE)
PARAMETERS = (*LATTICE, "L", *CLUSTERS, *_TERMS, "T", *ENSEMBLE, "boundary", "up", "down")
# The parameters that are energies. Rows of a cell or a Wannier90 file may lack any of them.
ENERGIES = (*(name for name, term in TERMS.items() if not term.is_angle), "V", "h", "T")

_DEFAULTS = {"t": 1, "t2": 0, "twist": 0, "V": 0, "beta": 0, "phi": 0, "T": 0}


def parameter(row: Row, name: str) -> Any:
    """A column's value, but None for a filling, mu or particle number that is an output."""
    return None if name in ENSEMBLE and given(row) != name else row.get(name)


def given(row: Row) -> str:
    """Which of the ensemble's keys is an input. Rows of `levels` don't say: it is `particles`."""
    return str(row.get("given", "particles"))


def holds_levels(results: Table) -> bool:
    return "momentum" in results.columns and "given" not in results.columns


def is_input(results: Table, name: str) -> bool:
    if name in ENSEMBLE:
        return name in results.columns and all(given(row) == name for row in results)
    return name in PARAMETERS and name in results.columns


def axes(value: Any) -> tuple[float, ...]:
    """The numbers in 48, "inf", "8x8" or "1/2x0", one an axis. ValueError if it is other text."""
    if not isinstance(value, str):
        return (float(value),)
    parts = value.lower().split("x")
    return tuple(float(Fraction(part) if "/" in part else part) for part in parts)


def torus(label: Any) -> Torus:
    """A finite L or an Nc, from its column: 48, "8x8" or "(3,1)x(-1,3)"."""
    if "(" not in str(label):
        return box(tuple(map(int, axes(label))))
    return Torus(tuple(tuple(map(int, row.strip("()").split(","))) for row in label.split("x")))


def energy_scale(row: Row) -> float:
    """The row's hopping, or failing that its largest energy parameter. 0 if it has none."""
    sizes = {name: abs(parameter(row, name) or 0.0) for name in (*ENERGIES, "mu")}
    return float(max(sizes["t"], sizes["t2"]) or max(sizes.values()))


def dimension(row: Row) -> int:
    # An infinite L has no axes to count, but β always has.
    return len(axes(row["beta"]))


def is_infinite(row: Row) -> bool:
    return str(row["L"]) == "inf"


def zone_step(row: Row) -> tuple[float, ...]:
    """The step as a fraction of the zone, which is how an infinite lattice has it already."""
    if is_infinite(row):
        return axes(row["step"])
    return tuple(step / side for step, side in zip(axes(row["step"]), axes(row["L"]), strict=True))


def has_maximal_step(row: Row) -> bool:
    """Whether the row has the default step, L/Nc."""
    if row["step"] is None:  # a tilted cluster has only the default step
        return True
    spans = zip(axes(row["Nc"]), zone_step(row), strict=True)
    return all(size == 1 or math.isclose(size * step, 1) for size, step in spans)


def waves(row: Row) -> list[tuple[float, ...]]:
    """(V, φ, *β) of each wave that acts, in a fixed order."""
    extra = json.loads(row.get("extra_waves") or "[]")
    acting = [wave for wave in (row, *extra) if abs(wave["V"]) > 1e-12 * energy_scale(row)]
    return sorted((wave["V"], wave["phi"], *axes(wave["beta"])) for wave in acting)


def period(row: Row) -> int:
    """The potential's period in cells: the least that fits every wave along every axis."""
    return math.lcm(*(part.denominator for beta in wave_vectors(row) for part in beta))


def wave_vectors(row: Row) -> list[list[Fraction]]:
    return [[Fraction(part).limit_denominator(10**7) for part in wave[2:]] for wave in waves(row)]


def is_default(name: str, value: Any) -> bool:
    if value is None or value == "" or value in OPTIONAL_COLUMNS.get(name, ()):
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


def require_energies(results: Table, role: str) -> None:
    if not results:
        raise InputError(f"the {role} has no rows")
    if "given" not in results.columns or "energy" not in results.columns:
        raise InputError(
            f"the {role} holds no energies per site at a filling, mu or particle number; "
            "a table of `levels` can only be shown or plotted"
        )
