"""The experiment of van Haasteren & Levin (2013, section 5.3), at any size."""

import numpy as np
from enterprise.signals import gp_signals, parameter, signal_base, white_signals

import enterprise_gamma as eg
from enterprise_gamma.correlated import analyse_ensemble, matern_covariance, time_grid_block
from enterprise_gamma.correlated.covariance import YEAR
from enterprise_gamma.simulation import Spectrum, White, radio_pulsar
from enterprise_gamma.simulation.pars import ORBIT

LOG10_A, GAMMA, LOG10_FC = np.log10(145e-9 * np.sqrt(12) * np.pi / YEAR), 5.4, np.log10(0.03 / YEAR)
EQUAD = 200e-9
WIDE = (-8, -4), (-15, -12), (1, 10)
NARROW = (-6.9, -6.5), (-13.8, -12.8), (4, 6.5)
"""Priors of ``NOISE``."""
NOISE = "log10_tnequad", "red_noise_log10_A", "red_noise_gamma"


def binary(epochs, rng):
    psr = radio_pulsar(rng, epochs=epochs, binary=True).psr
    psr.toaerrs = 50e-9 * 60 ** rng.random(epochs)
    years, old = (psr.toas - psr.toas.mean()) / YEAR, dict(zip(psr.fitpars, psr.Mmat.T, strict=True))
    twice = 4 * np.pi * psr.toas / 86400 / ORBIT[0]
    new = {"PMRA": old["RAJ"] * years / 5.4e7, "PMDEC": old["DECJ"] * years / 3.6e6}
    new |= {
        "PX": 1e-6 * np.cos(4 * np.pi * years),
        "EPS1": np.cos(twice),
        "EPS2": np.sin(twice),
        "JUMP1": years > 0,
    }
    psr.fitpars, psr.Mmat = [*old, *new], np.column_stack([*old.values(), *new.values()])
    return psr


def model(psr, red=True, priors=WIDE, nodes=61):
    equad, amplitude, gamma = (parameter.Uniform(*bounds) for bounds in priors)
    signals = gp_signals.TimingModel() + white_signals.MeasurementNoise(efac=parameter.Constant(1.0))
    signals += white_signals.TNEquadNoise(log10_tnequad=equad)
    if red:
        spectrum = eg.smooth_broken_powerlaw(log10_A=amplitude, gamma=gamma, log10_fc=LOG10_FC)
        signals += time_grid_block(spectrum, nodes, stationary=True)
    return signal_base.PTA([signals(psr)])


def with_one_truth(psr, count, rng):
    """As in the paper: from the dense covariance, which shares nothing with the fit's grid."""
    covariance = matern_covariance(psr.toas, LOG10_A, GAMMA, LOG10_FC) + np.diag(psr.toaerrs**2 + EQUAD**2)
    noise = rng.normal(size=(count, len(psr.toas))) @ np.linalg.cholesky(covariance).T
    return noise, (np.log10(EQUAD), LOG10_A, GAMMA)


def from_the_prior(psr, count, rng):
    """Then the ranks are exactly uniform."""
    truths = rng.uniform(*np.transpose(NARROW), (count, 3))
    mocks = (
        radio_pulsar(rng, like=psr, spin=Spectrum(amplitude, gamma, LOG10_FC), white=White(equad=10**equad))
        for equad, amplitude, gamma in truths
    )
    return np.array([mock.psr.residuals for mock in mocks]), truths.T


def mock_sets(psr, count, rng, draw=with_one_truth):
    offsets = 1e-6 * rng.normal(size=(count, len(psr.fitpars))) / np.abs(psr.Mmat).max(axis=0)
    noise, truths = draw(psr, count, rng)
    names = [f"{psr.name}_{name}" for name in (*NOISE, *(f"timing_{name}" for name in psr.fitpars))]
    return noise + offsets @ psr.Mmat.T, dict(zip(names, [*truths, *offsets.T], strict=True))


def experiment(sets, epochs, samples, red=True, draw=with_one_truth, seed=0):
    rng = np.random.default_rng(seed)
    psr = binary(epochs, rng)
    residuals, truth = mock_sets(psr, sets, rng, draw)
    known = {name: value for name, value in truth.items() if red or "red_noise" not in name}
    pta = model(psr, red, WIDE if draw is with_one_truth else NARROW)
    return analyse_ensemble(pta, residuals, known, seed=seed, samples=samples)
