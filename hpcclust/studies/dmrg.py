"""`dmrg`: TeNPy's energy for each point of a job."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from hpcclust.errors import InputError
from hpcclust.extras import require
from hpcclust.job import Dmrg, Job, Point
from hpcclust.records import Records
from hpcclust.references.chain import MOST_SITES, longest_bond, unit_cell
from hpcclust.references.dmrg_ramp import full_ramp, ramp_bytes, ramp_seconds
from hpcclust.scan.work import Workplace
from hpcclust.solvers.resuming import NO_CHECKPOINT, Checkpoint
from hpcclust.studies.reference import (
    PointTask,
    ReferenceStudy,
    on_infinite_chain,
    physical_columns,
    record_name,
)

# A converged point's error bars are below this. The energy's is in units of the largest hopping.
LARGEST_ERROR = 1e-3
MOST_WARNINGS = 10


@dataclass(frozen=True)
class DmrgTask(PointTask):
    settings: Dmrg

    def columns(self) -> dict[str, Any]:
        return physical_columns(self.point) | {"boundary": self.settings.boundary}

    @property
    def record(self) -> str:
        return record_name("dmrg", self.columns() | {"chi": self.settings.chi})

    @property
    def checkpoint_key(self) -> str:
        return self.record

    def solve(self, place: Workplace) -> Records:
        numbers = self.numbers(place.threads, place.checkpoint)
        return Records({self.record: np.array(numbers, float)})

    def numbers(
        self, threads: int, checkpoint: Checkpoint = NO_CHECKPOINT
    ) -> Sequence[float | None]:
        from threadpoolctl import threadpool_limits

        require("tenpy")
        from hpcclust.references.dmrg import ground_state

        with threadpool_limits(threads):
            estimate = ground_state(self.point, self.settings, checkpoint)
        energy, energy_error, *others = astuple(estimate)
        return energy * self.point.model.unit, energy_error * self.point.model.unit, *others

    def outputs(self, numbers: Sequence[Any]) -> dict[str, Any]:
        energy, energy_error, filling, filling_error, truncation_error, settled = numbers
        model, at_mu = self.point.model, self.point.given == "mu"
        scale = model.energy_scale * model.unit
        return {
            "energy": energy if settled else None,
            "filling": filling if settled or not at_mu else None,
            "mu": None,
            "charge_gap": None,
            "energy_error": energy_error if settled else None,
            **({"filling_error": filling_error if settled else None} if at_mu else {}),
            "truncation_error": truncation_error,
            "converged": bool(settled) and max(energy_error / scale, filling_error) < LARGEST_ERROR,
            "backend": "tenpy",
        }

    def seconds(self, ranks: int) -> float:
        # A finite chain may have to compare several N; an infinite one at a μ does not conserve N.
        solves = {"particles": 1, "filling": 1 if self.point.model.L is None else 3, "mu": 5}
        return solves[self.point.given] * ramp_seconds(*self._size())

    def memory(self, ranks: int) -> int:
        return ramp_bytes(*self._size())

    def _size(self) -> tuple[list[int], int, int]:
        """The bond dimensions to go through, the number of sites, and the longest bond."""
        model = self.point.model
        reach = longest_bond(model) * (2 if self.settings.boundary == "periodic" else 1)
        return full_ramp(self.settings.chi), _sites(self.point), reach


class DmrgStudy(ReferenceStudy[DmrgTask]):
    def __init__(self, job: Job) -> None:
        super().__init__(
            job, [DmrgTask(_checked(point, job.dmrg), job.dmrg) for point in job.points]
        )

    def rows(self, known: Records) -> list[dict[str, Any]]:
        rows = super().rows(known)
        pairs = zip(self._tasks, rows, strict=True)
        failures = [f"{task.name}: {_failure(row)}" for task, row in pairs if not row["converged"]]
        if failures:
            heading = f"DMRG did not converge at {len(failures)} of {len(rows)} points; raise chi"
            warnings.warn("\n  ".join([heading, *failures[:MOST_WARNINGS]]), stacklevel=2)
        return rows


def _failure(row: dict[str, Any]) -> str:
    if row["energy"] is None:
        return "the sweeps did not settle, so the energy is left empty"
    filling = f", and the filling by {row['filling_error']:.1g}" if "filling_error" in row else ""
    return f"the energy is uncertain by {row['energy_error']:.1g}{filling}"


def _checked(point: Point, settings: Dmrg) -> Point:
    """The point on the chain that DMRG will solve. Refuses one that it can't."""
    if math.gcd(*(bond.R[0] for bond in point.model.cell.hops)) > 1:
        raise InputError(
            "dmrg can't move particles between the two chains that t2 makes at t = 0: solve one"
            " of them, with its hopping as t"
        )
    if settings.boundary == "infinite":
        point = on_infinite_chain(point)
    elif point.model.L is None:
        raise InputError(f'boundary = "{settings.boundary}" needs a finite L, not inf')
    if _sites(point) > MOST_SITES:
        raise InputError(
            f"dmrg takes at most {MOST_SITES} sites, not L = {point.model.sites}:"
            ' use boundary = "infinite"'
        )
    return point


def _sites(point: Point) -> int:
    if point.model.L is None:
        return unit_cell(point.model, None if point.given == "mu" else point.value)
    return point.model.sites
