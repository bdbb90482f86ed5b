"""Compiled algebra on the small matrices of each pulsar.

A pulsar's K is (M, M) with its own modes first and the correlated ones last. Those with fewer modes
are padded at the front, up to their index ``first``.
"""

from collections.abc import Callable

import numba
import numpy as np

from enterprise_gamma.jit import kernel
from enterprise_gamma.types import Array

# An unsigned index spares the test for a negative one, which would keep a loop from being vectorised.
uint64: Callable[..., int] = numba.uint64  # type: ignore[assignment]


@kernel
def _subtract_rows(root: Array, row: int, first: int, stop: int) -> None:
    """Take rows ``first`` to ``stop`` of a Cholesky factor out of a later row, four at a time."""
    j, end = uint64(row), uint64(root.shape[1])
    whole = first + (stop - first) // 4 * 4
    for top in range(first, whole, 4):
        k0, k1, k2, k3 = uint64(top), uint64(top + 1), uint64(top + 2), uint64(top + 3)
        a, b, c, d = root[k0, j], root[k1, j], root[k2, j], root[k3, j]
        for i in range(j, end):
            root[j, i] -= a * root[k0, i] + b * root[k1, i] + c * root[k2, i] + d * root[k3, i]
    for top in range(whole, stop):
        k0 = uint64(top)
        a = root[k0, j]
        for i in range(j, end):
            root[j, i] -= a * root[k0, i]


@kernel
def eliminate(K: Array, h: Array, variance: Array, first: int, stop: int, root: Array) -> float:
    """Integrate out modes ``first`` to ``stop``, and return what that adds to ln L.

    Their rows of ``root`` (M, M + 1) get the upper Cholesky factor of I + D K D, with D^2 the prior
    variance and h as a last column. Later rows get the upper triangle of the Schur complement.
    """
    size = h.size
    scale = np.ones(size)
    for j in range(first, stop):
        scale[j] = np.sqrt(variance[j])
    total = 0.0
    for j in range(first, size):
        row = uint64(j)
        for i in range(row, uint64(size)):
            root[row, i] = scale[row] * K[row, i] * scale[i]
        root[j, size] = scale[j] * h[j]
        _subtract_rows(root, j, first, min(j, stop))
        if j < stop:
            root[j, j] += 1.0
            inverse = 1.0 / np.sqrt(root[j, j])
            for i in range(row, uint64(size + 1)):
                root[row, i] *= inverse
            total += np.log(inverse) + 0.5 * root[j, size] ** 2
    return total


@kernel
def eliminate_own(
    K: Array, h: Array, variance: Array, first: Array, own: int, wanted: Array, roots: Array, terms: Array
) -> None:
    """For the wanted pulsars, integrate out the first ``own`` modes, filling ``roots`` and ``terms``."""
    for p in range(len(K)):
        if wanted[p]:
            terms[p] = eliminate(K[p], h[p], variance[p], first[p], own, roots[p])


@kernel
def lower(root: Array, first: int, stop: int, vector: Array) -> None:
    """Do to a vector, which is scaled already, what ``eliminate`` did to h."""
    size = uint64(len(root))
    for row in range(first, stop):
        j = uint64(row)
        value = vector[j] = vector[j] / root[j, j]
        for i in range(j + uint64(1), size):
            vector[i] -= value * root[j, i]


@kernel
def substitute(h: Array, variance: Array, first: Array, own: int, roots: Array, terms: Array) -> None:
    """As ``eliminate_own``, if only h has changed since."""
    for p in range(len(h)):
        vector, terms[p] = h[p].copy(), 0.0
        for j in range(first[p], own):
            vector[j] *= np.sqrt(variance[p, j])
        lower(roots[p], first[p], own, vector)
        for j in range(first[p], len(vector)):
            roots[p, j, -1] = vector[j]
            terms[p] += 0.5 * vector[j] ** 2 - np.log(roots[p, j, j]) if j < own else 0.0


@kernel
def shifted_likelihoods(
    K: Array, h: Array, variance: Array, first: Array, mean: Array, wanted: Array
) -> Array:
    """Each wanted pulsar's ln L under independent normal priors, the last modes centred on ``mean``."""
    size = h.shape[1]
    own = size - mean.shape[1]
    root, rest, result = np.empty((size, size + 1)), np.empty(size), np.zeros(len(K))
    for p in range(len(K)):
        if not wanted[p]:
            continue
        for i in range(size):
            rest[i] = h[p, i]
        for k in range(mean.shape[1]):
            for i in range(size):
                rest[i] -= mean[p, k] * K[p, own + k, i]
        for k in range(mean.shape[1]):
            result[p] += 0.5 * mean[p, k] * (h[p, own + k] + rest[own + k])
        result[p] += eliminate(K[p], rest, variance[p], first[p], size, root)
    return result


