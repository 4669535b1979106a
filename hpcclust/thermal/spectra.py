"""Spectra of sampled blocks, by finite-temperature Lanczos (Jaklič and Prelovšek, 1994).

With the Ritz pairs (ε_i, ψ_i) of a run from a random vector r, and (ε_j, φ_j) of one from O|r⟩, a
pole at ε_j - ε_i gets the weight exp(-ε_i/T) ⟨r|ψ_i⟩ ⟨ψ_i|O†|φ_j⟩ ⟨φ_j|O|r⟩.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from hpcclust.hamiltonian.block import Block
from hpcclust.measuring.acting import act
from hpcclust.measuring.fractions import Fractions
from hpcclust.measuring.probes import Excitation, Probe, Probed
from hpcclust.measuring.spectral import resolve
from hpcclust.measuring.spectrum import Spectrum
from hpcclust.solvers.maps import to_planes
from hpcclust.solvers.problem import Problem
from hpcclust.solvers.resuming import Arrays, Checkpoint, Tally
from hpcclust.thermal.ensemble import excitations
from hpcclust.thermal.sampling import KeptLanczos, SampledBlock, by_lapack, is_small
from hpcclust.thermal.typical import cooled

# The square of a Lanczos run's relative residual, and the share of Z too small to keep a state.
_SQUARED_RESIDUAL, NEGLIGIBLE = 1e-6, 1e-8
# Chebyshev nodes in a bin of `Poles`: fewer than usual, since each sample has weights of its own.
# A pole is then off by 1e-7 of its peak.
_NODES = 8


class SampledSpectra:
    """The spectra of one sector, kept in *parts*: the solved levels', then each random vector's.

    Args:
        resolutions: η for each probe.
        lowest: The sector's lowest energy.
    """

    def __init__(
        self,
        on: Probed,
        resolutions: Mapping[Probe, float],
        temperatures: Sequence[float],
        samples: int,
        lowest: float,
        checkpoint: Checkpoint,
    ) -> None:
        self._temperatures, self._lowest = temperatures, lowest
        self._sums = np.zeros((len(temperatures), samples + 1))  # Z, as [T, part]
        by_part = np.repeat(temperatures, samples + 1).tolist()
        self._spectra = {
            probe: Spectrum(probe, on, by_part, eta, _NODES) for probe, eta in resolutions.items()
        }
        self._finest = min(resolutions.values())
        poles = [spectrum.poles for spectrum in self._spectra.values()]
        self._steps = Tally(checkpoint, "spectra", [self, *poles]).each

    def as_arrays(self) -> Arrays:
        return {"Z": self._sums}

    def restore(self, arrays: Arrays) -> None:
        self._sums = arrays["Z"]

    def add(self, blocks: Sequence[tuple[Problem, Block, int]]) -> None:
        """Add the spectra of blocks without spin-flip parity, each with its number of copies."""
        for problem, block, copies in self._steps("block", blocks):
            self._add_block(problem, block, copies)

    def _add_block(self, problem: Problem, block: Block, copies: int) -> None:
        if is_small(block):
            energies, states = np.linalg.eigh(by_lapack(problem).dense(block)[0])
            self._add_levels(problem, block, energies, states, copies)
            return
        sampled = SampledBlock(problem, block)
        self._add_levels(problem, block, sampled.energies, sampled.states, copies)
        sample_weight = copies * sampled.rest / problem.solver.samples
        if (sampled.rest * self._boltzmann(sampled.energies[-1:])).max() > NEGLIGIBLE:
            for sample, state in self._steps("sample", enumerate(sampled.random_states())):
                self._add_sample(sampled, sample, state, sample_weight)

    def fractions(self, probe: Probe, temperature: int) -> Fractions:
        """The spectrum at the temperature with this index, with weights [pole, estimate, channel].

        The first estimate uses every random vector, and the others leave out each in turn.
        """
        parts = self._sums.shape[1]
        counts = np.ones((parts, parts))
        counts[1:, 1:] = (1 - np.eye(parts - 1)) * (parts - 1) / (parts - 2)
        counts /= (counts @ self._sums[temperature])[:, None]
        poles = self._spectra[probe].poles
        by_part = [poles.fractions(temperature * parts + part) for part in range(parts)]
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
        self._add_to_sums(0, weights[:, kept].sum(axis=1))
        if not len(kept):
            return
        for spectrum, excitation in self._steps("probe", self._excitations(problem, block)):
            excited = act(problem, excitation.operator, states[:, kept])
            if is_small(target := excitation.operator.target):
                finals, vectors = np.linalg.eigh(by_lapack(problem).dense(target)[0])
                strengths = np.abs(vectors.conj().T @ excited) ** 2
                costs = finals[:, None] - energies[kept]
                spectrum.add(excitation, costs, strengths, self._in_part(0, weights[:, kept]))
                continue
            for level, image in self._steps("level", zip(kept, excited.T, strict=True)):
                own, poles = self._in_part(0, weights[:, [level]]), []
                if target == block:
                    # What stays among the solved levels is known exactly, and needs no run.
                    amplitudes = states.conj().T @ image
                    image = image - states @ amplitudes
                    poles.append((energies, np.abs(amplitudes[:, None]) ** 2))
                poles.append(self._transitions(problem, target, image[:, None], image))
                for finals, strengths in poles:
                    spectrum.add(excitation, finals[:, None] - energies[level], strengths, own)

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
        self._add_to_sums(sample + 1, weights[:, kept] @ vectors[0, kept] ** 2)
        states = np.column_stack([state, lanczos.basis() @ (vectors * vectors[0])[:, kept]])
        del lanczos
        own = self._in_part(sample + 1, weights[:, kept])
        for spectrum, excitation in self._steps("probe", self._excitations(problem, sampled.block)):
            excited, target = act(problem, excitation.operator, states), excitation.operator.target
            finals, strengths = self._transitions(problem, target, excited[:, 1:], excited[:, 0])
            costs = finals[:, None] - energies[kept]
            spectrum.add(excitation, costs, strengths, own, is_blurred=True)

    def _add_to_sums(self, part: int, weights: np.ndarray) -> None:
        for term in self._steps("Z", [weights]):
            self._sums[:, part] += term

    def _excitations(self, problem: Problem, block: Block) -> Iterator[tuple[Spectrum, Excitation]]:
        for spectrum in self._spectra.values():
            for excitation in spectrum.probe.excitations(spectrum.on, problem, block):
                yield spectrum, excitation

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

    def _in_part(self, part: int, weights: np.ndarray) -> np.ndarray:
        """Weights [T, state] as those of one part, [T and part, state]."""
        by_part = np.zeros((*self._sums.shape, weights.shape[1]))
        by_part[:, part] = weights
        return by_part.reshape(self._sums.size, -1)
