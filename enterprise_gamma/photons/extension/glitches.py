"""Glitches: put at a break, found within a track, and kept only on evidence."""

from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp

from enterprise_gamma.photons.extension import epochs
from enterprise_gamma.photons.extension.following import Followed
from enterprise_gamma.photons.extension.smoother import Smoother, TrackFit, converge, settle
from enterprise_gamma.photons.extension.track import PHASE_STEP, Break, PhaseTrack, Stream, powers
from enterprise_gamma.types import Array

_COST, _SLOWING_COST, _RECOVERY_COSTS = 10.0, 4.0, (0.0, 3.0, 9.0)
"""In ln evidence, for the choice of epoch and size: of a glitch, of its slowing the star, and of its recoveries."""
_TURN = 0.4
"""The width of the Gaussian whose peak density is that of one turn."""
_ANY_DECAY, _DECAYS = (5.0, 12.0, 25.0, 50.0, 100.0, 250.0), 4.0 * 1.5 ** np.arange(13)
"""In days: the recoveries that are all allowed while a track grows, and those among which it then chooses."""
_LARGEST_RECOVERY, _STEPS = 5e-7, 10.0 ** np.arange(-9, -5.9, 0.5)
"""In Hz: the most prior width of a recovery, and the sizes of glitch that are sought within a track."""
_MARGIN, _NEAR = 6.0, 20.0
"""The signal beside a break that is not trusted, and that within which a glitch's epoch is sought."""
_WORTH_TRYING, _TOO_LARGE = 2.0, 5.0
"""The ln evidence at which a place is tried for a glitch, and the turns within ``_NEAR`` that no noise could make."""


def merit(fit: TrackFit) -> float:
    """The ln evidence, with the glitches' priors."""
    steps = [fit.steps(number) for number in range(len(fit.track.glitches))]
    slowing = sum(sizes[1] + sizes[3:].sum() < -2 * errors[1] for sizes, errors in steps)
    return fit.log_evidence + len(steps) * (np.log(PHASE_STEP / _TURN) - _COST) - slowing * _SLOWING_COST


def inmost(track: PhaseTrack, way: int) -> int:
    """The edge just beyond the glitch that is nearest to this end, or else the other end."""
    return int(track.glitches[-(way > 0)].epoch) + (way > 0) if track.glitches else track.edge(-way)


