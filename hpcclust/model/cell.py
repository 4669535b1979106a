"""A lattice's unit cell: its sites, and the one-body matrix h_ab(R) of each spin."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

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
    """H₀ = Σ_{r,R,a,b,σ} h^σ_ab(R) c†_{r,a,σ} c_{r+R,b,σ}.

    Attributes:
        vectors: The cell's vectors as Cartesian rows. They shape clusters and pictures only.
        positions: Each site's position, in units of those vectors.
        up, down: Every h_ab(R) of that spin, `summed`, with conjugates and site energies.
    """

    vectors: tuple[tuple[float, ...], ...]
    positions: tuple[tuple[float, ...], ...]
    up: tuple[Bond, ...]
    down: tuple[Bond, ...]

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        # A long scan hashes one cell again and again, and a cell may have thousands of bonds.
        return hash((self.positions, self.up, self.down))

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
        """The bonds of either spin that join two different sites."""
        every = (bond for bonds in self.spins for bond in bonds)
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
        by_spin = (
            np.bincount(a, np.abs(values) * np.abs(R @ direction) ** order, self.sites)
            for R, a, _, values in self._tables
        )
        return float(max(row_sums.max() for row_sums in by_spin))

    def bloch(self, k: np.ndarray) -> np.ndarray:
        """h_ab(k) = Σ_R h_ab(R) exp(i k·R).

        Args:
            k: [axis, ...], in radians per cell.

        Returns:
            [spin, ..., a, b], for each entry of `spins`. Real where a cell has one site.
        """
        flat = k.reshape(self.axes, -1)
        kind = float if self.sites == 1 else complex
        matrices = np.zeros((len(self.spins), flat.shape[1], self.sites**2), kind)
        for of_spin, (offsets, by_offset) in zip(matrices, self._by_offset, strict=True):
            chunk = 2**20 // max(1, len(offsets))
            for first in range(0, len(of_spin), chunk):
                angles = flat[:, first : first + chunk].T @ offsets.T
                if self.sites > 1:
                    of_spin[first : first + chunk] = np.exp(1j * angles) @ by_offset
                    continue
                of_spin[first : first + chunk] = np.cos(angles) @ by_offset.real
                if by_offset.imag.any():
                    of_spin[first : first + chunk] -= np.sin(angles) @ by_offset.imag
        return matrices.reshape(len(self.spins), *k.shape[1:], self.sites, self.sites)

    @cached_property
    def _tables(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
        return [bond_arrays(bonds, self.axes) for bonds in self.spins]

    @cached_property
    def _by_offset(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each spin, the distinct R as [R, axis], and h_ab(R) as [R, a·sites + b]."""
        tables = []
        for bonds in self.spins:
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
