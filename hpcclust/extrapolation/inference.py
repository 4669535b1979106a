"""The limit of a few clusters' values, given what their errors are likely to be.

    value_i = limit + error_i + noise_i

A *hypothesis* says that the errors are Gaussian, with some mean and covariance. Bayes' rule weighs
the hypotheses, and the common scale of their covariances, by how well the clusters then predict
one another. Nothing is assumed about the limit.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

# The probability that a bar holds the limit.
CONFIDENCE = 0.97
# ln of the factors by which the errors may be larger than a hypothesis says.
_LOG_SCALES = np.arange(-6, 10, 0.4)


@dataclass(frozen=True, slots=True)
class Limit:
    """An estimate at Nc → ∞, with its error bar."""

    value: float
    error: float

    def wider(self, by: float) -> "Limit":
        return Limit(self.value, self.error + by)

    def within(self, lowest: float, highest: float = np.inf) -> "Limit":
        """The same limit, for a quantity that can't leave this range."""
        value = min(max(self.value, lowest), highest)
        if value != self.value:
            return Limit(value, self.error)
        return Limit(value, min(self.error, max(value - lowest, highest - value)))


@dataclass(frozen=True, slots=True)
class Hypotheses:
    """What the clusters' errors may be.

    Attributes:
        log_prior: [hypothesis], ln of each one's probability before the values are seen.
        mean: [hypothesis, cluster].
        covariance: [hypothesis, cluster, cluster], positive definite.
        doubt: The width of the logistic prior for ln of the scale that multiplies the deviations.
    """

    log_prior: np.ndarray
    mean: np.ndarray
    covariance: np.ndarray
    doubt: float


class Posterior:
    """What the `values` say about their limit. `noise` is each one's own standard deviation."""

    def __init__(self, values: np.ndarray, noise: np.ndarray, hypotheses: Hypotheses) -> None:
        self._origin = values[-1]
        self._unit = float(np.sqrt(hypotheses.covariance[:, -1, -1].mean()))
        # In this basis the covariance is 1 and the noise diagonal, so each scale costs only sums.
        factor = np.linalg.cholesky(hypotheses.covariance / self._unit**2)
        whiten = np.linalg.inv(factor)
        turn, noises, _ = np.linalg.svd(whiten * noise / self._unit)
        basis = turn.transpose(0, 2, 1) @ whiten
        corrected = (values - self._origin - hypotheses.mean) / self._unit
        y, one = np.einsum("hij,hj->hi", basis, corrected)[:, None], basis.sum(axis=2)[:, None]
        variances = np.exp(2 * _LOG_SCALES)[:, None] + noises[:, None] ** 2

        precision = (one**2 / variances).sum(axis=2)
        self._means = (one * y / variances).sum(axis=2) / precision
        self._deviations = precision**-0.5
        misfit = ((y - self._means[..., None] * one) ** 2 / variances).sum(axis=2)
        volume = np.log(variances).sum(axis=2) + np.log(precision)
        volume += 2 * np.log(np.einsum("hii->hi", factor)).sum(axis=1)[:, None]
        scale_prior = -2 * np.logaddexp(
            *np.multiply.outer([1, -1], _LOG_SCALES / hypotheses.doubt / 2)
        )
        prior = hypotheses.log_prior[:, None] + scale_prior
        self._log_weights = prior - _log_sum(prior) - (misfit + volume) / 2
        self._log_weights -= (len(values) - 1) * np.log(self._unit)

    @cached_property
    def log_evidence(self) -> float:
        """ln of the probability density of the differences between the values, up to a constant."""
        return float(_log_sum(self._log_weights))

    @property
    def log_probabilities(self) -> np.ndarray:
        """[hypothesis]: ln of each one's probability, now that the values are seen."""
        return np.asarray(np.logaddexp.reduce(self._log_weights, axis=1) - self.log_evidence)

    def log_density(self, known: Limit) -> float:
        """ln of the probability density of a limit that is `known` from elsewhere, to its error."""
        variances = self._deviations**2 + (known.error / self._unit) ** 2
        offsets = self._means - (known.value - self._origin) / self._unit
        logs = self._log_weights - (offsets**2 / variances + np.log(variances)) / 2
        return float(_log_sum(logs) - self.log_evidence - np.log(self._unit))

    def limit(self) -> Limit:
        """The mean, and the bar round it that holds the limit with the probability `CONFIDENCE`."""
        weights = np.exp(self._log_weights - self.log_evidence)
        mean = float((weights * self._means).sum())
        offsets, deviations = self._means - mean, self._deviations

        def excess(bar: float) -> float:
            inside = ndtr((bar - offsets) / deviations) - ndtr((-bar - offsets) / deviations)
            return float((weights * inside).sum() - CONFIDENCE)

        bar = brentq(excess, 0, np.abs(offsets).max() + 9 * deviations.max(), maxiter=300)
        return Limit(float(self._origin + self._unit * mean), self._unit * bar)


def _log_sum(logs: np.ndarray) -> float:
    return float(logs.max() + np.log(np.exp(logs - logs.max()).sum()))
