import numpy as np
import pytest
from enterprise.signals import gp_signals, parameter, signal_base, utils, white_signals
from enterprise.signals.selections import Selection

import enterprise_gamma as eg
from enterprise_gamma.fourier.likelihood import ArrayLikelihood
from tests.fourier import mocks

SELECTIONS = {
    "nested": lambda freqs: {"a": freqs > 0, "b": freqs > 1000},
    "crossed": lambda freqs: {"a": freqs < 1500, "b": freqs > 1000},
    "equal": lambda freqs: {"a": freqs > 0, "b": freqs > 0},
}


def kernel(method):
    return lambda level, masks: white_signals.EcorrKernelNoise(level(-6.7), masks, method=method)


SIGNALS = {
    "equad": lambda level, masks: white_signals.TNEquadNoise(level(-6.7), masks),
    "basis ecorr": lambda level, masks: gp_signals.EcorrBasisModel(level(-6.7), selection=masks),
    "band noise": lambda level, masks: gp_signals.FourierBasisGP(
        mocks.power_law(level(-13.5)), components=9, Tspan=0.7 * mocks.T, selection=masks, name="band"
    ),
    **{method: kernel(method) for method in ("sherman-morrison", "block", "sparse")},
}


def pulsar():
    psr = mocks.mock_pulsar(0)
    psr.toas = np.repeat(psr.toas[::4], 4) + np.tile([0, 0.1, 0.2, 0.3], 20)
    return psr


def dense(psr, collection, values):
    """ln L from the covariance of the TOAs, in which every mask's part is added in turn."""
    covariance = np.zeros((80, 80))
    for signal in collection.signals:
        if hasattr(signal, "_idxs"):
            for rows, variance in zip(*signal._get_jvecs(values), strict=True):
                covariance[np.ix_(rows, rows)] += variance
        elif signal.get_ndiag(values) is None and signal.get_basis(values) is not None:
            if "timing" not in signal.signal_id:
                basis = signal.get_basis(values)
                covariance += basis * np.array(signal.get_phi(values)) @ basis.T
        elif "timing" not in signal.signal_id:
            covariance += np.diag(signal.get_ndiag(values))
    design = utils.normed_tm_basis(psr.Mmat)[0]
    inverse, r = np.linalg.inv(covariance), psr.residuals
    gram, pull = design.T @ inverse @ design, design.T @ inverse @ r
    logdet = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(1e40 * gram)[1] + 80 * np.log(2 * np.pi)
    return -0.5 * (r @ inverse @ r - pull @ np.linalg.solve(gram, pull) + logdet)


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
@pytest.mark.parametrize("selection", SELECTIONS)
@pytest.mark.parametrize("kind", SIGNALS)
def test_every_route_adds_the_variances_of_overlapping_masks(kind, selection):
    psr, masks, red = pulsar(), Selection(SELECTIONS[selection]), mocks.red()
    fixed = mocks.noise() + SIGNALS[kind](parameter.Constant, masks)
    free = mocks.noise() + SIGNALS[kind](lambda level: parameter.Uniform(level - 0.3, level + 0.3), masks)
    for model in (free, fixed):
        pta = signal_base.PTA([(model + red)(psr)])
        points = [pta.map_params(x) for x in mocks.prior_draws(pta, 2)]
        for point, amplitude in zip(points, (-13.0, -15.0), strict=True):
            point[f"{psr.name}_red_noise_log10_A"] = amplitude
        truth = [dense(psr, pta[0], point) for point in points]
        for route in (pta.get_lnlikelihood, eg.PTA([pta[0]]).get_lnlikelihood, ArrayLikelihood(pta)):
            np.testing.assert_allclose([route(point) for point in points], truth, rtol=0, atol=1e-5)
    small = eg.compress(eg.PTA([fixed(psr)]), mocks.T, mocks.HELD)
    first, second = map(eg.PTA([(eg.FourierData() + red)(small)]).get_lnlikelihood, points)
    assert first - second == pytest.approx(truth[0] - truth[1], abs=1e-5)


@pytest.mark.parametrize("first", [True, False])
def test_overlapping_epochs_beside_a_marginalising_timing_model(first):
    psr = pulsar()
    ecorr = kernel("sherman-morrison")(parameter.Constant, Selection(SELECTIONS["crossed"]))
    white, timing = (
        white_signals.MeasurementNoise(parameter.Constant(1.0)),
        gp_signals.MarginalizingTimingModel(),
    )
    pta = signal_base.PTA(
        [((timing + white + ecorr if first else ecorr + white + timing) + mocks.red())(psr)]
    )
    values = dict(zip(pta.param_names, (3.0, -14.0), strict=True))
    for route in (pta.get_lnlikelihood, ArrayLikelihood(pta)):
        assert route(values) == pytest.approx(dense(psr, pta[0], values), abs=1e-5)


def test_a_dense_prior_on_repeated_columns_is_summed():
    prior = np.arange(9.0).reshape(3, 3)
    merge = np.eye(2)[[1, 0, 1]]
    total = utils.KernelMatrix(2).add(prior, np.array([1, 0, 1]))
    np.testing.assert_array_equal(total, merge.T @ prior @ merge)
