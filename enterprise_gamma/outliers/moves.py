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
"""The most in a sweep, for each direction of a cluster."""
_WORK, _WORK_A_TOA = 10_000, 20
"""What a sweep spends on all clusters, in rough multiplications. It is about 2% of the sweep."""
_BOOST = 4
"""Doubted clusters share so many times as much again. If there are none, the work is saved up for so many sweeps."""
_JUMP = 3.0
"""A TOA is doubted if its label changed in warm-up while its fit moved by this many standard deviations."""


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
        self._jumped = np.zeros(len(self.outliers(model.start).index), bool)
        self.tuning = {"doubted": self._jumped.copy()}

    def tune(self) -> None:
        super().tune()
        self.tuning["doubted"], self._jumped = self._jumped, np.zeros_like(self._jumped)

    def step(self, state: State, rng: np.random.Generator) -> State:
        rows, values, doubted = self.outliers(state.values), state.values, self.tuning["doubted"]
        share, calm = rows.signal.share(values), not (self.adapting or doubted.any())
        if not share or (calm and rng.random() * _BOOST > 1):
            return state
        clusters, residuals, variances = self.look(state)
        before = rows.draw_latents(state, rng)
        if self.adapting:  # A wrong fit leaves outliers. Only warm-up may let the state choose the clusters.
            doubted = doubted | self._jumped | ~before
        odds = np.full(len(before), math.log(share / (1 - share))) + rows.signal.log_outlier(values)
        tries = _tries(clusters, doubted, (_WORK + _WORK_A_TOA * len(before)) * (_BOOST if calm else 1), rng)
        moved, good = residuals.copy(), before.copy()
        kernels.relabel(
            rng.permutation(np.flatnonzero(tries)), tries, *clusters, moved, 1 / variances, odds, good, rng
        )
        moved -= residuals
        if self.adapting:
            self._jumped |= (good != before) & (moved**2 > _JUMP**2 * variances)[: len(good)]
        return self.moved(state, moved)


def _tries(clusters: Clusters, doubted: Array, work: float, rng: np.random.Generator) -> Array:
    """How many each cluster gets, if all share the ``work`` evenly. Its setting up is paid once for them all."""
    own, count, size = clusters.table.T[:3]
    lively = kernels.holding(clusters.table, clusters.rows, doubted)
    shares = work / max(len(own), 1) + lively * (_BOOST * work / max(lively.sum(), 1))
    setting_up, each = (count - own) * (size + 2) ** 2, 3 * own * (size + 3) ** 2
    tries = np.clip((shares - setting_up) / each, 1 + setting_up / each, None)
    tries = np.minimum(tries, np.where(lively, _TRIES * size, 1)).astype(int)
    return tries * (rng.random(len(own)) * (setting_up + tries * each) < shares)
