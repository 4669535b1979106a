"""The infinite ring without interaction, at T = 0."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hpcclust.finite.points import ProblemSize, SingleRound
from hpcclust.infinite.continuum import Continuum
from hpcclust.job import Point, by_field
from hpcclust.model.modes import mode_partition
from hpcclust.model.one_body import as_spinors, potential_matrix
from hpcclust.records import Records


class FreeRing(SingleRound):
    """Integrates the bands of the smallest lattice that holds a whole period of the potential."""

    def __init__(self, points: Sequence[Point]) -> None:
        self._points = points
        self._model = replace(points[0].model.smallest_lattice(), twist=(0.0,))
        (self._pattern,) = mode_partition(self._model).patterns

    def size(self) -> ProblemSize:
        return ProblemSize(1, 0, 1)

    def values(self, known: Records) -> list[dict[str, Any]]:
        sites, accuracy = self._model.sites, 2.5e-10 * self._model.energy_scale
        twists, copies = np.linspace(0, 2 * np.pi, 129), np.ones(2 * sites, np.int64)
        rows = {}
        for h, points in by_field(self._points).items():
            continuum = Continuum.sample(partial(self._tables, h), copies, twists, accuracy)
            for point in points:
                rows[point] = continuum.per_site(point, sites, accuracy * sites, accuracy)
        return [rows[point] for point in self._points]

    def _tables(self, h: float, twists: np.ndarray) -> np.ndarray:
        """The energies of each band when empty and when full, as [θ, band of either spin, N]."""
        model, pattern = self._model, self._pattern
        k = (2 * np.pi * pattern.momenta[0] + twists[:, None]) / model.lattice.cells
        blocks = np.array([*model.cell.bloch(k[None]), model.cell.flip_bloch(k[None])])
        blocks = np.einsum("...sab,st->...satb", blocks, np.eye(pattern.slots))
        *spins, flips = blocks.reshape(*blocks.shape[:2], pattern.orbitals, -1)
        matrices = np.array(spins) + potential_matrix(model, pattern)
        if model.cell.flips:
            levels = np.linalg.eigvalsh(as_spinors(matrices, flips))
        else:
            bands = np.linalg.eigvalsh(matrices)
            levels = np.hstack([bands[0] - h / 2, bands[-1] + h / 2])
        return np.stack([np.zeros(levels.shape), levels], axis=2)
