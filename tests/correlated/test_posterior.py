import numpy as np
import pytest
import scipy.linalg
from enterprise.signals import (
    deterministic_signals,
    gp_signals,
    parameter,
    utils,
    white_signals,
)
from hypothesis import given
from hypothesis import strategies as st
from la_forge.core import Core
from scipy import stats

import enterprise_gamma as eg
from enterprise_gamma import notices
from enterprise_gamma.correlated.chains import read_chain
from enterprise_gamma.correlated.linear import LinearPulsar
from enterprise_gamma.correlated.posterior import timing_posterior
from enterprise_gamma.correlated.projection import GMatrix
from enterprise_gamma.correlated.time_grid import time_grid_block
from tests.correlated.mocks import SPAN, pulsar
from tests.fourier.mocks import build, prior_draws

WHITE = white_signals.MeasurementNoise(efac=parameter.Uniform(0.5, 2))
ECORR = white_signals.EcorrKernelNoise(log10_ecorr=parameter.Uniform(-7, -6))


def spectrum():
    return utils.powerlaw(log10_A=parameter.Uniform(-14.5, -13), gamma=parameter.Uniform(2, 5))


def red():
    return gp_signals.FourierBasisGP(spectrum(), components=6, Tspan=SPAN)


def dense_covariance(noise, values):
    """Of all the pulsars' TOAs, from a PTA with no timing model."""
    whites = [
        np.linalg.inv(own.solve(np.eye(len(r)), left_array=np.eye(len(r))))
        for own, r in zip(noise.get_ndiag(values), noise.get_residuals(), strict=True)
    ]
    phi, basis = noise.get_phi(values), scipy.linalg.block_diag(*noise.get_basis(values))
    if isinstance(phi, list):
        phi = scipy.linalg.block_diag(*[np.diag(own) if own.ndim == 1 else own for own in phi])
    return scipy.linalg.block_diag(*whites) + basis @ phi @ basis.T


def dense_fits(noise, psrs, chain, **priors):
    g = GMatrix(scipy.linalg.block_diag(*[psr.Mmat for psr in psrs]), **priors)
    for values in map(noise.map_params, chain):
        residuals = np.hstack([own.get_detres(values) for own in noise.values()])
        yield g.fit(residuals, dense_covariance(noise, values))


def assert_moments(found, fits):
    means, variances = np.array([(fit.mean, fit.covariance.diagonal()) for fit in fits]).transpose(1, 0, 2)
    sigmas = np.sqrt(means.var(axis=0) + variances.mean(axis=0))
    assert np.abs((list(found.mean.values()) - means.mean(axis=0)) / sigmas).max() < 1e-6
    assert np.allclose(list(found.sigma.values()), sigmas, 1e-6, 0)


@pytest.mark.parametrize(
    "timing",
    [
        gp_signals.TimingModel(),
        gp_signals.TimingModel(use_svd=True),
        gp_signals.MarginalizingTimingModel(),
        eg.TimingModel(),
    ],
)
@pytest.mark.parametrize("white", [WHITE, WHITE + ECORR])
def test_one_pulsar_equals_dense_algebra(timing, white):
    psrs, noise = [pulsar(count=60)], white + red()
    pta = build(timing + noise, psrs)
    chain = prior_draws(pta, 4)
    found = timing_posterior(pta, chain)
    assert found.names[1] == "J0000+00_timing_F0"
    assert_moments(found, dense_fits(build(noise, psrs), psrs, chain))


