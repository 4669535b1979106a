"""A chain's ground state by DMRG, extrapolated in the truncation error, with error bars."""

import math
from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

from hpcclust.job import Dmrg, Point
from hpcclust.model.definition import Model
from hpcclust.references.chain import Chain, finite_chain, infinite_chain, unit_cell
from hpcclust.references.dmrg_ramp import full_ramp, warm_up
from hpcclust.references.dmrg_sweeps import Stage, stages
from hpcclust.solvers.resuming import NO_CHECKPOINT, Checkpoint

# Both are in units of the largest hopping. Energies per site tie if they are this close.
TIE = 1e-9
# A filling on a plateau is in doubt if the plateau ends within this distance in μ.
PLATEAU_MARGIN = 0.05


@dataclass(frozen=True, slots=True)
class Estimate:
    """Values per site, with their errors. Unless the sweeps `settled`, none can be trusted."""

    energy: float
    energy_error: float
    filling: float
    filling_error: float
    truncation_error: float
    settled: bool


_Solve = Callable[[Chain, int | None, Sequence[int]], Estimate]


def ground_state(point: Point, settings: Dmrg, checkpoint: Checkpoint = NO_CHECKPOINT) -> Estimate:
    solve = partial(_solve, checkpoint)
    model, ramp = point.model, full_ramp(settings.chi)
    if settings.boundary != "infinite":
        chain = finite_chain(model, periodic=settings.boundary == "periodic")
        if point.given == "particles":
            up = point.spins[0] if point.spins else None
            return solve(replace(chain, up=up), int(point.value), ramp)
        return _over_particle_numbers(solve, chain, point, ramp)
    if point.given == "filling":
        sites = unit_cell(model, point.value)
        return solve(infinite_chain(model, sites), round(point.value * sites), ramp)
    return _at_mu(solve, model, point.value, ramp)


def _at_mu(solve: _Solve, model: Model, mu: float, ramp: Sequence[int]) -> Estimate:
    sites = unit_cell(model, None)
    chain = infinite_chain(model, sites, mu=mu)
    grand = solve(chain, None, ramp)
    # n = -∂(e - μn)/∂μ, so it inherits that energy's error, over the range of μ in which it varies.
    doubt = grand.filling_error + grand.energy_error / (0.3 * chain.energy_scale)
    if chain.hoppings and abs(math.remainder(grand.filling * sites, 1)) < 1e-4:
        # A finite χ favours a gapped state, and so holds on to a plateau a little past its end.
        for shift in (-PLATEAU_MARGIN, PLATEAU_MARGIN):
            nearby = infinite_chain(model, sites, mu=mu + shift * chain.energy_scale)
            doubt = max(doubt, abs(solve(nearby, None, warm_up(ramp)).filling - grand.filling))
    return replace(
        grand,
        energy=grand.energy + mu * grand.filling,
        energy_error=grand.energy_error + (abs(mu) + PLATEAU_MARGIN * chain.energy_scale) * doubt,
        filling_error=doubt,
    )


def _solve(
    checkpoint: Checkpoint, chain: Chain, particles: int | None, ramp: Sequence[int]
) -> Estimate:
    done = stages(chain, particles, ramp, checkpoint)
    last = done[-1]
    earlier = next((stage for stage in reversed(done) if 2 * stage.chi <= last.chi), last)
    estimate = _extrapolate(earlier, last)
    if particles is not None:
        return replace(estimate, filling=particles / chain.sites, filling_error=0.0)
    return estimate


def _extrapolate(earlier: Stage, last: Stage) -> Estimate:
    """Extrapolate the energy linearly to no truncation. Its error is at least that step."""
    gain = earlier.energy - last.energy
    removed = earlier.truncation_error - last.truncation_error
    if gain > 0 and removed > last.truncation_error:
        step = gain * last.truncation_error / removed
        doubt = step
    else:
        step, doubt = 0.0, abs(gain)
    return Estimate(
        last.energy - step,
        max(doubt, 2 * last.truncation_energy) + last.drift,
        last.filling,
        abs(last.filling - earlier.filling) + last.filling_drift,
        last.truncation_error,
        last.settled,
    )


