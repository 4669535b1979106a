"""The base of the tasks that measure a sector, and the task that does so at T = 0."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from hpcclust._version import VERSION
from hpcclust.hamiltonian.block import Block
from hpcclust.measuring import spectral
from hpcclust.measuring.features import Features
from hpcclust.measuring.measurement import Measurement
from hpcclust.measuring.probes import Probed
from hpcclust.measuring.rows import ENERGY, SAMPLE, level_rows, spin_copies
from hpcclust.measuring.sector import ground_manifold
from hpcclust.measuring.spectral import ExactSpectrum
from hpcclust.model.bounds import spectral_width
from hpcclust.model.charges import Charges
from hpcclust.model.superclusters import Pattern
from hpcclust.records import Records
from hpcclust.scan.work import Task, Workplace
from hpcclust.solvers.cost import Method, choose_method, dense_method, dense_seconds
from hpcclust.solvers.graded import finest_splitting
from hpcclust.solvers.levels import Level
from hpcclust.solvers.limits import GRADED
from hpcclust.solvers.problem import Problem
from hpcclust.solvers.threads import blas_threads


@dataclass(frozen=True, eq=False)
class MeasureTask(Task):
    """Measures the sector with N = `particles` in each of these superclusters."""

    measurement: Measurement
    pattern: Pattern
    superclusters: np.ndarray
    particles: int

    @property
    def name(self) -> str:
        what = "the levels at T > 0" if self.measurement.thermal else "the observables"
        described = self.measurement.calculation.describe(self.pattern)
        return f"{described}: {what} of K={self._K[0]}, N={self.particles}"

    def remaining(self, known: Records) -> Self | None:
        parts = [self.measurement.remaining(known, K, self.particles) for K in self._K]
        if not (left := [part for part in parts if part]):
            return None
        is_alike = len({part.features for part in left}) == 1
        chosen = self.superclusters[[part is not None for part in parts]]
        measurement = left[0] if is_alike else self.measurement
        return replace(self, measurement=measurement, superclusters=chosen)

    @property
    def fraction_steps(self) -> float:
        """The expected steps of a continued fraction; 0 if no spectrum needs one."""
        return 0

    @property
    def _K_indices(self) -> np.ndarray:
        return np.asarray(self.measurement.needs.orbits.partition.K_index_of[self.superclusters])

    @property
    def _K(self) -> list[int]:
        return list(self.measurement.needs.orbits.partition.K[self.superclusters].tolist())

    @cached_property
    def _methods(self) -> dict[Charges, Method]:
        """The method for each sector to measure, by rising |Sᶻ|."""
        measurement, pattern = self.measurement, self.pattern
        model, solver = measurement.calculation.model, measurement.calculation.solver
        sectors, K_index = measurement.sectors(pattern, self.particles), int(self._K_indices[0])
        methods = {own: measurement.calculation.method(pattern, K_index, own) for own in sectors}
        has_probes = bool(measurement.needs.probes) or measurement.is_typical(pattern)
        if has_probes and solver.basis == "auto" and pattern.conserved.order > 1:
            # A probe has a momentum, so in that basis it leads to one small block.
            chosen = replace(solver, basis="momentum")
            methods = {own: choose_method(model, pattern, K_index, own, chosen) for own in sectors}
        if measurement.is_sampled(pattern) or not (
            measurement.thermal or finest_splitting(model) < math.inf
        ):
            return methods
        dense = {own: dense_method(model, pattern, own, solver) for own in sectors}
        return dense if measurement.thermal or dense[sectors[0]].dimension <= GRADED else methods

    def _problem(self, charges: Charges, place: Workplace) -> Problem:
        method = self._methods[charges]
        return self.measurement.calculation.problem(self.pattern, self._K_indices, method, place)

    @cached_property
    def _probed(self) -> Probed:
        """The first supercluster. A task that takes spectra has no other."""
        return self.measurement.probed(self.pattern, int(self._K_indices[0]), self.particles)

    @cached_property
    def _probe_count(self) -> int:
        return sum(probe.count(self._probed) for probe in self.measurement.probes)

    @property
    def _feature_products(self) -> float:
        return sum(features.products(self.pattern) for features in self.measurement.features)

    def _expected_steps(self, dimension: int) -> float:
        model, probes = self.measurement.calculation.model, self.measurement.probes
        width = spectral_width(model, self.pattern, int(self._K_indices[0])) if probes else 0
        return spectral.expected_steps(width, min(probes.values(), default=1), dimension)

    def _exact_spectra(self) -> list[ExactSpectrum]:
        measurement = self.measurement
        return [
            ExactSpectrum(
                probe, self._probed, measurement.temperatures, measurement.resolution(probe)
            )
            for probe in measurement.probes
        ]

    def _spectrum_records(self, spectra: list[ExactSpectrum], total_weights: np.ndarray) -> Records:
        """`total_weights` is the sum of the states' weights at each T."""
        records, measurement = Records(), self.measurement
        for spectrum in spectra:
            for number, T in enumerate(measurement.temperatures):
                names = spectrum.probe, self._K[0], self.particles, T
                fractions = spectrum.fractions(number, total_weights[number])
                records.update(
                    measurement.spectrum_record(*names, fractions, exact=spectrum.is_exact)
                )
        return records


