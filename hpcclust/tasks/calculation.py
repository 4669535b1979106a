"""One finite model under a job's solver settings: what all of its tasks share."""

import json
import math
import warnings
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from hpcclust.errors import InputError
from hpcclust.job import Solver, essential
from hpcclust.model.bounds import rounding_error
from hpcclust.model.charges import Charges, sectors_of
from hpcclust.model.definition import Model
from hpcclust.model.superclusters import Pattern, partition
from hpcclust.records import digest
from hpcclust.scan.work import Workplace
from hpcclust.solvers.cost import Method, backend_for, choose_method
from hpcclust.solvers.indices import index_obstacle
from hpcclust.solvers.problem import Problem, energy_tolerance

# Tables of orbital pairs grow as the square of the orbitals, and the work on them as the cube.
MOST_ORBITALS = 1024
_MOST_DIGITS = 17  # log10 of the most states in a sector
# Records of format 1 may have been solved to an absolute tolerance, which is too loose below this.
_SMALLEST_SAFE_UNIT = 2.0**-10


class Calculation:
    """A model with its solver settings, and the `labels` that name it in records and messages.

    With `spin_steps`, each N is solved at one Sᶻ: that many steps above the lowest Sᶻ ≥ 0.
    """

    def __init__(
        self,
        model: Model,
        labels: Iterable[tuple[str, Any]],
        solver: Solver,
        spin_steps: int | None = None,
    ) -> None:
        self.model, self.solver, self.spin_steps = model, solver, spin_steps
        self.labels = essential(dict(labels))
        self.largest = max(partition(model).patterns, key=lambda pattern: pattern.orbitals)
        if self.largest.orbitals > MOST_ORBITALS:
            raise InputError(
                f"{self.describe(self.largest)} is too large: the limit is {MOST_ORBITALS:,} "
                f"orbitals, and at half filling even 20 take over 100 GiB. {_cure(self.largest)}"
            )
        _check_precision(model, solver)

    def at_spin(self, steps: int | None) -> "Calculation":
        return (
            self
            if steps is None
            else Calculation(self.model, self.labels.items(), self.solver, steps)
        )

    @property
    def uses_su2(self) -> bool:
        """Whether to rely on every multiplet having a state at the lowest Sᶻ.

        A cross-check, with `symmetries` off, doesn't.
        """
        return self.solver.symmetries and self.model.has_su2

    @cached_property
    def key(self) -> str:
        """The name of the model's records. A cross-check with other settings gets its own."""
        names = "backend", "basis", "matrix", "symmetries", "tolerance"
        key = self.labels | {name: getattr(self.solver, name) for name in names}
        if self.solver.eigensolver != "auto":  # so that older records keep their key
            key["eigensolver"] = self.solver.eigensolver
        if self.model.unit < _SMALLEST_SAFE_UNIT:
            key["unit"] = self.model.unit
        if self.spin_steps is not None:
            key["spin_steps"] = self.spin_steps
        return json.dumps(key)

    @cached_property
    def digest(self) -> str:
        return digest(self.key)

    def in_job_units(self, rows: np.ndarray) -> np.ndarray:
        """Convert the energies in rows of `records.SECTOR` to the job's units, in place."""
        for name in ("energy", "residual"):
            rows[name] = rows[name] * self.model.unit
        return rows

    def describe(self, pattern: Pattern) -> str:
        shown = ("L", "Nc", "U", "V", "beta") if self.model.potential else ("L", "Nc", "U")
        text = " ".join(f"{n}={_short(self.labels[n])}" for n in shown if n in self.labels)
        sites = f" on {pattern.cell_sites} sites a cell" if pattern.cell_sites > 1 else ""
        joined = pattern.clusters
        cause = f", which the potential joins from {joined:,} clusters" if joined > 1 else ""
        return f"{text} (a supercluster of {pattern.slots:,} momenta{sites}{cause})"

    def sectors_to_solve(self, orbitals: int, particles: int) -> list[Charges]:
        """The sectors among which the lowest energy of N particles is looked for."""
        every = sectors_of(particles, orbitals, conserves_spin=self.model.conserves_spin)
        if self.spin_steps is None and not self.uses_su2:
            return every
        up = (particles + 1) // 2 + (self.spin_steps or 0)
        return [charges for charges in every if charges.up == up]

    def method(self, pattern: Pattern, K_index: int, charges: Charges) -> Method:
        if pattern.orbitals > 28 and charges.states(pattern.orbitals) > 10**_MOST_DIGITS:
            raise self._too_large(pattern, charges)
        return choose_method(self.model, pattern, K_index, charges, self.solver)

    def problem(
        self, pattern: Pattern, K_indices: Any, method: Method, place: Workplace
    ) -> Problem:
        K_indices = np.atleast_1d(K_indices)
        where = place.comm, place.threads, place.checkpoint
        return Problem(self.model, pattern, K_indices, self.solver, method, *where)

    def obstacle(self, methods: Iterable[Method], ranks: int) -> str | None:
        reasons = (index_obstacle(method, self.solver, ranks) for method in methods)
        return next(filter(None, reasons), None)

    def most_ranks(self, method: Method) -> int:
        """The most ranks that can share a block. Each needs some rows, and ARPACK uses only one."""
        if method.matrix == "dense" or backend_for(self.solver) == "scipy":
            return 1
        return max(1, method.rows // method.blocks)

    def _too_large(self, pattern: Pattern, charges: Charges) -> InputError:
        digits = math.log10(charges.states(pattern.orbitals))
        # Some 150 bytes a state, in one of at most Nc blocks.
        gibibytes = digits + math.log10(150 / 2**30 / pattern.Nc.cells)
        return InputError(
            f"{self.describe(pattern)} is too large: with {charges.particles:,} particles it has "
            f"10^{digits:.0f} states, and needs about 10^{gibibytes:.0f} GiB of memory. "
            f"{_cure(pattern)}"
        )


def _cure(pattern: Pattern) -> str:
    if pattern.Nc.cells == pattern.clusters == 1:
        return "Choose a cell with fewer sites"
    beta = "a beta with a smaller denominator, or " if pattern.clusters > 1 else ""
    return f"Choose {beta}an Nc of fewer than {pattern.Nc.cells:,} cells"


def _short(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _check_precision(model: Model, solver: Solver) -> None:
    rounding = rounding_error(model)
    if rounding > 1e-5 * max(model.energy_scale, model.potential_scale):
        strongest = max(*model.interaction.U, model.interaction.scale, key=abs)
        raise InputError(
            f"U = {strongest * model.unit:g} is too large beside the other terms: "
            f"rounding would leave an error of {rounding * model.unit:.0e} in an energy per site. "
            "Keep U/t below 1e9"
        )
    if rounding > energy_tolerance(model, solver):
        warnings.warn(
            f"rounding limits an energy per site to about {rounding * model.unit:.0e}, so that is "
            f"used for tolerance = {solver.tolerance:g}",
            stacklevel=1,
        )
