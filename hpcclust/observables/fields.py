"""Arrays with an entry for each momentum or cell of the whole lattice."""

import numpy as np

from hpcclust.observables.definition import Recipe, Setting, observable
from hpcclust.observables.quantities import Occupations, SiteDensities, StructureFactors


@observable(axes=("k",), on_grid=True)
def momentum_distribution(setting: Setting) -> Recipe:
    shape = setting.model.lattice.shape
    return Recipe((Occupations(),), lambda n: n.reshape(shape) / setting.sites)


@observable(axes=("r", "site"), on_grid=True)
def density(setting: Setting) -> Recipe:
    shape = setting.model.lattice.real_space.shape + (setting.sites,) * (setting.sites > 1)
    return Recipe((SiteDensities(),), lambda n: n.reshape(shape))


@observable("spin_structure", "charge_structure", axes=("q",), on_grid=True)
def structure(setting: Setting) -> Recipe:
    def combine(factors: np.ndarray) -> np.ndarray:
        own = factors[int(setting.name.startswith("charge"))]
        return np.asarray(own.reshape(setting.model.lattice.shape) / setting.model.sites)

    return Recipe((StructureFactors(),), combine)
