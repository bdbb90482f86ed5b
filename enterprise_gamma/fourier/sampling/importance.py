"""The importance weights of an array's posterior.

One density fitted to a hundred parameters would hardly overlap it. But given the shared parameters, and without the
correlations, the pulsars are independent. So each pulsar's own parameters are drawn several times, and its weight is
their mean. One of them is chosen by its weight, and the correlations' factor is taken there. A draw of the posterior
counts as the chosen one among fresh replicates (Andrieu et al. 2010), so the weights are exact for any number.
"""

import numpy as np
from scipy.special import logsumexp

from enterprise_gamma.fourier.array.cross import QuickLikelihood
from enterprise_gamma.fourier.sampling.chain import Setting
from enterprise_gamma.fourier.sampling.layers import SHARED
from enterprise_gamma.sampler.evidence.reference import FittedDensity
from enterprise_gamma.types import Array

_PARAMETERS_A_REPLICATE = 8


class ArrayImportance:
    """Follows ``Importance``. ``density`` is the reference's density of the parameters at the indices ``shared``."""

    def __init__(self, setting: Setting, draws: Array, broad: float = 0.0) -> None:
        self._setting, self._likelihood = setting, QuickLikelihood(setting.solver)
        model = setting.solver.model
        low, high = (model.parameters.defaults(key) for key in ("pmin", "pmax"))
        self.shared, *self._own = [np.flatnonzero(setting.owners == p) for p in range(SHARED, model.pulsars)]
        self.density = FittedDensity(draws[:, self.shared], low[self.shared], high[self.shared], broad)
        self._densities = [FittedDensity(draws[:, at], low[at], high[at]) for at in self._own]
        self._anchor = draws[-1, : model.parameters.size]
        self._replicates = max(1, -(-(self._anchor.size - self.shared.size) // _PARAMETERS_A_REPLICATE))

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
        weights = -self.density(shared)
        for n, replicates in enumerate(points):
            for m, x in enumerate(replicates):
                priors = np.bincount(setting.owners + 1, setting.prior(x), len(self._own) + 1)
                if priors[0] == -np.inf:
                    break
                # Signals need not be defined outside their priors.
                inside = np.where(np.isfinite(priors)[setting.owners + 1], x, self._anchor)
                own[n, m] += priors[1:] + self._likelihood.apart(inside)
            weights[n] += priors[0]
        return weights, own, points


def mean_weight(own: Array) -> Array:
    """ln of each pulsar's mean weight over its replicates: an estimate of its likelihood of the shared parameters."""
    return logsumexp(own, axis=1) - np.log(own.shape[1])
