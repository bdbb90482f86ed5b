"""Compiled algebra of a circular wave. ``Conditional`` says what a vector is, and ``circular`` what a source is."""

import cmath
import math

import numpy as np
from enterprise import constants

from enterprise_gamma.fourier.array.kernels import eliminate, lower, uint64
from enterprise_gamma.jit import kernel
from enterprise_gamma.types import Array

STENCIL, OVERSAMPLING = 10, 5
"""A sinusoid is interpolated from so many neighbours, at so many to each 1 / span, to 3e-6 of its amplitude."""
BELOW = STENCIL // 2 - 1
"""A table has this many rows before that of zero frequency."""
PHASES = 48
_SOLAR_MASS = constants.Tsun
_ANGLES = 2 * np.pi * np.arange(PHASES) / PHASES
_COSINES, _SINES = np.cos(_ANGLES), np.sin(_ANGLES)
_LAGRANGE = np.array(
    [(-1) ** (STENCIL - 1 - k) / math.factorial(k) / math.factorial(STENCIL - 1 - k) for k in range(STENCIL)]
)


@kernel
def factor(K: Array, h: Array, variances: Array, first: Array, ranks: Array) -> Array:
    """Each pulsar's whole factor, as ``eliminate`` gives it."""
    size = h.shape[1]
    roots = np.zeros((len(K), size, size + 1))
    for p in range(len(K)):
        if ranks[p]:
            eliminate(K[p], h[p], variances[p], first[p], size, roots[p])
    return roots


@kernel
def finish(roots: Array, scales: Array, first: Array, ranks: Array, vectors: Array) -> None:
    """Make vectors (P, n, M + rank) of delays that start with their products with the modes."""
    for p in range(len(vectors)):
        for n in range(vectors.shape[1] if ranks[p] else 0):
            _finish(roots[p], scales[p], first[p], vectors[p, n])


@kernel
def _finish(root: Array, scales: Array, first: int, vector: Array) -> None:
    for j in range(len(scales)):
        vector[j] *= scales[j]
    lower(root, first, len(scales), vector)


@kernel
def responses(cos_theta: float, phi: float, geometry: Array) -> Array:
    """(P, 3): F+, Fx and the cosine of the angle to the source."""
    sin_theta, sin_phi, cos_phi = math.sqrt(1 - cos_theta**2), math.sin(phi), math.cos(phi)
    result = np.empty((len(geometry), 3))
    for p in range(len(geometry)):
        x, y, z = geometry[p, 0], geometry[p, 1], geometry[p, 2]
        m, along = x * sin_phi - y * cos_phi, x * cos_phi + y * sin_phi
        n, cosine = z * sin_theta - along * cos_theta, along * sin_theta + z * cos_theta
        result[p, 0], result[p, 1] = 0.5 * (m * m - n * n) / (1 - cosine), m * n / (1 - cosine)
        result[p, 2] = cosine
    return result


@kernel
def wave_terms(source: Array, strain: Array, geometry: Array, distances: Array) -> tuple[Array, Array, Array]:
    """See ``CircularWave.terms``."""
    frequency, log10_h = 10.0 ** source[0], strain[5]
    for i in range(5):
        log10_h += strain[i] * source[i]
    size, count = 10.0**log10_h / (4 * math.pi * frequency), len(geometry)
    right, left = (
        cmath.rect(size * (1 + source[5]) ** 2, source[6]),
        cmath.rect(size * (1 - source[5]) ** 2, source[7]),
    )
    chirp = 51.2 * (10.0 ** source[3] * _SOLAR_MASS) ** (5 / 3) * (math.pi * frequency) ** (8 / 3)
    seen = responses(source[1], source[2], geometry)
    earth, sizes, frequencies = np.empty(count, np.complex128), np.empty(count), np.empty(count)
    for p in range(count):
        earth[p] = seen[p, 1] * (left - right) + 1j * seen[p, 0] * (left + right)
        lag = max(geometry[p, 3] + geometry[p, 4] * distances[p], 0.0) * (1 - seen[p, 2])
        growth = math.sqrt(math.sqrt(math.sqrt(1 + chirp * lag)))
        sizes[p], frequencies[p] = abs(earth[p]) * growth, frequency / growth**3
    return earth, sizes, frequencies


@kernel
def _interpolate(table: Array, place: float, size: int, pair: Array) -> None:
    """The cosine and minus the sine, at this many steps of the table from zero frequency."""
    row, weights = int(place) if 0 <= place <= len(table) - STENCIL else 0, _LAGRANGE.copy()  # It may be NaN.
    for k in range(STENCIL):
        for other in range(STENCIL):
            weights[k] *= place - row + BELOW - other if other != k else 1.0
    for part in range(2):
        out = pair[part]
        for i in range(uint64(size)):
            out[i] = 0.0
        for k in range(0, STENCIL, 2):
            a, b, one, two = weights[k], weights[k + 1], table[row + k, part], table[row + k + 1, part]
            for i in range(uint64(size)):
                out[i] += a * one[i] + b * two[i]


