"""The built-in lattices, each in the form of a user's own cell."""

from functools import cache
from typing import Any

from hpcclust.jobfile.cells import read_cell
from hpcclust.jobfile.lattice import Lattice

_HEXAGONAL = [(1, 0), ("1/2", "sqrt(3)/2")]
# The job keys that give the hopping and the interaction of first and of second neighbours.
_FIRST = {"t": "t", "W": "U1"}
_SECOND = {"t": "t2", "W": "U2"}
_FLUX = {"phase": "flux"}


def _bonds(kind: dict[str, str], a: str, b: str, *offsets: tuple[int, ...]) -> list[dict[str, Any]]:
    return [{"from": a, "to": b, "R": R, **kind} for R in offsets]


LATTICES: dict[str, dict[str, Any]] = {
    "chain": {
        "vectors": [(1,)],
        "sites": ["A"],
        "bonds": _bonds(_FIRST, "A", "A", (1,)) + _bonds(_SECOND, "A", "A", (2,)),
    },
    "square": {
        "vectors": [(1, 0), (0, 1)],
        "sites": ["A"],
        "bonds": _bonds(_FIRST, "A", "A", (1, 0), (0, 1))
        + _bonds(_SECOND, "A", "A", (1, 1), (1, -1)),
    },
    "cubic": {
        "vectors": [(1, 0, 0), (0, 1, 0), (0, 0, 1)],
        "sites": ["A"],
        "bonds": _bonds(_FIRST, "A", "A", (1, 0, 0), (0, 1, 0), (0, 0, 1))
        + _bonds(_SECOND, "A", "A", (1, 1, 0), (1, 0, 1), (0, 1, 1))
        + _bonds(_SECOND, "A", "A", (1, -1, 0), (1, 0, -1), (0, 1, -1)),
    },
    "triangular": {
        "vectors": _HEXAGONAL,
        "sites": ["A"],
        "bonds": _bonds(_FIRST | _FLUX, "A", "A", (1, 0), (-1, 1), (0, -1))
        + _bonds(_SECOND, "A", "A", (1, 1), (-2, 1), (1, -2)),
    },
    "honeycomb": {
        "vectors": _HEXAGONAL,
        "sites": [
            {"name": "A", "energy": "mass"},
            {"name": "B", "position": ("1/3", "1/3"), "energy": "-mass"},
        ],
        "bonds": _bonds(_FIRST, "A", "B", (0, 0), (-1, 0), (0, -1))
        + _bonds(_SECOND | _FLUX, "A", "A", (1, 0), (-1, 1), (0, -1))
        + _bonds(_SECOND | _FLUX, "B", "B", (-1, 0), (1, -1), (0, 1)),
    },
    "kagome": {
        "vectors": _HEXAGONAL,
        "sites": ["A", {"name": "B", "position": (0.5, 0)}, {"name": "C", "position": (0, 0.5)}],
        "bonds": _bonds(_FIRST, "A", "B", (0, 0), (-1, 0))
        + _bonds(_FIRST, "A", "C", (0, 0), (0, -1))
        + _bonds(_FIRST, "B", "C", (0, 0), (1, -1))
        + _bonds(_SECOND, "A", "B", (0, -1), (-1, 1))
        + _bonds(_SECOND, "A", "C", (-1, 0), (1, -1))
        + _bonds(_SECOND, "B", "C", (1, 0), (0, -1)),
    },
}

# The lattice of a job that names none, by the number of L's axes.
DEFAULT_LATTICES = {1: "chain", 2: "square", 3: "cubic"}


@cache
def builtin_lattice(name: str) -> Lattice:
    return read_cell({"name": name, **LATTICES[name]})
