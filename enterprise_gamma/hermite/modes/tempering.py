"""Compiled Metropolis steps along a path from a normalised reference q (beta = 0) to a Hermite posterior (beta = 1).

A point is u, the unit normals that whiten the Gaussian model; theta, the ln of the noise's scales over that model's;
and each density's amplitudes (alpha_0, alpha_1, ...), which lie on a sphere. Its ln density is ln q + beta * energy,
where the energy is ln(posterior / q). A zero of the density is a wall of height beta, so small beta lets it through.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import uint64

from enterprise_gamma.jit import kernel
from enterprise_gamma.types import Array

RUN = 128
"""The most rows in a run: neighbours that share a density and their scales."""
NORMAL, SCALE, ALPHA = range(3)
"""The kinds of update."""


class TemperedPosterior(NamedTuple):
    """The rows, in units of the Gaussian model's standard deviation, and the priors.

    ``directions`` are how u lowers the rows, and ``shifts`` how each density's standardised mean raises them. Their
    variance is the sum of ``parts``. A row's ``labels`` are the end of its run, its density, and for each part two
    entries of theta that scale it and whether it has the Hermite shape. ``products`` turns amplitudes into a series.

    ``priors`` holds the ln prior of each scale and then of each free alpha, on bins whose first edge and width are in
    ``axes``. The matched scales, which the shape hardly moves, are theta + ``shares`` @ ln(standard deviations).
    """

    directions: Array
    shifts: Array
    parts: Array
    labels: Array
    products: Array
    priors: Array
    axes: Array
    shares: Array


class Factors(NamedTuple):
    """q. The mean and width of each u are in ``normals``, and ``scales`` tabulates the matched scales that are free.

    ``spreads`` are their widths. The free amplitudes, whose ``places`` among the priors are not -1, have angular
    central Gaussians (Tyler 1987) with these ``precisions``. ``constant`` normalises it.
    """

    normals: Array
    scales: Array
    spreads: Array
    places: Array
    precisions: Array
    constant: float


@kernel
def expand(amplitudes: Array, products: Array, kind: int, table: Array, moments: Array) -> None:
    """Fill in one density's series, and its ln standard deviation and standardised mean."""
    for k in range(table.shape[1]):
        table[kind, k] = 0.0
    for m in range(amplitudes.shape[1]):
        for n in range(m + 1):
            weight = amplitudes[kind, m] * amplitudes[kind, n] * (2 - (m == n))
            for k in range(m - n, m + n + 1, 2):
                table[kind, k] += weight * products[m, n, k]
    variance = 1 + 2 * table[kind, 2] - table[kind, 1] ** 2
    moments[0, kind], moments[1, kind] = 0.5 * math.log(variance), table[kind, 1] / math.sqrt(variance)


