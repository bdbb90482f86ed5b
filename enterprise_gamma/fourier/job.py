"""An array's posterior, for ``eg.sample``."""

import hashlib
from typing import Any

import numpy as np

from enterprise_gamma.arrays import Array
from enterprise_gamma.errors import ModelError
from enterprise_gamma.fourier import checks, identity
from enterprise_gamma.fourier.chain import ArrayChain, Setting
from enterprise_gamma.fourier.hermite_chain import HermiteChain, find_hermite
from enterprise_gamma.fourier.layers import find_layers, find_owners
from enterprise_gamma.fourier.model import ArrayModel, signals_of
from enterprise_gamma.fourier.parameters import Parameters
from enterprise_gamma.fourier.priors import Prior, draw_from_prior
from enterprise_gamma.fourier.solver import Solver
from enterprise_gamma.inference.protocols import Products, Saved

_STARTS = 100


class ArrayJob:
    """Follows ``inference.protocols.Job``, for any PTA that ``ArrayLikelihood`` takes, and Hermite priors."""

    def __init__(self, pta: Any) -> None:
        checks.check_array(pta)
        self._pta = pta
        self._parameters = Parameters(pta)
        self.names = list(self._parameters.names)
        self.monitored = list(self.names)
        if not self.names:
            raise ModelError("the array has no free parameter to sample: add red noise or a common process")
        self._hermite = find_hermite(pta)
        self._model = ArrayModel(pta, self._parameters, self._hermite.process if self._hermite else None)
        if self._hermite:
            self._hermite.check(self._model)
        self._psrs = [identity.pulsar_of(collection) for collection in pta.pulsarmodels]

    def identity(self) -> dict[str, str]:
        constants = {
            repr(p) for s in signals_of(self._pta) for p in s._params.values() if hasattr(p, "value")
        }
        labels = {
            "pulsars": " ".join(self._pta.pulsars),
            "priors": _digest([repr(parameter) for parameter in self._parameters.all]),
            "constants": _digest(sorted(constants)),
        }
        for psr, collection in zip(self._psrs, self._pta.pulsarmodels, strict=True):
            data = ("K", "h") if hasattr(psr, "K") else ("residuals", "toaerrs", "freqs", "Mmat")
            labels[f"data of {psr.name}"] = _digest([getattr(psr, key) for key in ("pos", "toas", *data)])
            labels[f"signals of {psr.name}"] = _digest([_describe(signal) for signal in collection.signals])
        return labels

    def prepare(self, rng: np.random.Generator) -> Saved:
        saved = {"starts": np.array([draw_from_prior(self._parameters, rng) for _ in range(_STARTS)])}
        self.restore(saved)
        return saved

    def restore(self, saved: Saved) -> None:
        starts, parameters, model = np.array(saved["starts"]), self._parameters, self._model
        low, high = parameters.defaults("pmin"), parameters.defaults("pmax")
        lower, median, upper = np.quantile(starts, [0.16, 0.5, 0.84], axis=0)
        boxed = np.isfinite(high - low) & np.isnan(parameters.defaults("sigma"))
        centre = np.where(boxed, (low + high) / 2, median)
        width = np.where(boxed, (high - low) / np.sqrt(12), (upper - lower) / 2)
        owners = find_owners(self._pta, model)
        layers = find_layers(self._pta, model, owners)
        self._setting = Setting(Solver(model), Prior(parameters), owners, layers, starts, centre, width)

    def chain(self, rng: np.random.Generator) -> ArrayChain:
        if self._hermite:
            return HermiteChain(self._setting, rng, self._hermite)
        return ArrayChain(self._setting, rng)

    def products(self, draws: Array) -> Products:
        compressed = {psr.name: psr.provenance for psr in self._psrs if hasattr(psr, "K")}
        return Products(facts={"pulsars": self._pta.pulsars, "compressed": compressed})


def _describe(signal: Any) -> list[Any]:
    """A signal's name, and the functions and settings that it was made from."""
    functions = [
        f for key in ("_prior", "_bases", "_orf", "_ndiag", "_wf") for f in identity.functions(signal, key)
    ]
    return [
        signal.signal_id,
        *([f._func.__name__, *sorted(f._defaults.items())] for f in functions if hasattr(f, "_func")),
    ]


def _digest(value: Any) -> str:
    digest = hashlib.sha256()
    if isinstance(value, list | tuple):
        digest.update("".join(_digest(part) for part in value).encode())
    elif isinstance(value, np.ndarray):
        digest.update(value.tobytes())
    else:
        # The text of a function holds its address, which differs from run to run.
        digest.update(str(getattr(value, "__name__", value)).encode())
    return digest.hexdigest()
