"""What a Gaussian in the Fourier coefficients misses of a faint photon pulsar's likelihood.

With G the Gaussian's likelihood of a spectrum, the photons' is ``G exp(c) + exp(floor)``. c is tabulated on power
laws, and the floor is the likelihood of having no pulse, to which any strong enough red signal leads. A spectrum
takes the c of the power law that has the same depth and the same mean ln frequency. Its depth counts the
frequencies at which the photons can measure it, since each is one more way to refold them. With r = power K, each
counts as r / (1 + r), and a little more as r grows. Those terms also weight the mean.
"""

import math
from collections.abc import Iterable

import numpy as np
from scipy.interpolate import PchipInterpolator

from enterprise_gamma.errors import InputError
from enterprise_gamma.fourier.array.kernels import shifted_likelihoods
from enterprise_gamma.jit import kernel
from enterprise_gamma.types import Array, Pulsar, Signal, Table, Values

BACKGROUND_INDEX = 13 / 3
MINOR_SHARE = 0.2
"""Photons need no correction if they bring less than this share of the information at every frequency."""
_WEAK_PULSE = 7.0
_PIVOT = 2
"""The harmonic at which an amplitude is given. The timing model absorbs most of the first."""
_DEPTHS, _INDEX_STEP = 400, 1 / 6
"""The grid to which the table is smoothly refined, so that looking up can be linear."""
_GROWTH = 0.03
"""The depth that a well-measured frequency gains for each factor e in its power."""
_NEGLIGIBLE = -20.0


def power_law(count: int, log10_rho: float, gamma: float) -> Array:
    """The variances (s^2) of ``count`` sines and cosines, whose rms is 10^log10_rho s at the pivot."""
    return 100.0**log10_rho * (np.arange(1, count + 1).repeat(2) / _PIVOT) ** -gamma


def has_weak_pulse(provenance: Table) -> bool:
    """Whether solutions without the par file's pulse hold a fair part of a compressed pulsar's likelihood."""
    return provenance.get("pulse") is not None and provenance["pulse"] < _WEAK_PULSE


class Correction:
    """Called with the power (s^2) at each frequency, gives the term to add to the Gaussian's ln likelihood.

    :param table: rows of gamma, log10_rho and c, sorted. Beyond its ends c stays as it is there.
    :param floor: on the scale on which G is 1 for no red signal, or minus infinity for none
    """

    def __init__(self, K: Array, h: Array, table: Array, floor: float) -> None:
        if np.shape(floor) or np.asarray(floor).dtype.kind != "f" or not floor < math.inf:
            raise InputError("the floor of a correction must be a number, or minus infinity")
        self.table, self.floor = table, float(floor)
        self._gaussian = K[None].copy(), h[None].copy()
        self._information = K.diagonal().reshape(-1, 2).mean(axis=1)
        indices = np.unique(table[:, 0])
        lines = [table[table[:, 0] == gamma] for gamma in indices]
        depths = [self._coordinates(line[0, 0], line[:, 1])[0] for line in lines]
        if len(indices) < 2 or not all(len(own) > 1 and (np.diff(own) > 0).all() for own in depths):
            raise InputError("a correction needs two indices or more, each with rising amplitudes")
        known = np.unique(np.concatenate(depths).round(9))
        self._depths = np.interp(np.linspace(0, len(known) - 1, _DEPTHS), np.arange(len(known)), known)
        values = [
            PchipInterpolator(own, line[:, 2])(self._depths.clip(own[0], own[-1]))
            for own, line in zip(depths, lines, strict=True)
        ]
        fine = np.linspace(indices[0], indices[-1], round(np.clip(np.ptp(indices) / _INDEX_STEP, 1, 100)) + 1)
        amplitudes = np.linspace(table[:, 1].min() - 2, table[:, 1].max() + 4, _DEPTHS)
        self._values = PchipInterpolator(indices, values)(fine).T.copy()
        self._means = np.column_stack(
            [np.interp(self._depths, *self._coordinates(g, amplitudes)) for g in fine]
        )

    def __call__(self, power: Array) -> float:
        value, least = self.tabulated(power)
        if self.floor - least - value < _NEGLIGIBLE:
            return value
        layout = np.zeros(1, int), np.empty((1, 0)), np.ones(1, bool)
        gaussian = shifted_likelihoods(*self._gaussian, power.repeat(2)[None], *layout)[0]
        return float(np.logaddexp(value, self.floor - gaussian))

    def tabulated(self, power: Array) -> tuple[float, float]:
        """c, and a lower bound on ln G."""
        return _look_up(power * self._information, self._depths, self._means, self._values)

    def _coordinates(self, gamma: float, amplitudes: Array) -> tuple[Array, Array]:
        """ln depth and mean ln frequency of the power laws with these log10_rho."""
        count = len(self._information)
        ratios = np.outer(100.0**amplitudes, power_law(count, 0, gamma)[::2] * self._information)
        terms = ratios / (1 + ratios) + _GROWTH * np.log1p(ratios)
        depths = terms.sum(axis=1) + 1e-300
        return np.log(depths), terms @ np.log(np.arange(1, count + 1)) / depths


