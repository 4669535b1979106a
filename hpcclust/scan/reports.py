"""What the ranks tell each other during a round: how far they are, and whether to stop."""

import time
from typing import Any

from hpcclust.parallel import Comm
from hpcclust.scan.collective import wait_until
from hpcclust.scan.progress import Progress

_REPORT, _VERDICT = 1, 2
_PAUSE = 0.2


class RankReports:
    """Ranks report their progress to rank 0, which sends each a *verdict*: the order to stop.

    The verdict goes out once, when all ranks are done or one has failed. Nothing here blocks before
    `close`, and no rank has more than two reports under way, however long rank 0 is busy.
    """

    def __init__(self, comm: Comm, progress: Progress) -> None:
        self.stopping = False
        self._comm = comm
        self._progress = progress
        self._tasks, self._work = 0, 0.0  # on rank 0 the total; elsewhere what is still to report
        self._working = comm.size - 1
        self._sends: list[Any] = []
        self._decided = False
        self._verdict = comm.irecv(source=0, tag=_VERDICT) if comm.rank > 0 else None
        self._due = 0.0

    def count(self, work: float) -> None:
        """Note a finished task, which was estimated at `work` seconds summed over its ranks."""
        self._tasks += 1
        self._work += work

    def exchange(self, silence: float = 0.0) -> None:
        """Send and receive reports, if that is due within the next `silence` seconds."""
        now = time.monotonic()
        if now + silence < self._due:
            return
        self._due = now + _PAUSE
        if self._comm.rank == 0:
            self._listen()
            self._progress.show(self._tasks, self._work, silence)
        else:
            self._hear_verdict()
            if self._sent() and self._tasks:
                self._report(last=False)

    def close(self) -> None:
        """Wait, idle, until this round's messages have all arrived."""
        if self._comm.rank == 0:
            wait_until(self._all_reported)
            self._decide()
        else:
            self._report(last=True)
            wait_until(self._hear_verdict)
        wait_until(self._sent)

    def _report(self, *, last: bool) -> None:
        report = (self._tasks, self._work, self.stopping, last)
        self._sends.append(self._comm.issend(report, 0, _REPORT))
        self._tasks, self._work = 0, 0.0

    def _sent(self) -> bool:
        self._sends = [request for request in self._sends if not request.Test()]
        return not self._sends

    def _hear_verdict(self) -> bool:
        if self._verdict is not None and self._verdict.test()[0]:
            self._verdict, self.stopping = None, True
        return self._verdict is None

    def _listen(self) -> None:
        # Probe twice: the first may only set MPI going, and miss a message that is waiting.
        while self._working and any(self._comm.iprobe(tag=_REPORT) for _ in range(2)):
            tasks, work, stopping, last = self._comm.recv(tag=_REPORT)
            self._tasks += tasks
            self._work += work
            self._working -= last
            self.stopping |= stopping
        if self.stopping:
            self._decide()

    def _all_reported(self) -> bool:
        self._listen()
        self._progress.show(self._tasks, self._work)
        return not self._working

    def _decide(self) -> None:
        if not self._decided:
            self._decided = True
            others = range(1, self._comm.size)
            self._sends = [self._comm.isend(None, rank, _VERDICT) for rank in others]
