"""Wannier90's NAME_hr.dat and NAME_wsvec.dat.

The first has a comment, the number of orbitals, the number of vectors R, a weight for each R, and
then a line "R1 R2 R3 a b Re Im" for each element: h_ab(R) = value / weight. The second lists, for
each (R, a, b), the shifts T among which that element is shared equally, as h_ab(R + T).
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NoReturn

from hpcclust.errors import InputError
from hpcclust.jobfile.lattice import MOST_CELL_SITES
from hpcclust.jobfile.syntax import decode
from hpcclust.jobfile.values import LARGEST_REAL, plain, shortened
from hpcclust.model.torus import Vector

# The (R, a, b) of an element h_ab(R).
Place = tuple[Vector, int, int]
Elements = dict[Place, complex]

MOST_BYTES = 32 * 2**20
_INTEGER = re.compile(r"[+-]?[0-9]{1,6}")
# Fortran writes 1.0D-3, and drops the letter from an exponent of three digits.
_REAL = re.compile(r"([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))(?:[edq]([+-]?[0-9]+)|([+-][0-9]{3}))?")
_BEFORE_MINUS = re.compile(r"(?<=[0-9.])(?=-)")
_COLUMNS = ((0, 5), (5, 10), (10, 15), (15, 20), (20, 25), (25, 37), (37, None))


def read_wannier(path: Path) -> tuple[int, Elements]:
    """The number of orbitals, and h_ab(R), Hermitian up to rounding, with a and b from 0."""
    sites, elements = _read_hr(_Lines(path))
    beside = path.with_name(re.sub(r"(?i)hr(\.dat)$", r"wsvec\1", path.name))
    if beside != path and beside.exists():
        elements = _shared_out(elements, _Lines(beside))
        if unpaired := _not_hermitian(elements):
            raise InputError(
                f"with the shifts of {beside}, {_spelled(unpaired[0])} is not the conjugate of "
                f"its reverse. Is that file from the same run as {path.name}?"
            )
    return sites, elements


def reverse(place: Place) -> Place:
    """The place of the Hermitian conjugate element."""
    R, a, b = place
    return tuple(-n for n in R), b, a


def added_up(terms: Iterable[tuple[Place, complex]]) -> Elements:
    """The sum of the terms at each place. It is rounded once, so their order doesn't matter."""
    parts = defaultdict(list)
    for place, value in terms:
        parts[place].append(value)
    return {
        place: complex(math.fsum(v.real for v in values), math.fsum(v.imag for v in values))
        for place, values in parts.items()
    }


class _Lines:
    """The lines of a file that hold something. Errors name the last one that was taken."""

    def __init__(self, path: Path) -> None:
        try:
            with path.open("rb") as file:
                data = file.read(MOST_BYTES + 1)
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", None) or error
            raise InputError(f"can't read the hoppings file {path}: {reason}") from None
        if len(data) > MOST_BYTES:
            raise InputError(f"{path} is larger than hoppings may be ({MOST_BYTES >> 20} MiB)")
        lines = re.split(r"\r{0,2}\n|\r", plain(decode(data)).rstrip("\0\x1a").lower())
        kept = ((n, re.split("[#!]", line)[0].rstrip()) for n, line in enumerate(lines, 1))
        self._left = [(n, line) for n, line in kept if line][::-1]
        # The first line is a comment, whatever it holds, unless it has been deleted.
        if self._left and not _INTEGER.fullmatch(self._left[-1][1].strip()):
            is_comment = self._left[-1][0] == 1 or re.search("[a-z]", self._left[-1][1])
            self._left = self._left[:-1] if is_comment else self._left
        self.path, self.number, self.text = path, 1, ""

    def __bool__(self) -> bool:
        return bool(self._left)

    def take(self, what: str) -> str:
        if not self._left:
            raise InputError(f"{self.path} is cut short: after line {self.number} it lacks {what}")
        self.number, self.text = self._left.pop()
        return self.text

    def integers(self, what: str, count: int | None = None) -> list[int]:
        fields = _BEFORE_MINUS.sub(" ", self.take(what)).split()
        if not all(map(_INTEGER.fullmatch, fields)) or count not in (None, len(fields)):
            self.refuse(f"expected {what}")
        return list(map(int, fields))

    def refuse(self, problem: str) -> NoReturn:
        text = shortened(" ".join(self.text.split()))
        raise InputError(f"{self.path}, line {self.number}, {text!r}: {problem}")


