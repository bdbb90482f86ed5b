"""The outlier mixture's parameters, and the density of an outlier."""

import math

import numpy as np

from enterprise_gamma import notices
from enterprise_gamma.errors import ModelError
from enterprise_gamma.model.parameters import value_of
from enterprise_gamma.radio.density import RadioDensity
from enterprise_gamma.types import Array, Parameter, ParameterFactory, Pulsar, Values


class OutlierSignal(RadioDensity):
    """``width`` is the parameter log10 sigma of Gaussian outliers, or None for uniform ones."""

    signal_name = "outlier mixture"
    signal_id = "outlier"

    def __init__(
        self, psr: Pulsar, fraction: ParameterFactory, width: ParameterFactory | None, period: float | None
    ) -> None:
        super().__init__(psr)
        self.fraction = fraction(f"{self.name}_fraction")
        self.width = width(f"{self.name}_log10_sigma") if width else None
        self._params = {param.name: param for param in (self.fraction, self.width) if param}
        self.prefit = np.asarray(psr.residuals, float)[self.index]
        self.period = math.nan if width else _period(psr, period, np.asarray(psr.toaerrs)[self.index])
        self.options = "gaussian" if width else f"uniform over {self.period:.9g} s"

    def share(self, values: Values) -> float:
        """The prior probability that a TOA is an outlier."""
        return value_of(self.fraction, values)

    def log_outlier(self, values: Values) -> Array | float:
        """ln density (1/s) of each TOA if it is an outlier, or one number for them all."""
        if self.width is None:
            return -math.log(self.period)
        sigma = 10.0 ** value_of(self.width, values)
        return -0.5 * (self.prefit / sigma) ** 2 - math.log(sigma * math.sqrt(2 * math.pi))


def check_share(fraction: Parameter, start: Values) -> None:
    """Refuse a constant, or the middle of a prior, that is no share."""
    if not 0 <= (share := value_of(fraction, start)) < 1:
        raise ModelError(
            f"{fraction.name} must be at least 0 and below 1, not {share:.3g}: give a share, not a percentage or a "
            "logarithm."
        )


def _period(psr: Pulsar, given: float | None, errors: Array) -> float:
    frequency = _spin_frequency(psr)
    if given is None and not frequency:
        raise ModelError(
            f"{psr.name} does not carry its spin period (feather files do not): give it in seconds, as "
            "eg.OutlierMixture(period=...) or --period."
        )
    period = float(given or 1 / frequency)
    if frequency and not 0.4 < period * frequency < 2.5:
        notices.warn(
            f"{psr.name}: period={period:g} s was given, but it spins once in {1 / frequency:.4g} s."
        )
    if period < 10 * np.median(errors):
        notices.warn(
            f"{psr.name}: the period ({period:.3g} s) is under ten typical TOA errors, so outliers cannot be told "
            "from measurements. Check that it is in seconds."
        )
    return period


def _spin_frequency(psr: Pulsar) -> float:
    """In Hz, from a pulsar of ours, PINT's or libstempo's. It is 0 if the pulsar does not know."""
    if hasattr(psr, "spin_frequency"):
        return float(psr.spin_frequency)
    if hasattr(getattr(psr, "model", None), "F0"):
        return float(psr.model.F0.value)
    return float(psr.t2pulsar["F0"].val) if hasattr(psr, "t2pulsar") else 0.0
