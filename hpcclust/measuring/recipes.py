"""Carrying out the observables' recipes on a state of the lattice."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np

from hpcclust.errors import InputError
from hpcclust.job import Measure, Point
from hpcclust.model.definition import Model
from hpcclust.observables import OBSERVABLES, quantities
from hpcclust.observables.definition import Operands, Recipe, Setting
from hpcclust.observables.quantities import Green, GreenValues, Kubo, KuboSums, Quantity


class State(ABC):
    """A state of a finite lattice. Each method gives the value of the quantity of its name."""

    @abstractmethod
    def means(self, quantity: quantities.Means) -> np.ndarray: ...

    @abstractmethod
    def occupations(self) -> np.ndarray: ...

    @abstractmethod
    def density_matrices(self) -> np.ndarray: ...

    @abstractmethod
    def site_densities(self) -> np.ndarray: ...

    @abstractmethod
    def structure_factors(self) -> np.ndarray: ...

    @abstractmethod
    def green(self, quantity: Green, z: np.ndarray) -> np.ndarray:
        """`GreenValues.values`, at its `energies` z."""

    @abstractmethod
    def response(self, quantity: quantities.Response) -> np.ndarray: ...

    @abstractmethod
    def kubo(self, quantity: Kubo) -> KuboSums: ...


class Recipes:
    """The recipes of a job's observables, for some points of one finite model.

    Making them refuses any observable that a point doesn't define.
    """

    def __init__(self, model: Model, points: Sequence[Point], measure: Measure) -> None:
        self._model, self.measure = model, measure
        alike = {(point.T, bool(point.spins)): point for point in points}
        every = (recipe for point in alike.values() for recipe in self._at(point).values())
        self.quantities = list(dict.fromkeys(own for recipe in every for own in recipe.quantities))
        if any(isinstance(quantity, Green) for quantity in self.quantities):
            _check_fermi_level(points)

    def needing_states(self, point: Point) -> list[str]:
        """The names of the observables that the energies alone don't give."""
        return [name for name, recipe in self._at(point).items() if recipe.quantities]

    def columns(self, state: State, point: Point, mu: float | None) -> dict[str, Any]:
        """The observables' columns, in the model's units."""

        @cache
        def value(quantity: Quantity) -> Any:
            match quantity:
                case quantities.Means():
                    return state.means(quantity)
                case quantities.Occupations():
                    return state.occupations()
                case quantities.DensityMatrices():
                    return state.density_matrices()
                case quantities.SiteDensities():
                    return state.site_densities()
                case quantities.StructureFactors():
                    return state.structure_factors()
                case Green():
                    # The field lowers the up spin's energy by h/2.
                    energies = np.array(quantity.z) + mu + point.h / 2
                    return GreenValues(state.green(quantity, energies), energies)
                case quantities.Response():
                    return state.response(quantity)
                case Kubo():
                    return state.kubo(quantity)

        columns: dict[str, Any] = {}
        for name, recipe in self._at(point).items():
            found = recipe.combine(*map(value, recipe.quantities))
            columns |= found if isinstance(found, dict) else {name: found}
        return columns

    def _at(self, point: Point) -> dict[str, Recipe]:
        return _recipes(self._model, self.measure, point.T, point.operands, bool(point.spins))


@lru_cache(maxsize=256)
def _recipes(
    model: Model, measure: Measure, T: float, operands: Operands, has_fixed_spins: bool
) -> dict[str, Recipe]:
    axes = tuple(measure.above_real_axis()), tuple(measure.green_frequencies(T))
    spin_is_known = model.conserves_spin and (T > 0 or has_fixed_spins)
    recipes = {}
    for name in measure.observables:
        observable = OBSERVABLES[name]
        setting = Setting(
            name, model, T, operands, *axes, measure.eta, measure.zones, spin_is_known
        )
        setting.require(
            model.conserves_spin or not observable.needs_spin,
            "Sᶻ to be conserved, and this model has terms that flip spins",
        )
        if observable.temperature in ("any", "positive" if T else "zero"):
            recipes[name] = observable.recipe(setting)
    return recipes


def _check_fermi_level(points: Sequence[Point]) -> None:
    if any(point.T and point.given == "filling" and point.value in (0, 2) for point in points):
        raise InputError(
            "at T > 0, filling 0 or 2 has an infinite mu, from which omega can't be measured"
        )
    if any(point.spins for point in points):
        raise InputError("up and down leave no mu from which to measure omega: give particles")
