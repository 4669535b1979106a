"""The points of one finite model at T = 0, where a Chern number is asked for."""

import json
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hpcclust.chern.search import REASONS
from hpcclust.chern.task import ChernTask
from hpcclust.chern.twists import spin_twisted, twisted
from hpcclust.choice import is_free, tabulated_points
from hpcclust.errors import InputError
from hpcclust.finite.points import ProblemSize
from hpcclust.job import Measure, Point, Solver, essential
from hpcclust.model.bounds import tie_width
from hpcclust.model.definition import Model
from hpcclust.model.modes import mode_partition
from hpcclust.model.superclusters import partition
from hpcclust.observables.energies import CHERN_NUMBERS
from hpcclust.records import Records, digest
from hpcclust.scan.work import Task, unsolved
from hpcclust.tasks.calculation import Calculation

_NOT_FIXED = "the particle number is not the same in every cluster"


class ChernPoints:
    """Adds the Chern numbers of one cluster, over its twists, to the lattice's other values.

    They are defined only if every cluster of the lattice holds the same number of particles.
    """

    def __init__(self, points: Sequence[Point], measure: Measure, solver: Solver) -> None:
        model, labels = points[0].model, essential(dict(points[0].labels))
        self._names = [name for name in measure.observables if name in CHERN_NUMBERS]
        _check_torus(model, points, self._names[0])
        self._points, self._model = points, model
        self._is_free = is_free(model, solver, points, measure)
        self._others = tabulated_points(model, points[0].labels, points, measure, solver)
        self._cluster = replace(model, L=model.Nc, twist=(0.0, 0.0))
        self._calculations: dict[str, Calculation] = {}
        settings = None
        if not self._is_free:
            # A looser tolerance could hide that a level is degenerate.
            solver = replace(solver, basis="momentum", tolerance=min(solver.tolerance, 1e-10))
            # Opposite twists for the two spins break the symmetries that turn or flip spins.
            solvers = solver, replace(solver, symmetries=False)
            for name, own in zip(CHERN_NUMBERS, solvers, strict=True):
                self._calculations[name] = Calculation(self._cluster, points[0].labels, own)
            chosen = [] if solver.eigensolver == "auto" else [solver.eigensolver]
            settings = solver.backend, solver.matrix, solver.symmetries, solver.tolerance, *chosen
        # The cluster is the same whatever lattice it is part of.
        of_cluster = {name: labels[name] for name in labels if name not in ("L", "step", "twist")}
        self._digest = digest(json.dumps([of_cluster, settings]))
        self._numbers: list[int | None] | None = None

    def tasks(self, *, sharded: bool) -> Sequence[Task]:
        """A shard can't know which N a `mu` selects, so it takes them all."""
        if not sharded:
            return self._others.tasks(sharded=False)
        every = range(2 * self._cluster.sites + 1)
        pairs = [
            (p, n) for p in self._points for n in (every if p.given == "mu" else [self._given(p)])
        ]
        return [*self._others.tasks(sharded=True), *self._tasks(pairs)]

    def expected_tasks(self) -> Sequence[Task]:
        half = self._cluster.sites
        pairs = [(p, half if p.given == "mu" else self._given(p)) for p in self._points]
        return [*self._others.expected_tasks(), *self._tasks(pairs)]

    def next_tasks(self, known: Records) -> Sequence[Task]:
        if tasks := self._others.next_tasks(known):
            return tasks
        pairs = zip(self._points, self._fixed_numbers(known), strict=True)
        return unsolved(self._tasks(list(pairs)), known)

    def size(self) -> ProblemSize:
        return self._others.size()

    def values(self, known: Records) -> list[dict[str, Any]]:
        rows = self._others.values(known)
        for row, point, number in zip(rows, self._points, self._fixed_numbers(known), strict=True):
            for name in self._names:
                row |= self._columns(known, name, point, number)
        return rows

    def _columns(
        self, known: Records, name: str, point: Point, particles: int | None
    ) -> dict[str, Any]:
        prefix = name.removesuffix("_number")
        if particles is None:
            return {f"{prefix}_reason": _NOT_FIXED}
        result = self._task(name, point, particles).result(known)
        reason = REASONS.get(result.outcome)
        number = result.number if name == "chern_number" else result.number / 2
        return {
            name: None if reason else number,
            f"{prefix}_gap": result.gap if math.isfinite(result.gap) else None,
            f"{prefix}_reason": reason,
        }

    def _tasks(self, pairs: Sequence[tuple[Point, int | None]]) -> list[Task]:
        tasks = (
            self._task(name, point, number)
            for point, number in pairs
            if number is not None
            for name in self._names
        )
        return list({task.record: task for task in tasks}.values())

    def _task(self, name: str, point: Point, particles: int) -> ChernTask:
        up = point.spins[0] if point.spins else "any"
        which = f"{self._digest}/{point.h * self._model.unit!r}/{particles}/{up}"
        older, twist = (
            (f"chern/{which}", twisted) if name == "chern_number" else (None, spin_twisted)
        )
        cluster = self._cluster, self._calculations.get(name)
        return ChernTask(f"{name}/{which}", older, twist, *cluster, point.h, particles, point.spins)

    def _given(self, point: Point) -> int | None:
        """The particles in a cluster, if the point's filling or particles make that whole."""
        filling = point.value / self._model.sites if point.given == "particles" else point.value
        return _whole(filling * self._cluster.sites)

    def _fixed_numbers(self, known: Records) -> list[int | None]:
        if self._numbers is None:
            pairs = zip(self._points, self._others.values(known), strict=True)
            self._numbers = [self._fixed_number(known, point, row) for point, row in pairs]
        return self._numbers

    def _fixed_number(self, known: Records, point: Point, row: dict[str, Any]) -> int | None:
        """The particles in each cluster, or None if clusters differ or two numbers tie."""
        model, number = self._model, _whole(row["filling"] * self._cluster.sites)
        is_given = point.given == "particles" and model.sites == self._cluster.sites
        if is_given or number in (None, 0, 2 * self._cluster.sites):
            return number
        energies = self._others.table(known, point)[..., 0]
        grand = energies - row["mu"] * np.arange(energies.shape[2])
        if (np.diff(np.sort(grand)[..., :2]) <= tie_width(model)).any():
            return None
        # Each momentum lists the particles of all the momenta that it is solved with.
        together = (mode_partition if self._is_free else partition)(model).patterns[0].slots
        counts = np.bincount(partition(model).cluster_of, grand.argmin(axis=2).sum(axis=1))
        return number if (counts / together == number).all() else None


def _check_torus(model: Model, points: Sequence[Point], name: str) -> None:
    """Refuses a model whose cluster has no torus of twists."""
    needs = {
        "a lattice of two dimensions": model.cell.axes != 2,
        "a finite L, on which to see that every cluster has the same N": model.L is None,
        "periodic boundaries": model.open_ends,
        "the default step: leave step out": model.step is not None,
        "a potential that repeats with the cluster": any(
            model.Nc.momentum_of(wave.beta) is None for wave in model.potential
        ),
        "the exact lattice, Nc = L, if up and down are given": (
            points[0].spins is not None and (model.L or model.Nc).cells != model.Nc.cells
        ),
    }
    for need, is_missing in needs.items():
        if is_missing:
            raise InputError(f"{name} needs {need}")


def _whole(number: float) -> int | None:
    return round(number) if abs(number - round(number)) < 1e-9 else None
