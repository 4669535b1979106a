"""How the error depends on the cluster: what can be computed without solving any."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hpcclust.extrapolation.bulk import Bulk
from hpcclust.extrapolation.second_order import free_energy_terms, whole_zone
from hpcclust.model.torus import Torus

# The theory's mesh of momenta resolves no temperature below this share of the bands' width.
_COLDEST = 0.025
_STEP = 0.05  # of a finite difference, relative to T or to the density of carriers


class Shapes:
    """The terms of the error of some clusters, at one filling. Arrays are by [cluster].

    Attributes:
        sites: N.
        images: The image sum x, at the row's temperature.
        cold_images: The same at T = 0.
        frustration: What an order loses on the cluster, in units of its own energy.
        is_thin: Two bonds lead round the cluster, so that a pair of sites is joined twice.
    """

    def __init__(self, bulk: Bulk, clusters: Sequence[Torus], filling: float) -> None:
        self.bulk, self.clusters = bulk, clusters
        self.filling = min(max(filling, 1e-9), 2 - 1e-9)
        self.carriers = min(self.filling, 2 - self.filling)
        self._T = max(bulk.T, _COLDEST * bulk.scale)
        self.sites = np.array([bulk.sites(Nc) for Nc in clusters], float)
        self.images = np.array([bulk.image_sum(Nc, bulk.T) for Nc in clusters]) + 1e-30
        self.cold_images = np.array([bulk.image_sum(Nc) for Nc in clusters])
        self.is_thin = np.array([bulk.is_thin(Nc) for Nc in clusters])

        cold, undoped = self.images / self.cold_images, self.carriers**self.sites
        self.frustration = cold * undoped * [bulk.frustration(Nc) for Nc in clusters]
        if bulk.U < 0:
            # A twist winds the phase of the pairs. Its mean square is π²/3 along each axis.
            self.frustration += cold * (1 - undoped) * np.pi**2 / 6 / self.sites ** (2 / bulk.axes)

    @cached_property
    def second_order(self) -> float:
        """|F₂| of the infinite lattice."""
        return abs(self._terms(whole_zone(self.bulk.axes), self.filling, self._T)[1]) + 1e-30

    @property
    def coupling(self) -> float:
        """g = |U F₂| / (ν(1-ν))², with ν the filling of one spin. It is about U/5t if square."""
        density = self.filling / 2
        return abs(self.bulk.U) * self.second_order / (density * (1 - density)) ** 2

    @property
    def spins(self) -> float:
        """From 0 to 1: how nearly the last cluster is undoped, and colder than its exchange J."""
        g, bulk = self.coupling, self.bulk
        J = bulk.scale**2 / abs(bulk.U) * g**2 / (1 + g**2)
        return float(self.carriers ** self.sites[-1] * (J / np.hypot(J, bulk.T)) ** 2)

    @cached_property
    def free_energy(self) -> np.ndarray:
        """[order, cluster]: δF₁ and δF₂, the errors of the free energy's terms."""
        errors, colder = self._errors(self.filling, self._T), 1 - self.bulk.T / self._T
        if not colder:
            return errors
        # Heat blurs the shells linearly in T, so the way down to a lower T is a straight line.
        return errors + 2 * colder * (errors - self._errors(self.filling, 1.5 * self._T))

    def of(self, name: str) -> np.ndarray:
        """[order, cluster]: the errors of a column's terms in u and u², made into energies.

        A column that isn't a derivative of F by T or the filling gets those of F itself.
        """
        F, T, scale = self.free_energy, self.bulk.T, self.bulk.scale
        if T and name in ("energy", "entropy", "specific_heat"):
            colder, warmer = (
                self._errors(self.filling, self._T * (1 + s)) for s in (-_STEP, _STEP)
            )
            entropy = (colder - warmer) / (2 * _STEP * self._T) * T / self._T
            heat = (
                (2 * self._errors(self.filling, self._T) - colder - warmer)
                / _STEP**2
                / self._T
                * T
                / self._T
            )
            return {"energy": F + T * entropy, "entropy": scale * entropy}.get(name, scale * heat)
        if name in ("mu", "filling", "compressibility", "spin_susceptibility"):
            step = _STEP * self.carriers
            fewer, more = (self._errors(self.filling + s, self._T) for s in (-step, step))
            if name in ("mu", "filling"):
                return np.asarray((more - fewer) / (2 * step))
            # A response changes by -κ² δF'', and κ is about 1 / 2w in a metal.
            return np.asarray(
                (more + fewer - 2 * self._errors(self.filling, self._T))
                / step**2
                / (4 + (4 * T / scale) ** 2)
            )
        return F

    def _errors(self, filling: float, T: float) -> np.ndarray:
        infinite = self._terms(whole_zone(self.bulk.axes), filling, T)
        return np.asarray(
            np.subtract([self._terms(Nc, filling, T) for Nc in self.clusters], infinite).T
        )

    def _terms(self, Nc: Torus, filling: float, T: float) -> tuple[float, float]:
        return free_energy_terms(self.bulk.cell, self.bulk.shares, Nc, filling, T, self.bulk.h)
