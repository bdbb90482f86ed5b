"""The Gaussian kernels against dense algebra."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from enterprise_gamma.gaussian import kernels as normal
from enterprise_gamma.gaussian.epochs import Epochs

SEEDS = st.integers(0, 2**32 - 1)


@given(SEEDS, st.floats(-9, -1))
def test_epochs_and_absent_rows_match_dense_algebra(seed, log10_scale):
    rng, scale = np.random.default_rng(seed), 10**log10_scale
    labels, kept = rng.permutation(np.arange(60) % 7 - 1), rng.random(60) < 0.8
    residuals, variances, shared = rng.normal(size=60), rng.uniform(0.2, 3, 60), rng.uniform(0.1, 9, 6)
    members = (labels[:, None] == np.arange(6))[kept]
    dense = np.diag(variances[kept]) + members * shared @ members.T
    found = normal.log_likelihood(
        residuals * scale, np.where(kept, variances, np.inf) * scale**2, labels, shared * scale**2
    )
    assert found + kept.sum() * np.log(scale) == pytest.approx(
        stats.multivariate_normal.logpdf(residuals[kept], cov=dense)
    )
    white = normal.whiten(np.eye(60), kept / variances, labels, shared)
    assert (white.T @ white)[np.ix_(kept, kept)] == pytest.approx(np.linalg.inv(dense), abs=1e-10)
    means, _ = Epochs(labels).posterior(residuals, kept / variances, shared)
    assert means == pytest.approx(shared * (members.T @ np.linalg.solve(dense, residuals[kept])))
