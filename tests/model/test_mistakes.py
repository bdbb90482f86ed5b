"""Slips that users make in a model, and sizes past the limits, by every route."""

import copy
import re
import warnings

import numpy as np
import pytest
from enterprise.signals import gp_priors, gp_signals, parameter, selections, signal_base, utils, white_signals
from enterprise_extensions import blocks, models

import enterprise_gamma as eg
from enterprise_gamma import simulation
from enterprise_gamma.cli.main import main
from enterprise_gamma.data.events.templates import Template
from enterprise_gamma.recipes.photons import NoiseOptions, photon_model
from enterprise_gamma.sampler.sampling import job_of
from tests.radio_models import BACKENDS, Uniform, kernel_ecorr, plain, red

PSR = simulation.radio_pulsar(1, epochs=20, channels=2, backends={"L": 1400.0, "P": 430.0}).psr
SPECTRUM = gp_priors.powerlaw(log10_A=Uniform(-16, -12), gamma=4.0)
REFUSALS = eg.InputError, eg.ModelError


@pytest.fixture(scope="module")
def photons():
    return simulation.photon_pulsar(1, count=300, radio=simulation.radio_pulsar(1, epochs=10)).psr


def job(*signals, psr=PSR):
    return job_of(eg.PTA([sum(signals, plain())(psr)]))


def noise(log10_A=None, **options):
    spectrum = SPECTRUM if log10_A is None else gp_priors.powerlaw(log10_A=log10_A, gamma=4.0)
    return gp_signals.FourierBasisGP(spectrum, **{"components": 2} | options)


def spoilt(name, value):
    psr, array = copy.copy(PSR), np.array(getattr(PSR, name))
    array[3] = value
    setattr(psr, name, array)
    return psr


def template(peaks, width=0.01):
    return Template(np.full(peaks, 0.01), np.linspace(0, 0.9, peaks), np.full(peaks, width))


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: eg.PTA([plain()]), "applied to that pulsar"),
        (lambda: eg.PTA([PSR]), "not a FeatherPulsar"),
        (lambda: eg.PTA(plain()(psr) for psr in [PSR]), "needs a list"),
        (lambda: job(noise(components=0)), "red_noise needs a whole number"),
        (lambda: job(noise(components=2.5)), "red_noise needs a whole number"),
        (lambda: job(noise(Tspan=-3e8)), "positive Tspan"),
        (lambda: job(noise(Uniform(-12, -16))), "log10_A runs from -12 to -16"),
        (lambda: job(noise(Uniform(-np.inf, -12))), "finite bounds"),
        (lambda: job(noise(parameter.Constant(np.nan))), "log10_A is NaN"),
        (lambda: job(eg.OutlierMixture(fraction=Uniform(0, 5))), "not a percentage"),
        (lambda: job(eg.OutlierMixture(fraction=Uniform(-3, -1))), "or a logarithm"),
        (lambda: job(red(), eg.SpectralLines(fraction=2)), "line_fraction must be"),
        (lambda: job(psr=spoilt("residuals", np.nan)), "residuals is not finite in 1 row.*row 3"),
        (lambda: job(psr=spoilt("toas", np.nan)), "toas is not finite"),
        (lambda: job(psr=spoilt("Mmat", np.inf)), "Mmat is not finite"),
        (lambda: job(psr=spoilt("toaerrs", -1e-6)), "toaerrs is negative"),
        (lambda: eg.orbital_noise_block("30"), "whole number"),
        (lambda: eg.TimingModel({"F0": 1e-10}), "mean, sigma"),
        (lambda: eg.TimingModel({"F0": (0, "wide")}), "mean, sigma"),
        (lambda: eg.TimingModel(["F0"]), "mean, sigma"),
        (lambda: eg.PhotonProfile(template(0)), "at least one peak"),
        (lambda: eg.PhotonProfile(template(2, np.nan)), "finite numbers"),
        (lambda: eg.PhotonProfile(template(2, -0.1)), "positive widths"),
    ],
)
def test_what_cannot_work_is_refused(mistake, message):
    with pytest.raises(REFUSALS, match=message):
        mistake()


@pytest.mark.parametrize(
    ("signals", "message"),
    [
        (lambda: [white_signals.MeasurementNoise(name="more")], "40 TOAs are under more than one EFAC"),
        (lambda: [noise(), noise()], "power counts 2 times"),
        (lambda: [noise(Tspan=10)], "Check the unit"),
        (lambda: [noise(Tspan=3650)], "Check the unit"),
        (lambda: [noise(Tspan=1e16)], "Check the unit"),
        (lambda: [noise(Uniform(1e-16, 1e-13))], "log10_A is a logarithm.*Write -13"),
        (lambda: [kernel_ecorr(parameter.Constant(1e-6))], "log10_ecorr is a logarithm"),
        (lambda: [eg.OutlierMixture("gaussian", log10_sigma=1e-4)], "log10_sigma is a logarithm"),
    ],
)
def test_what_can_hardly_be_meant_is_a_warning_that_the_run_keeps(signals, message):
    with pytest.warns(eg.ResultWarning, match=message):
        model = job(*signals()).model
    assert any(re.search(message, notice) for notice in model.notices)


