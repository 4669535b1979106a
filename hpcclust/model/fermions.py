"""Fermion operators on the infinite lattice: the terms of H, and the things that are measured.

An operator is a sum of *products*, each kept in normal order:

    value · c†_{i1} c†_{i2} … c_{j2} c_{j1},    with i1 < i2 < … and j1 < j2 < …

In this order the adjoint just swaps the two lists, and n_i n_j has the value +1.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from hpcclust.grouping import grouped
from hpcclust.model.torus import Vector

UP, DOWN = 0, 1
# A sum this small beside its largest part is rounding, and counts as zero.
_CANCELLED = 1e-13
Key = TypeVar("Key", bound=Hashable)


class Place(NamedTuple):
    """Where a fermion can be: its spin, its cell R, and its site in that cell."""

    spin: int
    R: Vector
    site: int


class Product(NamedTuple):
    created: tuple[Place, ...]
    removed: tuple[Place, ...]
    value: complex

    @property
    def places(self) -> tuple[Place, ...]:
        return self.created + self.removed

    @property
    def added_ups(self) -> int:
        """By how much it raises N↑."""
        return sum(p.spin == UP for p in self.created) - sum(p.spin == UP for p in self.removed)

    def displacement(self, positions: np.ndarray) -> np.ndarray:
        """[axis]: the positions of its c, minus those of its c†, in units of the cell's vectors.

        `positions` is [site, axis]. A vector potential A gives it the phase A·displacement.
        """
        total = np.zeros(positions.shape[1])
        for sign, places in ((-1, self.created), (1, self.removed)):
            total += sign * sum(positions[place.site] + place.R for place in places)
        return total

    def moved(self, offset: Sequence[int]) -> "Product":
        """The same product, translated by this many cells."""
        if not any(offset):
            return self
        created, removed = (
            tuple(p._replace(R=tuple(n + d for n, d in zip(p.R, offset, strict=True))) for p in own)
            for own in (self.created, self.removed)
        )
        return Product(created, removed, self.value)


@dataclass(frozen=True)
class FermionOperator:
    """A sum of products. Operators add, subtract and multiply, and equal ones compare equal.

    Build one with `ladder`, `density`, `spin` or `total`, which keep the products in order.
    """

    products: tuple[Product, ...] = ()

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash(self.products)

    def __bool__(self) -> bool:
        return bool(self.products)

    def __add__(self, other: "FermionOperator") -> "FermionOperator":
        return total(self.products + other.products)

    def __sub__(self, other: "FermionOperator") -> "FermionOperator":
        return self + -1 * other

    def __rmul__(self, number: complex) -> "FermionOperator":
        return self.weighted(lambda _: number)

    def __mul__(self, other: "FermionOperator") -> "FermionOperator":
        products: list[Product] = []
        for created, removed, value in other.products:
            partial = [p._replace(value=p.value * value) for p in self.products]
            for place in created:
                partial = [new for p in partial for new in _times_creator(p, place)]
            products += [p._replace(removed=removed + p.removed) for p in partial]
        return total(products)

    def adjoint(self) -> "FermionOperator":
        return total(Product(p.removed, p.created, p.value.conjugate()) for p in self.products)

    def weighted(self, factor: Callable[[Product], complex]) -> "FermionOperator":
        """Each product times a number of its own."""
        scaled = (p._replace(value=complex(p.value * factor(p)) + 0) for p in self.products)
        return FermionOperator(tuple(p for p in scaled if p.value))

    def split(self, key: Callable[[Product], Key]) -> dict[Key, "FermionOperator"]:
        """The parts of the operator whose products have the same key."""
        return {k: FermionOperator(tuple(own)) for k, own in grouped(self.products, key).items()}

    def only(self, is_kept: Callable[[Product], bool]) -> "FermionOperator":
        return FermionOperator(tuple(filter(is_kept, self.products)))

    def moved(self, offset: Sequence[int]) -> "FermionOperator":
        return FermionOperator(tuple(p.moved(offset) for p in self.products))

    def per_cell(self) -> "FermionOperator":
        """The one spelling of all operators that have the same sum over the lattice's cells."""
        return total(
            p.moved([-n for n in min(place.R for place in p.places)]) if p.places else p
            for p in self.products
        )

    def mapped(
        self, image: Callable[[Place], tuple[Place, complex]], *, conjugates: bool = False
    ) -> "FermionOperator":
        """The operator after each c_p is replaced by λ c_p', where (p', λ) = `image`(p)."""
        products = []
        for created, removed, value in self.products:
            to, start = ([image(place) for place in own] for own in (created, removed))
            phase = math.prod(f.conjugate() for _, f in to) * math.prod(f for _, f in start)
            value = phase * (value.conjugate() if conjugates else value)
            products.append(Product(tuple(p for p, _ in to), tuple(p for p, _ in start), value))
        return total(products)

    def spin_flipped(self) -> "FermionOperator":
        return self.mapped(lambda p: (p._replace(spin=1 - p.spin), 1))

    @cached_property
    def conserves_spin(self) -> bool:
        """Whether it commutes with Sᶻ, given that it keeps the number of particles."""
        return not any(p.added_ups for p in self.products)

    @cached_property
    def has_su2(self) -> bool:
        """Whether its sum over the cells commutes with Sᶻ and S⁺, and so with every rotation."""
        commutator = []
        for created, removed, value in self.products:
            for n, place in enumerate(created):
                if place.spin == DOWN:
                    raised = (*created[:n], place._replace(spin=UP), *created[n + 1 :])
                    commutator.append(Product(raised, removed, value))
            for n, place in enumerate(removed):
                if place.spin == UP:
                    lowered = (*removed[:n], place._replace(spin=DOWN), *removed[n + 1 :])
                    commutator.append(Product(created, lowered, -value))
        return self.conserves_spin and not total(commutator).per_cell()

    @cached_property
    def bodies(self) -> int:
        """The most particles that one of its products acts on."""
        return max((len(p.removed) for p in self.products), default=0)

    @cached_property
    def largest(self) -> float:
        return max((abs(p.value) for p in self.products), default=0.0)

    @cached_property
    def norm(self) -> float:
        """Σ |value|, which bounds the operator's magnitude."""
        return sum(abs(p.value) for p in self.products)

    @cached_property
    def floor(self) -> float:
        """A lower bound on a Hermitian operator, also where a cluster wraps it onto itself."""
        return sum(
            min(0.0, p.value.real) if p.created == p.removed else -abs(p.value)
            for p in self.products
        )

    def by_wick(self, contraction: Callable[[Place, Place], np.ndarray]) -> np.ndarray:
        """The expectation value in free states, whose ⟨c†_i c_j⟩ is `contraction`(i, j).

        The contractions may be arrays over many states, all of one shape. So is the result.
        """
        mean = np.zeros(())
        for created, removed, value in self.products:
            pairs = [[contraction(i, j) for j in removed] for i in created]
            mean = mean + value * _determinant(pairs)
        return mean


