"""Stopping on SIGTERM, SIGUSR1 or Ctrl-C, with finished work saved."""

import contextlib
import os
import signal
import threading
import time
from typing import Any

from hpcclust.errors import HpcclustError
from hpcclust.files.journal import Journal
from hpcclust.parallel import Comm

# A launcher kills all ranks once one has left, so each gives the others this long to save.
_GRACE_SECONDS = 0.3


class Signals:
    """Handles the signals inside a `with` block, in the main thread only, as Python demands."""

    def __init__(self, comm: Comm) -> None:
        self.journal: Journal | None = None
        self._comm = comm
        self._previous: dict[int, Any] = {}
        self._received = 0

    def __enter__(self) -> "Signals":
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT):
                # An ignored signal stays so. None is a handler that Python couldn't put back.
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    self._previous[number] = signal.signal(number, self._handle)
        return self

    def __exit__(self, *exception: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)
        if not isinstance(exception[1], KeyboardInterrupt | SystemExit):
            self.check()

    def check(self) -> None:
        """Stop if a signal came. A library's callback may have swallowed the first exception."""
        if self._received == signal.SIGINT:
            raise KeyboardInterrupt
        if self._received:
            raise SystemExit(128 + self._received)

    def _handle(self, number: int, frame: object) -> None:
        first, self._received = not self._received, self._received or number
        if first:
            self._save_and_tell(signal.Signals(number).name)
        if self._comm.size == 1:
            self.check()
        elif first:
            # Unwinding would run collective clean-up that the other ranks may never join.
            time.sleep(_GRACE_SECONDS)
            os._exit(128 + number)

    def _save_and_tell(self, name: str) -> None:
        if self.journal is None:
            speaks, advice = self._comm.rank == 0, "Nothing new was saved"
        else:
            # Rank 0 may be deep in compiled code, so whichever rank comes first speaks.
            speaks = self._comm.size == 1 or self.journal.first_to_stop()
            advice = (
                f"Finished work is saved in {self.journal.folder}: "
                "run the same command again to resume"
            )
            try:
                self.journal.save()
            except HpcclustError as error:
                speaks, advice = True, str(error)
        if speaks:
            # Not through sys.stderr, which the signal may have interrupted.
            with contextlib.suppress(OSError):
                os.write(2, os.fsencode(f"hpcclust: interrupted by {name}. {advice}.\n"))
