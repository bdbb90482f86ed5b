"""The pulse profile: K wrapped Gaussians and an unpulsed share (Clark et al. 2026, Eq. 16), and its prior.

``peaks`` has shape (ends, 3, K): amplitudes, centres and widths (Gaussian sigmas, in turns). A profile that
changes with energy has two ends, at the lowest and highest photon energy, and is linear in log E between.
The prior of each end is flat on the simplex of amplitudes and unpulsed share, flat in the centres, and
log-uniform in the widths.
"""

import math

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import ndtr

from enterprise_gamma.jit import kernel
from enterprise_gamma.types import Array

MIN_WIDTH, MAX_WIDTH = 0.001, 0.5
LOG_WIDTH_RANGE = math.log(MAX_WIDTH / MIN_WIDTH)


def wrap(turns: Array) -> Array:
    """Phases moved by whole turns into [-0.5, 0.5]."""
    return turns - np.rint(turns)


def components(phases: Array, end: Array) -> Array:
    """Each peak's part of f at ``phases``: shape (K, len(phases)). ``end`` is one end of ``peaks``."""
    amplitude, centre, width = end[:, :, None]
    distance = wrap(phases - centre)
    gaussians = sum(np.exp(-0.5 * ((distance + turn) / width) ** 2) for turn in range(-4, 5))
    return amplitude * gaussians / (math.sqrt(2 * math.pi) * width)


def density(phases: Array, end: Array) -> Array:
    """f at ``phases``, for one end of ``peaks``."""
    return components(phases, end).sum(axis=0) + 1 - end[0].sum()


def binned(ends: Array, bins: int) -> Array:
    """The mean of f in each of these equal bins of phase, for profiles of shape (..., 3, K): shape (..., bins)."""
    edges, total = np.linspace(0, 1, bins + 1), np.zeros((*ends.shape[:-2], bins))
    for amplitude, centre, width in np.moveaxis(ends[..., None], (-2, -3), (0, 1)):
        reach = math.ceil(5 * width.max())
        below = sum(ndtr((edges - centre % 1 + turn) / width) for turn in range(-reach, reach + 1))
        total += amplitude * (bins * np.diff(below) - 1)
    return total + 1


@kernel
def is_inside_prior(peaks: Array) -> bool:
    """Whether ``peaks`` is strictly inside the prior, which rounding in ``from_free`` can undo."""
    for end in range(len(peaks)):
        total = 0.0
        for k in range(peaks.shape[2]):
            total += peaks[end, 0, k]
            if not (peaks[end, 0, k] > 0 and total < 1 and MIN_WIDTH < peaks[end, 2, k] < MAX_WIDTH):
                return False
    return True


def inside_prior(peaks: Array) -> Array:
    """A copy of ``peaks`` moved strictly inside the prior, to start from."""
    inside = peaks.astype(float)
    inside[:, 0] = np.maximum(inside[:, 0], 1e-3)
    inside[:, 0] *= np.minimum(1, 0.99 / inside[:, 0].sum(axis=1, keepdims=True))
    inside[:, 2] = np.clip(inside[:, 2], 1.05 * MIN_WIDTH, 0.95 * MAX_WIDTH)
    return inside


def to_flat(peaks: Array) -> Array:
    """The coordinates in which the prior is flat, as a vector: amplitudes, centres and ln(width)."""
    flat = peaks.copy()
    flat[:, 2] = np.log(peaks[:, 2])
    return flat.ravel()


@kernel
def from_flat(flat: Array, ends: int) -> Array:
    """The inverse of ``to_flat``."""
    peaks = flat.copy().reshape(ends, 3, -1)
    for end in range(ends):  # Assigning to a slice would take seconds to compile.
        for k in range(peaks.shape[2]):
            peaks[end, 2, k] = math.exp(peaks[end, 2, k])
    return peaks


def prior_walls(ends: int, count: int) -> Array:
    """The prior of ``count`` peaks is where ``walls[:, :-1] @ flat + walls[:, -1]`` is positive."""
    amplitudes, _, widths = np.eye(3 * ends * count).reshape(ends, 3, count, -1).swapaxes(0, 1)
    sides = (
        (np.concatenate(amplitudes), 0.0),
        (-amplitudes.sum(axis=1), 1.0),
        (np.concatenate(widths), -math.log(MIN_WIDTH)),
        (-np.concatenate(widths), math.log(MAX_WIDTH)),
    )
    return np.vstack([np.column_stack([normals, np.full(len(normals), offset)]) for normals, offset in sides])


