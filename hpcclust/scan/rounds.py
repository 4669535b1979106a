"""A round: tasks that don't depend on each other, planned and then solved by all ranks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from hpcclust.errors import HpcclustError
from hpcclust.records import Records
from hpcclust.scan.collective import gather, on_root, raise_everywhere, together
from hpcclust.scan.run import Run
from hpcclust.scan.schedule import Schedule, check_fit, schedule
from hpcclust.scan.work import Task, unsolved
from hpcclust.scan.worker import Worker


@dataclass(frozen=True, slots=True)
class Round:
    tasks: list[Task]
    schedule: Schedule


def plan_round(
    run: Run, wanted: Callable[[], Sequence[Task]], later: Callable[[], Sequence[Task]] = list
) -> Round:
    """Collective: schedule the `wanted` tasks that are still unsolved.

    Raises InputError if one of them doesn't fit in memory, or one of those expected `later`.
    """
    tasks = together(run.comm, lambda: unsolved(wanted(), run.known))
    counts = gather(run.comm, len(tasks))

    def decide() -> Schedule:
        if len(set(counts)) > 1:
            raise HpcclustError(
                "the ranks disagree on the tasks: do all run the same job and version?"
            )
        _fitting_schedule(run, unsolved(later(), run.known))
        return _fitting_schedule(run, tasks)

    return Round(tasks, on_root(run.comm, decide))


def solve_round(run: Run, plan: Round) -> Records:
    """Collective: solve and journal the tasks. Their records are given, and become known."""
    if not plan.tasks:
        return Records()
    run.progress.begin_round(len(plan.tasks), plan.schedule.work, plan.schedule.duration)
    worker = Worker(run)
    worker.solve(plan.tasks, plan.schedule)
    raise_everywhere(run.comm, worker.failure)
    raise_everywhere(run.comm, worker.unconverged)
    parts = gather(run.comm, worker.to_share)
    joined = on_root(run.comm, lambda: _join(parts, plan.tasks[0], run.known))
    if run.comm.rank > 0:
        run.known.update(joined)
    return joined


def _fitting_schedule(run: Run, tasks: Sequence[Task]) -> Schedule:
    chosen = schedule(tasks, run.comm.size, run.memory)
    check_fit(tasks, chosen, run.memory)
    return chosen


def _join(parts: list[Records], sample: Task, known: Records) -> Records:
    """Join the ranks' new records, add them to `known`, and check that they finish `sample`."""
    joined = Records()
    for part in parts:
        joined.update(part)
    if len(parts) > 1:  # a lone rank has them already
        known.update(joined)
    # A task that stays unsolved would be asked for again for ever.
    if sample.remaining(known) is not None:
        raise RuntimeError(f"{sample.name} was solved, but didn't give the records that it needs")
    return joined
