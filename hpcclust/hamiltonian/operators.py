"""Operators between blocks, as sums of products of an up-spin and a down-spin factor.

This is the one description from which both the assembled matrix and the kernel work.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hpcclust.hamiltonian.basis import Basis
from hpcclust.hamiltonian.block import Block
from hpcclust.hamiltonian.spin import Factor, SpinStates, Strings
from hpcclust.hamiltonian.strings import StringPair
from hpcclust.model.placement import Densities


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


def fast_terms(block: Block, one_body: Sequence[np.ndarray], interaction: Densities) -> Operator:
    """Σ_σ one_body[σ][i, j] c†_iσ c_jσ, plus U and W in each cluster.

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
    alike = len(one_body) == 1 and ups is downs
    down = up if alike else _off_diagonal(downs, one_body[-1], interaction)
    terms = (*_hopping_terms(block, up, down), *_scattering_terms(block, interaction))
    return Operator(block, block, terms, diagonal)


def with_strings(operator: Operator, pairs: Iterable[StringPair], *, is_real: bool) -> Operator:
    """A Hermitian operator on one block, plus some more terms that add up to another.

    What those have on the diagonal joins the operator's own, which the solvers' preconditioner
    reads. If their sum `is_real`, the imaginary parts of single terms are left out.
    """
    block, terms, ups, downs = operator.source, [], [], []
    for term in within(block, pairs).terms:
        (up, up_rest), (down, down_rest) = term.up.split_diagonal(), term.down.split_diagonal()
        if up_rest and down_rest:
            terms.append(term)
            continue
        ups.append(up)
        downs.append(down)
        if up_rest or down_rest:
            terms.append(Term(1, up_rest or term.up, down_rest or term.down))
    if is_real:
        terms = [
            Term((up_unit * down_unit).real, up, down)
            for term in terms
            for up_unit, up in term.up.real_parts()
            for down_unit, down in term.down.real_parts()
            if up_unit == down_unit
        ]
    diagonal = operator.diagonal
    if ups:
        left, right = np.transpose(ups), np.array(downs)
        diagonal = diagonal + block.tabulate(lambda u, d: (left[u] @ right[:, d]).real)
    kept = (term for term in terms if len(term.up.values) and len(term.down.values))
    return Operator(block, block, (*operator.terms, *kept), diagonal)


def within(block: Block, pairs: Iterable[StringPair]) -> Operator:
    """A sum of terms that is known to keep a block, with its spin-flip parity if it has one."""
    return Operator(block, block, tuple(_term(block, block, pair) for pair in pairs))


def of_strings(block: Block, pairs: Iterable[StringPair]) -> list[Operator]:
    """A sum of terms, as one operator for each block that it leads to from this one.

    Those have no spin-flip parity, which most operators break.
    """
    conserved, by_target = block.conserved, dict[Block, list[Term]]()
    for pair in pairs:
        up, down = pair[0][0], pair[1][0]
        shift = conserved.add[up.shift(conserved), down.shift(conserved)]
        charges = block.charges.plus(up.adds + down.adds, up.adds)
        momentum = int(conserved.add[block.momentum, shift])
        target = replace(block, charges=charges, momentum=momentum, parity=0)
        target = next((known for known in (block, *by_target) if known == target), target)
        if target.dimension:
            by_target.setdefault(target, []).append(_term(block, target, pair))
    return [Operator(block, target, tuple(terms)) for target, terms in by_target.items()]


NOTHING = Strings(np.empty((1, 0), np.int64), np.empty((1, 0), np.int64), np.ones(1))


def on_each_spin(up: Strings, down: Strings) -> list[StringPair]:
    """An operator of the up spin, plus one of the down spin."""
    pairs = ([up], [NOTHING]), ([NOTHING], [down])
    return [pair for pair, own in zip(pairs, (up, down), strict=True) if len(own.values)]


def spin_flips(matrix: np.ndarray, *, raises: bool) -> Iterator[StringPair]:
    """Σ matrix[i, j] c†_i↑ c_j↓ if it `raises` Sᶻ, and otherwise the adjoint of that."""
    for orbital, row in zip(np.eye(len(matrix)), matrix if raises else -matrix.conj(), strict=True):
        if row.any():
            yield (
                [Strings.of_ladder(orbital, adds=raises)],
                [Strings.of_ladder(row, adds=not raises)],
            )


def _term(source: Block, target: Block, pair: StringPair) -> Term:
    def factor(own: list[Strings], before: SpinStates, after: SpinStates, signed: bool) -> Factor:
        if own[0] is NOTHING and before is after and not signed:
            return before.identity
        return before.factor_of_sum(own, after, signed=signed)

    up = factor(pair[0], source.ups, target.ups, bool(pair[1][0].adds % 2))
    return Term(1, up, factor(pair[1], source.downs, target.downs, False))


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


def _hopping_terms(block: Block, up: Factor | None, down: Factor | None) -> Iterator[Term]:
    if up:
        yield Term(1, up, block.downs.identity, 2)
    if down:
        yield Term(1, block.ups.identity, down, 0)


def _site_counts(states: SpinStates, interaction: Densities) -> np.ndarray:
    """[state, cluster, a]: ρ_a(0), the number of particles on site a in each cluster."""
    shape = states.size, -1, interaction.labels.order, interaction.sites
    return np.asarray(states.occupations.reshape(shape).sum(axis=2))


def _diagonal_energies(
    states: SpinStates, counts: np.ndarray, one_body: np.ndarray, interaction: Densities
) -> np.ndarray:
    energies = states.occupations @ np.diag(one_body).real
    if interaction.same.any():
        # Normal ordering takes off each particle's interaction with itself, at every q.
        itself = np.einsum("qaa->a", interaction.same).real
        energies += (counts * (counts @ interaction.same[0].real - itself)).sum(axis=(1, 2)) / 2
    return np.asarray(energies)


def _off_diagonal(
    states: SpinStates, one_body: np.ndarray, interaction: Densities
) -> Factor | None:
    """The off-diagonal part of H that acts on one spin: hops, and scattering within that spin."""
    hops = one_body - np.diag(np.diag(one_body))
    factor = states.hopping(hops) if hops.any() else None
    products = [
        Factor.times(*_density_pair(states, states, interaction, cluster, q, a, strengths / 2))
        for cluster, q, a, strengths in _transfers(interaction.same, states.conserved.orbitals)
    ]
    return Factor.total([*products, *([factor] if factor else [])]) if products else factor


def _scattering_terms(block: Block, interaction: Densities) -> Iterator[Term]:
    """The interaction between opposite spins, at each momentum transfer q ≠ 0."""
    if 1 in (block.ups.size, block.downs.size):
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
    interaction: Densities,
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
