"""Rough weights of timing solutions, which choose the ones to keep and how often to propose them."""

from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from enterprise_gamma.model.algebra import ConditionalGaussian, Marginal, Quadratic
from enterprise_gamma.model.parameters import coordinates, flatten, log_prior
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.model.rows import State
from enterprise_gamma.photons.rows import PhotonRows
from enterprise_gamma.photons.solutions.stretches import noise_parameters
from enterprise_gamma.sampler.moves.metropolis import Metropolis
from enterprise_gamma.sampler.sweep import Sweep
from enterprise_gamma.types import Array, Values

_NOISE_DRAWS, _CHECKS = 40, 8


class Scales:
    """Laplace's approximation in z at a state's own profile, corrected by a few exact draws.

    Without those, noise that lines up a few faint photons by chance would seem to outweigh the true solution.
    ``others`` is the ln density in z of any radio TOAs and timing priors.
    """

    def __init__(
        self, model: PulsarModel, rows: PhotonRows, others: Quadratic, rng: np.random.Generator
    ) -> None:
        self.model, self.rows, self.others, self.rng = model, rows, others, rng
        self._priors = [log_prior(param) for param in model.hyper]
        self._units = rng.standard_normal((_CHECKS, model.size))

    def log_prior(self, values: Values) -> float:
        """Of the hyperparameters."""
        return sum(prior(values) for prior in self._priors)

    def gaussian(self, state: State, information: Array | None = None) -> Quadratic:
        """The photons' ln likelihood, with its value and slope at this state."""
        value, gradient, _ = self.rows.evaluate(state.z, state.values)
        information = self.rows.fisher(state.values) if information is None else information
        linear = gradient + information @ state.z
        return Quadratic(information, linear, value - 0.5 * float((gradient + linear) @ state.z))

    def log_weight(self, state: State, information: Array | None = None) -> float:
        """At the state's own noise parameters, and up to a constant."""
        photons = self.gaussian(state, information)
        conditional = ConditionalGaussian(self._marginal(photons), self.model.processes.root(state.values))
        draws = map(conditional.colour, self._units)
        excess = logsumexp([self.rows.log_likelihood(z, state.values) - photons(z)[0] for z in draws])
        widths = self.rows.signal.peaks(state.values)[:, 2]  # The room that the peaks' centres have.
        return conditional.log_evidence() + self.log_prior(state.values) + excess + np.log(widths).sum()

    def over_noise(self, state: State) -> tuple[float, Array, Array]:
        """The ln weight with the ``noise_parameters`` integrated out, and their mean and Cholesky factor.

        They are drawn under the Gaussian. The ln of an integral is the mean ln integrand plus the entropy.
        """
        params, root = noise_parameters(self.model), self.model.processes.root
        if not params:
            return self.log_weight(state), np.empty(0), np.empty((0, 0))
        marginal, visited = self._marginal(self.gaussian(state)), [state.values]
        for _ in range(_NOISE_DRAWS):
            visited.append(
                self._sampler.run(visited[-1], lambda v: marginal.log_evidence(root(v)), self.rng, 4)
            )
        logs = [marginal.log_evidence(root(values)) + self.log_prior(values) for values in visited]
        draws = np.array([flatten(params, values) for values in visited])
        covariance = np.atleast_2d(np.cov(draws.T))
        factor = np.linalg.cholesky(covariance + np.diag(0.05 * covariance.diagonal() + 1e-12))
        volume = np.mean(logs) - logs[0] + np.log(factor.diagonal()).sum()
        return self.log_weight(state) + volume, draws.mean(axis=0), factor

    def _marginal(self, photons: Quadratic) -> Marginal:
        return Marginal(photons + self.others, len(self.model.timing))

    @cached_property
    def _sampler(self) -> Metropolis:
        return Metropolis(Sweep(self.model).propose(coordinates(noise_parameters(self.model))))
