"""`bethe`: the Lieb–Wu energy of each point of a job."""

from collections.abc import Sequence
from dataclasses import astuple
from typing import Any

from hpcclust.errors import InputError
from hpcclust.job import Job, Point
from hpcclust.studies.reference import (
    PointTask,
    ReferenceStudy,
    check_ground_state_of_ring,
    on_infinite_chain,
    physical_columns,
    record_name,
)


class BetheTask(PointTask):
    def columns(self) -> dict[str, Any]:
        return physical_columns(self.point)

    @property
    def record(self) -> str:
        return record_name("bethe", self.columns())

    def numbers(self, threads: int) -> Sequence[float | None]:
        from hpcclust.references import bethe

        solve = bethe.at_mu if self.point.given == "mu" else bethe.at_filling
        return astuple(solve(self.point.value, U=self.point.model.U, t=self.point.model.t))

    def outputs(self, numbers: Sequence[Any]) -> dict[str, Any]:
        names = ("energy", "filling", "mu", "charge_gap")
        return dict(zip(names, numbers, strict=True)) | {"backend": "bethe"}

    def seconds(self, ranks: int) -> float:
        model = self.point.model
        return 1.0 if 0 < model.U < abs(model.t) / 10 else 0.1

    def memory(self, ranks: int) -> int:
        return 400 * 2**20


class BetheStudy(ReferenceStudy[BetheTask]):
    def __init__(self, job: Job) -> None:
        for point in job.points:
            _check_domain(point)
        super().__init__(job, [BetheTask(on_infinite_chain(point)) for point in job.points])


def _check_domain(point: Point) -> None:
    check_ground_state_of_ring(point, "bethe")
    model = point.model
    if model.active_waves:
        needed, found = "V = 0", model.active_waves[0].V
    elif model.t2:
        needed, found = "t2 = 0", model.t2
    elif model.U < 0:
        needed, found = "U ≥ 0", model.U
    else:
        return
    raise InputError(f"bethe needs {needed}, not {found:g}; `hpcclust dmrg` solves this model")
