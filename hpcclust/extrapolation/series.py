"""The limit of each column, from the clusters of one physical point."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from hpcclust.extrapolation import laws
from hpcclust.extrapolation.bulk import Bulk, damping
from hpcclust.extrapolation.constants import Constants
from hpcclust.extrapolation.inference import Hypotheses, Limit, Posterior
from hpcclust.extrapolation.second_order import polarised_energy
from hpcclust.extrapolation.shapes import Shapes
from hpcclust.model.torus import Torus
from hpcclust.rows.parameters import is_infinite, period, torus
from hpcclust.table import Row

FEWEST_SIZES = 3
# How often each column differentiates the free energy by T, μ or h. Each time sharpens its kinks.
_DERIVATIVES = {"energy": 0, "entropy": 1, "mu": 1, "filling": 1, "magnetization": 1}
_DERIVATIVES |= dict.fromkeys(("specific_heat", "compressibility", "spin_susceptibility"), 2)
_MOST_EXACT_SITES = 9  # at T > 0, larger clusters are sampled


def count_sizes(rows: Sequence[Row]) -> int:
    return len({torus(row["Nc"]).cells for row in rows})


def _is_enough(rows: Sequence[Row]) -> bool:
    return count_sizes(rows) >= FEWEST_SIZES


class Series:
    """The rows of one physical point, one for each cluster, with the best last.

    Attributes:
        rows: Those that are used. An antiferromagnet leaves out the clusters that frustrate it,
            and the thin ones if it can spare them.
        method: "neel", "thermal" or "general" if the theory applies, and else "clusters".
    """

    def __init__(self, rows: Sequence[Row], bulk: Bulk, fitted: Constants | None = None) -> None:
        self.bulk, self.fitted, self._is_at_mu = (
            bulk,
            fitted or Constants(),
            rows[0]["given"] == "mu",
        )
        fitting = [row for row in rows if not bulk.frustration(torus(row["Nc"]))]
        is_half_filled = all(math.isclose(row["filling"], 1) for row in fitting)
        is_cold = bulk.is_symmetric and is_half_filled and not bulk.T and bulk.axes > 1
        self._is_neel = is_cold and _is_enough(fitting)
        wide = [row for row in fitting if not bulk.is_thin(torus(row["Nc"]))]
        self.rows = rows if not self._is_neel else max(wide, fitting, key=_is_enough)
        # One site has no neighbour, so it tells little of how a lattice screens U.
        are_telling = _is_enough([row for row in rows if bulk.sites(torus(row["Nc"])) > 1])
        self.method = "neel" if self._is_neel else "thermal" if bulk.T else "general"
        self.method = self.method if bulk.has_theory and bulk.U and are_telling else "clusters"
        self._clusters = [torus(row["Nc"]) for row in self.rows]
        self._fillings, weights = self.column("filling"), [Nc.cells**2 for Nc in self._clusters]
        mean = np.average(self._fillings, weights=weights) if self._is_at_mu else rows[0]["filling"]
        self._shapes = Shapes(bulk, self._clusters, float(mean))

    def column(self, name: str) -> np.ndarray:
        """[cluster, …]: the values, with NaN where a row has none."""
        present = [row[name] for row in self.rows if row.get(name) is not None]
        empty = np.full(np.shape(present[-1]) if present else (), math.nan)
        return np.array([empty if row.get(name) is None else row[name] for row in self.rows])

    def holding(self, step: np.ndarray) -> np.ndarray:
        """[cluster]: whether it has no shorter way round than this step."""
        return np.array([self.bulk.holds(Nc, step) for Nc in self._clusters])

    def energy(self) -> Limit:
        """At a given μ the law is applied to e - μn, in which a wrong filling cancels."""
        limit = self._with_lattice(self.posterior("energy").limit(), "energy", self.bulk.scale)
        if not self._is_at_mu:
            return self._with_ferromagnet(limit)
        mu, filling = self.rows[0]["mu"], self.filling
        error = math.hypot(limit.error, (abs(mu) + self.bulk.T) * filling.error)
        return Limit(limit.value + mu * filling.value, error)

    @cached_property
    def filling(self) -> Limit:
        """At a given μ, a cluster's error is the compressibility times its error of μ."""
        row, bulk = self.rows[-1], self.bulk
        if not self._is_at_mu:
            return Limit(row["filling"], 0.0)
        if bulk.is_symmetric:
            gap = self.gap("charge_gap") if np.allclose(self._fillings, 1, rtol=1e-9) else None
            half_gap = (gap.value - gap.error) / 2 if gap else 0.0
            if abs(row["mu"] - bulk.U / 2) <= max(half_gap, 1e-12 * bulk.scale):
                return Limit(1.0, 0.0)
        metal = 1 / (2 + 2 * bulk.T / bulk.scale)
        # On a plateau the clusters agree, but the infinite lattice's edge may lie nearer to μ.
        steps, shift = (
            self._fillings * bulk.cell.sites * period(row),
            laws.gap_spacing(self._shapes)[-1],
        )
        response, at_risk = metal, metal * shift / bulk.scale * (np.ptp(steps[-2:]) < 1e-9)
        if bulk.T:
            carriers = np.abs(steps - round(steps[-1])).max() / bulk.cell.sites + 1e-15
            more = carriers * math.expm1(min(100, shift / bulk.T))
            if (carriers + more) * bulk.scale / bulk.T < metal:
                response, at_risk = (carriers + more) * bulk.scale / bulk.T, more
        errors = np.nan_to_num(self.column("filling_error"))
        limit = self._limit("filling", self._fillings, errors, response)
        return Limit(limit.value, max(limit.error, float(at_risk))).within(0, 2)

    def value(
        self, name: str, values: np.ndarray, errors: np.ndarray, unit: float, step: np.ndarray
    ) -> Limit:
        """The limit of any number. A cluster whose value is NaN takes no part.

        Args:
            values, errors: [cluster].
            unit: The number's natural size.
            step: The longest step within its operator, in cells.
        """
        if name == "mu" and self.bulk.is_symmetric and self.filling.value == 1:
            return Limit(self.bulk.U / 2, 0.0)
        if name == "magnetization" and self.bulk.has_su2:
            return Limit(0.0, 0.0)
        limit = self._limit(name, values, errors, unit, step)
        if step.any():
            # The images stand close to the far end, where their sum is only a rough guide.
            shift = abs(limit.value - values[np.isfinite(values)][-1])
            return Limit(limit.value, max(limit.error, float(shift)))
        if name != "double_occupancy" or self.method == "clusters":
            return limit
        # It is ∂e/∂U, so it shares what the energy leaves open, which grows as U² at most.
        of_energy = 2 * self.posterior("energy").limit().error / self.bulk.U
        return Limit(limit.value, math.hypot(limit.error, of_energy))

    def gap(self, name: str) -> Limit | None:
        """A gap's limit, from the clusters that hold a whole number of particles."""
        gaps, counts = self.column(name), self._fillings * self._shapes.sites
        if not (known := np.isfinite(gaps)).any():
            return None
        finite = 2 * np.pi * self.bulk.width * self._lattice_errors**0.5
        errors = np.nan_to_num(self.column(f"{name}_error")) + finite
        # Any other cluster has no plateau, whatever the gap.
        used = known & (np.abs(counts - np.rint(counts)) < 1e-9)
        fitting = used & (self._shapes.frustration < 1e-9)
        used = fitting if np.count_nonzero(fitting) >= 2 else used
        if np.count_nonzero(used) < 2:
            largest = (gaps + errors)[used if name == "charge_gap" else known].max(initial=0.0)
            return Limit(0.0, float(largest + laws.gap_spacing(self._shapes)[-1]))
        law = laws.gap_law(self._shapes, self.fitted)
        limit = self._posterior(np.where(used, gaps, np.nan), errors, law).limit()
        per_cell = self._shapes.filling * self.bulk.cell.sites * period(self.rows[-1])
        may_insulate = math.isclose(per_cell, round(per_cell)) or name != "charge_gap"
        value = max(0.0, limit.value) if may_insulate or limit.value > limit.error else 0.0
        # A hole moves too freely in a small antiferromagnet, so its gap may turn round and rise.
        last, turning = gaps[used][-1], 2 * laws.gap_spacing(self._shapes)[used][-1]
        error = limit.error + max(0.0, limit.value - value)
        error = max(error, (abs(last - value) + turning) * (limit.value > limit.error))
        error = min(error, max(value, last + errors[used][-1] + turning - value))
        return Limit(value, math.hypot(error, finite.min()))

    def moment(self, name: str) -> Limit:
        """The limit of √(3 · spin_order), or of the same root of `charge_order`."""
        bulk = self.bulk
        # Fluctuations forbid a broken spin symmetry here, but for a ferromagnetic chain at T = 0.
        is_chain = bulk.axes == 1 and not self._is_ferromagnet
        if name == "spin_order" and bulk.has_su2 and (bulk.axes < 3 if bulk.T else is_chain):
            return Limit(0.0, 0.0)
        limit = self.posterior(name).limit()
        return self._with_lattice(limit, name, 1.0).within(0)

    def posterior(self, name: str) -> Posterior:
        """What the clusters say about the energy, an order, or one of `laws.PREDICTED`."""
        values, errors = self.column(name), np.nan_to_num(self.column(f"{name}_error"))
        if name.endswith("_order"):
            is_soft = name == "spin_order" and self.bulk.has_su2 and not self._is_ferromagnet
            is_neel = self._is_neel and self.bulk.U > 0
            roots = np.sqrt(3 * values.clip(0))
            law = laws.order_law(self._shapes, self.fitted, is_neel=is_neel, is_soft=is_soft)
            return self._posterior(roots, np.sqrt(roots**2 + 3 * errors) - roots, law)
        if name == "energy" and self._is_at_mu:
            values = values - self.rows[0]["mu"] * self._fillings
        unit = self.bulk.scale if name == "energy" else 1.0
        return self._posterior(values, errors, self._law(name, unit))

    @property
    def _is_ferromagnet(self) -> bool:
        """Whether the largest cluster's spin order lies at q = 0, and isn't a sublattice's."""
        is_uniform = set(self.rows[-1].get("spin_order_q") or "?") <= {"0", "x"}
        return is_uniform and not self._is_neel

    def _with_ferromagnet(self, energy: Limit) -> Limit:
        """Near a ferromagnet the theory fails: a cluster undoes its twist by a spiral of its spins.

        So the bar reaches past the ferromagnet's energy, if that lies within such a gain.
        """
        bulk, shapes = self.bulk, self._shapes
        if self.method != "general" or bulk.U < 0 or not bulk.has_su2:
            return energy
        U = tuple(bulk.U * share for share in bulk.shares)
        above = polarised_energy(bulk.cell, U, shapes.filling) - energy.value
        gain = bulk.width * shapes.carriers**0.5 / shapes.sites[-1] ** (1 + 1 / bulk.axes)
        is_near = above < gain * (1 - shapes.spins)
        return Limit(energy.value, max(energy.error, 1.25 * abs(above) * is_near))

    def _limit(
        self,
        name: str,
        values: np.ndarray,
        errors: np.ndarray,
        unit: float,
        step: np.ndarray | float = 0.0,
    ) -> Limit:
        law, carried = self._law(name, unit, step), 0.0
        if self._is_at_mu and name != "filling":
            # Each cluster has a filling of its own, on which the value depends at an unknown rate.
            known = np.isfinite(values)
            rate = 2 * max(np.abs(values[known]).max(), unit / 4) / max(self._fillings[-1], 0.5)
            offsets = rate * (self._fillings - self.filling.value)
            law = replace(law, covariance=law.covariance + np.outer(offsets, offsets))
            carried = rate * self.filling.error
        limit = self._posterior(values, errors, law).limit()
        return self._with_lattice(Limit(limit.value, math.hypot(limit.error, carried)), name, unit)

    def _law(self, name: str, unit: float, step: np.ndarray | float = 0.0) -> Hypotheses:
        shapes, is_neel = self._shapes, self._is_neel and not np.any(step)
        if self.method == "clusters" or name not in laws.PREDICTED:
            images = self._images(step) if np.any(step) else shapes.images
            return laws.blind_law(shapes, name, images, unit, self.fitted, is_neel=is_neel)
        law = laws.predicted_law(shapes, name, self.fitted, is_neel=is_neel)
        # The energy tells u best, and the other columns share it.
        return law if name == "energy" else replace(law, log_prior=self._log_weights_of_u)

    @cached_property
    def _log_weights_of_u(self) -> np.ndarray:
        return self.posterior("energy").log_probabilities

    def _images(self, step: np.ndarray | float) -> np.ndarray:
        def of(Nc: Torus) -> float:
            holds = self.bulk.holds(Nc, np.asarray(step))
            return self.bulk.image_sum(Nc, self.bulk.T, step) if holds else 1.0

        return np.array([of(Nc) for Nc in self._clusters])

    def _posterior(self, values: np.ndarray, errors: np.ndarray, law: Hypotheses) -> Posterior:
        """A grid's error is a generous bar, but that of sampling is one standard deviation."""
        is_sampled = (self._shapes.sites > _MOST_EXACT_SITES) * bool(self.bulk.T)
        noise, used = errors / np.where(is_sampled, 1.5, 3), np.isfinite(values)
        noise = noise + 1e-10 * np.abs(values[used]).max()
        if len({str(row["L"]) for row in self.rows}) > 1:  # what one L would have shared
            noise = noise + np.nanmax(np.abs(values)) * self._lattice_errors / 3
        law = replace(law, mean=law.mean[:, used], covariance=law.covariance[:, used][:, :, used])
        return Posterior(values[used], noise[used], law)

    def _with_lattice(self, limit: Limit, name: str, unit: float) -> Limit:
        """Adds the error of a finite L. Rows share it, so a fit must not average it away."""
        if not (finite := float(self._lattice_errors.min())):
            return limit
        resolution = max(self.bulk.T / self.bulk.scale, finite**0.5)
        sharpness = max(1.0, 1.5 / resolution) ** _DERIVATIVES.get(name, 0.5)
        size = unit if name in _DERIVATIVES else unit / 4
        return Limit(limit.value, math.hypot(limit.error, size * finite * sharpness))

    @cached_property
    def _lattice_errors(self) -> np.ndarray:
        """[cluster]: 2/L², the energy's error from too few twists, in units of the bands' width."""
        bulk = self.bulk
        sides = np.array([0 if is_infinite(r) else bulk.side(torus(r["L"])) for r in self.rows])
        # A chain has no other momenta to average over, and reaches π v / L².
        size = 2 if bulk.axes > 1 else np.pi * 2**0.5
        errors = size * damping(bulk.decay(bulk.T) * sides) / sides.clip(1) ** 2
        return np.where(sides > 0, errors, 0.0)
