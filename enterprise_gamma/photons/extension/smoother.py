"""The likeliest track near a given one, its noise levels and its evidence, by Laplace's approximation."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg

from enterprise_gamma.photons.extension import kernels
from enterprise_gamma.photons.extension.track import (
    CELLS,
    NO_CUBIC,
    ORDER,
    QUIET,
    PhaseTrack,
    noise_root,
    powers,
    strengths,
    transition,
)
from enterprise_gamma.photons.likelihood import Photons, blocked
from enterprise_gamma.types import Array

_FLAT = 1e-9
_MOST_STEPS, _LOUDEST = 12, 18.0
_ALLOWED = 1.5
"""The fall in ln evidence at the highest noise level that the photons are said to allow."""


class Belief(NamedTuple):
    """A Gaussian."""

    mean: Array
    covariance: Array


class _Swept(NamedTuple):
    """Each cell's ``kernels.sweep`` rows, those of them for its state, and the Gram matrix of the rest."""

    rows: Array
    states: Array
    gram: Array


class Smoother:
    """The photons as Gaussian measurements, with the slope of their likelihood at ``track``."""

    def __init__(self, track: PhaseTrack, information: Array) -> None:
        stream, rows = track.stream, track.rows
        self.track, self.size, self.information = track, ORDER * stream.chains, information
        times, shift, roots = stream.times[rows], track.shift[rows], np.sqrt(information)
        self.cells, self.columns = times.astype(int) - track.first, track.columns(rows)
        self.local = powers(times % 1 - 0.5)
        slope = stream.orbit(shift, rows)[1]
        pulls = Photons(track.weights).derivatives(blocked(track.phases(rows)), track.end[None])[0]
        data = (
            track.turns[rows] + slope * shift + pulls.ravel()[: len(times)] / np.maximum(information, 1e-12)
        )
        chains = [self.local, self.local * slope[:, None]][: stream.chains]
        self._rest = np.column_stack([*chains, self.columns, data]) * roots[:, None]
        self._starts = stream.starts[track.first : track.last + 1] - rows.start
        self._condensed = kernels.condense(self._rest, self._starts, self.size)
        self._means = np.pad(stream.means, (0, self.columns.shape[1] - len(stream.means)))
        self._own = self._gram(0, len(self._condensed))

    def log_evidence(self, noise: Array) -> float:
        """Up to a constant that no noise level and no column changes."""
        swept = self._sweep(self._condensed, noise, 1)
        return self._solve(swept, noise)[1]

    def solve(self) -> tuple[Array, Array, Array, Belief, float]:
        """The likeliest turns and shifts, the same in units of their prior, the constants, and ln of the room."""
        noise, walks = self.track.noise, 3 * self.track.stream.chains
        swept = self._sweep(self._condensed, noise, 1)
        constants, _, room = self._solve(swept, noise)
        path = kernels.unwind(swept.rows, constants.mean, *self._steps(noise, 1))
        states = path[self.cells, walks:].reshape(len(self.cells), -1, ORDER)
        values = np.einsum("ick,ik->ci", states, self.local)
        whitened = [
            path[:, :walks].ravel(),
            constants.mean - self._means,
            self._prior(noise) * path[0, walks:],
        ]
        shift = values[1] if len(values) > 1 else np.zeros(len(self.cells))
        return values[0] + self.columns @ constants.mean, shift, np.concatenate(whitened), constants, room

    def estimate(self, cell: int, first: int, last: int, noise: Array) -> Belief:
        """The state in a cell, and then the constants, from the photons of the cells ``first`` to ``last``."""
        cell, first, last = (own - self.track.first for own in (cell, first, last))
        later = self._condensed[cell:last][::-1].copy()
        later[-1] = 0
        ahead, behind = (
            self._sweep(self._condensed[first : cell + 1], noise, 1),
            self._sweep(later, noise, -1),
        )
        upper, mean = self._constants(ahead.gram + behind.gram + self._gram(first, last))
        rest = np.column_stack([np.zeros((len(mean), self.size)), upper, upper @ mean])
        rows = triangle(np.vstack([ahead.states[-1], behind.states[-1], rest]))
        count = self.size + len(mean)
        root = scipy.linalg.solve_triangular(rows[:count, :count], np.eye(count))
        return Belief(root @ rows[:count, -1], root @ root.T)

    def jumps(self, constants: Array, margin: int) -> Array:
        """Rows [R | z] for steps in spin phase, F0 and F1 in the middle of each cell: shape (cells, 3, 4).

        The photons of that cell, and of ``margin`` more to either side, are left out.
        """
        noise, size, count = self.track.noise, self.size, len(self._condensed)
        stacked = np.zeros((count, 2 * size, size + 4))
        for way, part in ((1, stacked[:, :size]), (-1, stacked[:, size:])):
            states = self._sweep(self._condensed[::way].copy(), noise, way).states[
                : max(count - margin - 1, 0)
            ]
            rows = np.dstack([states[:, :, :size], states[:, :, -1] - states[:, :, size:-1] @ constants])
            rows, reached = self._coast(rows, noise, way, margin + 1), part[::way][margin + 1 :]
            reached[:, :, :size], reached[:, :, -1] = rows[:, :, :size], rows[:, :, -1]
        stacked[:, size:, size:-1] = stacked[:, size:, :3]
        return triangle(stacked)[:, size : size + 3, size:]

    def _coast(self, rows: Array, noise: Array, way: int, steps: int) -> Array:
        """Rows [R | z] for a state, as those for the state so many cells on."""
        chains = self.track.stream.chains
        roots = [transition(way * n, chains) @ noise_root(noise, way) for n in range(steps)]
        root = triangle(np.hstack(roots).T).T
        moved, walks = rows[:, :, :-1] @ transition(-way * steps, chains), root.shape[1]
        units = np.broadcast_to(
            np.eye(walks, walks + self.size + 1), (len(rows), walks, walks + self.size + 1)
        )
        whole = np.concatenate([units, np.dstack([-moved @ root, moved, rows[:, :, -1]])], axis=1)
        return triangle(whole)[:, walks:, walks:]

    def _prior(self, noise: Array) -> Array:
        """An orbit's curvature is what its walk could have built up, and it has no cubic."""
        orbit = [_FLAT, _FLAT, (strengths(noise)[-1, 1] * CELLS) ** -0.5, 1 / NO_CUBIC]
        return np.array([_FLAT, _FLAT, _FLAT, 1 / self.track.stream.braking, *orbit][: self.size])

    def _steps(self, noise: Array, way: int) -> tuple[Array, Array]:
        back = transition(-way, self.track.stream.chains)
        return back, -back @ noise_root(noise, way)

    def _sweep(self, cells: Array, noise: Array, way: int) -> _Swept:
        rows, walks = kernels.sweep(cells, self._prior(noise), *self._steps(noise, way)), 3 * len(noise)
        rest = rows[:, -self.size :, walks + self.size :].reshape(len(rows) * self.size, -1)
        return _Swept(rows, rows[:, walks : -self.size, walks:], rest.T @ rest)

    def _gram(self, first: int, last: int) -> Array:
        rest = self._rest[self._starts[first] : self._starts[last], self.size :]
        return rest.T @ rest

    def _constants(self, gram: Array) -> tuple[Array, Array]:
        """The upper root of their precision, and their mean."""
        upper = np.linalg.cholesky(gram[:-1, :-1] + np.diag(1 + 1e-14 * gram.diagonal()[:-1])).T
        return upper, scipy.linalg.cho_solve((upper, False), gram[:-1, -1] + self._means)

    def _solve(self, swept: _Swept, noise: Array) -> tuple[Belief, float, float]:
        """The constants, the ln evidence, and ln of the posterior's volume over the prior's."""
        gram, walks = swept.gram + self._own, np.arange(3 * len(noise))
        upper, mean = self._constants(gram)
        diagonals = swept.rows[:, walks, walks], swept.states[-1].diagonal(), upper.diagonal()
        room = np.log(self._prior(noise)).sum() - sum(np.log(np.abs(own)).sum() for own in diagonals)
        misfit = gram[-1, -1] - mean @ (gram[:-1, -1] + self._means)
        return (
            Belief(mean, scipy.linalg.cho_solve((upper, False), np.eye(len(mean)))),
            room - misfit / 2,
            room,
        )


