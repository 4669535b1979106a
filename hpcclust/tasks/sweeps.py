"""Sectors at neighbouring twists and values of U, joined into tasks that share their bounds.

Such a task is a *sweep*. `solvers.sweep` tells how bounds at some points rule out blocks at others.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

from hpcclust.records import WHOLE_SECTOR, Records
from hpcclust.scan.work import Task, Workplace
from hpcclust.tasks.sector import SectorTask, solve_together

# A sweep is saved only when it ends, and takes one rank, so it is kept short.
_MOST_SECTORS, _MOST_SECONDS = 48, 120.0


@dataclass(frozen=True, eq=False, slots=True)
class SweepTask(Task):
    sectors: Sequence[SectorTask]

    @property
    def name(self) -> str:
        return f"{self.sectors[0].name}, and {len(self.sectors) - 1} sectors like it"

    @property
    def most_ranks(self) -> int:
        return min(sector.most_ranks for sector in self.sectors)

    @property
    def checkpoint_key(self) -> str:
        return " ".join(sector.checkpoint_key for sector in self.sectors)

    def obstacle(self, ranks: int) -> str | None:
        return self.sectors[0].obstacle(ranks)

    def seconds(self, ranks: int) -> float:
        screened = _screened_share(self.sectors)
        return sum(sector.seconds(ranks, screened) for sector in self.sectors)

    def memory(self, ranks: int) -> int:
        return max(sector.memory(ranks) for sector in self.sectors)

    def remaining(self, known: Records) -> Task | None:
        left = [sector for sector in self.sectors if sector.remaining(known)]
        return self if len(left) == len(self.sectors) else _joined(left) if left else None

    def solve(self, place: Workplace) -> Records:
        return solve_together(self.sectors, place)


def in_sweeps(tasks: Sequence[Task]) -> list[Task]:
    """The same work, with sectors of one kind joined. Neighbours should be listed together."""
    others: list[Task] = []
    alike: dict[Hashable, list[SectorTask]] = defaultdict(list)
    for task in tasks:
        if (
            isinstance(task, SectorTask)
            and task.block == WHOLE_SECTOR
            and task.calculation.solver.symmetries
        ):
            alike[task.kind].append(task)
        else:
            others.append(task)
    return others + [sweep for sectors in alike.values() for sweep in _even_parts(sectors)]


def _even_parts(sectors: list[SectorTask]) -> Iterator[Task]:
    size = min(len(sectors), _MOST_SECTORS)
    while size > 1 and SweepTask(sectors[:size]).seconds(1) > _MOST_SECONDS:
        size = size * 2 // 3
    parts = math.ceil(len(sectors) / size)
    for part in range(parts):
        yield _joined(sectors[len(sectors) * part // parts : len(sectors) * (part + 1) // parts])


def _joined(sectors: list[SectorTask]) -> Task:
    return sectors[0] if len(sectors) == 1 else SweepTask(sectors)


def _screened_share(sectors: Sequence[SectorTask]) -> float:
    """Roughly, the share of the points at which a block is tested."""
    is_scan = sectors[0].calculation is not sectors[-1].calculation
    corners = 2 ** (sectors[0].pattern.Nc.axes + is_scan)
    return min(1.0, corners * max(1.0, 0.5 * len(sectors) ** 0.3) / len(sectors))
