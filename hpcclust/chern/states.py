"""A cluster's ground state at one twist, as the Chern number needs it.

States are written on the cluster's momenta K + q, which spreads the twist over all bonds. Putting
it on the boundary bonds alone is a smooth change of gauge, and gives the same Chern number.
"""

import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcclust.hamiltonian.block import Block
from hpcclust.model.definition import Model
from hpcclust.model.modes import Modes
from hpcclust.solvers.levels import Level, ascending_levels, lowest_states
from hpcclust.solvers.maps import from_planes
from hpcclust.solvers.problem import Problem


@dataclass(frozen=True)
class ManyBodyState:
    gap: float
    block: Block
    vector: np.ndarray  # this rank's share, in single precision since hundreds are kept
    next_block: Block  # the block that holds the next level

    def overlap(self, other: Any) -> complex:
        own = np.vdot(self.vector.astype(complex), other.vector)
        return complex(self.block.comm.allreduce(complex(own)))


def lowest_state(parts: Sequence[tuple[Problem, Block]], h: float) -> ManyBodyState:
    """The lowest state of these blocks. It is quickest if those with the two lowest come first."""
    lowest, *others = (level for _, level in lowest_states(parts, 2, field=h, levels_of=_levels))
    gap = others[0].energy - lowest.energy if others else math.inf
    vector = np.asarray(lowest.vector, np.complex64)
    return ManyBodyState(gap, lowest.block, vector, [*others, lowest][0].block)


def lowest_state_once(parts: Sequence[tuple[Problem, Block]], h: float, step: str) -> ManyBodyState:
    """`lowest_state`, unless the checkpoint has it under the name `step`."""
    checkpoint = parts[0][0].checkpoint

    def name(block: Block) -> str:
        return f"{step}/{block.charges}/{block.momentum}/{block.parity}"

    blocks = {name(block): block for _, block in parts}
    gap, *names = checkpoint.outcome(step) or (0.0, "", "")
    block, next_block = (blocks.get(own) for own in names)
    if block and next_block and (planes := checkpoint.state(name(block), block)) is not None:
        return ManyBodyState(gap, block, from_planes(planes, 2).astype(np.complex64), next_block)
    with checkpoint.in_one_go():
        state = lowest_state(parts, h)
    if state.block.comm is checkpoint.comm:  # each rank of a group solves a tiny block by itself
        checkpoint.keep_state(name(state.block), state.block, state.vector)
        checkpoint.finish(step, [state.gap, name(state.block), name(state.next_block)])
    checkpoint.poll()
    return state


def _levels(
    problem: Problem, block: Block, residual: float, limit: Callable[[], float]
) -> Generator[Level, None, None]:
    """A block's ascending levels. A dense one gives two at most, and none if all exceed `limit`."""
    from scipy.linalg import eigh
    from scipy.linalg.lapack import zpotrf

    if problem.method.matrix != "dense":
        yield from ascending_levels(problem, block, residual, limit)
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
        # [set of momenta, spin and orbital, mode] and [set of momenta, mode]
        self._vectors = np.concatenate(modes.spinors)
        self._filled = np.concatenate(modes.by_set(np.reshape(filled, levels.shape)))
        self.gap, self.block = float(min(gaps)), self._filled.tobytes()

    def overlap(self, other: Any) -> complex:
        """The determinant of the filled modes' overlaps."""
        overlaps = self._vectors.conj().swapaxes(1, 2) @ other._vectors
        both = self._filled[..., None] & self._filled[..., None, :]
        return complex(np.linalg.det(np.where(both, overlaps, np.eye(both.shape[2]))).prod())
