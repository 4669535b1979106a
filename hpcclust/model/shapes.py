"""The supercells of a given number of cells, ranked by the criteria of Betts and his colleagues.

Lengths come from the lattice's metric as whole numbers, so that ties are exact, and the choice is
the same on every machine.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from hpcclust.model.torus import Rows, Torus, Vector, box, determinant

# By the number of axes: more cells than this have too many shapes to search in a second or two.
MOST_CELLS = {1: math.inf, 2: 10_000, 3: 128}
# The shortest of the cell's vectors gets this squared length. Rounding then makes 0.866 equal √3/2.
_UNIT = 1000

Betas = Sequence[tuple[Fraction, ...]]


@dataclass(frozen=True)
class Bravais:
    """The geometry of a lattice, by which its supercells are ranked.

    Attributes:
        vectors: The cell's vectors as Cartesian rows.
        parity: A step R swaps the two sublattices if parity·R is odd. None unless bipartite.
    """

    vectors: tuple[tuple[float, ...], ...]
    parity: Vector | None

    @cached_property
    def metric(self) -> list[list[int]]:
        products = np.array(self.vectors) @ np.array(self.vectors).T
        scaled = products * _UNIT / products.diagonal().min()
        return [[round(entry) for entry in row] for row in scaled.tolist()]

    def dot(self, first: Vector, second: Vector) -> int:
        lines = zip(first, self.metric, strict=True)
        return sum(a * g * b for a, line in lines for g, b in zip(line, second, strict=True))

    def square(self, vector: Vector) -> int:
        return self.dot(vector, vector)

    def reduced(self, rows: Rows) -> Rows:
        """The shortest rows that span the same supercell, shortest first (Minkowski's basis)."""
        basis = sorted(rows, key=self.square)
        while shorter := self._shortened(basis):
            basis = sorted(shorter, key=self.square)
        return tuple(basis)

    def _shortened(self, basis: list[Vector]) -> list[Vector] | None:
        """The basis with one row made shorter by adding others to it, or None if none can be."""
        for short, long in itertools.combinations(range(len(basis)), 2):
            overlap, square = self.dot(basis[short], basis[long]), self.square(basis[short])
            if 2 * abs(overlap) > square:
                times = (2 * overlap + square) // (2 * square)
                row = _combined((1, -times), (basis[long], basis[short]))
                return [*basis[:long], row, *basis[long + 1 :]]
        for signs in itertools.product((1, -1), repeat=2) if len(basis) == 3 else ():
            if self.square(row := _combined((*signs, 1), basis)) < self.square(basis[2]):
                return [*basis[:2], row]
        return None

    @cached_property
    def point_group(self) -> np.ndarray:
        """[operation, axis, axis]: the integer matrices S for which R → R·S keeps every length."""
        return self.near_symmetries(0)

    def near_symmetries(self, slack: int) -> np.ndarray:
        """The same, if each entry of `metric` may change by `slack`, to allow for rounding."""
        basis = self.reduced(box((1,) * len(self.vectors)).rows)
        short, metric = _short_vectors(basis), np.array(self.metric)
        options = (
            [v for v in short if abs(self.square(v) - self.square(row)) <= slack] for row in basis
        )
        maps = Torus(basis).adjugate @ np.array(list(itertools.product(*options)))
        changes = np.abs(maps @ metric @ maps.transpose(0, 2, 1) - metric)
        return np.asarray(maps[(changes <= slack).all((1, 2))])


@dataclass(frozen=True, slots=True)
class Shape:
    """A supercell and its merits, in the order in which they count.

    Attributes:
        holds_potential: Every wave of the potential is periodic on it.
        bipartite: Its periods keep the two sublattices apart.
        regular: Its periods are equally long, and every rotation of the lattice keeps it.
        periods: The lengths of its shortest periods, in units of the shortest cell vector.
        symmetries: How many operations of the lattice's point group map it onto itself.
    """

    torus: Torus
    holds_potential: bool
    bipartite: bool
    regular: bool
    periods: tuple[float, ...]
    symmetries: int


def ranked_shapes(
    bravais: Bravais, cells: int, betas: Betas, fits: Callable[[Torus], bool]
) -> Iterator[Shape]:
    """The supercells that `fits` accepts, best first. Mirror images and rotations come once."""

    def first_merits(basis: Rows) -> tuple[bool, bool, bool, int]:
        holds = all(Torus(basis).momentum_of(beta) is not None for beta in betas)
        bipartite, regular = _is_bipartite(bravais, basis), _is_regular(bravais, basis)
        return holds, bipartite, regular, bravais.square(basis[0])

    every = _hermite_forms(cells, len(bravais.vectors))
    bases = {rows: bravais.reduced(rows) for rows in every if fits(Torus(rows))}
    merits = {rows: first_merits(basis) for rows, basis in bases.items()}
    in_order = sorted(merits, key=merits.__getitem__, reverse=True)
    for (holds, bipartite, regular, _), tied in itertools.groupby(in_order, merits.__getitem__):
        shapes = []
        for rows in tied:
            torus = Torus(rows if Torus(rows).is_box else _standard_rows(bravais, bases[rows]))
            periods = tuple(math.sqrt(bravais.square(row) / _UNIT) for row in bases[rows])
            symmetries = int(_maps_onto(bravais, torus, torus).sum())
            shapes.append(Shape(torus, holds, bipartite, regular, periods, symmetries))
        shapes.sort(key=_last_merits, reverse=True)
        for place, shape in enumerate(shapes):
            alike = (other.torus for other in shapes[:place] if other.periods == shape.periods)
            if not any(_maps_onto(bravais, shape.torus, other).any() for other in alike):
                yield shape


def _last_merits(shape: Shape) -> tuple[int, float, bool, Rows]:
    perimeter = round(math.fsum(shape.periods), 9)
    return shape.symmetries, -perimeter, shape.torus.is_box, shape.torus.rows


def _is_bipartite(bravais: Bravais, rows: Rows) -> bool:
    return bravais.parity is not None and not (np.dot(rows, bravais.parity) % 2).any()


def _is_regular(bravais: Bravais, basis: Rows) -> bool:
    if bravais.square(basis[0]) != bravais.square(basis[-1]):
        return False
    rotations = np.linalg.det(bravais.point_group) > 0
    return bool(_maps_onto(bravais, Torus(basis), Torus(basis))[rotations].all())


def _maps_onto(bravais: Bravais, first: Torus, second: Torus) -> np.ndarray:
    """For each operation of the point group, whether it turns one supercell into the other."""
    rest = first.matrix @ bravais.point_group @ second.adjugate % second.cells
    return np.asarray(~rest.any(axis=(1, 2)))


def _hermite_forms(cells: int, axes: int) -> Iterator[Rows]:
    """Each supercell once, as a lower triangular M with 0 ≤ M[b, a] < M[a, a] for b > a."""
    if axes == 1:
        yield ((cells,),)
        return
    for side in (side for side in range(1, cells + 1) if cells % side == 0):
        for rows in _hermite_forms(cells // side, axes - 1):
            for shifts in itertools.product(*(range(row[a]) for a, row in enumerate(rows))):
                yield (*((*row, 0) for row in rows), (*shifts, side))


def _standard_rows(bravais: Bravais, basis: Rows) -> Rows:
    """A fixed choice among a supercell's reduced bases: right-handed, largest entries positive."""
    upright = sorted((v for v in _short_vectors(basis) if max(v, key=abs) > 0), reverse=True)
    options = ([v for v in upright if bravais.square(v) == bravais.square(row)] for row in basis)
    cells = abs(determinant(basis))
    rows = next(rows for rows in itertools.product(*options) if abs(determinant(rows)) == cells)
    if determinant(rows) > 0:
        return rows
    if max(rows[-1]) == -min(rows[-1]):
        return (*rows[:-1], tuple(-n for n in rows[-1]))
    return (*rows[:-2], rows[-1], rows[-2])


def _short_vectors(basis: Rows) -> list[Vector]:
    steps = itertools.product((-1, 0, 1), repeat=len(basis))
    return [_combined(factors, basis) for factors in steps if any(factors)]


def _combined(factors: Sequence[int], rows: Sequence[Vector]) -> Vector:
    columns = zip(*rows, strict=True)
    return tuple(sum(f * n for f, n in zip(factors, column, strict=True)) for column in columns)
