"""The likelihood of the rows that share a density, and the state that it is evaluated at."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from enterprise_gamma.model.algebra import Quadratic
from enterprise_gamma.types import Array, Parameter, Values

Latents = Any
"""What makes some rows Gaussian. Only their own class reads it."""


@dataclass(frozen=True)
class State:
    """Parameter values, and the coefficients in the model's working coordinates. Never changed in place."""

    values: Values
    z: Array


class DensityRows(ABC):
    """The rows ``index`` of a pulsar, which share a density. ``params`` are that density's own.

    The model calls ``native`` and then ``bind``. The other methods are for the bound copy. The basis may depend
    on parameters, so a move gets the copy that holds at a state from ``PulsarModel.finder``.
    """

    index: Array
    params: list[Parameter]
    plain = True
    """False if ``params`` hold epoch offsets, or if the latents can take rows away."""
    absorbs_offset = False
    """True if ``params`` can take up a delay that all these rows share."""
    confined: "Callable[[Self, State], bool] | None" = None
    """If given, it tells of these rows whether a state is out of bounds, and no move may cross to there."""
    may_reshape = False
    """True if the sampler can take a model with other parameters, or other ones to judge, from ``explore``."""
    gauged = False
    """True if what it ``allows`` depends on z, so that every move's result must be checked."""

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

    def start(self, values: Values) -> Values:
        """Starting values of any parameters that have no prior to draw from, given those of the others."""
        return {}

    @abstractmethod
    def log_likelihood(self, z: Array, values: Values) -> float:
        """The exact ln likelihood, with the latents summed out."""

    def draw_latents(self, state: State, rng: np.random.Generator) -> Latents:
        """Draw the latents that make these rows Gaussian."""
        return None

    @abstractmethod
    def conditional(self, latents: Latents, values: Values) -> Quadratic:
        """The ln likelihood given the latents, with any epoch offsets integrated out."""

    def finish(self, latents: Latents, state: State, rng: np.random.Generator) -> State:
        """Draw again whatever ``conditional`` integrated out. A move that used it must end with this."""
        return state

    def integrated(
        self, latents: Latents, state: State, rng: np.random.Generator | None
    ) -> tuple[State, float]:
        """The ln density of what ``finish`` draws. With ``rng`` it is drawn first, into the state that is returned."""
        return state, 0.0

    @abstractmethod
    def fisher(self, values: Values) -> Array:
        """The expected information on z, or a fair guess at it."""

    def allows(self, state: State) -> bool:
        """False outside any constraint that the parameters' own priors do not state."""
        return True

    def lost(self, state: State) -> str | None:
        """What is wrong, if a chain that stayed at such states would be lost. Its run then stops."""
        return None

    def strays(self: Self, state: State) -> bool:
        """Whether a state is outside the bounds to which these rows are ``confined``, if they have any."""
        return self.confined is not None and self.confined(self, state)

    def is_achromatic(self, basis: Array) -> bool:
        """Whether a basis that is no plain Fourier series describes the pulsar's spin, as these rows see it."""
        return np.allclose(basis.sum(1), 1)

    def identity(self, start: Values) -> dict[str, str]:
        """Short descriptions of these rows by label. A run resumes only if they are unchanged."""
        return {}
