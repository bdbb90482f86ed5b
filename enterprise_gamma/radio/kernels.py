"""The least squares of one cluster, a row at a time, and a move of the clusters that suits any density.

A ``fit`` of k directions is the k by k + 1 array [R, c] of a square-root information filter (Bierman 1977): the
step t along them has the ln density -|R t - c|^2 / 2. Its last row is room to work in.
"""

import math

import numpy as np

from enterprise_gamma.jit import kernel
from enterprise_gamma.types import Array

_RIDGE = 1e-10
"""Stands for a flat prior. A direction's unit is about its standard deviation when no TOA is an outlier."""
FREE = 1e9
"""A variance above this, in those units, means that nothing fixes a direction. It must be well under the 1e12 that
the rounding of a direction can leave it, or a JUMP on one TOA would run off and take that TOA for an outlier."""


@kernel
def add_row(fit: Array, effects: Array, residual: float, precision: float) -> None:
    """Take in one row, by Givens rotations."""
    size, scale = len(effects), math.sqrt(precision)
    for j in range(size):
        fit[size, j] = scale * effects[j]
    fit[size, size] = scale * residual
    for j in range(size):
        if fit[size, j] != 0:
            length = math.sqrt(fit[j, j] ** 2 + fit[size, j] ** 2)
            cos, sin = fit[j, j] / length, fit[size, j] / length
            for m in range(j, size + 1):
                fit[j, m], fit[size, m] = (
                    cos * fit[j, m] + sin * fit[size, m],
                    cos * fit[size, m] - sin * fit[j, m],
                )


@kernel
def predict(fit: Array, effects: Array) -> tuple[float, float]:
    """The mean and the variance of ``effects @ t``."""
    size, mean, variance = len(effects), 0.0, 0.0
    for j in range(size):
        rest = effects[j]
        for m in range(j):
            rest -= fit[m, j] * fit[size, m]
        fit[size, j] = rest = rest / fit[j, j]
        mean, variance = mean + rest * fit[j, size], variance + rest * rest
    return mean, variance


@kernel
def is_free(fit: Array) -> bool:
    """Whether the rows so far leave some direction free."""
    size = len(fit) - 1
    unit = np.zeros(size)
    for j in range(size):
        unit[j] = 1.0
        if predict(fit, unit)[1] > FREE:
            return True
        unit[j] = 0.0
    return False


@kernel
def background(rows: Array, effects: Array, own: int, residuals: Array, precisions: Array) -> Array:
    """The fit of all a cluster's rows but its ``own`` TOAs, which come first."""
    size = effects.shape[1]
    fit = np.zeros((size + 1, size + 1))
    for j in range(size):
        fit[j, j] = _RIDGE
    for i in range(own, len(rows)):
        add_row(fit, effects[i], residuals[rows[i]], precisions[rows[i]])
    return fit


@kernel
def shift(fit: Array, rows: Array, effects: Array, residuals: Array) -> None:
    """Take the step R^-1 c off the residuals."""
    size = effects.shape[1]
    for j in range(size - 1, -1, -1):
        rest = fit[j, size]
        for m in range(j + 1, size):
            rest -= fit[j, m] * fit[size, m]
        fit[size, j] = rest / fit[j, j]
        for i in range(len(rows)):
            residuals[rows[i]] -= effects[i, j] * fit[size, j]


@kernel
def carry(
    rows: Array, effects: Array, own: int, residuals: Array, precisions: Array, rng: np.random.Generator
) -> float:
    """Fit the cluster twice, each time through a few random TOAs, and carry the residuals from one to the other.

    They keep their place within the Gaussian, so the same two fits in the other order would carry them back.
    Returns ln of the Jacobian.
    """
    size, jacobian = effects.shape[1], 0.0
    old = background(rows, effects, own, residuals, precisions)
    new = old.copy()
    for fit in (old, new):
        for _ in range(size if rng.random() < 0.7 else int(rng.random() * size)):
            i = int(rng.random() * own)
            add_row(fit, effects[i], residuals[rows[i]], precisions[rows[i]])
        if is_free(fit):
            return 0.0
    for j in range(size):
        new[j, size] -= old[j, size]
        jacobian += math.log(old[j, j] / new[j, j])
    shift(new, rows, effects, residuals)
    return jacobian


@kernel
def carry_apart(
    chosen: Array,
    table: Array,
    rows: Array,
    effects: Array,
    residuals: Array,
    precisions: Array,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """``carry`` each of the ``chosen`` clusters that shares no row with an earlier one.

    Returns the cluster that each row belongs to, counted from 1 or else 0, and ln of their Jacobians.
    """
    owners, jacobians = np.zeros(len(residuals), np.int64), np.zeros(len(table) + 1)
    for n in chosen:
        members, matrix, own = unpack(table[n], rows, effects)
        taken = False
        for row in members:
            taken |= owners[row] > 0
        if not taken:
            for row in members:
                owners[row] = n + 1
            jacobians[n + 1] = carry(members, matrix, own, residuals, precisions, rng)
    return owners, jacobians


@kernel
def unpack(entry: Array, rows: Array, effects: Array) -> tuple[Array, Array, int]:
    """One of the ``Clusters``: its rows, each direction's effect on them, and the number of its own TOAs."""
    own, count, size, first, start = entry[0], entry[1], entry[2], entry[3], entry[4]
    return rows[first : first + count], effects[start : start + count * size].reshape(count, size), own
