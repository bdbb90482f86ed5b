"""Following the phase from a known state into new photons, for as long as they bear it out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from enterprise_gamma.photons.extension import mixture
from enterprise_gamma.photons.extension.mixture import AGREES, FIELDS, MOST, PARENT, WEIGHT
from enterprise_gamma.photons.extension.smoother import Belief
from enterprise_gamma.photons.extension.track import ORDER, PhaseTrack, noise_root, powers, transition
from enterprise_gamma.types import Array

OWED = 0.3
"""The share of their expected ln likelihood that photons must bring to count as progress."""
HASTY, PATIENT = 16.0, 32.0
"""The pulse counts as lost when they have fallen this far behind that. A sound solution does so now and then."""
_AHEAD = np.array([0, 0.5, 1.5, 3, 6, 10])
"""How much signal lies between a cell and each of its probes."""


class Followed(NamedTuple):
    """``track`` has the likeliest phases up to where the filter stopped, and is otherwise as it was.

    The photons bear it out up to ``edge``, with the ln evidence ``gain``, and after that fell ``behind``.
    ``gains`` is the ln evidence at each edge that was reached, from the first.
    ``agreement`` is the chance, after each cell, that the old track has had the right turn count.
    """

    track: PhaseTrack
    edge: int
    gain: float
    behind: float
    gains: Array
    agreement: Array


def follow(
    track: PhaseTrack,
    starts: Sequence[Belief],
    edge: int,
    goal: int,
    noise: Array,
    levels: Sequence[float],
    patience: float = HASTY,
) -> Followed:
    """Through the cells between two edges, from hypotheses for the state in the cell just behind ``edge``.

    Each is tried with the variance of the ``noise`` times each of ``levels``, the first being the likeliest.
    """
    stream, way = track.stream, 1 if goal > edge else -1
    cells, size, rows = np.arange(edge, goal, way) - (way < 0), len(starts[0].mean), slice(None)
    fields = stream.times, stream.phases, stream.weights, stream.slope, stream.bend, track.correction(rows)
    photons = np.column_stack([*fields, track.columns(rows)])
    probes = _probes(track, cells, way)
    table, out = np.zeros((2, MOST, FIELDS + size + size**2))
    first = [
        [0.3**n, level, 0, 1, *start.mean, *start.covariance.ravel()]
        for start in starts
        for n, level in enumerate(levels)
    ]
    table[: (count := len(first))] = first
    table[:, WEIGHT] /= table[:, WEIGHT].sum()
    root, end = noise_root(noise, way), np.ascontiguousarray(track.end)
    width = 0.8 * np.sqrt(end[0].sum() / np.sum(end[0] / end[2] ** 2))
    model = stream.rate, transition(way, stream.chains), root @ root.T, end, width
    history, gains, scores, best = [], [0.0], [0.0], 0
    for cell, ahead in zip(cells, probes, strict=True):
        own = photons[stream.rows(int(cell), int(cell) + 1)][::way].copy()
        count, gain = mixture.take_cell(table, count, out, own, photons[ahead], cell + 0.5, *model)
        table, out = out, table
        history.append(table[:count, : FIELDS + size].copy())
        gains.append(gains[-1] + gain)
        scores.append(scores[-1] + gain - OWED * (track.signal[cell + 1] - track.signal[cell]))
        best = len(history) if scores[-1] > scores[best] + 1e-6 else best
        if scores[best] - scores[-1] > patience:
            break
    behind, agreement = (
        scores[best] - scores[-1],
        np.array([own[:, WEIGHT] @ own[:, AGREES] for own in history]),
    )
    history = history[:best] if behind > patience else history
    if history:
        track = _traced(track, cells[: len(history)], history, photons[:, mixture.COLUMNS :])
    return Followed(track, edge + way * best, gains[best], behind, np.array(gains), agreement)


def _probes(track: PhaseTrack, cells: Array, way: int) -> Array:
    """For each cell, the photons that lie ``_AHEAD`` of it."""
    starts = track.stream.starts
    places = np.interp(track.signal[cells + (way > 0), None] + way * _AHEAD, track.signal, starts)
    return np.clip(places.astype(int) + way * np.arange(len(_AHEAD)) - (way < 0), 0, starts[-1] - 1)


def _traced(track: PhaseTrack, cells: Array, history: list[Array], columns: Array) -> PhaseTrack:
    """The phases that the last cell's heaviest hypothesis and its forebears gave their own cells."""
    means, place = np.empty((len(cells), history[0].shape[1] - FIELDS)), int(history[-1][:, WEIGHT].argmax())
    for cell, own in zip(cells[::-1], history[::-1], strict=True):
        means[cell - cells.min()], place = own[place, FIELDS:], int(own[place, PARENT])
    stream = track.stream
    rows = stream.rows(int(cells.min()), int(cells.max()) + 1)
    times = stream.times[rows]
    states, local = means[times.astype(int) - cells.min()], powers(times % 1 - 0.5)
    turns = np.sum(states[:, :ORDER] * local, axis=1)
    turns += np.sum(states[:, ORDER * stream.chains :] * columns[rows], axis=1)
    shift = np.sum(states[:, ORDER : 2 * ORDER] * local, axis=1) if stream.rate else 0 * turns
    return track.with_phases(rows, turns, shift)
