"""Hermite noise of scale s, convolved with Gaussian noise, for many data at once.

With the square of the bracket of Lentati et al. (2014), Eq. 8, written as sum_k c_k He_k, and S^2 the sum of
s^2 and the Gaussian variance, the convolution of their Eq. 19 is exactly

    p(r) = N(r; 0, S^2) Q,        Q = sum_k c_k (s / S)^k He_k(r / S).
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from enterprise_gamma.jit import inlined, kernel
from enterprise_gamma.types import Array

_SOFTNESS = 0.03
"""Scores are those of sqrt(Q^2 + this^2), which has no zeros."""
_LEAST = 1e-30
"""The floor of Q, which rounding may take below zero."""
_WIDE = 6.0
"""The variance of the wider proposals in ``redraw``, which reach a density's outer lobes."""


def series_table(orders: tuple[int, ...], alphas: Array) -> Array | None:
    """c_k for each row of ``alphas``, and then for a Gaussian. None if a row's squares sum to more than 1."""
    rest = 1 - (alphas * alphas).sum(axis=1)
    if not rest.min() >= 0:
        return None
    full = np.zeros((len(alphas) + 1, len(orders) + 1))
    full[:-1, 0], full[:-1, 1:], full[-1, 0] = np.sqrt(rest), alphas, 1
    return (full[:, :, None] * full[:, None]).reshape(len(full), -1) @ _products(orders)


def products(top: int) -> Array:
    """``_products`` of all orders up to ``top``, by m, n and k. Zeros pad the last k to a multiple of four."""
    table = _products(tuple(range(1, top + 1))).reshape(top + 1, top + 1, -1)
    return np.pad(table, ((0, 0), (0, 0), (0, 2 * (top % 2))))


@cache
def _products(orders: tuple[int, ...]) -> Array:
    """He_m He_n / sqrt(m! n!) as a series in He_k, for each pair of the orders and 0."""
    every = (0, *orders)
    table = np.zeros((len(every) ** 2, 2 * max(orders) + 1))
    for row, (m, n) in enumerate((m, n) for m in every for n in every):
        for j in range(min(m, n) + 1):
            ways = math.comb(m, j) * math.comb(n, j) * math.factorial(j)
            table[row, m + n - 2 * j] = ways / math.sqrt(math.factorial(m) * math.factorial(n))
    return table


class ConvolvedHermite(NamedTuple):
    """The density of each datum: its s^2 (``shaped``), its S^2 (``total``), and its row of a ``series_table``."""

    shaped: Array
    total: Array
    kinds: Array
    table: Array

    def evaluate(self, residuals: Array) -> tuple[Array, Array]:
        """ln p of each residual, and a score: the slope of ln p, kept finite at the zeros of p."""
        heights, exponents, scores = _evaluate(residuals, *self)
        return np.log(heights) + exponents, scores

    def log_likelihood(self, residuals: Array) -> float:
        """The sum of ln p."""
        return _log_likelihood(residuals, *self)

    def moments(self) -> tuple[Array, Array]:
        """The mean and the variance of each datum."""
        means = self.table[self.kinds, 1] * np.sqrt(self.shaped)
        return means, self.total + 2 * self.table[self.kinds, 2] * self.shaped - means * means

    def select(self, chosen: Array) -> "ConvolvedHermite":
        """Of some of the data."""
        return ConvolvedHermite(self.shaped[chosen], self.total[chosen], self.kinds[chosen], self.table)

    def carry(self, residuals: Array, table: Array) -> Array:
        """The residuals that have the same quantiles under another table."""
        return _carry(residuals, *self, table)

    def redraw(
        self, x: Array, places: Array, matrix: Array, linear: Array, rng: np.random.Generator
    ) -> Array:
        """Metropolis steps on random ones of ``x[places]``, with this prior and a Gaussian likelihood of x.

        Each is proposed afresh from a Gaussian, so the zeros of p are no obstacle.
        """
        count = 2 * len(places)
        picks = rng.integers(len(places), size=count)
        numbers = np.array([rng.random(count), rng.standard_normal(count), rng.standard_exponential(count)])
        return _redraw(x.copy(), places, matrix, linear, picks, numbers, *self)


