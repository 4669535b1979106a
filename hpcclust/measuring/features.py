"""*Features*: expectation values within one supercluster. Each set of them is stored by name.

A set gives a few real numbers for each state, which are then averaged over the ensemble. An
*unpolarised* measurement takes only Sᶻ ≥ 0, and lets each state stand for its spin-flipped copy
too. So it keeps only what is the same in both. `model.superclusters` defines slots and orbitals.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hpcclust.hamiltonian import operators
from hpcclust.hamiltonian.block import Block
from hpcclust.hamiltonian.operators import Operator
from hpcclust.hamiltonian.spin import Strings
from hpcclust.measuring.acting import act, act_hermitian, overlaps, unfolded
from hpcclust.measuring.channels import Channels
from hpcclust.model.momenta import cluster_labels
from hpcclust.model.superclusters import Pattern
from hpcclust.solvers.problem import Problem

# The weights of the up and the down spin.
CHARGE, SPIN = (1, 1), (1, -1)


class Features(ABC):
    @property
    @abstractmethod
    def name(self) -> str:
        """Its name in records. Sets of the same name have the same values."""

    @abstractmethod
    def width(self, pattern: Pattern) -> int:
        """How many numbers it gives for a state."""

    @abstractmethod
    def measure(self, problem: Problem, block: Block, states: np.ndarray) -> np.ndarray:
        """[state, number], for states that are given as columns."""

    def products(self, pattern: Pattern) -> float:
        """Its cost for one state, in products with H."""
        return self.width(pattern) / 3

    def building_seconds(self, pattern: Pattern) -> float:
        """The time to write its operators as matrices, on one supercluster."""
        return 0.0


@dataclass(frozen=True)
class Levels(Features):
    """No numbers at all, for a record of the levels alone."""

    name = "levels"

    def width(self, pattern: Pattern) -> int:
        return 0

    def measure(self, problem: Problem, block: Block, states: np.ndarray) -> np.ndarray:
        return np.empty((states.shape[1], 0))


@dataclass(frozen=True)
class Sums(Features):
    """⟨Σ_r O_r⟩ of each channel. The channels are Hermitian."""

    channels: Channels

    @property
    def name(self) -> str:
        return f"sums {self.channels.name}"

    def width(self, pattern: Pattern) -> int:
        return len(self.channels.operators)

    def measure(self, problem: Problem, block: Block, states: np.ndarray) -> np.ndarray:
        images = (act_hermitian(problem, own, block, states) for own in self.channels.operators)
        return np.column_stack([overlaps(block, states, image).real for image in images])

    def products(self, pattern: Pattern) -> float:
        return (
            sum(len(own.products) ** 0.5 for own in self.channels.operators if own.bodies > 1) + 1
        )

    def building_seconds(self, pattern: Pattern) -> float:
        products = sum(len(own.products) for own in self.channels.operators if own.bodies > 1)
        return 1.5e-4 * products * pattern.slots


@dataclass(frozen=True)
class Waves(Features):
    """⟨O(q)⟩ as [(real, imaginary), channel, q], at the first `labels` of the cluster's momenta."""

    channels: Channels
    labels: int
    polarised: bool

    @property
    def name(self) -> str:
        return f"waves {self.channels.name} {self.labels}"

    def width(self, pattern: Pattern) -> int:
        return 2 * len(self.channels.operators) * self.labels

    def measure(self, problem: Problem, block: Block, states: np.ndarray) -> np.ndarray:
        block, states = unfolded(problem, block, states)
        means = np.zeros((states.shape[1], len(self.channels.operators), self.labels), complex)
        momenta = problem.basis.conserved.of[:: problem.pattern.cell_sites]
        for number, operator in enumerate(self.channels.operators):
            if not self.polarised:
                operator = 0.5 * (operator + operator.spin_flipped())
            # At any other q, O(q) leads out of the block.
            for q in np.flatnonzero(momenta[: self.labels] == momenta[0]).tolist():
                parts = operators.of_strings(block, problem.string_pairs(operator, q))
                means[:, number, q] = _expectation(problem, block, parts, states)
        return np.hstack([part.reshape(len(means), -1) for part in (means.real, means.imag)])

    def products(self, pattern: Pattern) -> float:
        return len(self.channels.operators)

    def values(self, features: np.ndarray) -> np.ndarray:
        """[row, channel, q], from features as [row, number]."""
        parts = features.reshape(len(features), 2, -1, self.labels)
        return np.asarray(parts[:, 0] + 1j * parts[:, 1])


