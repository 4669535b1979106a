"""The tasks that measure one supercluster with N particles at T > 0."""

from collections import Counter

import numpy as np

from hpcclust.ensembles.thermal import ENERGY, WEIGHT
from hpcclust.hamiltonian.block import Block
from hpcclust.model.bounds import spectral_width
from hpcclust.model.orbits import equivalent_blocks
from hpcclust.observables import sampling, sector, spectral, typical
from hpcclust.observables.sampled_spectra import NEGLIGIBLE, SampledSpectra
from hpcclust.records import Records
from hpcclust.scan.work import Workplace
from hpcclust.solvers.problem import Problem
from hpcclust.solvers.threads import blas_threads
from hpcclust.tasks.measuring import MeasureTask


class AllLevelsTask(MeasureTask):
    """Every level of one sector, of several superclusters at once where they are tiny."""

    def seconds(self, ranks: int) -> float:
        measurement, total = self.measurement, 0.0
        operators = self._layout.length(measurement.depth)
        for method in self._methods.values():
            area = method.dimension**2 / method.halves
            each = method.seconds() * (1 if measurement.depth else 0.5) + 5e-9 * operators * area
            if probes := sum(own.count for own in self._probes):
                pairs = 2 * probes * (1e-3 + 1e-7 * area * len(measurement.temperatures))
                each += 6 * method.halves * method.seconds() + pairs
            total += method.blocks * (1e-4 + 4e-4 * operators + each * len(self.superclusters))
        return total + 2e-5 * len(self.superclusters)

    def memory(self, ranks: int) -> int:
        """Lehmann sums hold the states of the neighbouring sectors too, without spin flip."""
        factor = 4 if self.measurement.spectra else 1.6 if self.measurement.depth else 0.5
        return max(method.dense_memory(factor) for method in self._methods.values())

    def solve(self, place: Workplace) -> Records:
        records = Records()
        with blas_threads(place.threads):
            problems = {s: self._problem(s, self._K_indices, place) for s in self._methods}
            by_block = [
                sector.exact_levels(problem, block, self._layout, self.measurement.depth)
                for spins, problem in problems.items()
                for block in problem.all_blocks(*spins)
            ]
            by_supercluster = np.concatenate(by_block, axis=1)
            for K, levels in zip(self._K, by_supercluster, strict=True):
                records.update(self._record(K, levels))
            if self.measurement.spectra:
                records.update(self._lehmann_sums(by_supercluster[0], place))
        return records

    def _lehmann_sums(self, levels: np.ndarray, place: Workplace) -> Records:
        temperatures = np.array(self.measurement.temperatures)[:, None]
        responses, lowest = self._responses(), levels[:, ENERGY].min()
        for spins in self._methods:
            problem = self._problem(spins, self._K_indices, place)
            for block in problem.all_blocks(*spins):
                energies, states = problem.eigensystem(block)
                boltzmann = np.exp(-np.maximum(energies - lowest, 0) / temperatures)
                weights = sector.spin_copies(block, self._layout) * boltzmann
                kept = weights.max(axis=0) > 1e-16
                if not kept.any():
                    continue
                for response in responses:
                    response.add(problem, block, energies[kept], states[:, kept], weights[:, kept])
        sums = np.exp(-(levels[:, ENERGY] - lowest) / temperatures) @ levels[:, WEIGHT]
        return self._spectra(responses, sums)


class SamplingTask(MeasureTask):
    """Samples one sector by finite-temperature Lanczos, on one rank so that a seed fixes it."""

    def seconds(self, ranks: int) -> float:
        levels = 0.6 * self.measurement.calculation.solver.samples + sampling.SOLVED_LEVELS
        return sum(len(self._momenta(s)) * m.seconds(levels) for s, m in self._methods.items())

    def memory(self, ranks: int) -> int:
        return max(method.memory(2 * sampling.SOLVED_LEVELS) for method in self._methods.values())

    def solve(self, place: Workplace) -> Records:
        levels = []
        with blas_threads(1):
            for spins in self._methods:
                problem = self._problem(spins, self._K_indices, place)
                for momentum, copies in self._momenta(spins):
                    for block in problem.blocks(*spins, momentum):
                        levels.append(
                            sampling.sampled_levels(
                                problem, block, self._layout, self.measurement.depth, copies
                            )
                        )
        return self._record(self._K[0], np.concatenate(levels))

    def _momenta(self, spins: tuple[int, int]) -> list[tuple[int, int]]:
        """Each total momentum to solve, and how many equivalent ones it stands for."""
        if self._methods[spins].blocks == 1:
            return [(0, 1)]
        alike = equivalent_blocks(self.measurement.orbits, int(self.superclusters[0]), *spins)
        return list(Counter(alike.tolist()).items())


