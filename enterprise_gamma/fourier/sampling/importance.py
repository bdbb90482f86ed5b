"""The importance weights of an array's posterior.

One density fitted to a hundred parameters would hardly overlap it. But given the shared parameters, and without the
correlations, the pulsars are independent. So each pulsar's own parameters are drawn several times, and its weight is
their mean. One of them is chosen by its weight, and the correlations' factor is taken there. A draw of the posterior
counts as the chosen one among fresh replicates (Andrieu et al. 2010), so the weights are exact for any number.
A circular wave is fitted as its source, and the phases of its pulsar terms are summed out.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp

from enterprise_gamma.fourier.array.cross import QuickLikelihood
from enterprise_gamma.fourier.delays.conditional import Conditional
from enterprise_gamma.fourier.delays.wave_move import WaveMove
from enterprise_gamma.fourier.sampling.chain import Setting
from enterprise_gamma.fourier.sampling.layers import SHARED
from enterprise_gamma.sampler.evidence.reference import FittedDensity
from enterprise_gamma.types import Array

_PARAMETERS_A_REPLICATE = 8


class SharedDensity:
    """A ``FittedDensity`` of the parameters at ``shared``, with those of the ``waves`` taken as sources."""

    def __init__(
        self, points: Array, shared: Array, low: Array, high: Array, waves: Sequence[WaveMove], broad: float
    ) -> None:
        self._shared, self._waves, self._anchor = shared, [move.wave for move in waves], points[0]
        low, high, periodic = low.copy(), high.copy(), np.zeros(len(low), bool)
        for move in waves:
            free, at = move.wave.places >= 0, move.wave.places[move.wave.places >= 0]
            low[at], high[at], periodic[at] = move.low[free], move.high[free], move.periodic[free]
        self._fitted = FittedDensity(
            self._unwound(points[:, shared]), low[shared], high[shared], broad, periodic[shared]
        )

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        points = self._points(self._fitted.draw(count, rng))
        for wave in self._waves:
            points = wave.placed(np.where(wave.places >= 0, points[:, wave.places], wave.fixed), points, rng)
        return points[:, self._shared]

    def __call__(self, values: Array) -> Array:
        """A source's two phases cover twice the area of ``phase0`` and ``psi``."""
        return self._fitted(self._unwound(values)) + len(self._waves) * np.log(2)

    def _points(self, values: Array) -> Array:
        points = np.tile(self._anchor, (len(values), 1))
        points[:, self._shared] = values
        return points

    def _unwound(self, values: Array) -> Array:
        points = self._points(values)
        for wave in self._waves:
            points[:, wave.places[wave.places >= 0]] = wave.sources(points)[:, wave.places >= 0]
        return points[:, self._shared]


class ArrayImportance:
    """Follows ``Importance``. ``density`` is the reference's density of the parameters at the indices ``shared``."""

    def __init__(self, setting: Setting, draws: Array, broad: float = 0.0) -> None:
        self._setting, self._likelihood = setting, QuickLikelihood(setting.solver)
        model = setting.solver.model
        low, high = model.parameters.lows, model.parameters.highs
        self.shared, *self._own = [np.flatnonzero(setting.owners == p) for p in range(SHARED, model.pulsars)]
        waves = [move for move in setting.delay_moves if isinstance(move, WaveMove)]
        self._anchor = draws[-1, : model.parameters.size]
        self.density = SharedDensity(draws[:, : self._anchor.size], self.shared, low, high, waves, broad)
        self._phased = next((move for move in waves if move.wave.pulsar_terms), None)
        self._phases = (
            self._phased.wave.own[1, self._phased.wave.present] if self._phased else np.empty(0, int)
        )
        self._own = [np.setdiff1d(at, self._phases) for at in self._own]
        self._densities = [FittedDensity(draws[:, at], low[at], high[at]) for at in self._own]
        self._replicates = max(1, -(-sum(map(len, self._own)) // _PARAMETERS_A_REPLICATE))

    def of_draws(self, draws: Array, rng: np.random.Generator) -> Array:
        points = draws[:, : self._anchor.size]
        shared, own, _ = self.weigh(points[:, self.shared], rng, points)
        apart = [self._likelihood.apart(x).sum() for x in points]
        return shared + mean_weight(own).sum(axis=1) + draws[:, -1] - apart

    def of_reference(self, count: int, rng: np.random.Generator) -> Array:
        shared, own, points = self.weigh(self.density.draw(count, rng), rng)
        weights = shared + mean_weight(own).sum(axis=1)
        chosen = np.argmax(own + rng.gumbel(size=own.shape), axis=1)
        for n in np.flatnonzero(np.isfinite(weights)):
            x = points[n, chosen[n, self._setting.owners], np.arange(self._anchor.size)]
            if self._likelihood.is_correlated(x):
                weights[n] += self._likelihood(x) - self._likelihood.apart(x).sum()
        return weights

    def weigh(
        self, shared: Array, rng: np.random.Generator, first: Array | None = None
    ) -> tuple[Array, Array, Array]:
        """The ln weights of n values of the shared parameters, and of the pulsars' replicates (n, replicates, P).

        The replicates' points follow. ``first`` are whole points to take as the first replicates.
        """
        count, setting = len(shared), self._setting
        points = np.empty((count, self._replicates, self._anchor.size))
        points[..., self.shared] = shared[:, None]
        own = np.empty((count, self._replicates, len(self._own)))
        for p, (at, density) in enumerate(zip(self._own, self._densities, strict=True)):
            values = density.draw(own[..., p].size, rng)
            if first is not None:
                values[:: self._replicates] = first[:, at]
            points[..., at] = values.reshape(count, self._replicates, at.size)
            own[..., p] = -density(values).reshape(count, -1)
        low = setting.solver.model.parameters.lows[self._phases]
        points[..., self._phases] = low + np.pi * rng.random((count, self._replicates, low.size))
        if first is not None:
            points[:, 0, self._phases] = first[:, self._phases]
        weights = -self.density(shared) + low.size * np.log(np.pi)
        for n, replicates in enumerate(points):
            for m, x in enumerate(replicates):
                priors = np.bincount(setting.owners + 1, setting.prior(x), len(self._own) + 1)
                if priors[0] == -np.inf:
                    break
                # Signals need not be defined outside their priors.
                inside = np.where(np.isfinite(priors)[setting.owners + 1], x, self._anchor)
                own[n, m] += priors[1:] + self._likelihood.apart(inside)
                if self._phased:
                    noise = Conditional(setting.solver.model, self._likelihood.reduction.uncorrelated(inside))
                    gains, drawn = self._phased.sum_phases(inside, noise, rng)
                    own[n, m], x[self._phases] = own[n, m] + gains, drawn[self._phases]
            weights[n] += priors[0]
        return weights, own, points


def mean_weight(own: Array) -> Array:
    """ln of each pulsar's mean weight over its replicates: an estimate of its likelihood of the shared parameters."""
    return logsumexp(own, axis=1) - np.log(own.shape[1])