def test_priors_delays_and_moving_bases_equal_dense_algebra():
    @parameter.function
    def wave(toas, height=0.0):
        return height * np.sin(toas / 3e6)

    basis = utils.createfourierdesignmatrix_chromatic(nmodes=3, idx=parameter.Uniform(1, 4))
    noise = WHITE + ECORR + gp_signals.BasisGP(spectrum(), basis, name="chromatic")
    noise += deterministic_signals.Deterministic(wave(height=parameter.Uniform(0, 1e-6)), name="wave")
    psrs = [pulsar(count=60)]
    pta = build(noise + eg.TimingModel({"DM": (2e-5, 1e-5)}, relative=True), psrs)
    chain = prior_draws(pta, 4)
    priors = {"prior_mean": [0] * 6 + [2e-5], "prior_covariance": [np.inf] * 6 + [1e-10]}
    fits = list(dense_fits(build(noise, psrs), psrs, chain, **priors))
    assert_moments(timing_posterior(pta, chain), fits)
    linear = LinearPulsar(pta[0])
    own = [linear.reduce(pta.map_params(x))[0].constant[0] for x in chain]
    assert np.ptp(np.array(own) - [fit.log_likelihood for fit in fits]) < 1e-6


@pytest.mark.parametrize("dense", [False, True])
def test_a_correlated_array_equals_dense_algebra(dense):
    psrs = [pulsar(index, 40) for index in range(3)]
    loud = utils.powerlaw(log10_A=-13.2, gamma=4.0)
    orf = parameter.function(lambda pos1, pos2: 1.0 if np.all(pos1 == pos2) else 0.9)
    common = gp_signals.FourierBasisCommonGP(loud, orf(), components=3, Tspan=2 * SPAN, name="gw")
    common += gp_signals.FourierBasisCommonGP(spectrum(), utils.hd_orf(), components=2, Tspan=SPAN, name="hd")
    own = time_grid_block(eg.smooth_broken_powerlaw(log10_A=-14.0, log10_fc=-8.5), 11, stationary=True)
    noise = WHITE + (own if dense else red()) + common
    pta = build(gp_signals.TimingModel() + noise, psrs)
    chain = prior_draws(pta, 3)
    fits = list(dense_fits(build(noise, psrs), psrs, chain))
    assert_moments(timing_posterior(pta, chain), fits)
    found = timing_posterior(pta, [chain[0]] * 300, parameters=["F1"], seed=0)
    exact = fits[0].covariance[2::7, 2::7]
    exact = exact / np.sqrt(np.outer(exact.diagonal(), exact.diagonal()))
    drawn = np.cov([found.draws[name] / found.sigma[name] for name in found.names])
    assert exact[0, 1] > 0.5 and np.abs(drawn - exact).max() < 4 * np.sqrt(2 / 300)


@pytest.fixture(scope="module")
def simple():
    pta = build(gp_signals.TimingModel() + WHITE + red(), [pulsar(count=60)])
    chain = np.array(prior_draws(pta, 12))
    values = np.array([pta.get_lnlikelihood(x) for x in chain])
    return pta, np.column_stack([chain, values, values, np.ones((12, 2))])


def test_densities_and_quantiles_are_those_of_the_mixture(simple):
    pta, table = simple
    found, psrs = timing_posterior(pta, table), [pulsar(count=60)]
    fits = list(dense_fits(build(WHITE + red(), psrs), psrs, table[:, :3]))
    names = found.names[1:3]
    scales = np.array([found.sigma[name] for name in names])
    normals = [
        stats.multivariate_normal(fit.mean[1:3] / scales, fit.covariance[1:3, 1:3] / np.outer(scales, scales))
        for fit in fits
    ]
    grid = found.density(
        {names[0]: scales[0] * np.array([[0], [0.5]]), names[1]: scales[1] * np.array([0, -1])}
    )
    assert grid[1, 1] * scales.prod() == pytest.approx(np.mean([n.pdf([0.5, -1]) for n in normals]), rel=1e-6)
    edge = found.quantile(names[1], 0.95)
    shares = [stats.norm.cdf(edge, fit.mean[2], np.sqrt(fit.covariance[2, 2])) for fit in fits]
    assert np.mean(shares) == pytest.approx(0.95, abs=1e-7)


