"""Entries of a table of E_K(N) that are solved many at a time, because their sectors are tiny."""

from dataclasses import dataclass, replace

import numpy as np

from hpcclust.hamiltonian.block import small_blocks
from hpcclust.model.superclusters import Pattern
from hpcclust.records import SECTOR, WHOLE_SECTOR, Records
from hpcclust.scan.work import Task, Workplace
from hpcclust.solvers.cost import PROGRAM_BYTES
from hpcclust.solvers.levels import lowest_of_each
from hpcclust.solvers.threads import blas_threads
from hpcclust.tasks.calculation import Calculation

_BATCH_SECONDS, _BATCH_BYTES = 0.25, 2**25


@dataclass(frozen=True, eq=False, slots=True)
class BatchTask(Task):
    """The tiny sectors of many superclusters of one pattern."""

    calculation: Calculation
    pattern: Pattern
    K_indices: np.ndarray
    needed: np.ndarray  # [K, N]: whether to solve that sector
    seconds_each: float  # for one supercluster

    @property
    def name(self) -> str:
        return f"{self.calculation.describe(self.pattern)}: its smallest sectors"

    def seconds(self, ranks: int) -> float:
        return 1e-3 + self.seconds_each * len(self.K_indices)

    def memory(self, ranks: int) -> int:
        return PROGRAM_BYTES

    def remaining(self, known: Records) -> "BatchTask | None":
        rows = known.sectors(self.calculation.key)
        if not len(rows):
            return self
        width, K = self.needed.shape[1], self.pattern.momenta[self.K_indices, 0]
        rows = rows[np.searchsorted(rows["K"], K.min()) : np.searchsorted(rows["K"], K.max() + 1)]
        # Each (K, N) as one number. Rows are sorted, and a search past their end finds the -1.
        solved = np.append(rows["K"] * width + rows["N"], -1)
        entries = K[:, None] * width + np.arange(width)
        done = solved[np.searchsorted(solved[:-1], entries)] == entries
        return replace(self, needed=self.needed & ~done) if (self.needed & ~done).any() else None

    def solve(self, place: Workplace) -> Records:
        rows = np.zeros(self.needed.shape, SECTOR)
        rows["K"], rows["N"] = self.pattern.momenta[self.K_indices, :1], np.arange(rows.shape[1])
        rows["block"] = WHOLE_SECTOR
        rows["energy"], rows["solver"] = np.inf, "lapack"
        with blas_threads(1):
            for particles in np.flatnonzero(self.needed.any(axis=0)).tolist():
                self._solve(rows[:, particles], particles, place)
        records = Records()
        records.add_sectors(self.calculation.key, self.calculation.in_job_units(rows[self.needed]))
        return records

    def _solve(self, rows: np.ndarray, particles: int, place: Workplace) -> None:
        chosen = np.flatnonzero(self.needed[:, particles])
        for charges in self.calculation.sectors_to_solve(self.pattern.orbitals, particles):
            method = self.calculation.method(self.pattern, 0, charges)
            problem = self.calculation.problem(self.pattern, self.K_indices[chosen], method, place)
            blocks = small_blocks(self.pattern.conserved, charges, self.calculation.uses_su2)
            energies, residuals = lowest_of_each(problem, blocks)
            lower = energies < rows["energy"][chosen]
            rows["energy"][chosen[lower]] = energies[lower]
            rows["residual"][chosen[lower]] = residuals[lower]


def batch_tasks(
    calculation: Calculation, pattern: Pattern, K_indices: np.ndarray, needed: np.ndarray
) -> tuple[list[BatchTask], np.ndarray]:
    """Batches for the tiny sectors among those `needed`, [K, N], and a mask of the others."""
    batched, seconds, largest = needed.copy(), 1e-6 * pattern.orbitals, pattern.orbitals
    for particles in np.flatnonzero(needed.any(axis=0)).tolist():
        sectors = calculation.sectors_to_solve(pattern.orbitals, particles)
        methods = [calculation.method(pattern, 0, charges) for charges in sectors]
        if all(method.matrix == "dense" and method.basis == "momentum" for method in methods):
            seconds += sum((method.blocks / 2 + 1) * method.seconds() for method in methods)
            largest = max(largest, *(method.dimension for method in methods))
        else:
            batched[:, particles] = False
    size = max(1, min(int(_BATCH_SECONDS / seconds), _BATCH_BYTES // (48 * largest**2)))
    chunks = [slice(first, first + size) for first in range(0, len(K_indices), size)]
    tasks = [BatchTask(calculation, pattern, K_indices[c], batched[c], seconds) for c in chunks]
    return [task for task in tasks if task.needed.any()], needed & ~batched
