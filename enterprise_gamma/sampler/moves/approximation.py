"""The whole posterior of z as a Gaussian and an exact remainder, for the length of one move."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from enterprise_gamma.model.algebra import Marginal, Quadratic
from enterprise_gamma.model.processes import PriorFactor
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.model.rows import State
from enterprise_gamma.sampler.moves.base import Tunable
from enterprise_gamma.types import Array, Values

_SINGULAR = 1e-12
"""The timing columns are orthonormal for all rows, so an eigenvalue this far below the largest is rounding."""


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

    def integrated(self, state: State, rng: np.random.Generator | None) -> tuple[State, float]:
        """The Gaussian's ln density, given z, of whatever it integrated out. With ``rng`` that is drawn first."""
        return state, 0.0


class Approximation(Tunable, ABC):
    """A Gaussian for some rows or a prior. It only shapes proposals, since moves correct for the remainder.

    It ``has_latents`` if latents could make its rows Gaussian instead.
    """

    has_latents = True

    def observe(self, state: State) -> None:
        """Learn from a state of the warm-up."""

    @abstractmethod
    def expand(self, state: State, rng: np.random.Generator) -> Expansion:
        """The expansion for a move that starts at ``state``."""


class FixedExpansion(Expansion):
    """One whose Gaussian, if it has any, is the same at all values."""

    def __init__(
        self, remainder: Callable[[Array, Values], tuple[float, Array]], quadratic: Quadratic | None = None
    ) -> None:
        self._remainder, self._quadratic = remainder, quadratic

    def quadratic(self, values: Values) -> Quadratic | None:
        return self._quadratic

    def remainder(self, z: Array, values: Values) -> tuple[float, Array]:
        return self._remainder(z, values)


class FactorApproximation(Approximation):
    """A factor on the prior adds nothing to the Gaussian, and has nothing to learn."""

    has_latents = False

    def __init__(self, factor: PriorFactor) -> None:
        super().__init__()
        self.factor = factor

    def expand(self, state: State, rng: np.random.Generator) -> Expansion:
        return FixedExpansion(self.factor.remainder)


class LatentExpansion(Expansion):
    """Rows that are exactly Gaussian, given the latents that this draws."""

    def __init__(self, model: PulsarModel, position: int, state: State, rng: np.random.Generator) -> None:
        self.find = lambda values: model.rows(values)[position]
        self.latents = self.find(state.values).draw_latents(state, rng)

    def quadratic(self, values: Values) -> Quadratic:
        return self.find(values).conditional(self.latents, values)

    def finish(self, state: State, rng: np.random.Generator) -> State:
        return self.find(state.values).finish(self.latents, state, rng)

    def integrated(self, state: State, rng: np.random.Generator | None) -> tuple[State, float]:
        return self.find(state.values).integrated(self.latents, state, rng)


class PosteriorApproximation(Tunable):
    """The whole likelihood as a Gaussian: approximate for some rows, and exact given the latents for the others.

    ``approximations`` holds one or None for each of the model's rows, and then any of the prior's factors.
    """

    def __init__(self, model: PulsarModel, approximations: Sequence[Approximation | None]) -> None:
        super().__init__()
        self.model, self.approximations = model, list(approximations)
        self._present = [own for own in approximations if own is not None]
        self._plain = all(rows.plain for rows in model.rows(model.start))
        self._recent: list[tuple[list[Quadratic], Marginal | None]] = []

    def parts(self) -> list[Tunable]:
        return [*self._present]

    def observe(self, state: State) -> None:
        """Let the approximations learn from a state."""
        for own in self._present:
            own.observe(state)

    def expand(self, state: State, rng: np.random.Generator) -> "PosteriorExpansion":
        """At this state. It draws any latents that exact rows need."""
        pairs = enumerate(self.approximations)
        made = [g.expand(state, rng) if g else LatentExpansion(self.model, n, state, rng) for n, g in pairs]
        return PosteriorExpansion(self, made)

    def combine(self, parts: list[Quadratic]) -> Marginal | None:
        """Their sum with the timing model integrated out, or None if it leaves a timing parameter free."""
        for known, marginal in self._recent:
            if all(new is old for new, old in zip(parts, known, strict=True)):
                return marginal
        try:
            marginal = Marginal(sum(parts, self.model.frame.prior), len(self.model.timing))
            if not self._plain and marginal.reciprocal_condition() < _SINGULAR:
                marginal = None
        except np.linalg.LinAlgError:
            marginal = None
        self._recent = [(parts, marginal)]
        return marginal


class PosteriorExpansion:
    """The expansions of all rows, and of any factors on the prior."""

    def __init__(self, approximation: PosteriorApproximation, parts: Sequence[Expansion]) -> None:
        self._approximation, self._parts = approximation, parts
        self._inexact = [part for part in parts if not isinstance(part, LatentExpansion)]
        self.exact = not self._inexact

    def marginal(self, values: Values) -> Marginal | None:
        """The Gaussian with the timing model integrated out. It is None if these latents leave that free."""
        parts = [part.quadratic(values) for part in self._parts]
        return self._approximation.combine([part for part in parts if part is not None])

    def remainder(self, z: Array, values: Values) -> tuple[float, Array]:
        """The exact ln posterior less the Gaussian's, and its gradient in z, which need only be fair."""
        value, gradient = self._inexact[0].remainder(z, values)
        for part in self._inexact[1:]:
            more, slope = part.remainder(z, values)
            value, gradient = value + more, gradient + slope
        return value, gradient

    def excess(self, z: Array, values: Values) -> float:
        """The remainder without its gradient."""
        return sum([part.excess(z, values) for part in self._inexact])

    def finish(self, state: State, rng: np.random.Generator) -> State:
        """The state, once z has moved, with whatever the expansion left out brought up to date."""
        for part in self._parts:
            state = part.finish(state, rng)
        return state

    def integrated(self, state: State, rng: np.random.Generator | None) -> tuple[State, float]:
        """See ``Expansion.integrated``."""
        total = 0.0
        for part in self._parts:
            state, density = part.integrated(state, rng)
            total += density
        return state, total
