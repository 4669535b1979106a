"""A periodic supercell, and the finite abelian group of its momenta.

The rows of an integer matrix M span the supercell, in units of the cell's vectors. Its momenta
solve M k = 2π j + twist for integer vectors j, which count modulo the columns of M. The lattice
(M = L) and the cluster (M = Nc) are each a torus, and a box is the case of a diagonal M.

Arrays of vectors have the axis first: [axis, ...].
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache

import numpy as np

Vector = tuple[int, ...]
Rows = tuple[Vector, ...]


@dataclass(frozen=True)
class Torus:
    rows: Rows

    @property
    def axes(self) -> int:
        return len(self.rows)

    @cached_property
    def cells(self) -> int:
        """|det M|, which is also the number of momenta. 0 if the rows are parallel."""
        return abs(determinant(self.rows))

    @cached_property
    def is_box(self) -> bool:
        pairs = itertools.product(range(self.axes), repeat=2)
        return all(self.rows[a][b] > 0 if a == b else not self.rows[a][b] for a, b in pairs)

    @cached_property
    def shape(self) -> Vector:
        """Each momentum has one j with 0 ≤ j[axis] < shape[axis]. On a box, these are its sides."""
        return tuple(int(side) for side in np.diag(self._periods))

    @cached_property
    def real_space(self) -> "Torus":
        """The torus of Mᵀ, whose `index` and `vectors` number the cells r in place of the j."""
        return Torus(tuple(zip(*self.rows, strict=True)))

    @cached_property
    def matrix(self) -> np.ndarray:
        return np.array(self.rows, np.int64)

    @cached_property
    def adjugate(self) -> np.ndarray:
        """The integer matrix `cells` · M⁻¹."""
        sign = 1 if determinant(self.rows) > 0 else -1
        axes = range(self.axes)
        return sign * np.array([[_cofactor(self.rows, b, a) for b in axes] for a in axes], np.int64)

    @cached_property
    def axis_periods(self) -> Vector:
        """The fewest steps along each axis that make a period: the smallest box that M tiles."""
        return tuple(self.cells // math.gcd(self.cells, *row) for row in self.adjugate.tolist())

    def index(self, j: np.ndarray | Sequence[int]) -> np.ndarray:
        """The number, 0 … cells-1, of each momentum j: its place in `shape`, last axis fastest."""
        parts, flat = list(np.asarray(j, np.int64)), np.zeros((), np.int64)
        for axis, side in enumerate(self.shape):
            turns, rest = np.divmod(parts[axis], side)
            flat = flat * side + rest
            for later in range(axis + 1, self.axes):
                if period := self._periods[later, axis]:
                    parts[later] = parts[later] - turns * period
        return np.asarray(flat)

    def vectors(self, index: np.ndarray | int) -> np.ndarray:
        """The inverse of `index`. Some NumPy 2 releases get `unravel_index` wrong in silence."""
        shape = self.shape
        return np.array([index // math.prod(shape[a + 1 :]) % side for a, side in enumerate(shape)])

    def shifted(self, index: np.ndarray, j: Sequence[int]) -> np.ndarray:
        return self.index(self.vectors(index) + np.reshape(j, (-1,) + (1,) * np.ndim(index)))

    def difference(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        first, second = np.broadcast_arrays(first, second)
        return self.index(self.vectors(first) - self.vectors(second))

    def wave_vectors(self, index: np.ndarray, twist: Sequence[float] | None = None) -> np.ndarray:
        """k = M⁻¹ (2π j + twist), as the phase of a step along each of the cell's vectors."""
        phases = 2 * np.pi * self.vectors(index)
        if twist is not None:
            phases += np.reshape(twist, (-1,) + (1,) * np.ndim(index))
        return np.asarray(np.tensordot(self.adjugate / self.cells, phases, 1))

    def momentum_of(self, beta: Sequence[Fraction]) -> Vector | None:
        """The j of the wave vector 2π β, or None if that wave doesn't fit the supercell."""
        j = [sum(n * part for n, part in zip(row, beta, strict=True)) for row in self.rows]
        return None if any(part % 1 for part in j) else tuple(map(int, j))

    def over(self, smaller: "Torus") -> np.ndarray | None:
        """The integer matrix A with M = A · `smaller`, or None if `smaller` doesn't tile M."""
        multiples, rest = np.divmod(self.matrix @ smaller.adjugate, smaller.cells)
        return None if rest.any() else multiples

    def times(self, factors: Sequence[int]) -> "Torus":
        """This torus with each row multiplied by its factor."""
        pairs = zip(self.rows, factors, strict=True)
        return Torus(tuple(tuple(factor * n for n in row) for row, factor in pairs))

    def characters(self, index: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """[momentum, cell]: exp(i k·r) without a twist, for cells r given as [axis, cell]."""
        turns = (self.adjugate @ self.vectors(index)).T @ cells % self.cells
        return np.asarray(np.exp(2j * np.pi * turns / self.cells))

    def autocorrelation(self, values: np.ndarray) -> np.ndarray:
        """Σ_j values[j + q] · conj(values[j]) for every q, both by index."""
        sides, places = self.cyclic_layout
        laid_out = np.empty(self.cells, complex)
        laid_out[places] = values
        power = np.abs(np.fft.fftn(laid_out.reshape(sides))) ** 2
        return np.asarray(np.fft.ifftn(power).ravel()[places])

    @cached_property
    def _periods(self) -> np.ndarray:
        """A lower triangular matrix whose columns span the same periods of j as those of M."""
        return _lower_triangular(self.matrix)[0]

    @cached_property
    def cyclic_layout(self) -> tuple[Vector, np.ndarray]:
        """The group as Z_m × Z_n × …, by Smith's reduction, and each momentum's place in that."""
        matrix, change = self._periods, np.eye(self.axes, dtype=np.int64)
        while np.tril(matrix, -1).any():
            upper, row_steps = (part.T for part in _lower_triangular(matrix.T))
            matrix, change = _lower_triangular(upper)[0], row_steps @ change
        cyclic = box(tuple(np.diag(matrix).tolist()))
        return cyclic.shape, cyclic.index(change @ self.vectors(np.arange(self.cells)))


@lru_cache(maxsize=1024)
def box(sides: Vector) -> Torus:
    axes = range(len(sides))
    return Torus(tuple(tuple(sides[a] if a == b else 0 for b in axes) for a in axes))


def determinant(rows: Rows) -> int:
    return sum(n * _cofactor(rows, 0, b) for b, n in enumerate(rows[0])) if rows else 1


def _cofactor(rows: Rows, a: int, b: int) -> int:
    minor = tuple(row[:b] + row[b + 1 :] for row in rows[:a] + rows[a + 1 :])
    return determinant(minor) * (-1 if (a + b) % 2 else 1)


def _lower_triangular(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Hermite's form H = matrix · S, by Euclid's algorithm on the columns, and the steps S."""
    size = len(matrix)
    both = np.vstack([matrix, np.eye(size, dtype=np.int64)])
    for axis in range(size):
        for other in range(axis + 1, size):
            while both[axis, other]:
                if both[axis, axis]:
                    both[:, other] -= both[axis, other] // both[axis, axis] * both[:, axis]
                if both[axis, other]:
                    both[:, [axis, other]] = both[:, [other, axis]]
        both[:, axis] *= np.sign(both[axis, axis])
    return both[:size], both[size:]
