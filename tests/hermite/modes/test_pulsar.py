"""The compiled posterior against the model's own, and the work of annealing against a known evidence."""

import numpy as np
import pytest
from enterprise.signals import parameter, selections, white_signals
from scipy.special import logsumexp

import enterprise_gamma as eg
from enterprise_gamma.hermite.modes.annealing import Schedule
from enterprise_gamma.hermite.modes.pulsar import PulsarCoordinates, PulsarPath
from enterprise_gamma.hermite.modes.reference import Reference
from enterprise_gamma.sampler.sampling import job_of
from enterprise_gamma.simulation import Spectrum, White, radio_pulsar
from tests.radio_models import BACKENDS, Uniform, kernel_ecorr, plain, red

LEVEL = Uniform(-7, -5)
EARLY = selections.Selection(lambda toas: {"early": toas < np.median(toas)})
BY_BACKEND = white_signals.MeasurementNoise(parameter.Normal(1.2, 0.2), LEVEL, selection=BACKENDS)
MODELS = {
    "ECORR": plain() + kernel_ecorr(LEVEL, selection=BACKENDS) + red() + eg.HermiteNoise((1, 2, 5)),
    "EQUADs": eg.TimingModel()
    + BY_BACKEND
    + white_signals.TNEquadNoise(LEVEL)
    + eg.HermiteNoise(scope="equad"),
    "some TOAs": plain() + kernel_ecorr(LEVEL) + eg.HermiteNoise((2, 3), selection=EARLY),
    "constant": plain() + eg.HermiteNoise((2, 3), alpha=0.3),
    "coefficients": plain() + kernel_ecorr(LEVEL) + red() + red(3, "gw") + eg.HermiteCoefficients(),
    "both": plain()
    + red()
    + eg.HermiteCoefficients(orders=(2,))
    + eg.HermiteNoise((3, 12), selection=BACKENDS),
}


def path_of(signals):
    noise = {"white": White(ecorr=1e-6, equad=1e-6), "spin": Spectrum(-13.0, 3.0, components=4)}
    psr = radio_pulsar(1, epochs=50, channels=3, backends={"L": 1400.0, "S": 2500.0}, **noise).psr
    job, rng = job_of(eg.PTA([signals(psr)])), np.random.default_rng(0)
    own, state = PulsarCoordinates(job.model), job.chain(rng).state
    matched = own.matched(state.values)
    path = PulsarPath(own, Schedule(own), matched, state, rng)
    return job.model, path, Reference.broad(own, matched[None], path.reach)


@pytest.mark.parametrize("name", MODELS)
def test_the_compiled_posterior_is_the_models(name):
    model, path, broad = path_of(MODELS[name])
    own, gaps = path.own, []
    for leg in (path.ascend(broad, 30) for _ in range(5)):
        state = path.state_at(leg.point)
        scales, amplitudes = own.read(state.values)
        jacobian = scales[own.efacs].sum() + np.log(amplitudes[(own.places >= 0).any(axis=1), 0]).sum()
        exact = model.log_prior(state) + model.log_likelihood(state) + jacobian
        gaps.append(leg.height + path.prior_error(leg.point) - exact)
        back = PulsarPath(own, path.schedule, path.base, state, path.rng).start
        for found, wanted in zip(back, leg.point, strict=True):
            assert found == pytest.approx(wanted, abs=1e-6)
    assert np.ptp(gaps) < 1e-5


def test_both_ways_bound_the_same_evidence():
    _, path, broad = path_of(MODELS["ECORR"])
    legs = [path.ascend(broad, 300) for _ in range(20)]
    up = np.array([leg.work for leg in legs])
    down = np.array([-path.descend(broad, 300, leg.point) for leg in legs])
    assert up.mean() < down.mean()
    assert logsumexp(up) + logsumexp(-down) == pytest.approx(2 * np.log(20), abs=1.5)
