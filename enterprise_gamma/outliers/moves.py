"""The outlier mixture's move."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import xlog1py, xlogy

from enterprise_gamma.gaussian.moves import WhiteMove
from enterprise_gamma.model.parameters import Block, coordinates, unique
from enterprise_gamma.model.rows import State
from enterprise_gamma.outliers.rows import OutlierRows
from enterprise_gamma.sampler.moves.base import Tunable, accept
from enterprise_gamma.sampler.moves.metropolis import Metropolis, Propose
from enterprise_gamma.types import Array, Values


class OutlierMove(WhiteMove):
    """Label the outliers. Then the mixture's parameters and each group's white noise are independent."""

    def __init__(self, rows: OutlierRows, find: Callable[[Values], OutlierRows], propose: Propose) -> None:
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
            density = np.asarray(signal.log_outlier(values))[wild].sum() if signal.width else 0.0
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
