"""A profile with negative peaks, as free fits leave them, refitted as a sum of positive wrapped Gaussians.

Peaks are held as areas, centres and sigmas (turns), shape (3, K).
"""

import numpy as np
from scipy.optimize import least_squares, nnls

from enterprise_gamma.data.events.peak_shapes import PEAK_TOLERANCE
from enterprise_gamma.types import Array

_AIM = 0.9 * PEAK_TOLERANCE  # The margin is for what lies between the phases.
_WIDEST_SIGMA = 0.45


def sampling_phases(centres: Array, fwhms: Array) -> Array:
    """Phases that cover the turn, and resolve each peak."""
    near = centres + np.sinh(np.linspace(-4, 4, 81))[:, None] * fwhms / 2
    return np.union1d(np.arange(300) / 300, near[np.abs(near - centres) < 0.05] % 1)


def positive_peaks(phases: Array, curve: Array, signed: Array) -> tuple[Array, float]:
    """Peaks over a baseline that match ``curve``, and their largest error as a fraction of its height.

    The positive ones of the curve's ``signed`` peaks are tried first. If they will not do, a non-negative linear fit
    chooses among many, and the least needed is dropped for as long as the rest can be refitted within the tolerance.
    """
    height, narrowest = np.ptp(curve), signed[2].min() / 5
    target = curve / height
    peaks, error = _fit_positive(phases, target, signed[:, signed[0] > 0], narrowest)
    if error > _AIM:
        peaks, error = _fit_positive(phases, target, _candidates(signed), narrowest)
        while peaks.shape[1] > 1:
            fewer = (np.delete(peaks, peak, axis=1) for peak in np.argsort(_needs(phases, peaks))[:3])
            fits = (_fit_positive(phases, target, start, narrowest) for start in fewer)
            fit = next((fit for fit in fits if fit[1] <= max(_AIM, error)), None)
            if fit is None:
                break
            peaks, error = fit
    return np.array([peaks[0] * height, peaks[1] % 1, peaks[2]]), error


def _candidates(signed: Array) -> Array:
    """The positive peaks, and on both sides of every peak a row of others that widen with distance."""
    columns = list(signed[:, signed[0] > 0].T)
    for _, centre, sigma in signed.T:
        offsets = sigma * np.sinh(np.arange(-30, 31) * 0.3)
        for offset in offsets[np.abs(offsets) < 0.6]:
            columns += [
                np.array([1, centre + offset, share * np.hypot(sigma, offset)]) for share in (0.25, 0.4, 0.7)
            ]
    return np.array([column for column in columns if column[2] < _WIDEST_SIGMA] or columns).T


def _needs(phases: Array, peaks: Array) -> Array:
    """The squared misfit that the loss of each peak leaves, after the others have moved to first order."""
    shapes = _shapes(phases, peaks)
    columns = np.column_stack([np.ones(len(phases)), *shapes])
    norms = np.linalg.norm(columns, axis=0)
    inverse = np.linalg.inv((columns / norms).T @ (columns / norms) + 1e-3 * np.eye(len(norms)))
    areas = slice(1, 1 + peaks.shape[1])
    return (peaks[0] * norms[areas]) ** 2 / inverse.diagonal()[areas]


def _error(target: Array, misfit: Array) -> float:
    """The largest misfit, as it stands or with both curves scaled to run from 0 to 1."""
    fitted = target + misfit
    scaled = (fitted - fitted.min()) / np.ptp(fitted) - (target - target.min())
    return float(max(np.abs(misfit).max(), np.abs(scaled).max()))


def _shapes(phases: Array, peaks: Array) -> Array:
    """Each peak at unit area, and its derivatives by centre and ln(sigma): shape (3, phases, K)."""
    shapes, offsets = np.zeros((3, len(phases), peaks.shape[1])), (phases[:, None] - peaks[1] + 0.5) % 1 - 0.5
    for turn in range(-2, 3):
        reach = 5 * peaks[2] > abs(turn) - 0.5
        sigmas = peaks[2, reach]
        z = (offsets[:, reach] + turn) / sigmas
        gaussians = np.exp(-0.5 * np.minimum(z**2, 200)) / (np.sqrt(2 * np.pi) * sigmas)
        shapes[:, :, reach] += [gaussians, gaussians * z / sigmas, gaussians * (z**2 - 1)]
    return shapes


def _fit_positive(phases: Array, target: Array, start: Array, narrowest: float) -> tuple[Array, float]:
    """The least-squares peaks over a baseline that is not negative, and their error. Idle peaks are dropped."""
    design = np.column_stack([np.ones(len(phases)), _shapes(phases, start)[0]])
    linear = nnls(design, target, maxiter=50 * design.shape[1])[0]
    start = np.vstack([linear[1:], start[1:]])[:, linear[1:] >= min(linear[1:].max(), 1e-12)]
    error = _error(target, design @ linear - target)
    if error < _AIM / 2:
        return start, error

    def unpack(x: Array) -> Array:
        areas, centres, log_sigmas = x[1:].reshape(3, -1)
        return np.array([areas, centres, np.exp(log_sigmas)])

    def misfit(x: Array) -> Array:
        peaks = unpack(x)
        return x[0] + _shapes(phases, peaks)[0] @ peaks[0] - target

    def jacobian(x: Array) -> Array:
        peaks = unpack(x)
        unit, by_centre, by_width = _shapes(phases, peaks)
        return np.column_stack([np.ones(len(phases)), unit, by_centre * peaks[0], by_width * peaks[0]])

    limits = np.repeat(
        [[0, -np.inf, np.log(min(narrowest, 0.1))], [np.inf, np.inf, np.log(_WIDEST_SIGMA)]],
        start.shape[1],
        axis=1,
    )
    lower, upper = np.column_stack([[0, np.inf], limits])
    first = np.concatenate([linear[:1], start[0], start[1], np.log(start[2])]).clip(
        lower + 1e-6, upper - 1e-6
    )
    fit = least_squares(misfit, first, jacobian, (lower, upper), x_scale="jac", ftol=1e-3, max_nfev=30)
    return unpack(fit.x), _error(target, fit.fun)
