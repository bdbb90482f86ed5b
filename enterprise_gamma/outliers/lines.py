"""Non-Gaussian priors on the coefficients of a process that is already in the model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from enterprise.signals import parameter

from enterprise_gamma.hermite.series import checked_orders
from enterprise_gamma.hermite.signal import ALPHA, Shapes
from enterprise_gamma.model.density import DensitySignal, Values
from enterprise_gamma.radio.density import as_parameter, value_of
from enterprise_gamma.types import Array


def HermiteCoefficients(
    name: str = "red_noise", orders: Sequence[int] = (2, 3, 4), alpha: Any = None
) -> type:
    """Give each coefficient of the process ``name`` the Hermite density (Lentati et al. 2014, Eq. 49).

    Its scale is the square root of the process's own phi. ``alpha`` is as in ``HermiteNoise``.
    """
    checked, prior = checked_orders(orders), as_parameter("alpha", alpha, ALPHA)

    class HermiteCoefficients(HermitePrior):
        signal_id = f"{name}_hermite"

        def __init__(self, psr: Any) -> None:
            super().__init__(psr, name, checked, prior)

    return HermiteCoefficients


def SpectralLines(name: str = "red_noise", fraction: Any = None, log10_rho: Any = None) -> type:
    """Let any frequency of the process ``name`` hold a line, which then does not bias its spectrum.

    This is the mixture prior that Vallisneri & van Haasteren (2017) close with. A line adds 10^(2 ``log10_rho``)
    s^2 (by default uniform from -8 to -4) to the variance of the sine and the cosine. ``fraction`` is a frequency's
    prior chance of one (uniform from 0 to 0.2). Both are enterprise parameters, or numbers to hold them at.
    """
    share = as_parameter("fraction", fraction, parameter.Uniform(0, 0.2))
    height = as_parameter("log10_rho", log10_rho, parameter.Uniform(-8, -4))

    class SpectralLines(LinePrior):
        signal_id = f"{name}_line"

        def __init__(self, psr: Any) -> None:
            super().__init__(psr, name, share, height)

    return SpectralLines


class CoefficientPrior(DensitySignal):
    """``target`` is the full name of the signal whose prior it changes."""

    def __init__(self, psr: Any, name: str) -> None:
        super().__init__(psr)
        self.target = f"{psr.name}_{name}"


class HermitePrior(CoefficientPrior):
    """The coefficients share the one density in ``shapes``."""

    signal_name = "Hermite coefficients"

    def __init__(self, psr: Any, name: str, orders: tuple[int, ...], prior: Any) -> None:
        super().__init__(psr, name)
        self.shapes = Shapes([self.name], orders, prior)
        self._params = self.shapes.by_name


class LinePrior(CoefficientPrior):
    """Each frequency has a switch between -1 and 1, and holds a line where that is positive."""

    signal_name = "spectral lines"

    def __init__(self, psr: Any, name: str, fraction: Any, height: Any) -> None:
        super().__init__(psr, name)
        self.fraction, self.height = fraction(f"{self.name}_fraction"), height(f"{self.name}_log10_rho")
        self._params = {param.name: param for param in (self.fraction, self.height)}
        self.switch_name = f"{self.name}_switch"

    def switches(self, count: int) -> Any:
        """The parameter that holds the switches of ``count`` frequencies."""
        prior = parameter.Function(_switch_density, fraction=self.fraction)
        switches = parameter.UserParameter(prior, sampler=_switch_draws, size=count)(self.switch_name)
        switches.monitored = False
        return switches

    def variances(self, values: Values) -> Array:
        """What the lines add to each coefficient's variance, in s^2."""
        return np.repeat(values[self.switch_name] > 0, 2) * 100.0 ** value_of(self.height, values)


def _switch_density(value: Array, fraction: float) -> Array:
    return np.where(value > 0, fraction, 1 - fraction) * (np.abs(value) < 1) * (0 <= fraction <= 1)


def _switch_draws(fraction: float, size: int) -> Array:
    return np.random.random(size) * np.where(np.random.random(size) < fraction, 1, -1)
