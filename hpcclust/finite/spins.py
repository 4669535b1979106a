"""The last axis of a table [orbit, N, Sᶻ sector]."""

import numpy as np

from hpcclust.model.holes import mirror
from hpcclust.model.orbits import Orbits


class SpinSectors:
    """One sector for each Sᶻ if `by_spin`, and otherwise a single one that stands for them all.

    Attributes:
        steps: [sector]: how far its Sᶻ lies above the lowest Sᶻ ≥ 0, or None for all Sᶻ.
        up, down, spin: [N, sector]: N↑, N↓ and Sᶻ. `spin` is 0 unless `by_spin`.
        exists: [orbit, N, sector]: whether N↑ and N↓ fit in the supercluster.
        same, positive: Indices [N, sector] of each entry itself, and of the one with |Sᶻ|.
    """

    def __init__(self, orbits: Orbits, by_spin: bool) -> None:
        exists, most = mirror(orbits).exists, int(orbits.orbitals.max())
        # One more at the top, so that every sector has one above it.
        steps = np.arange(-((most + 1) // 2), most // 2 + 2) if by_spin else np.zeros(1, int)
        self.by_spin = by_spin
        self.steps: list[int | None] = steps.tolist() if by_spin else [None]
        particles, sector = np.indices((exists.shape[1], len(steps)))
        self.up = (particles + 1) // 2 + steps
        self.down = particles - self.up
        self.spin = (self.up - self.down) / 2 * by_spin
        fewer, more = np.minimum(self.up, self.down), np.maximum(self.up, self.down)
        self.exists = (fewer >= 0) & (more <= orbits.orbitals[:, None, None])
        self.same = particles, sector
        self.positive = particles, sector + (more - self.up)
