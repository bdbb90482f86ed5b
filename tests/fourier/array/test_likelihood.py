import numpy as np
import pytest
from enterprise.signals import deterministic_signals, gp_signals, parameter, signal_base, utils, white_signals
from enterprise_extensions import blocks
from hypothesis import given
from hypothesis import strategies as st

from enterprise_gamma.errors import InputError, ModelError
from enterprise_gamma.fourier.array import kernels
from enterprise_gamma.fourier.array.likelihood import ArrayLikelihood
from enterprise_gamma.fourier.array.parameters import Parameters
from enterprise_gamma.fourier.compression.compress import compress
from enterprise_gamma.fourier.sampling.priors import Prior
from enterprise_gamma.fourier.signal import FourierData
from tests.fourier import mocks
from tests.fourier.mocks import (
    T,
    array,
    build,
    common,
    compressed,
    noise,
    power_law,
    prior_draws,
    red,
    standard,
)


def mixed():
    """Compressed pulsars beside ones with free white noise, DM noise, a delay and a dense prior."""
    psrs, smalls = standard()
    shared = red() + common()
    wave = parameter.Function(lambda toas, size=0: size * np.sin(toas / 3e7), size=parameter.Uniform(0, 1e-6))
    free = white_signals.MeasurementNoise() + gp_signals.TimingModel() + blocks.dm_noise_block(components=4)
    other = (
        white_signals.MeasurementNoise()
        + gp_signals.MarginalizingTimingModel()
        + deterministic_signals.Deterministic(wave, name="wave")
        + gp_signals.EcorrBasisModel(log10_ecorr=parameter.Uniform(-8, -6))
        + blocks.chromatic_noise_block(gp_kernel="diag", idx=parameter.Uniform(2, 5), components=3)
    )
    models = [(FourierData() + shared)(psr) for psr in smalls[:2]]
    return signal_base.PTA([*models, (free + shared)(psrs[2]), (other + shared)(psrs[3])])


def partial():
    """One pulsar lacks the background, and another lacks red noise."""
    gw, smalls = common(), standard()[1]
    models = [
        FourierData() + red(),
        FourierData() + gw,
        FourierData() + red() + gw,
        FourierData() + red() + gw,
    ]
    return signal_base.PTA([model(psr) for model, psr in zip(models, smalls, strict=True)])


MODELS = {
    "hd": lambda: array(red(), common()),
    "uncorrelated": lambda: array(red(), common(None)),
    "no own modes": lambda: array(common(components=6)),
    "free spectra": lambda: array(red(psd="spectrum"), common(psd="spectrum", logmin=-9, logmax=-5)),
    "other spectra": lambda: array(red(psd="turnover"), common(psd="broken_powerlaw")),
    "three processes": lambda: array(
        red(), common(), common("monopole", name="clock", components=5), common("dipole", name="ephemeris")
    ),
    "unmerged": lambda: array(red(combine=False), common(combine=False)),
    "free overlap": lambda: array(red(), common("param_monopole")),
    "overlap by frequency": lambda: array(red(), common("freq_hd", orf_ifreq=1)),
    "fixed red noise": lambda: array(
        gp_signals.FourierBasisGP(power_law(-14), components=5, Tspan=T), common()
    ),
    "one pulsar": lambda: array(red(), common(), smalls=standard()[1][:1]),
    "time domain": lambda: build(noise() + red(Tspan=None) + common(), standard()[0]),
    "mixed": mixed,
    "partial": partial,
}


def moderate_draws(pta, count):
    """Draws from the prior, less the loudest amplitudes, where enterprise itself loses digits."""
    loud = np.array(["log10_A" in name for name in pta.param_names])
    return [np.where(loud, np.minimum(x, -12.5), x) for x in prior_draws(pta, count)]


@pytest.mark.parametrize("name", MODELS)
def test_the_value_is_enterprises_and_the_gradient_is_its_slope(name):
    pta = MODELS[name]()
    fast = ArrayLikelihood(pta)
    draws = moderate_draws(pta, 5)
    for x in draws:
        assert fast(x) == pytest.approx(pta.get_lnlikelihood(x), rel=0, abs=1e-5)
    x = draws[0]
    steps = np.where([name.endswith("size") for name in pta.param_names], 1e-10, 1e-4)
    slopes = [
        (pta.get_lnlikelihood(x + step) - pta.get_lnlikelihood(x - step)) / 2 for step in np.diag(steps)
    ]
    np.testing.assert_allclose(fast.gradient(x) * steps, slopes, rtol=1e-4, atol=1e-8)
    assert fast(x) == pytest.approx(pta.get_lnlikelihood(x), rel=0, abs=1e-5)


