"""A Gaussian-sum filter (Alspach & Sorenson 1972) that takes one photon at a time.

Each Gaussian is a hypothesis for the state. One that predicts a photon's phase less well than a peak is wide
splits in three, so that rival peaks and turn counts get hypotheses of their own. A photon then reweights each,
and moves its mean and covariance exactly. After each cell the unlikely are dropped, and the alike are merged.

A hypothesis is a row of ``table``: the fields below, then its mean, then its covariance.
"""

import math

import numpy as np

from enterprise_gamma.jit import kernel
from enterprise_gamma.photons.extension.track import ORDER
from enterprise_gamma.types import Array

WEIGHT, LEVEL, PARENT, AGREES, FIELDS = range(5)
"""Its weight, the factor on its noise, its place in the cell before, and the chance that it kept the guide's count."""
TIME, PHASE, PHOTON_WEIGHT, SLOPE, BEND, GUIDE, COLUMNS = range(7)
"""A photon's fields. The guide is the correction that a known track gives it."""
MOST, PROBES = 400, 6
_NEGLIGIBLE, _SPLITS = 1e-8, 1e-5
"""The weights under which a hypothesis is dropped, and no longer split."""
_SIDE_WEIGHT, _SIDE_OFFSET = 0.2252, 1.1068
"""Three Gaussians at 0 and at these many sigmas, each 0.67 as wide, stand well for one."""
_STRAYED = 0.4
"""The turns from the guide at which a hypothesis has left its count: under half, as like peaks can be swapped."""
_ALIKE = 0.9
"""Hypotheses merge if they predict all the probes alike, to this many sigmas."""


@kernel
def _measure(photon: Array, middle: float, shift: Array, rate: float, row: Array) -> float:
    """Fill ``row`` and return the offset, so that the correction is ``offset + row @ state`` near ``shift``."""
    age, chains = photon[TIME] - middle, len(row) - len(photon) + COLUMNS
    row[0], row[1], row[2], row[3] = 1.0, age, age * age / 2, age * age * age / 6
    for k in range(chains, len(row)):
        row[k] = photon[COLUMNS + k - chains]
    if rate == 0:
        return 0.0
    now = shift[0] + shift[1] * row[1] + shift[2] * row[2]
    sin, cos, bend = math.sin(rate * now), math.cos(rate * now), photon[BEND] / rate
    slope = photon[SLOPE] * cos + bend * sin
    for k in range(ORDER):
        row[ORDER + k] = slope * row[k]
    return (photon[SLOPE] * sin + bend * (1 - cos)) / rate - slope * now


@kernel
def _predict(own: Array, row: Array, lever: Array) -> tuple[float, float]:
    """The mean and variance of ``row @ state``. Leaves its covariance with the state in ``lever``."""
    size, mean, variance = len(row), 0.0, 0.0
    for i in range(size):
        total, line = 0.0, own[FIELDS + size * (i + 1) :]
        for k in range(size):
            total += line[k] * row[k]
        lever[i] = total
        mean += own[FIELDS + i] * row[i]
        variance += total * row[i]
    return mean, max(variance, 0.0)


@kernel
def _move(own: Array, lever: Array, along: float, stretch: float) -> None:
    """Add ``along * lever`` to the mean, and ``stretch`` times its outer square to the covariance."""
    size = len(lever)
    for i in range(size):
        own[FIELDS + i] += along * lever[i]
        line, factor = own[FIELDS + size * (i + 1) :], stretch * lever[i]
        for k in range(size):
            line[k] += factor * lever[k]


@kernel
def _density(phase: float, variance: float, weight: float, end: Array) -> tuple[float, float, float]:
    """A photon's density, blurred by this variance, and the first two derivatives of its ln in the phase."""
    value, slope, bend = 1.0, 0.0, 0.0
    for k in range(end.shape[1]):
        square = end[2, k] ** 2 + variance
        if square > 0.25:
            continue
        value -= weight * end[0, k]
        nearest, wraps = phase - end[1, k] - np.rint(phase - end[1, k]), int(4.5 * math.sqrt(square) + 0.5)
        for wrap in range(-wraps, wraps + 1):
            pull = (nearest + wrap) / square
            if pull * (nearest + wrap) < 30:
                part = (
                    weight
                    * end[0, k]
                    * math.exp(-0.5 * pull * (nearest + wrap))
                    / math.sqrt(2 * math.pi * square)
                )
                value, slope, bend = (
                    value + part,
                    slope - part * pull,
                    bend + part * (pull * pull - 1 / square),
                )
    return value, slope / value, bend / value - (slope / value) ** 2


