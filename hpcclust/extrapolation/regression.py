"""The limit of a few clusters' values, when the size of each kind of error is roughly known.

    value_i = limit + Σ_m c_m term_m,i + scatter_i + noise_i

Each coefficient c_m has an expected value and a spread, and the limit is the best linear unbiased
estimate (generalised least squares). Few clusters then lean on what is expected, and many on what
they show.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcclust.extrapolation.fits import Limit

# Standard deviations in a bar. The rows' own errors are bars too, and count as this many.
DEVIATIONS = 2.5


@dataclass(frozen=True, slots=True)
class SharedError:
    """An error that all clusters share: `shape` times a number, `expected` ± `spread`."""

    shape: np.ndarray
    expected: float
    spread: float


def regressed_limit(
    values: np.ndarray, errors: np.ndarray, terms: Sequence[SharedError], scatter: np.ndarray
) -> Limit:
    """The fitted limit. If the values differ more than expected, every spread is widened to fit.

    Args:
        values, errors: [cluster], each one's value and its own error bar.
        scatter: [cluster], the standard deviation of what the terms leave out.
    """
    corrected = values - sum(term.expected * term.shape for term in terms)
    model = np.diag(scatter**2) + sum(t.spread**2 * np.outer(t.shape, t.shape) for t in terms)
    # The floor stands for rounding, and keeps the matrix invertible if all else is zero.
    floor = 1e-12 * np.abs(values).max() + 1e-7 * np.sqrt(model.diagonal()) + 1e-100
    noise = np.diag((errors / DEVIATIONS + floor) ** 2)
    for growth in 1.1 ** np.arange(400):
        inverse = np.linalg.inv(growth**2 * model + noise)
        shares = inverse.sum(axis=0) / inverse.sum()
        limit = corrected[-1] + shares @ (corrected - corrected[-1])
        if (corrected - limit) @ inverse @ (corrected - limit) <= len(values) - 1:
            break
    return Limit(float(limit), float(DEVIATIONS / np.sqrt(inverse.sum())))
