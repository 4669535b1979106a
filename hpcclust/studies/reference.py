"""What the `bethe` and `dmrg` studies share: one task, one record and one row a physical point."""

import json
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, Self, TypeVar

import numpy as np

from hpcclust.finite.points import SingleRound
from hpcclust.job import Job, Point
from hpcclust.records import Records
from hpcclust.scan.work import Task, Workplace


@dataclass(frozen=True)
class PointTask(Task):
    """A point that one rank solves. Its record is a list of numbers, with NaN for an empty one."""

    point: Point

    @abstractmethod
    def columns(self) -> dict[str, Any]:
        """The columns that name the point in a result."""

    @abstractmethod
    def numbers(self, threads: int) -> Sequence[float | None]:
        """Solves the point, and returns the numbers for its record."""

    @abstractmethod
    def outputs(self, numbers: Sequence[Any]) -> dict[str, Any]:
        """The rest of the row, from what `numbers` gave."""

    @property
    @abstractmethod
    def record(self) -> str:
        """The record's name, which holds all that the numbers depend on."""

    @property
    def name(self) -> str:
        shown = {key: value for key, value in self.columns().items() if value or key == "U"}
        defaults = {"t": 1, "beta": "0", "given": self.point.given}
        shown[self.point.given] = self.columns()[self.point.given]
        return " ".join(f"{k}={v}" for k, v in shown.items() if defaults.get(k) != v)

    def remaining(self, known: Records) -> Self | None:
        return None if self.record in known.arrays else self

    def solve(self, place: Workplace) -> Records:
        return Records({self.record: np.array(self.numbers(place.threads), float)})

    def row(self, known: Records) -> dict[str, Any]:
        numbers = [None if np.isnan(x) else float(x) for x in known.arrays[self.record]]
        columns = self.columns()
        # The point's columns come first, and a given mu or filling overrides the solver's.
        return columns | self.outputs(numbers) | columns


AnyPointTask = TypeVar("AnyPointTask", bound=PointTask)


class ReferenceStudy(SingleRound, Generic[AnyPointTask]):
    def __init__(self, job: Job, tasks: Sequence[AnyPointTask]) -> None:
        self.job = job
        self._tasks = list({task.record: task for task in tasks}.values())

    def points(self) -> list[dict[str, Any]]:
        return [task.columns() for task in self._tasks]

    def tasks(self, *, sharded: bool) -> Sequence[Task]:
        return self._tasks

    def result_bytes(self) -> int:
        return 0

    def rows(self, known: Records) -> list[dict[str, Any]]:
        return [task.row(known) for task in self._tasks]

    def summary(self) -> dict[str, int]:
        return {"points": len(self._tasks)}


def on_infinite_chain(point: Point) -> Point:
    """The point at L = inf: without a twist, and with a filling for a number of particles."""
    if point.given == "particles":
        point = replace(point, given="filling", value=point.value / point.model.sites, spins=None)
    labels = tuple((dict(point.labels) | {"L": "inf", "twist": 0.0}).items())
    return replace(point, model=replace(point.model, L=None, twist=(0.0,)), labels=labels)


def physical_columns(point: Point) -> dict[str, Any]:
    return {key: value for key, value in point.parameters().items() if key not in ("Nc", "step")}


def record_name(command: str, columns: dict[str, Any]) -> str:
    return f"{command} {json.dumps(columns)}"
