"""How large a ring's finite-size errors are expected to be, from its parameters alone."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from hpcclust.results import Row
from hpcclust.rows.parameters import axes, waves


def period(row: Row) -> int:
    """The potential's period in cells: the least that fits every wave along every axis."""
    return math.lcm(*(part.denominator for beta in wave_vectors(row) for part in beta))


def wave_vectors(row: Row) -> list[list[Fraction]]:
    return [[Fraction(part).limit_denominator(10**7) for part in wave[2:]] for wave in waves(row)]


def cluster_scale(row: Row) -> float:
    """The size of a in a cluster's error a / Nc².

    To first order in U it is U times the variance of N↑ over the twists, at most 1/4, and a
    potential may crowd the particles onto one site of its period. At strong coupling it is the
    Casimir term π v / 6 of one gapless mode.
    """
    cold = min(abs(row["U"]) * period(row) / 4, math.pi * _velocity(row) / 6)
    return cold * _thermal_damping(row, row["Nc"])


def lattice_error(row: Row, *, gap: float = 0.0) -> float:
    """What averaging over only L / Nc twists may cost: π v / L², less under a charge `gap`.

    Free particles reach two thirds of that, when a level lies at the Fermi energy.
    """
    (L,) = axes(row["L"])
    velocity = _velocity(row)
    if math.isinf(L) or not velocity:
        return 0.0
    # The spacing of a finite ring's levels passes for a gap, worth up to π here.
    decay_lengths = max(0.0, L * math.asinh(gap / (2 * velocity)) - math.pi)
    return math.pi * velocity / L**2 * float(damping(decay_lengths)) * _thermal_damping(row, L)


def gap_lattice_error(row: Row) -> float:
    """How far a finite L may raise the gap Δ, since the band's edge may lie between two twists.

    The row's gap is taken to be √(Δ² + (2πv/L)²).
    """
    (L,), gap = axes(row["L"]), row["charge_gap"]
    step = 2 * math.pi * _velocity(row) / L
    return float(gap - math.sqrt(max(0.0, gap**2 - step**2)))


def _velocity(row: Row) -> float:
    """A bound on the Fermi velocities, summed over the two seas that t2 can make."""
    return float(2 * abs(row["t"]) + 8 * abs(row["t2"]))


def _thermal_damping(row: Row, sites: float) -> float:
    velocity = _velocity(row)
    return float(damping(math.pi * row["T"] * sites / velocity)) if velocity else 1.0


def damping(decay_lengths: Any) -> Any:
    """exp(-x), with the powers of x that a derivative by the temperature or the gap brings."""
    x = decay_lengths
    return np.minimum(1.0, (1 + x + x**2) * np.exp(-x))
