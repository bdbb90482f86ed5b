"""The last check of a track's turn count, made in two ways, and of its having the pulse throughout.

Across a gap, another count moves the later photons by a whole turn and changes no likelihood, so its odds are a
Gaussian's. Elsewhere the phase is followed once more, with all that is now known of the noise, the profile and the
glitches, and the weight of the hypotheses that leave the track is summed.
"""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from enterprise_gamma.photons.extension.following import PATIENT, Followed, follow
from enterprise_gamma.photons.extension.glitches import merit
from enterprise_gamma.photons.extension.smoother import Smoother, TrackFit, converge, settle
from enterprise_gamma.photons.extension.track import PhaseTrack
from enterprise_gamma.photons.solutions.coherence import log_densities, pulseless, runs

_LEAST_CHANCE, _MOST_CHANGES = 0.01, 6
_LEVELS, _SAME = (1.0, 4.0), 10
"""Factors on the noise's variance, and the cells by which two doubts may differ and be one."""
_BESIDE, _HOLE = 60.0, 9.0
"""Within this much signal of a glitch, a fall of this much in ln likelihood shows a stretch without the pulse."""
_RETRACED = 15.0
"""The signal, within the dates that the par file folds, that is followed too."""


class Doubt(NamedTuple):
    """Of the count between two edges. ``chance`` is roughly that of another, or NaN if it is unknown."""

    first: int
    last: int
    chance: float


Found = list[tuple[Doubt, PhaseTrack]]
"""Each doubt, with the track of the likeliest other count."""


def checked(fit: TrackFit, held: tuple[int, int]) -> tuple[TrackFit, list[Doubt]]:
    """With any better count taken up, and the doubts that are left. ``held`` are the cells that the par file folds."""
    for changes in range(_MOST_CHANGES + 1):
        found = _across_gaps(fit)
        for doubt, rival in _along(fit, held, 1) + _along(fit, held, -1):
            if all(doubt.first < own.first - _SAME or own.last + _SAME < doubt.last for own, _ in found):
                found.append((doubt, rival))
        best = max([fit, *(settle(rival) for doubt, rival in found if doubt.chance > 0.2)], key=merit)
        if merit(best) < merit(fit) + 0.3 or changes == _MOST_CHANGES:
            break
        fit = best
    return fit, sorted([doubt for doubt, _ in found] + _between_glitches(fit.track) + _holes(fit.track))


def retraced(fit: TrackFit, held: tuple[int, int], way: int, patience: float) -> tuple[int, Followed] | None:
    """An edge within the par file's dates, and the phase followed from there to one end, with the glitches known."""
    track, stream, count = fit.track, fit.track.stream, len(fit.track.stream.means)
    edge = way * max(way * (sum(held) // 2), way * track.beyond(held[way > 0], -way * _RETRACED))
    if not track.first < edge < track.last:
        return None
    steps = track.columns(slice(None))[:, count:] @ fit.constants.mean[count:]
    stream = replace(stream, phases=stream.phases + steps)
    plain = converge(replace(track, stream=stream, turns=track.turns - steps, glitches=()))
    first, last = sorted((track.edge(-way), edge))
    start = plain.smoother.estimate(edge - (way > 0), first, last, track.noise)
    found = follow(plain.track, [start], edge, track.edge(way), track.noise, _LEVELS, patience)
    return edge, found._replace(
        track=replace(track, turns=found.track.turns + steps, shift=found.track.shift)
    )


def _holes(track: PhaseTrack) -> list[Doubt]:
    """Stretches without the pulse, and glitches that leave the photons near them unexplained: there may be two."""
    times, phases = track.stream.times[track.rows], track.phases(track.rows)
    lost, logs = (
        pulseless(times, phases, track.weights, track.end),
        log_densities(phases, track.weights, track.end),
    )
    for glitch in track.glitches:
        first, last = np.searchsorted(
            times, [track.beyond(int(glitch.epoch), way * _BESIDE) for way in (-1, 1)]
        )
        total = np.append(0, np.cumsum(logs[first:last]))
        end = int(np.argmax(falls := np.maximum.accumulate(total) - total))
        lost[first + int(total[: end + 1].argmax()) : first + end] |= falls[end] > _HOLE
        lost |= (glitch.earliest < times) & (times < glitch.latest) & (not glitch.fits)
    return [_widened(track, int(first), int(last) + 1, np.nan) for first, last in times[runs(lost) - [0, 1]]]


def _between_glitches(track: PhaseTrack) -> list[Doubt]:
    """Where so few photons lie between two that their free steps could line up any."""
    pairs = [(int(early.latest), int(late.earliest)) for early, late in pairwise(track.glitches)]
    return [
        _widened(track, min(pair), max(pair), np.nan)
        for pair in pairs
        if track.signal[pair[1]] - track.signal[pair[0]] < _RETRACED
    ]


def _widened(track: PhaseTrack, first: int, last: int, chance: float) -> Doubt:
    """As far as the photons on either side."""
    first, last = np.clip([first, last], track.first, track.last).tolist()
    return Doubt(max(track.beyond(first, -1), track.first), min(track.beyond(last, 1), track.last), chance)


def _across_gaps(fit: TrackFit) -> Found:
    """At the highest noise that the photons allow."""
    track, found = fit.track, []
    rows = Smoother(replace(track, noise=track.loose), fit.information).jumps(fit.constants.mean, 0)
    precision, pull = np.sum(rows[:, :, 0] ** 2, axis=1), np.sum(rows[:, :, 0] * rows[:, :, 3], axis=1)
    turns = np.array([-3, -2, -1, 1, 2, 3])[:, None]
    logs = np.minimum(turns * pull - turns**2 * precision / 2, 30)
    chances = 1 - 1 / (1 + np.exp(logs).sum(axis=0))
    chances[[0, -1]] = 0
    for first, last in runs(chances > _LEAST_CHANCE).tolist():
        place = first + int(chances[first:last].argmax())
        step = turns[logs[:, place].argmax(), 0] * (track.stream.times > track.first + place + 0.5)
        doubt = _widened(track, track.first + first, track.first + last, float(chances[place]))
        found.append((doubt, replace(track, turns=track.turns - step)))
    return found


def _along(fit: TrackFit, held: tuple[int, int], way: int) -> Found:
    """From the par file's dates to one end."""
    if not (again := retraced(fit, held, way, PATIENT)):
        return []
    track, (edge, found) = fit.track, again
    falls = 1 - np.maximum.accumulate(found.agreement[::-1])[::-1]
    least = min(0.1 * falls[-1], _LEAST_CHANCE)
    ends, chance = edge + way * (np.searchsorted(falls, [least, falls[-1] - least]) - [1, -1]), falls[-1]
    if found.behind > PATIENT:  # Nothing further on has been checked.
        ends, chance = np.array([ends[0], found.edge, track.edge(way)]), np.nan
    doubt = _widened(track, ends.min(), ends.max(), float(chance))
    return [] if chance < _LEAST_CHANCE else [(doubt, found.track)]
