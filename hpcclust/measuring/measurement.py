"""What is measured in each sector of a model, and its records, which are in the job's units."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from hpcclust.measuring import released
from hpcclust.measuring.features import Features, Levels
from hpcclust.measuring.fractions import Fractions
from hpcclust.measuring.needs import Needs
from hpcclust.measuring.probes import Probe, Probed
from hpcclust.measuring.rows import ENERGY
from hpcclust.model.charges import Charges, sectors_of
from hpcclust.model.superclusters import Pattern
from hpcclust.records import Records
from hpcclust.solvers.graded import finest_splitting
from hpcclust.solvers.limits import EXACT_THERMAL
from hpcclust.tasks.calculation import Calculation

# A spectrum's record is named by its resolution η, rounded down to a *rung*: 2^(n / `_RUNGS`). So a
# job can look for a finer record too, which it does over `_OCTAVES` factors of two.
_RUNGS, _OCTAVES = 8, 10


@dataclass(frozen=True, eq=False)
class Measurement:
    """What to measure in a calculation's sectors, and how its records are named and read.

    It covers every Sᶻ together, unless the calculation is at one Sᶻ. Each set of features and each
    probe has a record of its own, so a later job measures only what it adds.

    Attributes:
        features, probes: The part of `needs` that is still to be measured.
    """

    calculation: Calculation
    needs: Needs
    temperatures: tuple[float, ...]
    features: tuple[Features, ...]
    probes: Mapping[Probe, float]

    @classmethod
    def of(
        cls, calculation: Calculation, needs: Needs, temperatures: tuple[float, ...]
    ) -> "Measurement":
        return cls(calculation, needs, temperatures, (Levels(), *needs.features), needs.probes)

    @property
    def thermal(self) -> bool:
        return any(self.temperatures)

    def sectors(self, pattern: Pattern, particles: int) -> list[Charges]:
        """The sectors to measure, by rising |Sᶻ|."""
        if self.calculation.spin_steps is not None:
            return self.calculation.sectors_to_solve(pattern.orbitals, particles)
        conserves_spin = self.calculation.model.conserves_spin
        every = sectors_of(particles, pattern.orbitals, conserves_spin=conserves_spin)
        return [charges for charges in every if self.needs.polarised or charges.spin >= 0]

    def is_sampled(self, pattern: Pattern) -> bool:
        """Whether T > 0 takes random vectors, since the blocks are too large for every level."""
        model, half = self.calculation.model, pattern.orbitals // 2
        blocks = 1 if self.calculation.solver.basis == "site" else pattern.conserved.order
        fullest = Charges(2 * half, half) if model.conserves_spin else Charges(pattern.orbitals)
        return self.thermal and fullest.states(pattern.orbitals) > EXACT_THERMAL * blocks

    def is_typical(self, pattern: Pattern) -> bool:
        """Whether sampling needs thermally typical states. Features then have a record per T."""
        return self.is_sampled(pattern) and not self.needs.are_invariant

    def probed(self, pattern: Pattern, K_index: int, particles: int) -> Probed:
        model, symmetric = self.calculation.model, self.calculation.solver.symmetries
        return Probed(model, pattern, K_index, particles, self.needs.polarised, symmetric)

    def rows_record(
        self, features: Features, K: int, particles: int, rows: np.ndarray, T: float | None = None
    ) -> Records:
        """The record of a sector's `rows`. With `T`, they hold at that temperature alone."""
        name = self._rows_name(K, particles, T).format(features.name)
        return Records({name: _scaled(rows, self.calculation.model.unit)})

    def rows(
        self, known: Records, features: Features, K: int, particles: int, T: float
    ) -> np.ndarray | None:
        """A sector's recorded rows that hold at this temperature, or None."""
        pattern, K_index = self._locate(K)
        is_per_T = self.is_typical(pattern) and features != Levels()
        name = self._rows_name(K, particles, T if is_per_T else None)
        rows = known.arrays.get(name.format(features.name))
        if rows is None:
            place = released.Place(pattern, K_index, self.sectors(pattern, particles))
            rows = released.rows(known, name, features, self.needs, place)
        return None if rows is None else _scaled(rows, 1 / self.calculation.model.unit)

    def resolution(self, probe: Probe) -> float:
        """The η to solve for: the rung at or below the one that is wanted."""
        return float(2 ** (self._rung(probe) / _RUNGS) / self.calculation.model.unit)

    def spectrum_record(
        self, probe: Probe, K: int, particles: int, T: float, spectrum: Fractions, *, exact: bool
    ) -> Records:
        name = self._spectrum_name(probe.name, K, particles, T)
        name += "/exact" if exact else f"/{self._rung(probe)}"
        steps = spectrum.steps * self.calculation.model.unit
        return Records({f"{name}/steps": steps, f"{name}/weights": spectrum.weights})

    def spectrum(
        self, known: Records, probe: Probe, K: int, particles: int, T: float, left_out: int | None
    ) -> Fractions | None:
        """A recorded spectrum that is fine enough, or None. `left_out` omits a random vector."""
        model = self.calculation.model
        unit, at = model.unit, (K, particles, T)
        if found := self._recorded(known, probe, probe.name, *at, left_out):
            return found
        if (old := released.probe_name(probe, model)) and (
            found := self._recorded(known, probe, old, *at, left_out)
        ):
            return released.by_channel(found, model.cell.sites)
        options = f"{K}/{particles}/{T * unit!r}/{self.probes[probe] * unit!r}"
        name = f"spectrum{self._tag}/{self.calculation.digest}/{options}"
        return released.poles(known, name, probe, unit)

    def remaining(self, known: Records, K: int, particles: int) -> "Measurement | None":
        """The part that a sector's records lack, or None if they have it all."""
        at = self.temperatures if self.is_typical(self._locate(K)[0]) else self.temperatures[:1]
        features = tuple(
            own
            for own in self.features
            if any(self.rows(known, own, K, particles, T) is None for T in at)
        )
        probes = {
            probe: eta
            for probe, eta in self.probes.items()
            if not all(
                self.spectrum(known, probe, K, particles, T, None) for T in self.temperatures
            )
        }
        return replace(self, features=features, probes=probes) if features or probes else None

    def full_name(self, K: int, particles: int) -> str:
        """A text that differs whenever a sector's records would."""
        names = [self._rows_name(K, particles, T) for T in self.temperatures]
        names += [features.name for features in self.features]
        names += [
            f"{self._spectrum_name(own.name, K, particles, 0)}/{self._rung(own)}"
            for own in self.probes
        ]
        return f"{names}, polarised: {self.needs.polarised}"

    def _recorded(
        self,
        known: Records,
        probe: Probe,
        name: str,
        K: int,
        particles: int,
        T: float,
        left_out: int | None,
    ) -> Fractions | None:
        stem, first = self._spectrum_name(name, K, particles, T), self._rung(probe)
        # The blurring of a sampled Kubo probe depends on η itself, so no finer record serves.
        finer = 1 if probe.is_kubo and self.is_sampled(self._locate(K)[0]) else _RUNGS * _OCTAVES
        for rung in ("exact", *range(first, first - finer, -1)):
            if (steps := known.arrays.get(f"{stem}/{rung}/steps")) is not None:
                weights = known.arrays.get(f"{stem}/{rung}/weights")
                if weights is not None and weights.ndim == 3:
                    weights = weights[:, 0 if left_out is None else left_out + 1]
                unit = self.calculation.model.unit
                return None if weights is None else Fractions(steps / unit, weights)
        return None

    def _locate(self, K: int) -> tuple[Pattern, int]:
        whole = self.needs.orbits.partition
        return whole.locate(whole.supercluster_of[K])

    def _rows_name(self, K: int, particles: int, T: float | None) -> str:
        """A record's name, with {} for that of the features."""
        pattern, kind = self._locate(K)[0], "thermal" if self.thermal else "ground"
        if self.is_sampled(pattern):
            how = "typical" if self.is_typical(pattern) else "solved and sampled"
            kind = f"{how} {self._sampling}"
        at = "" if T is None else f"/{T * self.calculation.model.unit!r}"
        return f"{kind}{self._tag}/{self.calculation.digest}/{K}/{particles}/{{}}{at}"

    def _spectrum_name(self, name: str, K: int, particles: int, T: float) -> str:
        how = f"sampled {self._sampling}" if self.is_sampled(self._locate(K)[0]) else "fractions"
        sector = f"{self.calculation.digest}/{K}/{particles}"
        return f"{name} {how}{self._tag}/{sector}/{T * self.calculation.model.unit!r}"

    @property
    def _sampling(self) -> str:
        return f"{self.calculation.solver.samples} {self.calculation.solver.seed}"

    def _rung(self, probe: Probe) -> int:
        return math.floor(_RUNGS * math.log2(self.probes[probe] * self.calculation.model.unit))

    @property
    def _tag(self) -> str:
        """Keeps out older records of ground states that a very small term selects."""
        is_graded = not self.thermal and finest_splitting(self.calculation.model) < math.inf
        return " in one gauge" if is_graded else ""


def _scaled(table: np.ndarray, factor: float) -> np.ndarray:
    if factor != 1:
        table = table.copy()
        table[:, ENERGY] *= factor
    return table
