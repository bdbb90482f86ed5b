"""The whole posterior of z as a Gaussian and an exact remainder, for the length of one move."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from enterprise_gamma.model.algebra import Marginal, Quadratic
from enterprise_gamma.model.density import Values
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.model.rows import Approximation, DensityRows, Expansion
from enterprise_gamma.sampler.moves.base import State, Tunable
from enterprise_gamma.types import Array

_SINGULAR = 1e-12
"""The timing columns are orthonormal for all rows, so an eigenvalue this far below the largest is rounding."""


class LatentExpansion(Expansion):
    """Rows that are exactly Gaussian, given the latents that this draws."""

    def __init__(self, find: Callable[[Values], DensityRows], state: State, rng: np.random.Generator) -> None:
        self.find, self.latents = find, find(state.values).draw_latents(state, rng)

    def quadratic(self, values: Values) -> Quadratic:
        return self.find(values).conditional(self.latents, values)

    def finish(self, state: State, rng: np.random.Generator) -> State:
        return self.find(state.values).finish(self.latents, state, rng)


class PosteriorApproximation(Tunable):
    """The whole likelihood as a Gaussian: through guides for the rows that have them, and for the others exactly.

    ``approximations`` holds a guide or None for each of the model's rows, and then any guides of the prior.
    """

    def __init__(self, model: PulsarModel, approximations: Sequence[Approximation | None]) -> None:
        super().__init__()
        self.model, self.approximations = model, list(approximations)
        self._present = [stand_in for stand_in in approximations if stand_in is not None]
        self._plain = all(rows.plain for rows in model.rows(model.start))
        self._recent: list[tuple[list[Quadratic], Marginal | None]] = []

    def parts(self) -> list[Tunable]:
        return [*self._present]

    def observe(self, state: State) -> None:
        """Let the guides learn from a state."""
        for stand_in in self._present:
            stand_in.observe(state)

    def expand(self, state: State, rng: np.random.Generator) -> "PosteriorExpansion":
        """At this state. It draws any latents that exact rows need."""
        pairs = enumerate(self.approximations)
        made = [
            g.view(state, rng) if g else LatentExpansion(self.model.finder(n), state, rng) for n, g in pairs
        ]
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
    """The expansion of all rows, and of any Hermite priors."""

    def __init__(self, approximation: PosteriorApproximation, expansion: Sequence[Expansion]) -> None:
        self._approximation, self._views = approximation, expansion
        self._inexact = [view for view in expansion if not isinstance(view, LatentExpansion)]
        self.exact = not self._inexact

    def marginal(self, values: Values) -> Marginal | None:
        """The Gaussian with the timing model integrated out. It is None if these latents leave that free."""
        parts = [view.quadratic(values) for view in self._views]
        return self._approximation.combine([part for part in parts if part is not None])

    def remainder(self, z: Array, values: Values) -> tuple[float, Any]:
        """The exact ln posterior less the Gaussian's, and its gradient in z, which need only be fair."""
        value, gradient = self._inexact[0].remainder(z, values)
        for view in self._inexact[1:]:
            more, slope = view.remainder(z, values)
            value, gradient = value + more, gradient + slope
        return value, gradient

    def excess(self, z: Array, values: Values) -> float:
        """The remainder without its gradient."""
        return sum([view.excess(z, values) for view in self._inexact])

    def finish(self, state: State, rng: np.random.Generator) -> State:
        """The state, once z has moved, with whatever the expansion left out brought up to date."""
        for view in self._views:
            state = view.finish(state, rng)
        return state
