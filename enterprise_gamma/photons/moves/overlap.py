"""For peaks that overlap: a long random walk of centres and widths, on a least-squares copy of the folded photons.

The profile f is linear in the amplitudes, so under that copy they are Gaussian. Each step moves one peak, and carries
all amplitudes to the same place in their new Gaussian. The neighbours thus make way for it at once.
"""

import math

import numpy as np

from enterprise_gamma.jit import exp2, inlined, kernel, prefer_wide_vectors
from enterprise_gamma.model.rows import State
from enterprise_gamma.photons import profile, profile_fit
from enterprise_gamma.photons.moves.shape import Find
from enterprise_gamma.photons.profile import MAX_WIDTH, MIN_WIDTH
from enterprise_gamma.sampler.moves.base import Move, accept
from enterprise_gamma.types import Array

_WALKS, _STEPS = 8, 60
"""Walks a sweep, and the steps of each for every peak."""
_FINEST = 0.75
"""In spacings of the nodes. The copy takes a narrower peak to have this width."""
_LEAPS, _REDRAWS = 0.03, 0.1
"""The shares of steps that put a peak anywhere, and that draw one coordinate of the amplitudes' Gaussian afresh."""
_REACH = 4.5
_HALF_LOG2E = 0.5 / math.log(2)
_RIDGE = 1.0
"""Keeps that Gaussian proper where two peaks coincide. The acceptance test takes it out again."""


class OverlapMove(Move):
    """Several walks, each tested on the exact likelihood. A step costs a hundredth of that test, or less.

    The copy is the likelihood to second order about a ``curve``, the mean profile of warm-up.
    """

    def __init__(self, find: Find) -> None:
        super().__init__()
        self.find = find
        self._curves: list[Array] = []

    def step(self, state: State, rng: np.random.Generator) -> State:
        rows = self.find(state.values)
        phases, peaks = rows.phases(state) - rows.shift(state.z), rows.signal.peaks(state.values)
        peaks = profile_fit.shifted(peaks, -rows.shift(state.z))
        if self.adapting or not self.tuning:
            self._observe(peaks[0])
        scales, data = _least_squares(
            rows.flat(phases), rows.flat(rows.photons.weights), self.tuning["curve"]
        )
        current = rows.photons.log_likelihood(phases, peaks)[0]
        for _ in range(_WALKS):
            end, rise = walk(peaks[0], scales, data, rng.random((_STEPS * peaks.shape[2], 6)))
            value = rows.photons.log_likelihood(phases, end[None])[0]
            if accept(value - current - rise, rng) and profile.is_inside_prior(end[None]):
                peaks, current = end[None], value
        values = state.values | rows.signal.values(profile_fit.shifted(peaks, rows.shift(state.z)))
        moved = rows.relabelled(State(values, state.z))
        return moved if rows.allows(moved) else state

    def tune(self) -> None:
        if self._curves:
            self.tuning = {"curve": np.mean(self._curves, axis=0)}
        self._curves = []

    def _observe(self, end: Array) -> None:
        """The first profile sets the number of nodes, by its tallest peak."""
        needed = 1.5 / end[2, np.argmax(end[0] / end[2])]
        nodes = len(self.tuning.get("curve", ())) or int(np.clip(64 * math.ceil(needed / 64), 128, 1024))
        self._curves.append(profile.density(np.arange(nodes) / nodes, end))
        self.tuning = self.tuning or {"curve": self._curves[0]}


@kernel
def _least_squares(phases: Array, weights: Array, curve: Array) -> tuple[Array, Array]:
    """The ``scales`` and ``data`` of ``walk``. Each photon is shared between the nodes on either side of it."""
    nodes = len(curve)
    first, second = np.zeros(nodes), np.full(nodes, 1e-12)
    for n in range(len(phases)):
        place = phases[n] * nodes
        part, left = place - math.floor(place), math.floor(place) % nodes
        right = (left + 1) % nodes
        pulse = curve[left] + part * (curve[right] - curve[left])
        slope = weights[n] / (1 + weights[n] * (pulse - 1))
        for node, share in ((left, 1 - part), (right, part)):
            first[node] += share * slope
            second[node] += share * slope * slope
    scales = np.sqrt(second)
    return scales.astype(np.float32), (scales * (curve - 1) + first / scales).astype(np.float32)


