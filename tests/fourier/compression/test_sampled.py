"""Compression by sampling, against quadrature, plain moments and direct posteriors."""

import numpy as np
import pytest
from enterprise.signals import deterministic_signals, gp_signals, parameter, utils, white_signals
from scipy.special import logsumexp

import enterprise_gamma as eg
from enterprise_gamma.correlated.time_grid import time_grid_block
from enterprise_gamma.fourier.compression import matching, moments, tail, verdict
from enterprise_gamma.fourier.compression.reference import Candidates
from enterprise_gamma.fourier.correction import power_law
from enterprise_gamma.sampler.job import PulsarJob
from enterprise_gamma.simulation import Spectrum, White, photon_pulsar, radio_pulsar
from tests.fourier import mocks, posteriors
from tests.fourier.compression.test_compress import check, covariance, dense
from tests.fourier.mocks import HELD, T

pytestmark = pytest.mark.filterwarnings("error::enterprise_gamma.notices.ResultWarning")

TIMING = gp_signals.TimingModel()
EFAC = white_signals.MeasurementNoise(parameter.Uniform(0.3, 3))
RED = Spectrum(-13.3, 13 / 3, components=HELD, Tspan=T)


def pta_of(psr, signals):
    return eg.PTA([(TIMING + signals)(psr)])


def dm_noise(log10_A):
    return gp_signals.BasisGP(
        mocks.power_law(log10_A), utils.createfourierdesignmatrix_dm(nmodes=HELD, Tspan=T), name="dm"
    )


def outliers():
    white = White(ecorr=5e-7, outlier_fraction=0.1)
    psr = radio_pulsar(1, spin=RED, white=white, channels=3, backends={"a": 800.0, "b": 1400.0}).psr
    ecorr = white_signals.EcorrKernelNoise(parameter.Uniform(-8, -5))
    return psr, EFAC + ecorr + dm_noise(parameter.Uniform(-16, -12)) + eg.OutlierMixture()


def hermite():
    psr = radio_pulsar(2, spin=RED, white=White(ecorr=3e-7, hermite={3: 0.25}), channels=2).psr
    return psr, EFAC + white_signals.EcorrKernelNoise(parameter.Constant(-6.5)) + eg.HermiteNoise((3,))


def spider():
    spin, orbit = (
        Spectrum(-12.3, 13 / 3, components=HELD, Tspan=T),
        Spectrum(-9.0, 4.0, components=4, Tspan=T),
    )
    mock = photon_pulsar(3, count=1000, binary=True, spin=spin, orbit=orbit, waves=8)
    return mock.psr, eg.PhotonProfile(mock.template) + eg.orbital_noise_block(4, T)


def joint():
    mock = photon_pulsar(4, count=1000, spin=RED, radio=radio_pulsar(4, epochs=20, years=3, error=1e-5))
    return mock.psr, EFAC + eg.PhotonProfile(mock.template)


