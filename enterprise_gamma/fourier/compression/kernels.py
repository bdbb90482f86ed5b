"""The compiled chain of ``tempering``: single-precision photons, and Metropolis steps along fixed directions."""

import math
from typing import NamedTuple

import numpy as np

from enterprise_gamma.jit import exp2, kernel, prefer_wide_vectors
from enterprise_gamma.photons.profile import is_inside_prior
from enterprise_gamma.types import Array

_WALL, _STEEPNESS = 4.0, 2.0
"""Under this photon ln likelihood there is no pulse. The floor stands for such states, so here they are repelled."""
CHUNK = 64
_LEAPS, _CLIMBS = 4, 3
"""In a sweep: steps towards frayed solutions, and steps in amplitude."""
_GRIP = 100.0
"""The last step in amplitude takes the photons for this much more informative, as at a chance alignment."""


class Moves(NamedTuple):
    """Directions in x, one a row. The axes come first, and the last of those turns the whole profile."""

    directions: Array
    changes: Array
    """Of the photons' phases."""
    reaches: Array
    """The same for the timing coordinates, in turns rms."""
    information: Array
    """The photons', at the usual widths."""
    pulls: Array
    """The directions times the precision of all else but the red prior, and ``slopes`` its linear term."""
    slopes: Array
    widths: Array
    """The usual ones, and then the share of each in the information."""


class Rungs(NamedTuple):
    """At each, the prior ``variances`` of the red axes, and their ``means`` in the Gaussian of these ``strengths``."""

    variances: Array
    means: Array
    strengths: Array
    evidences: Array


