"""T = 0 at a given μ or filling: the lower convex envelope of a table of E_K(N).

A table has a row for each kind of supercluster, which stands for `copies` of them, and a column
for each N. An entry that is infinite doesn't exist, or is known not to matter.

A row's *steps* are the values of μ at which its best N rises, one for each particle.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True, slots=True)
class GroundMixture:
    """The lattice's ground state, in which each row mixes two numbers of particles.

    A row has N = `high` with the weight `fraction`, and N = `low` otherwise. `energy` and
    `particles` are totals over the lattice.
    """

    energy: float
    particles: float
    mu: float
    gap: float | None
    low: np.ndarray
    high: np.ndarray
    fraction: float

    def per_site(self, sites: int) -> dict[str, float | None]:
        """The columns of a result."""
        totals = {"energy": self.energy / sites, "filling": self.particles / sites}
        return totals | {"mu": self.mu, "charge_gap": self.gap}


class Envelope:
    """The ground states of one table, at any μ or filling. Values within `tie` count as equal."""

    def __init__(self, energies: np.ndarray, copies: np.ndarray, tie: float) -> None:
        self.energies, self.copies, self.tie = energies, copies, tie
        self.steps = entering_steps(energies)
        self._ladder = Ladder(self.steps, copies)

    def plateau(self, particles: float) -> tuple[float, float]:
        """The least and the greatest μ at which this many particles are a ground state."""
        return self._ladder.mu_of(math.ceil(particles)), self._ladder.mu_of(int(particles) + 1)

    def at_mu(self, mu: float) -> GroundMixture:
        low, high = self.range_at(mu, self.tie)
        particles = float(self.copies @ (low + high)) / 2
        return self._state(particles, mu, self._gap(particles), low, high, 0.5)

    def at_filling(self, particles: float) -> GroundMixture:
        edges = [edge for edge in self.plateau(particles) if math.isfinite(edge)]
        mu = sum(edges) / len(edges)
        low, high = self.range_at(mu, self.tie)
        fewest, most = self.copies @ low, self.copies @ high
        fraction = float((particles - fewest) / (most - fewest)) if most > fewest else 0.0
        return self._state(particles, mu, self._gap(particles), low, high, fraction)

    def at(self, given: str, value: float, sites: int) -> GroundMixture:
        """The ground state at a `value` of what is `given`: "mu", "filling" or "particles"."""
        if given == "mu":
            return self.at_mu(value)
        return self.at_filling(whole_if_near(value, sites) if given == "filling" else value)

    def range_at(self, mu: float, tie: float) -> tuple[np.ndarray, np.ndarray]:
        """Each row's lowest and highest N that minimise E - μN."""
        return (self.steps < mu - tie).sum(axis=1), (self.steps <= mu + tie).sum(axis=1)

    def total(self, particles: np.ndarray) -> float:
        """The energy with this N in each row."""
        return float(self.copies @ self.energies[np.arange(len(particles)), particles])

    def _gap(self, particles: float) -> float | None:
        bottom, top = self.plateau(particles)
        if math.isinf(top - bottom):
            return None
        return top - bottom if top - bottom > self.tie else 0.0

    def _state(
        self,
        particles: float,
        mu: float,
        gap: float | None,
        low: np.ndarray,
        high: np.ndarray,
        fraction: float,
    ) -> GroundMixture:
        energy = (1 - fraction) * self.total(low) + fraction * self.total(high)
        return GroundMixture(energy, particles, mu, gap, low, high, fraction)


def whole_if_near(filling: float, sites: int) -> float:
    """The number of particles at a filling. 0.3333333333 of 3 sites is taken as exactly 1."""
    count = filling * sites
    is_near = abs(count - round(count)) <= 5e-11 * sites and (round(count) or not count)
    return float(round(count)) if is_near else count


