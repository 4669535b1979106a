"""The quantities of a state without interaction, by Wick's theorem.

A *mode* is a one-body eigenstate, and f_m is its mean occupation. Modes are independent, except
inside a partly filled *shell*: the modes at the Fermi level at T = 0. A shell falls into
independent *parts* (superclusters, spins, or just one), and within a part all modes are alike.
"""

import itertools
import math
from collections.abc import Iterator
from functools import cache, cached_property
from typing import Literal

import numpy as np

from hpcclust.job import Point
from hpcclust.measuring import one_body
from hpcclust.measuring.one_body import DENSITY_WEIGHTS, Coherent
from hpcclust.measuring.poles import Poles
from hpcclust.measuring.recipes import State
from hpcclust.model.bounds import tie_width
from hpcclust.model.fermions import FermionOperator, Place
from hpcclust.model.modes import Modes
from hpcclust.model.placement import lies_inside
from hpcclust.model.superclusters import partition
from hpcclust.observables.quantities import (
    Green,
    Kubo,
    KuboSums,
    Means,
    Operators,
    Quantity,
    Response,
)
from hpcclust.shortcuts.lindhard import Transitions

# How a shell is filled: mode by mode, as at T > 0; in each supercluster wholly or not at all; with
# a given number of particles; or with a given number of each spin.
ShellFilling = Literal["independent", "all or none", "fixed number", "fixed spins"]


