"""The importance weights of one pulsar's posterior."""

import math

import numpy as np

from enterprise_gamma.model import algebra
from enterprise_gamma.model.layout import Layout
from enterprise_gamma.model.parameters import column_names, defaults, flatten, unflatten
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.model.rows import State
from enterprise_gamma.sampler.density import densities_of
from enterprise_gamma.sampler.evidence.reference import FittedDensity
from enterprise_gamma.sampler.moves.approximation import PosteriorApproximation
from enterprise_gamma.sampler.sweep import Sweep
from enterprise_gamma.types import Array, Saved, Values


class PulsarImportance:
    """Follows ``Importance``. The parameters come from a fitted density, and the coefficients given those from the
    Gaussian that the chain, whose checkpoint is ``saved``, has tuned for its moves. For Gaussian noise it is exact.
    """

    def __init__(self, model: PulsarModel, draws: Array, saved: Saved) -> None:
        self.model, self.layout = model, Layout(model)
        sweep = Sweep(model)
        sweep.restore(saved)
        exact = [None] * len(model.rows(model.start))
        self._approximation = sweep.approximation or PosteriorApproximation(model, exact)
        self._params = [p for p in model.params if column_names([p])[0] in self.layout.monitored]
        self._anchor = model.state(*self.layout.split(draws[-1]))
        points = np.array([flatten(self._params, self.layout.split(draw)[0]) for draw in draws])
        self._density = FittedDensity(points, defaults(self._params, "pmin"), defaults(self._params, "pmax"))
        mass = sum(density.log_prior_mass() for density in densities_of(model))
        self._constant = np.log(np.abs(model.frame.matrix.diagonal())).sum() - mass

    def of_draws(self, draws: Array, rng: np.random.Generator) -> Array:
        states = [self.model.state(*self.layout.split(draw)) for draw in draws]
        points = np.array([flatten(self._params, state.values) for state in states])
        return np.array([self._weigh(s.values, s.z, rng) for s in states]) - self._density(points)

    def of_reference(self, count: int, rng: np.random.Generator) -> Array:
        points = self._density.draw(count, rng)
        values = [self._anchor.values | unflatten(self._params, point) for point in points]
        return np.array([self._weigh(own, None, rng) for own in values]) - self._density(points)

    def _weigh(self, values: Values, z: Array | None, rng: np.random.Generator) -> float:
        """ln of the posterior over the reference's density of the coefficients, which are drawn unless given."""
        model, fresh = self.model, z is None
        if any(prior(values) == -math.inf for prior in model.priors):
            return -math.inf
        if not all(density.permits(values) for density in densities_of(model)):
            return -math.inf
        # The Gaussian, with any latents that it draws, must not depend on the coefficients that it is to weigh.
        anchored = self._anchor.values | {param.name: values[param.name] for param in self._params}
        expansion = self._approximation.expand(State(anchored, self._anchor.z), rng)
        try:
            if (marginal := expansion.marginal(values)) is None:
                raise np.linalg.LinAlgError
            gaussian = algebra.ConditionalGaussian(marginal, model.processes.root(values))
        except np.linalg.LinAlgError:
            return -math.inf if fresh else math.inf
        z = gaussian.colour(rng.standard_normal(model.size)) if z is None else z
        state, offsets = expansion.integrated(State(values, z), rng if fresh else None)
        if (prior := model.log_prior(state)) == -math.inf:
            return -math.inf
        return prior + model.log_likelihood(state) + self._constant - gaussian.log_density(z) - offsets


def unnormalised(model: PulsarModel) -> dict[str, str]:
    """The priors whose normalisation is unknown, and which two models must therefore share."""
    flat = [
        name for name, sigma in zip(model.timing.names, model.timing.sigmas, strict=True) if math.isinf(sigma)
    ]
    own = [p for p in model.params if p not in model.drawable and p.type != "gpcoefficients"]
    return {f"the flat prior of {name}": "" for name in flat} | {
        f"the prior of {param.name}": repr(param) for param in own
    }
