"""The lowest levels among several blocks, with every copy of a degenerate one."""

import math
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcclust.errors import ConvergenceError
from hpcclust.hamiltonian.block import Block
from hpcclust.model.bounds import rounding_error, screening_margin
from hpcclust.parallel import SOLO
from hpcclust.solvers.problem import Problem

if TYPE_CHECKING:
    from hpcclust.solvers.iterations import Iterations

MOST_DEGENERATE = 500
# A Krylov space needs room for a restart.
_FEWEST_STATES = 3
# Energy, residual and solver.
_Numbers = tuple[float, float, str]


@dataclass(frozen=True, slots=True)
class Level:
    """An eigenvalue E of a block, with its residual ‖Hx - Ex‖ and the name of its solver."""

    energy: float
    residual: float
    solver: str
    block: Block
    vector: np.ndarray | None = None  # this rank's share


def lowest_levels(
    problem: Problem, blocks: Iterable[Block], count: int, ceiling: float = math.inf
) -> list[Level]:
    """The `count` lowest levels, ascending, without vectors. Any above `ceiling` may be missing."""

    def numbers(levels: Iterator[Level]) -> list[_Numbers]:
        return [(level.energy, level.residual, level.solver) for level in levels]

    found = search_blocks(problem, blocks, count, f"lowest {count}", numbers, ceiling)
    return [Level(energy, residual, solver, block) for (energy, residual, solver), block in found]


def search_blocks(
    problem: Problem,
    blocks: Iterable[Block],
    count: int,
    step: str,
    describe: Callable[[Iterator[Level]], Sequence[Sequence[Any]]],
    ceiling: float = math.inf,
) -> list[tuple[Sequence[Any], Block]]:
    """Find the `count` lowest levels, searching each block only below the best ones so far.

    Args:
        step: What the checkpoint calls the search of one block.
        describe: Turns one block's levels into rows that JSON can hold, each with its energy first.

    Returns:
        The lowest rows, ascending, each with its block.
    """
    found: list[tuple[Sequence[Any], Block]] = []

    def limit(more: Iterable[float] = ()) -> float:
        energies = sorted([*(row[0] for row, _ in found), *more])
        return min(ceiling, energies[count - 1] if len(energies) >= count else math.inf)

    def candidates(block: Block) -> Iterator[Level]:
        in_block: list[float] = []
        levels = ascending_levels(problem, block, problem.residual, lambda: limit(in_block))
        with closing(levels):
            for level in levels:
                in_block.append(level.energy)
                yield level
                if len(in_block) == count or level.energy >= limit(in_block):
                    break

    def search(block: Block) -> Sequence[Sequence[Any]]:
        return describe(candidates(block))

    for block in sorted(blocks, key=problem.floor):
        name = problem.step_name(block, step)
        rows = problem.checkpoint.unless_known(name, limit(), partial(search, block))
        found += [(row, block) for row in rows]
        found.sort(key=lambda pair: pair[0][0])
        del found[count:]
    return found


def state_residual(problem: Problem) -> float:
    """The tighter residual for a state to be measured, whose error goes as residual over gap."""
    tight = max(1e-12 * problem.model.energy_scale, 2 * rounding_error(problem.model))
    return min(problem.residual, problem.pattern.orbitals * tight)


def ground_states(
    problem: Problem, blocks: Iterable[Block], lowest: float, tie: float
) -> list[Level]:
    """Every state within `tie` of the lowest energy, with its vector.

    `lowest` is an energy that is already known, and counts in finding the lowest.
    """
    residual = state_residual(problem)
    found: list[Level] = []

    def limit() -> float:
        return min([lowest, *(level.energy for level in found)]) + tie

    for block in sorted(blocks, key=problem.floor):
        with closing(ascending_levels(problem, block, residual, limit)) as levels:
            for level in levels:
                if level.energy > limit():
                    break
                found[:] = [old for old in found if old.energy <= level.energy + tie] + [level]
                if len(found) > MOST_DEGENERATE and level.solver != "lapack":
                    raise ConvergenceError(
                        f"the ground state has more than {MOST_DEGENERATE} degenerate copies, too "
                        "many to average observables over. A small T or t would lift them"
                    )
    return found


def lowest_of_each(problem: Problem, blocks: Sequence[Block]) -> tuple[np.ndarray, np.ndarray]:
    """Two arrays [K]: the lowest energy among these tiny blocks, and its residual."""
    lowest = np.array([np.linalg.eigvalsh(problem.dense(block))[:, 0] for block in blocks])
    winners, residuals = lowest.argmin(axis=0), np.empty(len(problem.K_indices))
    for winner in set(winners.tolist()):
        matrices = problem.dense(blocks[winner], winners == winner)
        energies, vectors = np.linalg.eigh(matrices)
        errors = matrices @ vectors[:, :, :1] - energies[:, None, :1] * vectors[:, :, :1]
        residuals[winners == winner] = np.linalg.norm(errors[:, :, 0], axis=1)
    _check(problem, residuals)
    return lowest.min(axis=0), residuals


def ascending_levels(
    problem: Problem, block: Block, residual: float, limit: Callable[[], float]
) -> Generator[Level, None, None]:
    """A block's levels, lowest first. It may stop once none is left below `limit()`."""
    if problem.solver.symmetries and problem.floor(block) > limit():
        return
    if is_iterative(problem, block):
        yield from _by_krylov(problem, block, residual, limit)
    else:
        yield from _by_lapack(problem, replace(block, comm=SOLO))


def _by_lapack(problem: Problem, block: Block) -> Generator[Level, None, None]:
    matrix = problem.dense(block)[0]
    energies, vectors = np.linalg.eigh(matrix)
    residuals = np.linalg.norm(matrix @ vectors - vectors * energies, axis=0)
    for energy, residual, vector in zip(energies, residuals, vectors.T, strict=True):
        _check(problem, residual)
        yield Level(float(energy), float(residual), "lapack", block, vector.copy())


def _check(problem: Problem, residuals: np.ndarray) -> None:
    if not np.all(residuals <= problem.residual):
        raise ConvergenceError(
            f"LAPACK left a residual of {np.max(residuals):.1e}, where `tolerance` allows "
            f"{problem.residual:.1e}"
        )


def rules_out(problem: Problem, block: Block, energy: float) -> bool:
    """Whether a short run shows that every level of a large block lies above this energy."""

    def screen() -> bool:
        with _iterations(problem, block) as iterations:
            return iterations.lies_above(energy)

    return problem.checkpoint.unless_known(problem.step_name(block, "ruled out"), energy, screen)


def is_iterative(problem: Problem, block: Block) -> bool:
    return problem.method.matrix != "dense" and block.dimension >= _FEWEST_STATES


def _by_krylov(
    problem: Problem, block: Block, residual: float, limit: Callable[[], float]
) -> Generator[Level, None, None]:
    """One run sees one copy of a level, so each level gets a run, with those before it lifted."""
    with _iterations(problem, block) as iterations:
        for _ in range(block.dimension):
            ceiling = limit() + screening_margin(problem.model)
            if problem.solver.symmetries and ceiling < math.inf and iterations.lies_above(ceiling):
                return
            energy, reached, state = iterations.lowest_state(residual)
            yield Level(energy, reached, iterations.solver_name, block, state)
            iterations.lift(state)


def _iterations(problem: Problem, block: Block) -> AbstractContextManager["Iterations"]:
    from hpcclust.solvers.iterations import iterations_on  # loads the compiler

    return iterations_on(problem, block)
