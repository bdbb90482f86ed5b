"""When a glitch came, and what the phases near it are."""

from dataclasses import replace

import numpy as np

from enterprise_gamma.photons.extension.following import OWED, Followed, follow
from enterprise_gamma.photons.extension.smoother import TrackFit, converge, settle
from enterprise_gamma.photons.extension.track import PhaseTrack
from enterprise_gamma.photons.solutions.coherence import log_densities
from enterprise_gamma.types import Array

_ALLOWED, _CONTINUOUS = 6.0, 3.0
"""In ln evidence: how far under the best an epoch is still allowed, and the worth of a continuous phase."""
_SHORTFALL = 14.0
"""How far the photons around a glitch may fall behind at its best epoch, if it is to explain them."""
_LEVELS, _TRIALS, _SHARP = (1.0, 10.0), 20_000, 4
"""Within ``_SHARP`` cells, single photons decide which epochs are allowed."""


def around(track: PhaseTrack, number: int, signal: float) -> tuple[int, int]:
    """The edges of the cells with this much signal to either side of a glitch, at most halfway to the next."""
    marks = [track.first, *(int(glitch.epoch) for glitch in track.glitches), track.last - 1]
    before, cell, after = marks[number : number + 3]
    early = min(signal, (track.signal[cell] - track.signal[before + 1]) / 2)
    late = min(signal, (track.signal[after] - track.signal[cell + 1]) / 2)
    first = max(track.beyond(cell, -max(early, 1e-3)), before + 2, track.first + 1)
    last = min(track.beyond(cell + 1, max(late, 1e-3)), after - 1, track.last - 1)
    return min(first, cell), max(last, cell + 1)


def seated(track: PhaseTrack, number: int, cells: tuple[int, int]) -> TrackFit:
    """With a glitch at its likeliest epoch between two edges, where the track's own phases are not trusted.

    The phase is followed into those cells from both sides. An epoch's evidence is the sum of what each side
    gains up to it, with the noise and any rival counts integrated out.
    """
    first, last = cells
    fit = settle(replace(track, blind=cells))
    edges = np.arange(first, last + 1)
    before = _gains(fit, number, 1, last)
    # A recovery starts at the epoch, so the later side is tried from two.
    starts = {first, int(edges[np.argmax(before - np.linspace(0, 1, len(edges)))])} - {last}
    logs = before + np.max([_gains(fit, number, -1, start) for start in starts], axis=0)
    epochs = np.linspace(first, last, _TRIALS)
    nearest = _likeliest(epochs, np.interp(epochs, edges, logs), steps(fit, number, epochs))
    edge = int(np.rint(nearest))
    fit = _moved(fit, number, edge)
    for way in (1, -1):
        if edge != cells[way < 0]:
            fit = replace(fit, track=_entered(fit, way, edge).track)
    fit = settle(replace(fit.track, blind=(0, 0)))
    fits = logs.max() > OWED * (track.signal[last] - track.signal[first]) - _SHORTFALL
    allowed = edges[(logs > logs.max() - _ALLOWED) | ~fits][[0, -1]] + [-1, 1]
    glitch = fit.track.glitches[number]._replace(fits=bool(fits))
    fit = replace(fit, track=fit.track.with_glitch(number, glitch))
    return _sharpened(fit, number, np.clip(allowed, track.first + 0.5, track.last - 0.5), logs, edges)


def steps(fit: TrackFit, number: int, epochs: Array) -> Array:
    """The step in phase that a glitch would have at each of these epochs."""
    return fit.track.glitches[number].shapes(epochs) @ fit.constants.mean[fit.track.place(number)]


def continuous(fit: TrackFit, number: int) -> TrackFit:
    """With the whole turns taken out of a glitch's step in phase."""
    track, epoch = fit.track, fit.track.glitches[number].epoch
    whole = np.rint(fit.steps(number)[0][0])
    return (
        converge(replace(track, turns=track.turns - whole * (track.stream.times > epoch))) if whole else fit
    )


def _moved(fit: TrackFit, number: int, epoch: float) -> TrackFit:
    """With another epoch, and the photons between the two on the other side's phases."""
    track, glitch, times = fit.track, fit.track.glitches[number], fit.track.stream.times
    turns = track.turns + steps(fit, number, times) * ((times > epoch) * 1.0 - (times > glitch.epoch))
    return converge(replace(track, turns=turns).with_glitch(number, glitch._replace(epoch=epoch)))


def _gains(fit: TrackFit, number: int, way: int, epoch: int) -> Array:
    """At each edge of the blind cells, the ln evidence from following one side to there. It falls beyond ``epoch``."""
    gains, count = _entered(_moved(fit, number, epoch), way, epoch).gains, int(np.ptp(fit.track.blind)) + 1
    return np.append(gains, gains[-1] - 10.0 * np.arange(1, count - len(gains) + 1))[::way]


def _entered(fit: TrackFit, way: int, goal: int) -> Followed:
    """The phase followed into the blind cells from one side."""
    track, edge = fit.track, fit.track.blind[way < 0]
    start = fit.smoother.estimate(max(edge - (way > 0), track.first), track.first, track.last, track.loose)
    return follow(track, [start], edge, goal, track.loose, _LEVELS)


def _likeliest(epochs: Array, logs: Array, phases: Array) -> float:
    """Of equals, the most central."""
    chances = np.exp(logs - logs.max())
    central = np.abs(np.cumsum(chances) / chances.sum() - 0.5)
    crossings = np.diff(np.floor(phases), prepend=np.floor(phases[0])) != 0
    return float(epochs[np.argmax(logs + _CONTINUOUS * crossings - central)])


def _sharpened(fit: TrackFit, number: int, allowed: Array, coarse: Array, edges: Array) -> TrackFit:
    """At the epoch that single photons choose, with the range that is allowed."""
    for _ in range(2):
        track, stream, glitch = fit.track, fit.track.stream, fit.track.glitches[number]
        others = np.array([-np.inf, *(own.epoch for own in track.glitches), np.inf])[[number, number + 2]]
        early, late = np.clip(allowed, *(others + glitch.epoch) / 2)
        epochs = np.linspace(early, late, _TRIALS)
        rows = slice(*np.searchsorted(stream.times, epochs[[0, -1]]))
        times, jump = stream.times[rows], steps(fit, number, stream.times[rows])
        before = track.phases(rows) - jump * (times > glitch.epoch)
        old, new = (log_densities(own, stream.weights[rows], track.end) for own in (before, before + jump))
        logs = np.append(0, np.cumsum(old - new))[np.searchsorted(times, epochs)]
        is_sharp = np.ptp(allowed) <= _SHARP
        logs = logs if is_sharp else (logs + np.interp(epochs, edges, coarse)) / 2
        best = _likeliest(epochs, logs, steps(fit, number, epochs))
        moved = _moved(fit, number, best)
        fit = moved if moved.log_evidence > fit.log_evidence - _CONTINUOUS - 1 else fit
    glitch = fit.track.glitches[number]
    dates = [*(epochs[logs > logs.max() - _ALLOWED - 1] if is_sharp else allowed), glitch.epoch]
    dated = fit.track.with_glitch(number, glitch._replace(earliest=min(dates), latest=max(dates)))
    return continuous(replace(fit, track=dated), number)
