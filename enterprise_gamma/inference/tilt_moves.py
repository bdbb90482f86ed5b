"""The move of a Hermite prior's alpha, and of the coefficients under it."""

import math

import numpy as np

from enterprise_gamma.arrays import Array
from enterprise_gamma.inference import gaussian
from enterprise_gamma.inference.gaussian import Marginal
from enterprise_gamma.inference.hermite_moves import AlphaMove, Target
from enterprise_gamma.inference.move import State, Tunable, accept
from enterprise_gamma.inference.rows import Propose
from enterprise_gamma.inference.tilts import Tilt
from enterprise_gamma.inference.views import Approximation
from enterprise_gamma.signals.base import Values

_TURNS = 4


class TiltMove(AlphaMove):
    """Steps under the exact prior and the Gaussian view of the rows, corrected for that view at the end.

    In random order: coefficients are redrawn one by one; alpha moves at fixed coefficients; or it moves with
    those that the data hardly constrain held at their quantiles, since they would otherwise pin it.
    """

    def __init__(self, tilt: Tilt, approximation: Approximation, propose: Propose) -> None:
        super().__init__(tilt.shapes.free, propose)
        self.tilt, self.approximation = tilt, approximation

    def parts(self) -> list[Tunable]:
        return [self.approximation, *super().parts()]

    def target(self, state: State) -> Target:
        return lambda values: (self.tilt.excess(state.z, values), State(values, state.z))

    def step(self, state: State, rng: np.random.Generator) -> State:
        views, tilt = self.approximation.views(state, rng), self.tilt
        marginal = views.marginal(state.values)
        if marginal is None:
            return state
        flat, values = marginal.flat, state.values
        x, weak = state.z[flat:], marginal.matrix.diagonal()[tilt.columns]
        for kind in rng.random(_TURNS):
            noise = tilt.noise(values)
            assert noise is not None
            if kind < 0.4 or self.held or not self.free:
                x = noise.redraw(x, tilt.columns, marginal.matrix, marginal.linear, rng)
            else:
                values, x = self._reshape(values, x, marginal, (weak * noise.total < 1) & (kind > 0.6), rng)
        timing = gaussian.solve(marginal.factor, marginal.coupling @ (x - state.z[flat:]), transposed=True)
        z = np.concatenate((state.z[:flat] - timing, x))
        after = views.excess(z, values) - tilt.excess(z, values)
        before = views.excess(state.z, state.values) - tilt.excess(state.z, state.values)
        return views.finish(State(values, z), rng) if accept(after - before, rng) else state

    def _reshape(
        self, start: Values, x: Array, marginal: Marginal, loose: Array, rng: np.random.Generator
    ) -> tuple[Values, Array]:
        noise, columns = self.tilt.noise(start), self.tilt.columns
        assert noise is not None
        carried, held = noise.select(loose), noise.select(~loose)

        def evaluate(values: Values) -> tuple[float, Array]:
            table, moved = self.tilt.shapes.table(values), x.copy()
            if table is None:
                return -math.inf, x
            if values is not start:
                moved[columns[loose]] = carried.carry(x[columns[loose]], table)
            prior = held._replace(table=table).log_likelihood(x[columns[~loose]])
            return prior + float((marginal.linear - 0.5 * marginal.matrix @ moved) @ moved), moved

        values = self.sampler.run(start, lambda v: evaluate(v)[0], rng, 2)
        return values, evaluate(values)[1]
