"""One model's measured sectors, and the state of the lattice that they add up to."""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from hpcclust.errors import InputError
from hpcclust.finite.spins import SpinSectors
from hpcclust.job import Point
from hpcclust.measuring.features import Features
from hpcclust.measuring.fractions import Fractions
from hpcclust.measuring.measurement import Measurement
from hpcclust.measuring.needs import Needs
from hpcclust.measuring.probes import Probe
from hpcclust.measuring.recipes import Recipes
from hpcclust.measuring.rows import FEATURES
from hpcclust.measuring.spectral import MOST_STEPS
from hpcclust.measuring.state import MeasuredState, Mixture
from hpcclust.measuring.tasks import MeasureTask
from hpcclust.model.superclusters import Pattern
from hpcclust.records import Records
from hpcclust.scan.work import Task
from hpcclust.tasks.calculation import Calculation

# Gives the tasks that measure one N in some superclusters of one pattern.
TaskMaker = Callable[[Measurement, Pattern, np.ndarray, int], Iterable[MeasureTask]]


class Measurements:
    """Lists the tasks that measure sectors, and reads their records.

    Masks are [orbit, N, Sᶻ sector], with a sector for each Sᶻ only if measured `by_spin`.
    """

    def __init__(
        self,
        calculation: Calculation,
        recipes: Recipes,
        temperatures: Sequence[float],
        *,
        by_spin: bool,
    ) -> None:
        self.calculation, self._recipes, symmetric = (
            calculation,
            recipes,
            calculation.solver.symmetries,
        )
        self.needs = Needs.of(
            calculation.model, recipes.quantities, symmetric=symmetric, by_spin=by_spin
        )
        self.orbits = self.needs.orbits
        self.spins = SpinSectors(self.orbits, by_spin)
        self._sectors = [
            Measurement.of(calculation.at_spin(steps), self.needs, tuple(temperatures))
            for steps in self.spins.steps
        ]
        self.is_typical = self._sectors[0].is_typical(calculation.largest)

    def tasks(self, needed: np.ndarray, make: TaskMaker) -> list[Task]:
        """The tasks for the entries of a mask. Refuses a resolution that they couldn't reach."""
        tasks: list[MeasureTask] = []
        for sector, measurement in enumerate(self._sectors):
            for pattern, members, _ in self.orbits.by_pattern:
                for particles in np.flatnonzero(needed[members, :, sector].any(axis=0)).tolist():
                    chosen = self.orbits.representatives[
                        members[needed[members, particles, sector]]
                    ]
                    tasks += make(measurement, pattern, chosen, particles)
        if (steps := max((task.fraction_steps for task in tasks), default=0)) > MOST_STEPS:
            finest = min(self.needs.probes.values())
            is_eta = finest == self._recipes.measure.eta
            raise InputError(
                f"{'eta' if is_eta else 'the lowest Matsubara frequency'} = "
                f"{finest * self.calculation.model.unit:g} is too fine for superclusters this "
                f"large: a continued fraction would take {steps:,.0f} steps. Raise it, or lower Nc"
            )
        return [*tasks]

    def rows(
        self, known: Records, features: Features, needed: np.ndarray, T: float
    ) -> list[np.ndarray]:
        """The rows of each needed entry that hold at T, padded with zeros to one width."""
        width = FEATURES + max(features.width(pattern) for pattern, *_ in self.orbits.by_pattern)
        tables = []
        for orbit, particles, sector in np.argwhere(needed).tolist():
            rows = self._sectors[sector].rows(
                known, features, int(self.orbits.K[orbit]), particles, T
            )
            assert rows is not None
            missing = width - rows.shape[1]
            tables.append(np.pad(rows, ((0, 0), (0, missing))) if missing else rows)
        return tables

    def state(
        self,
        known: Records,
        point: Point,
        features: Mapping[str, np.ndarray],
        shares: np.ndarray,
        mixture: Mixture,
        left_out: int | None = None,
    ) -> MeasuredState:
        """The lattice's state, in a mixture of particle numbers.

        Args:
            features: By name, [orbit, N, number], averaged over Sᶻ.
            shares: [orbit, N, Sᶻ sector]: the weights of that average.
            left_out: A random vector to leave out of the spectra, for the jackknife.
        """

        def spectra(probe: Probe, orbit: int, particles: int) -> Fractions:
            K, weights, parts = int(self.orbits.K[orbit]), shares[orbit, particles], []
            for sector in np.flatnonzero(weights > 1e-14):
                own = self._sectors[sector].spectrum(known, probe, K, particles, point.T, left_out)
                assert own is not None
                parts.append(Fractions(own.steps, weights[sector] * own.weights))
            return Fractions.joined(parts)

        return MeasuredState(self.needs, features, spectra, mixture, point.T, point.h)
