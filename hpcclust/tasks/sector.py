"""Entries of a table of E_K(N) whose sectors are too large to be solved in batches."""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hpcclust.model.bounds import block_floors
from hpcclust.model.charges import Charges
from hpcclust.model.lieb import singlet_momentum
from hpcclust.model.orbits import Orbits, equivalent_blocks
from hpcclust.model.superclusters import Pattern
from hpcclust.records import SECTOR, WHOLE_SECTOR, Records
from hpcclust.scan.work import Task, Workplace
from hpcclust.solvers.cost import Method
from hpcclust.solvers.sweep import Search, sweep
from hpcclust.solvers.threads import blas_threads
from hpcclust.tasks.calculation import Calculation

# A sector with more states is solved, shared out and saved a block at a time.
LARGE_SECTOR = 16_000_000
# *Screening* a block shows that it has no level below some energy. These are its costs as a share
# of solving the block: against its own sector's ground state, and against that of another sector.
SCREENING, SCREENING_AFAR = 0.7, 0.4


@dataclass(frozen=True, slots=True)
class SpinSector:
    """The blocks of one sector that may hold the lowest level.

    Attributes:
        solved_as: Each total momentum to search, with the equivalent one that is solved for it.
        only_even: Blocks that are odd under spin flip are known not to hold it.
    """

    charges: Charges
    method: Method
    solved_as: dict[int, int]
    only_even: bool = False

    @property
    def distinct(self) -> list[int]:
        return sorted(set(self.solved_as.values()))

    def block_number(self, momentum: int, momenta: int) -> int:
        """A block's name in records: N↑ times the number of total momenta, plus its own."""
        return (self.charges.up or 0) * momenta + momentum


@dataclass(frozen=True, eq=False, slots=True)
class SectorTask(Task):
    """Finds the lowest level of one supercluster with N particles, or of one `block` of that.

    If there is none below `ceiling`, only a *floor* is recorded: a lower bound on the energy.
    """

    calculation: Calculation
    pattern: Pattern
    K_index: int
    particles: int
    spins: Sequence[SpinSector]
    ceiling: float = math.inf
    block: int = WHOLE_SECTOR

    @property
    def K(self) -> int:
        return int(self.pattern.momenta[self.K_index, 0])

    @property
    def name(self) -> str:
        states = max(spins.method.dimension for spins in self.spins)
        sector = f"K={self.K}, N={self.particles}, in blocks of {states:,} states"
        return f"{self.calculation.describe(self.pattern)}: {sector}"

    @property
    def most_ranks(self) -> int:
        return max(self.calculation.most_ranks(spins.method) for spins in self.spins)

    @property
    def checkpoint_key(self) -> str:
        return f"sector/{self.calculation.digest}/{self.K}/{self.particles}/{self.block}"

    def obstacle(self, ranks: int) -> str | None:
        return self.calculation.obstacle((spins.method for spins in self.spins), ranks)

    @property
    def kind(self) -> Hashable:
        """A key that is equal for tasks that differ only in the coefficients of H."""
        model, pattern = self.calculation.model, self.pattern
        blocks = tuple((s.charges, s.method.basis, s.only_even, *s.solved_as) for s in self.spins)
        clusters = pattern.Nc, pattern.cell_sites, pattern.conserved
        return clusters, blocks, model.unit, model.has_su2, self.calculation.solver

    def seconds(self, ranks: int, screened: float = 1.0) -> float:
        """In a sweep, only the share `screened` of the blocks needs screening in this task."""
        if not self.calculation.solver.symmetries:
            return sum(len(s.solved_as) * s.method.seconds(1, ranks) for s in self.spins)
        is_open = self.ceiling == math.inf
        screening = SCREENING if is_open else SCREENING_AFAR
        total = sum(len(s.distinct) * s.method.seconds(screening, ranks) for s in self.spins)
        total /= self.spins[0].method.halves if self.spins[0].only_even else 1
        if self.block != WHOLE_SECTOR or not is_open:
            return screened * total
        # The first block is solved, and often one more turns out to lie below it.
        first = self.spins[0].method
        solves = min(1.3, len(self.spins[0].distinct)) * first.seconds(1, ranks) / first.halves
        return solves + screened * max(0.0, total - screening * solves)

    def memory(self, ranks: int) -> int:
        return max(spins.method.memory(1, ranks) for spins in self.spins)

    def remaining(self, known: Records) -> "SectorTask | None":
        rows = self.rows_in(known)
        done = set(rows["block"].tolist())
        if WHOLE_SECTOR in done or done.issuperset(self._block_numbers):
            return None
        floor = known.arrays.get(self._floor_record)
        ceiling = min(self.ceiling * self.calculation.model.unit, self.other_blocks(known))
        return self if floor is None or floor[0] < ceiling else None

    def other_blocks(self, known: Records) -> float:
        """The lowest energy that is known in the rest of its sector, in the job's units."""
        return math.inf if self.block == WHOLE_SECTOR else _lowest(self.rows_in(known))

    def rows_in(self, known: Records) -> np.ndarray:
        """What is known of this task's sector."""
        rows = known.sectors(self.calculation.key)
        rows = rows[bisect_left(rows["K"], self.K) : bisect_left(rows["K"], self.K + 1)]
        return np.asarray(rows[rows["N"] == self.particles])

    def solve(self, place: Workplace) -> Records:
        return solve_together([self], place)

    def outcome(self, searches: Sequence[Search], other_blocks: float) -> Records:
        """The task's records, given the lowest energy known in the sector's other blocks."""
        records, unit = Records(), self.calculation.model.unit
        levels = [
            (s.lowest.energy, s.lowest.residual, s.lowest.solver) for s in searches if s.lowest
        ]
        if not levels and self.ceiling < other_blocks:
            floor = min(floor for search in searches for floor in search.floors.values())
            return Records({self._floor_record: np.array([floor * unit])})
        lowest = min(levels, default=(math.inf, 0.0, "screened"))
        row = np.array([(self.K, self.particles, self.block, *lowest)], SECTOR)
        records.add_sectors(self.calculation.key, self.calculation.in_job_units(row))
        return records

    @property
    def _block_numbers(self) -> Iterator[int]:
        order = self.pattern.conserved.order
        return (
            spins.block_number(momentum, order)
            for spins in self.spins
            for momentum in spins.distinct
        )

    @property
    def _floor_record(self) -> str:
        return f"floor/{self.calculation.digest}/{self.K}/{self.particles}/{self.block}"


