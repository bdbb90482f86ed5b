"""Compiled algebra on the small matrices of each pulsar.

A pulsar's K is (M, M) with its own modes first and the correlated ones last. Those with fewer modes
are padded at the front, up to their index ``first``.
"""

import numpy as np
from numba import uint64

from enterprise_gamma.arrays import Array
from enterprise_gamma.densities.jit import kernel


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
def _eliminate(K: Array, h: Array, variance: Array, first: int, stop: int, root: Array) -> float:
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
            terms[p] = _eliminate(K[p], h[p], variance[p], first[p], own, roots[p])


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
        result[p] += _eliminate(K[p], rest, variance[p], first[p], size, root)
    return result


@kernel
def assemble(roots: Array, precision: Array, sigma: Array) -> None:
    """Fill the upper triangle of the correlated block, in pulsar-major order.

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


@kernel
def update_singly(
    normals: Array,
    directions: Array,
    curvature: Array,
    slope: Array,
    shaped: Array,
    bracket: Array,
    noise: Array,
    uniforms: Array,
) -> None:
    """One pass over ``normals`` (processes, modes, P), each drawn from its Gaussian conditional.

    A ``shaped`` one has the square of the polynomial ``bracket`` as a further prior, by a Metropolis test.
    Each moves its mode's amplitudes along its row of ``directions`` (processes, modes, P, P). ``curvature``
    (modes, modes, P) and ``slope`` (modes, P) are those of ln L in the amplitudes; the slope is kept current.
    """
    processes, modes, pulsars = normals.shape
    for s in range(processes):
        for k in range(modes):
            for q in range(pulsars):
                old, along = normals[s, k, q], directions[s, k, q]
                pull, precision = -old, 1.0
                for p in range(pulsars):
                    pull += along[p] * slope[k, p]
                    precision += along[p] ** 2 * curvature[k, k, p]
                step = pull / precision + noise[s, k, q] / np.sqrt(precision)
                before = after = 0.0
                for n in range(bracket.size - 1, -1, -1):
                    before, after = before * old + bracket[n], after * (old + step) + bracket[n]
                if not shaped[s, k, q] or uniforms[s, k, q] * before**2 < after**2:
                    normals[s, k, q] += step
                    for m in range(modes):
                        for p in range(pulsars):
                            slope[m, p] -= step * along[p] * curvature[k, m, p]
