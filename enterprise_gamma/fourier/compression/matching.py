"""From posterior moments to a Gaussian likelihood, in units of the reference prior: K = Cov^-1 - 1.

A noise level or a peak's width scales the whole gradient of the likelihood. Its uncertainty therefore widens the
posterior along that one direction, by an amount that grows with the number of modes, and can make K small or
negative just where h is large. A Gaussian would carry that out to priors far above the reference, as a false
detection. So such directions are clipped, and the variance taken from them is spread over all modes by one factor
on K. That keeps the slope of the ln likelihood in the prior's amplitude, and the mean, at their exact values.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from enterprise_gamma.fourier.compression.moments import Sums
from enterprise_gamma.types import Array

LEAST_FACTOR = 0.5
_UNSEEN = 1e-11
"""The data's share of a mode's precision below which it is rounding."""
_SHARES = (0.01, 0.75)
"""Of the information in the sampler's Gaussian, a direction always keeps the first, and never needs the second."""
_MOST_PULL = 4.0
"""Between the two, it keeps enough to hold its chi-square to this."""


class Estimate(NamedTuple):
    """K and h, the number of directions that were clipped, and the factor on K that makes up for it."""

    K: Array
    h: Array
    clipped: int
    factor: float


def estimate(sums: Sums) -> Estimate:
    """The Gaussian likelihood that gives these moments."""
    mean, covariance = sums.first / sums.count, sums.covariance / sums.count
    excess = sums.second / sums.count - np.outer(mean, mean) + sums.curvature / max(sums.curved, 1)
    variances, axes = np.linalg.eigh(covariance)
    seen = 1 - variances > _UNSEEN
    variances, axes = variances[seen].clip(1e-300), axes[:, seen]
    mean, excess = mean @ axes, axes.T @ excess @ axes
    kept, clipped = _clip(excess, mean, np.sqrt(1 - variances))
    K, broken = _information(variances, kept)
    factor = _factor(K, float(np.sum(1 - variances) - np.trace(excess))) if clipped else 1.0
    return Estimate(factor * axes @ K @ axes.T, axes @ (factor * K @ mean + mean), clipped + broken, factor)


def _clip(excess: Array, mean: Array, scales: Array) -> tuple[Array, int]:
    """The excess covariance less what cannot stay. ``scales`` are the spreads that the Gaussian expects of ``mean``."""
    losses, axes = np.linalg.eigh(excess / np.outer(scales, scales))
    floors = np.clip(((mean / scales) @ axes) ** 2 / _MOST_PULL, *_SHARES)
    lifts, directions = (floors - (1 - losses)).clip(0), scales[:, None] * axes
    return excess - (directions * lifts) @ directions.T, int(np.count_nonzero(lifts))


def _information(variances: Array, excess: Array) -> tuple[Array, int]:
    """K, and the number of directions in which noise left the covariance no width, so that the Gaussian's is used."""
    scales = np.sqrt(np.outer(variances, variances))
    growths, axes = np.linalg.eigh(excess / scales)
    broken = growths < -0.9
    growths[broken] = 0
    K = np.diag(1 / variances - 1) - (axes * (growths / (1 + growths))) @ axes.T / scales
    if broken.any():
        values, axes = np.linalg.eigh(K)
        K = (axes * values.clip(0)) @ axes.T
    return (K + K.T) / 2, int(broken.sum())


def _factor(K: Array, measured: float) -> float:
    """The factor with which K measures this many modes: the trace of 1 - Cov."""
    values = np.linalg.eigvalsh(K).clip(0)

    def surplus(factor: float) -> float:
        return float(np.sum(factor * values / (1 + factor * values))) - measured

    if surplus(1) <= 0 or surplus(LEAST_FACTOR) >= 0:
        return 1.0 if surplus(1) <= 0 else LEAST_FACTOR
    return float(brentq(surplus, LEAST_FACTOR, 1))
