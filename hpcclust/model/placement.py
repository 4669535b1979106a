"""The rule that takes an operator from the infinite lattice onto a cluster.

On the cluster with representative K, c_{R,a} becomes exp(iK·R) c_{R mod Nc, a}, and the operator
is summed over the cluster's cells. `site_amplitudes` gives this for any operator. `Densities` is
the same rule, worked out for U and W.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hpcclust.model.cell import bond_arrays
from hpcclust.model.fermions import Place, Product
from hpcclust.model.interaction import Interaction
from hpcclust.model.momenta import MomentumGroup, cluster_labels, no_momentum
from hpcclust.model.one_body import site_matrix, without_rounding
from hpcclust.model.superclusters import Pattern
from hpcclust.model.torus import Torus


def site_amplitudes(pattern: Pattern, k: np.ndarray, place: Place) -> np.ndarray:
    """The amplitudes α in c_{R + r, a} = Σ α c_orbital, for each cell r of each cluster.

    Args:
        k: [axis, ..., slot]: the wave vectors of one or more superclusters.

    Returns:
        [..., cluster and r, orbital], in the momentum basis.
    """
    phases = np.repeat(np.exp(1j * np.tensordot(place.R, k, 1)), pattern.cell_sites, axis=-1)
    at_site = pattern.to_sites[:, place.site :: pattern.cell_sites].conj().T
    return np.asarray(phases[..., None, :] * at_site)


def lies_inside(product: Product, box: Torus) -> np.ndarray:
    """[cell r]: whether the product, moved by r, crosses no open end of this box."""
    cells = box.real_space.vectors(np.arange(box.cells)).T
    ends = cells + np.array([place.R for place in product.places], int).reshape(-1, 1, box.axes)
    return np.asarray(((ends >= 0) & (ends < box.shape)).all(axis=(0, 2)))


@dataclass(frozen=True, eq=False)
class Densities:
    """Σ_q Σ_ab opposite[q,a,b] ρ_a↑(q) ρ_b↓(-q) + ½ Σ_σ same[q,a,b] :ρ_aσ(q) ρ_bσ(-q):.

    Here ρ_a(q) = Σ_s c†_{s+q,a} c_{s,a}, over the `labels` of one cluster. In real space there
    is one label, and a and b run over all of the cluster's sites.
    """

    labels: MomentumGroup
    opposite: np.ndarray
    same: np.ndarray

    @property
    def sites(self) -> int:
        return self.opposite.shape[1]


@lru_cache(maxsize=64)
def on_momenta(interaction: Interaction, pattern: Pattern) -> Densities:
    """U and W in the momentum basis, where a and b are sites of the cell."""
    Nc, sites = pattern.Nc, pattern.cell_sites
    same = np.zeros((Nc.cells, sites, sites))
    if interaction.W:
        R, a, b, values = bond_arrays(interaction.W, Nc.axes)
        terms = Nc.characters(np.arange(Nc.cells), R.T) * values
        summed = terms @ np.eye(sites**2)[a * sites + b]
        same = without_rounding(summed, 4e-16 * np.abs(values).sum()).reshape(same.shape)
    opposite = np.diag(interaction.U) + same
    return Densities(cluster_labels(Nc), opposite / Nc.cells, same / Nc.cells)


@lru_cache(maxsize=64)
def on_sites(interaction: Interaction, pattern: Pattern) -> Densities:
    """U and W in the site basis, where they are diagonal."""
    pairs = site_matrix(interaction.W, pattern)
    opposite = pairs + np.diag(np.tile(interaction.U, pattern.Nc.cells))
    return Densities(no_momentum(1), opposite[None], (pairs - np.diag(np.diag(pairs)))[None])