class FreeState(State):
    """`filled` is f, laid out as `Modes.levels` is."""

    def __init__(self, modes: Modes, filled: np.ndarray, shell: ShellFilling, point: Point) -> None:
        self._modes, self._filled, self._shell, self._point = modes, filled, shell, point
        self._model, self._L = modes.model, modes.model.lattice

    @staticmethod
    def gives(quantity: Quantity) -> bool:
        """The spectra of operators on several particles are left to the eigensolver."""
        operators = quantity.operators if isinstance(quantity, Response | Kubo) else ()
        return all(len(p.removed) == 1 for operator in operators for p in operator.products)

    def spin_gap(self) -> float | None:
        """The least energy that turns a down spin up within one supercluster, at T = 0."""
        supercluster = partition(self._model).supercluster_of[self._modes.momenta]
        (up, down), gaps, levels = self._filled, [], self._modes.levels_in_field(self._point.h)
        choices = [(up < 1, down > 0)]
        if self._shell == "all or none":
            choices = [(up < 1, down == 1), (up == 0, down > 0)]
        for is_empty, is_full in choices:
            adding, removing = np.full((2, supercluster.max() + 1), np.inf)
            np.minimum.at(adding, supercluster[is_empty], levels[0, is_empty])
            np.minimum.at(removing, supercluster[is_full], -levels[1, is_full])
            gaps.append(float((adding + removing).min()))
        return min(gaps) if min(gaps) < np.inf else None

    def means(self, quantity: Means) -> np.ndarray:
        bodies = max(operator.bodies for operator in quantity.operators)
        means = np.zeros(len(quantity.operators), complex)
        for weight, filled in self._independent_states(bodies):
            clusters = _Clusters(self._modes, self._coherent(filled))
            means += weight * np.array([clusters.mean(own) for own in quantity.operators])
        return means

    def occupations(self) -> np.ndarray:
        return np.asarray(np.einsum("ksasa->k", self.density_matrices()).real)

    def density_matrices(self) -> np.ndarray:
        return one_body.density_matrices(self._L, self._one_body)

    def site_densities(self) -> np.ndarray:
        return one_body.site_densities(self._L, self._one_body)

    def structure_factors(self) -> np.ndarray:
        by_spin = np.einsum("ksasa->s", self.density_matrices()).real
        total = (DENSITY_WEIGHTS**2 @ by_spin)[:, None] - one_body.exchange(self._L, self._one_body)
        for covariance, modes in self._shell_parts():
            projector = self._coherent(modes)
            for own in self._by_supercluster(projector):
                direct = (np.abs(one_body.density_waves(self._L, own)) ** 2).sum(axis=1)
                total += covariance * (direct - one_body.exchange(self._L, own))
        return np.asarray(total)

    def green(self, quantity: Green, z: np.ndarray) -> np.ndarray:
        # [momentum, a, mode]. Where Sᶻ is conserved, the up spin has the first half of the modes.
        amplitudes, levels = self._modes.amplitudes, self._modes.levels_by_momentum
        if self._model.conserves_spin:
            half = levels.shape[1] // 2
            amplitudes, levels = amplitudes[:, 0, :, :half], levels[:, :half]
        else:
            amplitudes = amplitudes.swapaxes(1, 2).reshape(len(levels), -1, levels.shape[1])
        poles = 1 / (z[:, None] - levels[:, None])
        if quantity.is_whole:
            return np.asarray(
                (poles[:, :, None] * amplitudes[:, None])
                @ amplitudes.conj().swapaxes(1, 2)[:, None]
            )
        return np.asarray(poles @ (np.abs(amplitudes) ** 2).swapaxes(1, 2))

    def response(self, quantity: Response) -> np.ndarray:
        """Lindhard's sum. What a partly filled shell adds to it lies at ω = 0."""
        z, labels = np.array(quantity.z), self._model.Nc.cells
        found = np.zeros((len(quantity.operators), labels, len(z)), complex)
        for place, pairs in self._transitions(quantity.operators, labels):
            found[place] = _summed(pairs.costs, pairs.strengths, z, quantity.resolution)
            for covariance, modes in self._shell_parts():
                found[place] += covariance * pairs.shell_weight(modes, self._shell_groups) / z
        return found / self._L.cells

    def kubo(self, quantity: Kubo) -> KuboSums:
        z, T = np.array(quantity.z, complex), self._point.T
        shape = len(quantity.operators), self._model.Nc.cells if quantity.every_q else 1
        spectrum, (inelastic, elastic) = np.zeros((*shape, len(z)), complex), np.zeros((2, *shape))
        for place, pairs in self._transitions(quantity.operators, shape[1]):
            moves = np.abs(pairs.costs) > 10 * tie_width(self._model)
            costs = pairs.costs[moves]
            weights = pairs.strengths[moves] * (np.tanh(costs / (2 * T)) if T else 1) / costs
            spectrum[place] = _summed(costs, weights, z, quantity.resolution)
            inelastic[place], elastic[place] = weights.sum(), pairs.strengths[~moves].sum()
        cells = self._L.cells
        return KuboSums(spectrum / cells, inelastic / cells, elastic / cells, np.zeros(shape))

    def _transitions(
        self, operators: Operators, labels: int
    ) -> Iterator[tuple[tuple[int, int], Transitions]]:
        for number, q in np.ndindex(len(operators), labels):
            yield (
                (number, q),
                Transitions(self._modes, self._filled, self._point.h, operators[number], q),
            )

    def _coherent(self, filled: np.ndarray) -> list[Coherent]:
        """⟨c† c⟩ with these occupations of the modes."""
        modes, parts = self._modes, []
        for pattern, vectors, f in zip(
            modes.partition.patterns, modes.spinors, modes.by_set(filled), strict=True
        ):
            matrices = (vectors.conj() * f[:, None]) @ vectors.swapaxes(1, 2)
            shape = len(f), *(2, pattern.slots, pattern.cell_sites) * 2
            parts.append(Coherent(pattern, pattern.momenta, matrices.reshape(shape)))
        return parts

    @cached_property
    def _one_body(self) -> list[Coherent]:
        return self._coherent(self._filled)

    @cached_property
    def _shells(self) -> list[np.ndarray]:
        """A mask of the modes for each spin's shell if the spins are fixed, or else for both."""
        is_partial = (self._filled > 0) & (self._filled < 1) & (self._shell != "independent")
        spins = np.eye(2, dtype=bool) if self._shell == "fixed spins" else np.ones((1, 2), bool)
        return [modes for own in spins if (modes := is_partial & own[:, None]).any()]

    def _moment(self, modes: np.ndarray, count: int) -> float:
        """The chance that `count` different modes in one part of this shell are all filled."""
        share, size = float(self._filled[modes].mean()), int(modes.sum())
        if self._shell == "all or none":
            return share if count else 1.0
        return math.prod((share * size - n) / (size - n) if n < size else 0.0 for n in range(count))

    def _shell_parts(self) -> Iterator[tuple[float, np.ndarray]]:
        """Each shell's modes, with ⟨n_m n_m'⟩ - f_m f_m' of two of them in one part."""
        for modes in self._shells:
            yield self._moment(modes, 2) - self._moment(modes, 1) ** 2, modes

    @cached_property
    def _shell_groups(self) -> np.ndarray:
        """[momentum]: which part of a shell it is in."""
        is_apart = self._shell == "all or none"
        return np.asarray(partition(self._model).supercluster_of * is_apart)

    def _by_supercluster(self, projector: list[Coherent]) -> Iterator[list[Coherent]]:
        """A shell's projector, split into the parts that are filled independently."""
        groups = [self._shell_groups[part.momenta[:, 0]] for part in projector]
        held = [part.matrices.reshape(len(part.momenta), -1).any(axis=1) for part in projector]
        for group in np.unique(np.concatenate(groups)[np.concatenate(held)]):
            chosen = (kept & (own == group) for own, kept in zip(groups, held, strict=True))
            pairs = zip(projector, chosen, strict=True)
            yield [Coherent(p.pattern, p.momenta[own], p.matrices[own]) for p, own in pairs]

    def _independent_states(self, bodies: int) -> Iterator[tuple[float, np.ndarray]]:
        """Weights and occupations whose mixture gives every mean of up to this many particles.

        With a share x of a shell filled independently, a mean is a polynomial in x. Its x^j must
        become the `_moment` of j modes, which a few values of x with the right weights achieve.
        """
        shares, by_shell = np.linspace(0, 1, bodies + 1), []
        for modes in self._shells if bodies > 1 else ():
            moments = [self._moment(modes, count) for count in range(bodies + 1)]
            weights = np.linalg.solve(np.vander(shares, increasing=True).T, moments)
            by_shell.append([(w, x, modes) for w, x in zip(weights, shares, strict=True)])
        for choice in itertools.product(*by_shell):
            filled = self._filled.copy()
            for _, share, modes in choice:
                filled[modes] = share
            yield math.prod(weight for weight, *_ in choice), filled


