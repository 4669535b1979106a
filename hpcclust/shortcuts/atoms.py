"""The quantities of a model without hopping, where each site of a cluster is an atom by itself."""

from functools import cached_property, reduce
from typing import Protocol

import numpy as np

from hpcclust.measuring.recipes import State
from hpcclust.model.definition import Model
from hpcclust.model.fermions import FermionOperator, Place, Product, density
from hpcclust.model.one_body import wave_amplitudes
from hpcclust.observables.quantities import Green, Kubo, KuboSums, Means, Quantity, Response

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
        U = np.broadcast_to(model.interaction.U, levels.shape)
        rounded = np.column_stack([levels.ravel().round(13), U.ravel()])
        _, first, kinds = np.unique(rounded, axis=0, return_index=True, return_inverse=True)
        self.kind_of = kinds.reshape(levels.shape)
        self.copies = np.bincount(kinds.ravel()) * self.clusters
        self.levels, self.U = levels.ravel()[first], U.ravel()[first]
        self.energies = np.outer(self.levels, UP + DOWN) + np.outer(self.U, UP * DOWN)


class Chances(Protocol):
    def joint(self, kinds: tuple[int, ...], *, same_cluster: bool = True) -> np.ndarray:
        """[state, state, …]: the joint probabilities of different atoms of these kinds."""