def _measured(features: Features, problem: Problem, block: Block, state: np.ndarray) -> np.ndarray:
    """The features of one state, which is a column, unless the checkpoint has them."""
    checkpoint = problem.checkpoint
    names = VERSION, checkpoint.fingerprint(block, state[:, 0]), features.name
    step = problem.step_name(block, str(names))
    return checkpoint.once(step, lambda: {"": features.measure(problem, block, state)})[""]


def ground_tasks(
    measurement: Measurement, pattern: Pattern, superclusters: np.ndarray, particles: int
) -> Iterable[MeasureTask]:
    return (GroundTask(measurement, pattern, one, particles) for one in superclusters[:, None])


class GroundTask(MeasureTask):
    """Finds every ground state of one sector, and averages over them."""

    @property
    def most_ranks(self) -> int:
        return self.measurement.calculation.most_ranks(self._lowest_spin)

    @property
    def checkpoint_key(self) -> str:
        return f"ground/{self.measurement.calculation.digest}/{self._K[0]}/{self.particles}"

    def obstacle(self, ranks: int) -> str | None:
        return self.measurement.calculation.obstacle(self._methods.values(), ranks)

    @property
    def _lowest_spin(self) -> Method:
        return next(iter(self._methods.values()))

    @property
    def fraction_steps(self) -> float:
        method, solver = self._lowest_spin, self.measurement.calculation.solver
        is_whole = spectral.takes_whole_spectrum(method, solver, method.dimension)
        return 0 if is_whole else self._expected_steps(method.dimension)

    def seconds(self, ranks: int) -> float:
        method, probes = self._lowest_spin, self._probe_count
        operators = 2 * self._feature_products + probes
        products = operators + probes * self.fraction_steps
        search = method.seconds(1.2 + 1 / method.blocks, ranks) * method.blocks
        if not self.fraction_steps:
            search += probes * dense_seconds(method.dimension, method.planes)
        search += sum(own.building_seconds(self.pattern) for own in self.measurement.features)
        return search + 1e-3 * operators + products * method.product_seconds(ranks)

    def memory(self, ranks: int) -> int:
        """Lehmann sums keep the states of each block that a probe leads to."""
        method = self._lowest_spin
        blocks = 0 if self.fraction_steps else min(self._probe_count, 3 * method.blocks)
        return method.memory(6, ranks) + 8 * method.planes * method.dimension**2 * blocks

    def solve(self, place: Workplace) -> Records:
        measurement, (K,), records = self.measurement, self._K, Records()
        spectra, degeneracy = self._exact_spectra(), 0
        rows: dict[Features, list[np.ndarray]] = {own: [] for own in measurement.features}
        with blas_threads(1):
            states: Iterable[tuple[Problem, Level]] = ground_manifold(
                lambda charges: self._problem(charges, place), list(self._methods)
            )
            ground = []
            # Kubo probes need all the states, and a checkpoint saves only those that are held.
            if spectra:
                states = list(states)
                ground = [level for _, level in states]
            for problem, level in states:
                block, copies = level.block, spin_copies(level.block, measurement.needs.polarised)
                energy, state = np.array([level.energy]), np.asarray(level.vector)[:, None]
                degeneracy += copies
                for features, own in rows.items():
                    values = _measured(features, problem, block, state)
                    own.append(level_rows(block, copies, energy, values))
                for spectrum in spectra:
                    spectrum.add_states(problem, block, energy, state, np.array([[copies]]), ground)
        for features, own in rows.items():
            total = np.sum(own, axis=0)
            total[:, ENERGY], total[:, SAMPLE] = own[0][0, ENERGY], -1
            records.update(measurement.rows_record(features, K, self.particles, total))
        records.update(self._spectrum_records(spectra, np.array([degeneracy])))
        return records
