"""Saving a long task while it is being solved, and taking it up again on any number of ranks."""

import math
import os
import shutil
import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from hpcclust.errors import InputError
from hpcclust.files import checkpoint as files
from hpcclust.hamiltonian.block import Block
from hpcclust.parallel import Comm
from hpcclust.records import digest
from hpcclust.scan.collective import on_root
from hpcclust.scan.progress import warn
from hpcclust.scan.signals import Signals
from hpcclust.solvers.maps import to_planes
from hpcclust.solvers.resuming import Arrays, Checkpoint, Snapshot

INTERVAL = "HPCCLUST_CHECKPOINT_SECONDS"
_DEFAULT_SECONDS = 600.0
# By default, saving takes at most this share of the time.
_MOST_SHARE = 0.05


def interval_seconds() -> float | None:
    """The seconds between checkpoints that the environment asks for, or None."""
    setting = os.environ.get(INTERVAL)
    try:
        if not setting or float(setting) >= 0:
            return float(setting) if setting else None
    except ValueError:
        pass
    raise InputError(f"{INTERVAL} must be a number of seconds, such as 600, not {setting!r}")


def checkpoint_folder(journal: Path, key: str) -> Path:
    return journal / f"{digest(key)}.checkpoint"


def earlier_manifest(comm: Comm, folder: Path) -> files.Manifest | None:
    """Collective: the manifest in `folder`, or None. A damaged one also gives a warning."""
    manifest = None
    if comm.rank == 0:
        try:
            manifest = files.read_manifest(folder)
        except ValueError as error:
            _distrust(folder, str(error))
    return comm.bcast(manifest)


