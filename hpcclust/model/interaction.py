"""The part of H that is kept inside the clusters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcclust.model.cell import Bond, both_ways
from hpcclust.model.fermions import DOWN, UP, ZERO, FermionOperator, Place, Product, total
from hpcclust.model.torus import Torus, Vector


@dataclass(frozen=True)
class Interaction:
    """A Hermitian operator, summed over the cells, as three parts that add up to it.

    The first two have fast matrices, tight bounds and particle–hole symmetry. So a shortcut that
    knows only those is safe exactly if `rest` is zero.

    Attributes:
        U: [site]: the coefficient of n↑ n↓.
        W: The terms W n_{r,a} n_{r+R,b} between two sites, listed `both_ways`.
        rest: All its other products.
    """

    U: tuple[float, ...]
    W: tuple[Bond, ...] = ()
    rest: FermionOperator = ZERO

    @classmethod
    def of(cls, operator: FermionOperator, sites: int) -> "Interaction":
        U, bonds, rest = [0.0] * sites, [], list[Product]()
        for ends, part in operator.per_cell().split(_density_ends).items():
            values = [product.value.real for product in part.products]
            if ends and ends[0] == ends[1]:
                U[ends[0][1]] = values[0]
            elif ends and values == values[:1] * 4:
                bonds.append(Bond(ends[1][0], ends[0][1], ends[1][1], values[0]))
            else:
                rest += part.products
        W = tuple(bond._replace(value=bond.value.real) for bond in both_ways(bonds))
        return cls(tuple(U), W, total(rest))

    def operator(self, axes: int) -> FermionOperator:
        here = (0,) * axes
        pairs = [((Place(UP, here, a), Place(DOWN, here, a)), U) for a, U in enumerate(self.U)]
        pairs += [
            ((Place(first, here, a), Place(second, R, b)), W.real / 2)
            for R, a, b, W in self.W
            for first in (UP, DOWN)
            for second in (UP, DOWN)
        ]
        densities = (Product(places, places, value) for places, value in pairs)
        return total((*densities, *self.rest.products)).per_cell()

    def __bool__(self) -> bool:
        return any(self.U) or not self.is_on_site

    def times(self, factor: float) -> "Interaction":
        W = tuple(bond._replace(value=bond.value * factor) for bond in self.W if factor)
        return Interaction(tuple(U * factor for U in self.U), W, factor * self.rest)

    @property
    def is_on_site(self) -> bool:
        """Whether it is U n↑ n↓ alone."""
        return not (self.W or self.rest)

    @property
    def is_plain(self) -> bool:
        """Whether it is U n↑ n↓ alone, with the same U on every site."""
        return self.is_on_site and len(set(self.U)) == 1

    @property
    def scale(self) -> float:
        """Its largest coefficient."""
        return max(*map(abs, self.U), *(abs(bond.value) for bond in self.W), self.rest.largest)

    @property
    def per_site(self) -> float:
        """A bound on its magnitude, per site."""
        others = 2 * sum(abs(bond.value) for bond in self.W) + self.rest.norm
        return max(map(abs, self.U)) + others / len(self.U)

    @cached_property
    def is_real_in_momenta(self) -> bool:
        """Whether `rest` has real amplitudes between momenta: conjugation then undoes R → -R."""
        inverted = self.rest.mapped(
            lambda p: (p._replace(R=tuple(-n for n in p.R)), 1), conjugates=True
        )
        return not inverted.per_cell() - self.rest

    def full_shell_potential(self, Nc: Torus) -> np.ndarray:
        """[site]: the energy of U and W that a particle has when every other orbital is full."""
        potential = np.array(self.U)
        for R, a, b, value in self.W:
            # A bond that wraps onto its own site meets only the other spin.
            potential[a] += value.real * (1 if a == b and Nc.real_space.index(R) == 0 else 2)
        return potential


def _density_ends(product: Product) -> tuple[tuple[Vector, int], ...]:
    """The cell and the site of each factor of n_i n_j, in order; empty for any other product."""
    if product.created != product.removed or len(product.created) != 2:
        return ()
    return tuple(sorted((place.R, place.site) for place in product.created))
