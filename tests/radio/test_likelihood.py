"""The radio densities against stock enterprise's marginalised likelihood, and against plain sums."""

import math
from functools import cache

import numpy as np
import pytest
from enterprise.pulsar import FeatherPulsar
from enterprise.signals import gp_signals, parameter, selections, signal_base, utils, white_signals
from enterprise_extensions import blocks
from scipy import stats
from scipy.interpolate import CubicSpline

import enterprise_gamma as eg
from enterprise_gamma.hermite.density import HermiteCoefficients
from enterprise_gamma.model.algebra import ConditionalGaussian, Marginal
from enterprise_gamma.model.identity import identity
from enterprise_gamma.model.layout import Layout
from enterprise_gamma.model.parameters import prior_draws, unflatten
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.model.rows import State
from enterprise_gamma.outliers.lines import SpectralLines
from enterprise_gamma.simulation import Spectrum, White, radio_pulsar
from tests.radio_models import (
    BACKENDS,
    Uniform,
    chain_of,
    hermite_logpdf,
    kernel_ecorr,
    plain,
    quantile_misses,
    red,
)

LEVEL, EFAC = Uniform(-7, -5.5), Uniform(0.5, 2)


@cache
def pulsar():
    white, backends = White(1.2, 5e-7, 1e-6), {"L": 1400.0, "P": 430.0}
    return radio_pulsar(
        1, epochs=30, channels=3, backends=backends, white=white, spin=Spectrum(-13.0, 3.0)
    ).psr


@parameter.function
def chromatic_variance(freqs, log10_level=-7):
    return 100**log10_level * (1400 / freqs) ** 2


def measurement(**options):
    return white_signals.MeasurementNoise(EFAC, **options)


HALVES = selections.Selection(selections.cut_half)
WHITE = {
    "t2equad and kernel": measurement(log10_t2equad=LEVEL, selection=BACKENDS)
    + kernel_ecorr(LEVEL, selection=BACKENDS),
    "tnequad and basis": measurement()
    + white_signals.TNEquadNoise(LEVEL, BACKENDS)
    + gp_signals.EcorrBasisModel(LEVEL, selection=BACKENDS),
    "crossed selections": measurement(selection=HALVES)
    + white_signals.TNEquadNoise(LEVEL, BACKENDS)
    + kernel_ecorr(LEVEL),
    "shared parameter": white_signals.MeasurementNoise(EFAC("efac"), LEVEL, BACKENDS)
    + gp_signals.EcorrBasisModel(LEVEL),
    "plain numbers": white_signals.MeasurementNoise(1.3, -6.5) + gp_signals.EcorrBasisModel(-6.0),
    "own function": measurement()
    + white_signals.WhiteNoise(chromatic_variance(log10_level=LEVEL), BACKENDS, "own"),
    "block": blocks.white_noise_block(vary=True, inc_ecorr=True, tnequad=True, ecorr_select=None),
}


def marginalised(model, values):
    """Ours, by Bayes' theorem at one point: likelihood times prior, over the Gaussian posterior's density."""
    rows, root = model.rows(values)[0], model.processes.root(values)
    offsets = [p.name for p in model.params if p.type == "gpcoefficients"]
    variances = rows.epoch_variances(values)
    quadratic = rows.quadratic(rows.precisions(values), rows.data, values)
    marginal = Marginal(quadratic + model.frame.prior, len(model.timing))
    conditional = ConditionalGaussian(marginal, root)
    z = conditional.colour(np.zeros(model.size))
    total = stats.norm.logpdf(z[len(model.timing) :], 0, root).sum() + np.log(root).sum()
    total -= np.log(marginal.factor.diagonal()).sum() + np.log(conditional.factor.diagonal()).sum()
    if offsets:
        means, spreads = rows.epochs.posterior(rows.residuals(z), rows.precisions(values), variances)
        values = values | {offsets[0]: means}
        total += stats.norm.logpdf(means, 0, np.sqrt(variances)).sum() + 0.5 * np.log(spreads).sum()
    return total + model.log_likelihood(State(values, z))


