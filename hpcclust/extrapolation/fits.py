"""The limit of energies e(Nc) whose leading error is a / Nc², by three rules.

The constants were chosen on the tuning grid of analysis/extrapolation_coverage.py. Run it after
changing one: docs/accuracy-ring.md quotes how often the bars cover the Bethe ansatz.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

FEWEST_SIZES = 3

# The powers of 1/Nc in each fit. The first fit is the estimate, and the others set its error bar.
# Each passes through as many of the largest sizes as it has unknowns.
_POWERS = ((2, 3), (2,), (2, 4), (2, 3, 4))
_GAP_POWERS, _GAP_SHIFT_IN_BAR = ((1,), (1, 2), (1, 2, 3)), 0.4
# A bar holds multiples of the fits' spread, and of the shift from the last value to the limit.
_SPREADS_IN_BAR = 2.5
_SHIFT_IN_BAR = 0.1  # the fits agree by chance where a(Nc) turns round
_SHELL_ZERO = 0.4  # the value of x (2 - x) at which a cluster's error changes sign
_SHELL_SCALE_IN_BAR = 0.5


@dataclass(frozen=True, slots=True)
class Series:
    """Values per site, and their own error bars, by ascending size."""

    sizes: np.ndarray
    values: np.ndarray
    errors: np.ndarray


@dataclass(frozen=True, slots=True)
class Limit:
    """An estimate at Nc → ∞, with its error bar."""

    value: float
    error: float

    def wider(self, by: float) -> "Limit":
        return Limit(self.value, self.error + by)


def power_limit(series: Series) -> Limit:
    """For a smooth series: e = e∞ + a / Nc² + b / Nc³, against fits with other powers."""
    fits = _power_fits(series, _POWERS)
    best = fits[0]
    shift = abs(best.value - series.values[-1])
    error = _SPREADS_IN_BAR * _spread(fits, best) + _SHIFT_IN_BAR * shift + best.error
    return Limit(best.value, float(error))


def gap_limit(series: Series) -> Limit:
    """For the Mott gap: Δ + a / Nc, where a is the energy of the spinon in N ± 1.

    The estimate lies midway between that fit and one with b / Nc² too. A cluster shorter than the
    correlation length follows neither, so the bar holds much of the distance from the last gap.
    """
    fits = _power_fits(series, _GAP_POWERS)
    best = Limit((fits[0].value + fits[1].value) / 2, (fits[0].error + fits[1].error) / 2)
    shift = abs(best.value - series.values[-1])
    error = _spread(fits, best) + _GAP_SHIFT_IN_BAR * shift + best.error
    # A gap below the clusters' own level spacing can't be told from none.
    return Limit(max(0.0, best.value), float(max(error, best.value * (best.value < shift))))


def shell_limit(series: Series, *, filling: float, scale: float) -> Limit:
    """For a metal: e = e∞ + (a + b x (2 - x)) / Nc², with x = filling · Nc mod 2.

    The arch x (2 - x) is the variance, over the twists, of a cluster's particle number. Sizes may
    all fall on one height of it and agree by chance, so the bar holds a share of `scale`, the
    expected size of a.
    """
    x = filling * series.sizes % 2
    arch, decay = x * (2 - x), series.sizes**-2
    fits = [
        _intercept(series, [], last=1),
        _intercept(series, [(arch - _SHELL_ZERO) * decay]),
        _intercept(series, [decay, arch * decay]),
    ]
    median = sorted(fits, key=lambda fit: fit.value)[1]
    from_rows = max(fit.error for fit in fits)
    error = _spread(fits, median) + _SHELL_SCALE_IN_BAR * scale * decay[-1] + from_rows
    return Limit(median.value, float(error))


def bounded_limit(series: Series, *, scale: float) -> Limit:
    """For a series of unknown shape: the last energy, ± 2 a / Nc².

    a is the larger of `scale` and what the two sizes before the last one show.
    """
    changes = np.abs(series.values - series.values[-1]) * series.sizes**2
    amplitude = max(scale, changes[-FEWEST_SIZES:].max())
    error = 2 * amplitude / series.sizes[-1] ** 2 + series.errors[-1]
    return Limit(float(series.values[-1]), float(error))


def _power_fits(series: Series, choices: Sequence[Sequence[int]]) -> list[Limit]:
    return [
        _intercept(series, [series.sizes**-power for power in powers], last=len(powers) + 1)
        for powers in choices
        if len(powers) < len(series.sizes)
    ]


def _intercept(series: Series, terms: Sequence[np.ndarray], *, last: int | None = None) -> Limit:
    """e∞ by least squares on the `last` sizes, and the most that the energies' errors move it."""
    used = slice(-last if last else None, None)
    # What the terms leave out falls as 1 / Nc³.
    weights = series.sizes[used] ** 3
    design = np.column_stack([np.ones_like(series.sizes), *terms])[used]
    # Terms are proportional if every size has the same x; the cut-off then drops one.
    shares = np.linalg.pinv(design * weights[:, None], 1e-10)[0] * weights
    last_energy = series.values[-1]
    energy = last_energy + shares @ (series.values[used] - last_energy)
    return Limit(float(energy), float(np.abs(shares) @ series.errors[used]))


def _spread(fits: Sequence[Limit], centre: Limit) -> float:
    return max(abs(fit.value - centre.value) for fit in fits)
