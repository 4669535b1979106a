"""The default eigensolver: conjugate gradients that minimise the energy E = ⟨x|H|x⟩ / ⟨x|x⟩.

The gradient of E is the residual r = Hx - Ex. Each step divides r by H's shifted diagonal (see
`preconditioner`), adds some of the last direction to get a new one p, and moves x to the lowest
state in the plane of x and p. That takes one product, q = (H - E) p, and the four vectors x, r, p
and q. benchmarks/eigensolvers.py compares this with SLEPc's solvers of the same family.
"""

import math
from contextlib import nullcontext

import numpy as np

from hpcclust.solvers import passes
from hpcclust.solvers.maps import LinearMap, dot, norm
from hpcclust.solvers.preconditioner import Preconditioner

# The residual is recomputed once it is within this factor of its `drift`: the error that it has
# gathered from single-precision products.
_TRUST = 100


def descend(
    operator: LinearMap,
    preconditioner: Preconditioner,
    x: np.ndarray,
    residual: float,
    most_steps: int,
    roughness: float,
) -> float | None:
    """Turn x into the lowest state, in place.

    Args:
        x: This rank's share of the start, which need not be normalised.
        residual: The goal for ‖Hx - Ex‖.
        most_steps: How many steps to take before giving up.
        roughness: The error of a single-precision product with a unit vector; 0 to use none.

    Returns:
        The state's energy E, once ‖Hx - Ex‖ seems to be within `residual`; None if it stalls.
        That norm is only an estimate, which the caller must check.
    """
    comm, diagonal, sums = operator.comm, preconditioner.diagonal, np.zeros(5)
    r, p, q = (np.zeros_like(x) for _ in range(3))
    steps = 0
    # The residual r is updated, not recomputed, so each round starts from a precise one.
    while True:
        x /= norm(comm, x)
        operator.step(x, r, 1.0, 0.0, 0.0)
        energy, drift, last_rw = 0.0, 0.0, math.inf
        a, b, change = 1.0, 0.0, dot(comm, x, r)
        with operator.rough() if roughness else nullcontext():
            while True:
                energy += change
                shift = preconditioner.shift(energy)
                passes.rotate(x, r, p, q, diagonal, sums, shift, a, b, change)
                rr, rw, old_w, xw, xp = comm.allreduce(sums).tolist()
                if math.sqrt(rr) + drift <= residual:
                    return energy
                if math.sqrt(rr) < _TRUST * drift:
                    break
                # Polak and Ribière's weight, which falls to 0 when the steps stop agreeing.
                beta, last_rw = max(0.0, (rw - old_w) / last_rw), rw
                passes.new_direction(p, r, x, diagonal, shift, beta, -xw - beta * xp)
                operator.step(p, q, 1.0, -energy, 0.0)
                passes.project(x, r, p, q, sums)
                pp, xp, pq, rp, _ = comm.allreduce(sums).tolist()
                if (steps := steps + 1) > most_steps or not pp > 2 * xp * xp:
                    return None
                a, b, change = _lowest_in_plane(pp, xp, pq, rp)
                drift = math.hypot(drift, roughness * b * math.sqrt(pp))


def _lowest_in_plane(pp: float, xp: float, pq: float, rp: float) -> tuple[float, float, float]:
    """a and b of the lowest unit vector a·x + b·p, and its change of energy.

    The arguments are inner products, such as xp = x·p, with q = (H - E) p.
    """
    length = math.sqrt(pp - xp * xp)
    coupling, cost = rp / length, (pq - 2 * xp * rp) / length**2
    angle = math.atan2(-2 * coupling, cost) / 2
    sine, cosine = math.sin(angle), math.cos(angle)
    return cosine - sine * xp / length, sine / length, sine * (sine * cost + 2 * cosine * coupling)
