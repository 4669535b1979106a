"""The points of a finite model without hopping, whose clusters fall apart into single sites."""

import math
from collections.abc import Sequence
from functools import cache, cached_property, reduce
from typing import Any

import numpy as np

from hpcclust.ensembles import particles as fixed_number
from hpcclust.ensembles.envelope import Envelope, GroundMixture
from hpcclust.errors import InputError
from hpcclust.finite.points import ProblemSize, SingleRound
from hpcclust.job import Measure, Point
from hpcclust.measuring.recipes import Recipes
from hpcclust.model.bounds import tie_width
from hpcclust.model.definition import Model
from hpcclust.records import Records
from hpcclust.shortcuts.atoms import DOWN, UP, AtomicState, Atoms, Chances
from hpcclust.thermal.ensemble import equilibrium, over_spins

_PARTICLES, _SPIN = UP + DOWN, (UP - DOWN) / 2
_MOST_COUNTING_STEPS, _MOST_COUNTED_SITES = 3e8, 1000


def is_atomic(model: Model, points: Sequence[Point], measure: Measure) -> bool:
    """Whether these points can be computed from single sites, without an eigensolver."""
    # A potential that joins clusters doesn't commute with their interaction.
    is_apart = model.has_whole_clusters and model.interaction.is_on_site and not model.cell.hops
    if not (is_apart and model.has_su2 and _counts_spins(model, points, measure)):
        return False
    return all(AtomicState.gives(own, model) for own in Recipes(model, points, measure).quantities)


def _counts_spins(model: Model, points: Sequence[Point], measure: Measure) -> bool:
    """Whether a table over N↑ and N↓ answers what is asked of Sᶻ, if anything is."""
    if points[0].spins:
        return not measure.observables and model.sites <= _MOST_COUNTED_SITES
    if "spin_gap" not in measure.observables:
        return True
    is_shared = points[0].given == "particles" and model.lattice.cells > model.Nc.cells
    return model.Nc.cells * model.cell.sites <= _MOST_COUNTED_SITES and not is_shared