class _Clusters:
    """⟨c† c⟩ on the sites of each cluster, from its entries between the cluster's momenta."""

    def __init__(self, modes: Modes, parts: list[Coherent]) -> None:
        self._model = model = modes.model
        whole, Nc, ends, values = partition(model), model.Nc, [], []
        for _, momenta, matrices in parts:
            clusters = whole.cluster_of[momenta]
            K, i, j = np.nonzero(clusters[:, :, None] == clusters[:, None])
            ends.append(np.array([momenta[K, i], momenta[K, j]]))
            values.append(matrices[K, :, i, :, :, j])
        momenta, self._values = np.hstack(ends), np.concatenate(values)
        self._k = model.lattice.wave_vectors(momenta, model.twist)
        labels = whole.slot_of[momenta] % Nc.cells
        transfers, places = np.unique(Nc.difference(labels[1], labels[0]), return_inverse=True)
        self._places = whole.cluster_of[momenta[0]] * len(transfers) + places
        # Without transfers all cells are alike, and one stands for them.
        cells = np.arange(Nc.cells if transfers.any() or model.open_ends else 1)
        self._waves = Nc.characters(transfers, Nc.real_space.vectors(cells)) / Nc.cells

    def mean(self, operator: FermionOperator) -> complex:
        contraction, total = cache(self._contraction), 0j
        for product, part in operator.split(lambda product: product).items():
            is_inside = lies_inside(product, self._model.Nc) if self._model.open_ends else 1
            total += (part.by_wick(contraction) * is_inside).mean()
        return total

    def _contraction(self, i: Place, j: Place) -> np.ndarray:
        """[cluster, cell r]: ⟨c†_{i + r} c_{j + r}⟩."""
        values = self._values[:, i.spin, i.site, j.spin, j.site]
        if any(i.R + j.R):
            values = values * np.exp(1j * (j.R @ self._k[:, 1] - i.R @ self._k[:, 0]))
        size = self._model.lattice.cells // self._model.Nc.cells * len(self._waves)
        real, imaginary = (
            np.bincount(self._places, own, size) for own in (values.real, values.imag)
        )
        return np.asarray((real + 1j * imaginary).reshape(-1, len(self._waves)) @ self._waves)


def _summed(costs: np.ndarray, weights: np.ndarray, z: np.ndarray, eta: float) -> np.ndarray:
    """Σ weights / (z - costs)."""
    poles = Poles(1, 1, eta)
    poles.add([0], costs[:, None], weights[:, None], np.ones((1, 1)))
    return np.asarray(poles.fractions(0).at(z)[0])
