"""``PTA``: an enterprise PTA that evaluates our densities exactly."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from enterprise.signals import signal_base

from enterprise_gamma.errors import ModelError
from enterprise_gamma.model.density import DensitySignal
from enterprise_gamma.model.kinds import find_pulsar, has_density, require_densities, signals_of
from enterprise_gamma.model.layout import Layout
from enterprise_gamma.model.mistakes import check_collections
from enterprise_gamma.model.parameters import check_constants, flatten, unique
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.model.rows import State
from enterprise_gamma.types import EnterprisePTA, Parameter, SignalCollection, Values, Vector


class PTA(signal_base.PTA):
    """A ``signal_base.PTA`` for models with photons, outliers, Hermite noise or compressed pulsars.

    A pulsar with one of our densities cannot have its coefficients integrated out, so they are among
    ``params``: ``<psr>_timing_<PAR>``, and ``<psr>_<signal>_coefficients`` for each process. For it,
    ``get_lnlikelihood`` is the exact density with the latents summed out, and ``get_lnprior`` includes the
    coefficients' prior. Gaussian pulsars are treated as enterprise treats them.
    """

    def __init__(
        self, init: SignalCollection | Sequence[SignalCollection], lnlikelihood: type | None = None
    ) -> None:
        check_collections(init)
        super().__init__(init, lnlikelihood or _likelihood)
        for collection in self._signalcollections:
            if not has_density(collection) and (psr := find_pulsar(collection)):
                require_densities(psr)
        if self._array_signals:
            self._lnlike = self.lnlikelihood(self)

    def __add__(self, other: SignalCollection | EnterprisePTA) -> "PTA":
        return PTA(self._signalcollections + getattr(other, "_signalcollections", [other]), self.lnlikelihood)

    def hook(self, name: str) -> object:
        """That attribute of the first signal that has it, or None. It is kept for users' programs alone."""
        return next((getattr(signal, name) for signal in signals_of(self) if hasattr(signal, name)), None)

    @property
    def _array_signals(self) -> list[DensitySignal]:
        """Those that make this an array with a likelihood and a sampler of its own. The first has the say."""
        found = [signal for signal in signals_of(self) if isinstance(signal, DensitySignal)]
        return sorted((signal for signal in found if signal.in_array), key=lambda signal: signal.rank)

    @cached_property
    def exact(self) -> list[tuple[PulsarModel, Layout]]:
        """The pulsars with our densities. They are read on first use, after ``set_default_params``."""
        models = [
            PulsarModel(collection) for collection in self._signalcollections if has_density(collection)
        ]
        return [(model, Layout(model)) for model in models]

    @cached_property
    def gaussian(self) -> list[SignalCollection]:
        """The signal collections of the other pulsars."""
        return [collection for collection in self._signalcollections if not has_density(collection)]

    @cached_property
    def params(self) -> list[Parameter]:
        exact = [param for _, layout in self.exact for param in layout.params]
        return unique(exact + [param for collection in self.gaussian for param in collection.params])

    def set_default_params(self, params: Values) -> None:
        super().set_default_params(params)
        for name in ("exact", "params", "_lnlike"):
            self.__dict__.pop(name, None)

    def map_params(self, xs: Vector) -> Values:
        if len(xs) != sum(param.size or 1 for param in self.params):
            raise ModelError(
                f"{len(xs)} values were given for the {len(self.param_names)} of pta.param_names."
            )
        return super().map_params(xs)

    def get_lnlikelihood(self, params: Vector, **kwargs: str) -> float:
        try:
            return super().get_lnlikelihood(params, **kwargs)
        except TypeError:  # What arithmetic on a constant with no value raises.
            check_constants(signals_of(self), params if isinstance(params, dict) else ())
            raise

    def get_lnprior(self, params: Vector) -> float:
        values = params if isinstance(params, dict) else self.map_params(params)
        total = 0.0
        # Coefficients come last: their prior may not exist outside the prior of their hyperparameters.
        for param in sorted(self.params, key=lambda param: param.type == "gpcoefficients"):
            with np.errstate(divide="ignore"):
                total += param.get_logpdf(params=values)
            if total == -math.inf:
                break
        return float(total)


class ExactLikelihood:
    """The sum over independent pulsars: exact for those with our densities, and enterprise's for the rest."""

    def __init__(self, pta: PTA) -> None:
        self.pta = pta
        for members in pta._commonsignals.values():
            for collection in filter(has_density, members.values()):
                raise ModelError(
                    f"{collection.psrname} is not Gaussian, so it cannot share a correlated signal directly: "
                    "compress it with eg.compress, and give it eg.FourierData() in the array."
                )
        self.rest = signal_base.PTA(pta.gaussian) if pta.gaussian else None

    def __call__(self, xs: Vector, **options: object) -> float:
        values = xs if isinstance(xs, dict) else self.pta.map_params(xs)
        total = sum(model.log_likelihood(_state(model, layout, values)) for model, layout in self.pta.exact)
        return float(total + (self.rest.get_lnlikelihood(values, **options) if self.rest else 0.0))


def _likelihood(pta: PTA) -> Callable[..., float]:
    if len(pta.gaussian) < len(pta._signalcollections):
        return ExactLikelihood(pta)
    return (
        pta._array_signals[0].array_likelihood(pta) if pta._array_signals else signal_base.LogLikelihood(pta)
    )


def _state(model: PulsarModel, layout: Layout, values: Values) -> State:
    missing = [param.name for param in layout.params if param.name not in values]
    if missing:
        raise ModelError(
            f"No value was given for {', '.join(missing)}: eg.initial_point(pta) gives them all."
        )
    return model.state(*layout.split(flatten(layout.params, values)))
