"""The free energy to second order in the on-site interaction, on a cluster or the infinite lattice.

docs/error-bars.md has the formulas for one band. With several sites in a cell, g(r, τ) and the
susceptibility χ become matrices in the sites.
"""

from functools import lru_cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, log_expit

from hpcclust.model.cell import Cell
from hpcclust.model.torus import Torus, box

# The momenta along each axis that stand for the whole zone, by the number of axes.
_MESH = {1: 512, 2: 48, 3: 18}
_TIMES = 12


def whole_zone(axes: int) -> Torus:
    """A cluster so large that it stands for the infinite lattice."""
    return box((_MESH[axes],) * axes)


@lru_cache(maxsize=4096)
def free_energy_terms(
    cell: Cell, shares: tuple[float, ...], Nc: Torus, filling: float, T: float, h: float = 0.0
) -> tuple[float, float]:
    """F₁ and F₂ in F = F₀ + u F₁ + u² F₂ + …, per site and averaged over the cluster's twists.

    Args:
        shares: Site a has the interaction u · shares[a].
        filling: The mean over all twists, which is held fixed as u grows.
        T: The temperature, above 0.
        h: The Zeeman field.
    """
    levels, projectors = _bands(cell, Nc, h)
    reach = np.abs(levels).max() + 100 * T
    mu = brentq(
        lambda mu: 2 * expit((mu - levels) / T).mean() - filling, -reach, reach, xtol=1e-12 * T
    )
    xi, U = (levels - mu) / T, np.array(shares)
    empty, momenta = log_expit(xi), tuple(range(2, 2 + Nc.axes))

    def summed_over_bands(weights: np.ndarray) -> np.ndarray:
        return np.asarray(np.einsum("...m,...mab->...ab", weights, projectors))

    def g(time: float) -> np.ndarray:
        """[spin, twist, *r, a, b] at τ = time / T."""
        return np.fft.ifftn(summed_over_bands(np.exp(empty - time * xi)), axes=momenta)

    bubbles, chi = 0.0, np.zeros(())
    for time, weight in _half_of_the_times():
        pair = g(time) * g(1 - time).conj()
        chi = chi + weight / T * pair.sum(axis=momenta).real
        bubbles += weight / T * (U @ (pair[0] * pair[-1]).real @ U).sum() / pair.shape[1]
    density = np.einsum("...aa->...a", summed_over_bands(expit(-xi)).mean(axis=momenta)).real
    first = (density[0] * density[-1] @ U).mean()
    # Each spin feels the other's density. A shift of μ takes back the part that moves the filling.
    field = U * density[::-1]
    field -= np.einsum("stab,stb->", chi, field) / max(chi.sum(), 1e-12 / T)
    hartree = np.einsum("sta,stab,stb->st", field, chi, field).mean()
    return float(first / cell.sites), float(-(bubbles / 2 + hartree) / cell.sites)


def polarised_energy(cell: Cell, U: tuple[float, ...], filling: float) -> float:
    """The energy per site of a saturated ferromagnet at T = 0, an upper bound on the true one."""
    levels = np.sort(_bands(cell, whole_zone(cell.axes), 0.0)[0], axis=None)
    shares, sums = np.linspace(0, 1, len(levels) + 1), np.cumsum([0, *levels]) / len(levels)
    down = max(0.0, filling - 1)
    return float(np.interp([filling - down, down], shares, sums).sum() + max(U) * down)


@lru_cache(maxsize=32)
def _bands(cell: Cell, Nc: Torus, h: float) -> tuple[np.ndarray, np.ndarray]:
    """Levels as [spin, twist, *q, band], and their projectors, which have two more axes of sites.

    The q are laid out so that a plain Fourier transform leads to the cluster's cells. There is one
    spin if both move alike.
    """
    side = max(1, round(_MESH[Nc.axes] / Nc.cells ** (1 / Nc.axes)))
    # With a quarter of a step, each mirror of the lattice doubles the twists for free.
    twists = 2 * np.pi * (np.indices((side,) * Nc.axes).reshape(Nc.axes, -1) + 0.25) / side
    sides, places = Nc.cyclic_layout
    q = Nc.wave_vectors(np.argsort(places))
    k = q[:, None] + (Nc.adjugate / Nc.cells @ twists)[:, :, None]
    levels, vectors = np.linalg.eigh(cell.bloch(k.reshape(Nc.axes, -1, *sides)))
    if h:
        levels = np.stack([levels[0] - h / 2, levels[-1] + h / 2])
    return levels, np.einsum("...am,...bm->...mab", vectors, vectors.conj())


def _half_of_the_times() -> list[tuple[float, float]]:
    """Nodes and weights for ∫₀¹ of a function that is even about ½, and steep at the ends."""
    nodes, weights = np.polynomial.legendre.leggauss(_TIMES)
    roots = (nodes + 1) / 2
    return list(zip(roots**2 / 2, weights * roots, strict=True))
