"""The outlier mixture's moves."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import xlog1py, xlogy

from enterprise_gamma.gaussian.moves import WhiteMove
from enterprise_gamma.model.parameters import Block, coordinates, unique
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.model.rows import State
from enterprise_gamma.outliers import kernels
from enterprise_gamma.outliers.rows import OutlierRows
from enterprise_gamma.radio.clusters import ClusterMove, Clusters
from enterprise_gamma.sampler.moves.base import Tunable, accept
from enterprise_gamma.sampler.moves.metropolis import Metropolis, Propose
from enterprise_gamma.types import Array, Values

_TRIES = 8
"""For each direction of a cluster whose labels changed during warm-up."""
_ROWS_A_SWEEP = 4
"""Any other cluster has one try, so seldom that it costs about this many rows. Warm-up spends 8 times as much."""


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


class LabelMove(ClusterMove):
    """Label each cluster's TOAs together, with its offsets integrated out, and then draw those again."""

    def __init__(self, model: PulsarModel) -> None:
        super().__init__(model)
        self.outliers = model.finder(OutlierRows)
        self.tuning = {"doubted": np.zeros(len(self.outliers(model.start).index), bool)}
        self._effort: tuple[Clusters, Array, Array, Array] | None = None

    def step(self, state: State, rng: np.random.Generator) -> State:
        rows, values = self.outliers(state.values), state.values
        clusters, residuals, variances = self.look(state)
        tries, chances = self._plan(clusters)
        chosen = np.flatnonzero(rng.random(len(tries)) < chances * (8 if self.adapting else 1))
        share = rows.signal.share(values)
        if not (len(chosen) and share):
            return state
        rng.shuffle(chosen)
        before = rows.draw_latents(state, rng)
        odds = np.full(len(before), math.log(share / (1 - share))) + rows.signal.log_outlier(values)
        moved, good = residuals.copy(), before.copy()
        kernels.relabel(chosen, tries, *clusters, moved, 1 / variances, odds, good, rng)
        if self.adapting and np.any((good != before) > self.tuning["doubted"]):
            self.tuning["doubted"] = self.tuning["doubted"] | (good != before)
        return self.moved(state, moved - residuals)

    def _plan(self, clusters: Clusters) -> tuple[Array, Array]:
        """Each cluster's number of tries, and its chance of them."""
        doubted = self.tuning["doubted"]
        if self._effort is None or self._effort[0] is not clusters or self._effort[1] is not doubted:
            own, count, size, first, _ = clusters.table.T
            marks = np.append(
                0, np.cumsum(np.append(doubted, False)[np.minimum(clusters.rows, len(doubted))])
            )
            lively = marks[first + own] > marks[first]
            chances = np.where(lively, 1.0, _ROWS_A_SWEEP / (8 + own + count / 4))
            self._effort = clusters, doubted, np.where(lively, _TRIES * size, 1), chances
        return self._effort[2:]
