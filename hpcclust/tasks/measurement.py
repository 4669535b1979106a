"""What is measured in each sector of a model, and its records, which are in the job's units."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from hpcclust.ensembles.thermal import ENERGY, FEATURES
from hpcclust.model.orbits import Orbits
from hpcclust.model.superclusters import Pattern
from hpcclust.observables.features import Depth, FeatureLayout, feature_layout
from hpcclust.observables.fractions import Fractions
from hpcclust.observables.probes import Kind, Probes
from hpcclust.records import Records
from hpcclust.solvers.graded import finest_splitting
from hpcclust.tasks.calculation import Calculation

# The largest block whose whole spectrum is taken: that of 8 orbitals with nothing conserved.
FULL_SPECTRUM_LIMIT = 5000
# A spectrum's record is named by its resolution η, rounded down to a *rung*: 2^(n / `_RUNGS`). So a
# job can look for a finer record too, which it does over `_OCTAVES` factors of two.
_RUNGS, _OCTAVES = 8, 10


@dataclass(frozen=True, eq=False)
class Measurement:
    """What to measure in a calculation's sectors, and how its records are named and read.

    It covers every Sᶻ together. If the calculation is at one Sᶻ, it covers that alone, and is
    *polarised*: the two spins are measured apart.

    Attributes:
        spectra: The kinds of probe, each with the least distance from the real axis that is wanted.
    """

    calculation: Calculation
    orbits: Orbits
    depth: Depth
    thermal: bool
    spectra: Mapping[Kind, float] = field(default_factory=dict)
    temperatures: tuple[float, ...] = (0.0,)

    def feature_layout(self, pattern: Pattern) -> FeatureLayout:
        return feature_layout(pattern, self.calculation.spin_steps is not None)

    def spin_sectors(self, pattern: Pattern, particles: int) -> list[tuple[int, int]]:
        """The (N↑, N↓) to measure, by rising Sᶻ."""
        if self.calculation.spin_steps is not None:
            return self.calculation.spins_to_solve(pattern.orbitals, particles)
        ups = range((particles + 1) // 2, min(pattern.orbitals, particles) + 1)
        return [(up, particles - up) for up in ups]

    def is_sampled(self, pattern: Pattern) -> bool:
        """Whether T > 0 takes random vectors, since the blocks are too large for every level."""
        blocks = 1 if self.calculation.solver.basis == "site" else pattern.conserved.order
        states = math.comb(pattern.orbitals, pattern.orbitals // 2) ** 2
        return self.thermal and states > FULL_SPECTRUM_LIMIT * blocks

    def is_typical(self, pattern: Pattern) -> bool:
        """Whether sampling needs thermally typical states. Features then have a record per T."""
        return self.is_sampled(pattern) and (self.depth > Depth.PAIRS or bool(self.spectra))

    def levels_record(
        self, pattern: Pattern, K: int, particles: int, levels: np.ndarray, T: float | None = None
    ) -> Records:
        """The record of a sector's levels, [level, column] as in `ensembles.thermal`."""
        name = self._levels_name(pattern, K, particles, self.depth, T)
        return Records({name: _scaled(levels, self.calculation.model.unit)})

    def levels(
        self, known: Records, pattern: Pattern, K: int, particles: int, T: float | None = None
    ) -> np.ndarray | None:
        """A sector's recorded levels, or None. A deeper measurement's record serves too.

        With `T`, the rows may be valid at that temperature alone.
        """
        for depth in range(self.depth, len(Depth)):
            levels = known.arrays.get(self._levels_name(pattern, K, particles, depth, T))
            if levels is not None:
                width = FEATURES + self.feature_layout(pattern).length(self.depth)
                return _scaled(levels[:, :width], 1 / self.calculation.model.unit)
        return None

    def probes(self, pattern: Pattern, K_index: int, particles: int) -> list[Probes]:
        model, symmetric = self.calculation.model, self.calculation.solver.symmetries
        polarised = self.feature_layout(pattern).polarised
        common = model, pattern, K_index, particles, polarised, symmetric
        return [Probes(kind, *common) for kind in self.spectra]

    def resolution(self, kind: Kind) -> float:
        """The η to solve for: the rung at or below the one that is wanted."""
        return float(2 ** (self._rung(kind) / _RUNGS) / self.calculation.model.unit)

    def spectrum_record(
        self, kind: Kind, K: int, particles: int, T: float, spectrum: Fractions, *, exact: bool
    ) -> Records:
        name = self._spectrum_name(kind, K, particles, T)
        name += "/exact" if exact else f"/{self._rung(kind)}"
        steps = spectrum.steps * self.calculation.model.unit
        return Records({f"{name}/steps": steps, f"{name}/weights": spectrum.weights})

    def spectrum(
        self,
        known: Records,
        kind: Kind,
        K: int,
        particles: int,
        T: float,
        left_out: int | None = None,
    ) -> Fractions | None:
        """A recorded spectrum that is fine enough, or None. `left_out` omits a random vector."""
        unit, first = self.calculation.model.unit, self._rung(kind)
        stem = self._spectrum_name(kind, K, particles, T)
        for rung in ("exact", *range(first, first - _RUNGS * _OCTAVES, -1)):
            if (steps := known.arrays.get(f"{stem}/{rung}/steps")) is not None:
                weights = known.arrays.get(f"{stem}/{rung}/weights")
                if weights is not None and weights.ndim == 3:
                    weights = weights[:, 0 if left_out is None else left_out + 1]
                return None if weights is None else Fractions(steps / unit, weights)
        # Version 0.1.0 kept the orbitals' poles as [pole, (position, weights)], for one eta.
        options = f"{K}/{particles}/{T * unit!r}/{self.spectra[kind] * unit!r}"
        name = f"spectrum{self._method}/{self.calculation.digest}/{options}"
        table = known.arrays.get(name) if kind == "orbitals" else None
        return None if table is None else Fractions.of_poles(table[:, 0] / unit, table[:, 1:])

    def has_spectrum(self, known: Records, kind: Kind, K: int, particles: int) -> bool:
        return all(self.spectrum(known, kind, K, particles, T) for T in self.temperatures)

    def is_done(self, known: Records, pattern: Pattern, K: int, particles: int) -> bool:
        temperatures = None, *(self.temperatures if self.is_typical(pattern) else ())
        has_levels = all(
            self.levels(known, pattern, K, particles, T) is not None for T in temperatures
        )
        return has_levels and all(self.has_spectrum(known, k, K, particles) for k in self.spectra)

    def _levels_name(
        self, pattern: Pattern, K: int, particles: int, depth: int, T: float | None
    ) -> str:
        kind, at = "thermal" if self.thermal else "ground", ""
        if self.is_typical(pattern):
            kind = f"typical {self._sampling}"
            at = "" if T is None else f"/{T * self.calculation.model.unit!r}"
        elif self.is_sampled(pattern):
            kind = f"solved and sampled {self._sampling}"
        return f"{kind}{self._method}/{self.calculation.digest}/{K}/{particles}/{depth}{at}"

    @property
    def _sampling(self) -> str:
        return f"{self.calculation.solver.samples} {self.calculation.solver.seed}"

    def _spectrum_name(self, kind: Kind, K: int, particles: int, T: float) -> str:
        sector = f"{self.calculation.digest}/{K}/{particles}"
        whole = self.orbits.partition
        is_sampled = self.thermal and self.is_sampled(whole.locate(whole.supercluster_of[K])[0])
        how = f"sampled {self._sampling}" if is_sampled else "fractions"
        return f"{kind} {how}/{sector}/{T * self.calculation.model.unit!r}"

    def _rung(self, kind: Kind) -> int:
        return math.floor(_RUNGS * math.log2(self.spectra[kind] * self.calculation.model.unit))

    @property
    def _method(self) -> str:
        """A tag in record names, to keep out older ones that took finely split levels as equal."""
        is_graded = not self.thermal and finest_splitting(self.calculation.model) < math.inf
        return " graded" if is_graded else ""


def _scaled(table: np.ndarray, factor: float) -> np.ndarray:
    if factor != 1:
        table = table.copy()
        table[:, ENERGY] *= factor
    return table
