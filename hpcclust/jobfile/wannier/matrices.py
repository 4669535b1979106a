"""The hoppings in Wannier90's NAME_hr.dat or NAME_tb.dat.

The first has a comment, the number of orbitals, the number of vectors R, a weight for each R, and
then a line "R1 R2 R3 a b Re Im" for each element: h_ab(R) = value / weight. Other programs leave
out the elements that are zero.

The second has the cell's three vectors after its comment, and each R on a line of its own, above
its lines "a b Re Im". The matrices of x, y and z follow in the same way.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import numpy as np

from hpcclust.errors import InputError
from hpcclust.jobfile.hoppings import Elements, Place, reverse
from hpcclust.jobfile.lattice import MOST_CELL_SITES
from hpcclust.jobfile.wannier.lines import BEFORE_MINUS, INTEGER, MOST_BYTES, Lines, decimals
from hpcclust.model.torus import Vector

_COLUMNS = ((0, 5), (5, 10), (10, 15), (15, 20), (20, 25), (25, 37), (37, None))
_WANNIER90_DECIMALS = 6


@dataclass(frozen=True)
class Matrices:
    """What one file holds.

    Attributes:
        size: The number of Wannier functions.
        elements: h_ab(R), Hermitian up to rounding.
        left_out: How many elements the file doesn't list.
        last_digit: What 1 in the last digit of its numbers is worth.
        has_weights: Some weight is not 1.
        vectors: The cell's vectors as Cartesian rows, if the file has them.
        centres: [function, xyz], if the file has them.
    """

    size: int
    elements: Elements
    left_out: int
    last_digit: float
    has_weights: bool
    vectors: np.ndarray | None
    centres: np.ndarray | None


def read_matrices(path: Path) -> Matrices:
    is_named_tb = path.name.lower().endswith("tb.dat")
    lines = Lines(path, MOST_BYTES * (4 if is_named_tb else 1))  # positions take the most room
    lines.skip_title(3 if is_named_tb else 1)
    vectors = None
    if len(decimals(lines.next_fields())) == 3:
        vectors = read_vectors(lines)
    size, weights = _heading(lines)
    listed = _hr_elements(lines) if vectors is None else _tb_elements(lines, size, len(weights))
    elements, line_of, digits = Elements(), dict[Place, int](), _Digits()
    weight_of = dict[Vector, int]()
    for place, parts in listed:
        if len(elements) == len(weights) * size**2:
            lines.refuse(f"the file should end after {len(weights)} vectors R of {size} orbitals")
        if not (0 <= place[1] < size and 0 <= place[2] < size):
            lines.refuse(f"the orbitals count from 1 to {size}")
        if place in line_of:
            lines.refuse(f"line {line_of[place]} has this element already")
        if place[0] not in weight_of:
            if len(weight_of) == len(weights):
                lines.refuse(f"expected only {len(weights)} vectors R")
            weight_of[place[0]] = weights[len(weight_of)]
        elements[place], line_of[place] = complex(*parts) / weight_of[place[0]], lines.number
        digits.add(parts)
    left_out = len(weights) * size**2 - len(elements)
    if left_out and _is_cut_short(elements, size, weights):
        lines.cut_short(f"{left_out} of its {len(weights) * size**2} elements")
    if min(weights) < max(weights):
        _check_order(lines, list(elements), len(weights))
    _check_hermitian(lines, elements, line_of, left_out)
    centres = None if vectors is None else _tb_centres(lines, size)
    return Matrices(size, elements, left_out, digits.last(), max(weights) > 1, vectors, centres)


def read_vectors(lines: Lines) -> np.ndarray:
    """The cell's three vectors, one on each of the next lines."""
    vectors = np.array([lines.vector("a vector of the cell, as x y z") for _ in range(3)])
    lengths = np.linalg.norm(vectors, axis=1)
    if lengths.min() < 1e-6 * lengths.max() or abs(np.linalg.det(vectors)) <= 1e-6 * lengths.prod():
        lines.refuse("the cell's three vectors lie in one plane")
    return vectors


def not_hermitian(elements: Elements) -> list[Place]:
    """The places whose element is not the conjugate of its reverse.

    Rounding to six digits is forgiven, and to six decimals up to 1% of the largest element.
    """
    last_decimal = min(3e-6, max(map(abs, elements.values()), default=0) / 100)
    return [
        place
        for place, value in elements.items()
        if abs(value - elements.get(reverse(place), 0j).conjugate())
        > last_decimal + 1e-5 * abs(value)
    ]


def spelled_place(place: Place) -> str:
    R, a, b = place
    return f"R = {R}, orbitals {a + 1} and {b + 1},"


class _Digits:
    """How finely a file's numbers are written: to so many decimals, or so many digits in all."""

    def __init__(self) -> None:
        self.kinds: set[tuple[int, int]] = set()

    def add(self, numbers: Iterable[Decimal]) -> None:
        self.kinds.update((x.adjusted() + 1, len(x.as_tuple().digits)) for x in numbers if x)

    def last(self) -> float:
        """Numbers with fewer decimals than Wannier90's were typed, and are taken as exact."""
        if not self.kinds:
            return 0.0
        finest = min(first - digits for first, digits in self.kinds)
        of_largest = max(first for first, _ in self.kinds) - max(n for _, n in self.kinds)
        return 10.0 ** min(max(finest, of_largest), -_WANNIER90_DECIMALS)


