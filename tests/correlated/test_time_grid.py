import numpy as np
import pytest
from enterprise.signals import gp_priors, gp_signals, parameter, signal_base, utils, white_signals
from scipy import integrate

import enterprise_gamma as eg
from enterprise_gamma.correlated.covariance import YEAR, draw_process, matern_covariance, powerlaw_covariance
from enterprise_gamma.correlated.grid import grid_of
from enterprise_gamma.correlated.projection import GMatrix
from enterprise_gamma.correlated.time_grid import time_grid_block
from tests.correlated.mocks import SPAN, pulsar
from tests.fourier.mocks import compressed

WHITE = white_signals.MeasurementNoise(efac=parameter.Constant(1.0))


def power_law(top=7):
    return utils.powerlaw(log10_A=parameter.Uniform(-18, -11)("a"), gamma=parameter.Uniform(1, top)("gamma"))


def matern():
    bounds = {"log10_A": (-18, -5), "gamma": (1, 10), "log10_fc": (-12, -6)}
    names = {"log10_A": "a", "gamma": "gamma", "log10_fc": "fc"}
    return eg.smooth_broken_powerlaw(**{k: parameter.Uniform(*v)(names[k]) for k, v in bounds.items()})


def changes(psr, model, covariance, points, columns=slice(None)):
    """How the ln likelihood moves over the points: the PTA's, less that of dense algebra."""
    pta, dense = signal_base.PTA([(WHITE + model)(psr)]), GMatrix(psr.Mmat[:, columns])
    exact = [dense.fit(psr.residuals, np.diag(psr.toaerrs**2) + covariance(p)).log_likelihood for p in points]
    assert np.ptp(exact) > 3
    return np.ptp(np.array([pta.get_lnlikelihood(p) for p in points]) - exact)


@pytest.mark.parametrize("gamma", [0.5, 1, 3, 5, 6.9])
def test_the_covariance_equals_adaptive_quadrature(gamma):
    grid = grid_of(21)
    matrix = grid.covariance(grid.frequencies**-gamma, 3)

    def response(f, k):
        """Over f^3. Where rounding would spoil it, it goes as f^k."""
        safe = max(f, 3e-3)
        angles = 2 * np.pi * safe * grid.times
        return grid.polynomials[:, k] @ (np.cos(angles) + np.sin(angles)) / 21 * f ** (k - 3) / safe**k

    for j, k in (3, 3), (3, 5), (4, 4), (12, 14):
        options = {"weight": "alg", "wvar": (6 - gamma, 0), "limit": 200, "epsabs": 0, "epsrel": 1e-5}
        exact = integrate.quad(lambda f, j=j, k=k: response(f, j) * response(f, k), 0, 10, **options)[0]
        assert matrix[j - 3, k - 3] == pytest.approx(exact, rel=1e-4, abs=0)


@pytest.mark.parametrize(
    "timing",
    [gp_signals.TimingModel(), gp_signals.TimingModel(use_svd=True), gp_signals.MarginalizingTimingModel()],
)
def test_a_stock_pta_has_the_exact_likelihood(timing):
    psr = pulsar()
    psr.residuals += draw_process(psr.toas, -13.7, 5, rng=np.random.default_rng(1))
    points = [{"a": a, "gamma": gamma} for a in (-14, -13.5) for gamma in (4, 5, 6.9)]

    def covariance(p):
        return powerlaw_covariance(psr.toas, p["a"], p["gamma"])

    assert changes(psr, timing + time_grid_block(power_law(), nodes=121), covariance, points) < 0.05


