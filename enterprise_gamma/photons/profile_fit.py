"""Finding a profile to start from: aligning one, refining one, and choosing the number of peaks."""

import numpy as np
from scipy.optimize import minimize, minimize_scalar

from enterprise_gamma.photons import profile
from enterprise_gamma.photons.likelihood import Photons, blocked
from enterprise_gamma.types import Array

MAX_PEAKS = 10
_MANY, _SPARES = 5, 3
_OVERLAP = 1.8
"""A peak overlaps others if freeing them multiplies the error of its amplitude by more than this."""
_BINS = 1024
_GRID = (np.arange(_BINS) + 0.5) / _BINS
_TRIAL_WIDTHS = (0.005, 0.012, 0.03, 0.07, 0.15)


def shifted(peaks: Array, turns: float) -> Array:
    """The same profile, ``turns`` later in phase."""
    return peaks + np.array([0.0, turns, 0.0])[:, None]


def best_shift(photons: Photons, phases: Array, peaks: Array) -> float:
    """The shift in turns that aligns a profile with the photons, by maximum likelihood."""
    counts = _histogram(phases, photons.weights)
    match = _correlate(counts, profile.density(_GRID - _GRID[0], photons.typical(peaks)))

    def cost(turns: float) -> float:
        return -photons.log_likelihood(phases, shifted(peaks, turns))[0]

    reach = max(float(peaks[:, 2].min()), 2 / _BINS)
    fits = [
        minimize_scalar(cost, bounds=(guess - reach, guess + reach), options={"xatol": reach / 100})
        for guess in _GRID[_highest_maxima(match, 4)]
    ]
    return float(profile.wrap(min(fits, key=lambda fit: fit.fun).x))


def refine(photons: Photons, phases: Array, peaks: Array) -> tuple[Array, float]:
    """The nearest posterior mode in free coordinates, and its ln posterior."""
    scale = np.ones_like(peaks)
    scale[:, 1] = peaks[:, 2]

    def cost(scaled: Array) -> tuple[float, Array]:
        value, gradient = photons.log_posterior(phases, scaled.reshape(peaks.shape) * scale)
        return -value, -(gradient * scale).ravel()

    start = profile.to_free(profile.inside_prior(peaks)) / scale
    fit = minimize(cost, start.ravel(), jac=True, method="L-BFGS-B", options={"ftol": 1e-7, "maxiter": 200})
    return profile.from_free(fit.x.reshape(peaks.shape) * scale)[0], -float(fit.fun)


def fit_profile(photons: Photons, phases: Array) -> Array:
    """Add peaks while the Bayesian information criterion improves, counting sum(w) photons."""
    ends = 1 if photons.blend is None else 2
    peaks, _ = _add_peak(photons, phases, np.zeros((ends, 3, 0)))
    while peaks.shape[2] < MAX_PEAKS:
        more, _ = _add_peak(photons, phases, peaks)
        if _gain(photons, phases, peaks, more) < 0:
            break
        peaks = more
    return _in_order(reseat(photons, phases, peaks))


def resized(photons: Photons, phases: Array, peaks: Array) -> Array:
    """The profile with peaks added and dropped until the criterion is best, and with any spares that it needs.

    Many overlapping peaks can share out one curve in several ways. With just enough of them, a chain can pass from
    one way to another only through a poor fit. With a peak to spare, it builds the new before it gives up the old.
    """
    tried = [refine(photons, phases, peaks)[0], fit_profile(photons, phases)]
    for more in tried[:2]:
        for _ in range(min(3, MAX_PEAKS - more.shape[2])):
            tried.append(more := _add_peak(photons, phases, more)[0])
    fewer = best = max(tried, key=lambda trial: _gain(photons, phases, peaks, trial))
    while fewer.shape[2] > 1 and (fewer is best or fewer.shape[2] > MAX_PEAKS):
        rests = (refine(photons, phases, np.delete(fewer, k, axis=2)) for k in range(fewer.shape[2]))
        fewer = max(rests, key=lambda fit: fit[1])[0]
        best = fewer if _gain(photons, phases, fewer, best) < 0 or best.shape[2] > MAX_PEAKS else best
    best = _in_order(best)
    if len(best) > 1 or best.shape[2] < _MANY or not is_crowded(photons, best):
        return best
    spares = np.array([[np.full(_SPARES, 2e-3), np.arange(_SPARES) / _SPARES, np.full(_SPARES, 0.1)]])
    return profile.inside_prior(np.concatenate([best, spares], axis=2))


