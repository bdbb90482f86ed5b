"""What the non-Gaussian radio signals share."""

import math
from numbers import Real
from typing import Any

import numpy as np
from enterprise.signals import parameter

from enterprise_gamma.errors import InputError, ModelError
from enterprise_gamma.model.density import DensitySignal, Values

_PARAMETERS = (parameter.Parameter, parameter.ConstantParameter)


class RadioDensity(DensitySignal):
    """A density of the pulsar's radio TOAs, which are its ``rows``. ``options`` says how it was set up."""

    options: str

    def __init__(self, psr: Any) -> None:
        super().__init__(psr)
        self.rows = np.flatnonzero(~getattr(psr, "is_photon", np.zeros(len(psr.toas), bool)))
        if not len(self.rows):
            raise ModelError(f"{psr.name} has no radio TOAs for the {self.signal_name}: give it a tim file.")


def as_parameter(name: str, given: Any, default: Any) -> Any:
    """The argument ``name`` as an enterprise parameter. A number becomes a constant."""
    if isinstance(given, Real) and math.isfinite(given):
        return parameter.Constant(float(given))
    if given is None or issubclass(given if isinstance(given, type) else type(given), _PARAMETERS):
        return given or default
    raise InputError(f"{name} must be a number or an enterprise parameter, such as Uniform, not {given!r}.")


def value_of(param: Any, values: Values) -> Any:
    """The value of a free parameter or of a constant."""
    if not isinstance(param, parameter.ConstantParameter):
        return values[param.name]
    if param.value is None:
        raise ModelError(f"{param.name} is a constant with no value: give it to pta.set_default_params.")
    return param.value
