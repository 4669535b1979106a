"""The points of one finite model at T > 0. One set of levels serves every T, μ and field."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from hpcclust.errors import ConvergenceError
from hpcclust.finite.measurements import Measurements
from hpcclust.finite.points import ProblemSize, SingleRound
from hpcclust.finite.table import table_size
from hpcclust.grouping import grouped
from hpcclust.job import Measure, Point, by_field
from hpcclust.measuring.features import Features, Levels, Sums
from hpcclust.measuring.needs import counts_pairs
from hpcclust.measuring.recipes import Recipes
from hpcclust.model.bounds import rounding_error
from hpcclust.model.holes import mirror
from hpcclust.records import Records
from hpcclust.scan.work import Task
from hpcclust.solvers.graded import finest_splitting
from hpcclust.tasks.calculation import Calculation
from hpcclust.thermal.ensemble import Canonical, ThermalLevels, equilibrium, over_spins
from hpcclust.thermal.tasks import thermal_tasks

# The columns of `ThermalLevels.averages` before its features.
_BEFORE_FEATURES = 5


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
        self._recipes, model = Recipes(self._model, points, measure), self._model
        # ⟨Sᶻ⟩ comes from the sectors' weights, so each Sᶻ is kept apart unless that is 0.
        by_spin = model.conserves_spin and (not model.has_su2 or any(point.h for point in points))
        self._measured = Measurements(calculation, self._recipes, temperatures, by_spin=by_spin)
        self._mirror, exists = mirror(self._measured.orbits), self._measured.spins.exists
        self._to_solve = exists & self._mirror.sources_of(self._mirror.exists)[:, :, None]
        self._tasks = self._measured.tasks(self._to_solve, thermal_tasks)
        for task in self._tasks:
            task.memory(1)  # refuses what no machine could hold

    def tasks(self, *, sharded: bool) -> Sequence[Task]:
        return self._tasks

    def size(self) -> ProblemSize:
        return table_size(self._measured.calculation, self._measured.orbits, self._to_solve)

    def table(self, known: Records, point: Point) -> np.ndarray:
        averages, orbits = (
            self._levels(known, Levels(), point.T).averages(point.T),
            self._measured.orbits,
        )
        columns = self._canonical(averages, point)[0].smooth_columns(point.T)
        return np.asarray(columns[orbits.orbit_of[orbits.partition.supercluster_of], None])

    def values(self, known: Records) -> list[dict[str, Any]]:
        rows, levels = {}, dict[Features, ThermalLevels]()
        for T, at_T in grouped(self._points, lambda point: point.T).items():
            for own in (Levels(), *self._measured.needs.features):
                if own not in levels or (self._measured.is_typical and own != Levels()):
                    levels[own] = self._levels(known, own, T)
            estimates = [
                self._estimates(known, levels, at_T, sample)
                for sample in (None, *range(levels[Levels()].samples))
            ]
            for point in at_T:
                row, *partial = (estimate[point] for estimate in estimates)
                rows[point] = _with_jackknife(row, partial, point.given)
        return [rows[point] for point in self._points]

    def _levels(self, known: Records, features: Features, T: float) -> ThermalLevels:
        return ThermalLevels(self._measured.rows(known, features, self._to_solve, T))

    def _estimates(
        self,
        known: Records,
        levels: dict[Features, ThermalLevels],
        points: Sequence[Point],
        left_out: int | None,
    ) -> dict[Point, dict[str, Any]]:
        """The rows of points at one T, from all random vectors but one."""
        T, orbits, rows = points[0].T, self._measured.orbits, {}
        averages = {own: table.averages(T, left_out) for own, table in levels.items()}
        for in_field in by_field(points).values():
            canonical, shares = self._canonical(averages[Levels()], in_field[0])
            features = {
                own.name: self._features(own, averages[own], shares)
                for own in self._measured.needs.features
            }
            for point in in_field:
                row, chances = equilibrium(
                    canonical, orbits.copies, self._model.sites, T, point.given, point.value
                )
                mixture = [(1.0, chances[orbits.orbit_of])]
                state = self._measured.state(known, point, features, shares, mixture, left_out)
                rows[point] = row | self._recipes.columns(state, point, row["mu"])
        return rows

    def _whole(self, averages: np.ndarray) -> np.ndarray:
        """[orbit, N, Sᶻ sector, column], where holes still have the values of their particles."""
        solved = np.zeros((*self._to_solve.shape, averages.shape[1]))
        solved[self._to_solve] = averages
        return np.asarray(solved[self._mirror.source])

    def _canonical(self, averages: np.ndarray, point: Point) -> tuple[Canonical, np.ndarray]:
        spins, whole = self._measured.spins, self._whole(averages)
        shifts = self._mirror.energy_shifts(self._model)[:, :, None]
        whole[..., 0] += np.where(spins.exists, shifts, np.inf)
        return over_spins(whole, spins.spin, point.h, point.T)

    def _features(self, own: Features, averages: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """[orbit, N, number]: the mean over Sᶻ."""
        features = np.einsum("ons,onsf->onf", shares, self._whole(averages[:, _BEFORE_FEATURES:]))
        if isinstance(own, Sums):
            pairs = [counts_pairs(self._model, operator) for operator in own.channels.operators]
            features += np.multiply.outer(self._mirror.extra_pairs, pairs)
        return np.asarray(features)


def _with_jackknife(
    row: dict[str, Any], partial: list[dict[str, Any]], given: str
) -> dict[str, Any]:
    """The row with standard errors, from the rows that each leave one random vector out.

    A complex value gets a complex error: that of its real part, plus i times that of the other. An
    error that a value already has is added in quadrature.
    """
    errors = {}
    for name, value in row.items() if partial else ():
        if value is None or isinstance(value, str) or name == given or name.endswith("_error"):
            continue
        values = np.array([own[name] for own in partial])
        spread = values.real.std(axis=0) * math.sqrt(len(partial) - 1)
        spread = np.hypot(spread, row.get(f"{name}_error", 0.0))
        if np.iscomplexobj(values):
            spread = spread + 1j * values.imag.std(axis=0) * math.sqrt(len(partial) - 1)
        errors[f"{name}_error"] = spread
    return row | errors
