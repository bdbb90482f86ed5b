"""Whole fits of simulated photons, against what was injected."""

import numpy as np
import pytest
from enterprise import constants
from enterprise.signals import (
    deterministic_signals,
    gp_priors,
    gp_signals,
    parameter,
    signal_base,
    utils,
    white_signals,
)
from enterprise_extensions import blocks
from pint.fermi_toas import get_Fermi_TOAs
from pint.models import get_model

import enterprise_gamma as eg
from enterprise_gamma.data.events.templates import read_template
from enterprise_gamma.photons.profile import wrap
from enterprise_gamma.simulation import Spectrum, Template, made_up_par, photon_pulsar, radio_pulsar
from enterprise_gamma.simulation.photons import TEMPLATE
from tests.fits import assert_alike, draws, fit, pull

BASIC = gp_signals.TimingModel() + eg.PhotonProfile(TEMPLATE)
OFFSETS = {"F0": 3e-10, "RAJ": -8e-7, "DECJ": 2e-5, "A1": 6e-5}


def power_law(low=-16, high=-10, gamma=None):
    return gp_priors.powerlaw(log10_A=parameter.Uniform(low, high), gamma=gamma or parameter.Uniform(1, 7))


def stock_phases(run, mock, folder):
    """The photons folded by PINT alone, with the run's par file."""
    toas = get_Fermi_TOAs(str(mock.write(folder)["events"]), ephem="DE421", include_bipm=False)
    return np.asarray(get_model(str(run.parfile)).phase(toas, abs_phase=True).frac, float)


def miss(run, mock):
    """The rms in turns of the post-fit phases about the true ones."""
    errors = run.phases - mock.phases[mock.psr.is_photon]
    return np.std(wrap(errors - np.angle(np.exp(2j * np.pi * errors).sum()) / (2 * np.pi)))


@pytest.fixture(scope="module")
def offset_fit(tmp_path_factory):
    mock = photon_pulsar(1, binary=True, offsets=OFFSETS, count=1000)
    return mock, fit(BASIC, mock.psr, tmp_path_factory.mktemp("run"), ess=400)


@pytest.mark.parametrize("name", OFFSETS)
def test_injected_offsets_come_back_with_their_sign(offset_fit, name):
    _, run = offset_fit
    assert abs(pull(run, f"timing_{name}", OFFSETS[name])) < 3.5
    assert pull(run, f"timing_{name}", 0) * np.sign(OFFSETS[name]) > 7


def test_pint_folds_the_written_par_file_to_the_runs_phases_and_template(offset_fit, tmp_path):
    mock, run = offset_fit
    assert np.abs(wrap(stock_phases(run, mock, tmp_path) - run.phases)).max() < 1e-6
    assert run.facts["refold_error"] < 4e-4
    assert miss(run, mock) < 0.005
    centre = read_template(run.template).centres[0]
    near = wrap(run.phases - centre)
    assert abs(np.median(near[np.abs(near) < 0.05])) < 0.004


def test_our_timing_model_with_flat_priors_is_the_stock_one(offset_fit, tmp_path):
    mock, run = offset_fit
    ours = fit(eg.TimingModel() + eg.PhotonProfile(TEMPLATE), mock.psr, tmp_path, ess=400)
    np.testing.assert_array_equal(ours.draws, run.draws)


def test_a_gaussian_prior_multiplies_the_flat_posterior(offset_fit, tmp_path):
    mock, run = offset_fit
    flat = draws(run, "timing_A1")
    mean, sigma = flat.mean() + 3 * flat.std(), flat.std()
    held = fit(
        eg.TimingModel({"A1": (1 + mean, sigma)}) + eg.PhotonProfile(TEMPLATE), mock.psr, tmp_path, ess=800
    )
    expected = np.random.default_rng(0).normal((flat.mean() + mean) / 2, sigma / np.sqrt(2), 100_000)
    assert_alike(draws(held, "timing_A1"), expected, 0.3, 0.12)


