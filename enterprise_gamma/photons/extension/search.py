"""Finding the pulse again beyond a break, by a search in F0 and F1 around the old solution's prediction."""

import numpy as np
import scipy.fft

from enterprise_gamma.photons.extension.following import Followed, follow
from enterprise_gamma.photons.extension.smoother import Belief, TrackFit
from enterprise_gamma.photons.extension.track import CELLS, ORDER, PhaseTrack, powers, transition
from enterprise_gamma.types import Array

LARGEST_STEP, LARGEST_SPIN_DOWN = 1e-4, 0.06
"""The range of the search: in F0 (Hz), and in F1 as a share of itself."""
LEAST_SIGNAL, _LEAST_WINDOW = 30.0, 8.0
"""About the least in which a search succeeds, and the least in which one is made."""
_WINDOWS = ((0, 30), (15, 50), (50, 35), (50, 80), (15, 150), (150, 60))
"""The signal that is passed over, and then the signal that is searched, in each attempt."""
_PROOF, _FOUND = 40.0, 5.0
"""The further signal through which a find is followed, and the ln evidence that it needs, less its trials."""
_MOST_HARMONICS, _MOST_BINS, _MOST_WORK = 10, 2**19, 2**25
_KEPT, _BEST, _PHASES = 24, 40, 64
_LEVELS = (1.0, 30.0, 1000.0)


def find_again(fit: TrackFit, way: int) -> tuple[int, Followed] | None:
    """The edge at which the pulse is taken up again, and its track from there; or None."""
    track = fit.track
    edge, tried = track.edge(way), set()
    cell = edge - (way > 0)
    known = fit.smoother.estimate(cell, track.first, track.last, track.loose)
    for n, (skipped, searched) in enumerate(_WINDOWS):
        near = track.beyond(edge, way * max(skipped, 1e-3)) - way * (not skipped)
        near = int(np.clip(way * max(way * near, way * edge + n), 0, CELLS))
        far = int(np.clip(way * max(way * track.beyond(near, way * searched), way * near + 3), 0, CELLS))
        if abs(track.signal[far] - track.signal[near]) < _LEAST_WINDOW or (near, far) in tried:
            continue
        tried.add((near, far))
        step = np.eye(len(known.mean))
        step[: fit.smoother.size, : fit.smoother.size] = transition(near - edge, track.stream.chains)
        expected = Belief(step @ known.mean, step @ known.covariance @ step.T)
        for wide in (False, True):
            starts, trials = _candidates(track, expected, near, far, wide)
            found = follow(track, starts, near, track.beyond(far, way * _PROOF), track.loose, _LEVELS)
            if found.gain - np.log(trials / len(starts)) > _FOUND and way * (found.edge - near) > 1:
                return near, found
    return None


def _candidates(
    track: PhaseTrack, expected: Belief, near: int, far: int, wide: bool
) -> tuple[list[Belief], int]:
    """Hypotheses for the cell just behind ``near``, and the number of trials that they are the best of."""
    stream, size = track.stream, ORDER * track.stream.chains
    rows, home = stream.rows(min(near, far), max(near, far)), near - 0.5 * np.sign(far - near)
    times = stream.times[rows]
    values = powers(times - home) @ expected.mean[:size].reshape(-1, ORDER).T
    phases = stream.phases[rows] + values[:, 0] + track.columns(rows) @ expected.mean[size:]
    phases += stream.orbit(values[:, -1], rows)[0]
    middle, length = (times[0] + times[-1]) / 2, max(np.ptp(times), 1.0)
    coasted = 2 * abs(middle - track.edge(int(np.sign(far - near)))) / length
    reach = np.array([(3 + coasted) / length, 8 / length**2])
    if wide:
        reach += LARGEST_STEP * stream.seconds, LARGEST_SPIN_DOWN * abs(stream.spin_down)
    offsets, spacing, trials = _scan(times - middle, phases, stream.weights[rows], track.end, length, reach)
    back = transition(home - middle, 1)[:3, :3]
    covariance = np.zeros_like(expected.covariance)
    covariance[3:size, 3:size] = expected.covariance[3:size, 3:size]
    covariance[:3, :3] = back * (spacing / 2) ** 2 @ back.T
    padding = (0, len(expected.mean) - 3)
    return [Belief(expected.mean + np.pad(back @ own, padding), covariance) for own in offsets], trials


def _scan(
    times: Array, phases: Array, weights: Array, end: Array, length: float, reach: Array
) -> tuple[Array, Array, int]:
    """The best offsets in phase, frequency and spin-down, the grid's spacing in each, and its size.

    The power in the profile's harmonics picks frequencies, and its matched filter then ranks them.
    """
    orders = np.arange(1, _MOST_HARMONICS + 1)
    shape = end[0] @ np.exp(
        -2 * (np.pi * end[2, :, None] * orders) ** 2 - 2j * np.pi * end[1, :, None] * orders
    )
    top = int(np.searchsorted(np.cumsum(np.abs(shape) ** 2), 0.85 * np.sum(np.abs(shape) ** 2))) + 1
    orders, shape = orders[: max(top, 2)], shape[: max(top, 2)]
    spacing = np.array([0.25, 0.5 / length, 3 / length**2]) / len(orders)
    bins = scipy.fft.next_fast_len(int(min(4 * reach[0] / spacing[1], _MOST_BINS)) + 4 * _KEPT)
    side = int(min(reach[1] / spacing[2] + 1, _MOST_WORK / bins / 2))
    places = np.rint(np.outer(orders, times) * spacing[1] * bins).astype(int) % bins
    places = (places + bins * (orders[:, None] - 1)).ravel()
    turns = np.exp(2j * np.pi * np.outer(orders, np.arange(_PHASES) / _PHASES))
    found = []
    for spin_down in spacing[2] * np.arange(-side, side + 1):
        terms = (
            shape[:, None]
            * weights
            * np.exp(2j * np.pi * np.outer(orders, phases + spin_down * times**2 / 2))
        )
        series = np.zeros(len(orders) * bins, np.complex64)
        np.add.at(series, places, terms.ravel().astype(np.complex64))
        sums = scipy.fft.ifft(series.reshape(-1, bins), norm="forward", overwrite_x=True)
        loud = np.argpartition(-np.sum(sums.real**2 + sums.imag**2, axis=0), _KEPT)[:_KEPT]
        match = (sums[:, loud].T @ turns).real
        row, phase = np.nonzero((match >= np.roll(match, 1, 1)) & (match > np.roll(match, -1, 1)))
        frequency = ((loud[row] + bins // 2) % bins - bins // 2) * spacing[1]
        found.append(np.column_stack([match[row, phase], phase / _PHASES, frequency, 0 * row + spin_down]))
    every = np.vstack(found)
    return every[np.argsort(-every[:, 0])[:_BEST], 1:], spacing, 4 * len(orders) * bins * (2 * side + 1)
