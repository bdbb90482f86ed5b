"""The continuous wave of a circular binary, as enterprise_extensions' ``cw_delay`` has it (Ellis et al. 2012).

Its phases are given at ``tref``, which is often far from the data, and so wind many times as a frequency changes.
Here a ``source`` has them at the middle of the data instead, and has the phases of the two circular polarisations
in place of ``phase0`` and ``psi``, whose two equal solutions then become one. The Jacobian is a constant.
"""

import math
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from enterprise import constants

from enterprise_gamma.fourier.delays import kernels
from enterprise_gamma.fourier.delays.waveforms import Waveform, find_argument, function_of
from enterprise_gamma.types import Array, Function

KEYS = ("log10_fgw", "cos_gwtheta", "gwphi", "log10_mc", "log10_h", "cos_inc", "phase0", "psi")
FREQUENCY, COS_THETA, PHI, MASS, STRAIN, COS_INC, RIGHT, LEFT = range(8)
"""The places in a source. ``STRAIN`` holds log10_dist, if the model has that in place of log10_h."""
_AT_ONE_MPC = math.log10(2 * constants.Tsun ** (5 / 3) * math.pi ** (2 / 3) * constants.c / constants.Mpc)
_TURN = 2 * math.pi


class WaveState(NamedTuple):
    """The ``source``, and each pulsar's ``p_dist`` and the phase of its pulsar term."""

    source: Array
    distances: Array
    phases: Array