def solve_together(tasks: Sequence[SectorTask], place: Workplace) -> Records:
    """Solve tasks of one `kind`, each of which helps to rule out the others' blocks."""
    known_here = [task.other_blocks(place.known) / task.calculation.model.unit for task in tasks]
    # A group's ranks may each have finished other blocks of a sector.
    others = np.min(place.comm.allgather(known_here), axis=0).tolist()
    searches: list[list[Search]] = [[] for _ in tasks]
    for number, spins in enumerate(tasks[0].spins):
        for task, other, done in zip(tasks, others, searches, strict=True):
            sector = task.spins[number]
            problem = task.calculation.problem(task.pattern, task.K_index, sector.method, place)
            energies = [search.lowest.energy for search in done if search.lowest]
            done.append(Search(problem, sector.solved_as, min(task.ceiling, other, *energies)))
        with blas_threads(1):
            sweep([done[-1] for done in searches], spins.charges, spins.only_even)
    records = Records()
    for task, done, other in zip(tasks, searches, others, strict=True):
        records.update(task.outcome(done, other))
    return records


def sector_tasks(
    calculation: Calculation,
    found: Orbits,
    supercluster: int,
    particles: int,
    ceiling: float = math.inf,
) -> Iterator[SectorTask]:
    """One task for a sector; or, if it is large, one for each block, lowest bound first."""
    pattern, K_index = found.partition.locate(supercluster)
    every = calculation.sectors_to_solve(pattern.orbitals, particles)
    sectors = [_spin_sector(calculation, found, supercluster, charges) for charges in every]
    blocks = [(spins, momentum) for spins in sectors for momentum in spins.distinct]
    if (
        len(blocks) == 1
        or sum(s.method.dimension * s.method.blocks for s in sectors) <= LARGE_SECTOR
    ):
        yield SectorTask(calculation, pattern, K_index, particles, sectors, ceiling)
        return

    def floor(block: tuple[SpinSector, int]) -> float:
        spins, momentum = block
        return float(block_floors(calculation.model, pattern, K_index, spins.charges)[momentum])

    for spins, momentum in sorted(blocks, key=floor):
        one = SpinSector(spins.charges, spins.method, {momentum: momentum})
        block = spins.block_number(momentum, pattern.conserved.order)
        yield SectorTask(calculation, pattern, K_index, particles, [one], ceiling, block)


def _spin_sector(
    calculation: Calculation, found: Orbits, supercluster: int, charges: Charges
) -> SpinSector:
    pattern, K_index = found.partition.locate(supercluster)
    method = calculation.method(pattern, K_index, charges)
    singlet = singlet_momentum(calculation.model, pattern, K_index, charges)
    if singlet is not None and calculation.solver.symmetries:
        momentum = singlet if method.blocks > 1 else 0
        return SpinSector(charges, method, {momentum: momentum}, only_even=True)
    alike = equivalent_blocks(found, supercluster, charges).tolist() if method.blocks > 1 else [0]
    return SpinSector(charges, method, dict(enumerate(alike)))


def join_blocks(tasks: Iterable[Task], known: Records) -> None:
    """Give a row of its own to each sector whose blocks are all done, if its lowest is known."""
    by_sector = defaultdict(list)
    for task in tasks:
        if isinstance(task, SectorTask):
            by_sector[task.calculation, task.K, task.particles].append(task)
    for first, *others in by_sector.values():
        rows = first.rows_in(known)
        is_low = _lowest(rows) <= first.ceiling * first.calculation.model.unit
        is_split = len(rows) and WHOLE_SECTOR not in rows["block"]
        if is_low and is_split and not any(task.remaining(known) for task in (first, *others)):
            lowest = rows[[rows["energy"].argmin()]]
            lowest["block"] = WHOLE_SECTOR
            known.add_sectors(first.calculation.key, lowest)


def _lowest(rows: np.ndarray) -> float:
    return float(rows["energy"].min(initial=math.inf))
