"""The state of the whole lattice, put together from what was measured in its superclusters.

Of an orbit of equivalent superclusters, only the representative is measured. The others take its
values, mapped back to their own momenta. `chances` are the probabilities of each N, as
[supercluster, N].
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, lru_cache, partial

import numpy as np

from hpcclust.measuring import one_body
from hpcclust.measuring.features import Features, Squares, Waves, label_transfers, transfers
from hpcclust.measuring.fractions import Fractions
from hpcclust.measuring.needs import Needs
from hpcclust.measuring.one_body import DENSITY_WEIGHTS, Coherent
from hpcclust.measuring.probes import Densities, Probe
from hpcclust.measuring.recipes import State
from hpcclust.model.orbits import Orbits
from hpcclust.model.superclusters import Pattern
from hpcclust.observables.quantities import Green, Kubo, KuboSums, Means, Response, from_channels

# The weight and the `chances` of each product state, in which superclusters are independent.
Mixture = list[tuple[float, np.ndarray]]
# Takes a probe, an orbit and N, and gives that sector's spectrum.
SectorSpectra = Callable[[Probe, int, int], Fractions]


@dataclass(frozen=True)
class Images:
    """Superclusters of one pattern that one symmetry takes to representatives of one pattern."""

    pattern: Pattern
    source: Pattern  # that of the representatives
    symmetry: int  # its place among the orbits' symmetries
    conjugates: bool
    superclusters: np.ndarray
    momenta: np.ndarray  # [supercluster, slot]
    slots: np.ndarray  # [supercluster, slot]: the representative's slot

    def labels(self, count: int) -> np.ndarray:
        """[supercluster, q]: the representative's label for the first of the cluster's momenta."""
        return np.asarray(label_transfers(self.source)[self.slots[:, :count], self.slots[:, :1]])


@lru_cache(maxsize=16)
def _images(orbits: Orbits) -> list[Images]:
    whole = orbits.partition
    sources = whole.pattern_of[orbits.representatives][orbits.orbit_of]
    kinds, kind_of = np.unique([whole.pattern_of, sources, orbits.via], axis=1, return_inverse=True)
    groups = []
    for number, (own, source, via) in enumerate(kinds.T.tolist()):
        chosen, symmetry = np.flatnonzero(kind_of.ravel() == number), orbits.symmetries[via]
        pattern = whole.patterns[own]
        momenta = pattern.momenta[whole.K_index_of[chosen]]
        slots = whole.slot_of[symmetry(momenta, pattern.L)]
        patterns = pattern, whole.patterns[source]
        groups.append(Images(*patterns, via, symmetry.conjugates, chosen, momenta, slots))
    return groups


class MeasuredState(State):
    """A mixture of product states.

    Args:
        features: By name, each set's averages as [orbit, N, number].
        field: The h of a term -h Sᶻ that the measured energies leave out.
    """

    def __init__(
        self,
        needs: Needs,
        features: Mapping[str, np.ndarray],
        spectra: SectorSpectra,
        mixture: Mixture,
        T: float,
        field: float,
    ) -> None:
        self._needs, self._features, self._spectra, self._mixture = (
            needs,
            features,
            spectra,
            mixture,
        )
        self._T, self._field, self._L = T, field, needs.model.lattice
        self._chances = np.sum([weight * chances for weight, chances in mixture], axis=0)
        self._images = _images(needs.orbits)

    def means(self, quantity: Means) -> np.ndarray:
        sums = self._needs.sums(quantity)
        parts = np.zeros(2 * len(quantity.operators))
        if sums.channels.operators:
            averages = self._averages(sums, self._chances)
            for images in self._images:
                total = averages[images.superclusters].sum(axis=0)
                parts += sums.channels.mapped(total, images.symmetry).real
        return np.asarray((parts[::2] + 1j * parts[1::2]) / self._L.cells)

    def occupations(self) -> np.ndarray:
        averages, found = (
            self._averages(self._needs.numbers, self._chances),
            np.empty(self._L.cells),
        )
        for images in self._images:
            n = self._needs.numbers.by_spin(images.source, averages[images.superclusters])
            by_slot = n.reshape(len(n), 2, images.source.slots, -1).sum(axis=(1, 3))
            found[images.momenta] = np.take_along_axis(by_slot, images.slots, axis=1)
        return found

    def density_matrices(self) -> np.ndarray:
        return one_body.density_matrices(self._L, self._coherent(self._chances))

    def site_densities(self) -> np.ndarray:
        return one_body.site_densities(self._L, self._coherent(self._chances))

    def structure_factors(self) -> np.ndarray:
        squares = np.sum([weight * self._squares(own) for weight, own in self._mixture], axis=0)
        waves = one_body.density_waves(self._L, self._coherent(self._chances))
        return np.asarray(squares - (np.abs(waves) ** 2).sum(axis=1))

    def green(self, quantity: Green, z: np.ndarray) -> np.ndarray:
        probes = self._needs.ladders(quantity)

        def of_sector(orbit: int, particles: int, slots: int) -> np.ndarray:
            values = (self._spectra(probe, orbit, particles).at(z) for probe in probes)
            diagonal, *pairs = (np.moveaxis(v.reshape(slots, -1, len(z)), 1, 0) for v in values)
            if quantity.is_whole:
                return from_channels(diagonal, pairs[0] if pairs else diagonal[:0])
            return np.moveaxis(diagonal, 0, 2)

        found = None
        for images, row, values in self._by_supercluster(of_sector):
            if found is None:
                found = np.empty((self._L.cells, *values.shape[1:]), complex)
            is_transposed = images.conjugates and quantity.is_whole
            mapped = values[images.slots[row]]
            found[images.momenta[row]] = mapped.swapaxes(2, 3) if is_transposed else mapped
        assert found is not None
        return found

    def response(self, quantity: Response) -> np.ndarray:
        z, Nc = np.array(quantity.z), self._needs.model.Nc
        total = np.zeros((len(quantity.operators), Nc.cells, len(z)), complex)
        for step, (probe, waves) in self._needs.densities(quantity).items():
            total += self._summed(probe, partial(Fractions.at, z=z + self._field * step))[0]
            # The records have each supercluster's own O†O. Two different ones add
            # ⟨O_K†⟩⟨O_K'⟩ at ω = 0.
            elastic = -(np.abs(self._waves(waves, self._chances).sum(axis=0)) ** 2)
            for weight, chances in self._mixture:
                means = self._waves(waves, chances)
                elastic += weight * (
                    np.abs(means.sum(axis=0)) ** 2 - (np.abs(means) ** 2).sum(axis=0)
                )
            total += elastic[:, :, None] / z
        return total / self._L.cells

    def kubo(self, quantity: Kubo) -> KuboSums:
        z, labels = (
            np.array(quantity.z, complex),
            self._needs.model.Nc.cells if quantity.every_q else 1,
        )

        def with_weights(spectrum: Fractions) -> np.ndarray:
            return np.column_stack([spectrum.at(z), spectrum.weights.sum(axis=0)])

        parts = np.zeros((3, len(quantity.operators), labels, len(z) + 1), complex)
        own_means = np.zeros(parts.shape[1:3])
        for probe, waves in self._needs.densities(quantity).values():
            parts += self._summed(probe, with_weights)
            own_means += (np.abs(self._waves(waves, self._chances)) ** 2).sum(axis=0)
        whole, elastic, doubt = parts / self._L.cells
        inelastic = whole - elastic / (2 * self._T) if self._T else whole
        connected = elastic[..., -1].real - own_means / self._L.cells
        sums = inelastic[..., -1].real, connected, np.abs(doubt[..., -1].real)
        return KuboSums(inelastic[..., :-1], *sums)

    def _averages(self, features: Features, chances: np.ndarray) -> np.ndarray:
        """[supercluster, number]: the mean over N, still as the representative has it."""
        table, orbit_of = self._features[features.name], self._needs.orbits.orbit_of
        averages = np.zeros((len(chances), table.shape[2]))
        for particles in np.flatnonzero(chances.any(axis=0)):
            averages += chances[:, [particles]] * table[orbit_of, particles]
        return averages

    def _coherent(self, chances: np.ndarray) -> list[Coherent]:
        """Each supercluster's ⟨c† c⟩, in its own orbitals, in the order of `_images`."""
        needs, parts = self._needs, []
        numbers, hops = (self._averages(own, chances) for own in (needs.numbers, needs.coherences))
        for images in self._images:
            source, chosen = images.source, images.superclusters
            by_spin = needs.numbers.by_spin(source, numbers[chosen])
            g = needs.coherences.matrices(source, by_spin, hops[chosen])
            g = g.reshape(len(g), *(2, source.slots, source.cell_sites) * 2)
            g = np.take_along_axis(g, images.slots[:, None, :, None, None, None, None], axis=2)
            g = np.take_along_axis(g, images.slots[:, None, None, None, None, :, None], axis=5)
            parts.append(
                Coherent(images.pattern, images.momenta, g.conj() if images.conjugates else g)
            )
        return parts

    def _squares(self, chances: np.ndarray) -> np.ndarray:
        """[(Sᶻ, n), q]: Σ_a ⟨O_a(q)† O_a(q)⟩ in one product state.

        A particle that leaves its supercluster and comes back follows Wick's theorem. So that
        theorem is applied to all pairs of momenta, and then the pairs within one supercluster have
        their measured value put in its place.
        """
        parts, measured = self._coherent(chances), self._averages(Squares(), chances)
        squares = (np.abs(one_body.density_waves(self._L, parts)) ** 2).sum(axis=1)
        squares -= one_body.exchange(self._L, parts)
        products = DENSITY_WEIGHTS[:, :, None] * DENSITY_WEIGHTS[:, None]
        for images, part in zip(self._images, parts, strict=True):
            distinct, transfer_of = transfers(images.pattern)
            own = Squares().values(images.source, measured[images.superclusters])
            for site, g in enumerate(part.on_sites()):
                numbers = np.einsum("ksisi->si", g).real
                squares += (DENSITY_WEIGHTS**2 @ numbers.sum(axis=1))[:, None]
                for number, q in enumerate(distinct):
                    ends, starts = np.nonzero(transfer_of == number)
                    slots = images.slots[:, ends[0]], images.slots[:, starts[0]]
                    true = own[np.arange(len(g)), :, site, transfers(images.source)[1][slots]]
                    before, after = (g[:, :, at][..., at] for at in (starts, ends))
                    mean = np.einsum("ksisi->ks", g[:, :, ends][..., starts]) @ DENSITY_WEIGHTS.T
                    pauli = np.einsum("ksitj,ksitj->st", before, after.conj()).real
                    wick = DENSITY_WEIGHTS**2 @ numbers[:, starts].sum(axis=1)
                    wick -= np.tensordot(products, pauli, 2)
                    squares[:, q] += (true - np.abs(mean) ** 2).sum(axis=0) - wick
        return np.asarray(squares)

    def _waves(self, waves: Waves, chances: np.ndarray) -> np.ndarray:
        """[supercluster, operator, q]: ⟨O(q)⟩."""
        measured, parts = waves.values(self._averages(waves, chances)), []
        for images in self._images:
            labels = images.labels(waves.labels)[:, None]
            own = np.take_along_axis(measured[images.superclusters], labels, axis=2)
            mapped = waves.channels.mapped(own.swapaxes(0, 1), images.symmetry).swapaxes(0, 1)
            parts.append(mapped.conj() if images.conjugates else mapped)
        return np.concatenate(parts)

    def _summed(self, probe: Densities, values: Callable[[Fractions], np.ndarray]) -> np.ndarray:
        """[part, operator, q, n]: the sum over superclusters of `values`, which gives [channel, n].

        Only a Kubo probe has several parts. See `spectrum.Spectrum`.
        """

        def of_sector(orbit: int, particles: int, slots: int) -> np.ndarray:
            own = values(self._spectra(probe, orbit, particles))
            shape = -1, len(probe.channels.operators), probe.labels, own.shape[1]
            return np.moveaxis(own.reshape(shape), 0, 2)

        total = np.zeros(())
        for images, row, own in self._by_supercluster(of_sector):
            labels = label_transfers(images.source)[
                images.slots[row, : probe.labels], images.slots[row, 0]
            ]
            total = total + probe.channels.mapped(own[:, labels], images.symmetry, squared=True)
        return np.moveaxis(total, 2, 0)

    def _by_supercluster(
        self, of_sector: Callable[[int, int, int], np.ndarray]
    ) -> Iterator[tuple[Images, int, np.ndarray]]:
        """Yield each supercluster's `Images`, its row in them, and its mean of `of_sector` over N.

        That function takes an orbit, N and the number of slots. Its mean is not yet mapped back.
        """
        orbit_of, cached = self._needs.orbits.orbit_of, cache(of_sector)
        for images in self._images:
            for row, supercluster in enumerate(images.superclusters.tolist()):
                chances, orbit = self._chances[supercluster], int(orbit_of[supercluster])
                numbers = np.flatnonzero(chances > 1e-14).tolist()
                parts = [chances[n] * cached(orbit, n, images.source.slots) for n in numbers]
                yield images, row, np.sum(parts, axis=0)
