"""Correlations of pairs."""

from functools import cache

import numpy as np

from hpcclust.model.definition import Model
from hpcclust.model.fermions import FermionOperator, Place
from hpcclust.model.superclusters import partition
from hpcclust.observables.correlations import per_placement
from hpcclust.observables.definition import Recipe, Setting, observable
from hpcclust.observables.quantities import DensityMatrices, Means


@observable(axes=("distance",))
def pair_correlation(setting: Setting) -> Recipe:
    """Re ⟨Δ†_0 Δ_R⟩."""
    return Recipe((Means(_pair_hops(setting)),), np.real)


@observable(axes=("distance",))
def pair_vertex(setting: Setting) -> Recipe:
    """What the interaction adds: `pair_correlation` less its products of two ⟨c† c⟩."""
    hops = _pair_hops(setting)
    setting.require(
        not (setting.model.potential or setting.model.open_ends),
        "⟨c† c⟩ to be the same in every cell, so no potential and no open ends. A [cell] that "
        "holds one period of the potential will do",
    )

    def combine(means: np.ndarray, matrices: np.ndarray) -> np.ndarray:
        return np.asarray(means.real - _uncorrelated(setting.model, hops, matrices))

    return Recipe((Means(hops), DensityMatrices()), combine)


def _pair_hops(setting: Setting) -> tuple[FermionOperator, ...]:
    setting.require_whole_clusters()
    pair = setting.operands.pair
    assert pair is not None
    distances = setting.operands.distances
    return tuple(per_placement(setting, R) * pair.adjoint() * pair.moved(R) for R in distances)


def _uncorrelated(
    model: Model, operators: tuple[FermionOperator, ...], matrices: np.ndarray
) -> np.ndarray:
    """Wick's theorem in each cluster by itself, so that it is exact without interaction."""
    (pattern,) = partition(model).patterns
    k = model.lattice.wave_vectors(pattern.momenta, model.twist)

    @cache
    def contraction(i: Place, j: Place) -> np.ndarray:
        phases = np.exp(1j * np.tensordot(np.subtract(j.R, i.R), k, 1))
        return np.asarray(
            (phases * matrices[pattern.momenta, i.spin, i.site, j.spin, j.site]).mean(1)
        )

    return np.array([operator.by_wick(contraction).mean().real for operator in operators])