def _read_hr(lines: _Lines) -> tuple[int, Elements]:
    (sites,) = lines.integers("the number of orbitals, as a Wannier90 _hr.dat file has it", 1)
    if not 1 <= sites <= MOST_CELL_SITES:
        lines.refuse(f"the number of orbitals must be from 1 to {MOST_CELL_SITES}")
    (count,) = lines.integers("the number of vectors R", 1)
    if count < 1:
        lines.refuse("the number of vectors R must be positive")
    weights: list[int] = []
    while len(weights) < count:
        weights += lines.integers(f"{count - len(weights)} more of the {count} weights")
        if len(weights) > count or min(weights) < 1:
            lines.refuse(f"expected {count} positive weights in all")
    elements, line_of, order = Elements(), dict[Place, int](), dict[Vector, int]()
    total = count * sites**2
    for index in range(total):
        place, value = _element(lines, f"{total - index} of its {total} elements")
        if not (0 <= place[1] < sites and 0 <= place[2] < sites):
            lines.refuse(f"the orbitals count from 1 to {sites}")
        if place in line_of:
            lines.refuse(f"line {line_of[place]} has this element already")
        block = order.setdefault(place[0], len(order))
        # The nth weight belongs to the nth R, so the order matters unless all weights are equal.
        if block >= count or (block != index // sites**2 and min(weights) < max(weights)):
            lines.refuse(f"expected {count} vectors R, each with its {sites**2} lines together")
        elements[place], line_of[place] = value / weights[block], lines.number
    if lines:
        lines.take("")
        lines.refuse(f"the file should end after {count} vectors R of {sites} orbitals")
    for place in _not_hermitian(elements):
        partner = line_of.get(reverse(place))
        found = f"line {partner}, after the weights, isn't" if partner else "the file lacks it"
        raise InputError(
            f"{lines.path}, line {line_of[place]}: the hoppings are not Hermitian. "
            f"{_spelled(reverse(place))} must be this element's conjugate, and {found}"
        )
    return sites, elements


def _element(lines: _Lines, expected: str) -> tuple[Place, complex]:
    for fields in _splittings(lines.take(expected)):
        reals = [match for field in fields[5:] if (match := _REAL.fullmatch(field))]
        if len(fields) == 7 and len(reals) == 2 and all(map(_INTEGER.fullmatch, fields[:5])):
            *R, a, b = map(int, fields[:5])
            parts = [float(f"{match[1]}e{match[2] or match[3] or 0}") for match in reals]
            if max(map(abs, parts)) <= LARGEST_REAL:
                return (tuple(R), a - 1, b - 1), complex(*parts)
    lines.refuse("expected R1 R2 R3 a b Re Im" + ("" if lines else ". Is the file cut short?"))


def _splittings(text: str) -> Iterator[list[str]]:
    """Ways to split a line, since Fortran leaves no space before a number that fills its field."""
    yield text.split()
    yield _BEFORE_MINUS.sub(" ", text).split()
    if len(text) == 49:
        yield [text[start:stop].strip() for start, stop in _COLUMNS]


def _shared_out(elements: Elements, lines: _Lines) -> Elements:
    """The elements, each divided equally among the shifts that a _wsvec.dat file lists for it."""
    left, terms = dict(elements), []
    while left or lines:
        *R, a, b = lines.integers(f"R1 R2 R3 a b, for {len(left)} more elements", 5)
        if (value := left.pop((tuple(R), a - 1, b - 1), None)) is None:
            lines.refuse("this element is repeated, or not in the _hr.dat file of that name")
        (count,) = lines.integers("the number of shifts", 1)
        if count < 1:
            lines.refuse("the number of shifts must be positive")
        for _ in range(count):
            shift = lines.integers("a shift T1 T2 T3", 3)
            moved = tuple(n + step for n, step in zip(R, shift, strict=True))
            terms.append(((moved, a - 1, b - 1), value / count))
    return added_up(terms)


def _not_hermitian(elements: Elements) -> list[Place]:
    """The places whose element is not the conjugate of its reverse.

    Rounding to six digits is forgiven, and to six decimals up to 1% of the largest element.
    """
    last_decimal = min(3e-6, max(map(abs, elements.values())) / 100)
    return [
        place
        for place, value in elements.items()
        if abs(value - elements.get(reverse(place), 0j).conjugate())
        > last_decimal + 1e-5 * abs(value)
    ]


def _spelled(place: Place) -> str:
    R, a, b = place
    return f"R = {R}, orbitals {a + 1} and {b + 1},"
