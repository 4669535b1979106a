"""The half-filled Hubbard ring, where plain powers of 1/Nc beat the general law.

The constants were chosen on the grid `tuning` of analysis/extrapolation_coverage.py, against the
Bethe ansatz. Run that after changing one: docs/accuracy-ring.md quotes how often the bars cover.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcclust.extrapolation.inference import Limit
from hpcclust.extrapolation.series import FEWEST_SIZES, Series
from hpcclust.job import OPTIONAL_COLUMNS, essential
from hpcclust.rows.parameters import axes, dimension, waves
from hpcclust.table import Row

# The powers of 1/Nc in each fit. The first fit is the estimate, and the others set its error bar.
# Each passes through as many of the largest sizes as it has unknowns.
_POWERS = ((2, 3), (2,), (2, 4), (2, 3, 4))
_GAP_POWERS, _GAP_SHIFT_IN_BAR = ((1,), (1, 2), (1, 2, 3)), 0.4
# A bar holds multiples of the fits' spread, and of the shift from the last value to the limit.
_SPREADS_IN_BAR = 2.5
_SHIFT_IN_BAR = 0.1  # the fits agree by chance where a(Nc) turns round
_BEYOND_RING = OPTIONAL_COLUMNS.keys() - {"extra_waves"}


@dataclass(frozen=True, slots=True)
class _Values:
    """Values per site, and their own error bars, by ascending size."""

    sizes: np.ndarray
    values: np.ndarray
    errors: np.ndarray


def is_hubbard_ring(row: Row) -> bool:
    """Whether the row is a ring with no terms other than t, t2, U and a potential."""
    return dimension(row) == 1 and not essential(row).keys() & _BEYOND_RING


def ring_limits(series: Series) -> tuple[str, Sequence[Row], dict[str, Limit]] | None:
    """The method, the rows that it uses, and the limits that the ring's rules give, if any."""
    row = series.rows[-1]
    is_lieb_wu = is_hubbard_ring(row) and not (row["t2"] or waves(row) or row["T"]) and row["t"]
    # Odd rings hold a spinon, so they come from the other side, and with large logarithms.
    even = [own for own in series.rows if is_lieb_wu and own["Nc"] % 2 == 0]
    # Lieb and Wu's chain is a metal at every filling but 0, 1 and 2.
    doping = abs(series.filling.value - round(series.filling.value))
    if is_lieb_wu and row["U"] > 0 and doping > series.filling.error + 1e-9:
        return series.method, series.rows, {"charge_gap": Limit(0.0, 0.0)}
    if len(even) < FEWEST_SIZES or series.filling != Limit(1.0, 0.0):
        return None
    return "powers", even, _half_filled(even)


def lattice_error(row: Row, *, gap: float = 0.0) -> float:
    """What averaging over only L / Nc twists may cost: π v / L², less under a charge `gap` or at T.

    Free particles reach two thirds of that, when a level lies at the Fermi energy.
    """
    (L,) = axes(row["L"])
    velocity = _velocity(row)
    if math.isinf(L) or not velocity:
        return 0.0
    # The spacing of a finite ring's levels passes for a gap, worth up to π here.
    x = max(0.0, L * math.asinh(gap / (2 * velocity)) - math.pi) + math.pi * row["T"] * L / velocity
    return math.pi * velocity / L**2 * min(1.0, (1 + x + x**2) * math.exp(-x))


def _half_filled(rows: Sequence[Row]) -> dict[str, Limit]:
    U = abs(rows[0]["U"])
    finite = [lattice_error(row, gap=row.get("charge_gap") or 0.0) for row in rows]
    series, shared = _series(rows, "energy", finite)
    limits = {"energy": _power_limit(series).wider(shared)}
    if all(row.get("double_occupancy") is not None for row in rows):
        series, shared = _series(rows, "double_occupancy", [e / U for e in finite])
        # Where a changes sign, all sizes agree. The next power doesn't vanish with it.
        floor = min(1 / 4, math.pi * _velocity(rows[0]) / 6 / U) / series.sizes[-1] ** 3
        limits["double_occupancy"] = _power_limit(series).wider(shared + floor)
    if rows[0]["U"] > 0 and all(row.get("charge_gap") is not None for row in rows):
        series, _ = _series(rows, "charge_gap", [_gap_lattice_error(r) for r in rows], share=False)
        limits["charge_gap"] = _gap_limit(series)
    return limits


def _series(
    rows: Sequence[Row], name: str, finite: Sequence[float], *, share: bool = True
) -> tuple[_Values, float]:
    """A column's series, and the error of a `finite` L that its rows share.

    A shared error passes through a fit as it is; those of different lattices are amplified.
    """
    is_shared = share and len({(row["L"], row["twist"]) for row in rows}) == 1
    errors = np.array([row.get(f"{name}_error") or 0.0 for row in rows])
    series = _Values(
        sizes=np.array([row["Nc"] for row in rows], float),
        values=np.array([row[name] for row in rows]),
        errors=errors + (0.0 if is_shared else np.array(finite)),
    )
    return series, max(finite) if is_shared else 0.0


def _power_limit(series: _Values) -> Limit:
    """For a smooth series: e = e∞ + a / Nc² + b / Nc³, against fits with other powers."""
    fits = _power_fits(series, _POWERS)
    best = fits[0]
    shift = abs(best.value - series.values[-1])
    error = _SPREADS_IN_BAR * _spread(fits, best) + _SHIFT_IN_BAR * shift + best.error
    return Limit(best.value, float(error))


def _gap_limit(series: _Values) -> Limit:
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


def _power_fits(series: _Values, choices: Sequence[Sequence[int]]) -> list[Limit]:
    return [
        _intercept(series, [series.sizes**-power for power in powers], last=len(powers) + 1)
        for powers in choices
        if len(powers) < len(series.sizes)
    ]


def _intercept(series: _Values, terms: Sequence[np.ndarray], *, last: int | None = None) -> Limit:
    """e∞ by least squares on the `last` sizes, and the most that the energies' errors move it."""
    used = slice(-last if last else None, None)
    # What the terms leave out falls as 1 / Nc³.
    weights = series.sizes[used] ** 3
    design = np.column_stack([np.ones_like(series.sizes), *terms])[used]
    shares = np.linalg.pinv(design * weights[:, None], 1e-10)[0] * weights
    last_energy = series.values[-1]
    energy = last_energy + shares @ (series.values[used] - last_energy)
    return Limit(float(energy), float(np.abs(shares) @ series.errors[used]))


def _spread(fits: Sequence[Limit], centre: Limit) -> float:
    return max(abs(fit.value - centre.value) for fit in fits)


def _gap_lattice_error(row: Row) -> float:
    """How far a finite L may raise the gap Δ, since the band's edge may lie between two twists.

    The row's gap is taken to be √(Δ² + (2πv/L)²).
    """
    (L,), gap = axes(row["L"]), row["charge_gap"]
    step = 2 * math.pi * _velocity(row) / L
    return float(gap - math.sqrt(max(0.0, gap**2 - step**2)))


def _velocity(row: Row) -> float:
    """A bound on the Fermi velocities, summed over the two seas that t2 can make."""
    return float(2 * abs(row["t"]) + 8 * abs(row["t2"]))
