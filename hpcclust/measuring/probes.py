"""*Probes*: the operators O whose spectra Σ_n |⟨n|O|0⟩|² δ(ω - E_n + E_0) give the dynamics.

A probe has numbered *channels*, with one positive spectrum each, and is stored by name. Channels
that a symmetry of the supercluster makes equal are solved once. That holds for the sum over all of
a sector's blocks, and not for each block.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcclust.hamiltonian import operators
from hpcclust.hamiltonian.block import Block
from hpcclust.hamiltonian.operators import Operator
from hpcclust.hamiltonian.spin import Strings
from hpcclust.measuring.channels import Channels, up_to_phase
from hpcclust.measuring.features import label_transfers
from hpcclust.model.definition import Model
from hpcclust.model.one_body import without_rounding
from hpcclust.model.superclusters import Pattern, partition
from hpcclust.model.symmetry import Symmetry, symmetries, uniform_potential
from hpcclust.observables.quantities import pair_channels
from hpcclust.solvers.problem import Problem


class PoleSet(NamedTuple):
    """Channels that get a pole at `offset` + `sign` (E_n - E_0)."""

    channels: list[int]
    sign: int = 1
    offset: float = 0.0


class Excitation(NamedTuple):
    """An operator, what its strengths are multiplied by, and where its poles go."""

    operator: Operator
    factor: float
    pole_sets: list[PoleSet]


@dataclass(frozen=True, eq=False)
class Probed:
    """The supercluster and the number of particles that a probe acts on.

    Unless it is `polarised`, a block with Sᶻ > 0 stands for its spin-flipped copy too.
    """

    model: Model
    pattern: Pattern
    K_index: int
    particles: int
    polarised: bool
    symmetric: bool

    def stands_for_two(self, block: Block) -> bool:
        return not (self.polarised or block.charges.is_balanced)

    @cached_property
    def slot_maps(self) -> list[tuple[Symmetry, np.ndarray]]:
        """The symmetries that take the supercluster to itself, and where each takes the slots."""
        if not self.symmetric or self.pattern.slots == 1:
            return []
        whole, momenta = partition(self.model), self.pattern.momenta[self.K_index]
        maps = []
        for symmetry in symmetries(self.model)[1:]:
            moved = symmetry(momenta, self.pattern.L)
            if whole.supercluster_of[moved[0]] != whole.supercluster_of[momenta[0]]:
                continue
            clusters = whole.cluster_of[moved].reshape(self.pattern.clusters, -1)
            if (clusters == clusters[:, :1]).all():
                maps.append((symmetry, whole.slot_of[moved]))
        return maps


class Probe(ABC):
    """If it `is_kubo`, its poles carry the kernel of `quantities.KuboSums`."""

    is_kubo = False

    @property
    @abstractmethod
    def name(self) -> str: ...

    @abstractmethod
    def size(self, pattern: Pattern) -> int:
        """Its number of channels."""

    @abstractmethod
    def count(self, on: Probed) -> int:
        """How many operators act on each state."""

    @abstractmethod
    def excitations(self, on: Probed, problem: Problem, block: Block) -> Iterator[Excitation]:
        """Its operators on a block, which must have no spin-flip parity."""


@dataclass(frozen=True)
class Ladders(Probe):
    """c† and c, by slot and then by the index a of `quantities.GreenValues`.

    With `pairs`, the channels of a slot are the `pair_channels` of those operators.
    """

    pairs: bool
    spins: int  # 1 for the up spin alone, or 2

    @property
    def name(self) -> str:
        return "coherences" if self.pairs else "orbitals"

    def size(self, pattern: Pattern) -> int:
        return pattern.slots * len(self._amplitudes(pattern))

    def count(self, on: Probed) -> int:
        directions = 2 if self._holes(on) is None else 1
        return len(self._classes(on)) * len(self._amplitudes(on.pattern)) * directions

    def excitations(self, on: Probed, problem: Problem, block: Block) -> Iterator[Excitation]:
        sites, channels, holes = (
            on.pattern.cell_sites,
            self._amplitudes(on.pattern),
            self._holes(on),
        )
        # A block that stands for its spin-flipped copy too is probed in its down spin as well.
        flips = (1, -1) if on.stands_for_two(block) else (1,)
        directions = (True, False) if holes is None else (True,)
        for slots, number, flip, adds in itertools.product(
            self._classes(on), range(len(channels)), flips, directions
        ):
            creations = [problem.basis.creation(slots[0] * sites + a) for a in range(sites)]
            by_spin = without_rounding(channels[number, ::flip] @ np.array(creations), 1e-15)
            ladders = (Strings.of_ladder(a if adds else a.conj(), adds=adds) for a in by_spin)
            pole_sets = [PoleSet((slots * len(channels) + number).tolist(), 1 if adds else -1)]
            if holes is not None:
                shell = on.model.interaction.full_shell_potential(on.model.Nc)
                pair = float((shell + 2 * uniform_potential(on.model)).mean())
                pole_sets.append(PoleSet(holes[slots].tolist(), -1, pair))
            for operator in operators.of_strings(block, operators.on_each_spin(*ladders)):
                yield Excitation(operator, 1 / len(flips), pole_sets)

    def _amplitudes(self, pattern: Pattern) -> np.ndarray:
        """[channel of a slot, spin, site]: the coefficient of each c† in a channel's operator."""
        count = self.spins * pattern.cell_sites
        rows = pair_channels(count) if self.pairs else np.eye(count)
        by_spin = rows.reshape(len(rows), pattern.cell_sites, self.spins).swapaxes(1, 2)
        return np.pad(by_spin, ((0, 0), (0, 2 - self.spins), (0, 0)))

    def _classes(self, on: Probed) -> list[np.ndarray]:
        maps = [
            slots
            for symmetry, slots in on.slot_maps
            if symmetry.keeps_orbitals and not (symmetry.conjugates and self.pairs)
        ]
        return _equal_channels(on.pattern.slots, maps)

    @staticmethod
    def _holes(on: Probed) -> np.ndarray | None:
        """For each slot, the slot whose spectrum of holes mirrors its spectrum of particles.

        None unless a particle–hole symmetry relates them, which needs half filling.
        """
        is_plain = on.pattern.cell_sites == 1 and not (on.model.potential or on.polarised)
        if not is_plain or on.particles != on.pattern.orbitals:
            return None
        return next((slots for symmetry, slots in on.slot_maps if symmetry.swaps_holes), None)


