"""The chain and the evidence of deterministic signals, against brute force and dense algebra."""

import json

import numpy as np
import pytest
from enterprise.signals import deterministic_signals, gp_signals, parameter, utils
from enterprise_extensions import blocks, deterministic, model_utils
from scipy.special import logsumexp, softmax

import enterprise_gamma as eg
from enterprise_gamma.fourier.delays import kernels
from enterprise_gamma.fourier.delays.conditional import Conditional, WaveLikelihood
from enterprise_gamma.fourier.delays.wave_move import WaveMove
from enterprise_gamma.results.diagnostics import diagnose
from enterprise_gamma.sampler.sampling import job_of
from tests.fourier import mocks
from tests.fourier.delays import waves
from tests.fourier.delays.test_likelihood import SIGNALS, mdc2, pair  # noqa: F401
from tests.fourier.mocks import START, T

QUIET = {"seed": 1, "workers": 1, "progress": False}
RED = -14.3


def chain_of(pta, seed=1):
    job, rng = job_of(pta), np.random.default_rng(seed)
    job.prepare(rng)
    chain = job.chain(rng)
    chain.warm_up()
    return job, chain


def pulls(draws, truth, weights):
    """Of the share of a chain's draws below each of the weighted quartiles, in standard errors."""
    found = []
    for level in (0.25, 0.5, 0.75):
        below = draws <= np.quantile(truth, level, weights=weights, method="inverted_cdf")
        ess = min(diagnose(1.0 * below[None, :, None], [0]).least_ess, len(draws))
        found.append((below.mean() - level) / np.sqrt(level * (1 - level) * (1 / ess + weights @ weights)))
    return np.array(found)


def covariance(psr):
    basis, frequencies = utils.createfourierdesignmatrix_red(psr.toas, nmodes=mocks.HELD, Tspan=T)
    return np.diag(psr.toaerrs**2) + (basis * utils.powerlaw(frequencies, RED, 13 / 3)) @ basis.T


@pytest.mark.parametrize("pulsar_terms", [False, True])
def test_a_marginal_wave_has_the_posterior_and_the_evidence_of_brute_force(pulsar_terms, tmp_path):
    """The peak and the plain of no signal both hold a fair share."""
    psrs = waves.pulsars(4, 40, log10_h=-13.5 - 0.1 * pulsar_terms, pulsar_terms=pulsar_terms)
    truth, logs = waves.brute_force(
        psrs, [*map(covariance, psrs)], pulsar_terms, 200_000, np.random.default_rng(0)
    )
    red = eg.FourierData() + gp_signals.FourierBasisGP(mocks.power_law(RED), components=mocks.HELD, Tspan=T)
    smalls = waves.compressed(psrs)
    pta, null = (
        eg.PTA([model(small) for small in smalls]) for model in (red + waves.wave(pulsar_terms), red)
    )
    found = eg.bayes_factor(pta, null, tmp_path, error=0.05, **QUIET)
    weights, posterior = softmax(logs), found.runs[0].posterior
    print(
        found,
        logsumexp(logs) - np.log(len(logs)),
        1 / (weights @ weights),
        np.mean(posterior["cw_log10_h"] < -14.5),
    )
    assert 0.05 < np.mean(posterior["cw_log10_h"] < -14.5) < 0.9
    error = np.hypot(found.error, np.sqrt(weights @ weights))
    assert found.log_bayes_factor == pytest.approx(logsumexp(logs) - np.log(len(logs)), abs=3.5 * error)
    assert max(np.abs(pulls(posterior[name].ravel(), truth[name], weights)).max() for name in truth) < 4


TARGETED = {
    "log10_h": None,
    "log10_dist": parameter.Normal(2, 0.1)("cw_d"),
    "log10_mc": parameter.Normal(9, 0.3)("cw_m"),
}


@pytest.mark.parametrize("signal", [deterministic.cw_block_circ(psrTerm=True), waves.wave(True, **TARGETED)])
def test_with_no_information_every_move_keeps_the_prior(signal):
    psrs = waves.pulsars(3, 20)
    for psr in psrs:
        psr.toaerrs *= 1e10
    pta = eg.PTA([(eg.FourierData() + signal)(small) for small in waves.compressed(psrs)])
    job, chain = chain_of(pta)
    assert isinstance(job.setting.delay_moves[0], WaveMove)
    draws, prior = np.array([chain.step()[:-2] for _ in range(400)]), np.array(mocks.prior_draws(pta, 4000))
    found = np.array(
        [pulls(own, truth, np.full(4000, 1 / 4000)) for own, truth in zip(draws.T, prior.T, strict=True)]
    )
    assert np.abs(found).max() < 4 and found.std() < 1.3


