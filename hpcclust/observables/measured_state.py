"""The state of the whole lattice, put together from the features of its superclusters.

Of an orbit of equivalent superclusters, only the representative is measured. The others take its
features, mapped back to their own momenta. Features are [orbit, N, feature]. `chances` are the
probabilities of each N, as [supercluster, N].
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcclust.model.definition import Model
from hpcclust.model.one_body import bloch_matrices, hopping_matrices
from hpcclust.model.orbits import Orbits
from hpcclust.model.superclusters import Pattern
from hpcclust.observables.features import Depth, FeatureLayout, feature_layout, label_transfers
from hpcclust.observables.fourier import density_on_sites, exchange_sum

# The weight and the `chances` of each product state, in which superclusters are independent.
Mixture = list[tuple[float, np.ndarray]]

# The features that each observable reads.
_DEPTHS = {
    "double_occupancy": Depth.PAIRS,
    "kinetic_energy": Depth.OCCUPATIONS,
    "momentum_distribution": Depth.OCCUPATIONS,
    "density": Depth.COHERENCES,
    "spin_structure": Depth.STRUCTURE,
    "charge_structure": Depth.STRUCTURE,
    "spin_spectrum": Depth.COHERENCES,
    "charge_spectrum": Depth.COHERENCES,
}


def depth_of(observable: str, model: Model) -> Depth:
    if observable == "kinetic_energy" and not _is_diagonal(model):
        return Depth.COHERENCES
    return _DEPTHS.get(observable, Depth.LEVELS)


def _is_diagonal(model: Model) -> bool:
    """Whether the hopping is diagonal in the orbitals, so that occupations give its energy."""
    return model.cell.sites == 1 and not model.open_ends


@dataclass(frozen=True)
class Images:
    """Superclusters of one pattern that one symmetry takes to representatives of one pattern."""

    pattern: Pattern
    source: FeatureLayout  # the representatives' layout
    superclusters: np.ndarray
    momenta: np.ndarray  # [supercluster, slot]
    slots: np.ndarray  # [supercluster, slot]: the representative's slot
    conjugates: bool  # whether the symmetry takes complex conjugates


class SuperclusterMaps:
    """How each supercluster of a model maps to its representative."""

    def __init__(self, model: Model, orbits: Orbits, polarised: bool) -> None:
        self.model, self.orbits, self.polarised = model, orbits, polarised

    @cached_property
    def images(self) -> list[Images]:
        orbits, whole = self.orbits, self.orbits.partition
        sources = whole.pattern_of[orbits.representatives][orbits.orbit_of]
        kinds, kind_of = np.unique(
            [whole.pattern_of, sources, orbits.via], axis=1, return_inverse=True
        )
        groups = []
        for number, (pattern_number, source, via) in enumerate(kinds.T):
            chosen, symmetry = np.flatnonzero(kind_of.ravel() == number), orbits.symmetries[via]
            pattern = whole.patterns[pattern_number]
            layout = feature_layout(whole.patterns[source], self.polarised)
            momenta = pattern.momenta[whole.K_index_of[chosen]]
            slots = whole.slot_of[symmetry(momenta, pattern.L)]
            groups.append(Images(pattern, layout, chosen, momenta, slots, symmetry.conjugates))
        return groups


class MeasuredState:
    """A mixture of product states. A method with an observable's name gives that, per site."""

    def __init__(self, lattice: SuperclusterMaps, features: np.ndarray, mixture: Mixture) -> None:
        self.lattice, self._model, self._L = lattice, lattice.model, lattice.model.lattice
        self._features, self._mixture = features, mixture
        self.chances = np.sum([weight * chances for weight, chances in mixture], axis=0)
        self._mean = self._means(self.chances)

    def double_occupancy(self) -> float:
        return float(self._mean[:, 0].sum() / self._model.sites)

    def kinetic_energy(self) -> float:
        if _is_diagonal(self._model):
            bands = bloch_matrices(self._model, np.arange(self._L.cells))[[0, -1], :, 0, 0]
            return float((bands * _by_spin(self._occupations, 0)).sum() / self._model.sites)
        total = 0.0
        for images in self.lattice.images:
            K_indices = self.lattice.orbits.partition.K_index_of[images.superclusters]
            hops = hopping_matrices(self._model, images.pattern, K_indices)[[0, -1]]
            matrices = _by_spin(self._density_matrices(images, self._mean), 1)
            total += float(np.einsum("skij,ksij->", hops, matrices).real)
        return total / self._model.sites

    def momentum_distribution(self) -> np.ndarray:
        return np.asarray(self._occupations[0].reshape(self._L.shape) / self._model.cell.sites)

    def density(self) -> np.ndarray:
        return density_on_sites(self._L, self._components(self._mean)[1])

    def spin_structure(self) -> np.ndarray:
        return np.asarray(self._structure[0])

    def charge_structure(self) -> np.ndarray:
        return np.asarray(self._structure[1])

    def elastic_weights(self) -> np.ndarray:
        """[(spin, charge), the cluster's q]: the weight at ω = 0 that no supercluster has alone.

        With O = Σ_K O_K, it is Σ_{K≠K'} ⟨O_K† O_K'⟩ - |⟨O⟩|², summed over the cell's sites.
        """
        weights = -(np.abs(self._cluster_components(self._mean).sum(axis=0)) ** 2)
        for weight, chances in self._mixture:
            parts = self._cluster_components(self._means(chances))
            weights += weight * (np.abs(parts.sum(axis=0)) ** 2 - (np.abs(parts) ** 2).sum(axis=0))
        return np.asarray(weights.sum(axis=1))

    def _cluster_components(self, means: np.ndarray) -> np.ndarray:
        """[supercluster, (spin, charge), site, the cluster's q]: ⟨O_a(q)⟩."""
        labels = np.arange(self._model.Nc.cells)
        components = np.zeros((len(means), 2, self._model.cell.sites, len(labels)), complex)
        for images, site, g in self._by_site(means):
            transfers = label_transfers(images.pattern)[:, :, None] == labels
            by_spin = np.tensordot(g, transfers, 2)
            components[images.superclusters, :, site] = _spin_and_charge(by_spin).swapaxes(0, 1)
        return components

    def _means(self, chances: np.ndarray) -> np.ndarray:
        """[supercluster, feature]: the mean over N, still in the representative's orbitals."""
        means = np.zeros((len(chances), self._features.shape[2]))
        orbit_of = self.lattice.orbits.orbit_of
        for particles in np.flatnonzero(chances.any(axis=0)):
            means += chances[:, [particles]] * self._features[orbit_of, particles]
        return means

    @cached_property
    def _occupations(self) -> np.ndarray:
        """⟨n_k⟩ as [channel, momentum], summed over the cell's sites."""
        occupations = np.empty((1 + self.lattice.polarised, self._L.cells))
        for images in self.lattice.images:
            n = images.source.occupations(self._mean[images.superclusters])
            by_slot = n.reshape(*n.shape[:2], images.pattern.slots, -1).sum(axis=3)
            mapped = np.take_along_axis(by_slot, images.slots[:, None], axis=2)
            occupations[:, images.momenta] = mapped.swapaxes(0, 1)
        return occupations

    def _density_matrices(self, images: Images, means: np.ndarray) -> np.ndarray:
        """⟨c†_i c_j⟩ as [supercluster, channel, i, j], in each supercluster's own orbitals."""
        sites = self._model.cell.sites
        matrices = images.source.density_matrices(means[images.superclusters])
        orbitals = (images.slots[:, :, None] * sites + np.arange(sites)).reshape(len(matrices), -1)
        matrices = np.take_along_axis(matrices, orbitals[:, None, :, None], axis=2)
        matrices = np.take_along_axis(matrices, orbitals[:, None, None, :], axis=3)
        return matrices.conj() if images.conjugates else matrices

    def _by_site(self, means: np.ndarray) -> Iterator[tuple[Images, int, np.ndarray]]:
        """Yield `Images`, a site a, and g = ⟨c†_a c_a⟩ as [supercluster, spin, slot, slot]."""
        sites = self._model.cell.sites
        for images in self.lattice.images:
            matrices = _by_spin(self._density_matrices(images, means), 1)
            for site in range(sites):
                yield images, site, matrices[:, :, site::sites, site::sites]

    def _components(self, means: np.ndarray) -> np.ndarray:
        """[(spin, charge), site, q]: ⟨O_a(q)⟩ = Σ_j ⟨c†_{j+q} c_j⟩."""
        components = np.zeros((2, self._model.cell.sites, self._L.cells), complex)
        for images, site, g in self._by_site(means):
            for by_site, values in zip(components, _spin_and_charge(g).sum(axis=1), strict=True):
                np.add.at(by_site[site], images.pattern.transfers, values)
        return components

    @cached_property
    def _structure(self) -> np.ndarray:
        """The structure factors, as [(spin, charge), *q]."""
        squares = np.sum([w * self._squares(self._means(own)) for w, own in self._mixture], axis=0)
        connected = squares - (np.abs(self._components(self._mean)) ** 2).sum(axis=1)
        return np.asarray(connected.reshape(2, *self._L.shape) / self._model.sites)

    def _squares(self, means: np.ndarray) -> np.ndarray:
        """[(spin, charge), q]: Σ_a ⟨O_a(q)† O_a(q)⟩ in one product state."""
        squares = (np.abs(self._components(means)) ** 2).sum(axis=1)
        # A particle that leaves its supercluster and comes back gives, for each spin,
        # Σ_{j,j'} g(j', j) (δ - g(j+q, j'+q)). Sum that over all j and j', and then take off the
        # pairs for which j + q lies in the same supercluster, where the measured value holds.
        exchange = np.zeros(self._L.cells)
        entries: dict[tuple[int, int], list[np.ndarray]] = {}
        for images, site, g in self._by_site(means):
            exchange += np.einsum("rsii->", g).real
            i, j = np.nonzero(np.abs(g).max(axis=(0, 1)))
            for spin in range(2):
                nonzero = [images.momenta[:, i], images.momenta[:, j], g[:, spin, i, j]]
                entries.setdefault((site, spin), []).append(np.reshape(nonzero, (3, -1)))
            layout, rows = feature_layout(images.pattern, False), np.arange(len(g))
            measured = images.source.structure(means[images.superclusters])[:, :, site]
            for number, q in enumerate(layout.transfers):
                ends, starts = np.nonzero(layout.transfer_of == number)
                image = images.source.transfer_of[
                    images.slots[:, ends[0]], images.slots[:, starts[0]]
                ]
                own_mean = _spin_and_charge(g[:, :, ends, starts].sum(axis=2))
                squares[:, q] += (measured[rows, :, image].T - np.abs(own_mean) ** 2).sum(axis=1)
                holes = np.eye(len(ends)) - g[:, :, ends[:, None], ends]
                particles = g[:, :, starts[:, None], starts]
                exchange[q] -= np.einsum("rsab,rsba->", particles, holes).real
        for parts in entries.values():
            ends, starts, values = np.concatenate(parts, axis=1)
            exchange -= exchange_sum(
                self._L, ends.real.astype(int), starts.real.astype(int), values
            )
        return np.asarray(squares + np.outer([1 / 4, 1], exchange))


def _by_spin(channels: np.ndarray, axis: int) -> np.ndarray:
    """Turn an axis of channels, ↑ + ↓ and (if polarised) ↑ - ↓, into one of the two spins."""
    total = np.take(channels, 0, axis)
    difference = np.take(channels, 1, axis) if channels.shape[axis] > 1 else 0
    return np.stack([total + difference, total - difference], axis) / 2


def _spin_and_charge(by_spin: np.ndarray) -> np.ndarray:
    """[(Sᶻ, n), row, ...] from [row, spin, ...]."""
    return np.array([(by_spin[:, 0] - by_spin[:, 1]) / 2, by_spin[:, 0] + by_spin[:, 1]])
