"""The arithmetic on vectors that `descent` and `screening` do between two products with H.

Its time goes into reading memory, so each compiled function does several things in one pass. The
vectors are the state x, the residual r, the direction p and q = (H - E) p, and w stands for the
preconditioned residual r / (diagonal - shift). All are this rank's shares. If H is complex they are
twice as long as `diagonal`: real parts, then imaginary parts. A function writes this rank's part of
the inner products that it names into `sums`, in that order.
"""

import numpy as np

from hpcclust.hamiltonian.compiler import compiled

_VECTOR = "f8[::1]"


def _signature(vectors: int, numbers: int) -> str:
    return f"void({', '.join([_VECTOR] * vectors + ['f8'] * numbers)})"


@compiled(_signature(4, 3), reorders_sums=True)
def new_direction(
    p: np.ndarray,
    r: np.ndarray,
    x: np.ndarray,
    diagonal: np.ndarray,
    shift: float,
    beta: float,
    gamma: float,
) -> None:
    """p ← r / (diagonal - shift) + beta·p + gamma·x."""
    size = len(diagonal)
    for first in range(0, len(p), max(1, size)):
        direction, residual, state = p[first:], r[first:], x[first:]
        for i in range(size):
            w = residual[i] / (diagonal[i] - shift)
            direction[i] = w + beta * direction[i] + gamma * state[i]


@compiled(_signature(4, 2), reorders_sums=True)
def reduce_residual(
    r: np.ndarray, q: np.ndarray, diagonal: np.ndarray, sums: np.ndarray, shift: float, alpha: float
) -> None:
    """r ← r - alpha·q. Sums r·w, for w = r / (diagonal - shift)."""
    size, rw = len(diagonal), 0.0
    for first in range(0, len(r), max(1, size)):
        residual, image = r[first:], q[first:]
        for i in range(size):
            value = residual[i] - alpha * image[i]
            residual[i] = value
            rw += value * value / (diagonal[i] - shift)
    sums[0] = rw


@compiled(_signature(5, 0), reorders_sums=True)
def project(x: np.ndarray, r: np.ndarray, p: np.ndarray, q: np.ndarray, sums: np.ndarray) -> None:
    """Sums p·p, x·p, p·q and r·p."""
    pp = xp = pq = rp = 0.0
    for i in range(len(x)):
        pp += p[i] * p[i]
        xp += x[i] * p[i]
        pq += p[i] * q[i]
        rp += r[i] * p[i]
    sums[0], sums[1], sums[2], sums[3] = pp, xp, pq, rp


@compiled(_signature(6, 4), reorders_sums=True)
def rotate(
    x: np.ndarray,
    r: np.ndarray,
    p: np.ndarray,
    q: np.ndarray,
    diagonal: np.ndarray,
    sums: np.ndarray,
    shift: float,
    a: float,
    b: float,
    change: float,
) -> None:
    """x ← a·x + b·p, and r ← a·r + b·q - change·x. Sums r·r, r·w, (the old r)·w, x·w and x·p."""
    size = len(diagonal)
    rr = rw = ow = xw = xp = 0.0
    for first in range(0, len(x), max(1, size)):
        state, residual, direction, image = x[first:], r[first:], p[first:], q[first:]
        for i in range(size):
            old, value = residual[i], a * state[i] + b * direction[i]
            new = a * old + b * image[i] - change * value
            state[i], residual[i] = value, new
            w = new / (diagonal[i] - shift)
            rr += new * new
            rw += new * w
            ow += old * w
            xw += value * w
            xp += value * direction[i]
    sums[0], sums[1], sums[2], sums[3], sums[4] = rr, rw, ow, xw, xp
