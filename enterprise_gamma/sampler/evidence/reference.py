"""A normalised density that is fitted to draws of a few parameters, and is quick to draw from and to evaluate."""

import math
import warnings

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri

from enterprise_gamma.types import Array

_SCORES = np.linspace(-2, 2, 9)
_COMPONENTS = (1, 2, 3, 5)
_WIDE = 0.1
"""The share of the wide part, which is uniform within any bounds, and reaches what the draws have missed."""
_EDGE, _FLOOR = 1e-15, 0.005


class FittedDensity:
    """A Gaussian mixture in the normal scores of each parameter's own distribution.

    The scores take up the shape of a marginal, such as a peak beside a plain, and the mixture takes up a ridge.

    :param points: (n, d), within the bounds ``low`` and ``high``, which may be NaN
    :param broad: the share of a further component, three times as wide as the points
    :param periodic: marks angles whose bounds meet. They are turned so that the points lie in the middle.
    """

    def __init__(
        self, points: Array, low: Array, high: Array, broad: float = 0.0, periodic: Array | None = None
    ) -> None:
        self.size, self._boxed = points.shape[1], np.isfinite(high - low)
        self._low, self._span = low[self._boxed], (high - low)[self._boxed]
        if not self.size:
            return
        self._turns = None
        if periodic is not None and periodic.any():
            angles = np.exp(2j * math.pi * (points[:, self._boxed] - self._low) / self._span)
            self._turns = periodic[self._boxed] * np.angle(-angles.sum(axis=0)) / (2 * math.pi)
        y = self._unbounded(points)[0]
        spread = np.where(np.ptp(y, axis=0) > 0, y.std(axis=0), 1.0)
        self._centre = np.where(self._boxed, 0, y.mean(axis=0))
        self._width = np.where(self._boxed, 1, 3 * spread)
        # A chain repeats its values, and the knots must still rise.
        self._knots = (np.quantile(y, ndtr(_SCORES), axis=0) + 0.02 * _SCORES[:, None] * spread).T
        scores = self._scores(y)[0].clip(-5, 5)
        self._weights, self._means, covariances = _mixture(scores)
        if broad:
            self._weights = np.append((1 - broad) * self._weights, broad)
            self._means = np.vstack([self._means, np.zeros(self.size)])
            overall = scores.T @ scores / len(scores) + _FLOOR * np.eye(self.size)
            covariances = np.concatenate([covariances, 9 * overall[None]])
        self._roots = np.linalg.cholesky(covariances)
        self._inverses = np.linalg.inv(self._roots)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """(count, d)."""
        noise = rng.standard_normal((count, self.size))
        if not self.size:
            return noise
        part = rng.choice(len(self._weights), count, p=self._weights)
        scores = self._means[part] + np.einsum("nij,nj->ni", self._roots[part], noise)
        y = np.column_stack([_line(t, _SCORES, k)[0] for t, k in zip(scores.T, self._knots, strict=True)])
        y = np.where(rng.random((count, 1)) < _WIDE, self._centre + self._width * noise, y)
        y[:, self._boxed] = self._low + self._span * self._turned(ndtr(y[:, self._boxed]), 1)
        return y

    def __call__(self, points: Array) -> Array:
        """The ln density of each of the points (n, d)."""
        if not self.size:
            return np.zeros(len(points))
        y, stretch = self._unbounded(points)
        scores, slopes = self._scores(y)
        white = np.einsum("kij,nkj->nki", self._inverses, scores[:, None] - self._means)
        heights = np.log(self._weights) - np.log(np.einsum("kii->ki", self._roots)).sum(axis=1)
        fitted = logsumexp(heights - 0.5 * np.square(white).sum(axis=2), axis=1) + slopes
        wide = -(0.5 * np.square((y - self._centre) / self._width) + np.log(self._width)).sum(axis=1)
        both = np.logaddexp(math.log(1 - _WIDE) + fitted, math.log(_WIDE) + wide)
        return both + stretch - 0.5 * self.size * math.log(2 * math.pi)

    def _unbounded(self, points: Array) -> tuple[Array, Array]:
        """The probits of the bounded parameters beside the others, and ln of the map's Jacobian."""
        y = points.copy()
        y[:, self._boxed] = probits = ndtri(self._turned((y[:, self._boxed] - self._low) / self._span, -1))
        return y, (0.5 * probits**2 + np.log(math.sqrt(2 * math.pi) / self._span)).sum(axis=1)

    def _turned(self, shares: Array, sense: int) -> Array:
        shares = shares.clip(_EDGE, 1 - _EDGE)
        return shares if self._turns is None else ((shares + sense * self._turns) % 1).clip(_EDGE, 1 - _EDGE)

    def _scores(self, y: Array) -> tuple[Array, Array]:
        scores, slopes = np.array(
            [_line(v, k, _SCORES) for v, k in zip(y.T, self._knots, strict=True)]
        ).swapaxes(0, 1)
        return scores.T, np.log(slopes).sum(axis=0)


def _line(values: Array, knots: Array, heights: Array) -> tuple[Array, Array]:
    """The broken line through the knots, carried on past the ends, and its slope."""
    piece = np.searchsorted(knots[1:-1], values)
    slopes = (np.diff(heights) / np.diff(knots))[piece]
    return heights[piece] + slopes * (values - knots[piece]), slopes


def _mixture(scores: Array) -> tuple[Array, Array, Array]:
    """The weights, means and covariances of the mixture of the lowest BIC."""
    from sklearn.mixture import GaussianMixture  # It takes a second to import.

    best, lowest = None, math.inf
    for count in _COMPONENTS:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # A fit that has not converged is a density all the same.
            fit = GaussianMixture(count, reg_covar=_FLOOR, tol=0.003, random_state=0).fit(scores)
        if (score := fit.bic(scores)) >= lowest:
            break
        best, lowest = fit, score
    assert best is not None
    return best.weights_, best.means_, 1.1 * best.covariances_
