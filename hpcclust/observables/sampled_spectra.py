"""Spectra of sampled blocks, by finite-temperature Lanczos (Jaklič and Prelovšek, 1994).

With the Ritz pairs (ε_i, ψ_i) of a run from a random vector r, and (ε_j, φ_j) of one from O|r⟩, a
pole at ε_j - ε_i gets the weight exp(-ε_i/T) ⟨r|ψ_i⟩ ⟨ψ_i|O†|φ_j⟩ ⟨φ_j|O|r⟩.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from hpcclust.ensembles.thermal import excitations
from hpcclust.hamiltonian.block import Block
from hpcclust.observables.features import act
from hpcclust.observables.fractions import Fractions
from hpcclust.observables.poles import Poles
from hpcclust.observables.probes import Excitation, Kind, Probes
from hpcclust.observables.sampling import KeptLanczos, SampledBlock, by_lapack, is_small
from hpcclust.observables.spectral import resolve
from hpcclust.observables.typical import cooled
from hpcclust.solvers.maps import to_planes
from hpcclust.solvers.problem import Problem

# The square of a Lanczos run's relative residual, and the share of Z too small to keep a state.
_SQUARED_RESIDUAL, NEGLIGIBLE = 1e-6, 1e-8
# Chebyshev nodes in a bin of `Poles`: fewer than usual, since each sample has weights of its own.
# A pole is then off by 1e-7 of its peak.
_NODES = 8


class SampledSpectra:
    """The spectra of one sector, kept in *parts*: the solved levels', then each random vector's.

    Args:
        resolutions: η for each kind of probe.
        lowest: The sector's lowest energy.
    """

    def __init__(
        self,
        probes: Sequence[Probes],
        resolutions: Mapping[Kind, float],
        temperatures: Sequence[float],
        samples: int,
        lowest: float,
    ) -> None:
        self._probes, self._temperatures, self._lowest = probes, temperatures, lowest
        self._sums = np.zeros((len(temperatures), samples + 1))  # Z, as [T, part]
        self._poles = {
            kind: Poles(probe.channels, self._sums.size, eta, _NODES)
            for probe, (kind, eta) in zip(probes, resolutions.items(), strict=True)
        }
        self._finest = min(resolutions.values())

    def add(self, problem: Problem, block: Block, copies: int) -> None:
        """Add the spectra of a block without spin-flip parity, which counts `copies` times."""
        if is_small(block):
            energies, states = np.linalg.eigh(by_lapack(problem).dense(block)[0])
            self._add_levels(problem, block, energies, states, copies)
            return
        sampled = SampledBlock(problem, block)
        self._add_levels(problem, block, sampled.energies, sampled.states, copies)
        sample_weight = copies * sampled.rest / problem.solver.samples
        if (sampled.rest * self._boltzmann(sampled.energies[-1:])).max() > NEGLIGIBLE:
            for sample, state in enumerate(sampled.random_states()):
                self._add_sample(sampled, sample, state, sample_weight)

    def fractions(self, kind: Kind, temperature: int) -> Fractions:
        """The spectrum at the temperature with this index, with weights [pole, estimate, channel].

        The first estimate uses every random vector, and the others leave out each in turn.
        """
        parts = self._sums.shape[1]
        counts = np.ones((parts, parts))
        counts[1:, 1:] = (1 - np.eye(parts - 1)) * (parts - 1) / (parts - 2)
        counts /= (counts @ self._sums[temperature])[:, None]
        by_part = [self._poles[kind].fractions(temperature * parts + part) for part in range(parts)]
        weights = counts @ np.stack([spectrum.weights for spectrum in by_part], axis=1)
        kept = np.abs(weights).max(axis=(1, 2), initial=0) > 1e-3 * NEGLIGIBLE
        return Fractions(by_part[0].steps[kept], weights[kept])

    def _boltzmann(self, energies: np.ndarray) -> np.ndarray:
        """exp(-(E - lowest)/T), as [T, level]."""
        above = excitations(energies, self._lowest)
        return np.asarray(np.exp(-above / np.array(self._temperatures)[:, None]))

    def _add_levels(
        self, problem: Problem, block: Block, energies: np.ndarray, states: np.ndarray, copies: int
    ) -> None:
        weights = copies * self._boltzmann(energies)
        kept = np.flatnonzero(weights.max(axis=0) > NEGLIGIBLE)
        self._sums[:, 0] += weights[:, kept].sum(axis=1)
        if not len(kept):
            return
        for probes in self._probes:
            for excitation in probes.excitations(problem.basis, block):
                excited = act(problem, excitation.operator, states[:, kept])
                if is_small(target := excitation.operator.target):
                    finals, vectors = np.linalg.eigh(by_lapack(problem).dense(target)[0])
                    strengths = np.abs(vectors.conj().T @ excited) ** 2
                    costs = finals[:, None] - energies[kept]
                    self._add_poles(probes, excitation, 0, costs, strengths, weights[:, kept])
                    continue
                for level, image in zip(kept, excited.T, strict=True):
                    finals, strengths = self._transitions(problem, target, image[:, None], image)
                    costs = finals[:, None] - energies[level]
                    self._add_poles(probes, excitation, 0, costs, strengths, weights[:, [level]])

    def _add_sample(
        self, sampled: SampledBlock, sample: int, state: np.ndarray, sample_weight: float
    ) -> None:
        problem, planes = sampled.problem, sampled.hamiltonian.planes
        with problem.linear_map(sampled.hamiltonian) as applied:
            lanczos = KeptLanczos(applied, to_planes(state.copy(), planes), planes)
            cooled(sampled, lanczos, self._temperatures)
            resolve(lanczos, problem, self._finest, _SQUARED_RESIDUAL)
        energies, vectors = lanczos.ritz()
        # Rounding brings the solved levels back, with no weight but a large Boltzmann factor.
        weights = sample_weight * self._boltzmann(np.maximum(energies, sampled.energies[-1]))
        kept = (weights * np.abs(vectors[0])).max(axis=0) > NEGLIGIBLE
        if not kept.any():
            return
        self._sums[:, sample + 1] += weights[:, kept] @ vectors[0, kept] ** 2
        states = np.column_stack([state, lanczos.basis() @ (vectors * vectors[0])[:, kept]])
        del lanczos
        for probes in self._probes:
            for excitation in probes.excitations(problem.basis, sampled.block):
                excited = act(problem, excitation.operator, states)
                finals, strengths = self._transitions(
                    problem, excitation.operator.target, excited[:, 1:], excited[:, 0]
                )
                costs = finals[:, None] - energies[kept]
                self._add_poles(probes, excitation, sample + 1, costs, strengths, weights[:, kept])

    def _transitions(
        self, problem: Problem, block: Block, bras: np.ndarray, ket: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The Ritz values ε_j of a run from the ket, and Re ⟨bra|φ_j⟩⟨φ_j|ket⟩ as [j, bra]."""
        hamiltonian = problem.hamiltonian(block)
        planes, finals, strengths = hamiltonian.planes, [np.empty(0)], [np.empty((0, len(bras.T)))]
        parts = [(1, ket)] if hamiltonian.is_complex else [(1, ket.real), (1j, ket.imag)]
        with problem.linear_map(hamiltonian) as applied:
            for unit, part in parts:
                lanczos = KeptLanczos(applied, to_planes(part.copy(), planes), planes)
                if lanczos.norm > 1e-9:
                    resolve(lanczos, problem, self._finest, _SQUARED_RESIDUAL * lanczos.norm**2)
                    energies, vectors = lanczos.ritz()
                    overlaps = (unit * (lanczos.basis().T @ bras.conj())).real
                    finals.append(energies)
                    strengths.append(lanczos.norm * (vectors * vectors[0]).T @ overlaps)
        return np.concatenate(finals), np.concatenate(strengths)

    def _add_poles(
        self,
        probes: Probes,
        excitation: Excitation,
        part: int,
        costs: np.ndarray,
        strengths: np.ndarray,
        weights: np.ndarray,
    ) -> None:
        by_part = np.zeros((*self._sums.shape, weights.shape[1]))
        by_part[:, part] = excitation.factor * weights
        for channels, sign, offset in excitation.pole_sets:
            self._poles[probes.kind].add(
                channels, offset + sign * costs, strengths, by_part.reshape(self._sums.size, -1)
            )
