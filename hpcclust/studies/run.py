"""The main job: each model's points, solved together, and put back in the order of the scan."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hpcclust.choice import finite_points
from hpcclust.errors import InputError
from hpcclust.finite.points import ModelPoints, total_size
from hpcclust.grouping import grouped
from hpcclust.job import Job, Point, Solver
from hpcclust.jobfile.operands import spelled_pairing
from hpcclust.observables import OBSERVABLES
from hpcclust.observables.energies import CHERN_NUMBERS
from hpcclust.records import Records
from hpcclust.scan.work import Task
from hpcclust.solvers.cost import solver_columns
from hpcclust.studies.result_size import result_bytes
from hpcclust.tasks.sweeps import in_sweeps

# The columns of every row, with the power of the energy's unit that each has.
_ALWAYS = {"energy": 1, "filling": 0, "mu": 1, "charge_gap": 1}


class RunStudy:
    def __init__(self, job: Job) -> None:
        self.job = job
        self._solver_columns = solver_columns(job.solver)
        self._columns = dict(_ALWAYS)
        for name in job.measure.observables:
            observable = OBSERVABLES[name]
            if observable.temperature == "positive" and not any(point.T for point in job.points):
                raise InputError(f"{name} needs a temperature: give T > 0")
            if observable.temperature == "zero" and all(point.T for point in job.points):
                raise InputError(f"{name} belongs to the ground state: give T = 0")
            own = observable.columns(name, [own for own, _ in job.measure.operators])
            self._columns |= dict.fromkeys(own, observable.energy_power) | dict(
                observable.companions
            )
        # Without a field, spins are measured in another way, so a row would depend on its company.
        has_states = bool(job.measure.observables)
        kinds = [(p.labels, p.T > 0, bool(p.h) and (has_states or p.T > 0)) for p in job.points]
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
            row["omega"] = np.array(measure.omega)
        if measure.is_broadened:
            row["eta"] = measure.eta
        if point.operands.distances:
            row["distances"] = np.array(point.operands.distances)
        if point.operands.pair is not None:
            row["pairing"] = spelled_pairing(measure.pairing).strip('"')
        if measure.imaginary_spectra:
            row["matsubara"] = np.imag(measure.green_frequencies(row["T"]))
        row |= self._solver_columns
        if point.model.cell.axes > 1:  # where Nc is a shape, and so can't be sorted or plotted
            row["cells"] = point.model.Nc.cells
        return row


def _scaled(value: Any, factor: float) -> Any:
    """The value in the job's units. A count or a text, which has no unit, keeps its type."""
    if value is None or (factor == 1 and isinstance(value, int | str)):
        return value
    if isinstance(value, np.ndarray) and value.ndim:
        return value * factor
    return (complex(value) if np.iscomplexobj(value) else float(value)) * factor


def _model_points(job: Job, points: list[Point]) -> ModelPoints:
    measure = job.measure.in_units_of(points[0].model)
    solver = job.solver
    # Ties between levels decide which states are measured, and the filling at a given μ.
    if measure.observables or (points[0].given == "mu" and not points[0].T):
        solver = replace(solver, tolerance=min(solver.tolerance, Solver().tolerance))
    if set(CHERN_NUMBERS) & set(measure.observables) and not points[0].T:
        from hpcclust.chern.points import ChernPoints

        return ChernPoints(points, measure, solver)
    if points[0].model.L is not None:
        return finite_points(points, measure, solver)
    from hpcclust.infinite.choice import infinite_points

    return infinite_points(points, measure, solver)
