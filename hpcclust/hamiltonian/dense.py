"""H on a tiny block of the momentum basis, at many K at once.

What depends on neither K nor the model's numbers is worked out once for each block.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hpcclust.hamiltonian import operators
from hpcclust.hamiltonian.assembly import dense_matrix, entries
from hpcclust.hamiltonian.basis import momentum_basis
from hpcclust.hamiltonian.block import Block
from hpcclust.hamiltonian.spin import Strings, summed_at
from hpcclust.hamiltonian.strings import StringPair, string_pairs
from hpcclust.model.cell import Bond
from hpcclust.model.definition import Model
from hpcclust.model.fermions import FermionOperator
from hpcclust.model.interaction import Interaction
from hpcclust.model.one_body import flip_matrices
from hpcclust.model.placement import on_momenta
from hpcclust.model.superclusters import Pattern


def dense_hamiltonians(
    model: Model, pattern: Pattern, block: Block, K_indices: np.ndarray, one_body: np.ndarray
) -> np.ndarray:
    """[K, row, column]: the block's H at each K, given its `one_body` matrices [spin, K, i, j]."""
    shared, rest = _densities(pattern, block, model.interaction), model.interaction.rest
    is_complex = model.cell.flips or not model.interaction.is_real_in_momenta
    kind = complex if is_complex else np.result_type(shared, one_body)
    matrices = np.zeros((len(K_indices), *shared.shape), kind)
    if model.cell.flips and (flips := _flips(pattern, block)):
        flips.add_to(matrices, flip_matrices(model, pattern, K_indices))
        matrices += matrices.conj().swapaxes(1, 2)
    if rest and (parts := _rest(pattern, block, rest)):
        # A product that moves particles by D depends on K only through exp(iK·D).
        K = model.lattice.wave_vectors(pattern.momenta[K_indices, 0], model.twist)
        parts.add_to(matrices, np.exp(1j * np.array(list(_at_origin(pattern, rest))) @ K).T)
    matrices += shared
    diagonals = matrices.reshape(len(matrices), -1)[:, :: len(shared) + 1]
    spins = [(1, 1)] if len(one_body) == 1 else [(1, 0), (0, 1)]
    for weights, of_spin in zip(spins, one_body, strict=True):
        diagonals += np.einsum("kii->ki", of_spin).real @ _occupations(block, weights).T
        if hops := _hops(pattern, block, weights):
            hops.add_to(matrices, of_spin)
    return matrices


def _densities(pattern: Pattern, block: Block, interaction: Interaction) -> np.ndarray:
    # U is scaled to 1, so that a scan of U finds one matrix in the cache.
    U, W = interaction.U, interaction.W
    largest = max(U, key=abs) or 1.0
    matrix = largest * _density_matrix(pattern, block, tuple(each / largest for each in U), ())
    return matrix + _density_matrix(pattern, block, (0.0,) * len(U), W) if W else matrix


@lru_cache(maxsize=512)
def _density_matrix(
    pattern: Pattern, block: Block, U: tuple[float, ...], W: tuple[Bond, ...]
) -> np.ndarray:
    no_hops, interaction = [np.zeros((pattern.orbitals,) * 2)], Interaction(U, W)
    return dense_matrix(operators.fast_terms(block, no_hops, on_momenta(interaction, pattern)))


@lru_cache(maxsize=256)
def _rest(pattern: Pattern, block: Block, rest: FermionOperator) -> "_Parts | None":
    """The entries of each part that `_at_origin` lists."""
    by_part = [_listed(block, pairs) for pairs in _at_origin(pattern, rest).values()]
    numbers = np.repeat(np.arange(len(by_part)), [len(places) for places, _ in by_part])
    places, values = map(np.concatenate, zip(*by_part, strict=True))
    return _Parts.of(places, numbers, values)


