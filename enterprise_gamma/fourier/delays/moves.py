"""Moves of the deterministic signals that have a form of their own, given all the noise."""

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from enterprise_gamma.fourier.array.model import ArrayModel
from enterprise_gamma.fourier.array.reduction import Reduction
from enterprise_gamma.fourier.delays import kernels
from enterprise_gamma.fourier.delays.circular import (
    COS_INC,
    FREQUENCY,
    PHI,
    RIGHT,
    STRAIN,
    CircularWave,
    WaveState,
)
from enterprise_gamma.fourier.delays.conditional import Conditional, Sinusoids, WaveLikelihood, raw_vectors
from enterprise_gamma.fourier.delays.fstatistic import FStatistic
from enterprise_gamma.fourier.delays.waveforms import LinearWaveform
from enterprise_gamma.fourier.sampling.priors import Prior
from enterprise_gamma.sampler.evidence.reference import FittedDensity
from enterprise_gamma.types import Array

_PASSES = 10
_JUMPS, _WIDE_STEPS, _AMPLITUDE_STEPS = 24, 24, 16
_STARTS, _CLIMB = 16, 300
_MOST_CYCLES = 1000
"""Of a wave in the data. Its table would be too large beyond that."""
_TURN = 2 * math.pi


class DelayMove(ABC):
    """Moves the parameters at ``indices``. One of these is shared by all chains."""

    indices: Array

    def tuned(self, archive: Array) -> "DelayMove":
        """The move for a chain that has visited these points."""
        return self

    def search(self, x: Array, conditional: Conditional, rng: np.random.Generator) -> Array:
        """A better start, found by any means."""
        return x

    @abstractmethod
    def step(self, x: Array, conditional: Conditional, rng: np.random.Generator) -> Array:
        """A new point."""


class LinearMove(DelayMove):
    """The posterior is a Gaussian within a box, and is drawn from along its own axes and those of the box."""

    def __init__(self, waveform: LinearWaveform, model: ArrayModel, prior: Prior) -> None:
        assert model.delays is not None
        self.indices, self._waveform, self._prior = (
            waveform.indices,
            waveform,
            prior.settings(waveform.indices),
        )
        low, high, _, precision = self._prior
        self._scales = np.fmin(high - low, 1 / np.sqrt(precision + 1e-300))
        self._raw = raw_vectors(model.delays, model.delays.whiten(waveform.columns * self._scales[:, None]))

    def step(self, x: Array, conditional: Conditional, rng: np.random.Generator) -> Array:
        (low, high, slope, inverse), scales = self._prior, self._scales
        columns, unit = conditional.vectors(self._raw), x[self.indices] / scales
        precision = conditional.products(columns, columns).sum(axis=0)
        linear = conditional.products(columns, conditional.data(x)).sum(axis=0)[:, 0] + precision @ unit
        precision += np.diag(inverse * scales**2)
        directions = np.vstack([np.linalg.eigh(precision)[1].T, np.eye(len(unit))])
        uniforms = rng.random((_PASSES * len(directions), 2))
        kernels.slice_along(
            precision, linear + slope * scales, low / scales, high / scales, directions, unit, uniforms
        )
        x = x.copy()
        x[self.indices] = (unit * scales).clip(low, high)
        return x


