"""Observables without hopping, where each site of a cluster's supercell is an atom by itself."""

from functools import cached_property
from typing import Protocol

import numpy as np

from hpcclust.job import Measure, Point
from hpcclust.model.definition import Model
from hpcclust.model.one_body import wave_amplitudes
from hpcclust.observables.dynamics import Density, Dynamics
from hpcclust.observables.fourier import cluster_momenta

# The occupations in an atom's four states.
UP, DOWN = np.array([0, 1, 0, 1]), np.array([0, 0, 1, 1])


class Atoms:
    """The atoms of one cluster, sorted into *kinds* of equal site energy and U.

    Attributes:
        kind_of: [cell of the cluster, site]: each atom's kind.
        copies: How many atoms of each kind the whole lattice has.
        energies: [kind, state]: the energies of an atom's four states, without the field.
    """

    def __init__(self, model: Model) -> None:
        self.model, self.clusters = model, model.lattice.cells // model.Nc.cells
        self.cells = model.Nc.real_space.vectors(np.arange(model.Nc.cells))
        levels = np.tile(model.cell.site_energies[0], (model.Nc.cells, 1))
        for wave in model.potential:
            label = model.Nc.index(model.Nc.momentum_of(wave.beta) or ())
            phases = model.Nc.characters(label[None], self.cells)
            levels += 2 * (phases.T * wave_amplitudes(model, wave)).real
        U = np.broadcast_to(model.U, levels.shape)
        rounded = np.column_stack([levels.ravel().round(13), U.ravel()])
        _, first, kinds = np.unique(rounded, axis=0, return_index=True, return_inverse=True)
        self.kind_of = kinds.reshape(levels.shape)
        self.copies = np.bincount(kinds.ravel()) * self.clusters
        self.levels, self.U = levels.ravel()[first], U.ravel()[first]
        self.energies = np.outer(self.levels, UP + DOWN) + np.outer(self.U, UP * DOWN)


class Chances(Protocol):
    def single(self) -> np.ndarray:
        """[kind, state]: the probability that an atom is in each state."""

    def pairs(self, *, same_cluster: bool) -> np.ndarray:
        """[kind, state, kind, state]: the joint probabilities of two different atoms."""


class AtomicState(Dynamics):
    """Each public method is the observable of that name, per site."""

    def __init__(
        self, atoms: Atoms, chances: Chances, point: Point, mu: float, measure: Measure
    ) -> None:
        super().__init__(atoms.model, point, mu, measure)
        self._atoms, self._chances = atoms, chances

    def magnetization(self) -> float:
        return float(self._on_atoms((UP - DOWN) / 2).mean())

    def double_occupancy(self) -> float:
        return float(self._on_atoms(UP * DOWN).mean())

    def kinetic_energy(self) -> float:
        return float((self._on_atoms(UP + DOWN) * self._model.cell.site_energies[0]).mean())

    def momentum_distribution(self) -> np.ndarray:
        return np.full(self._L.shape, self._on_atoms(UP + DOWN).mean())

    def density(self) -> np.ndarray:
        cells, sites = self._L.real_space, self._model.cell.sites
        in_cluster = self._model.Nc.real_space.index(cells.vectors(np.arange(cells.cells)))
        return self._on_atoms(UP + DOWN)[in_cluster].reshape(cells.shape + (sites,) * (sites > 1))

    def spin_structure(self) -> np.ndarray:
        return self._structure(0.5, -0.5)

    def charge_structure(self) -> np.ndarray:
        return self._structure(1.0, 1.0)

    def _green(self, z: np.ndarray) -> np.ndarray:
        diagonal = self._green_by_site(z).T[:, :, None] * np.eye(self._model.cell.sites)
        return np.tile(diagonal, (self._L.cells, 1, 1, 1))

    def _green_trace(self, z: np.ndarray) -> np.ndarray:
        return np.tile(self._green_by_site(z).sum(axis=0), (self._L.cells, 1))

    def _green_by_site(self, z: np.ndarray) -> np.ndarray:
        """G_aa(z) as [a, z]. Adding an up spin costs U more where there is a down spin."""
        atoms = self._atoms
        poles = atoms.levels[:, None] + np.outer(atoms.U, DOWN)
        by_kind = (self._single[:, :, None] / (z - poles[:, :, None])).sum(axis=1)
        counts = [np.bincount(kinds, minlength=len(poles)) for kinds in atoms.kind_of.T]
        return np.asarray(np.array(counts) @ by_kind / len(atoms.kind_of))

    def _response(self, density: Density, z: np.ndarray) -> np.ndarray:
        """Each atom's spin and charge are conserved, so all the weight lies at ω = 0."""
        static = self.spin_structure() if density == "spin" else self.charge_structure()
        return np.asarray(static.ravel()[cluster_momenta(self._model), None] / z)

    @cached_property
    def _single(self) -> np.ndarray:
        return self._chances.single()

    def _on_atoms(self, by_state: np.ndarray) -> np.ndarray:
        """[cell of the cluster, site]: the mean of a quantity that is given for each state."""
        return np.asarray((self._single @ by_state)[self._atoms.kind_of])

    def _structure(self, up: float, down: float) -> np.ndarray:
        """The structure factor of O = `up` n↑ + `down` n↓."""
        atoms, Nc, values = self._atoms, self._model.Nc, up * UP + down * DOWN
        near, far = (self._chances.pairs(same_cluster=same) for same in (True, False))
        # A q that isn't the cluster's moves a particle to this atom of another cluster, and back.
        moves = up**2 * (np.outer(UP, 1 - UP) + np.outer(DOWN, 1 - DOWN))
        structure = np.full(self._L.cells, np.einsum("asat,st->a", far, moves) @ atoms.copies)

        mean = self._single @ values
        near, far = (np.einsum("asbt,s,t->ab", joint, values, values) for joint in (near, far))
        covariance = near + (atoms.clusters - 1) * far - atoms.clusters * np.outer(mean, mean)
        same_atom = (self._single @ values**2 - np.diag(near)) @ atoms.copies
        labels = np.arange(Nc.cells)
        kinds = np.eye(len(mean))[atoms.kind_of]
        if len(mean) == 1:  # with one kind the transform is known, however large the cluster
            sums = np.multiply.outer(labels == 0, kinds.sum(axis=0))
        else:
            sums = np.tensordot(Nc.characters(labels, atoms.cells), kinds, 1)
        other_atoms = np.einsum("qsa,ab,qsb->q", sums, covariance, sums.conj()).real
        structure[cluster_momenta(self._model)] = same_atom + atoms.clusters * other_atoms
        return structure.reshape(self._L.shape) / self._model.sites
