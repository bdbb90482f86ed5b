"""A stationary process on an even grid of times: its basis, and its exact covariance from any spectrum.

Times are in units of the span, and frequencies in cycles per span. The coefficients are those of the grid's
orthogonal polynomials. That of degree k responds to slow noise as f^k, so the quadratic, which holds all that
diverges, separates exactly, and the covariance stays well conditioned however steep the spectrum is.
"""

import math
from functools import cache

import numpy as np
from scipy import interpolate, special

from enterprise_gamma.types import Array

_LOWEST = 1e-6
"""Below this frequency, the spectrum is taken to keep its slope."""
_SLOW = 0.5
_TERMS = 30


class Grid:
    """Holds the power up to the Nyquist frequency. More would alias, and pass for power at low frequencies."""

    def __init__(self, nodes: int) -> None:
        self.times = np.linspace(-0.5, 0.5, nodes)
        self.polynomials = _polynomials(self.times)
        """Shape (nodes, degrees), each of unit rms."""
        self.frequencies, self._weights = _quadrature((nodes - 1) / 2)
        self._responses = self._respond()

    def basis(self, unit: Array) -> Array:
        """The polynomials at times in [0, 1], by a cubic spline through the nodes: shape (times, degrees)."""
        return interpolate.CubicSpline(self.times, self.polynomials)(unit - 0.5)

    def slope(self, density: Array) -> float:
        """The spectral index at the lowest frequencies. Degree k has infinite variance from 2 k + 1 on."""
        if not density[:2].all():
            return -math.inf
        return math.log(density[0] / density[1]) / math.log(self.frequencies[1] / self.frequencies[0])

    def covariance(self, density: Array, first: int) -> Array:
        """Of the coefficients from degree ``first`` on, for a one-sided ``density`` at ``frequencies``."""
        rows = self._responses[first:] * np.sqrt(density * self._weights)
        matrix = np.zeros((len(rows), len(rows)))
        for parity in (0, 1):
            half = rows[parity::2]
            matrix[parity::2, parity::2] = half @ half.T
        power = max(2 * first + 1 - self.slope(density), 1e-9)
        matrix[0, 0] += self._responses[first, 0] ** 2 * density[0] * _LOWEST / power
        return matrix

    def _respond(self) -> Array:
        """Each coefficient of cos + sin, of which one parity survives. Slow terms cancel exactly by series."""
        analysis = self.polynomials.T / len(self.times)
        angles = 2 * np.pi * self.times[:, None] * self.frequencies
        responses = analysis @ (np.cos(angles) + np.sin(angles))
        orders, slow = np.arange(_TERMS), self.frequencies < _SLOW
        moments = np.triu(analysis @ self.times[:, None] ** orders)
        moments *= (-1.0) ** (orders // 2) / special.factorial(orders)
        moments[(np.arange(len(analysis))[:, None] + orders) % 2 == 1] = 0
        responses[:, slow] = moments @ (2 * np.pi * self.frequencies[slow]) ** orders[:, None]
        return responses


grid_of = cache(Grid)


def _polynomials(times: Array) -> Array:
    columns = np.ones((len(times), len(times)))
    for degree in range(1, len(times)):
        column, earlier = times * columns[:, degree - 1], columns[:, :degree]
        for _ in range(2):
            column -= earlier @ (column @ earlier) / len(times)
        columns[:, degree] = column / np.sqrt(np.mean(column**2))
    return columns


def _quadrature(highest: float) -> tuple[Array, Array]:
    """Gauss-Legendre panels: in ln f below one cycle, and a cycle wide above. The first node has no weight."""
    logs, log_weights = _panels(np.linspace(math.log(_LOWEST), 0, 13))
    fast, fast_weights = _panels(np.linspace(1, highest, math.ceil(highest)))
    slow = np.exp(logs)
    return np.hstack([_LOWEST, slow, fast]), np.hstack([0, slow * log_weights, fast_weights])


def _panels(edges: Array) -> tuple[Array, Array]:
    points, weights = np.polynomial.legendre.leggauss(7)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (1 + points)).ravel(), (halves * weights).ravel()
