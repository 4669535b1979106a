"""The *modes*, or one-body eigenstates, of a whole lattice. They solve a model with U = W = 0."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from hpcclust.errors import InputError
from hpcclust.model.definition import Model
from hpcclust.model.one_body import one_body_matrices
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
    """A lattice's modes, numbered by pattern, then K, then energy. Both spins are always listed."""

    def __init__(self, model: Model) -> None:
        self.model, self.partition = model, mode_partition(model)

    @cached_property
    def levels(self) -> np.ndarray:
        """[spin, mode]: the energy of each mode."""
        by_pattern = [np.linalg.eigvalsh(self._matrices(p)) for p in self.partition.patterns]
        return np.hstack([levels[[0, -1]].reshape(2, -1) for levels in by_pattern])

    def levels_in_field(self, h: float) -> np.ndarray:
        """[spin, mode]: the energies, with the Zeeman term -h Sᶻ."""
        return np.asarray(self.levels - h * SPIN_OF_MODE)

    @cached_property
    def vectors(self) -> list[np.ndarray]:
        """For each pattern, [spin, K, orbital, mode]: the modes' amplitudes."""
        return [np.linalg.eigh(self._matrices(p))[1][[0, -1]] for p in self.partition.patterns]

    @cached_property
    def momenta(self) -> np.ndarray:
        """[mode]: the first momentum of the set that the mode belongs to."""
        patterns = self.partition.patterns
        return np.concatenate([np.repeat(p.momenta[:, 0], p.orbitals) for p in patterns])

    def by_pattern(self, values: np.ndarray) -> list[np.ndarray]:
        """Splits values [spin, mode] into one array [spin, K, mode] for each pattern."""
        sizes = [len(p.momenta) * p.orbitals for p in self.partition.patterns]
        parts = zip(
            np.split(values, np.cumsum(sizes)[:-1], 1), self.partition.patterns, strict=True
        )
        return [part.reshape(2, len(pattern.momenta), -1) for part, pattern in parts]

    def by_momentum(self, values: np.ndarray) -> np.ndarray:
        """Turns values [mode, ...] into [momentum, mode of that momentum's set, ...]."""
        by_set = values.reshape(-1, self.partition.patterns[0].orbitals, *values.shape[1:])
        return np.asarray(by_set[self.partition.supercluster_of])

    def _matrices(self, pattern: Pattern) -> np.ndarray:
        return one_body_matrices(self.model, pattern, np.arange(len(pattern.momenta)))
