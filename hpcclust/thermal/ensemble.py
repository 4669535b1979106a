"""T > 0: the grand canonical ensemble, in logarithms so that no temperature overflows.

Tables are [row, N], as in `ensembles.envelope`. A *chance* is a probability.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcclust.ensembles.envelope import whole_if_near
from hpcclust.errors import InputError
from hpcclust.measuring.rows import ENERGY, SAMPLE, SPIN_SQUARED, WEIGHT


@dataclass(frozen=True)
class Canonical:
    """Thermal averages at fixed N and one temperature, each as [row, N].

    `lowest` is the lowest energy, and is infinite for an entry that doesn't exist.
    """

    lowest: np.ndarray
    log_sum: np.ndarray  # ln Σ exp(-(E - lowest)/T)
    excitation: np.ndarray  # ⟨E⟩ - lowest
    variance: np.ndarray  # of the energy
    spin: np.ndarray  # ⟨Sᶻ⟩
    spin_squared: np.ndarray

    def smooth_columns(self, T: float) -> np.ndarray:
        """[row, N, (F, ⟨E⟩, variance, spin, spin_squared)], for interpolation over the twist.

        Unlike `lowest`, the free energy F and ⟨E⟩ have no kinks where levels cross.
        """
        energies = self.lowest - T * self.log_sum, self.lowest + self.excitation
        return np.stack([*energies, self.variance, self.spin, self.spin_squared], axis=2)

    @classmethod
    def from_smooth_columns(cls, columns: np.ndarray) -> "Canonical":
        free, energy, variance, spin, spin_squared = np.moveaxis(columns, 2, 0)
        excitation = np.subtract(energy, free, out=np.zeros(free.shape), where=np.isfinite(free))
        return cls(free, np.zeros(free.shape), excitation, variance, spin, spin_squared)


class ThermalLevels:
    """The levels of several sectors, end to end."""

    def __init__(self, sectors: list[np.ndarray]) -> None:
        counts = np.array([len(levels) for levels in sectors])
        self._levels, self._starts = np.concatenate(sectors), np.cumsum(counts) - counts
        self._sector = np.repeat(np.arange(len(counts)), counts)
        self.samples = int(self._levels[:, SAMPLE].max()) + 1

    def averages(self, T: float, left_out: int | None = None) -> np.ndarray:
        """The thermal averages in each sector, without one random vector if asked.

        Returns:
            [sector, (lowest, log_sum, excitation, variance, spin_squared, *features)].
        """
        levels = self._levels
        counts = np.ones(len(levels))
        if left_out is not None:
            counts[levels[:, SAMPLE] >= 0] = self.samples / (self.samples - 1)
            counts[levels[:, SAMPLE] == left_out] = 0
        lowest = np.minimum.reduceat(np.where(counts, levels[:, ENERGY], np.inf), self._starts)
        above = excitations(levels[:, ENERGY], lowest[self._sector])
        boltzmann = counts * np.exp(-above / T)
        weights = boltzmann * levels[:, WEIGHT]
        total = np.add.reduceat(weights, self._starts)
        mean = np.add.reduceat(weights * above, self._starts) / total
        spread = np.add.reduceat(weights * (above - mean[self._sector]) ** 2, self._starts) / total
        values = np.add.reduceat(boltzmann[:, None] * levels[:, SPIN_SQUARED:], self._starts)
        return np.column_stack([lowest, np.log(total), mean, spread, values / total[:, None]])


def excitations(energies: np.ndarray, lowest: np.ndarray | float) -> np.ndarray:
    """E - `lowest`, set to 0 within rounding so that degenerate levels weigh alike at any T."""
    above = energies - lowest
    return np.where(above < 1e-14 * np.abs(energies).max(), 0.0, above)


def over_spins(
    averages: np.ndarray, spins: np.ndarray, h: float, T: float
) -> tuple[Canonical, np.ndarray]:
    """Sum over Sᶻ at each N, in a field h.

    Args:
        averages: [row, N, Sᶻ sector, column], as `ThermalLevels.averages` gives them. A sector that
            doesn't exist has an infinite lowest energy.
        spins: [N, Sᶻ sector]: its Sᶻ.

    Returns:
        The table, and each sector's share of its N, as [row, N, Sᶻ sector].
    """
    lowest, log_sum, excitation, variance = np.moveaxis(averages[..., :4], 3, 0)
    exists, lowest = np.isfinite(lowest), lowest - h * spins
    least = lowest.min(axis=2, keepdims=True)
    above = np.where(exists, lowest - np.where(np.isfinite(least), least, 0), 0)
    logs = np.where(exists, log_sum - above / T, -1e300)
    top = logs.max(axis=2, keepdims=True)
    total = np.exp(logs - top).sum(axis=2, keepdims=True)
    shares = np.exp(logs - top) / total
    excitation = above + excitation
    mean = (shares * excitation).sum(axis=2, keepdims=True)
    spread = (shares * (variance + (excitation - mean) ** 2)).sum(axis=2)
    spin_squared = (shares * averages[..., 4]).sum(axis=2)
    log_total = np.where(exists.any(axis=2), (top + np.log(total))[:, :, 0], 0)
    spin = (shares * spins).sum(axis=2)
    table = Canonical(least[:, :, 0], log_total, mean[:, :, 0], spread, spin, spin_squared)
    return table, shares


def equilibrium(
    table: Canonical, copies: np.ndarray, sites: int, T: float, given: str, value: float
) -> tuple[dict[str, Any], np.ndarray]:
    """Values per site at a given "mu" or "filling", and each [row, N]'s chance.

    `mu` is None for an empty or a full lattice.
    """
    mu = value if given == "mu" else _mu_at_filling(table, copies, T, whole_if_near(value, sites))
    totals, chances = _grand_canonical(table, copies, T, mu)
    values: dict[str, Any] = {name: total / sites for name, total in totals.items()}
    if given == "filling" and abs(values["filling"] - value) > 1e-6:
        raise InputError(
            f"T is so low that no mu in double precision gives filling = {value:g}. Set T = 0"
        )
    if given == "filling" and math.isfinite(mu):
        # A rounded μ misses the filling a little, which costs energy where μ is huge.
        values["energy"] += mu * (whole_if_near(value, sites) / sites - values["filling"])
    return values | {"mu": mu if math.isfinite(mu) else None}, chances


def _mu_at_filling(table: Canonical, copies: np.ndarray, T: float, particles: float) -> float:
    """The μ that gives this mean number of particles; ±∞ for a full or an empty lattice."""
    from scipy.optimize import brentq

    exists = np.isfinite(table.lowest)
    capacity = copies @ (exists.sum(axis=1) - 1)
    if not 0 < particles < capacity:
        return math.inf if particles > 0 else -math.inf
    numbers = np.arange(exists.shape[1])

    def excess(mu: float) -> float:
        # Inside a gap the count differs from a whole number by less than rounding. So compare the
        # logarithms of what lies above the likeliest N and of what lies below it.
        log_chances = _log_probabilities(table, T, mu)
        likeliest = log_chances.argmax(axis=1)
        away = np.append(
            copies[:, None] * (numbers - likeliest[:, None]), copies @ likeliest - particles
        )
        logs = np.append(log_chances, 0.0)
        above, below = (
            _log_sum(logs[side] + np.log(abs(away[side]))) for side in (away > 0, away < 0)
        )
        return float(np.clip(above - below, -1e300, 1e300))

    reach = 2 * np.abs(table.lowest[exists]).max() + T
    while excess(-reach) > 0 or excess(reach) < 0:
        reach *= 4
    return float(brentq(excess, -reach, reach, xtol=1e-15 * T, maxiter=500))


def _grand_canonical(
    table: Canonical, copies: np.ndarray, T: float, mu: float
) -> tuple[dict[str, float], np.ndarray]:
    """Totals over the lattice, by the name of their value per site; and each [row, N]'s chance."""
    exists = np.isfinite(table.lowest)
    log_chances = _log_probabilities(table, T, mu)
    chances, numbers = np.exp(log_chances), np.arange(exists.shape[1])

    def mean(values: np.ndarray) -> np.ndarray:
        return np.asarray((chances * values).sum(axis=1, keepdims=True))

    def total(values: np.ndarray) -> float:
        return float(copies @ mean(values)[:, 0])

    energy = np.where(exists, table.lowest, 0) + table.excitation
    delta_E, delta_N = energy - mean(energy), numbers - mean(numbers)
    fluctuation = total(delta_N**2)
    # At fixed filling, the part of the energy's fluctuation that follows N's doesn't count.
    slope = total(delta_E * delta_N) / fluctuation if fluctuation > 1e-200 else 0.0
    surprise = np.where(chances > 0, -log_chances, 0)
    heat_variance = total(table.variance + (delta_E - slope * delta_N) ** 2)
    totals = {
        "energy": total(energy),
        "filling": total(numbers),
        "entropy": total(table.log_sum + table.excitation / T + surprise),
        "specific_heat": heat_variance / T / T,
        "compressibility": fluctuation / T,
        "magnetization": total(table.spin),
        "spin_susceptibility": total(table.spin_squared - mean(table.spin) ** 2) / T,
    }
    return totals, chances


def _log_probabilities(table: Canonical, T: float, mu: float) -> np.ndarray:
    numbers = np.arange(table.lowest.shape[1])
    if math.isinf(mu):
        chosen = (np.isfinite(table.lowest).sum(axis=1, keepdims=True) - 1) * (mu > 0)
        return np.where(numbers == chosen, 0.0, -np.inf)
    grand = table.lowest - mu * numbers
    logs = table.log_sum - (grand - grand.min(axis=1, keepdims=True)) / T
    logs -= logs.max(axis=1, keepdims=True)
    return np.asarray(logs - np.log(np.exp(logs).sum(axis=1, keepdims=True)))


def _log_sum(logs: np.ndarray) -> float:
    top = logs.max(initial=-np.inf)
    return float(top + np.log(np.exp(logs - top).sum())) if top > -np.inf else -math.inf
