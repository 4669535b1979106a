"""Clusters of momenta, and the superclusters into which the potential joins them.

A momentum is an index of the lattice's torus. A supercluster's momenta fill its *slots*: cluster
after cluster, and by label within each. An *orbital* is a slot and a site of the cell, with the
site running fastest.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache

import numpy as np

from hpcclust.model.definition import Model
from hpcclust.model.momenta import MomentumGroup, conserved_momenta, no_momentum
from hpcclust.model.torus import Torus, Vector


@dataclass(frozen=True, eq=False)
class Pattern:
    """Superclusters whose momenta are one pattern, shifted to each K. Only their h(k) differ.

    Attributes:
        potential_momenta: The momentum j that each wave of the potential transfers.
        momenta: [K, slot]: the momentum in each slot. A *K index* is a row of this array.
    """

    L: Torus
    Nc: Torus
    cell_sites: int
    open_ends: bool
    potential_momenta: tuple[Vector, ...]
    momenta: np.ndarray

    @property
    def slots(self) -> int:
        return self.momenta.shape[1]

    @property
    def orbitals(self) -> int:
        return self.slots * self.cell_sites

    @property
    def clusters(self) -> int:
        return self.slots // self.Nc.cells

    @cached_property
    def partners(self) -> np.ndarray:
        """[wave, slot]: the slot to which the wave scatters a particle in this slot."""
        momenta = self.momenta[0]
        order = np.argsort(momenta)
        moved = [
            np.searchsorted(momenta, self.L.shifted(momenta, j), sorter=order)
            for j in self.potential_momenta
        ]
        return order[np.array(moved, np.int64).reshape(-1, len(momenta))]

    @cached_property
    def conserved(self) -> MomentumGroup:
        if self.open_ends:
            return no_momentum(self.orbitals)
        return conserved_momenta(self.Nc, self.partners, self.cell_sites)

    @cached_property
    def transfers(self) -> np.ndarray:
        """[slot, slot]: the first slot's momentum minus the second's, the same at every K."""
        return self.L.difference(self.momenta[0][:, None], self.momenta[0])

    @cached_property
    def to_sites(self) -> np.ndarray:
        """[orbital, site]: each cluster's Fourier transform, c†_site = Σ to_sites · c†_orbital."""
        labels = np.arange(self.Nc.cells)
        fourier = self.Nc.characters(labels, self.Nc.real_space.vectors(labels)).conj()
        one_cluster = np.kron(fourier / math.sqrt(len(labels)), np.eye(self.cell_sites))
        return np.kron(np.eye(self.clusters), one_cluster)


@dataclass(frozen=True, eq=False)
class Partition:
    """A lattice's superclusters, numbered pattern after pattern."""

    patterns: tuple[Pattern, ...]
    cluster_of: np.ndarray  # by momentum
    supercluster_of: np.ndarray  # by momentum
    pattern_of: np.ndarray  # by supercluster
    K_index_of: np.ndarray  # by supercluster: its row in its pattern's `momenta`
    K: np.ndarray  # by supercluster: its first momentum

    def locate(self, supercluster: int) -> tuple[Pattern, int]:
        """The supercluster's pattern, and its K index there."""
        return self.patterns[self.pattern_of[supercluster]], int(self.K_index_of[supercluster])

    @cached_property
    def slot_of(self) -> np.ndarray:
        """[momentum]: its slot in its supercluster."""
        slots = np.empty_like(self.supercluster_of)
        for pattern in self.patterns:
            slots[pattern.momenta] = np.arange(pattern.slots)
        return slots


def partition(model: Model) -> Partition:
    """The superclusters of a finite model."""
    betas = tuple(wave.beta for wave in model.potential)
    return _partition(model.lattice, model.Nc, model.step, betas, model.cell.sites, model.open_ends)


