"""The move of a circular wave, and the choice of a move for each waveform."""

import math
from functools import cached_property

import numpy as np

from enterprise_gamma.fourier.array.model import ArrayModel
from enterprise_gamma.fourier.array.reduction import Reduction
from enterprise_gamma.fourier.delays.circular import (
    COS_INC,
    FREQUENCY,
    LEFT,
    MASS,
    PHI,
    RIGHT,
    STRAIN,
    CircularWave,
    WaveState,
)
from enterprise_gamma.fourier.delays.conditional import Conditional, Sinusoids, WaveLikelihood
from enterprise_gamma.fourier.delays.fstatistic import FStatistic
from enterprise_gamma.fourier.delays.moves import AnyMove, DelayMove, LinearMove, MetropolisMove, Target
from enterprise_gamma.fourier.delays.pulsar_terms import PulsarTerms
from enterprise_gamma.fourier.delays.waveforms import LinearWaveform
from enterprise_gamma.fourier.sampling.priors import Prior
from enterprise_gamma.types import Array

_JUMPS, _STEPS = 24, 16
_STARTS, _CLIMB = 16, 300
_MOST_CYCLES = 1000
"""Of a wave in the data. Its table would be too large beyond that."""


class WaveMove(MetropolisMove):
    """The phases of any pulsar terms are summed out as the source moves, and it also jumps by the F-statistic."""

    def __init__(self, wave: CircularWave, model: ArrayModel, prior: Prior) -> None:
        self.wave, self.indices, self._model, free = wave, wave.indices, model, wave.places >= 0
        own, phases = prior.part(wave.places), prior.part(wave.own[1, wave.own[1] >= 0])
        self.low, self.high = np.where(free, own.low, wave.fixed), np.where(free, own.high, wave.fixed)
        self._prior = own._replace(slope=own.slope * free, precision=own.precision * free)
        angles = np.r_[own.slope[RIGHT:], phases.slope]
        plain = not angles.any() and np.isfinite(np.r_[self.high, phases.high]).all()
        self.low[RIGHT:], self.high[RIGHT:] = 0, 2 * math.pi
        self.periodic = np.isclose(self.high - self.low, 2 * math.pi) & np.isin(range(8), (PHI, RIGHT, LEFT))
        self._pulsar_terms = PulsarTerms(wave, prior)
        self.suits = plain and self.high[FREQUENCY] < math.log10(_MOST_CYCLES / wave.span)
        """Whether the source's priors are plain, and those of the phases are uniform."""
        if self.suits and model.delays:
            self.sinusoids = Sinusoids(wave, model.delays, 10 ** self.high[FREQUENCY])

    def sources(self, points: Array) -> Array:
        return self.wave.sources(points)

    def search(self, x: Array, noise: Conditional, rng: np.random.Generator) -> Array:
        """Climb from where the chain is, and from peaks of the F-statistic under its present noise."""
        likelihood, state = WaveLikelihood(self.sinusoids, noise, x), self.wave.state(x)
        if (peaks := self._map(likelihood)) is None:
            return x
        starts = np.vstack([state.source, peaks.draw(_STARTS, rng).clip(self.low, self.high)])
        source = self.climb(self._target(likelihood, state), starts, _CLIMB, rng)
        return self._finish(likelihood, state._replace(source=source), x, rng)

    def step(self, x: Array, noise: Conditional, rng: np.random.Generator) -> Array:
        likelihood, state = WaveLikelihood(self.sinusoids, noise, x), self.wave.state(x)
        target, cheap = self._target(likelihood, state), self.differences(_STEPS, rng)
        cheap[:, :STRAIN] = 0  # These change no frequency.
        steps = np.vstack([self.differences(_STEPS, rng), self.blind_steps(_STEPS // 2, rng), cheap])
        source = self.walk(target, self.jump(target, state.source, _JUMPS, rng, self._peaks), steps, rng)
        if self.wave.places[STRAIN] >= 0:
            source = self._turn(target, likelihood, state._replace(source=source), rng)
        return self._finish(likelihood, state._replace(source=source), x, rng)

    def sum_phases(self, x: Array, noise: Conditional, rng: np.random.Generator) -> tuple[Array, Array]:
        """What summing out its pulsar term's phase adds to each pulsar's ln L at x, and x with the phases drawn."""
        likelihood, state = WaveLikelihood(self.sinusoids, noise, x), self.wave.state(x)
        gains = likelihood(state, rng.random(len(state.phases))) - likelihood.at_phases(self.wave.state(x))
        return gains, self.wave.point(state, x, rng)

    @cached_property
    def _peaks(self) -> FStatistic | None:
        x = self.archive[-1]
        noise = Conditional(self._model, Reduction(self._model).uncorrelated(x))
        return self._map(WaveLikelihood(self.sinusoids, noise, x))

    def _map(self, likelihood: WaveLikelihood) -> FStatistic | None:
        if self.wave.places[[STRAIN, COS_INC]].min() < 0:
            return None
        try:
            return FStatistic(self.wave, likelihood, self.low, self.high)
        except np.linalg.LinAlgError:  # Noise from far out in its prior has swamped the digits.
            return None

    def _turn(
        self, target: Target, likelihood: WaveLikelihood, state: WaveState, rng: np.random.Generator
    ) -> Array:
        """Walk with the S/N held in place of the strain. A limit rests on the few ways in which a wave can hide."""
        weights, sign = likelihood.sensitivities(10.0 ** state.source[FREQUENCY]), self.wave.strain[STRAIN]

        def loudness(source: Array) -> float:
            return math.log10(weights @ np.abs(self.wave.terms(source, state.distances)[0]) ** 2 + 1e-300) / 2

        def shear(old: Array, new: Array) -> None:
            new[STRAIN] += sign * (loudness(old) - loudness(new))

        steps = self.blind_steps(_STEPS, rng, 0.6)
        steps[:, [FREQUENCY, MASS, STRAIN]] = 0
        return self.walk(target, state.source, steps, rng, shear)

    def _target(self, likelihood: WaveLikelihood, state: WaveState) -> Target:
        return lambda source: likelihood(WaveState(source, *state[1:])).sum() + self._prior(source)

    def _finish(
        self, likelihood: WaveLikelihood, state: WaveState, x: Array, rng: np.random.Generator
    ) -> Array:
        state = self._pulsar_terms.step(likelihood, state, x, rng) if self.wave.pulsar_terms else state
        return self.wave.point(state, x, rng)


def find_moves(model: ArrayModel, prior: Prior, alone: Array, shared: Array) -> list[DelayMove]:
    """For the parameters that are ``alone`` in entering nothing else. The chain's layers take any that are left."""
    moves: list[DelayMove] = []
    for waveform in model.delays.waveforms if model.delays else ():
        at = waveform.indices
        boxed = np.isfinite(prior.part(at).high)
        if alone[at].all() and isinstance(waveform, LinearWaveform) and boxed.all():
            moves.append(LinearMove(waveform, model, prior))
        elif (
            alone[at].all()
            and isinstance(waveform, CircularWave)
            and (own := WaveMove(waveform, model, prior)).suits
        ):
            moves.append(own)
        elif (chosen := at[alone[at] & shared[at] & boxed]).size:
            moves.append(AnyMove(waveform, chosen, prior))
    return moves
