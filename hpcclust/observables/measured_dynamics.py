"""The dynamics of the whole lattice, put together from the spectra of its superclusters."""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from hpcclust.job import Measure, Point
from hpcclust.observables.dynamics import Density, Dynamics
from hpcclust.observables.features import label_transfers
from hpcclust.observables.measured_state import Images, MeasuredState
from hpcclust.observables.probes import Kind, green_matrices

# Takes a kind of probe, an orbit, N and the energies z. Gives that sector's G as [channel, z].
SectorSpectra = Callable[[Kind, int, int, np.ndarray], np.ndarray]


class MeasuredDynamics(Dynamics):
    def __init__(
        self,
        state: MeasuredState,
        spectra: SectorSpectra,
        point: Point,
        mu: float,
        measure: Measure,
    ) -> None:
        super().__init__(state.lattice.model, point, mu, measure)
        self._state, self._spectra = state, spectra

    def _green_trace(self, z: np.ndarray) -> np.ndarray:
        traces = np.zeros((self._L.cells, len(z)), complex)
        for images, row, values in self._by_supercluster(
            lambda orbit, particles: self._diagonal(orbit, particles, z).sum(axis=1)
        ):
            traces[images.momenta[row]] = values[images.slots[row]]
        return traces

    def _green(self, z: np.ndarray) -> np.ndarray:
        sites = self._model.cell.sites
        if sites == 1:
            return self._green_trace(z)[:, :, None, None]

        def of_sector(orbit: int, particles: int) -> np.ndarray:
            diagonal = self._diagonal(orbit, particles, z)
            coherences = self._spectra("coherences", orbit, particles, z)
            return green_matrices(diagonal, coherences.reshape(len(diagonal), -1, 2, len(z)))

        matrices = np.zeros((self._L.cells, len(z), sites, sites), complex)
        for images, row, values in self._by_supercluster(of_sector):
            mapped = values[images.slots[row]]
            matrices[images.momenta[row]] = mapped.swapaxes(2, 3) if images.conjugates else mapped
        return matrices

    def _response(self, density: Density, z: np.ndarray) -> np.ndarray:
        total = self._state.elastic_weights()[int(density == "charge"), :, None] / z
        for images, row, values in self._by_supercluster(
            lambda orbit, particles: self._spectra(density, orbit, particles, z)
        ):
            slots = images.slots[row, : self._model.Nc.cells]
            total += values[label_transfers(images.source.pattern)[slots, slots[0]]]
        return np.asarray(total / self._model.sites)

    def _diagonal(self, orbit: int, particles: int, z: np.ndarray) -> np.ndarray:
        """One sector's G_aa(z), as [slot, a, z]."""
        values = self._spectra("orbitals", orbit, particles, z)
        return values.reshape(-1, self._model.cell.sites, len(z))

    def _by_supercluster(
        self, of_sector: Callable[[int, int], np.ndarray]
    ) -> Iterator[tuple[Images, int, np.ndarray]]:
        """Yield each supercluster's `Images`, its row in them, and its mean of `of_sector` over N.

        The mean is still in the order of the representative's slots.
        """
        lattice, cached = self._state.lattice, cache(of_sector)
        for images in lattice.images:
            for row, supercluster in enumerate(images.superclusters.tolist()):
                orbit, chances = int(lattice.orbits.orbit_of[supercluster]), self._state.chances
                numbers = np.flatnonzero(chances[supercluster] > 1e-14).tolist()
                parts = [chances[supercluster, n] * cached(orbit, n) for n in numbers]
                yield images, row, np.sum(parts, axis=0)
