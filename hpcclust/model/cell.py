"""A lattice's unit cell: its sites, and the one-body part of H."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcclust.model.fermions import DOWN, UP, FermionOperator, Place, Product, total
from hpcclust.model.torus import Vector


class Bond(NamedTuple):
    """A hopping or interaction of strength `value`, from site a of cell r to site b of r + R."""

    R: Vector
    a: int
    b: int
    value: complex

    @property
    def is_hop(self) -> bool:
        """Whether it joins two different sites, unlike a site's own energy."""
        return self.a != self.b or any(self.R)


def summed(bonds: Iterable[Bond]) -> tuple[Bond, ...]:
    """The bonds sorted, with repeats added up and zeros dropped, so equal terms compare equal."""
    totals: dict[tuple[Vector, int, int], complex] = defaultdict(complex)
    for R, a, b, value in bonds:
        totals[R, a, b] += value
    return tuple(Bond(*ends, totals[ends]) for ends in sorted(totals) if totals[ends])


def both_ways(bonds: Iterable[Bond]) -> tuple[Bond, ...]:
    """Each bond and its Hermitian conjugate, `summed`."""
    return summed(
        bond
        for R, a, b, value in bonds
        for bond in (Bond(R, a, b, value), Bond(tuple(-n for n in R), b, a, value.conjugate()))
    )


