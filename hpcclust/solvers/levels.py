"""The lowest levels among several blocks, with every copy of a degenerate one."""

import math
from bisect import bisect_right, insort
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


# Takes a problem, a block, a residual and a limit, as `ascending_levels` does.
Levels = Callable[[Problem, Block, float, Callable[[], float]], Generator[Level, None, None]]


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

    def search(block: Block) -> Sequence[Sequence[Any]]:
        rivals = [row[0] for row, _ in found]
        states = lowest_states([(problem, block)], count, ceiling, rivals=rivals)
        return describe(level for _, level in states)

    for block in sorted(blocks, key=problem.floor):
        limit = min(ceiling, found[-1][0][0] if len(found) == count else math.inf)
        name = problem.step_name(block, step)
        rows = problem.checkpoint.unless_known(name, limit, partial(search, block))
        found = sorted([*found, *((row, block) for row in rows)], key=lambda pair: pair[0][0])
        del found[count:]
    return found


def lowest_states(
    parts: Iterable[tuple[Problem, Block]],
    count: int,
    ceiling: float = math.inf,
    *,
    tie: float | None = None,
    rivals: Sequence[float] = (),
    residual: float | None = None,
    field: float = 0.0,
    levels_of: Levels | None = None,
) -> list[tuple[Problem, Level]]:
    """The `count` lowest states of these blocks, ascending. Each is searched only below the best.

    Args:
        ceiling: No level above this is wanted.
        tie: Further states within this of the last one are wanted too.
        rivals: Energies known from elsewhere, which count among the lowest.
        residual: The largest ‖Hx - Ex‖, in place of each problem's own.
        field: The h of a term -h Sᶻ, which is added to the energies.
        levels_of: What lists a block's levels, in place of `ascending_levels`.
    """
    found: list[tuple[Problem, Level]] = []

    def limit(zeeman: float = 0.0) -> float:
        # A whole spectrum is thousands of levels, which needn't be sorted after each one.
        if len(rivals) + len(found) < count:
            return ceiling - zeeman
        energies = sorted([*rivals, *map(_energy, found[:count])])
        return min(ceiling, energies[count - 1] + (tie or 0)) - zeeman

    for problem, block in parts:
        zeeman, own = -field * block.charges.spin, residual or problem.residual
        search = (levels_of or ascending_levels)(problem, block, own, partial(limit, zeeman))
        with closing(search) as levels:
            for number, level in enumerate(levels, start=1):
                if level.energy > limit(zeeman):
                    break
                insort(found, (problem, replace(level, energy=level.energy + zeeman)), key=_energy)
                del found[count if tie is None else bisect_right(found, limit(), key=_energy) :]
                if tie is None and (number == count or level.energy >= limit(zeeman)):
                    break
                if tie and len(found) > MOST_DEGENERATE and level.solver != "lapack":
                    raise ConvergenceError(
                        f"the ground state has more than {MOST_DEGENERATE} degenerate copies, too "
                        "many to average observables over. A small T or t would lift them"
                    )
    return found


def _energy(pair: tuple[Problem, Level]) -> float:
    return pair[1].energy


def state_residual(problem: Problem) -> float:
    """The tighter residual for a state to be measured, whose error goes as residual over gap."""
    tight = max(1e-12 * problem.model.energy_scale, 2 * rounding_error(problem.model))
    return min(problem.residual, problem.pattern.orbitals * tight)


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
