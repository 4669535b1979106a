"""The states of one spin species, and sparse matrices on them.

States are sorted by their number of particles, and then by momentum. Those that share both form a
*class*.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from hpcclust.hamiltonian.combinations import combinations
from hpcclust.model.momenta import MomentumGroup
from hpcclust.model.one_body import without_rounding

# The entries in one temporary table.
_CHUNK = 2**23
# Factors with up to this many rows and entries cost more in Python than in arithmetic.
_SMALL_FACTOR, _MOST_KEPT = 500, 4000


@dataclass(frozen=True, eq=False)
class Factor:
    """A one-spin matrix in compressed rows, which `adds` particles and `shift`s the momentum."""

    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    shift: int = 0
    adds: int = 0

    @property
    def size(self) -> int:
        """Its number of rows."""
        return len(self.starts) - 1

    @property
    def rows(self) -> np.ndarray:
        return np.repeat(np.arange(self.size), np.diff(self.starts))

    @classmethod
    def from_entries(
        cls, size: int, rows: np.ndarray, columns: np.ndarray, values: np.ndarray, *changes: int
    ) -> "Factor":
        """Entries at the same place add up. `changes` are `shift` and `adds`."""
        order = np.argsort(rows, kind="stable")
        starts = np.concatenate([[0], np.cumsum(np.bincount(rows, minlength=size))])
        return cls(starts, columns[order].astype(np.uint32), values[order], *map(int, changes))

    @classmethod
    def total(cls, factors: Sequence["Factor"]) -> "Factor":
        """The sum of factors between the same states, with each entry stored once."""
        first, width = factors[0], 1 + max(int(f.columns.max(initial=0)) for f in factors)
        places = np.concatenate([f.rows * width + f.columns for f in factors])
        places, values = summed_at(places, np.concatenate([f.values for f in factors]))
        return cls.from_entries(first.size, *np.divmod(places, width), values, *first._changes)

    def times(self, right: "Factor") -> "Factor":
        """The matrix product of two square factors whose changes cancel."""
        product = self.sparse() @ right.sparse()
        return Factor(product.indptr.astype(np.int64), product.indices, product.data)

    def sparse(self) -> Any:
        """A square factor as a SciPy array."""
        from scipy.sparse import csr_array

        parts = self.values, self.columns.astype(np.int64), self.starts
        return csr_array(parts, (self.size, self.size))

    def real_parts(self) -> list[tuple[complex, "Factor"]]:
        """Pairs (1 or i, a real factor), whose products add up to this factor."""
        if not np.iscomplexobj(self.values):
            return [(1, self)]
        parts = (1, self.values.real), (1j, self.values.imag)
        return [(unit, self._where(part != 0, part)) for unit, part in parts if part.any()]

    def split_diagonal(self) -> tuple[np.ndarray, "Factor | None"]:
        """The diagonal of a factor from some states to themselves, and all else, if any."""
        is_diagonal = self.rows == self.columns
        diagonal = np.zeros(self.size, self.values.dtype)
        np.add.at(diagonal, self.columns[is_diagonal], self.values[is_diagonal])
        return diagonal, None if is_diagonal.all() else self._where(~is_diagonal, self.values)

    def _where(self, kept: np.ndarray, values: np.ndarray) -> "Factor":
        entries = self.rows[kept], self.columns[kept], values[kept]
        return Factor.from_entries(self.size, *entries, *self._changes)

    @property
    def _changes(self) -> tuple[int, int]:
        return self.shift, self.adds


class Strings(NamedTuple):
    """Σ_e values[e] c†_{i1} c†_{i2} … c_{j2} c_{j1}, with i = created[e] and j = removed[e].

    The orbitals are [entry, n], and every entry must shift the momentum alike.
    """

    created: np.ndarray
    removed: np.ndarray
    values: np.ndarray

    @classmethod
    def of_matrix(cls, matrix: np.ndarray) -> "Strings":
        """Σ matrix[a, b] c†_a c_b."""
        a, b = np.nonzero(matrix)
        return cls(a[:, None], b[:, None], matrix[a, b])

    @classmethod
    def of_ladder(cls, amplitudes: np.ndarray, *, adds: bool) -> "Strings":
        """Σ amplitudes[a] c†_a if it `adds`, and otherwise Σ amplitudes[a] c_a."""
        (a,) = np.nonzero(amplitudes)
        one, none = a[:, None], np.empty((len(a), 0), np.int64)
        return cls(one, none, amplitudes[a]) if adds else cls(none, one, amplitudes[a])

    @property
    def adds(self) -> int:
        return self.created.shape[1] - self.removed.shape[1]

    def shift(self, conserved: MomentumGroup) -> int:
        """The momentum that it adds."""
        if not len(self.values):
            return 0
        gained, lost = (conserved.total(conserved.of[own[0]]) for own in self[:2])
        return int(conserved.subtract[gained, lost])


class SpinStates:
    """Every way to put one of these `numbers` of fermions of one spin on a supercluster.

    Attributes:
        class_of: [state]: its class, which is (particles - the fewest) × momenta + momentum.
        counts, starts: [class]: its number of states, and its first state.
    """

    def __init__(self, conserved: MomentumGroup, numbers: range) -> None:
        self.conserved, self.numbers = conserved, numbers
        self._combinations = {n: combinations(conserved.orbitals, n) for n in numbers}
        classes = [
            (n - numbers[0]) * conserved.order + conserved.total(conserved.of[own.positions])
            for n, own in self._combinations.items()
        ]
        order = np.argsort(np.concatenate(classes), kind="stable")
        self.size, self.class_of = len(order), np.concatenate(classes)[order]
        self.counts = np.bincount(self.class_of, minlength=len(numbers) * conserved.order)
        self.starts = np.concatenate([[0], np.cumsum(self.counts)])
        # For each number of particles, the state that each of its `Combinations` is.
        by_number = np.split(np.argsort(order), np.cumsum(list(map(len, classes[:-1]))))
        self._state_of = dict(zip(numbers, by_number, strict=True))
        self._densities: dict[tuple[Any, ...], Factor] = {}
        self._sums: dict[tuple[int, SpinStates, bool], tuple[list[Strings], Factor]] = {}

    def of_class(self, number: int) -> slice:
        return slice(self.starts[number], self.starts[number + 1])

    @cached_property
    def occupations(self) -> np.ndarray:
        """[state, orbital]: 1 where there is a particle, and otherwise 0."""
        occupations = np.zeros((self.size, self.conserved.orbitals))
        for n, own in self._combinations.items():
            occupations[self._state_of[n][:, None], own.positions] = 1
        return occupations

    @cached_property
    def identity(self) -> Factor:
        states = np.arange(self.size)
        return Factor.from_entries(self.size, states, states, np.ones(self.size))

    def factor(self, strings: Strings, target: "SpinStates", *, signed: bool = False) -> Factor:
        """The matrix of these strings, from these states to those of `target`.

        If `signed`, it is multiplied by (-1)^n for n particles: the sign that an odd number of the
        other spin's operators gets in passing them.
        """
        parts = [(np.empty(0, np.int64),) * 2 + (np.empty(0, strings.values.dtype),)]
        for n in self.numbers:
            if n >= strings.removed.shape[1] and n + strings.adds in target.numbers:
                to, start = target._state_of[n + strings.adds], self._state_of[n]
                parts += [
                    (to[rows], start[columns], -values if signed and n % 2 else values)
                    for rows, columns, values in self._entries(strings, n, target)
                ]
        entries = (np.concatenate(part) for part in zip(*parts, strict=True))
        rows, columns, values = entries
        changes = strings.shift(self.conserved), strings.adds
        return Factor.from_entries(target.size, rows, columns, values, *changes)

    def factor_of_sum(self, terms: list[Strings], target: "SpinStates", *, signed: bool) -> Factor:
        """The `factor` of a sum. Small ones are kept, since many blocks ask for the same list."""
        key = id(terms), target, signed
        if key in self._sums:
            return self._sums[key][1]
        parts = [self.factor(strings, target, signed=signed) for strings in terms]
        is_plain = len(terms) == 1 and terms[0].created.shape[1] * terms[0].removed.shape[1] == 0
        total = parts[0] if is_plain else Factor.total(parts)
        if self.size + len(total.values) <= _SMALL_FACTOR:
            if len(self._sums) >= _MOST_KEPT:
                self._sums.clear()
            self._sums[key] = terms, total  # holding the list keeps its id from being reused
        return total

    def _entries(
        self, strings: Strings, n: int, target: "SpinStates"
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Batches of (row, column, value) on the `Combinations` of n particles.

        A string passes through the states that its c leave. A hop in a nearly full band goes
        through those with one more particle instead, which are fewer.
        """
        created, removed, values = strings
        before, after = self._combinations[n], target._combinations[n + strings.adds]
        is_hop = created.shape[1] == removed.shape[1] == 1 and not (created == removed).any()
        size = max(1, _CHUNK // len(before.positions))
        for part in (slice(first, first + size) for first in range(0, len(values), size)):
            if is_hop and before.orbitals + 1 < 2 * n < 2 * before.orbitals:
                to, start = (before.emptied_from(own[part, 0]) for own in (removed, created))
                weights = -values[part]
            else:
                to, start = after.filled_from(created[part]), before.filled_from(removed[part])
                weights = values[part]
            found = np.nonzero((to[0] >= 0) & (start[0] >= 0))
            signs = to[1][found] * start[1][found]
            yield to[0][found], start[0][found], weights[found[1]] * signs

    def hopping(self, matrix: np.ndarray) -> Factor:
        """Σ matrix[a, b] c†_a c_b, whose entries must all shift the momentum alike."""
        return self.factor(Strings.of_matrix(matrix), self)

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

    def permutation(self, unitary: np.ndarray) -> Factor:
        """The map c†_b → Σ_a unitary[a, b] c†_a, for a matrix with one entry in each column."""
        image, parts = np.abs(unitary).argmax(axis=0), []
        for n, own in self._combinations.items():
            moved, states = image[own.positions], self._state_of[n]
            crossings = np.triu(moved[:, :, None] > moved[:, None, :]).sum(axis=(1, 2))
            values = unitary[moved, own.positions].prod(axis=1) * (-1) ** crossings
            parts.append((states[own.number_of(moved)], states, values))
        rows, columns, values = (np.concatenate(part) for part in zip(*parts, strict=True))
        return Factor.from_entries(self.size, rows, columns, values)


def spin_states(conserved: MomentumGroup, numbers: range) -> SpinStates:
    """The tables of small superclusters take little memory, so more of them are kept."""
    return (_small_states if conserved.orbitals <= 8 else _large_states)(conserved, numbers)


_small_states, _large_states = (lru_cache(maxsize=size)(SpinStates) for size in (32, 6))


def summed_at(places: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct places, and the sum of the values at each. Sums that cancel are left out."""
    if not len(places):
        return places, values
    order = np.argsort(places, kind="stable")
    starts = np.flatnonzero(np.diff(places[order], prepend=-1))
    sums = np.add.reduceat(values[order], starts)
    sums = without_rounding(sums, 4e-15 * np.abs(values).max())
    return places[order[starts]][sums != 0], sums[sums != 0]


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
