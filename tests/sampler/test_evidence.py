"""Bayes factors between the models of one pulsar, and the density that they are bridged to."""

import copy

import numpy as np
import pytest
from enterprise.signals import gp_priors, gp_signals, signal_base, white_signals
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import gammaln, logsumexp

import enterprise_gamma as eg
from enterprise_gamma.hermite.signal import Shapes
from enterprise_gamma.sampler.evidence.reference import FittedDensity
from enterprise_gamma.sampler.workers import parallel_map
from enterprise_gamma.simulation.photons import TEMPLATE
from tests.fourier.mocks import mock_pulsar
from tests.radio_models import Uniform, hermite_logpdf, kernel_ecorr, plain
from tests.small_models import photon_pulsar, radio_pulsar

QUIET = {"progress": False, "workers": 1, "seed": 1}


class Normal(eg.RadioDensity):
    signal_id = "normal"

    def log_density(self, residuals, variances):
        return -0.5 * (residuals**2 / variances + np.log(2 * np.pi * variances))


def middles(low, high, count):
    return low + (high - low) * (np.arange(count) + 0.5) / count


def red(low, high):
    return gp_signals.FourierBasisGP(gp_priors.powerlaw(log10_A=Uniform(low, high), gamma=3.0), components=3)


def assert_agrees(found, truth):
    assert not found.problems and found.error <= 0.1
    assert found.log_bayes_factor == pytest.approx(truth, abs=4 * found.error)


@given(st.integers(0, 1000), st.booleans())
def test_the_fitted_density_is_that_of_its_draws(seed, bounded):
    rng = np.random.default_rng(seed)
    points = np.c_[rng.beta(0.8, 3, 300), rng.choice([-1, 2], 300) + 0.3 * rng.normal(size=300)]
    density = FittedDensity(points, np.array([0 if bounded else np.nan, np.nan]), np.array([1, np.nan]))
    draws = density.draw(4000, rng)
    inside = (abs(draws - [0.2, 2]) < [0.15, 0.4]).all(axis=1)
    weights = inside * np.exp(-density(draws)) / (0.3 * 0.8)
    assert weights.mean() == pytest.approx(1, abs=5 * weights.std() / np.sqrt(4000))


def test_red_noise_against_the_stock_likelihood(tmp_path):
    psr, efacs = radio_pulsar(), middles(0.3, 3, 120)
    stock = [signal_base.PTA([model(psr)]) for model in (plain() + red(-15, -12), plain())]
    over = [stock[0].get_lnlikelihood([efac, level]) for efac in efacs for level in middles(-15, -12, 40)]
    truth = logsumexp(over) - np.log(40) - logsumexp([stock[1].get_lnlikelihood([efac]) for efac in efacs])
    assert_agrees(eg.bayes_factor(*stock, tmp_path, **QUIET), truth)


def test_outliers_against_quadrature(tmp_path):
    psr = copy.deepcopy(mock_pulsar(0, 60))
    psr.Mmat, psr.fitpars, period = psr.Mmat[:, -1:], ["Offset"], 1e-5
    psr.residuals[[3, 30]] = 4.5 * psr.toaerrs[[3, 30]]
    offset, efac, share = np.ix_(middles(-2e-7, 2e-7, 60), middles(0.3, 3, 90), middles(0, 0.2, 40))
    rows = [stats.norm.pdf(r, offset, efac * e) for r, e in zip(psr.residuals, psr.toaerrs, strict=True)]
    mixed = sum(np.log((1 - share) * row + share / period) for row in rows)
    truth = logsumexp(mixed) - np.log(40) - logsumexp(sum(map(np.log, rows)))
    models = plain() + eg.OutlierMixture(period=period, fraction=Uniform(0, 0.2)), plain()
    assert_agrees(eg.bayes_factor(*(eg.PTA([own(psr)]) for own in models), tmp_path, **QUIET), truth)