@dataclass(frozen=True)
class Densities(Probe):
    """O(q), by operator and then by q, at the first `labels` of the cluster's momenta."""

    channels: Channels
    labels: int
    is_kubo: bool = False
    only_sum: bool = False

    @property
    def name(self) -> str:
        return f"{'kubo' if self.is_kubo else 'response'} {self.channels.name} {self.labels}"

    def size(self, pattern: Pattern) -> int:
        return len(self.channels.operators) * self.labels

    def count(self, on: Probed) -> int:
        return len(self._classes(on))

    def excitations(self, on: Probed, problem: Problem, block: Block) -> Iterator[Excitation]:
        for alike in self._classes(on):
            number, q = divmod(int(alike[0]), self.labels)
            variants = [self.channels.operators[number]]
            flipped = variants[0].spin_flipped()
            if on.stands_for_two(block) and up_to_phase(flipped) != up_to_phase(variants[0]):
                variants.append(flipped)
            for variant in variants:
                for operator in operators.of_strings(block, problem.string_pairs(variant, q)):
                    yield Excitation(operator, 1 / len(variants), [PoleSet(alike.tolist())])

    def _classes(self, on: Probed) -> list[np.ndarray]:
        known = {up_to_phase(own): n for n, own in enumerate(self.channels.operators)}
        maps = []
        for symmetry, slots in on.slot_maps:
            images = (symmetry.in_cell.of_operator(own) for own in self.channels.operators)
            keys = (up_to_phase(own.per_cell() if self.labels == 1 else own) for own in images)
            if symmetry.keeps_orbitals and None not in (numbers := list(map(known.get, keys))):
                labels = label_transfers(on.pattern)[slots[: self.labels], slots[0]]
                maps.append(np.add.outer(np.array(numbers) * self.labels, labels).ravel())
        return _equal_channels(self.size(on.pattern), maps)


def _equal_channels(size: int, maps: list[np.ndarray]) -> list[np.ndarray]:
    """0 … size-1, in the sets that these permutations join."""
    lowest = np.arange(size)
    while any((lowest[image] != lowest).any() for image in maps):
        lowest = np.min([lowest, *(lowest[image] for image in maps)], axis=0)
    return [np.flatnonzero(lowest == first) for first in np.unique(lowest)]
