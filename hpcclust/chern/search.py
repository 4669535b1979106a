"""The Chern number of a ground state over its torus of twists, on a grid that refines itself.

C = Σ arg(⟨θ|θ+1⟩⟨θ+1|θ+1+2⟩⟨θ+1+2|θ+2⟩⟨θ+2|θ⟩) / 2π over the plaquettes (Fukui, Hatsugai and
Suzuki, 2005). That sum is a whole number on any grid, however coarse, so being whole proves
nothing. Instead each plaquette is cut into four until three things hold: the state turns little
from corner to corner, the gap can't reach zero inside at the slope that it has nearby, and H itself
can't bend enough between the corners to close it. A *link* is the overlap along one edge.
"""

import cmath
import itertools
import math
from collections.abc import Callable, Hashable
from enum import IntEnum
from typing import NamedTuple, Protocol

import numpy as np

from hpcclust.chern.twists import Turning, Twist

# The side of a plaquette of the first grid, in the finest steps. So it may be halved 14 times.
_FIRST_SIZE = 2**14
# The most twists that a search solves, for each plaquette of its first grid.
TWISTS_PER_PLAQUETTE = 150
_LEAST_OVERLAP, _MOST_FLUX = 0.8, math.pi / 4

Node = tuple[int, int]


class Outcome(IntEnum):
    """How the search for a Chern number ended. Result files keep these numbers."""

    SETTLED = 0
    DEGENERATE = 1
    CROSSING = 2
    UNRESOLVED = 3
    UNSETTLED = 4


REASONS = {
    Outcome.DEGENERATE: "the gap closes: the ground state is degenerate",
    Outcome.CROSSING: "the gap closes: levels of different momentum or spin cross",
    Outcome.UNRESOLVED: "the gap closes, or is too small for the finest grid",
    Outcome.UNSETTLED: "not settled on the most twists that are tried",
}


class Chern(NamedTuple):
    """The result of a search. `number` means nothing unless the outcome is `SETTLED`.

    `twists` counts the twists that were solved, and `gap` is the smallest gap among them.
    """

    outcome: Outcome
    number: int
    gap: float
    twists: int


class TwistedState(Protocol):
    @property
    def gap(self) -> float:
        """The energy up to the next level with as many particles."""

    @property
    def block(self) -> Hashable:
        """The state's conserved numbers. States that differ in them are orthogonal."""

    def overlap(self, other: "TwistedState") -> complex:
        """⟨self|other⟩, for a state of the same block."""


def chern_number(state_at: Callable[[Twist], TwistedState], turning: Turning, tie: float) -> Chern:
    """The Chern number of the ground states that `state_at` gives for each pair of twists.

    Plaquettes run along the first twist and then the second. A gap below `tie` counts as closed.
    """
    grid = _Grid(state_at, turning, tie)
    try:
        number, outcome = grid.number(), Outcome.SETTLED
    except _Undefined as stop:
        number, outcome = 0, stop.outcome
    gap = min(state.gap for state in grid.states.values())
    is_closed = outcome in (Outcome.DEGENERATE, Outcome.CROSSING)
    return Chern(outcome, number, 0.0 if is_closed else gap, len(grid.states))


class _Undefined(Exception):
    def __init__(self, outcome: Outcome) -> None:
        self.outcome = outcome


