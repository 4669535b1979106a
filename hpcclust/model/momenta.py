"""The total momentum that a supercluster conserves, which splits its sectors into blocks."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from hpcclust.model.torus import Torus


@dataclass(frozen=True, eq=False)
class MomentumGroup:
    """A finite abelian group of momenta, numbered 0 … order-1.

    Attributes:
        of: [orbital]: the momentum that a particle there carries.
        add: [momentum, momentum]: their sum.
    """

    of: np.ndarray
    add: np.ndarray

    @property
    def orbitals(self) -> int:
        return len(self.of)

    @property
    def order(self) -> int:
        return len(self.add)

    @cached_property
    def subtract(self) -> np.ndarray:
        """[momentum, momentum]: the first minus the second."""
        return self.add[:, np.argmin(self.add, axis=1)]

    def total(self, momenta: np.ndarray) -> np.ndarray:
        """The group's sum along the last axis."""
        total = np.zeros(momenta.shape[:-1], np.int64)
        for column in np.moveaxis(momenta, -1, 0):
            total = self.add[total, column]
        return total


@lru_cache(maxsize=64)
def cluster_labels(Nc: Torus) -> MomentumGroup:
    """The group of a cluster's *labels*: its momenta, measured from its first one."""
    labels = Nc.vectors(np.arange(Nc.cells))
    return MomentumGroup(np.arange(Nc.cells), Nc.index(labels[:, :, None] + labels[:, None, :]))


@lru_cache(maxsize=64)
def no_momentum(orbitals: int) -> MomentumGroup:
    """The group of one element, for a basis in which no momentum is conserved."""
    return MomentumGroup(np.zeros(orbitals, np.int64), np.zeros((1, 1), np.int64))


def conserved_momenta(Nc: Torus, partners: np.ndarray, cell_sites: int) -> MomentumGroup:
    """The part of the total label that is conserved when slot s scatters to `partners[wave, s]`.

    Each cluster's labels get an offset, so that a spanning tree of the hops conserves their sum.
    The changes that the other hops make to the sum generate a subgroup, whose cosets are conserved.
    """
    hops = tuple((start, int(end)) for wave in partners for start, end in enumerate(wave))
    return _conserved_momenta(Nc, hops, partners.shape[1], cell_sites)


@lru_cache(maxsize=256)
def _conserved_momenta(
    Nc: Torus, hops: tuple[tuple[int, int], ...], slots: int, cell_sites: int
) -> MomentumGroup:
    """Cached, so that lattices of any size get one object and share their tables of states."""
    labels = cluster_labels(Nc)
    size = labels.order
    shifted = np.full(slots, -1)
    shifted[:size] = labels.of
    while np.any(shifted < 0):
        for start, end in hops:
            if shifted[start] >= 0 > shifted[end]:
                first = end - end % size
                offset = labels.subtract[shifted[start], end % size]
                shifted[first : first + size] = labels.add[offset]
    lost = np.unique([0, *(labels.subtract[shifted[end], shifted[start]] for start, end in hops)])
    while len(closure := np.unique(labels.add[np.ix_(lost, lost)])) > len(lost):
        lost = closure
    leaders, coset = np.unique(labels.add[:, lost].min(axis=1), return_inverse=True)
    sums = coset[labels.add[np.ix_(leaders, leaders)]]
    return MomentumGroup(np.repeat(coset[shifted], cell_sites), sums)
