"""The plug-in: a density's signal, with all that it may supply to the sampler. Every hook has a default."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, cast

import numpy as np

from enterprise_gamma.model.density import DensitySignal
from enterprise_gamma.model.layout import Layout
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.model.rows import State
from enterprise_gamma.sampler.base import Job, Products, Proxy
from enterprise_gamma.sampler.moves.approximation import Approximation, PosteriorApproximation
from enterprise_gamma.sampler.moves.base import Move
from enterprise_gamma.sampler.moves.metropolis import BlockProposal, Metropolis, Propose
from enterprise_gamma.types import Array, EnterprisePTA, Saved, Values

_DRAWS = 1000
"""Figures and derived spreads use at most this many draws, evenly spaced."""
_CURVES = 200
QUANTILES = (0.025, 0.16, 0.5, 0.84, 0.975)


@dataclass
class Updates:
    """A density's part in a sweep."""

    moves: list[Move] = field(default_factory=list)
    """They come first, and update its own parameters."""
    approximation: Approximation | None = None
    """Of its rows, if they have no latents, or if those pin the coefficients so tightly that they mix slowly."""
    joint: Callable[[PosteriorApproximation, list[Move]], list[Move]] | None = None
    """Makes moves that also change the coefficients, if there is any approximation. It sees the moves before."""
    proposals: list[BlockProposal] = field(default_factory=list)
    """For hyperparameters that the usual proposals do not suit."""
    collapsed: list[tuple[Metropolis, float]] = field(default_factory=list)
    """Samplers, with their rounds, of parameters that its rows' ``conditional`` is exact in, constant included.

    They run in the Gibbs step, with z integrated out. One of the ``moves`` must own them.
    """
    gibbs_chance: float = 1.0
    """The share of sweeps that should draw its latents, where an approximation does most of the work."""


class Wall(NamedTuple):
    """The likelihood counts as zero where ``distance`` is negative. Often being ``near`` it is the ``problem``."""

    distance: Callable[[State], float]
    near: float
    problem: str


class PosteriorSample:
    """A run's ``draws`` (chain, draw, column), and what was ``found`` before them.

    ``values`` and ``b`` are their mean. ``thinned`` holds the same for some draws, ``states`` are those as
    states, and ``few`` are enough of them to plot.
    """

    def __init__(self, model: PulsarModel, layout: Layout, draws: Array, found: Saved) -> None:
        self.model, self.layout, self.draws, self.found = model, layout, draws, found
        self.values, self.b = layout.split(np.asarray(draws.mean(axis=(0, 1))))
        thinned = np.concatenate(draws[:, :: -(-draws.shape[0] * draws.shape[1] // _DRAWS)])
        self.thinned = [layout.split(vector) for vector in thinned]
        self.states = [model.state(*draw) for draw in self.thinned]
        self.few = self.states[:: -(-len(self.states) // _CURVES)]


class Density(DensitySignal):
    """The hooks, in the order of a run. A signal serves many chains, so it keeps no state of its own."""

    def explore(self, model: PulsarModel, rng: np.random.Generator) -> tuple[PulsarModel, Saved]:
        """Search the posterior, once for all chains. Returns the model for them, and what was found.

        The checkpoint keeps that, so its names must be the density's own. If it includes the ``save`` of a pilot
        chain, all chains start there.
        """
        return model, {}

    def recall(self, model: PulsarModel, found: Saved) -> PulsarModel:
        """The model that ``explore`` returned, for a run that is resumed."""
        return model

    def disperse(self, model: PulsarModel, state: State, found: Saved, rng: np.random.Generator) -> State:
        """The start of a new chain, given the usual one."""
        return state

    def updates(self, model: PulsarModel, propose: Propose) -> Updates:
        """New moves for one chain. Each must be reversible with the latents summed out."""
        return Updates()

    def proxy(self, model: PulsarModel, names: list[str]) -> Proxy | None:
        """What to judge convergence on, if not on its own parameters. ``names`` are the columns of a draw."""
        return None

    def products(self, posterior: PosteriorSample, products: Products) -> None:
        """Add its arrays, texts and facts, and any reasons not to trust the run."""

    def permits(self, values: Values) -> bool:
        """For ``bayes_factor``: False if its parameters break a constraint that their own priors do not state."""
        return True

    def log_prior_mass(self) -> float:
        """For ``bayes_factor``: ln of the share of those priors that it ``permits``."""
        return 0.0

    def mode(self, model: PulsarModel, rng: np.random.Generator) -> State | None:
        """For ``initial_point``: a state near the posterior, if a draw of the prior would not lead there."""
        return None

    def survey(self, model: PulsarModel, states: list[State]) -> Saved:
        """For PTMCMC: what ``walls`` needs to know of these states of the posterior."""
        return {}

    def walls(self, model: PulsarModel, surveyed: Saved) -> list[Wall]:
        """For PTMCMC: bounds on the regions where the likelihood levels off, which would swallow a chain."""
        return []

    def array_job(self, pta: EnterprisePTA) -> Job:
        """The sampler of the whole array, if it is ``in_array``."""
        raise NotImplementedError


def densities_of(model: PulsarModel) -> list[Density]:
    """The model's densities, with their hooks."""
    return cast(list[Density], model.densities)
