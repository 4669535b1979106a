"""The *features* of a state: expectation values, within one supercluster, kept as one vector.

Every static observable follows from them. A *transfer* is a difference q of two momenta, and O_a(q)
is the spin or charge density on site a of the cell. `model.superclusters` defines slots.
"""

from contextlib import nullcontext
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property, lru_cache

import numpy as np

from hpcclust.hamiltonian import operators
from hpcclust.hamiltonian.assembly import dense_matrix, sparse_matrix
from hpcclust.hamiltonian.block import Block
from hpcclust.hamiltonian.operators import Operator
from hpcclust.model.momenta import cluster_labels
from hpcclust.model.superclusters import Pattern
from hpcclust.solvers.maps import from_planes, to_planes
from hpcclust.solvers.problem import Problem

# The weights of the up and the down spin.
CHARGE, SPIN = (1, 1), (1, -1)
# Up to this many entries, a dense matrix is quicker to make than a sparse one.
_TINY_MATRIX = 10_000


class Depth(IntEnum):
    """How much is measured. Each depth's features begin with those of the one before."""

    LEVELS = 0
    PAIRS = 1  # ∂H/∂U, the number of doubly occupied sites
    OCCUPATIONS = 2  # ⟨n_i⟩
    COHERENCES = 3  # ⟨c†_i c_j⟩, real and imaginary parts
    STRUCTURE = 4  # ⟨O_a(q)† O_a(q)⟩ of spin, then of charge, for each site a and each transfer q


@dataclass(frozen=True)
class FeatureLayout:
    """Where each feature lies in a vector of them.

    One-body features are summed over spin. A `polarised` state, whose spins may differ, has their
    difference too, as a second *channel*.
    """

    pattern: Pattern
    polarised: bool

    @property
    def channels(self) -> tuple[tuple[int, int], ...]:
        return (CHARGE, SPIN) if self.polarised else (CHARGE,)

    @cached_property
    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """Orbitals i < j of equal momentum: no other coherence survives a level's average."""
        momentum = self.pattern.conserved.of
        i, j = np.nonzero(np.triu(momentum[:, None] == momentum, 1))
        return i, j

    @cached_property
    def transfers(self) -> np.ndarray:
        return np.unique(self.pattern.transfers)

    @cached_property
    def transfer_of(self) -> np.ndarray:
        """[slot, slot]: the place of their momenta's difference in `transfers`."""
        return np.searchsorted(self.transfers, self.pattern.transfers)

    def length(self, depth: int) -> int:
        """The number of features up to and including this depth."""
        channels, structure = len(self.channels), 2 * self.pattern.cell_sites * len(self.transfers)
        parts = 1, channels * self.pattern.orbitals, 2 * channels * len(self.pairs[0]), structure
        return sum(parts[:depth])

    def occupations(self, features: np.ndarray) -> np.ndarray:
        """⟨n_i⟩ as [row, channel, i], from features as [row, feature]."""
        return self._part(features, Depth.OCCUPATIONS, len(self.channels), self.pattern.orbitals)

    def density_matrices(self, features: np.ndarray) -> np.ndarray:
        """[row, channel, i, j]: ⟨c†_i c_j⟩."""
        orbitals, (i, j) = np.arange(self.pattern.orbitals), self.pairs
        parts = self._part(features, Depth.COHERENCES, 2, len(self.channels), len(i))
        coherences = parts[:, 0] + 1j * parts[:, 1]
        matrices = np.zeros((*coherences.shape[:2], len(orbitals), len(orbitals)), complex)
        matrices[:, :, orbitals, orbitals] = self.occupations(features)
        matrices[:, :, i, j], matrices[:, :, j, i] = coherences, coherences.conj()
        return matrices

    def structure(self, features: np.ndarray) -> np.ndarray:
        """⟨O_a(q)† O_a(q)⟩ as [row, (spin, charge), site, transfer]."""
        shape = 2, self.pattern.cell_sites, len(self.transfers)
        return self._part(features, Depth.STRUCTURE, *shape)

    def _part(self, features: np.ndarray, depth: Depth, *shape: int) -> np.ndarray:
        own = features[:, self.length(depth - 1) : self.length(depth)]
        return own.reshape(len(features), *shape)


