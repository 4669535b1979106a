"""One rank's part of a round: solving tasks, alone or in a group, and journalling them."""

import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from hpcclust.errors import ConvergenceError, HpcclustError
from hpcclust.parallel import SOLO, Comm
from hpcclust.records import Records
from hpcclust.scan.checkpoint import SavedCheckpoint, checkpoint_folder, earlier_manifest
from hpcclust.scan.collective import wait_until
from hpcclust.scan.progress import warn
from hpcclust.scan.reports import RankReports
from hpcclust.scan.run import Run
from hpcclust.scan.schedule import Schedule
from hpcclust.scan.work import Task, Workplace

# How long a rank whose shared task failed waits for the rest of its group to come out of it.
_PATIENCE_SECONDS = 10.0
# A task that is estimated to be quicker gets no checkpoints.
_LONG_SECONDS = 1.0
# A group of up to this many ranks may leave a task to its first, once this share of it is done.
_SMALL_GROUP, _WORTH_RESUMING = 4, 0.2


class Worker:
    """Solves one rank's tasks. Errors are kept until the round ends, since other ranks wait for it.

    Attributes:
        to_share: The new records that this rank must pass on to the others.
        failure: Its first error that stops the run.
        unconverged: Its first ConvergenceError, after which the other tasks are still solved.
    """

    def __init__(self, run: Run) -> None:
        self.to_share = Records()
        self.failure: Exception | None = None
        self.unconverged: Exception | None = None
        self._run = run
        self._alone = Workplace(SOLO, run.threads, run.known)
        self._reports = RankReports(run.comm, run.progress)

    def solve(self, tasks: Sequence[Task], plan: Schedule) -> None:
        with _communicators(self._run.comm, plan) as groups:
            for index, group, seconds in self._run.dealer.deal(plan):
                self._before_task(seconds)
                comm, control = groups.get(group, (SOLO, SOLO))
                # After a failure, go on taking tasks unsolved, so that the node's other ranks stop.
                if self._anyone(control, self._reports.stopping):
                    self._reports.stopping = True
                else:
                    self._solve_task(tasks[index], comm, control, seconds)
        self._save(np.inf)
        self._reports.close()

    def _before_task(self, silence: float) -> None:
        """Save and report now whatever would fall due during a task of `silence` seconds."""
        self._save(silence)
        self._reports.exchange(silence)

    def _save(self, silence: float) -> None:
        try:
            if self._run.journal:
                self._run.journal.save(silence)
        except Exception as error:
            self._fail(error)

    def _solve_task(self, task: Task, comm: Comm, control: Comm, seconds: float) -> None:
        leads = comm.rank == 0
        with self._workplace(task, comm, seconds) as place:
            outcome = _attempt(task, place) if place else Records()
            if comm.size > 1:
                self._rejoin(task, outcome, control)
            if isinstance(outcome, Records):
                self._keep(outcome, leads)
                checkpoint = place.checkpoint if place else None
                if leads and isinstance(checkpoint, SavedCheckpoint) and checkpoint.is_on_disk:
                    self._save(np.inf)
                    if not self.failure:
                        checkpoint.remove()
            else:
                self._fail(outcome, leads)
            if self._run.signals.wanted_stop(of_any_rank=False):
                self._save(np.inf)
        self._run.signals.check()
        if leads:
            self._reports.count(seconds * comm.size)

    @contextmanager
    def _workplace(self, task: Task, comm: Comm, seconds: float) -> Iterator[Workplace | None]:
        """The task's workplace, with a checkpoint if the task is long.

        If the group's first rank resumes the task alone, the other ranks get None.
        """
        run = self._run
        is_long = seconds >= _LONG_SECONDS or (run.interval is not None and seconds >= run.interval)
        if not (run.has_checkpoints and is_long) or (key := task.checkpoint_key) is None:
            yield replace(self._alone, comm=comm)
            return
        assert run.journal
        with run.signals.deferred(comm):
            folder = checkpoint_folder(run.journal.folder, key)
            earlier = earlier_manifest(comm, folder)
            notes = earlier.notes if earlier else {}
            if comm.size > 1 and _resumes_alone(task, notes, comm.size, run.memory):
                if comm.rank > 0:
                    run.signals.undefer()
                    yield None
                    return
                comm = SOLO
            # Spin flip halves a block on one rank only, and a group's vectors are of whole blocks.
            has_room = 2 * task.memory(1) <= run.memory
            whole = comm.size > 1 or (notes.get("whole_blocks", False) and has_room)
            checkpoint = SavedCheckpoint(
                folder, earlier, comm, run.signals, interval=run.interval, whole_blocks=whole
            )
            yield replace(self._alone, comm=comm, checkpoint=checkpoint)

    def _rejoin(self, task: Task, outcome: Records | Exception, control: Comm) -> None:
        """Wait for the rest of the group, or abort if they will never come."""
        can_go_on = isinstance(outcome, Records | ConvergenceError)
        patience = np.inf if isinstance(outcome, Records) else _PATIENCE_SECONDS
        try:
            if self._anyone(control, not can_go_on, patience):
                self._reports.stopping = True
        except TimeoutError:
            # The others are inside a collective call that this rank has left.
            print(f"hpcclust: {task.name} failed on rank {self._run.comm.rank}:", file=sys.stderr)
            traceback.print_exception(outcome)  # type: ignore[arg-type]
            sys.stderr.flush()
            self._run.comm.Abort(1)

    def _anyone(self, control: Comm, flag: bool, patience: float = np.inf) -> bool:
        """Wait for the group, and tell whether any of its ranks raised its flag."""
        if control.size == 1:
            return flag
        mine, total = np.array([flag], np.intc), np.zeros(1, np.intc)
        request = control.Iallreduce(mine, total)

        def arrived() -> bool:
            self._reports.exchange()
            return request.Test()

        if not wait_until(arrived, patience):
            raise TimeoutError
        return bool(total[0])

    def _keep(self, records: Records, leads: bool) -> None:
        self._run.known.update(records)
        if not leads:
            return
        self.to_share.update(records)
        if self._run.journal:
            self._run.journal.add(records)

    def _fail(self, error: Exception, leads: bool = True) -> None:
        # The other tasks are worth finishing only if there is somewhere to save them.
        if isinstance(error, ConvergenceError) and self._run.journal:
            self.unconverged = self.unconverged or error
            if leads:
                warn(f"{error}; the run will fail once its other tasks are saved")
        else:
            self.failure = self.failure or error
            self._reports.stopping = True


