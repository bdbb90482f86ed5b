"""The likelihood of delays while all the noise is held, so that nothing is factored again (Bécsy et al. 2022)."""

import math

import numpy as np

from enterprise_gamma.fourier.array.model import ArrayModel
from enterprise_gamma.fourier.delays import kernels
from enterprise_gamma.fourier.delays.circular import FREQUENCY, CircularWave, WaveState
from enterprise_gamma.fourier.delays.terms import ArrayDelays
from enterprise_gamma.fourier.delays.waveforms import Waveform
from enterprise_gamma.types import Array

_NONE = np.empty(0)


class Conditional:
    """The pulsars, independent, with the ``variances`` (P, M) about the shared modes' ``mean``.

    A delay is a vector: what the modes can take of it, and then itself in units of the noise. By Woodbury's
    identity a'C^-1 b is the product of the second parts less that of the first.
    """

    def __init__(self, model: ArrayModel, variances: Array, mean: Array | None = None) -> None:
        assert model.delays is not None
        self.delays, self.first, self.scales = model.delays, model.first, np.sqrt(variances)
        self.roots = kernels.factor(model.K, model.h, variances, model.first, self.delays.ranks)
        shared = self.delays.modes[..., model.own :]
        self._shared = 0.0 if mean is None else (shared @ mean[..., None])[..., 0]

    def vectors(self, raw: Array) -> Array:
        """From ``raw_vectors`` (P, n, M + rank)."""
        vectors = raw.copy()
        kernels.finish(self.roots, self.scales, self.first, self.delays.ranks, vectors)
        return vectors

    def data(self, x: Array, without: Waveform | None = None) -> Array:
        """The vectors (P, 1, M + rank) of what is left of the data at x."""
        return self.vectors(raw_vectors(self.delays, (self.delays.left(x, without) - self._shared)[:, None]))

    def products(self, first: Array, second: Array) -> Array:
        """(P, n, m)."""
        signs = np.where(np.arange(first.shape[2]) < self.scales.shape[1], -1.0, 1.0)
        return (first * signs) @ second.swapaxes(1, 2)

    def lnlikelihoods(self, x: Array) -> Array:
        """Of each pulsar, less a constant."""
        left = self.data(x)
        return np.nan_to_num(-0.5 * self.products(left, left)[:, 0, 0], nan=-np.inf, neginf=-np.inf)


def raw_vectors(delays: ArrayDelays, whitened: Array) -> Array:
    """The part of making vectors that the noise parameters do not change."""
    return np.concatenate([whitened @ delays.modes, whitened], axis=2)


class Sinusoids:
    """A ``table`` (P, rows, 2, M + rank) of raw vectors: the cosine and minus the sine at every ``step`` (Hz)."""

    def __init__(self, wave: CircularWave, delays: ArrayDelays, highest: float) -> None:
        self.wave, self.step = wave, 1 / (kernels.OVERSAMPLING * wave.span)
        rows = np.arange(int(highest / self.step) + kernels.STENCIL + 1) - kernels.BELOW
        self.table = np.zeros((len(wave.times), len(rows), 2, sum(delays.modes.shape[1:])))
        turns = 2 * math.pi * self.step * (wave.times - wave.epoch)[:, None]
        for part in np.array_split(np.arange(len(rows)), -(-len(rows) // 50)):
            angles = rows[part, None] * turns
            self.table[:, part, 0] = raw_vectors(delays, delays.whiten(np.cos(angles)))
            self.table[:, part, 1] = raw_vectors(delays, delays.whiten(-np.sin(angles)))


class WaveLikelihood:
    """Called with a state, gives each pulsar's gain in ln L from the wave, with its pulsar term's phase summed out.

    The sum is over even steps from the state's own phase. That is exact for a sampler however loud the wave is.
    """

    def __init__(self, sinusoids: Sinusoids, conditional: Conditional, x: Array) -> None:
        self._wave, self._step = wave, _ = sinusoids.wave, sinusoids.step
        count, terms = len(wave.times), 1 + wave.pulsar_terms
        vectors, self._grams = np.zeros((count, 5, sinusoids.table.shape[3])), np.zeros((count, 5, 5))
        vectors[:, :1] = conditional.data(x, wave)
        self._table, self._places = sinusoids.table, np.zeros((count, terms))
        noise = (
            conditional.roots,
            conditional.scales,
            conditional.first,
            conditional.delays.ranks * wave.present,
        )
        self._rest = (*noise, np.full((count, terms), np.nan), vectors, self._grams)

    def __call__(self, state: WaveState, uniforms: Array = _NONE) -> Array:
        """With ``uniforms`` (P,), the state's phases are drawn anew, in place."""
        earth, sizes, frequencies = self._wave.terms(state.source, state.distances)
        self._places[:, 1:] = frequencies[:, None] / self._step
        self._refresh(10.0 ** state.source[FREQUENCY])
        phases = state.phases if self._wave.pulsar_terms else _NONE
        return kernels.wave_likelihoods(self._grams, earth, sizes, phases, uniforms)

    def at_phases(self, state: WaveState) -> Array:
        """The gains with nothing summed out, at the frequencies of the last call."""
        earth, sizes, _ = self._wave.terms(state.source, state.distances)
        amplitudes = np.column_stack([earth, sizes * np.exp(1j * state.phases)]).view(float)
        lower = self._grams[:, 1:, 1:] * (1 - np.eye(4) / 2)
        return np.einsum(
            "pi,pi->p", amplitudes, self._grams[:, 1:, 0] - (lower @ amplitudes[..., None])[..., 0]
        )

    def earth_products(self, frequency: float) -> Array:
        """(P, 3, 3), in the lower triangle: of the data, the cosine and minus the sine."""
        self._refresh(frequency)
        return self._grams[:, :3, :3].copy()

    def sensitivities(self, frequency: float) -> Array:
        """Each pulsar's squared S/N of a sine and a cosine of 1 s."""
        return np.einsum("pii->p", self.earth_products(frequency)[:, 1:, 1:]).clip(0)

    def _refresh(self, frequency: float) -> None:
        self._places[:, 0] = frequency / self._step
        kernels.refresh(self._table, self._places, *self._rest)
