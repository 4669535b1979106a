"""The dynamical observables, from what each kind of state knows of its own excitations."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Literal

import numpy as np

from hpcclust.job import Measure, Point
from hpcclust.model.definition import Model
from hpcclust.model.one_body import bloch_matrices
from hpcclust.observables.fractions import broadened

Density = Literal["spin", "charge"]


class Dynamics(ABC):
    """Each public method is the observable of that name, per site.

    The energies z that a subclass is asked about include μ, and leave out the field.
    """

    def __init__(self, model: Model, point: Point, mu: float, measure: Measure) -> None:
        self._point, self._mu, self._measure = point, mu, measure
        self._model, self._L = model, model.lattice

    def spectral_function(self) -> np.ndarray:
        """A(k, ω) = -Im tr G / π over the cell's sites, as [*k, ω]."""
        return self._spectral_function.reshape(*self._L.shape, -1)

    def density_of_states(self) -> np.ndarray:
        return np.asarray(self._spectral_function.mean(axis=0))

    def green_function(self) -> np.ndarray:
        """G_ab(k, z) = ⟨⟨c_{k,a,↑}; c†_{k,b,↑}⟩⟩, as [*k, z, a, b]."""
        return self._on_lattice(self._green_function)

    def self_energy(self) -> np.ndarray:
        """Σ = z + μ - h(k) - G⁻¹, with the field as a part of h(k)."""
        if not self._model.is_interacting:
            return self._on_lattice(np.zeros_like(self._green_function))
        bands = bloch_matrices(self._model, np.arange(self._L.cells))[0][:, None]
        free = self._green_energies[:, None, None] * np.eye(self._model.cell.sites) - bands
        return self._on_lattice(free - np.linalg.inv(self._green_function))

    def spin_spectrum(self) -> np.ndarray:
        return self._spectrum("spin")

    def charge_spectrum(self) -> np.ndarray:
        return self._spectrum("charge")

    @abstractmethod
    def _green(self, z: np.ndarray) -> np.ndarray:
        """The up spin's Green function, as [momentum, z, a, b]."""

    @abstractmethod
    def _green_trace(self, z: np.ndarray) -> np.ndarray:
        """The trace of `_green` over the cell's sites, as [momentum, z]."""

    @abstractmethod
    def _response(self, density: Density, z: np.ndarray) -> np.ndarray:
        """Σ_{a,n} |⟨n|δO_a(q)|0⟩|² / (z - E_n + E_0) per site, as [the cluster's q, z]."""

    def _spectrum(self, density: Density) -> np.ndarray:
        values = self._response(density, np.array(self._measure.above_real_axis()))
        return broadened(values).reshape(*self._model.Nc.shape, -1)

    @cached_property
    def _spectral_function(self) -> np.ndarray:
        z = np.array(self._measure.above_real_axis()) + self._fermi_level
        return broadened(self._green_trace(z)) / self._model.cell.sites

    @cached_property
    def _green_function(self) -> np.ndarray:
        return self._green(self._green_energies)

    @property
    def _green_energies(self) -> np.ndarray:
        return np.array(self._measure.green_frequencies(self._point.T)) + self._fermi_level

    @property
    def _fermi_level(self) -> float:
        """μ as the up spin sees it, since the field lowers that spin's energy by h/2."""
        return self._mu + self._point.h / 2

    def _on_lattice(self, matrices: np.ndarray) -> np.ndarray:
        sites = self._model.cell.sites
        return matrices.reshape(*self._L.shape, -1, *(sites, sites) * (sites > 1))
