"""The table of E_K(N) of one finite model: which entries its points need, and their values.

Strict bounds leave a range of N, which `relevance` prunes further. Entries that spin flip or
particle–hole symmetry relate are solved once, at their *source*.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from hpcclust.ensembles.envelope import Envelope, sectors_in_reach, whole_if_near
from hpcclust.finite.points import ProblemSize
from hpcclust.finite.relevance import is_pruned, likely_numbers, relevant_below, strict_bounds
from hpcclust.finite.spins import SpinSectors
from hpcclust.job import Point, by_field
from hpcclust.model.bounds import screening_margin, tie_width
from hpcclust.model.definition import Model
from hpcclust.model.holes import mirror
from hpcclust.model.orbits import Orbits, orbits
from hpcclust.records import WHOLE_SECTOR, Records
from hpcclust.scan.work import Task, unsolved
from hpcclust.tasks.batch import batch_tasks
from hpcclust.tasks.calculation import Calculation
from hpcclust.tasks.sector import join_blocks, sector_tasks

# In hoppings. A ceiling is set this much too high, so that it needn't be raised when μ moves a bit.
_CEILING_HEADROOM = 0.02


class GroundTable:
    """Lowest energies as [orbit, N, Sᶻ sector], without the field's term.

    Args:
        polarised: Every Sᶻ that may hold a ground state is solved by itself.
        spin_gap: The Sᶻ above each ground state's is solved too.
        same_numbers: Every supercluster gets each N that any of them needs.
    """

    def __init__(
        self,
        calculation: Calculation,
        points: Sequence[Point],
        *,
        polarised: bool,
        spin_gap: bool,
        same_numbers: bool,
    ) -> None:
        self.calculation, self._polarised, self._same_numbers = calculation, polarised, same_numbers
        self._by_field = by_field(points)
        model, by_spin = calculation.model, polarised or spin_gap
        self.orbits = orbits(model, symmetric=calculation.solver.symmetries, keep_spin=by_spin)
        self._mirror = mirror(self.orbits)
        self.spins = SpinSectors(self.orbits, by_spin)
        self.wanted = self._wanted(points)
        if same_numbers:
            self.wanted = self.wanted.any(axis=0) & self.spins.exists
        if spin_gap:
            self.wanted |= np.roll(self.wanted, 1, axis=2) & self.spins.exists
        self._solved_as = self.spins.positive if calculation.uses_su2 else self.spins.same
        self._to_solve = self._at_sources(np.where(self.wanted, np.inf, -np.inf)) > 0
        # A ceiling of +∞ has its entry solved in any case, and one of -∞ leaves it out for now.
        self._ceilings = np.where(self._to_solve, np.inf, -np.inf)
        if is_pruned(calculation) and not (spin_gap or points[0].spins):
            self._ceilings[~self._likely()] = -np.inf
        self._later = self._to_solve & (self._ceilings < 0)
        self._first = self._round = self._tasks(self._to_solve & ~self._later, self._ceilings)

    def tasks(self, *, sharded: bool) -> list[Task]:
        """A shard can't wait for the others' energies, so it solves all that may matter."""
        return self._first + self._tasks(self._later & sharded, np.full(self._later.shape, np.inf))

    def expected_tasks(self) -> list[Task]:
        if not self._later.any():
            return []
        needed = self._needed_ceilings(self.upper_bounds())
        return self._tasks(self._later & (needed > -np.inf), np.zeros(needed.shape))

    def next_tasks(self, known: Records) -> list[Task]:
        """Takes the same steps whatever is cached, so that the answer is always the same."""
        while True:
            join_blocks(self._round, known)
            if (tasks := unsolved(self._round, known)) or not self._later.any():
                return tasks
            needed = self._needed_ceilings(self.energies(known))
            raised = self._later & (needed > self._ceilings) & np.isinf(self._solved(known))
            if not raised.any():
                return []
            self._ceilings[raised] = (
                needed[raised] + _CEILING_HEADROOM * self.calculation.model.energy_scale
            )
            self._round = self._tasks(raised, self._ceilings)

    def size(self) -> ProblemSize:
        return table_size(self.calculation, self.orbits, self._to_solve)

    def upper_bounds(self) -> np.ndarray:
        """A guess at `energies`, before anything is solved."""
        return np.where(self.wanted, self._bounds[1], np.inf)

    def energies(self, known: Records) -> np.ndarray:
        """The table. Entries not needed are infinite, so results don't depend on the cache."""
        mirrored = self._solved(known)[self._mirror.source] + self._shifts
        return np.where(self.wanted, mirrored[:, *self._solved_as], np.inf)

    @cached_property
    def _shifts(self) -> np.ndarray:
        return self._mirror.energy_shifts(self.calculation.model)[:, :, None]

    def _solved(self, known: Records) -> np.ndarray:
        """The recorded energies of the sources, or infinity where above the ceiling."""
        energies = np.full(self.wanted.shape, np.inf)
        for sector, calculation in self._calculations():
            rows = known.sectors(calculation.key)
            rows = rows[rows["block"] == WHOLE_SECTOR]
            orbit = self.orbits.orbit_of[self.orbits.partition.supercluster_of[rows["K"]]]
            # Another run may have used other symmetries, so a row counts only for its own K.
            is_ours = self.orbits.K[orbit] == rows["K"]
            energies[orbit[is_ours], rows["N"][is_ours], sector] = (
                rows["energy"][is_ours] / calculation.model.unit
            )
        if np.isinf(energies[self._ceilings == np.inf]).any():
            raise RuntimeError("the table of energies lacks a sector that it needs")
        return np.where(energies <= self._ceilings, energies, np.inf)

    def _calculations(self) -> Iterator[tuple[int, Calculation]]:
        for sector in np.flatnonzero(self._to_solve.any(axis=(0, 1))).tolist():
            steps = self.spins.steps[sector]
            # Under SU(2) the lowest Sᶻ is what a table without Sᶻ holds, so the two share it.
            is_plain = steps == 0 and self.calculation.uses_su2
            yield sector, self.calculation.at_spin(None if is_plain else steps)

    def _at_sources(self, values: np.ndarray) -> np.ndarray:
        """Move ceilings [orbit, N, Sᶻ sector] to the entries that are really solved.

        Particle–hole symmetry gives an entry with N above half filling from one below it, and
        SU(2) gives -Sᶻ from +Sᶻ. Each solved entry gets the highest ceiling of all that follow from
        it, and every other entry gets -∞.
        """
        by_spin = np.full(values.shape, -np.inf)
        orbit, particles, sector = np.nonzero(values > -np.inf)
        places = orbit, particles, self._solved_as[1][particles, sector]
        np.maximum.at(by_spin, places, values[orbit, particles, sector])
        return self._mirror.highest_at_sources(by_spin)

    def _tasks(self, entries: np.ndarray, ceilings: np.ndarray) -> list[Task]:
        if not entries.any():
            return []
        tasks: list[Task] = []
        for sector, calculation in self._calculations():
            for pattern, members, K_indices in self.orbits.by_pattern:
                batches, left = batch_tasks(
                    calculation, pattern, K_indices, entries[members, :, sector]
                )
                tasks += batches
                for row, N in np.argwhere(left).tolist():
                    supercluster = int(self.orbits.representatives[members[row]])
                    ceiling = float(ceilings[members[row], N, sector])
                    tasks += sector_tasks(calculation, self.orbits, supercluster, N, ceiling)
        return tasks

    def _envelope(self, in_field: np.ndarray) -> Envelope:
        return Envelope(in_field.min(axis=2), self.orbits.copies, tie_width(self.calculation.model))

    def _likely(self) -> np.ndarray:
        """A mask of the sources to solve first, judged by the upper bounds on the energies."""
        likely, spin = np.zeros_like(self.wanted), self.spins.spin
        for h, points in self._by_field.items():
            guess = self.upper_bounds() - h * spin
            lowest = guess.min(axis=2)
            numbers = likely_numbers(self.calculation.model, self.orbits, lowest, points)
            likely |= numbers[:, :, None] & ((guess == lowest[:, :, None]) | (np.abs(spin) < 1))
        if self._same_numbers:
            likely[:] = likely.any(axis=0)
        return self._at_sources(np.where(likely & self.wanted, np.inf, -np.inf)) > 0

    def _needed_ceilings(self, energies: np.ndarray) -> np.ndarray:
        """The ceiling that each source needs, given the energies so far."""
        model, needed = self.calculation.model, np.full(energies.shape, -np.inf)
        slack = _change_between_twists(model) if self._same_numbers else 0.0
        for h, points in self._by_field.items():
            zeeman = h * self.spins.spin
            below = relevant_below(self._envelope(energies - zeeman), points, model.sites, slack)
            needed = np.maximum(needed, below[:, :, None] + zeeman + screening_margin(model))
        if self._same_numbers:
            needed[:, (np.isfinite(energies) & (energies <= needed)).any(axis=0)] = np.inf
        is_possible = self.wanted & (self._bounds[0] <= needed)
        return self._at_sources(np.where(is_possible, needed - self._shifts, -np.inf))

    def _wanted(self, points: Sequence[Point]) -> np.ndarray:
        """A mask of the entries that neither counting nor strict bounds rule out."""
        calculation, spins = self.calculation, self.spins
        exists = spins.exists
        if not self._polarised and calculation.uses_su2:
            exists = exists & (np.abs(spins.spin) < 1)
        if not is_pruned(calculation):
            return exists.copy()
        wanted, sites = np.zeros_like(exists), calculation.model.sites
        room = sites - self.orbits.orbitals[:, None, None]
        for up, down in {point.spins for point in points if point.spins}:
            up_fits = (up - room <= spins.up) & (spins.up <= up)
            down_fits = (down - room <= spins.down) & (spins.down <= down)
            wanted |= exists & up_fits & down_fits
        for in_field in by_field(point for point in points if not point.spins).values():
            wanted |= exists & self._in_reach(in_field)
        return wanted

    def _in_reach(self, points: Sequence[Point]) -> np.ndarray:
        """A mask of the entries that may bear on these points, which share one field."""
        model, copies = self.calculation.model, self.orbits.copies
        margin, numbers = screening_margin(model), np.arange(self.spins.exists.shape[1])
        lower, upper = self._bounds - points[0].h * self.spins.spin
        least, most = lower.min(axis=2), upper.min(axis=2)
        wanted = np.zeros(least.shape, bool)
        room = 2 * (model.sites - self.orbits.orbitals[:, None])
        for count in {point.value for point in points if point.given == "particles"}:
            wanted |= (numbers <= count + 1) & (numbers >= count - 1 - room)
        mus = [point.value for point in points if point.given == "mu"]
        counts = [whole_if_near(p.value, model.sites) for p in points if p.given == "filling"]
        if mus or counts:
            wanted |= sectors_in_reach(least, most, copies, mus, counts, margin)
        return np.asarray(wanted[:, :, None] & (lower <= most[:, :, None] + margin))

    @cached_property
    def _bounds(self) -> np.ndarray:
        return strict_bounds(self.calculation.model, self.orbits, self.spins)


def _change_between_twists(model: Model) -> float:
    """The most that a particle's energy changes over half the spacing of the momenta."""
    L = model.lattice
    return sum(model.slope_bound(np.pi * step, 1) for step in L.adjugate.T / L.cells)


def table_size(calculation: Calculation, classes: Orbits, to_solve: np.ndarray) -> ProblemSize:
    """Counts for `plan`, from the mask [orbit, N, Sᶻ sector] of the entries to solve."""
    largest = 1
    for pattern, members, K_indices in classes.by_pattern:
        counts = np.flatnonzero(to_solve[members].any(axis=(0, 2)))
        if len(counts):
            fullest = int(counts[np.abs(counts - pattern.orbitals).argmin()])
            charges = calculation.sectors_to_solve(pattern.orbitals, fullest)[0]
            largest = max(
                largest, calculation.method(pattern, int(K_indices[0]), charges).dimension
            )
    return ProblemSize(len(classes.orbit_of), int(to_solve.sum()), largest)
