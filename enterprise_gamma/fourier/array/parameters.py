"""A PTA's parameters as one vector, without enterprise's sorting and dictionaries at every call."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property

import numpy as np

from enterprise_gamma.errors import InputError, ModelError
from enterprise_gamma.model.parameters import defaults
from enterprise_gamma.types import Array, EnterprisePTA, Parameter, Values, Vector


class Parameters:
    """The layout of ``pta.param_names``."""

    def __init__(self, pta: EnterprisePTA) -> None:
        self.all = list(pta.params)
        self.names = list(pta.param_names)
        self.size = len(self.names)
        self._places: dict[str, int | slice] = {}
        start = 0
        for parameter in self.all:
            if parameter.name in self._places:
                raise ModelError(
                    f"two different parameters are named {parameter.name}: make the block that holds it "
                    "once and use it for all pulsars, or give the blocks different names"
                )
            count = parameter.size or 1
            self._places[parameter.name] = slice(start, start + count) if count > 1 else start
            start += count

    def indices(self, parameters: Iterable[Parameter]) -> Array:
        """Where these parameters lie in the vector, in order."""
        mask = np.zeros(self.size, dtype=bool)
        for parameter in parameters:
            mask[self._places[parameter.name]] = True
        return np.flatnonzero(mask)

    def mapping(self, x: Array) -> Values:
        """The dictionary that signals take."""
        return {name: x[place] for name, place in self._places.items()}

    def vector(self, values: Vector) -> Array:
        """A new vector from a vector, a list or a dictionary."""
        if not isinstance(values, Mapping):
            x = np.array(values, dtype=float)
            if x.shape != (self.size,):
                raise InputError(f"the model has {self.size} parameters, but got an array of shape {x.shape}")
            return x
        x = np.empty(self.size)
        for name, place in self._places.items():
            try:
                value = values[name] if name in values else [values[n] for n in np.ravel(self.names[place])]
                x[place] = np.reshape(value, np.shape(x[place]))
            except (KeyError, ValueError):
                raise InputError(f"{name} is missing or of the wrong size: see pta.param_names") from None
        return x

    def slopes(self, function: Callable[[Array], float], x: Array, indices: Array) -> Array:
        """Central differences of a scalar function, for the derivatives that enterprise's signals lack."""
        result = np.empty(len(indices))
        for position, index in enumerate(indices):
            above, below = x.copy(), x.copy()
            above[index] += self._steps[index]
            below[index] -= self._steps[index]
            result[position] = (function(above) - function(below)) / (above[index] - below[index])
        return result

    def defaults(self, key: str) -> Array:
        """A fixed setting of each coordinate's prior, such as "pmin", or NaN where it has none."""
        return defaults(self.all, key)

    @cached_property
    def lows(self) -> Array:
        """The priors' lower bounds, or NaN."""
        return self.defaults("pmin")

    @cached_property
    def highs(self) -> Array:
        """Their upper bounds."""
        return self.defaults("pmax")

    @cached_property
    def _steps(self) -> Array:
        """Small beside 1, the scale of a logarithm or an angle, and beside the prior."""
        return 1e-5 * np.fmin(1.0, np.fmin(self.highs - self.lows, self.defaults("sigma")))
