import numpy as np
import pytest

from hpcclust.extrapolation.inference import CONFIDENCE, Hypotheses, Posterior


def test_the_bar_covers_as_often_as_it_claims_if_the_hypotheses_hold():
    random, x = np.random.default_rng(1), np.array([1.0, 0.5, 0.3, 0.2])
    covariance = 0.04 * np.outer(x, x) + np.diag(0.1 * x) ** 2
    law = Hypotheses(np.zeros(2), np.array([x, -x]), np.array([covariance] * 2), doubt=0.5)
    noise, shares = np.full(4, 0.01), []
    for _ in range(600):
        scale = np.exp(random.logistic(0, law.doubt))
        errors = law.mean[random.integers(2)] + scale * random.multivariate_normal(
            0 * x, covariance
        )
        limit = Posterior(7 + errors + random.normal(0, noise), noise, law).limit()
        shares.append(abs(limit.value - 7) / limit.error)
    assert np.less(shares, 1).mean() == pytest.approx(CONFIDENCE, abs=0.02)
    assert np.less(shares, 0.5).mean() < 0.85