@kernel
def _product(first: Array, second: Array, modes: int, size: int) -> float:
    total = 0.0
    for i in range(uint64(modes), uint64(size)):
        total += first[i] * second[i]
    for i in range(uint64(modes)):
        total -= first[i] * second[i]
    return total


@kernel
def refresh(
    tables: Array,
    places: Array,
    roots: Array,
    scales: Array,
    first: Array,
    ranks: Array,
    known: Array,
    vectors: Array,
    grams: Array,
) -> None:
    """Bring each pulsar's five ``vectors``, and their products, from the ``known`` places in its table to these.

    They are the data, the Earth term's pair, and if ``places`` (P, terms) has it, the pulsar term's.
    """
    modes, count = scales.shape[1], 1 + 2 * places.shape[1]
    for p in range(len(places)):
        size, changed = modes + ranks[p], count
        for term in range(places.shape[1] - 1 if ranks[p] else -1, -1, -1):
            if places[p, term] != known[p, term]:
                known[p, term], changed = places[p, term], 1 + 2 * term
                _interpolate(tables[p], places[p, term], size, vectors[p, changed : changed + 2])
                _finish(roots[p], scales[p], first[p], vectors[p, changed])
                _finish(roots[p], scales[p], first[p], vectors[p, changed + 1])
        for i in range(changed, count):
            for j in range(i + 1):
                grams[p, i, j] = _product(vectors[p, i], vectors[p, j], modes, size)


@kernel
def wave_likelihoods(grams: Array, earth: Array, sizes: Array, phases: Array, uniforms: Array) -> Array:
    """Each pulsar's gain in ln L, as a mean over ``PHASES`` even steps from the phase of any pulsar term.

    With ``uniforms``, each of the ``phases`` moves by a number of steps that is drawn from its posterior.
    """
    values, logs = np.empty(len(grams)), np.empty(PHASES)
    for p in range(len(grams)):
        g, a, b = grams[p], earth[p].real, earth[p].imag
        values[p] = a * (g[1, 0] - 0.5 * a * g[1, 1] - b * g[2, 1]) + b * (g[2, 0] - 0.5 * b * g[2, 2])
        if not len(phases):
            continue
        one, two = g[3, 0] - a * g[3, 1] - b * g[3, 2], g[4, 0] - a * g[4, 1] - b * g[4, 2]
        cosine, sine = sizes[p] * math.cos(phases[p]), sizes[p] * math.sin(phases[p])
        for k in range(PHASES):
            c, s = cosine * _COSINES[k] - sine * _SINES[k], sine * _COSINES[k] + cosine * _SINES[k]
            logs[k] = c * (one - 0.5 * c * g[3, 3] - s * g[4, 3]) + s * (two - 0.5 * s * g[4, 4])
        top, total = logs.max(), 0.0
        for k in range(PHASES):
            total += math.exp(logs[k] - top) if logs[k] > top - 30 else 0.0
            logs[k] = total
        values[p] += top + math.log(total / PHASES)
        if len(uniforms):
            phases[p] += _ANGLES[min(np.searchsorted(logs, uniforms[p] * total), PHASES - 1)]
    return values


@kernel
def slice_along(
    precision: Array, linear: Array, low: Array, high: Array, directions: Array, x: Array, uniforms: Array
) -> None:
    """Slice-sample a Gaussian within a box, along each direction in turn. The slices are known in closed form."""
    gradient = linear.copy()
    for i in range(len(x)):
        for j in range(len(x)):
            gradient[i] -= precision[i, j] * x[j]
    bends = np.empty(len(x))
    for n in range(len(uniforms)):
        way, slope, curvature, least, most = directions[n % len(directions)], 0.0, 1e-100, -np.inf, np.inf
        for i in range(len(x)):
            bends[i] = 0.0
            for j in range(len(x)):
                bends[i] += precision[i, j] * way[j]
            slope, curvature = slope + gradient[i] * way[i], curvature + bends[i] * way[i]
            if way[i] != 0:
                one, two = (low[i] - x[i]) / way[i], (high[i] - x[i]) / way[i]
                least, most = max(least, min(one, two)), min(most, max(one, two))
        curvature, drop = max(curvature, 1e-100), -2 * math.log1p(-uniforms[n, 0])
        far = slope + math.copysign(math.sqrt(slope**2 + curvature * drop), slope)
        one, two = far / curvature, -drop / far
        least, most = max(least, min(one, two)), min(most, max(one, two))
        step = least + uniforms[n, 1] * (most - least)
        for i in range(len(x)):
            x[i], gradient[i] = min(max(x[i] + step * way[i], low[i]), high[i]), gradient[i] - step * bends[i]
