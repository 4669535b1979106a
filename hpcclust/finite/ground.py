"""The points of one finite model at T = 0."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from hpcclust.ensembles import particles as fixed_number
from hpcclust.ensembles.envelope import Envelope
from hpcclust.errors import ConvergenceError, InputError
from hpcclust.finite.measurements import Measurements
from hpcclust.finite.points import ProblemSize
from hpcclust.finite.table import GroundTable
from hpcclust.job import Measure, Point, by_field
from hpcclust.measuring.features import Levels
from hpcclust.measuring.recipes import Recipes
from hpcclust.measuring.rows import FEATURES, WEIGHT
from hpcclust.measuring.sector import UNRESOLVED
from hpcclust.measuring.tasks import ground_tasks
from hpcclust.model.bounds import tie_width
from hpcclust.records import Records
from hpcclust.scan.work import Task, unsolved
from hpcclust.solvers.graded import has_blurred_term
from hpcclust.tasks.calculation import Calculation

# The steps that sharing given N↑ and N↓ among the superclusters may take: a few seconds.
_MOST_SHARING_STEPS = 2e9
_BLURRED = (
    "a term is so small beside the largest that rounding blurs what it does. Observables may be "
    "wrong if it splits a degenerate ground state: raise it, or leave it out"
)


class GroundPoints:
    """Solves the table of energies, then measures observables in the ground state's sectors."""

    def __init__(
        self,
        calculation: Calculation,
        points: Sequence[Point],
        measure: Measure,
        *,
        same_numbers: bool = False,
    ) -> None:
        model, self._points = calculation.model, points
        self._sites, self._tie = model.sites, tie_width(model)
        self._recipes = Recipes(model, points, measure)
        self._spin_gap = "spin_gap" in measure.observables
        # Each Sᶻ is solved by itself only where a field or the job decides among them.
        by_spin = any(point.h or point.spins for point in points)
        self._table = GroundTable(
            calculation,
            points,
            polarised=by_spin,
            spin_gap=self._spin_gap,
            same_numbers=same_numbers,
        )
        if points[0].spins:
            asked = self._recipes.needing_states(points[0]) + ["spin_gap"] * self._spin_gap
            _check_sharing(calculation, points, asked)
        self._is_strict = bool(measure.observables)
        self._measured: Measurements | None = None
        if self._recipes.quantities:
            self._measured = Measurements(calculation, self._recipes, [0.0], by_spin=by_spin)
            if has_blurred_term(model):
                warnings.warn(_BLURRED, stacklevel=1)

    def _measuring(self, entries: np.ndarray) -> list[Task]:
        """The tasks that measure a mask of the table's entries, if any observable needs states."""
        if not (self._measured and self._measured.needs.any_states):
            return []
        return self._measured.tasks(self._on_measured(entries), ground_tasks)

    def tasks(self, *, sharded: bool) -> Sequence[Task]:
        """A shard can't know which sectors will be selected, so it measures all that may be."""
        return self._table.tasks(sharded=sharded) + self._measuring(self._table.wanted & sharded)

    def expected_tasks(self) -> Sequence[Task]:
        """Guesses the ground state's sectors from upper bounds on the energies."""
        tasks = self._table.expected_tasks()
        if self._measured:
            tasks += self._measuring(self._selected(self._table.upper_bounds(), roughly=True))
        return tasks

    def next_tasks(self, known: Records) -> Sequence[Task]:
        if (tasks := self._table.next_tasks(known)) or not self._measured:
            return tasks
        return unsolved(self._measuring(self._selected(self._table.energies(known))), known)

    def size(self) -> ProblemSize:
        return self._table.size()

    def table(self, known: Records, point: Point) -> np.ndarray:
        orbits = self._table.orbits
        lowest = self._in_field(self._table.energies(known), point).min(axis=2)
        by_momentum = lowest[orbits.orbit_of[orbits.partition.supercluster_of]]
        return np.asarray(by_momentum[:, None, :, None])

    def values(self, known: Records) -> list[dict[str, Any]]:
        energies = self._table.energies(known)
        levels = self._measured_rows(known, energies)
        rows: dict[Point, dict[str, Any]] = {}
        for in_field, envelope, points in self._by_field(energies):
            for point in points:
                rows[point] = row = self._energies(in_field, envelope, point)
                if self._is_strict:
                    self._check_ties(in_field, envelope, point)
                if self._spin_gap:
                    row["spin_gap"] = self._least_spin_gap(in_field, envelope, point)
                if self._measured:
                    row |= self._observables(known, levels, in_field, envelope, point, row["mu"])
        return [rows[point] for point in self._points]

    def _in_field(self, energies: np.ndarray, point: Point) -> np.ndarray:
        return np.asarray(energies - point.h * self._table.spins.spin)

    def _by_field(self, energies: np.ndarray) -> list[tuple[np.ndarray, Envelope, list[Point]]]:
        """For each field: the energies in it, the envelope of their minima, and its points."""
        fields = by_field(self._points).values()
        tables = [(self._in_field(energies, points[0]), points) for points in fields]
        copies = self._table.orbits.copies
        return [(own, Envelope(own.min(axis=2), copies, self._tie), ps) for own, ps in tables]

    def _energies(self, in_field: np.ndarray, envelope: Envelope, point: Point) -> dict[str, Any]:
        if point.spins:
            spins, most = self._table.spins, in_field.shape[1] // 2
            table = np.full((len(in_field), most + 1, most + 1), np.inf)
            orbit, *entry = np.nonzero(spins.exists)
            table[orbit, spins.up[*entry], spins.down[*entry]] = in_field[spins.exists]
            energy = fixed_number.lowest_by_spins(table, envelope.copies, *point.spins)[-1, -1]
            magnetization = (point.spins[0] - point.spins[1]) / 2 / self._sites
            totals = {"energy": energy / self._sites, "filling": point.value / self._sites}
            return totals | {"mu": None, "charge_gap": None, "magnetization": magnetization}
        if point.given == "particles":
            return fixed_number.per_site(envelope, int(point.value), self._sites)
        return envelope.at(point.given, point.value, self._sites).per_site(self._sites)

    def _products(
        self, envelope: Envelope, point: Point, roughly: bool = False
    ) -> list[np.ndarray]:
        """The product states that a point's ground state mixes, each as chances [supercluster, N].

        At a given μ or filling there is one, in which a supercluster may mix two N. With a fixed
        number of particles, there is one for each way to share them out at the lowest energy.
        There may be very many of those, so `roughly` treats that number as a filling.
        """
        rows, certain = self._table.orbits.orbit_of, np.eye(envelope.energies.shape[1])
        if point.spins:
            return [certain[[int(point.value)]]]
        if point.given == "particles" and not roughly:
            return list(certain[fixed_number.distributions(envelope, rows, int(point.value))])
        state = envelope.at(point.given, point.value, self._sites)
        low, high = certain[state.low[rows]], certain[state.high[rows]]
        return [(1 - state.fraction) * low + state.fraction * high]

    def _ground_sectors(
        self, in_field: np.ndarray, envelope: Envelope, point: Point, roughly: bool = False
    ) -> np.ndarray:
        """A mask [orbit, N, Sᶻ sector] of the sectors in a point's ground state."""
        numbers = np.zeros(envelope.energies.shape, bool)
        superclusters, particles = np.nonzero(sum(self._products(envelope, point, roughly)))
        numbers[self._table.orbits.orbit_of[superclusters], particles] = True
        if point.spins:
            return np.asarray(numbers[:, :, None] & (self._table.spins.up == point.spins[0]))
        return np.asarray(
            numbers[:, :, None] & (in_field <= envelope.energies[:, :, None] + self._tie)
        )

    def _least_spin_gap(
        self, in_field: np.ndarray, envelope: Envelope, point: Point
    ) -> float | None:
        orbit, particles, sector = np.nonzero(self._ground_sectors(in_field, envelope, point))
        gap = (in_field[orbit, particles, sector + 1] - in_field[orbit, particles, sector]).min()
        return None if math.isinf(gap) else float(gap) if abs(gap) > self._tie else 0.0

    def _on_measured(self, entries: np.ndarray) -> np.ndarray:
        """Moves a mask from the table's orbits to the measurements', which may be more."""
        assert self._measured
        mask = entries[self._table.orbits.orbit_of[self._measured.orbits.representatives]]
        return mask if self._measured.spins.by_spin else mask.any(axis=2, keepdims=True)

    def _selected(self, energies: np.ndarray, roughly: bool = False) -> np.ndarray:
        selected = np.zeros(energies.shape, bool)
        for in_field, envelope, points in self._by_field(energies):
            for point in points:
                selected |= self._ground_sectors(in_field, envelope, point, roughly)
        return selected

    def _measured_rows(self, known: Records, energies: np.ndarray) -> dict[str, np.ndarray]:
        """By name, [orbit, N, Sᶻ sector, column]: sums over the ground states, or 0."""
        measured, tables = self._measured, {}
        if measured and measured.needs.any_states:
            selected = self._on_measured(self._selected(energies))
            for features in (Levels(), *measured.needs.features):
                rows = np.concatenate(measured.rows(known, features, selected, 0.0))
                tables[features.name] = np.zeros((*selected.shape, rows.shape[1]))
                tables[features.name][selected] = rows
        return tables

    def _observables(
        self,
        known: Records,
        levels: dict[str, np.ndarray],
        in_field: np.ndarray,
        envelope: Envelope,
        point: Point,
        mu: float,
    ) -> dict[str, Any]:
        assert self._measured
        orbit_of = self._measured.orbits.orbit_of
        sectors = self._on_measured(self._ground_sectors(in_field, envelope, point))
        states = sectors * (levels[Levels.name][..., WEIGHT] if levels else 1)
        degeneracy = np.maximum(states.sum(axis=2, keepdims=True), 1)
        features = {
            name: np.einsum("ons,onsf->onf", sectors / degeneracy, table[..., FEATURES:])
            for name, table in levels.items()
        }
        products = self._products(envelope, point)
        # Every state gets the same weight, so a product's is the number of states in it.
        logs = [float((chances * np.log(degeneracy[orbit_of, :, 0])).sum()) for chances in products]
        weights = np.exp(np.array(logs) - max(logs))
        mixture = list(zip(weights / math.fsum(weights), products, strict=True))
        state = self._measured.state(known, point, features, states / degeneracy, mixture)
        return self._recipes.columns(state, point, mu)

    def _check_ties(self, in_field: np.ndarray, envelope: Envelope, point: Point) -> None:
        """Refuses a ground state that may only seem degenerate, since t²/U is below a tie."""
        model = self._table.calculation.model
        strongest = max(model.interaction.scale, model.potential_scale)
        if not 0 < model.cell.hopping**2 < 30 * self._tie * strongest or point.spins:
            return
        is_one_sector = len(self._table.orbits.orbit_of) == 1 and point.given == "particles"
        ties = self._ground_sectors(in_field, envelope, point, roughly=not is_one_sector).sum(
            axis=2
        )
        if self._spin_gap or ties.max() > 1 or (min(model.interaction.U) < 0 and not is_one_sector):
            raise ConvergenceError(UNRESOLVED)


def _check_sharing(calculation: Calculation, points: Sequence[Point], asked: list[str]) -> None:
    """With N↑ and N↓ given and several superclusters, refuses observables and huge jobs."""
    orbitals, sites = calculation.largest.orbitals, calculation.model.sites
    if orbitals == sites:
        return
    if asked:
        raise InputError(
            f"with up and down, {', '.join(sorted(asked))} needs the exact lattice, Nc = L. For "
            "smaller clusters, give particles, and a field h to set the magnetization"
        )
    states = max(math.prod(point.spins or ()) for point in points)
    if states * sites * orbitals > _MOST_SHARING_STEPS:
        raise InputError(
            f"up and down can be shared among the superclusters of {sites:,} sites in too many "
            "ways. Give a filling, and a field h to set the magnetization"
        )
