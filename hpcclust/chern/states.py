"""A cluster's ground state at one twist, as the Chern number needs it.

States are written on the cluster's momenta K + q, which spreads the twist over all bonds. Putting
it on the boundary bonds alone is a smooth change of gauge, and gives the same Chern number.
"""

import math
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import numpy as np

from hpcclust.hamiltonian.block import Block
from hpcclust.model.definition import Model
from hpcclust.model.modes import Modes
from hpcclust.solvers.levels import Level, ascending_levels
from hpcclust.solvers.problem import Problem

# A block, the problem that solves it, and its Zeeman energy.
Part = tuple[Problem, Block, float]


@dataclass(frozen=True)
class ManyBodyState:
    gap: float
    block: Block
    vector: np.ndarray  # this rank's share, in single precision since hundreds are kept
    next_block: Block  # the block that holds the next level

    def overlap(self, other: Any) -> complex:
        own = np.vdot(self.vector.astype(complex), other.vector)
        return complex(self.block.comm.allreduce(complex(own)))


def lowest_state(parts: Sequence[Part]) -> ManyBodyState:
    """The lowest state of these blocks. It is quickest if those with the two lowest come first."""
    best: list[tuple[float, Level]] = []
    for problem, block, zeeman in parts:

        def limit(zeeman: float = zeeman) -> float:
            return best[1][0] - zeeman if len(best) == 2 else math.inf

        with closing(_levels(problem, block, limit)) as levels:
            for level in levels:
                best[:] = sorted([*best, (level.energy + zeeman, level)], key=itemgetter(0))[:2]
                if level.energy >= limit() - problem.residual:
                    break
    (energy, lowest), (following, runner_up) = best[0], best[-1]
    gap = following - energy if len(best) == 2 else math.inf
    return ManyBodyState(
        gap, lowest.block, np.asarray(lowest.vector, np.complex64), runner_up.block
    )


def _levels(
    problem: Problem, block: Block, limit: Callable[[], float]
) -> Generator[Level, None, None]:
    """A block's ascending levels. A dense one gives two at most, and none if all exceed `limit`."""
    from scipy.linalg import eigh
    from scipy.linalg.lapack import zpotrf

    if problem.method.matrix != "dense":
        yield from ascending_levels(problem, block, problem.residual, limit)
        return
    matrix = problem.dense(block)[0]
    # Cholesky's factorisation exists only where every level is above the shift.
    if limit() < math.inf and zpotrf(matrix - limit() * np.eye(len(matrix)))[1] == 0:
        return
    energies, vectors = eigh(matrix, subset_by_index=(0, min(1, len(matrix) - 1)))
    for energy, vector in zip(energies.tolist(), vectors.T, strict=True):
        yield Level(energy, 0.0, "lapack", block, vector)


class SlaterState:
    """The ground state of a model without interaction, of any size."""

    def __init__(
        self, model: Model, h: float, particles: int, spins: tuple[int, int] | None
    ) -> None:
        modes = Modes(model)
        levels = modes.levels_in_field(h)
        pools = zip(levels, spins, strict=True) if spins else [(levels.ravel(), particles)]
        filled, gaps = [], []
        for energies, count in pools:
            order = np.argsort(energies)
            filled.append(np.argsort(order) < count)
            has_gap = 0 < count < len(energies)
            gaps.append(np.diff(energies[order])[count - 1] if has_gap else math.inf)
        # [spin, set of momenta, orbital, mode] and [spin, set of momenta, mode]
        self._vectors = np.concatenate(modes.vectors, axis=1)
        self._filled = np.reshape(filled, self._vectors.shape[:3])
        self.gap, self.block = float(min(gaps)), self._filled.tobytes()

    def overlap(self, other: Any) -> complex:
        """The determinant of the filled modes' overlaps."""
        overlaps = self._vectors.conj().swapaxes(2, 3) @ other._vectors
        both = self._filled[..., None] & self._filled[..., None, :]
        return complex(np.linalg.det(np.where(both, overlaps, np.eye(both.shape[3]))).prod())
