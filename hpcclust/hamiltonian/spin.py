"""The states of one spin species, and sparse matrices on them.

A state is c†_{a1} c†_{a2} … |0⟩ with a1 < a2 < …. States are sorted by momentum, and those of one
momentum form a *class*. Here a state's *rank* is its number before that sorting, Σ_n C(a_n, n), and
has nothing to do with MPI.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from hpcclust.model.momenta import MomentumGroup
from hpcclust.model.one_body import without_rounding


@dataclass(frozen=True, eq=False)
class Factor:
    """A one-spin matrix in compressed rows, which adds `shift` to the momentum."""

    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    shift: int

    @property
    def rows(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    @classmethod
    def from_entries(
        cls, size: int, rows: np.ndarray, columns: np.ndarray, values: np.ndarray, shift: int
    ) -> "Factor":
        order = np.argsort(rows, kind="stable")
        starts = np.concatenate([[0], np.cumsum(np.bincount(rows, minlength=size))])
        return cls(starts, columns[order].astype(np.uint32), values[order], int(shift))

    @classmethod
    def product(cls, left: "Factor", right: "Factor") -> "Factor":
        """left · right, for two square factors whose shifts cancel."""
        return cls._from_sparse(left._sparse() @ right._sparse())

    @classmethod
    def total(cls, factors: Sequence["Factor"]) -> "Factor":
        """The sum of square factors that keep the momentum."""
        return cls._from_sparse(sum(factor._sparse() for factor in factors))

    def _sparse(self) -> Any:
        from scipy.sparse import csr_array

        size = len(self.starts) - 1
        return csr_array((self.values, self.columns.astype(np.int64), self.starts), (size, size))

    @classmethod
    def _from_sparse(cls, matrix: Any) -> "Factor":
        matrix.sum_duplicates()
        matrix.data = without_rounding(matrix.data, 1e-15 * np.abs(matrix.data).max(initial=0))
        matrix.eliminate_zeros()
        starts, columns = matrix.indptr.astype(np.int64), matrix.indices.astype(np.uint32)
        return cls(starts, columns, matrix.data, 0)

    def real_parts(self) -> list[tuple[complex, "Factor"]]:
        """Pairs (1 or i, a real factor), whose products add up to this factor."""
        if not np.iscomplexobj(self.values):
            return [(1, self)]
        size, rows = len(self.starts) - 1, self.rows
        return [
            (unit, self.from_entries(size, rows[kept], self.columns[kept], part[kept], self.shift))
            for unit, part in ((1, self.values.real), (1j, self.values.imag))
            if (kept := part != 0).any()
        ]


class SpinStates:
    """Every way to put `particles` fermions of one spin on a supercluster's orbitals.

    Attributes:
        positions: [state, particle]: the occupied orbitals, ascending.
        counts, starts: [momentum]: the size of each class, and its first state.
    """

    def __init__(self, conserved: MomentumGroup, particles: int) -> None:
        self.conserved, self.particles = conserved, particles
        positions = _combinations(conserved.orbitals, particles)
        momentum = conserved.total(conserved.of[positions])
        order = np.argsort(momentum, kind="stable")
        self.size = len(order)
        self.positions, self.momentum = positions[order], momentum[order]
        self.counts = np.bincount(momentum, minlength=conserved.order)
        self.starts = np.concatenate([[0], np.cumsum(self.counts)])
        self.index_of_rank = np.argsort(order)
        self._densities: dict[tuple[Any, ...], Factor] = {}

    def of_class(self, momentum: int) -> slice:
        return slice(self.starts[momentum], self.starts[momentum + 1])

    @cached_property
    def occupations(self) -> np.ndarray:
        occupations = np.zeros((self.size, self.conserved.orbitals))
        np.put_along_axis(occupations, self.positions, 1, axis=1)
        return occupations

    @cached_property
    def identity(self) -> Factor:
        states = np.arange(self.size)
        return Factor.from_entries(self.size, states, states, np.ones(self.size), 0)

    def hopping(self, matrix: np.ndarray) -> Factor:
        """Σ matrix[a, b] c†_a c_b, whose entries must all shift the momentum alike."""
        a, b = np.nonzero(matrix)
        momenta = self.conserved.of
        shift = self.conserved.subtract[momenta[a[0]], momenta[b[0]]] if len(a) else 0
        # A hop passes through the states with one particle less, or one more if those are fewer.
        if 2 * self.particles <= self.conserved.orbitals + 1 or np.any(a == b):
            (reached, signs), ends, sign = self._raising, (a, b), 1
        else:
            (reached, signs), ends, sign = self._lowering, (b, a), -1
        between, hop = np.nonzero((reached[:, a] >= 0) & (reached[:, b] >= 0))
        values = sign * matrix[a[hop], b[hop]] * (signs[between, a[hop]] * signs[between, b[hop]])
        rows, columns = (reached[between, orbitals[hop]] for orbitals in ends)
        return Factor.from_entries(self.size, rows, columns, values, shift)

    def density(
        self, labels: MomentumGroup, cluster: int, q: int, weights: tuple[complex, ...]
    ) -> Factor:
        """Σ_a weights[a] ρ_a(q), where ρ_a(q) = Σ_s c†_{s+q,a} c_{s,a} within one cluster."""
        key = labels, cluster, q, weights
        if key not in self._densities:
            if len(self._densities) >= 4 * self.conserved.orbitals:
                self._densities.clear()  # a scan of W never asks for the same weights again
            orbitals = np.arange(self.conserved.orbitals).reshape(-1, labels.order, len(weights))
            matrix = np.zeros((self.conserved.orbitals,) * 2, np.array(weights).dtype)
            matrix[orbitals[cluster, labels.add[q]], orbitals[cluster]] = weights
            self._densities[key] = self.hopping(matrix)
        return self._densities[key]

    def ladder(self, amplitudes: np.ndarray, *, adds: bool) -> Factor:
        """Σ amplitudes[a] c†_a if `adds`, else Σ amplitudes[a] c_a. The a must share a momentum."""
        other = spin_states(self.conserved, self.particles + (1 if adds else -1))
        more, fewer = (other, self) if adds else (self, other)
        raised, signs = more._raising
        rank, orbital = np.nonzero((raised >= 0) & (amplitudes != 0))
        ends = raised[rank, orbital], fewer.index_of_rank[rank]
        momentum = self.conserved.of[orbital[0]]
        rows, columns = ends if adds else ends[::-1]
        shift = momentum if adds else self.conserved.subtract[0, momentum]
        values = amplitudes[orbital] * signs[rank, orbital]
        return Factor.from_entries(other.size, rows, columns, values, shift)

    def permutation(self, unitary: np.ndarray) -> Factor:
        """The map c†_b → Σ_a unitary[a, b] c†_a, for a matrix with one entry in each column."""
        image = np.abs(unitary).argmax(axis=0)
        moved = image[self.positions]
        crossings = np.triu(moved[:, :, None] > moved[:, None, :]).sum(axis=(1, 2))
        values = unitary[moved, self.positions].prod(axis=1) * (-1) ** crossings
        ranks = self._binomials[np.sort(moved), np.arange(1, self.particles + 1)].sum(axis=1)
        states = np.arange(self.size)
        return Factor.from_entries(self.size, self.index_of_rank[ranks], states, values, 0)

    @cached_property
    def _binomials(self) -> np.ndarray:
        # The entries that would overflow belong to no state that fits in memory.
        return np.array(
            [
                [min(math.comb(n, k), 2**40) for k in range(self.particles + 1)]
                for n in range(self.conserved.orbitals)
            ]
        )

    @cached_property
    def _raising(self) -> tuple[np.ndarray, np.ndarray]:
        """[rank of a state with one particle less, a]: c†_a's result (-1 if none) and its sign."""
        orbitals, places = self.conserved.orbitals, np.arange(self.particles)
        fewer = math.comb(orbitals, self.particles - 1) if self.particles else 0
        stays = self._binomials[self.positions, places + 1]
        drops = self._binomials[self.positions, places]
        before = np.cumsum(stays, axis=1) - stays
        after = drops.sum(axis=1, keepdims=True) - np.cumsum(drops, axis=1)
        raised = np.full((fewer, orbitals), -1, np.int32)
        signs = np.zeros((fewer, orbitals), np.int8)
        raised[before + after, self.positions] = np.arange(self.size)[:, None]
        signs[before + after, self.positions] = (-1) ** places
        return raised, signs

    @cached_property
    def _lowering(self) -> tuple[np.ndarray, np.ndarray]:
        """[a state with one particle more, a]: c_a's result (-1 if none) and its sign."""
        orbitals = self.conserved.orbitals
        if self.particles == orbitals:
            return np.empty((0, orbitals), np.int32), np.empty((0, orbitals), np.int8)
        raised, raising_signs = SpinStates(self.conserved, self.particles + 1)._raising
        rank, orbital = np.nonzero(raised >= 0)
        lowered = np.full((math.comb(orbitals, self.particles + 1), orbitals), -1, np.int32)
        signs = np.zeros(lowered.shape, np.int8)
        lowered[raised[rank, orbital], orbital] = self.index_of_rank[rank]
        signs[raised[rank, orbital], orbital] = raising_signs[rank, orbital]
        return lowered, signs