@pytest.mark.parametrize(("centre", "width"), [(0.998, 0.02), (0.3, 0.22)], ids=["straddles zero", "wraps"])
def test_a_peak_is_recovered_across_the_edge_of_the_turn(centre, width, tmp_path):
    mock = photon_pulsar(2, template=Template([0.85], [centre], [width]), count=4000)
    run = fit(eg.TimingModel() + eg.PhotonProfile(Template([0.5], [0.6], [0.1])), mock.psr, tmp_path)
    centres = draws(run, "centre_0")
    assert centres.std() < width / 10
    assert abs(wrap(centres.mean() - centre)) < 3.5 * centres.std()
    assert abs(pull(run, "sigma_0", width)) < 3.5
    assert abs(pull(run, "amplitude_0", 0.85)) < 3.5


def test_a_profile_alone_can_be_fitted_and_its_peaks_counted(tmp_path):
    run = fit(signal_base.SignalCollection([eg.PhotonProfile()]), photon_pulsar(3).psr, tmp_path)
    assert len(run.monitored) == 6
    assert abs(pull(run, "sigma_1", 0.04)) < 3.5


def profiles(run, peaks):
    """Each draw's profile, at 50 phases."""
    phases, total = np.arange(50) / 50, 1.0
    for k in range(peaks):
        amplitude, centre, sigma = (
            draws(run, f"{name}_{k}")[:, None] for name in ("amplitude", "centre", "sigma")
        )
        wraps = sum(np.exp(-0.5 * ((phases - centre + n) / sigma) ** 2) for n in range(-3, 4))
        total = total + amplitude * (wraps / (np.sqrt(2 * np.pi) * sigma) - 1)
    return total


def test_a_superfluous_peak_fades_and_leaves_the_timing_alone(offset_fit, tmp_path):
    mock, run = offset_fit
    spare = Template([0.5, 0.3, 0.05], [0.25, 0.65, 0.9], [0.02, 0.04, 0.05])
    more = fit(eg.TimingModel() + eg.PhotonProfile(spare), mock.psr, tmp_path, ess=100)
    assert_alike(draws(more, "timing_F0"), draws(run, "timing_F0"), 0.3, 0.15)
    # The spare peak and its neighbour take turns at being the true one, so only their sum can be judged.
    three, two = profiles(more, 3), profiles(run, 2)
    assert np.all(np.abs(three.mean(axis=0) - two.mean(axis=0)) < three.std(axis=0))


def test_slopes_in_energy_are_recovered(tmp_path):
    slopes = np.array([[0.1, -0.1], [0.02, 0.0], [-0.006, 0.0]])
    mock = photon_pulsar(4, template=Template([0.45, 0.3], [0.25, 0.65], [0.02, 0.04], slopes), count=5000)
    run = fit(eg.TimingModel() + eg.PhotonProfile(TEMPLATE, energy_dependent=True), mock.psr, tmp_path)
    decades, written = np.ptp(np.log10(mock.psr.energies)), read_template(run.template).slopes
    for row, kind in enumerate(("amplitude", "centre", "sigma")):
        slope = (draws(run, f"high_{kind}_0") - draws(run, f"low_{kind}_0")) / decades
        assert abs(slope.mean() - slopes[row, 0]) < 3.5 * slope.std() < abs(slopes[row, 0]) * 1.5
        assert written[row, 0] == pytest.approx(slope.mean(), abs=1e-5)