def assert_matches_stock(ours, stock):
    model = PulsarModel(ours[0])
    points = [unflatten(stock.params, x) for x in prior_draws(stock.params, 4, seed=1)]
    gaps = [marginalised(model, values) - stock.get_lnlikelihood(values) for values in points]
    assert np.ptp(gaps) < 1e-5


@pytest.mark.parametrize("white", WHITE)
@pytest.mark.parametrize("density", [None, eg.OutlierMixture(fraction=0), eg.HermiteNoise(alpha=0)])
def test_with_no_outliers_or_alpha_the_likelihood_is_enterprises(white, density):
    signals = gp_signals.TimingModel() + WHITE[white] + red()
    ours = eg.PTA([(signals + density if density else signals)(pulsar())])
    assert_matches_stock(ours, signal_base.PTA([signals(pulsar())]))


@pytest.mark.parametrize(
    "timing", [gp_signals.MarginalizingTimingModel(), gp_signals.TimingModel(use_svd=True), eg.TimingModel()]
)
def test_any_timing_model_does_on_a_feather_pulsar(timing, tmp_path):
    pulsar().save_feather(str(tmp_path / "psr.feather"))
    psr = FeatherPulsar.read_feather(str(tmp_path / "psr.feather"))
    rest = WHITE["t2equad and kernel"] + red() + blocks.dm_noise_block(components=3)
    ours = eg.PTA([(timing + rest + eg.OutlierMixture(period=0.003, fraction=0))(psr)])
    assert_matches_stock(ours, signal_base.PTA([(gp_signals.TimingModel() + rest)(psr)]))


@pytest.mark.parametrize("basis", [False, True])
def test_constants_follow_set_default_params(basis):
    white = blocks.white_noise_block(vary=False, inc_ecorr=True, gp_ecorr=basis, ecorr_select=None)
    signals = gp_signals.TimingModel() + white + red()
    ours = eg.PTA([(signals + eg.HermiteNoise(scope="equad", alpha=parameter.Constant()))(pulsar())])
    with pytest.raises(eg.ModelError, match="set_default_params"):
        chain_of(ours, 1)
    names = [p.name for signal in ours[0]._signals for p in signal._params.values()]
    for shift in (0.0, 0.4):
        noise = {
            name: 0.0 if "alpha" in name else shift + (1.0 if "efac" in name else -6.5) for name in names
        }
        stock = signal_base.PTA([signals(pulsar())])
        for pta in (ours, stock):
            pta.set_default_params(noise)
        assert_matches_stock(ours, stock)


def test_a_real_feather_pulsar_matches_too(data):
    psr = FeatherPulsar.read_feather(
        str(min((data / "epta-dr2").glob("*.feather"), key=lambda p: p.stat().st_size))
    )
    rest = blocks.white_noise_block(vary=True, tnequad=True) + red(10)
    # Without the SVD, enterprise's own normal equations lose 3e-4 here.
    stock = signal_base.PTA([(gp_signals.TimingModel(use_svd=True) + rest)(psr)])
    assert_matches_stock(eg.PTA([(gp_signals.MarginalizingTimingModel() + rest)(psr)]), stock)


@cache
def stock_posterior():
    """On a grid of EFAC, ECORR and red amplitude."""
    spectrum = utils.powerlaw(log10_A=Uniform(-14, -12), gamma=3.0)
    signals = (
        plain(0.9, 1.8)
        + kernel_ecorr(Uniform(-7.0, -5.5))
        + gp_signals.FourierBasisGP(spectrum, components=4)
    )
    stock = signal_base.PTA([signals(pulsar())])
    edges = [np.linspace(p.prior._defaults["pmin"], p.prior._defaults["pmax"], 17) for p in stock.params]
    grids = [(edge[1:] + edge[:-1]) / 2 for edge in edges]
    points = np.stack(np.meshgrid(*grids, indexing="ij"), axis=-1).reshape(-1, 3)
    logs = np.reshape([stock.get_lnlikelihood(x) for x in points], (16, 16, 16))
    return signals, dict(zip(stock.param_names, grids, strict=True)), np.exp(logs - logs.max())


