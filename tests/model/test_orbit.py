import numpy as np
import pytest
from enterprise import constants
from enterprise.signals import gp_priors, gp_signals, parameter, signal_base, white_signals

import enterprise_gamma as eg
from enterprise_gamma.simulation import FourierSeries, Spectrum, photon_pulsar, radio_pulsar

SPAN = 10 * constants.yr


def test_each_column_is_the_phase_change_of_that_orbital_term():
    psr = photon_pulsar(0, binary=True, count=200).psr
    basis = eg.orbital_noise_block(3, SPAN)(psr).get_basis()
    terms = np.random.default_rng(0).normal(size=6) * 1e-2
    moved = psr.refit({}, orbit=FourierSeries(np.arange(1, 4) / SPAN, terms[::2], terms[1::2]))
    change, expected = (moved.phases - psr.phases + 0.5) % 1 - 0.5, -psr.spin_frequencies * (basis @ terms)
    assert np.std(change - expected) < 1e-3 * np.std(expected)


def test_the_default_priors_follow_the_span():
    psr = radio_pulsar(0, binary=True).psr
    found = {p.name.removeprefix(psr.name): p.prior._defaults for p in eg.orbital_noise_block()(psr).params}
    assert found["_opv_log10_A"] == {"pmin": -15, "pmax": -5}
    assert found["_opv_gamma"] == {"pmin": 1, "pmax": 10}
    corner = 10 ** np.array([*found["_opv_log10_fc"].values()]) * np.ptp(psr.toas)
    np.testing.assert_allclose(corner, [0.1, 100])


def test_a_stock_pta_of_radio_toas_finds_the_amplitude():
    psr = radio_pulsar(1, binary=True, epochs=300, orbit=Spectrum(-8.5, 4.0, components=20, Tspan=SPAN)).psr
    spectrum = gp_priors.powerlaw(log10_A=parameter.Uniform(-12, -6), gamma=4.0)
    white = white_signals.MeasurementNoise(efac=parameter.Constant(1.0))
    pta = signal_base.PTA(
        [(gp_signals.TimingModel() + white + eg.orbital_noise_block(20, SPAN, spectrum))(psr)]
    )
    grid = np.arange(-10, -7, 0.05)
    assert grid[np.argmax([pta.get_lnlikelihood([value]) for value in grid])] == pytest.approx(-8.5, abs=0.2)


@pytest.mark.parametrize("make", [lambda: photon_pulsar(0, count=50), lambda: radio_pulsar(0)])
def test_an_isolated_pulsar_is_refused(make):
    with pytest.raises(eg.ModelError, match="isolated"):
        eg.orbital_noise_block()(make().psr)


def test_the_broken_power_law_is_the_papers():
    f, corner = np.repeat(np.arange(1, 30), 2) / SPAN, 0.4 / constants.yr
    paper = 1e-16 / (12 * np.pi**2) * 0.4**-5 * (1 + (f / corner) ** 2) ** -2.5 * constants.yr**3
    shape = {"log10_A": -8, "gamma": 5, "log10_fc": np.log10(corner)}
    np.testing.assert_allclose(eg.smooth_broken_powerlaw(f, **shape) * SPAN, paper)
    tailed = eg.smooth_broken_powerlaw(f, **shape, log10_kappa=-9) * SPAN
    np.testing.assert_allclose(tailed, paper + 1e-18 * constants.yr**3)
    unbroken = eg.smooth_broken_powerlaw(f, log10_A=-8, gamma=5, log10_fc=-np.inf)
    np.testing.assert_allclose(unbroken, gp_priors.powerlaw(f, log10_A=-8, gamma=5))