@kernel
def anneal(
    posterior: TemperedPosterior,
    q: Factors,
    menu: Array,
    betas: Array,
    counts: Array,
    u: Array,
    theta: Array,
    amplitudes: Array,
    residuals: Array,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """Move a point in place through ``betas``, with ``counts`` updates between each pair.

    Updates are taken from ``menu`` in turn: a kind, an entry of u or theta or a density, a row of ``directions`` or
    an order, and the range of rows that it changes. ``residuals`` are the Gaussian model's. Returns the work, and the
    ln posterior at the end.
    """
    directions, shifts, parts, labels, products, priors, axes, shares = posterior
    normals, spreads, size, turn, work = q.normals, q.spreads, len(residuals), 0, 0.0
    table, moments = np.zeros((len(amplitudes), products.shape[2])), np.zeros((2, len(amplitudes)))
    now, trial, scratch = np.zeros((4, size)), np.zeros((4, size)), np.zeros((3, size))
    kept, own = np.zeros(len(theta)), np.zeros(amplitudes.shape[1])
    for kind in range(len(amplitudes)):
        expand(amplitudes, products, kind, table, moments)
    _prepare(0, size, theta, moments, shifts, parts, labels, now)
    fit = _fit(0, size, residuals, 0.0, directions, 0, now, table, labels, scratch)
    reference, prior = log_factors(q, priors, axes, shares, theta, amplitudes, moments)
    energy = fit + prior - reference
    for j in range(len(u)):
        energy += (((u[j] - normals[0, j]) / normals[1, j]) ** 2 - u[j] ** 2) / 2
    if not len(menu):
        return (betas[-1] - betas[0]) * energy, fit + prior
    for stage in range(len(counts)):
        rise = (betas[stage + 1] - betas[stage]) / counts[stage]
        for step in range(counts[stage]):
            beta, before, old = betas[stage] + (step + 0.5) * rise, energy, fit
            what, j, which, low, high = menu[turn]
            turn = turn + 1 if turn + 1 < len(menu) else 0
            if high - low < size:
                old = _fit(low, high, residuals, 0.0, directions, 0, now, table, labels, scratch)
            chance, noise, allowed = rng.random(), rng.standard_normal(), -rng.standard_exponential()
            if what == NORMAL:
                away, width = u[j] - normals[0, j], normals[1, j]
                fresh, reach = (
                    chance < 0.5 and width < 1.5,
                    width / math.sqrt(1 + beta * max(width**2 - 1, 0)),
                )
                move = noise * width - away if fresh else noise * reach * 3 * math.exp(4 * (0.5 - chance))
                new = _fit(low, high, residuals, move, directions, which, now, table, labels, scratch)
                fall = move * (away + move / 2) / width**2
                gain = new - old - move * (u[j] + move / 2) + fall
                if beta * gain - (not fresh) * fall > allowed:
                    u[j], fit, energy = u[j] + move, fit + new - old, energy + gain
                    for i in range(uint64(low), uint64(high)):
                        residuals[i] -= move * directions[which, i]
            else:
                _copy(theta, kept)
                if what == SCALE:
                    theta[j] += noise * spreads[j] * 4 * math.exp(-3 * chance)
                else:
                    _copy(amplitudes[j], own)
                    spread, angle = moments[0, j], noise * (2 + 4 * size) ** (-0.5 * chance**0.5)
                    _turn(amplitudes, q.places, j, which, angle, rng.random())
                    expand(amplitudes, products, j, table, moments)
                    for k in range(0 if rng.random() < 0.85 else len(spreads), len(shares)):
                        theta[k] -= shares[k, j] * (moments[0, j] - spread)
                new_reference, new_prior = log_factors(q, priors, axes, shares, theta, amplitudes, moments)
                _prepare(low, high, theta, moments, shifts, parts, labels, trial)
                new = _fit(low, high, residuals, 0.0, directions, 0, trial, table, labels, scratch)
                gain = new - old + new_prior - prior - new_reference + reference
                if beta * gain + new_reference - reference > allowed:
                    reference, prior, fit, energy = new_reference, new_prior, fit + new - old, energy + gain
                    for k in range(4):
                        _copy(trial[k, low:high], now[k, low:high])
                else:
                    _copy(kept, theta)
                    if what == ALPHA:
                        _copy(own, amplitudes[j])
                        expand(amplitudes, products, j, table, moments)
            work += rise * (before + energy) / 2
    for j in range(len(u)):
        fit -= u[j] ** 2 / 2
    return work, fit + prior


@kernel
def _copy(source: Array, target: Array) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@kernel
def _turn(amplitudes: Array, places: Array, kind: int, order: int, angle: float, pick: float) -> None:
    """Rotate one free amplitude against another, or against alpha_0.

    The amplitudes lie on a sphere whose opposite points are one density, so the edge of alpha's ball is no wall.
    """
    other = int(pick * 1.5 * amplitudes.shape[1])
    if other >= amplitudes.shape[1] or other == order or places[kind, other] < 0:
        other = 0
    a, b, cosine, sine = amplitudes[kind, order], amplitudes[kind, other], math.cos(angle), math.sin(angle)
    amplitudes[kind, order], amplitudes[kind, other] = cosine * a + sine * b, cosine * b - sine * a
    if amplitudes[kind, 0] < 0:
        for n in range(amplitudes.shape[1]):
            amplitudes[kind, n] *= -1 if n == 0 or places[kind, n] >= 0 else 1


@kernel
def look_up(tables: Array, axes: Array, k: int, value: float) -> float:
    """The k-th table's entry for a value."""
    place = (value - axes[k, 0]) / axes[k, 1]
    return tables[k, int(place)] if 0 <= place < tables.shape[1] else -1e6


@kernel
def log_factors(
    q: Factors, priors: Array, axes: Array, shares: Array, theta: Array, amplitudes: Array, moments: Array
) -> tuple[float, float]:
    """ln q and ln prior of theta and the amplitudes. From alpha's ball to the sphere, the Jacobian is alpha_0."""
    reference, prior, places = q.constant, 0.0, q.places
    for k in range(len(shares)):
        matched = theta[k]
        for kind in range(shares.shape[1]):
            matched += shares[k, kind] * moments[0, kind]
        reference += look_up(q.scales, axes, k, matched) if k < len(q.scales) else 0.0
        prior += look_up(priors, axes, k, theta[k])
    for kind in range(len(places)):
        square, free = 0.0, 0
        for n in range(places.shape[1]):
            for m in range(places.shape[1]):
                square += amplitudes[kind, n] * q.precisions[kind, n, m] * amplitudes[kind, m]
            if places[kind, n] >= 0:
                prior, free = prior + look_up(priors, axes, places[kind, n], amplitudes[kind, n]), free + 1
        if free:
            reference -= (free + 1) / 2 * math.log(square)
            prior += math.log(amplitudes[kind, 0])
    return reference, prior


@kernel
def _prepare(
    low: int, high: int, theta: Array, moments: Array, shifts: Array, parts: Array, labels: Array, out: Array
) -> None:
    """Each row's 1 / S, s / S^2 and s^2 / S^2 (see ``kernels``), and its shift."""
    inverse, rate, ratio, shift = out[0], out[1], out[2], out[3]
    while low < high:
        first, last = uint64(low), uint64(min(labels[low, 0], high))
        for i in range(first, last):
            inverse[i] = ratio[i] = shift[i] = 0.0
        for p in range(len(parts)):
            factor = math.exp(2 * (theta[labels[low, 2 + 3 * p]] + theta[labels[low, 3 + 3 * p]]))
            shaped = factor * labels[low, 4 + 3 * p]
            for i in range(first, last):
                inverse[i] += factor * parts[p, i]
                ratio[i] += shaped * parts[p, i]
        for kind in range(len(shifts)):
            mean = moments[1, kind]
            for i in range(first, last):
                shift[i] += mean * shifts[kind, i]
        for i in range(first, last):
            precision = 1 / inverse[i]
            inverse[i], ratio[i] = math.sqrt(precision), ratio[i] * precision
            rate[i] = math.sqrt(ratio[i] * precision)
        low = labels[low, 0]


@kernel
def _fit(
    low: int,
    high: int,
    residuals: Array,
    move: float,
    directions: Array,
    which: int,
    rows: Array,
    table: Array,
    labels: Array,
    scratch: Array,
) -> float:
    """The energy of some rows after a move. The series is Clenshaw's sum, in loops that the compiler can vectorise."""
    total, y, near, far = 0.0, scratch[0], scratch[1], scratch[2]
    while low < high:
        first, count, kind = uint64(low), uint64(min(labels[low, 0], high) - low), labels[low, 1]
        k = table.shape[1] - 1
        while k and not (table[kind, k] or table[kind, k - 1] or table[kind, k - 2] or table[kind, k - 3]):
            k -= 4
        top, squares, product = table[kind, k], 0.0, 1.0
        for i in range(count):
            plain = residuals[first + i] - move * directions[which, first + i]
            x = plain + rows[3, first + i]
            squares += plain * plain - (x * rows[0, first + i]) ** 2
            y[i], near[i], far[i] = x * rows[1, first + i], top, 0.0
        while k:
            c1, c2, c3, c4 = table[kind, k - 1], table[kind, k - 2], table[kind, k - 3], table[kind, k - 4]
            for i in range(count):
                ratio = rows[2, first + i]
                one = c1 + y[i] * near[i] - k * ratio * far[i]
                two = c2 + y[i] * one - (k - 1) * ratio * near[i]
                far[i] = three = c3 + y[i] * two - (k - 2) * ratio * one
                near[i] = c4 + y[i] * three - (k - 3) * ratio * two
            k -= 4
        for i in range(count):
            product *= abs(near[i]) * rows[0, first + i]
        total += squares / 2
        if 1e-200 < product < 1e200:
            total += math.log(product)
        else:
            for i in range(count):
                total += math.log(abs(near[i]) * rows[0, first + i] + 1e-300)
        low = labels[low, 0]
    return total
