"""Which ranks solve which task, and in what order.

Shared tasks come first, widest first, each on a range of neighbouring ranks. One-rank tasks then
fill up, longest first, each on the rank that is free soonest. All ranks follow one order, so no
two groups wait for each other. In a run, `dealer.py` deals a node's one-rank tasks out anew.
"""

import heapq
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hpcclust.errors import InputError
from hpcclust.machine import spell_bytes
from hpcclust.scan.work import Task

# Estimated seconds are clipped, so that sums stay finite and tasks of no cost are still spread out.
FOREVER = 1e18
_INSTANT = 1e-6
# Estimates are rough and sharing has its risks, so it must promise at least this speed-up.
_WORTHWHILE = 1.03
# Each pass of the search for a better schedule ends after placing about this many tasks.
_SEARCH_EFFORT = 1_000_000
_PASSES = 3
_MOST_RANKS_TO_SUGGEST = 1 << 20


@dataclass(frozen=True, slots=True)
class Schedule:
    """Task i takes `seconds[i]` on the `width[i]` ranks from `first[i]`, and ends at `end[i]`.

    `order` lists the tasks' indices in the order in which every rank takes its own.
    """

    order: np.ndarray
    first: np.ndarray
    width: np.ndarray
    seconds: np.ndarray
    end: np.ndarray

    @property
    def duration(self) -> float:
        return float(self.end.max(initial=0))

    @property
    def work(self) -> float:
        """The seconds of all tasks, summed over the ranks that share each."""
        return float(np.sum(self.seconds * self.width))

    def agenda(self, rank: int) -> Iterator[tuple[int, range, float]]:
        """The rank's tasks in order: index, group and seconds."""
        takes_part = (self.first <= rank) & (rank < self.first + self.width)
        mine = self.order[takes_part[self.order]]
        columns = (mine, self.first[mine], self.width[mine], self.seconds[mine])
        for index, first, width, seconds in zip(*(c.tolist() for c in columns), strict=True):
            yield index, range(first, first + width), seconds

    def one_rank_tasks(self, ranks: Sequence[int]) -> list[int]:
        """The indices of the tasks that one of these ranks has to itself, longest first."""
        theirs = (self.width == 1) & np.isin(self.first, ranks)
        return self.order[theirs[self.order]].tolist()


def schedule(tasks: Sequence[Task], ranks: int, memory: int) -> Schedule:
    """A short schedule for `ranks` ranks of `memory` bytes each.

    A task that fits no group gets the widest, which `check_fit` then refuses.
    """
    widths = _useful_widths(ranks)
    width = [_narrowest(task, widths, memory) for task in tasks]
    seconds = [cost(task, group) for task, group in zip(tasks, width, strict=True)]
    best = place(np.array(width, int), np.array(seconds, float), ranks)
    for _ in range(_PASSES):
        if (better := _share_more(tasks, best, widths, memory)) is best:
            break
        best = better
    return best


def cost(task: Task, ranks: int) -> float:
    """The task's estimated seconds on a group of this size, made positive and finite."""
    seconds = task.seconds(ranks)
    return max(seconds, _INSTANT) if seconds < FOREVER else FOREVER