@kernel
def log_likelihood(phases: Array, weights: Array, blend: Array | None, peaks: Array, pulse: Array) -> float:
    """Of photons in one row, whose length is a multiple of 64, with the wall. ``pulse`` is scratch space."""
    prefer_wide_vectors()
    real = np.float32
    one, rate, norm = real(1), real(-0.5 / math.log(2)), real(1 / math.sqrt(2 * math.pi))
    for i in range(len(pulse)):
        pulse[i] = 0
    for k in range(peaks.shape[2]):
        a0, c0, s0 = real(peaks[0, 0, k]), real(peaks[0, 1, k]), real(peaks[0, 2, k])
        da, dc, ds = real(peaks[-1, 0, k]) - a0, real(peaks[-1, 1, k]) - c0, real(peaks[-1, 2, k]) - s0
        for rank in range(math.ceil(9 * max(s0, s0 + ds))):  # Wraps, from the nearest out to 4.5 widths.
            offset, first = real(-(rank + 1) // 2 if rank % 2 else rank // 2), real(rank == 0)
            for i in range(len(phases)):
                amplitude, centre, inverse = a0, c0, one / s0
                if blend is not None:
                    amplitude, centre, inverse = (
                        a0 + blend[i] * da,
                        c0 + blend[i] * dc,
                        one / (s0 + blend[i] * ds),
                    )
                turns = phases[i] - centre
                z = (abs(turns - np.rint(turns)) + offset) * inverse
                pulse[i] += amplitude * (exp2(rate * z * z) * norm * inverse - first)
    total = 0.0
    for start in range(0, len(phases), CHUNK):
        product = 1.0
        for i in range(CHUNK):
            product *= one + weights[np.uint64(start + i)] * pulse[np.uint64(start + i)]
        total += math.log(max(product, 1e-300))
    return total + _STEEPNESS * min(total - _WALL, 0.0)


@kernel
def _add(target: Array, size: float, table: Array, row: int) -> None:
    prefer_wide_vectors()
    factor = target.dtype.type(size)
    for i in range(len(target)):
        target[i] += factor * table[row, i]


@kernel
def _copy(target: Array, source: Array) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@kernel
def _dot(table: Array, row: int, vector: Array, start: int, stop: int) -> float:
    total = 0.0
    for i in range(np.uint64(start), np.uint64(stop)):
        total += table[row, i] * vector[i]
    return total


@kernel
def _inside(place: Array) -> bool:
    for value in place:  # noqa: SIM110
        if abs(value) > 0.5:
            return False
    return True


@kernel
def _sharpness(peaks: Array, widths: Array) -> float:
    """The photons' information over its usual value."""
    total = 0.0
    for k in range(peaks.shape[2]):
        total += widths[1, k] * (widths[0, k] / peaks[0, 2, k]) ** 2
    return total


@kernel
def walk(
    state: tuple[Array, Array, Array, Array],
    rung: int,
    photons: Array,
    blend: Array | None,
    moves: Moves,
    rungs: Rungs,
    bias: Array,
    sweeps: int,
    rng: np.random.Generator,
) -> tuple[int, Array]:
    """Advance ``state`` in place: x, the profile, the photons' phases and the timing coordinates.

    Each rung is visited in proportion to its likelihood times exp(``bias``). Returns the last rung, and for the
    steps down and up from each: their number, and the sum of their Fermi functions (Bennett 1976).
    """
    (x, peaks, phases, place), sums = state, np.zeros((2, len(bias), 2))
    trial, pulse, spot, y = phases.copy(), phases.copy(), place.copy(), x.copy()
    axes, stop = len(x), len(x) - 1
    red, count = stop - rungs.means.shape[1], len(moves.directions)
    own = np.array([_dot(moves.pulls, j, moves.directions[j], 0, axes) for j in range(count)])
    lengths = np.array([_dot(moves.directions, j, moves.directions[j], red, stop) for j in range(count)])
    value = log_likelihood(phases, photons, blend, peaks, pulse)
    for _ in range(sweeps):
        for turn in range(3 * peaks.shape[2]):
            end, row, k = int(rng.random() * len(peaks)), turn % 3, turn // 3
            old, size = peaks[end, row, k], rng.standard_normal() * math.exp(-2.5 * rng.random())
            peaks[end, row, k] = (
                old * math.exp(size) if row == 2 else old + size * (peaks[end, 2, k] if row else 0.5)
            )
            new = (
                log_likelihood(phases, photons, blend, peaks, pulse) if is_inside_prior(peaks) else -math.inf
            )
            if new - value > -rng.standard_exponential():
                value = new
            else:
                peaks[end, row, k] = old
        sharpness, precision = _sharpness(peaks, moves.widths), 1 / rungs.variances[rung]
        for turn in range(stop + _LEAPS):
            j = turn if turn < stop else axes + int(rng.random() * (count - axes))
            seen, prior = sharpness * moves.information[j], own[j] + precision * lengths[j]
            if j < axes and rng.random() ** 2 > 2 * seen / (seen + prior) + 0.005:
                continue  # An axis that the photons hardly see is seldom moved.
            size = (
                rng.standard_normal() * 4 * math.exp(-1.4 * rng.random()) / math.sqrt(seen + prior + 1e-300)
            )
            size *= 1.0 if j < axes else 0.6
            slope = moves.slopes[j] - _dot(moves.pulls, j, x, 0, axes)
            slope -= precision * _dot(moves.directions, j, x, red, stop)
            margin = size * (slope - 0.5 * size * prior) + rng.standard_exponential()
            _copy(spot, place)
            _add(spot, size, moves.reaches, j)
            if _inside(spot):
                _copy(trial, phases)
                _add(trial, size, moves.changes, j)
                new = log_likelihood(trial, photons, blend, peaks, pulse)
                if new - value > -margin:
                    _add(x, size, moves.directions, j)
                    _copy(phases, trial)
                    _copy(place, spot)
                    value = new
        for turn in range(_CLIMBS):
            up = int(rng.random() < 0.5)
            other = rung + 2 * up - 1
            if other < 0 or other >= len(bias):
                continue
            ratio = _carry(x, y, moves, rungs, rung, other, turn == _CLIMBS - 1)
            _copy(trial, phases)
            _copy(spot, place)
            for j in range(red, stop):
                _add(trial, y[j] - x[j], moves.changes, j)
                _add(spot, y[j] - x[j], moves.reaches, j)
            new = log_likelihood(trial, photons, blend, peaks, pulse) if _inside(spot) else -math.inf
            ratio += new - value
            sums[0, rung, up] += 1
            sums[1, rung, up] += 1 / (1 + math.exp(rungs.evidences[other] - rungs.evidences[rung] - ratio))
            if ratio + bias[other] - bias[rung] > -rng.standard_exponential():
                _copy(x, y)
                _copy(phases, trial)
                _copy(place, spot)
                value, rung = new, other
    return rung, sums


@kernel
def _carry(x: Array, y: Array, moves: Moves, rungs: Rungs, old: int, new: int, gripped: bool) -> float:
    """Fill y with x carried to a new rung, as ``TransportMove`` does. Returns the ln ratio, less the photons'."""
    count = rungs.means.shape[1]
    red, ratio, volume = len(x) - 1 - count, 0.0, 1.0
    shrink = math.sqrt(rungs.variances[old] / rungs.variances[new])
    _copy(y, x)
    for k in range(count):
        strength = rungs.strengths[k] * (_GRIP if gripped else 1.0)
        stretch = math.sqrt((strength + 1 / rungs.variances[old]) / (strength + 1 / rungs.variances[new]))
        y[red + k] = stretch * x[red + k]
        if not gripped:
            y[red + k] += rungs.means[new, k] - stretch * rungs.means[old, k]
        ratio += 0.5 * (x[red + k] ** 2 / rungs.variances[old] - y[red + k] ** 2 / rungs.variances[new])
        volume *= stretch * shrink
    for j in range(red, red + count):
        pull = _dot(moves.pulls, j, x, 0, len(x)) + _dot(moves.pulls, j, y, 0, len(x))
        ratio += (y[j] - x[j]) * (moves.slopes[j] - 0.5 * pull)
    return ratio + math.log(volume)
