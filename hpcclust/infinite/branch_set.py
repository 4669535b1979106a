"""All the branches of a ring: those that are interpolated, and those that only have a floor.

A *branch* is one block's lowest energy as a function of the twist. Its *ceiling* is the energy
above which it can't matter, and its *floor* is a lower bound, which is cheaper than solving it.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from hpcclust.infinite.branches import Piece, Span
from hpcclust.infinite.twist import Branch, SmallestRing, TwistTask
from hpcclust.records import Records

# In hoppings. A floor is set this much too high, so that it holds when the ceilings move a bit.
_FLOOR_HEADROOM = 0.05


class BranchSet:
    """Branches over the twists 0 to `end`. The `seeds` are solved, and others only if need be."""

    def __init__(
        self, ring: SmallestRing, end: float, branches: Iterable[Branch], seeds: set[Branch]
    ) -> None:
        self._ring, self._end = ring, end
        model = ring.calculation.model
        self._bending = model.slope_bound(np.array([1 / model.lattice.cells]), 2)
        self._spans: dict[Branch, list[Span]] = {}
        self._pieces: dict[tuple[Branch, Span], Piece] = {}
        # A branch that isn't solved: the energy that it is held against, at each node of a span.
        self._tests: dict[Branch, tuple[Span, np.ndarray] | None] = {}
        self._floors: dict[Branch, Piece] = {}
        for branch in branches:
            if branch in seeds:
                self._spans[branch] = [Span(0.0, end)]
            else:
                self._tests[branch] = None

    def pieces(self) -> Iterator[tuple[Branch, Piece]]:
        for branch, spans in self._spans.items():
            yield from ((branch, self._pieces[branch, span]) for span in spans)

    def joints(self) -> list[float]:
        return [span.start for spans in self._spans.values() for span in spans]

    def refine(self, branch: Branch, piece: Piece) -> None:
        place = self._spans[branch].index(piece.span)
        self._spans[branch][place : place + 1] = piece.refined()

    def raise_floors(self, twists: np.ndarray, ceiling: Callable[[Branch], np.ndarray]) -> bool:
        """Plans more solves for each unsolved block that might still hold the ground state.

        A block can be left out if a lower bound on its energy lies above its ceiling at every
        twist. Proving such a bound at a twist is much cheaper than solving there. It is tried at
        twists π apart, and then π/2 apart. If neither is enough, the block is solved after all.

        Args:
            ceiling: Gives a block's ceiling at each of the `twists`.

        Returns:
            Whether any block needs more. If so, `missing` gives the tasks.
        """
        spare = _FLOOR_HEADROOM * self._ring.calculation.model.energy_scale
        fewest = round(self._end / math.pi)
        changed = False
        for branch, test in list(self._tests.items()):
            floor, needed = self._floors.get(branch), ceiling(branch)
            if floor and np.all(floor(twists) - floor.error > needed):
                continue
            changed = True
            self._floors.pop(branch, None)
            if test and test[0].degree > fewest:
                del self._tests[branch]
                self._spans[branch] = [test[0]]
                continue
            span = Span(0.0, self._end, 2 * fewest if test else fewest)
            at_nodes = np.interp(span.nodes, twists, needed)
            chord = self._piece(branch, span, at_nodes)
            headroom = (needed - chord(twists)).max() + chord.error + spare
            self._tests[branch] = span, at_nodes + headroom
        return changed

    def expected_tasks(self) -> list[TwistTask]:
        """Tasks that cost about as much as those that will set the floors."""
        return [TwistTask(self._ring, branch, {1.0: 0.0}) for branch in self._tests]

    def missing(self, known: Records) -> list[TwistTask]:
        """Makes the pieces whose nodes are known, and gives tasks for the nodes that aren't."""
        wanted: dict[Branch, dict[float, float]] = defaultdict(dict)

        def piece(branch: Branch, span: Span, ceilings: np.ndarray) -> Piece | None:
            energies = []
            for twist, ceiling in zip(span.nodes.tolist(), ceilings.tolist(), strict=True):
                # An equal branch may have the opposite slope, so it serves only for a floor.
                twin = branch if ceiling == math.inf else self._ring.solved_as(branch, twist)
                energies.append(self._ring.energy(known, twin, twist, ceiling))
                if energies[-1] is None:
                    wanted[twin][twist] = max(ceiling, wanted[twin].get(twist, ceiling))
            if None in energies:
                return None
            slopes = [
                self._ring.slope(known, branch, twist) if ceiling == math.inf else None
                for twist, ceiling in zip(span.nodes.tolist(), ceilings, strict=True)
            ]
            known_slopes = None if None in slopes else np.array(slopes)
            return self._piece(branch, span, np.array(energies), known_slopes)

        for branch, spans in self._spans.items():
            for span in (span for span in spans if (branch, span) not in self._pieces):
                if found := piece(branch, span, np.full(span.degree + 1, np.inf)):
                    self._pieces[branch, span] = found
        for branch, test in self._tests.items():
            if test and branch not in self._floors and (found := piece(branch, *test)):
                self._floors[branch] = found
        return [task for item in wanted.items() for task in self._tasks(*item)]

    def _piece(
        self, branch: Branch, span: Span, energies: np.ndarray, slopes: np.ndarray | None = None
    ) -> Piece:
        return Piece(span, energies, self._bending * branch.charges.particles, slopes)

    def _tasks(self, branch: Branch, ceilings: dict[float, float]) -> list[TwistTask]:
        if (task := TwistTask(self._ring, branch, ceilings)).seconds(1) < 1:
            return [task]
        return [TwistTask(self._ring, branch, dict([item])) for item in ceilings.items()]