class CircularWave(Waveform):
    """``places`` are where the ``KEYS`` lie in x, or -1 if they are ``fixed``. So are ``own`` (2, P), for the
    pulsars' ``p_dist`` and ``p_phase``. log10_h is ``strain @ source[:5]`` plus its last element.
    """

    places: Array
    fixed: Array
    own: Array
    fixed_distances: Array
    strain: Array
    tref: float
    geometry: Array
    """(P, 5): the pulsars' directions, and their distances and errors (s)."""
    pulsar_terms: bool
    present: Array
    epoch: float
    span: float

    @classmethod
    def of(cls, stock: Waveform) -> Self | None:
        """None unless the frequency is steady over the data, and all the phases are free over whole periods."""
        functions = {p: function_of(signal) for p, signal in stock.signals.items()}
        first, made = function_of(stock.first), cls(stock.signals, stock.times, stock.parameters)
        if first is None or not all(functions.values()) or not stock.can_be_drawn():
            return None
        find = partial(find_argument, parameters=stock.parameters)
        by_distance = find(first, "log10_h") == (-1, None)
        keys = [key.replace("10_h", "10_dist") if by_distance else key for key in KEYS]
        found = [find(first, key) for key in keys]
        made.places, made.fixed = np.array([at for at, _ in found]), np.array([v for _, v in found], float)
        made.strain = np.array([2 / 3, 0, 0, 5 / 3, -1, _AT_ONE_MPC] if by_distance else [0, 0, 0, 0, 1.0, 0])
        made.pulsar_terms = bool(find(first, "psrTerm")[1])
        made.tref = find(first, "tref")[1] or 0.0
        made._take_pulsars({p: function for p, function in functions.items() if function})
        steady = not (find(first, "evolve")[1] or find(first, "check")[1])
        return made if steady and made._is_whole() else None

    def _take_pulsars(self, functions: dict[int, Function]) -> None:
        count = len(self.times)
        self.present, self.own = np.isin(np.arange(count), [*functions]), np.full((2, count), -1)
        self.fixed_distances, self.geometry = np.zeros(count), np.zeros((count, 5))
        for p, function in functions.items():
            self.geometry[p, :3] = function._psr.pos
            self.geometry[p, 3:] = np.multiply(function._psr.pdist, constants.kpc / constants.c)
            distance, phase = (find_argument(function, key, self.parameters) for key in ("p_dist", "p_phase"))
            self.own[:, p] = (distance[0], phase[0]) if self.pulsar_terms else -1
            self.fixed_distances[p] = distance[1] or 0.0
        start, end = self.times[self.present].min(), self.times[self.present].max()
        self.epoch, self.span = (start + end) / 2, end - start

    def _is_whole(self) -> bool:
        """Whether each argument is a number or a parameter of its own, and each phase has a whole period."""
        used, widths = np.append(self.places, self.own), self.parameters.highs - self.parameters.lows
        periods = {self.places[RIGHT]: _TURN, self.places[LEFT]: math.pi}
        periods |= dict.fromkeys(self.own[1, self.present & self.pulsar_terms], math.pi)
        return (
            all(at >= 0 and math.isclose(widths[at], period) for at, period in periods.items())
            and np.array_equal(np.sort(used[used >= 0]), self.indices)
            and bool(np.isfinite(self.fixed[self.places < 0]).all())
        )

    def sources(self, points: Array) -> Array:
        """Those of x, or of each row."""
        sources = np.where(self.places >= 0, points[..., self.places], self.fixed)
        phase, twice_psi = sources[..., RIGHT] + self._winding(sources), 2 * sources[..., LEFT]
        sources[..., RIGHT], sources[..., LEFT] = (phase + twice_psi) % _TURN, (phase - twice_psi) % _TURN
        return sources

    def placed(self, sources: Array, points: Array, rng: np.random.Generator) -> Array:
        """A copy of x, or of each row, with these sources in either of their two forms."""
        values, points = sources.copy(), points.copy()
        right = sources[..., RIGHT] + _TURN * rng.integers(2, size=sources.shape[:-1])
        values[..., RIGHT] = (right + sources[..., LEFT]) / 2 - self._winding(sources)
        values[..., LEFT] = (right - sources[..., LEFT]) / 4
        for place, period in ((RIGHT, _TURN), (LEFT, math.pi)):
            values[..., place] = self._wrapped(values[..., place], self.places[place], period)
        points[..., self.places[self.places >= 0]] = values[..., self.places >= 0]
        return points

    def state(self, x: Array) -> WaveState:
        source, distances = self.sources(x), np.where(self.own[0] >= 0, x[self.own[0]], self.fixed_distances)
        return WaveState(source, distances, 2 * x[self.own[1]] + self._lags(source, distances))

    def point(self, state: WaveState, x: Array, rng: np.random.Generator) -> Array:
        """A copy of x that has this state."""
        x, (near, phased) = self.placed(state.source, x, rng), self.own >= 0
        x[self.own[0, near]] = state.distances[near]
        halves = (state.phases - self._lags(state.source, state.distances))[phased] / 2
        x[self.own[1, phased]] = self._wrapped(halves, self.own[1, phased], math.pi)
        return x

    def terms(self, source: Array, distances: Array) -> tuple[Array, Array, Array]:
        """The Earth terms' complex amplitudes (s), and the pulsar terms' real ones and frequencies (Hz)."""
        return kernels.wave_terms(source, self.strain, self.geometry, distances)

    def _delays(self, x: Array) -> Array:
        state, turns = self.state(x), _TURN * (self.times - self.epoch)
        earth, sizes, frequencies = (part[:, None] for part in self.terms(state.source, state.distances))
        delays = np.abs(earth) * np.cos(10 ** state.source[FREQUENCY] * turns + np.angle(earth))
        if self.pulsar_terms:
            delays += sizes * np.cos(frequencies * turns + state.phases[:, None])
        return delays * self.present[:, None]

    def _lags(self, source: Array, distances: Array) -> Array:
        """The pulsar terms' phases at the epoch, for p_phase = 0."""
        earth, _, frequencies = self.terms(source, distances)
        return np.angle(-earth) + _TURN * (frequencies - 10 ** source[FREQUENCY]) * (self.epoch - self.tref)

    def _winding(self, sources: Array) -> Array:
        return _TURN * 10 ** sources[..., FREQUENCY] * (self.epoch - self.tref)

    def _wrapped(self, values: Array, places: Array, period: float) -> Array:
        low = self.parameters.lows[places]
        return np.minimum(low + (values - low) % period, self.parameters.highs[places])
