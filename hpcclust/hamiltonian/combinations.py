"""The ways to put n fermions of one spin on some orbitals, and what c† and c do to them.

A state is c†_{a1} c†_{a2} … |0⟩ with a1 < a2 < …, and its *number* is Σ_n C(a_n, n).
"""

import math
from functools import cached_property, lru_cache

import numpy as np

# Two tables: the number of the state that an operator leads to, or -1 if none, and the sign.
Reached = tuple[np.ndarray, np.ndarray]


class Combinations:
    """Every state of `particles` fermions. `positions` is [state, particle]: its orbitals."""

    def __init__(self, orbitals: int, particles: int) -> None:
        self.orbitals, self.particles = orbitals, particles
        self.positions = np.zeros((1, 0), np.int64)
        for particle in range(particles):
            tops = np.arange(particle, orbitals - particles + particle + 1)
            counts = np.array([math.comb(top, particle) for top in tops])
            below = self.positions[ragged_range(counts)]
            self.positions = np.column_stack([below, np.repeat(tops, counts)])

    def number_of(self, positions: np.ndarray) -> np.ndarray:
        """The numbers of states that are given as [state, particle], in any order."""
        terms = self._binomials[np.sort(positions), np.arange(1, self.particles + 1)]
        return np.asarray(terms.sum(axis=1))

    def filled_from(self, orbitals: np.ndarray) -> Reached:
        """[state with k fewer particles, row]: what c†_{a1} … c†_{ak} makes of it, among these.

        `orbitals` is [row, k]: the a of each product.
        """
        if not orbitals.shape[1]:
            shape = len(self.positions), len(orbitals)
            return np.broadcast_to(np.arange(shape[0])[:, None], shape), np.ones(shape, np.int8)
        raised, signs = self._raising
        if orbitals.shape[1] == 1:
            return raised[:, orbitals[:, 0]], signs[:, orbitals[:, 0]]
        fewer = combinations(self.orbitals, self.particles - 1)
        before, earlier_signs = fewer.filled_from(orbitals[:, 1:])
        last = before, orbitals[:, 0]
        return np.where(before >= 0, raised[last], -1), earlier_signs * signs[last]

    def emptied_from(self, orbitals: np.ndarray) -> Reached:
        """[state with one more particle, row]: what c_a makes of it, for a in `orbitals`[row]."""
        raised, raising_signs = combinations(self.orbitals, self.particles + 1)._raising
        state, orbital = np.nonzero(raised >= 0)
        shape = math.comb(self.orbitals, self.particles + 1), self.orbitals
        lowered, signs = np.full(shape, -1, np.int32), np.zeros(shape, np.int8)
        lowered[raised[state, orbital], orbital] = state
        signs[raised[state, orbital], orbital] = raising_signs[state, orbital]
        return lowered[:, orbitals], signs[:, orbitals]

    @cached_property
    def _binomials(self) -> np.ndarray:
        # The entries that would overflow belong to no state that fits in memory.
        return np.array(
            [
                [min(math.comb(n, k), 2**40) for k in range(self.particles + 1)]
                for n in range(self.orbitals)
            ]
        )

    @cached_property
    def _raising(self) -> Reached:
        """[state with one particle less, a]: what c†_a makes of it."""
        places = np.arange(self.particles)
        shape = math.comb(self.orbitals, self.particles - 1), self.orbitals
        stays = self._binomials[self.positions, places + 1]
        drops = self._binomials[self.positions, places]
        before = np.cumsum(stays, axis=1) - stays
        after = drops.sum(axis=1, keepdims=True) - np.cumsum(drops, axis=1)
        raised, signs = np.full(shape, -1, np.int32), np.zeros(shape, np.int8)
        raised[before + after, self.positions] = np.arange(len(self.positions))[:, None]
        signs[before + after, self.positions] = (-1) ** places
        return raised, signs


@lru_cache(maxsize=8)
def combinations(orbitals: int, particles: int) -> Combinations:
    return Combinations(orbitals, particles)


def ragged_range(counts: np.ndarray) -> np.ndarray:
    """0 … n-1 for each n of `counts`, end to end."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
