"""The Chern number of a ground state over its torus of twists, on a grid that refines itself.

C = Σ arg(⟨θ|θ+1⟩⟨θ+1|θ+1+2⟩⟨θ+1+2|θ+2⟩⟨θ+2|θ⟩) / 2π over the plaquettes (Fukui, Hatsugai and
Suzuki, 2005). That sum is a whole number on any grid, however coarse, so being whole proves
nothing. Instead each plaquette is cut into four until the state turns little across it, and the gap
can't reach zero inside it at the slope that it has nearby. A *link* is the overlap along one edge.
"""

import cmath
import itertools
import math
from collections.abc import Callable, Hashable
from enum import IntEnum
from typing import NamedTuple, Protocol

import numpy as np

# The first grid has the twists of high symmetry: 0, 2π/3 and π.
_SIDE = 6
_MOST_CUTS, MOST_TWISTS = 14, 3000
_PERIOD = _SIDE << _MOST_CUTS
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
    Outcome.UNSETTLED: f"not settled on {MOST_TWISTS} twists",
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


def chern_number(state_at: Callable[[tuple[float, float]], TwistedState], tie: float) -> Chern:
    """The Chern number of the ground states that `state_at` gives for each pair of twists.

    Plaquettes run along the first twist and then the second. A gap below `tie` counts as closed.
    """
    grid = _Grid(state_at, tie)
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
    """Twists are whole numbers of the finest step, from 0 to `_PERIOD` inclusive.

    Opposite edges are both solved. They differ by a fixed relabelling of momenta, so their links
    cancel.
    """

    def __init__(self, state_at: Callable[[tuple[float, float]], TwistedState], tie: float) -> None:
        self._state_at, self._tie = state_at, tie
        self.states: dict[Node, TwistedState] = {}

    def number(self) -> int:
        size = _PERIOD // _SIDE
        gaps = self._gaps((0, 0), size, _SIDE + 1)[:-1, :-1]
        plaquettes = []
        for x, y in itertools.product(range(_SIDE), repeat=2):
            around = np.roll(gaps, (1 - x, 1 - y), (0, 1))[:4, :4]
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
        is_open = self._gaps(corner, size, 2).min() > slope * size
        if is_smooth and is_open and abs(cmath.phase(math.prod(links))) < _MOST_FLUX:
            return [(corner, size)]
        if size == 1:
            raise _Undefined(Outcome.UNRESOLVED)
        half = size // 2
        slope = max(_steepest(self._gaps(corner, half, 3)) / half, slope / 2)
        parts = itertools.product((corner[0], corner[0] + half), (corner[1], corner[1] + half))
        return [plaquette for part in parts for plaquette in self._settled(part, half, slope)]

    def _links(self, corner: Node, size: int) -> list[complex]:
        return [self._link(a, b) for a, b in _edges(corner, size)]

    def _link(self, start: Node, end: Node) -> complex:
        """The link, through any finer neighbour's corners, so that both sides of an edge cancel."""
        x, y = (start[0] + end[0]) // 2, (start[1] + end[1]) // 2
        opposite = tuple(_PERIOD - n if n % _PERIOD == 0 else n for n in (x, y))
        if (x, y) not in (start, end) and ((x, y) in self.states or opposite in self.states):
            return self._link(start, (x, y)) * self._link((x, y), end)
        return self._state(start).overlap(self._state(end))

    def _gaps(self, corner: Node, step: int, count: int) -> np.ndarray:
        xs, ys = (range(first, first + count * step, step) for first in corner)
        return np.array([[self._state((x, y)).gap for y in ys] for x in xs])

    def _state(self, node: Node) -> TwistedState:
        if node not in self.states:
            if len(self.states) == MOST_TWISTS:
                raise _Undefined(Outcome.UNSETTLED)
            twist = math.tau * node[0] / _PERIOD, math.tau * node[1] / _PERIOD
            state = self.states[node] = self._state_at(twist)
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