@lru_cache(maxsize=6)
def spin_states(conserved: MomentumGroup, particles: int) -> SpinStates:
    return SpinStates(conserved, particles)


def _combinations(orbitals: int, particles: int) -> np.ndarray:
    """[rank, particle]: the occupied orbitals of every state."""
    states = np.zeros((1, 0), np.int64)
    for particle in range(particles):
        tops = np.arange(particle, orbitals - particles + particle + 1)
        counts = np.array([math.comb(top, particle) for top in tops])
        states = np.column_stack([states[ragged_range(counts)], np.repeat(tops, counts)])
    return states


def ragged_range(counts: np.ndarray) -> np.ndarray:
    """0 … n-1 for each n of `counts`, end to end."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)


@lru_cache(maxsize=1024)
def class_sizes(conserved: MomentumGroup, particles: int) -> np.ndarray:
    """The number of states of each momentum, as Python integers, without listing a state."""
    if 2 * particles > conserved.orbitals:
        holes = class_sizes(conserved, conserved.orbitals - particles)
        return np.asarray(holes[conserved.subtract[conserved.total(conserved.of)]])
    sizes = np.zeros((particles + 1, conserved.order), object)
    sizes[0, 0] = 1
    for momentum in conserved.of:
        sizes[1:] = sizes[1:] + sizes[:-1, conserved.subtract[:, momentum]]
    return sizes[-1]
