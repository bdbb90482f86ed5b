"""Stock enterprise on compressed pulsars."""

import numpy as np
import pytest
from enterprise.signals import deterministic_signals, gp_signals, parameter, selections, utils, white_signals
from enterprise_extensions import blocks
from enterprise_extensions.frequentist.optimal_statistic import OptimalStatistic

from enterprise_gamma.errors import ModelError
from enterprise_gamma.fourier.array.likelihood import ArrayLikelihood
from enterprise_gamma.fourier.pulsar import FourierPulsar
from enterprise_gamma.fourier.signal import FourierData

from .mocks import (
    T,
    array,
    build,
    common,
    compressed,
    mock_pulsar,
    noise,
    power_law,
    prior_draws,
    red,
    standard,
)


def differences(full, small):
    return [small.get_lnlikelihood(x) - full.get_lnlikelihood(x) for x in prior_draws(full, 6)]


@pytest.mark.parametrize("orf", [None, "hd", "monopole", "dipole"])
@pytest.mark.parametrize("psd", ["powerlaw", "spectrum", "turnover"])
def test_the_stock_likelihood_changes_by_a_constant(orf, psd):
    model = red(psd=psd) + common(orf, psd=psd)
    assert np.ptp(differences(build(noise() + model, standard()[0]), array(model))) < 1e-4


def test_a_singular_K():
    psrs = [mock_pulsar(index, count=8) for index in range(3)]
    smalls, model = compressed(psrs), red() + common()
    assert np.linalg.matrix_rank(smalls[0].K) < 6
    full = build(noise() + model, psrs)
    assert np.ptp(differences(full, array(model, smalls=smalls))) < 1e-4
    assert np.ptp(differences(full, array(model, smalls=smalls, lnlikelihood=ArrayLikelihood))) < 1e-4


@pytest.mark.parametrize("h", [[0.0, 0.0], [0.0, 3e6]])
def test_h_counts_where_K_is_zero(h):
    psr = FourierPulsar("J1", [1, 0, 0], T, np.diag([1e12, 0.0]), np.array(h))
    pta = array(red(psd="spectrum", components=1), smalls=[psr])
    expected = 0.5 * h[1] ** 2 * 1e-12 - 0.5 * np.log(2) - 1.5 * np.log(2 * np.pi)
    assert pta.get_lnlikelihood([-6.0]) == pytest.approx(expected)
    assert ArrayLikelihood(pta)([-6.0]) == pytest.approx(expected)


def test_the_optimal_statistic_agrees():
    psrs, smalls = standard()
    model = red() + common(None, gamma_val=13 / 3)
    full = build(noise() + model, psrs)
    params = {name: -14.5 if "log10_A" in name else 3.0 for name in full.param_names}
    expected = OptimalStatistic(psrs, pta=full).compute_os(params)
    for got, wanted in zip(
        OptimalStatistic(smalls, pta=array(model)).compute_os(params), expected, strict=True
    ):
        np.testing.assert_allclose(got, wanted, rtol=1e-7)


def test_phase_shifts_rotate_the_coefficients():
    psr = standard()[1][0]
    pta = array(common(None, pseed=3, components=6), smalls=[psr])
    rotation = np.linalg.lstsq(psr.basis, pta.get_basis()[0], rcond=None)[0]
    assert not np.allclose(rotation, np.eye(12))
    np.testing.assert_allclose(pta.get_TNr({})[0], rotation.T @ psr.h, rtol=1e-8)


def selected(function):
    return gp_signals.FourierBasisGP(
        power_law(-14), selection=selections.Selection(function), components=3, Tspan=T
    )


WAVE = parameter.Function(lambda toas, size=0: size * toas, size=parameter.Uniform(0, 1))


@pytest.mark.parametrize(
    ("signal", "message"),
    [
        (red(Tspan=None), "give it Tspan=315576000.0"),
        (common(Tspan=None), "give it Tspan"),
        (gp_signals.BasisGP(power_law(-14), utils.createfourierdesignmatrix_red()), "has no Tspan"),
        (red(Tspan=T * (1 + 1e-9)), "not on the frequencies"),
        (red(components=7), "at most components=6"),
        (red(modes=np.array([12 / T])), "does not hold"),
        (white_signals.MeasurementNoise(), "cannot have measurement_noise"),
        (white_signals.TNEquadNoise(), "cannot have tnequad"),
        (blocks.white_noise_block(), "cannot have"),
        (gp_signals.TimingModel(), "has no Mmat"),
        (gp_signals.MarginalizingTimingModel(), "cannot have"),
        (blocks.dm_noise_block(Tspan=T, components=3), "has no freqs"),
        (deterministic_signals.Deterministic(WAVE, name="wave"), "cannot have wave"),
        (red(coefficients=True), "cannot have"),
        (FourierData(), "2 times"),
        (red(select="backend"), "has a selection"),
        (selected(selections.nanograv_backends), "has a selection"),
        (selected(selections.by_band), "no -B flags"),
        (selected(selections.by_telescope), "has no telescope"),
    ],
)
def test_senseless_signals_are_refused_when_the_model_is_made(signal, message):
    with pytest.raises(ModelError, match=message):
        (FourierData() + signal)(standard()[1][0])


def test_the_data_signal_and_the_compressed_pulsar_need_each_other():
    psrs, smalls = standard()
    with pytest.raises(ModelError, match=r"add eg\.FourierData"):
        (red() + common())(smalls[0])
    with pytest.raises(ModelError, match="not compressed"):
        (FourierData() + red())(psrs[0])


def test_the_noise_matrix_refuses_what_it_cannot_weigh():
    psr = standard()[1][0]
    matrix = FourierData()(psr).get_ndiag({})
    with pytest.raises(ModelError):
        matrix + np.ones(13)
    with pytest.raises(ModelError):
        matrix.solve(np.ones(13), left_array=psr.basis)
    np.testing.assert_allclose(psr.basis.T @ matrix.solve(psr.residuals), psr.h, rtol=1e-8)
