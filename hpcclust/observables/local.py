"""Expectation values on one site, atom or cell."""

import numpy as np

from hpcclust.model.fermions import FermionOperator, density, spin, sum_of
from hpcclust.observables.definition import FROM_ENERGIES, Recipe, Setting, observable
from hpcclust.observables.quantities import Means


def per_site(setting: Setting, operator: FermionOperator) -> Recipe:
    """The expectation value of a Hermitian operator on one cell, divided by the cell's sites."""
    return Recipe((Means((operator,)),), lambda means: means[0].real / setting.sites)


@observable()
def double_occupancy(setting: Setting) -> Recipe:
    here, sites = setting.origin, range(setting.sites)
    pairs = (density(here, a, (1, 0)) * density(here, a, (0, 1)) for a in sites)
    return per_site(setting, sum_of(pairs))


@observable(energy_power=1)
def kinetic_energy(setting: Setting) -> Recipe:
    return per_site(setting, setting.model.cell.operator + setting.model.field * _spin_z(setting))


@observable()
def magnetization(setting: Setting) -> Recipe:
    return FROM_ENERGIES if setting.spin_is_known else per_site(setting, _spin_z(setting))


@observable(axes=("site",))
def orbital_occupation(setting: Setting) -> Recipe:
    densities = tuple(density(setting.origin, a) for a in range(setting.sites))
    return Recipe((Means(densities),), lambda means: np.squeeze(means.real))


@observable(axes=("atom",))
def spin_squared(setting: Setting) -> Recipe:
    """⟨S²⟩ of each atom."""
    if any(len(atom) > 1 for atom in setting.operands.atoms):
        setting.require_whole_clusters()

    def square(atom: tuple[int, ...]) -> FermionOperator:
        components = (sum_of(spin(axis, setting.origin, a) for a in atom) for axis in "xyz")
        return sum_of(component * component for component in components)

    return Recipe((Means(tuple(map(square, setting.operands.atoms))),), np.real)


def _spin_z(setting: Setting) -> FermionOperator:
    return sum_of(spin("z", setting.origin, a) for a in range(setting.sites))
