import numpy as np
import pytest
import scipy.linalg as sl
from enterprise.signals import deterministic_signals, gp_signals, parameter, utils, white_signals

from enterprise_gamma import notices
from enterprise_gamma.errors import InputError, ModelError
from enterprise_gamma.fourier.compression.compress import compress
from tests.fourier.mocks import HELD, T, array, build, common, mock_pulsar, noise, power_law, red, standard

PSR = mock_pulsar(0)
WHITE = white_signals.MeasurementNoise(efac=parameter.Constant(1.0))
ECORR = parameter.Constant(-6.5)
EPOCHS = 1e-13 * np.kron(np.eye(40), np.ones((2, 2)))


def dense(psr, extra=0.0, delay=0.0):
    """K and h in the space orthogonal to the timing model."""
    null = sl.null_space(psr.Mmat.T)
    basis = null.T @ utils.createfourierdesignmatrix_red(psr.toas, nmodes=HELD, Tspan=T)[0]
    weighted = np.linalg.solve(null.T @ (np.diag(psr.toaerrs**2) + extra) @ null, basis).T
    return weighted @ basis, weighted @ null.T @ (psr.residuals - delay)


def check(model, expected, psr=PSR):
    small = compress(build(model, [psr]), T, HELD)
    for got, wanted in zip((small.K, small.h), expected, strict=True):
        np.testing.assert_allclose(got, wanted, rtol=0, atol=1e-9 * np.abs(wanted).max())
    return small


def covariance(basis, frequencies, keep=slice(None)):
    phi = utils.powerlaw(frequencies, log10_A=-13.5, gamma=13 / 3)
    return (basis * phi)[:, keep] @ basis[:, keep].T


@pytest.mark.parametrize("timing", [gp_signals.TimingModel(), gp_signals.MarginalizingTimingModel()])
@pytest.mark.parametrize("method", ["sherman-morrison", "block", "sparse", "basis"])
def test_every_form_of_ecorr_and_timing_model(timing, method):
    if method == "basis":
        ecorr = gp_signals.EcorrBasisModel(log10_ecorr=ECORR)
    else:
        ecorr = white_signals.EcorrKernelNoise(log10_ecorr=ECORR, method=method)
    check(WHITE + ecorr + timing, dense(PSR, EPOCHS))


@pytest.mark.parametrize("one_band", [False, True])
def test_dm_noise_is_integrated_out_even_where_it_looks_achromatic(one_band):
    psr = mock_pulsar(0)
    if one_band:
        psr.freqs[:] = 1400.0
    basis = utils.createfourierdesignmatrix_dm(nmodes=5, Tspan=T)
    dm = gp_signals.BasisGP(power_law(-13.5), basis, name="dm")
    extra = covariance(*utils.createfourierdesignmatrix_dm(psr.toas, psr.freqs, nmodes=5, Tspan=T))
    check(noise() + dm, dense(psr, extra), psr)


def test_a_change_of_constants_is_noticed():
    pta = build(white_signals.MeasurementNoise(efac=parameter.Constant()) + gp_signals.TimingModel(), [PSR])
    for efac in (1.0, 2.0):
        pta.set_default_params({f"{PSR.name}_efac": efac})
        small = compress(pta, T, HELD)
        np.testing.assert_allclose(small.K.diagonal() * efac**2, dense(PSR)[0].diagonal(), rtol=1e-9)
        assert small.provenance["constants"] == {f"{PSR.name}_efac": efac}


def test_a_fixed_delay_is_subtracted():
    wave = parameter.Function(lambda toas, size=0: size * np.sin(toas / 3e7), size=parameter.Constant(1e-6))
    model = noise() + deterministic_signals.Deterministic(wave, name="wave")
    check(model, dense(PSR, delay=1e-6 * np.sin(PSR.toas / 3e7)))


def test_empty_and_repeated_timing_columns_change_nothing():
    psr = mock_pulsar(0)
    psr.Mmat = np.column_stack([psr.Mmat, 3 * psr.Mmat[:, 0], 0 * psr.toas])
    check(WHITE + gp_signals.TimingModel(normed=False), dense(PSR), psr)


def test_red_processes_are_left_out_and_the_user_is_told():
    small = check(noise() + red(Tspan=None, components=4) + common(), dense(PSR))
    assert "leaves out red_noise and gw" in small.provenance["notes"][0]


def test_red_noise_above_the_band_is_kept_as_noise_if_fixed_and_warned_of_if_free():
    fixed = gp_signals.FourierBasisGP(power_law(-13.5), components=10, Tspan=T)
    extra = covariance(
        *utils.createfourierdesignmatrix_red(PSR.toas, nmodes=10, Tspan=T), slice(2 * HELD, None)
    )
    check(noise() + fixed, dense(PSR, extra))
    with pytest.warns(notices.ResultWarning, match="4 frequencies above"):
        check(noise() + red(components=10), dense(PSR))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (white_signals.MeasurementNoise(efac=parameter.Constant()) + red(), "set_default_params"),
        (gp_signals.TimingModel() + red(), "no white noise"),
        (noise() + common(idx=2), "shared between pulsars"),
    ],
)
def test_models_that_cannot_be_compressed(model, message):
    with pytest.raises(ModelError, match=message):
        compress(build(model, [PSR]), T)


def test_bad_arguments():
    pta = build(noise(), [PSR])
    for arguments in [(pta, -1.0), (pta, None), (pta, 10.0), (pta, T, 0), (pta, T, 2.5), (PSR, T)]:
        with pytest.raises(InputError):
            compress(*arguments)
    with pytest.raises(ModelError, match="one pulsar, not 4"):
        compress(build(noise(), standard()[0]), T)
    with pytest.raises(ModelError, match="compressed already"):
        compress(array(red(), smalls=standard()[1][:1]), T)
    with pytest.warns(notices.ResultWarning, match="more than Tspan"):
        compress(pta, T / 2)
