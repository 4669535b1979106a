"""The response to a uniform electric field, by Kubo's formula."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hpcclust.model.fermions import FermionOperator
from hpcclust.observables.definition import Recipe, Setting, observable
from hpcclust.observables.quantities import Kubo, KuboSums, Means, broadened


class _Conductivity(NamedTuple):
    """σ(ω) = `drude` δ(ω) + `regular`(ω). Every array ends with the Cartesian axis.

    Attributes:
        total: The integral of σ over all ω.
        doubt: How much of `drude` may belong to `regular` near ω = 0, or the other way round.
    """

    regular: np.ndarray
    drude: np.ndarray
    total: np.ndarray
    doubt: np.ndarray


@observable(axes=("omega", "direction"))
def optical_conductivity(setting: Setting) -> Recipe:
    peak = broadened(1 / np.array(setting.real_axis))[:, None]
    return _from_conductivity(setting, setting.real_axis, lambda s: (s.regular, s.doubt * peak))


@observable(axes=("direction",), energy_power=1, takes_eta=True)
def drude_weight(setting: Setting) -> Recipe:
    return _from_conductivity(setting, (), lambda sigma: (sigma.drude, sigma.doubt))


@observable(
    axes=("direction",), temperature="positive", takes_eta=True, companions=(("drude_share", 0),)
)
def resistivity(setting: Setting) -> Recipe:
    """1/σ(0), with the Drude peak broadened as every other pole is.

    On a lattice with finite resistivity that peak is an artefact of the cluster's size. So its
    share of the total weight tells how far the cluster is from being large enough.
    """

    def columns(sigma: _Conductivity) -> dict[str, Any]:
        direct = sigma.regular[0] + sigma.drude / (math.pi * setting.eta)
        # Along an axis without hopping nothing flows, and the resistivity is left undefined.
        flows = np.abs(sigma.total) > 1e-12 * setting.model.energy_scale
        blank = np.full(len(flows), np.nan)
        # So it is where a small ring's negative Drude weight outweighs the rest.
        rho = np.divide(1, direct, out=blank.copy(), where=flows & (direct > 0))
        share, doubt = (
            np.divide(own, sigma.total, out=blank.copy(), where=flows)
            for own in (sigma.drude, sigma.doubt)
        )
        return {"resistivity": rho} | _with_doubt("drude_share", share, doubt)

    return _kubo(setting, (1j * setting.eta,), columns)


def _from_conductivity(
    setting: Setting,
    z: tuple[complex, ...],
    pick: Callable[[_Conductivity], tuple[np.ndarray, np.ndarray]],
) -> Recipe:
    return _kubo(setting, z, lambda sigma: _with_doubt(setting.name, *pick(sigma)))


def _with_doubt(name: str, value: np.ndarray, doubt: np.ndarray) -> dict[str, np.ndarray]:
    return {name: value} | ({f"{name}_error": doubt} if np.nan_to_num(doubt).any() else {})


def _kubo(
    setting: Setting, z: tuple[complex, ...], columns: Callable[[_Conductivity], dict[str, Any]]
) -> Recipe:
    setting.require_geometry()
    axes, per_site = range(setting.model.cell.axes), math.pi / setting.sites
    currents, stresses = (tuple(_derivative(setting, a, order) for a in axes) for order in (1, 2))

    def combine(sums: KuboSums, stress: np.ndarray) -> dict[str, Any]:
        # Each pair of levels gives a pole at +Δ, and one at -Δ.
        at_omega, at_minus_omega = np.split(broadened(sums.spectrum[:, 0]).T, 2)
        total = per_site * stress.real
        drude = total - 2 * per_site * sums.inelastic[:, 0]
        doubt = per_site * sums.doubt[:, 0] / (setting.T or 1)
        found = columns(_Conductivity(per_site * (at_omega + at_minus_omega), drude, total, doubt))
        return {name: own[..., 0] if len(axes) == 1 else own for name, own in found.items()}

    mirrored = tuple(-each.conjugate() for each in z)
    # At T = 0 the Drude weight alone needs no resolution in ω.
    resolution = setting.eta if z or setting.T else setting.model.energy_scale
    return Recipe((Kubo(currents, z + mirrored, resolution), Means(stresses)), combine)


def _derivative(setting: Setting, axis: int, order: int) -> FermionOperator:
    """H's derivative by the vector potential along one Cartesian axis."""
    cell = setting.model.cell
    positions, along = np.array(cell.positions), np.array(cell.vectors)[:, axis]
    noise = 1e-13 * np.abs(cell.vectors).max()

    def factor(product: Any) -> complex:
        distance = float(product.displacement(positions) @ along)
        return (1j * distance) ** order if abs(distance) > noise else 0

    return setting.model.operator.weighted(factor)