class TypicalTask(MeasureTask):
    """Samples a sector's arrays and spectra, in every block: equivalent ones differ in these."""

    @property
    def fraction_steps(self) -> float:
        model, spectra = self.measurement.calculation.model, self.measurement.spectra
        if not spectra:
            return 0
        width = spectral_width(model, self.pattern, int(self._K_indices[0]))
        dimension = max(method.dimension for method in self._methods.values())
        return spectral.expected_steps(width, min(spectra.values()), dimension) / 2

    def seconds(self, ranks: int) -> float:
        samples, steps = self.measurement.calculation.solver.samples, self.fraction_steps
        operators = self._layout.length(self.measurement.depth)
        runs = (samples + sampling.SOLVED_LEVELS) * sum(own.count for own in self._probes)
        products = operators * samples * len(self.measurement.temperatures) / 2
        total = 0.0
        for method in self._methods.values():
            each = method.seconds(0.8 * samples + sampling.SOLVED_LEVELS) + 2e-3 * operators
            each += products * method.product_seconds()
            step_seconds = 1.5 * method.product_seconds() + 3e-11 * steps * method.dimension
            each += runs * steps * step_seconds
            total += method.blocks * each
        return total

    def memory(self, ranks: int) -> int:
        """A run's vectors are kept, and so are the typical states of every sample."""
        states = self.measurement.calculation.solver.samples * len(self.measurement.temperatures)
        return max(
            method.memory(2 * sampling.SOLVED_LEVELS)
            + int(8 * method.planes * method.dimension)
            * int(4 * states + 3 * method.products + 4 * self.fraction_steps)
            for method in self._methods.values()
        )

    def solve(self, place: Workplace) -> Records:
        measurement, (K,), records = self.measurement, self._K, Records()
        temperatures, samples = measurement.temperatures, measurement.calculation.solver.samples
        problems = {spins: self._problem(spins, self._K_indices, place) for spins in self._methods}
        blocks = [
            (problem, block)
            for spins, problem in problems.items()
            for momentum in range(problem.basis.conserved.order)
            if (block := Block(problem.basis.conserved, *spins, momentum)).dimension
        ]
        with blas_threads(1):
            by_block = [
                typical.typical_rows(problem, block, self._layout, measurement.depth, temperatures)
                for problem, block in blocks
            ]
            levels = [block_levels for block_levels, _ in by_block]
            records.update(self._record(K, np.concatenate(levels)))
            for number, T in enumerate(temperatures):
                rows = typical.summed_at(
                    T, np.concatenate([by_T[number] for _, by_T in by_block]), samples
                )
                records.update(measurement.levels_record(self.pattern, K, self.particles, rows, T))
            if measurement.spectra:
                records.update(self._sampled_spectra(blocks, levels))
        return records

    def _sampled_spectra(
        self, blocks: list[tuple[Problem, Block]], levels: list[np.ndarray]
    ) -> Records:
        """The spectra's records, from a second pass over the blocks whose `levels` have weight."""
        measurement, records = self.measurement, Records()
        temperatures, samples = measurement.temperatures, measurement.calculation.solver.samples
        lowest = min(rows[:, ENERGY].min() for rows in levels)
        resolutions = {kind: measurement.resolution(kind) for kind in measurement.spectra}
        spectra = SampledSpectra(self._probes, resolutions, temperatures, samples, lowest)
        for (problem, block), rows in zip(blocks, levels, strict=True):
            boltzmann = np.exp((lowest - rows[:, ENERGY]) / max(temperatures))
            if boltzmann @ rows[:, WEIGHT] > NEGLIGIBLE:
                spectra.add(problem, block, sector.spin_copies(block, self._layout))
        for kind in resolutions:
            for number, T in enumerate(temperatures):
                names = kind, self._K[0], self.particles, T
                spectrum = spectra.fractions(kind, number)
                records.update(measurement.spectrum_record(*names, spectrum, exact=False))
        return records
