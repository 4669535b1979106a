"""The key `contains`: momenta that a cluster must have, as fractions or as special points."""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from hpcclust.errors import InputError
from hpcclust.jobfile.cells import as_list
from hpcclust.jobfile.geometry import on_axes
from hpcclust.jobfile.lattice import Lattice
from hpcclust.jobfile.supercells import size_label
from hpcclust.jobfile.values import BadValue, by_axis, shown, word, zone_fraction
from hpcclust.model.special_points import (
    Momentum,
    Star,
    contained,
    fewest_cells,
    special_points,
    spelled,
)
from hpcclust.model.torus import Torus

# Each entry is a special point's letter, or a momentum.
Contains = tuple[str | Momentum, ...]

_MOST_MOMENTA = 12
_EXAMPLE = 'a special point such as "K", or fractions of the reciprocal vectors such as "1/2x1/2"'


def read_contains(raw: Any) -> Contains:
    """A list asks for all of its momenta. A Python tuple of numbers is one momentum."""
    listed: list[Any]
    if isinstance(raw, str):
        listed = raw.replace(",", " ").split() if _is_names(raw) else [raw]
    elif isinstance(raw, tuple) and not any(_is_names(each) or "x" in word(each) for each in raw):
        listed = list(raw) if all(isinstance(each, tuple | list) for each in raw) else [raw]
    else:
        listed = as_list(raw)
    if not 0 < len(listed) <= _MOST_MOMENTA:
        raise BadValue(f"must list from 1 to {_MOST_MOMENTA} momenta, each {_EXAMPLE}")
    return tuple(dict.fromkeys(map(_entry, listed)))


def spelled_contains(contains: Contains) -> str:
    """The momenta as a TOML value."""
    words = [f'"{each if isinstance(each, str) else spelled(each)}"' for each in contains]
    return words[0] if len(words) == 1 else f"[{', '.join(words)}]"


@dataclass(frozen=True)
class Wanted:
    """The key `contains` on one lattice. A supercell needs one momentum of each of the `stars`."""

    contains: Contains = ()
    stars: tuple[Star, ...] = ()

    @classmethod
    def on(cls, lattice: Lattice, contains: Contains) -> "Wanted":
        return cls(contains, tuple(_star(lattice, each) for each in contains))

    def is_in(self, torus: Torus) -> bool:
        return all(contained(torus, star) for star in self.stars)

    def sizes(self, L: Torus | None) -> list[int]:
        """A cluster that tiles L can have the momenta if its size is a multiple of one of these."""
        options = (contained(L, star) if L else star for star in self.stars)
        sizes = set(map(fewest_cells, itertools.product(*options)))
        return [n for n in sorted(sizes) if not any(n % other == 0 for other in sizes - {n})]

    def refusal(self, problem: str, cure: str) -> InputError:
        return InputError(f"contains = {spelled_contains(self.contains)}, but {problem}. {cure}")

    def check_count(self, key: str, cells: int, L: Torus | None) -> None:
        """Refuse a number of cells of which no shape has the momenta and tiles L."""
        if self.stars and all(cells % size for size in self.sizes(L)):
            problem = f"no {key} of {cells} cells has {self.words}"
            raise self.refusal(problem, f"{key} can be {self.listed_sizes(L)}")

    def check_lattice(self, L: Torus) -> None:
        if not self.is_in(L):
            momenta = [star[0] for star in self.stars]
            periods = [math.lcm(*(q[a].denominator for q in momenta)) for a in range(L.axes)]
            sides = L.shape if L.is_box else (L.cells ** (1 / L.axes),) * L.axes
            near = tuple(max(1, round(s / p)) * p for s, p in zip(sides, periods, strict=True))
            raise self.refusal(
                f"L = {size_label(L)} lacks {self.words}, and so does each of its clusters",
                f'L = "{size_label(near)}" would do',
            )

    def listed_sizes(self, L: Torus | None) -> str:
        """The first few numbers of cells that can have the momenta, for a message."""
        multiples = sorted({size * n for size in self.sizes(L) for n in range(1, 65)})
        possible = [cells for cells in multiples if L is None or L.cells % cells == 0]
        return ", ".join(map(str, possible[:5])) + (", ..." if len(possible) > 5 else "")

    @property
    def words(self) -> str:
        return "that momentum" if len(self.stars) == 1 else "all those momenta"


def special_points_of(lattice: Lattice, torus: Torus) -> str:
    """The special points that a supercell has, such as "K, M (1 of 3)"."""
    words = []
    for name, star in special_points(lattice.bravais).items():
        if count := len(contained(torus, star)):
            words.append(name if count == len(star) else f"{name} ({count} of {len(star)})")
    return ", ".join(words) or "none"


def _is_names(raw: Any) -> bool:
    return len(word(raw)) < 100 and bool(re.fullmatch(r"[^\W\d](?:[^\W\d]|[ ,])*", word(raw)))


def _entry(raw: Any) -> str | Momentum:
    if word(raw) in ("gamma", "g", "γ"):
        return (Fraction(0),)
    if re.fullmatch("[a-z]", word(raw)):
        return word(raw).upper()
    try:
        momentum = by_axis(zone_fraction)(raw if isinstance(raw, str) else tuple(as_list(raw)))
    except BadValue:
        raise BadValue(f"takes {_EXAMPLE} for (π, π), not {shown(raw)}") from None
    if any(momentum) and not any(part % 1 for part in momentum):
        raise BadValue(
            f"= {spelled(momentum)} is the same as 0. Its unit is 2π, so π is written 1/2"
        )
    return momentum


def _star(lattice: Lattice, entry: str | Momentum) -> Star:
    if not isinstance(entry, str):
        return (on_axes("contains", entry, lattice.axes, Fraction(0)),)
    points = special_points(lattice.bravais)
    if entry not in points:
        raise InputError(
            f"contains names {entry}, which is no special point of this lattice ({lattice.name}). "
            f"Those are {', '.join(_described(name, star) for name, star in points.items())}"
        )
    return points[entry]


def _described(name: str, star: Sequence[Momentum]) -> str:
    return f"{name} = {spelled(star[-1])}" if name.isalpha() else name
