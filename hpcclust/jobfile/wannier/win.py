"""Wannier90's input, NAME.win, and the centres of its functions, NAME_centres.xyz."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpcclust.jobfile.wannier.lines import Lines, decimals
from hpcclust.jobfile.wannier.matrices import read_vectors

_BOHR = 0.52917721  # in Å
# The functions in each shell that a projection can name. Any other name is one function.
_SHELLS = {"s": 1, "p": 3, "d": 5, "f": 7, "sp": 2, "sp2": 3, "sp3": 4, "sp3d": 5, "sp3d2": 6}


class Atom(NamedTuple):
    """An atom's label, such as "Cu", and its Cartesian position in Å."""

    label: str
    position: np.ndarray


class Projection(NamedTuple):
    """The trial orbital from which one Wannier function started.

    Attributes:
        orbital: What the two spins of one orbital have in common.
        spin: "u" or "d", or "" without spinors.
    """

    position: np.ndarray
    orbital: tuple[object, ...]
    spin: str


class Win:
    """The keywords and blocks of a .win file. One that doesn't exist has none."""

    def __init__(self, path: Path | None = None) -> None:
        self.name = path.name if path else ""
        self._keywords, self._blocks = dict[str, str](), dict[str, Lines]()
        lines = Lines(path) if path else None
        while lines:
            text = lines.take("").strip()
            if block := re.fullmatch(r"begin[\s:=]*(\w+)", text):
                self._blocks[block[1]] = lines.until("end")
            elif keyword := re.fullmatch(r"(\w+)[\s:=]+(.*)", text):
                self._keywords[keyword[1]] = keyword[2]

    @property
    def names_single_spins(self) -> bool:
        """Whether a projection is for one spin only, as "Fe:d(u)" is."""
        lines = self._block("projections")[0]
        while lines:
            if re.search(r"\( *[ud] *\)", lines.take("")):
                return True
        return False

    def text(self, keyword: str) -> str:
        return self._keywords.get(keyword, "")

    def says(self, keyword: str) -> bool | None:
        """A logical keyword, or None if it is not given. Wannier90 looks for a t in it."""
        return "t" in self._keywords[keyword] if keyword in self._keywords else None

    def vectors(self) -> np.ndarray | None:
        """The cell's vectors as Cartesian rows, in Å."""
        lines, unit = self._block("unit_cell_cart")
        return None if lines is None else read_vectors(lines) * unit

    def atoms(self, vectors: np.ndarray) -> list[Atom]:
        atoms = []
        for name in ("atoms_frac", "atoms_cart"):
            lines, unit = self._block(name)
            while lines:
                label, position = _atom(lines)
                atoms.append(Atom(label, position @ vectors if "frac" in name else position * unit))
        return atoms

    def projections(self, vectors: np.ndarray, atoms: list[Atom]) -> list[Projection]:
        """The projections in Wannier90's order, or none if some are random or picked by number."""
        lines, unit = self._block("projections")
        projections: list[Projection] = []
        while lines and not self.text("select_projections"):
            text = re.sub(r"\s|\[.*\]", "", lines.take(""))
            site, _, rest = re.sub(r"\([ud,]+\)", "", text).partition(":")
            spins = [spin for spin in "ud" if re.search(rf"\([ud,]*{spin}", text)] or ["u", "d"]
            positions = [atom.position for atom in atoms if atom.label.lower() == site]
            if site[:2] in ("f=", "c=") and len(place := decimals(site[2:].split(","))) == 3:
                to_cartesian = vectors if site[0] == "f" else unit * np.eye(3)
                positions = [np.array(place, float) @ to_cartesian]
            if not (positions and rest):
                return []
            projections += [
                Projection(position, (*position, rest, number), spin)
                for position in positions
                for number in range(sum(map(_functions, rest.split(":")[0].split(";"))))
                for spin in (spins if self.says("spinors") else [""])
            ]
        return projections

    def _block(self, name: str) -> tuple[Lines | None, float]:
        """A block's lines, and its unit of length in Å."""
        lines = self._blocks[name].rest() if name in self._blocks else None
        if lines and len(first := lines.next_fields()) == 1 and re.match("ang|bohr$", first[0]):
            return lines, _BOHR if "bohr" in lines.take("") else 1.0
        return lines, 1.0


def read_centres(path: Path) -> tuple[np.ndarray, list[Atom]]:
    """The functions' centres as [function, xyz] in Å, which the file calls X, and the atoms."""
    lines = Lines(path)
    (count,) = lines.integers("the number of centres and atoms", 1)
    if len(decimals(lines.next_fields()[1:])) != 3:
        lines.take("a comment")
    listed = [_atom(lines) for _ in range(count)]
    centres = np.array([position for label, position in listed if label == "X"])
    return centres, [atom for atom in listed if atom.label != "X"]


def _atom(lines: Lines) -> Atom:
    position = np.array(lines.vector("a label and x y z", after=1))
    return Atom(lines.text.split()[0].capitalize(), position)


def _functions(states: str) -> int:
    """How many functions are meant by "d", "dxy,dyz", "l=2" or "l=2,mr=2,3"."""
    if "mr=" in states:
        return states.count(",")
    if shell := re.fullmatch(r"l=(-?[0-9])", states):
        number = int(shell[1])
        return 2 * number + 1 if number >= 0 else 1 - number
    return sum(_SHELLS.get(name, 1) for name in states.split(",") if name)