ZERO = FermionOperator()
ONE = FermionOperator((Product((), (), 1 + 0j),))
_PAULI = {"x": ((0, 1), (1, 0)), "y": ((0, -1j), (1j, 0)), "z": ((1, 0), (0, -1))}


def total(products: Iterable[Product]) -> FermionOperator:
    """The sum of these products, whose places may be in any order."""
    parts = defaultdict(list)
    for created, removed, value in products:
        (created, first), (removed, second) = _in_order(created), _in_order(removed)
        if first * second:
            parts[created, removed].append(first * second * value)
    summed = []
    for ends in sorted(parts):
        value, noise = complex(sum(parts[ends])), _CANCELLED * max(map(abs, parts[ends]))
        real, imaginary = (x if abs(x) > noise else 0.0 for x in (value.real, value.imag))
        if real or imaginary:
            summed.append(Product(*ends, complex(real, imaginary)))
    return FermionOperator(tuple(summed))


def sum_of(operators: Iterable[FermionOperator]) -> FermionOperator:
    return total(p for operator in operators for p in operator.products)


def ladder(place: Place, *, adds: bool) -> FermionOperator:
    """c† if it `adds` a particle, and otherwise c."""
    return total([Product((place,), (), 1) if adds else Product((), (place,), 1)])


def density(R: Vector, site: int, weights: tuple[float, float] = (1, 1)) -> FermionOperator:
    """weights[0] n↑ + weights[1] n↓ on one site."""
    places = ((Place(spin, R, site),) for spin in (UP, DOWN))
    return total(Product(p, p, weight) for p, weight in zip(places, weights, strict=True))


def spin(axis: str, R: Vector, site: int) -> FermionOperator:
    """Sˣ, Sʸ or Sᶻ on one site."""
    return 0.5 * pauli_hop(axis, (R, site), (R, site))


def pauli_hop(axis: str, to: tuple[Vector, int], start: tuple[Vector, int]) -> FermionOperator:
    """Σ c†_{to,σ} σ^axis_{σσ'} c_{start,σ'}, between two pairs of a cell and a site."""
    return total(
        Product((Place(s, *to),), (Place(r, *start),), _PAULI[axis][s][r])
        for s in (UP, DOWN)
        for r in (UP, DOWN)
    )


def hermitian_parts(operator: FermionOperator) -> tuple[FermionOperator, FermionOperator]:
    """A and B, both Hermitian once they are summed over the cells, with `operator` = A + iB."""
    own, adjoint = operator.per_cell(), operator.adjoint().per_cell()
    return 0.5 * (own + adjoint), -0.5j * (own - adjoint)


def _in_order(places: tuple[Place, ...]) -> tuple[tuple[Place, ...], int]:
    """The places sorted, and the sign of that permutation: 0 if a place is there twice."""
    if len(places) < 2:
        return places, 1
    swaps = sum(p > q for n, p in enumerate(places) for q in places[n + 1 :])
    return tuple(sorted(places)), (-1) ** swaps * (len(set(places)) == len(places))


def _times_creator(product: Product, place: Place) -> Iterable[Product]:
    """product · c†, with the c† taken past every c."""
    created, removed, value = product
    if place not in created:
        yield Product((*created, place), removed, value * (-1) ** len(removed))
    if place in removed:
        n = removed.index(place)
        yield Product(created, removed[:n] + removed[n + 1 :], value * (-1) ** n)


def _determinant(rows: list[list[np.ndarray]]) -> np.ndarray:
    """Laplace's expansion, for a small matrix whose entries are arrays."""
    if not rows:
        return np.ones(())
    minors = ([row[:n] + row[n + 1 :] for row in rows[1:]] for n in range(len(rows)))
    terms = ((-1) ** n * rows[0][n] * _determinant(minor) for n, minor in enumerate(minors))
    return np.asarray(sum(terms))
