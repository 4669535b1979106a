"""One model's measured sectors, and the observables that they add up to."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from hpcclust.errors import InputError
from hpcclust.job import SPECTRA, Measure
from hpcclust.model.symmetry import orbits
from hpcclust.observables.features import DEPTHS, Depth, layout
from hpcclust.observables.lattice import Lattice
from hpcclust.observables.poles import broadened
from hpcclust.observables.spectral import MOST_STEPS
from hpcclust.records import Records
from hpcclust.scan.work import Task
from hpcclust.studies.measure_tasks import GroundTask, measure_tasks
from hpcclust.studies.sector_request import SectorRequest
from hpcclust.studies.setting import Setting

# Product states with their weights; each has a chance for every [supercluster, N].
Mixture = list[tuple[float, np.ndarray]]


class Measurements:
    def __init__(self, setting: Setting, measure: Measure, temperatures: Sequence[float]) -> None:
        self._measure = measure
        self._static = [name for name in measure.observables if name in DEPTHS]
        depth = max((DEPTHS[name] for name in self._static), default=Depth.LEVELS)
        eta = measure.eta if set(SPECTRA) & set(measure.observables) else None
        thermal = any(temperatures)
        keep_momenta = not thermal or depth > Depth.PAIRS or eta is not None
        symmetric = setting.solver.symmetries
        self.orbits = orbits(setting.model, symmetric=symmetric, keep_momenta=keep_momenta)
        self.request = SectorRequest(setting, self.orbits, depth, thermal, eta, tuple(temperatures))
        self._lattice = Lattice(setting.model, self.orbits)
        self.width = max(layout(family).length(depth) for family, *_ in self.orbits.by_family)
        if thermal and keep_momenta and self.request.is_sampled(setting.largest):
            beyond = [
                name for name in measure.observables if name in SPECTRA or DEPTHS.get(name, 0) > 1
            ]
            raise InputError(
                f"at T > 0, {', '.join(beyond)} needs whole spectra, and those of "
                f"{setting.describe(setting.largest)} are too large. Choose T = 0, or "
                "superclusters of up to 8 momenta, or only the thermodynamics and double_occupancy"
            )

    def tasks(self, needed: np.ndarray) -> list[Task]:
        """For the entries of [orbit, N]."""
        tasks = list(measure_tasks(self.request, needed))
        steps = max((t.fraction_steps for t in tasks if isinstance(t, GroundTask)), default=0)
        if steps > MOST_STEPS:
            raise InputError(
                f"eta = {self._measure.eta:g} is too fine for superclusters this large: a "
                f"continued fraction would take {steps:,.0f} steps. Raise eta, or lower Nc"
            )
        return list(tasks)

    def levels(self, known: Records, needed: np.ndarray) -> list[np.ndarray]:
        """Of each entry of [orbit, N] in turn, padded to the widest family's columns."""
        found = []
        for orbit, particles in np.argwhere(needed).tolist():
            family, _ = self.orbits.partition.locate(self.orbits.representatives[orbit])
            levels = self.request.levels(known, family, int(self.orbits.K[orbit]), particles)
            assert levels is not None
            missing = self.width - layout(family).length(self.request.depth)
            found.append(np.pad(levels, ((0, 0), (0, missing))) if missing else levels)
        return found

    def observables(
        self, known: Records, features: np.ndarray, mixture: Mixture, T: float, mu: float
    ) -> dict[str, Any]:
        """`features` are [orbit, N, feature]."""
        found: dict[str, Any] = {}
        if self._static:
            found |= self._lattice.observables(self._static, features, mixture)
        if not self.request.eta:
            return found
        omega, eta = np.array(self._measure.omega), self.request.eta

        @cache
        def spectrum(orbit: int, particles: int) -> np.ndarray:
            name = self.request.spectrum_name(int(self.orbits.K[orbit]), particles, T)
            return broadened(known.arrays[name], omega + mu, eta)

        chances = np.sum([weight * own for weight, own in mixture], axis=0)
        spectra = self._lattice.spectral_function(chances, len(omega), spectrum)
        states = spectra.reshape(-1, len(omega)).mean(axis=0)
        return found | {"spectral_function": spectra, "density_of_states": states}
