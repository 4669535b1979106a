"""The manual's ways to fix the number of particles, for a list of independent spectra."""

import math
from dataclasses import dataclass, field
from functools import cache, reduce

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp

from tests.twin_operators import REAL, number
from tests.twin_states import Mixture, Unclear


@dataclass
class Ensemble:
    """`sharings` lists (probability, one mixture for each spectrum). `columns` go into the row."""

    sharings: list
    columns: dict = field(default_factory=dict)


class Ground:
    """T = 0. Energies tie below 1e-10 `hopping`. Near that, or below `blur`, it is unclear."""

    def __init__(self, spectra, hopping, blur=0):
        self.spectra, self.tie = spectra, 1e-11 * hopping
        self.apart = max(1e-9 * hopping, 1e-13 * sum(s.norm for s in spectra), blur)

    def ties(self, energies):
        above = energies - energies.min()
        if np.any((above > self.tie) & (above < self.apart)):
            raise Unclear("two numbers of particles nearly tie")
        return above <= self.tie

    def best_numbers(self, mu):
        """The lowest and the highest N of each spectrum that minimise E - μN."""
        grand = (s.lowest_by_number - mu * np.arange(s.modes + 1) for s in self.spectra)
        return np.array([np.flatnonzero(self.ties(energies))[[0, -1]] for energies in grand]).T

    def edges(self, numbers):
        """The range of μ in which each spectrum keeps its number."""
        below, above = [-np.inf], [np.inf]
        for spectrum, n in zip(self.spectra, numbers, strict=True):
            energies = spectrum.lowest_by_number
            below += [(energies[n] - energies[m]) / (n - m) for m in range(n)]
            above += [(energies[m] - energies[n]) / (m - n) for m in range(n + 1, len(energies))]
        return max(below), min(above)

    def at_mu(self, mu, share=0.5):
        lows, highs = self.best_numbers(mu)
        mixtures = []
        for spectrum, low, high in zip(self.spectra, lows, highs, strict=True):
            parts = {low: 1} if low == high else {low: 1 - share, high: share}
            grounds = [(w, spectrum.ground(spectrum.sector(n))) for n, w in parts.items() if w]
            weights = {label: w * p for w, ground in grounds for label, p in ground.items()}
            mixtures.append(Mixture(spectrum, weights))
        below, above = self.edges(lows)
        gap = 0 if any(lows != highs) else above - below
        return Ensemble([(1, mixtures)], {"mu": mu, "charge_gap": gap if gap < np.inf else None})

    def at_mean_number(self, wanted):
        """Raise μ from step to step, until the lattice holds that many."""
        numbers = np.zeros(len(self.spectra), int)
        while numbers.sum() < wanted - 1e-9:
            before, mu = numbers.sum(), self.edges(numbers)[1]
            grand = (s.lowest_by_number - mu * np.arange(s.modes + 1) for s in self.spectra)
            numbers = np.array([np.flatnonzero(e <= e.min() + self.tie)[-1] for e in grand])
            if numbers.sum() == before:
                raise Unclear("rounding hides a step of the filling")
        if numbers.sum() > wanted + 1e-9:
            return self.at_mu(mu, (wanted - before) / (numbers.sum() - before))
        below, above = self.edges(numbers)
        if np.isfinite(above - below):
            return self.at_mu((below + above) / 2)
        ensemble = self.at_mu(above, 0) if wanted < 1 else self.at_mu(below, 1)
        ensemble.columns["charge_gap"] = None
        return ensemble

    def at_number(self, particles, neighbours=True):
        """Without `neighbours`, a single spectrum solves no other number, and gives no μ."""
        if not neighbours:
            (spectrum,) = self.spectra
            return Ensemble([(1, [Mixture(spectrum, spectrum.ground(spectrum.sector(particles)))])])
        energies = reduce(np.add.outer, [s.lowest_by_number for s in self.spectra])
        numbers = reduce(np.add.outer, [np.arange(s.modes + 1) for s in self.spectra])

        @cache
        def ground(spectrum, n):
            return Mixture(spectrum, spectrum.ground(spectrum.sector(n)))

        ways = np.argwhere(self.ties(np.where(numbers == particles, energies, np.inf)))
        ways = [list(map(ground, self.spectra, way)) for way in ways]
        states = [
            math.prod(sum(np.count_nonzero(p) for p in m.weights.values()) for m in way)
            for way in ways
        ]
        less, same, more = (
            energies[numbers == particles + step].min(initial=np.inf) for step in (-1, 0, 1)
        )
        columns = {"mu": (more - less) / 2, "charge_gap": more + less - 2 * same}
        if not np.isfinite(more - less):
            columns = {"mu": min(more - same, same - less, key=abs), "charge_gap": None}
        return Ensemble([(n / sum(states), w) for n, w in zip(states, ways, strict=True)], columns)

    def at_spins(self, up, down):
        (spectrum,) = self.spectra
        mixture = Mixture(spectrum, spectrum.ground([(up + down, up)]))
        return Ensemble([(1, [mixture])], {"mu": None, "charge_gap": None})


