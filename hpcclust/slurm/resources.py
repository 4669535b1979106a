"""How many shards to make, and the time and memory to ask for them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from hpcclust.errors import InputError
from hpcclust.scan.plan import with_start_up
from hpcclust.scan.schedule import (
    FOREVER,
    check_fit,
    check_obstacles,
    cost,
    peak_memory,
    room_for_tasks,
    schedule,
)
from hpcclust.scan.shard_rounds import likely_tasks
from hpcclust.scan.work import Study, Task

SHARD_SECONDS = 3600
MOST_DEFAULT_SHARDS = 500

# Estimates of time are rough, and nodes differ. The constant covers start-up, compiling the
# kernels, and the signal that comes before the limit.
TIME_FACTOR, EXTRA_SECONDS = 3, 600
MEMORY_FACTOR, EXTRA_BYTES = 1.3, 256 << 20
# Each round waits in the queue and starts Python again, so rounds must gain more than a little.
_WORTH_ROUNDS, _ROUNDS_START_SECONDS = 1.25, 5.0


@dataclass(frozen=True, slots=True)
class Resources:
    ranks: int
    seconds: float
    memory: int  # bytes a rank


def default_shards(tasks: Sequence[Task], ranks: int, limit: float) -> int:
    """The number of shards that makes each last about an hour.

    They are shorter under a short time `limit`, and longer if one task is, or if they get too many.
    """
    seconds = [cost(task, 1) for task in tasks]
    duration = min(SHARD_SECONDS, max(limit - EXTRA_SECONDS, limit / 2) / TIME_FACTOR)
    work_per_shard = max([duration * ranks, *seconds])
    return min(math.ceil(sum(seconds) / work_per_shard), MOST_DEFAULT_SHARDS)


def rounds_save_time(study: Study, count: int, ranks: int) -> bool:
    """Whether `count` shards clearly finish sooner in rounds than all at once.

    All at once, they solve sectors that may never be needed, and can't split an integral.
    """

    def seconds(tasks: Sequence[Task]) -> float:
        longest = max((cost(task, min(ranks, task.most_ranks)) for task in tasks), default=0.0)
        return max(longest, sum(cost(task, 1) for task in tasks) / (count * ranks))

    in_rounds = _WORTH_ROUNDS * seconds(likely_tasks(study)) + _ROUNDS_START_SECONDS
    return in_rounds < seconds(study.tasks(sharded=True))


def array_resources(
    study: Study, shards: Iterable[Sequence[Task]], ranks: int, planned: int
) -> Resources:
    """Time for the slowest shard and memory for the largest, by the schedule that `plan` gives.

    A rank is taken to have `planned` bytes, unless the job says what it has.
    """
    given, result_bytes = study.job.solver.memory, study.result_bytes()
    seconds, memory = 0.0, 0
    for tasks in shards:
        chosen = schedule(tasks, ranks, (given or planned) - result_bytes)
        if given:  # without it, the nodes may well be larger than the one that submits
            check_fit(tasks, chosen, room_for_tasks(result_bytes, given))
        peak, index = peak_memory(tasks, chosen)
        if chosen.duration >= FOREVER or peak > 1 << 50:
            raise InputError(f"{tasks[index].name} is beyond any cluster: see `hpcclust plan`")
        check_obstacles(tasks, chosen)
        seconds, memory = max(seconds, chosen.duration), max(memory, peak + result_bytes)
    seconds = TIME_FACTOR * with_start_up(seconds) + EXTRA_SECONDS
    return Resources(ranks, seconds, int(MEMORY_FACTOR * memory) + EXTRA_BYTES)


def merge_resources(study: Study) -> Resources:
    """Time and memory for a merge, which holds every sector's record and computes every row."""
    return Resources(1, 1800 + len(study.job.points) / 10, (2 << 30) + 3 * study.result_bytes())
