"""T > 0: the grand canonical ensemble, in logarithms so that no temperature overflows."""

import math
from dataclasses import dataclass

import numpy as np

# The columns of a sector's levels. `WEIGHT` counts the states that a level stands for. `SAMPLE` is
# the random vector that it came from, or -1. The rest are expectation values times the weight.
ENERGY, WEIGHT, SAMPLE, SPIN_SQUARED, FEATURES = range(5)


@dataclass(frozen=True)
class Canonical:
    """[row, N] at one temperature. An entry that doesn't exist has an infinite `lowest`."""

    lowest: np.ndarray
    log_sum: np.ndarray  # ln Σ exp(-(E - lowest)/T)
    excitation: np.ndarray  # ⟨E⟩ - lowest
    variance: np.ndarray
    spin_squared: np.ndarray


class Spectra:
    """The levels of several sectors, end to end."""

    def __init__(self, sectors: list[np.ndarray]) -> None:
        counts = np.array([len(levels) for levels in sectors])
        self._levels, self._starts = np.concatenate(sectors), np.cumsum(counts) - counts
        self._sector = np.repeat(np.arange(len(counts)), counts)
        self.samples = int(self._levels[:, SAMPLE].max()) + 1

    def averages(self, T: float, left_out: int | None = None) -> np.ndarray:
        """[sector]: the fields of `Canonical`, then the features; without one sample if asked."""
        levels = self._levels
        counts = np.ones(len(levels))
        if left_out is not None:
            counts[levels[:, SAMPLE] >= 0] = self.samples / (self.samples - 1)
            counts[levels[:, SAMPLE] == left_out] = 0
        lowest = np.minimum.reduceat(np.where(counts, levels[:, ENERGY], np.inf), self._starts)
        above = np.maximum(levels[:, ENERGY] - lowest[self._sector], 0)
        boltzmann = counts * np.exp(-above / T)
        weights = boltzmann * levels[:, WEIGHT]
        total = np.add.reduceat(weights, self._starts)
        mean = np.add.reduceat(weights * above, self._starts) / total
        spread = np.add.reduceat(weights * (above - mean[self._sector]) ** 2, self._starts) / total
        values = np.add.reduceat(boltzmann[:, None] * levels[:, SPIN_SQUARED:], self._starts)
        return np.column_stack([lowest, np.log(total), mean, spread, values / total[:, None]])


def mu_at_filling(table: Canonical, copies: np.ndarray, T: float, particles: float) -> float:
    """±∞ for a full or an empty lattice."""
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


def grand_canonical(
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
    more_energy, more_particles = energy - mean(energy), numbers - mean(numbers)
    fluctuation = total(more_particles**2)
    # At fixed filling, the part of the energy's fluctuation that follows N's doesn't count.
    slope = total(more_energy * more_particles) / fluctuation if fluctuation > 1e-200 else 0.0
    surprise = np.where(chances > 0, -log_chances, 0)
    totals = {
        "energy": total(energy),
        "filling": total(numbers),
        "entropy": total(table.log_sum + table.excitation / T + surprise),
        "specific_heat": total(table.variance + (more_energy - slope * more_particles) ** 2)
        / T
        / T,
        "compressibility": fluctuation / T,
        "spin_susceptibility": total(table.spin_squared) / T,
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
