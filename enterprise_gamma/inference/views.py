"""The whole posterior of z as a Gaussian and an exact remainder, for the length of one move."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from enterprise_gamma.arrays import Array
from enterprise_gamma.inference.gaussian import Marginal, Quadratic
from enterprise_gamma.inference.model import PulsarModel
from enterprise_gamma.inference.move import State, Tunable
from enterprise_gamma.inference.rows import Guide, Rows, View
from enterprise_gamma.signals.base import Values

_SINGULAR = 1e-12
"""The timing columns are orthonormal for all rows, so an eigenvalue this far below the largest is rounding."""


class LatentView(View):
    """Rows that are exactly Gaussian, given the latents that this draws."""

    def __init__(self, find: Callable[[Values], Rows], state: State, rng: np.random.Generator) -> None:
        self.find, self.latents = find, find(state.values).draw_latents(state, rng)

    def quadratic(self, values: Values) -> Quadratic:
        return self.find(values).conditional(self.latents, values)

    def finish(self, state: State, rng: np.random.Generator) -> State:
        return self.find(state.values).finish(self.latents, state, rng)


class Approximation(Tunable):
    """The whole likelihood as a Gaussian: through guides for the rows that have them, and for the others exactly.

    ``stand_ins`` holds a guide or None for each of the model's rows, and then any guides of the prior.
    """

    def __init__(self, model: PulsarModel, stand_ins: Sequence[Guide | None]) -> None:
        super().__init__()
        self.model, self.stand_ins = model, list(stand_ins)
        self._present = [stand_in for stand_in in stand_ins if stand_in is not None]
        self._plain = all(rows.plain for rows in model.rows(model.start))
        self._recent: list[tuple[list[Quadratic], Marginal | None]] = []

    def parts(self) -> list[Tunable]:
        return [*self._present]

    def observe(self, state: State) -> None:
        """Let the guides learn from a state."""
        for stand_in in self._present:
            stand_in.observe(state)

    def views(self, state: State, rng: np.random.Generator) -> "Views":
        """At this state. It draws any latents that exact rows need."""
        pairs = enumerate(self.stand_ins)
        made = [g.view(state, rng) if g else LatentView(self.model.finder(n), state, rng) for n, g in pairs]
        return Views(self, made)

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


class Views:
    """The views of all rows, and of any Hermite priors."""

    def __init__(self, approximation: Approximation, views: Sequence[View]) -> None:
        self._approximation, self._views = approximation, views
        self._inexact = [view for view in views if not isinstance(view, LatentView)]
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
        """The state, once z has moved, with whatever the views left out brought up to date."""
        for view in self._views:
            state = view.finish(state, rng)
        return state
