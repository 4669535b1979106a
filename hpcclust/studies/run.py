"""The main job: each model's points, solved together, and put back in the order of the scan."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hpcclust.chern.points import CHERN_NUMBERS, ChernPoints
from hpcclust.errors import InputError
from hpcclust.finite.choice import finite_points
from hpcclust.finite.points import ModelPoints, total_size
from hpcclust.grouping import grouped
from hpcclust.job import OBSERVABLES, OF_GROUND_STATE, THERMODYNAMICS, Job, Point
from hpcclust.records import Records
from hpcclust.scan.work import Task
from hpcclust.solvers.cost import backend_for
from hpcclust.studies.result_size import result_bytes
from hpcclust.tasks.sweeps import in_sweeps

# The columns of every row, with the power of the energy's unit that each has.
_ALWAYS = {"energy": 1, "filling": 0, "mu": 1, "charge_gap": 1}


class RunStudy:
    def __init__(self, job: Job) -> None:
        self.job = job
        self._backend = backend_for(job.solver)
        asked = job.measure.observables
        thermodynamics = [name for name in asked if name in THERMODYNAMICS]
        if thermodynamics and not any(point.T for point in job.points):
            raise InputError(f"{', '.join(thermodynamics)} needs a temperature: give T > 0")
        ground = [name for name in asked if name in OF_GROUND_STATE]
        if ground and all(point.T for point in job.points):
            raise InputError(f"{ground[0]} belongs to the ground state: give T = 0")
        self._columns = _ALWAYS | {name: OBSERVABLES[name].energy_power for name in asked}
        self._columns.update(pair for name in asked for pair in OBSERVABLES[name].companions)
        kinds = [(point.labels, point.T > 0) for point in job.points]
        alike = grouped(range(len(kinds)), kinds.__getitem__)
        self._groups = [
            (numbers, _model_points(job, [job.points[number] for number in numbers]))
            for numbers in alike.values()
        ]

    def points(self) -> list[dict[str, Any]]:
        return [point.parameters() for point in self.job.points]

    def tasks(self, *, sharded: bool) -> Sequence[Task]:
        return in_sweeps([task for _, part in self._groups for task in part.tasks(sharded=sharded)])

    def result_bytes(self) -> int:
        return result_bytes(self.job)

    def expected_tasks(self) -> Sequence[Task]:
        return in_sweeps([task for _, group in self._groups for task in group.expected_tasks()])

    def next_tasks(self, known: Records) -> Sequence[Task]:
        return in_sweeps([task for _, group in self._groups for task in group.next_tasks(known)])

    def summary(self) -> dict[str, int]:
        return total_size([group.size() for _, group in self._groups])._asdict()

    def rows(self, known: Records) -> list[dict[str, Any]]:
        rows = {}
        for numbers, group in self._groups:
            for number, values in zip(numbers, group.values(known), strict=True):
                rows[number] = self._row(self.job.points[number], values)
        return [rows[number] for number in range(len(rows))]

    def _row(self, point: Point, values: dict[str, Any]) -> dict[str, Any]:
        measure, row = self.job.measure, point.parameters()
        given: dict[str, Any] = {}
        if point.given != "particles":
            given[point.given] = row.pop(point.given)
        for name, power in self._columns.items():
            for column in (name, f"{name}_error") if f"{name}_error" in values else (name,):
                row[column] = _scaled(values.get(column), point.model.unit**power)
        row.pop(f"{point.given}_error", None)
        row |= given
        if "grid" in values:
            row["grid"] = values["grid"]
        if measure.real_spectra:
            row |= {"omega": np.array(measure.omega), "eta": measure.eta}
        if measure.imaginary_spectra:
            row["matsubara"] = np.imag(measure.green_frequencies(row["T"]))
        row["backend"] = self._backend
        if point.model.cell.axes > 1:  # where Nc is a shape, and so can't be sorted or plotted
            row["cells"] = point.model.Nc.cells
        return row


def _scaled(value: Any, factor: float) -> Any:
    """The value in the job's units. A count or a text, which has no unit, keeps its type."""
    if value is None or (factor == 1 and isinstance(value, int | str)):
        return value
    if isinstance(value, np.ndarray) and value.ndim:
        return value * factor
    return float(value) * factor


def _model_points(job: Job, points: list[Point]) -> ModelPoints:
    measure = job.measure.in_units_of(points[0].model)
    if set(CHERN_NUMBERS) & set(measure.observables) and not points[0].T:
        return ChernPoints(points, measure, job.solver)
    if points[0].model.L is not None:
        return finite_points(points, measure, job.solver)
    from hpcclust.infinite.choice import infinite_points

    return infinite_points(points, measure, job.solver)