def sectors_in_reach(
    lower: np.ndarray,
    upper: np.ndarray,
    copies: np.ndarray,
    mus: list[float],
    particles: list[float],
    margin: float,
) -> np.ndarray:
    """[row, N]: whether an entry can matter at these μ and these numbers of particles.

    E_K(N) is known only to lie between `lower` and `upper`. The entries that set the edges of a
    point's plateau matter too, and `margin` widens the range of μ at both ends.
    """
    enters = _entering_mu(lower, upper)
    leaves = -_entering_mu(lower[:, ::-1], upper[:, ::-1])[:, ::-1]
    soonest = Ladder(_steps(enters), copies)
    latest = Ladder(np.maximum.accumulate(leaves, axis=1)[:, :-1], copies)
    fewest = particles + [latest.count_below(mu - margin) for mu in mus]
    most = particles + [soonest.count_below(mu + margin) for mu in mus]
    bottom = soonest.mu_of(math.ceil(min(fewest))) - margin
    top = latest.mu_of(int(max(most)) + 1) + margin
    return np.asarray(np.isfinite(lower) & (enters <= top) & (leaves >= bottom))


def ceilings(energies: np.ndarray, bottom: float, top: float) -> np.ndarray:
    """[row, N]: the highest energy at which an entry would be a ground state for some μ in a range.

    That is the most, over these μ, of μN + min_n (E(n) - μn).
    """
    numbers, steps = np.arange(energies.shape[1]), entering_steps(energies)
    # That expression is concave in μ, and highest at the step to N.
    mu = np.pad(steps, ((0, 0), (1, 0)), constant_values=-np.inf).clip(bottom, top)
    highest, finite = np.full(energies.shape, np.inf), np.where(np.isfinite(mu), mu, 0)
    for n in numbers:
        np.minimum(highest, energies[:, [n]] + finite * (numbers - n), out=highest)
    return np.where(np.isfinite(mu), highest, energies)


def entering_steps(energies: np.ndarray) -> np.ndarray:
    """[row, N - 1]: the μ at which a row comes to hold N particles or more."""
    with np.errstate(invalid="ignore"):
        steps = np.diff(energies)
    # Where E(N) is convex, as it mostly is, no N is skipped and the steps are its differences.
    skips = ~((steps[:, 1:] >= steps[:, :-1]).all(axis=1) & np.isfinite(steps).all(axis=1))
    if skips.any():
        others = np.asfortranarray(energies[skips])
        steps[skips] = _steps(_entering_mu(others, others))
    return steps


def _entering_mu(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """[row, N]: below this μ, some smaller N is certain to be better. The two tables bound E."""
    entering = np.where(np.isfinite(lower), -np.inf, np.inf)
    for distance in range(1, lower.shape[1]):
        with np.errstate(invalid="ignore"):
            slopes = (lower[:, distance:] - upper[:, :-distance]) / distance
        np.fmax(entering[:, distance:], slopes, out=entering[:, distance:])
    return entering


def _steps(entering: np.ndarray) -> np.ndarray:
    return np.minimum.accumulate(entering[:, :0:-1], axis=1)[:, ::-1]


class Ladder:
    """All rows' steps, in the order in which a rising μ passes them."""

    def __init__(self, steps: np.ndarray, copies: np.ndarray) -> None:
        order = np.argsort(steps, axis=None)
        self._mus = steps.ravel()[order]
        self._counts = np.concatenate([[0], np.cumsum(copies[order // steps.shape[1]])])

    def mu_of(self, particle: int) -> float:
        """The μ at which the lattice gains its `particle`-th particle; ±∞ if there is none."""
        if not 0 < particle <= self._counts[-1]:
            return math.inf if particle > 0 else -math.inf
        return float(self._mus[np.searchsorted(self._counts, particle) - 1])

    def count_below(self, mu: float) -> float:
        return float(self._counts[np.searchsorted(self._mus, mu)])

    def energy_of(self, particles: float) -> float:
        """The sum of the steps that the first `particles` take. All steps must be finite."""
        step = int(np.searchsorted(self._counts, particles, "right")) - 1
        rest = particles - self._counts[step]
        return float(self._sums[step] + (rest * self._mus[step] if step < len(self._mus) else 0))

    @cached_property
    def _sums(self) -> np.ndarray:
        # In extended precision, since there may be millions of terms.
        return np.cumsum(np.append(0.0, self._mus * np.diff(self._counts)), dtype=np.longdouble)
