"""Mock pulsars with a phase offset alone, and their Hermite posterior on a grid. It shares no code with the package."""

import math
from typing import NamedTuple

import numba
import numpy as np
from enterprise.signals import gp_signals, parameter, white_signals
from scipy.special import eval_hermitenorm, logsumexp

import enterprise_gamma as eg

EFAC = (0.5, 3.0)


class Truth(NamedTuple):
    """The posterior ``weights`` of the points ``alphas``, and ln B."""

    alphas: np.ndarray
    weights: np.ndarray
    log_bayes_factor: float


def mock(seed, toas, noise, orders):
    """The pulsar, whose ``noise`` maps orders to alphas, and its PTA with these ``orders``."""
    psr = eg.simulation.radio_pulsar(seed, epochs=toas, white=eg.simulation.White(hermite=noise)).psr
    psr.Mmat, psr.fitpars = psr.Mmat[:, :1], psr.fitpars[:1]
    model = gp_signals.TimingModel() + white_signals.MeasurementNoise(efac=parameter.Uniform(*EFAC))
    return psr, eg.PTA([(model + eg.HermiteNoise(orders))(psr)])


def quadrature(psr, orders, cells=(200, 120, 140)):
    """Over flat priors on alpha, EFAC and the offset, with these numbers of cells along each.

    alpha's cells are even in angle, since the density changes fast at the edge of the ball.
    """
    angles = np.meshgrid(*[_middles(-math.pi / 2, math.pi / 2, cells[0])] * len(orders), indexing="ij")
    rest, volumes, alphas = 1.0, 1.0, []
    for angle in map(np.ravel, angles):
        alphas.append(rest * np.sin(angle))
        rest = rest * np.cos(angle)
        volumes = volumes * rest
    amplitudes = np.column_stack((rest, *alphas))
    centre, unit = np.average(psr.residuals, weights=psr.toaerrs**-2), np.mean(psr.toaerrs**-2) ** -0.5
    reach = 1.6 + 12 / math.sqrt(len(psr.toas))
    offsets = centre + unit * _middles(-reach, reach, cells[2])
    hermite, gaussian = np.full(len(amplitudes), -np.inf), []
    for efac in np.exp(_middles(*np.log(EFAC), cells[1])):
        x = (psr.residuals - offsets[:, None]) / (efac * psr.toaerrs)
        normal = -0.5 * (x * x).sum(axis=1) - (len(psr.toas) - 1) * math.log(efac)
        terms = np.stack([eval_hermitenorm(n, x) / math.sqrt(math.factorial(n)) for n in orders], axis=1)
        hermite = np.logaddexp(hermite, logsumexp(_brackets(amplitudes, terms) + normal[:, None], axis=0))
        gaussian.append(logsumexp(normal))
    hermite += np.log(volumes / volumes.sum())
    total = logsumexp(hermite)
    return Truth(amplitudes[:, 1:], np.exp(hermite - total), total - logsumexp(gaussian))


def _middles(low, high, count):
    return low + (np.arange(count) + 0.5) * (high - low) / count


@numba.njit(fastmath=True)
def _brackets(amplitudes, terms):
    """ln of the product over TOAs of the squared bracket, by offset and alpha. ``terms`` has one or two orders."""
    out = np.zeros((len(terms), len(amplitudes)))
    for o in range(len(terms)):
        first, last = terms[o, 0], terms[o, -1]
        for a in range(len(amplitudes)):
            zero, one, two = amplitudes[a, 0], amplitudes[a, 1], amplitudes[a, -1] * (terms.shape[1] - 1)
            for start in range(0, len(first), 64):
                product, left, right = 1.0, first[start : start + 64], last[start : start + 64]
                for i in range(len(left)):
                    product *= zero + one * left[i] + two * right[i]
                out[o, a] += 2 * math.log(abs(product) + 1e-300)
    return out
