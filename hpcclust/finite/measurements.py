"""One model's measured sectors, and the observables that they add up to."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hpcclust.ensembles.thermal import FEATURES
from hpcclust.errors import InputError
from hpcclust.finite.spins import SpinSectors
from hpcclust.job import SPECTRA, Measure, Point
from hpcclust.model.definition import Model
from hpcclust.model.orbits import orbits
from hpcclust.model.superclusters import Pattern
from hpcclust.observables.features import Depth
from hpcclust.observables.measured_dynamics import MeasuredDynamics
from hpcclust.observables.measured_state import MeasuredState, Mixture, SuperclusterMaps, depth_of
from hpcclust.observables.probes import Kind, kinds_of
from hpcclust.observables.spectral import MOST_STEPS
from hpcclust.records import Records
from hpcclust.scan.work import Task
from hpcclust.tasks.calculation import Calculation
from hpcclust.tasks.measurement import Measurement
from hpcclust.tasks.measuring import GroundTask
from hpcclust.tasks.thermal import AllLevelsTask, SamplingTask, TypicalTask


class Measurements:
    """Lists the tasks that measure sectors, and turns their records into observables.

    Masks are [orbit, N, Sᶻ sector], with a sector for each Sᶻ only if `polarised`. A *feature* is
    one of a supercluster's expectation values, and `width` is the most that any supercluster has.
    """

    def __init__(
        self,
        calculation: Calculation,
        measure: Measure,
        temperatures: Sequence[float],
        *,
        polarised: bool,
    ) -> None:
        model, self._measure, self.calculation = calculation.model, measure, calculation
        asked = measure.observables
        self._static = [name for name in asked if depth_of(name, model) and name not in SPECTRA]
        self._dynamic = [name for name in asked if name in SPECTRA]
        self._depth = max((depth_of(name, model) for name in asked), default=Depth.LEVELS)
        spectra = _resolutions(measure, model, min(temperatures))
        thermal = any(temperatures)
        needs_states = self._depth > Depth.PAIRS or bool(spectra)
        self.orbits = orbits(
            model,
            symmetric=calculation.solver.symmetries,
            keep_orbitals=needs_states or not thermal,
            keep_spin=True,
        )
        self.spins = SpinSectors(self.orbits, polarised)
        common = self.orbits, self._depth, thermal, spectra, tuple(temperatures)
        self._sectors = [Measurement(calculation.at_spin(s), *common) for s in self.spins.steps]
        self._lattice = SuperclusterMaps(model, self.orbits, polarised)
        self.width = max(self._width(pattern) for pattern, *_ in self.orbits.by_pattern)
        self.is_typical = self._sectors[0].is_typical(calculation.largest)

    def tasks(self, needed: np.ndarray) -> list[Task]:
        tasks = [
            task
            for sector, measurement in enumerate(self._sectors)
            for task in _measure_tasks(measurement, needed[:, :, sector])
        ]
        iterative = (task for task in tasks if isinstance(task, GroundTask | TypicalTask))
        steps = max((task.fraction_steps for task in iterative), default=0)
        if steps > MOST_STEPS:
            finest = min(self._sectors[0].spectra.values())
            is_eta = bool(self._measure.real_spectra) and finest == self._measure.eta
            name = "eta" if is_eta else "the lowest Matsubara frequency"
            raise InputError(
                f"{name} = {finest * self.calculation.model.unit:g} is too fine for superclusters "
                f"this large: a continued fraction would take {steps:,.0f} steps. Raise it, or "
                "lower Nc"
            )
        return tasks

    def levels(
        self, known: Records, needed: np.ndarray, T: float | None = None
    ) -> list[np.ndarray]:
        """The levels of each needed entry, as [level, column], padded with zeros to one width.

        If `is_typical`, the features are right only when `T` is given, and only at that T.
        """
        tables = []
        for orbit, particles, sector in np.argwhere(needed).tolist():
            pattern, _ = self.orbits.partition.locate(self.orbits.representatives[orbit])
            K = int(self.orbits.K[orbit])
            levels = self._sectors[sector].levels(known, pattern, K, particles, T)
            assert levels is not None
            missing = FEATURES + self.width - levels.shape[1]
            tables.append(np.pad(levels, ((0, 0), (0, missing))) if missing else levels)
        return tables

    def observables(
        self,
        known: Records,
        point: Point,
        mu: float,
        features: np.ndarray,
        shares: np.ndarray,
        mixture: Mixture,
        left_out: int | None = None,
    ) -> dict[str, Any]:
        """The values that need states, in a mixture of particle numbers.

        Args:
            features: [orbit, N, feature], averaged over Sᶻ.
            shares: [orbit, N, Sᶻ sector]: the weights of that average.
            left_out: A random vector to leave out of the spectra, for the jackknife.
        """
        if not self._static and not self._dynamic:
            return {}

        def spectra(kind: Kind, orbit: int, particles: int, z: np.ndarray) -> np.ndarray:
            K, weights, parts = int(self.orbits.K[orbit]), shares[orbit, particles], []
            for sector in np.flatnonzero(weights > 1e-14):
                spectrum = self._sectors[sector].spectrum(
                    known, kind, K, particles, point.T, left_out
                )
                assert spectrum is not None
                parts.append(weights[sector] * spectrum.at(z))
            return np.asarray(np.sum(parts, axis=0))

        state = MeasuredState(self._lattice, features, mixture)
        dynamics = MeasuredDynamics(state, spectra, point, mu, self._measure)
        static = {name: getattr(state, name)() for name in self._static}
        return static | {name: getattr(dynamics, name)() for name in self._dynamic}

    def _width(self, pattern: Pattern) -> int:
        return self._sectors[0].feature_layout(pattern).length(self._depth)


def _resolutions(measure: Measure, model: Model, T: float) -> dict[Kind, float]:
    """The probes that the spectra need, each with its least distance from the real axis."""
    distances = dict.fromkeys(measure.real_spectra, measure.eta)
    for name in measure.imaginary_spectra:
        distances[name] = min(z.imag for z in measure.green_frequencies(T))
    if "self_energy" in distances:
        # An error in G counts |z|² times in Σ, so far from the axis G must be better than usual.
        distances["self_energy"] = min(distances["self_energy"], model.energy_scale)
    least: dict[Kind, float] = {}
    for name, distance in distances.items():
        least |= {kind: min(distance, least.get(kind, distance)) for kind in kinds_of(name, model)}
    return least


def _measure_tasks(measurement: Measurement, needed: np.ndarray) -> Iterator[Task]:
    """The tasks that measure the entries of the mask `needed`, which is [orbit, N]."""
    for pattern, members, _ in measurement.orbits.by_pattern:
        sampled = TypicalTask if measurement.is_typical(pattern) else SamplingTask
        kind = sampled if measurement.is_sampled(pattern) else AllLevelsTask
        # Only dense matrices in the momentum basis are shared among a pattern's superclusters.
        in_momenta = measurement.calculation.solver.basis != "site"
        shared = (
            measurement.thermal and kind is AllLevelsTask and in_momenta and not measurement.spectra
        )
        size = max(1, 2**17 // 6**pattern.orbitals) if shared else 1
        for particles in np.flatnonzero(needed[members].any(axis=0)).tolist():
            superclusters = measurement.orbits.representatives[members[needed[members, particles]]]
            for first in range(0, len(superclusters), size):
                chosen = superclusters[first : first + size]
                yield (kind if measurement.thermal else GroundTask)(
                    measurement, pattern, chosen, particles
                )
