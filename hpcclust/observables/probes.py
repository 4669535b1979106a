"""*Probes*: the operators O whose spectra Σ_n |⟨n|O|0⟩|² δ(ω - E_n + E_0) give the dynamics.

Each kind of probe has numbered *channels*, with one positive spectrum each:

    "orbitals"     c† and c of the up spin, by orbital
    "coherences"   c†_a + c†_b, c†_a + i c†_b and their adjoints, by slot, pair a < b and phase
    "spin"         Sᶻ_a(q), summed over the cell's sites a, by the cluster's label q
    "charge"       n_a(q), summed and numbered likewise
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from hpcclust.hamiltonian import operators
from hpcclust.hamiltonian.basis import Basis
from hpcclust.hamiltonian.block import Block
from hpcclust.hamiltonian.operators import Operator
from hpcclust.model.definition import Model
from hpcclust.model.interaction import full_shell_potential
from hpcclust.model.superclusters import Pattern, partition
from hpcclust.model.symmetry import Symmetry, symmetries, uniform_potential
from hpcclust.observables.features import CHARGE, SPIN, label_transfers

Kind = Literal["orbitals", "coherences", "spin", "charge"]


def kinds_of(observable: str, model: Model) -> tuple[Kind, ...]:
    """The probes that an observable is made from."""
    matrix: tuple[Kind, ...] = ("orbitals", "coherences") if model.cell.sites > 1 else ("orbitals",)
    kinds: dict[str, tuple[Kind, ...]] = {
        "spectral_function": ("orbitals",),
        "density_of_states": ("orbitals",),
        "green_function": matrix,
        "self_energy": matrix,
        "spin_spectrum": ("spin",),
        "charge_spectrum": ("charge",),
    }
    return kinds.get(observable, ())


def green_matrices(diagonal: np.ndarray, coherences: np.ndarray) -> np.ndarray:
    """G as [slot, z, a, b], from the channels [slot, a, z] and [slot, pair, phase, z]."""
    slots, sites, frequencies = diagonal.shape
    matrices = np.zeros((slots, frequencies, sites, sites), complex)
    matrices[:, :, np.arange(sites), np.arange(sites)] = diagonal.swapaxes(1, 2)
    for pair, (a, b) in enumerate(itertools.combinations(range(sites), 2)):
        even, odd = coherences[:, pair].swapaxes(0, 1) - diagonal[:, a] - diagonal[:, b]
        matrices[:, :, a, b], matrices[:, :, b, a] = (even - 1j * odd) / 2, (even + 1j * odd) / 2
    return matrices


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
class Probes:
    """The probes of one kind, on one supercluster with N particles.

    Of the channels that a symmetry of the supercluster makes equal, only one is solved. That holds
    for the sum over all of a sector's blocks, and not for each block.
    """

    kind: Kind
    model: Model
    pattern: Pattern
    K_index: int
    particles: int
    polarised: bool
    symmetric: bool

    @property
    def channels(self) -> int:
        if self._is_density:
            return self.pattern.Nc.cells
        return self.pattern.slots * len(self._amplitudes)

    @property
    def count(self) -> int:
        """How many operators act on each state."""
        if self._is_density:
            return len(self._classes) * self.pattern.cell_sites
        return len(self._classes) * len(self._amplitudes) * (2 if self._holes is None else 1)

    def excitations(self, basis: Basis, block: Block) -> Iterator[Excitation]:
        """The probes' operators on a block, which must have no spin-flip parity."""
        every = self._densities(basis, block) if self._is_density else self._ladders(basis, block)
        return (each for each in every if each.operator.target.dimension)

    @property
    def _is_density(self) -> bool:
        return self.kind in ("spin", "charge")

    def _densities(self, basis: Basis, block: Block) -> Iterator[Excitation]:
        pattern = self.pattern
        spins, factor = (SPIN, 1 / 4) if self.kind == "spin" else (CHARGE, 1.0)
        for labels, site in itertools.product(self._classes, np.eye(pattern.cell_sites)):
            matrix = basis.matrix(np.kron(label_transfers(pattern) == labels[0], np.diag(site)))
            for operator in operators.one_body_operators(block, matrix, spins):
                yield Excitation(operator, factor, [PoleSet(labels.tolist())])

    def _ladders(self, basis: Basis, block: Block) -> Iterator[Excitation]:
        sites, per_slot = self.pattern.cell_sites, len(self._amplitudes)
        # A block that stands for its spin-flipped copy too is probed in its down spin as well.
        spins = (True,) if self.polarised or block.up == block.down else (True, False)
        directions = (True, False) if self._holes is None else (True,)
        for slots, number, spin_up, adds in itertools.product(
            self._classes, range(per_slot), spins, directions
        ):
            creations = [basis.creation(slots[0] * sites + a) for a in range(sites)]
            amplitudes = self._amplitudes[number] @ np.array(creations)
            amplitudes = amplitudes if amplitudes.imag.any() else amplitudes.real
            ladder = operators.ladder(block, amplitudes, adds=adds, spin_up=spin_up)
            pole_sets = [PoleSet((slots * per_slot + number).tolist(), 1 if adds else -1)]
            if self._holes is not None:
                pair = full_shell_potential(self.model) + 2 * uniform_potential(self.model)
                pole_sets.append(PoleSet(self._holes[slots].tolist(), -1, float(pair.mean())))
            if ladder is not None:
                yield Excitation(ladder, 1 / len(spins), pole_sets)

    @cached_property
    def _amplitudes(self) -> np.ndarray:
        """[channel of a slot, site]: the coefficient of each c†_a in a channel's operator."""
        sites = np.eye(self.pattern.cell_sites)
        if self.kind == "orbitals":
            return sites
        return np.array([a + w * b for a, b in itertools.combinations(sites, 2) for w in (1, 1j)])

    @cached_property
    def _classes(self) -> list[np.ndarray]:
        """The slots, or for a density the labels q, in sets that have the same spectrum."""
        size = self.pattern.Nc.cells
        maps = [
            label_transfers(self.pattern)[slots[:size], slots[0]] if self._is_density else slots
            for symmetry, slots in self._slot_maps
            if symmetry.keeps_orbitals and not (symmetry.conjugates and self.kind == "coherences")
        ]
        lowest = np.arange(size if self._is_density else self.pattern.slots)
        while any((lowest[image] != lowest).any() for image in maps):
            lowest = np.min([lowest, *(lowest[image] for image in maps)], axis=0)
        return [np.flatnonzero(lowest == first) for first in np.unique(lowest)]

    @cached_property
    def _holes(self) -> np.ndarray | None:
        """For each slot, the slot whose spectrum of holes mirrors its spectrum of particles.

        None unless a particle–hole symmetry relates them, which needs half filling.
        """
        is_plain = self.pattern.cell_sites == 1 and not (self.model.potential or self.polarised)
        if not is_plain or self.particles != self.pattern.orbitals:
            return None
        return next((slots for symmetry, slots in self._slot_maps if symmetry.swaps_holes), None)

    @cached_property
    def _slot_maps(self) -> list[tuple[Symmetry, np.ndarray]]:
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
