"""Simulated arrays of radio and gamma-ray pulsars, from photons and TOAs to a verdict on Hellings-Downs."""

import numpy as np
import pytest
from enterprise.signals import gp_signals, parameter, white_signals
from enterprise_extensions.frequentist.optimal_statistic import OptimalStatistic
from scipy.special import logsumexp

import enterprise_gamma as eg
from enterprise_gamma.simulation import Spectrum, pulsar_array
from tests.fourier.mocks import T, common

LOG10_A, HELD = -12.7, 10
SIZES = {"small": (20, 1, 1.0), "full": (24, 12, parameter.Uniform(0.3, 3))}


def compressed(orf, radio, gamma, efac):
    mocks = pulsar_array(
        0,
        radio=radio,
        gamma=gamma,
        common=Spectrum(LOG10_A, components=HELD, Tspan=T) if orf else None,
        orf=orf or "hd",
        gamma_options={"count": 3000, "waves": 10 if orf else 0},
    )
    for seed, mock in enumerate(mocks):
        own = eg.PhotonProfile(mock.template) if mock.template else white_signals.MeasurementNoise(efac)
        yield eg.compress(eg.PTA([(gp_signals.TimingModel() + own)(mock.psr)]), T, HELD, seed=seed, ess=50)


def array(smalls, orf):
    model = eg.FourierData() + common(
        orf, components=HELD, gamma_val=13 / 3, logmin=-18, logmax=-11, name="gw"
    )
    return eg.PTA([model(small) for small in smalls])


def scan(pta):
    """The mean and the deviation of log10_A, and the ln evidence."""
    grid = np.arange(-18, -11, 0.02)
    logs = np.array([pta.get_lnlikelihood([value]) for value in grid])
    weights = np.exp(logs - logsumexp(logs))
    return (
        weights @ grid,
        np.sqrt(np.cov(grid, aweights=weights, ddof=0)),
        logsumexp(logs) - np.log(len(grid)),
    )


@pytest.mark.parametrize(
    ("orf", "size"),
    [
        ("hd", "small"),
        (None, "small"),
        *(pytest.param(orf, "full", marks=pytest.mark.slow) for orf in ("hd", "crn", None)),
    ],
)
def test_hellings_downs_is_found_if_and_only_if_it_is_there(orf, size):
    smalls = list(compressed(orf, *SIZES[size]))
    uncorrelated = array(smalls, None)
    (mean, sigma, evidence), (other, _, rival) = scan(array(smalls, "hd")), scan(uncorrelated)
    *_, power, error = OptimalStatistic(smalls, pta=uncorrelated).compute_os({"gw_log10_A": other})
    photons = scan(array(smalls[SIZES[size][0] :], "hd"))[:2]
    print(f"{orf}: log10_A {mean:.3f} +- {sigma:.3f}, ln B {evidence - rival:.1f}, S/N {power / error:.1f}")
    print(f"gamma-ray pulsars alone: {photons[0]:.3f} +- {photons[1]:.3f}")
    if orf == "hd":
        assert abs(mean - LOG10_A) < 3 * sigma < 0.1
        assert abs(photons[0] - LOG10_A) < 3 * photons[1]
        assert evidence - rival > np.log(100) and power / error > 3
    else:
        assert evidence - rival < np.log(3) and power / error < 3
