"""H on a tiny block of the momentum basis, at many K at once.

What depends on neither K nor the model's numbers is worked out once for each block.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hpcclust.hamiltonian import operators
from hpcclust.hamiltonian.assembly import dense_matrix, entries
from hpcclust.hamiltonian.block import Block
from hpcclust.model.cell import Bond
from hpcclust.model.interaction import on_momenta
from hpcclust.model.superclusters import Pattern


def dense_hamiltonians(
    pattern: Pattern, block: Block, one_body: np.ndarray, U: tuple[float, ...], W: tuple[Bond, ...]
) -> np.ndarray:
    """[K, row, column]: the block's H at each K, from the `one_body` matrices [spin, K, i, j]."""
    # U is scaled to 1, so that a scan of U finds one matrix in the cache.
    largest = max(U, key=abs) or 1.0
    shared = largest * _interaction(pattern, block, tuple(on_site / largest for on_site in U), ())
    if W:
        shared = shared + _interaction(pattern, block, (0.0,) * len(U), W)
    matrices = np.empty((one_body.shape[1], *shared.shape), np.result_type(shared, one_body))
    matrices[:] = shared
    flat = matrices.reshape(len(matrices), -1)
    spins = [(1, 1)] if len(one_body) == 1 else [(1, 0), (0, 1)]
    for weights, of_spin in zip(spins, one_body, strict=True):
        energies = np.einsum("kii->ki", of_spin).real
        flat[:, :: len(shared) + 1] += energies @ _occupations(block, weights).T
        if hops := _hops(pattern, block, weights):
            terms = of_spin.reshape(len(of_spin), -1)[:, hops.pairs] * hops.values
            flat[:, hops.places] += np.add.reduceat(terms, hops.starts, axis=1)
    return matrices


@dataclass(frozen=True)
class _Hops:
    """Each c†_i c_j's entries, sorted by their place in the flattened matrix."""

    pairs: np.ndarray  # by entry: i·orbitals + j
    values: np.ndarray  # by entry
    places: np.ndarray  # the distinct places
    starts: np.ndarray  # by place: its first entry


@lru_cache(maxsize=512)
def _interaction(
    pattern: Pattern, block: Block, U: tuple[float, ...], W: tuple[Bond, ...]
) -> np.ndarray:
    return dense_matrix(operators.interaction_operator(block, on_momenta(U, W, pattern)))


@lru_cache(maxsize=512)
def _occupations(block: Block, weights: tuple[int, int]) -> np.ndarray:
    """[state, orbital]: weights[0] n↑ + weights[1] n↓."""
    ups, downs = weights[0] * block.ups.occupations, weights[1] * block.downs.occupations
    return block.tabulate(lambda u, d: ups[u, None] + downs[d])


@lru_cache(maxsize=512)
def _hops(pattern: Pattern, block: Block, weights: tuple[int, int]) -> _Hops | None:
    """The entries of every c†_i c_j, i ≠ j, that H can hold; None if there are none."""
    same_slot = np.eye(pattern.slots)
    scattered = sum(same_slot[partners] + same_slot[partners].T for partners in pattern.partners)
    sites = pattern.cell_sites
    by_hopping = np.kron(same_slot, np.ones((sites, sites)))
    by_potential = np.kron(same_slot + scattered, np.eye(sites))
    possible = (by_hopping + by_potential > 0) & ~np.eye(pattern.orbitals, dtype=bool)
    if not possible.any():
        return None
    # With each pair's number as its coefficient, an entry tells which pair it came from.
    numbers = np.arange(possible.size).reshape(possible.shape)
    (operator,) = operators.one_body_operators(block, possible * (1 + 1j * numbers), weights)
    rows, columns, values = (np.concatenate(part) for part in zip(*entries(operator), strict=True))
    if not len(rows):
        return None
    places = rows * block.dimension + columns
    order = np.argsort(places, kind="stable")
    pairs = np.rint(values.imag / values.real).astype(np.int64)
    return _Hops(pairs[order], values.real[order], *np.unique(places[order], return_index=True))
