"""The tasks that fill a table of E_K(N): tiny sectors in batches, and the rest one at a time."""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpcclust.model.bounds import block_floors, energy_bounds
from hpcclust.model.superclusters import Family
from hpcclust.model.symmetry import Orbits, equivalent_blocks
from hpcclust.records import SECTOR, WHOLE_SECTOR, Records
from hpcclust.scan.work import Task, Workplace
from hpcclust.solvers.cost import PROGRAM_BYTES, Method
from hpcclust.solvers.levels import lowest_levels, lowest_of_each
from hpcclust.solvers.threads import blas_threads
from hpcclust.studies.setting import Setting

# A sector with more states is solved, shared out and saved a block at a time.
LARGE_SECTOR = 4_000_000
_BATCH_SECONDS, _BATCH_BYTES = 0.25, 2**25
# Ruling a block out takes this share of the products that solving it does.
SCREENING = 0.55


@dataclass(frozen=True, slots=True)
class Part:
    """One charge of one spin sector."""

    up: int
    down: int
    charge: int
    method: Method


def spins_to_solve(setting: Setting, orbitals: int, particles: int) -> list[tuple[int, int]]:
    """Every multiplet has a member at the lowest Sz. A cross-check doesn't rely on that."""
    if setting.solver.symmetries:
        return [((particles + 1) // 2, particles // 2)]
    ups = range(max(0, particles - orbitals), min(orbitals, particles) + 1)
    return [(up, particles - up) for up in ups]


def distinct_parts(
    setting: Setting, found: Orbits, supercluster: int, particles: int
) -> list[Part]:
    """One of each set of equivalent blocks."""
    family, member = found.partition.locate(supercluster)
    parts = []
    for up, down in spins_to_solve(setting, family.orbitals, particles):
        method = setting.method(family, member, up, down)
        charges = [0] if method.blocks == 1 else equivalent_blocks(found, supercluster, up, down)
        parts += [Part(up, down, int(charge), method) for charge in sorted(set(charges))]
    return parts


@dataclass(frozen=True, eq=False, slots=True)
class BatchTask:
    """The tiny sectors of many members of a family, or at U = 0 all their sectors."""

    setting: Setting
    family: Family
    members: np.ndarray
    needed: np.ndarray  # [member, N]
    member_seconds: float
    most_ranks = 1

    @property
    def name(self) -> str:
        return f"{self.setting.describe(self.family)}: its smallest sectors"

    def seconds(self, ranks: int) -> float:
        return 1e-3 + self.member_seconds * len(self.members)

    def memory(self, ranks: int) -> int:
        return PROGRAM_BYTES

    def lacking(self, known: Records) -> "BatchTask | None":
        rows = known.sectors(self.setting.key)
        if not len(rows):
            return self
        width, K = self.needed.shape[1], self.family.momenta[self.members, 0]
        rows = rows[np.searchsorted(rows["K"], K.min()) : np.searchsorted(rows["K"], K.max() + 1)]
        done = np.isin(K[:, None] * width + np.arange(width), rows["K"] * width + rows["N"])
        return replace(self, needed=self.needed & ~done) if (self.needed & ~done).any() else None

    def solve(self, place: Workplace) -> Records:
        rows = np.zeros(self.needed.shape, SECTOR)
        rows["K"], rows["N"] = self.family.momenta[self.members, :1], np.arange(rows.shape[1])
        rows["block"] = WHOLE_SECTOR
        with blas_threads(1):
            if is_free(self.setting):
                energies = energy_bounds(self.setting.model, self.family, self.members)[0]
                rows["energy"][:, : energies.shape[1]], rows["solver"] = energies, "free"
            else:
                rows["energy"], rows["solver"] = np.inf, "lapack"
                for particles in np.flatnonzero(self.needed.any(axis=0)).tolist():
                    self._solve(rows[:, particles], particles, place)
        records = Records()
        records.add_sectors(self.setting.key, rows[self.needed])
        return records

    def _solve(self, rows: np.ndarray, particles: int, place: Workplace) -> None:
        chosen = np.flatnonzero(self.needed[:, particles])
        for up, down in spins_to_solve(self.setting, self.family.orbitals, particles):
            method = self.setting.method(self.family, 0, up, down)
            problem = self.setting.problem(self.family, self.members[chosen], method, place)
            energies, residuals = lowest_of_each(problem, problem.all_blocks(up, down))
            lower = energies < rows["energy"][chosen]
            rows["energy"][chosen[lower]] = energies[lower]
            rows["residual"][chosen[lower]] = residuals[lower]


def batch_tasks(
    setting: Setting, family: Family, members: np.ndarray, needed: np.ndarray
) -> tuple[list[BatchTask], np.ndarray]:
    """Batches for what they can do of [member, N], and what is left."""
    batched, seconds, largest = needed.copy(), 1e-6 * family.orbitals, family.orbitals
    for particles in [] if is_free(setting) else np.flatnonzero(needed.any(axis=0)).tolist():
        spins = spins_to_solve(setting, family.orbitals, particles)
        methods = [setting.method(family, 0, up, down) for up, down in spins]
        if all(method.matrix == "dense" and method.basis == "momentum" for method in methods):
            seconds += sum((method.blocks / 2 + 1) * method.seconds() for method in methods)
            largest = max(largest, *(method.dimension for method in methods))
        else:
            batched[:, particles] = False
    size = max(1, min(int(_BATCH_SECONDS / seconds), _BATCH_BYTES // (48 * largest**2)))
    chunks = [slice(first, first + size) for first in range(0, len(members), size)]
    tasks = [BatchTask(setting, family, members[c], batched[c], seconds) for c in chunks]
    return [task for task in tasks if task.needed.any()], needed & ~batched


def is_free(setting: Setting) -> bool:
    solver = setting.solver
    return setting.model.U == 0 and solver.symmetries and solver.matrix == solver.basis == "auto"


@dataclass(frozen=True, eq=False, slots=True)
class SectorTask:
    """The lowest level of one supercluster with N particles, or of one `block` of that."""

    setting: Setting
    family: Family
    member: int
    particles: int
    parts: Sequence[Part]
    block: int = WHOLE_SECTOR

    @property
    def K(self) -> int:
        return int(self.family.momenta[self.member, 0])

    @property
    def name(self) -> str:
        states = max(part.method.dimension for part in self.parts)
        sector = f"K={self.K}, N={self.particles}, in blocks of {states:,} states"
        return f"{self.setting.describe(self.family)}: {sector}"

    @property
    def most_ranks(self) -> int:
        return max(self.setting.most_ranks(part.method) for part in self.parts)

    def seconds(self, ranks: int) -> float:
        # The first block is solved, and on average one more turns out to lie below it.
        solved = min(1.0, 1.5 / len(self.parts)) if self.block == WHOLE_SECTOR else 0.3
        levels = SCREENING + solved * (1 - SCREENING) if self.setting.solver.symmetries else 1.0
        return sum(part.method.seconds(levels, ranks) for part in self.parts)

    def memory(self, ranks: int) -> int:
        return max(part.method.memory(1, ranks) for part in self.parts)

    def lacking(self, known: Records) -> "SectorTask | None":
        done = self.rows_in(known)["block"].tolist()
        return None if WHOLE_SECTOR in done or self.block in done else self

    def rows_in(self, known: Records) -> np.ndarray:
        """What is known of this task's sector."""
        rows = known.sectors(self.setting.key)
        rows = rows[bisect_left(rows["K"], self.K) : bisect_left(rows["K"], self.K + 1)]
        return np.asarray(rows[rows["N"] == self.particles])

    def solve(self, place: Workplace) -> Records:
        # A group's ranks may each have finished other blocks of this sector.
        own = self.rows_in(place.known)["energy"].min(initial=math.inf)
        ceiling = min(place.comm.allgather(float(own)))
        row = np.array([(self.K, self.particles, self.block, math.inf, 0, "screened")], SECTOR)
        by_sector = defaultdict(list)
        for part in self.parts:
            by_sector[part.up, part.down, part.method].append(part.charge)
        for (up, down, method), charges in by_sector.items():
            problem = self.setting.problem(self.family, self.member, method, place)
            blocks = [block for charge in charges for block in problem.blocks(up, down, charge)]
            with blas_threads(1):
                levels = lowest_levels(problem, blocks, 1, ceiling)
            if levels and levels[0].energy < row["energy"][0]:
                row[["energy", "residual", "solver"]] = (
                    levels[0].energy,
                    levels[0].residual,
                    levels[0].solver,
                )
                ceiling = min(ceiling, levels[0].energy)
        records = Records()
        records.add_sectors(self.setting.key, row)
        return records


def sector_tasks(
    setting: Setting, found: Orbits, supercluster: int, particles: int
) -> Iterator[SectorTask]:
    family, member = found.partition.locate(supercluster)
    parts = distinct_parts(setting, found, supercluster, particles)
    if len(parts) == 1 or sum(part.method.dimension for part in parts) <= LARGE_SECTOR:
        yield SectorTask(setting, family, member, particles, parts)
        return

    def floor(part: Part) -> float:
        return float(block_floors(setting.model, family, member, part.up, part.down)[part.charge])

    for part in sorted(parts, key=floor):
        block = part.up * family.charges.order + part.charge
        yield SectorTask(setting, family, member, particles, [part], block)


def fold_blocks(setting: Setting, tasks: Sequence[Task], known: Records) -> None:
    """Give each sector whose blocks are all done a row of its own."""
    by_sector = defaultdict(list)
    for task in tasks:
        if isinstance(task, SectorTask) and task.block != WHOLE_SECTOR:
            by_sector[task.K, task.particles].append(task)
    for own in by_sector.values():
        if not any(task.lacking(known) for task in own):
            rows = own[0].rows_in(known)
            lowest = rows[[rows["energy"].argmin()]]
            lowest["block"] = WHOLE_SECTOR
            known.add_sectors(setting.key, lowest)
