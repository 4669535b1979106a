"""The lowest levels of one block of the exact lattice."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from hpcclust.hamiltonian.block import Block
from hpcclust.hamiltonian.spin import class_sizes
from hpcclust.measuring.total_spin import lowest_with_spin, spins_by_counting
from hpcclust.model.bounds import (
    least_spinor_sums,
    levels_by_orbital,
    lowest_fillings,
    rounding_error,
)
from hpcclust.model.charges import Charges
from hpcclust.model.one_body import one_body_matrices
from hpcclust.records import Records
from hpcclust.scan.work import Task, Workplace
from hpcclust.solvers.cost import PROGRAM_BYTES, Method, choose_method, dense_method
from hpcclust.solvers.levels import lowest_levels
from hpcclust.solvers.threads import blas_threads
from hpcclust.tasks.calculation import Calculation


@dataclass(frozen=True, eq=False)
class LevelsTask(Task):
    """Its record is [level, (energy, residual)], in the job's units.

    With SU(2) symmetry, a second record holds each level's total spin S. `count` is None for every
    level. `by_momentum` means that the lattice's momentum is conserved.
    """

    calculation: Calculation
    charges: Charges
    momentum: int
    count: int | None
    by_momentum: bool

    def at_momentum(self, momentum: int) -> Self:
        return replace(self, momentum=momentum)

    @property
    def blocks(self) -> int:
        """How many blocks the whole sector has."""
        conserved = self.calculation.largest.conserved
        return conserved.order if self.by_momentum else self._lowest_method.blocks

    @property
    def dimension(self) -> int:
        """How many states a typical block has."""
        return self._lowest_method.dimension

    @property
    def record(self) -> str:
        block = f"{self.charges}/{self.momentum}"
        return f"levels/{self.calculation.digest}/{block}/{self._levels}"

    @property
    def spin_record(self) -> str:
        return f"{self.record}/spin"

    @property
    def name(self) -> str:
        what = "every level" if self.count is None else "the lowest levels"
        size = f"a block of {self.dimension:,} states, {self._numbers_in_words}"
        return f"{self.calculation.describe(self.calculation.largest)}: {what} of {size}"

    @property
    def _numbers_in_words(self) -> str:
        names = ("particles",) if self.charges.up is None else ("up", "down")
        return " ".join(map("{}={}".format, names, self.charges.numbers))

    @property
    def most_ranks(self) -> int:
        return self.calculation.most_ranks(self._method)

    @property
    def checkpoint_key(self) -> str:
        return self.record

    def obstacle(self, ranks: int) -> str | None:
        return self.calculation.obstacle([self._method], ranks)

    def seconds(self, ranks: int) -> float:
        return self._method.seconds(self._levels * (1.5 if self._levels > 1 else 1), ranks)

    def memory(self, ranks: int) -> int:
        # Finding S takes two more vectors a level, and the solver's own make room for the first.
        return self._method.memory(max(1, 3 * self._levels - 2), ranks)

    def remaining(self, known: Records) -> Self | None:
        # A shard copies from the output only the records that are looked up here.
        known.arrays.get(self.spin_record)
        return None if self.record in known.arrays else self

    def solve(self, place: Workplace) -> Records:
        table = self._solve(place) if self._levels else np.empty((0, 3))
        spins = {self.spin_record: table[:, 2]} if self.calculation.model.has_su2 else {}
        return Records({self.record: table[:, :2] * self.calculation.model.unit} | spins)

    def _solve(self, place: Workplace) -> np.ndarray:
        momentum = self.momentum
        problem = self.calculation.problem(self.calculation.largest, 0, self._method, place)
        if self._method.basis == "site" and self.by_momentum:
            problem, momentum = replace(problem, momentum=momentum), 0
        with blas_threads(place.threads):
            blocks = problem.blocks(self.charges, momentum)
            if problem.model.has_su2:
                return lowest_with_spin(problem, blocks, self._levels)
            levels = lowest_levels(problem, blocks, self._levels)
        return np.array([(level.energy, level.residual) for level in levels])

    @cached_property
    def _levels(self) -> int:
        """How many levels to find: `count`, or all that the block has if that is fewer."""
        states = self.dimension
        if self.blocks > 1:
            conserved = self.calculation.largest.conserved
            states = Block(conserved, self.charges, self.momentum).dimension
        return min(states, self.count or states)

    @cached_property
    def _lowest_method(self) -> Method:
        """The method that would be best for the lowest level alone."""
        calculation, pattern = self.calculation, self.calculation.largest
        method = calculation.method(pattern, 0, self.charges)
        if self.by_momentum and calculation.solver.basis == "auto":
            solver = replace(calculation.solver, basis="momentum")
            return choose_method(calculation.model, pattern, 0, self.charges, solver)
        return method

    @cached_property
    def _method(self) -> Method:
        """Many levels are cheaper from the whole spectrum, where that fits in a few gigabytes."""
        calculation, lowest = self.calculation, self._lowest_method
        solver = replace(calculation.solver, basis=lowest.basis)
        dense = dense_method(calculation.model, calculation.largest, self.charges, solver)
        cheaper = dense.seconds() < lowest.seconds(2 * self._levels) and dense.memory() < 2**32
        is_free_choice = solver.matrix == solver.eigensolver == "auto"
        many = self.count is None or (self._levels > 1 and is_free_choice and cheaper)
        return dense if many else lowest


class FreeLevelsTask(LevelsTask):
    """Without interaction a level is a sum of one-body levels, in a sector of any size."""

    most_ranks = 1

    def obstacle(self, ranks: int) -> None:
        return None

    @property
    def blocks(self) -> int:
        return self.calculation.largest.conserved.order

    @property
    def dimension(self) -> int:
        orbitals = self.calculation.largest.orbitals
        return -(-self.charges.states(orbitals) // self.blocks)

    def seconds(self, ranks: int) -> float:
        return 1e-3 + 2e-8 * min(self._numbers * self.calculation.largest.orbitals, 10**30)

    def memory(self, ranks: int) -> int:
        return PROGRAM_BYTES + 64 * self._numbers * self.blocks

    @property
    def _numbers(self) -> int:
        """How many energies the tables of one spin and of both hold, for each total momentum."""
        orbitals = self.calculation.largest.orbitals
        splits = self.charges.splits(orbitals)
        up, down = (min(self._levels, math.comb(orbitals, n)) for n in splits[len(splits) // 2])
        pairs = min(up * down, self._levels * (1 + self._levels.bit_length()))
        return orbitals * max(up, down) + pairs

    def _solve(self, place: Workplace) -> np.ndarray:
        model, pattern = self.calculation.model, self.calculation.largest
        if self.charges.up is None:
            energies = least_spinor_sums(model, pattern, 0, self.charges.particles, self._levels)
            energies = energies[self.momentum]
        else:
            energies = self._energies(*self.charges.numbers)
        if not model.has_su2:
            return np.column_stack([energies, np.zeros(len(energies))])
        fewer, more = sorted(self.charges.numbers)
        flips = range(1, min(fewer, model.sites - more) + 1)
        higher = (self._energies(more + n, fewer - n) for n in flips)
        tie = 10 * model.sites * rounding_error(model) or 1.0
        spins = spins_by_counting(energies, higher, (more - fewer) / 2, tie)
        return np.column_stack([energies, np.zeros(len(energies)), spins])

    def _energies(self, up: int, down: int) -> np.ndarray:
        conserved, count = self.calculation.largest.conserved, self._levels
        ups = _one_spin_levels(self.calculation, 0, up, self.count)
        downs = _one_spin_levels(self.calculation, -1, down, self.count)
        downs = downs[conserved.subtract[self.momentum]]
        # The n-th level of one spin can pair only with the first count/n of the other.
        sums = [ups[:, [n]] + downs[:, : count // (n + 1)] for n in range(ups.shape[1])]
        return np.sort(np.hstack(sums), axis=None)[:count]


@lru_cache(maxsize=16)
def _one_spin_levels(
    calculation: Calculation, spin: int, particles: int, count: int | None
) -> np.ndarray:
    """[total momentum, n]: the n-th lowest energy of this many particles of one spin."""
    pattern, conserved = calculation.largest, calculation.largest.conserved
    matrix = one_body_matrices(calculation.model, pattern, np.array([0]))[spin, 0]
    levels = levels_by_orbital(conserved, matrix)
    most = int(class_sizes(conserved, particles).max())
    return lowest_fillings(conserved, levels, particles, min(most, count or most))
