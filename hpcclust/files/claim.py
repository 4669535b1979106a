"""A *claim* is one run's hold on an output: a folder with a lock, the journals and the draft.

The folder lies beside the output. The *draft* is the new output, until it is renamed into place.
The lock only saves work. Each run writes files with names of its own, so nothing is corrupted where
locks are missing or hold on one node only.
"""

import contextlib
import fcntl
import os
import shutil
import time
from pathlib import Path

from hpcclust.errors import HpcclustError, InputError
from hpcclust.files.disk import disk_error, sync_folder
from hpcclust.files.journal import read_journal
from hpcclust.records import Records

# A killed run takes a moment to die, and `is_claimed` holds the lock for an instant.
_LOCK_PATIENCE_SECONDS = 2.0


def journal_folder(output: Path) -> Path:
    return Path(f"{os.path.realpath(output)}.journal")


def is_claimed(output: Path) -> bool:
    """Whether a live run holds this output, as far as the file system can tell."""
    try:
        with (journal_folder(output) / "lock").open("rb") as file:
            return not _try_lock(file.fileno(), fcntl.LOCK_SH)
    except OSError:
        return False


def read_journals(output: Path, command: str) -> Records:
    """The records in the journals of this command's unfinished runs. Later runs' records win."""
    records = Records()
    for path in sorted(journal_folder(output).glob(f"{command}-*.log")):
        try:
            records.update(read_journal(path))
        except FileNotFoundError:
            continue
        except OSError as error:
            raise InputError(f"can't read the journal {path}: {error.strerror}") from None
    return records


class Claim:
    """Making one, on rank 0, takes the lock. The kernel drops the lock if the process dies.

    The paths of this run's journals and draft all start with `stem`.
    """

    def __init__(self, output: Path, command: str) -> None:
        self._output = output
        self._target = Path(os.path.realpath(output))  # a link stays a link
        self._folder = journal_folder(output)
        # Names sort by time, since a later run may have raised a lower bound of an earlier one.
        self.stem = self._folder / f"{command}-{time.time_ns() >> 20:011x}{os.urandom(3).hex()}"
        self.draft = Path(f"{self.stem}.draft")
        self._descriptor: int | None = None
        try:
            self._check_target()
            self._lock()
            self._inherited = sorted(self._folder.glob(f"{command}-*"))
            _remove(*(path for path in self._inherited if path.suffix == ".draft"))
            self._first_identity = self._identity()
        except OSError as error:
            self.close()
            raise disk_error(output, error, midway=False) from None

    def overtaken(self) -> bool:
        """Whether something else has written the output since it was claimed."""
        return self._identity() != self._first_identity

    def publish(self) -> None:
        """Rename the draft to the output, then drop the journals that it makes needless."""
        try:
            with self.draft.open("r+b") as file:
                os.fsync(file.fileno())
            with contextlib.suppress(OSError):
                self.draft.chmod(self._target.stat().st_mode & 0o777)
            self.draft.replace(self._target)
        except OSError as error:
            raise disk_error(self._output, error, midway=True) from None
        sync_folder(self._target.parent)
        _remove(*self._inherited, *self._folder.glob(f"{self.stem.name}.*"))
        _remove(*self._folder.glob("*.checkpoint"))

    def close(self) -> None:
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is not None:
            _remove(self.draft, Path(f"{self.stem}.saving"), self._folder / "lock")
            with contextlib.suppress(OSError):
                os.close(descriptor)
        with contextlib.suppress(OSError):
            self._folder.rmdir()

    def _check_target(self) -> None:
        if self._target.exists():
            if not self._target.is_file():
                raise InputError(f"the output {self._output} is not a file: choose another name")
            if not os.access(self._target, os.W_OK):
                raise InputError(f"the output {self._output} is read-only: choose another name")

    def _lock(self) -> None:
        path = self._folder / "lock"
        deadline = time.monotonic() + _LOCK_PATIENCE_SECONDS
        while (descriptor := self._open_locked(path)) is None:
            if time.monotonic() > deadline:
                raise HpcclustError(
                    f"another run is writing {self._output}{_holder(path)}: "
                    "wait for it, stop it, or choose another output"
                )
            time.sleep(0.05)
        self._descriptor = descriptor
        os.ftruncate(descriptor, 0)
        # This also finds a full disk before anything is solved.
        os.write(descriptor, f"process {os.getpid()} on {os.uname().nodename}".encode())

    def _open_locked(self, path: Path) -> int | None:
        self._folder.mkdir(exist_ok=True)
        descriptor = None
        # A run that is just ending removes the file and the folder under our hands.
        with contextlib.suppress(FileNotFoundError):
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
            locked = _try_lock(descriptor, fcntl.LOCK_EX)
            if locked and os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor
        if descriptor is not None:
            os.close(descriptor)
        return None

    def _identity(self) -> tuple[int, int] | None:
        try:
            status = self._target.stat()
        except FileNotFoundError:
            return None
        return status.st_ino, status.st_mtime_ns


def _try_lock(descriptor: int, kind: int) -> bool:
    """Take the lock. False only if another process holds it, not if the file system has none."""
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except OSError as error:
        return not isinstance(error, BlockingIOError)
    return True


def _holder(lock: Path) -> str:
    with contextlib.suppress(OSError):
        if holder := lock.read_text(errors="replace"):
            return f" ({holder})"
    return ""


def _remove(*paths: Path) -> None:
    for path in paths:
        with contextlib.suppress(OSError):
            shutil.rmtree(path) if path.is_dir() else path.unlink()