class AtomicPoints(SingleRound):
    """Points at zero hopping. Energies are [kind of atom, state], with four states to an atom."""

    def __init__(self, model: Model, points: Sequence[Point], measure: Measure) -> None:
        self._model, self._points, self._measure = model, points, measure
        self._tie, self._recipes = tie_width(model), Recipes(model, points, measure)

    def size(self) -> ProblemSize:
        return ProblemSize(self._model.lattice.cells // self._model.Nc.cells, 0, 1)

    def values(self, known: Records) -> list[dict[str, Any]]:
        rows = []
        for point in self._points:
            energies = self._atoms.energies - point.h * _SPIN
            if point.spins:
                energy = self._by_spins(energies, self._atoms.copies, *point.spins)[-1, -1]
                totals = {"energy": energy, "filling": point.value}
                rows.append({name: total / self._model.sites for name, total in totals.items()})
                continue
            row, chances = (self._thermal if point.T else self._ground)(point, energies)
            state = AtomicState(self._atoms, chances)
            rows.append(row | self._recipes.columns(state, point, row["mu"]))
        return rows

    @cached_property
    def _atoms(self) -> Atoms:
        return Atoms(self._model)

    def _thermal(self, point: Point, energies: np.ndarray) -> tuple[dict[str, Any], Chances]:
        averages = np.zeros((len(energies), 3, 4, 5))
        averages[..., 0] = np.where(np.arange(3)[:, None] == _PARTICLES, energies[:, None], np.inf)
        averages[..., 4] = _SPIN**2
        table, shares = over_spins(averages, _SPIN, 0.0, point.T)
        copies, sites = self._atoms.copies, self._model.sites
        row, chances = equilibrium(table, copies, sites, point.T, point.given, point.value)
        return row, _MixedProducts([(1.0, np.einsum("an,ans->as", chances, shares))])

    def _ground(self, point: Point, energies: np.ndarray) -> tuple[dict[str, Any], Chances]:
        lowest = np.column_stack([energies[:, n == _PARTICLES].min(axis=1) for n in range(3)])
        envelope, sites = Envelope(lowest, self._atoms.copies, self._tie), self._model.sites
        state = envelope.at(point.given, point.value, sites)
        gap = {}
        if "spin_gap" in self._measure.observables:
            gap["spin_gap"] = self._spin_gap(energies, state, point)
        if point.given == "particles":
            excess = energies - state.mu * _PARTICLES
            excess -= excess.min(axis=1, keepdims=True)
            # Weights at a temperature far below any splitting that counts.
            logs = np.where(excess > self._tie, -excess / (30 * self._tie), 0)
            counted = _FixedNumber(logs, self._atoms.copies, int(point.value))
            return fixed_number.per_site(envelope, int(point.value), sites) | gap, counted
        is_lowest = energies <= lowest[:, _PARTICLES] + self._tie
        ends = [is_lowest & (counts[:, None] == _PARTICLES) for counts in (state.low, state.high)]
        low, high = (end / end.sum(axis=1, keepdims=True) for end in ends)
        products = _MixedProducts([(1 - state.fraction, low), (state.fraction, high)])
        return state.per_site(sites) | gap, products

    def _spin_gap(self, energies: np.ndarray, state: GroundMixture, point: Point) -> float | None:
        """The least energy that raises Sᶻ by one in a cluster, or None if Sᶻ can't rise."""
        copies = self._atoms.copies // self._atoms.clusters
        size, steps = int(copies.sum()), []
        table = self._by_spins(energies, copies, size, size)
        ends = (state.low, state.fraction < 1), (state.high, state.fraction > 0)
        numbers = [copies @ counts for counts, is_held in ends if is_held]
        for particles in [int(point.value)] if point.given == "particles" else numbers:
            by_up = np.diagonal(table[:, ::-1], size - particles)
            steps += np.diff(by_up)[by_up[:-1] <= by_up.min() + self._tie].tolist()
        gap = min(steps, default=None)
        return gap if gap is None or abs(gap) > self._tie else 0.0

    @staticmethod
    def _by_spins(energies: np.ndarray, copies: np.ndarray, up: int, down: int) -> np.ndarray:
        by_spin = energies.reshape(-1, 2, 2).swapaxes(1, 2)
        return fixed_number.lowest_by_spins(by_spin, copies, up, down)


class _MixedProducts:
    """Each cluster is in one of a few product states, whatever the other clusters are in."""

    def __init__(self, products: list[tuple[float, np.ndarray]]) -> None:
        self._products = products

    def joint(self, kinds: tuple[int, ...], *, same_cluster: bool = True) -> np.ndarray:
        if not same_cluster:
            return np.asarray(reduce(np.multiply.outer, (self.joint((kind,)) for kind in kinds)))
        parts = (
            w * reduce(np.multiply.outer, chances[list(kinds)]) for w, chances in self._products
        )
        return np.asarray(sum(parts))


class _FixedNumber:
    """Every way to put `particles` on the atoms. `logs` are the log weights, [kind, state]."""

    def __init__(self, logs: np.ndarray, copies: np.ndarray, particles: int) -> None:
        self._logs, self._copies, self._particles = logs, copies, particles
        self._rest = cache(self._count_rest)

    def joint(self, kinds: tuple[int, ...], *, same_cluster: bool = True) -> np.ndarray:
        self._check_cost(len(self._logs) ** len(kinds) / math.factorial(len(kinds)))
        held = reduce(np.add.outer, [_PARTICLES] * len(kinds))
        logs = reduce(np.add.outer, self._logs[list(kinds)]) + self._rest(*sorted(kinds))[held]
        weights = np.exp(logs - logs.max())
        return np.asarray(weights / weights.sum())

    def _count_rest(self, *left_out: int) -> np.ndarray:
        """[n]: the log of the weight of the other atoms, if those left out hold n particles."""
        copies, most = (
            self._copies - np.bincount(left_out, minlength=len(self._copies)),
            2 * len(left_out),
        )
        if copies.min() < 0:
            return np.zeros(most + 1)  # there are not so many atoms of a kind, so this isn't used
        # ways[most + n] is for n particles. The places before it stand for n < 0.
        ways = np.full(most + self._particles + 1, -np.inf)
        ways[most] = 0
        for empty, up, down, full in np.repeat(self._logs, copies, axis=0):
            with_one = np.logaddexp(ways[2:] + empty, ways[1:-1] + np.logaddexp(up, down))
            ways[2:] = np.logaddexp(with_one, ways[:-2] + full)
        return ways[::-1][: most + 1]

    def _check_cost(self, counts: float) -> None:
        if counts * self._copies.sum() * (self._particles + 200) > _MOST_COUNTING_STEPS:
            raise InputError(
                f"without hopping, particles={self._particles} can be placed in too many ways of "
                "equal energy to average observables over. Give `filling` instead"
            )
