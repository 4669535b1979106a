"""L = inf from finite lattices: ever finer grids of twists, until each point is accurate enough."""

import warnings
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import takewhile
from typing import Any

import numpy as np

from hpcclust.choice import tabulated_points
from hpcclust.finite.points import FinitePoints, ProblemSize, total_size
from hpcclust.grouping import grouped
from hpcclust.infinite import refinement
from hpcclust.infinite.columns import energy_powers, least_values, measured_in_states
from hpcclust.infinite.fermi_surface import Interpolated, ground_states, thermal_state
from hpcclust.infinite.gaps import GapSearches
from hpcclust.infinite.grid_errors import OnGrid, largest, natural_size, with_errors
from hpcclust.infinite.interpolation import MARGIN, TwistGrid
from hpcclust.infinite.lattices import best_offset, finite_labels, on_twists
from hpcclust.infinite.one_task import as_one_task, next_round
from hpcclust.infinite.refinement import FIRST_GRIDS, MOST_SITES, SIDES
from hpcclust.infinite.twist_symmetry import TwistSymmetry
from hpcclust.job import Measure, Point, Solver
from hpcclust.model.bounds import tie_width
from hpcclust.model.definition import Model
from hpcclust.model.superclusters import partition
from hpcclust.records import Records
from hpcclust.scan.work import Task
from hpcclust.tasks.sweeps import in_sweeps

# If the first grids take fewer seconds than this, shards don't split the integral among them.
_WORTH_SHARING = 1.0


