import copy

import numpy as np
import pytest
from scipy import special, stats

import enterprise_gamma as eg
from enterprise_gamma.correlated import GMatrix, analyse_ensemble
from tests.simulation.ensemble_mocks import binary, experiment, from_the_prior, model

pytestmark = pytest.mark.filterwarnings("ignore:.*effective sample size:enterprise_gamma.ResultWarning")
EQUADS = np.linspace(-8, -4, 401)


@pytest.fixture(scope="module")
def white():
    """Sets with an EQUAD alone, and their posteriors by quadrature."""
    rng = np.random.default_rng(1)
    psr = binary(60, rng)
    sets = np.hypot(psr.toaerrs, 1e-6) * rng.normal(size=(5, 60))
    fits = [GMatrix(psr.Mmat).fit(sets, np.diag(psr.toaerrs**2 + 100**equad)) for equad in EQUADS]
    return psr, sets, fits, special.softmax([fit.log_likelihood for fit in fits], axis=0)


def thinned_kernel(psr, residuals, rng):
    """That of section 5.2: a set with most of its TOAs deleted. Its chain is drawn by quadrature."""
    thin = copy.copy(psr)
    thin.residuals = residuals
    for name in "toas", "toaerrs", "residuals", "freqs", "backend_flags", "Mmat":
        setattr(thin, name, getattr(thin, name)[::3])
    pta = model(thin, red=False)
    chances = special.softmax([pta.get_lnlikelihood([equad]) for equad in EQUADS])
    return pta, (rng.choice(EQUADS, 1500, p=chances) + rng.uniform(-0.005, 0.005, 1500))[:, None]


@pytest.mark.parametrize("own_kernel", [False, True])
def test_each_posterior_equals_quadrature(white, own_kernel):
    psr, sets, fits, weights = white
    equad, spin = f"{psr.name}_log10_tnequad", f"{psr.name}_timing_F0"
    kernel = thinned_kernel(psr, sets[0], np.random.default_rng(2)) if own_kernel else None
    found = analyse_ensemble(
        model(psr, red=False), sets, {equad: -6.005, spin: 0}, samples=1500, kernel=kernel
    )
    column = psr.fitpars.index("F0")
    means = np.array([fit.mean[:, column] for fit in fits])
    sigmas = np.sqrt([[fit.covariance[column, column]] for fit in fits])
    error, centre = 4 / np.sqrt(found.ess), np.sum(weights * means, axis=0)
    assert found.ess.min() > 100
    assert np.all(np.abs(found.mean[equad] - EQUADS @ weights) < error * found.sigma[equad])
    assert np.all(np.abs(found.ranks[equad] - (EQUADS < -6.005) @ weights) < error / 2)
    assert np.allclose(
        found.sigma[spin], np.sqrt(np.sum(weights * (sigmas**2 + (means - centre) ** 2), axis=0)), 0.04, 0
    )
    assert np.allclose(found.ranks[spin], np.sum(weights * stats.norm.cdf(0, means, sigmas), axis=0), 0, 0.01)
    assert np.allclose(found.best[equad], EQUADS[weights.argmax(axis=0)], 0, 0.01)


def test_a_small_figure_6_passes_and_fails_without_the_red_noise():
    assert experiment(200, 100, 500).calibration(central=True).passed
    wrong = experiment(200, 100, 200, red=False).calibration(central=True)
    assert not wrong.passed and wrong.p_values["J0520+4000_timing_F1"] < 1e-20


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"draw": from_the_prior}])
def test_figure_6(options):
    assert experiment(1000, 300, 4000, **options).calibration(central=not options).passed


def test_a_kernel_that_misses_is_warned_of(white):
    psr, sets, *_ = white
    pta, chain = thinned_kernel(psr, sets[0], np.random.default_rng(2))
    with pytest.warns(eg.ResultWarning, match="1 of 2 sets have an effective sample size"):
        analyse_ensemble(model(psr, red=False), sets[:2] * [[1], [30]], kernel=(pta, chain))


def test_bad_input_is_refused(white):
    psr, sets, *_ = white
    pta = model(psr, red=False)
    for cause, call in {
        "residuals must": lambda: analyse_ensemble(pta, sets.T),
        "choose among": lambda: analyse_ensemble(pta, sets, {"F0": 0}),
        "one for each": lambda: analyse_ensemble(pta, sets, {pta.param_names[0]: [1, 2]}),
        "samples": lambda: analyse_ensemble(pta, sets, samples=3),
        "a pair": lambda: analyse_ensemble(pta, sets, kernel=pta),
    }.items():
        with pytest.raises(eg.InputError, match=cause):
            call()
    with pytest.raises(eg.ModelError, match="same parameters"):
        analyse_ensemble(pta, sets, kernel=(model(psr), np.zeros((9, 1))))
    with pytest.raises(eg.ModelError, match="one pulsar"):
        analyse_ensemble(pta + model(psr), sets)
