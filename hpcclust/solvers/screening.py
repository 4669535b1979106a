"""*Screening*: showing that a block has no level below an energy λ, faster than by solving it.

The idea: conjugate gradients solve (H - λ) y = r only if H - λ is positive. So if they converge
from a random r, there is no level below λ, unless r happened to be almost orthogonal to it.

The proof: with D the shifted diagonal, M = D^(-1/2) (H - λ) D^(-1/2) is positive exactly if H - λ
is, and its spectrum is far narrower. Conjugate gradients are the Lanczos method on M. While every
direction p has ⟨p|H - λ|p⟩ > 0, the start's weight on M's negative levels is at most
1 / Σ_j (‖r_0‖ / ‖r_j‖)², for the residuals r_j of M (the inequality of Chebyshev, Markov and
Stieltjes). The run ends once that bound is so small that a random start would have more weight on
any one state, except with a chance of `MISS_PROBABILITY`.
"""

from dataclasses import dataclass

import numpy as np

from hpcclust.solvers import passes
from hpcclust.solvers.maps import LinearMap, dot
from hpcclust.solvers.preconditioner import Preconditioner

MISS_PROBABILITY = 1e-7


@dataclass(slots=True)
class Recurrence:
    """Where a screening stands before a product with H. A checkpoint saves just this.

    Attributes:
        energy: λ.
        square: r·D⁻¹r, the squared length of the residual of M.
        total: The sum of 1 / `square` over the steps so far.
        r, p: This rank's shares of the residual and of the next direction.
    """

    energy: float
    square: float
    total: float
    r: np.ndarray
    p: np.ndarray


def random_start(
    size: int, preconditioner: Preconditioner, random: np.random.Generator, energy: float
) -> Recurrence:
    """The recurrence for λ = `energy`, at a random vector of `size` numbers on this rank."""
    diagonal, shift = preconditioner.diagonal, preconditioner.shift(energy)
    r = random.uniform(-1, 1, size)
    if len(r):
        r.reshape(-1, len(diagonal))[:] *= np.sqrt(diagonal - shift)
    p, sums = np.zeros_like(r), np.zeros(1)
    passes.reduce_residual(r, p, diagonal, sums, shift, 0.0)
    passes.new_direction(p, r, r, diagonal, shift, 0.0, 0.0)
    square = preconditioner.comm.allreduce(float(sums[0]))
    return Recurrence(energy, square, 1 / square, r, p)


def lies_above(
    operator: LinearMap, preconditioner: Preconditioner, state: Recurrence, most_steps: int
) -> bool:
    """Whether every level is shown to lie above `state.energy`. Advances `state`.

    False proves nothing: either there is a lower level, or `most_steps` were too few.
    """
    comm, diagonal, r, p = operator.comm, preconditioner.diagonal, state.r, state.p
    shift, q, sums = preconditioner.shift(state.energy), np.zeros_like(r), np.zeros(1)
    for _ in range(most_steps):
        operator.step(p, q, 1.0, -state.energy, 0.0)
        curvature = dot(comm, p, q)
        if not curvature > 0:
            break
        passes.reduce_residual(r, q, diagonal, sums, shift, state.square / curvature)
        before, state.square = state.square, comm.allreduce(float(sums[0]))
        state.total += 1 / state.square if state.square else np.inf
        # A point of the cube lies within ε of a given plane with a chance under √2 ε (Ball, 1986).
        if state.total > 2 / MISS_PROBABILITY**2:
            return True
        passes.new_direction(p, r, r, diagonal, shift, state.square / before, 0.0)
    return False