def to_free(peaks: Array) -> Array:
    """Unbounded coordinates, for optimisers: ln(amplitude / unpulsed share), centre, and the logit of ln(width)."""
    free = peaks.copy()
    free[:, 0] = np.log(peaks[:, 0] / (1 - peaks[:, 0].sum(axis=1, keepdims=True)))
    free[:, 2] = np.log(np.log(peaks[:, 2] / MIN_WIDTH) / np.log(MAX_WIDTH / peaks[:, 2]))
    return free


@kernel
def from_free(free: Array) -> tuple[Array, float]:
    """The inverse of ``to_free``, and the ln prior density of ``free`` up to a constant."""
    peaks, log_prior = free.copy(), 0.0
    for end in range(len(free)):
        log_total = 0.0
        for k in range(free.shape[2]):
            log_total = np.logaddexp(log_total, free[end, 0, k])
        log_prior -= log_total
        for k in range(free.shape[2]):
            peaks[end, 0, k] = math.exp(free[end, 0, k] - log_total)
            log_place = -np.logaddexp(0.0, -free[end, 2, k])
            peaks[end, 2, k] = MIN_WIDTH * math.exp(LOG_WIDTH_RANGE * math.exp(log_place))
            log_prior += free[end, 0, k] - log_total + 2 * log_place - free[end, 2, k]
    return peaks, log_prior


@kernel
def free_gradient(peaks: Array, gradient: Array) -> Array:
    """The gradient of ln likelihood plus ln prior in free coordinates, from ln likelihood's in ``peaks``."""
    out = gradient.copy()
    count = peaks.shape[2]
    for end in range(len(peaks)):
        mean = (peaks[end, 0] * gradient[end, 0]).sum()
        for k in range(count):
            out[end, 0, k] = 1 + peaks[end, 0, k] * (gradient[end, 0, k] - mean - count - 1)
            place = math.log(peaks[end, 2, k] / MIN_WIDTH) / LOG_WIDTH_RANGE
            stretch = peaks[end, 2, k] * LOG_WIDTH_RANGE * place * (1 - place)
            out[end, 2, k] = gradient[end, 2, k] * stretch + 1 - 2 * place
    return out


def matching_order(peaks: Array, reference: Array) -> Array:
    """The order of the peaks that brings them closest to ``reference``, in centre, ln(width) and amplitude.

    A tall peak holds its label the most firmly, so that a faint one that wanders cannot push it out.
    The posterior is the same under any relabelling, so keeping to the profiles whose best order is
    0, 1, 2... loses nothing and gives each label one meaning.
    """
    return linear_sum_assignment(_label_costs(peaks, reference))[1]


def relabelled(peaks: Array, reference: Array) -> Array:
    """The same profile with its peaks in that order, each moved by whole turns to lie nearest its own."""
    ordered = np.ascontiguousarray(peaks[:, :, matching_order(peaks, reference)])
    ordered[:, 1] -= np.rint(ordered[0, 1] - reference[0, 1])
    return ordered


def keeps_labels(peaks: Array, reference: Array) -> bool:
    """Whether the peaks are in the order of ``reference``, each within half a turn of its own."""
    near = np.abs(peaks[:, 1] - reference[:, 1]).max() < 0.5
    return bool(near) and matching_order(peaks, reference).tolist() == [*range(peaks.shape[2])]


@kernel
def _label_costs(peaks: Array, reference: Array) -> Array:
    costs = np.zeros((peaks.shape[2], peaks.shape[2]))
    for end in range(len(peaks)):
        for label in range(peaks.shape[2]):
            for k in range(peaks.shape[2]):
                turns = peaks[end, 1, k] - reference[end, 1, label]
                stretch = math.log(peaks[end, 2, k] / reference[end, 2, label])
                growth = peaks[end, 0, k] - reference[end, 0, label]
                distance = (turns - np.rint(turns)) ** 2 + (0.05 * stretch) ** 2 + (0.1 * growth) ** 2
                costs[label, k] += distance * (reference[end, 0, label] / reference[end, 2, label]) ** 2
    return costs
