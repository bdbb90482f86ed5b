"""The move of a Hermite prior's alpha, and of the coefficients under it."""

import math

import numpy as np

from enterprise_gamma.hermite.moves import AlphaMove
from enterprise_gamma.hermite.prior import HermiteFactor
from enterprise_gamma.model import algebra
from enterprise_gamma.model.algebra import Marginal
from enterprise_gamma.model.rows import State
from enterprise_gamma.sampler.moves.approximation import PosteriorApproximation
from enterprise_gamma.sampler.moves.base import Tunable, accept
from enterprise_gamma.sampler.moves.metropolis import Propose
from enterprise_gamma.types import Array, Values

_TURNS = 4


class HermitePriorMove(AlphaMove):
    """Steps under the exact prior and the rows' Gaussian approximation, corrected for that at the end.

    In random order: coefficients are redrawn one by one; alpha moves at fixed coefficients; or it moves with
    those that the data hardly constrain held at their quantiles, since they would otherwise pin it.
    """

    def __init__(
        self, factor: HermiteFactor, approximation: PosteriorApproximation, propose: Propose
    ) -> None:
        super().__init__(factor.shapes.free, propose)
        self.factor, self.approximation = factor, approximation

    def parts(self) -> list[Tunable]:
        return [self.approximation, *super().parts()]

    def step(self, state: State, rng: np.random.Generator) -> State:
        expansion, factor = self.approximation.expand(state, rng), self.factor
        marginal = expansion.marginal(state.values)
        if marginal is None:
            return state
        flat, values = marginal.flat, state.values
        x, weak = state.z[flat:], marginal.matrix.diagonal()[factor.columns]
        for kind in rng.random(_TURNS):
            noise = factor.noise(values)
            assert noise is not None
            if kind < 0.4 or self.held or not self.free:
                x = noise.redraw(x, factor.columns, marginal.matrix, marginal.linear, rng)
            else:
                values, x = self._reshape(values, x, marginal, (weak * noise.total < 1) & (kind > 0.6), rng)
        timing = algebra.solve(marginal.factor, marginal.coupling @ (x - state.z[flat:]), transposed=True)
        z = np.concatenate((state.z[:flat] - timing, x))
        after = expansion.excess(z, values) - factor.remainder(z, values)[0]
        before = expansion.excess(state.z, state.values) - factor.remainder(state.z, state.values)[0]
        return expansion.finish(State(values, z), rng) if accept(after - before, rng) else state

    def _reshape(
        self, start: Values, x: Array, marginal: Marginal, loose: Array, rng: np.random.Generator
    ) -> tuple[Values, Array]:
        noise, columns = self.factor.noise(start), self.factor.columns
        assert noise is not None
        carried, held = noise.select(loose), noise.select(~loose)

        def evaluate(values: Values) -> tuple[float, Array]:
            table, moved = self.factor.shapes.table(values), x.copy()
            if table is None:
                return -math.inf, x
            if values is not start:
                moved[columns[loose]] = carried.carry(x[columns[loose]], table)
            prior = held._replace(table=table).log_likelihood(x[columns[~loose]])
            return prior + float((marginal.linear - 0.5 * marginal.matrix @ moved) @ moved), moved

        values = self.sampler.run(start, lambda v: evaluate(v)[0], rng, 2)
        return values, evaluate(values)[1]
