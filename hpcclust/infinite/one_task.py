"""An integral over K as one task, since a shard can't wait for another between two rounds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from hpcclust.finite.points import ModelPoints
from hpcclust.parallel import SOLO
from hpcclust.records import Records
from hpcclust.scan.work import Task, Workplace, unsolved
from hpcclust.tasks.sweeps import in_sweeps


@dataclass(frozen=True, eq=False)
class WholeIntegral(Task):
    """Runs all rounds of the integral that `fresh()` makes. `expected` tasks give its cost."""

    fresh: Callable[[], ModelPoints]
    expected: Sequence[Task]

    @property
    def name(self) -> str:
        return max(self.expected, key=lambda task: task.memory(1)).name

    def seconds(self, ranks: int) -> float:
        return sum(task.seconds(1) for task in self.expected)

    def memory(self, ranks: int) -> int:
        return max(task.memory(1) for task in self.expected)

    def remaining(self, known: Records) -> "WholeIntegral | None":
        return self if next_round(self.fresh(), known) else None

    def solve(self, place: Workplace) -> Records:
        integral, known, added = self.fresh(), Records(), Records()
        known.update(place.known)
        while tasks := next_round(integral, known):
            for task in in_sweeps(tasks):
                records = task.solve(Workplace(SOLO, place.threads, known))
                known.update(records)
                added.update(records)
        return added


def as_one_task(fresh: Callable[[], ModelPoints], integral: ModelPoints) -> Sequence[Task]:
    expected = in_sweeps([*integral.tasks(sharded=False), *integral.expected_tasks()])
    return [WholeIntegral(fresh, expected)] if expected else []


def next_round(integral: ModelPoints, known: Records) -> Sequence[Task]:
    """What is left of the first round of tasks, or else the round after those that are known."""
    return unsolved(integral.tasks(sharded=False), known) or integral.next_tasks(known)
