"""A job once it is read and checked: its points, and how to solve and measure them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Literal

from hpcclust.grouping import grouped

if TYPE_CHECKING:  # `--help` lists the observables, and need not wait for NumPy
    from hpcclust.model.definition import Model


@dataclass(frozen=True, slots=True)
class Term:
    """A term of H whose strength is a job key, which a cell's sites and bonds can name.

    `symbol` is what a figure calls it, in TeX.
    """

    symbol: str
    kind: Literal["one-body", "interaction"]
    default: float = 0.0
    is_angle: bool = False


TERMS = {
    "t": Term("t", "one-body", default=1.0),
    "t2": Term("t_2", "one-body"),
    "flux": Term(r"\mathrm{flux}", "one-body", is_angle=True),
    "mass": Term(r"\mathrm{mass}", "one-body"),
    "U": Term("U", "interaction"),
    "U1": Term("U_1", "interaction"),
    "U2": Term("U_2", "interaction"),
}
ONE_BODY_TERMS = tuple(name for name, term in TERMS.items() if term.kind == "one-body")
INTERACTIONS = tuple(name for name, term in TERMS.items() if term.kind == "interaction")
# The terms beyond the t-t2-U model. A row has their columns only if the job gives them.
FURTHER_TERMS = tuple(name for name in TERMS if name not in ("t", "t2", "U"))


@dataclass(frozen=True, slots=True)
class Observable:
    """What kind of value a column holds.

    Attributes:
        kind: A number at any T, at T = 0 alone ("ground") or at T > 0 alone ("thermodynamic"); an
            array over the lattice ("field"); or an array over frequencies ("spectrum").
        energy_power: Its dimension: it scales as the energies do, to this power.
        axes: Its array's axes. "k" and "q" are the lattice's momenta, with and without the twist,
            "cluster_q" is the cluster's own q, and "r" the cells: each takes one array axis for
            each of the lattice's. Axes after these count the sites of a cell.
        companions: Further columns that come with it, each with its `energy_power`.
        is_least: It is the least value over the superclusters, and never negative.
    """

    kind: Literal["scalar", "ground", "thermodynamic", "field", "spectrum"]
    energy_power: int = 0
    axes: tuple[Literal["k", "q", "cluster_q", "r", "omega"], ...] = ()
    companions: tuple[tuple[str, int], ...] = ()
    is_least: bool = False


OBSERVABLES = {
    "double_occupancy": Observable("scalar"),
    "kinetic_energy": Observable("scalar", 1),
    "magnetization": Observable("scalar"),
    "spin_gap": Observable("ground", 1, is_least=True),
    "chern_number": Observable("ground", companions=(("chern_gap", 1), ("chern_reason", 0))),
    "spin_chern_number": Observable(
        "ground", companions=(("spin_chern_gap", 1), ("spin_chern_reason", 0))
    ),
    "entropy": Observable("thermodynamic"),
    "specific_heat": Observable("thermodynamic"),
    "compressibility": Observable("thermodynamic", -1),
    "spin_susceptibility": Observable("thermodynamic", -1),
    "momentum_distribution": Observable("field", 0, ("k",)),
    "density": Observable("field", 0, ("r",)),
    "spin_structure": Observable("field", 0, ("q",)),
    "charge_structure": Observable("field", 0, ("q",)),
    "spectral_function": Observable("spectrum", -1, ("k", "omega")),
    "density_of_states": Observable("spectrum", -1, ("omega",)),
    "green_function": Observable("spectrum", -1, ("k", "omega")),
    "self_energy": Observable("spectrum", 1, ("k", "omega")),
    "spin_spectrum": Observable("spectrum", -1, ("cluster_q", "omega")),
    "charge_spectrum": Observable("spectrum", -1, ("cluster_q", "omega")),
}


def _of_kind(*kinds: str) -> tuple[str, ...]:
    return tuple(name for name, observable in OBSERVABLES.items() if observable.kind in kinds)


OF_GROUND_STATE = _of_kind("ground")
THERMODYNAMICS = _of_kind("thermodynamic")
SPECTRA = _of_kind("spectrum")
FIELDS = _of_kind("field", "spectrum")
# These are complex. Where a row has the column `matsubara`, that stands for their "omega".
GREEN_FUNCTIONS = ("green_function", "self_energy")

# Columns that a row has only if its job gives the key, each with the values that are a default.
OPTIONAL_COLUMNS: dict[str, tuple[Any, ...]] = {
    "lattice": ("chain", "square", "cubic"),
    "boundary": ("periodic",),
    "time_reversal": (False,),
    **dict.fromkeys((*FURTHER_TERMS, "h"), (0,)),
    **dict.fromkeys(("extra_waves", "hoppings", "checksum", "up", "down"), ()),
}

Given = Literal["filling", "mu", "particles"]


def essential(columns: Mapping[str, Any]) -> dict[str, Any]:
    """Drop the optional columns that hold their default, so that one point has one spelling."""
    return {
        name: value
        for name, value in columns.items()
        if name not in OPTIONAL_COLUMNS or value not in (None, *OPTIONAL_COLUMNS[name])
    }


@dataclass(frozen=True, slots=True)
class Point:
    """One row of a scan. Its energies (μ, T and the field) are in the model's `unit`.

    Attributes:
        model: The Hamiltonian.
        labels: The model under its job keys, as (column, value) in the job's own units. They
            name its rows and its records, and nothing is computed from them.
        given: Which of the ensemble's keys `value` is.
        field: h in -h Sᶻ, or None if the job doesn't give it.
        spins: N↑ and N↓ if they are fixed; `given` is then "particles".
    """

    model: "Model"
    labels: tuple[tuple[str, Any], ...]
    given: Given = "filling"
    value: float = 1.0
    T: float = 0.0
    field: float | None = None
    spins: tuple[int, int] | None = None

    @property
    def h(self) -> float:
        return self.field or 0.0

    def model_columns(self) -> dict[str, Any]:
        """The columns that name the Hamiltonian, its field included."""
        return dict(self.labels) | ({} if self.field is None else {"h": self.h * self.model.unit})

    def parameters(self) -> dict[str, Any]:
        """The columns that name this point in a result."""
        unit = self.model.unit
        value = {"particles": int(self.value), "mu": self.value * unit}.get(self.given, self.value)
        ensemble = {"T": self.T * unit, "given": self.given, self.given: value}
        spins = {} if self.spins is None else dict(zip(("up", "down"), self.spins, strict=True))
        return self.model_columns() | ensemble | spins


def by_field(points: Iterable[Point]) -> dict[float, list[Point]]:
    """The points in each Zeeman field h. Those of one field share a table of energies."""
    return grouped(points, lambda point: point.h)


@dataclass(frozen=True, slots=True)
class Measure:
    """The keys of [measure]. `matsubara` counts frequencies (2n + 1)πT, or lists them."""

    observables: tuple[str, ...] = ()
    omega: tuple[float, ...] = ()
    eta: float = 0.1
    matsubara: int | tuple[float, ...] = ()
    grid: tuple[int, ...] | None = None  # at L = inf, the momenta of arrays along each axis

    @property
    def imaginary_spectra(self) -> list[str]:
        return [name for name in self.observables if name in GREEN_FUNCTIONS and self.matsubara]

    @property
    def real_spectra(self) -> list[str]:
        return [n for n in self.observables if n in SPECTRA and n not in self.imaginary_spectra]

    def above_real_axis(self) -> list[complex]:
        return [complex(omega, self.eta) for omega in self.omega]

    def green_frequencies(self, T: float) -> list[complex]:
        """The complex frequencies at which G and Σ are taken: iω_n, or else ω + iη."""
        if isinstance(self.matsubara, int):
            return [1j * (2 * n + 1) * math.pi * T for n in range(self.matsubara)]
        return [1j * frequency for frequency in self.matsubara] or self.above_real_axis()

    def in_units_of(self, model: "Model") -> "Measure":
        if model.unit == 1:
            return self
        omega, matsubara = tuple(each / model.unit for each in self.omega), self.matsubara
        if isinstance(matsubara, tuple):
            matsubara = tuple(each / model.unit for each in matsubara)
        return replace(self, omega=omega, eta=self.eta / model.unit, matsubara=matsubara)


@dataclass(frozen=True, slots=True)
class Solver:
    backend: Literal["auto", "slepc", "scipy"] = "auto"
    basis: Literal["auto", "momentum", "site"] = "auto"
    matrix: Literal["auto", "assembled", "shell"] = "auto"
    symmetries: bool = True
    tolerance: float = 1e-10
    memory: int | None = None  # bytes a rank; None leaves it to the machine
    samples: int = 16  # random vectors a block, in finite-temperature Lanczos
    seed: int = 0
    accuracy: float | None = None  # at L = inf, the goal for energy_error, in the job's units


@dataclass(frozen=True, slots=True)
class Levels:
    """The keys of [levels]. None means every momentum, or every level."""

    momentum: tuple[int, ...] | None = None
    count: int | None = 1


@dataclass(frozen=True, slots=True)
class Dmrg:
    boundary: Literal["infinite", "periodic", "open"] = "infinite"
    chi: tuple[int, ...] = (64, 128, 256)


@dataclass(frozen=True, slots=True)
class Job:
    """Everything that a command is asked to do.

    Attributes:
        text: The job as TOML, which reads back as this same job.
        notes: Messages that tell the user which keys the command leaves aside.
    """

    points: tuple[Point, ...]
    measure: Measure = field(default_factory=Measure)
    solver: Solver = field(default_factory=Solver)
    levels: Levels = field(default_factory=Levels)
    dmrg: Dmrg = field(default_factory=Dmrg)
    text: str = ""
    notes: tuple[str, ...] = field(default=(), compare=False)


def axes_label(values: Sequence[int | float | Fraction]) -> int | float | str:
    """A value as a job spells it: 48 on a ring, "8x8" on a box, "1/2" for a fraction."""
    if len(values) == 1 and not isinstance(values[0], Fraction):
        return values[0]
    return "x".join(map(str, values))