@dataclass(frozen=True, eq=False)
class TrackFit:
    """A track at a maximum of its posterior. ``log_evidence`` is against no pulse, up to a constant."""

    track: PhaseTrack
    information: Array
    constants: Belief
    log_likelihood: float
    log_evidence: float

    @cached_property
    def smoother(self) -> Smoother:
        return Smoother(self.track, self.information)

    def steps(self, number: int) -> tuple[Array, Array]:
        """A glitch's GLPH, GLF0, GLF1 and GLF0D in turns and cells, and their standard deviations."""
        place, widths = self.track.place(number), self.track.glitches[number].widths
        return self.constants.mean[place] * widths, np.sqrt(
            self.constants.covariance.diagonal()[place]
        ) * widths


def triangle(rows: Array) -> Array:
    """The R of a QR factorisation, of one matrix or of a stack."""
    return np.asarray(np.linalg.qr(rows, mode="r"))


def information_of(track: PhaseTrack) -> Array:
    """Each photon's expected information on its phase."""
    return Photons(track.weights).information(track.end[None]).ravel()[: len(track.weights)]


def converge(track: PhaseTrack) -> TrackFit:
    """Fisher scoring at the track's own noise levels."""
    rows, photons, information = track.rows, Photons(track.weights), information_of(track)
    height, now = -np.inf, None
    for _ in range(_MOST_STEPS):
        *goal, constants, room = Smoother(track, information).solve()
        before, start = height, now or goal
        for share in (1, 0.5, 0.2):
            point = [old + share * (new - old) for old, new in zip(start, goal, strict=True)]
            trial = track.with_phases(rows, point[0], point[1])
            value = photons.log_likelihood(blocked(trial.phases(rows)), track.end[None])[0]
            if value - point[2] @ point[2] / 2 > height:
                track, now, likelihood, height = trial, point, value, value - point[2] @ point[2] / 2
                break
        if height < before + 0.1:
            break
    return TrackFit(track, information, constants, likelihood, height + room)


