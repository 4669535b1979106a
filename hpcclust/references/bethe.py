"""The exact ground state of the infinite Hubbard chain, for U ≥ 0, at a filling or a μ.

The sign of t is a gauge, and particle–hole symmetry gives what lies above half filling:
e(n) = e(2 - n) + U (n - 1) and μ(n) = U - μ(2 - n).
"""

import math
from collections.abc import Callable
from dataclasses import astuple, dataclass, replace
from functools import lru_cache

from scipy.optimize import brentq
from scipy.special import k1

from hpcclust.errors import ConvergenceError
from hpcclust.references.lieb_wu import Sea, fermi_sea

# Two quadratures must agree this well, in units of |t|.
TOLERANCE = 1e-9
ORDER, CHECK_ORDER = 14, 18
# Below this U / filling, first order in U is exact to 1e-10, and the kernel drowns in rounding.
WEAK = 1e-5


@dataclass(frozen=True, slots=True)
class BetheState:
    """The energy and filling per site, with μ and the width of the plateau that it lies on.

    `charge_gap` is None for an empty or a full band.
    """

    energy: float
    filling: float
    mu: float
    charge_gap: float | None


def at_filling(filling: float, *, U: float, t: float = 1.0) -> BetheState:
    """The ground state at a filling. At half filling, μ is the middle of the Mott plateau."""
    if filling > 1:
        return replace(_mirrored(at_filling(2 - filling, U=U, t=t), U), filling=filling)
    if filling == 0:
        return BetheState(0.0, 0.0, -2 * abs(t), None)
    if t == 0:
        mu, gap = (U / 2, U) if filling == 1 else (0.0, 0.0)
        return BetheState(0.0, filling, mu, gap)
    t = abs(t)
    sea = _sea_at_filling(filling, U / t)
    if filling < 1:
        return BetheState(t * sea.energy, filling, t * sea.mu, 0.0)
    gap = t * _small_gap(U / t) if t > U else U - 2 * t * sea.mu
    return BetheState(t * sea.energy, 1.0, U / 2, gap)


def at_mu(mu: float, *, U: float, t: float = 1.0) -> BetheState:
    """The ground state at μ. Where fillings tie, which needs t = 0, it takes their midpoint."""
    if mu > U / 2:
        return replace(_mirrored(at_mu(U - mu, U=U, t=t), U), mu=mu)
    t = abs(t)
    if mu == U / 2 or mu > (t * _sea_at_filling(1.0, U / t).mu if t else 0):
        return replace(at_filling(1.0, U=U, t=t), mu=mu)
    if t == 0 and mu == 0:
        return at_filling(0.5, U=U, t=t)
    if mu <= -2 * t:
        return BetheState(0.0, 0.0, mu, None)
    sea = _sea_at_mu(mu / t, U / t)
    return BetheState(t * sea.energy, min(sea.filling, 1.0), mu, 0.0)


def _mirrored(state: BetheState, U: float) -> BetheState:
    energy = state.energy + U * (1 - state.filling)
    return BetheState(energy, 2 - state.filling, U - state.mu, state.charge_gap)


def _small_gap(U: float) -> float:
    """The Mott gap (16/π) Σ K₁(2πm/U) / m over odd m, for small U, where U - 2μ₋ cancels."""
    return float(16 / math.pi * sum(k1(2 * math.pi * m / U) / m for m in (1, 3, 5))) if U else 0.0


@lru_cache(maxsize=64)
def _sea_at_filling(filling: float, U: float) -> Sea:
    if WEAK * filling >= U:
        return _weak_sea(filling, U)
    if filling == 1:
        return _checked_sea(math.pi, U)
    # The dressed charge lies between 1 and 2.
    most = math.pi * filling
    Q = _root(lambda Q: fermi_sea(Q, U, order=ORDER).filling - filling, most / 2, most)
    return _checked_sea(Q, U)


def _sea_at_mu(mu: float, U: float) -> Sea:
    # Repulsion only lowers the filling.
    free_filling = 2 / math.pi * math.acos(-min(mu, 0) / 2)
    if WEAK * free_filling >= U:
        return _weak_sea(_root(lambda n: _weak_sea(n, U).mu - mu, 0, free_filling), U)
    Q = _root(lambda Q: fermi_sea(Q, U, order=ORDER).mu - mu, 0, math.pi * free_filling)
    return _checked_sea(Q, U)


def _weak_sea(filling: float, U: float) -> Sea:
    fermi_momentum = math.pi * filling / 2
    energy = -4 / math.pi * math.sin(fermi_momentum) + U * filling**2 / 4
    return Sea(filling, energy, -2 * math.cos(fermi_momentum) + U * filling / 2)


def _checked_sea(Q: float, U: float) -> Sea:
    rough, fine = (fermi_sea(Q, U, order=order) for order in (ORDER, CHECK_ORDER))
    if not math.dist(astuple(rough), astuple(fine)) <= TOLERANCE:
        raise ConvergenceError(
            f"the Lieb–Wu equations at U/|t| = {U:g} and filling {fine.filling:g}"
            f" missed their tolerance of {TOLERANCE:g}"
        )
    return fine


def _root(increasing: Callable[[float], float], low: float, high: float) -> float:
    """The zero of an increasing function, or the bracket's end if rounding pushes it outside."""

    @lru_cache
    def residual(x: float) -> float:
        value = increasing(x)
        return value if abs(value) > 1e-15 else 0.0

    if residual(low) >= 0:
        return low
    if residual(high) <= 0:
        return high
    return float(brentq(residual, low, high, xtol=1e-13, maxiter=500))