@dataclass(frozen=True)
class Numbers(Features):
    """⟨n_i⟩ of each orbital: summed over spin, and then, if `polarised`, as ↑ - ↓."""

    polarised: bool
    name = "occupations"

    def width(self, pattern: Pattern) -> int:
        return (1 + self.polarised) * pattern.orbitals

    def measure(self, problem: Problem, block: Block, states: np.ndarray) -> np.ndarray:
        diagonal = np.arange(problem.pattern.orbitals)
        return _hops(problem, block, states, diagonal, diagonal, self.polarised).real

    def by_spin(self, pattern: Pattern, features: np.ndarray) -> np.ndarray:
        """[row, spin, orbital], from features as [row, number]."""
        return _by_spin(features[:, : self.width(pattern)], self.polarised)


@dataclass(frozen=True)
class Coherences(Features):
    """⟨c†_i c_j⟩ for orbitals i < j, laid out as `Numbers` are: real parts, then imaginary parts.

    If the model `flips` spins, each part goes on with ⟨c†_i↑ c_j↓⟩ for all i and j. Only orbitals
    of equal momentum count, since no other coherence survives the average over a level.
    """

    polarised: bool
    flips: bool
    name = "coherences"

    def width(self, pattern: Pattern) -> int:
        upper, every = (len(_alike(pattern, own)[0]) for own in (True, False))
        return 2 * ((1 + self.polarised) * upper + self.flips * every)

    def measure(self, problem: Problem, block: Block, states: np.ndarray) -> np.ndarray:
        values = [_hops(problem, block, states, *_alike(problem.pattern, True), self.polarised)]
        for i, j in zip(*_alike(problem.pattern, False), strict=True) if self.flips else ():
            pairs = operators.spin_flips(_unit_matrix(problem, i, j), raises=True)
            values.append(_expectation(problem, block, operators.of_strings(block, pairs), states))
        return np.hstack([np.column_stack(values).real, np.column_stack(values).imag])

    def matrices(self, pattern: Pattern, numbers: np.ndarray, features: np.ndarray) -> np.ndarray:
        """⟨c†_iσ c_jσ'⟩ as [row, σ, i, σ', j], given `Numbers.by_spin` and these features."""
        real, imaginary = np.split(features[:, : self.width(pattern)], 2, axis=1)
        (i, j), diagonal = _alike(pattern, True), np.arange(pattern.orbitals)
        hops, flips = np.split(real + 1j * imaginary, [(1 + self.polarised) * len(i)], axis=1)
        matrices = np.zeros((len(features), 2, pattern.orbitals, 2, pattern.orbitals), complex)
        for spin, own in enumerate(_by_spin(hops, self.polarised).swapaxes(0, 1)):
            matrices[:, spin, i, spin, j], matrices[:, spin, j, spin, i] = own, own.conj()
            matrices[:, spin, diagonal, spin, diagonal] = numbers[:, spin]
        if self.flips:
            i, j = _alike(pattern, False)
            matrices[:, 0, i, 1, j], matrices[:, 1, j, 0, i] = flips, flips.conj()
        return matrices


