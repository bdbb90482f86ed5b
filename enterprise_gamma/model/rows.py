"""The plug-in that a density is to the sampler: a set of rows, their likelihood, and their latent draw."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from enterprise_gamma.model.algebra import Quadratic
from enterprise_gamma.model.density import Values
from enterprise_gamma.model.parameters import Coordinate
from enterprise_gamma.sampler.moves.base import Move, State, Tunable
from enterprise_gamma.sampler.moves.metropolis import BlockProposal
from enterprise_gamma.types import Array

Propose = Callable[[list[Coordinate]], list[BlockProposal]]
"""Makes Metropolis proposals for some coordinates."""


class Expansion:
    """Some rows, or a prior, as a Gaussian in z and a remainder. It lasts for one move."""

    def quadratic(self, values: Values) -> Quadratic | None:
        """The Gaussian, if it adds to the prior's."""
        return None

    def remainder(self, z: Array, values: Values) -> tuple[float, Array]:
        """The exact ln density less the Gaussian's, and its gradient in z."""
        return 0.0, np.zeros(len(z))

    def excess(self, z: Array, values: Values) -> float:
        """The remainder without its gradient."""
        return self.remainder(z, values)[0]

    def finish(self, state: State, rng: np.random.Generator) -> State:
        """Once z has moved, update whatever the Gaussian integrated out."""
        return state


class Approximation(Tunable, ABC):
    """Makes views that shape proposals. It is ``exact`` if latents could make its rows Gaussian instead."""

    exact = True

    def observe(self, state: State) -> None:
        """Learn from a state of the warm-up."""

    @abstractmethod
    def view(self, state: State, rng: np.random.Generator) -> Expansion:
        """The view for a move that starts at ``state``."""


class StandIn(Approximation):
    """A Gaussian approximation to some rows' likelihood with the latents summed out.

    It only shapes proposals: the moves that use it correct for ``remainder`` exactly.
    """

    @property
    @abstractmethod
    def quadratic(self) -> Quadratic:
        """The approximation."""

    @abstractmethod
    def remainder(self, z: Array, values: Values) -> tuple[float, Array]:
        """The exact ln likelihood less the approximation, and its gradient in z."""

    def view(self, state: State, rng: np.random.Generator) -> Expansion:
        return _StandInView(self)


class _StandInView(Expansion):
    def __init__(self, stand_in: StandIn) -> None:
        self.stand_in = stand_in

    def quadratic(self, values: Values) -> Quadratic:
        return self.stand_in.quadratic

    def remainder(self, z: Array, values: Values) -> tuple[float, Array]:
        return self.stand_in.remainder(z, values)


class DensityRows(ABC):
    """The rows ``index`` of a pulsar, which share a density. ``params`` are that density's own.

    The model calls ``native`` and then ``bind``. The other methods are for the bound copy, and ``find``
    gives a move the copy that holds at a state, since the basis may depend on parameters.
    """

    index: Array
    params: list[Any]
    plain = True
    """False if ``params`` hold epoch offsets, or if the latents can take rows away."""

    @abstractmethod
    def native(self, design: Array, residuals: Array, frequencies: Array) -> tuple[Array, Array]:
        """These rows' design matrix and residuals, from seconds to the density's own units."""

    @abstractmethod
    def weights(self) -> Array:
        """Roughly one over each row's uncertainty, in its own units."""

    def bind(self, design: Array, data: Array, lasting: bool) -> Self:
        """A copy with ``data = design @ z + noise``. It is ``lasting`` if no parameter changes the two."""
        bound = copy.copy(self)
        bound._take(design, data, lasting)
        return bound

    @abstractmethod
    def _take(self, design: Array, data: Array, lasting: bool) -> None: ...

    def start(self) -> Values:
        """Starting values of any parameters that cannot start from their priors."""
        return {}

    @abstractmethod
    def log_likelihood(self, z: Array, values: Values) -> float:
        """The exact ln likelihood, with the latents summed out."""

    @abstractmethod
    def moves(self, find: Callable[[Values], Self], propose: Propose) -> list[Move]:
        """New moves that update ``params`` at fixed z, with the latents summed out."""

    def draw_latents(self, state: State, rng: np.random.Generator) -> Any:
        """Draw the latents that make these rows Gaussian."""
        return None

    @abstractmethod
    def conditional(self, latents: Any, values: Values) -> Quadratic:
        """The ln likelihood given the latents, with any epoch offsets integrated out."""

    def finish(self, latents: Any, state: State, rng: np.random.Generator) -> State:
        """Draw again whatever ``conditional`` integrated out. A move that used it must end with this."""
        return state

    def forgiving(self) -> "DensityRows":
        """Rows to find the posterior with, if these could not find it from afar."""
        return self

    @abstractmethod
    def fisher(self, values: Values) -> Array:
        """The expected information on z, or a fair guess at it."""

    def stand_in(self, find: Callable[[Values], Self]) -> Approximation | None:
        """A new stand-in, for a density whose latents pin z so tightly that the sweep alone mixes slowly."""
        return None