class WaveMove(DelayMove):
    """Metropolis steps of a source, with the phases of any pulsar terms summed out.

    It jumps by the F-statistic and by a density that is fitted to the ``archive``, and walks by the archive's
    differences (ter Braak 2006). Then each pulsar's distance moves, and its phase is drawn.
    """

    def __init__(
        self, sinusoids: Sinusoids, model: ArrayModel, prior: Prior, archive: Array | None = None
    ) -> None:
        self.sinusoids, self._model, self._prior, self._archive = sinusoids, model, prior, archive
        self.wave = wave = sinusoids.wave
        self.indices, self._free = wave.indices, wave.places >= 0
        low, high, slope, _ = prior.settings(wave.places)
        self._low, self._high = np.where(self._free, low, wave.fixed), np.where(self._free, high, wave.fixed)
        self._low[RIGHT:], self._high[RIGHT:] = 0, _TURN
        self._slope = np.where(self._free, slope, 0.0)
        self.periodic = np.isclose(self._high - self._low, _TURN) & np.isin(range(8), (PHI, RIGHT, RIGHT + 1))
        self._distances = np.flatnonzero(wave.own[0] >= 0)
        lows, highs, _, precision = prior.settings(wave.own[0, self._distances])
        self._reach = np.fmin(highs - lows, 2 / np.sqrt(np.where(precision > 0, precision, 1.0)))

    @classmethod
    def of(cls, wave: CircularWave, model: ArrayModel, prior: Prior) -> "WaveMove | None":
        """None unless the source's priors are boxes."""
        assert model.delays is not None
        low, high, slope, _ = prior.settings(wave.places[wave.places >= 0])
        highest = 10 ** (high[0] if wave.places[FREQUENCY] >= 0 else wave.fixed[FREQUENCY])
        phases = prior.settings(wave.own[1, wave.own[1] >= 0])
        flat = not slope[-2:].any() and np.isfinite(phases[0]).all() and not phases[2].any()
        if not (flat and np.isfinite(high - low).all() and highest * wave.span < _MOST_CYCLES):
            return None
        return cls(Sinusoids(wave, model.delays, highest), model, prior)

    def tuned(self, archive: Array) -> "WaveMove":
        return WaveMove(self.sinusoids, self._model, self._prior, archive)

    def search(self, x: Array, conditional: Conditional, rng: np.random.Generator) -> Array:
        """Climb from where the chain is, and from peaks of the F-statistic under its present noise."""
        likelihood, state = WaveLikelihood(self.sinusoids, conditional, x), self.wave.state(x)
        if (peaks := self._map(likelihood)) is None:
            return x
        starts = [state.source, *peaks.draw(_STARTS, rng).clip(self._low, self._high)]
        ends = [
            self._walk(likelihood, state._replace(source=own), self._blind(_CLIMB, rng), rng)
            for own in starts
        ]
        heights = [self._lnposterior(likelihood, own) for own in ends]
        return self._finish(likelihood, ends[np.argmax(np.nan_to_num(heights, nan=-np.inf))], x, rng)

    def step(self, x: Array, conditional: Conditional, rng: np.random.Generator) -> Array:
        likelihood = WaveLikelihood(self.sinusoids, conditional, x)
        state = self._jump(likelihood, self.wave.state(x), rng)
        steps = np.vstack(
            [self._differences(_WIDE_STEPS + _AMPLITUDE_STEPS, rng), self._blind(_AMPLITUDE_STEPS // 2, rng)]
        )
        steps[_WIDE_STEPS : _WIDE_STEPS + _AMPLITUDE_STEPS, :STRAIN] = (
            0  # No frequency changes, so these are cheap.
        )
        return self._finish(likelihood, self._walk(likelihood, state, steps, rng), x, rng)

    @cached_property
    def _sources(self) -> Array:
        assert self._archive is not None
        return self.wave.sources(self._archive)

    @cached_property
    def _proposals(self) -> tuple[FittedDensity, FStatistic | None]:
        assert self._archive is not None
        free, x = self._free, self._archive[-1]
        fitted = FittedDensity(
            self._sources[:, free], self._low[free], self._high[free], 0.1, self.periodic[free]
        )
        noise = Conditional(self._model, Reduction(self._model).uncorrelated(x))
        return fitted, self._map(WaveLikelihood(self.sinusoids, noise, x))

    def _map(self, likelihood: WaveLikelihood) -> FStatistic | None:
        if not self._free[[STRAIN, COS_INC]].all():
            return None
        try:
            return FStatistic(self.wave, likelihood, self._low, self._high)
        except np.linalg.LinAlgError:  # Noise from far out in its prior has swamped the digits.
            return None

    def _lnposterior(self, likelihood: WaveLikelihood, state: WaveState) -> float:
        source = state.source
        if not ((source >= self._low) & (source <= self._high)).all():
            return -math.inf
        return likelihood(state).sum() + self._slope @ source

    def _jump(self, likelihood: WaveLikelihood, state: WaveState, rng: np.random.Generator) -> WaveState:
        """Independent proposals from an even mixture of the two densities."""
        (fitted, peaks), sources = self._proposals, np.tile(state.source, (1 + _JUMPS, 1))
        sources[1:, self._free] = fitted.draw(_JUMPS, rng)
        if peaks:
            sources[1:] = np.where(rng.random((_JUMPS, 1)) < 0.5, sources[1:], peaks.draw(_JUMPS, rng))
        logs = np.logaddexp(fitted(sources[:, self._free]), peaks(sources) if peaks else -np.inf)
        current = self._lnposterior(likelihood, state) - logs[0]
        for source, log, margin in zip(sources[1:], logs[1:], rng.standard_exponential(_JUMPS), strict=True):
            new = WaveState(source, *state[1:])
            if (value := self._lnposterior(likelihood, new) - log) > current - margin:
                state, current = new, value
        return state

    def _walk(
        self, likelihood: WaveLikelihood, state: WaveState, steps: Array, rng: np.random.Generator
    ) -> WaveState:
        current, low = self._lnposterior(likelihood, state), self._low
        for step, margin in zip(steps, rng.standard_exponential(len(steps)), strict=True):
            source = state.source + step
            new = WaveState(np.where(self.periodic, low + (source - low) % _TURN, source), *state[1:])
            if (value := self._lnposterior(likelihood, new)) > current - margin:
                state, current = new, value
        return state

    def _differences(self, count: int, rng: np.random.Generator) -> Array:
        first, second = self._sources[rng.integers(len(self._sources), size=(2, count))]
        steps = np.where(self.periodic, (first - second + math.pi) % _TURN - math.pi, first - second)
        return steps * 10 ** rng.uniform(-0.9, 0, (count, 1))

    def _blind(self, count: int, rng: np.random.Generator) -> Array:
        """Steps of any size, in one coordinate or a few."""
        chosen = np.eye(8, dtype=bool)[rng.choice(np.flatnonzero(self._free), count)] | (
            rng.random((count, 8)) < 0.1
        )
        return (
            chosen
            * (self._high - self._low)
            * rng.standard_normal((count, 8))
            * 10 ** rng.uniform(-3, -0.3, (count, 1))
        )

    def _finish(
        self, likelihood: WaveLikelihood, state: WaveState, x: Array, rng: np.random.Generator
    ) -> Array:
        """Move each pulsar's distance and the start of its phases' steps, draw its phase, and return the point."""
        if self.wave.pulsar_terms:
            at, count = self._distances, len(state.phases)
            values = self._with_distances(likelihood, state, x)
            for scale in (1.0, 10 ** rng.uniform(-2, 0), 0.0):
                new = WaveState(
                    state.source, state.distances.copy(), state.phases + rng.uniform(0, _TURN, count)
                )
                new.distances[at] += scale * self._reach * rng.standard_normal(len(at))
                offered = self._with_distances(likelihood, new, x)
                taken = offered > values - rng.standard_exponential(count)
                values = np.where(taken, offered, values)
                state = WaveState(state.source, *np.where(taken, new[1:], state[1:]))
            likelihood(state, rng.random(count))
        return self.wave.point(state, x, rng)

    def _with_distances(self, likelihood: WaveLikelihood, state: WaveState, x: Array) -> Array:
        values, y, places = likelihood(state), x.copy(), self.wave.own[0, self._distances]
        y[places] = state.distances[self._distances]
        values[self._distances] += self._prior(y)[places]
        return values


def find_moves(model: ArrayModel, prior: Prior, alone: Array) -> list[DelayMove]:
    """For those waveforms that have one, and whose parameters are ``alone`` in entering nothing else."""
    moves: list[DelayMove | None] = []
    for waveform in model.delays.waveforms if model.delays else ():
        if isinstance(waveform, CircularWave) and alone[waveform.indices].all():
            moves.append(WaveMove.of(waveform, model, prior))
        elif isinstance(waveform, LinearWaveform) and alone[waveform.indices].all():
            low, _, _, precision = prior.settings(waveform.indices)
            moves.append(
                LinearMove(waveform, model, prior) if np.all(np.isfinite(low) | (precision > 0)) else None
            )
    return [move for move in moves if move]