@lru_cache(maxsize=256)
def _partition(
    L: Torus,
    Nc: Torus,
    step: tuple[Fraction, ...] | None,
    betas: tuple[tuple[Fraction, ...], ...],
    cell_sites: int,
    open_ends: bool,
) -> Partition:
    transfers = tuple(j for beta in betas if (j := L.momentum_of(beta)) is not None)
    assert len(transfers) == len(betas), "the potential must fit the lattice"
    clusters = _cosets(L, Nc) if step is None else _stepped_clusters(L, Nc, step)
    cluster_of = np.empty(L.cells, np.int64)
    cluster_of[clusters] = np.arange(len(clusters))[:, None]
    component = _connected(cluster_of, L, transfers) if transfers else np.arange(len(clusters))
    order = np.argsort(component, kind="stable")
    sizes = np.bincount(component)[component[order]]
    patterns = []
    for size in np.unique(sizes):
        joined = clusters[order[sizes == size].reshape(-1, size)]
        for alike in _shifted_copies(joined[:, :, 0], L):
            momenta = joined[alike].reshape(len(alike), -1)
            patterns.append(Pattern(L, Nc, cell_sites, open_ends, transfers, momenta))

    counts = [len(pattern.momenta) for pattern in patterns]
    supercluster_of = np.empty_like(cluster_of)
    for pattern, first in zip(patterns, np.cumsum([0, *counts]), strict=False):
        supercluster_of[pattern.momenta] = first + np.arange(len(pattern.momenta))[:, None]
    return Partition(
        tuple(patterns),
        cluster_of,
        supercluster_of,
        pattern_of=np.repeat(np.arange(len(patterns)), counts),
        K_index_of=np.concatenate([np.arange(count) for count in counts]),
        K=np.concatenate([pattern.momenta[:, 0] for pattern in patterns]),
    )


def _cosets(L: Torus, Nc: Torus) -> np.ndarray:
    """[cluster, label]: K + q for each q of the cluster. With L = A Nc, label m has j = A m."""
    multiples = L.over(Nc)
    assert multiples is not None, "the cluster must tile the lattice"
    twists = Torus(tuple(map(tuple, multiples.tolist())))
    K, q = twists.vectors(np.arange(twists.cells)), multiples @ Nc.vectors(np.arange(Nc.cells))
    return L.index(K[:, :, None] + q[:, None, :])


def _stepped_clusters(L: Torus, Nc: Torus, step: tuple[Fraction, ...]) -> np.ndarray:
    """[cluster, label]: j = K + s·step by axis, with K = a + b·Nc·step and a < gcd(L, step)."""
    clusters = np.zeros((1, 1), np.int64)
    for side, size, share in zip(L.shape, Nc.shape, step, strict=True):
        stride = int(share * side)
        g = math.gcd(side, stride)
        K = (np.arange(g)[:, None] + np.arange(side // (g * size)) * size * stride) % side
        ring = (np.sort(K, axis=None)[:, None] + np.arange(size) * stride) % side
        product = clusters[:, None, :, None] * side + ring[None, :, None, :]
        clusters = product.reshape(len(clusters) * len(ring), -1)
    return clusters


def _connected(cluster_of: np.ndarray, L: Torus, transfers: tuple[Vector, ...]) -> np.ndarray:
    """[cluster]: a number that is shared by the clusters which the potential joins."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    momenta = np.arange(len(cluster_of))
    ends = np.concatenate([cluster_of[L.shifted(momenta, j)] for j in transfers])
    starts = np.tile(cluster_of, len(transfers))
    count = int(cluster_of.max()) + 1
    graph = coo_array((np.ones(len(ends), bool), (starts, ends)), shape=(count, count))
    return np.asarray(connected_components(graph, directed=False)[1])


def _shifted_copies(representatives: np.ndarray, L: Torus) -> list[np.ndarray]:
    """Group the rows of [supercluster, cluster] that differ by one shift of momentum."""
    offsets = L.difference(representatives, representatives[:, :1])
    groups = []
    left = np.arange(len(offsets))
    while len(left):
        alike = np.all(offsets[left] == offsets[left[0]], axis=1)
        groups.append(left[alike])
        left = left[~alike]
    return groups
