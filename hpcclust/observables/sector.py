"""The levels of one supercluster with N particles, as rows in the columns of `ensembles.thermal`.

Unless a measurement is polarised, sectors with N↑ < N↓ are the mirror images of those with
N↑ > N↓, which count twice instead.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from hpcclust.ensembles.thermal import SAMPLE, WEIGHT
from hpcclust.errors import ConvergenceError
from hpcclust.hamiltonian.block import Block
from hpcclust.model.bounds import tie_width
from hpcclust.observables.features import Depth, FeatureLayout, measure
from hpcclust.solvers.graded import finest_splitting, graded_ground_states
from hpcclust.solvers.levels import Level, ground_states, lowest_levels, state_residual
from hpcclust.solvers.problem import Problem

UNRESOLVED = (
    "the ground state can't be resolved: terms of very different size, such as t and U, split "
    "its levels by less than the solver can tell apart. Bring their ratio nearer to 1"
)


def spin_copies(block: Block, layout: FeatureLayout) -> int:
    return 1 if layout.polarised or block.up == block.down else 2


def ground_manifold(
    problem_for: Callable[[int, int], Problem], sectors: list[tuple[int, int]]
) -> Iterator[tuple[Problem, Level]]:
    """Every ground state of these (N↑, N↓), which must be listed by rising Sᶻ."""
    first = problem_for(*sectors[0])
    splitting, tie = finest_splitting(first.model), tie_width(first.model)
    if splitting < math.inf and first.method.matrix == "dense":
        problems = [(problem_for(*spins), spins) for spins in sectors]
        yield from graded_ground_states([(p, b) for p, s in problems for b in p.all_blocks(*s)])
        return
    blurred = 1e3 * state_residual(first)
    lowest = math.inf
    for spins in sectors:
        problem = problem_for(*spins)
        width = max(tie, blurred) if splitting < blurred else tie
        blocks = problem.all_blocks(*spins)
        if splitting < blurred:
            # Two levels show whether any are too close to resolve, and there may be hundreds.
            pair = [level.energy for level in lowest_levels(problem, blocks, 2, lowest + width)]
            if len(pair) == 2 and pair[1] <= min(lowest, pair[0]) + width:
                raise ConvergenceError(f"{UNRESOLVED}, or take a supercluster of up to 9 orbitals")
        states = ground_states(problem, blocks, lowest, width)
        if not states:
            return  # a multiplet that reaches one Sᶻ has a state at each lower Sᶻ
        lowest = min(level.energy for level in states)
        while states:
            yield problem, states.pop()


def level_rows(
    block: Block,
    layout: FeatureLayout,
    energies: np.ndarray,
    features: np.ndarray,
    weights: np.ndarray | float = 1.0,
) -> np.ndarray:
    """One block's levels as [level, column]. `features` must already be times `weights`."""
    weights = np.broadcast_to(weights, energies.shape)
    spin_squared = weights * (block.up - block.down) ** 2 / 4
    rows = np.column_stack([energies, weights, np.full(len(energies), -1), spin_squared, features])
    return counted(rows, spin_copies(block, layout))


def counted(rows: np.ndarray, copies: int) -> np.ndarray:
    """Make each level stand for `copies` times as many states, in place."""
    rows[:, WEIGHT] *= copies
    rows[:, SAMPLE + 1 :] *= copies
    return rows


def exact_levels(problem: Problem, block: Block, layout: FeatureLayout, depth: Depth) -> np.ndarray:
    """[K, level, column]: a block's whole spectrum."""
    matrices = problem.dense(block)
    if depth == Depth.LEVELS:
        energies = np.linalg.eigvalsh(matrices)
        features = np.empty((energies.size, 0))
    else:
        energies, vectors = np.linalg.eigh(matrices)
        del matrices
        features = measure(problem, block, np.concatenate(vectors, axis=1), layout, depth)
    return level_rows(block, layout, energies.ravel(), features).reshape(*energies.shape, -1)