@pytest.mark.parametrize("count", [400, pytest.param(6000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("density", [None, eg.OutlierMixture(fraction=0), eg.HermiteNoise(alpha=0)])
def test_with_no_outliers_or_alpha_the_posterior_is_enterprises(density, count):
    signals, grids, posterior = stock_posterior()
    draws = chain_of(eg.PTA([(signals + density if density else signals)(pulsar())]), count)
    for axis, (name, grid) in enumerate(grids.items()):
        logs = np.log(np.moveaxis(posterior, axis, 0).sum(axis=(1, 2)))
        fine = np.linspace(1.5 * grid[0] - 0.5 * grid[1], 1.5 * grid[-1] - 0.5 * grid[-2], 2000)
        misses = quantile_misses(draws[name.partition("_")[2]], fine, np.exp(CubicSpline(grid, logs)(fine)))
        print(name, misses.round(1))
        assert misses.max() < 4


def point_of(signals):
    """A PTA, values for all its parameters, and the residuals less every coefficient and offset."""
    psr, rng = pulsar(), np.random.default_rng(2)
    pta = eg.PTA([(white_signals.MeasurementNoise(1.1, -6.2) + kernel_ecorr(LEVEL) + red() + signals)(psr)])
    values = {p.name: rng.normal(0, 1e-6, p.size) if p.size else rng.uniform(0.1, 0.3) for p in pta.params}
    values |= {
        f"{psr.name}_log10_ecorr": -6.1,
        f"{psr.name}_red_noise_log10_A": -13.0,
        f"{psr.name}_red_noise_gamma": 3.0,
    }
    own = {name.partition("_")[2]: value for name, value in values.items()}
    basis = utils.createfourierdesignmatrix_red(psr.toas, nmodes=4)[0]
    offsets = own["ecorr_coefficients"].repeat(3) if "ecorr_coefficients" in own else 0
    return pta, values, own, psr.residuals - basis @ own["red_noise_coefficients"] - offsets


def test_the_mixture_is_equation_9_with_the_offsets_among_the_parameters():
    pta, values, own, residuals = point_of(eg.OutlierMixture())
    sigmas, share = 1.1 * np.hypot(pulsar().toaerrs, 10**-6.2), own["outlier_fraction"]
    expected = np.log((1 - share) * stats.norm.pdf(residuals, 0, sigmas) + share * 300).sum()
    assert pta.get_lnlikelihood(values) == pytest.approx(expected, abs=1e-8)
    phi = utils.powerlaw(np.arange(1, 5).repeat(2) / np.ptp(pulsar().toas), -13.0, 3.0)
    prior = stats.norm.logpdf(own["ecorr_coefficients"], 0, 10**-6.1).sum() - math.log(0.5 * 1.5 * 3 * 5)
    prior += stats.norm.logpdf(own["red_noise_coefficients"], 0, np.sqrt(phi)).sum()
    assert pta.get_lnprior(values) == pytest.approx(prior)
    model, layout = pta.exact[0]
    assert model.log_prior(model.state(values, own["red_noise_coefficients"])) == pytest.approx(prior)
    assert not any("coefficients" in name for name in layout.monitored)


def test_broad_outliers_are_equation_5():
    pta, values, own, residuals = point_of(eg.OutlierMixture("gaussian", log10_sigma=-5))
    sigmas, share = 1.1 * np.hypot(pulsar().toaerrs, 10**-6.2), own["outlier_fraction"]
    terms = (1 - share) * stats.norm.pdf(residuals, 0, sigmas) + share * stats.norm.pdf(
        pulsar().residuals, 0, 1e-5
    )
    assert pta.get_lnlikelihood(values) == pytest.approx(np.log(terms).sum(), abs=1e-8)


def test_hermite_noise_by_backend_is_equation_15_and_keeps_its_constraint():
    only_l = selections.Selection(lambda backend_flags: {"L": backend_flags == "L"})
    pta, values, own, residuals = point_of(eg.HermiteNoise((3, 1), selection=only_l))
    sigmas = 1.1 * np.hypot(pulsar().toaerrs, 10**-6.2)
    shaped = hermite_logpdf(residuals / sigmas, {n: own[f"L_hermite_alpha_{n}"] for n in (1, 3)})
    logs = np.where(pulsar().backend_flags == "L", shaped, stats.norm.logpdf(residuals / sigmas)) - np.log(
        sigmas
    )
    assert pta.get_lnlikelihood(values) == pytest.approx(logs.sum(), abs=1e-7)
    assert pta.get_lnlikelihood(values | {name: 0.8 for name in values if "alpha" in name}) == -math.inf


def test_a_hermite_equad_is_the_convolution_of_equation_19():
    pta, values, own, residuals = point_of(eg.HermiteNoise((2, 4), "equad"))
    x = np.linspace(-14, 14, 4001)
    density = np.exp(hermite_logpdf(x, {n: own[f"hermite_alpha_{n}"] for n in (2, 4)}))
    radiometer = stats.norm.pdf(residuals[:, None], x * 1.1 * 10**-6.2, 1.1 * pulsar().toaerrs[:, None])
    assert pta.get_lnlikelihood(values) == pytest.approx(
        np.log(radiometer @ density * (x[1] - x[0])).sum(), abs=1e-6
    )


def test_a_hermite_prior_is_equation_49():
    pta, values, own, _ = point_of(HermiteCoefficients(orders=(3,)))
    scales = np.sqrt(utils.powerlaw(np.arange(1, 5).repeat(2) / np.ptp(pulsar().toas), -13.0, 3.0))
    logs = hermite_logpdf(own["red_noise_coefficients"] / scales, {3: own["red_noise_hermite_alpha_3"]})
    expected = (logs - np.log(scales)).sum() - math.log(2 * 1.5 * 3 * 5)
    model = pta.exact[0][0]
    assert pta.get_lnprior(values) == pytest.approx(expected)
    assert model.log_prior(model.state(values, own["red_noise_coefficients"])) == pytest.approx(expected)


@pytest.mark.parametrize(
    "signal", [eg.OutlierMixture(), eg.HermiteNoise(), HermiteCoefficients(), SpectralLines()]
)
def test_a_stock_likelihood_refuses_them(signal):
    stock = signal_base.PTA([(plain() + red() + signal)(pulsar())])
    with pytest.raises(eg.ModelError, match=r"eg\.PTA"):
        stock.get_lnlikelihood(prior_draws(stock.params, 1, seed=0)[0])


def test_identity_tells_the_models_apart():
    base = plain() + white_signals.TNEquadNoise(LEVEL) + red()
    variants = [
        eg.OutlierMixture(),
        eg.OutlierMixture(period=0.004),
        eg.OutlierMixture(fraction=0.01),
        eg.OutlierMixture(fraction=0.02),
        eg.OutlierMixture("gaussian"),
        eg.HermiteNoise(),
        eg.HermiteNoise((2, 3)),
        eg.HermiteNoise(scope="equad"),
        eg.HermiteNoise(selection=selections.Selection(lambda freqs: {"a": freqs > 1000})),
        eg.HermiteNoise(selection=selections.Selection(lambda freqs: {"a": freqs < 1000})),
        HermiteCoefficients(),
        SpectralLines(),
        SpectralLines(log10_rho=-6),
        kernel_ecorr(LEVEL, selection=selections.Selection(lambda freqs: {"a": freqs > 1000})),
        kernel_ecorr(LEVEL, selection=selections.Selection(lambda freqs: {"a": freqs < 1000})),
    ]
    models = [PulsarModel((base + variant)(pulsar())) for variant in [*variants, variants[0]]]
    found = [tuple(sorted(identity(model, Layout(model)).items())) for model in models]
    assert len(set(found)) == len(variants)
    assert found[0] == found[-1]
