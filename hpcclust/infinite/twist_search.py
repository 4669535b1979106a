"""A search over the twists, run as rounds of tasks: the smallest lattice is solved at each one."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from hpcclust.choice import finite_points
from hpcclust.finite.points import ModelPoints
from hpcclust.infinite import refinement
from hpcclust.infinite.lattices import GENERIC_TWIST, finite_labels
from hpcclust.infinite.minimum import Limits, Minimum, doubts_on_grid, minimum
from hpcclust.infinite.one_task import next_round
from hpcclust.infinite.twist_symmetry import TwistSymmetry
from hpcclust.job import Measure, Point, Solver
from hpcclust.model.cell_symmetry import cell_symmetries
from hpcclust.records import Records
from hpcclust.scan.work import Task

# The sides that a first grid may have. With an offset of 0 they hold the twists of high symmetry.
_FIRST_SIDES = (2, 4, 6, 12)
# The cost of setting up one twist, much of which is trying each symmetry of the cell on it.
_SECONDS_A_TWIST, _SECONDS_A_SYMMETRY = 2e-3, 6e-5
# How many twists the estimate of a search's time assumes.
_USUAL_TWISTS = 30
# How many times a doubtful box, or a part of it, is typically halved.
_USUAL_HALVINGS = 5


class TwistSearch:
    """Finds the least value, over the twists, of numbers that are `read` from a point's row.

    Attributes:
        result: What was found, once `next_tasks` has no more tasks.
    """

    result: Minimum

    def __init__(
        self,
        point: Point,
        measure: Measure,
        solver: Solver,
        read: Callable[[dict[str, Any]], Sequence[float]],
    ) -> None:
        self._point, self._measure, self._solver, self._read = point, measure, solver, read
        self._smallest = point.model.smallest_lattice()
        self._waiting: list[ModelPoints] = []

    @cached_property
    def most_twists(self) -> int:
        """How many twists the search can afford. It is 0 for a very large cluster."""
        seconds = _SECONDS_A_TWIST + _SECONDS_A_SYMMETRY * len(cell_symmetries(self._smallest.cell))
        return refinement.twists_to_search(seconds + sum(t.seconds(1) for t in self._usual_tasks))

    @property
    def tolerance(self) -> float:
        return refinement.search_tolerance(self._point, self._solver)

    def expected_tasks(self) -> list[Task]:
        return self._usual_tasks * min(self.most_twists, _USUAL_TWISTS)

    def needs_finer_grid(self, on_grid: np.ndarray, offset: float, goal: float) -> bool:
        """Whether a grid leaves too many boxes in doubt by more than `goal` to follow them all.

        A grid's twists are solved together, and so cost much less than those of a search.
        """
        doubts = doubts_on_grid(self._symmetry, offset, on_grid, self._slopes)
        twists = np.count_nonzero(doubts > goal) * _USUAL_HALVINGS * 3 ** len(self._slopes)
        return twists > self.most_twists

    def start(
        self, on_grid: np.ndarray | None = None, offset: float = 0.0, floor: float = -math.inf
    ) -> None:
        """Begins with values that are known `on_grid`, or else with a grid of its own.

        The arguments are those of `minimum` and its `Limits`.
        """
        symmetry = self._symmetry
        if on_grid is None:
            counts = (np.count_nonzero(symmetry.copies(side, offset)) for side in _FIRST_SIDES[1:])
            side = _FIRST_SIDES[sum(count <= self.most_twists / 3 for count in counts)]
        else:
            side = len(on_grid)
        may_jump = self._point.given == "mu"  # where N changes with the twist
        limits = Limits(self._slopes, floor, self.tolerance, self.most_twists, may_jump)
        self._search = minimum(symmetry, side, offset, on_grid, limits)
        self._advance(None)

    def next_tasks(self, known: Records) -> list[Task]:
        """Takes the same steps whatever is cached, so that the answer is always the same."""
        while self._waiting:
            if tasks := [task for lattice in self._waiting for task in next_round(lattice, known)]:
                return tasks
            self._advance(np.array([self._read(each.values(known)[0]) for each in self._waiting]))
        return []

    def _advance(self, values: Any) -> None:
        try:
            self._waiting = [self._at(twist) for twist in self._search.send(values).tolist()]
        except StopIteration as end:
            self._waiting, self.result = [], end.value

    def _at(self, twist: Sequence[float]) -> ModelPoints:
        model = replace(self._smallest, twist=tuple(twist))
        point = replace(self._point, model=model, labels=finite_labels(self._point, model))
        return finite_points([point], self._measure, self._solver)

    @cached_property
    def _symmetry(self) -> TwistSymmetry:
        return TwistSymmetry(self._smallest, symmetric=self._solver.symmetries)

    @cached_property
    def _slopes(self) -> np.ndarray:
        """A gap is the energy of a particle and a hole, and each moves as a free one at most."""
        L = self._smallest.lattice
        return np.array([2 * self._smallest.slope_bound(k, 1) for k in L.adjugate.T / L.cells])

    @cached_property
    def _usual_tasks(self) -> list[Task]:
        lattice = self._at(GENERIC_TWIST[: self._smallest.cell.axes])
        return [*lattice.tasks(sharded=False), *lattice.expected_tasks()]
