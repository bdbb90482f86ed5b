"""Radio TOAs under the outlier mixture (Vallisneri & van Haasteren 2017)."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from scipy.special import xlog1py, xlogy

from enterprise_gamma.errors import ModelError
from enterprise_gamma.gaussian.rows import WhiteMove
from enterprise_gamma.gaussian.white import WhiteGroup
from enterprise_gamma.model.density import Values
from enterprise_gamma.model.parameters import Block, coordinates, unique
from enterprise_gamma.model.rows import Propose
from enterprise_gamma.outliers import mixture
from enterprise_gamma.outliers.signal import OutlierSignal
from enterprise_gamma.radio.rows import OffsetRows
from enterprise_gamma.sampler.moves.base import Move, State, Tunable, accept
from enterprise_gamma.sampler.moves.metropolis import Metropolis
from enterprise_gamma.types import Array


class OutlierRows(OffsetRows):
    """The latents are True for a measurement, and False for an outlier, which says nothing of z."""

    def __init__(self, signal: OutlierSignal, groups: Sequence[WhiteGroup]) -> None:
        super().__init__(signal.psr, signal.rows, groups, signal.params)
        self.signal = signal
        if signal.fraction not in signal.params and not 0 <= signal.share({}) < 1:
            raise ModelError(
                f"{signal.fraction.name} must be at least 0 and below 1, not {signal.share({})}."
            )

    def log_likelihood(self, z: Array, values: Values) -> float:
        if not 0 <= self.signal.share(values) < 1:
            return -math.inf
        return mixture.log_likelihood(*self._terms(State(values, z)))

    def probabilities(self, state: State) -> Array:
        """Each TOA's chance of being an outlier at this state."""
        return mixture.probabilities(*self._terms(state))

    def draw_latents(self, state: State, rng: np.random.Generator) -> Array:
        return rng.random(len(self.index)) >= self.probabilities(state)

    def moves(self, find: Callable[[Values], Self], propose: Propose) -> list[Move]:
        return [OutlierMove(self, find, propose)]

    def _terms(self, state: State) -> tuple[Array, Any]:
        values, signal = state.values, self.signal
        return mixture.log_terms(
            self.white_residuals(state),
            self.variances(values),
            signal.share(values),
            signal.log_density(values),
        )


class OutlierMove(WhiteMove):
    """Label the outliers. Then the mixture's parameters and each group's white noise are independent."""

    def __init__(self, rows: OutlierRows, find: Callable[[Values], Any], propose: Propose) -> None:
        super().__init__(rows, find, propose)
        self.signal, own = rows.signal, unique(rows.signal.params)
        self.mixture = Metropolis([made for pair in coordinates(own) for made in propose([pair])])
        self._share = Block([(self.signal.fraction, None)], own) if self.signal.fraction in own else None

    def parts(self) -> list[Tunable]:
        return [*super().parts(), self.mixture]

    def given(self, latents: Array, state: State, rng: np.random.Generator) -> Values:
        signal, wild = self.signal, ~latents
        count = int(wild.sum())

        def log_likelihood(values: Values) -> float:
            share = signal.share(values)
            if not 0 <= share < 1:
                return -math.inf
            density = signal.log_density(values)[wild].sum() if signal.width else 0.0
            return float(xlogy(count, share) + xlog1py(len(wild) - count, -share) + density)

        values = self._draw_share(super().given(latents, state, rng), count, len(wild), rng)
        values = self.mixture.run(values, log_likelihood, rng, 2)
        return self._draw_share(values, count, len(wild), rng)

    def _draw_share(self, values: Values, count: int, total: int, rng: np.random.Generator) -> Values:
        """Propose from the likelihood, which is an exact draw under a flat prior."""
        if self._share is None:
            return values
        trial = self._share.put(values, rng.beta(count + 1, total - count + 1, size=1))
        return trial if accept(self._share.log_prior(trial) - self._share.log_prior(values), rng) else values
