"""The base of the tasks that measure a sector, and the task that does so at T = 0."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from hpcclust.ensembles.thermal import ENERGY, SAMPLE, WEIGHT
from hpcclust.model.bounds import spectral_width
from hpcclust.model.superclusters import Pattern
from hpcclust.observables import sector, spectral
from hpcclust.observables.features import FeatureLayout, measure
from hpcclust.observables.probes import Probes
from hpcclust.observables.spectral import Response
from hpcclust.records import Records
from hpcclust.scan.work import Task, Workplace
from hpcclust.solvers.cost import Method, choose_method, dense_method, dense_seconds
from hpcclust.solvers.graded import GRADED_LIMIT, finest_splitting
from hpcclust.solvers.problem import Problem
from hpcclust.solvers.threads import blas_threads
from hpcclust.tasks.measurement import Measurement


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
        done = [self.measurement.is_done(known, self.pattern, K, self.particles) for K in self._K]
        return (
            None if all(done) else replace(self, superclusters=self.superclusters[~np.array(done)])
        )

    @property
    def _K_indices(self) -> np.ndarray:
        return np.asarray(self.measurement.orbits.partition.K_index_of[self.superclusters])

    @property
    def _K(self) -> list[int]:
        return list(self.measurement.orbits.partition.K[self.superclusters].tolist())

    @property
    def _layout(self) -> FeatureLayout:
        return self.measurement.feature_layout(self.pattern)

    @cached_property
    def _methods(self) -> dict[tuple[int, int], Method]:
        """The method for each (N↑, N↓) to measure, by rising Sᶻ."""
        calculation, pattern = self.measurement.calculation, self.pattern
        sectors = self.measurement.spin_sectors(pattern, self.particles)
        K_index = int(self._K_indices[0])
        methods = {s: calculation.method(pattern, K_index, *s) for s in sectors}
        has_probes = bool(self.measurement.spectra) or self.measurement.is_typical(pattern)
        if has_probes and calculation.solver.basis == "auto" and pattern.conserved.order > 1:
            # A probe has a momentum, so in that basis it leads to one small block.
            solver = replace(calculation.solver, basis="momentum")
            methods = {
                s: choose_method(calculation.model, pattern, K_index, *s, solver) for s in sectors
            }
        if self.measurement.thermal:
            is_dense = not self.measurement.is_sampled(pattern)
        else:
            is_dense = finest_splitting(calculation.model) < math.inf
        if not is_dense:
            return methods
        dense = {
            s: dense_method(calculation.model, pattern, *s, calculation.solver) for s in sectors
        }
        fits = self.measurement.thermal or dense[sectors[0]].dimension <= GRADED_LIMIT
        return dense if fits else methods

    def _problem(self, spins: tuple[int, int], K_indices: np.ndarray, place: Workplace) -> Problem:
        return self.measurement.calculation.problem(
            self.pattern, K_indices, self._methods[spins], place
        )

    def _record(self, K: int, levels: np.ndarray) -> Records:
        return self.measurement.levels_record(self.pattern, K, self.particles, levels)

    @cached_property
    def _probes(self) -> list[Probes]:
        """The probes of the first supercluster. A task that takes spectra has no other."""
        return self.measurement.probes(self.pattern, int(self._K_indices[0]), self.particles)

    def _responses(self) -> list[Response]:
        temperatures, resolution = self.measurement.temperatures, self.measurement.resolution
        return [
            Response(probe, len(temperatures), resolution(probe.kind)) for probe in self._probes
        ]

    def _spectra(self, responses: list[Response], total_weights: np.ndarray) -> Records:
        """The spectra's records. `total_weights` is the sum of the states' weights at each T."""
        records, measurement = Records(), self.measurement
        for response in responses:
            for number, T in enumerate(measurement.temperatures):
                spectrum = response.fractions(number, total_weights[number])
                names = response.probes.kind, self._K[0], self.particles, T
                records.update(
                    measurement.spectrum_record(*names, spectrum, exact=response.is_exact)
                )
        return records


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
        """The expected steps of a continued fraction; 0 if no spectrum needs one."""
        method, spectra = self._lowest_spin, self.measurement.spectra
        calculation = self.measurement.calculation
        if not spectra or spectral.takes_whole_spectrum(
            method, calculation.solver, method.dimension
        ):
            return 0
        width = spectral_width(calculation.model, self.pattern, int(self._K_indices[0]))
        return spectral.expected_steps(width, min(spectra.values()), method.dimension)

    def seconds(self, ranks: int) -> float:
        method, probes = self._lowest_spin, sum(own.count for own in self._probes)
        operators = self._layout.length(self.measurement.depth) + probes
        products = operators + probes * self.fraction_steps
        search = method.seconds(1.2 + 1 / method.blocks, ranks) * method.blocks
        if not self.fraction_steps:
            search += probes * dense_seconds(method.dimension, method.planes)
        return search + 1e-3 * operators + products * method.product_seconds(ranks)

    def memory(self, ranks: int) -> int:
        """Lehmann sums keep the states of each block that a probe leads to."""
        method, probes = self._lowest_spin, sum(own.count for own in self._probes)
        blocks = 0 if self.fraction_steps else min(probes, 3 * method.blocks)
        return method.memory(6, ranks) + 8 * method.planes * method.dimension**2 * blocks

    def solve(self, place: Workplace) -> Records:
        measurement, layout, (K,) = self.measurement, self._layout, self._K
        responses, rows = self._responses(), []
        with blas_threads(1):
            for problem, level in sector.ground_manifold(
                lambda up, down: self._problem((up, down), self._K_indices, place),
                list(self._methods),
            ):
                assert level.vector is not None
                block, energy, state = level.block, np.array([level.energy]), level.vector[:, None]
                features = measure(problem, block, state, layout, measurement.depth)
                rows.append(sector.level_rows(block, layout, energy, features))
                for response in responses:
                    response.add(problem, block, energy, state, rows[-1][:, [WEIGHT]])
        total = np.sum(rows, axis=0)
        total[:, ENERGY], total[:, SAMPLE] = rows[0][0, ENERGY], -1
        records = self._record(K, total)
        records.update(self._spectra(responses, total[:, WEIGHT]))
        return records
