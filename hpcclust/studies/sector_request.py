"""What is measured in each sector of a model, and the names of its records."""

import math
from dataclasses import dataclass

import numpy as np

from hpcclust.ensembles.thermal import FEATURES
from hpcclust.model.superclusters import Family
from hpcclust.model.symmetry import Orbits
from hpcclust.observables.features import Depth, layout
from hpcclust.records import Records
from hpcclust.studies.setting import Setting

# The largest block whose whole spectrum is taken: that of 8 momenta with nothing conserved.
FULL_SPECTRUM_LIMIT = 5000


@dataclass(frozen=True, eq=False)
class SectorRequest:
    setting: Setting
    orbits: Orbits
    depth: Depth
    thermal: bool
    eta: float | None = None  # if spectra are wanted
    temperatures: tuple[float, ...] = (0.0,)

    def is_sampled(self, family: Family) -> bool:
        half = family.orbitals // 2
        blocks = 1 if self.setting.solver.basis == "site" else family.charges.order
        return self.thermal and math.comb(family.orbitals, half) ** 2 > FULL_SPECTRUM_LIMIT * blocks

    def levels_name(self, family: Family, K: int, particles: int, depth: int) -> str:
        solver, kind = self.setting.solver, "thermal" if self.thermal else "ground"
        if self.is_sampled(family):
            kind = f"sampled {solver.samples} {solver.seed}"
        return f"{kind}/{self.setting.digest}/{K}/{particles}/{depth}"

    def spectrum_name(self, K: int, particles: int, T: float) -> str:
        return f"spectrum/{self.setting.digest}/{K}/{particles}/{T!r}/{self.eta!r}"

    def levels(self, known: Records, family: Family, K: int, particles: int) -> np.ndarray | None:
        """A deeper measurement serves too."""
        for depth in range(self.depth, len(Depth)):
            levels = known.arrays.get(self.levels_name(family, K, particles, depth))
            if levels is not None:
                return levels[:, : FEATURES + layout(family).length(self.depth)]
        return None

    def is_done(self, known: Records, family: Family, K: int, particles: int) -> bool:
        temperatures = self.temperatures if self.eta else ()
        spectra = all(self.spectrum_name(K, particles, T) in known.arrays for T in temperatures)
        return spectra and self.levels(known, family, K, particles) is not None