class Thermal:
    def __init__(self, spectra, T):
        self.spectra, self.T = spectra, number(T)
        self.tables = []  # for each spectrum, the E, N and Sᶻ of every level
        for spectrum in spectra:
            blocks = [(spectrum.levels(label)[0], *label) for label in spectrum.labels]
            self.tables.append(
                np.hstack([np.broadcast_arrays(e, n, up - n / 2) for e, n, up in blocks])
            )
            assert self.tables[-1].shape[1] == 2**spectrum.modes

    def log_weights(self, mu):
        for energies, numbers, _ in self.tables:
            exponents = (mu * numbers - energies) / self.T
            exponents = (exponents - exponents.max()).astype(float)
            yield exponents - logsumexp(exponents)

    def at_mu(self, mu):
        mixtures, entropy, covariance = [], 0, 0
        for spectrum, table, logs in zip(
            self.spectra, self.tables, self.log_weights(mu), strict=True
        ):
            p, sizes = np.exp(logs), [len(members) for members in spectrum.members.values()]
            by_block = zip(spectrum.labels, np.split(p, np.cumsum(sizes)[:-1]), strict=True)
            mixtures.append(Mixture(spectrum, dict(by_block)))
            changes = table - table[:, [p.argmax()]]
            changes -= (changes @ p)[:, None]
            entropy, covariance = entropy - p @ logs, covariance + changes * p @ changes.T
        (EE, EN, _), (_, NN, _), (_, _, SS) = covariance
        sites = sum(spectrum.modes for spectrum in self.spectra) / 2
        totals = {
            "entropy": entropy,
            "specific_heat": (EE - (EN**2 / NN if NN else 0)) / self.T**2,
            "compressibility": NN / self.T,
            "spin_susceptibility": SS / self.T,
        }
        columns = {name: total / sites for name, total in totals.items()}
        return Ensemble([(1, mixtures)], columns | {"mu": mu, "charge_gap": None})

    def at_mean_number(self, wanted):
        def balance(mu):
            """log(particles / holes), counted from the likeliest state: it can't underflow."""
            logs = list(self.log_weights(mu))
            usual = [table[1, p.argmax()] for table, p in zip(self.tables, logs, strict=True)]
            extra = [table[1] - n for table, n in zip(self.tables, usual, strict=True)]
            extra = np.hstack([*extra, round(float(sum(usual) - wanted), 12)]).astype(float)
            logs = np.hstack([*logs, 0])
            more, fewer = (
                logsumexp(logs[side] + np.log(abs(extra[side]))) for side in (extra > 0, extra < 0)
            )
            return more - fewer

        reach = 2 * max(spectrum.norm for spectrum in self.spectra) + 50 * float(self.T)
        rough = REAL(brentq(balance, -reach, reach, xtol=1e-14, maxiter=500))
        rest = brentq(lambda x: balance(rough + x), -1e-12 * reach, 1e-12 * reach, xtol=1e-16)
        return self.at_mu(rough + rest)