@pytest.mark.parametrize("excluded", [[], [2], [1, 2], [0, 1, 2]])
@pytest.mark.parametrize("orbit", [False, True])
def test_a_matern_process_keeps_what_the_timing_model_lacks(excluded, orbit):
    psr = pulsar()
    scales = psr.Mmat[:, 3] / 86400 if orbit else np.ones(len(psr.toas))
    shift, excluded = 4 * orbit, [column + 3 * orbit for column in excluded]
    psr.residuals += scales * draw_process(psr.toas, shift - 14, 6, -9, rng=np.random.default_rng(2))
    points = [{"a": shift - 14, "gamma": gamma, "fc": fc} for gamma in (5, 7) for fc in (-9.3, -8.7)]
    model = gp_signals.TimingModel(idx_exclude=excluded) + time_grid_block(matern(), 121, orbit=orbit)

    def covariance(p):
        return np.outer(scales, scales) * matern_covariance(psr.toas, p["a"], p["gamma"], p["fc"])

    assert model(psr).signals[1].first == 3 - len(excluded)
    assert changes(psr, model, covariance, points, np.delete(np.arange(7), excluded)) < 0.05


@pytest.mark.parametrize("nodes", [8, 61, 200])
def test_phi_is_well_conditioned_across_the_priors(nodes):
    psr = pulsar()
    cases = [(time_grid_block(power_law(), nodes), {"gamma": gamma}) for gamma in (1, 2, 3, 5, 6.999, 7)]
    cases += [
        (time_grid_block(matern(), nodes, stationary=kept), {"gamma": gamma, "fc": np.log10(cycles / SPAN)})
        for gamma in (1, 7, 10)
        for cycles in (0.01, 0.1, 100)
        for kept in (False, True)
    ]
    for block, values in cases:
        phi = np.asarray(block(psr).get_phi({"a": -14} | values))
        scales = np.sqrt(phi.diagonal())
        assert np.linalg.eigvalsh(phi / np.outer(scales, scales))[0] > 1e-8


def test_two_processes_share_columns_and_constants_are_set_late():
    late = utils.powerlaw(log10_A=parameter.Constant(), gamma=4.0)
    model = WHITE + gp_signals.TimingModel() + time_grid_block(power_law())
    psr = pulsar()
    both, one = (signal_base.PTA([m(psr)]) for m in (model + time_grid_block(late, name="gw"), model))
    both.set_default_params({f"{psr.name}_gw_log10_A": -14.0})
    assert both.get_basis()[0].shape == one.get_basis()[0].shape
    summed = one.get_lnlikelihood({"a": -14 + np.log10(2) / 2, "gamma": 4})
    assert both.get_lnlikelihood({"a": -14, "gamma": 4}) == pytest.approx(summed, abs=1e-6)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (time_grid_block(power_law()), "F0 and F1 with flat priors"),
        (gp_signals.TimingModel(idx_exclude=[2]) + time_grid_block(power_law()), "F0 and F1"),
        (time_grid_block(power_law()) + eg.TimingModel({"F1": (0, 1e-20)}, relative=True), "F0 and F1"),
        (gp_signals.TimingModel(idx_exclude=[5]) + time_grid_block(power_law(), orbit=True), "PBDOT"),
        (gp_signals.TimingModel() + time_grid_block(power_law(8)), "below 7"),
        (gp_signals.TimingModel() + time_grid_block(power_law(), stationary=True), "stationary"),
        (time_grid_block(gp_priors.free_spectrum(log10_rho=np.zeros(3))), "free spectrum"),
    ],
)
def test_an_infinite_variance_is_refused_at_the_first_call(model, cause):
    with pytest.raises(eg.ModelError, match=cause):
        signal_base.PTA([(WHITE + model)(pulsar())]).get_lnlikelihood({"a": -14, "gamma": 2})


def test_bad_arguments_are_refused():
    for arguments in (power_law(), 3), (power_law(), 30.5), ("powerlaw",), (YEAR,):
        with pytest.raises(eg.ModelError, match="time_grid_block needs"):
            time_grid_block(*arguments)


def test_a_compressed_pulsar_is_refused():
    with pytest.raises(eg.ModelError, match="use a Fourier basis"):
        time_grid_block(matern())(compressed([pulsar()])[0])
