"""`bethe`: the Lieb–Wu energy of each point of a job."""

from collections.abc import Sequence
from typing import Any

from hpcclust.errors import InputError
from hpcclust.job import Job
from hpcclust.studies.reference import (
    PointTask,
    ReferenceStudy,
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
        model = self.point.model
        state = solve(self.point.value, U=model.interaction.U[0], t=model.cell.hopping)
        gap = None if state.charge_gap is None else state.charge_gap * model.unit
        return state.energy * model.unit, state.filling, state.mu * model.unit, gap

    def outputs(self, numbers: Sequence[Any]) -> dict[str, Any]:
        names = ("energy", "filling", "mu", "charge_gap")
        return dict(zip(names, numbers, strict=True)) | {"backend": "bethe"}

    def seconds(self, ranks: int) -> float:
        model = self.point.model
        return 1.0 if 0 < model.interaction.U[0] < model.cell.hopping / 10 else 0.1

    def memory(self, ranks: int) -> int:
        return 400 * 2**20


class BetheStudy(ReferenceStudy[BetheTask]):
    def __init__(self, job: Job) -> None:
        if (U := min(point.model.interaction.U[0] * point.model.unit for point in job.points)) < 0:
            raise InputError(f"bethe needs U ≥ 0, not {U:g}: `hpcclust dmrg` solves this model")
        super().__init__(job, [BetheTask(on_infinite_chain(point)) for point in job.points])