class SavedCheckpoint(Checkpoint):
    """One task's checkpoint on disk. It is written at intervals, and when a signal stops the run.

    A vector is stored as *planes*: its real parts and, if it is complex, its imaginary parts.
    """

    def __init__(
        self,
        folder: Path,
        earlier: files.Manifest | None,
        comm: Comm,
        signals: Signals,
        *,
        interval: float | None,
        whole_blocks: bool,
    ) -> None:
        self.comm, self.whole_blocks = comm, whole_blocks
        self._folder, self._earlier, self._signals = folder, earlier, signals
        self._interval = interval
        notes = earlier.notes if earlier else {}
        self._finished: dict[str, Any] = dict(notes.get("finished", {}))
        # Whether any step so far was on a block that spin flip has halved.
        self._uses_halves = bool(notes.get("uses_halves")) and not whole_blocks
        self._has_news = False
        self._states: list[tuple[str, Block, weakref.ref[np.ndarray]]] = []
        self._unfinished: tuple[str, Block, Callable[[], Snapshot]] | None = None
        self._start = time.monotonic() - notes.get("seconds", 0.0)
        self._due = self._next_due(0.0)
        self._saved_states: set[str] = set()
        self.is_on_disk = folder.exists() if comm.rank == 0 else False
        self._earlier_arrays = self._read_arrays()
        self._arrays: dict[str, Arrays | Callable[[], Arrays]] = {}
        self._has_new_arrays = False
        self._in_one_go = False
        self._used: list[str] = []  # the steps of `once`, in order

    def outcome(self, step: str) -> Any:
        return self._finished.get(step)

    def finish(self, step: str, outcome: Any) -> None:
        if not self._in_one_go:
            self._finished[step], self._has_news = outcome, True

    def arrays(self, step: str) -> Arrays | None:
        return self._earlier_arrays.get(step)

    def keep_arrays(self, step: str, arrays: Arrays | Callable[[], Arrays]) -> None:
        self._earlier_arrays.pop(step, None)
        self._arrays[step], self._has_new_arrays = arrays, True

    def keep_state(self, step: str, block: Block, state: np.ndarray) -> None:
        if not self._in_one_go:
            self._states.append((step, block, weakref.ref(state)))
            self._uses_halves |= bool(block.parity)
            self.finish(step, True)

    def once(self, step: str, compute: Callable[[], Arrays]) -> Arrays:
        self._used.append(step)
        if (arrays := self.arrays(step)) is None:
            with self.in_one_go():
                arrays = compute()
            self.keep_arrays(step, arrays)
            self.poll()
        return arrays

    @contextmanager
    def in_one_go(self) -> Iterator[None]:
        outer, self._in_one_go, first = self._in_one_go, True, len(self._used)
        try:
            yield
        finally:
            self._in_one_go = outer
        for inner in self._used[first:]:
            self._earlier_arrays.pop(inner, None)
            self._arrays.pop(inner, None)
        del self._used[first:]

    def fingerprint(self, block: Block, state: np.ndarray) -> str:
        parts = [state.real, state.imag] if np.iscomplexobj(state) else [state]
        own = [files.checksum(part, block.own_rows, block.row_lengths) for part in parts]
        # Each rank solves a tiny block by itself, and yet all must take the same steps.
        return str(self.comm.bcast(block.comm.allreduce(np.array(own, np.int64)).tolist()))

    def state(self, step: str, block: Block) -> np.ndarray | None:
        folder = self._folder / digest(step)
        manifest = earlier_manifest(self.comm, folder) if self.outcome(step) else None
        vectors = self._read(folder, manifest, block) if manifest else None
        return vectors[0] if vectors else None

    def snapshot(self, step: str, block: Block) -> Snapshot | None:
        if self._earlier is None or self._earlier.notes["step"] != step:
            return None
        manifest, self._earlier = self._earlier, None
        vectors = self._read(self._folder, manifest, block)
        return None if vectors is None else Snapshot(manifest.notes["numbers"], vectors)

    @contextmanager
    def following(
        self, step: str, block: Block, snapshot: Callable[[], Snapshot]
    ) -> Iterator[None]:
        self._unfinished = None if self._in_one_go else (step, block, snapshot)
        self._uses_halves |= bool(block.parity)
        try:
            yield
        finally:
            self._unfinished = None

    def poll(self) -> None:
        signal = self._signals.wanted_stop(of_any_rank=self.comm.rank == 0)
        mine = signal, time.monotonic() >= self._due
        stop, is_due = mine if self.comm.size == 1 else self.comm.allreduce(np.array(mine, int))
        if stop or is_due:
            start = time.monotonic()
            self._save()
            self._due = self._next_due(time.monotonic() - start)
        if stop:
            self._signals.stop(max(self.comm.allgather(signal)))

    def remove(self) -> None:
        """Delete the checkpoint. The first rank alone calls this, once the records are safe."""
        shutil.rmtree(self._folder, ignore_errors=True)

    def _next_due(self, seconds_to_save: float) -> float:
        default = max(_DEFAULT_SECONDS, seconds_to_save / _MOST_SHARE)
        return time.monotonic() + (default if self._interval is None else self._interval)

    def _save(self) -> None:
        if self._has_new_arrays:
            self.is_on_disk, self._has_new_arrays = True, False
            if failure := self._failure(self._write_arrays):
                self._give_up(self._folder, failure)
                return
        if self._unfinished or self._has_news:
            step, block, snapshot = self._unfinished or (None, None, lambda: Snapshot(None, []))
            numbers, vectors = snapshot()
            notes = {"finished": self._finished, "step": step, "numbers": numbers}
            notes |= {"uses_halves": self._uses_halves, "whole_blocks": self.whole_blocks}
            notes["seconds"] = time.monotonic() - self._start
            self._earlier = None  # writing removes the files that it lists
            if not self._write(self._folder, notes, block, vectors):
                return
            self._has_news = False
        # States come last, so that an earlier snapshot is never found beside newer states.
        states, self._states = self._states, []
        for step, block, reference in states:
            state = reference()
            if all(self.comm.allgather(state is not None)) and step not in self._saved_states:
                assert state is not None
                self._saved_states.add(step)
                vector = to_planes(state, 2) if np.iscomplexobj(state) else state
                self._write(self._folder / digest(step), {}, block, [vector])

    def _write(
        self, folder: Path, notes: dict[str, Any], block: Block | None, vectors: list[np.ndarray]
    ) -> bool:
        """Collective: write the vectors, and tell if that worked. A failure is only a warning."""
        comm, self.is_on_disk = self.comm, True
        name = comm.bcast(os.urandom(6).hex())
        lengths = owners = np.zeros(0, int)
        planes, sums = [], []
        if block:
            lengths, owners = block.row_lengths, block.owners
            per_vector = sum(comm.allgather(len(vectors[0]))) // block.dimension
            planes = [plane for vector in vectors for plane in np.split(vector, per_vector)]
            notes, sums = notes | {"planes": per_vector}, self._checksums(planes, block)
        manifest = files.Manifest(name, comm.size, notes, lengths, owners, sums)

        def own_part() -> None:
            if planes:
                files.write_part(folder, name, comm.rank, planes)

        def publish() -> None:
            if comm.rank == 0:
                files.write_manifest(folder, manifest)

        failure = self._failure(own_part) or self._failure(publish)
        if failure:
            if comm.rank == 0:
                files.discard_parts(folder, name)
            self._give_up(folder, failure)
        return not failure

    def _give_up(self, folder: Path, failure: str) -> None:
        self._interval = math.inf
        if self.comm.rank == 0:
            warn(f"can't write the checkpoint {folder}: {failure}. The solve goes on without it")

    def _write_arrays(self) -> None:
        if self.comm.rank == 0:
            new = {step: kept() if callable(kept) else kept for step, kept in self._arrays.items()}
            files.write_arrays(self._folder, self._earlier_arrays | new)

    def _read_arrays(self) -> dict[str, Arrays]:
        def read() -> dict[str, Arrays]:
            try:
                return files.read_arrays(self._folder)
            except ValueError as error:
                _distrust(self._folder, str(error))
                return {}

        return on_root(self.comm, read)

    def _read(
        self, folder: Path, manifest: files.Manifest, block: Block
    ) -> list[np.ndarray] | None:
        if not np.array_equal(manifest.lengths, block.row_lengths):
            return None
        per_vector = manifest.notes["planes"]
        vectors = [
            np.zeros(per_vector * block.size) for _ in range(len(manifest.checksums) // per_vector)
        ]
        planes = [plane for vector in vectors for plane in np.split(vector, per_vector)]
        failure = self._failure(lambda: files.read_rows(folder, manifest, block.own_rows, planes))
        if not failure and self._checksums(planes, block) == manifest.checksums:
            return vectors
        if self.comm.rank == 0:
            _distrust(folder, failure or "its checksum is wrong")
        return None

    def _checksums(self, planes: list[np.ndarray], block: Block) -> list[int]:
        own = [files.checksum(plane, block.own_rows, block.row_lengths) for plane in planes]
        return self.comm.allreduce(np.array(own, np.int64)).tolist()

    def _failure(self, step: Callable[[], None]) -> str | None:
        """Call `step` on each rank, and give all of them the first OSError's message, or None."""
        trouble = None
        try:
            step()
        except OSError as error:
            trouble = error.strerror or str(error)
        return next(filter(None, self.comm.allgather(trouble)), None)


def _distrust(folder: Path, cause: str) -> None:
    warn(f"the checkpoint {folder} can't be used ({cause}), so that solve starts again")
