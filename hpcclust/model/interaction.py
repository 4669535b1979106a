"""The interaction inside one cluster: on its momenta, and on the sites of its supercell."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hpcclust.model.cell import Bond, bond_arrays
from hpcclust.model.definition import Model
from hpcclust.model.momenta import MomentumGroup, cluster_labels, no_momentum
from hpcclust.model.one_body import site_matrix, without_rounding
from hpcclust.model.superclusters import Pattern


@dataclass(frozen=True, eq=False)
class Interaction:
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
def on_momenta(U: tuple[float, ...], W: tuple[Bond, ...], pattern: Pattern) -> Interaction:
    """The interaction in the momentum basis, where a and b are sites of the cell."""
    Nc, sites = pattern.Nc, pattern.cell_sites
    same = np.zeros((Nc.cells, sites, sites))
    if W:
        R, a, b, values = bond_arrays(W, Nc.axes)
        terms = Nc.characters(np.arange(Nc.cells), R.T) * values
        summed = terms @ np.eye(sites**2)[a * sites + b]
        same = without_rounding(summed, 4e-16 * np.abs(values).sum()).reshape(same.shape)
    return Interaction(cluster_labels(Nc), (np.diag(U) + same) / Nc.cells, same / Nc.cells)


@lru_cache(maxsize=64)
def on_sites(U: tuple[float, ...], W: tuple[Bond, ...], pattern: Pattern) -> Interaction:
    """The interaction in the site basis, where it is diagonal."""
    pairs = site_matrix(W, pattern)
    opposite = pairs + np.diag(np.tile(U, pattern.Nc.cells))
    return Interaction(no_momentum(1), opposite[None], (pairs - np.diag(np.diag(pairs)))[None])


def full_shell_potential(model: Model) -> np.ndarray:
    """[site]: the interaction energy that a particle has when every other orbital is full."""
    potential, cells = np.array(model.U), model.Nc.real_space
    for R, a, b, value in model.W:
        # A bond that wraps onto its own site meets only the other spin.
        potential[a] += value.real * (1 if a == b and cells.index(R) == 0 else 2)
    return potential
