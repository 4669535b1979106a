"""Finite-temperature Lanczos, for blocks too large for a whole spectrum.

Tr f(H) A is the sum over the lowest levels, which are solved, plus the mean of ⟨r|f(H) A|r⟩ over
random vectors r that are orthogonal to them (Morita and Tohyama, Phys. Rev. Research 2, 013205).
At low T the solved levels are all that counts, so the noise vanishes with T.

A *sample* is one random vector, and a *run* is the Lanczos iteration that starts from it. The run's
Ritz values, the eigenvalues of its tridiagonal matrix, stand in for the levels that aren't solved.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np

from hpcclust.errors import ConvergenceError
from hpcclust.hamiltonian.block import Block
from hpcclust.measuring.acting import act_hermitian
from hpcclust.measuring.features import Features, Sums
from hpcclust.measuring.rows import SAMPLE, WEIGHT, level_rows
from hpcclust.solvers.lanczos import Lanczos
from hpcclust.solvers.levels import Level, ascending_levels
from hpcclust.solvers.limits import UNSAMPLED
from hpcclust.solvers.maps import LinearMap, from_planes, to_planes
from hpcclust.solvers.problem import Problem
from hpcclust.solvers.resuming import Arrays

# How many levels of each block are solved: usually, and at most if the lowest is highly degenerate.
SOLVED_LEVELS, _MOST_SOLVED = 4, 40
# For each set of features, the rows of a block.
Rows = dict[Features, np.ndarray]


class SampledBlock:
    """A block's solved levels, and the random vectors that stand for the `rest` of them."""

    def __init__(self, problem: Problem, block: Block) -> None:
        def solve() -> Arrays:
            levels = _lowest(problem, block)
            states = np.transpose([np.asarray(level.vector) for level in levels])
            return {"energies": np.array([level.energy for level in levels]), "states": states}

        solved = problem.checkpoint.once(problem.step_name(block, "solved"), solve)
        self.problem, self.block = problem, block
        self.energies, self.states = solved["energies"], solved["states"]
        self.hamiltonian, self.rest = (
            problem.hamiltonian(block),
            block.dimension - len(self.energies),
        )

    def random_states(self) -> Iterator[np.ndarray]:
        """Unit random vectors, orthogonal to the solved levels. Every call gives the same ones."""
        random, planes = self.problem.random_numbers(self.block, stream=1), self.hamiltonian.planes
        for _ in range(self.problem.solver.samples):
            state = from_planes(random.choice([-1.0, 1.0], planes * self.block.size), planes)
            state = state - self.states @ (self.states.conj().T @ state)
            yield state / np.linalg.norm(state)

    def sample_rows(
        self, copies: int, sample: int, lanczos: Lanczos, overlaps: np.ndarray
    ) -> np.ndarray:
        """One sample's Ritz values as levels, [level, column].

        `overlaps` is [step, feature]: each Lanczos vector's overlap with A|r⟩ for each feature A.
        """
        (energies, vectors), samples = lanczos.ritz(), self.problem.solver.samples
        share = self.rest / samples * vectors[0]
        features = share[:, None] * (vectors.T @ overlaps)
        rows = level_rows(self.block, copies, energies, features, share * vectors[0])
        rows[:, SAMPLE] = sample
        # What rounding lets back in of the solved levels has next to no weight.
        return np.asarray(rows[rows[:, WEIGHT] > 1e-9 * copies / samples])

    def converge_partition_sum(self, lanczos: Lanczos) -> None:
        """Run until the sample's part of Z stands still at every T, so that any may be asked for.

        It need not be known better than its own noise, nor where the solved levels outweigh it.
        """
        temperatures = self.problem.model.energy_scale * np.logspace(-6, 1, 22)[:, None]
        solved, before = self.energies, math.inf
        # The next level may lie just above the last solved one, and not have shown itself yet.
        unseen = np.exp(-(solved[-1] - solved[0]) / temperatures[:, 0])
        for _ in self.rounds(lanczos):
            energies, vectors = lanczos.ritz()
            above = np.maximum(energies, solved[-1]) - solved[0]
            sums = self.rest * np.exp(-above / temperatures) @ vectors[0] ** 2
            if (np.abs(sums - before) <= 2e-3 * (sums + unseen) + 1e-9).all():
                return
            before = sums

    def rounds(self, lanczos: Lanczos) -> Iterator[None]:
        """Advance the run, and yield after each batch of steps. Too many steps are an error."""
        while len(lanczos.alphas) < 40 * max(50, self.problem.method.products):
            for _ in range(max(10, len(lanczos.alphas) // 6)):
                if not lanczos.exhausted:
                    lanczos.advance()
            if lanczos.exhausted:
                return
            yield
        raise ConvergenceError(
            f"finite-temperature Lanczos had not settled after {len(lanczos.alphas)} steps"
        )


class KeptLanczos(Lanczos):
    """A run that keeps its vectors, so that any function of H can be applied to its start."""

    def __init__(self, operator: LinearMap, start: np.ndarray, planes: int) -> None:
        super().__init__(operator, start)
        self._planes, self._kept = planes, list[np.ndarray]()

    def advance(self) -> None:
        self._kept.append(self.current())
        super().advance()

    def basis(self) -> np.ndarray:
        """The Lanczos vectors, as [state of the block, step]."""
        return from_planes(np.transpose(self._kept), self._planes)


def is_small(block: Block) -> bool:
    """Whether the block's whole spectrum costs less than sampling it."""
    return block.dimension < UNSAMPLED


def by_lapack(problem: Problem) -> Problem:
    return replace(problem, method=replace(problem.method, matrix="dense"))


def rows_once(
    problem: Problem,
    block: Block,
    step: str,
    wanted: Sequence[Features],
    compute: Callable[[], Rows],
) -> Rows:
    """The rows of one step on a block, computed unless the checkpoint has them."""
    arrays = problem.checkpoint.once(
        problem.step_name(block, step), lambda: {own.name: rows for own, rows in compute().items()}
    )
    return {own: arrays[own.name] for own in wanted}


def exact_rows(problem: Problem, block: Block, wanted: Sequence[Features], copies: int) -> Rows:
    """A block's whole spectrum, counted `copies` times, as [K, level, column]."""
    matrices, states = problem.dense(block), np.empty((0, len(problem.K_indices) * block.dimension))
    if any(features.width(problem.pattern) for features in wanted):
        energies, vectors = np.linalg.eigh(matrices)
        states = np.concatenate(vectors, axis=1)
        del vectors
    else:
        energies = np.linalg.eigvalsh(matrices)
    del matrices
    measured = {own: own.measure(problem, block, states) for own in wanted}
    return {
        own: level_rows(block, copies, energies.ravel(), values).reshape(*energies.shape, -1)
        for own, values in measured.items()
    }


def sampled_rows(problem: Problem, block: Block, wanted: Sequence[Features], copies: int) -> Rows:
    """A block's solved and sampled levels, counted `copies` times, as [level, column].

    The features are `Sums` or none. They come from A|r⟩, and so hold at every temperature.
    """
    if is_small(block):
        exact = exact_rows(by_lapack(problem), block, wanted, copies)
        return {own: rows[0] for own, rows in exact.items()}
    sampled = SampledBlock(problem, block)
    solved = {own: own.measure(problem, block, sampled.states) for own in wanted}
    rows = {own: [level_rows(block, copies, sampled.energies, solved[own])] for own in wanted}
    planes, ends = sampled.hamiltonian.planes, np.cumsum([solved[own].shape[1] for own in wanted])
    operators = [each for own in wanted if isinstance(own, Sums) for each in own.channels.operators]

    def sample_rows(applied: LinearMap, sample: int, state: np.ndarray) -> Rows:
        images = (act_hermitian(problem, own, block, state[:, None])[:, 0] for own in operators)
        probes = [to_planes(image if planes == 2 else image.real, planes) for image in images]
        lanczos = _ProbedLanczos(applied, to_planes(state, planes), probes)
        sampled.converge_partition_sum(lanczos)
        parts = zip(wanted, np.split(np.array(lanczos.overlaps), ends[:-1], axis=1), strict=True)
        return {own: sampled.sample_rows(copies, sample, lanczos, part) for own, part in parts}

    with problem.linear_map(sampled.hamiltonian) as applied:
        for sample, state in enumerate(sampled.random_states()):
            compute = partial(sample_rows, applied, sample, state)
            for own, part in rows_once(problem, block, f"sample {sample}", wanted, compute).items():
                rows[own].append(part)
    return {own: np.concatenate(parts) for own, parts in rows.items()}


class _ProbedLanczos(Lanczos):
    def __init__(self, operator: LinearMap, start: np.ndarray, probes: list[np.ndarray]) -> None:
        super().__init__(operator, start)
        self._probes, self.overlaps = probes, list[list[float]]()

    def advance(self) -> None:
        self.overlaps.append([self.overlap(probe) for probe in self._probes])
        super().advance()


def _lowest(problem: Problem, block: Block) -> list[Level]:
    scale, found = problem.model.energy_scale, []
    residual = max(problem.residual, 1e-8 * scale)
    with closing(ascending_levels(problem, block, residual, lambda: math.inf)) as levels:
        for level in levels:
            found.append(level)
            has_gap = level.energy > found[0].energy + 100 * residual
            if len(found) >= (SOLVED_LEVELS if has_gap else _MOST_SOLVED):
                break
    return found
