"""What `scan` needs to know of a command: a study, and the tasks that it is made of."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from hpcclust.job import Job
from hpcclust.parallel import Comm
from hpcclust.records import Records
from hpcclust.solvers.resuming import NO_CHECKPOINT, Checkpoint


@dataclass(frozen=True, slots=True)
class Workplace:
    """Where a task runs: its group of ranks, a rank's threads, and this rank's records.

    A long task of a run with an output gets a `checkpoint` that keeps its solvers' progress.
    """

    comm: Comm
    threads: int
    known: Records
    checkpoint: Checkpoint = NO_CHECKPOINT


class Task(ABC):
    """A piece of a job that is scheduled, sharded and saved as a whole.

    Its estimates depend on the job alone. By default it takes one rank, and has no checkpoints.
    """

    __slots__ = ()

    @property
    @abstractmethod
    def name(self) -> str:
        """Its name in messages: "L=48 Nc=12 U=4: sector N=9 of a supercluster of 12 momenta"."""

    @abstractmethod
    def seconds(self, ranks: int) -> float:
        """Rough wall time on a group of this size, traffic included. May be infinite."""

    @abstractmethod
    def memory(self, ranks: int) -> int:
        """Peak bytes on each rank of a group of this size, interpreter and libraries included."""

    @abstractmethod
    def remaining(self, known: Records) -> "Task | None":
        """The part of the task that the `known` records don't answer, or None if it is done."""

    @abstractmethod
    def solve(self, place: Workplace) -> Records:
        """Collective on the group: solve the task, and give every rank its records."""

    @property
    def most_ranks(self) -> int:
        """The largest group of ranks that can share it."""
        return 1

    @property
    def checkpoint_key(self) -> str | None:
        """A text that no other task of any job has, or None if the task has no checkpoints."""
        return None

    def obstacle(self, ranks: int) -> str | None:
        """Why a group of this size can't solve it, whatever its memory; worded to follow `name`."""
        return None


class Study(Protocol):
    """One solving command applied to one job. Building it checks the job, and solves nothing."""

    @property
    def job(self) -> Job: ...

    def points(self) -> list[dict[str, Any]]:
        """The columns that name each point. Every row agrees with one point on all its columns."""

    def tasks(self, *, sharded: bool) -> Sequence[Task]:
        """The tasks known before any is solved, in a fixed order. If `sharded`, all there are."""

    def result_bytes(self) -> int:
        """Bytes that each rank holds beside its task, by the end of the run."""

    def expected_tasks(self) -> Sequence[Task]:
        """Tasks like those that `next_tasks` will give, for estimates alone."""

    def next_tasks(self, known: Records) -> Sequence[Task]:
        """Further tasks that the `known` records call for. It is called until it gives none.

        It may add records to `known` that follow from the others.
        """

    def rows(self, known: Records) -> list[dict[str, Any]]: ...

    def summary(self) -> dict[str, int]:
        """Counts for `plan`, such as superclusters, sectors and largest_dimension."""


def unsolved(tasks: Sequence[Task], known: Records) -> list[Task]:
    """What is left of these tasks, given the `known` records."""
    return [rest for task in tasks if (rest := task.remaining(known)) is not None]
