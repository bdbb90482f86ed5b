"""Whole runs of the radio densities: what they find, what they write, and that they resume."""

import json

import numpy as np
import pytest
from enterprise.signals import deterministic_signals, gp_signals, parameter, selections, white_signals
from enterprise.signals.gp_priors import powerlaw

import enterprise_gamma as eg
from enterprise_gamma.hermite.density import HermiteCoefficients
from enterprise_gamma.hermite.figures import has_hermite, hermite
from enterprise_gamma.outliers.figures import has_outliers, outliers
from enterprise_gamma.outliers.lines import SpectralLines
from enterprise_gamma.sampler.moves.approximation import PosteriorApproximation
from enterprise_gamma.sampler.sampling import job_of
from enterprise_gamma.simulation import Spectrum, White, photon_pulsar, radio_pulsar
from tests.radio_models import BACKENDS, Uniform, chain_of, kernel_ecorr, plain, red

QUIET = {"seed": 1, "progress": False, "figures": False, "workers": 1, "chains": 1}
ECORR = kernel_ecorr(Uniform(-9, -5))


@pytest.fixture
def short_warm_up(monkeypatch):
    for name in ("sampler.job._WINDOWS", "sampler.job._WINDOWS_AFTER_PILOT", "photons.pilot._PILOT_WINDOWS"):
        monkeypatch.setattr(f"enterprise_gamma.{name}", (10, 20))


def test_gross_outliers_are_found_from_a_poor_par_file(tmp_path):
    white = White(1.3, ecorr=3e-6, outlier_fraction=0.15)
    spin = Spectrum(-12.2, 4.0, components=4)
    mock = radio_pulsar(1, epochs=60, channels=4, white=white, spin=spin, offsets={"F0": 3e-10})
    run = eg.sample(
        eg.PTA([(plain() + ECORR + red() + eg.OutlierMixture())(mock.psr)]), tmp_path, 100, **QUIET
    )
    table, name = run.outliers, mock.psr.name
    wild = table["probability"] > 0.5
    assert not (wild & ~mock.outliers).any()
    assert np.abs(table["residual"][mock.outliers & ~wild]).max(initial=0) < 2e-5
    for key, truth in {
        "efac": 1.3,
        "log10_ecorr": np.log10(3e-6),
        "outlier_fraction": 0.15,
        "timing_F0": 3e-10,
    }.items():
        draws = run.posterior[f"{name}_{key}"]
        assert abs(draws.mean() - truth) < 3.5 * draws.std()
    assert f"{name}_ecorr_coefficients_59" in set(run.posterior) - set(run.monitored)
    noise = json.loads((tmp_path / "noise.json").read_text())
    assert noise[f"{name}_efac"] == pytest.approx(np.median(run.posterior[f"{name}_efac"]))
    listed = np.loadtxt(tmp_path / "outliers.txt", usecols=(0, 1))
    assert listed[listed[:, 1] > 0.5, 0] == pytest.approx(table["mjd"][wild], abs=1e-6)
    assert has_outliers(run)
    assert not has_hermite(run)
    assert f"{wild.sum()} of 240" in outliers(run).axes[0].get_legend().get_texts()[0].get_text()


def test_clean_data_have_no_outliers_and_ecorr_no_funnel(tmp_path):
    psr = radio_pulsar(2, epochs=100, channels=3).psr
    run = eg.sample(eg.PTA([(plain() + ECORR + eg.OutlierMixture())(psr)]), tmp_path, 100, **QUIET)
    assert run.outliers["probability"].max() < 0.5
    assert run.ess[f"{psr.name}_log10_ecorr"] > 0.25 * run.draws.shape[1]
    assert np.quantile(run.posterior[f"{psr.name}_log10_ecorr"], 0.1) < -8.5


def test_a_parameter_that_rests_on_one_toa_does_not_run_away():
    psr = radio_pulsar(3, epochs=40).psr
    psr.Mmat, psr.fitpars = np.column_stack([psr.Mmat, np.arange(40) == 7]), [*psr.fitpars, "JUMP1"]
    with pytest.warns(eg.ResultWarning, match="period"):
        pta = eg.PTA([(plain() + eg.OutlierMixture(period=2e-5, fraction=0.1))(psr)])
    assert np.abs(chain_of(pta, 300)["timing_JUMP1"]).max() < 1e-4