@lru_cache(maxsize=256)
def feature_layout(pattern: Pattern, polarised: bool) -> FeatureLayout:
    return FeatureLayout(pattern, polarised)


@lru_cache(maxsize=256)
def label_transfers(pattern: Pattern) -> np.ndarray:
    """[slot, slot]: the cluster's q that takes the second to the first, or -1 between clusters."""
    return np.kron(np.eye(pattern.clusters, dtype=int), cluster_labels(pattern.Nc).subtract + 1) - 1


def measure(
    problem: Problem, block: Block, states: np.ndarray, layout: FeatureLayout, depth: Depth
) -> np.ndarray:
    """The features up to `depth`, as [state, feature], of states that are given as columns."""
    if depth == Depth.LEVELS:
        return np.empty((states.shape[1], 0))
    block, states = unfolded(problem, block, states)
    basis, pattern = problem.basis, problem.pattern

    def expectation(operator: Operator) -> np.ndarray:
        return np.asarray(np.einsum("ij,ij->j", states.conj(), act(problem, operator, states)))

    def hop(i: int, j: int, channel: tuple[int, int]) -> np.ndarray:
        matrix = np.zeros((pattern.orbitals,) * 2)
        matrix[i, j] = 1
        return expectation(*operators.one_body_operators(block, basis.matrix(matrix), channel))

    def fluctuation(site: int, transfer: int, channel: tuple[int, int]) -> np.ndarray:
        matrix = np.kron(layout.transfer_of == transfer, np.diag(np.eye(pattern.cell_sites)[site]))
        parts = operators.one_body_operators(block, basis.matrix(matrix), channel)
        return np.sum([(np.abs(act(problem, op, states)) ** 2).sum(axis=0) for op in parts], axis=0)

    features = [expectation(operators.double_occupancy(basis, block)).real]
    if depth >= Depth.OCCUPATIONS:
        features += [hop(i, i, c).real for c in layout.channels for i in range(pattern.orbitals)]
    if depth >= Depth.COHERENCES:
        pairs = list(zip(*layout.pairs, strict=True))
        coherences = [hop(i, j, channel) for channel in layout.channels for i, j in pairs]
        features += [value.real for value in coherences] + [value.imag for value in coherences]
    if depth >= Depth.STRUCTURE:
        every = list(np.ndindex(pattern.cell_sites, len(layout.transfers)))
        features += [fluctuation(site, q, SPIN) / 4 for site, q in every]
        features += [fluctuation(site, q, CHARGE) for site, q in every]
    return np.asarray(block.comm.allreduce(np.column_stack(features)))


def unfolded(problem: Problem, block: Block, states: np.ndarray) -> tuple[Block, np.ndarray]:
    """The block without spin-flip parity, which most operators break, and the states in it."""
    if not block.parity:
        return block, states
    unfolding = operators.unfolding(block)
    return unfolding.target, act(problem, unfolding, states)


def act(
    problem: Problem, operator: Operator, states: np.ndarray, *, rough: bool = False
) -> np.ndarray:
    """The operator times each column; if `rough`, perhaps in single precision."""
    if problem.method.matrix != "shell" and operator.source.comm.size == 1:
        is_tiny = operator.source.dimension * operator.target.dimension <= _TINY_MATRIX
        return np.asarray((dense_matrix if is_tiny else sparse_matrix)(operator) @ states)
    from hpcclust.hamiltonian.shell import Shell

    planes = 2 if np.iscomplexobj(states) else operator.planes
    shell = Shell(operator, planes=planes, threads=problem.threads)
    images = np.zeros((states.shape[1], shell.size))
    with shell.rough() if rough else nullcontext():
        for state, image in zip(states.T, images, strict=True):
            shell.step(to_planes(state, planes), image, 1.0, 0.0, 0.0)
    return images.T if planes == 1 else np.transpose([from_planes(x, planes) for x in images])
