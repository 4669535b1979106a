"""A supercluster's orbitals, in the momentum basis or the site basis."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcclust.model.interaction import Interaction
from hpcclust.model.momenta import MomentumGroup, no_momentum
from hpcclust.model.one_body import without_rounding
from hpcclust.model.placement import Densities, on_momenta, on_sites
from hpcclust.model.superclusters import Pattern


@dataclass(frozen=True, eq=False)
class Basis:
    """The one-particle orbitals from which a supercluster's states are built.

    Attributes:
        rotation: [momentum orbital, site], with c†_site = Σ rotation · c†_orbital. It is None in
            the momentum basis.
    """

    pattern: Pattern
    conserved: MomentumGroup
    rotation: np.ndarray | None = None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Basis) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @cached_property
    def _key(self) -> tuple[Pattern, bytes | None]:
        return self.pattern, None if self.rotation is None else self.rotation.tobytes()

    def matrix(self, in_momenta: np.ndarray) -> np.ndarray:
        """A one-body matrix, taken from the momentum basis to this one."""
        if self.rotation is None:
            return in_momenta
        return without_rounding(self.rotation.conj().T @ in_momenta @ self.rotation)

    def creation(self, orbital: int) -> np.ndarray:
        """The amplitudes, in this basis, of the c† that fills one orbital of the momentum basis."""
        if self.rotation is None:
            return np.eye(self.conserved.orbitals)[orbital]
        return without_rounding(self.rotation[orbital].conj())

    def densities(self, interaction: Interaction) -> Densities:
        return (on_momenta if self.rotation is None else on_sites)(interaction, self.pattern)


def momentum_basis(pattern: Pattern) -> Basis:
    return Basis(pattern, pattern.conserved)


def site_basis(pattern: Pattern, one_body: np.ndarray) -> Basis:
    """Each cluster's Fourier transform, with the sites' phases chosen to make most hops real."""
    rotation = pattern.to_sites
    hops = without_rounding(rotation.conj().T @ one_body @ rotation)
    phases = np.zeros(pattern.orbitals, complex)
    while not phases.all():
        # A spanning tree of the strongest hops, whose phases are the best known.
        reach = np.abs(hops) * np.outer(phases != 0, phases == 0)
        if reach.any():
            known, new = divmod(reach.argmax(), len(reach))
            phases[new] = phases[known] * hops[new, known] / abs(hops[new, known])
        else:
            phases[np.abs(phases).argmin()] = 1
    return Basis(pattern, no_momentum(pattern.orbitals), rotation * phases)