class _Grid:
    """Twists are whole numbers of the finest step, from 0 to a whole period inclusive.

    Opposite edges are both solved. They differ by a fixed relabelling of momenta, so their links
    cancel.
    """

    def __init__(
        self, state_at: Callable[[Twist], TwistedState], turning: Turning, tie: float
    ) -> None:
        self._state_at, self._tie = state_at, tie
        self._sides = turning.first_grid
        self._periods = [side * _FIRST_SIZE for side in self._sides]
        self._most_twists = TWISTS_PER_PLAQUETTE * math.prod(self._sides)
        sizes = (2**n for n in range(_FIRST_SIZE.bit_length()))
        self._safe_gaps = {size: turning.safe_gap(self._twist((size, size))) for size in sizes}
        self.states: dict[Node, TwistedState] = {}

    def number(self) -> int:
        size = _FIRST_SIZE
        gaps = self._gaps((0, 0), size, self._sides)
        plaquettes = []
        for x, y in np.ndindex(self._sides):
            around = gaps.take(range(x - 1, x + 3), 0, mode="wrap")
            around = around.take(range(y - 1, y + 3), 1, mode="wrap")
            plaquettes += self._settled((x * size, y * size), size, _steepest(around) / size)
        turns = sum(cmath.phase(math.prod(self._links(*each))) for each in plaquettes) / math.tau
        if abs(turns - round(turns)) > 1e-3:
            raise _Undefined(Outcome.UNRESOLVED)
        return round(turns)

    def _settled(self, corner: Node, size: int, slope: float) -> list[tuple[Node, int]]:
        """Cut a plaquette until its parts are fine enough, and list their corners and sizes.

        `slope` is the steepest slope that the gap has nearby.
        """
        links = [self._state(a).overlap(self._state(b)) for a, b in _edges(corner, size)]
        is_smooth = min(map(abs, links)) > _LEAST_OVERLAP
        is_open = self._gaps(corner, size, (2, 2)).min() > max(slope * size, self._safe_gaps[size])
        if is_smooth and is_open and abs(cmath.phase(math.prod(links))) < _MOST_FLUX:
            return [(corner, size)]
        if size == 1:
            raise _Undefined(Outcome.UNRESOLVED)
        half = size // 2
        slope = max(_steepest(self._gaps(corner, half, (3, 3))) / half, slope / 2)
        parts = itertools.product((corner[0], corner[0] + half), (corner[1], corner[1] + half))
        return [plaquette for part in parts for plaquette in self._settled(part, half, slope)]

    def _links(self, corner: Node, size: int) -> list[complex]:
        return [self._link(a, b) for a, b in _edges(corner, size)]

    def _link(self, start: Node, end: Node) -> complex:
        """The link, through any finer neighbour's corners, so that both sides of an edge cancel."""
        x, y = (start[0] + end[0]) // 2, (start[1] + end[1]) // 2
        opposite = tuple(
            period - n if n % period == 0 else n
            for n, period in zip((x, y), self._periods, strict=True)
        )
        if (x, y) not in (start, end) and ((x, y) in self.states or opposite in self.states):
            return self._link(start, (x, y)) * self._link((x, y), end)
        return self._state(start).overlap(self._state(end))

    def _gaps(self, corner: Node, step: int, counts: tuple[int, int]) -> np.ndarray:
        xs, ys = (range(n, n + count * step, step) for n, count in zip(corner, counts, strict=True))
        return np.array([[self._state((x, y)).gap for y in ys] for x in xs])

    def _twist(self, node: Node) -> Twist:
        return math.tau * node[0] / self._periods[0], math.tau * node[1] / self._periods[1]

    def _state(self, node: Node) -> TwistedState:
        if node not in self.states:
            if len(self.states) == self._most_twists:
                raise _Undefined(Outcome.UNSETTLED)
            state = self.states[node] = self._state_at(self._twist(node))
            if state.gap <= self._tie:
                raise _Undefined(Outcome.DEGENERATE)
            if state.block != self.states[0, 0].block:
                raise _Undefined(Outcome.CROSSING)
        return self.states[node]


def _edges(corner: Node, size: int) -> list[tuple[Node, Node]]:
    x, y = corner
    return list(
        itertools.pairwise([corner, (x + size, y), (x + size, y + size), (x, y + size), corner])
    )


def _steepest(gaps: np.ndarray) -> float:
    """The largest change between neighbours. A full or an empty cluster has an infinite gap."""
    if np.isinf(gaps).any():
        return 0.0
    return float(max(np.abs(np.diff(gaps, axis=axis)).max() for axis in (0, 1)))