def power_map(psr: Pulsar, basis: Array) -> Array:
    """Takes the variances of a basis's columns to the power at each frequency of a compressed pulsar."""
    if psr.delays:
        return _nearest_power(psr.delays.root @ psr.basis, psr.delays.root @ basis)
    squares = np.square(np.linalg.pinv(psr.basis) @ basis)
    return (squares[::2] + squares[1::2]) / 2


def _nearest_power(harmonics: Array, columns: Array) -> Array:
    """A column of any shape counts as the harmonic that fits it best. Both are in units of the noise."""
    pairs = harmonics.reshape(len(harmonics), -1, 2).swapaxes(0, 1)
    amplitudes = np.linalg.pinv(pairs) @ columns
    best = np.square(columns - pairs @ amplitudes).sum(axis=1).argmin(axis=0)
    return np.square(amplitudes).mean(axis=1) * (np.arange(len(pairs))[:, None] == best)


class PowerSum:
    """Called with parameters, gives the power (s^2) that some processes have at each frequency of ``psr``."""

    def __init__(self, psr: Pulsar, signals: Iterable[Signal]) -> None:
        self._zeros = np.zeros(psr.frequencies.size)
        self._maps = [(own, power_map(psr, own.get_basis())) for own in signals if "basis" in own.signal_type]

    def __call__(self, params: Values) -> Array:
        priors = ((np.asarray(own.get_phi(params)), matrix) for own, matrix in self._maps)
        return sum(
            (matrix @ (phi if phi.ndim == 1 else phi.diagonal()) for phi, matrix in priors), self._zeros
        )


@kernel
def _look_up(ratios: Array, depths: Array, means: Array, values: Array) -> tuple[float, float]:
    depth, mean, least = 1e-300, 0.0, 0.0
    for k in range(len(ratios)):
        fall = math.log1p(ratios[k])
        term = ratios[k] / (1 + ratios[k]) + _GROWTH * fall
        depth, mean, least = depth + term, mean + term * math.log(k + 1), least - fall
    if not math.isfinite(depth):
        return 0.0, 0.0
    place = min(max(math.log(depth), depths[0]), depths[-1])
    row = max(np.searchsorted(depths, place) - 1, 0)
    share, mean = (place - depths[row]) / (depths[row + 1] - depths[row]), mean / depth
    value, last = 0.0, 0.0
    for j in range(means.shape[1]):  # The means fall as the index rises.
        here = means[row, j] + share * (means[row + 1, j] - means[row, j])
        previous, value = value, values[row, j] + share * (values[row + 1, j] - values[row, j])
        if here <= mean:
            return (value + (previous - value) * (mean - here) / (last - here) if j else value), least
        last = here
    return value, least
