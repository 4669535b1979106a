"""Stopping on SIGTERM, SIGUSR1 or Ctrl-C, with finished work and checkpoints saved."""

import contextlib
import errno
import os
import signal
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NoReturn

from hpcclust.errors import HpcclustError
from hpcclust.files.journal import Journal
from hpcclust.parallel import Comm

# A launcher kills all ranks once one has left, so each gives the others this long to save their
# journals. Checkpoints get as long as they need: the sender of the signal decides when time is up.
_GRACE_SECONDS = 0.3
_LOOK_SECONDS = 2.0


class Signals:
    """Handles the signals inside a `with` block, in the main thread only, as Python demands.

    A rank may be in the middle of any MPI call, so the ranks tell each other through files.

    Attributes:
        unsaved: The hosts that can't save their work, in words, if there are any.
    """

    def __init__(self, comm: Comm) -> None:
        self.journal: Journal | None = None
        self.unsaved = ""
        self._comm = comm
        self._previous: dict[int, Any] = {}
        self._received = 0
        self._deferring = False
        self._mark: Path | None = None
        self._look_due = 0.0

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
        if self._received:
            self.stop(self._received)

    @contextlib.contextmanager
    def deferred(self, group: Comm) -> Iterator[None]:
        """Collective on `group`: put off stopping for a signal, so that the group can save first.

        It stops by calling `stop` or `check`. Meanwhile a mark in `journal.saving` makes the other
        ranks wait for it.
        """
        self._deferring = True
        try:
            group.Barrier()  # a rank that has already stopped must not wait for its own group
            if group.rank == 0 and self.journal and self._comm.size > 1:
                self._mark = self.journal.saving / str(self._comm.rank)
                with contextlib.suppress(OSError):
                    self._mark.mkdir(parents=True)
            yield
        finally:
            self.undefer()

    def undefer(self) -> None:
        self._unmark()
        self._deferring = False

    def wanted_stop(self, of_any_rank: bool) -> int:
        """The number of a signal that has come, or 0.

        With `of_any_rank`, other ranks' signals count too. Those are looked for every few seconds.
        """
        may_look = of_any_rank and self._comm.size > 1 and time.monotonic() >= self._look_due
        if self.journal and may_look and not self._received:
            self._look_due = time.monotonic() + _LOOK_SECONDS
            return self.journal.stopping_signal()
        return self._received

    def stop(self, number: int) -> NoReturn:
        """End this rank for signal `number`. Among several ranks, first let the others save."""
        self._received = self._received or number
        if self._comm.size == 1:
            raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(128 + number)
        self._unmark()
        if self.journal:
            with contextlib.suppress(HpcclustError):
                self.journal.save()
        time.sleep(_GRACE_SECONDS)
        start = time.monotonic()
        while self._others_save():
            time.sleep(min(0.05 + (time.monotonic() - start) / 10, _LOOK_SECONDS))
        # Unwinding would run collective clean-up that the other ranks may never join.
        os._exit(128 + number)

    def _handle(self, number: int, frame: object) -> None:
        first, self._received = not self._received, self._received or number
        if first:
            self._save_and_tell(number)
        # Slurm and mpirun may each send a signal, but a second Ctrl-C means at once.
        insists = not first and self._comm.size == 1 and number == signal.SIGINT
        if insists or (not self._deferring and (first or self._comm.size == 1)):
            self.check()

    def _unmark(self) -> None:
        mark, self._mark = self._mark, None
        if mark:
            with contextlib.suppress(OSError):
                mark.rmdir()

    def _others_save(self) -> bool:
        """Whether another group is still saving, so that the folder of marks can't be removed.

        Removing it asks the file server, whereas a listing might come from a cache.
        """
        try:
            if self.journal:
                self.journal.saving.rmdir()
        except OSError as error:
            return error.errno in (errno.ENOTEMPTY, errno.EEXIST)
        return False

    def _save_and_tell(self, number: int) -> None:
        if self.journal is None:
            speaks, advice = self._comm.rank == 0, "Nothing new was saved"
        else:
            # Rank 0 may be deep in compiled code, so whichever rank comes first speaks.
            speaks = self._comm.size == 1 or self.journal.first_to_stop(number)
            but = f", except that of {self.unsaved}" if self.unsaved else ""
            advice = (
                f"Finished work is saved in {self.journal.folder}{but}: "
                "run the same command again to resume"
            )
            try:
                self.journal.save()
            except HpcclustError as error:
                speaks, advice = True, str(error)
        if speaks:
            name = signal.Signals(number).name
            # Not through sys.stderr, which the signal may have interrupted.
            with contextlib.suppress(OSError):
                os.write(2, os.fsencode(f"hpcclust: interrupted by {name}. {advice}.\n"))
