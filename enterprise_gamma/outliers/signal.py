"""``OutlierMixture``: each radio TOA is either a measurement or an outlier."""

import math
from numbers import Real
from typing import Any

import numpy as np
from enterprise.signals import parameter

from enterprise_gamma import notices
from enterprise_gamma.errors import InputError, ModelError
from enterprise_gamma.model.density import Values
from enterprise_gamma.radio.density import RadioDensity, as_parameter, value_of
from enterprise_gamma.types import Array

KINDS = ("uniform", "gaussian")
FRACTION = parameter.Uniform(0, 0.5)


def OutlierMixture(
    kind: str = "uniform", period: float | None = None, fraction: Any = None, log10_sigma: Any = None
) -> type:
    """Outliers among the radio TOAs (Vallisneri & van Haasteren 2017). Add it to a model with white noise.

    A "uniform" outlier falls anywhere in the spin ``period`` (Eq. 9), which is in seconds and by default the
    pulsar's own. A "gaussian" one is a pre-fit residual of noise alone, 10^``log10_sigma`` seconds wide (Eq. 3).
    ``fraction`` (by default uniform from 0 to 0.5) and ``log10_sigma`` (uniform from -6 to -1) are enterprise
    parameters, or numbers to hold them at.
    """
    if kind not in KINDS:
        raise InputError(f'kind must be "uniform" or "gaussian", not {kind!r}.')
    if (period if kind == "gaussian" else log10_sigma) is not None:
        raise InputError('period goes with kind="uniform", and log10_sigma with kind="gaussian": drop one.')
    if period is not None and not (isinstance(period, Real) and 0 < float(period) < math.inf):
        raise InputError(f"period must be a positive number of seconds, not {period!r}.")
    share = as_parameter("fraction", fraction, FRACTION)
    width = as_parameter("log10_sigma", log10_sigma, parameter.Uniform(-6, -1))

    class OutlierMixture(OutlierSignal):
        def __init__(self, psr: Any) -> None:
            super().__init__(psr, share, width if kind == "gaussian" else None, period)

    return OutlierMixture


class OutlierSignal(RadioDensity):
    """``width`` is the parameter log10 sigma of Gaussian outliers, or None for uniform ones."""

    signal_name = "outlier mixture"
    signal_id = "outlier"

    def __init__(self, psr: Any, fraction: Any, width: Any, period: float | None) -> None:
        super().__init__(psr)
        self.fraction = fraction(f"{self.name}_fraction")
        self.width = width and width(f"{self.name}_log10_sigma")
        self._params = {param.name: param for param in (self.fraction, self.width) if param}
        self.prefit = np.asarray(psr.residuals, float)[self.rows]
        self.period = math.nan if width else _period(psr, period, np.asarray(psr.toaerrs)[self.rows])
        self.options = "gaussian" if width else f"uniform over {self.period:.9g} s"

    def share(self, values: Values) -> float:
        """The prior probability that a TOA is an outlier."""
        return value_of(self.fraction, values)

    def log_density(self, values: Values) -> Any:
        """ln density (1/s) of each TOA if it is an outlier, or one number for them all."""
        if self.width is None:
            return -math.log(self.period)
        sigma = 10.0 ** value_of(self.width, values)
        return -0.5 * (self.prefit / sigma) ** 2 - math.log(sigma * math.sqrt(2 * math.pi))


def _period(psr: Any, given: float | None, errors: Array) -> float:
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


def _spin_frequency(psr: Any) -> float:
    """In Hz, from a pulsar of ours, PINT's or libstempo's. It is 0 if the pulsar does not know."""
    if hasattr(psr, "spin_frequency"):
        return float(psr.spin_frequency)
    if hasattr(getattr(psr, "model", None), "F0"):
        return float(psr.model.F0.value)
    return float(psr.t2pulsar["F0"].val) if hasattr(psr, "t2pulsar") else 0.0
