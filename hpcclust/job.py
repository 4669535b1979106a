"""A job once it is read and checked: its points, and how to solve and measure them."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, Literal

from hpcclust.model.lattice import Model, Wave

THERMODYNAMICS = ("entropy", "specific_heat", "compressibility", "spin_susceptibility")
SCALARS = ("double_occupancy", "kinetic_energy", *THERMODYNAMICS)
SPECTRA = ("spectral_function", "density_of_states")
FIELDS = ("momentum_distribution", "density", "spin_structure", "charge_structure", *SPECTRA)
OBSERVABLES = SCALARS + FIELDS

Given = Literal["filling", "mu", "particles"]


@dataclass(frozen=True, slots=True)
class Point:
    """One row of a scan: a model, and the `value` of whichever ensemble key is `given`."""

    model: Model
    given: Given = "filling"
    value: float = 1.0
    T: float = 0.0

    def parameters(self) -> dict[str, Any]:
        """The columns that name this point in a result."""
        value = int(self.value) if self.given == "particles" else self.value
        ensemble = {"T": self.T, "given": self.given, self.given: value}
        return model_parameters(self.model) | ensemble


@dataclass(frozen=True, slots=True)
class Measure:
    observables: tuple[str, ...] = ()
    omega: tuple[float, ...] = ()
    eta: float = 0.1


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


@dataclass(frozen=True, slots=True)
class Levels:
    """None means half filling at the lowest Sz, every momentum, and every level."""

    up: int | None = None
    down: int | None = None
    momentum: tuple[int, ...] | None = None
    count: int | None = 1


@dataclass(frozen=True, slots=True)
class Dmrg:
    boundary: Literal["infinite", "periodic", "open"] = "infinite"
    chi: tuple[int, ...] = (64, 128, 256)


@dataclass(frozen=True, slots=True)
class Job:
    """`text` is the job as run: TOML that reads back as this same job."""

    points: tuple[Point, ...]
    measure: Measure = field(default_factory=Measure)
    solver: Solver = field(default_factory=Solver)
    levels: Levels = field(default_factory=Levels)
    dmrg: Dmrg = field(default_factory=Dmrg)
    text: str = ""


def by_axis(values: Sequence[int | float | Fraction]) -> int | float | str:
    """A value as a job spells it: 48 on a ring, "8x8" on a box, "1/2" for a fraction."""
    if len(values) == 1 and not isinstance(values[0], Fraction):
        return values[0]
    return "x".join(map(str, values))


def model_parameters(model: Model) -> dict[str, Any]:
    """A model under its job keys. `extra_waves` is JSON text, and is left out if there are none."""
    first, *extra = model.waves or (Wave(0.0, (Fraction(0),) * len(model.Nc)),)
    columns = {
        "L": "inf" if model.L is None else by_axis(model.L),
        "Nc": by_axis(model.Nc),
        "step": by_axis(model.step if model.L is None else model.indices(model.step)),
        "t": model.t,
        "t2": model.t2,
        "twist": by_axis(model.twist),
        "U": model.U,
        **_wave_parameters(first),
    }
    if extra:
        columns["extra_waves"] = json.dumps([_wave_parameters(wave) for wave in extra])
    return columns


def _wave_parameters(wave: Wave) -> dict[str, Any]:
    return {"V": wave.V, "beta": by_axis(wave.beta), "phi": wave.phi}