def is_crowded(photons: Photons, peaks: Array) -> bool:
    """Whether the photons fix the curve but not its peaks: some peak may be absent, or is one of many that overlap."""
    end, count = photons.typical(peaks), peaks.shape[2]
    if count < 3:
        return False
    steps = 1e-4 * np.eye(end.size).reshape(-1, 3, count) * np.array([np.ones(count), end[2], end[2]])
    pulse, weights = profile.density(_GRID, end), photons.weights.ravel()
    slopes = np.array([profile.density(_GRID, end + step) - pulse for step in steps]) / 1e-4
    totals, edges = np.histogram(weights, 20, (0, 1), weights=weights**2)
    information = totals @ (1 / (1 + (edges[1:, None] - 0.025) * (pulse - 1))) / _BINS
    fisher = (slopes * information) @ slopes.T + np.eye(end.size)
    errors, alone = np.sqrt(np.linalg.inv(fisher).diagonal()[:count]), fisher.diagonal()[:count] ** -0.5
    return bool(np.any(end[0] < 3 * errors) or (count >= _MANY and np.any(errors > _OVERLAP * alone)))


def summarise(photons: Photons, phases: Array, draws: Array) -> Array:
    """One profile for ``draws`` of a crowded one, whose peaks cannot be averaged.

    It is fitted to their mean curve, or to the photons if it changes with energy.
    """
    if photons.blend is None:
        below = np.cumsum([0, *np.mean([profile.density(_GRID, own[0]) for own in draws], axis=0)])
        shares = (np.arange(16 * _BINS) + 0.5) / (16 * _BINS)
        photons = Photons(np.ones(len(shares)))
        phases = blocked(np.interp(shares, below / below[-1], np.linspace(0, 1, _BINS + 1)))
    fits = [refine(photons, phases, start) for start in draws[:: -(-len(draws) // 5)]]
    return _in_order(max(fits, key=lambda fit: fit[1])[0])


def _in_order(peaks: Array) -> Array:
    """The same profile, with its centres rising from 0 to 1."""
    peaks = peaks - np.floor(peaks[0]) * np.array([0, 1, 0])[:, None]
    return np.ascontiguousarray(peaks[:, :, np.argsort(peaks[0, 1])])


def gain_of_another_peak(photons: Photons, phases: Array, peaks: Array) -> float:
    """The rise in ln evidence, by the same criterion, that one more peak would bring."""
    peaks, _ = refine(photons, phases, peaks)
    return _gain(photons, phases, peaks, _add_peak(photons, phases, peaks)[0])


def _gain(photons: Photons, phases: Array, peaks: Array, more: Array) -> float:
    penalty = 0.5 * (more.size - peaks.size) * np.log(max(photons.weights.sum(), 10.0))
    return photons.log_likelihood(phases, more)[0] - photons.log_likelihood(phases, peaks)[0] - penalty


def reseat(photons: Photons, phases: Array, peaks: Array) -> Array:
    """Escape a poor mode: take out each peak in turn, and put it back where it clearly does more good."""
    peaks, best = refine(photons, phases, peaks)
    for k in range(peaks.shape[2] if peaks.shape[2] > 1 else 0):
        rest, _ = refine(photons, phases, np.delete(peaks, k, axis=2))
        trial, value = _add_peak(photons, phases, rest)
        if value > best + 2:
            peaks, best = profile.relabelled(trial, peaks), value
    return peaks


def _add_peak(photons: Photons, phases: Array, peaks: Array) -> tuple[Array, float]:
    """Refine from the three places and widths where a score test most wants another peak."""
    pulse = profile.density(_GRID, photons.typical(peaks))
    share = photons.weights / (1 + photons.weights * (pulse[_bin(phases)] - 1))
    first, second = _histogram(phases, share), _histogram(phases, share**2)
    places = []
    for width in _TRIAL_WIDTHS:
        bump = profile.density(_GRID - _GRID[0], np.array([[1.0], [0.0], [width]]))
        score = _correlate(first, bump) - first @ pulse
        spread = _correlate(second, bump**2) - 2 * _correlate(second * pulse, bump) + second @ pulse**2
        spread = np.maximum(spread, 1e-12)
        best = np.argmax(score / np.sqrt(spread))
        amplitude = np.clip(score[best] / spread[best], 0.02, 0.5)
        places.append((score[best] / np.sqrt(spread[best]), amplitude, _GRID[best], width))
    fits = []
    for _, *peak in sorted(places, reverse=True)[:3]:
        more = np.concatenate([peaks, np.tile(np.array(peak)[:, None], (len(peaks), 1, 1))], axis=2)
        more[:, 0, :-1] *= 1 - peak[0]
        fits.append(refine(photons, phases, more))
    return max(fits, key=lambda fit: fit[1])


def _bin(phases: Array) -> Array:
    return np.floor(phases * _BINS).astype(int) % _BINS


def _histogram(phases: Array, weights: Array) -> Array:
    return np.bincount(_bin(phases).ravel(), weights.ravel(), _BINS)


def _correlate(counts: Array, shape: Array) -> Array:
    """``sum(counts[i] * shape[i - j])`` for each circular lag j."""
    return np.fft.irfft(np.fft.rfft(counts) * np.fft.rfft(shape).conj(), _BINS)


def _highest_maxima(values: Array, count: int) -> Array:
    maxima = np.flatnonzero((values >= np.roll(values, 1)) & (values >= np.roll(values, -1)))
    return maxima[np.argsort(-values[maxima])[:count]]
