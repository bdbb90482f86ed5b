"""The flat vector of a pulsar's parameters and coefficients, named and ordered as enterprise would."""

import math

import numpy as np

from enterprise_gamma.errors import ModelError
from enterprise_gamma.model import algebra
from enterprise_gamma.model.parameters import LocalParameter, column_names, flatten, unflatten, unique
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.types import Array, Parameter, Values


class Layout:
    """``params`` are the model's own, with ``<psr>_timing_<PAR>`` and ``<signal>_coefficients`` for b.

    Columns that several processes share hold their sum, under the name of the first.
    """

    def __init__(self, model: PulsarModel) -> None:
        self._own = model.params
        timing = zip(model.timing.names, model.timing.means, model.timing.sigmas, strict=True)
        offsets = [_offset(f"{model.name}_timing_{name}", mean, sigma) for name, mean, sigma in timing]
        owners = [process for process in model.processes if process.owned.any()]
        self._coefficients = offsets + [
            _coefficients(model, p.signal.name, p.columns[p.owned]) for p in owners
        ]
        self.params = unique(self._own + self._coefficients)
        if len(self.params) < len(self._own + self._coefficients):
            raise ModelError(f"{model.name} has two processes of one name: give each its own name=.")
        self.names = column_names(self.params)
        self.monitored = column_names(filter(_is_monitored, unique(self._own + offsets)))
        """All but the processes' coefficients, the epoch offsets and the switches of lines."""
        places = {name: place for place, name in enumerate(self.names)}
        self.own_places = np.array([places[name] for name in column_names(self._own)], int)
        self.coefficient_places = np.array([places[name] for name in column_names(self._coefficients)], int)

    def join(self, values: Values, b: Array) -> Array:
        """The vector."""
        vector = np.empty(len(self.names))
        vector[self.own_places], vector[self.coefficient_places] = flatten(self._own, values), b
        return vector

    def split(self, vector: Array) -> tuple[Values, Array]:
        """The inverse of ``join``."""
        return unflatten(self._own, vector[self.own_places]), vector[self.coefficient_places]


def _is_monitored(param: Parameter) -> bool:
    return param.type != "gpcoefficients" and getattr(param, "monitored", True)


def _offset(name: str, mean: float, sigma: float) -> LocalParameter:
    if math.isinf(sigma):
        return LocalParameter(name, "Flat", lambda value, params: 0.0)
    return LocalParameter(
        name,
        f"Normal(mu={mean}, sigma={sigma})",
        lambda value, params: algebra.log_normal(np.array([sigma]), np.array([value - mean])),
    )


def _coefficients(model: PulsarModel, signal: str, columns: Array) -> LocalParameter:
    factors = [factor for factor in model.factors if np.isin(factor.columns, columns).any()]
    needed = model.hyper + [param for factor in factors for param in factor.params]

    def log_density(value: Array, params: Values) -> float:
        if any(param.name not in params for param in needed):
            raise ModelError(
                f"The prior of {signal}_coefficients needs the hyperparameters: use pta.get_lnprior."
            )
        root = model.processes.root(params)
        own = root[columns] if root.ndim == 1 else np.linalg.cholesky(root[columns] @ root[columns].T)
        every = np.zeros(len(root))
        every[columns] = value
        logs = (f.log_factors(every, params)[0][np.isin(f.columns, columns)].sum() for f in factors)
        return algebra.log_normal(own, np.atleast_1d(value)) + sum(logs)

    return LocalParameter(f"{signal}_coefficients", "GPCoefficients", log_density, size=len(columns))