@pytest.mark.parametrize("pulsar_terms", [False, True])
def test_the_samplers_own_likelihood_is_the_arrays(pair, pulsar_terms):  # noqa: F811
    signals = (
        mocks.red(),
        mocks.common(),
        waves.wave(pulsar_terms),
        deterministic_signals.PhysicalEphemerisSignal(),
    )
    pta = eg.PTA(mocks.array(*signals, smalls=pair[1]).pulsarmodels)
    job, rng = job_of(pta), np.random.default_rng(0)
    job.prepare(rng)
    chain, move = job.chain(rng), job.setting.delay_moves[0]
    x, mixed = job.setting.starts[0], chain.split.mix(rng.normal(size=chain.normals.shape))
    noise, gaps = Conditional(job.model, *chain.split.given(x, mixed)), []
    likelihood = WaveLikelihood(move.sinusoids, noise, x)
    for other in job.setting.starts[:5]:
        y = np.where(np.isin(range(x.size), move.indices), other, x)
        state = move.wave.state(y)
        assert move.wave(move.wave.point(state, x, rng)) == pytest.approx(move.wave(y), abs=1e-15)
        summed = likelihood(state)
        exact = chain.split.lnlikelihoods(y, mixed, chain.everyone)
        gaps.append(
            [
                exact - noise.lnlikelihoods(y),
                exact - (likelihood.at_phases(state) if pulsar_terms else summed),
            ]
        )
    assert np.ptp(gaps, axis=0).max() < 2e-3


def test_the_f_statistic_draws_from_the_density_that_it_states():
    smalls = waves.compressed(waves.pulsars(4, 40, log10_h=-14.0))
    _, chain = chain_of(eg.PTA([(eg.FourierData() + waves.wave())(small) for small in smalls]))
    move, rng = chain._delay_moves[0], np.random.default_rng(0)
    sources, uniform = move._peaks.draw(20_000, rng), rng.uniform(move.low, move.high, (1_000_000, 8))
    weights = np.exp(move._peaks(uniform)) * np.prod(move.high - move.low) / len(uniform)
    inside = ((sources >= move.low) & (sources <= move.high)).all(axis=1)
    assert weights.sum() == pytest.approx(inside.mean(), abs=4 * np.sqrt(weights @ weights) + 0.01)
    assert np.sqrt(weights @ weights) < 0.1


def test_a_gaussian_within_a_box_is_drawn_from():
    rng, precision, linear = (
        np.random.default_rng(0),
        np.array([[40.0, 39.0], [39.0, 40.0]]),
        np.array([30.0, 28.0]),
    )
    low, high, x, draws = np.array([-0.2, -np.inf]), np.array([1.0, np.inf]), np.zeros(2), []
    for _ in range(4000):
        kernels.slice_along(
            precision, linear, low, high, np.linalg.eigh(precision)[1].T.copy(), x, rng.random((10, 2))
        )
        draws.append(x.copy())
    free = rng.multivariate_normal(np.linalg.solve(precision, linear), np.linalg.inv(precision), 200_000)
    kept = free[(free[:, 0] > -0.2) & (free[:, 0] < 1)]
    assert np.mean(draws, axis=0) == pytest.approx(kept.mean(axis=0), abs=0.025)
    assert np.cov(np.transpose(draws)) == pytest.approx(np.cov(kept.T), rel=0.1)


def test_bayesephem_beside_a_correlated_background_has_the_posterior_of_dense_algebra(pair):  # noqa: F811
    """With Gaussian priors it is a process, so the background's likelihood is known with it integrated out."""
    widths = {"frame_drift_rate": 1e-9, "d_jupiter_mass": 3e-10, "d_saturn_mass": 3e-10}
    off = dict.fromkeys(("d_uranus_mass", "d_neptune_mass", "jup_orb_elements"), 0.0)
    signal = deterministic_signals.PhysicalEphemerisSignal(
        **{k: parameter.Normal(0, w)(k) for k, w in widths.items()}, **off
    )
    amplitude = parameter.Uniform(-16, -13)("gw_log10_A")
    background = gp_signals.FourierBasisCommonGP(
        mocks.power_law(amplitude), utils.hd_orf(), components=3, Tspan=T, name="gw"
    )
    stock = mocks.build(mocks.noise() + background + signal, pair[0])
    grid, steps, logs, means = np.linspace(-16, -13, 121)[1::2], np.diag([*widths.values()]), [], []
    for level in grid:
        at = lambda step: stock.get_lnlikelihood({"gw_log10_A": level} | dict(zip(widths, step, strict=True)))  # noqa: B023, E731
        linear = np.array([at(step) - at(-step) for step in steps]) / 2
        precision = np.array(
            [[at(a) + at(b) - at(a + b) - at(0 * a) for a in steps] for b in steps]
        ) + np.eye(3)
        means.append(np.linalg.solve(precision, linear))
        logs.append(at(np.zeros(3)) + (linear @ means[-1] - np.linalg.slogdet(precision)[1]) / 2)
    job, chain = chain_of(eg.PTA(mocks.array(background, signal, smalls=pair[1]).pulsarmodels))
    draws = np.array([chain.step() for _ in range(1500)])[
        :, [job.names.index(k) for k in ("gw_log10_A", *widths)]
    ]
    wanted = softmax(logs) @ np.column_stack([grid, np.array(means) @ steps])
    ess = diagnose(draws[None], range(4)).ess
    assert ess.min() > 300
    assert np.abs((draws.mean(axis=0) - wanted) / draws.std(axis=0) * np.sqrt(ess)).max() < 3.5


