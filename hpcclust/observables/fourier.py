"""Sums over the momenta of a whole lattice that several kinds of state share."""

import numpy as np

from hpcclust.model.definition import Model
from hpcclust.model.torus import Torus


def cluster_momenta(model: Model) -> np.ndarray:
    """The cluster's own q, by label, as momenta of the lattice. Needs the default step."""
    multiples = model.lattice.over(model.Nc)
    return model.lattice.index(multiples @ model.Nc.vectors(np.arange(model.Nc.cells)))


def density_on_sites(L: Torus, components: np.ndarray) -> np.ndarray:
    """⟨n_{r,a}⟩ from ⟨ρ_a(q)⟩ = Σ_r exp(i q·r) ⟨n_{r,a}⟩, given as [a, q].

    The result has the shape of the lattice's cells, and a last axis if a cell has several sites.
    """
    cells = L.real_space.vectors(np.arange(L.cells))
    density = np.zeros((L.cells, len(components)))
    for q in np.flatnonzero(components.any(axis=0)):
        density += (L.characters(np.array([q]), cells).conj().T * components[:, q]).real / L.cells
    return density.reshape(L.real_space.shape + (len(components),) * (len(components) > 1))


def exchange_sum(L: Torus, ends: np.ndarray, starts: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Σ_{j,j'} g(j, j') conj g(j+q, j'+q) for each q, where g(`ends`, `starts`) = `values`.

    g is Hermitian, and zero elsewhere. The sum is an autocorrelation along each diagonal j - j'.
    """
    kept = values != 0
    ends, starts, values = ends[kept], starts[kept], values[kept]
    diagonals = L.difference(ends, starts)
    total = np.zeros(L.cells)
    for diagonal in np.unique(diagonals):
        places, g = starts[diagonals == diagonal], values[diagonals == diagonal]
        if len(g) ** 2 < L.cells:
            np.add.at(total, L.difference(places[:, None], places), np.outer(g, g.conj()).real)
            continue
        line = np.zeros(L.cells, complex)
        line[places] = g
        total += L.autocorrelation(line).real
    return total
