"""Operators between blocks, as sums of products of an up-spin and a down-spin factor.

This is the one description from which both the assembled matrix and the kernel work.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hpcclust.hamiltonian.basis import Basis
from hpcclust.hamiltonian.block import Block
from hpcclust.hamiltonian.spin import Factor, SpinStates
from hpcclust.model.interaction import Interaction


@dataclass(frozen=True, slots=True)
class Term:
    """One product in an operator: X → coefficient · up X downᵀ.

    Spin flip may swap two terms of a symmetric operator. On a tile that is its own transpose, the
    kernel applies only one of them, doubled: its `stands_for` is 2, and its partner's is 0.
    """

    coefficient: complex
    up: Factor
    down: Factor
    stands_for: int = 1


@dataclass(frozen=True, eq=False)
class Operator:
    """A sum of terms and a diagonal, which takes vectors of `source` to vectors of `target`."""

    source: Block
    target: Block
    terms: tuple[Term, ...]
    diagonal: np.ndarray | None = None  # this rank's share

    @cached_property
    def is_complex(self) -> bool:
        return any(
            term.coefficient.imag != 0
            or np.iscomplexobj(term.up.values)
            or np.iscomplexobj(term.down.values)
            for term in self.terms
        )

    @property
    def planes(self) -> int:
        """How many real arrays, or *planes*, a vector takes: 2 if it has imaginary parts."""
        return 2 if self.is_complex else 1


def hamiltonian(block: Block, one_body: Sequence[np.ndarray], interaction: Interaction) -> Operator:
    """Σ_σ one_body[σ][i, j] c†_iσ c_jσ, plus the interaction in each cluster.

    `one_body` has the up spin's matrix first and the down spin's last, in the block's basis.
    """
    ups, downs = block.ups, block.downs
    up_counts, down_counts = _site_counts(ups, interaction), _site_counts(downs, interaction)
    up_energy = _diagonal_energies(ups, up_counts, one_body[0], interaction)
    down_energy = _diagonal_energies(downs, down_counts, one_body[-1], interaction)
    felt = (up_counts @ interaction.opposite[0].real).reshape(ups.size, -1)
    down_counts = down_counts.reshape(downs.size, -1)
    diagonal = block.tabulate(
        lambda u, d: up_energy[u, None] + down_energy[d] + felt[u] @ down_counts[d].T
    )
    up = _off_diagonal(ups, one_body[0], interaction)
    alike = len(one_body) == 1 and block.up == block.down
    down = up if alike else _off_diagonal(downs, one_body[-1], interaction)
    terms = (*_on_each_spin(block, up, down), *_scattering_terms(block, interaction))
    return Operator(block, block, terms, diagonal)


def interaction_operator(block: Block, interaction: Interaction) -> Operator:
    return hamiltonian(block, [np.zeros((block.conserved.orbitals,) * 2)], interaction)


def double_occupancy(basis: Basis, block: Block) -> Operator:
    """∂H/∂U, with the same change of U on every site."""
    return interaction_operator(block, basis.interaction((1.0,) * basis.pattern.cell_sites))


def one_body_operators(
    block: Block, matrix: np.ndarray, weights: tuple[int, int] = (1, 1)
) -> list[Operator]:
    """Σ_σ weights[σ] matrix[i, j] c†_iσ c_jσ, split by the block that it leads to."""
    conserved, by_shift = block.conserved, []
    shifts = conserved.subtract[conserved.of[:, None], conserved.of]
    for shift in np.unique(shifts[matrix != 0]):
        part = np.where(shifts == shift, matrix, 0)
        up = block.ups.hopping(part)
        down = up if block.up == block.down else block.downs.hopping(part)
        target = replace(block, momentum=int(conserved.add[block.momentum, shift]))
        by_shift.append(Operator(block, target, _on_each_spin(block, up, down, weights)))
    return by_shift


def ladder(block: Block, amplitudes: np.ndarray, *, adds: bool, spin_up: bool) -> Operator | None:
    """Σ amplitudes[a] c†_a or its adjoint, up to a sign; None if the spin is full or empty."""
    states = block.ups if spin_up else block.downs
    particles = states.particles + (1 if adds else -1)
    if not 0 <= particles <= block.conserved.orbitals:
        return None
    factor = states.ladder(amplitudes if adds else amplitudes.conj(), adds=adds)
    target = replace(block, momentum=int(block.conserved.add[block.momentum, factor.shift]))
    if spin_up:
        term = Term(1, factor, block.downs.identity)
        return Operator(block, replace(target, up=particles), (term,))
    return Operator(block, replace(target, down=particles), (Term(1, block.ups.identity, factor),))


def unfolding(block: Block) -> Operator:
    """The map from a block of one spin-flip parity into the block that holds both parities."""
    term = Term(1, block.ups.identity, block.downs.identity)
    return Operator(block, replace(block, parity=0), (term,))


def confined(operator: Operator, basis: Basis, momentum: int, penalty: float) -> Operator:
    """H + penalty·(1 - P), where P projects on a total momentum. For the site basis at Nc = L."""
    block, L = operator.source, basis.pattern.L
    every = np.arange(L.cells)
    terms = []
    for phases in L.characters(every, L.real_space.vectors(every)).T:
        translation = basis.matrix(np.diag(np.repeat(phases, basis.pattern.cell_sites)))
        factors = block.ups.permutation(translation), block.downs.permutation(translation)
        terms.append(Term(-penalty / L.cells * phases[momentum].conjugate(), *factors))
    assert operator.diagonal is not None
    return replace(
        operator, terms=operator.terms + tuple(terms), diagonal=operator.diagonal + penalty
    )


def _on_each_spin(
    block: Block, up: Factor | None, down: Factor | None, weights: tuple[int, int] = (1, 1)
) -> tuple[Term, ...]:
    """The terms that apply each factor to its spin, and leave the other spin alone."""
    terms = []
    if up and weights[0]:
        terms.append(Term(weights[0], up, block.downs.identity, 2))
    if down and weights[1]:
        terms.append(Term(weights[1], block.ups.identity, down, 0))
    return tuple(terms)


def _site_counts(states: SpinStates, interaction: Interaction) -> np.ndarray:
    """[state, cluster, a]: ρ_a(0), the number of particles on site a in each cluster."""
    shape = states.size, -1, interaction.labels.order, interaction.sites
    return np.asarray(states.occupations.reshape(shape).sum(axis=2))


def _diagonal_energies(
    states: SpinStates, counts: np.ndarray, one_body: np.ndarray, interaction: Interaction
) -> np.ndarray:
    energies = states.occupations @ np.diag(one_body).real
    if interaction.same.any():
        # Normal ordering takes off each particle's interaction with itself, at every q.
        itself = np.einsum("qaa->a", interaction.same).real
        energies += (counts * (counts @ interaction.same[0].real - itself)).sum(axis=(1, 2)) / 2
    return np.asarray(energies)


def _off_diagonal(
    states: SpinStates, one_body: np.ndarray, interaction: Interaction
) -> Factor | None:
    """The off-diagonal part of H that acts on one spin: hops, and scattering within that spin."""
    hops = one_body - np.diag(np.diag(one_body))
    factor = states.hopping(hops) if hops.any() else None
    products = [
        Factor.product(*_density_pair(states, states, interaction, cluster, q, a, strengths / 2))
        for cluster, q, a, strengths in _transfers(interaction.same, states.conserved.orbitals)
    ]
    return Factor.total([*products, *([factor] if factor else [])]) if products else factor


def _scattering_terms(block: Block, interaction: Interaction) -> Iterator[Term]:
    """The interaction between opposite spins, at each momentum transfer q ≠ 0."""
    if block.ups.size == 1 or block.downs.size == 1:
        return
    for cluster, q, a, strengths in _transfers(interaction.opposite, block.conserved.orbitals):
        # The largest strength stays outside, so that a scan of U reuses its factors.
        largest = strengths[np.abs(strengths).argmax()]
        pair = _density_pair(
            block.ups, block.downs, interaction, cluster, q, a, strengths / largest
        )
        back = interaction.labels.subtract[0, q]
        yield Term(largest, *pair, stands_for=1 + int(np.sign(back - q)))


def _transfers(strengths: np.ndarray, orbitals: int) -> Iterator[tuple[int, int, int, np.ndarray]]:
    """Each cluster, q ≠ 0 and site a for which `strengths[q, a]` isn't zero, with that row."""
    for cluster in range(orbitals // (strengths.shape[0] * strengths.shape[1])):
        for q, a in np.argwhere(strengths[1:].any(axis=2)).tolist():
            yield cluster, q + 1, a, strengths[q + 1, a]


def _density_pair(
    left: SpinStates,
    right: SpinStates,
    interaction: Interaction,
    cluster: int,
    q: int,
    a: int,
    strengths: np.ndarray,
) -> tuple[Factor, Factor]:
    """ρ_a(q), and Σ_b strengths[b] ρ_b(-q)."""
    labels, one_site = interaction.labels, tuple(np.eye(interaction.sites)[a].tolist())
    weights = strengths if strengths.imag.any() else strengths.real
    return (
        left.density(labels, cluster, q, one_site),
        right.density(labels, cluster, int(labels.subtract[0, q]), tuple(weights.tolist())),
    )