def test_every_kind_of_chain_gives_the_same(simple, tmp_path):
    pta, table = simple
    expected = timing_posterior(pta, table[3:, :3]).sigma
    np.savetxt(tmp_path / "chain_1.txt", table[:, [2, 0, 1, 3, 4, 5, 6]])
    (tmp_path / "pars.txt").write_text("\n".join(np.roll(pta.param_names, 1)))
    named = dict(zip(pta.param_names, table[3:].T, strict=False))
    for chain, burn in (tmp_path, None), (Core(chaindir=str(tmp_path)), None), (table, 3), (named, None):
        assert timing_posterior(pta, chain, burn=burn).sigma == expected
    with (tmp_path / "chain_1.txt").open("a") as stream:
        stream.write("0.1 0.")
    with notices.collected() as said:
        assert timing_posterior(pta, str(tmp_path)).sigma == expected
    assert "unfinished" in said[0]


@given(st.integers(1, 30), st.floats(0, 0.99), st.booleans())
def test_a_table_is_read_whole_after_its_burn_in(rows, burn, extras):
    table = np.arange(rows * 6.0).reshape(rows, 6)
    chain = read_chain(table[:, : 2 + 4 * extras], ["a", "b"], burn)
    assert np.array_equal(chain.samples, table[int(burn * rows) :, :2])
    assert (chain.log_likelihoods is not None) == extras


def test_doubtful_input_is_warned_of(simple):
    table = simple[1]
    with pytest.warns(eg.ResultWarning, match="another model"):
        timing_posterior(build(gp_signals.TimingModel() + WHITE + red(), [pulsar(count=40)]), table)
    psr = pulsar(count=60)
    del psr.designmatrix_units
    psr.fitpars += ["DECJ", "JUMP1"]
    psr.Mmat = np.column_stack([psr.Mmat, 400 * np.sin(psr.toas / 5e6), psr.Mmat[:, 0]])
    with pytest.warns(eg.ResultWarning) as said:
        found = timing_posterior(build(gp_signals.TimingModel() + WHITE + red(), [psr]), table[:, :3])
    assert "JUMP1" in str(said[0].message) and "radians" in str(said[1].message) and len(found.names) == 8


def test_bad_input_is_refused(simple, tmp_path):
    pta, table = simple
    for cause, (chain, options) in {
        "5 columns for 3": (table[:, :5], {}),
        "none is left": (table, {"burn": 12}),
        "burn must": (table, {"burn": 1.5}),
        "not finite": (table * np.nan, {}),
        "PTMCMC directory": (tmp_path, {}),
        "not a table": (None, {}),
        "lacks the PTA's": ({pta.param_names[0]: [1.0]}, {}),
        "PX": (table, {"parameters": ["PX"]}),
        "samples must": (table, {"samples": 0}),
    }.items():
        with pytest.raises(eg.InputError, match=cause):
            timing_posterior(pta, chain, **options)
    np.savetxt(tmp_path / "chain_1.txt", np.ones((4, 8)))
    for cause, extra in ("HyperModel", "nmodel"), ("which the PTA lacks", "gw_log10_A"):
        (tmp_path / "pars.txt").write_text("\n".join([*pta.param_names, extra]))
        with pytest.raises(eg.InputError, match=cause):
            timing_posterior(pta, tmp_path)
    with pytest.raises(eg.ModelError, match="exactly one"):
        timing_posterior(build(WHITE + red(), [pulsar()]), table)


def test_it_agrees_with_the_sampler(tmp_path):
    psr = pulsar(count=60)
    psr.residuals += psr.Mmat @ np.array([0, 1e-11, 1e-19, 0, 1e-8, 0, 1e-3]) + 5e-7 * np.sin(psr.toas / 2e7)
    pta = eg.PTA([(gp_signals.TimingModel() + WHITE + red())(psr)])
    run = eg.sample(pta, tmp_path / "run", ess=400, seed=1, workers=1, progress=False, figures=False)
    found = timing_posterior(pta, run.posterior, samples=500)
    for name in found.names:
        assert abs(run.posterior[name].mean() - found.mean[name]) < 4 / 20 * found.sigma[name]
        assert run.posterior[name].std() == pytest.approx(found.sigma[name], rel=0.15, abs=0)
