"""Particle–hole symmetry, which gives half of a table over orbits and N from the other half."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hpcclust.model.definition import Model
from hpcclust.model.one_body import bloch_matrices
from hpcclust.model.orbits import Orbits
from hpcclust.model.symmetry import uniform_potential


@dataclass(frozen=True, eq=False)
class Mirror:
    """Which entries of a table [orbit, N] follow from others by particle–hole symmetry.

    Attributes:
        exists: [orbit, N]: whether N particles fit in the orbit's superclusters.
        source: The orbit and the N of the entry that each follows from, which may be itself.
        reflected: [orbit, N]: whether the source is another entry.
    """

    orbits: Orbits
    exists: np.ndarray
    source: tuple[np.ndarray, np.ndarray]
    reflected: np.ndarray

    @property
    def extra_pairs(self) -> np.ndarray:
        """[orbit, N]: how many more doubly occupied sites an entry has than its source."""
        return np.asarray(self.reflected * (self.orbits.orbitals[:, None] - self.source[1]))

    def sources_of(self, wanted: np.ndarray) -> np.ndarray:
        """The mask [orbit, N] of the entries to solve, so that the `wanted` ones are known."""
        needed = np.zeros_like(wanted)
        needed[self.source[0][wanted], self.source[1][wanted]] = True
        return needed

    def highest_at_sources(self, values: np.ndarray) -> np.ndarray:
        """[orbit, N, ...]: the most of `values` over the entries with that source; else -∞."""
        highest = np.full(values.shape, -np.inf)
        np.maximum.at(highest, self.source, values)
        return highest

    def energy_shifts(self, model: Model, twists: np.ndarray | None = None) -> np.ndarray:
        """Each entry's energy minus its source's: E(full) - (the source's N) × a hole's energy.

        Args:
            twists: [twist, axis]: twists to use in place of the model's own.

        Returns:
            [orbit, N], or with `twists` [twist, orbit, N].
        """
        shifts = np.zeros((1 if twists is None else len(twists), *self.exists.shape))
        if self.reflected.any():
            shell = model.interaction.full_shell_potential(model.Nc).mean()
            uniform = uniform_potential(model).mean()
            # h(k) holds the cell's own part of the uniform potential.
            each_site = shell + 2 * (uniform - model.cell.site_energies.mean())
            for pattern, members, K_indices in self.orbits.by_pattern:
                bloch = _bloch_by_twist(model, pattern.momenta[K_indices], twists)
                traces = np.einsum("tksaa->tk", bloch).real
                shifts[:, members] = (2 * traces + each_site * pattern.orbitals)[:, :, None]
            shifts = (shifts - (shell + 2 * uniform) * self.source[1]) * self.reflected
        return shifts[0] if twists is None else shifts


def _bloch_by_twist(model: Model, momenta: np.ndarray, twists: np.ndarray | None) -> np.ndarray:
    """[twist, K, slot, a, b]: the up spin's h_ab(k) at each twist, or at the model's own."""
    if twists is None:
        return bloch_matrices(model, momenta)[:1]
    L = model.lattice
    offsets = (L.adjugate @ twists.T / L.cells)[:, :, None, None]
    return np.asarray(model.cell.bloch(L.wave_vectors(momenta)[:, None] + offsets)[0])


@lru_cache(maxsize=256)
def mirror(orbits: Orbits) -> Mirror:
    """Takes each entry above half filling from one below it, where the symmetry allows."""
    half, partner = orbits.orbitals[:, None], orbits.mirror[:, None]
    orbit, particles = np.indices((len(half), 2 * half.max() + 1), np.int32)
    exists = particles <= 2 * half
    beyond = (particles > half) | ((particles == half) & (partner < orbit))
    reflected = exists & beyond & (partner >= 0)
    source = (
        np.where(reflected, partner, orbit),
        np.where(reflected, 2 * half - particles, particles),
    )
    return Mirror(orbits, exists, source, reflected)
