"""Correlations of spin and charge between two sites, and the order and scattering they give."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from hpcclust.model.definition import Model
from hpcclust.model.fermions import density
from hpcclust.model.torus import Vector
from hpcclust.observables.definition import Recipe, Setting, observable
from hpcclust.observables.quantities import Means
from hpcclust.observables.scattering import at_each_Q, density_weights


@observable("spin_correlation", "charge_correlation", axes=("distance", "site", "site"))
def correlation(setting: Setting) -> Recipe:
    """⟨O_{0,a} O_{R,b}⟩ - ⟨O_a⟩⟨O_b⟩ at the job's distances R."""

    def combine(products: np.ndarray, of_means: np.ndarray) -> np.ndarray:
        connected = products - of_means
        return np.asarray(connected if setting.sites > 1 else connected[:, 0, 0])

    return _products(setting, setting.operands.distances, combine, by_pair=True)


@observable("spin_order", companions=(("spin_order_q", 0),))
@observable("charge_order", companions=(("charge_order_q", 0),))
def order(setting: Setting) -> Recipe:
    """The largest eigenvalue of the correlations' Fourier transform, per site of the cluster."""
    Nc, is_charge = setting.model.Nc, setting.name.startswith("charge")
    # With one site, q = 0 is the fluctuation of the number of particles, which is no order.
    first = int(is_charge and setting.sites == 1)
    setting.require(Nc.cells > first, "a cluster of more than one site")

    def combine(matrices: np.ndarray) -> dict[str, Any]:
        largest = np.linalg.eigvalsh(matrices)[first:, -1] / (Nc.cells * setting.sites)
        label = first + int(np.argmax(largest >= largest.max() - 1e-9))
        turns = Nc.adjugate @ Nc.vectors(label) % Nc.cells
        q = "x".join(str(Fraction(int(n), Nc.cells)) for n in turns)
        return {setting.name: largest.max(), f"{setting.name}_q": q}

    return _transformed(setting, combine, connected=is_charge)


@observable("spin_scattering", "charge_scattering", axes=("Q",))
def scattering(setting: Setting) -> Recipe:
    """The structure factor of all sites at their own positions, as neutrons or light see it."""
    at_Q = at_each_Q(setting)
    return _transformed(setting, lambda matrices: at_Q(matrices).real, connected=True)


def per_placement(setting: Setting, R: Vector) -> float:
    """The factor from a mean over all cells r to one over those from which r + R can be reached."""
    if not setting.model.open_ends:
        return 1.0
    sides = np.array(setting.model.Nc.shape)
    return float(np.prod(sides / (sides - np.abs(R))))


def _transformed(setting: Setting, then: Callable[[np.ndarray], Any], *, connected: bool) -> Recipe:
    """`then` gets Σ_R exp(i q·R) ⟨O_{0,a} O_{R,b}⟩ over the cluster's cells, as [q, a, b]."""
    Nc, distances = setting.model.Nc, _cluster_distances(setting.model)

    def combine(products: np.ndarray, of_means: np.ndarray) -> Any:
        waves = Nc.characters(np.arange(Nc.cells), np.array(distances).T)
        matrices = np.tensordot(waves, products, 1)
        matrices[0] -= connected * Nc.cells * of_means
        return then(matrices)

    return _products(setting, distances, combine, by_pair=False)


def _products(
    setting: Setting,
    distances: Sequence[Vector],
    then: Callable[[np.ndarray, np.ndarray], Any],
    *,
    by_pair: bool,
) -> Recipe:
    """`then` gets ⟨O_{0,a} O_{R,b}⟩ as [R, a, b], and ⟨O_a⟩⟨O_b⟩ as [a, b]."""
    setting.require_whole_clusters()
    sites, weights = range(setting.sites), density_weights(setting)
    singles = tuple(density(setting.origin, a, weights) for a in sites)
    pairs = [
        (per_placement(setting, R) if by_pair else 1) * first * density(R, b, weights)
        for R in distances
        for first in singles
        for b in sites
    ]

    def combine(products: np.ndarray, means: np.ndarray) -> Any:
        shape = len(distances), setting.sites, setting.sites
        return then(products.real.reshape(shape), np.outer(means.real, means.real))

    return Recipe((Means(tuple(pairs)), Means(singles)), combine)


def _cluster_distances(model: Model) -> list[Vector]:
    """The vector from cell 0 to each cell of the cluster, by the shortest way round.

    With open ends there is no way round, so every difference of two cells counts by itself.
    """
    Nc, axes = model.Nc, model.cell.axes
    if model.open_ends:
        every = np.indices([2 * side - 1 for side in Nc.shape]).reshape(axes, -1).T
        return list(map(tuple, (every - Nc.shape + 1).tolist()))
    cells = Nc.real_space.vectors(np.arange(Nc.cells)).T
    nearest = np.rint(cells @ Nc.adjugate / Nc.cells).astype(int)
    turns = nearest[:, None] + np.indices((3,) * axes).reshape(axes, -1).T - 1
    images = cells[:, None] - turns @ Nc.matrix
    lengths = np.linalg.norm(images @ np.array(model.cell.vectors), axis=2).round(6)
    return list(map(tuple, images[np.arange(Nc.cells), lengths.argmin(axis=1)].tolist()))
