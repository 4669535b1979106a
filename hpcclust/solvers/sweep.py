"""The lowest level of one sector, at many twists and values of U together.

Most blocks only have to be shown to lie above the ground state. A block that lies well above it
at a few of the points is then ruled out between them with no product at all (see `concavity`).
Only these bounds pass from point to point. Each level is solved from a random start of its own, so
it is the same alone or in any sweep, and no crossing inside a block can be missed by following it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from hpcclust.hamiltonian.block import Block
from hpcclust.model.bounds import screening_margin
from hpcclust.model.charges import Charges
from hpcclust.solvers.concavity import Chord, chords
from hpcclust.solvers.levels import Level, is_iterative, lowest_levels, rules_out
from hpcclust.solvers.problem import Problem

# A block is screened at some *headroom* above the energy that would rule it out, so that chords
# can rule it out at later points too. This is the most headroom, in units of the hopping.
_MOST_HEADROOM = 1.2


@dataclass(eq=False)
class Search:
    """A search for the lowest level of one problem, among the blocks of one sector.

    Attributes:
        solved_as: Each total momentum to search, with the equivalent one that is solved for it.
        ceiling: A level above this is not wanted.
        lowest: The result; None if there is no level below the ceiling.
        floors: A lower bound on each block that has been solved or ruled out.
    """

    problem: Problem
    solved_as: dict[int, int]
    ceiling: float = math.inf
    lowest: Level | None = None
    floors: dict[Block, float] = field(default_factory=dict)

    @property
    def limit(self) -> float:
        """The energy above which a block is of no interest."""
        lowest = self.lowest.energy if self.lowest else math.inf
        return min(self.ceiling, lowest) + screening_margin(self.problem.model)

    def bound(self, block: Block, headroom: float) -> float:
        """A lower bound on the block: limit + `headroom`, else the limit, else from solving it."""
        for floor in dict.fromkeys((self.limit + headroom, self.limit)):
            if is_iterative(self.problem, block) and rules_out(self.problem, block, floor):
                return floor
        self.solve(block)
        return self.floors[block]

    def solve(self, block: Block) -> None:
        (level,) = lowest_levels(self.problem, [block], 1)
        self.floors[block] = level.energy - level.residual
        if level.energy <= self.ceiling and not (
            self.lowest and self.lowest.energy <= level.energy
        ):
            self.lowest = level


def sweep(searches: Sequence[Search], charges: Charges, only_even: bool) -> None:
    """Carry out these searches, whose problems share clusters, basis and solver settings.

    `only_even` leaves out the blocks that are odd under spin flip.
    """
    first = searches[0].problem
    blocks = [b for momentum in searches[0].solved_as for b in first.blocks(charges, momentum)]
    blocks = [block for block in blocks if block.parity >= 0 or not only_even]
    if not blocks:
        return
    solved_for = [_equivalents(search, blocks) for search in searches]
    if not first.solver.symmetries:
        for search in searches:
            for block in blocks:
                search.solve(block)
        return
    floors = np.array([[search.problem.floor(block) for block in blocks] for search in searches])
    for search, equivalents, guesses in zip(searches, solved_for, floors, strict=True):
        if search.limit == math.inf:
            search.solve(equivalents[guesses.argmin()])
    links = chords([search.problem for search in searches], charges)
    # The blocks that may hold a ground state come first, since they lower the others' limits.
    places = floors.argsort(axis=1, kind="stable").argsort(axis=1)
    for number in np.lexsort((places.mean(axis=0), places.min(axis=0))):
        _cover(searches, [row[number] for row in solved_for], links, blocks[number].momentum)


def _equivalents(search: Search, blocks: list[Block]) -> list[Block]:
    """The block that this search solves for each of `blocks`. Reusing them keeps their tables."""
    by_name = {(block.momentum, block.parity): block for block in blocks}
    return [by_name[search.solved_as[block.momentum], block.parity] for block in blocks]


def _cover(
    searches: Sequence[Search], blocks: list[Block], links: list[Chord], momentum: int
) -> None:
    """Solve or rule out one block in every search. `blocks` has its equivalent in each."""
    limits = np.array([search.limit for search in searches])
    most = _MOST_HEADROOM * searches[0].problem.model.energy_scale
    headroom, floors = _headroom(links, limits, momentum, most), np.empty(len(searches))
    for link in links:
        search, block = searches[link.problem], blocks[link.problem]
        chord = link.weights @ floors[link.neighbours] + link.remainder[momentum]
        floor = max(chord, search.problem.floor(block))
        if block not in search.floors and floor <= search.limit:
            floor = search.bound(block, headroom[link.problem])
        floors[link.problem] = search.floors.setdefault(block, floor)


def _headroom(links: list[Chord], limits: np.ndarray, momentum: int, most: float) -> np.ndarray:
    """[search]: how far above its limit to screen this block.

    A chord bounds the block at one point by a weighted mean of its bounds at neighbouring points,
    less a remainder. So if the neighbours are screened a little higher than they need for
    themselves, the point between them needs no screening at all. This works out that little,
    from the last chord back to the first, and gives up where it would exceed `most`.
    """
    headroom = np.zeros(len(links))
    for link in reversed(links):
        chord = link.weights @ limits[link.neighbours] + link.remainder[momentum]
        needed = headroom[link.problem] + limits[link.problem] - chord + 1e-3 * most
        if needed <= most:
            headroom[link.neighbours] = np.maximum(headroom[link.neighbours], needed)
    return headroom
