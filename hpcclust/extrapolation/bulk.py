"""The infinite lattice of a row, and the geometry of its clusters."""

import json
import math
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from hpcclust.jobfile import stored_settings
from hpcclust.jobfile.amounts import CELL_KEYS
from hpcclust.jobfile.atoms import with_atoms
from hpcclust.jobfile.hamiltonians import terms_on
from hpcclust.jobfile.keys import Settings
from hpcclust.model.cell import bond_arrays
from hpcclust.model.torus import Torus, box
from hpcclust.rows.arrays import row_lattice
from hpcclust.rows.parameters import waves
from hpcclust.table import Row

# By the number of axes: the periodic images that are summed, on either side along each axis.
_IMAGES = {1: 200, 2: 20, 3: 8}
_SPHERES = {1: 2.0, 2: 2 * math.pi, 3: 4 * math.pi}  # the surface of a unit sphere
_ORDERS = 12  # a classical order is looked for among the periods that divide this


class Bulk:
    """The model of one row, in the row's own units. `job` is the text of the job that gave it.

    Attributes:
        U: The on-site interaction of largest size, among the cell's sites.
        shares: [site], each one's interaction over U.
        strength: |U|, plus the size per site of all other interactions.
        width: The root mean square of the bands, (Σ |t|² over a site's bonds)^½.
        scale: That width, or another energy if nothing hops.
        has_theory: Whether `second_order` describes it: bands that keep Sᶻ, and U alone.
        has_su2: Whether every rotation of the spins is a symmetry.
        is_symmetric: Whether swapping particles and holes is one, at μ = U/2.
    """

    def __init__(self, row: Row, job: str) -> None:
        own = [f"atoms = {row['atoms']}"] if row.get("atoms") else []
        own += [f"terms = {json.dumps(row['terms'])}"] if row.get("terms") else []
        settings, lattice = _settings("\n".join(own)), row_lattice(row, job)
        self._lattice = with_atoms(lattice, settings["atoms"]) if "atoms" in settings else lattice
        keys: dict[str, Any] = {key: row[key] for key in CELL_KEYS if row.get(key) is not None}
        keys = CELL_KEYS | keys
        keys |= {"time_reversal": bool(row.get("time_reversal"))}
        self.cell, interaction = terms_on(settings, self._lattice, keys)
        self.axes, self.T, self.h, self._job = lattice.axes, row["T"], row.get("h") or 0.0, job

        self.U = max(interaction.U, key=abs)
        self.shares = tuple(U / self.U if self.U else 1.0 for U in interaction.U)
        self.strength = (abs(self.U) + interaction.per_site) / 2
        R, a, b, values = bond_arrays(self.cell.hops, self.axes)
        self._bonds = R + lattice.positions[b] - lattice.positions[a]
        self._weights = np.abs(values / (self.cell.hopping or 1)) ** 2
        bonds = self._weights.sum() / self.cell.sites / len(self.cell.spins)
        self.width = self.cell.hopping * math.sqrt(bonds)
        self.scale = self.width or self.strength or 1.0

        self.is_on_site = interaction.is_on_site
        self.has_theory = bool(
            self.is_on_site and self.width and not (self.cell.flips or waves(row))
        )
        is_unpolarised = len(self.cell.spins) == 1 and not (self.cell.flips or self.h)
        self.has_su2 = is_unpolarised and interaction.rest.has_su2
        is_even = self.has_su2 and interaction.is_plain and not self.cell.site_energies.any()
        self.is_symmetric = self.has_theory and is_even and self._is_bipartite

    def steps(self, distance: Sequence[int]) -> np.ndarray:
        """[a, b, axis]: the way from site a of cell 0 to site b of that cell, in cells."""
        positions = self._lattice.positions
        return np.asarray(np.array(distance) + positions[None] - positions[:, None])

    def reach(self, operator: str) -> np.ndarray:
        """The longest step within a product of one of the job's `operators`, if it has to fit.

        A single particle's hop never has to, since the twists tell its images apart.
        """
        steps = [np.zeros(self.axes)]
        if text := dict(_settings(self._job).get("operators", ())).get(operator):
            read = text.on(self.axes, self._lattice.names, dict.fromkeys(CELL_KEYS, 1.0))
            for product in (own for own in read.products if len(own.removed) > 1):
                ends = [place.R + self._lattice.positions[place.site] for place in product.places]
                steps += [first - second for first in ends for second in ends]
        return steps[int(self._lengths(np.array(steps)).argmax())]

    def sites(self, Nc: Torus) -> int:
        return Nc.cells * self.cell.sites

    def is_thin(self, Nc: Torus) -> bool:
        """Whether two bonds lead round the cluster, so that a pair of sites is joined twice."""
        return self.shortest_period(Nc) < 2.1

    def shortest_period(self, torus: Torus) -> float:
        """The length of the shortest way round the torus, in bonds."""
        return float(self._lengths(self._periods(torus)).min())

    def side(self, L: Torus) -> float:
        """The side in sites of a square or cube like L. For an oblong L, it is the short side."""
        cells = self.shortest_period(L) / self.shortest_period(box((1,) * self.axes))
        return float(min(self.sites(L), cells**self.axes * self.cell.sites) ** (1 / self.axes))

    def decay(self, T: float) -> float:
        """The rate per bond at which a free particle's propagator decays, as it does on a chain."""
        return math.asinh(math.pi * T / (math.sqrt(2) * self.scale))

    def image_sum(self, Nc: Torus, T: float = 0.0, step: np.ndarray | float = 0.0) -> float:
        """x = Σ 1/|R + step|^(d+1) over the cluster's periods R ≠ 0, with lengths in bonds.

        At T > 0, distant terms are damped, at half the rate of `decay`.
        """
        d, lengths = self.axes, self._lengths(self._periods(Nc) + step)
        volume = math.sqrt(np.linalg.det(self._metric)) * Nc.cells
        reach = _IMAGES[d] / 2 * volume ** (1 / d)
        near, rate = lengths[lengths < reach], self.decay(T) / 2
        beyond = _SPHERES[d] / (volume * reach) * damping(rate * reach)
        return float((damping(rate * near) / near ** (d + 1)).sum() + beyond)

    def holds(self, Nc: Torus, step: np.ndarray) -> bool:
        """Whether no way round the cluster is shorter than this `step`, in units of the cell."""
        around = self._lengths(self._periods(Nc) + step).min()
        return bool(around > self._lengths(step[None])[0] - 1e-9)

    def frustration(self, Nc: Torus) -> float:
        """What classical spins lose because the cluster lacks the wave vector of their order.

        At large U they are coupled by J_ab(R) ∝ |h_ab(R)|². This is the least eigenvalue of J(q)
        on the cluster's q, less that on the whole zone, in units of a site's Σ J.
        """
        loss = self._least_exchange(Nc) - self._least_exchange(box((_ORDERS,) * self.axes))
        return loss if loss > 1e-9 else 0.0

    @property
    def _is_bipartite(self) -> bool:
        """Whether every hop is real, and joins two sublattices."""
        is_real = not any(bond.value.imag for bond in self.cell.hops)
        return is_real and self._least_exchange(box((2,) * self.axes)) < 1e-12 - 1

    def _least_exchange(self, torus: Torus) -> float:
        R, a, b, _ = bond_arrays(self.cell.hops, self.axes)
        waves = np.exp(1j * R @ torus.wave_vectors(np.arange(torus.cells)))
        J = np.zeros((self.cell.sites, self.cell.sites, torus.cells), complex)
        np.add.at(J, (a, b), self._weights[:, None] * waves)
        total = self._weights.sum() / self.cell.sites
        return float(np.linalg.eigvalsh(J.T).min() / (total or 1))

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
        return np.asarray(R[R.any(axis=1)])

    def _lengths(self, steps: np.ndarray) -> np.ndarray:
        return np.asarray(np.sqrt(((steps @ self._metric) * steps).sum(axis=1)))


def damping(decay_lengths: Any) -> Any:
    """exp(-x), with the powers of x that a derivative by the temperature or the gap brings."""
    x = decay_lengths
    return (1 + x + x**2 / 2) * np.exp(-x)


@lru_cache(maxsize=8)
def _settings(text: str) -> Settings:
    return stored_settings(text)[0]
