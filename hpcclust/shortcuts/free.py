"""The points of a finite model without interaction, from its one-body levels, at any size."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from hpcclust.ensembles.envelope import Envelope
from hpcclust.finite.points import ProblemSize, SingleRound
from hpcclust.job import Measure, Point
from hpcclust.measuring.recipes import Recipes
from hpcclust.model.bounds import tie_width
from hpcclust.model.definition import Model
from hpcclust.model.modes import SPIN_OF_MODE, Modes, mode_partition
from hpcclust.model.superclusters import partition
from hpcclust.records import Records
from hpcclust.shortcuts.wick import FreeState, ShellFilling
from hpcclust.thermal.ensemble import Canonical, equilibrium


class FreePoints(SingleRound):
    """Treats each one-body level of each spin as a system of its own, with N = 0 or 1."""

    def __init__(self, model: Model, points: Sequence[Point], measure: Measure) -> None:
        self._model, self._points, self._measure = model, points, measure
        self._recipes = Recipes(model, points, measure)
        mode_partition(model)  # refuses what is too large before anything is solved

    def size(self) -> ProblemSize:
        return ProblemSize(len(partition(self._model).K), 0, 1)

    def table(self, known: Records, point: Point) -> np.ndarray:
        if point.T:
            columns = self._canonical(point).smooth_columns(point.T)
        else:
            columns = self._empty_and_full(self._modes.levels_in_field(point.h))[:, :, None]
        by_spin = columns.reshape(2, -1, *columns.shape[1:])
        return np.concatenate([self._modes.by_momentum(one_spin) for one_spin in by_spin], axis=1)

    def values(self, known: Records) -> list[dict[str, Any]]:
        rows, envelope, field = [], None, None
        for point in self._points:
            if point.T:
                row, filled, shell = self._thermal(point)
            elif point.spins:
                row, filled, shell = self._at_spins(point)
            else:
                if envelope is None or field != point.h:
                    envelope, field = self._envelope(self._modes.levels_in_field(point.h)), point.h
                row, filled, shell = self._ground(point, envelope)
            state = FreeState(self._modes, filled, shell, point)
            if "spin_gap" in self._measure.observables and not point.T:
                row["spin_gap"] = state.spin_gap()
            rows.append(row | self._recipes.columns(state, point, row["mu"]))
        return rows

    @cached_property
    def _modes(self) -> Modes:
        return Modes(self._model)

    @staticmethod
    def _empty_and_full(values: np.ndarray) -> np.ndarray:
        return np.column_stack([np.zeros(values.size), values.ravel()])

    def _envelope(self, levels: np.ndarray) -> Envelope:
        copies = np.ones(levels.size, np.int64)
        return Envelope(self._empty_and_full(levels), copies, tie_width(self._model))

    def _canonical(self, point: Point) -> Canonical:
        lowest = self._empty_and_full(self._modes.levels_in_field(point.h))
        spin = self._empty_and_full(np.broadcast_to(SPIN_OF_MODE, self._modes.levels.shape))
        none = np.zeros(lowest.shape)
        return Canonical(lowest, none, none, none, spin, spin**2)

    def _thermal(self, point: Point) -> tuple[dict[str, Any], np.ndarray, ShellFilling]:
        table, sites = self._canonical(point), self._model.sites
        copies = np.ones(len(table.lowest), np.int64)
        row, chances = equilibrium(table, copies, sites, point.T, point.given, point.value)
        return row, chances[:, 1].reshape(2, -1), "independent"

    def _ground(
        self, point: Point, envelope: Envelope
    ) -> tuple[dict[str, Any], np.ndarray, ShellFilling]:
        state = envelope.at(point.given, point.value, self._model.sites)
        filled = (state.low + state.fraction * (state.high - state.low)).reshape(2, -1)
        shell: ShellFilling = "fixed number" if point.given == "particles" else "all or none"
        return state.per_site(self._model.sites), filled, shell

    def _at_spins(self, point: Point) -> tuple[dict[str, Any], np.ndarray, ShellFilling]:
        pairs = zip(self._modes.levels_in_field(point.h), point.spins or (), strict=True)
        states = [self._envelope(levels).at_filling(count) for levels, count in pairs]
        filled = np.array([s.low + s.fraction * (s.high - s.low) for s in states])
        energy, sites = sum(state.energy for state in states), self._model.sites
        row = {"energy": energy / sites, "filling": point.value / sites}
        row["magnetization"] = float((SPIN_OF_MODE * filled).sum()) / sites
        return row | {"mu": None, "charge_gap": None}, filled, "fixed spins"
