"""Observables without interaction, by Wick's theorem.

A *mode* is a one-body eigenstate, and f_m is its mean occupation. Two modes have ⟨n_m n_m'⟩ =
f_m f_m', except inside a partly filled *shell*: the modes at the Fermi level at T = 0. A shell
falls into independent *parts* (superclusters, spins, or just one), and within a part every two
modes have the same covariance.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Literal

import numpy as np

from hpcclust.job import Measure, Point
from hpcclust.model.modes import Modes
from hpcclust.model.one_body import hopping_matrices
from hpcclust.model.superclusters import partition
from hpcclust.observables.dynamics import Density, Dynamics
from hpcclust.observables.fourier import cluster_momenta, density_on_sites, exchange_sum
from hpcclust.observables.poles import Poles

# How a shell is filled: mode by mode, as at T > 0; in each supercluster wholly or not at all; with
# a given number of particles; or with a given number of each spin.
ShellFilling = Literal["independent", "all or none", "fixed number", "fixed spins"]


class _OneBody:
    """g(j, j') = ⟨c†_{j,a} c_{j',a}⟩ for given occupations of the modes, by its nonzero entries.

    Entry e has j = ends[e], j' = starts[e], a = sites[e] and the value values[spin, e]. `matrices`
    holds each pattern's whole ⟨c†_i c_j⟩, as [spin, K, i, j].
    """

    def __init__(self, modes: Modes, filled: np.ndarray) -> None:
        self.matrices, columns, values = [], [], []
        sites = modes.model.cell.sites
        patterns = zip(
            modes.partition.patterns, modes.vectors, modes.by_pattern(filled), strict=True
        )
        for pattern, vectors, f in patterns:
            self.matrices.append((vectors.conj() * f[:, :, None]) @ vectors.swapaxes(2, 3))
            K, end, start, site = np.indices((*pattern.momenta.shape, pattern.slots, sites))
            columns.append([pattern.momenta[K, end], pattern.momenta[K, start], site])
            values.append(self.matrices[-1][:, K, end * sites + site, start * sites + site])
        every = np.hstack([part.reshape(2, -1) for part in values])
        kept = every.any(axis=0)
        self.values = every[:, kept]
        indices = np.hstack([np.reshape(part, (3, -1)) for part in columns])
        self.ends, self.starts, self.sites = indices[:, kept]


class FreeState(Dynamics):
    """Each public method is the observable of that name, per site. `filled` is f[spin, mode]."""

    def __init__(
        self,
        modes: Modes,
        filled: np.ndarray,
        shell: ShellFilling,
        point: Point,
        mu: float,
        measure: Measure,
    ) -> None:
        super().__init__(modes.model, point, mu, measure)
        self._modes, self._filled, self._shell = modes, filled, shell
        self._levels = modes.levels_in_field(point.h)

    def magnetization(self) -> float:
        return float((self._filled[0] - self._filled[1]).sum() / 2 / self._model.sites)

    def spin_gap(self) -> float | None:
        """The least energy that turns a down spin up within one supercluster, at T = 0."""
        if self._shell == "independent":
            return None
        supercluster = partition(self._model).supercluster_of[self._modes.momenta]
        (up, down), gaps = self._filled, []
        choices = [(up < 1, down > 0)]
        if self._shell == "all or none":
            choices = [(up < 1, down == 1), (up == 0, down > 0)]
        for is_empty, is_full in choices:
            adding, removing = np.full((2, supercluster.max() + 1), np.inf)
            np.minimum.at(adding, supercluster[is_empty], self._levels[0, is_empty])
            np.minimum.at(removing, supercluster[is_full], -self._levels[1, is_full])
            gaps.append(float((adding + removing).min()))
        return min(gaps) if min(gaps) < np.inf else None

    def double_occupancy(self) -> float:
        total = self._pairs(self._one_body)
        if self._shell != "fixed spins" and self._is_partial.any():
            covariance = self._covariance(self._is_partial)
            total += covariance * self._pairs(_OneBody(self._modes, self._is_partial))
        return total / self._model.sites

    def kinetic_energy(self) -> float:
        total, patterns = 0.0, self._modes.partition.patterns
        for pattern, g in zip(patterns, self._one_body.matrices, strict=True):
            hops = hopping_matrices(self._model, pattern, np.arange(len(pattern.momenta)))
            total += float((hops[[0, -1]] * g).sum().real)
        return total / self._model.sites

    def momentum_distribution(self) -> np.ndarray:
        g = self._one_body
        occupations = (g.values.sum(axis=0).real * (g.ends == g.starts)) / self._model.cell.sites
        return np.bincount(g.ends, occupations, self._L.cells).reshape(self._L.shape)

    def density(self) -> np.ndarray:
        return density_on_sites(self._L, self._components(self._one_body, slice(None)).sum(axis=0))

    def spin_structure(self) -> np.ndarray:
        return self._structure((0.5, -0.5))

    def charge_structure(self) -> np.ndarray:
        return self._structure((1.0, 1.0))

    def _green(self, z: np.ndarray) -> np.ndarray:
        amplitudes = self._amplitudes[0]
        residues = amplitudes[:, :, None] * amplitudes[:, None].conj()
        return self._over_modes(residues, z)

    def _green_trace(self, z: np.ndarray) -> np.ndarray:
        return self._over_modes((np.abs(self._amplitudes[0]) ** 2).sum(axis=1), z)

    def _over_modes(self, residues: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Σ_m residues[momentum, ..., m] / (z - ε_m) of the up spin, as [momentum, z, ...]."""
        sums = np.empty((self._L.cells, len(z), *residues.shape[1:-1]), complex)
        by_pattern = self._modes.by_pattern(self._modes.levels)
        for pattern, levels in zip(self._modes.partition.patterns, by_pattern, strict=True):
            poles = 1 / (z[:, None] - levels[0, :, None])
            weights = residues[pattern.momenta]
            sums[pattern.momenta] = np.einsum("kzm,ks...m->ksz...", poles, weights, optimize=True)
        return sums

    def _response(self, density: Density, z: np.ndarray) -> np.ndarray:
        """Lindhard's sum. What a partly filled shell adds to it lies at ω = 0."""
        weights = (0.5, -0.5) if density == "spin" else (1.0, 1.0)
        static, by_q = self._structure(weights).ravel(), []
        for q in cluster_momenta(self._model).tolist():
            costs, strengths = self._particle_hole_pairs(q)
            strengths *= weights[0] ** 2 / self._model.sites
            poles = Poles(1, 1, float(z.imag.min()))
            poles.add([0], costs[:, None], strengths[:, None], np.ones((1, 1)))
            by_q.append(poles.fractions(0).at(z)[0] + (static[q] - strengths.sum()) / z)
        return np.array(by_q)

    def _particle_hole_pairs(self, q: int) -> tuple[np.ndarray, np.ndarray]:
        """ε_n - ε_m and Σ_a |⟨n|ρ_a(q)|m⟩|² f_m (1 - f_n), for the pairs of modes that q joins."""
        whole = self._modes.partition
        starts = np.concatenate([pattern.momenta for pattern in whole.patterns])
        ends = self._L.shifted(starts, self._L.vectors(q).tolist())
        bras, kets = self._amplitudes[:, ends].conj(), self._amplitudes[:, starts]
        elements = bras.transpose(0, 1, 3, 4, 2) @ kets.swapaxes(2, 3)
        levels, filled = (own.reshape(2, len(starts), -1) for own in (self._levels, self._filled))
        targets = whole.supercluster_of[ends[:, 0]]
        chances = (1 - filled[:, targets, :, None]) * filled[:, :, None]
        strengths = (np.abs(elements) ** 2).sum(axis=2) * chances
        return (levels[:, targets, :, None] - levels[:, :, None]).ravel(), strengths.ravel()

    @cached_property
    def _amplitudes(self) -> np.ndarray:
        """[spin, momentum, site, mode]: each orbital's amplitude in the modes that it is in."""
        patterns, sites = self._modes.partition.patterns, self._model.cell.sites
        found = np.empty((2, self._L.cells, sites, patterns[0].orbitals), complex)
        for pattern, vectors in zip(patterns, self._modes.vectors, strict=True):
            found[:, pattern.momenta] = vectors.reshape(2, *pattern.momenta.shape, sites, -1)
        return found

    @cached_property
    def _one_body(self) -> _OneBody:
        return _OneBody(self._modes, self._filled)

    @cached_property
    def _is_partial(self) -> np.ndarray:
        return np.asarray((self._filled > 0) & (self._filled < 1) & (self._shell != "independent"))

    def _covariance(self, modes: np.ndarray) -> float:
        """⟨n_m n_m'⟩ - f_m f_m' of two different modes in one part of this shell."""
        share = float(self._filled[modes].mean())
        return share * (1 - share) / (1 if self._shell == "all or none" else 1 - modes.sum())

    def _parts(self) -> Iterator[tuple[float, _OneBody, np.ndarray | slice]]:
        """Yield each part's covariance, a projector on modes, and the part's entries in that."""
        by_spin = np.eye(2, dtype=bool) if self._shell == "fixed spins" else np.ones((1, 2), bool)
        for modes in (self._is_partial & spins[:, None] for spins in by_spin):
            if not modes.any():
                continue
            covariance, projector = self._covariance(modes), _OneBody(self._modes, modes)
            if self._shell != "all or none":
                yield covariance, projector, slice(None)
                continue
            supercluster = partition(self._model).supercluster_of[projector.ends]
            order = np.argsort(supercluster, kind="stable")
            for entries in np.split(order, np.flatnonzero(np.diff(supercluster[order])) + 1):
                yield covariance, projector, entries

    def _pairs(self, g: _OneBody) -> float:
        """(1/Nc) Σ_q ⟨ρ_a↑(q)⟩ ⟨ρ_a↓(-q)⟩, summed over the clusters and the sites a."""
        whole, Nc = partition(self._model), self._model.Nc
        kept = whole.cluster_of[g.ends] == whole.cluster_of[g.starts]
        ends, starts = g.ends[kept], g.starts[kept]
        q = Nc.difference(whole.slot_of[ends] % Nc.cells, whole.slot_of[starts] % Nc.cells)
        sums = np.zeros((2, self._model.sites), complex)
        places = (whole.cluster_of[ends] * Nc.cells + q) * self._model.cell.sites + g.sites[kept]
        np.add.at(sums.T, places, g.values[:, kept].T)
        return float(np.vdot(sums[1], sums[0]).real) / Nc.cells

    def _components(self, g: _OneBody, entries: np.ndarray | slice) -> np.ndarray:
        """[spin, site, q]: Σ_j g(j + q, j)."""
        found = np.zeros((self._model.cell.sites, self._L.cells, 2), complex)
        q = self._L.difference(g.ends[entries], g.starts[entries])
        np.add.at(found, (g.sites[entries], q), g.values[:, entries].T)
        return np.moveaxis(found, 2, 0)

    def _exchange(self, g: _OneBody, entries: np.ndarray | slice) -> np.ndarray:
        ends, starts, sites = g.ends[entries], g.starts[entries], g.sites[entries]
        return np.sum(
            [
                exchange_sum(self._L, ends[sites == a], starts[sites == a], own[sites == a])
                for own in g.values[:, entries]
                for a in range(self._model.cell.sites)
            ],
            axis=0,
        )

    def _structure(self, weights: tuple[float, float]) -> np.ndarray:
        """The structure factor of O = weights[0] n↑ + weights[1] n↓."""
        square = weights[0] ** 2
        total = square * (self._filled.sum() - self._exchange(self._one_body, slice(None)))
        for covariance, projector, entries in self._parts():
            direct = np.abs(np.tensordot(weights, self._components(projector, entries), 1)) ** 2
            total += covariance * (direct.sum(axis=0) - square * self._exchange(projector, entries))
        return np.asarray(total.reshape(self._L.shape) / self._model.sites)