def settle(track: PhaseTrack) -> TrackFit:
    """The same, with the noise levels that the track itself asks for."""
    for _ in range(3):
        before = track.noise
        fit = converge(_with_levels(Smoother(track, information_of(track))))
        track = fit.track
        if np.max(track.noise - before) < 1 and np.max(before - track.noise) < 1.5:
            break
    return fit


def _with_levels(smoother: Smoother) -> PhaseTrack:
    """One walk at a time: up until the evidence falls, and else down while it clearly rises."""
    noise, loose = smoother.track.noise.copy(), smoother.track.loose.copy()
    best = smoother.log_evidence(noise)
    for _ in range(4):
        before = best
        for walk in np.ndindex(noise.shape):
            start, trial, last = noise[walk], noise.copy(), best
            while trial[walk] < _LOUDEST:
                trial[walk] += (step := 0.4 if 0.1 < abs(last - before) < 30 or trial[walk] == start else 0.8)
                if (value := smoother.log_evidence(trial)) > best:
                    best, noise[walk] = value, trial[walk]
                if value < best - _ALLOWED:
                    loose[walk] = trial[walk] - step * (best - _ALLOWED - value) / (last - value)
                    break
                last, loose[walk] = value, trial[walk]
            trial[walk] = start
            while noise[walk] == trial[walk] > QUIET:
                trial[walk] -= 0.4
                if (value := smoother.log_evidence(trial)) > best + 0.05:
                    best, noise[walk] = value, trial[walk]
        if best < before + 1:
            break
    return replace(smoother.track, noise=noise, loose=np.maximum(loose, noise))