def bridged(fit: TrackFit, way: int, near: int, found: Followed) -> TrackFit:
    """A track joined to the one that was ``found`` from ``near`` on: by a glitch, or by noise if that is likelier."""
    old, edge = fit.track, fit.track.edge(way)
    own = way * max(way * old.beyond(edge, -way * _MARGIN), way * (edge + inmost(old, way)) // 2)
    other = way * min(way * old.beyond(near, way * _MARGIN), way * (near + found.edge + way) // 2)
    first, last = sorted((own, other))
    return _across(found.track.reaching(way, found.edge), first, last)


def _across(track: PhaseTrack, first: int, last: int) -> TrackFit:
    """With one glitch or none between two edges, where the track has none yet."""
    marks, middle = (
        np.array([track.first, *(int(own.epoch) for own in track.glitches), track.last]),
        (first + last) / 2,
    )
    early = _local_fit(
        track, max(track.beyond(first, -2 * _NEAR), marks[marks <= first].max() + 1), first, middle
    )
    late = _local_fit(track, last, min(track.beyond(last, 2 * _NEAR), marks[marks >= last].min()), middle)
    return _judged(*_added(track, _sized(track.stream, middle, *(late - early)[1:])), (first, last))


def with_hidden(fit: TrackFit, tries: int) -> TrackFit:
    """With any glitch that the noise has been made to follow, and with any turn that it slipped there mended."""
    for glitch, margin in _suspects(fit)[:tries]:
        track, number = _added(fit.track, glitch)
        trial = _judged(track, number, epochs.around(track, number, _NEAR + margin))
        if merit(trial) > merit(fit) + 1:
            return with_hidden(trial, tries)
    return fit


def tried_at(fit: TrackFit, edge: int) -> TrackFit:
    """With a glitch near this edge, if there is room for one and that is likelier."""
    track = fit.track
    first, last = track.beyond(edge, -_NEAR), track.beyond(edge, 2 * _NEAR)
    marks = (track.first, *(own.epoch for own in track.glitches), track.last)
    if any(track.beyond(first, -_MARGIN) - 1 <= mark <= track.beyond(last, _MARGIN) + 1 for mark in marks):
        return fit
    return max(fit, _across(track, first, last), key=merit)


def reviewed(fit: TrackFit) -> TrackFit:
    """With each glitch placed anew, now that the noise is known, and only the glitches and recoveries needed."""
    for number in reversed(range(1, len(fit.track.glitches))):
        fit = _merged(fit, number) if number < len(fit.track.glitches) else fit
    for number in reversed(range(len(fit.track.glitches))):
        cells = epochs.around(fit.track, number, _NEAR)
        again = epochs.seated(fit.track, number, cells)
        fit = _with_recoveries(again if merit(again) > merit(fit) - 2 else fit, number)
        fit = max(fit, _without(fit, number, cells), key=merit)
    return fit


def _merged(fit: TrackFit, number: int) -> TrackFit:
    """With one glitch for this and the one before, if they are close and that is likelier."""
    track, (early, late) = fit.track, fit.track.glitches[number - 1 : number + 1]
    if track.signal[int(late.earliest)] - track.signal[int(early.latest)] > 2 * _NEAR:
        return fit
    first, last = epochs.around(track, number - 1, _NEAR)[0], epochs.around(track, number, _NEAR)[1]
    return max(fit, _across(track.with_glitch(number).with_glitch(number - 1), first, last), key=merit)


def _judged(track: PhaseTrack, number: int, cells: tuple[int, int]) -> TrackFit:
    """The better of a glitch somewhere between two edges, and none."""
    fit = epochs.seated(track, number, cells)
    return max(fit, _without(fit, number, cells), key=merit)


def _local_fit(track: PhaseTrack, first: int, last: int, time: float) -> Array:
    """The spin's phase and two derivatives at some time, roughly, from the cells between two edges."""
    rows = track.stream.rows(first, last)
    return np.linalg.lstsq(powers(track.stream.times[rows] - time)[:, :3], track.turns[rows])[0]


def _sized(stream: Stream, epoch: float, frequency: float, spin_down: float) -> Break:
    """A glitch whose priors allow these steps."""
    frequency = max(abs(frequency), _STEPS[0] * stream.seconds)
    spin_down = np.hypot(spin_down, 3e-3 * stream.spin_down)
    recovery = min(frequency / 2, _LARGEST_RECOVERY * stream.seconds)
    decays = tuple(days * 86400 / stream.seconds for days in _ANY_DECAY)
    return Break(epoch, epoch, epoch, True, frequency, spin_down, recovery, decays)


def _added(track: PhaseTrack, glitch: Break) -> tuple[PhaseTrack, int]:
    glitches = tuple(sorted((*track.glitches, glitch)))
    return replace(track, glitches=glitches), glitches.index(glitch)


def _without(fit: TrackFit, number: int, cells: tuple[int, int]) -> TrackFit:
    """The track with noise in a glitch's place, on the best turn count across these cells."""
    track, epoch, frequency = fit.track, fit.track.glitches[number].epoch, fit.steps(number)[0][1]
    if abs(frequency) * (track.beyond(int(epoch) + 1, _NEAR) - epoch) > _TOO_LARGE:
        return fit
    first, last = epochs.around(track, number, _MARGIN)
    counts = {0.0, *np.rint(epochs.steps(fit, number, np.array([(first + last) / 2, sum(cells) / 2])))}
    track, after, fits = (
        replace(track.with_glitch(number), blind=(first, last)),
        track.stream.times > epoch,
        [],
    )
    for whole in sorted(counts):
        fits.append(
            settle(replace(settle(replace(track, turns=track.turns - whole * after)).track, blind=(0, 0)))
        )
    return max(fits, key=merit)


def _suspects(fit: TrackFit) -> list[tuple[Break, float]]:
    """The likeliest further glitches, best first, each with the signal beside it that had to be left out to see it."""
    track, stream = fit.track, fit.track.stream
    cells = np.arange(track.first, track.last)
    signal, found = track.signal[cells], []
    per_cell = (track.signal[track.last] - signal[0]) / len(cells)
    for margin in {round(own / per_cell) for own in (0, _MARGIN, 2.5 * _MARGIN)}:
        scores, steps = _evidence(stream, fit.smoother.jumps(fit.constants.mean, margin), margin)
        for edge in (track.first, track.last, *(int(glitch.epoch) for glitch in track.glitches)):
            close = np.abs(signal - track.signal[edge]) < 2 * _MARGIN + margin * per_cell
            scores[close | (np.abs(cells - edge) < 4 + margin)] = -np.inf
        found += [(scores[n], n, margin, steps[n]) for n in np.flatnonzero(scores > _WORTH_TRYING).tolist()]
    chosen: dict[int, tuple[Break, float]] = {}
    for _, n, margin, step in sorted(found, key=lambda own: -own[0]):
        if all(abs(signal[n] - signal[other]) > 2 * _NEAR and abs(n - other) > 8 for other in chosen):
            chosen[n] = _sized(stream, cells[n] + 0.5, *step[1:]), margin * per_cell
    return list(chosen.values())


def _evidence(stream: Stream, rows: Array, margin: int) -> tuple[Array, Array]:
    """From ``Smoother.jumps``: each cell's ln evidence for a glitch, and the likeliest steps."""
    logs, means = [], []
    for frequency in _STEPS * stream.seconds:
        widths = np.array([_TURN if margin else 0.02 + frequency / 2, frequency, 1e-2 * stream.spin_down])
        scaled = rows[:, :, :3] * widths
        across = scaled.swapaxes(1, 2)
        precision, pull = across @ scaled + np.eye(3), across @ rows[:, :, 3:]
        mean = np.linalg.solve(precision, pull)
        logs.append((np.sum(pull * mean, axis=(1, 2)) - np.linalg.slogdet(precision)[1]) / 2)
        means.append(mean[:, :, 0] * widths)
    best = np.array(means)[np.argmax(logs, axis=0), np.arange(len(rows))]
    return logsumexp(logs, axis=0) - np.log(len(logs)), best


def _with_recoveries(fit: TrackFit, number: int) -> TrackFit:
    """The best of none, one and two."""
    track, glitch = fit.track, fit.track.glitches[number]
    decays = _DECAYS * 86400 / track.stream.seconds

    def having(own: Array) -> PhaseTrack:
        return track.with_glitch(number, glitch._replace(decays=tuple(own)))

    every = having(decays)
    constants, first = Smoother(every, fit.information).solve()[3], every.place(number).start + 3
    place = slice(first, first + len(decays))
    precision = np.linalg.inv(constants.covariance[place, place])
    pull = precision @ constants.mean[place]

    def evidence(chosen: tuple[int, ...]) -> float:
        own, part = precision[np.ix_(chosen, chosen)], pull[list(chosen)]
        return float(part @ np.linalg.solve(own, part) - np.linalg.slogdet(own)[1]) / 2

    def cost(power: float, chosen: Array, which: int) -> float:
        trial = having(chosen * 1.5 ** (power * (np.arange(len(chosen)) == which)))
        return -Smoother(trial, fit.information).log_evidence(track.noise)

    fits = []
    for count in range(3):
        chosen = decays[list(max(combinations(range(len(decays)), count), key=evidence))]
        for which in range(count):
            chosen[which] *= (
                1.5 ** minimize_scalar(cost, bounds=(-1, 1), args=(chosen, which), options={"xatol": 0.1}).x
            )
        fits.append(settle(having(chosen)))
    best = fits[int(np.argmax(np.subtract([own.log_evidence for own in fits], _RECOVERY_COSTS)))]
    return epochs.continuous(converge(best.track), number)
