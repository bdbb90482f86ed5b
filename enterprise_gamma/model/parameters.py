"""enterprise parameters as coordinates: their names, quick priors, prior draws, and blocks of them."""

import math
from collections.abc import Callable, Container, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from numbers import Real
from typing import NoReturn, cast

import numpy as np
from enterprise.signals import parameter
from enterprise.signals.signal_base import Signal

from enterprise_gamma.errors import InputError, ModelError
from enterprise_gamma.types import Array, Parameter, ParameterFactory, Values

Coordinate = tuple[Parameter, int | None]
"""A parameter, and the index into it if it is a vector."""


def unique(params: Iterable[Parameter]) -> list[Parameter]:
    """Parameters and those of their priors, once each, in enterprise's order."""
    found = {inner.name: inner for param in params for inner in param.params}
    return [found[name] for name in sorted(found)]


def check_constants(signals: Iterable[Signal], given: Container[str] = ()) -> None:
    """Raise if constants of these signals have no value, and are not among the names ``given``."""
    params = (param for signal in signals for param in signal._params.values())
    names = {param.name for param in params if getattr(param, "value", 0) is None}
    unset = sorted(name for name in names if name not in given)
    if unset:
        others = f" (nor have {', '.join(unset[1:6])}{', ...' * (len(unset) > 6)})" if unset[1:] else ""
        raise ModelError(f"{unset[0]} has no value{others}: give it one with pta.set_default_params")


def coordinates(params: Iterable[Parameter]) -> list[Coordinate]:
    """One entry for each number that the parameters hold."""
    return [(param, index) for param in params for index in (range(param.size) if param.size else [None])]


def column_names(params: Iterable[Parameter]) -> list[str]:
    """The names in ``pta.param_names``."""
    return [param.name if index is None else f"{param.name}_{index}" for param, index in coordinates(params)]


def flatten(params: Iterable[Parameter], values: Values) -> Array:
    """The vector of ``values``, in the order of ``params``."""
    parts = [values[param.name] if param.size else (values[param.name],) for param in params]
    return np.concatenate([np.empty(0), *parts], axis=None)


def unflatten(params: Iterable[Parameter], vector: Array) -> Values:
    """The inverse of ``flatten``."""
    values, start = {}, 0
    for param in params:
        values[param.name] = (
            np.array(vector[start : start + param.size]) if param.size else float(vector[start])
        )
        start += param.size or 1
    return values


def defaults(params: Iterable[Parameter], key: str) -> Array:
    """A fixed setting of each coordinate's prior, such as "pmin", or NaN where it has none."""
    parts = [np.empty(0)]
    for param in params:
        setting = getattr(getattr(param, "prior", None), "_defaults", {}).get(key)
        parts.append(np.full(param.size or 1, np.nan if setting is None or np.ndim(setting) > 1 else setting))
    return np.concatenate(parts)


def fingerprint(names: Iterable[str], values: Values) -> Hashable:
    """A key that changes when any of these parameters does."""
    chosen = (values[name] for name in names)
    return tuple([value.tobytes() if isinstance(value, np.ndarray) else value for value in chosen])


def log_prior(param: Parameter) -> Callable[[Values], float]:
    """``param.get_logpdf``, without enterprise's argument matching where the prior has no parameters."""
    name = param.name
    if isinstance(param, LocalParameter):
        return lambda values: param.log_density(values[name], values)
    prior = getattr(param, "prior", None)
    if prior is None or prior._params or prior._funcs:

        def general(values: Values) -> float:
            with np.errstate(divide="ignore"):
                return float(param.get_logpdf(params=values))

        return general
    pdf, fixed = prior._func.__wrapped__, prior._defaults

    def direct(values: Values) -> float:
        density = pdf(values[name], **fixed)
        if param.size:
            return float(np.log(density).sum()) if np.min(density) > 0 else -math.inf
        return math.log(density) if density > 0 else -math.inf

    return direct