class AtomicState(State):
    def __init__(self, atoms: Atoms, chances: Chances) -> None:
        self._atoms, self._chances = atoms, chances
        self._model, self._L = atoms.model, atoms.model.lattice

    @staticmethod
    def gives(quantity: Quantity, model: Model) -> bool:
        """Whether the probabilities of the atoms' states are enough for it, whatever the twist."""
        if isinstance(quantity, Response | Kubo):
            return all(_is_local_density(p) for own in quantity.operators for p in own.products)
        if not isinstance(quantity, Means):
            return True
        origins = np.zeros((model.cell.sites, model.cell.axes))
        moving = (
            own.only(lambda p: bool(p.displacement(origins).any())) for own in quantity.operators
        )
        places = (place for own in quantity.operators for p in own.products for place in p.places)
        crosses_ends = model.open_ends and any(any(place.R) for place in places)
        return not crosses_ends and not any(_densities_in(own, model) for own in moving)

    def means(self, quantity: Means) -> np.ndarray:
        parts = (_densities_in(operator, self._model) for operator in quantity.operators)
        return np.array([sum(map(self._mean, part.products), 0j) for part in parts])

    def occupations(self) -> np.ndarray:
        return np.full(self._L.cells, self._on_atoms(UP + DOWN).mean(axis=0).sum())

    def density_matrices(self) -> np.ndarray:
        numbers = np.array([self._on_atoms(spin).mean(axis=0) for spin in (UP, DOWN)])
        matrix = np.diag(numbers.ravel()).reshape(numbers.shape * 2)
        return np.broadcast_to(matrix, (self._L.cells, *matrix.shape))

    def site_densities(self) -> np.ndarray:
        cells = self._L.real_space.vectors(np.arange(self._L.cells))
        return np.asarray(self._on_atoms(UP + DOWN)[self._model.Nc.real_space.index(cells)])

    def structure_factors(self) -> np.ndarray:
        Nc, here, factors = self._model.Nc, (0,) * self._L.axes, []
        own_momenta = self._L.index(self._L.over(Nc) @ Nc.vectors(np.arange(Nc.cells)))
        # A q that isn't the cluster's moves a particle to this atom of another cluster, and back.
        moves = np.outer(UP, 1 - UP) + np.outer(DOWN, 1 - DOWN)
        elsewhere = (
            np.einsum("asat,st->a", self._pairs(same_cluster=False), moves) @ self._atoms.copies
        )
        for weights in ((0.5, -0.5), (1.0, 1.0)):
            factors.append(np.full(self._L.cells, weights[0] ** 2 * elsewhere))
            sites = range(self._model.cell.sites)
            factors[-1][own_momenta] = sum(self._variance(density(here, a, weights)) for a in sites)
        return np.array(factors)

    def green(self, quantity: Green, z: np.ndarray) -> np.ndarray:
        """Adding an up spin costs U more where there is a down spin."""
        atoms = self._atoms
        poles = atoms.levels[:, None] + np.outer(atoms.U, DOWN)
        by_kind = (self._single[:, :, None] / (z - poles[:, :, None])).sum(axis=1)
        counts = [np.bincount(kinds, minlength=len(poles)) for kinds in atoms.kind_of.T]
        diagonal = (np.array(counts) @ by_kind / len(atoms.kind_of)).T
        values = diagonal[:, :, None] * np.eye(len(counts)) if quantity.is_whole else diagonal
        return np.repeat(values[None], self._L.cells, axis=0)

    def response(self, quantity: Response) -> np.ndarray:
        """Each atom's spin and charge are conserved, so all the weight lies at ω = 0."""
        variances = np.array([self._variance(operator) for operator in quantity.operators])
        return variances.reshape(-1, self._model.Nc.cells, 1) / self._L.cells / np.array(quantity.z)

    def kubo(self, quantity: Kubo) -> KuboSums:
        variances = np.array([self._variance(operator) for operator in quantity.operators])
        elastic = variances.reshape(-1, self._model.Nc.cells)[:, : None if quantity.every_q else 1]
        none = np.zeros(elastic.shape)
        return KuboSums(
            np.zeros((*none.shape, len(quantity.z))), none, elastic / self._L.cells, none
        )

    @cached_property
    def _single(self) -> np.ndarray:
        """[kind, state]: the probability that an atom is in each state."""
        return np.array([self._chances.joint((kind,)) for kind in range(len(self._atoms.copies))])

    def _pairs(self, *, same_cluster: bool) -> np.ndarray:
        """[kind, state, kind, state]: the joint probabilities of two different atoms."""
        count = len(self._single)
        pairs = [
            self._chances.joint(own, same_cluster=same_cluster) for own in np.ndindex(count, count)
        ]
        return np.reshape(pairs, (count, count, 4, 4)).swapaxes(1, 2)

    def _on_atoms(self, by_state: np.ndarray) -> np.ndarray:
        """[cell of the cluster, site]: the mean of a quantity that is given for each state."""
        return np.asarray((self._single @ by_state)[self._atoms.kind_of])

    def _mean(self, product: Product) -> complex:
        """The mean over the cluster's cells of a product of occupations."""
        factors: dict[tuple[tuple[int, ...], int], np.ndarray] = {}
        for spin, R, site in product.created:
            factors[R, site] = factors.get((R, site), 1) * (UP, DOWN)[spin]
        if not factors:
            return product.value
        atoms, cells = self._atoms, self._model.Nc.real_space
        kinds = [
            atoms.kind_of[cells.index(atoms.cells + np.array(R)[:, None]), a] for R, a in factors
        ]
        distinct, counts = np.unique(kinds, axis=1, return_counts=True)
        values = reduce(np.multiply.outer, factors.values())
        means = [(self._chances.joint(tuple(own)) * values).sum() for own in distinct.T.tolist()]
        return complex(product.value * (counts @ means) / cells.cells)

    def _variance(self, operator: FermionOperator) -> np.ndarray:
        """[q]: ⟨δO(q)† δO(q)⟩ on the whole lattice, for a sum of occupations in cell 0."""
        atoms, Nc, single = self._atoms, self._model.Nc, self._single
        values = np.zeros((self._model.cell.sites, 4), complex)
        for (place,), _, value in operator.products:
            values[place.site] += value * (UP, DOWN)[place.spin]
        near, far = self._covariances
        # [cell, kind, state]
        by_cell = np.einsum("rak,as->rks", np.eye(len(single))[atoms.kind_of], values)
        labels = np.arange(Nc.cells)
        if len(single) == 1:  # with one kind the transform is known, however large the cluster
            waves = np.multiply.outer(labels == 0, by_cell.sum(axis=0))
        else:
            waves = np.tensordot(Nc.characters(labels, atoms.cells), by_cell, 1)
        others = np.einsum(
            "qas,asbt,qbt->q", waves.conj(), near + (atoms.clusters - 1) * far, waves
        )
        # An atom with itself has the variance of its own state, in place of that of a pair.
        own = single[:, :, None] * (np.eye(4) - single[:, None]) - np.einsum("asat->ast", near)
        itself = np.einsum("as,rast,at->", values.conj(), own[atoms.kind_of], values)
        return np.asarray(atoms.clusters * (others + itself).real)

    @cached_property
    def _covariances(self) -> list[np.ndarray]:
        """[kind, state, kind, state], of two atoms in one cluster, and then in two."""
        means = np.multiply.outer(self._single, self._single)
        return [self._pairs(same_cluster=same) - means for same in (True, False)]


def _is_local_density(product: Product) -> bool:
    is_density = len(product.created) == 1 and product.created == product.removed
    return is_density and not any(product.created[0].R)


def _densities_in(operator: FermionOperator, model: Model) -> FermionOperator:
    """The products that keep every atom's state, once the cluster has wrapped them round."""
    cells = model.Nc.real_space

    def wrapped(place: Place) -> tuple[Place, complex]:
        return place._replace(R=tuple(cells.vectors(cells.index(place.R)).tolist())), 1

    return operator.mapped(wrapped).only(lambda product: product.created == product.removed)
