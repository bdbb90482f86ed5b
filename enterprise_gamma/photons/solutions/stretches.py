"""Dividing the photons into stretches whose phases could slip against each other."""

from typing import NamedTuple

import numpy as np

from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.photons import profile
from enterprise_gamma.photons.rows import PhotonRows
from enterprise_gamma.types import Array, Parameter

BINS = 2048
_LEVELS = np.sin(np.linspace(0, np.pi / 2, 33)) ** 2
"""The weights at which a photon's ln density is tabulated."""
_GAP, _SPELL = 1.0, 12.0
"""The most signal, as expected ln likelihood, in a gap; and in a spell within which noise could lose a turn."""
_FEWEST_GAPS, _MOST_GAPS, _SPELLS = 3, 30, 4
_LONG = 15
"""Beyond the fewest, a gap must be this many times as long as the photons usually take to bring its signal."""


class Onset(NamedTuple):
    """A column that moves only ``photons``: a glitch's, a JUMP's, or a step in the basis of a process.

    It is ``free`` if neither a prior nor a radio TOA holds it. If it is then a plain step, ``period`` is the
    offset that adds one turn to their phases, and otherwise 0.
    """

    column: int
    photons: Array
    free: bool
    period: float


class Partition(NamedTuple):
    """Each photon's stretch, from 0, and whether it is ``kept``: those within a gap belong to neither side."""

    labels: Array
    kept: Array
    spells: bool
    """True if the gaps are faint spells, with more than a few photons in them."""


def onsets(model: PulsarModel, index: Array) -> list[Onset]:
    """Those of the model, whose photons are the rows ``index``."""
    found = []
    for column, place in enumerate(model.timing.columns):
        every = model.fold.psr.Mmat[:, place] * model.fold.frequencies
        photons = every[index] != 0
        if photons.any() and not photons.all():
            turns = every[index][photons]
            free = bool(np.isinf(model.timing.sigmas[column])) and np.count_nonzero(every) == len(turns)
            plain = free and np.ptp(turns) < 1e-7 * abs(turns[0])
            found.append(Onset(column, photons, free, -1 / turns.mean() if plain else 0.0))
    for process in (process for process in model.spin if process.frequencies is None):
        shapes = process.shapes(model.start, index)
        for column in np.flatnonzero(np.all((shapes == 0) | (shapes == shapes.max(axis=0)), axis=0)).tolist():
            if len(found) < _MOST_GAPS and np.ptp(shapes[:, column]):
                place = len(model.timing) + process.columns[column]
                found.append(Onset(place, shapes[:, column] != 0, False, 0.0))
    return found


def noise_parameters(model: PulsarModel) -> list[Parameter]:
    """Those of the spin noise that are no vectors. A slip that the noise brings about may need them to change."""
    names = {name for process in model.spin for name in process.names}
    return [param for param in model.hyper if param.name in names and not param.size]


def partitions(model: PulsarModel, rows: PhotonRows, peaks: Array, edges: list[Onset]) -> list[Partition]:
    """By the onsets alone; by those and the longest gaps; and with spin noise, by the longest faint spells too."""
    times, weights = model.psr.toas[rows.index], rows.flat(rows.photons.weights)
    signal = expected_signal(weights, rows.photons.typical(peaks))
    labels = np.zeros(len(times), int)
    for edge in edges:
        labels = np.unique(2 * labels + edge.photons, return_inverse=True)[1]
    choices = [np.empty((0, 2)), _gaps(times, signal, _GAP, _FEWEST_GAPS, _MOST_GAPS)]
    choices += [_gaps(times, signal, _SPELL, _SPELLS, _SPELLS)] if model.spin else []
    found = []
    for n, gaps in enumerate(choices):
        side = np.searchsorted(gaps.mean(axis=1), times)
        kept = np.searchsorted(gaps[:, 0], times, "left") == np.searchsorted(gaps[:, 1], times, "right")
        own = np.unique(labels * (len(gaps) + 1) + side, return_inverse=True)[1]
        found += [Partition(own, kept, n == 2)] if own.any() else []
    return found


def expected_signal(weights: Array, end: Array) -> Array:
    """The ln likelihood that each photon is expected to bring, given its weight alone."""
    logs = _log_densities(end)
    return np.interp(weights, _LEVELS, np.maximum(np.mean(np.exp(logs) * logs, axis=1), 0))


def scans(rows: PhotonRows, phases: Array, peaks: Array, partition: Partition) -> Array:
    """Each stretch's ln likelihood, roughly, with j / BINS turns added to its phases: shape (stretches, BINS)."""
    shape = partition.labels.max() + 1, len(_LEVELS), BINS
    place = np.interp(rows.flat(rows.photons.weights), _LEVELS, np.arange(len(_LEVELS)))
    below = np.minimum(place.astype(int), len(_LEVELS) - 2)
    cells = np.ravel_multi_index((partition.labels, below, np.rint(phases * BINS).astype(int) % BINS), shape)
    counts = sum(
        np.bincount(cells + up * BINS, share * partition.kept, np.prod(shape))
        for up, share in enumerate((below + 1 - place, place - below))
    )
    spectra = np.fft.rfft(np.reshape(counts, shape)).conj()
    return np.fft.irfft((spectra * np.fft.rfft(_log_densities(rows.photons.typical(peaks)))).sum(axis=1))


def _log_densities(end: Array) -> Array:
    """Shape (levels, BINS)."""
    pulse = profile.density(np.arange(BINS) / BINS, end)
    return np.log(np.maximum(1 + _LEVELS[:, None] * (pulse - 1), 1e-3))


def _gaps(times: Array, signal: Array, most_signal: float, fewest: int, most: int) -> Array:
    """The longest times that hold so little signal, with at least as much to either side: shape (gaps, 2).

    Each is narrowed to its one longest wait if that is most of it.
    """
    order = np.argsort(times, kind="stable")
    times, total = times[order], np.cumsum(signal[order])
    ends = np.minimum(np.searchsorted(total, total + most_signal, "right"), len(times) - 1)
    lengths = times[ends] - times
    usual = np.median(lengths)
    lengths[(total < _GAP) | (total[ends - 1] > total[-1] - _GAP)] = 0
    found: list[Array] = []
    while len(found) < most and lengths.max() > (_LONG * usual if len(found) >= fewest else 0):
        first = int(lengths.argmax())
        last, waits = ends[first], np.diff(times[first : ends[first] + 1])
        if most_signal == _GAP and waits.max() > 0.8 * lengths[first]:
            first += int(waits.argmax())
            last = first + 1
        found.append(times[[first, last]])
        lengths[np.searchsorted(ends, first, "right") : last] = 0
    return np.sort(np.reshape(found, (-1, 2)), axis=0)