@kernel
def _take(
    table: Array, count: int, photon: Array, offset: float, row: Array, end: Array, width: float
) -> int:
    """Update by one photon. Returns the new number of hypotheses."""
    lever, n = np.empty(len(row)), 0
    while n < count:
        own = table[n]
        mean, variance = _predict(own, row, lever)
        if (
            variance > width * width
            and own[WEIGHT] > _SPLITS * (1 + 100 * (2 * count > MOST))
            and count + 2 <= MOST
        ):
            _move(own, lever, 0.0, -2 * _SIDE_WEIGHT * _SIDE_OFFSET**2 / variance)
            for side in (-1.0, 1.0):
                for k in range(len(own)):
                    table[count, k] = own[k]
                table[count, WEIGHT] *= _SIDE_WEIGHT
                _move(table[count], lever, side * _SIDE_OFFSET / math.sqrt(variance), 0.0)
                count += 1
            own[WEIGHT] *= 1 - 2 * _SIDE_WEIGHT
            mean, variance = _predict(own, row, lever)
        value, slope, bend = _density(photon[PHASE] + offset + mean, variance, photon[PHOTON_WEIGHT], end)
        own[WEIGHT] *= value
        own[AGREES] *= abs(offset + mean - photon[GUIDE]) < _STRAYED + 3 * math.sqrt(variance)
        _move(own, lever, slope, bend)
        n += 1
    return count


@kernel
def _advance(own: Array, size: int, step: Array, noise: Array) -> None:
    """To the next cell. ``step`` is upper triangular with a unit diagonal, and acts on the chains."""
    covariance = own[FIELDS + size :].reshape(size, size)
    for i in range(len(step)):
        for j in range(i + 1, i - i % ORDER + ORDER):
            own[FIELDS + i] += step[i, j] * own[FIELDS + j]
            for k in range(size):
                covariance[i, k] += step[i, j] * covariance[j, k]
            for k in range(size):
                covariance[k, i] += step[i, j] * covariance[k, j]
    for i in range(len(step)):
        for j in range(len(step)):
            covariance[i, j] += own[LEVEL] * noise[i, j]


@kernel
def _absorb(own: Array, other: Array, turns: float, gap: Array) -> None:
    """Match the moments of both, with these whole turns taken off the other's phase."""
    size, share = len(gap), other[WEIGHT] / (own[WEIGHT] + other[WEIGHT])
    for k in range(size):
        gap[k] = other[FIELDS + k] - own[FIELDS + k]
    gap[0] -= turns
    for k in range(FIELDS + size, len(own)):
        own[k] += share * (other[k] - own[k])
    _move(own, gap, share, share * (1 - share))
    own[AGREES] += share * (other[AGREES] - own[AGREES])
    own[WEIGHT] += other[WEIGHT]
    other[WEIGHT] = 0.0


@kernel
def _merge(table: Array, count: int, probes: Array, out: Array) -> int:
    """Into ``out``, heaviest first. Those that differ by whole turns alone have one future, and merge too."""
    lever, means, limits = np.empty(probes.shape[1]), np.zeros((count, PROBES)), np.empty(PROBES)
    for n in range(count):
        for p in range(PROBES):
            for k in range(len(lever)):
                means[n, p] += probes[p, k] * table[n, FIELDS + k]
    kept = 0
    while True:
        n = 0
        for m in range(count):
            n = m if table[m, WEIGHT] > table[n, WEIGHT] else n
        own = table[n]
        if own[WEIGHT] < _NEGLIGIBLE or kept >= 0.75 * MOST:
            return kept
        for p in range(PROBES if count > 1 else 0):
            limits[p] = _ALIKE * math.sqrt(_predict(own, probes[p], lever)[1])
        for m in range(count):
            if m != n and table[m, WEIGHT] > 0 and table[m, LEVEL] == own[LEVEL]:
                turns, p = np.rint(means[m, 0] - means[n, 0]), 0
                while p < PROBES and abs(means[m, p] - means[n, p] - turns) < limits[p]:
                    p += 1
                if p == PROBES:
                    _absorb(own, table[m], turns, lever)
        for k in range(len(own)):
            out[kept, k] = own[k]
        own[WEIGHT], kept = 0.0, kept + 1


@kernel
def _normalise(table: Array, count: int) -> float:
    total = 0.0
    for n in range(count):
        total += table[n, WEIGHT]
    for n in range(count):
        table[n, WEIGHT] /= total
    return math.log(total)


@kernel
def take_cell(
    table: Array,
    count: int,
    out: Array,
    photons: Array,
    probes: Array,
    middle: float,
    rate: float,
    step: Array,
    noise: Array,
    end: Array,
    width: float,
) -> tuple[int, float]:
    """Go on to the next cell, and put the hypotheses after its photons in ``out``.

    ``probes`` are photons still to come. Returns how many hypotheses there are, and the photons' ln evidence.
    """
    size = len(step) + photons.shape[1] - COLUMNS
    for n in range(count):
        _advance(table[n], size, step, noise)
        table[n, PARENT] = n
    shift, rows, gain = table[0, FIELDS + ORDER :][:ORDER].copy(), np.empty((PROBES, size)), 0.0
    for photon in photons:
        offset = _measure(photon, middle, shift, rate, rows[0])
        count = _take(table, count, photon, offset, rows[0], end, width)
        gain += _normalise(table, count)
    for p in range(PROBES):
        _measure(probes[p], middle, shift, rate, rows[p])
    count = _merge(table, count, rows, out)
    return count, gain + _normalise(out, count)
