"""Waves in pulsars that are compressed by sampling."""

import numpy as np
import pytest
from enterprise.signals import gp_signals, parameter, utils
from enterprise_extensions import blocks, deterministic

import enterprise_gamma as eg
from enterprise_gamma.fourier.correction import power_map
from enterprise_gamma.fourier.delays.verdict import delay_problems
from enterprise_gamma.sampler.sampling import job_of
from tests.fourier import chains, mocks
from tests.fourier.compression.test_real import b1957
from tests.fourier.delays import waves

pytestmark = pytest.mark.filterwarnings("ignore:.*(after FINISH|has not converged)")
YEARS = 6
SPAN = YEARS * 365.25 * 86400


def line(frequency, width):
    """A sinusoid with a wide Gaussian prior, whose two amplitudes a direct run samples."""
    basis = utils.createfourierdesignmatrix_red(modes=np.array([frequency]))
    return gp_signals.BasisGP(
        parameter.Function(lambda f: np.full(2, width**2)), basis, name="line", combine=False
    )


def amplitudes(run, psr):
    return np.array([run.posterior[f"{psr.name}_line_coefficients_{n}"].ravel() for n in range(2)])


def assert_same_line(psr, model, small, frequency, width, place):
    run = eg.sample(
        eg.PTA([(model + line(frequency, width))(psr)]),
        place,
        400,
        1,
        workers=1,
        progress=False,
        figures=False,
    )
    direct = amplitudes(run, psr)
    design = (
        small.delays.root @ utils.createfourierdesignmatrix_red(small.toas, modes=np.array([frequency]))[0]
    )
    covariance = np.linalg.inv(design.T @ design + np.eye(2) / width**2)
    spread = np.sqrt(covariance.diagonal())
    assert spread == pytest.approx(direct.std(axis=1), rel=0.15)
    assert np.abs((covariance @ design.T @ small.delays.data - direct.mean(axis=1)) / spread).max() < 0.35
    return np.hypot(*direct.mean(axis=1) / spread)


@pytest.fixture(scope="module")
def photons():
    """With one sinusoid between the harmonics, and one above them."""
    spin = lambda t: 6e-6 * (np.sin(2 * np.pi * 2.6 * t / SPAN) + np.cos(2 * np.pi * 14.3 * t / SPAN))  # noqa: E731
    mock = eg.simulation.photon_pulsar(1, count=3000, years=YEARS, spin=spin)
    model = gp_signals.TimingModel() + eg.PhotonProfile(mock.template)
    return mock.psr, model, eg.compress(eg.PTA([model(mock.psr)]), SPAN, 5, seed=1, ess=100, delays=True)


@pytest.mark.parametrize("cycles", [2.6, 14.3])
def test_photons_measure_a_sinusoid_as_they_do_directly(photons, cycles, tmp_path):
    assert assert_same_line(*photons, cycles / SPAN, 2e-5, tmp_path) > 1


def test_the_harmonics_keep_their_gaussian(photons):
    small = photons[2]
    design = small.delays.root @ small.basis
    assert design.T @ design == pytest.approx(small.K, abs=1e-4 * small.K.max())
    assert small.delays.data @ design == pytest.approx(small.h, abs=1e-4 * np.abs(small.h).max())


def test_a_delay_that_blurs_the_pulse_is_a_problem(photons):
    pta = eg.PTA([(eg.FourierData() + waves.wave())(photons[2])])
    model, point = job_of(pta).model, {waves.NAMES[key]: value for key, value in waves.SOURCE.items()}
    quiet, loud = (model.parameters.vector(point | {"cw_log10_h": level})[None] for level in (-13, -10.5))
    assert delay_problems(model, quiet) == [] and "blur the pulse" in delay_problems(model, loud)[0]


@pytest.mark.parametrize("density", [eg.OutlierMixture, eg.HermiteNoise])
def test_other_densities_measure_a_sinusoid_as_they_do_directly(density, tmp_path):
    spin = lambda t: 3e-7 * np.sin(2 * np.pi * 11.4 * t / SPAN)  # noqa: E731
    psr = eg.simulation.radio_pulsar(1, epochs=400, years=YEARS, spin=spin).psr
    model = mocks.noise() + density()
    small = eg.compress(eg.PTA([model(psr)]), SPAN, 4, seed=1, ess=50, delays=True)
    assert assert_same_line(psr, model, small, 11.4 / SPAN, 1e-6, tmp_path) > 2


def test_a_faint_pulsars_correction_sees_the_same_power(photons):
    small = photons[2]
    assert power_map(small, small.basis) == pytest.approx(np.eye(5).repeat(2, axis=1) / 2, abs=1e-6)


def test_a_wave_in_mock_photon_pulsars_is_recovered():
    source = waves.SOURCE | {"log10_h": -11.9}
    smalls = waves.photon_array(0, 4, YEARS, source)
    bounds = waves.BOUNDS | {"log10_h": (-14, -11), "log10_fgw": (-8.5, -7.3)}
    pta = eg.PTA(
        [(eg.FourierData() + waves.wave(bounds=bounds, tref=waves.PHOTON_START))(small) for small in smalls]
    )
    draws = dict(zip(pta.param_names, chains.run(pta, 300).T, strict=False))
    assert draws["cw_log10_fgw"].std() < 0.03
    for key in ("log10_fgw", "log10_h", "cos_gwtheta", "gwphi", "cos_inc"):
        assert 0.002 < np.mean(draws[waves.NAMES[key]] < source[key]) < 0.998


@pytest.mark.slow
def test_the_limits_of_b1957_are_the_direct_ones(data, tmp_path):
    """Both are found from draws of the amplitude in one way, which spares them the noise of a limit's long tail."""
    psr, model, span = b1957(data)
    red, sky, width = blocks.red_noise_block(Tspan=1.5 * span), (0.0, 4.5), 5e-6
    small = eg.compress(eg.PTA([model(psr)]), 1.5 * span, seed=1, delays=True)

    def array(log10_fgw):
        return eg.PTA(
            [(eg.FourierData() + red + deterministic.cw_block_circ("uniform", None, sky, log10_fgw))(small)]
        )

    found = eg.strain_limits(array, [6e-9, 2e-8, 8e-8], tmp_path, ess=4000, seed=1, progress=False)
    for frequency, run, stated, error in zip(
        found.frequencies, found.runs, found.limits, found.errors, strict=True
    ):
        wave = job_of(array(np.log10(frequency))).model.delays.waveforms[0]
        held = np.array([abs(wave.terms(*wave.state(x)[:2])[0][0]) for x in np.vstack(run.draws)[:, :-2]])
        pta = eg.PTA([(model + red + line(frequency, width))(psr)])
        direct = np.hypot(
            *amplitudes(
                eg.sample(pta, tmp_path / str(frequency), 1500, 1, progress=False, figures=False), psr
            )
        )
        ours, theirs = (
            waves.amplitude_limit(draws, weights, psr, sky, frequency, np.random.default_rng(0))
            for draws, weights in (
                (held, np.ones(len(held))),
                (direct, np.exp(direct**2 / 2 / width**2) / direct),
            )
        )
        print(
            f"{frequency}: direct {theirs:.3g}, compressed {ours:.3g}, and as stated {stated:.3g} +- {error:.1g}"
        )
        assert ours == pytest.approx(theirs, rel=0.1, abs=0)
        assert stated == pytest.approx(ours, abs=3 * error)