@dataclass(frozen=True)
class Squares(Features):
    """⟨O_a(q)† O_a(q)⟩ as [(Sᶻ, n), site a, q], for each of the supercluster's `transfers` q."""

    name = "squares"

    def width(self, pattern: Pattern) -> int:
        return 2 * pattern.cell_sites * len(transfers(pattern)[0])

    def measure(self, problem: Problem, block: Block, states: np.ndarray) -> np.ndarray:
        (block, states), pattern, columns = unfolded(problem, block, states), problem.pattern, []
        distinct, transfer_of = transfers(pattern)
        for weights, site in (
            (w, a) for w in ((0.5, -0.5), CHARGE) for a in np.eye(pattern.cell_sites)
        ):
            for q in range(len(distinct)):
                matrix = problem.basis.matrix(np.kron(transfer_of == q, np.diag(site)))
                images = (act(problem, own, states) for own in _one_body(block, matrix, weights))
                squares = (overlaps(block, image, image).real for image in images)
                columns.append(sum(squares, np.zeros(states.shape[1])))
        return np.column_stack(columns)

    def values(self, pattern: Pattern, features: np.ndarray) -> np.ndarray:
        """[row, (Sᶻ, n), site, q], from features as [row, number]."""
        return features[:, : self.width(pattern)].reshape(len(features), 2, pattern.cell_sites, -1)


@lru_cache(maxsize=256)
def transfers(pattern: Pattern) -> tuple[np.ndarray, np.ndarray]:
    """The differences of two of a supercluster's momenta, and [slot, slot]: which one each is."""
    distinct = np.unique(pattern.transfers)
    return distinct, np.searchsorted(distinct, pattern.transfers)


@lru_cache(maxsize=256)
def label_transfers(pattern: Pattern) -> np.ndarray:
    """[slot, slot]: the cluster's q that takes the second to the first, or -1 between clusters."""
    return np.kron(np.eye(pattern.clusters, dtype=int), cluster_labels(pattern.Nc).subtract + 1) - 1


@lru_cache(maxsize=256)
def _alike(pattern: Pattern, is_upper: bool) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of orbitals (i, j) of equal momentum; if `is_upper`, only those with i < j."""
    is_alike = pattern.conserved.of[:, None] == pattern.conserved.of
    i, j = np.nonzero(np.triu(is_alike, 1) if is_upper else is_alike)
    return i, j


def _hops(
    problem: Problem,
    block: Block,
    states: np.ndarray,
    i: np.ndarray,
    j: np.ndarray,
    polarised: bool,
) -> np.ndarray:
    """⟨c†_i c_j⟩ as [state, pair]: summed over spin, and then, if `polarised`, as ↑ - ↓."""
    block, states = unfolded(problem, block, states)
    columns = [
        _expectation(
            problem, block, _one_body(block, _unit_matrix(problem, *pair), weights), states
        )
        for weights in (CHARGE, SPIN)[: 1 + polarised]
        for pair in zip(i, j, strict=True)
    ]
    return np.array(columns).reshape(-1, states.shape[1]).T


def _by_spin(channels: np.ndarray, polarised: bool) -> np.ndarray:
    """[row, spin, n], from the layout of `_hops`."""
    total, difference = np.split(channels, 2, axis=1) if polarised else (channels, 0)
    return np.stack([total + difference, total - difference], axis=1) / 2


def _unit_matrix(problem: Problem, i: int, j: int) -> np.ndarray:
    matrix = np.zeros((problem.pattern.orbitals,) * 2)
    matrix[i, j] = 1
    return problem.basis.matrix(matrix)


def _one_body(block: Block, matrix: np.ndarray, weights: tuple[float, float]) -> list[Operator]:
    """Σ_σ weights[σ] matrix[i, j] c†_iσ c_jσ, split by the block that it leads to."""
    conserved = block.conserved
    shifts = conserved.subtract[conserved.of[:, None], conserved.of]
    parts = (np.where(shifts == shift, matrix, 0) for shift in np.unique(shifts[matrix != 0]))
    by_spin = ([Strings.of_matrix(weight * part) for weight in weights] for part in parts)
    return operators.of_strings(block, (p for own in by_spin for p in operators.on_each_spin(*own)))


def _expectation(
    problem: Problem, block: Block, parts: list[Operator], states: np.ndarray
) -> np.ndarray:
    images = (act(problem, part, states) for part in parts if part.target == block)
    return sum((overlaps(block, states, image) for image in images), np.zeros(states.shape[1]))
