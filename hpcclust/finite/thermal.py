"""The points of one finite model at T > 0. One set of levels serves every T, μ and field."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from hpcclust.ensembles.thermal import Canonical, ThermalLevels, equilibrium, over_spins
from hpcclust.errors import ConvergenceError
from hpcclust.finite.measurements import Measurements
from hpcclust.finite.points import ProblemSize, SingleRound
from hpcclust.finite.spins import is_polarised
from hpcclust.finite.table import table_size
from hpcclust.grouping import grouped
from hpcclust.job import Measure, Point, by_field
from hpcclust.model.bounds import rounding_error
from hpcclust.model.holes import mirror
from hpcclust.records import Records
from hpcclust.scan.work import Task
from hpcclust.solvers.graded import finest_splitting
from hpcclust.tasks.calculation import Calculation

# The averages at each [orbit, N], their features, and each Sᶻ sector's share: see `over_spins`.
Table = tuple[Canonical, np.ndarray, np.ndarray]


class ThermalPoints(SingleRound):
    def __init__(self, calculation: Calculation, points: Sequence[Point], measure: Measure) -> None:
        self._points, self._model = points, calculation.model
        temperatures = list(dict.fromkeys(point.T for point in points))
        resolution = 300 * rounding_error(self._model)
        if max(min(temperatures), finest_splitting(self._model)) < resolution:
            raise ConvergenceError(
                "the state can't be resolved at so low a T: terms of very different size, such as "
                "t and U, split its levels by little more than rounding. Raise T, or set T = 0"
            )
        polarised = is_polarised(self._model, points)
        self._measured = Measurements(calculation, measure, temperatures, polarised=polarised)
        self._mirror, exists = mirror(self._measured.orbits), self._measured.spins.exists
        self._to_solve = exists & self._mirror.sources_of(self._mirror.exists)[:, :, None]
        self._tasks = self._measured.tasks(self._to_solve)
        for task in self._tasks:
            task.memory(1)  # refuses what no machine could hold

    def tasks(self, *, sharded: bool) -> Sequence[Task]:
        return self._tasks

    def size(self) -> ProblemSize:
        return table_size(self._measured.calculation, self._measured.orbits, self._to_solve)

    def table(self, known: Records, point: Point) -> np.ndarray:
        spectra, orbits = self._spectra(known), self._measured.orbits
        columns = self._table(spectra.averages(point.T), point)[0].smooth_columns(point.T)
        return np.asarray(columns[orbits.orbit_of[orbits.partition.supercluster_of], None])

    def values(self, known: Records) -> list[dict[str, Any]]:
        spectra = self._spectra(known)
        rows = {}
        for T, at_T in grouped(self._points, lambda point: point.T).items():
            left_out = None, *range(spectra.samples)
            averages = self._averages(known, spectra, T, left_out)
            for points in by_field(at_T).values():
                tables = [self._table(own, points[0]) for own in averages]
                for point in points:
                    row, *partial = (
                        self._row(known, table, point, sample)
                        for table, sample in zip(tables, left_out, strict=True)
                    )
                    rows[point] = row | _jackknife(partial, point.given)
        return [rows[point] for point in self._points]

    def _spectra(self, known: Records) -> ThermalLevels:
        return ThermalLevels(self._measured.levels(known, self._to_solve))

    def _averages(
        self, known: Records, spectra: ThermalLevels, T: float, left_out: Sequence[int | None]
    ) -> list[np.ndarray]:
        """Each sector's thermal averages, once for each random vector that is `left_out`."""
        averages = [spectra.averages(T, sample) for sample in left_out]
        if self._measured.is_typical and self._measured.width:
            typical = ThermalLevels(self._measured.levels(known, self._to_solve, T))
            width = self._measured.width
            for columns, sample in zip(averages, left_out, strict=True):
                columns[:, -width:] = typical.averages(T, sample)[:, -width:]
        return averages

    def _table(self, averages: np.ndarray, point: Point) -> Table:
        spins = self._measured.spins
        solved = np.zeros((*self._to_solve.shape, averages.shape[1]))
        solved[self._to_solve] = averages
        whole = solved[self._mirror.source]
        shifts = self._mirror.energy_shifts(self._model)[:, :, None]
        whole[..., 0] += np.where(spins.exists, shifts, np.inf)
        table, features, shares = over_spins(whole, spins.spin, point.h, point.T)
        features[:, :, :1] += self._mirror.extra_pairs[:, :, None]
        return table, features, shares

    def _row(
        self, known: Records, table: Table, point: Point, left_out: int | None
    ) -> dict[str, Any]:
        orbits, (canonical, features, shares) = self._measured.orbits, table
        row, chances = equilibrium(
            canonical, orbits.copies, self._model.sites, point.T, point.given, point.value
        )
        mixture = [(1.0, chances[orbits.orbit_of])]
        state = row["mu"], features, shares, mixture
        return row | self._measured.observables(known, point, *state, left_out)


def _jackknife(partial: list[dict[str, Any]], given: str) -> dict[str, Any]:
    """Standard errors, from the values that each leave one random vector out.

    A complex value gets a complex error: that of its real part, plus i times that of the other.
    """
    if not partial:
        return {}
    errors = {}
    for name, first in partial[0].items():
        if first is not None and name != given:
            values = np.array([row[name] for row in partial])
            spread = values.real.std(axis=0)
            if np.iscomplexobj(values):
                spread = spread + 1j * values.imag.std(axis=0)
            errors[f"{name}_error"] = spread * math.sqrt(len(partial) - 1)
    return errors
