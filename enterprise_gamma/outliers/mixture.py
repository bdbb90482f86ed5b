"""The mixture of a Gaussian measurement and an outlier (Vallisneri & van Haasteren 2017, Eqs. 5 and 9)."""

import math

import numpy as np

from enterprise_gamma.types import Array


def log_terms(
    residuals: Array, variances: Array, share: float, log_outlier: Array | float
) -> tuple[Array, Array | float]:
    """ln of each datum's two terms: as a measurement, and as an outlier of ln density ``log_outlier``."""
    normal = -0.5 * (residuals * residuals / variances + np.log(2 * math.pi * variances))
    return normal + math.log1p(-share), log_outlier + (math.log(share) if share else -math.inf)


def log_likelihood(measured: Array, outlying: Array | float) -> float:
    """The sum of ln density over the data, from ``log_terms``."""
    gap = np.maximum(-np.abs(measured - outlying), -50.0)
    return float(np.maximum(measured, outlying).sum() + np.log1p(np.exp(gap)).sum())


def probabilities(measured: Array, outlying: Array | float) -> Array:
    """Each datum's chance of being an outlier: the integrand of Eq. 6."""
    with np.errstate(over="ignore"):
        return 1 / (1 + np.exp(measured - outlying))
