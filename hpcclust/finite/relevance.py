"""Pruning: which entries of a table of E_K(N) can bear on some points, and so must be solved.

Finite lattices and the infinite ring take the same steps. `strict_bounds` need no solve, and
`likely_numbers` picks from them the entries to solve first. Each other entry then gets a *ceiling*,
and only has to be shown to lie above it.

Tables are [orbit, N], in the points' field, and infinite where nothing is known.
"""

import math
from collections.abc import Sequence

import numpy as np

from hpcclust.ensembles.envelope import Envelope, ceilings, whole_if_near
from hpcclust.ensembles.particles import lowest_energy
from hpcclust.finite.spins import SpinSectors
from hpcclust.job import Point
from hpcclust.model.bounds import energy_bounds, tie_width
from hpcclust.model.charges import Charges
from hpcclust.model.definition import Model
from hpcclust.model.orbits import Orbits
from hpcclust.tasks.calculation import Calculation

# Up to this many orbitals, solving everything costs less than working out what is needed.
MOST_ORBITALS_UNPRUNED = 6


def is_pruned(calculation: Calculation) -> bool:
    return calculation.solver.symmetries and calculation.largest.orbitals > MOST_ORBITALS_UNPRUNED


def strict_bounds(model: Model, orbits: Orbits, spins: SpinSectors) -> np.ndarray:
    """Bounds on the lowest energies, as [lower or upper, orbit, N, Sᶻ sector]."""
    # Without SU(2), an entry that stands for every Sᶻ is bounded by the least of them.
    has_spin = spins.by_spin or model.has_su2
    bounds = np.full((2, *spins.exists.shape), np.inf)
    for pattern, members, K_indices in orbits.by_pattern:
        particles, sector = np.nonzero(spins.exists[members[0]])
        pairs = zip(particles.tolist(), spins.up[particles, sector].tolist(), strict=True)
        sectors = [Charges(N, up if has_spin else None) for N, up in pairs]
        bounds[:, members[:, None], particles, sector] = energy_bounds(
            model, pattern, K_indices, sectors
        )
    return bounds


def likely_numbers(
    model: Model, orbits: Orbits, guessed: np.ndarray, points: Sequence[Point]
) -> np.ndarray:
    """A mask [orbit, N] of the N that a `guessed` table gives the points, and their neighbours."""
    guess = Envelope(guessed, orbits.copies, tie_width(model))
    sites, orbitals = model.sites, orbits.orbitals
    states = [guess.at_filling(count) for count in _counts(guess, points, sites)]
    low, high = np.min([s.low for s in states], axis=0), np.max([s.high for s in states], axis=0)
    numbers, likely = np.arange(guess.energies.shape[1]), np.zeros(guess.energies.shape, bool)
    for size in np.unique(orbitals):
        fewest, most = low[orbitals == size].min(), high[orbitals == size].max()
        # A plateau's edges need the neighbours.
        beyond = int(fewest == most)
        likely[orbitals == size] = (fewest - beyond <= numbers) & (numbers <= most + beyond)
    return np.asarray(likely & (low[:, None] - 1 <= numbers) & (numbers <= high[:, None] + 1))


def relevant_below(
    envelope: Envelope, points: Sequence[Point], sites: int, mu_slack: float
) -> np.ndarray:
    """[orbit, N]: the energy above which an entry changes no point's energy, filling, μ or gap.

    A supercluster takes the N with the least E(N) - μN. So an entry matters only if it lies below
    μN + min_n (E(n) - μn) for some μ that the points use. Those μ run from the lower edge of the
    emptiest point's plateau to the upper edge of the fullest point's.

    Args:
        envelope: The entries that are known so far.
        mu_slack: The range also covers every μ within this distance of a point's.

    Returns:
        -∞ for an entry that isn't needed yet. If a plateau has no edge so far, the N next to a
        known one gets +∞, since solving that will give it one.
    """
    counts = _counts(envelope, points, sites)
    bottom, top = envelope.plateau(min(counts))[0], envelope.plateau(max(counts))[1]
    if mu_slack:
        mus = [envelope.at(point.given, point.value, sites).mu for point in _ends(points)]
        bottom, top = min(bottom, mus[0] - mu_slack), max(top, mus[-1] + mu_slack)
    highest = ceilings(envelope.energies, bottom, top)
    # A fixed number of particles may have to take entries that lie above the envelope.
    if points[0].given == "particles":
        highest += max(
            lowest_energy(envelope, int(n)) - envelope.at_filling(n).energy for n in counts
        )
    known = np.pad(np.isfinite(envelope.energies), ((0, 0), (1, 1)))
    return np.where((highest < math.inf) | known[:, 2:] | known[:, :-2], highest, -math.inf)


def _ends(points: Sequence[Point]) -> list[Point]:
    return [pick(points, key=lambda point: point.value) for pick in (min, max)]


def _counts(envelope: Envelope, points: Sequence[Point], sites: int) -> list[float]:
    """The numbers of particles whose energies the points need; of a range, its ends."""
    values = sorted({point.value for point in points})
    if points[0].given == "particles":
        return sorted({n + d for n in values for d in (-1, 0, 1) if 0 <= n + d <= 2 * sites})
    if points[0].given == "filling":
        return [whole_if_near(value, sites) for value in (values[0], values[-1])]
    low, high = (
        envelope.range_at(mu, envelope.tie)[end] for end, mu in enumerate((values[0], values[-1]))
    )
    return [float(envelope.copies @ low), float(envelope.copies @ high)]