def _heading(lines: Lines) -> tuple[int, list[int]]:
    (size,) = lines.integers("the number of orbitals, as a Wannier90 _hr.dat file has it", 1)
    if not 1 <= size <= 2 * MOST_CELL_SITES:
        lines.refuse(f"the number of orbitals must be from 1 to {MOST_CELL_SITES}")
    (count,) = lines.integers("the number of vectors R", 1)
    if count < 1:
        lines.refuse("the number of vectors R must be positive")
    weights: list[int] = []
    while len(weights) < count:
        weights += (more := lines.integers(f"{count - len(weights)} more of the {count} weights"))
        if len(weights) > count or min(more) < 1:
            lines.refuse(f"expected {count} positive weights in all")
    return size, weights


def _hr_elements(lines: Lines) -> Iterator[tuple[Place, list[Decimal]]]:
    while lines:
        (*R, a, b), parts = _numbers(lines, "R1 R2 R3 a b Re Im", 5, 2)
        yield (tuple(R), a - 1, b - 1), parts


def _tb_elements(lines: Lines, size: int, count: int) -> Iterator[tuple[Place, list[Decimal]]]:
    for left in range(count, 0, -1):
        R = tuple(lines.integers(f"R1 R2 R3, for {left} more vectors R", 3))
        for _ in range(size**2):
            if len(lines.next_fields()) == 3:  # the next R, since the rest of this one is zero
                break
            (a, b), parts = _numbers(lines, "a b Re Im", 2, 2)
            yield (R, a - 1, b - 1), parts


def _tb_centres(lines: Lines, size: int) -> np.ndarray | None:
    """⟨a|r|a⟩ at R = 0. None if the file ends with its hoppings."""
    if not lines:
        return None
    while any(lines.integers("the positions at R = 0", 3)):
        while len(lines.next_fields()) > 3:
            lines.take("")
    centres = np.zeros((size, 3))
    while len(lines.next_fields()) != 3:
        (a, b), parts = _numbers(lines, "a b and the complex x y z", 2, 6)
        if a == b and 1 <= a <= size:
            centres[a - 1] = parts[::2]
        if a == b == size:
            break
    return centres


def _numbers(lines: Lines, what: str, wholes: int, reals: int) -> tuple[list[int], list[Decimal]]:
    for fields in _splittings(lines.take(what)):
        is_complete = len(fields) == wholes + reals and all(map(INTEGER.fullmatch, fields[:wholes]))
        if is_complete and (numbers := decimals(fields[wholes:])):
            return list(map(int, fields[:wholes])), numbers
    lines.refuse(f"expected {what}" + ("" if lines else ". Is the file cut short?"))


def _splittings(text: str) -> Iterator[list[str]]:
    """Ways to split a line, since Fortran leaves no space before a number that fills its field."""
    yield text.split()
    yield BEFORE_MINUS.sub(" ", text).split()
    if len(text) == 49:
        yield [text[start:stop].strip() for start, stop in _COLUMNS]


def _is_cut_short(elements: Elements, size: int, weights: list[int]) -> bool:
    """Whether the elements that a file lacks were lost with its end, and not left out as zeros."""
    if not any(size - 1 in place[1:] for place in elements):
        return True
    offsets = list(dict.fromkeys(R for R, _, _ in elements))
    pairs = {place[1:] for place in elements}
    has_no_gaps = len(offsets) == math.ceil(len(elements) / size**2) or (
        len(offsets) == len(weights) and len(pairs) == math.ceil(len(elements) / len(weights))
    )
    if has_no_gaps and (0 in elements.values() or not_hermitian(elements)):
        return True
    # A whole R may be zero too. A list that runs from -R to R has then kept its end.
    is_whole_list = offsets[-1] == tuple(-n for n in offsets[0])
    return len(offsets) < len(weights) and not is_whole_list


def _check_order(lines: Lines, places: list[Place], count: int) -> None:
    """Refuse a file in which it is unclear which R is the nth, and so has the nth weight."""
    offsets = [R for R, _, _ in places]
    if (found := len(set(offsets))) < count:
        raise InputError(
            f"{lines.path} has {count} unequal weights, but lines for only {found} vectors R, so "
            "it is unclear which weight is whose. Give each R a line, even if it is zero"
        )
    is_by_offset = sum(1 for _ in itertools.groupby(offsets)) == count
    if not is_by_offset and offsets != offsets[:count] * (len(offsets) // count):
        raise InputError(
            f"{lines.path} has unequal weights, so the lines of each vector R must stand together"
        )


def _check_hermitian(
    lines: Lines, elements: Elements, line_of: dict[Place, int], left_out: int
) -> None:
    for place in not_hermitian(elements):
        partner = line_of.get(reverse(place))
        found = f"line {partner}, after the weights, isn't" if partner else "the file lacks it"
        raise InputError(
            f"{lines.path}, line {line_of[place]}: the hoppings are not Hermitian. "
            f"{spelled_place(reverse(place))} must be this element's conjugate, and {found}"
            + (". Is the file cut short?" if left_out and not partner else "")
        )
