"""The superclusters, and the blocks, that a model's symmetries make equivalent."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from hpcclust.model.charges import Charges
from hpcclust.model.definition import Model
from hpcclust.model.superclusters import Partition, Pattern, partition
from hpcclust.model.symmetry import Symmetry, symmetries


@dataclass(frozen=True, eq=False)
class Orbits:
    """Superclusters sorted into *orbits*: sets that symmetries map onto each other.

    Only an orbit's *representative*, its lowest-numbered supercluster, needs to be solved.
    """

    partition: Partition
    symmetries: tuple[Symmetry, ...]
    representatives: np.ndarray  # by orbit: the supercluster that stands for it
    copies: np.ndarray  # by orbit: how many superclusters it has
    orbitals: np.ndarray  # by orbit: how many orbitals each of them has
    mirror: np.ndarray  # by orbit: the orbit whose particles are its holes, or -1
    orbit_of: np.ndarray  # by supercluster
    via: np.ndarray  # by supercluster: which of `symmetries` takes it to its representative

    @cached_property
    def K(self) -> np.ndarray:
        """[orbit]: the first momentum of its representative."""
        return self.partition.K[self.representatives]

    @cached_property
    def by_pattern(self) -> list[tuple[Pattern, np.ndarray, np.ndarray]]:
        """Each pattern, its orbits, and the K indices of their representatives."""
        pattern_of = self.partition.pattern_of[self.representatives]
        K_indices = self.partition.K_index_of[self.representatives]
        members = (np.flatnonzero(pattern_of == n) for n in range(len(self.partition.patterns)))
        patterns = zip(self.partition.patterns, members, strict=True)
        return [(pattern, chosen, K_indices[chosen]) for pattern, chosen in patterns if len(chosen)]


def orbits(
    model: Model,
    *,
    symmetric: bool = True,
    keep_orbitals: bool = False,
    keep_spin: bool = False,
    keep_particles: bool = False,
) -> Orbits:
    """The orbits of a finite model's superclusters.

    Args:
        symmetric: False leaves each supercluster alone in its orbit.
        keep_orbitals: Use only symmetries through which one-body observables map back.
        keep_spin: Use none that turns Sᶻ over, unless spin flip by itself is a symmetry.
        keep_particles: Use none that turns particles into holes.
    """
    allowed = tuple(
        symmetry
        for symmetry in symmetries(model)[: None if symmetric else 1]
        if (symmetry.keeps_orbitals or not keep_orbitals)
        and not (symmetry.flips_spin and keep_spin)
        and not (symmetry.swaps_holes and keep_particles)
    )
    return _orbits(partition(model), allowed)


@lru_cache(maxsize=256)
def _orbits(whole: Partition, allowed: tuple[Symmetry, ...]) -> Orbits:
    count = len(whole.K)
    lowest, via, mirror = np.arange(count), np.zeros(count, np.int16), np.full(count, -1)
    for number, symmetry in enumerate(allowed[1:], start=1):
        image = np.concatenate([_images(whole, symmetry, p.momenta) for p in whole.patterns])
        if symmetry.swaps_holes:
            mirror = np.maximum(mirror, image)
        else:
            lower = (image >= 0) & (image < lowest)
            lowest[lower], via[lower] = image[lower], number
    # The symmetries that were found need not form a group, so an image may have a lower one.
    stranded = np.flatnonzero(lowest[lowest] != lowest)
    lowest[stranded], via[stranded] = stranded, 0
    representatives, orbit_of, copies = np.unique(lowest, return_inverse=True, return_counts=True)
    mirror = np.where(mirror >= 0, orbit_of[mirror], -1)[representatives]
    mirror[mirror[mirror] != np.arange(len(mirror))] = -1
    sizes = np.array([pattern.orbitals for pattern in whole.patterns])
    orbitals = sizes[whole.pattern_of[representatives]]
    return Orbits(whole, allowed, representatives, copies, orbitals, mirror, orbit_of, via)


def _images(whole: Partition, symmetry: Symmetry, momenta: np.ndarray) -> np.ndarray:
    """The supercluster that each row of `momenta` goes to; -1 if the map cuts a cluster apart."""
    L, Nc = whole.patterns[0].L, whole.patterns[0].Nc
    moved = symmetry(momenta, L)
    clusters = whole.cluster_of[moved].reshape(len(momenta), -1, Nc.cells)
    intact = np.all(clusters == clusters[:, :, :1], axis=(1, 2))
    return np.where(intact, whole.supercluster_of[moved[:, 0]], -1)


def reflects_about_half_twist(model: Model) -> bool:
    """Whether a ring has the same spectra, Sᶻ by Sᶻ, at the twists θ and 2π - θ."""
    whole, reflection = partition(model), (((-1,),), (model.lattice.cells - 1,))
    return any(
        all((_images(whole, symmetry, pattern.momenta) >= 0).all() for pattern in whole.patterns)
        for symmetry in symmetries(replace(model, twist=(math.pi,)))
        if (symmetry.turn, symmetry.shift) == reflection
        and not (symmetry.swaps_holes or symmetry.flips_spin)
    )


def equivalent_blocks(all_orbits: Orbits, supercluster: int, charges: Charges) -> np.ndarray:
    """For each total momentum of a sector, the lowest one whose block has the same spectrum."""
    conserved = all_orbits.partition.locate(supercluster)[0].conserved
    lowest = np.arange(conserved.order)
    for linear, offset, symmetry in _momentum_maps(all_orbits, supercluster):
        image = linear
        if symmetry.flips_spin and charges.spin:
            continue
        if symmetry.swaps_holes:
            if charges.particles != conserved.orbitals:
                continue
            full = conserved.total(np.tile(conserved.of, 2))
            image = linear[conserved.subtract[full]]
        shift = conserved.total(np.full(charges.particles, offset))
        lowest = np.minimum(lowest, conserved.add[image, shift])
    while np.any(lowest[lowest] != lowest):
        lowest = lowest[lowest]
    return lowest


@lru_cache(maxsize=1024)
def _momentum_maps(all_orbits: Orbits, supercluster: int) -> list[tuple[np.ndarray, int, Symmetry]]:
    """Symmetries of one supercluster that take a particle's momentum x to linear[x] + offset."""
    whole = all_orbits.partition
    pattern, K_index = whole.locate(supercluster)
    momenta, conserved = pattern.momenta[K_index], pattern.conserved
    by_slot = conserved.of[:: pattern.cell_sites]
    maps = []
    for symmetry in all_orbits.symmetries[1:]:
        if _images(whole, symmetry, momenta[None])[0] != supercluster:
            continue
        moved = by_slot[whole.slot_of[symmetry(momenta, pattern.L)]]
        image = np.empty(conserved.order, np.int64)
        image[by_slot] = moved
        linear = conserved.subtract[image, image[0]]
        additive = np.array_equal(linear[conserved.add], conserved.add[np.ix_(linear, linear)])
        if additive and np.array_equal(image[by_slot], moved):
            maps.append((linear, int(image[0]), symmetry))
    return maps
