"""Wannier90's NAME_wsvec.dat.

It lists, for each (R, a, b), the shifts T among which that element is shared equally, as
h_ab(R + T). Those take each hopping to its shortest image on the mesh of the calculation.
"""

import re
from pathlib import Path

from hpcclust.errors import InputError
from hpcclust.jobfile.hoppings import Elements, Place, added_up
from hpcclust.jobfile.wannier.lines import MOST_BYTES, Lines
from hpcclust.jobfile.wannier.matrices import Matrices, not_hermitian, spelled_place


def shared_out(matrices: Matrices, path: Path) -> Elements:
    """The elements, each divided equally among the shifts that this file lists for it."""
    lines = Lines(path, 2 * MOST_BYTES)
    if re.search(r"write_ndegen_applied *= *\.?t", lines.header):
        return matrices.elements  # Wannier90 has shared them out already
    lines.skip_title()
    left = {place: value for place, value in matrices.elements.items() if value}
    seen, terms = set[Place](), []
    while left or lines:
        *R, a, b = lines.integers(f"R1 R2 R3 a b, for {len(left)} more elements", 5)
        place = (tuple(R), a - 1, b - 1)
        may_be_zero = matrices.left_out and 0 < min(a, b) <= max(a, b) <= matrices.size
        if place in seen or not (place in matrices.elements or may_be_zero):
            lines.refuse("this element is repeated, or not in the hoppings file of that name")
        seen.add(place)
        (count,) = lines.integers("the number of shifts", 1)
        if count < 1:
            lines.refuse("the number of shifts must be positive")
        value = left.pop(place, 0j)
        for _ in range(count):
            shift = lines.integers("a shift T1 T2 T3", 3)
            moved = tuple(n + step for n, step in zip(R, shift, strict=True))
            terms.append(((moved, a - 1, b - 1), value / count))
    elements = added_up(terms)
    if unpaired := not_hermitian(elements):
        raise InputError(
            f"with the shifts of {path}, {spelled_place(unpaired[0])} is not the conjugate of "
            "its reverse. Is that file from the same run as the hoppings?"
        )
    return elements
