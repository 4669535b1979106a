"""Which rows of a vector a rank must fetch from the others, a few at a time.

A product runs in rounds. Each takes one source tile, and as large a share of this rank's target
rows as keeps the fetched rows within a small buffer. So no rank ever holds the whole vector.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hpcclust.hamiltonian.block import LANES
from hpcclust.hamiltonian.operators import Operator

# A buffer of this many numbers is small on any node, and long messages run at full speed.
_AMPLE = 2**21


@dataclass(frozen=True)
class Exchange:
    """One round of a product: which part of the work it does, and the messages that it needs.

    Attributes:
        tiles: The source tiles that the round reads.
        part, parts: The round does share number `part` of `parts` of this rank's target rows.
        rows, places: The rows that it fetches, and where each goes in this rank's buffer.
        receives: Each rank to receive from, and the range of the buffer that it fills.
        sends: Each rank to send to, a range of the buffer, the width of a row, and which rows of
            that range to send (None for all).
    """

    tiles: np.ndarray
    part: int = 0
    parts: int = 1
    rows: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    places: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    receives: tuple[tuple[int, slice], ...] = ()
    sends: tuple[tuple[int, slice, int, np.ndarray | None], ...] = ()

    def fetch(self, comm: Any, planes: np.ndarray, address: np.ndarray) -> None:
        """Trade rows with the other ranks, and note in `address` where the new ones start."""
        if not (self.receives or self.sends):
            return
        address[self.rows] = self.places
        requests, packed = [], []
        for plane in planes:
            requests += [comm.Irecv(plane[place], rank) for rank, place in self.receives]
            for rank, place, width, picks in self.sends:
                rows = plane[place].reshape(-1, width)
                packed.append(rows if picks is None else rows[picks])
                requests.append(comm.Isend(packed[-1], rank))
        type(requests[0]).Waitall(requests)


def buffer_size(held: int, dimension: int) -> int:
    """How many numbers of a plane a rank may fetch in one round, if it has `held` of its own."""
    return max(held // 2, min(_AMPLE, dimension // 8))


def plan_exchanges(
    operator: Operator, address: np.ndarray, widths: np.ndarray, held: int
) -> tuple[list[Exchange], int]:
    """The rounds of a product, and the length of buffer that each plane needs.

    Args:
        address: [u]: where each of this rank's rows starts in the buffer.
        widths: [tile]: the padded length of a source row.
        held: How many numbers this rank's own rows take. Fetched rows come after them.
    """
    source, comm = operator.source, operator.source.comm
    if comm.size == 1:
        return [Exchange(np.arange(source.tiles))], held
    budget = buffer_size(held, source.dimension)
    most_panels = -(-int(operator.target.ups.counts.max()) // (LANES * comm.size))
    rounds, fetched = [], 0
    origins = [operator.target.tiles_before(term.up, source) for term in operator.terms]
    for tile in np.flatnonzero(widths * source.ups.counts):
        width, parts = int(widths[tile]), 1
        while True:
            wanted = [_wanted(operator, origins, tile, part, parts) for part in range(parts)]
            largest = width * max(map(len, wanted))
            if parts >= most_panels or not comm.allreduce(int(largest > budget)):
                break
            parts *= 2
        fetched = max(fetched, largest)
        for part, rows in enumerate(wanted):
            places = held + width * np.arange(len(rows))
            bounds = np.searchsorted(source.owners[rows], np.arange(comm.size + 1))
            receives = tuple(
                (int(rank), slice(held + width * bounds[rank], held + width * bounds[rank + 1]))
                for rank in np.flatnonzero(np.diff(bounds))
            )
            asked = comm.alltoall([r if len(r) else None for r in np.split(rows, bounds[1:-1])])
            sends = tuple(
                (rank, *_to_send(theirs, address, width))
                for rank, theirs in enumerate(asked)
                if theirs is not None
            )
            rounds.append(Exchange(np.array([tile]), part, parts, rows, places, receives, sends))
    return rounds, held + fetched


def _wanted(
    operator: Operator, origins: list[np.ndarray], tile: int, part: int, parts: int
) -> np.ndarray:
    """The other ranks' rows of a source tile that one share of this rank's panels reads."""
    source, target = operator.source, operator.target
    read = np.zeros(source.ups.size, bool)
    for term, origin in zip(operator.terms, origins, strict=True):
        for first, end in target.own_ranges[origin == tile]:
            panels = -(-(end - first) // LANES)
            low, high = (min(end, first + LANES * (panels * n // parts)) for n in (part, part + 1))
            read[term.up.columns[term.up.starts[low] : term.up.starts[high]]] = True
    rows = np.flatnonzero(read & (source.owners != source.comm.rank))
    # A range with few gaps is fetched whole, which saves its sender a copy.
    runs = np.split(rows, np.flatnonzero(np.diff(source.owners[rows])) + 1) if len(rows) else []
    filled = [np.arange(r[0], r[-1] + 1) if 4 * len(r) > 3 * (r[-1] - r[0]) else r for r in runs]
    return np.concatenate([rows[:0], *filled])


def _to_send(
    rows: np.ndarray, address: np.ndarray, width: int
) -> tuple[slice, int, np.ndarray | None]:
    whole = len(rows) == rows[-1] - rows[0] + 1
    place = slice(address[rows[0]], address[rows[-1]] + width)
    return place, width, None if whole else rows - rows[0]