def test_each_backend_gets_its_own_density(tmp_path):
    options = {"epochs": 500, "backends": {"L": 1400.0, "P": 430.0}}
    psr = radio_pulsar(1, white=White(hermite={3: 0.4}), **options).psr
    psr.residuals = np.where(psr.backend_flags == "L", psr.residuals, radio_pulsar(2, like=psr).psr.residuals)
    run = eg.sample(
        eg.PTA([(plain() + eg.HermiteNoise((3,), selection=BACKENDS))(psr)]), tmp_path, 50, **QUIET
    )
    for backend, truth in {"L": 0.4, "P": 0.0}.items():
        draws = run.posterior[f"{psr.name}_{backend}_hermite_alpha_3"]
        assert abs(draws.mean() - truth) < 3.5 * draws.std() < 0.2
        curves = {key: run.arrays[f"hermite/{psr.name}_{backend}_hermite/{key}"] for key in ("x", "expected")}
        assert np.trapezoid(curves["expected"], curves["x"]) == pytest.approx(1, abs=1e-4)
    assert len(hermite(run).axes) == 6


def test_a_line_is_found_and_leaves_the_power_law_alone(tmp_path, short_warm_up):
    spin = [Spectrum(-13.5, 4.0, components=8), lambda t: 3e-6 * np.sin(2 * np.pi * 6 * t / span)]
    span = np.ptp(radio_pulsar(1, epochs=200).psr.toas)
    psr = radio_pulsar(1, epochs=200, spin=spin).psr
    run = eg.sample(eg.PTA([(plain() + red(8) + SpectralLines())(psr)]), tmp_path, 50, **QUIET)
    chances = run.arrays[f"lines/{psr.name}_red_noise/probability"]
    assert chances[5] > 0.9 > chances[[3, 4, 6, 7]].max()
    amplitudes = run.posterior[f"{psr.name}_red_noise_log10_A"]
    assert (
        np.quantile(amplitudes, 0.9)
        < -13
        < np.quantile(chain_of(eg.PTA([(plain() + red(8))(psr)]), 100)["red_noise_log10_A"], 0.1)
    )


@parameter.function
def bump(toas, height=0.0):
    return height * np.sin(toas / 3e6)


@pytest.mark.parametrize(
    "signals",
    [
        [eg.OutlierMixture("gaussian")],
        [eg.HermiteNoise(), deterministic_signals.Deterministic(bump(height=Uniform(0, 1e-6)))],
        [HermiteCoefficients(), SpectralLines(), eg.OutlierMixture()],
    ],
)
def test_a_restored_chain_goes_on_bit_for_bit(signals, short_warm_up):
    psr = radio_pulsar(1, epochs=20, channels=2, white=White(ecorr=1e-6)).psr
    model = sum(signals, plain() + ECORR + red(2))
    rngs = np.random.default_rng(1), np.random.default_rng(2)
    first, second = (job_of(eg.PTA([model(psr)])).chain(rng) for rng in rngs)
    first.warm_up()
    first.step()
    second.restore(first.save())
    rngs[1].bit_generator.state = rngs[0].bit_generator.state
    draws = np.array([first.step() for _ in range(8)])
    assert np.array_equal(draws, [second.step() for _ in range(8)])
    assert np.isfinite(draws).all()


@pytest.fixture(scope="module")
def joint():
    white = White(ecorr=1e-6, outlier_fraction=0.1)
    radio = radio_pulsar(1, epochs=30, channels=3, white=white)
    return photon_pulsar(1, count=400, radio=radio, offsets={"F0": 1e-11})


