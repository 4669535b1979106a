"""T = 0 on the infinite ring, where the sum over superclusters is an integral over a twist θ.

A *step* is the μ at which a supercluster takes one more particle. It is continuous in θ. Taken as
piecewise linear, the steps give the filling and the grand potential with no further error.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hpcclust.ensembles.envelope import entering_steps, whole_if_near
from hpcclust.job import Point

# [θ] → [θ, row, N]: a table of E_K(N) at each twist.
Tables = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Continuum:
    """The steps of every supercluster, as straight segments over short intervals of θ.

    A segment runs from the energy `low` to `high`. The share of it that lies below μ is filled, so

        N(μ) = Σ weights · clip((μ - low) / (high - low), 0, 1)

    is the mean number of particles on the smallest lattice.

    Attributes:
        low, high: [segment]: the step's least and greatest value on its interval.
        weights: [segment]: that interval's share of all twists, times the supercluster's copies.
    """

    low: np.ndarray
    high: np.ndarray
    weights: np.ndarray

    @classmethod
    def sample(
        cls, tables: Tables, copies: np.ndarray, twists: np.ndarray, accuracy: float = np.inf
    ) -> "Continuum":
        """Halves each interval between `twists` until its steps are straight within `accuracy`.

        Args:
            tables: Gives E_K(N) at any twists, as [θ, row, N].
            copies: [row]: how many equivalent superclusters each row stands for.
        """

        def steps_at(points: np.ndarray) -> np.ndarray:
            energies = tables(points)
            steps = entering_steps(energies.reshape(-1, energies.shape[2]))
            return steps.reshape(len(points), -1)

        steps = steps_at(twists)
        exists = np.isfinite(steps[0])
        weights = np.repeat(copies, steps.shape[1] // len(copies))[exists] / (
            twists[-1] - twists[0]
        )
        starts, widths = twists[:-1], np.diff(twists)
        left, right = steps[:-1, exists], steps[1:, exists]
        cells = []
        while len(starts):
            widths = widths / 2
            middle = steps_at(starts + widths)[:, exists]
            bent = np.abs(middle - (left + right) / 2).max(axis=1) > accuracy
            bent &= widths > 1e-13
            for end in (left, right):
                cells.append((end[~bent], middle[~bent], widths[~bent, None] * weights))
            starts = np.concatenate([starts[bent], (starts + widths)[bent]])
            widths = np.tile(widths[bent], 2)
            left, right = (
                np.vstack([left[bent], middle[bent]]),
                np.vstack([middle[bent], right[bent]]),
            )
        first, second, areas = (np.concatenate(part).ravel() for part in zip(*cells, strict=True))
        return cls(np.minimum(first, second), np.maximum(first, second), areas)

    def per_site(
        self, point: Point, sites: int, mean_error: float, step_error: float
    ) -> dict[str, Any]:
        """A point's columns, given the errors of a mean energy and of any one step."""
        mu, particles = point.value, whole_if_near(point.value, sites)
        errors = {"energy_error": mean_error / sites, "mu_error": step_error}
        if point.given == "mu":
            rounding = 1e-4 * step_error
            particles = (self.particles(mu - rounding) + self.particles(mu + rounding)) / 2
            doubt = (self.particles(mu + step_error) - self.particles(mu - step_error)) / 2
            errors = {
                "energy_error": (mean_error + abs(mu) * doubt) / sites,
                "filling_error": doubt / sites,
            }
        edges = [edge for edge in self.plateau(particles) if math.isfinite(edge)]
        if point.given == "filling":
            mu = sum(edges) / len(edges)
        gap = edges[1] - edges[0] if len(edges) == 2 else None
        return errors | {
            "energy": (self.grand_potential(mu) + mu * particles) / sites,
            "filling": particles / sites,
            "mu": mu,
            "charge_gap": gap if gap is None or gap > 2 * step_error else 0.0,
        }

    def particles(self, mu: float) -> float:
        return float(self.weights @ self._filled(mu))

    def grand_potential(self, mu: float) -> float:
        """The mean of min_N (E - μN), which is the sum of (step - μ) over the steps below μ."""
        depth = (self.low + np.minimum(self.high, mu)) / 2 - mu
        return float(self.weights @ (self._filled(mu) * depth))

    def plateau(self, particles: float) -> tuple[float, float]:
        """The least and the greatest μ that give this many particles; infinite at either end."""
        total = self.weights.sum()
        slack = 1e-12 * total
        bottom = self._mu_holding(particles - slack) if particles > slack else -np.inf
        top = self._mu_holding(particles + slack) if particles < total - slack else np.inf
        return bottom, top

    def _filled(self, mu: float) -> np.ndarray:
        # A flat segment fills at once, and is half full at its own level.
        widths = np.maximum(self.high - self.low, 1e-200)
        return np.asarray(((mu - (self.low + self.high) / 2) / widths + 0.5).clip(0, 1))

    @cached_property
    def _quantiles(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The lower ends, then the upper ends: ascending, with the weight up to each."""
        orders = ((ends, np.argsort(ends)) for ends in (self.low, self.high))
        return [(ends[order], np.cumsum(self.weights[order])) for ends, order in orders]

    def _mu_holding(self, particles: float) -> float:
        """The μ that gives this many particles, by bisection among the segments near it."""
        bottom, top = (
            float(ends[np.searchsorted(totals[:-1], particles)]) for ends, totals in self._quantiles
        )
        full = self.high < bottom
        particles -= self.weights[full].sum()
        kept = ~full & (self.low <= top)
        cells = Continuum(self.low[kept], self.high[kept], self.weights[kept])
        while top - bottom > 1e-15 * max(1.0, abs(top), abs(bottom)):
            middle = (bottom + top) / 2
            bottom, top = (middle, top) if cells.particles(middle) < particles else (bottom, middle)
        return (bottom + top) / 2
