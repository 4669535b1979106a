"""The terms of H whose strengths are job keys. Each scans, and is a column and an axis of plots."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, slots=True)
class Term:
    """A key that a cell, `atoms`, `terms` and `operators` can all name as a coefficient.

    Attributes:
        symbol: What a figure calls it, in TeX.
        meaning: Its line of help. `keywords` has those of t, t2 and U.
        operator: What it adds to H on any lattice, written as `terms` are. It is summed over all
            pairs [i], [j] of neighbours in the given `shell`, or over the sites [i] if that is 0.
        default: None if it follows from other keys.
    """

    symbol: str
    kind: Literal["one-body", "interaction"]
    meaning: str = ""
    operator: str = ""
    shell: int = 1
    default: float | None = 0.0
    is_angle: bool = False

    @property
    def help(self) -> str:
        return (
            self.meaning if self.default is None else f"{self.meaning} (default: {self.default:g})"
        )


TERMS = {
    "t": Term("t", "one-body", default=1.0),
    "t2": Term("t_2", "one-body"),
    "flux": Term(
        r"\mathrm{flux}",
        "one-body",
        "phase of t on the triangular lattice, or of t2 on the honeycomb, in radians",
        is_angle=True,
    ),
    "mass": Term(
        r"\mathrm{mass}", "one-body", "gives the honeycomb's two sites the energies +mass and -mass"
    ),
    "U": Term("U", "interaction"),
    "U1": Term("U_1", "interaction", "interaction between first neighbours"),
    "U2": Term("U_2", "interaction", "interaction between second neighbours"),
    "J1": Term(
        "J_1",
        "interaction",
        "exchange J1 S·S between first neighbours",
        "Sx[i] Sx[j] + Sy[i] Sy[j] + Sz[i] Sz[j]",
    ),
    "JH": Term(r"J_\mathrm{H}", "interaction", "Hund's coupling between the orbitals of an atom"),
    "U_prime": Term(
        "U'",
        "interaction",
        "interaction between two orbitals of an atom (default: U - 2 JH)",
        default=None,
    ),
    "g1": Term("g_1", "interaction", "a number to scan in your own cell, atoms or terms"),
    "g2": Term("g_2", "interaction", "another such number"),
}
ONE_BODY_TERMS = tuple(name for name, term in TERMS.items() if term.kind == "one-body")
INTERACTIONS = tuple(name for name, term in TERMS.items() if term.kind == "interaction")
# The terms beyond the t-t2-U model. A row has their columns only if the job gives them.
FURTHER_TERMS = tuple(name for name in TERMS if name not in ("t", "t2", "U"))
