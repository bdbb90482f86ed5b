"""Sampling one pulsar: the search that all chains share, and the chains that start from it."""

import numpy as np

from enterprise_gamma.errors import ModelError
from enterprise_gamma.model.identity import identity
from enterprise_gamma.model.layout import Layout
from enterprise_gamma.model.parameters import prior_draws, unflatten
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.model.rows import DensityRows, State
from enterprise_gamma.sampler.base import Products
from enterprise_gamma.sampler.chain import PulsarChain
from enterprise_gamma.sampler.curves import noise_curves, spectra
from enterprise_gamma.sampler.density import PosteriorSample, densities_of
from enterprise_gamma.sampler.evidence.pulsar import PulsarImportance
from enterprise_gamma.sampler.moves.coefficients import GibbsMove
from enterprise_gamma.sampler.moves.metropolis import Metropolis
from enterprise_gamma.sampler.sweep import Sweep
from enterprise_gamma.types import Array, Saved

_WINDOWS_AFTER_PILOT = (50, 100)
_WINDOWS = (25, 50, 100, 200)
_SETTLING_SWEEPS = 15


class PulsarJob:
    """Follows ``Job``. Chains start where a density's pilot run ends, or each from its own draw of the prior."""

    def __init__(self, model: PulsarModel) -> None:
        self.first = model
        self._adopt(model, {})

    def allow_reshaping(self) -> None:
        """Let ``prepare`` change ``names`` and ``monitored``, and set ``proxies``."""
        self.first = self.first.amended(DensityRows, may_reshape=True)  # type: ignore[type-abstract]

    def identity(self) -> dict[str, str]:
        return identity(self.first, Layout(self.first))

    def prepare(self, rng: np.random.Generator) -> Saved:
        model, saved = self.first, Saved()
        for density in densities_of(model):
            model, found = density.explore(model, rng)
            saved |= found
        self._adopt(model, saved)
        return saved

    def restore(self, saved: Saved) -> None:
        model = self.first
        for density in densities_of(model):
            model = density.recall(model, saved)
        self._adopt(model, saved)

    def _adopt(self, model: PulsarModel, found: Saved) -> None:
        self.model, self.found, self.layout, self.densities = model, found, Layout(model), densities_of(model)
        self.names = self.layout.names
        self.proxies = [proxy for own in self.densities if (proxy := own.proxy(model, self.names))]
        replaced = {name for proxy in self.proxies for name in proxy.replaced}
        if replaced.issuperset(self.layout.monitored):  # The table must show something.
            replaced = set()
        self.monitored = [name for name in self.layout.monitored if name not in replaced]

    def chain(self, rng: np.random.Generator) -> PulsarChain:
        model, zeros = self.model, np.zeros(self.model.size)
        if "z" in self.found:
            chain = PulsarChain(model, State(model.start, zeros), rng, _WINDOWS_AFTER_PILOT)
            chain.restore(self.found)
        else:
            hyper = unflatten(model.hyper, prior_draws(model.hyper, 1, int(rng.integers(2**32)))[0])
            robust = model.robust()
            state = GibbsMove(robust, Metropolis([]), 0).step(State(model.start | hyper, zeros), rng)
            chain = PulsarChain(
                model, state if robust is model else settle(robust, state, rng), rng, _WINDOWS
            )
        for density in self.densities:
            chain.state = density.disperse(model, chain.state, self.found, rng)
        return chain

    def products(self, draws: Array) -> Products:
        posterior = PosteriorSample(self.model, self.layout, draws, self.found)
        products = Products(noise_curves(posterior) | spectra(posterior), facts={"pulsar": self.model.name})
        for density in self.densities:
            density.products(posterior, products)
        products.facts.setdefault("relinearisations", 0)
        return products

    def require_evidence(self) -> None:
        for param in self.model.params:
            if not getattr(param, "monitored", True):
                raise ModelError(
                    f"{param.name} switches between models, so it has no place in a Bayes factor: read the odds "
                    "from the share of the draws in which it is on."
                )

    def importance(self, draws: Array, saved: Saved) -> PulsarImportance:
        return PulsarImportance(self.model, draws, saved)


def settle(robust: PulsarModel, state: State, rng: np.random.Generator) -> State:
    """Fit a ``robust`` model's rows and their noise level, so that the exact density starts where most agree."""
    sweep, pairs = Sweep(robust), zip(robust.rows(state.values), densities_of(robust), strict=False)
    moves = [
        move for rows, own in pairs if not rows.plain for move in own.updates(robust, sweep.propose).moves
    ]
    for move in [GibbsMove(robust, sweep.hyper, 2), *moves] * _SETTLING_SWEEPS:
        state = move.step(state, rng)
    return state