def place(width: np.ndarray, seconds: np.ndarray, ranks: int) -> Schedule:
    """The schedule in which task i takes `seconds[i]` on `width[i]` ranks. Ties stay in order."""
    order = np.lexsort((-seconds, -width))
    first, end = np.zeros(len(order), int), np.zeros(len(order))
    free_at = np.zeros(min(ranks, int(width.sum())))
    for size in sorted(set(width.tolist()), reverse=True):
        batch = order[width[order] == size]
        # Groups of one size tile the ranks. If it can, one starts at the rank that is free soonest.
        offset = min(int(free_at.argmin()), len(free_at) - size) % size
        tiles = free_at[offset : offset + (len(free_at) - offset) // size * size].reshape(-1, size)
        queue = sorted(zip(tiles.max(axis=1).tolist(), range(len(tiles)), strict=True))
        taken, ends = [], []
        for duration in seconds[batch].tolist():
            start, tile = queue[0]
            heapq.heapreplace(queue, (start + duration, tile))
            taken.append(tile)
            ends.append(start + duration)
        first[batch], end[batch] = offset + size * np.array(taken), ends
        used = dict(zip(taken, ends, strict=True))
        tiles[list(used)] = np.array(list(used.values()))[:, None]
    return Schedule(order, first, width, seconds, end)


def room_for_tasks(result_bytes: int, memory: int) -> int:
    """What a rank has left beside the `result_bytes` of a study's records and rows."""
    if result_bytes >= memory:
        raise InputError(
            f"this job's records and results take about {spell_bytes(result_bytes)} on each rank, "
            f"and a rank has {spell_bytes(memory)}: give each rank more (fewer ranks a node, or "
            "solver.memory if there is more), or split the scan into several jobs"
        )
    return memory - result_bytes


def peak_memory(tasks: Sequence[Task], plan: Schedule) -> tuple[int, int]:
    """The most memory that a task takes on a rank, and that task's index."""
    needs = [task.memory(width) for task, width in zip(tasks, plan.width.tolist(), strict=True)]
    peak = max(needs, default=0)
    return peak, needs.index(peak) if needs else -1


def check_obstacles(tasks: Sequence[Task], plan: Schedule) -> None:
    """Refuse a schedule that no amount of memory would help."""
    pairs = zip(tasks, plan.width.tolist(), strict=True)
    if blocked := [(task, width) for task, width in pairs if task.obstacle(width)]:
        task, width = max(blocked, key=lambda pair: pair[0].memory(1))
        where = f"on {width} rank{'s' * (width > 1)}"
        raise InputError(f"{task.name}, {where}, {task.obstacle(width)}")


def check_fit(tasks: Sequence[Task], plan: Schedule, memory: int) -> None:
    """Refuse a schedule that doesn't fit, and say what would."""
    _check_memory(tasks, plan, memory)
    check_obstacles(tasks, plan)


def _check_memory(tasks: Sequence[Task], plan: Schedule, memory: int) -> None:
    peak, index = peak_memory(tasks, plan)
    if peak <= memory:
        return
    task, width = tasks[index], int(plan.width[index])
    where = "on one rank" if width == 1 else f"on each of {width} ranks"
    cure = "give each rank more (fewer ranks a node, or solver.memory if there is more)"
    groups = range(width + 1, min(task.most_ranks, _MOST_RANKS_TO_SUGGEST) + 1)
    enough = bisect_left(groups, True, key=lambda group: _fits(task, group, memory))
    if enough < len(groups):
        cure = f"run on at least {groups[enough]} ranks with that much each, {cure}"
    message = (
        f"{task.name} needs {spell_bytes(peak)} of memory {where}, and a rank has "
        f"{spell_bytes(memory)} for it: {cure}, or make the job smaller"
    )
    if obstacle := task.obstacle(groups[-1] if groups else width):
        message += f". It also {obstacle}"
    raise InputError(message)


def _useful_widths(ranks: int) -> list[int]:
    """Ascending group sizes that nearly tile the ranks. They are few: each costs communicators."""
    widths = {1, min(2, ranks)}
    for parts in (1, 3, 5, 7):
        while parts <= ranks:
            widths.add(ranks // parts)
            parts *= 2
    return sorted(widths)


def _allowed(task: Task, widths: list[int]) -> list[int]:
    most = min(task.most_ranks, widths[-1])
    return [*widths[: bisect_left(widths, most)], most]


def _fits(task: Task, ranks: int, memory: int) -> bool:
    return task.memory(ranks) <= memory and not task.obstacle(ranks)


def _narrowest(task: Task, widths: list[int], memory: int) -> int:
    """The smallest group in which the task fits, or else the widest that it can use."""
    if _fits(task, 1, memory):
        return 1
    allowed = _allowed(task, widths)
    fits = bisect_left(allowed, True, key=lambda width: _fits(task, width, memory))
    return allowed[min(fits, len(allowed) - 1)]


def _share_more(tasks: Sequence[Task], plain: Schedule, widths: list[int], memory: int) -> Schedule:
    """A clearly shorter schedule, with wider groups for the tasks that end late; else `plain`."""
    ranks, best, to_beat = widths[-1], plain, plain.duration / _WORTHWHILE
    if to_beat <= plain.work / ranks or not (late := _late_tasks(tasks, plain, ranks)):
        return plain
    choices = [_faster_groups(tasks[i], int(plain.width[i]), widths, memory) for i in late]
    trials = _trials(plain, late, choices, ranks)
    for bound, chosen in trials[: max(3, _SEARCH_EFFORT // len(tasks))]:
        if bound >= to_beat:
            break
        wider, shorter = plain.width.copy(), plain.seconds.copy()
        wider[late], shorter[late] = chosen.T
        trial = place(wider, shorter, ranks)
        if trial.duration < to_beat:
            best, to_beat = trial, trial.duration
    return best


def _late_tasks(tasks: Sequence[Task], plain: Schedule, ranks: int) -> list[int]:
    """Tasks that are still running when a perfect schedule would be over, and could be shared.

    Of tasks that take equally long the first are chosen, since shared tasks will run first.
    """
    seconds = plain.seconds.tolist()
    overrun = np.flatnonzero(plain.end > plain.work / ranks).tolist()
    wanted = Counter(seconds[i] for i in overrun if tasks[i].most_ranks > 1)
    late = []
    for index, duration in enumerate(seconds):
        if wanted.get(duration) and tasks[index].most_ranks > 1:
            wanted[duration] -= 1
            late.append(index)
    return late


def _faster_groups(task: Task, least: int, widths: list[int], memory: int) -> np.ndarray:
    """The groups to try for a task, as rows of (width, seconds), starting at the width `least`.

    Each is wider and faster than the one before. The last is repeated, to give `len(widths)` rows.
    """
    rows = [(least, cost(task, least))]
    for width in _allowed(task, widths):
        if width > least:
            seconds = cost(task, width)
            if seconds * _WORTHWHILE < rows[-1][1] and _fits(task, width, memory):
                rows.append((width, seconds))
    return np.array(rows + rows[-1:] * (len(widths) - len(rows)))


def _trials(
    plain: Schedule, late: list[int], choices: list[np.ndarray], ranks: int
) -> list[tuple[float, np.ndarray]]:
    """Ways to widen the late tasks, as (bound, rows), with the lowest bound first.

    The rows are each late task's (width, seconds), and no schedule with them beats the bound.
    Each trial sets a deadline, and gives a task the narrowest group that meets it.
    """
    table = np.array(choices)  # [late task, choice, (width, seconds)]
    other_work = plain.work - np.sum(plain.seconds[late] * plain.width[late])
    trials = {}
    deadline = table[:, 0, 1].max()
    while deadline > table[:, -1, 1].min():
        deadline /= 2**0.25
        picks = np.minimum((table[:, :, 1] > deadline).sum(axis=1), table.shape[1] - 1)
        chosen = table[np.arange(len(late)), picks]
        work = other_work + chosen.prod(axis=1).sum()
        trials[chosen.tobytes()] = (max(work / ranks, chosen[:, 1].max()), chosen)
    return sorted(trials.values(), key=lambda trial: trial[0])
