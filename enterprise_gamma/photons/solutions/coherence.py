"""Whether a timing solution holds the pulse at all dates."""

import numpy as np

from enterprise_gamma.data.pulsar import GammaPulsar
from enterprise_gamma.photons import profile
from enterprise_gamma.photons.solutions.stretches import expected_signal
from enterprise_gamma.types import Array

Dates = tuple[float | None, float | None]

_MOST_BINS, _BIN_SIGNAL, _HARMONICS = 400, 0.5, 20
_FADED = 0.4
"""A stretch lacks the pulse if its pulsed share is under this part of the other photons'."""
_SURE, _SURE_BEYOND = 13.0, 7.0
"""The ln likelihood ratio that shows it: for any stretch, and for one that START or FINISH singles out."""


def stated_dates(psr: GammaPulsar) -> Dates:
    """The par file's START and FINISH."""
    model = psr._inputs.solution.model
    return model.START.value and float(model.START.value), model.FINISH.value and float(model.FINISH.value)


def name_dates(first: float, last: float, span: float) -> str:
    """Two MJDs, with the digits that data of ``span`` days call for."""
    digits = int(np.clip(3.5 - np.log10(span), 0, 6))
    return f"MJD {first:.{digits}f} to {last:.{digits}f}"


def log_densities(phases: Array, weights: Array, end: Array) -> Array:
    """Each photon's ln likelihood, which is 0 for no pulse. ``end`` is one end of ``peaks``."""
    return np.log(np.maximum(1 + weights * (_pulse(phases, end) - 1), 1e-9))


def cumulative_h(phases: Array, weights: Array, edges: Array) -> Array:
    """The weighted H statistic (Kerr 2011) of the photons from each of ``edges`` up to each later one."""
    turn = np.exp(2j * np.pi * phases)
    squares = np.append(0, np.cumsum(weights**2))[edges]
    norm = 2 / np.maximum(squares - squares[:, None], 1e-12)
    term, power, best = weights.astype(complex), np.zeros(norm.shape), np.zeros(norm.shape)
    for k in range(_HARMONICS):
        term *= turn
        sums = np.append(0, np.cumsum(term))[edges]
        power += np.abs(sums - sums[:, None]) ** 2 * norm
        best = np.maximum(best, power - 4 * k)
    return np.triu(best)


def equal_parts(signal: Array, count: int) -> Array:
    """The indices, from 0 to the length, that cut a sum into at most ``count`` like parts."""
    total = np.cumsum(signal)
    return np.unique([0, *np.searchsorted(total, total[-1] * np.arange(1, count) / count), len(signal)])


def pulseless(mjds: Array, phases: Array, weights: Array, end: Array, dates: Dates = (None, None)) -> Array:
    """Which photons lie in stretches without the pulse. They must be in time order.

    A profile that was fitted across such a stretch is too weak for the rest. So the pulsed share is fitted
    anew within each stretch and outside it, against one share for all. ``dates`` are START and FINISH.
    """
    signal = expected_signal(weights, end)
    known = np.searchsorted(mjds, [dates[0] or -np.inf, dates[1] or np.inf])
    edges = np.union1d(equal_parts(signal, int(np.clip(signal.sum() / _BIN_SIGNAL, 50, _MOST_BINS))), known)
    most = 1 / max(1 - profile.density(np.arange(1024) / 1024, end).min(), 1e-3)
    shares = np.append(most * 0.8 ** np.arange(np.log(8 * most) / np.log(1.25)), 0)
    excess = weights * (_pulse(phases, end) - 1)
    logs = np.array([np.add.reduceat(np.log(np.maximum(1 + s * excess, 1e-3)), edges[:-1]) for s in shares])
    needed, (start, finish) = np.full((len(edges),) * 2, _SURE), np.searchsorted(edges, known)
    needed[0, start] = needed[start, finish] = needed[finish, -1] = _SURE_BEYOND
    lost = np.zeros(len(edges) - 1, bool)
    while (found := _faded(logs * ~lost, shares, needed) & ~lost).any():
        lost |= found
    usual = logs[:, ~lost].sum(axis=1).argmax()
    for first, last in runs(lost):  # All but a stretch may include a scrap at one end, which shows nothing.
        own = logs[:, first:last].sum(axis=1)
        lost[first:last] = own.max() - own[usual] > _SURE_BEYOND / 2
    return np.repeat(lost, np.diff(edges))


def runs(mask: Array) -> Array:
    """The first index of each run of True, and the one after its last: shape (runs, 2)."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def best_run(mask: Array, weights: Array) -> slice:
    """The run of True that has the most signal."""
    first, last = max(runs(mask), key=lambda run: np.sum(weights[run[0] : run[1]] ** 2))
    return slice(int(first), int(last))


def _pulse(phases: Array, end: Array) -> Array:
    grid = np.arange(8193) / 8192
    return np.interp(phases % 1, grid, profile.density(grid, end))


def _faded(logs: Array, shares: Array, needed: Array) -> Array:
    """The bins of the stretch, or of all but the stretch, that most surely lacks the pulse; or none."""
    totals = np.pad(np.cumsum(logs, axis=1), ((0, 0), (1, 0)))
    first, last = np.triu_indices(totals.shape[1], 1)
    inside = totals[:, last] - totals[:, first]
    sides = inside, totals[:, -1:] - inside
    within, without = (shares[side.argmax(axis=0)] for side in sides)
    ratio = sum(side.max(axis=0) for side in sides) - totals[:, -1].max()
    faded = np.minimum(within, without) < _FADED * np.maximum(within, without)
    best = np.argmax(ratio := np.where(faded & (ratio > needed[first, last]), ratio, 0))
    bins = np.arange(logs.shape[1])
    return (((first[best] <= bins) & (bins < last[best])) ^ (within[best] > without[best])) & (
        ratio[best] > 0
    )
