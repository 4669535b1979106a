"""What every way of computing the points of one model offers."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from hpcclust.job import Point
from hpcclust.records import Records
from hpcclust.scan.work import Task


class ProblemSize(NamedTuple):
    superclusters: int
    sectors: int  # to solve
    largest_dimension: int


class ModelPoints(Protocol):
    """Points that share a model, and are all at T = 0 or all above it. See `scan.work.Study`."""

    def tasks(self, *, sharded: bool) -> Sequence[Task]: ...

    def expected_tasks(self) -> Sequence[Task]: ...

    def next_tasks(self, known: Records) -> Sequence[Task]: ...

    def size(self) -> ProblemSize: ...

    def values(self, known: Records) -> list[dict[str, Any]]:
        """Each point's columns, in the model's units."""


class FinitePoints(ModelPoints, Protocol):
    def table(self, known: Records, point: Point) -> np.ndarray:
        """The energies that L = inf interpolates over the twist, as [momentum, part, N, column].

        They are at the point's T and field. Each momentum repeats its supercluster's entries. A
        supercluster is one part, except without interaction, where each one-body level is a part.
        The columns are the free energy; then, at T > 0, ⟨E⟩, its variance, ⟨Sᶻ⟩ and ⟨(Sᶻ)²⟩.
        """


class SingleRound:
    """A base for work that needs no later round of tasks. By default it has no tasks at all."""

    def tasks(self, *, sharded: bool) -> Sequence[Task]:
        return []

    def expected_tasks(self) -> Sequence[Task]:
        return []

    def next_tasks(self, known: Records) -> Sequence[Task]:
        return []


def total_size(sizes: Sequence[ProblemSize]) -> ProblemSize:
    superclusters, sectors, dimensions = zip(*sizes, strict=True)
    return ProblemSize(sum(superclusters), sum(sectors), max(dimensions))
