"""The response of spin and charge at a momentum: spectra, and static susceptibilities."""

import math
from collections.abc import Callable

import numpy as np

from hpcclust.model.fermions import density, sum_of
from hpcclust.model.momenta import cluster_labels
from hpcclust.model.torus import Torus
from hpcclust.observables.definition import Recipe, Setting, observable
from hpcclust.observables.quantities import (
    Kubo,
    KuboSums,
    Operators,
    Response,
    broadened,
    from_channels,
    pair_channels,
)

_SPECTRUM = {"energy_power": -1, "on_grid": True}
_DEFAULT_STEP = (
    "the default step, for which adding one of the cluster's q keeps a momentum in its cluster: "
    "leave step out"
)


@observable("spin_spectrum", "charge_spectrum", axes=("cluster_q", "omega"), **_SPECTRUM)
def sublattice_spectrum(setting: Setting) -> Recipe:
    """The mean of each sublattice's own dynamic structure factor."""

    def combine(values: np.ndarray) -> np.ndarray:
        return broadened(values.mean(axis=0)).reshape(*setting.model.Nc.shape, -1)

    return Recipe((Response(_on_each_site(setting), setting.real_axis, only_sum=True),), combine)


@observable(
    "spin_scattering_spectrum", "charge_scattering_spectrum", axes=("Q", "omega"), **_SPECTRUM
)
def scattering_spectrum(setting: Setting) -> Recipe:
    at_Q, z = at_each_Q(setting), setting.real_axis

    def combine(diagonal: np.ndarray, pairs: np.ndarray) -> np.ndarray:
        return np.asarray(at_Q(from_channels(broadened(diagonal), broadened(pairs))).real)

    return Recipe((Response(_on_each_site(setting), z), Response(_on_pairs(setting), z)), combine)


@observable(
    "static_spin_susceptibility", "static_charge_susceptibility", axes=("Q",), energy_power=-1
)
def static_susceptibility(setting: Setting) -> Recipe:
    """χ(Q) = Σ_nm |⟨m|δO(Q)|n⟩|² (p_n - p_m) / (E_m - E_n), per site."""
    at_Q, T = at_each_Q(setting), setting.T
    opposite = cluster_labels(setting.model.Nc).subtract[0]

    def combine(*sums: KuboSums) -> np.ndarray:
        half = from_channels(*(s.inelastic + (s.elastic / (2 * T) if T else 0) for s in sums))
        # The terms in p_m are those of the adjoint operators, which have the opposite q.
        return np.asarray(at_Q(half + half[opposite].swapaxes(1, 2)).real)

    # The kernel tanh(Δ/2T) / Δ is smooth on the scale πT.
    resolution = min(math.pi * T or math.inf, setting.model.energy_scale)
    channels = _on_each_site(setting), _on_pairs(setting)
    return Recipe(tuple(Kubo(own, (), resolution, every_q=True) for own in channels), combine)


def density_weights(setting: Setting) -> tuple[float, float]:
    """The weights of n↑ and n↓ in Sᶻ or in n, whichever the observable's name speaks of."""
    return (0.5, -0.5) if "spin" in setting.name else (1.0, 1.0)


def at_each_Q(setting: Setting) -> Callable[[np.ndarray], np.ndarray]:
    """A function from M_ab(q), as [q, ..., a, b], to Σ_ab exp(iQ·(τ_b - τ_a)) M_ab per site.

    The τ are the sites' positions. The result is [*j, ...], at the Q of `scattering_vectors`.
    """
    if setting.sites > 1:
        setting.require_geometry()
    Nc = setting.model.Nc
    shape = tuple(setting.zones * side for side in Nc.shape)
    j = scattering_vectors(Nc, setting.zones)
    phases = np.exp(
        2j * np.pi * np.array(setting.model.cell.positions) @ Nc.adjugate @ j / Nc.cells
    )

    def summed(matrices: np.ndarray) -> np.ndarray:
        values = np.einsum("aj,j...ab,bj->j...", phases.conj(), matrices[Nc.index(j)], phases)
        return np.asarray(values.reshape(shape + values.shape[1:]) / setting.sites)

    return summed


def scattering_vectors(Nc: Torus, zones: int) -> np.ndarray:
    """The j of each Q = 2π Nc⁻¹ j whose phases lie between 0 and 2π `zones`, as [axis, point].

    On a box, j is the array's index. On a tilted cluster, the indices run along a thin strip far
    out of those zones, so each is moved back by whole multiples of `zones` reciprocal vectors.
    """
    j = np.indices([zones * side for side in Nc.shape]).reshape(Nc.axes, -1)
    return np.asarray(j - zones * Nc.matrix @ (Nc.adjugate @ j // (zones * Nc.cells)))


def _on_each_site(setting: Setting) -> Operators:
    setting.require(setting.model.step is None, _DEFAULT_STEP)
    return tuple(density(setting.origin, a, density_weights(setting)) for a in range(setting.sites))


def _on_pairs(setting: Setting) -> Operators:
    singles = _on_each_site(setting)
    return tuple(
        sum_of(weight * single for weight, single in zip(weights, singles, strict=True))
        for weights in pair_channels(setting.sites).tolist()
    )