def test_usual_models_pass_in_silence():
    white = blocks.white_noise_block(vary=True, inc_ecorr=True, ecorr_select=None, tnequad=True)
    halves = noise(Tspan=2e8, selection=selections.Selection(selections.cut_half))
    wide = noise(parameter.TruncNormal(-14, 1, -np.inf, -12), Tspan=3e9, name="gw", selection=BACKENDS)
    with warnings.catch_warnings():
        warnings.simplefilter("error", eg.ResultWarning)
        pta = eg.PTA([(gp_signals.TimingModel() + white + halves + wide + eg.OutlierMixture())(PSR)])
        assert job_of(pta).model.notices == []


def test_a_span_that_nothing_uses_is_a_warning(photons):
    with pytest.warns(eg.ResultWarning, match="--tspan has no effect"):
        photon_model(photons, None, None, NoiseOptions(years=10.0), False)


def test_a_stock_pta_gives_no_gaussian_likelihood_of_photons(photons):
    equad = gp_signals.TimingModel() + white_signals.TNEquadNoise(Uniform(-5, -3))
    for pta in (signal_base.PTA([equad(photons)]), models.model_singlepsr_noise(photons, white_vary=True)):
        values = {param.name: param.sample() for param in pta.params}
        for method in (pta.get_lnlikelihood, pta.get_TNT):
            with pytest.raises(eg.ModelError, match=r"eg\.PhotonProfile"):
                method(values)
    assert np.isfinite(signal_base.PTA([equad(PSR)]).get_lnlikelihood([-4.0]))


@pytest.mark.parametrize(
    ("make", "most"),
    [
        (lambda n: eg.PTA([(plain() + noise(components=n))(PSR)]), 1000),
        (lambda n: eg.PTA([(plain() + noise(modes=np.arange(1, n + 1) / 3e8))(PSR)]), 1000),
        (
            lambda n: eg.PTA(
                [(plain() + gp_signals.BasisGP(SPECTRUM, utils.createfourierdesignmatrix_dm(nmodes=n)))(PSR)]
            ),
            1000,
        ),
        (eg.orbital_noise_block, 1000),
        (lambda n: simulation.Spectrum(-14, components=n), 100_000),
        (lambda n: eg.PhotonProfile(template(n)), 64),
    ],
)
def test_a_limit_is_allowed_and_one_more_is_not(make, most):
    make(most)
    with pytest.raises(eg.InputError, match=f"{most + 1:,} .* the limit is {most:,}"):
        make(most + 1)


def test_other_sizes_are_refused_before_anything_is_written(tmp_path):
    for action in (
        lambda: eg.sample(eg.PTA([plain()(PSR)]), tmp_path / "run", chains=257),
        lambda: eg.sample(signal_base.PTA([(plain() + noise(components=10**6))(PSR)]), tmp_path / "run"),
        lambda: simulation.radio_pulsar(1, epochs=10**5, channels=10**4),
        lambda: simulation.photon_pulsar(1, count=10**10),
        lambda: simulation.photon_pulsar(1, waves=10**6),
        lambda: simulation.calibrate(simulation.PRESETS["radio"], tmp_path / "run", 10**9, workers=1),
    ):
        with pytest.raises(eg.InputError, match="the limit is"):
            action()
    assert not any(tmp_path.iterdir())


def test_a_template_file_of_too_many_peaks_is_named(tmp_path):
    peaks = (f"phas{n} = {n / 100}\nfwhm{n} = 0.01\nampl{n} = 0.01\n" for n in range(1, 66))
    (tmp_path / "many.txt").write_text("".join(peaks))
    with pytest.raises(eg.InputError, match=r"many\.txt asks for 65 Gaussian peaks"):
        eg.PhotonProfile(tmp_path / "many.txt")


@pytest.mark.parametrize(
    "command",
    [
        "fit a.par a.fits --red-noise",
        "fit a.par a.fits --gwb-limit",
        "fit a.par a.fits --opv",
        "noise a.par a.tim --dm-noise",
        "noise a.par a.tim --chains",
        "array a.toml --chains",
        "simulate radio --seed 1 --components",
    ],
)
def test_a_flag_is_refused_before_any_file_is_read(command, capsys):
    assert main([*command.split(), "1001"]) == 2
    assert f"{command.split()[-1]} asks for 1,001" in capsys.readouterr().err


@pytest.mark.parametrize("table", ["[radio]\ndm_noise", "[photons]\nopv"])
def test_so_is_a_key_of_a_toml_file(table, tmp_path, capsys):
    (tmp_path / "a.toml").write_text(f"{table} = 5000\n")
    assert main(["compress", str(tmp_path / "a.toml"), "--workers", "1"]) == 2
    assert "asks for 5,000 frequencies, and the limit is 1,000" in capsys.readouterr().err


def test_a_command_that_runs_out_of_memory_says_so(monkeypatch, capsys):
    def exhaust(args):
        raise MemoryError("Unable to allocate 30 GiB")

    monkeypatch.setattr("enterprise_gamma.cli.noise._pulsar", exhaust)
    assert main(["noise", "a.par", "a.tim"]) == 1
    assert "out of memory (Unable to allocate 30 GiB)" in capsys.readouterr().err
