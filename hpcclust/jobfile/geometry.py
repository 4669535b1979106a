"""Whether clusters and waves fit a lattice, and what would fit if they don't."""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any, TypeVar

from hpcclust.errors import InputError
from hpcclust.jobfile.supercells import size_label
from hpcclust.model.torus import Torus

T = TypeVar("T")
# The sides of a box. None stands for the infinite lattice.
Sides = tuple[int, ...] | None

# On the infinite lattice, a longer period joins more momenta than any machine can solve.
LONGEST_PERIOD = 1000


def spelled(values: Iterable[Any] | None) -> str:
    return "inf" if values is None else "x".join(map(str, values))


def on_axes(key: str, value: tuple[T, ...], axes: int, neutral: T | None) -> tuple[T, ...]:
    """The value, with one entry for each axis.

    A single entry is repeated only if it is `neutral`, such as 0: twist = 1 could mean 1x0.
    """
    if len(value) == axes:
        return value
    if value == (neutral,):
        return value * axes
    if axes == 1:
        raise InputError(f"{key} = {spelled(value)} has {len(value)} axes, but L is a ring")
    raise InputError(
        f"{key} = {spelled(value)} needs one value for each of the lattice's {axes} axes, "
        f'written like "{spelled(value[:1] * axes)}"'
    )


def fit_step(
    L: Sides, Nc: tuple[int, ...], step: tuple[int | Fraction, ...] | None
) -> tuple[Fraction, ...]:
    """The step along each axis, as a fraction of the Brillouin zone in (0, 1].

    In `step`, an int counts momenta and a Fraction is a part of the zone. None means L/Nc.
    Raises InputError unless Nc divides L/gcd(L, step).
    """
    if step is None:
        if L is not None:
            _check_divides(Nc, L, f"L = {spelled(L)}")
        return tuple(Fraction(1, size) for size in Nc)
    if L is None and any(isinstance(s, int) and n > 1 for s, n in zip(step, Nc, strict=True)):
        raise InputError(
            f"step = {spelled(step)} counts indices, which L = inf doesn't have. "
            f'Give a fraction of the zone, such as "{spelled(Fraction(1, n) for n in Nc)}"'
        )
    zone = tuple(
        (Fraction(part, side) if isinstance(part, int) else part) % 1 or Fraction(1)
        for part, side in zip(step, L or (1,) * len(Nc), strict=True)
    )
    _check_fits("step", zone, L, lowest=1)
    # A step of p/q returns to its start after q steps, so q = L/gcd(L, step).
    periods = tuple(part.denominator for part in zone)
    if any(period == 1 < size for period, size in zip(periods, Nc, strict=True)):
        raise InputError(
            f"step = {spelled(step)} doesn't move on L = {spelled(L)}, so it suits only Nc = 1. "
            f"For Nc = {spelled(Nc)}, leave step out to get L/Nc"
        )
    lattice = f"L = {spelled(L)} and step = {spelled(step)}"
    _check_divides(Nc, periods, f"L/gcd(L, step) = {spelled(periods)}, for {lattice}")
    return zone


def fit_beta(key: str, beta: tuple[Fraction, ...], L: Torus | None) -> None:
    """Refuse a wave that isn't periodic on L, or whose period is too long for L = inf."""
    if L is None or L.is_box:
        _check_fits(key, beta, L.shape if L else None, lowest=0)
    elif L.momentum_of(beta) is None:
        j = [round(sum(n * part for n, part in zip(row, beta, strict=True))) for row in L.rows]
        lines = (zip(line, j, strict=True) for line in L.adjugate.tolist())
        near = (Fraction(sum(a * b for a, b in line), L.cells) for line in lines)
        raise InputError(
            f"{key} = {_readable(beta)} doesn't fit L = {size_label(L)}: its product with each "
            f"row of L must be whole. The nearest {key} that fits is {spelled(near)}"
        )


def _check_fits(key: str, fractions: tuple[Fraction, ...], L: Sides, *, lowest: int) -> None:
    """Refuse fractions that aren't multiples of 1/L. The hint has `lowest`/L in place of 0."""
    if L is None:
        if any(part.denominator > LONGEST_PERIOD for part in fractions):
            simple = (part.limit_denominator(12) for part in fractions)
            raise InputError(
                f"{key} = {_readable(fractions)} must have a denominator of at most "
                f"{LONGEST_PERIOD} for L = inf. A simple {key} near it is {spelled(simple)}"
            )
    elif any(side % part.denominator for part, side in zip(fractions, L, strict=True)):
        near = [round(part * side) or lowest for part, side in zip(fractions, L, strict=True)]
        raise InputError(
            f"{key} = {_readable(fractions)} doesn't fit L = {spelled(L)}: {key} times L must be "
            f"whole. The nearest {key} that fits is {spelled(map(Fraction, near, L))}"
        )


def _readable(fractions: Sequence[Fraction]) -> str:
    return spelled(float(part) if part.denominator > 64 else part for part in fractions)


def _check_divides(Nc: tuple[int, ...], periods: tuple[int, ...], what: str) -> None:
    for axis, (size, period) in enumerate(zip(Nc, periods, strict=True)):
        if period % size:
            where = f" along {'xyz'[axis]}" if len(Nc) > 1 else ""
            raise InputError(
                f"Nc = {spelled(Nc)} must divide {what}. Nc{where} can be {divisors(period)}"
            )


def divisors(number: int) -> str:
    small = [d for d in range(1, math.isqrt(number) + 1) if number % d == 0]
    every = sorted({*small, *(number // d for d in small)})
    return ", ".join(map(str, every[:20])) + (", ..." if len(every) > 20 else "")
