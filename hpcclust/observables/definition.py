"""What an observable is: a name, the layout of its column, and a recipe."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from hpcclust.errors import InputError
from hpcclust.model.definition import Model
from hpcclust.model.fermions import FermionOperator
from hpcclust.model.torus import Vector
from hpcclust.observables.quantities import Quantity

# An array's axes. Each of these takes one array axis for each axis of the lattice:
#   "k", "q": the lattice's momenta, with and without the twist      "r": its cells
#   "cluster_q": the cluster's own momenta                           "Q": those, over several zones
# "site" counts the sites of a cell, and "direction" the Cartesian axes. Each is left out if it has
# one entry. The others always take one array axis.
Axis = Literal["k", "q", "r", "cluster_q", "Q", "omega", "distance", "site", "direction", "atom"]


@dataclass(frozen=True)
class Operands:
    """What a job's keys mean on one lattice, for the observables that act on them.

    Attributes:
        operators: The user's own, by name.
        pair: The pair field Δ of cell 0; None if this lattice has none of the form that is asked.
        atoms: The sites of each atom.
        has_geometry: Whether the cell's vectors and positions are known, and not guessed.
    """

    operators: tuple[tuple[str, FermionOperator], ...] = ()
    distances: tuple[Vector, ...] = ()
    pair: FermionOperator | None = None
    atoms: tuple[tuple[int, ...], ...] = ()
    has_geometry: bool = True


@dataclass(frozen=True)
class Setting:
    """All that a recipe may depend on. Energies are in the model's unit.

    Attributes:
        real_axis: ω + iη, for each of the job's frequencies.
        green_axis: The same, or the Matsubara frequencies iω_n if the job asks for those.
        zones: How many Brillouin zones along each axis a scattering vector Q runs over.
        spin_is_known: The ensemble gives ⟨Sᶻ⟩ by itself.
    """

    name: str
    model: Model
    T: float
    operands: Operands
    real_axis: tuple[complex, ...]
    green_axis: tuple[complex, ...]
    eta: float
    zones: int
    spin_is_known: bool

    @property
    def origin(self) -> Vector:
        return (0,) * self.model.cell.axes

    @property
    def sites(self) -> int:
        """The sites of a cell."""
        return self.model.cell.sites

    def require(self, is_met: object, need: str) -> None:
        """Refuse the observable by name, unless the job has what it needs."""
        if not is_met:
            raise InputError(f"{self.name} needs {need}")

    def require_whole_clusters(self) -> None:
        self.require(self.model.step is None, "the default step, L/Nc: leave step out")
        self.require(
            self.model.has_whole_clusters,
            "a cluster that holds whole periods of the potential: choose such an Nc",
        )

    def require_geometry(self) -> None:
        self.require(
            self.operands.has_geometry,
            "the positions of the orbitals, which NAME_hr.dat lacks. Give NAME_tb.dat, or put "
            "NAME.win and NAME_centres.xyz beside it",
        )


class Recipe(NamedTuple):
    """`combine` takes the value of each quantity, and gives the observable.

    It may also give a dict of columns, in which NAME_error is a known error of NAME.
    """

    quantities: tuple[Quantity, ...]
    combine: Callable[..., Any]


# For an observable that the ensemble gives from the energies alone.
FROM_ENERGIES = Recipe((), dict)
Maker = Callable[[Setting], Recipe]


@dataclass(frozen=True)
class Observable:
    """A name that `observables` accepts.

    Attributes:
        energy_power: Its dimension: it scales as the energies do, to this power.
        axes: Its array's axes, or none for a number.
        temperature: Whether it exists only at T = 0, or only above.
        companions: Further columns that come with it, each with its `energy_power`.
        needs_spin: It has no meaning unless Sᶻ is conserved.
        is_green: It is complex, and may be taken at Matsubara frequencies.
        on_grid: At L = inf it is taken on one grid of momenta, and isn't integrated to a goal.
        is_least: It is the least value over the superclusters, and is never negative.
        takes_eta: It depends on `eta`, though it has no axis of frequencies.
        per_operator: It has a column for each of the job's `operators`, named with this ending.
    """

    recipe: Maker
    energy_power: int = 0
    axes: tuple[Axis, ...] = ()
    temperature: Literal["any", "zero", "positive"] = "any"
    companions: tuple[tuple[str, int], ...] = ()
    needs_spin: bool = False
    is_green: bool = False
    on_grid: bool = False
    is_least: bool = False
    takes_eta: bool = False
    per_operator: str | None = None

    def columns(self, name: str, operators: Sequence[str]) -> list[str]:
        """The columns that it has under this name, given the names of the job's `operators`."""
        return (
            [name] if self.per_operator is None else [own + self.per_operator for own in operators]
        )


OBSERVABLES: dict[str, Observable] = {}


def observable(*names: str, **layout: Any) -> Callable[[Maker], Maker]:
    """Register a recipe under its function's name, or under `names`. See `Observable`."""

    def register(recipe: Maker) -> Maker:
        for name in names or (recipe.__name__,):
            OBSERVABLES[name] = Observable(recipe, **layout)
        return recipe

    return register