@kernel
def _invert(matrix: Array) -> float:
    """Invert in place by Gauss-Jordan steps. Returns ln det, or infinity if it is not positive definite."""
    size, logdet = uint64(len(matrix)), 0.0
    pivot_row = np.empty(len(matrix))
    for j in range(size):
        pivot = matrix[j, j]
        if not pivot > 0:
            return np.inf
        logdet += np.log(pivot)
        matrix[j, j] = 1.0
        for i in range(size):
            pivot_row[i] = matrix[j, i] / pivot
        for row in range(size):
            factor, matrix[row, j] = matrix[row, j], 0.0
            for i in range(size):
                matrix[row, i] -= factor * pivot_row[i]
        for i in range(size):
            matrix[j, i] = pivot_row[i]
    return logdet


@kernel
def invert_prior(variances: Array, spectra: Array, correlations: Array, precision: Array) -> float:
    """Fill ``precision`` (modes, P, P) with Phi^-1 of the correlated modes, and return -ln|Phi| / 2."""
    modes, pulsars = precision.shape[:2]
    phi, previous = np.empty((pulsars, pulsars)), np.full((pulsars, pulsars), np.nan)
    total = logdet = 0.0
    for k in range(modes):
        same = True
        for p in range(pulsars):
            for q in range(pulsars):
                phi[p, q] = variances[p, k - modes] if p == q else 0.0
                for s in range(len(spectra)):
                    phi[p, q] += spectra[s, k] * correlations[s, k, p, q]
                same &= phi[p, q] == previous[p, q]
                previous[p, q] = phi[p, q]
        # A cosine nearly always has the prior of the sine before it.
        if not same:
            logdet = _invert(phi)
        source = precision[k - 1] if same else phi
        for p in range(pulsars):
            for q in range(pulsars):
                precision[k, p, q] = source[p, q]
        total -= 0.5 * logdet
    return total


@kernel
def assemble(roots: Array, precision: Array, sigma: Array) -> None:
    """Fill the upper triangle of the correlated block, in pulsar-major order, with h as a last column.

    ``roots`` holds the pulsars' Schur complements, and ``precision`` (modes, pulsars, pulsars) the prior's.
    """
    modes, pulsars = precision.shape[:2]
    own = roots.shape[1] - modes
    for p in range(pulsars):
        for k in range(modes):
            row = p * modes + k
            for i in range(uint64(row), uint64(len(sigma))):
                sigma[row, i] = 0.0
            for m in range(k, modes):
                sigma[row, p * modes + m] = roots[p, own + k, own + m]
            for q in range(p, pulsars):
                sigma[row, q * modes + k] += precision[k, p, q]
            sigma[row, -1] = roots[p, own + k, -1]
    sigma[-1, -1] = 1e100


@kernel
def update_along(
    normals: Array,
    white: Array,
    directions: Array,
    shaped: Array,
    bracket: Array,
    noise: Array,
    uniforms: Array,
) -> None:
    """Offer each ``white`` coordinate its value in ``noise``, moving ``normals`` along its direction.

    The Metropolis test is on the further prior of the ``shaped`` normals, the polynomial ``bracket`` squared.
    """
    size = uint64(normals.size)
    trial, before, after = np.empty(normals.size), np.zeros(normals.size), np.empty(normals.size)
    for n in range(bracket.size - 1, -1, -1):
        for i in range(size):
            before[i] = before[i] * normals[i] + bracket[n]
    for j in range(normals.size):
        step, end, ratio = noise[j] - white[j], uint64(j + 1), 1.0
        for i in range(end):
            trial[i], after[i] = normals[i] + step * directions[j, i], bracket[-1]
        for n in range(bracket.size - 2, -1, -1):
            term = bracket[n]
            for i in range(end):
                after[i] = after[i] * trial[i] + term
        for i in range(end):
            ratio *= after[i] / before[i] if shaped[i] else 1.0
        if uniforms[j] < ratio**2:
            white[j] = noise[j]
            for i in range(end):
                normals[i], before[i] = trial[i], after[i]