class GridLimit:
    """Each point stops at the first grid that meets its own goal, whatever else is in the scan.

    A grid's `side` is its number of twists along each axis. If `interpolates` is true, the Fermi
    surface is resolved between those twists, and a gap's edges are searched for. Otherwise the
    values are plain sums over the grid, and only the observables' errors are held to a goal.
    `grid_errors.with_errors` tells which kinds of value a row may have.
    """

    def __init__(
        self, points: Sequence[Point], measure: Measure, solver: Solver, *, interpolates: bool
    ) -> None:
        self._points, self._measure, self._solver = points, measure, solver
        self._interpolates = interpolates
        self._powers, self._measured = energy_powers(measure), measured_in_states(points, measure)
        self._smallest = points[0].model.smallest_lattice()
        self._offset = best_offset(self._smallest)
        self._accuracy = solver.accuracy and solver.accuracy / self._smallest.unit
        most = MOST_SITES / (4 if points[0].T else 1)
        self._sides = SIDES[: max(FIRST_GRIDS, sum(self._sites(side) <= most for side in SIDES))]
        self._grids: dict[int, FinitePoints] = {}
        self._seconds: dict[int, float] = {}
        self._histories: list[dict[int, OnGrid]] = [{} for _ in points]
        self._energy_errors: list[dict[int, float]] = [{} for _ in points]
        self._pending, self._taken = list(range(len(points))), 0
        self._gaps = GapSearches(points if interpolates else [], solver)
        self._first = [self._grid(side) for side in SIDES[:FIRST_GRIDS]]

    def tasks(self, *, sharded: bool) -> Sequence[Task]:
        if not sharded:
            return [task for grid in self._first for task in grid.tasks(sharded=False)]
        is_small = sum(map(self._cost, SIDES[:FIRST_GRIDS])) < _WORTH_SHARING
        if self._accuracy or is_small or self._gaps.may_solve():
            return as_one_task(self._fresh, self)
        # Cost ends a large cluster's refinement, so shards can share every grid that it may take.
        sides = [*SIDES[:FIRST_GRIDS], *takewhile(self._is_affordable, self._sides[FIRST_GRIDS:])]
        return [task for side in sides for task in self._grid(side).tasks(sharded=True)]

    def expected_tasks(self) -> Sequence[Task]:
        grids = [self._grid(side) for side in self._likely]
        finer = [task for grid in grids[FIRST_GRIDS:] for task in grid.tasks(sharded=False)]
        later = [task for grid in grids for task in grid.expected_tasks()]
        return finer + later + self._gaps.expected_tasks()

    def next_tasks(self, known: Records) -> Sequence[Task]:
        """Takes the same steps whatever is cached, so that the answer is always the same."""
        while self._pending:
            sides = self._sides[self._taken : max(self._taken + 1, FIRST_GRIDS)]
            if tasks := [task for side in sides for task in next_round(self._grid(side), known)]:
                return tasks
            for side in sides:
                self._add_grid(known, side)
            self._taken += len(sides)
            numbers, self._pending = self._pending, list(filter(self._goes_on, self._pending))
            for number in sorted(set(numbers) - set(self._pending)):
                if plateau := self._histories[number][sides[-1]].interpolated.plateau:
                    self._gaps.start(self._points[number], plateau, self._offset)
        return self._gaps.next_tasks(known)

    def size(self) -> ProblemSize:
        return total_size([self._grid(side).size() for side in self._likely])

    def values(self, known: Records) -> list[dict[str, Any]]:
        if self.next_tasks(known):
            raise RuntimeError("the integral over K lacks energies that it needs")
        rows = []
        for history, point in zip(self._histories, self._points, strict=True):
            row = with_errors(history, point, self._powers, self._gaps.edges(point))
            rows.append(row | self._gaps.columns(row, point))
        if self._accuracy and self._interpolates:
            self._warn_if_short([row["energy_error"] for row in rows], self._accuracy)
        return rows

    def _fresh(self) -> "GridLimit":
        return GridLimit(self._points, self._measure, self._solver, interpolates=self._interpolates)

    def _sites(self, side: int) -> int:
        return int(self._smallest.sites * side**self._smallest.cell.axes)

    def _grid(self, side: int) -> FinitePoints:
        if side not in self._grids:
            self._grids[side] = self._new_grid(on_twists(self._smallest, side, self._offset))
        return self._grids[side]

    def _new_grid(self, model: Model) -> FinitePoints:
        job = finite_labels(self._points[0], model), self._points, self._measure, self._solver
        return tabulated_points(model, *job, same_numbers=self._interpolates)

    def _is_affordable(self, side: int) -> bool:
        return refinement.is_affordable([self._cost(own) for own in self._sides if own <= side])

    def _cost(self, side: int) -> float:
        if side not in self._seconds:
            tasks = [*self._grid(side).tasks(sharded=False), *self._grid(side).expected_tasks()]
            self._seconds[side] = sum(task.seconds(1) for task in in_sweeps(tasks))
        return self._seconds[side]

    @cached_property
    def _likely(self) -> Sequence[int]:
        """The sides that will probably be needed, for estimates of time and memory."""
        model, count = self._smallest, FIRST_GRIDS
        goal = self._accuracy or refinement.default_goal(self._points[0], 1.0)
        ends = self._points[0], self._points[-1]

        def guess(side: int) -> float:
            length = self._sites(side) ** (1 / model.cell.axes)
            return max(refinement.typical_error(point, length) for point in ends)

        may_pay = self._accuracy is not None and guess(self._sides[-1]) < 100 * goal
        while count < len(self._sides) and guess(self._sides[count - 1]) > goal:
            is_small = self._sites(self._sides[count]) <= refinement.default_sites(1.0)
            if not (may_pay or (is_small and self._is_affordable(self._sides[count]))):
                break
            count += 1
        return self._sides[:count]

    def _goes_on(self, number: int) -> bool:
        """Records the latest error of point `number`, and tells whether it needs a finer grid."""
        point, side = self._points[number], self._sides[self._taken - 1]
        row, errors = (
            with_errors(self._histories[number], point, self._powers),
            self._energy_errors[number],
        )
        errors[side] = row["energy_error"]
        goal = self._accuracy or refinement.default_goal(point, row["filling"])
        is_short = self._interpolates and row["energy_error"] > goal
        is_rough = self._sites(side) < refinement.FEWEST_SITES or self._is_rough(row, goal)
        if plateau := self._histories[number][side].interpolated.plateau:
            gap = point, plateau, self._offset, refinement.GAP_PER_ENERGY * goal
            is_rough = is_rough or self._gaps.needs_finer_grid(*gap)
        if self._taken == len(self._sides) or not (is_short or is_rough):
            return False
        if is_short and self._accuracy and refinement.is_in_reach(errors, goal, self._sides[-1]):
            return True
        finer = self._sides[self._taken]
        is_small = self._sites(finer) <= refinement.default_sites(row["filling"])
        return is_small and self._is_affordable(finer)

    def _is_rough(self, row: dict[str, Any], goal: float) -> bool:
        """Whether the error of an observable is far above the energy's goal, for its size."""
        scale, searched = self._smallest.energy_scale, least_values(self._measure)
        return any(
            largest(row[f"{name}_error"])
            > 30 * goal / scale * natural_size(row[name], scale**power)
            for name, power in self._powers.items()
            if f"{name}_error" in row and name not in searched
        )

    def _add_grid(self, known: Records, side: int) -> None:
        rows = self._grid(side).values(known)
        finer = dict(self._interpolated(known, side, rows)) if self._interpolates else {}
        for number in self._pending:
            self._histories[number][side] = OnGrid(
                rows[number], finer.get(number, Interpolated({}))
            )
        if side not in self._likely:
            del self._grids[side]  # a long scan would otherwise keep every model's finest grid

    def _interpolated(
        self, known: Records, side: int, rows: list[dict[str, Any]]
    ) -> Iterator[tuple[int, Interpolated]]:
        alike = grouped(self._pending, lambda n: (self._points[n].T, self._points[n].h))
        for numbers in alike.values():
            points = [self._points[number] for number in numbers]
            twists = self._on_twists(self._grid(side).table(known, points[0]), side)
            if points[0].T:
                for number, point in zip(numbers, points, strict=True):
                    columns = thermal_state(twists, point, rows[number]["mu"])
                    kept = {n: v for n, v in columns.items() if n not in self._measured}
                    yield number, Interpolated(kept)
            else:
                yield from zip(numbers, ground_states(twists, points), strict=True)

    def _on_twists(self, by_momentum: np.ndarray, side: int) -> TwistGrid:
        """Rearranges a finite lattice's table as the smallest lattice's on a grid of twists."""
        small, axes = self._smallest, self._smallest.cell.axes
        # With a `step`, clusters regroup at the zone's edge, so the margin is extrapolated below.
        margin = 0 if small.step else MARGIN
        # The momentum j = side·K + n is the smallest lattice's K at the n-th twist.
        twists = np.indices((side + 2 * margin,) * axes)[..., None] - margin
        K = small.lattice.vectors(partition(small).K).reshape(axes, *(1,) * axes, -1)
        table = by_momentum[small.lattice.times((side,) * axes).index(side * K + twists)]
        table = table.reshape(*table.shape[:axes], -1, *table.shape[-2:])
        if small.step:
            widths = [(MARGIN, MARGIN)] * axes + [(0, 0)] * 3
            with np.errstate(invalid="ignore"):
                table = np.pad(table, widths, "reflect", reflect_type="odd")
        copies = TwistSymmetry(small, symmetric=self._solver.symmetries).copies(side, self._offset)
        return TwistGrid(table, copies, small.sites, tie_width(small))

    def _warn_if_short(self, errors: list[float], goal: float) -> None:
        if max(errors) <= goal:
            return
        number, unit = int(np.argmax(errors)), self._smallest.unit
        point, history = self._points[number], self._histories[number]
        columns, axes = point.parameters(), self._smallest.cell.axes
        shown = (name for name in ("Nc", "U", point.given, "T") if columns.get(name))
        if history[max(history)].summed.get("energy_error", 0.0) > errors[number] / 4:
            reason = "much of that is the noise of the random vectors. Raise samples"
        else:
            finest = "x".join([str(self._sides[-1])] * axes)
            reason = f"the finest grid, of {finest} twists, is not enough for it"
        if more := sum(error > goal for error in errors) - 1:
            reason += f" (and so for {more} more of this model's points)"
        warnings.warn(
            f"{' '.join(f'{name}={columns[name]}' for name in shown)}: the integral over K stopped "
            f"at {'x'.join([str(max(history))] * axes)} twists with energy_error = "
            f"{errors[number] * unit:.1e}, short of accuracy = {goal * unit:g}: {reason}",
            stacklevel=1,
        )
