"""The square-root information filter and smoother (Bierman 1977).

A Gaussian is a set of rows [R | S | z], which say that R x + S c = z to unit variance, for the chains' state x
and the constant coefficients c. That form takes flat priors and vanishing noise alike.
"""

import math

import numpy as np

from enterprise_gamma.jit import kernel
from enterprise_gamma.types import Array


@kernel
def _triangulate(rows: Array, count: int, work: Array) -> None:
    """Householder reflections, in place, that clear the first ``count`` columns under the diagonal."""
    height, width = rows.shape
    for j in range(min(count, height - 1)):
        square = 0.0
        for i in range(j, height):
            square += rows[i, j] * rows[i, j]
        if square == 0:
            continue
        diagonal = -math.copysign(math.sqrt(square), rows[j, j])
        rows[j, j] -= diagonal
        scale = 1 / (diagonal * rows[j, j])
        work[:] = 0.0
        for i in range(j, height):
            factor = rows[i, j] * scale
            for k in range(width):
                work[k] += factor * rows[i, k]
        for i in range(j, height):
            factor = rows[i, j]
            for k in range(width):
                rows[i, k] += factor * work[k]
            rows[i, j] = 0.0
        rows[j, j] = diagonal


@kernel
def condense(rows: Array, starts: Array, size: int) -> Array:
    """Each cell's photons as ``size`` rows. What is left in ``rows`` concerns the constants alone."""
    cells, work = np.zeros((len(starts) - 1, size, rows.shape[1])), np.empty(rows.shape[1])
    for cell in range(len(cells)):
        own = rows[starts[cell] : starts[cell + 1]]
        _triangulate(own, size, work)
        for i in range(min(size, len(own))):
            for k in range(rows.shape[1]):
                cells[cell, i, k], own[i, k] = own[i, k], 0.0
    return cells


@kernel
def sweep(cells: Array, prior: Array, back: Array, kicks: Array) -> Array:
    """Each cell's rows in the noise u that led to it, x and c: those for u, then for x, then for c alone.

    The state before was ``back @ x + kicks @ u``. ``prior`` is the diagonal of R before the first cell.
    """
    size, walks, width = len(back), kicks.shape[1], cells.shape[2]
    out, work = np.zeros((len(cells), walks + 2 * size, walks + width)), np.empty(walks + width)
    known = np.zeros((size, width))
    for i in range(size):
        known[i, i] = prior[i]
    for cell in range(len(cells)):
        rows = out[cell]
        for i in range(walks):
            rows[i, i] = 1.0
        for i in range(size):
            for j in range(i, size):
                for k in range(walks):
                    rows[walks + i, k] += known[i, j] * kicks[j, k]
                for k in range(size):
                    rows[walks + i, walks + k] += known[i, j] * back[j, k]
            for k in range(size, width):
                rows[walks + i, walks + k] = known[i, k]
            for k in range(width):
                rows[walks + size + i, walks + k] = cells[cell, i, k]
        _triangulate(rows, walks + size, work)
        for i in range(size):
            for k in range(width):
                known[i, k] = rows[walks + i, walks + k]
    return out


@kernel
def unwind(swept: Array, constants: Array, back: Array, kicks: Array) -> Array:
    """Each cell's likeliest u and x, given these constants."""
    size, walks = len(back), kicks.shape[1]
    out = np.zeros((len(swept), walks + size))
    for cell in range(len(swept) - 1, -1, -1):
        rows, own = swept[cell], out[cell]
        for i in range(walks + size - 1 if cell == len(swept) - 1 else walks - 1, -1, -1):
            left = rows[i, -1]
            for k in range(len(constants)):
                left -= rows[i, walks + size + k] * constants[k]
            for k in range(i + 1, walks + size):
                left -= rows[i, k] * own[k]
            own[i] = left / rows[i, i]
        for i in range(size if cell else 0):
            for k in range(walks + size):
                out[cell - 1, walks + i] += (kicks[i, k] if k < walks else back[i, k - walks]) * own[k]
    return out
