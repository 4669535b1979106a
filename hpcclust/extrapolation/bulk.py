"""What the free bands of a row's lattice tell about the errors of its clusters."""

import math
from functools import cached_property

import numpy as np

from hpcclust.extrapolation.finite_size import damping
from hpcclust.jobfile.amounts import CELL_KEYS
from hpcclust.model.cell import bond_arrays
from hpcclust.model.torus import Torus, box
from hpcclust.results import Row
from hpcclust.rows.arrays import row_lattice

# By the number of axes: the twists, and the periodic images on either side, along each axis.
_TWISTS = {1: 1024, 2: 40, 3: 10}
_IMAGES = {1: 200, 2: 40, 3: 12}
# Σ 1/|R|^(d+1) over the chain, the square and the cubic lattice of unit spacing.
_LATTICE_SUMS = {1: 3.28987, 2: 9.03362, 3: 16.53232}
_SPHERES = {1: 2.0, 2: 2 * math.pi, 3: 4 * math.pi}  # the surface of a unit sphere


class Bulk:
    """The infinite lattice of one row. `job` is the text of the job that gave it.

    Attributes:
        U: The on-site interaction of largest size, among the cell's sites.
        W: Σ |W| over a site's neighbours.
        width: The root mean square of the bands, (Σ |t|² over a site's bonds)^½.
        parity: A step R swaps the two sublattices if parity·R is odd. None unless bipartite.
    """

    def __init__(self, row: Row, job: str) -> None:
        lattice = row_lattice(row, job)
        keys = CELL_KEYS | {key: row[key] for key in CELL_KEYS if row.get(key) is not None}
        self.cell, self.T = lattice.cell(keys, bool(row.get("time_reversal"))), row["T"]
        self.axes, self.parity = lattice.axes, lattice.bravais.parity
        self.U = max(lattice.on_site(keys), key=abs)
        self.W = sum(abs(bond.value) for bond in lattice.between_sites(keys)) / self.cell.sites
        R, a, b, values = bond_arrays(self.cell.hops, self.axes)
        self._bonds = R + lattice.positions[b] - lattice.positions[a]
        self._weights = np.abs(values / (self.cell.hopping or 1)) ** 2
        bonds = self._weights.sum() / self.cell.sites / len(self.cell.spins)
        self.width = self.cell.hopping * math.sqrt(bonds)

    def sites(self, Nc: Torus) -> int:
        return Nc.cells * self.cell.sites

    def is_frustrated(self, Nc: Torus) -> bool:
        """Whether the cluster's periods mix the two sublattices."""
        return self.parity is not None and bool((Nc.matrix @ self.parity % 2).any())

    def is_thin(self, Nc: Torus) -> bool:
        """Whether two bonds lead round the cluster, so that a pair of sites is joined twice."""
        return self.shortest_period(Nc) < 2.1

    def shortest_period(self, torus: Torus) -> float:
        """The length of the shortest way round the torus, in bonds."""
        return float(self._periods(torus).min())

    def side(self, L: Torus) -> float:
        """The side in sites of a square or cube like L. For an oblong L, it is the short side."""
        cells = self.shortest_period(L) / self.shortest_period(box((1,) * self.axes))
        return float(min(self.sites(L), cells**self.axes * self.cell.sites) ** (1 / self.axes))

    def image_sum(self, Nc: Torus) -> float:
        """x = Σ_R 1/|R|^(d+1) over the cluster's periods R. At T > 0 distant terms are damped.

        It is scaled so that a square cluster of N sites has x = N^(-3/2), and a ring N^(-2).
        """
        d, lengths = self.axes, self._periods(Nc)
        site_volume = math.sqrt(np.linalg.det(self._metric)) / self.cell.sites
        reach = _IMAGES[d] / 2 * (site_volume * self.sites(Nc)) ** (1 / d)
        near = lengths[lengths < reach]
        # On a free chain, a propagator decays over this many bonds.
        decay = math.asinh(math.pi * self.T / (math.sqrt(2) * self.width)) if self.width else 0.0
        total = float((damping(decay * near) / near ** (d + 1)).sum())
        total += (
            _SPHERES[d] / (site_volume * self.sites(Nc) * reach) * float(damping(decay * reach))
        )
        return float(total * site_volume ** (1 + 1 / d) / _LATTICE_SUMS[d])

    def shell_variance(self, Nc: Torus, filling: float) -> float:
        """The variance of free n↑ over the twists. U times it is the error at first order."""
        levels = self._levels(Nc)
        T = max(self.T, 1e-4 * self.width)  # a flat band fills evenly
        mu = _free_mu(levels, filling, T)
        return float(_fermi(levels - mu, T).mean(axis=1).var())

    def share_near_mu(self, filling: float, window: float) -> float:
        """The share of the free levels within `window` of the Fermi energy."""
        levels = self._levels(box((2,) * self.axes))
        return float((np.abs(levels - np.quantile(levels, filling / 2)) <= window).mean())

    @cached_property
    def _metric(self) -> np.ndarray:
        """Measures a step R in typical bonds, so that a weak direction counts as a long one."""
        spread = (self._bonds.T * self._weights) @ self._bonds / (self._weights.sum() or 1)
        values, vectors = np.linalg.eigh(spread)
        values = values.clip(values.max() / 16, None) if values.max() > 0 else np.ones(self.axes)
        return np.asarray(vectors / (self.axes * values) @ vectors.T)

    def _periods(self, Nc: Torus) -> np.ndarray:
        count = _IMAGES[self.axes]
        R = (np.indices((2 * count + 1,) * self.axes).reshape(self.axes, -1).T - count) @ Nc.matrix
        return np.asarray(np.sqrt(((R @ self._metric) * R).sum(axis=1))[R.any(axis=1)])

    def _levels(self, Nc: Torus) -> np.ndarray:
        """The up spin's free levels as [twist, level], at twists off every line of symmetry."""
        side, offsets = _TWISTS[self.axes], np.array([[0.37], [0.21], [0.09]])[: self.axes]
        steps = np.indices((side,) * self.axes).reshape(self.axes, -1) + offsets
        shifts = Nc.adjugate / Nc.cells @ (2 * np.pi * steps / side)
        k = Nc.wave_vectors(np.arange(Nc.cells))[:, None] + shifts[:, :, None]
        return np.linalg.eigvalsh(self.cell.bloch(k)[0]).reshape(shifts.shape[1], -1)


def _fermi(energies: np.ndarray, T: float) -> np.ndarray:
    return np.asarray((1 - np.tanh(energies / (2 * T))) / 2)


def _free_mu(levels: np.ndarray, filling: float, T: float) -> float:
    bottom, top = levels.min() - 40 * T, levels.max() + 40 * T
    for _ in range(30):
        mu = (bottom + top) / 2
        bottom, top = (mu, top) if 2 * _fermi(levels - mu, T).mean() < filling else (bottom, mu)
    return float(mu)
