"""The tasks that measure one supercluster with N particles at T > 0."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from hpcclust._version import VERSION
from hpcclust.hamiltonian.block import Block
from hpcclust.measuring.features import Levels
from hpcclust.measuring.measurement import Measurement
from hpcclust.measuring.rows import ENERGY, WEIGHT, spin_copies
from hpcclust.measuring.tasks import MeasureTask
from hpcclust.model.charges import Charges
from hpcclust.model.orbits import equivalent_blocks
from hpcclust.model.superclusters import Pattern
from hpcclust.records import Records
from hpcclust.scan.work import Workplace
from hpcclust.solvers.problem import Problem
from hpcclust.solvers.resuming import Tally
from hpcclust.solvers.threads import blas_threads
from hpcclust.thermal import sampling, typical
from hpcclust.thermal.sampling import Rows
from hpcclust.thermal.spectra import NEGLIGIBLE, SampledSpectra


def thermal_tasks(
    measurement: Measurement, pattern: Pattern, superclusters: np.ndarray, particles: int
) -> Iterator[MeasureTask]:
    """The tasks that measure one N in these superclusters of one pattern."""
    sampled = TypicalTask if measurement.is_typical(pattern) else SamplingTask
    kind = sampled if measurement.is_sampled(pattern) else AllLevelsTask
    # Only dense matrices in the momentum basis are shared among a pattern's superclusters.
    in_momenta = measurement.calculation.solver.basis != "site"
    is_shared = kind is AllLevelsTask and in_momenta and not measurement.probes
    growth = 6 if measurement.calculation.model.conserves_spin else 12
    size = max(1, 2**17 // growth**pattern.orbitals) if is_shared else 1
    for first in range(0, len(superclusters), size):
        yield kind(measurement, pattern, superclusters[first : first + size], particles)


def _joined(by_block: Sequence[Rows], axis: int = 0) -> Rows:
    return {own: np.concatenate([rows[own] for rows in by_block], axis) for own in by_block[0]}


class ThermalTask(MeasureTask):
    @property
    def checkpoint_key(self) -> str:
        names = [self.measurement.full_name(K, self.particles) for K in self._K]
        return f"{VERSION} {names}"


class AllLevelsTask(ThermalTask):
    """Every level of one sector, of several superclusters at once where they are tiny."""

    def seconds(self, ranks: int) -> float:
        measurement, total = self.measurement, 0.0
        operators = 2 * self._feature_products
        for method in self._methods.values():
            area = method.dimension**2 / method.halves
            each = method.seconds() * (1 if operators else 0.5) + 5e-9 * operators * area
            if probes := self._probe_count:
                pairs = 2 * probes * (1e-3 + 1e-7 * area * len(measurement.temperatures))
                each += 6 * method.halves * method.seconds() + pairs
            total += method.blocks * (1e-4 + 4e-4 * operators + each * len(self.superclusters))
        return total + 2e-5 * len(self.superclusters)

    def memory(self, ranks: int) -> int:
        """Lehmann sums hold the states of the neighbouring sectors too, without spin flip."""
        factor = 4 if self.measurement.probes else 1.6 if self._feature_products else 0.5
        return max(method.dense_memory(factor) for method in self._methods.values())

    def solve(self, place: Workplace) -> Records:
        measurement, records = self.measurement, Records()
        wanted, polarised = (
            list(dict.fromkeys([Levels(), *measurement.features])),
            measurement.needs.polarised,
        )
        with blas_threads(place.threads):
            by_block = []
            for problem, block in self._blocks(place):
                copies = spin_copies(block, polarised)
                compute = partial(sampling.exact_rows, problem, block, wanted, copies)
                by_block.append(sampling.rows_once(problem, block, "levels", wanted, compute))
            rows = _joined(by_block, axis=1)
            for features in measurement.features:
                for K, own in zip(self._K, rows[features], strict=True):
                    records.update(measurement.rows_record(features, K, self.particles, own))
            if measurement.probes:
                records.update(self._lehmann_sums(rows[Levels()][0], place))
        return records

    def _blocks(self, place: Workplace) -> Iterator[tuple[Problem, Block]]:
        for charges in self._methods:
            problem = self._problem(charges, place)
            yield from ((problem, block) for block in problem.all_blocks(charges))

    def _lehmann_sums(self, levels: np.ndarray, place: Workplace) -> Records:
        temperatures = np.array(self.measurement.temperatures)[:, None]
        spectra, lowest = self._exact_spectra(), levels[:, ENERGY].min()
        tally = Tally(place.checkpoint, "spectra", [spectrum.poles for spectrum in spectra])
        for problem, block in tally.each("block", self._blocks(place)):
            energies, states = problem.eigensystem(block)
            boltzmann = np.exp(-np.maximum(energies - lowest, 0) / temperatures)
            weights = spin_copies(block, self.measurement.needs.polarised) * boltzmann
            kept = weights.max(axis=0) > 1e-16
            for spectrum in spectra if kept.any() else ():
                spectrum.add_states(
                    problem, block, energies[kept], states[:, kept], weights[:, kept]
                )
        sums = np.exp(-(levels[:, ENERGY] - lowest) / temperatures) @ levels[:, WEIGHT]
        return self._spectrum_records(spectra, sums)


class SamplingTask(ThermalTask):
    """Samples one sector by finite-temperature Lanczos, on one rank so that a seed fixes it."""

    def seconds(self, ranks: int) -> float:
        levels = 0.6 * self.measurement.calculation.solver.samples + sampling.SOLVED_LEVELS
        return sum(len(self._momenta(s)) * m.seconds(levels) for s, m in self._methods.items())

    def memory(self, ranks: int) -> int:
        return max(method.memory(2 * sampling.SOLVED_LEVELS) for method in self._methods.values())

    def solve(self, place: Workplace) -> Records:
        measurement, by_block, records = self.measurement, [], Records()
        wanted = measurement.features
        with blas_threads(1):
            for charges in self._methods:
                problem = self._problem(charges, place)
                for momentum, alike in self._momenta(charges):
                    for block in problem.blocks(charges, momentum):
                        copies = alike * spin_copies(block, measurement.needs.polarised)
                        compute = partial(sampling.sampled_rows, problem, block, wanted, copies)
                        by_block.append(sampling.rows_once(problem, block, "all", wanted, compute))
        for features, rows in _joined(by_block).items():
            records.update(measurement.rows_record(features, self._K[0], self.particles, rows))
        return records

    def _momenta(self, charges: Charges) -> list[tuple[int, int]]:
        """Each total momentum to solve, and how many equivalent ones it stands for."""
        if self._methods[charges].blocks == 1:
            return [(0, 1)]
        alike = equivalent_blocks(
            self.measurement.needs.orbits, int(self.superclusters[0]), charges
        )
        return list(Counter(alike.tolist()).items())


class TypicalTask(ThermalTask):
    """Samples a sector's features and spectra, in every block: equivalent ones differ in these."""

    @property
    def fraction_steps(self) -> float:
        return self._expected_steps(max(method.dimension for method in self._methods.values())) / 2

    def seconds(self, ranks: int) -> float:
        samples, steps = self.measurement.calculation.solver.samples, self.fraction_steps
        operators = 2 * self._feature_products
        runs = (samples + sampling.SOLVED_LEVELS) * self._probe_count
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
        problems = {charges: self._problem(charges, place) for charges in self._methods}
        blocks = [
            (problem, block, spin_copies(block, measurement.needs.polarised))
            for charges, problem in problems.items()
            for momentum in range(problem.basis.conserved.order)
            if (block := Block(problem.basis.conserved, charges, momentum)).dimension
        ]
        wanted = [features for features in measurement.features if features != Levels()]
        with blas_threads(1):
            by_block = [
                typical.typical_rows(problem, block, wanted, copies, temperatures)
                for problem, block, copies in blocks
            ]
            levels = [block_levels for block_levels, _ in by_block]
            records.update(measurement.rows_record(Levels(), K, self.particles, np.vstack(levels)))
            for number, T in enumerate(temperatures):
                for features, rows in _joined([by_T[number] for _, by_T in by_block]).items():
                    summed = typical.summed_at(T, rows, samples)
                    records.update(measurement.rows_record(features, K, self.particles, summed, T))
            if measurement.probes:
                records.update(self._sampled_spectra(blocks, levels, place))
        return records

    def _sampled_spectra(
        self, blocks: list[tuple[Problem, Block, int]], levels: list[np.ndarray], place: Workplace
    ) -> Records:
        """The spectra's records, from a second pass over the blocks whose `levels` have weight."""
        measurement, records = self.measurement, Records()
        temperatures, samples = measurement.temperatures, measurement.calculation.solver.samples
        lowest = min(rows[:, ENERGY].min() for rows in levels)
        resolutions = {probe: measurement.resolution(probe) for probe in measurement.probes}
        spectra = SampledSpectra(
            self._probed, resolutions, temperatures, samples, lowest, place.checkpoint
        )
        sums = [
            np.exp((lowest - rows[:, ENERGY]) / max(temperatures)) @ rows[:, WEIGHT]
            for rows in levels
        ]
        spectra.add([part for part, Z in zip(blocks, sums, strict=True) if Z > NEGLIGIBLE])
        for probe in resolutions:
            for number, T in enumerate(temperatures):
                names, spectrum = (
                    (probe, self._K[0], self.particles, T),
                    spectra.fractions(probe, number),
                )
                records.update(measurement.spectrum_record(*names, spectrum, exact=False))
        return records