def test_what_is_reused_is_never_stale():
    pta = mixed()
    fast, stock = ArrayLikelihood(pta), mixed()
    rng = np.random.default_rng(1)
    x, y = moderate_draws(pta, 2)
    for _ in range(60):
        index = rng.integers(x.size)
        x[index], y[index] = y[index], x[index]
        assert fast(x) == pytest.approx(stock.get_lnlikelihood(x), rel=0, abs=1e-5)


def test_vectors_lists_and_dictionaries():
    pta = array(red(), common(psd="spectrum"), lnlikelihood=ArrayLikelihood)
    x = prior_draws(pta, 1)[0]
    forms = [list(x), pta.map_params(x), dict(zip(pta.param_names, x, strict=True))]
    assert [pta.get_lnlikelihood(form) for form in forms] == [pta.get_lnlikelihood(x)] * 3
    for bad in (x[:-1], {}):
        with pytest.raises(InputError):
            pta.get_lnlikelihood(bad)


def test_constants_may_be_set_late_and_changed():
    model = white_signals.MeasurementNoise(efac=parameter.Constant()) + gp_signals.TimingModel() + common()
    psrs, x = standard()[0], [4.0, -14.0]
    pta = build(model, psrs)
    fast = ArrayLikelihood(pta)
    with pytest.raises(ModelError, match="set_default_params"):
        fast(x)
    for efac in (1.0, 2.0):
        fresh = build(model, psrs)
        for each in (pta, fresh):
            each.set_default_params({f"{psr.name}_efac": efac for psr in psrs})
        assert fast(x) == pytest.approx(fresh.get_lnlikelihood(x), rel=0, abs=1e-6)


def test_an_indefinite_prior_has_zero_likelihood():
    pta = array(red(), common("zero_diag_hd"))
    fast, quiet = ArrayLikelihood(pta), np.tile([4.0, -14.0], 5)
    quiet[-1] = -15.0
    loud = np.r_[quiet[:-1], -12.0]
    assert fast(loud) == -np.inf and np.isnan(fast.gradient(loud)).all()
    assert fast(quiet) == pytest.approx(pta.get_lnlikelihood(quiet), rel=0, abs=1e-6)


def test_wrong_arrays_are_refused():
    psrs, smalls = standard()
    renamed = mocks.mock_pulsar(0)
    renamed.name = "B0000+00"
    longer = compress(build(noise(), [psrs[1]]), 2 * T, 12)
    gw = common()
    cases = [
        (array(gw, smalls=[smalls[0], *compressed([renamed])]), "same data"),
        (signal_base.PTA([(FourierData() + gw)(smalls[0]), (noise() + gw)(renamed)]), "same data"),
        (array(gw, smalls=[smalls[0], *compressed([mocks.mock_pulsar(0, seed=1)])]), "combine"),
        (array(gw, smalls=[smalls[0], longer]), "one Tspan"),
        (build(noise() + common(Tspan=None), psrs), "different frequencies"),
        (signal_base.PTA([(FourierData() + common())(psr) for psr in smalls]), "two different parameters"),
        (build(noise() + gp_signals.FFTBasisCommonGP(power_law(-14), utils.hd_orf()), psrs), "setup_sampler"),
    ]
    for pta, message in cases:
        with pytest.raises(ModelError, match=message):
            ArrayLikelihood(pta)


def test_the_prior_is_enterprises():
    pta = array(
        red(prior="uniform", gamma_prior="gaussian", gammamin=3, gammamax=1),
        red(psd="tprocess", name="student"),
        common(psd="spectrum"),
    )
    prior = Prior(Parameters(pta))
    for x in prior_draws(pta, 3):
        assert prior(x).sum() == pytest.approx(pta.get_lnprior(x))
    assert prior(x + 100).sum() == -np.inf


@given(st.integers(1, 14), st.integers(0, 3), st.integers(0, 14), st.integers(0, 999))
def test_the_small_factorisation_against_dense_algebra(size, padding, shifted, seed):
    rng = np.random.default_rng(seed)
    design = np.c_[np.zeros((5, padding)), rng.normal(size=(5, size))]
    K, h, variance = design.T @ design, design.T @ rng.normal(size=5), rng.exponential(size=size + padding)
    mean = rng.normal(size=min(shifted, size))
    centre = np.r_[np.zeros(h.size - mean.size), mean]
    rest = h - K @ centre
    expected = (
        h @ centre - centre @ K @ centre / 2 + rest @ np.linalg.solve(K + np.diag(1 / variance), rest) / 2
    )
    expected -= np.linalg.slogdet(np.eye(h.size) + K * variance)[1] / 2
    arguments = K[None], h[None], variance[None], np.array([padding]), mean[None], np.array([True])
    assert kernels.shifted_likelihoods(*arguments)[0] == pytest.approx(expected)
