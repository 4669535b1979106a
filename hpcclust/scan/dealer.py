"""Dealing one-rank tasks out to a node's ranks as they become free.

MPI doesn't promise that a one-sided operation ends while its target computes, so a counter in an
MPI window could make every rank wait for one long solve. The counter here is a file in the node's
memory, which needs nothing of any other process. Between nodes the schedule's split stands.
"""

import contextlib
import fcntl
import os
import struct
import tempfile
from collections.abc import Iterator

from hpcclust.parallel import Comm, same_node
from hpcclust.scan.schedule import Schedule

_SHARED_MEMORY = "/dev/shm"
# The number of a round, and how many of its tasks are taken.
_COUNTER = struct.Struct("qq")


class Dealer:
    """Gives each rank its next task. Making a Dealer is collective.

    Ranks that can't share a counter follow the schedule as it is.
    """

    def __init__(self, comm: Comm) -> None:
        self._rank = comm.rank
        self._round = 0
        with same_node(comm) as node:
            self._neighbours = node.allgather(comm.rank)
            self._counter = _open_counter(node) if node.size > 1 else None

    def deal(self, plan: Schedule) -> Iterator[tuple[int, range, float]]:
        """This rank's tasks in a round, as (index, group, seconds). Take each only when free.

        Shared tasks come first, as scheduled, so no group waits for a task that was dealt. Every
        rank must have left one round before any enters the next.
        """
        agenda = plan.agenda(self._rank)
        if self._counter is None:
            yield from agenda
            return
        self._round += 1
        yield from (entry for entry in agenda if len(entry[1]) > 1)
        queue, alone = plan.one_rank_tasks(self._neighbours), range(self._rank, self._rank + 1)
        while (place := self._take(self._counter)) < len(queue):
            yield queue[place], alone, float(plan.seconds[queue[place]])

    def close(self) -> None:
        counter, self._counter = self._counter, None
        if counter is not None:
            os.close(counter)

    def _take(self, counter: int) -> int:
        fcntl.flock(counter, fcntl.LOCK_EX)
        try:
            its_round, taken = _COUNTER.unpack(os.pread(counter, _COUNTER.size, 0))
            place = taken if its_round == self._round else 0
            os.pwrite(counter, _COUNTER.pack(self._round, place + 1), 0)
        finally:
            fcntl.flock(counter, fcntl.LOCK_UN)
        return place


def _open_counter(node: Comm) -> int | None:
    """Collective: a descriptor of the node's counter file, or None on all ranks if any fails.

    The file is unlinked once all ranks have opened it, so a killed run leaves nothing behind.
    """
    with contextlib.ExitStack() as stack:
        path, counter, usable = None, None, False
        if node.rank == 0:
            with contextlib.suppress(OSError):
                made, name = tempfile.mkstemp(prefix="hpcclust-", dir=_SHARED_MEMORY)
                stack.callback(os.unlink, name)
                stack.callback(os.close, made)
                os.write(made, _COUNTER.pack(0, 0))  # a full folder fails now, or never
                path = name
        if path := node.bcast(path):
            with contextlib.suppress(OSError):
                counter = os.open(path, os.O_RDWR)
                fcntl.flock(counter, fcntl.LOCK_EX)
                fcntl.flock(counter, fcntl.LOCK_UN)
                usable = True
        if all(node.allgather(usable)):
            return counter
        if counter is not None:
            os.close(counter)
        return None