def _over_particle_numbers(
    solve: _Solve, chain: Chain, point: Point, ramp: Sequence[int]
) -> Estimate:
    """A filling or a μ on a finite chain, from E(N), as `run` defines them.

    A pass at small χ finds the N that its error bars can't rule out. Only those get every χ.
    """
    rough = cache(lambda N: solve(chain, N, warm_up(ramp)))
    table = _neighbourhood(chain, point, rough)
    contenders = {N for mixture in _mixtures_within_errors(chain, point, table) for N in mixture}
    table = {N: table[N] if warm_up(ramp) == ramp else solve(chain, N, ramp) for N in contenders}
    outcomes = [
        (
            sum(weight * table[N].energy for N, weight in mixture.items()),
            sum(weight * N for N, weight in mixture.items()) / chain.sites,
        )
        for mixture in _mixtures_within_errors(chain, point, table)
    ]
    energy, filling = outcomes[0]
    return Estimate(
        energy,
        max(abs(other - energy) for other, _ in outcomes)
        + max(entry.energy_error for entry in table.values()),
        filling,
        max(abs(other - filling) for _, other in outcomes) if point.given == "mu" else 0.0,
        max(entry.truncation_error for entry in table.values()),
        all(entry.settled for entry in table.values()),
    )


def _neighbourhood(
    chain: Chain, point: Point, solve: Callable[[int], Estimate]
) -> dict[int, Estimate]:
    """E(N) out to two particles beyond the best N, since pairing and shells make it non-convex."""
    L = chain.sites
    if point.given == "filling":
        best = [int(point.value * L)]
    else:

        def pair_cost(pairs: int) -> float:
            return L * (solve(2 * pairs + 2).energy - solve(2 * pairs).energy)

        best = [2 * bisect_left(range(L), 2 * point.value, key=pair_cost)]
    table: dict[int, Estimate] = {}
    while wanted := set(range(max(min(best) - 2, 0), min(max(best) + 2, 2 * L) + 1)) - set(table):
        table |= {N: solve(N) for N in wanted}
        best = list(_mixture(chain, point, {N: entry.energy for N, entry in table.items()}))
    return table


def _mixtures_within_errors(
    chain: Chain, point: Point, table: Mapping[int, Estimate]
) -> list[dict[int, float]]:
    """The best mixture of N, then the best ones if the errors all favoured one or two N."""
    mixtures = [_mixture(chain, point, {N: entry.energy for N, entry in table.items()})]
    for favoured in ((a, b) for a in table for b in table if a <= b):
        energies = {
            N: entry.energy + (-1 if N in favoured else 1) * entry.energy_error
            for N, entry in table.items()
        }
        mixtures.append(_mixture(chain, point, energies))
    return mixtures


def _mixture(chain: Chain, point: Point, energies: Mapping[int, float]) -> dict[int, float]:
    """The ground state's weight on each particle number, given their energies per site."""
    if point.given == "mu":
        grand = {N: energy - point.value * N / chain.sites for N, energy in energies.items()}
        lowest = min(grand.values()) + TIE * chain.energy_scale
        tied = [N for N in grand if grand[N] <= lowest]
        return {min(tied): 0.5, max(tied): 0.5} if len(tied) > 1 else {tied[0]: 1.0}
    mean = round(point.value * chain.sites, 9)
    mixtures = [{N: 1.0} for N in energies if mean == N] + [
        {low: (high - mean) / (high - low), high: (mean - low) / (high - low)}
        for low in energies
        for high in energies
        if low < mean < high
    ]
    return min(mixtures, key=lambda weights: sum(w * energies[N] for N, w in weights.items()))
