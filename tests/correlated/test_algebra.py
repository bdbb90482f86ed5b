import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import enterprise_gamma as eg
from enterprise_gamma.correlated.closed_forms import postfit_covariance, postfit_rms
from enterprise_gamma.correlated.covariance import YEAR, powerlaw_covariance
from enterprise_gamma.correlated.projection import GMatrix
from tests.correlated.mocks import pulsar

SPAN = 10 * YEAR


def problem(seed, count=12, size=4):
    rng = np.random.default_rng(seed)
    root = 1e-6 * rng.normal(size=(count, 2 * count))
    return rng.normal(size=(count, size)), root @ root.T, 5e-6 * rng.normal(size=(3, count))


def equation_11(design, covariance, residuals):
    inverse = np.linalg.inv(covariance)
    spread = np.linalg.inv(design.T @ inverse @ design)
    mean = residuals @ inverse @ design @ spread
    square = np.sum(residuals @ inverse * (residuals - mean @ design.T), axis=-1)
    logs = np.linalg.slogdet(2 * np.pi * spread)[1] - np.linalg.slogdet(2 * np.pi * covariance)[1]
    return (logs - square) / 2, mean, spread


@given(st.integers(0, 1000), st.integers(1, 8))
def test_the_g_matrix_form_equals_equation_11(seed, size):
    design, covariance, residuals = problem(seed, size=size)
    fit, (value, mean, spread) = (
        GMatrix(design).fit(residuals, covariance),
        equation_11(design, covariance, residuals),
    )
    assert np.allclose(fit.log_likelihood, value, 0, 1e-10)
    assert np.allclose(fit.mean, mean, 0, 1e-15) and np.allclose(fit.covariance, spread, 0, 1e-20)
    assert GMatrix(design).fit(residuals[1], covariance).log_likelihood == pytest.approx(value[1], abs=1e-10)


def test_gaussian_priors_give_the_plain_normal_density():
    design, covariance, residuals = problem(1)
    centre, prior = 1e-6 * np.arange(4), covariance[:4, :4] / 10
    fit, total = (
        GMatrix(design, centre, prior).fit(residuals, covariance),
        covariance + design @ prior @ design.T,
    )
    gain = prior @ design.T @ np.linalg.inv(total)
    assert np.allclose(
        fit.log_likelihood, stats.multivariate_normal(design @ centre, total).logpdf(residuals), 1e-12
    )
    assert np.allclose(fit.mean, centre + (residuals - design @ centre) @ gain.T, 1e-9, 0)
    assert np.allclose(fit.covariance, prior - gain @ design @ prior, 1e-9, 0)


def test_flat_and_gaussian_priors_mix():
    design, covariance, residuals = problem(2)
    fit = GMatrix(design, [0, 0, 0, 2e-6], [np.inf] * 3 + [1e-12]).fit(residuals, covariance)
    last = design[:, 3]
    value, mean, _ = equation_11(
        design[:, :3], covariance + 1e-12 * np.outer(last, last), residuals - 2e-6 * last
    )
    assert np.allclose(fit.log_likelihood, value, 1e-12) and np.allclose(fit.mean[:, :3], mean, 1e-9, 0)


def test_the_likelihood_forgets_the_cut_off():
    psr = pulsar()
    white, g = np.diag(psr.toaerrs**2), GMatrix(psr.Mmat)
    free, low, high = (
        g.fit(psr.residuals, white + powerlaw_covariance(psr.toas, -14, 4, cutoff)).log_likelihood
        for cutoff in (None, -10.5, -8.3)
    )
    assert abs(low - free) < 1e-4 and abs(high - free) > 0.1


def test_the_weighted_post_fit_covariance_is_equation_8():
    design, covariance, _ = problem(3)
    errors = np.linspace(1, 3, 12)
    remover = np.eye(12) - design @ np.linalg.pinv(design / errors[:, None]) / errors
    assert np.allclose(
        GMatrix(design).postfit_covariance(covariance, errors), remover @ covariance @ remover.T, 0, 1e-22
    )


@pytest.mark.parametrize("gamma", [1.5, 2, 2.995, 3, 3.011, 4, 13 / 3, 5, 5 + 1e-9, 6, 6.9])
def test_the_closed_forms_equal_a_numerical_projection(gamma):
    """Midpoint sums on 201 and 603 points, extrapolated in their leading error."""
    sums = [powerlaw_covariance((np.arange(n) + 0.5) * SPAN / n, -14, gamma) for n in (201, 603)]
    times, gain = (np.arange(201) + 0.5) * SPAN / 201, 1 / (3 ** min(gamma, 2) - 1)
    coarse, fine = sums[0], sums[1][1::3, 1::3]
    closed = postfit_covariance(times, SPAN, -14, gamma)
    assert np.abs(fine + gain * (fine - coarse) - closed).max() < (3e-4 if gamma < 2 else 1e-6) * closed.max()
    coarse, fine = (matrix.diagonal().mean() for matrix in sums)
    numerical = np.sqrt(fine + gain * (fine - coarse))
    assert postfit_rms(SPAN, -14, gamma) == pytest.approx(numerical, rel=1e-5, abs=0)


def test_the_background_rms_is_equation_24():
    variance = 9 * 4 ** (1 / 3) * np.pi ** (4 / 3) * special.gamma(-10 / 3) / 1001 * (1e-15 * YEAR) ** 2
    assert postfit_rms(2 * YEAR, -15) == pytest.approx(np.sqrt(variance), rel=1e-12, abs=0)
    assert postfit_rms(2 * YEAR, -15) == pytest.approx(5.06e-9, rel=1e-3, abs=0)


def test_bad_input_is_refused():
    design, covariance, residuals = problem(4)
    for cause, call in {
        "depend on earlier": lambda: GMatrix(design[:, [0, 1, 0]]),
        "more rows": lambda: GMatrix(design.T),
        "needs a prior_covariance": lambda: GMatrix(design, np.zeros(4)),
        "Use inf": lambda: GMatrix(design, None, np.zeros(4)),
        "add the white noise": lambda: GMatrix(design).fit(residuals, -covariance),
        "symmetric": lambda: GMatrix(design).fit(residuals, np.tril(covariance)),
        "residuals must": lambda: GMatrix(design).fit(residuals.T, covariance),
        "from 0 to span": lambda: postfit_covariance(np.array([4e9]), SPAN, -14, 3),
        "below 7": lambda: postfit_rms(SPAN, -14, 7),
    }.items():
        with pytest.raises(eg.InputError, match=cause):
            call()
