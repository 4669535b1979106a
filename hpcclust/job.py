"""A job once it is read and checked: its points, and how to solve and measure them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, Literal

from hpcclust.grouping import grouped
from hpcclust.model.definition import Model
from hpcclust.model.torus import Vector
from hpcclust.observables import OBSERVABLES
from hpcclust.observables.definition import Operands
from hpcclust.terms import FURTHER_TERMS, TERMS

# Columns that a row has only if its job gives the key, each with the values that are a default.
OPTIONAL_COLUMNS: dict[str, tuple[Any, ...]] = {
    "lattice": ("chain", "square", "cubic"),
    "boundary": ("periodic",),
    "time_reversal": (False,),
    **{name: (TERMS[name].default,) for name in FURTHER_TERMS},
    "h": (0,),
    **dict.fromkeys(("extra_waves", "terms", "atoms", "hoppings", "checksum", "up", "down"), ()),
}

Given = Literal["filling", "mu", "particles"]
_NO_OPERANDS = Operands()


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
        field: h in -h Sᶻ, or None if the job doesn't give it, or if it is part of the model.
        spins: N↑ and N↓ if they are fixed; `given` is then "particles".
    """

    model: Model
    labels: tuple[tuple[str, Any], ...]
    given: Given = "filling"
    value: float = 1.0
    T: float = 0.0
    field: float | None = None
    spins: tuple[int, int] | None = None
    operands: Operands = _NO_OPERANDS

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
    """The keys of [measure]. `matsubara` counts frequencies (2n + 1)πT, or lists them.

    `operators`, `distances` and `pairing` are as they were written. `Point.operands` has what they
    mean on each lattice.
    """

    observables: tuple[str, ...] = ()
    omega: tuple[float, ...] = ()
    eta: float = 0.1
    matsubara: int | tuple[float, ...] = ()
    grid: tuple[int, ...] | None = None  # at L = inf, the momenta of arrays along each axis
    zones: int = 2
    operators: tuple[tuple[str, Any], ...] = ()
    distances: tuple[Vector, ...] = ()
    pairing: Any = "s"

    def with_axis(self, axis: str) -> list[str]:
        """The observables whose arrays have this axis."""
        return [name for name in self.observables if axis in OBSERVABLES[name].axes]

    @property
    def imaginary_spectra(self) -> list[str]:
        return [name for name in self.observables if OBSERVABLES[name].is_green and self.matsubara]

    @property
    def real_spectra(self) -> list[str]:
        return [name for name in self.with_axis("omega") if name not in self.imaginary_spectra]

    @property
    def is_broadened(self) -> bool:
        """Whether any observable depends on `eta`."""
        return bool(self.real_spectra) or any(OBSERVABLES[n].takes_eta for n in self.observables)

    def above_real_axis(self) -> list[complex]:
        return [complex(omega, self.eta) for omega in self.omega]

    def green_frequencies(self, T: float) -> list[complex]:
        """The complex frequencies at which G and Σ are taken: iω_n, or else ω + iη."""
        if isinstance(self.matsubara, int):
            return [1j * (2 * n + 1) * math.pi * T for n in range(self.matsubara)]
        return [1j * frequency for frequency in self.matsubara] or self.above_real_axis()

    def in_units_of(self, model: Model) -> "Measure":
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
    eigensolver: Literal["auto", "krylov-schur"] = "auto"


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
