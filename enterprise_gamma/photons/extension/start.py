"""The stretch that a par file folds, and the track that it amounts to there."""

import numpy as np

from enterprise_gamma.data.events.templates import Template
from enterprise_gamma.data.pulsar import GammaPulsar
from enterprise_gamma.errors import InputError
from enterprise_gamma.photons import profile, profile_fit
from enterprise_gamma.photons.likelihood import Photons, blocked
from enterprise_gamma.photons.signal import LEAST_H
from enterprise_gamma.photons.solutions import coherence
from enterprise_gamma.types import Array

_MOST_PHOTONS, _KEPT_SIGNAL = 60_000, 0.99
_PARTS, _SCANNED_H = 200, 40.0
"""The best of all stretches of so many parts must have this H."""
_BY_CHANCE = 12.0
"""A longer stretch is taken though its H is this much lower."""
_NARROWEST, _MOST_PULSED = 0.1, 0.97
"""No peak is narrower than this over the root of the ln likelihood, as a faint fit has spikes. And some share is
left unpulsed, so that no one photon can rule a hypothesis out."""
_TRUSTED = 100.0
"""The ln likelihood under which a template is better than a fit."""


def heaviest(weights: Array) -> Array:
    """The rows, in order, of the photons that are followed. Equal weights are taken evenly through time."""
    order = np.lexsort((np.arange(len(weights)) * (5**0.5 - 1) / 2 % 1, -weights))
    signal = np.cumsum(weights[order] ** 2)
    return np.sort(order[: min(int(np.searchsorted(signal, _KEPT_SIGNAL * signal[-1])) + 1, _MOST_PHOTONS)])


def folded_stretch(psr: GammaPulsar, index: Array, template: Template | None) -> slice:
    """The part of ``index`` in which the par file best folds the photons, within START and FINISH if it can."""
    mjds, phases, weights = psr.stoas[index] / 86400, psr.phases[index], psr.weights[index]
    stated = coherence.stated_dates(psr)
    known = np.searchsorted(mjds, [stated[0] or -np.inf, stated[1] or np.inf])
    edges = np.union1d(coherence.equal_parts(weights**2, _PARTS), known)
    h, (first, last) = coherence.cumulative_h(phases, weights, edges), np.searchsorted(edges, known)
    whole = h[first, last]
    if whole >= LEAST_H:
        h[:first] = h[:, last + 1 :] = 0
    elif h.max() < _SCANNED_H:
        raise InputError(
            f"{psr.par.source} folds no stretch of the photons, so there is nothing to extend (at best H = "
            f"{h.max():.1f}; {_SCANNED_H:g} is needed, or {LEAST_H:g} between START and FINISH). Check that it is "
            "this pulsar's and that its dates overlap the photons', or write START and FINISH in it."
        )
    if whole < max(LEAST_H, 0.8 * h.max()):
        lengths = (edges - edges[:, None]) * (h >= max(h.max() - _BY_CHANCE, LEAST_H))
        first, last = np.unravel_index(lengths.argmax(), h.shape)
    rows = slice(edges[first], edges[last])
    end = fitted_profile(phases[rows], weights[rows], template)
    held = coherence.best_run(
        ~coherence.pulseless(mjds[rows], phases[rows], weights[rows], end), weights[rows]
    )
    return slice(rows.start + held.start, rows.start + held.stop)


def fitted_profile(phases: Array, weights: Array, shape: Template | Array | None) -> Array:
    """One to follow the photons with: a template aligned, an earlier one refitted, or else a new one."""
    photons, phases = Photons(weights), blocked(phases % 1)
    if shape is None:
        peaks = profile_fit.fit_profile(photons, phases)
    elif isinstance(shape, Template):
        peaks = profile.inside_prior(np.array([[shape.amplitudes, shape.centres, shape.widths]]))
        peaks = profile_fit.shifted(peaks, profile_fit.best_shift(photons, phases, peaks))
        better = profile_fit.refine(photons, phases, peaks)[0]
        signal, more = (photons.log_likelihood(phases, own)[0] for own in (peaks, better))
        peaks = better if signal > _TRUSTED or more - signal > peaks.size else peaks
    else:
        peaks = profile_fit.refine(photons, phases, shape[None])[0]
    end = peaks[0].copy()
    end[2] = np.maximum(end[2], _NARROWEST / np.sqrt(max(photons.log_likelihood(phases, peaks)[0], 10)))
    end[0] *= min(1, _MOST_PULSED / end[0].sum())
    return end
