"""How the errors of clusters fall with their size, on any lattice. See docs/error-bars.md.

No constant here is fitted to a published energy of the Hubbard model. They come from weak coupling,
the Heisenberg limit, the Bethe ansatz, and how clusters of up to ten sites differ among themselves.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hpcclust.extrapolation.bulk import Bulk
from hpcclust.extrapolation.finite_size import period
from hpcclust.extrapolation.fits import Limit
from hpcclust.extrapolation.regression import DEVIATIONS, SharedError, regressed_limit
from hpcclust.results import Row
from hpcclust.rows.parameters import is_infinite, torus, waves

# How many times more a cluster scatters if it is thin, or if it frustrates the Néel order.
_THIN, _FRUSTRATED = 2.5, 4.0
_NEEL_THIN, _NEEL_FRUSTRATED = 10.0, 40.0
# The U / `Bulk.width` beyond which the first-order error fades, and at which moments form.
_FIRST_ORDER_FADES, _MOMENTS_FORM = 2.5, 2.0
# A Néel cluster's scatter, as a share of its error a x: at any U, and what weak coupling adds.
_NEEL_SCATTER, _NEEL_WEAK_SCATTER = 0.035, 0.05


class Clusters:
    """The rows of one physical point, the best cluster last, and their limits.

    Attributes:
        method: "neel", "thermal" or "general".
    """

    def __init__(self, rows: Sequence[Row], bulk: Bulk) -> None:
        self._rows, self._bulk, row = rows, bulk, rows[-1]
        tori = [torus(own["Nc"]) for own in rows]
        self._tori, self._sites = tori, np.array([bulk.sites(Nc) for Nc in tori], float)
        self._x = np.array([bulk.image_sum(Nc) for Nc in tori])
        self._thin = np.array([bulk.is_thin(Nc) for Nc in tori])
        self._frustrated = np.array([bulk.is_frustrated(Nc) for Nc in tori])
        self._filling = float(np.average(self._column("filling"), weights=self._sites**2))
        self._carriers = min(self._filling, 2 - self._filling)
        self._strength = abs(bulk.U) + bulk.W
        self._width = bulk.width or self._strength
        self._u = self._strength / self._width
        extras = row.get("checksum") or row.get("mass") or row.get("h") or row.get("time_reversal")
        self._is_plain = not (extras or waves(row) or bulk.W)
        self._is_symmetric = self._is_plain and bulk.parity is not None and not row.get("t2")
        is_half_filled = all(math.isclose(own["filling"], 1) for own in rows)
        bipartite = len(set(self._sites[~self._frustrated]))
        is_neel = self._is_symmetric and is_half_filled and bipartite >= 3 and bulk.axes > 1
        self.method = "thermal" if row["T"] else "neel" if is_neel else "general"

    def energy(self, mu: float = 0.0) -> Limit:
        """The limit of e - μ n, which at a given μ is as smooth as e is at a given filling."""
        values = self._column("energy") - mu * self._column("filling")
        finite = self._finite_lattice * self._width
        errors = self._errors("energy") + finite
        shell = (self._bulk.U + 2 * self._bulk.W) / (1 + (self._u / _FIRST_ORDER_FADES) ** 2)
        limit = self._limit(values, errors, self._scale, self._expected_slope, shell)
        return _with_shared(limit, finite)

    def double_occupancy(self, filling: Limit) -> Limit:
        """The limit of ∂e/∂U, whose error has the shape of the energy's."""
        finite = self._finite_lattice / 4
        errors = self._errors("double_occupancy") + finite
        scale = 2 * self._scale / self._strength
        shell = 1 / (1 + (self._u / _FIRST_ORDER_FADES) ** 2) ** 2
        # At a given μ, each cluster is first moved to the limit's filling, as ∂d/∂n ≈ 2d/n.
        fillings, pairs = self._column("filling"), self._column("double_occupancy")
        rate = min(1.0, 2 * pairs[-1] / fillings[-1]) if fillings[-1] else 0.0
        errors += np.abs(filling.value - fillings) * (rate + 0.1)
        pairs += rate * (filling.value - fillings)
        limit = self._limit(pairs, errors, scale, 0.0, shell).wider((rate + 0.1) * filling.error)
        value = min(max(limit.value, 0.0, filling.value - 1), filling.value / 2)
        return _with_shared(Limit(value, limit.error), finite)

    def filling(self) -> Limit:
        """The filling's limit at a given μ. On a cluster of N sites it moves in steps of 1/N."""
        values, mu = self._column("filling"), self._rows[-1]["mu"]
        if self._is_symmetric:
            gap, distance = self.charge_gap(), abs(mu - self._bulk.U / 2)
            half_gap = (gap.value - gap.error) / 2 if gap and self.method == "neel" else 0.0
            if distance <= max(half_gap, 1e-12 * self._width):
                return Limit(1.0, 0.0)
        size = self._damping / self._sites * min(1.0, self._coupling) * self._carriers**0.5 / 4
        finite = np.sqrt(self._finite_lattice / self._sites)
        errors, scatter = self._errors("filling") + finite, size * self._roughness(2, 2)
        limit = regressed_limit(values, errors, [SharedError(size, 0.0, 1.0)], scatter)
        return _with_shared(limit, finite)

    def charge_gap(self) -> Limit | None:
        """The gap's limit. A cluster's gap has a level spacing added, about U/N at small U."""
        if any(row.get("charge_gap") is None for row in self._rows):
            return None
        gaps, counts = self._column("charge_gap"), self._column("filling") * self._sites
        finite = 2 * np.pi * self._width * self._finite_lattice**0.5
        errors = self._errors("charge_gap") + finite
        size = 0.75 * min(self._strength, self._width) / self._sites
        # A cluster that can't hold a whole number of particles has no plateau, whatever the gap.
        used = np.abs(counts - np.rint(counts)) < 1e-9
        if np.count_nonzero(used) < 2:
            return Limit(0.0, float((gaps + errors)[used].max(initial=0.0) + size[-1]))
        scatter = size * self._roughness(1.5, 3)
        limit = regressed_limit(
            gaps[used], errors[used], [SharedError(size[used], 1, 2)], scatter[used]
        )
        per_cell = self._filling * self._bulk.cell.sites * period(self._rows[-1])
        may_be_insulator = math.isclose(per_cell, round(per_cell)) or limit.value > limit.error
        value = max(0.0, limit.value) if may_be_insulator else 0.0
        return _with_shared(Limit(value, limit.error + max(0.0, limit.value - value)), finite)

    def _limit(
        self, values: np.ndarray, errors: np.ndarray, scale: float, slope: float, shell: float
    ) -> Limit:
        """value = limit + a x + b v, with x the image sum and v the shell variance.

        Args:
            scale: The scatter of a from one cluster to the next.
            slope: The expected a, in units of `scale`.
            shell: The expected b.
        """
        if self.method == "neel":
            return self._neel_limit(values, errors, scale)
        is_measured = bool(slope) and self.method != "thermal"
        spread = (2 if is_measured else 4) + 0.3 * abs(slope)
        order = self._carriers**4 if self._bulk.U > 0 else 0.0
        if is_measured and order and self._bulk.parity is not None:
            # Here the slope was measured, and it is steadiest near half filling.
            spread *= 0.6 - 0.3 * order * self._is_symmetric
        # Local moments have no shells. If they are frustrated, they have little of a trend either.
        mott = 1 - 1 / (1 + (self._u / _MOMENTS_FORM) ** 4 * math.exp(-20 * abs(1 - self._filling)))
        shell *= 1 - mott
        spread *= 1 - mott / 2 * (self._bulk.parity is None)
        # Few particles that repel strongly may lie on either side.
        spread += 4 * (1 - self._carriers) ** 2 * self._u**2 / (self._u**2 + 4)
        # With less than two particles, a cluster misses the interaction that they would have.
        particles = self._carriers * self._sites
        alone = np.exp(-(particles**2) / 4) * self._u / (self._u + particles)
        is_known = self._is_plain and self._bulk.U > 0
        terms = [
            SharedError(self._x, slope * scale, spread * scale),
            SharedError(
                self._shell_variances * (1 - alone), shell, abs(shell) * (0.3 if is_known else 1)
            ),
            SharedError(alone * self._carriers**2 / 4, 0.0, abs(shell) + scale / self._carriers),
        ]
        # Near half filling, a cluster that mixes the sublattices pays for a domain wall.
        terms.append(SharedError(self._frustrated * order * self._x, -2 * slope * scale, 6 * scale))
        scatter = scale * self._x * self._roughness(_THIN, 1 + (_FRUSTRATED - 1) * order)
        scatter = np.hypot(scatter, shell * self._shell_variances / 10)
        return regressed_limit(values, errors, terms, scatter)

    def _neel_limit(self, values: np.ndarray, errors: np.ndarray, scale: float) -> Limit:
        """Fits the spin waves' term a x freely. The scatter is taken as a share of that term."""
        share = (_NEEL_SCATTER + _NEEL_WEAK_SCATTER / self._u**2) * self._x
        share *= self._roughness(_NEEL_THIN, _NEEL_FRUSTRATED)
        terms = [SharedError(self._x, 0.0, 30 * scale)]
        first = regressed_limit(values, errors, terms, 4 * scale * share)
        best = np.argmin(share)
        slope = max(abs(values[best] - first.value) / self._x[best], scale)
        # The next power of the size bends the line. The Heisenberg model shows by how much.
        bend = self._x * (1 - (self._x / self._x[best]) ** (1 / (self._bulk.axes + 1)))
        return regressed_limit(
            values, errors, [*terms, SharedError(bend, 0, slope / 8)], slope * share
        )

    @cached_property
    def _coupling(self) -> float:
        """U over the bands' width, or more where many levels lie near the Fermi energy."""
        return max(self._u, 3.5 * self._bulk.share_near_mu(self._filling, self._strength / 2))

    @cached_property
    def _scale(self) -> float:
        """The scatter of a: second order in U at weak coupling, then t, or t²/U if half filled."""
        u, carriers = self._coupling, min(1.0, self._carriers * period(self._rows[-1]))
        moving = 4 * abs(1 - self._filling) if self._bulk.U > 0 else 0.0
        scale = 0.15 * self._width * u**2 / (u**2 + 4) * min(1.0, 6 / self._u + moving)
        scale = min(scale, self._strength / 10) + self._bulk.W / 10
        # On a chain no particle can pass another, so even a few are strongly correlated.
        return 2 * scale * math.sqrt(carriers) if self._bulk.axes == 1 else scale * carriers

    @property
    def _expected_slope(self) -> float:
        """The expected a / `_scale`. Fluctuations lower a cluster's energy, most near an order."""
        if not self._is_plain or self._bulk.axes == 1:
            return 0.0
        cold = 1 / (1 + (2 * self._bulk.T / self._width) ** 2)
        if self._bulk.U < 0:
            return -5 * cold / math.sqrt(self._carriers)
        return -cold * (1 + 3.5 * self._carriers**4 * (self._bulk.parity is not None))

    @cached_property
    def _shell_variances(self) -> np.ndarray:
        return np.array([self._bulk.shell_variance(Nc, self._filling) for Nc in self._tori])

    @property
    def _damping(self) -> np.ndarray:
        """Each cluster's image sum over a square one's at T = 0, at most 1. It falls with T."""
        return np.minimum(1.0, self._x * self._sites ** (1 + 1 / self._bulk.axes))

    @cached_property
    def _finite_lattice(self) -> np.ndarray:
        """1/L²: the error of too few twists, in units of the bands' width."""
        sides = [math.inf if is_infinite(r) else self._bulk.side(torus(r["L"])) for r in self._rows]
        return np.asarray(2 / np.array(sides) ** 2 * self._damping)

    def _roughness(self, thin: float, frustrated: float) -> np.ndarray:
        """The factor on each cluster's scatter: `thin` or `frustrated` if it is so, else 1."""
        return np.maximum(np.where(self._thin, thin, 1), np.where(self._frustrated, frustrated, 1))

    def _column(self, name: str) -> np.ndarray:
        return np.array([row[name] for row in self._rows], float)

    def _errors(self, name: str) -> np.ndarray:
        """The rows' errors as bars. At T > 0 they may be a single standard deviation."""
        errors = np.array([row.get(f"{name}_error") or 0.0 for row in self._rows])
        return errors * (DEVIATIONS if self.method == "thermal" else 1)


def _with_shared(limit: Limit, finite: np.ndarray) -> Limit:
    """Rows on one lattice all have the same `finite` error, which a fit must not average away."""
    return Limit(limit.value, math.hypot(limit.error, finite.min()))
