"""One deterministic signal, in all the pulsars that have it."""

from typing import Self

import numpy as np

from enterprise_gamma.fourier import identity
from enterprise_gamma.fourier.array.parameters import Parameters
from enterprise_gamma.model.parameters import prior_draws
from enterprise_gamma.types import Array, Function, Signal

_TRIALS = 3


def function_of(signal: Signal) -> Function | None:
    """The enterprise function that makes a signal's delay, if it is a plain one."""
    found = identity.functions(signal, "_wf")
    return found[0] if len(found) == 1 and hasattr(found[0], "_func") and not found[0]._funcs else None


def find_argument(function: Function, key: str, parameters: Parameters) -> tuple[int, float | None]:
    """An argument's place in x, or else -1 and any value that it was given."""
    parameter = function._params.get(key)
    if parameter is not None and not hasattr(parameter, "value"):
        return int(parameters.indices([parameter])[0]), None
    return -1, parameter.value if parameter is not None else function._defaults.get(key)


class Waveform:
    """Called with x, gives the delays (s) at ``times`` (P, times). While its parameters stay, so does the object.

    This one asks the ``signals``, which it holds by the index of their pulsars.
    """

    rounding = 0.0
    """Of the stock function, in seconds."""

    def __init__(self, signals: dict[int, Signal], times: Array, parameters: Parameters) -> None:
        self.signals, self.times, self.parameters = signals, times, parameters
        self.first = next(iter(signals.values()))
        self._params = list({p.name: p for signal in signals.values() for p in signal.params}.values())
        self.indices = parameters.indices(self._params)
        self._recent: dict[bytes, Array] = {}

    @classmethod
    def of(cls, stock: "Waveform") -> Self | None:
        """This kind's own form of a waveform, if it can tell that there is one."""
        return None

    def __call__(self, x: Array) -> Array:
        key = x[self.indices].tobytes()
        delays = self._recent.pop(key) if key in self._recent else self._delays(x)
        self._recent = dict([*self._recent.items()][-1:]) | {key: delays}
        return delays

    def draws(self, count: int) -> Array:
        """Points whose own parameters are from their priors, and are always the same."""
        points = np.zeros((count, self.parameters.size))
        names = {p.name for p in self._params}
        ordered = [p for p in self.parameters.all if p.name in names]
        points[:, self.indices] = prior_draws(ordered, count, seed=0)
        return points

    def agrees_with(self, stock: "Waveform") -> bool:
        """Whether the two give the same delays."""
        for x in self.draws(_TRIALS):
            ours, theirs = self(x), stock(x)
            if not all(
                np.abs(ours[p] - theirs[p])[: signal._ntoas].max()
                <= 1e-6 * np.abs(theirs).max() + self.rounding
                for p, signal in self.signals.items()
            ):
                return False
        return True

    def can_be_drawn(self) -> bool:
        return bool(self._params) and all(p._sampler is not None for p in self._params)

    def _delays(self, x: Array) -> Array:
        params, delays = self.parameters.mapping(x), np.zeros(self.times.shape)
        for p, signal in self.signals.items():
            delay = signal.get_delay(params)
            delays[p, : len(delay)] = delay
        return delays


class LinearWaveform(Waveform):
    """BayesEphem: ``offset`` plus the parameters times the ``columns`` (P, parameters, times)."""

    rounding = 1e-12
    offset: Array
    columns: Array

    @classmethod
    def of(cls, stock: Waveform) -> Self | None:
        if not stock.can_be_drawn():
            return None
        made, origin = cls(stock.signals, stock.times, stock.parameters), np.zeros(stock.parameters.size)
        steps = np.abs(stock.draws(20)).max(axis=0)
        made.offset = stock(origin)
        columns = [
            (stock(steps * (np.arange(steps.size) == n)) - made.offset) / steps[n] for n in stock.indices
        ]
        made.columns = np.stack(columns, axis=1)
        return made

    def _delays(self, x: Array) -> Array:
        return self.offset + x[self.indices] @ self.columns
