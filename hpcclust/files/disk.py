"""Making writes durable, and explaining those that fail."""

import contextlib
import errno
import os
from pathlib import Path

from hpcclust.errors import HpcclustError, InputError

_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def disk_error(path: Path, error: OSError, *, midway: bool) -> HpcclustError:
    """The error for a failed write. It is bad input, unless the disk is full or it is `midway`."""
    message = f"can't write {path}: {error.strerror or error}"
    if error.errno in _FULL:
        return HpcclustError(
            f"{message}. The disk is full, or a quota is reached. What was saved before is safe: "
            "make room, and run the same command again to resume"
        )
    if midway:
        return HpcclustError(
            f"{message}. Once that is mended, run the same command again to resume"
        )
    return InputError(f"{message}. Choose an output in a folder that exists and is writable")


def write_durably(path: Path, *data: memoryview, reserve: int = 0) -> None:
    """Write `data` through to the disk. Sets `reserve` more bytes aside, where the system can."""
    with path.open("wb") as file:
        file.writelines(data)
        file.flush()
        if reserve and hasattr(os, "posix_fallocate"):
            try:
                os.posix_fallocate(file.fileno(), file.tell(), reserve)
            except OSError as error:
                if error.errno in _FULL:
                    raise
        os.fsync(file.fileno())


def sync_folder(folder: Path) -> None:
    """Make new names durable. Not every file system can."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