def test_hermite_noise_has_its_prior_on_the_ball(tmp_path):
    psr = copy.deepcopy(mock_pulsar(2, 6))
    psr.Mmat, psr.fitpars = psr.Mmat[:, -1:], ["Offset"]
    x = (psr.residuals - middles(-2e-6, 2e-6, 300)[:, None]) / psr.toaerrs
    ball = [{3: a, 4: b} for a in middles(-1, 1, 50) for b in middles(-1, 1, 50) if a * a + b * b < 1]
    sums = np.array([logsumexp(hermite_logpdf(x, alphas).sum(axis=1)) for alphas in [*ball, {}]])
    gaussian = gp_signals.TimingModel() + white_signals.MeasurementNoise(efac=1.0)
    models = (eg.PTA([model(psr)]) for model in (gaussian + eg.HermiteNoise((3, 4)), gaussian))
    found = eg.bayes_factor(*models, tmp_path, error=0.05, **QUIET)
    assert_agrees(found, logsumexp(sums[:-1]) - np.log(len(ball)) - sums[-1])


@pytest.mark.parametrize("count", [1, 3, 8])
def test_the_allowed_share_of_the_hermite_prior_is_the_balls(count):
    shapes = Shapes(["a"], tuple(range(1, count + 1)), Uniform(-1, 1))
    assert shapes.log_allowed() == pytest.approx(
        count / 2 * np.log(np.pi / 4) - gammaln(count / 2 + 1), abs=0.005
    )
    assert Shapes(["a"], (2, 3), Uniform(-0.01, 0.3)).log_allowed() == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    "density", [Normal, eg.OutlierMixture(period=1.0, fraction=1e-9)], ids=["score", "latents"]
)
def test_explicit_epoch_offsets_give_the_evidence_of_integrated_ones(density, tmp_path):
    psr = copy.deepcopy(mock_pulsar(1, 60))
    psr.fitpars = ["F1", "F0", "Offset"]
    psr.residuals += np.repeat(np.random.default_rng(0).normal(0, 3e-7, 30), 2)
    gaussian = plain() + kernel_ecorr(Uniform(-8, -5))
    models = (eg.PTA([model(psr)]) for model in (gaussian + density, gaussian))
    assert_agrees(eg.bayes_factor(*models, tmp_path, **QUIET), 0)


def test_photons_under_a_prior_that_is_thrice_as_wide(tmp_path):
    base = gp_signals.TimingModel() + eg.PhotonProfile(TEMPLATE)
    narrow, wide = (eg.PTA([(base + red(-14, high))(photon_pulsar())]) for high in (-11, -5))
    found = eg.bayes_factor(narrow, wide, tmp_path, error=0.15, **QUIET)
    share = np.mean(found.runs[1].posterior[f"{narrow.pulsars[0]}_red_noise_log10_A"] < -11)
    noise = np.hypot(found.error, np.sqrt((1 / share - 1) / found.runs[1].diagnostics.least_ess))
    assert not found.problems and found.log_bayes_factor == pytest.approx(np.log(3 * share), abs=4 * noise)


def test_arbitrary_constants_are_refused(tmp_path):
    psr, white = radio_pulsar(), white_signals.MeasurementNoise(efac=Uniform(0.3, 3))
    with pytest.raises(eg.ModelError, match="the flat prior of"):
        eg.bayes_factor(eg.PTA([plain()(psr)]), eg.PTA([(white + red(-15, -12))(psr)]), tmp_path, **QUIET)
    with pytest.raises(eg.ModelError, match="the data of"):
        eg.bayes_factor(eg.PTA([plain()(psr)]), eg.PTA([plain()(radio_pulsar(psr.name, seed=2))]), tmp_path)
    lines = plain() + red(-15, -12) + eg.SpectralLines()
    with pytest.raises(eg.ModelError, match="switches between models"):
        eg.bayes_factor(eg.PTA([lines(psr)]), eg.PTA([plain()(psr)]), tmp_path, **QUIET)


def test_forked_work_comes_back_in_order():
    assert parallel_map(lambda n: n * n, 7, 2, "") == [n * n for n in range(7)]
