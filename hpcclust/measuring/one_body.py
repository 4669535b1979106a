"""What follows from the ⟨c† c⟩ of a whole lattice, for free and for measured states alike."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from hpcclust.model.superclusters import Pattern
from hpcclust.model.torus import Torus

# [(Sᶻ, n), spin]: the weight of each spin in the two densities.
DENSITY_WEIGHTS = np.array([[0.5, -0.5], [1.0, 1.0]])


class Coherent(NamedTuple):
    """Some sets of momenta of one pattern. No ⟨c† c⟩ joins two different sets.

    Attributes:
        momenta: [set, slot].
        matrices: [set, σ, slot, a, σ', slot', b]: ⟨c†_{σ,slot,a} c_{σ',slot',b}⟩.
    """

    pattern: Pattern
    momenta: np.ndarray
    matrices: np.ndarray

    def on_sites(self) -> Iterator[np.ndarray]:
        """For each site a of the cell, the part with b = a, as [set, σ, slot, σ', slot']."""
        return (self.matrices[:, :, :, a, :, :, a] for a in range(self.pattern.cell_sites))


def density_matrices(L: Torus, parts: list[Coherent]) -> np.ndarray:
    """[momentum, σ, a, σ', b]: the part that is diagonal in k."""
    sites = parts[0].pattern.cell_sites
    found = np.empty((L.cells, 2, sites, 2, sites), complex)
    for _, momenta, matrices in parts:
        found[momenta] = np.einsum("ksiatib->kisatb", matrices)
    return found


def density_waves(L: Torus, parts: list[Coherent]) -> np.ndarray:
    """[(Sᶻ, n), site, q]: ⟨O_a(q)⟩ = Σ_j ⟨c†_{j+q} c_j⟩, at every momentum q of the lattice."""
    waves = np.zeros((L.cells, 2, parts[0].pattern.cell_sites), complex)
    for pattern, _, matrices in parts:
        by_slots = np.einsum("ws,ksiasja->ijwa", DENSITY_WEIGHTS, matrices, optimize=True)
        np.add.at(waves, pattern.transfers, by_slots)
    return np.moveaxis(waves, 0, 2)


def site_densities(L: Torus, parts: list[Coherent]) -> np.ndarray:
    """[cell, site]: ⟨n⟩."""
    waves, cells = density_waves(L, parts)[1], L.real_space.vectors(np.arange(L.cells))
    density = np.zeros((L.cells, len(waves)))
    for q in np.flatnonzero(waves.any(axis=0)):
        density += (L.characters(np.array([q]), cells).conj().T * waves[:, q]).real / L.cells
    return density


def exchange(L: Torus, parts: Iterable[Coherent]) -> np.ndarray:
    """[(Sᶻ, n), q]: Σ_a Σ_σσ' w_σ w_σ' Σ_jj' g(j, j') conj g(j+q, j'+q), for g = ⟨c†_aσ c_aσ'⟩.

    By Wick's theorem, this is what Pauli's principle takes off ⟨O_a(q)† O_a(q)⟩.
    """
    entries: dict[tuple[int, int, int], list[tuple[np.ndarray, ...]]] = {}
    for part in parts:
        for site, g in enumerate(part.on_sites()):
            for first, second in np.ndindex(2, 2):
                K, i, j = np.nonzero(own := g[:, first, :, second])
                found = part.momenta[K, i], part.momenta[K, j], own[K, i, j]
                entries.setdefault((site, first, second), []).append(found)
    total = np.zeros((2, L.cells))
    for (_, first, second), found_parts in entries.items():
        ends, starts, values = map(np.concatenate, zip(*found_parts, strict=True))
        weights = DENSITY_WEIGHTS[:, first] * DENSITY_WEIGHTS[:, second]
        if len(values):
            total += np.outer(weights, _autocorrelation(L, ends, starts, values))
    return total


def _autocorrelation(L: Torus, ends: np.ndarray, starts: np.ndarray, g: np.ndarray) -> np.ndarray:
    """[q]: Re Σ g(j, j') conj g(j+q, j'+q), taken along each diagonal j - j' by itself."""
    diagonals, total = L.difference(ends, starts), np.zeros(L.cells)
    for diagonal in np.unique(diagonals):
        places, own = starts[diagonals == diagonal], g[diagonals == diagonal]
        if len(own) ** 2 < L.cells:
            np.add.at(total, L.difference(places[:, None], places), np.outer(own, own.conj()).real)
            continue
        line = np.zeros(L.cells, complex)
        line[places] = own
        total += L.autocorrelation(line).real
    return total
