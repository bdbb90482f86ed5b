"""Comparing a compressed pulsar with the direct posterior of a red power law."""

from collections.abc import Sequence

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import PchipInterpolator

from enterprise_gamma.fourier.compression.reference import GAMMAS
from enterprise_gamma.fourier.correction import Correction, power_law
from enterprise_gamma.types import Array


def log_likelihoods(K: Array, h: Array, shape: Array, powers: Array) -> Array:
    """ln likelihood under the priors ``power * shape`` (variances in s^2), less that with no red signal."""
    root = np.sqrt(shape)
    values, axes = np.linalg.eigh(K * np.outer(root, root))
    real = values > 1e-15 * values[-1]
    gains = 1 + powers[:, None] * values[real]
    return 0.5 * (powers[:, None] * ((root * h) @ axes[:, real]) ** 2 / gains - np.log(gains)).sum(axis=1)


def at_draws(K: Array, h: Array, draws: Array) -> Array:
    """The same for each row of ``draws``: log10_rho and gamma."""
    return np.array([log_likelihoods(K, h, power_law(len(h) // 2, *draw), np.ones(1))[0] for draw in draws])


def quantiles(amplitudes: Array, logs: Array, shares: Sequence[float]) -> Array:
    """Of log10_rho, given the ln likelihood at these, under a uniform prior on rho up to the last."""
    grid = np.linspace(amplitudes[0], amplitudes[-1], 1000)
    density = np.exp(PchipInterpolator(amplitudes, logs - logs.max())(grid))
    below = cumulative_trapezoid(density, 10**grid, initial=0) + density[0] * 10 ** grid[0]
    return np.interp(shares, below / below[-1], grid)


def upper_limit(amplitudes: Array, logs: Array) -> float:
    """The 95% quantile."""
    return float(quantiles(amplitudes, logs, [0.95])[0])


def distance(
    K: Array, h: Array, correction: Correction | None, draws: Array, bounds: tuple[float, float]
) -> float:
    """The largest gap between the distribution functions of log10_rho or gamma: of ``draws``, and as compressed.

    The draws hold the pulse, so the correction's floor is left out.
    """
    amplitudes, gammas = np.linspace(*bounds, 400), np.linspace(*GAMMAS, 61)
    powers, shapes = 100.0**amplitudes, [power_law(len(h) // 2, 0, gamma) for gamma in gammas]
    logs = np.array([log_likelihoods(K, h, shape, powers) for shape in shapes])
    if correction:
        logs += [[correction.tabulated(power * shape[::2])[0] for power in powers] for shape in shapes]
    density = np.exp(logs - logs.max())
    gaps, ranks = [], (np.arange(len(draws)) + 0.5) / len(draws)
    for axis, grid in enumerate((amplitudes, gammas)):
        below = cumulative_trapezoid(density.sum(axis=axis), grid, initial=0)
        gaps.append(np.abs(np.interp(np.sort(draws[:, axis]), grid, below / below[-1]) - ranks).max())
    return float(max(gaps))
