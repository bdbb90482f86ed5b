"""The photons to be followed, and a solution for their phases as a correction to a plain reference fold.

Time is counted in cells, which are so short that noise is a cubic within each. The state in a cell is that
cubic, as a phase and three derivatives at its middle: one such chain for the spin, and one for the orbit.
Both are driven by random walks in their first and second derivatives, which are spectra of index 4 and 6.
All else, such as the position and the glitches, is a column with a constant coefficient of unit prior width.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg

from enterprise_gamma.photons.solutions.stretches import expected_signal
from enterprise_gamma.types import Array

CELLS, ORDER = 800, 4
QUIET = -8.0
"""A noise level that is no noise. Levels are log10 of the variance in turns^2 that builds up over all cells."""
NO_CUBIC = 1e-4 / CELLS**3
"""A prior width that holds a chain's third derivative at zero."""
PHASE_STEP = 1e3
"""In turns: the prior width of a glitch's step in phase, which is as good as flat."""


@dataclass(frozen=True, eq=False)
class Stream:
    """Photons in time order. A photon's phase is ``phases + turns + orbit(shift)``, in turns.

    A shift of TASC is in the unit that moves a phase by up to about a turn. ``slope`` and ``bend`` are the
    phase's first two derivatives in it, and ``rate`` is the radians of orbit in one unit, or 0 with no orbit.
    ``columns`` have priors of these ``means``. ``braking`` is the prior width of the spin's third derivative.
    """

    times: Array
    phases: Array
    weights: Array
    columns: Array
    means: Array
    slope: Array
    bend: Array
    rate: float
    origin: float
    seconds: float
    spin_down: float
    braking: float

    @property
    def chains(self) -> int:
        return 2 if self.rate else 1

    @cached_property
    def starts(self) -> Array:
        """The first photon of each cell, and then their number."""
        return np.searchsorted(self.times, np.arange(CELLS + 1))

    def rows(self, first: int, last: int) -> slice:
        """The photons of the cells from ``first`` to before ``last``."""
        return slice(self.starts[first], self.starts[last])

    def mjd(self, time: float) -> float:
        return (self.origin + time * self.seconds) / 86400

    def orbit(self, shift: Array, rows: slice) -> tuple[Array, Array]:
        """The phase that a shift adds, and its slope: exact for a circle, and else to second order."""
        if not self.rate:
            return np.zeros_like(shift), np.zeros_like(shift)
        sin, cos, slope = np.sin(self.rate * shift), np.cos(self.rate * shift), self.slope[rows]
        bend = self.bend[rows] / self.rate
        return (slope * sin + bend * (1 - cos)) / self.rate, slope * cos + bend * sin


class Break(NamedTuple):
    """A glitch at ``epoch``, with its range, the prior widths of its steps, and the decay times of its recoveries.

    It ``fits`` if the phase can be followed from both sides to one epoch.
    """

    epoch: float
    earliest: float
    latest: float
    fits: bool
    frequency: float
    spin_down: float
    recovery: float
    decays: tuple[float, ...]

    @property
    def widths(self) -> Array:
        """Of GLPH, GLF0, GLF1 and each GLF0D."""
        return np.array([PHASE_STEP, self.frequency, self.spin_down, *[self.recovery] * len(self.decays)])

    def shapes(self, times: Array) -> Array:
        """Its columns, continued to before the epoch."""
        age = times - self.epoch
        recoveries = [
            np.where(age > 0, -decay * np.expm1(-np.abs(age) / decay), age) for decay in self.decays
        ]
        return np.column_stack([np.ones_like(age), age, age**2 / 2, *recoveries]) * self.widths

    def columns(self, times: Array) -> Array:
        return self.shapes(times) * (times > self.epoch)[:, None]


