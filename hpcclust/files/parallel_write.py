"""Filling a draft's sector table from all ranks at once, through MPI-IO."""

import fcntl
import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from hpcclust.errors import InputError
from hpcclust.files.hdf5 import HDF5_LAYOUT
from hpcclust.parallel import Comm

SWITCH = "HPCCLUST_PARALLEL_WRITE"
# Open MPI appends to the path in a buffer of 256 bytes, and doesn't check.
_LONGEST_PATH = 230


def is_wanted() -> bool:
    """Whether h5py has MPI, and the user hasn't switched its use off."""
    import h5py

    setting = os.environ.get(SWITCH) or "yes"
    if setting.lower() not in ("yes", "1", "no", "0"):
        raise InputError(f"{SWITCH} must be yes or no, not {setting!r}")
    return setting.lower() in ("yes", "1") and bool(h5py.get_config().mpi)


def obstacle(draft: Path) -> str | None:
    """Why this rank must not hand the file to MPI-IO, which would abort rather than fail."""
    if len(os.fsencode(draft)) > _LONGEST_PATH:
        return "the output's path is too long for MPI-IO"
    if ":" in str(draft):
        return "MPI-IO would misread the colon in the output's path"
    if not os.access(draft, os.W_OK):
        return "some ranks don't see the new file yet"
    with draft.open("rb") as file:
        try:
            fcntl.lockf(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError:
            return "the output's file system has no locks, which MPI-IO needs"
    return None


def fill_sectors(comm: Comm, draft: Path, table: Mapping[str, np.ndarray]) -> None:
    """Collective: each rank writes its slice of every column."""
    import h5py
    from h5py import h5fd, h5p, h5s

    collectively = h5p.create(h5p.DATASET_XFER)
    collectively.set_dxpl_mpio(h5fd.MPIO_COLLECTIVE)
    rows = len(table["model"])
    start, stop = rows * comm.rank // comm.size, rows * (comm.rank + 1) // comm.size
    failures = []
    with h5py.File(draft, "r+", driver="mpio", comm=comm, libver=HDF5_LAYOUT) as file:
        for name, column in table.items():
            dataset = file["sectors"][name]
            # h5py's slicing skips an empty write, which leaves the other ranks waiting.
            part = np.ascontiguousarray(column[start : max(stop, start + 1)])
            source, target = h5s.create_simple(part.shape), dataset.id.get_space()
            if stop > start:
                target.select_hyperslab((start,), part.shape)
            else:
                source.select_none()
                target.select_none()
            try:
                dataset.id.write(source, target, part, dxpl=collectively)
            except OSError as error:  # the others go on to the next column, so this rank must too
                failures.append(error)
    if failures:
        raise failures[0]


def holds_sectors(draft: Path, table: Mapping[str, np.ndarray]) -> bool:
    """Whether the draft reads back as `table`. MPI-IO can silently lose writes, as on NFS."""
    import h5py

    with draft.open("rb") as stream, h5py.File(stream, "r") as file:
        stored = file["sectors"]
        return all(stored[name][()].tobytes() == table[name].tobytes() for name in table)
