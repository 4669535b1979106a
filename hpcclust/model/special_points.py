"""A lattice's momenta of high symmetry, such as K and M, and the supercells that contain them.

A *momentum* here is q/2π in fractions of the reciprocal vectors, as the key `beta` gives it.
"""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from functools import lru_cache

import numpy as np

from hpcclust.model.shapes import Bravais
from hpcclust.model.torus import Torus, box, determinant

Momentum = tuple[Fraction, ...]
# Momenta that the point group turns into one another.
Star = tuple[Momentum, ...]

# A lattice's rotations have the orders 2, 3, 4 and 6, so the points that they fix are twelfths.
_GRID = 12
# A squared length sums up to nine entries of the metric, each rounded by up to a half.
_SLACK = 5
# By the order of the point group and the sizes of the stars. Of equal sizes, the shorter is first.
_NAMES = {
    (2, (1,)): "X",  # chain
    (8, (1, 2)): "MX",  # square
    (12, (2, 3)): "KM",  # hexagonal
    (24, (1, 2, 2, 3, 3)): "AKHML",  # stacked hexagonal
    (48, (1, 3, 3)): "RXM",  # simple cubic
    (48, (3, 4, 6)): "XLW",  # face-centred cubic
    (48, (1, 2, 6)): "HPN",  # body-centred cubic
}
_RECTANGLE = {"1/2x0": "X", "0x1/2": "Y", "1/2x1/2": "S"}


@lru_cache(maxsize=16)
def special_points(bravais: Bravais) -> Mapping[str, Star]:
    """The momenta, other than 0, that have more symmetry than all those around them.

    Each star stands under its usual letter, or else under one of its momenta, such as "1/2x0".
    """
    group, axes = bravais.near_symmetries(_SLACK), len(bravais.vectors)
    grid = np.indices((_GRID,) * axes).reshape(axes, -1)
    images = group @ grid % _GRID  # [operation, axis, point]
    # The operations that keep a point sum to a projector on the directions that they all keep.
    projectors = np.einsum("op,oab->pab", (images == grid).all(axis=1), group)
    isolated = np.flatnonzero(~projectors.any(axis=(1, 2)))[1:]
    orbits = {tuple(sorted(set(map(tuple, images[:, :, n].tolist())))) for n in isolated}
    stars = [tuple(tuple(Fraction(n, _GRID) for n in q) for q in own) for own in sorted(orbits)]
    stars.sort(key=lambda star: (len(star), _length(bravais, star[0])))
    names = _NAMES.get((len(group), tuple(map(len, stars)))) or [spelled(own[0]) for own in stars]
    if axes == 2 and not bravais.metric[0][1]:
        names = [_RECTANGLE.get(name, name) for name in names]
    return dict(zip(names, stars, strict=True))


def spelled(momentum: Momentum) -> str:
    return "x".join(map(str, momentum))


def contained(torus: Torus, momenta: Iterable[Momentum]) -> list[Momentum]:
    """Those of the momenta whose waves are periodic on the supercell."""
    return [q for q in momenta if torus.momentum_of(q) is not None]


def fewest_cells(momenta: Sequence[Momentum]) -> int:
    """The size of the smallest supercell that contains them all. Any other is a multiple of it."""
    axes, scale = len(momenta[0]), math.lcm(*(part.denominator for q in momenta for part in q))
    # They and the reciprocal vectors span a lattice, whose cell's volume is the minors' divisor.
    rows = {*box((scale,) * axes).rows, *(tuple(int(n * scale) for n in q) for q in momenta)}
    return int(scale**axes // math.gcd(*map(determinant, itertools.combinations(rows, axes))))


def _length(bravais: Bravais, momentum: Momentum) -> float:
    """The momentum's distance from the nearest point of the reciprocal lattice."""
    axes = len(momentum)
    basis = np.array(bravais.reduced(box((1,) * axes).rows))
    shifts = np.indices((4,) * axes).reshape(axes, -1) - 2
    copies = (basis @ np.array(momentum, float) % 1)[:, None] + shifts
    lengths = np.linalg.norm(np.linalg.solve(basis @ bravais.vectors, copies), axis=0)
    return float(lengths.min())
