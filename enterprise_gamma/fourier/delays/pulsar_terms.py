"""Moving the distances and the phases of a circular wave's pulsar terms."""

import math

import numpy as np

from enterprise_gamma.fourier.delays.circular import FREQUENCY, MASS, STRAIN, CircularWave, WaveState
from enterprise_gamma.fourier.delays.conditional import WaveLikelihood
from enterprise_gamma.fourier.sampling.priors import Prior
from enterprise_gamma.sampler.moves.base import accept
from enterprise_gamma.types import Array

_MASS_STEPS = 10


class PulsarTerms:
    """Given the source the pulsars are independent, so each takes or refuses its own proposal."""

    def __init__(self, wave: CircularWave, prior: Prior) -> None:
        self._wave, self._prior = wave, prior
        self._free = np.flatnonzero((wave.own[0] >= 0) & (wave.geometry[:, 4] > 0))
        self._all = np.flatnonzero(wave.own[0] >= 0)
        low, high, _, precision = prior.part(wave.own[0, self._all])
        self._reach = np.fmin(high - low, 2 / np.sqrt(np.where(precision > 0, precision, 1.0)))

    def step(
        self, likelihood: WaveLikelihood, state: WaveState, x: Array, rng: np.random.Generator
    ) -> WaveState:
        """The distances move, with the start of the phases' even steps. Then the phases are drawn."""
        count, at = len(state.phases), self._all
        if self._wave.places[MASS] >= 0 and self._free.size:
            state = self._trade_with_mass(likelihood, state, x, rng)
        values = self._lnposteriors(likelihood, state, x)[0]
        for scale in (1.0, 10 ** rng.uniform(-1.5, 0), 10 ** rng.uniform(-2, 0), 0.0):
            new = WaveState(
                state.source, state.distances.copy(), state.phases + rng.uniform(0, 2 * math.pi, count)
            )
            new.distances[at] += scale * self._reach * rng.standard_normal(len(at))
            offered = self._lnposteriors(likelihood, new, x)[0]
            taken = offered > values - rng.standard_exponential(count)
            values = np.where(taken, offered, values)
            state = WaveState(state.source, *np.where(taken, new[1:], state[1:]))
        likelihood(state, rng.random(count))
        return state

    def _trade_with_mass(
        self, likelihood: WaveLikelihood, state: WaveState, x: Array, rng: np.random.Generator
    ) -> WaveState:
        """A pulsar term's frequency rests on Mc^(5/3) times the distance, so the loudest keep that as Mc moves."""
        wave = self._wave
        loudness = np.abs(wave.terms(*state[:2])[0]) ** 2 * likelihood.sensitivities(
            10.0 ** state.source[FREQUENCY]
        )
        order = self._free[np.argsort(-loudness[self._free], kind="stable")]
        current = sum(map(np.sum, self._lnposteriors(likelihood, state, x)))
        for _ in range(_MASS_STEPS):
            kept, change = (
                order[: int((order.size + 1) ** rng.random())],
                rng.normal() * 10 ** rng.uniform(-2, -0.7),
            )
            new, factor = (
                WaveState(state.source.copy(), state.distances.copy(), state.phases),
                10 ** (-5 / 3 * change),
            )
            new.source[MASS] += change
            new.source[STRAIN] += change * wave.strain[MASS] * (wave.places[STRAIN] >= 0)
            means = wave.geometry[kept, 3] / wave.geometry[kept, 4]
            new.distances[kept] = factor * (means + new.distances[kept]) - means
            value = sum(map(np.sum, self._lnposteriors(likelihood, new, x)))
            if accept(value - current + kept.size * math.log(factor), rng):
                state, current = new, value
        return state

    def _lnposteriors(self, likelihood: WaveLikelihood, state: WaveState, x: Array) -> tuple[Array, Array]:
        """Each pulsar's part, and the ln priors of the chirp mass and the strain."""
        wave, y, places = self._wave, x.copy(), self._wave.own[0, self._all]
        shared = [n for n in (MASS, STRAIN) if wave.places[n] >= 0]
        y[places], y[wave.places[shared]] = state.distances[self._all], state.source[shared]
        values, priors = likelihood(state), self._prior(y)
        values[self._all] += priors[places]
        return values, priors[wave.places[shared]]
