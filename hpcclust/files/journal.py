"""Journals: each rank appends the records of its finished tasks to a file of its own.

An entry is its length, a CRC-32, a line of JSON that lists the contents, and their bytes.
"""

import contextlib
import json
import math
import os
import struct
import time
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hpcclust.files.disk import disk_error, sync_folder
from hpcclust.files.tables import FLOAT, as_floats
from hpcclust.records import SECTOR, Records

_HEAD = struct.Struct("<QI")
# Entries of any other layout fail their checksum, as does a tail of zeros.
_CHECKSUM_SEED = zlib.crc32(b"hpcclust journal 1")
# The records of tasks quicker than this are written together, to keep writing cheap.
_WRITE_SECONDS = 0.05
_SYNC_SECONDS = 3.0


class Journal:
    """One rank's file, named after `stem`, which all ranks of a run share.

    The folder `saving` has an entry for each group that would write a checkpoint before it stops.
    """

    def __init__(self, stem: Path, rank: int) -> None:
        self.folder = stem.parent
        self.saving = Path(f"{stem}.saving")
        self._stem = stem
        self._path = Path(f"{stem}.{rank}.log")
        self._descriptor: int | None = None
        self._pending: list[Records] = []
        self._unsynced = False
        self._listed = False
        self._write_due = 0.0
        self._sync_due = time.monotonic() + _SYNC_SECONDS

    def add(self, records: Records) -> None:
        self._pending.append(records)

    def save(self, silence: float = math.inf) -> None:
        """Write and flush the new records, each step if it is due within `silence` seconds.

        `silence` is how long the caller will be busy. By default, both steps are taken now.
        Written records survive the death of the process, and flushed ones that of the node too.
        """
        horizon = time.monotonic() + silence
        try:
            if self._pending and horizon >= self._write_due:
                self._write()
            if self._unsynced and horizon >= self._sync_due:
                self._sync()
        except OSError as error:
            raise disk_error(self._path, error, midway=True) from None

    def first_to_stop(self, signal: int) -> bool:
        """Tell the run's other ranks of this signal. False if one of them already has."""
        try:
            with open(f"{self._stem}.stopped", "xb") as file:
                file.write(bytes([signal]))
        except OSError as error:
            return not isinstance(error, FileExistsError)
        return True

    def stopping_signal(self) -> int:
        """The signal that some rank of this run has passed to `first_to_stop`, or 0."""
        try:
            return max(Path(f"{self._stem}.stopped").read_bytes(), default=0)
        except OSError:
            return 0

    def close(self) -> None:
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is not None:
            with contextlib.suppress(OSError):
                os.close(descriptor)

    def _write(self) -> None:
        pending, self._pending = self._pending, []
        entries = memoryview(b"".join(map(_entry, pending)))
        if self._descriptor is None:
            self.folder.mkdir(exist_ok=True)
            self._descriptor = os.open(self._path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666)
        while entries:
            entries = entries[os.write(self._descriptor, entries) :]
        self._unsynced = True
        self._write_due = time.monotonic() + _WRITE_SECONDS

    def _sync(self) -> None:
        if self._descriptor is not None:
            os.fsync(self._descriptor)
        if not self._listed:
            sync_folder(self.folder)
        self._unsynced, self._listed = False, True
        self._sync_due = time.monotonic() + _SYNC_SECONDS


def read_journal(path: Path) -> Records:
    """Every entry up to the first that is cut short or damaged."""
    records = Records()
    for body in _entries(path.read_bytes()):
        listing, _, data = body.partition(b"\n")
        models, arrays = json.loads(listing)
        offset = 0
        for model, count in models:
            records.add_sectors(model, np.frombuffer(data, SECTOR, count, offset))
            offset += count * SECTOR.itemsize
        for name, shape in arrays:
            values = np.frombuffer(data, FLOAT, math.prod(shape), offset)
            records.arrays[name] = values.reshape(shape).copy()
            offset += values.nbytes
    return records


def _entry(records: Records) -> bytes:
    sectors = [(model, records.sectors(model)) for model in records.models()]
    arrays = [(name, as_floats(array)) for name, array in records.arrays.items()]
    listing = [[(m, len(rows)) for m, rows in sectors], [(n, a.shape) for n, a in arrays]]
    data = [array.tobytes() for _, array in sectors + arrays]
    body = b"".join([json.dumps(listing).encode(), b"\n", *data])
    return _HEAD.pack(len(body), zlib.crc32(body, _CHECKSUM_SEED)) + body


def _entries(data: bytes) -> Iterator[bytes]:
    offset = 0
    while offset + _HEAD.size <= len(data):
        length, checksum = _HEAD.unpack_from(data, offset)
        offset += _HEAD.size + length
        body = data[offset - length : offset]
        if len(body) < length or zlib.crc32(body, _CHECKSUM_SEED) != checksum:
            return
        yield body
