"""Cutting photons into spans of like signal, and measuring the pulse's phase in each."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp, softmax

from enterprise_gamma.photons import profile
from enterprise_gamma.photons.likelihood import Photons, blocked
from enterprise_gamma.types import Array

_LEAST_ODDS = 100.0
"""The likelihood ratio, averaged over phase, of a pulse. That of noise has mean 1, so is so high under once in 100."""
_REACH = 6.0
"""A measurement covers so many of its expected errors on either side."""
_MOST_ELSEWHERE = 0.05
"""It is ambiguous if more of the likelihood than this lies beyond."""
_SHARES = np.linspace(0, 1, 21)


class Measurement(NamedTuple):
    """The pulse comes ``shift`` turns after the template, with an ``error``, at about the time ``middle``.

    ``log_ratio`` is the best ln likelihood, over that of no pulse. With no pulse, ``limit`` is the 95% upper
    limit on its amplitude at any phase, as a share of the template's.
    """

    middle: float
    shift: float
    error: float
    log_ratio: float
    is_ambiguous: bool
    limit: float | None

    @property
    def is_toa(self) -> bool:
        """Whether it can be fitted as a Gaussian measurement."""
        return self.limit is None and not self.is_ambiguous


def choose_spans(
    mjds: Array, signal: Array, wanted: float, days: float, breaks: Sequence[float]
) -> list[slice]:
    """Of photons in time order, each bringing an expected ``signal``: spans with at least the ``wanted`` sum of it.

    None is longer than ``days``, or crosses one of the dates ``breaks``, or a gap that is longer than both a day and a
    usual span. Those rules can leave a span with less.
    """
    steps = np.diff(mjds)
    usual = np.minimum(steps, 1.0).sum() * wanted / signal.sum()
    gaps = np.flatnonzero(steps > max(usual, 1.0, 30 * np.quantile(steps, 0.5))) + 1
    spans = []
    for first, last in pairwise(np.unique([0, *gaps, *np.searchsorted(mjds, breaks), len(mjds)])):
        total = np.cumsum(signal[first:last])
        count = max(int(total[-1] / wanted), 1)
        cuts = first + np.searchsorted(total, total[-1] * np.arange(1, count) / count)
        for start, stop in pairwise(np.unique([first, *cuts, last])):
            length = mjds[stop - 1] - mjds[start]
            pieces = min(max(np.ceil(length / days), 1), 1e15)
            piece = np.minimum(
                np.floor((mjds[start:stop] - mjds[start]) / max(length, 1e-30) * pieces), pieces - 1
            )
            edges = [start, *(start + 1 + np.flatnonzero(np.diff(piece))), stop]
            spans += [slice(int(low), int(high)) for low, high in pairwise(edges)]
    return spans


def measure(photons: Photons, phases: Array, peaks: Array, times: Array, information: Array) -> Measurement:
    """By maximum likelihood over the whole turn. ``information`` is each photon's on the phase.

    The error is the likelihood's rms about its maximum, which its curvature would understate in a faint span.
    """
    phases, count = blocked(phases), int(np.clip(2 / photons.typical(peaks)[2].min(), 64, 1024))

    def logs(shifts: Array, own: Photons = photons) -> Array:
        return np.array([own.log_likelihood(phases - shift, peaks)[0] for shift in shifts])

    coarse = np.arange(count) / count
    heights = logs(coarse)
    expected, guess = max(information.sum(), 1e-12) ** -0.5, coarse[heights.argmax()]
    top = minimize_scalar(
        lambda shift: -logs(np.array([shift]))[0],
        bounds=(guess - 1 / count, guess + 1 / count),
        options={"xatol": 1e-3 * min(expected, 1 / count)},
    )
    reach = min(_REACH * expected, 0.25)
    near = reach * (np.arange(60) - 29.5) / 30
    inside, far = logs(top.x + near), np.abs(profile.wrap(coarse - top.x)) > reach
    within, beyond = logsumexp(inside) + np.log(reach / 30), logsumexp(heights[far]) - np.log(count)
    whole, limit = np.logaddexp(within, beyond), None
    if whole < np.log(_LEAST_ODDS):
        weaker = (Photons(share * photons.weights.ravel(), _flat(photons.blend)) for share in _SHARES)
        density = softmax([logsumexp(logs(coarse[::2], own)) for own in weaker])
        below = np.cumsum([0, *(density[1:] + density[:-1])])
        limit = float(np.interp(0.95, below / below[-1], _SHARES))
    return Measurement(
        middle=float(np.average(times, weights=information + 1e-30)),
        shift=float(profile.wrap(top.x)),
        error=float(np.sqrt(softmax(inside) @ near**2)),
        log_ratio=float(-top.fun),
        is_ambiguous=bool(beyond - whole > np.log(_MOST_ELSEWHERE)),
        limit=limit,
    )


def _flat(blend: Array | None) -> Array | None:
    return None if blend is None else blend.ravel()
