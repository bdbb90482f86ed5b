"""The hyperparameters' prior, vectorised for enterprise's uniform, linear-exponential and normal kinds."""

import inspect
from typing import NamedTuple

import numpy as np
from enterprise.signals import parameter as stock

from enterprise_gamma.fourier.array.parameters import Parameters
from enterprise_gamma.types import Array, Parameter

_LN10 = np.log(10)


class PlainPrior(NamedTuple):
    """Called with values between the bounds, gives their ln prior less a constant."""

    low: Array
    high: Array
    slope: Array
    precision: Array

    def __call__(self, values: Array) -> float:
        return float((self.slope - 0.5 * self.precision * values) @ values)


class Prior:
    """Called with x, gives terms of the same shape whose sum is ``pta.get_lnprior(x)``."""

    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._low, self._high = np.full(parameters.size, -np.inf), np.full(parameters.size, np.inf)
        self._constant, self._slope, self._mean, self._weight = np.zeros((4, parameters.size))
        self._general = [(parameters.indices([p])[0], p) for p in parameters.all if not self._recognise(p)]

    def __call__(self, x: Array) -> Array:
        terms = self._constant + self._slope * x - self._weight * (x - self._mean) ** 2
        terms[(x < self._low) | (x > self._high)] = -np.inf
        if self._general:
            params = self._parameters.mapping(x)
            with np.errstate(divide="ignore", invalid="ignore"):
                for index, parameter in self._general:
                    value = np.sum(parameter.get_logpdf(params=params))
                    terms[index] = -np.inf if np.isnan(value) else value
        return terms

    def box(self, index: int) -> tuple[float, float, float] | None:
        """The bounds and the slope of a coordinate's ln prior, if it is that simple and shapes no other."""
        bounds = self._low[index], self._high[index]
        return (*bounds, self._slope[index]) if np.isfinite(bounds).all() and not self._general else None

    def part(self, indices: Array) -> PlainPrior:
        """Of some coordinates. A normal prior ends at ten of its widths, and any other kind has no bounds."""
        mean, precision = self._mean[indices], 2 * self._weight[indices]
        reach = np.where(precision > 0, 10 / np.sqrt(precision + 1e-300), np.inf)
        low, high = np.fmax(self._low[indices], mean - reach), np.fmin(self._high[indices], mean + reach)
        return PlainPrior(low, high, self._slope[indices] + precision * mean, precision)

    def _recognise(self, parameter: Parameter) -> bool:
        prior = getattr(parameter, "prior", None)
        if prior is None or prior._params or prior._funcs:
            return False
        kind, settings, at = (
            inspect.unwrap(prior._func),
            prior._defaults,
            self._parameters.indices([parameter]),
        )
        if kind is stock.NormalPrior and np.ndim(settings["sigma"]) < 2:
            variance = np.square(settings["sigma"])
            self._mean[at], self._weight[at] = settings["mu"], 0.5 / variance
            self._constant[at] = -0.5 * np.log(2 * np.pi * variance)
            return True
        if kind is not stock.UniformPrior and kind is not stock.LinearExpPrior:
            return False
        self._low[at], self._high[at] = settings["pmin"], settings["pmax"]
        low, high = self._low[at], self._high[at]
        if kind is stock.UniformPrior:
            self._constant[at] = -np.log(high - low)
        else:
            self._constant[at], self._slope[at] = np.log(_LN10 / (10**high - 10**low)), _LN10
        return True