@pytest.mark.parametrize("sweeps", [300, pytest.param(4000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("case", [outliers, hermite, spider, joint])
def test_every_density_gives_its_direct_posterior(case, sweeps):
    psr, signals = case()
    pta = pta_of(psr, signals + posteriors.background(T, HELD))
    small = eg.compress(pta, T, HELD, seed=1, ess=30 if sweeps < 1000 else 400)
    draws, ess = posteriors.direct_draws(pta, ["gw_log10_A"], sweeps)
    gap = posteriors.gap(draws[0], posteriors.AMPLITUDES, posteriors.amplitude_distribution(small, HELD))
    print(f"{case.__name__}: distance {gap:.3f} at ESS {ess:.0f}")
    assert gap < 0.02 + 1.63 / np.sqrt(ess)


def test_k_h_and_their_errors_agree_with_quadrature_over_efac():
    psr, reference = mocks.mock_array(1)[0], np.full(HELD, 1e-7)
    (K, h), efacs = dense(psr), np.linspace(0.3, 3, 541)
    pta = mocks.build(
        TIMING
        + EFAC
        + gp_signals.FourierBasisGP(
            parameter.Function(lambda f: np.full(len(f), 1e-14)), components=HELD, Tspan=T
        ),
        [psr],
    )
    weights = np.array([pta.get_lnlikelihood([efac]) for efac in efacs])
    weights = np.exp(weights - weights.max()) / np.exp(weights - weights.max()).sum()
    spreads = np.linalg.inv(K / efacs[:, None, None] ** 2 + np.eye(2 * HELD) / 1e-14)
    means = spreads @ h / efacs[:, None] ** 2
    precision = np.linalg.inv(np.tensordot(weights, spreads, 1) + np.cov(means.T, aweights=weights, ddof=0))
    pulls = []
    for seed in range(4):
        small = eg.compress(pta_of(psr, EFAC), T, HELD, seed=seed, ess=50, reference=reference)
        assert small.provenance["reference"] == pytest.approx(reference, rel=1e-12, abs=0)
        assert (small.K_error.diagonal() < 0.03 * small.K.diagonal()).all()
        pulls += [((small.K - precision + np.eye(2 * HELD) / 1e-14) / small.K_error).ravel()]
        pulls += [(small.h - precision @ (weights @ means)) / small.h_error]
    assert 0.4 < np.sqrt(np.mean(np.concatenate(pulls) ** 2)) < 2


@pytest.mark.parametrize("sweeps", [400, pytest.param(10_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("case", [hermite, spider])
def test_the_moments_are_those_of_the_draws_even_with_a_wrong_gaussian(case, sweeps):
    psr, signals = case()
    variances = np.full(2 * HELD, 1e-12 if case is hermite else 1e-9)
    job = PulsarJob(Candidates(pta_of(psr, signals)[0], psr, np.arange(1, HELD + 1) / T, []).fixed(variances))
    job.prepare(rng := np.random.default_rng(0))
    chain = job.chain(rng)
    chain.warm_up()
    approximation = chain.sweep.approximation.approximations[0]
    approximation.tuning = {key: 1.3 * value for key, value in approximation.tuning.items()}
    approximation.refresh()
    recorder, batches, draws = moments.Recorder(chain, 2 * HELD), [], []
    for _ in range(sweeps // 2):
        batches.append(recorder.batch(2))
        draws.append(chain.state.z[-2 * HELD :] / np.sqrt(variances))
    K, h, *_ = matching.estimate(sum(batches[1:], batches[0]))
    precision = K + np.eye(2 * HELD)
    units = (draws - np.linalg.solve(precision, h)) @ np.linalg.cholesky(precision)
    print(f"{case.__name__}: variance of the draws over the estimate's {np.mean(units**2):.3f}")
    assert np.mean(units**2) == pytest.approx(1, abs=0.02 + 2 / np.sqrt(sweeps))
    assert np.abs(units.mean(axis=0)).max() < 8 / np.sqrt(sweeps)


def test_a_short_data_set_gains_no_information_in_the_modes_that_it_cannot_see():
    mock = photon_pulsar(5, count=1000, years=3)
    small = eg.compress(pta_of(mock.psr, eg.PhotonProfile(mock.template)), T, 15, seed=1, ess=50)
    values, axes = np.linalg.eigh(small.K)
    assert values[0] < 1e-12 * values[-1]
    seen = values > 1e-14 * values[-1]
    assert np.sum((small.h @ axes[:, seen]) ** 2 / values[seen]) < 3 * seen.sum()


def test_noise_that_mimics_red_noise_is_warned_of_and_spoils_the_arrays_verdict(tmp_path):
    psr = radio_pulsar(1, spin=RED).psr
    signals = white_signals.MeasurementNoise(1.0) + dm_noise(parameter.Uniform(-18, -11))
    with pytest.warns(eg.ResultWarning) as warned:
        small = eg.compress(pta_of(psr, signals), T, HELD, seed=1, ess=50, max_draws=600)
    assert "approximation is poor" in str(warned[-1].message)
    other = mocks.compressed([radio_pulsar(2).psr])[0]
    array = mocks.array(mocks.common(None, gamma_val=4.0), smalls=[small.combine(other, pos=psr.pos)])
    with pytest.warns(eg.ResultWarning):
        run = eg.sample(array, tmp_path, 10, 1, 1, max_draws=200, progress=False, figures=False)
    assert "approximation is poor" in run.problems[-1]


def test_few_toas_for_many_modes_are_clipped_and_give_no_false_detection():
    psr = mocks.mock_pulsar(0, count=100)
    small = eg.compress(pta_of(psr, EFAC), T, 30, seed=1, ess=200)
    assert small.provenance["clipped"] and 0.5 < small.provenance["factor"] < 1
    assert any("clipped" in note for note in small.provenance["notes"])
    amplitudes, efacs = np.linspace(-16, -12.5, 36), np.linspace(0.3, 3, 28)
    for gamma in (0, 2, 13 / 3):
        pta = mocks.build(TIMING + EFAC + posteriors.background(T, 30, gamma=gamma), [psr])
        exact = logsumexp(
            [[pta.get_lnlikelihood([efac, value]) for efac in efacs] for value in amplitudes], axis=1
        )
        logs = posteriors.log_likelihoods(small, 30, gamma, amplitudes)
        assert logs.max() < (exact - exact[0]).max() + 1


def test_a_direction_that_a_free_delay_absorbs_stays_absorbed():
    psr = mocks.mock_pulsar(0)
    wave = parameter.Function(
        lambda toas, size=0: size * np.sin(6 * np.pi * toas / T), size=parameter.Uniform(-1e-6, 1e-6)
    )
    signals = white_signals.MeasurementNoise(1.0) + deterministic_signals.Deterministic(wave, name="wave")
    small = eg.compress(pta_of(psr, signals), T, HELD, seed=1, ess=200, reference=np.full(HELD, 5e-8))
    shares = small.K.diagonal() / dense(psr)[0].diagonal()
    assert shares[4] < 0.15 and shares[5] > 0.85


def test_a_parameter_that_pulsars_share_is_a_problem():
    shared = white_signals.MeasurementNoise(parameter.Uniform(0.3, 3)("efac_of_all"))
    with pytest.warns(eg.ResultWarning, match="efac_of_all out of this pulsar alone"):
        small = eg.compress(pta_of(mocks.mock_pulsar(0), shared), T, 2, seed=1, ess=10)
    assert "efac_of_all" in small.provenance["problems"][-1]


def test_a_gaussian_that_misses_the_upper_tail_is_found_out():
    psr, variances = mocks.mock_pulsar(0), power_law(HELD, -7.3, 13 / 3)
    candidates = Candidates(pta_of(psr, EFAC)[0], psr, np.arange(1, HELD + 1) / T, [])
    job = PulsarJob(candidates.fixed(variances))
    job.prepare(rng := np.random.default_rng(0))
    chain = job.chain(rng)
    chain.warm_up()
    recorder = moments.Recorder(chain, 2 * HELD)
    K, h, *_ = matching.estimate(recorder.batch(200))
    K, h = K / np.sqrt(np.outer(variances, variances)), h / np.sqrt(variances)
    # A precision 1.2^2 times too high, about a mean 1.2 times too small, gives a limit 1.2 times too low.
    found = [tail.limit_ratio(recorder, f**2 * K, f * h, candidates.bounds) for f in (1.0, 1.2)]
    assert found[1][0] / found[0][0] == pytest.approx(1.2, rel=0.03)
    assert [verdict.misses_tail({"tail": own, "tail_error": error}) for own, error in found] == [False, True]


def test_a_seed_fixes_the_file_and_a_short_run_is_warned_of(tmp_path):
    pta = pta_of(mocks.mock_pulsar(0), EFAC)
    with pytest.warns(eg.ResultWarning, match="not converged"):
        first = eg.compress(pta, T, 2, ess=1000, max_draws=200)
        eg.compress(pta, T, 2, seed=first.provenance["seed"], ess=1000, max_draws=200).save(tmp_path / "b")
        wider = eg.compress(pta, T, 2, seed=first.provenance["seed"], ess=1000, max_draws=200, reference=3)
    first.save(tmp_path / "a")
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()
    assert first.provenance["sampled"] == ["J0000+00_efac"]
    assert "max_draws" in eg.FourierPulsar.load(tmp_path / "a").provenance["problems"][0]
    np.testing.assert_allclose(wider.provenance["reference"], 3 * np.array(first.provenance["reference"]))


def test_fixed_red_noise_above_the_band_is_kept_as_noise_when_sampling():
    psr = mocks.mock_pulsar(0)
    fixed = gp_signals.FourierBasisGP(mocks.power_law(-13.5), components=10, Tspan=T)
    narrow = white_signals.MeasurementNoise(parameter.Uniform(1, 1 + 1e-9))
    small = eg.compress(pta_of(psr, narrow + fixed), T, HELD, seed=1, ess=10)
    basis = utils.createfourierdesignmatrix_red(psr.toas, nmodes=10, Tspan=T)
    for got, wanted in zip(
        (small.K, small.h), dense(psr, covariance(*basis, slice(2 * HELD, None))), strict=True
    ):
        np.testing.assert_allclose(got, wanted, rtol=0, atol=1e-6 * np.abs(wanted).max())


def test_red_noise_of_every_form_is_left_out():
    spectrum, psr = mocks.power_law(parameter.Uniform(-16, -13)), mocks.mock_pulsar(0)
    check(mocks.noise() + time_grid_block(spectrum, nodes=11), dense(psr))
    check(mocks.noise() + mocks.red() + eg.SpectralLines() + eg.HermiteCoefficients(), dense(psr))


def test_orbital_noise_is_integrated_out_and_wave_terms_go_back_in():
    psr = mocks.mock_pulsar(0)
    psr.orbit_derivative, psr.orbit_wander = np.cos(psr.toas), 1e-6 * np.sin(psr.toas / 5e7)
    psr.spin_wander = 1e-6 * np.cos(psr.toas / 3e7)
    basis, frequencies = utils.createfourierdesignmatrix_red(psr.toas, nmodes=3, Tspan=T)
    extra = covariance(psr.orbit_derivative[:, None] * basis, frequencies)
    wander = psr.spin_wander + psr.orbit_derivative * psr.orbit_wander
    check(
        mocks.noise() + eg.orbital_noise_block(3, T, mocks.power_law(-13.5)), dense(psr, extra, -wander), psr
    )


@pytest.mark.parametrize(
    "options",
    [
        {"ess": 1},
        {"seed": -1},
        {"max_draws": 5},
        {"reference": 0},
        {"reference": [1e-6]},
        {"reference": "wide"},
    ],
)
def test_bad_options(options):
    with pytest.raises(eg.InputError, match=next(iter(options))):
        eg.compress(pta_of(mocks.mock_pulsar(0), EFAC), T, HELD, **options)


def test_an_array_with_no_compressed_pulsar_is_sampled_as_its_compressed_twin(tmp_path):
    (psrs, smalls), common = mocks.standard(), mocks.common(gamma_val=13 / 3, name="gw")
    ptas = mocks.build(mocks.noise() + common, psrs), mocks.array(common, smalls=smalls)
    options = {"max_draws": 2000, "progress": False, "figures": False}
    runs = [eg.sample(pta, tmp_path / str(n), 100, 1, 1, **options) for n, pta in enumerate(ptas)]
    first, second = (run.posterior["gw_log10_A"] for run in runs)
    assert abs(first.mean() - second.mean()) < 0.5 * second.std()