@pytest.mark.parametrize("density", ["outliers", "hermite"])
def test_the_radio_rows_of_a_joint_pulsar_take_either_density(joint, density, tmp_path, short_warm_up):
    if density == "hermite":
        radio = radio_pulsar(1, epochs=30, channels=3, white=White(ecorr=1e-6, hermite={3: 0.4}))
        joint = photon_pulsar(1, count=400, radio=radio, offsets={"F0": 1e-11})
    signal = eg.OutlierMixture() if density == "outliers" else eg.HermiteNoise((3,), selection=BACKENDS)
    model = plain() + ECORR + eg.PhotonProfile(joint.template) + signal
    run, name = eg.sample(eg.PTA([model(joint.psr)]), tmp_path, 20, **QUIET), joint.psr.name
    truths = {"timing_F0": 1e-11, "efac": 1.0} | ({"L_hermite_alpha_3": 0.4} if density == "hermite" else {})
    for key, truth in truths.items():
        draws = run.posterior[f"{name}_{key}"]
        assert abs(draws.mean() - truth) < 4 * draws.std()
    if density == "outliers":
        assert np.array_equal(run.outliers["probability"] > 0.5, joint.outliers[~joint.psr.is_photon])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: eg.OutlierMixture("wide"), "kind must be"),
        (lambda: eg.OutlierMixture(period=-1), "positive number of seconds"),
        (lambda: eg.OutlierMixture(log10_sigma=-4), "drop one"),
        (lambda: eg.OutlierMixture(fraction="few"), "number or an enterprise parameter"),
        (lambda: eg.OutlierMixture(fraction=1.5), "below 1"),
        (lambda: eg.HermiteNoise((0, 2)), "orders must be"),
        (lambda: eg.HermiteNoise(range(2, 10**12)), "limit of 12"),
        (lambda: eg.HermiteCoefficients(orders=(2, 13)), "limit of 12"),
        (lambda: eg.HermiteNoise(scope="efac"), "scope must be"),
        (lambda: eg.HermiteNoise(scope="equad"), "TOAs have none"),
        (lambda: eg.HermiteNoise(alpha=0.9), "more than 1"),
        (lambda: eg.HermiteNoise(selection=selections.by_backend), "enterprise Selection"),
        (
            lambda: eg.HermiteNoise(
                selection=selections.Selection(lambda toas: dict.fromkeys("ab", toas > 0))
            ),
            "overlap",
        ),
        (lambda: eg.HermiteNoise() + eg.OutlierMixture(), "one density"),
        (lambda: gp_signals.FourierBasisGP(powerlaw(log10_A=parameter.Constant())), "set_default_params"),
        (lambda: red() + SpectralLines("dm_gp"), "no process .*red_noise"),
        (lambda: red() + red(name="gw") + HermiteCoefficients() + HermiteCoefficients("gw"), "keep one"),
    ],
)
def test_what_cannot_work_is_refused_with_its_cause(make, message):
    with pytest.raises((eg.InputError, eg.ModelError), match=message):
        job_of(eg.PTA([(plain() + make())(radio_pulsar(1, epochs=20).psr)]))


def test_the_period_must_be_known():
    psr = radio_pulsar(1, epochs=20).psr
    del psr.spin_frequency
    with pytest.raises(eg.ModelError, match="period="):
        (gp_signals.TimingModel() + white_signals.MeasurementNoise() + eg.OutlierMixture())(psr)


@pytest.mark.parametrize("seed", range(6))
def test_no_draw_is_made_without_the_only_toa_under_a_jump(seed):
    """Such a draw would be scaled by rounding errors, and throw that TOA out for good."""
    psr = radio_pulsar(seed, epochs=80).psr
    lone, faint = np.arange(80) == 40, np.random.default_rng(seed).normal(size=80)
    faint[40] = 1e-3
    psr.Mmat, psr.fitpars = np.column_stack([psr.Mmat, lone, faint]), [*psr.fitpars, "JUMP1", "FD1"]
    psr.Mmat[:, -2] += 1e-4 * faint
    model = eg.PTA([(plain() + eg.OutlierMixture())(psr)]).exact[0][0]
    rows, approximation = model.rows(model.start)[0], PosteriorApproximation(model, [None])
    assert approximation.combine([rows.conditional(~lone, model.start)]) is None
    assert approximation.combine([rows.conditional(np.roll(~lone, 1), model.start)]) is not None