@contextmanager
def seeded_globally(seed: int) -> Iterator[None]:
    """Seed NumPy's global generator, which enterprise draws from, and put it back afterwards."""
    before = np.random.get_state()
    np.random.seed(seed)
    try:
        yield
    finally:
        np.random.set_state(before)


def prior_draws(params: Sequence[Parameter], count: int, seed: int) -> Array:
    """Draws from the priors: shape (count, coordinates)."""
    for param in params:
        if getattr(param, "_sampler", None) is None:
            raise ModelError(
                f"{param.name} has no way to draw from its prior: give its UserParameter a sampler."
            )
    with seeded_globally(seed):
        return np.array([flatten(params, parameter.sample(list(params))) for _ in range(count)])


class Block:
    """A few coordinates that are proposed together. ``everything`` is searched for priors that use them."""

    def __init__(self, chosen: Sequence[Coordinate], everything: Sequence[Parameter]) -> None:
        self.keys = [(param.name, index) for param, index in chosen]
        names = {name for name, _ in self.keys}
        self._priors = [log_prior(p) for p in everything if names & {inner.name for inner in p.params}]

    def get(self, values: Values) -> Array:
        """The block's coordinates."""
        return np.array([values[name] if index is None else values[name][index] for name, index in self.keys])

    def put(self, values: Values, point: Array) -> Values:
        """A copy of ``values`` with the block's coordinates replaced."""
        changed = values.copy()
        for (name, index), value in zip(self.keys, point.tolist(), strict=True):
            if index is None:
                changed[name] = value
            else:
                changed[name] = changed[name].copy()
                changed[name][index] = value
        return changed

    def log_prior(self, values: Values) -> float:
        """The terms of the ln prior that depend on the block."""
        return sum([prior(values) for prior in self._priors])


class LocalParameter(parameter.Parameter):
    """A parameter that must start near the solution, as a draw from its prior would lose the pulse.

    ``log_density(value, params)`` may read other parameters from ``params``.
    """

    def __init__(
        self, name: str, prior: str, log_density: Callable[[Array, Values], float], size: int | None = None
    ) -> None:
        self.name, self.type, self._size = name, prior.lower(), size
        self._description, self.log_density = prior, log_density

    @property
    def params(self) -> list[Parameter]:
        return [self]

    def get_logpdf(
        self, value: Array | float | None = None, *, params: Values | None = None, **kwargs: object
    ) -> float:
        params = params or {}
        return self.log_density(params[self.name] if value is None else np.asarray(value), params)

    def sample(self, **kwargs: object) -> NoReturn:
        raise ModelError(f"{self.name} cannot start from a draw of its prior: use eg.initial_point(pta).")

    def get_ppf(self, value: object = None, **kwargs: object) -> NoReturn:
        raise ModelError(f"{self.name} has no prior transform: sample this model with eg.sample.")

    def __repr__(self) -> str:
        return f"{self.name}:{self._description}" + ("" if self._size is None else f"[{self._size}]")


def as_parameter(name: str, given: object, default: ParameterFactory | None) -> ParameterFactory:
    """The argument ``name`` as an enterprise parameter. A number becomes a constant."""
    kinds = parameter.Parameter, parameter.ConstantParameter
    if isinstance(given, Real) and math.isfinite(given):
        return parameter.Constant(float(given))
    if given is None or issubclass(given if isinstance(given, type) else type(given), kinds):
        return cast(ParameterFactory, given or default)
    raise InputError(f"{name} must be a number or an enterprise parameter, such as Uniform, not {given!r}.")


def value_of(param: Parameter, values: Values) -> float:
    """The value of a free parameter or of a constant."""
    if not isinstance(param, parameter.ConstantParameter):
        return values[param.name]
    if param.value is None:
        raise ModelError(f"{param.name} is a constant with no value: give it to pta.set_default_params.")
    return param.value
