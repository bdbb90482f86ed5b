import numpy as np
import pytest
import scipy.linalg as sl
from enterprise.signals import utils
from scipy.special import eval_hermitenorm

from enterprise_gamma.errors import ModelError
from enterprise_gamma.fourier.array.likelihood import ArrayLikelihood
from enterprise_gamma.fourier.background.signal import HermiteBackground
from enterprise_gamma.fourier.pulsar import FourierPulsar
from enterprise_gamma.hermite.series import Hermite
from enterprise_gamma.sampler.sampling import job_of
from tests.fourier.chains import assert_same_moments, box_posterior, run
from tests.fourier.mocks import T, array, common, red

POSITIONS = np.array([[1.0, 0, 0], [0.96, 0.28, 0]])
MEASURED = np.array([[2.2, -0.3], [0.4, 1.5]]) * 1e-7
PRECISION = 4e14


def toy():
    """Two pulsars whose sine and cosine are measured independently, so that each mode is a 2-d integral."""
    return [
        FourierPulsar(f"J{p}", POSITIONS[p], T, PRECISION * np.eye(2), PRECISION * MEASURED[p])
        for p in range(2)
    ]


@pytest.mark.parametrize("orf", ["hd", None])
def test_the_posterior_against_quadrature(orf):
    gw = common(orf, psd="spectrum", components=1, logmin=-7.5, logmax=-6.5)
    pta = array(gw, HermiteBackground(orders=(3,)), smalls=toy())
    assert pta.param_names == ["gw_hermite_alpha_3", "gw_log10_rho_0"]
    cross = utils.hd_orf(*POSITIONS) if orf else 0.0
    u = np.array(np.meshgrid(*[np.linspace(-6, 6, 81)] * 2)).reshape(2, -1)
    mixed, cubic = sl.sqrtm([[1, cross], [cross, 1]]) @ u, eval_hermitenorm(3, u) / np.sqrt(6)
    normal = np.exp(-0.5 * (u**2).sum(axis=0))

    def lnlikelihood(x):
        prior = normal * (np.sqrt(1 - x[0] ** 2) + x[0] * cubic).prod(axis=0) ** 2
        misfits = [((10 ** x[1] * mixed - mode[:, None]) ** 2).sum(axis=0) for mode in MEASURED.T]
        return sum(np.log(prior @ np.exp(-0.5 * PRECISION * misfit)) for misfit in misfits)

    assert_same_moments(run(pta, 600)[:, :-2], *box_posterior(pta, lnlikelihood, power=10))


def test_data_that_say_nothing_give_back_the_uniform_ball():
    gw = common(log10_A_val=-20.0, gamma_val=13 / 3)
    draws = run(array(gw, HermiteBackground(orders=(2, 4))), 300)[:, :2]
    points = np.array(np.meshgrid(*[np.linspace(-1, 1, 200)] * 2)).reshape(2, -1).T
    inside = (points**2).sum(axis=1) < 1
    assert_same_moments(draws, points, inside / inside.sum())


def test_no_likelihood_ignores_the_prior():
    for likelihood in ({}, {"lnlikelihood": ArrayLikelihood}):
        pta = array(red(), common(), HermiteBackground(), **likelihood)
        with pytest.raises(ModelError, match=r"eg\.sample"):
            pta.get_lnlikelihood(np.zeros(len(pta.param_names)))


@pytest.mark.parametrize(
    ("signals", "message"),
    [
        ((common(), HermiteBackground(name="other")), "same name"),
        ((red(), HermiteBackground(name="red_noise")), "different parameters"),
        ((red(), common("param_hd"), HermiteBackground()), "fixed, positive-definite"),
        ((common(), common(name="b"), HermiteBackground(), HermiteBackground(name="b")), "only one"),
    ],
)
def test_wrong_models_are_refused(signals, message):
    with pytest.raises(ModelError, match=message):
        job_of(array(*signals))


def test_the_chain_finds_a_mode_behind_the_zeros():
    """Sixty coefficients are measured to 1% of their size, and have a second order that the model leaves out."""
    rng, size = np.random.default_rng(0), 1e-7
    measured = size * Hermite((2, 3), np.array([0.3, -0.6])).ppf(rng.random((30, 2)))
    places, precision = rng.normal(size=(30, 3)), (100 / size) ** 2
    smalls = [
        FourierPulsar(
            f"J{p}", place / np.linalg.norm(place), T, precision * np.eye(2), precision * measured[p]
        )
        for p, place in enumerate(places)
    ]
    gw = common(None, psd="spectrum", components=1, logmin=-7.5, logmax=-6.5)
    pta = array(gw, HermiteBackground(orders=(3,)), smalls=smalls)
    nodes, weights = np.polynomial.hermite_e.hermegauss(8)

    def lnlikelihood(x):
        u = (measured.reshape(-1, 1) + nodes * size / 100) / 10 ** x[1]
        prior = (
            np.exp(-0.5 * u**2) * (np.sqrt(1 - x[0] ** 2) + x[0] * eval_hermitenorm(3, u) / np.sqrt(6)) ** 2
        )
        return np.log(prior @ weights / 10 ** x[1]).sum()

    points, posterior = box_posterior(pta, lnlikelihood, power=13)
    assert abs(posterior @ points[:, 0]) > 0.4
    assert_same_moments(run(pta, 300)[:, :-2], points, posterior)
