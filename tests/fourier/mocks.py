"""Small simulated arrays, and plain dense algebra to compare with."""

from functools import cache

import numpy as np
from enterprise.pulsar import FeatherPulsar
from enterprise.signals import gp_signals, parameter, signal_base, utils, white_signals
from enterprise_extensions import blocks

from enterprise_gamma.compat import enterprise_cache
from enterprise_gamma.fourier.compression.compress import compress
from enterprise_gamma.fourier.signal import FourierData

enterprise_cache.install()

T = 10 * 365.25 * 86400
START = 53000 * 86400.0
HELD = 6


def mock_pulsar(index, count=80, seed=0):
    rng = np.random.default_rng([index, seed])
    psr = FeatherPulsar()
    psr.name = f"J{index:04d}+00"
    direction = np.random.default_rng(index).normal(size=3)
    psr.pos = direction / np.linalg.norm(direction)
    epochs = START + np.sort(rng.uniform(0.1 * rng.random(), 1, count // 2)) * T
    psr.toas = np.repeat(epochs, 2) + np.tile([0.0, 0.3], count // 2)
    psr.freqs = rng.choice([800.0, 1400.0, 2100.0], count)
    psr.toaerrs = 2e-7 * rng.uniform(0.5, 2, count)
    psr.residuals = psr.toaerrs * rng.normal(size=count)
    psr.Mmat = np.vander((psr.toas - START) / T, 3)
    psr.backend_flags = np.full(count, "mock")
    psr.flags = {"pta": psr.backend_flags}
    return psr


def mock_array(count, log10_A=-14.5, seed=0, scatter=None):
    """Pulsars with a Hellings-Downs background, over the sky or within ``scatter`` radians of a point."""
    psrs = [mock_pulsar(index, seed=seed) for index in range(count)]
    for psr in psrs if scatter else ():
        direction = scatter * psr.pos + [0, 0, 1]
        psr.pos = direction / np.linalg.norm(direction)
    overlap = np.array([[utils.hd_orf(a.pos, b.pos) for a in psrs] for b in psrs])
    amplitudes = np.linalg.cholesky(overlap) @ np.random.default_rng(seed).normal(size=(count, 2 * HELD))
    for psr, row in zip(psrs, amplitudes, strict=True):
        basis, frequencies = utils.createfourierdesignmatrix_red(psr.toas, nmodes=HELD, Tspan=T)
        psr.residuals += basis @ (row * np.sqrt(utils.powerlaw(frequencies, log10_A=log10_A, gamma=13 / 3)))
    return psrs


def noise():
    return white_signals.MeasurementNoise(efac=parameter.Constant(1.0)) + gp_signals.TimingModel()


def build(model, psrs, **options):
    return signal_base.PTA([model(psr) for psr in psrs], **options)


def compressed(psrs, components=HELD):
    return [compress(build(noise(), [psr]), T, components) for psr in psrs]


@cache
def standard():
    """Four pulsars, and their compressions."""
    psrs = mock_array(4)
    return psrs, compressed(psrs)


def red(**options):
    return blocks.red_noise_block(**({"Tspan": T, "components": HELD} | options))


def common(orf="hd", **options):
    return blocks.common_red_noise_block(orf=orf, **({"Tspan": T, "components": 3} | options))


def array(*signals, smalls=None, **options):
    return build(sum(signals, FourierData()), smalls or standard()[1], **options)


def prior_draws(pta, count, seed=0):
    np.random.seed(seed)
    return [np.hstack([p.sample() for p in pta.params]) for _ in range(count)]


def power_law(log10_A, gamma=13 / 3):
    return utils.powerlaw(log10_A=log10_A, gamma=gamma)
