import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import enterprise_gamma as eg
from enterprise_gamma.correlated.covariance import YEAR, draw_process, matern_covariance, powerlaw_covariance

TIMES = 4.6e9 + 10 * YEAR * np.sort(np.random.default_rng(0).random(30))
LAGS = np.abs(TIMES[:, None] - TIMES) / YEAR
POWER = 1e-28 * YEAR**2 / (12 * np.pi**2)
QUADRATIC = np.vander((TIMES - TIMES.mean()) / np.ptp(TIMES), 3)
W = np.eye(len(TIMES)) - QUADRATIC @ np.linalg.pinv(QUADRATIC)


def gap(found, expected):
    return np.abs(found - expected).max() / np.abs(expected).max()


@pytest.mark.parametrize("gamma", [1.001, 1.5, 2.5, 2.999, 13 / 3, 5.001, 6.9, 6.999])
def test_the_power_law_is_the_projected_lag_term(gamma):
    term = special.gamma(1 - gamma) * np.sin(np.pi * gamma / 2) * (2 * np.pi * LAGS) ** (gamma - 1)
    assert gap(powerlaw_covariance(TIMES, -14, gamma), POWER * W @ term @ W) < 1e-9


@pytest.mark.parametrize(("gamma", "factor"), [(3, 1 / 2), (5, -1 / 24)])
@pytest.mark.parametrize("step", [0, 1e-12, -1e-10])
def test_the_power_law_has_its_logarithmic_limits(gamma, factor, step):
    term = factor * special.xlogy((2 * np.pi * LAGS) ** (gamma - 1), LAGS)
    assert gap(powerlaw_covariance(TIMES, -14, gamma + step), POWER * W @ term @ W) < 1e-9


@pytest.mark.parametrize("gamma", [1.5, 2, 3, 4.995, 5, 7, 8])
@pytest.mark.parametrize("cutoff", [0.03, 0.25])
def test_the_cut_off_power_law_is_the_cosine_transform(gamma, cutoff):
    found = powerlaw_covariance(TIMES, -14, gamma, np.log10(cutoff / YEAR))[0] / POWER * cutoff ** (gamma - 1)
    assert found[0] == pytest.approx(1 / (gamma - 1), rel=1e-10)
    for i in 3, 15, 29:
        angle = 2 * np.pi * cutoff * LAGS[0, i]
        exact = integrate.quad(lambda f: f**-gamma, 1, np.inf, weight="cos", wvar=angle, epsabs=1e-10)[0]
        assert found[i] == pytest.approx(exact, abs=1e-8)


@pytest.mark.parametrize("gamma", [1.2, 3, 7, 10])
@pytest.mark.parametrize("corner", [0.01, 0.3, 10])
def test_matern_is_the_bessel_form(gamma, corner):
    order, lags = (gamma - 1) / 2, LAGS + 1e-60
    exact = (np.pi * lags / corner) ** order * special.kv(order, 2 * np.pi * corner * lags)
    found = matern_covariance(TIMES, -14, gamma, np.log10(corner / YEAR))
    assert gap(found, POWER * np.sqrt(np.pi) / special.gamma(gamma / 2) * exact) < 1e-9


def test_matern_is_the_covariance_of_the_smooth_broken_power_law():
    f = (np.arange(1, 200_001) / (2e4 * YEAR)).repeat(2)
    power = eg.smooth_broken_powerlaw(f, log10_A=-14, gamma=6, log10_fc=-8)[::2]
    summed = np.cos(2 * np.pi * f[::2] * (TIMES[5] - TIMES[0])) @ power + power[0] / 2
    assert matern_covariance(TIMES, -14, 6, -8)[0, 5] == pytest.approx(summed, rel=1e-5, abs=0)


def test_fitted_matern_survives_a_very_low_corner():
    assert gap(matern_covariance(TIMES, -14, 5, -17, fitted=True), powerlaw_covariance(TIMES, -14, 5)) < 1e-9
    cubic = W @ ((TIMES - TIMES.mean()) / YEAR) ** 3
    moment = (1e-15 * YEAR) ** -3 * special.beta(3.5, 1.5) / 2
    exact = POWER * moment * (2 * np.pi) ** 6 / 36 * np.outer(cubic, cubic)
    assert gap(matern_covariance(TIMES, -14, 10, -15, fitted=True), exact) < 1e-8


@given(st.floats(1.001, 10), st.floats(-14, -6))
def test_fitted_matern_has_no_negative_variance(gamma, log10_fc):
    values = np.linalg.eigvalsh(matern_covariance(TIMES[::3], -14, gamma, log10_fc, fitted=True))
    assert values[0] > -1e-10 * values[-1]


@pytest.mark.parametrize(("gamma", "log10_fc"), [(1.1, None), (3, None), (6.5, None), (6, -8.5)])
def test_draws_have_the_covariance(gamma, log10_fc):
    times = TIMES[::2]
    draws = draw_process(times, -14, gamma, log10_fc, rng=np.random.default_rng(3), size=60)
    exact = (
        matern_covariance(times, -14, gamma, log10_fc) if log10_fc else powerlaw_covariance(times, -14, gamma)
    )
    values, vectors = np.linalg.eigh(exact)
    squares = ((draws @ vectors) ** 2 / values)[:, 0 if log10_fc else 3 :]
    for total, count in (squares.sum(), squares.size), (squares[:, -1].sum(), 60), (squares[:, 0].sum(), 60):
        assert 1e-4 < stats.chi2.cdf(total, count) < 1 - 1e-4


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((TIMES, -14, 1), "above 1"),
        ((TIMES, -14, 7), "below 7"),
        ((TIMES, np.nan, 3), "finite"),
        ((TIMES[:3], -14, 3), "four"),
        ((TIMES, -14, 3, 0.03), "in Hz"),
    ],
)
def test_bad_input_is_refused(arguments, cause):
    with pytest.raises(eg.InputError, match=cause):
        powerlaw_covariance(*arguments)