@dataclass(frozen=True, eq=False)
class PhaseTrack:
    """A solution for the cells from ``first`` to before ``last``, less those that are ``blind``.

    ``turns`` and ``shift`` have a value for every photon. ``noise`` has the likeliest level of each walk, and
    ``loose`` the highest that the photons allow: both of shape (chains, 2). ``end`` is the profile.
    """

    stream: Stream
    first: int
    last: int
    turns: Array
    shift: Array
    noise: Array
    loose: Array
    end: Array
    glitches: tuple[Break, ...] = ()
    blind: tuple[int, int] = (0, 0)

    @property
    def rows(self) -> slice:
        return self.stream.rows(self.first, self.last)

    @cached_property
    def weights(self) -> Array:
        """Of the photons in ``rows``."""
        weights = self.stream.weights.copy()
        weights[self.stream.rows(*self.blind)] = 0
        return weights[self.rows]

    @cached_property
    def signal(self) -> Array:
        """The expected ln likelihood of all photons before each cell, and then of all."""
        return np.append(0, np.cumsum(expected_signal(self.stream.weights, self.end)))[self.stream.starts]

    def beyond(self, edge: int, signal: float) -> int:
        """The nearest edge of a cell that has this much signal between it and ``edge``. Negative is earlier."""
        found = np.searchsorted(self.signal, self.signal[edge] + signal) - (signal < 0)
        return int(np.clip(found, 0, CELLS))

    def edge(self, way: int) -> int:
        """``last`` if ``way`` is 1, and ``first`` if it is -1."""
        return self.last if way > 0 else self.first

    def reaching(self, way: int, edge: int) -> "PhaseTrack":
        return replace(self, last=edge) if way > 0 else replace(self, first=edge)

    def correction(self, rows: slice) -> Array:
        """The turns that it adds to the reference."""
        return self.turns[rows] + self.stream.orbit(self.shift[rows], rows)[0]

    def phases(self, rows: slice) -> Array:
        return self.stream.phases[rows] + self.correction(rows)

    def columns(self, rows: slice) -> Array:
        """The stream's, and then each glitch's."""
        times = self.stream.times[rows]
        return np.hstack([self.stream.columns[rows], *(glitch.columns(times) for glitch in self.glitches)])

    def place(self, number: int) -> slice:
        """Where a glitch's are among them."""
        sizes = np.cumsum([len(self.stream.means), *(len(glitch.widths) for glitch in self.glitches)])
        return slice(sizes[number], sizes[number + 1])

    def with_glitch(self, number: int, *instead: Break) -> "PhaseTrack":
        """With none or one in the place of this one."""
        return replace(self, glitches=(*self.glitches[:number], *instead, *self.glitches[number + 1 :]))

    def with_phases(self, rows: slice, turns: Array, shift: Array) -> "PhaseTrack":
        every = self.turns.copy(), self.shift.copy()
        every[0][rows], every[1][rows] = turns, shift
        return replace(self, turns=every[0], shift=every[1])


def powers(times: Array) -> Array:
    """What takes a chain's state to its value this much later: shape (len(times), ORDER)."""
    return np.column_stack([np.ones_like(times), times, times**2 / 2, times**3 / 6])


def transition(step: float, chains: int) -> Array:
    """What takes the chains' state ``step`` cells on."""
    return np.kron(np.eye(chains), np.triu(scipy.linalg.toeplitz(powers(np.array([step], float))[0])))


def strengths(noise: Array) -> Array:
    """The variance that each walk adds to its own derivative in a cell."""
    return 10.0**noise * [3 / CELLS**3, 20 / CELLS**5]


def noise_root(noise: Array, way: int) -> Array:
    """L, where L L' is what the noise adds to the state's covariance from one cell to the next."""
    in_frequency = np.array([[1 / 3, way / 2, 0], [way / 2, 1, 0], [0, 0, 0]])
    in_spin_down = np.array([[1 / 20, way / 8, 1 / 6], [way / 8, 1 / 3, way / 2], [1 / 6, way / 2, 1]])
    root = np.zeros((ORDER * len(noise), 3 * len(noise)))
    for n, (fast, slow) in enumerate(strengths(noise)):
        own = np.linalg.cholesky(fast * in_frequency + slow * in_spin_down)
        root[ORDER * n : ORDER * n + 3, 3 * n : 3 * n + 3] = own
    return root
