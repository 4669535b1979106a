"""Steps that all ranks take together. Waiting ranks sleep, and an error on one reaches all."""

import math
import pickle
import time
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

from hpcclust._version import VERSION
from hpcclust.errors import HpcclustError, InputError
from hpcclust.parallel import SOLO, Comm

T = TypeVar("T")

_LONGEST_NAP = 0.02
_CURES = {
    "hpcclust version": "Load the same installation on every node",
    "shard": "Start each shard with an mpirun or srun of its own, as a Slurm array does",
    "output": "The ranks write one file together, so give all the same -o",
}


def wait_until(ready: Callable[[], Any], patience: float = math.inf) -> bool:
    """Nap until `ready()`, or give False after `patience` seconds.

    A blocking MPI call would spin on a core, and keep Python from handling signals.
    """
    start = time.monotonic()
    while not ready():
        waited = time.monotonic() - start
        if waited > patience:
            return False
        time.sleep(min(waited / 20, _LONGEST_NAP))
    return True


@contextmanager
def private(comm: Comm) -> Iterator[Comm]:
    """A copy of `comm`, whose messages can't be confused with the caller's."""
    if comm.size == 1:
        yield SOLO
        return
    copy = comm.Dup()
    try:
        yield copy
    finally:
        copy.Free()


def together(comm: Comm, step: Callable[[], T]) -> T:
    """Call `step` on every rank. If any fails, the lowest such rank's error is raised on all."""
    if comm.size == 1:
        return step()
    try:
        value = step()
    except Exception as error:
        raise_everywhere(comm, error)
        raise
    raise_everywhere(comm, None)
    return value


def on_root(comm: Comm, step: Callable[[], T]) -> T:
    """Take `step` on rank 0, and give every rank its value or its error."""
    value = together(comm, lambda: step() if comm.rank == 0 else None)
    if comm.size == 1:
        return value  # type: ignore[return-value]
    return _unlimited(comm).bcast(value)


def gather(comm: Comm, value: T) -> list[T]:
    """Every rank's value on rank 0, and nothing on the others."""
    if comm.size == 1:
        return [value]
    if comm.rank > 0:
        _unlimited(comm).send(value, 0)
        return []
    return [value, *(_unlimited(comm).recv(source=rank) for rank in range(1, comm.size))]


def require_same(comm: Comm, asked: Mapping[str, Any]) -> None:
    """Raise InputError on all ranks unless they were all asked the same, by the same version."""
    if comm.size == 1:
        return
    mine = {"hpcclust version": VERSION} | {name: str(value) for name, value in asked.items()}
    first = comm.bcast(mine)

    def compare() -> None:
        for name, value in mine.items():
            if value != first.get(name):
                cure = _CURES.get(name, "For a job on each rank, pass comm=MPI.COMM_SELF in Python")
                raise InputError(
                    f"the ranks share one job, but asked for different ones: `{name}` is "
                    f"{first.get(name, '')[:200]} on rank 0, and {value[:200]} on rank "
                    f"{comm.rank}. {cure}"
                )

    together(comm, compare)


def raise_everywhere(comm: Comm, error: Exception | None) -> None:
    """Wait for all ranks. If any has an `error`, raise that of the lowest such rank on all."""
    if comm.size > 1:
        from mpi4py import MPI

        wait_until(comm.Ibarrier().Test)
        first = comm.allreduce(comm.size if error is None else comm.rank, MPI.MIN)
        if first < comm.size:
            copy = comm.bcast(_portable(error, first) if comm.rank == first else None, first)
            error = error if comm.rank == first else copy
    if error is not None:
        raise error


def _unlimited(comm: Comm) -> Comm:
    """`comm`, without the 2 GiB limit on a pickled message."""
    from mpi4py.util import pkl5

    return pkl5.Intracomm(comm)


def _portable(error: Any, rank: int) -> Exception:
    """A copy of the error that survives pickling. An unexpected one keeps its traceback."""
    try:
        copy = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    if not isinstance(error, HpcclustError):
        copy.add_note(f"On rank {rank}:\n{''.join(traceback.format_exception(error))}")
    return copy