def test_a_young_pulsar_with_a_glitch_and_many_turns_of_noise_gives_back_its_spectrum(tmp_path):
    span, amplitude, gamma = 11 * constants.yr, -8.6, 5.0
    par = made_up_par(spin_frequency=10.0).replace("-1e-15", "-2e-12")
    par += "GLEP_1 56000\nGLPH_1 0.1 1\nGLF0_1 2e-6 1\nGLF1_1 -1e-14 1\n"
    noise = Spectrum(amplitude, gamma, components=20, Tspan=span).draw(np.array([0, span]), 5)
    # A WAVE term is a delay with the opposite sign, in the time since WAVEEPOCH. These are a little off.
    turned = (noise.cosines - 1j * noise.sines) * np.exp(2j * np.pi * noise.frequencies * 56500 * 86400)
    waves = "".join(
        f"WAVE{k + 1} {term.imag * 1.001:.12f} {-term.real * 1.001:.12f}\n" for k, term in enumerate(turned)
    )
    truth = photon_pulsar(5, par=par, spin=noise, count=6000, offsets={"GLF0_1": 2e-10})
    paths = truth.write(tmp_path)
    paths["par"].write_text(f"{par}WAVEEPOCH 56500\nWAVE_OM {2 * np.pi * 86400 / span!r}\n{waves}")
    psr = eg.GammaPulsar(paths["par"], paths["events"])
    quadratic = np.polynomial.Polynomial.fit(psr.toas, truth.spin, 2)(psr.toas)
    assert np.ptp(truth.spin - quadratic) * 10 > 3
    red = gp_signals.FourierBasisGP(power_law(-12, -7), components=20, Tspan=span)
    run = fit(BASIC + red, psr, tmp_path / "run")
    for name, value in {"log10_A": amplitude, "gamma": gamma, "GLF0_1": 2e-10}.items():
        assert abs(pull(run, name, value)) < 3.5
    assert draws(run, "log10_A").std() < 0.15
    assert draws(run, "gamma").std() < 0.5
    assert miss(run, truth) < 0.005
    assert "WAVE1" not in run.parfile.read_text()


def test_a_large_orbital_wander_is_relinearised_and_written_as_terms_that_pint_folds(tmp_path):
    span = 11 * constants.yr
    orbit = eg.simulation.FourierSeries(
        np.array([1, 2]) / span, np.array([60.0, -5.0]), np.array([20.0, 8.0])
    )
    start = eg.simulation.FourierSeries(orbit.frequencies, 0.993 * orbit.sines, 0.993 * orbit.cosines)
    mock = photon_pulsar(6, binary=True, orbit=orbit, spin=Spectrum(-12.3, 4.0, components=5), count=1000)
    (tmp_path / "start.par").write_text(mock.psr.refit({}, orbit=start).parfile)
    psr = eg.GammaPulsar(tmp_path / "start.par", mock.psr.events)
    signals = BASIC + eg.orbital_noise_block(5, span) + gp_signals.FourierBasisGP(power_law(), components=5)
    run = fit(signals, psr, tmp_path / "run")
    assert miss(run, mock) < 0.01
    assert np.abs(wrap(stock_phases(run, mock, tmp_path) - run.phases)).max() < 1e-6
    assert run.facts["refold_error"] < 1e-3
    curves = run.arrays["orbit_curves"]
    assert (
        np.abs((curves.mean(axis=0) - orbit(run.arrays["orbit_mjd"] * 86400)) / curves.std(axis=0)).max() < 4
    )
    assert curves.std(axis=0).max() < 0.5


def test_a_start_outside_the_linear_range_is_relinearised(tmp_path):
    par = made_up_par(binary=True).replace("A1 1.0", "A1 0.02").replace("PB 0.25", "PB 0.2")
    mock = photon_pulsar(7, par=par, offsets={"TASC": 3.5e-4}, template=Template([0.9], [0.5], [0.002]))
    run = fit(eg.TimingModel() + eg.PhotonProfile(Template([0.9], [0.5], [0.03])), mock.psr, tmp_path)
    assert run.facts["relinearisations"] >= 1
    assert run.facts["refold_error"] < 0.02 * 0.002
    for name, value in {"timing_TASC": 3.5e-4, "timing_A1": 0, "sigma_0": 0.002}.items():
        assert abs(pull(run, name, value)) < 3.5


def test_wave_terms_with_no_process_stay_fixed_with_a_notice(tmp_path):
    mock = photon_pulsar(8, spin=Spectrum(-11, 5.0, components=4), waves=12, count=500)
    run = fit(BASIC, mock.psr, tmp_path, ess=50)
    assert any("WaveX, WAVE or IFUNC terms stay fixed" in notice for notice in run.notices)
    assert miss(run, mock) < 0.01