@kernel
def _shape(centre: float, width: float, scales: Array, out: Array) -> None:
    """A unit-area peak less 1 at the nodes, times ``scales``."""
    prefer_wide_vectors()
    size, real, width = len(out), np.float32, max(width, _FINEST / len(out))
    spacing, middle = real(1 / size), real(centre - math.floor(centre))
    rate, norm = real(-_HALF_LOG2E / width**2), real(1 / (math.sqrt(2 * math.pi) * width))
    out[:] = -1
    for rank in range(math.ceil(2 * _REACH * width)):
        offset = real(rank // 2 if rank % 2 == 0 else -(rank // 2) - 1)
        for i in range(size):
            distance = real(np.int32(i)) * spacing - middle
            distance = abs(distance - np.rint(distance)) + offset
            out[i] += norm * exp2(rate * distance * distance)
    for i in range(size):
        out[i] *= scales[i]


@kernel
def _products(shapes: Array, k: int, new: Array, gram: Array) -> None:
    """Row and column k of the Gram matrix of ``shapes``, with ``new`` in the place of shape k."""
    prefer_wide_vectors()
    for j in range(len(shapes)):
        other, total = new if j == k else shapes[j], np.float32(0)
        for i in range(len(new)):
            total += new[i] * other[i]
        gram[j, k] = gram[k, j] = total


@inlined
def _factor(gram: Array, lower: Array) -> float:
    """Cholesky's factor, whose last row is then the whitened data. Returns the ln integral over the amplitudes."""
    count, volume, fit = len(gram) - 1, 1.0, 0.0
    for j in range(count):
        pivot = gram[j, j] + _RIDGE
        for n in range(j):
            pivot -= lower[j, n] * lower[j, n]
        inverse = lower[j, j] = (
            1 / math.sqrt(pivot) if pivot > 0 else math.nan
        )  # The diagonal is kept inverted.
        for i in range(j + 1, count + 1):
            value = gram[i, j]
            for n in range(j):
                value -= lower[i, n] * lower[j, n]
            lower[i, j] = value * inverse
        volume, fit = volume * inverse, fit + lower[count, j] ** 2
    return 0.5 * fit + math.log(volume)


@inlined
def _amplitudes(lower: Array, unit: Array, out: Array) -> float:
    """Those at ``unit`` in their Gaussian. Returns the ridge's part in the ln density, or -inf outside the prior."""
    count, total, square = len(unit), 0.0, 0.0
    for j in range(count - 1, -1, -1):
        value = lower[count, j] + unit[j]
        for i in range(j + 1, count):
            value -= lower[i, j] * out[i]
        value = out[j] = value * lower[j, j]
        if not value > 0:
            return -math.inf
        total, square = total + value, square + value * value
    return 0.5 * _RIDGE * square if total < 1 else -math.inf


@kernel
def walk(end: Array, scales: Array, data: Array, uniforms: Array) -> tuple[Array, float]:
    """Metropolis steps under ``-|scales (f - 1) - data|^2 / 2``, at evenly spaced phases from 0.

    ``end`` is a profile, (3, K). Each row of ``uniforms``, (steps, 6), makes a step. Returns the last profile, and
    the rise in that ln density.
    """
    count, end = end.shape[1], end.copy()
    shapes, new = np.zeros((count + 1, len(data)), np.float32), np.empty(len(data), np.float32)
    gram, lower = np.zeros((count + 1, count + 1)), np.zeros((count + 1, count + 1))
    shapes[count] = data
    for k in range(count):
        _shape(end[1, k], end[2, k], scales, shapes[k])
    for k in range(count):
        _products(shapes, k, shapes[k], gram)
    first, height, unit = _log_density(gram, end[0]), _factor(gram, lower), np.empty(count)
    for j in range(count):
        unit[j] = (
            end[0, j] / lower[j, j] + (lower[j + 1 : count, j] * end[0, j + 1 :]).sum() - lower[count, j]
        )
    height += 0.5 * _RIDGE * (end[0] ** 2).sum()
    kept, amplitudes = np.empty(count + 1), np.empty(count)
    for draw in uniforms:
        k, size = int(draw[0] * count), 4 * 0.02 ** draw[1]
        if draw[5] > 1 - _REDRAWS:
            before, unit[k] = unit[k], math.sqrt(-2 * math.log1p(-draw[2])) * math.cos(2 * math.pi * draw[3])
            trial = _factor(gram, lower)
            trial += _amplitudes(lower, unit, amplitudes)
            if trial - height > math.log(draw[4]):
                height, end[0] = trial, amplitudes
            else:
                unit[k] = before
            continue
        width = end[2, k] * math.exp(size * (draw[2] - 0.5))
        if not MIN_WIDTH < width < MAX_WIDTH:
            continue
        reach = 1.5 * size * math.sqrt(width * end[2, k]) if draw[5] > _LEAPS else 1.0
        centre = end[1, k] + reach * (draw[3] - 0.5)
        _shape(centre, width, scales, new)
        for j in range(count + 1):
            kept[j] = gram[k, j]
        _products(shapes, k, new, gram)
        trial = _factor(gram, lower)
        trial += _amplitudes(lower, unit, amplitudes)
        if trial - height > math.log(draw[4]):
            height, end[1, k], end[2, k] = trial, centre, width
            for j in range(count):
                end[0, j] = amplitudes[j]
            for i in range(len(new)):
                shapes[k, i] = new[i]
        else:
            for j in range(count + 1):
                gram[k, j] = gram[j, k] = kept[j]
    return end, _log_density(gram, end[0]) - first


@kernel
def _log_density(gram: Array, amplitudes: Array) -> float:
    total = 0.0
    for j in range(len(amplitudes)):
        total += amplitudes[j] * (gram[-1, j] - 0.5 * (gram[j, :-1] * amplitudes).sum())
    return total
