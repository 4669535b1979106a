"""T = 0 with a given number of particles: the exact minimum of Σ E_K(N_K), convex or not.

Start from a ground state at the μ where the last particle enters, which is a few particles short.
A *change* adds particles to one supercluster, or removes some, and its *cost* in E - μN is never
negative. So the best set of changes needs no subset whose particles add up to zero. It then has
only a few members, and they are among the cheapest.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from hpcclust.ensembles.envelope import Envelope
from hpcclust.errors import InputError

MOST_DISTRIBUTIONS = 20_000


@dataclass(frozen=True)
class _Start:
    """Each supercluster's N, the particles still to place, and what each change of N costs."""

    rows: np.ndarray  # by supercluster: its row of the table
    particles: np.ndarray
    missing: int
    mu: float
    envelope: Envelope

    def costs(self) -> tuple[np.ndarray, np.ndarray]:
        """The possible changes of N, and their costs as [supercluster, change]."""
        table = self.envelope.energies
        reach = table.shape[1] - 1
        changes = np.arange(-reach, reach + 1)
        padded = np.pad(table, ((0, 0), (reach, reach)), constant_values=np.inf)
        energies = padded[self.rows[:, None], self.particles[:, None] + reach + changes]
        return changes, energies - energies[:, [reach]] - self.mu * changes


def lowest_energy(envelope: Envelope, particles: int) -> float:
    """The lowest total energy among all ways to share out this many particles."""
    start = _start(envelope, np.repeat(np.arange(len(envelope.copies)), envelope.copies), particles)
    energy = float(envelope.energies[start.rows, start.particles].sum())
    if not start.missing:
        return energy
    return energy + start.mu * start.missing + _cheapest(*start.costs())[start.missing]


def per_site(envelope: Envelope, particles: int, sites: int) -> dict[str, float | None]:
    """The columns of a result: μ and the gap come from E(N - 1), E(N) and E(N + 1)."""
    counts = range(max(0, particles - 1), min(2 * sites, particles + 1) + 1)
    energies = {count: lowest_energy(envelope, count) for count in counts}
    steps = np.diff(list(energies.values())).tolist()
    return {
        "energy": energies[particles] / sites,
        "filling": particles / sites,
        "mu": sum(steps) / len(steps),
        "charge_gap": steps[1] - steps[0] if len(steps) == 2 else None,
    }


def lowest_by_spins(energies: np.ndarray, copies: np.ndarray, up: int, down: int) -> np.ndarray:
    """[N↑ ≤ up, N↓ ≤ down]: the minimum of Σ E_K(N↑_K, N↓_K), from energies as [row, N↑, N↓]."""
    best = np.full((up + 1, down + 1), np.inf)
    best[0, 0] = 0
    for table in np.repeat(energies[:, : up + 1, : down + 1], copies, axis=0):
        before, best = best, np.full(best.shape, np.inf)
        for u, d in np.argwhere(np.isfinite(table)).tolist():
            grown = before[: up + 1 - u, : down + 1 - d] + table[u, d]
            np.minimum(best[u:, d:], grown, out=best[u:, d:])
    return best


def distributions(envelope: Envelope, rows: np.ndarray, particles: int) -> np.ndarray:
    """[distribution, supercluster]: every choice of the N_K that ties for the lowest energy.

    `rows` gives each supercluster's row of the envelope's table.
    """
    start = _start(envelope, rows, particles)
    changes, costs = start.costs()
    cheapest = _cheapest(changes, costs)
    budget = cheapest[start.missing] + envelope.tie
    viable = (
        costs + [cheapest.get(start.missing - change, math.inf) for change in changes] <= budget
    )
    viable[:, changes == 0] = True
    free = np.flatnonzero(viable.sum(axis=1) > 1)
    options = [
        dict(zip(changes[viable[k]].tolist(), costs[k, viable[k]], strict=True)) for k in free
    ]
    choices = list(islice(_choices(options, start.missing, budget), MOST_DISTRIBUTIONS + 1))
    if len(choices) > MOST_DISTRIBUTIONS:
        raise InputError(
            f"particles={particles} can be shared among the superclusters in more than "
            f"{MOST_DISTRIBUTIONS:,} ways of equal energy, too many to average observables over. "
            "Give `filling` instead"
        )
    result = np.tile(start.particles.astype(np.int16), (len(choices), 1))
    result[:, free] += np.array(choices, np.int16).reshape(len(choices), len(free))
    return result


def _start(envelope: Envelope, rows: np.ndarray, particles: int) -> _Start:
    mu = next(edge for edge in (*envelope.plateau(particles), 0.0) if math.isfinite(edge))
    low, high = (ends[rows] for ends in envelope.range_at(mu, 0.0))
    raised = np.cumsum(high - low) <= particles - low.sum()
    chosen = np.where(raised, high, low)
    return _Start(rows, chosen, particles - int(chosen.sum()), mu, envelope)


def _cheapest(changes: np.ndarray, costs: np.ndarray) -> dict[int, float]:
    """The least cost of each net change of N, up to twice the largest change of one row."""
    reach = int(changes[-1])
    few = min(4 * reach, len(costs))
    shortlists = np.argpartition(costs[:, changes != 0], few - 1, axis=0)[:few]
    centre = reach * (few + 2)
    best = np.full(2 * centre + 1, np.inf)
    best[centre] = 0.0
    for row in costs[np.unique(shortlists)]:
        padded = np.pad(best, reach, constant_values=np.inf)
        windows = np.lib.stride_tricks.sliding_window_view(padded, len(row))
        best = (windows + row[::-1]).min(axis=1)
    return {net: float(best[centre + net]) for net in range(-2 * reach, 2 * reach + 1)}


def _choices(options: list[dict[int, float]], net: int, budget: float) -> Iterator[list[int]]:
    """Each way to pick a change from every entry of `options`, with this sum, within the budget."""
    # rests[k] will hold the least cost of each net change that options[k:] can make.
    rests = [{0: 0.0}]
    for option in reversed(options):
        rest: dict[int, float] = {}
        for total, spent in rests[-1].items():
            for change, cost in option.items():
                if spent + cost <= min(budget, rest.get(total + change, math.inf)):
                    rest[total + change] = spent + cost
        rests.append(rest)
    rests.reverse()
    stack: list[tuple[list[int], int, float]] = [([], net, budget)]
    while stack:
        picked, left, funds = stack.pop()
        if len(picked) == len(options):
            yield picked
            continue
        for change, cost in options[len(picked)].items():
            if cost + rests[len(picked) + 1].get(left - change, math.inf) <= funds:
                stack.append(([*picked, change], left - change, funds - cost))
