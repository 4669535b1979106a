"""Which entries of a table of E_K(N) can bear on some points, judged by the entries in hand.

Tables are [orbit, N], in the points' field, and infinite where nothing is known.
"""

import math
from collections.abc import Sequence

import numpy as np

from hpcclust.ensembles.envelope import Envelope, ceilings, whole_if_near
from hpcclust.ensembles.particles import lowest_energy
from hpcclust.job import Point

# Up to this many orbitals, solving everything costs less than working out what is needed.
MOST_ORBITALS_UNPRUNED = 6


def likely_numbers(
    guess: Envelope, points: Sequence[Point], sites: int, orbitals: np.ndarray
) -> np.ndarray:
    """A mask [orbit, N] of the N that guessed energies give the points, and their neighbours."""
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
    """Ceilings [orbit, N]. An entry above its own changes no point's energy, filling, μ or gap.

    Nor does it change the state at any μ within `mu_slack` of a point's. Where a plateau has no
    edge yet, only the next N is asked for: it will give one.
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
