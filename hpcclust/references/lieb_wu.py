"""The Lieb–Wu integral equations at t = 1 and zero field, for a Fermi sea of momenta |k| < Q.

With the spin rapidities integrated out, a bare quantity f₀(k) is dressed into

    f(k) = f₀(k) + ∫ cos k' R(sin k - sin k') f(k') dk',
    R(x) = ∫ e^{iωx} / (1 + e^{U|ω|/2}) dω/2π.

Dressing 1 gives the charge ξ, and dressing -2 cos k gives a. Then the filling is ∫ ξ dk/2π, the
energy is ∫ a dk/2π, and μ = a(Q)/ξ(Q).

R is a peak of width U. So that the cost grows only as log² U at weak coupling, f is a polynomial on
panels that shrink toward its own sharp features, and R is integrated on finer pieces of them.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from scipy.special import psi

WIDEST_PANEL = 0.8


@dataclass(frozen=True, slots=True)
class Sea:
    """The filling, the energy per site and μ of a Fermi sea."""

    filling: float
    energy: float
    mu: float


def fermi_sea(Q: float, U: float, *, order: int) -> Sea:
    """Solve for 0 ≤ Q ≤ π and U > 0, with `order` Gauss nodes a panel. Q = π is half filling."""
    if Q == 0:
        return Sea(0.0, 0.0, -2.0)
    panels = _panels(Q, U)
    k, weights = (part.ravel() for part in _gauss(panels, order))
    targets = np.append(k, Q)
    bare = np.stack([np.ones_like(targets), -2 * np.cos(targets)], axis=1)
    integral = _integral_operator(np.sin(targets), panels, U, order)
    dressed = np.linalg.solve(np.eye(len(k)) - integral[:-1], bare[:-1])
    filling, energy = weights @ dressed / np.pi
    charge_at_edge, energy_at_edge = bare[-1] + integral[-1] @ dressed
    return Sea(float(filling), float(energy), float(energy_at_edge / charge_at_edge))


def _kernel(x: np.ndarray, U: float) -> np.ndarray:
    z = 1j * (x / U)
    return np.asarray((psi(1 + z) - psi(0.5 + z)).real / (np.pi * U))


def _panels(Q: float, U: float) -> np.ndarray:
    """Intervals that cover 0 < k < Q (f is even), as [panel, end]. sin k is monotonic on each."""
    corners = sorted({0.0, min(Q, math.pi / 2), Q})
    pending = np.column_stack([corners[:-1], corners[1:]])
    done = []
    while len(pending):
        fine = pending[:, 1] - pending[:, 0] <= WIDEST_PANEL
        for corner in corners[1:]:
            fine &= _is_smooth(pending, math.sin(corner), U)
        done.append(pending[fine])
        pending = _halves(pending[~fine])
    return np.concatenate(done)


def _integral_operator(x: np.ndarray, panels: np.ndarray, U: float, order: int) -> np.ndarray:
    """[target, node]: the weight of f at a node in the integral for sin k = x[target]."""
    moments = np.zeros((len(x), len(panels), order))
    target, panel = (index.ravel() for index in np.indices(moments.shape[:2]))
    pieces = panels[panel]
    while len(pieces):
        fine = _is_smooth(pieces, x[target], U)
        found = _moments(x[target[fine]], pieces[fine], panels[panel[fine]], U, order)
        np.add.at(moments, (target[fine], panel[fine]), found)
        target, panel = np.repeat(target[~fine], 2), np.repeat(panel[~fine], 2)
        pieces = _halves(pieces[~fine])
    to_coefficients = np.linalg.inv(legendre.legvander(legendre.leggauss(order)[0], order - 1))
    return np.asarray(moments @ to_coefficients).reshape(len(x), -1)


def _moments(
    x: np.ndarray, pieces: np.ndarray, panels: np.ndarray, U: float, order: int
) -> np.ndarray:
    """[piece, degree]: the kernel's integral over a piece against its panel's Legendre basis."""
    k, weights = _gauss(pieces, order)
    kernel = _kernel(x[:, None] - np.sin(k), U) + _kernel(x[:, None] + np.sin(k), U)
    position = 2 * (k - panels[:, :1]) / np.diff(panels) - 1
    basis = legendre.legvander(position, order - 1)
    return np.asarray(np.einsum("pn,pnd->pd", weights * np.cos(k) * kernel, basis))


def _is_smooth(intervals: np.ndarray, peak: float | np.ndarray, U: float) -> np.ndarray:
    """Whether each interval is narrow beside its distance to the poles at sin k = peak ± iU/2."""
    low, high = np.sin(intervals).T
    return np.asarray(abs(high - low) <= np.hypot((low + high) / 2 - peak, U / 2))


def _halves(intervals: np.ndarray) -> np.ndarray:
    middle = intervals.mean(axis=1)
    return np.column_stack([intervals[:, 0], middle, middle, intervals[:, 1]]).reshape(-1, 2)


def _gauss(intervals: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = legendre.leggauss(order)
    half = np.diff(intervals) / 2
    return intervals[:, :1] + half * (nodes + 1), half * weights
