"""The *modes*, or one-body eigenstates, of a whole lattice. They solve a free model."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from hpcclust.errors import InputError
from hpcclust.model.definition import Model
from hpcclust.model.one_body import as_spinors, one_body_matrices, spinor_matrices
from hpcclust.model.superclusters import Partition, Pattern, partition
from hpcclust.model.torus import box

# The limit on the entries of all the one-body matrices together: 4 GiB if they are complex.
_MOST_ENTRIES = 2**28
# Sᶻ, for arrays of the shape [spin, mode].
SPIN_OF_MODE = np.array([[0.5], [-0.5]])


def without_clusters(model: Model) -> Model:
    """The model at Nc = 1, which has the same one-body part."""
    return replace(model, Nc=box((1,) * model.cell.axes), step=None)


def mode_partition(model: Model) -> Partition:
    """The smallest sets of momenta that the one-body part doesn't mix."""
    whole = partition(model if model.open_ends else without_clusters(model))
    if sum(len(p.momenta) * p.orbitals**2 for p in whole.patterns) > _MOST_ENTRIES:
        largest = max(pattern.orbitals for pattern in whole.patterns)
        raise InputError(
            f"the one-body matrices, of {largest:,} orbitals each, would take several GiB. "
            "Choose a smaller L, or a beta with a smaller denominator"
        )
    return whole


class Modes:
    """A lattice's modes. Arrays over them are [half, mode], numbered by pattern, K and energy.

    The two halves are the two spins. If Sᶻ isn't conserved, they are the lower and the upper half
    of each set of momenta's modes.
    """

    def __init__(self, model: Model) -> None:
        self.model, self.partition = model, mode_partition(model)

    @cached_property
    def levels(self) -> np.ndarray:
        """[half, mode]: the energy of each mode."""
        by_pattern = []
        for pattern in self.partition.patterns:
            levels = np.linalg.eigvalsh(self._matrices(pattern))
            halves = np.split(levels[0], 2, axis=1) if self.model.cell.flips else levels[[0, -1]]
            by_pattern.append(np.reshape(halves, (2, -1)))
        return np.hstack(by_pattern)

    def levels_in_field(self, h: float) -> np.ndarray:
        """[half, mode]: the energies, with the Zeeman term -h Sᶻ."""
        return np.asarray(self.levels - h * SPIN_OF_MODE)

    @cached_property
    def spinors(self) -> list[np.ndarray]:
        """For each pattern, [K, spin and orbital, half and mode]: the modes' amplitudes."""
        found = []
        for pattern in self.partition.patterns:
            vectors = np.linalg.eigh(self._matrices(pattern))[1]
            is_whole = self.model.cell.flips
            found.append(vectors[0] if is_whole else as_spinors(vectors, np.zeros_like(vectors[0])))
        return found

    @cached_property
    def amplitudes(self) -> np.ndarray:
        """[momentum, spin, site, half and mode]: each c's amplitude in the modes that it is in."""
        sites, size = self.model.cell.sites, self.spinors[0].shape[1]
        found = np.empty((self.model.lattice.cells, 2, sites, size), complex)
        for pattern, vectors in zip(self.partition.patterns, self.spinors, strict=True):
            found[pattern.momenta] = vectors.reshape(-1, 2, pattern.slots, sites, size).swapaxes(
                1, 2
            )
        return found

    @cached_property
    def levels_by_momentum(self) -> np.ndarray:
        """[momentum, half and mode]: the energies of the modes that it is in."""
        return np.concatenate(self.by_set(self.levels))[self.partition.supercluster_of]

    @cached_property
    def momenta(self) -> np.ndarray:
        """[mode]: the first momentum of the set that the mode belongs to."""
        patterns = self.partition.patterns
        return np.concatenate([np.repeat(p.momenta[:, 0], p.orbitals) for p in patterns])

    def by_set(self, values: np.ndarray) -> list[np.ndarray]:
        """Splits values [half, mode] into one array [K, half and mode] for each pattern."""
        patterns = self.partition.patterns
        parts = np.split(values, np.cumsum([len(p.momenta) * p.orbitals for p in patterns])[:-1], 1)
        pairs = zip(parts, patterns, strict=True)
        return [
            np.hstack(list(part.reshape(2, len(pattern.momenta), -1))) for part, pattern in pairs
        ]

    def by_momentum(self, values: np.ndarray) -> np.ndarray:
        """Turns values [mode, ...] into [momentum, mode of that momentum's set, ...]."""
        by_set = values.reshape(-1, self.partition.patterns[0].orbitals, *values.shape[1:])
        return np.asarray(by_set[self.partition.supercluster_of])

    def _matrices(self, pattern: Pattern) -> np.ndarray:
        """[spin, K, i, j]; or if terms flip the spin, [1, K, spin and i, spin and j]."""
        every = np.arange(len(pattern.momenta))
        if self.model.cell.flips:
            return spinor_matrices(self.model, pattern, every)[None]
        return one_body_matrices(self.model, pattern, every)
