"""What a quadratic fit leaves of a power law in evenly and densely sampled data (section 3.4, Appendix A)."""

import math

import numpy as np
from numpy.polynomial import Legendre

from enterprise_gamma.correlated.covariance import (
    YEAR,
    across_poles,
    check_spectrum,
    lag_factor,
    power_at_year,
)
from enterprise_gamma.errors import InputError, require_positive
from enterprise_gamma.types import Array


def postfit_rms(span: float, log10_A: float, gamma: float = 13 / 3) -> float:
    """The rms in seconds over ``span`` seconds, for 1 < gamma < 7 (Eq. 22, and Eq. 24 at gamma = 13/3).

    ``span`` is the whole length of the data, which is twice the paper's T.
    """

    def variance(index: complex) -> Array:
        shape = 3 * (5 - index) * (index - 3) * 2**index / (index * (1 + index) * (3 + index) * (5 + index))
        return np.asarray(shape * _scale(span, log10_A, index))

    _check(span, log10_A, gamma)
    return math.sqrt(across_poles(variance, gamma))


def postfit_covariance(times: Array, span: float, log10_A: float, gamma: float) -> Array:
    """Eq. A7 in s^2, shape (n, n), at ``times`` in seconds from the start of data that last ``span`` seconds."""
    _check(span, log10_A, gamma)
    x = 2 * np.asarray(times, float) / span - 1
    if x.ndim != 1 or not np.all(np.abs(x) <= 1 + 1e-12):
        raise InputError("times must be a 1-D array of seconds from 0 to span: take the first TOA off them.")
    x = np.clip(x, -1, 1)
    return across_poles(lambda index: _scale(span, log10_A, index) * _projected(x, index - 1), gamma)


def _check(span: float, log10_A: float, gamma: float) -> None:
    check_spectrum(log10_A, gamma, None)
    require_positive(span=span)


def _scale(span: float, log10_A: float, gamma: complex) -> complex:
    """The factor of |lag / T|^(gamma - 1) in Eq. 21."""
    return power_at_year(log10_A) * lag_factor(gamma) * (math.pi * span / YEAR) ** (gamma - 1)


def _projected(x: Array, z: complex) -> Array:
    """Eq. A3 with T = 1, in Legendre polynomials."""
    values = np.array([(k + 0.5) * Legendre.basis(k)(x) for k in range(3)])
    single = values.T @ np.array([_integral(k, x, z) for k in range(3)])
    double = np.zeros((3, 3), type(z * 1.0))
    double[0, 0] = 1 / ((1 + z) * (2 + z))
    double[1, 1] = -z / ((1 + z) * (2 + z) * (4 + z))
    double[2, 2] = z * (z - 2) / ((1 + z) * (2 + z) * (4 + z) * (6 + z))
    double[0, 2] = double[2, 0] = z / ((2 + z) * (3 + z) * (4 + z))
    return np.abs(x[:, None] - x) ** z - single - single.T + 2 ** (z + 3) * values.T @ double @ values


def _integral(degree: int, x: Array, z: complex) -> Array:
    """Of P(y) |x - y|^z over y from -1 to 1, by parts."""
    total, divisor = np.zeros(len(x)), 1 + 0 * z
    for order in range(degree + 1):
        power = z + order + 1
        divisor *= power
        ends = (1 - x) ** power + (-1) ** degree * (1 + x) ** power
        total = total + (-1) ** order * Legendre.basis(degree).deriv(order)(1.0) * ends / divisor
    return total
