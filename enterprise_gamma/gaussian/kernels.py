"""The Gaussian density of radio TOAs, with an offset shared by each ECORR epoch integrated out."""

import math

import numpy as np

from enterprise_gamma.jit import kernel
from enterprise_gamma.types import Array

_LOG_SCALE = math.log(1e12)


@kernel
def log_likelihood(residuals: Array, variances: Array, epochs: Array, epoch_variances: Array) -> float:
    """ln N(residuals; 0, diag(variances) + epoch blocks), by Sherman-Morrison. ``epochs`` is -1 for none.

    Rows of infinite variance are left out. Logarithms are slow, so they are taken of running products.
    """
    sums, precisions = np.zeros(len(epoch_variances)), np.zeros(len(epoch_variances))
    total, product = 0.0, 1.0
    for i in range(len(residuals)):
        if variances[i] == math.inf:
            continue
        total += residuals[i] ** 2 / variances[i]
        product *= 2e12 * math.pi * variances[i]
        total -= _LOG_SCALE
        if not 1e-100 < product < 1e100:
            total, product = total + math.log(product), 1.0
        if epochs[i] >= 0:
            sums[epochs[i]] += residuals[i] / variances[i]
            precisions[epochs[i]] += 1 / variances[i]
    for e in range(len(sums)):
        growth = 1 + epoch_variances[e] * precisions[e]
        total += math.log(growth) - epoch_variances[e] * sums[e] ** 2 / growth
    return -0.5 * (total + math.log(product))


@kernel
def centre(columns: Array, precisions: Array, epochs: Array, totals: Array) -> tuple[Array, Array]:
    """The whitened rows less their epochs' weighted means, and those means. ``totals`` are the epochs' precisions."""
    width = columns.shape[1]
    means, out = np.zeros((len(totals) + 1, width)), np.empty_like(columns)
    for i in range(len(columns)):
        if epochs[i] >= 0 and precisions[i] > 0:
            share = precisions[i] / totals[epochs[i]]
            for j in range(width):
                means[epochs[i] + 1, j] += share * columns[i, j]
    for i in range(len(columns)):
        scale = math.sqrt(precisions[i])
        for j in range(width):
            out[i, j] = scale * (columns[i, j] - means[epochs[i] + 1, j])
    return out, means[1:]


@kernel
def whiten(columns: Array, precisions: Array, epochs: Array, epoch_variances: Array) -> Array:
    """``C^(-1/2) @ columns`` for that covariance C, in time linear in rows. A precision may be zero."""
    count, width = len(epoch_variances), columns.shape[1]
    means, totals = np.zeros((count, width)), np.zeros(count)
    for i in range(len(columns)):
        if epochs[i] >= 0:
            totals[epochs[i]] += precisions[i]
            for j in range(width):
                means[epochs[i], j] += precisions[i] * columns[i, j]
    for e in range(count):
        root = math.sqrt(1 + epoch_variances[e] * totals[e])
        for j in range(width):
            means[e, j] *= epoch_variances[e] / (root * (root + 1))
    out = np.empty_like(columns)
    for i in range(len(columns)):
        scale = math.sqrt(precisions[i])
        if epochs[i] >= 0:
            for j in range(width):
                out[i, j] = scale * (columns[i, j] - means[epochs[i], j])
        else:
            for j in range(width):
                out[i, j] = scale * columns[i, j]
    return out
