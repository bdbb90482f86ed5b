"""The 25 pulsars of EPTA DR2, compressed and in the time domain."""

import numpy as np
import pytest
from enterprise.pulsar import FeatherPulsar
from enterprise.signals import gp_signals
from enterprise_extensions import blocks, model_utils
from enterprise_extensions.frequentist.optimal_statistic import OptimalStatistic

from enterprise_gamma.fourier.array.likelihood import ArrayLikelihood
from enterprise_gamma.fourier.compression.compress import compress
from tests.fourier.chains import run
from tests.fourier.mocks import array, build, common, prior_draws, red


@pytest.fixture(scope="module")
def epta(data):
    psrs = [FeatherPulsar.read_feather(str(path)) for path in sorted((data / "epta-dr2").glob("*.feather"))]
    span = model_utils.get_tspan(psrs)

    def in_time_domain(members, *signals):
        pta = build(sum(signals, blocks.white_noise_block() + gp_signals.TimingModel(use_svd=True)), members)
        pta.set_default_params({key: value for psr in members for key, value in psr.noisedict.items()})
        return pta

    def both(orf):
        model = red(Tspan=span, components=30) + common(orf, Tspan=span, components=14)
        return in_time_domain(psrs, model), array(model, smalls=smalls)

    smalls = [compress(in_time_domain([psr]), span) for psr in psrs]
    return psrs, smalls, both


@pytest.mark.parametrize("count", [6, pytest.param(300, marks=pytest.mark.slow)])
def test_the_hellings_downs_likelihood_across_the_prior(epta, count):
    full, small = epta[2]("hd")
    fast = ArrayLikelihood(small)
    values = np.array(
        [[full.get_lnlikelihood(x), small.get_lnlikelihood(x), fast(x)] for x in prior_draws(full, count)]
    )
    spread = np.ptp(values[:, 1:] - values[:, :1], axis=0)
    print(f"range of the difference from enterprise: stock likelihood {spread[0]:.1e}, fast {spread[1]:.1e}")
    assert spread.max() < 1e-4


def test_the_optimal_statistic(epta):
    psrs, smalls, both = epta
    full, small = both(None)
    params = {name: -14.3 if "log10_A" in name else 3.5 for name in full.param_names}
    _, powers, errors, amplitude, error = OptimalStatistic(psrs, pta=full).compute_os(params)
    got = OptimalStatistic(smalls, pta=small).compute_os(params)
    worst = np.abs((got[1] - powers) / errors).max()
    print(f"worst pair: {worst:.1e} sigma; statistic: {abs(got[3] - amplitude) / error:.1e}")
    assert worst < 1e-6
    np.testing.assert_allclose(got[2], errors, rtol=1e-6)
    np.testing.assert_allclose(got[3:], [amplitude, error], rtol=1e-6)


@pytest.mark.slow
def test_the_samplers_draws_obey_steins_identity(epta):
    """For a posterior that vanishes at its bounds, <g> = 0 and <x g'> = -I, with g its gradient."""
    small = epta[2]("hd")[1]
    fast, draws = ArrayLikelihood(small), run(small, 3000)[::2, :-2]
    assert small.param_names[-2:] == ["gw_gamma", "gw_log10_A"]
    slopes = np.array([fast.gradient(x)[-2:] for x in draws])
    offsets = draws[:, -2:] - draws[:, -2:].mean(axis=0)
    terms = np.c_[slopes, (offsets[:, :, None] * slopes[:, None] + np.eye(2)).reshape(-1, 4)]
    batches = terms.reshape(30, -1, 6).mean(axis=1)
    scores = batches.mean(axis=0) / batches.std(axis=0, ddof=1) * np.sqrt(30)
    print(f"departures from Stein's identity, in standard errors: {scores.round(1)}")
    assert np.abs(scores).max() < 4
