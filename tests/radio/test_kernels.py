"""The kernels of the radio densities against dense algebra and NumPy's polynomials."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from enterprise_gamma.hermite.kernels import ConvolvedHermite, series_table
from enterprise_gamma.hermite.series import Hermite
from enterprise_gamma.outliers import mixture as outliers

SEEDS = st.integers(0, 2**32 - 1)
ORDERS = st.sets(st.integers(1, 8), min_size=1, max_size=4).map(lambda orders: tuple(sorted(orders)))
X = np.linspace(-12, 12, 2401)


def noise(orders, alphas, ratio=1.0, count=X.size):
    table = series_table(orders, alphas[None])
    return ConvolvedHermite(np.full(count, ratio), np.ones(count), np.zeros(count, int), table)


@given(SEEDS, ORDERS, st.floats(0, 1))
def test_the_convolved_density_is_normalised_and_has_its_moments(seed, orders, ratio):
    alphas = np.random.default_rng(seed).uniform(-0.5, 0.5, len(orders))
    own = noise(orders, alphas, ratio)
    square = Hermite(orders, alphas).square
    assert own.table[0, : len(square)] == pytest.approx(square, abs=1e-12)
    weights, (means, variances) = np.exp(own.evaluate(X)[0]) * (X[1] - X[0]), own.moments()
    assert [weights.sum(), weights @ X, weights @ (X - means) ** 2] == pytest.approx(
        [1, means[0], variances[0]], abs=1e-8
    )


@given(SEEDS, ORDERS)
def test_carrying_keeps_quantiles(seed, orders):
    rng = np.random.default_rng(seed)
    old, new, x = *rng.uniform(-0.5, 0.5, (2, len(orders))), rng.normal(0, 1.5, 10)
    carried = noise(orders, old, count=10).carry(x, series_table(orders, new[None]))
    assert Hermite(orders, new).cdf(carried) == pytest.approx(Hermite(orders, old).cdf(x), abs=1e-9)


def test_the_score_is_the_slope_away_from_zeros_and_finite_at_them():
    logs, scores = noise((3,), np.array([0.4])).evaluate(X)
    assert scores[X > 1] == pytest.approx(np.gradient(logs, X)[X > 1], abs=0.01)
    assert np.abs(scores).max() < 30


def test_the_mixture_copes_with_a_million_sigma_and_with_no_outliers():
    residuals, variances = np.array([0.0, 1.0]), np.full(2, 1e-12)
    terms = outliers.log_terms(residuals, variances, 0.01, 5.0)
    assert outliers.probabilities(*terms)[1] == 1
    assert outliers.log_likelihood(*terms) == pytest.approx(np.logaddexp(*terms).sum())
    terms = outliers.log_terms(residuals, variances, 0.0, 5.0)
    assert not outliers.probabilities(*terms).any()
    assert outliers.log_likelihood(*terms) == pytest.approx(stats.norm.logpdf(residuals, 0, 1e-6).sum())
