"""The infinite ring at T = 0, to 1e-8.

It is the smallest lattice that fits the model, averaged over its twist θ. Each block's lowest
energy (a *branch*) is smooth in θ, bar crossings inside the block, so a few solves give it
everywhere. Only branches that come near the ground state are solved and refined. Kinks between
branches are then located on the interpolants, at no further solve.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hpcclust.ensembles.envelope import ceilings, whole_if_near
from hpcclust.finite.points import ProblemSize
from hpcclust.finite.relevance import is_pruned, likely_numbers, strict_bounds
from hpcclust.finite.spins import SpinSectors
from hpcclust.finite.table import table_size
from hpcclust.infinite.branch_set import BranchSet
from hpcclust.infinite.branches import Piece
from hpcclust.infinite.continuum import Continuum
from hpcclust.infinite.lattices import finite_labels
from hpcclust.infinite.one_task import as_one_task
from hpcclust.infinite.twist import Branch, SmallestRing
from hpcclust.job import Point, Solver, by_field
from hpcclust.model.holes import mirror
from hpcclust.model.orbits import orbits, reflects_about_half_twist
from hpcclust.records import Records
from hpcclust.scan.work import Task
from hpcclust.solvers.problem import energy_tolerance
from hpcclust.tasks.calculation import Calculation

# No symmetry holds at this twist that doesn't hold at every other.
_GENERIC_TWIST = 1.0
_CHECKS = 513  # twists at which branches are compared with their ceilings
_REFINING = 3  # the expected cost of refining, over that of the first round
_MOST_WINDOWS = 16  # a scan of more values takes one range of μ for them all


class InfiniteRing:
    def __init__(self, points: Sequence[Point], solver: Solver) -> None:
        model = replace(points[0].model.smallest_lattice(), twist=(_GENERIC_TWIST,))
        self._points, self._model = points, model
        self._calculation = Calculation(model, finite_labels(points[0], model), solver)
        self._by_field = by_field(points)
        self._orbits = orbits(model, symmetric=solver.symmetries, keep_spin=True)
        self._ring = SmallestRing(self._calculation, self._orbits)
        self._mirror = mirror(self._orbits)
        self._to_solve = self._mirror.sources_of(self._mirror.exists)
        is_even = solver.symmetries and reflects_about_half_twist(model)
        self._end = math.pi if is_even else 2 * math.pi
        each_site = max(1e-9 * model.energy_scale, 10 * energy_tolerance(model, solver))
        self._accuracy = each_site * model.sites
        branches = list(self._ring.branches(self._to_solve, every_spin=any(self._by_field)))
        seeds = set(self._seeds(branches) if is_pruned(self._calculation) else branches)
        self._branches = BranchSet(self._ring, self._end, branches, seeds)
        self._contenders: list[tuple[Branch, Piece]] = []
        self._first = self._branches.missing(Records())

    def tasks(self, *, sharded: bool) -> Sequence[Task]:
        if sharded:
            return as_one_task(partial(InfiniteRing, self._points, self._calculation.solver), self)
        return self._first

    def expected_tasks(self) -> Sequence[Task]:
        return _REFINING * self._first + self._branches.expected_tasks()

    def size(self) -> ProblemSize:
        return table_size(self._calculation, self._orbits, self._to_solve[:, :, None])

    def next_tasks(self, known: Records) -> Sequence[Task]:
        """Takes the same steps whatever is cached, so that the answer is always the same."""
        while not (tasks := self._branches.missing(known)):
            twists = self._grid()
            ceiling = self._ceiling(twists)
            if self._branches.raise_floors(twists, ceiling):
                continue
            self._contenders = [
                (branch, piece)
                for branch, piece, inside in self._each_piece(twists)
                if np.any(piece(twists[inside]) - piece.error <= ceiling(branch)[inside])
            ]
            rough = [pair for pair in self._contenders if self._is_rough(pair[1])]
            if not rough:
                break
            for pair in rough:
                self._branches.refine(*pair)
        return tasks

    def values(self, known: Records) -> list[dict[str, Any]]:
        if self.next_tasks(known):
            raise RuntimeError("the integral over K lacks energies that it needs")
        linear, sites, copies = self._accuracy / 4, self._model.sites, self._orbits.copies
        errors = np.array([piece.error for _, piece in self._contenders])
        shares = [copies[branch.orbit] * self._share(piece) for branch, piece in self._contenders]
        mean_error = float(errors @ shares) + linear * sites / 2
        step_error = 2 * errors.max() + linear
        rows: dict[Point, dict[str, Any]] = {}
        for h, points in self._by_field.items():
            continuum = Continuum.sample(partial(self._tables, h), copies, self._grid(), linear)
            rows |= {p: continuum.per_site(p, sites, mean_error, step_error) for p in points}
        return [rows[point] for point in self._points]

    def _seeds(self, branches: list[Branch]) -> Iterator[Branch]:
        """The branches to solve first: those that free particles favour, and empty and full."""
        by_entry: dict[tuple[int, int], list[Branch]] = {}
        for branch in (branch for branch in branches if 0 <= branch.charges.spin < 1):
            by_entry.setdefault((branch.orbit, branch.charges.particles), []).append(branch)
        twists = np.arange(0, self._end + 1, math.pi / 2).tolist()
        likely = np.any([self._likely_numbers(twist) for twist in twists], axis=0)
        likely[:, 0] = likely[np.arange(len(likely)), 2 * self._orbits.orbitals] = True
        for orbit, particles in np.argwhere(self._mirror.sources_of(likely & self._mirror.exists)):
            for twist in twists:
                yield min(by_entry[orbit, particles], key=partial(self._ring.floor, twist=twist))

    def _likely_numbers(self, twist: float) -> np.ndarray:
        model, spins = self._ring.model_at(twist), SpinSectors(self._orbits, by_spin=False)
        guessed = strict_bounds(model, self._orbits, spins)[1, :, :, 0]
        return likely_numbers(model, self._orbits, guessed, self._points)

    def _each_piece(self, twists: np.ndarray) -> Iterator[tuple[Branch, Piece, np.ndarray]]:
        for branch, piece in self._branches.pieces():
            yield branch, piece, (piece.span.start <= twists) & (twists <= piece.span.end)

    def _zeeman(self, h: float, branch: Branch) -> float:
        """The field's energy. Under SU(2) a branch stands for ±Sᶻ, and the lower one counts."""
        energy = -h * branch.charges.spin
        return -abs(energy) if self._model.has_su2 else energy

    def _solved_tables(self, h: float, twists: np.ndarray) -> np.ndarray:
        tables = np.full((len(twists), *self._to_solve.shape), np.inf)
        for branch, piece, inside in self._each_piece(twists):
            column = tables[:, branch.orbit, branch.charges.particles]
            energies = piece(twists[inside]) + self._zeeman(h, branch)
            column[inside] = np.minimum(column[inside], energies)
        return tables

    def _tables(self, h: float, twists: np.ndarray) -> np.ndarray:
        """The interpolated lowest energies in the field h, as [θ, orbit, N]."""
        shifts = self._mirror.energy_shifts(self._model, twists[:, None])
        tables = self._solved_tables(h, twists)[:, *self._mirror.source] + shifts
        return np.where(self._mirror.exists, tables, np.inf)

    def _grid(self) -> np.ndarray:
        return np.union1d(np.linspace(0, self._end, _CHECKS), self._branches.joints())

    def _ceiling(self, twists: np.ndarray) -> Callable[[Branch], np.ndarray]:
        """A function that gives a branch's ceiling at each twist: above it, it can't matter."""
        in_fields = {h: self._ceilings_in_field(h, twists) for h in self._by_field}
        # The slack allows for how far energies move between two of these twists.
        speed = self._model.slope_bound(np.array([1 / self._model.lattice.cells]), 1)
        slack = (
            2 * speed * self._calculation.largest.orbitals * self._end / _CHECKS + self._accuracy
        )

        def ceiling(branch: Branch) -> np.ndarray:
            entry = branch.orbit, branch.charges.particles
            by_h = [table[:, *entry] - self._zeeman(h, branch) for h, table in in_fields.items()]
            return np.asarray(np.max(by_h, axis=0) + slack)

        return ceiling

    def _ceilings_in_field(self, h: float, twists: np.ndarray) -> np.ndarray:
        """Ceilings as [θ, orbit, N], moved to the entries that particle–hole symmetry keeps."""
        tables = self._tables(h, twists)
        continuum = Continuum.sample(partial(self._tables, h), self._orbits.copies, twists)
        windows = _windows(continuum, self._by_field[h], self._model.sites)
        rows = tables.reshape(-1, tables.shape[2])
        highest = np.max([ceilings(rows, *window) for window in windows], axis=0)
        shifts = self._mirror.energy_shifts(self._model, twists[:, None])
        shifted = (highest.reshape(tables.shape) - shifts).transpose(1, 2, 0)
        return self._mirror.highest_at_sources(shifted).transpose(2, 0, 1)

    def _share(self, piece: Piece) -> float:
        return (piece.span.end - piece.span.start) / self._end

    def _is_rough(self, piece: Piece) -> bool:
        """Whether to refine a piece. A narrow one adds little, so it may have a larger error."""
        return not piece.trusted or piece.error * math.sqrt(self._share(piece)) > self._accuracy


def _windows(
    continuum: Continuum, points: Sequence[Point], sites: int
) -> Iterator[tuple[float, float]]:
    """Ranges of μ that cover the points, and the edges of the plateaus that they lie on."""
    values = sorted({point.value for point in points})
    is_short = len(values) <= _MOST_WINDOWS
    for ends in [[value] for value in values] if is_short else [[values[0], values[-1]]]:
        is_mu = points[0].given == "mu"
        counts = [continuum.particles(end) if is_mu else whole_if_near(end, sites) for end in ends]
        edges = [
            edge for count in counts for edge in continuum.plateau(count) if math.isfinite(edge)
        ]
        yield min(edges), max(edges)
