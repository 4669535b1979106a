"""What a run would take, from the schedule that it would follow."""

import math
from typing import Any

from hpcclust.errors import InputError
from hpcclust.machine import planned_memory
from hpcclust.scan.schedule import (
    FOREVER,
    check_fit,
    cost,
    peak_memory,
    room_for_tasks,
    schedule,
)
from hpcclust.scan.shards import listed_tasks
from hpcclust.scan.work import Study


def plan(
    study: Study, *, ranks: int, shard: tuple[int, int] | None = None, memory: int | None = None
) -> dict[str, Any]:
    """The study's summary, with its time and its peak `memory` in bytes a rank.

    A job that is too large is reported, not refused: `fits` is false, and `problem` says why.
    """
    if ranks < 1:
        raise InputError(f"a plan needs at least 1 rank, not {ranks}")
    limit = memory or study.job.solver.memory or planned_memory(ranks)
    tasks = [*listed_tasks(study, shard), *([] if shard else study.expected_tasks())]
    result_bytes = study.result_bytes()
    chosen = schedule(tasks, ranks, limit - result_bytes)
    peak = peak_memory(tasks, chosen)[0] + result_bytes
    # A task that one rank can't hold may have no time on one rank to compare with.
    alone = sum(cost(task, 1) for task in tasks)
    work = min(alone, chosen.work)
    report = study.summary() | {
        "tasks": len(tasks),
        "ranks": ranks,
        "largest_group": int(chosen.width.max(initial=1)),
        "memory": peak,
        "memory_limit": limit,
        "seconds": with_start_up(chosen.duration) if chosen.duration < FOREVER else math.inf,
        "efficiency": min(1.0, work / (ranks * chosen.duration)) if tasks else 1.0,
    }
    try:
        check_fit(tasks, chosen, room_for_tasks(result_bytes, limit))
    except InputError as error:
        return report | {"fits": False, "problem": str(error)}
    return report | {"fits": True}


def with_start_up(seconds: float) -> float:
    """Add 0.3 s for Python, and up to 0.9 s for Numba and PETSc, which the shortest jobs skip."""
    return seconds + 0.3 + min(0.9, 3 * seconds)