@dataclass(frozen=True)
class Cell:
    """H₀ = Σ_{r,R,a,b,σ} h^σ_ab(R) c†_{r,a,σ} c_{r+R,b,σ}, plus the terms that flip the spin.

    Attributes:
        vectors: The cell's vectors as Cartesian rows. Energies don't depend on them.
        positions: Each site's position, in units of those vectors.
        up, down: Every h_ab(R) of that spin, `summed`, with conjugates and site energies.
        flips: The coefficients of c†_{r,a,↑} c_{r+R,b,↓}, `summed`. H₀ has their conjugates too.
    """

    vectors: tuple[tuple[float, ...], ...]
    positions: tuple[tuple[float, ...], ...]
    up: tuple[Bond, ...]
    down: tuple[Bond, ...]
    flips: tuple[Bond, ...] = ()

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        # A long scan hashes one cell again and again, and a cell may have thousands of bonds.
        return hash((self.positions, self.up, self.down, self.flips))

    @cached_property
    def operator(self) -> FermionOperator:
        here = (0,) * self.axes
        parts = (UP, UP, self.up), (DOWN, DOWN, self.down), (UP, DOWN, self.flips)
        products = [
            Product((Place(to, here, a),), (Place(start, R, b),), value)
            for to, start, bonds in parts
            for R, a, b, value in bonds
        ]
        flips = total(product for product in products if product.added_ups)
        return (total(products) + flips.adjoint()).per_cell()

    def plus(self, operator: FermionOperator) -> "Cell":
        """This cell with a Hermitian one-body operator added to H₀, once for each cell."""
        if not operator:
            return self
        bonds = {(UP, UP): [*self.up], (DOWN, DOWN): [*self.down], (UP, DOWN): [*self.flips]}
        for (to,), (start,), value in operator.products:
            R = tuple(n - m for n, m in zip(start.R, to.R, strict=True))
            bonds.get((to.spin, start.spin), []).append(Bond(R, to.site, start.site, value))
        up, down, flips = map(summed, bonds.values())
        return replace(self, up=up, down=down, flips=flips)

    def weighted(self, factor: Callable[[Bond], complex]) -> "Cell":
        """This cell with each bond times a number of its own."""
        up, down, flips = (
            summed(bond._replace(value=bond.value * factor(bond)) for bond in bonds)
            for bonds in (self.up, self.down, self.flips)
        )
        return replace(self, up=up, down=down, flips=flips)

    @property
    def axes(self) -> int:
        return len(self.vectors)

    @property
    def sites(self) -> int:
        return len(self.positions)

    @cached_property
    def spins(self) -> tuple[tuple[Bond, ...], ...]:
        """The bonds of each spin: (up, down), or only (up,) if both spins move alike."""
        return (self.up,) if self.up == self.down else (self.up, self.down)

    @cached_property
    def hops(self) -> tuple[Bond, ...]:
        """The bonds of any spin that join two different sites."""
        every = (bond for bonds in (*self.spins, self.flips) for bond in bonds)
        return tuple(bond for bond in every if bond.is_hop)

    @cached_property
    def hopping(self) -> float:
        """The largest hopping amplitude, or 0."""
        return max((abs(bond.value) for bond in self.hops), default=0.0)

    @cached_property
    def site_energies(self) -> np.ndarray:
        """[spin, a]: h_aa(0), for each entry of `spins`."""
        energies = np.zeros((len(self.spins), self.sites))
        for of_spin, bonds in zip(energies, self.spins, strict=True):
            for bond in bonds:
                of_spin[bond.a] += 0 if bond.is_hop else bond.value.real
        return energies

    @cached_property
    def band_edge(self) -> float:
        """A bound on the magnitude of every eigenvalue of h(k), by Gershgorin's theorem."""
        return self.slope_bound(np.zeros(self.axes), 0)

    def slope_bound(self, direction: np.ndarray, order: int) -> float:
        """A bound on the norm of h(k)'s derivative of this order along a direction in k."""
        bounds = []
        for R, a, b, values in self._tables:
            sizes = np.abs(values) * np.abs(R @ direction) ** order
            bounds.append(max(np.bincount(ends, sizes, self.sites).max() for ends in (a, b)))
        return float(max(bounds[:-1]) + bounds[-1])

    def bloch(self, k: np.ndarray) -> np.ndarray:
        """h_ab(k) = Σ_R h_ab(R) exp(i k·R).

        Args:
            k: [axis, ...], in radians per cell.

        Returns:
            [spin, ..., a, b], for each entry of `spins`. Real where a cell has one site.
        """
        return np.array([self._transform(n, k, self.sites == 1) for n in range(len(self.spins))])

    def flip_bloch(self, k: np.ndarray) -> np.ndarray:
        """[..., a, b]: the coefficient of c†_{k,a,↑} c_{k,b,↓}, with k as in `bloch`."""
        return self._transform(-1, k, False)

    def _transform(self, table: int, k: np.ndarray, is_real: bool) -> np.ndarray:
        flat, (offsets, by_offset) = k.reshape(self.axes, -1), self._by_offset[table]
        matrices = np.zeros((flat.shape[1], self.sites**2), float if is_real else complex)
        chunk = 2**20 // max(1, len(offsets))
        for first in range(0, len(matrices), chunk):
            angles, part = flat[:, first : first + chunk].T @ offsets.T, slice(first, first + chunk)
            if not is_real:
                matrices[part] = np.exp(1j * angles) @ by_offset
                continue
            matrices[part] = np.cos(angles) @ by_offset.real
            if by_offset.imag.any():
                matrices[part] -= np.sin(angles) @ by_offset.imag
        return matrices.reshape(*k.shape[1:], self.sites, self.sites)

    @cached_property
    def _tables(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
        return [bond_arrays(bonds, self.axes) for bonds in (*self.spins, self.flips)]

    @cached_property
    def _by_offset(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each spin and the flips, the R as [R, axis], and h_ab(R) as [R, a·sites + b]."""
        tables = []
        for bonds in (*self.spins, self.flips):
            offsets = {R: n for n, R in enumerate(dict.fromkeys(bond.R for bond in bonds))}
            matrices = np.zeros((len(offsets), self.sites**2), complex)
            for R, a, b, value in bonds:
                matrices[offsets[R], a * self.sites + b] = value
            tables.append((np.array(list(offsets), float).reshape(-1, self.axes), matrices))
        return tables


def bond_arrays(
    bonds: tuple[Bond, ...], axes: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The bonds as four arrays: R as [bond, axis], then a, b and the values as [bond]."""
    R, a, b, values = zip(*bonds, strict=True) if bonds else ((),) * 4
    offsets = np.array(R, np.int64).reshape(-1, axes)
    return offsets, np.array(a, np.int64), np.array(b, np.int64), np.array(values, complex)
