"""Each calibration, small by default. A few trials catch only gross faults, so pulls are checked too."""

from functools import partial

import numpy as np
import pytest
from enterprise.signals import gp_priors, gp_signals, parameter, selections, white_signals
from scipy import stats

import enterprise_gamma as eg
from enterprise_gamma import simulation as sim

pytestmark = pytest.mark.filterwarnings("ignore::enterprise_gamma.notices.ResultWarning")
SMALL = {"spin-noise": 1, "spin-noise-13/3": 1, "opv": 2, "background": 1}
RIGHT = [name for name in sim.PRESETS if name != "wrong"]


def pulls(result):
    fits = [(trial["truth"], fit) for trial in result.trials.values() for fit in trial["fits"].values()]
    return np.array(
        [(fit["means"][key] - truth[key]) / fit["sigmas"][key] for truth, fit in fits for key in fit["means"]]
    )


def small(experiment, folder, count):
    return sim.calibrate(experiment, folder, count, 0, ess=30, workers=1, progress=False)


@pytest.mark.parametrize("name", RIGHT)
def test_a_small_calibration_passes(name, tmp_path):
    result = small(sim.PRESETS[name], tmp_path, SMALL.get(name, 3))
    assert result.passed, result.summary()
    assert np.abs(pulls(result)).max() < 4.5


def test_the_wrong_model_fails(tmp_path):
    result = small(sim.PRESETS["wrong"], tmp_path, 15)
    assert result.p_value < 0.01 and not result.failed


@pytest.mark.slow
@pytest.mark.parametrize("name", RIGHT)
def test_a_full_calibration_passes(name, tmp_path):
    result = sim.calibrate(sim.PRESETS[name], tmp_path, 200, 1, progress=False)
    assert result.passed, result.summary()


def red(low, high):
    spectrum = gp_priors.powerlaw(log10_A=parameter.Uniform(low, high), gamma=4)
    return gp_signals.FourierBasisGP(spectrum, components=4, Tspan=3.2e8)


def test_data_from_the_prior_have_the_likelihood_of_their_model():
    like = sim.radio_pulsar(0, epochs=10, channels=3, backends={"P": 800, "L": 1400}).psr

    def build(psr):
        by_backend = selections.Selection(selections.by_backend)
        white = white_signals.MeasurementNoise(parameter.Uniform(0.5, 3), selection=by_backend)
        white += white_signals.EcorrKernelNoise(parameter.Uniform(-6, -5))
        return eg.PTA([(eg.TimingModel({"F0": (1e-11, 1e-12)}, relative=True) + white + red(-14, -12))(psr)])

    squares, offsets = [], []
    for seed in range(40):
        pta, truth = sim.from_prior(build, like, seed)
        offsets.append(truth["J0520+4000_timing_F0"])
        residuals = pta.get_residuals()[0] - like.Mmat[:, 3] * offsets[-1]
        basis, phi = pta.get_basis(truth)[0][:, 5:], pta.get_phi(truth)[0][5:]
        inverse = np.array([pta.get_ndiag(truth)[0].solve(column) for column in np.eye(30)])
        squares.append(residuals @ np.linalg.solve(np.linalg.inv(inverse) + basis * phi @ basis.T, residuals))
    assert stats.kstest(squares, "chi2", (30,)).pvalue > 1e-3
    assert stats.kstest(offsets, "norm", (1e-11, 1e-12)).pvalue > 1e-3


@pytest.mark.parametrize("kind", ["outliers", "hermite"])
def test_robust_models_can_be_drawn_from(kind):
    like = sim.radio_pulsar(0, epochs=4000).psr
    density = (
        eg.OutlierMixture(fraction=0.2) if kind == "outliers" else eg.HermiteNoise((1,), "equad", alpha=0.6)
    )
    model = gp_signals.TimingModel() + white_signals.MeasurementNoise(1.0, log10_t2equad=-5.5) + density
    residuals = sim.from_prior(lambda psr: eg.PTA([model(psr)]), like, 1)[0].get_residuals()[0]
    if kind == "outliers":
        assert np.mean(np.abs(residuals) > 1 / 1200) == pytest.approx(0.1, abs=0.015)
    else:
        assert residuals.mean() == pytest.approx(0.96 * 10**-5.5, rel=0.06)


def test_photons_from_the_prior_forget_the_wave_terms_of_the_real_pulsar(tmp_path):
    real = sim.photon_pulsar(0, count=600, spin=sim.Spectrum(-10.5, 4, components=4), waves=15)

    def build(psr):
        return eg.PTA([(gp_signals.TimingModel() + red(-13, -11) + eg.PhotonProfile(real.template))(psr)])

    result = small(partial(sim.from_prior, build, real.psr), tmp_path, 2)
    assert not result.failed and len(result.ranks) == 5
    assert np.abs(pulls(result)).max() < 4.5