def test_a_free_spectrum_finds_a_line_beside_a_second_process(tmp_path):
    span = 10 * constants.yr
    line = eg.simulation.FourierSeries(np.array([4 / span]), np.array([6e-5]), np.array([0.0]))
    free = blocks.red_noise_block(psd="spectrum", components=6, Tspan=span)
    limit = blocks.common_red_noise_block(
        prior="uniform", gamma_val=13 / 3, components=3, Tspan=span, name="gw"
    )
    run = fit(BASIC + free + limit, photon_pulsar(9, spin=line).psr, tmp_path, ess=100)
    medians = [np.median(draws(run, f"log10_rho_{k}")) for k in range(6)]
    assert medians.pop(3) == pytest.approx(np.log10(6e-5), abs=0.3)
    assert max(medians) < -5.3


@parameter.function
def sinusoid(toas, per_year=1.0):
    angle = 2 * np.pi * per_year * (toas - toas.mean()) / constants.yr
    return np.column_stack([np.sin(angle), np.cos(angle)]), np.ones(2)


@parameter.function
def step(toas, seconds=0.0):
    return seconds * (toas > 56000 * 86400)


def test_parameters_of_a_basis_and_of_a_deterministic_delay_are_recovered(tmp_path):
    def delay(toas):
        return 5e-5 * np.sin(2 * np.pi * 0.62 * toas / constants.yr) + step(toas, seconds=1.5e-4)

    variance = parameter.Function(lambda labels: 2.5e-9 * labels)
    wave = gp_signals.BasisGP(variance, sinusoid(per_year=parameter.Uniform(0.55, 0.7)), name="wave")
    jump = deterministic_signals.Deterministic(step(seconds=parameter.Uniform(-1e-4, 3e-4)), name="jump")
    with pytest.warns(eg.ResultWarning, match="cannot hold deterministic delays"):
        run = fit(BASIC + wave + jump, photon_pulsar(10, spin=delay, count=1000).psr, tmp_path, ess=100)
    assert abs(pull(run, "per_year", 0.62)) < 3.5 < 0.03 / draws(run, "per_year").std()
    assert abs(pull(run, "seconds", 1.5e-4)) < 3.5 < pull(run, "seconds", 0)


def test_a_model_too_free_for_its_photons_says_that_it_lost_the_pulse(tmp_path):
    psr = photon_pulsar(11, count=60).psr
    wild = gp_signals.FourierBasisGP(power_law(-9.1, -9, gamma=1.5), components=60)
    with pytest.raises(eg.RunError, match="LOST THE PULSE"):
        fit(BASIC + wild, psr, tmp_path)
    assert not eg.load(tmp_path).converged


def test_photons_separate_dm_noise_from_spin_noise_in_single_frequency_radio_data(tmp_path):
    span = 10 * constants.yr
    radio = radio_pulsar(12, dm=Spectrum(-12.3, 3.0, components=6, Tspan=span), epochs=80)
    mock = photon_pulsar(12, radio=radio, template=Template([0.9], [0.3], [0.005]), count=6000)
    paths = mock.write(tmp_path)
    noise = (
        gp_signals.TimingModel()
        + white_signals.MeasurementNoise(efac=parameter.Uniform(0.5, 2))
        + gp_signals.FourierBasisGP(power_law(gamma=3.0), components=6, Tspan=span)
        + gp_signals.BasisGP(
            power_law(gamma=3.0), utils.createfourierdesignmatrix_dm(nmodes=6, Tspan=span), name="dm"
        )
    )
    alone = fit(noise, eg.read_radio(paths["par"], paths["tim"]), tmp_path / "alone")
    joint = fit(noise + eg.PhotonProfile(paths["template"]), mock.psr, tmp_path / "joint")
    blames_spin = [
        np.mean(draws(run, "red_noise_log10_A") > draws(run, "dm_log10_A")) for run in (alone, joint)
    ]
    assert 0.3 < blames_spin[0] < 0.7
    assert blames_spin[1] < 0.01
    assert abs(pull(joint, "dm_log10_A", -12.3)) < 3.5
    assert abs(pull(joint, "efac", 1)) < 3.5
    lags = joint.arrays["radio_lag"][:, 0]
    assert abs(lags.mean() - 0.3) < 3.5 * lags.std() < 0.01