def test_a_loud_burst_is_found_and_mixes():
    psrs, source = (
        waves.pulsars(5, 60),
        {"log10_h": -13.3, "cos_gwtheta": 0.4, "gwphi": 4.0, "gwpol": 1.0, "t0": 54900},
    )
    for psr in psrs:
        psr.residuals += utils.bwm_delay(psr.toas, psr.pos, **source)
    model = eg.FourierData() + blocks.bwm_block(53200, 56400)
    job, chain = chain_of(eg.PTA([model(small) for small in waves.compressed(psrs)]))
    draws = np.array([chain.step()[:-2] for _ in range(300)])
    wanted = [source[key] for key in ("cos_gwtheta", "log10_h", "gwphi", "gwpol", "t0")]
    assert job.names == [f"bwm_{name}" for name in ("costheta", "log10_A", "phi", "pol", "t0")]
    assert np.abs((np.median(draws, axis=0) - wanted) / draws.std(axis=0)).max() < 3.5
    assert draws[:, 4].std() < 100 and diagnose(draws[None], range(5)).least_ess > 60


def test_a_run_resumes_bit_for_bit(tmp_path):
    smalls = waves.compressed(waves.pulsars(3, 40, log10_h=-13.7, pulsar_terms=True))
    pta = eg.PTA(mocks.array(mocks.red(), mocks.common(), waves.wave(True), smalls=smalls).pulsarmodels)
    job, chain = chain_of(pta)
    again = job_of(pta)
    again.restore({"starts": job.setting.starts})
    other = again.chain(np.random.default_rng(5))
    other.restore(chain.save())
    chain.rng = np.random.default_rng(5)
    assert all(np.array_equal(chain.step(), other.step()) for _ in range(5))


def test_ptmcmcsampler_runs_as_on_the_toas(pair, tmp_path):  # noqa: F811
    signals = (
        mocks.red(),
        mocks.common(),
        deterministic.cw_block_circ(psrTerm=True),
        SIGNALS["ephemeris"][0](),
    )
    pta = eg.PTA(mocks.array(*signals, smalls=pair[1]).pulsarmodels)
    made = eg.setup_sampler(pta, tmp_path, seed=1)
    made.sample(eg.initial_point(pta), 1000)
    rows = np.loadtxt(tmp_path / "chain_1.txt")
    assert (
        pta.get_lnlikelihood(rows[-1, :-4]) == pytest.approx(rows[-1, -3], abs=1e-3)
        and np.ptp(rows[:, -3]) > 1
    )


def test_sampling_refuses_what_is_not_carried(tmp_path):
    smalls = waves.compressed(waves.pulsars(2, 400), 2e-8)
    pta = eg.PTA(mocks.array(deterministic.cw_block_circ(), smalls=smalls).pulsarmodels)
    with pytest.raises(eg.ModelError, match=r"up to 2e-08 Hz, and cw reaches 1e-07 Hz.*delays=1.[01]e-07"):
        eg.sample(pta, tmp_path / "circular", 50, **QUIET)
    signal = waves.wave(
        bounds=waves.BOUNDS | {"log10_fgw": (-7.3, -7), "log10_h": (-13.8, -13)},
        evolve=True,
        log10_mc=7.0,
        tref=START,
    )
    with pytest.raises(eg.ModelError, match="too sharp"):
        eg.sample(eg.PTA(mocks.array(signal, smalls=smalls).pulsarmodels), tmp_path / "any", 50, **QUIET)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*outside the clock file")
def test_a_blind_search_finds_the_source_of_the_mock_data_challenge(data, tmp_path):
    pulsars, source = mdc2(data), json.loads((data / "mdc2" / "source.json").read_text())
    span = model_utils.get_tspan([psr for psr, _ in pulsars])
    model = eg.FourierData() + blocks.red_noise_block(Tspan=span) + deterministic.cw_block_circ(psrTerm=True)
    pta = eg.PTA([model(eg.compress(eg.PTA([noise(psr)]), span, delays=True)) for psr, noise in pulsars])
    run = eg.sample(pta, tmp_path, seed=1, progress=False)
    wanted = {"log10_fgw": np.log10(source["f_gw"]), "log10_Mc": np.log10(source["chirp_mass"])}
    wanted |= {"log10_h": source["log_10_h"], "cosinc": np.cos(source["inclination"])}
    ranks = {name: np.mean(run.posterior[f"cw_{name}"] < value) for name, value in wanted.items()}
    sky = eg.sky_map(run)
    print(ranks, sky, level := sky.level_at(source["gw_theta"], source["gw_phi"]), run.manifest["seconds"])
    assert run.converged and level < 0.95 and all(0.025 < rank < 0.975 for rank in ranks.values())