def _resumes_alone(task: Task, notes: dict[str, Any], ranks: int, memory: int) -> bool:
    """Whether the group's first rank should finish a task alone, from its checkpoint's `notes`.

    A group can't resume blocks that spin flip has halved, and a small group that starts again is
    slower than one rank that goes on.
    """
    is_far = notes.get("seconds", 0.0) > _WORTH_RESUMING * task.seconds(1)
    fits = task.memory(1) <= memory
    return notes.get("uses_halves", False) and is_far and fits and ranks <= _SMALL_GROUP


def _attempt(task: Task, place: Workplace) -> Records | Exception:
    try:
        return task.solve(place)
    except MemoryError:
        return HpcclustError(f"{task.name} ran out of memory: give each rank more")
    except Exception as error:
        # The error is kept for a while, and its frames would keep the task's vectors.
        traceback.clear_frames(error.__traceback__)
        return error


@contextmanager
def _communicators(comm: Comm, plan: Schedule) -> Iterator[dict[range, tuple[Comm, Comm]]]:
    """Two communicators for each of this rank's groups: one for its tasks, and a *control*.

    The group agrees on stopping through the control, which a failed task can't upset.
    """
    groups: dict[range, tuple[Comm, Comm]] = {}
    mine = {group for _, group, _ in plan.agenda(comm.rank) if len(group) > 1}
    for group in sorted(mine, key=lambda group: (-len(group), group.start)):
        everyone = comm.Get_group()
        members = everyone.Incl(list(group))
        shared = comm.Create_group(members)
        groups[group] = (shared, shared.Dup())
        members.Free()
        everyone.Free()
    yield groups
    for pair in groups.values():
        for made in pair:
            made.Free()