@inlined
def _series(r: float, shaped: float, total: float, table: Array, kind: int) -> tuple[float, float, float]:
    """Q, dQ/dr, and the series whose product with -N(r / S) is the distribution function less a Gaussian's."""
    ratio, rate = shaped / total, math.sqrt(shaped) / total
    y, below, here, value, slope, lower = rate * r, 0.0, 1.0, table[kind, 0], 0.0, 0.0
    for k in range(1, table.shape[1]):
        lower += table[kind, k] * here
        slope += table[kind, k] * k * here
        below, here = here, y * here - (k - 1) * ratio * below
        value += table[kind, k] * here
    return max(value, _LEAST), slope * rate, lower * math.sqrt(ratio)


@kernel
def _evaluate(residuals: Array, shaped: Array, total: Array, kinds: Array, table: Array) -> Array:
    out = np.empty((3, len(residuals)))
    for i, r in enumerate(residuals):
        value, slope, _ = _series(r, shaped[i], total[i], table, kinds[i])
        out[0, i] = value / math.sqrt(2 * math.pi * total[i])
        out[1, i] = -0.5 * r * r / total[i]
        out[2, i] = slope * value / (value * value + _SOFTNESS**2) - r / total[i]
    return out


@kernel
def _log_likelihood(residuals: Array, shaped: Array, total: Array, kinds: Array, table: Array) -> float:
    """Logarithms are slow, so they are taken of running products."""
    logs, product = -len(residuals) * math.log(2 * math.pi), 1.0
    for i, r in enumerate(residuals):
        value = _series(r, shaped[i], total[i], table, kinds[i])[0]
        logs, product = logs - r * r / total[i], product * value / math.sqrt(total[i])
        if not 1e-100 < product < 1e100:
            logs, product = logs + 2 * math.log(product), 1.0
    return logs / 2 + math.log(product)


@kernel
def _cdf(x: float, ratio: float, table: Array, kind: int) -> float:
    lower = _series(x, ratio, 1.0, table, kind)[2]
    return 0.5 * math.erfc(-x / math.sqrt(2)) - lower * math.exp(-0.5 * x * x) / math.sqrt(2 * math.pi)


@kernel
def _carry(residuals: Array, shaped: Array, total: Array, kinds: Array, table: Array, new: Array) -> Array:
    out = np.empty(len(residuals))
    for i, r in enumerate(residuals):
        scale, ratio = math.sqrt(total[i]), shaped[i] / total[i]
        share, x, step = _cdf(r / scale, ratio, table, kinds[i]), 0.0, 8.0
        for _ in range(40):
            x += step if _cdf(x, ratio, new, kinds[i]) < share else -step
            step /= 2
        out[i] = x * scale
    return out


@kernel
def _redraw(
    x: Array,
    places: Array,
    matrix: Array,
    linear: Array,
    picks: Array,
    numbers: Array,
    shaped: Array,
    total: Array,
    kinds: Array,
    table: Array,
) -> Array:
    for n, i in enumerate(picks):
        k, spread = places[i], total[i] * (_WIDE if numbers[0, n] < 0.5 else 1.0)
        own = max(matrix[k, k], 0.0)
        pull, precision = linear[k] + own * x[k] - (matrix[k] * x).sum(), own + 1 / spread
        new = pull / precision + numbers[1, n] / math.sqrt(precision)
        after = _series(new, shaped[i], total[i], table, kinds[i])[0]
        before = _series(x[k], shaped[i], total[i], table, kinds[i])[0]
        gaussian = 0.5 * (new * new - x[k] * x[k]) * (1 / spread - 1 / total[i])
        if math.log(after / before) + gaussian > -numbers[2, n]:
            x[k] = new
    return x
