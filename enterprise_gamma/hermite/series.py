"""The Hermite density of Lentati et al. (2014), Eqs. 8 to 12, for a variable of unit scale.

    p(x) = N(x) [sum_n alpha_n He_n(x) / sqrt(n!)]^2,        sum_n alpha_n^2 = 1

N is the unit normal density, and He_n are the probabilists' Hermite polynomials.
"""

import reprlib
from collections.abc import Sequence
from functools import cached_property
from itertools import islice
from numbers import Integral

import numpy as np
from numpy.polynomial import hermite_e
from scipy.special import factorial, ndtr

from enterprise_gamma.errors import InputError
from enterprise_gamma.types import Array

HIGHEST_ORDER = 12
_REACH = 14.0
"""Beyond this, no density up to the highest order has a share that a double can hold beside 1."""


def checked_orders(orders: Sequence[int]) -> tuple[int, ...]:
    """The orders of the free coefficients, sorted. alpha_0 follows from the others."""
    given = (
        list(islice(orders, HIGHEST_ORDER + 1)) if np.iterable(orders) and not isinstance(orders, str) else []
    )
    whole = all(isinstance(n, Integral) and 1 <= n <= HIGHEST_ORDER for n in given)
    if not given or not whole or len(set(given)) < len(given):
        raise InputError(
            f"orders must be different whole numbers from 1 to the limit of {HIGHEST_ORDER}, "
            f"not {reprlib.repr(orders)}."
        )
    return tuple(sorted(int(n) for n in given))


class Hermite:
    """The density with coefficients ``alphas`` at ``orders``. Their squares must sum to at most 1."""

    def __init__(self, orders: Sequence[int], alphas: Array) -> None:
        power = float(np.square(alphas).sum())
        if not power <= 1:
            raise InputError(f"the squares of the Hermite coefficients sum to {power:.3g}, more than 1")
        full = np.zeros(max(orders) + 1)
        full[0], full[list(orders)] = np.sqrt(1 - power), alphas
        self.amplitude = full / np.sqrt(factorial(np.arange(full.size)))
        """The bracket, as a series in He_n."""

    @cached_property
    def square(self) -> Array:
        """The square of the bracket, as a series in He_k. The first term is 1."""
        return hermite_e.hermemul(self.amplitude, self.amplitude)

    def log_excess(self, x: Array) -> Array:
        """ln p(x) - ln N(x)."""
        with np.errstate(divide="ignore"):
            return 2 * np.log(np.abs(hermite_e.hermeval(x, self.amplitude)))

    def cdf(self, x: Array) -> Array:
        """The distribution function. The integral of N He_k is -N He_(k-1)."""
        series = hermite_e.hermeval(x, np.r_[self.square[1:], 0.0])
        return ndtr(x) - series * np.exp(-0.5 * np.square(x)) / np.sqrt(2 * np.pi)

    def ppf(self, share: Array) -> Array:
        """The inverse of ``cdf``, by bisection, since the density's zeros defeat Newton's method."""
        grid = np.linspace(-_REACH, _REACH, 1025)
        cell = np.searchsorted(np.maximum.accumulate(self.cdf(grid)), share).clip(1, grid.size - 1)
        low, step = grid[cell - 1], grid[1] - grid[0]
        for _ in range(18):
            step /= 2
            low = low + step * (self.cdf(low + step) < share)
        below, above = self.cdf(low), self.cdf(low + step)
        return low + step * ((share - below) / np.maximum(above - below, 1e-300)).clip(0, 1)