@lru_cache(maxsize=256)
def _at_origin(
    pattern: Pattern, rest: FermionOperator
) -> dict[tuple[float, ...], list[StringPair]]:
    """The operator at K = 0, split by the displacement D of its products."""
    Nc, origins = pattern.Nc, np.zeros((pattern.cell_sites, pattern.Nc.axes))
    k, basis = Nc.wave_vectors(np.arange(Nc.cells)), momentum_basis(pattern)
    parts = rest.split(lambda product: tuple(product.displacement(origins).tolist()))
    return {D: string_pairs(part, basis, k) for D, part in parts.items()}


@lru_cache(maxsize=512)
def _occupations(block: Block, weights: tuple[int, int]) -> np.ndarray:
    """[state, orbital]: weights[0] n↑ + weights[1] n↓."""
    ups, downs = weights[0] * block.ups.occupations, weights[1] * block.downs.occupations
    return block.tabulate(lambda u, d: ups[u, None] + downs[d])


@dataclass(frozen=True)
class _Parts:
    """The entries of some numbered matrices, sorted by their place in the flattened matrix."""

    numbers: np.ndarray  # by entry: which matrix it is of
    values: np.ndarray  # by entry
    places: np.ndarray  # the distinct places
    starts: np.ndarray  # by place: its first entry

    @classmethod
    def of(cls, places: np.ndarray, numbers: np.ndarray, values: np.ndarray) -> "_Parts | None":
        order = np.argsort(places, kind="stable")
        distinct = np.unique(places[order], return_index=True)
        return cls(numbers[order], values[order], *distinct) if len(order) else None

    def add_to(self, matrices: np.ndarray, coefficients: np.ndarray) -> None:
        """Add Σ_n coefficients[K, n] · (matrix n) to `matrices`, which are real if that sum is."""
        terms = coefficients.reshape(len(matrices), -1)[:, self.numbers] * self.values
        sums = np.add.reduceat(terms if np.iscomplexobj(matrices) else terms.real, self.starts, 1)
        matrices.reshape(len(matrices), -1)[:, self.places] += sums


@lru_cache(maxsize=512)
def _hops(pattern: Pattern, block: Block, weights: tuple[int, int]) -> _Parts | None:
    """The entries of every c†_i c_j, i ≠ j, that H can hold; None if there are none."""
    same_slot = np.eye(pattern.slots)
    scattered = sum(same_slot[partners] + same_slot[partners].T for partners in pattern.partners)
    by_potential = np.kron(same_slot + scattered, np.eye(pattern.cell_sites))
    possible = (_within_slots(pattern) + by_potential > 0) & ~np.eye(pattern.orbitals, dtype=bool)

    def pairs(matrix: np.ndarray) -> list[StringPair]:
        return operators.on_each_spin(*(Strings.of_matrix(own * matrix) for own in weights))

    return _numbered(block, possible, pairs)


@lru_cache(maxsize=512)
def _flips(pattern: Pattern, block: Block) -> _Parts | None:
    """The entries of every c†_i↑ c_j↓ that H can hold."""
    return _numbered(block, _within_slots(pattern), lambda m: operators.spin_flips(m, raises=True))


def _within_slots(pattern: Pattern) -> np.ndarray:
    return np.kron(np.eye(pattern.slots), np.ones((pattern.cell_sites,) * 2))


def _numbered(
    block: Block, possible: np.ndarray, terms: Callable[[np.ndarray], Iterable[StringPair]]
) -> _Parts | None:
    """The entries of each possible c†_i c_j, under the number i·orbitals + j."""
    # With each pair's number as its coefficient, an entry tells which pair it came from.
    numbers = np.arange(possible.size).reshape(possible.shape)
    places, values = _listed(block, terms(possible * (1 + 1j * numbers)), add_up=False)
    return _Parts.of(places, np.rint(values.imag / values.real).astype(np.int64), values.real)


def _listed(
    block: Block, pairs: Iterable[StringPair], *, add_up: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """The entries of a sum of terms: their places in the flattened matrix, and their values."""
    batches = entries(operators.within(block, pairs))
    rows, columns, values = (np.concatenate(part) for part in zip(*batches, strict=True))
    places = rows * block.dimension + columns
    return summed_at(places, values) if add_up else (places, values)
