"""Exact time-domain covariances of red noise (van Haasteren & Levin 2013), and draws from them.

Both spectra are S(f) = A^2 / (12 pi^2) (f^2 + fc^2)^(-gamma / 2) yr^3, with fc = 0 for the power law. Such a
process is a sum of independent ones with kernels exp(-lag^2 / q) and positive weights. The sum over ln q
converges exponentially, has no poles at gamma = 3 or 5, and lets the terms in lag^0, lag^2 and lag^4, which a
quadratic fit removes, be left out of each long kernel before they can swamp the rest.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft, interpolate, special

from enterprise_gamma.errors import InputError
from enterprise_gamma.types import Array

YEAR = 365.25 * 86400
_STEP = 0.25
_LOG_SCALES = _STEP * np.arange(-256, 257)
SCALES = np.exp(_LOG_SCALES)
"""The q of each kernel, with lags in units of the span."""
_FINE, _COARSE, _SMOOTH = 2**16, 128, 1 / 256


def powerlaw_covariance(
    times: Array, log10_A: float, gamma: float, log10_cutoff: float | None = None
) -> Array:
    """W C W in s^2, shape (n, n): Eq. 21 after an unweighted quadratic fit at ``times`` (seconds).

    It has rank n - 3 and no low-frequency cut-off, and stands for C in any fit that has a quadratic (Eq. 10).
    The variance diverges at high frequency for gamma <= 1, and at low for gamma >= 7: both are refused.
    With ``log10_cutoff`` (Hz) it is C itself, stationary, with no power below that frequency, for any gamma > 1.
    """
    if log10_cutoff is None:
        return _covariance(times, log10_A, gamma, None, True)
    check_spectrum(log10_A, gamma, log10_cutoff)
    unit, span = unit_times(times)
    cutoff = 10.0**log10_cutoff
    if not 0 < cutoff * span <= 3:
        raise InputError(
            f"log10_cutoff = {log10_cutoff} must be the log10 of a frequency in Hz below 3 / span."
        )
    angles = 2 * np.pi * cutoff * span * np.abs(unit[:, None] - unit)
    orders = 2 * np.arange(int(12 + 12 * cutoff * span), -1, -1)

    def braces(index: complex) -> Array:
        series = (-1.0) ** (orders // 2) / (special.factorial(orders) * (orders + 1 - index))
        return lag_factor(index) * angles ** (index - 1) - np.polyval(series, angles**2)

    return power_at_year(log10_A) * (cutoff * YEAR) ** (1 - gamma) * across_poles(braces, gamma)


def matern_covariance(
    times: Array, log10_A: float, gamma: float, log10_fc: float, fitted: bool = False
) -> Array:
    """The covariance of ``smooth_broken_powerlaw`` in s^2, shape (n, n), for gamma > 1 and fc in Hz.

    With ``fitted``, what a quadratic fit leaves of it. That stays accurate however low fc is, whereas
    projecting the stationary matrix loses every digit when fc T << 1 and gamma is large.
    """
    return _covariance(times, log10_A, gamma, log10_fc, fitted)


def draw_process(
    times: Array,
    log10_A: float,
    gamma: float,
    log10_fc: float | None = None,
    *,
    rng: np.random.Generator,
    size: int | None = None,
) -> Array:
    """Realisations in seconds, shape (n,) or (size, n), in a time linear in n.

    They have ``powerlaw_covariance``, or the stationary ``matern_covariance`` if ``log10_fc`` is given.
    Nothing is periodic and no power is left out, but lags are resolved only to 1 / 65536 of the span.
    """
    unit, span = unit_times(times)
    weights, fitted = kernel_weights(span, log10_A, gamma, log10_fc), log10_fc is None
    count, smooth = 1 if size is None else size, SCALES > _SMOOTH
    draws = _draw_smooth(unit, weights * smooth, fitted, rng, count)
    draws += _draw_rough(unit, weights * ~smooth, gamma >= 3, rng, count)
    if fitted:
        basis = quadratics(unit)
        draws -= draws @ basis @ basis.T
    return draws[0] if size is None else draws


def kernel_weights(span: float, log10_A: float, gamma: float, log10_fc: float | None) -> Array:
    """The variance in s^2 of each of the ``SCALES``. The two at the ends stand for all that lie beyond."""
    check_spectrum(log10_A, gamma, log10_fc)
    order = (gamma - 1) / 2
    exponents = order * (_LOG_SCALES + 2 * math.log(math.pi * span / YEAR)) - math.lgamma(gamma / 2)
    if log10_fc is not None:
        corner = span * 10.0**log10_fc
        if not 1e-12 < corner < 1e8:
            raise InputError(
                f"log10_fc = {log10_fc} is far from 1 / span: give the log10 of a frequency in Hz."
            )
        exponents -= (math.pi * corner) ** 2 * SCALES
    weights = np.exp(np.maximum(exponents, -500)) * (power_at_year(log10_A) * _STEP * math.sqrt(math.pi) / 2)
    weights[0] /= -math.expm1(-order * _STEP)
    if log10_fc is None:
        weights[-1] /= -math.expm1((order - 3) * _STEP)
    return weights


def kernels(lags: Array, dropped: int) -> Array:
    """Shape (lags, scales), for lags in [0, 1]. Those longer than the span lose ``dropped`` Taylor terms."""
    ratios = lags[:, None] ** 2 / SCALES
    values, long = np.exp(-ratios), SCALES > 1
    if dropped:
        series = [1 / math.factorial(dropped + k) for k in range(18, -1, -1)]
        values[:, long] = (-ratios[:, long]) ** dropped * np.polyval(series, -ratios[:, long])
    return values


def check_spectrum(log10_A: float, gamma: float, log10_fc: float | None) -> None:
    """Refuse a spectrum whose variance is infinite."""
    if not math.isfinite(log10_A + gamma):
        raise InputError(f"log10_A and gamma must be finite, not {log10_A} and {gamma}.")
    if gamma <= 1:
        raise InputError(f"gamma = {gamma} has infinite variance at high frequencies: it must be above 1.")
    if gamma >= 7 and log10_fc is None:
        raise InputError(
            f"A power law with gamma = {gamma} has infinite variance even after a quadratic fit: keep gamma "
            "below 7, or give it a corner frequency (log10_fc)."
        )


def power_at_year(log10_A: float) -> float:
    """The paper's A^2 in s^2 (Eq. 20), from enterprise's amplitude (Eq. 23)."""
    return 100.0**log10_A * YEAR**2 / (12 * math.pi**2)


def lag_factor(gamma: complex) -> complex:
    """Gamma(1 - gamma) sin(pi gamma / 2), in a form with poles only at odd gamma."""
    return math.pi / (2 * special.gamma(gamma) * np.cos(math.pi * gamma / 2))


def across_poles(function: Callable[[complex], Array], gamma: float) -> Array:
    """A function whose poles at gamma = 3, 5... cancel. Near one, it is its own mean around a circle."""
    if gamma < 2 or abs(gamma % 2 - 1) > 0.01:
        return np.real(function(gamma))
    points = gamma + 0.05 * np.exp(1j * np.pi * (np.arange(5) + 0.5) / 5)
    return np.mean([np.real(function(point)) for point in points], axis=0)


def unit_times(times: Array) -> tuple[Array, float]:
    """The times mapped to [0, 1], and their span in seconds."""
    times = np.asarray(times, float)
    if times.ndim != 1 or not np.isfinite(times).all() or len(np.unique(times)) < 4:
        raise InputError("times must be a 1-D array of finite seconds, at least four of them distinct.")
    span = float(np.ptp(times))
    return (times - times.min()) / span, span


def quadratics(unit: Array) -> Array:
    """Orthonormal columns of degree 0, 1 and 2 at these times: shape (n, 3)."""
    return np.linalg.qr(np.vander(2 * unit - 1, 3, increasing=True))[0]


def project(matrix: Array, basis: Array) -> Array:
    """W matrix W for a symmetric matrix, where W removes the orthonormal columns of ``basis`` (Eq. 9)."""
    product = matrix @ basis
    half = (product - basis @ (basis.T @ product) / 2) @ basis.T
    return matrix - (half + half.T)


def _covariance(times: Array, log10_A: float, gamma: float, log10_fc: float | None, fitted: bool) -> Array:
    unit, span = unit_times(times)
    return _matrix(unit, kernel_weights(span, log10_A, gamma, log10_fc), fitted)


def _matrix(unit: Array, weights: Array, fitted: bool) -> Array:
    """The sum of kernels, through a spline in ln lag that is good to rounding."""
    lags = np.abs(unit[:, None] - unit)
    apart = lags > 0
    logs = np.log(lags[apart])
    knots = np.linspace(logs.min() - 0.1, 0, 20 - int(100 * logs.min()))
    table = kernels(np.append(0, np.exp(knots)), 3 * fitted) @ weights
    matrix = np.full(lags.shape, table[0])
    spline = interpolate.make_interp_spline(knots, table[1:], 7)
    matrix[apart] = interpolate.PPoly.from_spline(spline)(logs)
    return project(matrix, quadratics(unit)) if fitted else matrix


def _draw_smooth(unit: Array, weights: Array, fitted: bool, rng: np.random.Generator, count: int) -> Array:
    grid = np.linspace(0, 1, _COARSE)
    steps = np.arange(_COARSE)
    matrix = (kernels(grid, 3 * fitted) @ weights)[np.abs(steps[:, None] - steps)]
    values, vectors = np.linalg.eigh(project(matrix, quadratics(grid)) if fitted else matrix)
    root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
    return interpolate.make_interp_spline(grid, root @ rng.standard_normal((_COARSE, count)), 7)(unit).T


def _draw_rough(unit: Array, weights: Array, sloped: bool, rng: np.random.Generator, count: int) -> Array:
    """By circulant embedding. Interpolation would lose variance unless the process has a slope."""
    row = np.zeros(_FINE + 1)
    for scale, weight in zip(SCALES[weights > 0], weights[weights > 0], strict=True):
        lags = np.arange(1 + int(6.5 * _FINE * math.sqrt(scale))) / _FINE
        row[: len(lags)] += weight * np.exp(-(lags**2) / scale)
    amplitudes = np.sqrt(np.maximum(fft.dct(row, 1), 0))
    places = unit * _FINE if sloped else np.rint(unit * _FINE)
    left = places.astype(int)
    draws = np.empty((count, len(unit)))
    for draw in draws:
        series = fft.irfft(amplitudes * fft.rfft(rng.standard_normal(2 * _FINE)))
        draw[:] = series[left] + (places - left) * (series[left + 1] - series[left])
    return draws
