"""enterprise's stale prior cache, which gives wrong likelihoods without a word.

``BasisGP._construct_prior`` works by changing ``self._phi``, yet remembers its last two calls. Evaluated
at A, B and A again, it skips the third call and leaves B's prior in place. It also skips a call after a
change of basis has reset ``_phi`` to zero. Users' own stock signals are affected, whenever they were made,
so the mend is applied to enterprise itself: ``_construct_prior`` remembers only the call that made the
present ``_phi``.

``PhysicalEphemerisSignal.get_delay`` has the same fault: both calls that it remembers return one array, which
holds the later delay. It is given a new array for each call.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from types import ModuleType, SimpleNamespace
from typing import TYPE_CHECKING

import numpy as np

from enterprise_gamma.compat.hooks import after_import, for_each_signal_class

if TYPE_CHECKING:
    from enterprise.signals.signal_base import Signal

_MODULE = "enterprise.signals.gp_signals"
_EPHEMERIS = ("enterprise.signals.deterministic_signals", "PhysicalEphemerisSignal")
_FACTORIES = ("BasisGP", "FFTBasisGP")


def is_stale() -> bool:
    """Whether a new stock signal gives B's prior when evaluated at A, B, A."""
    from enterprise.signals import gp_signals, parameter, utils

    spectrum = utils.powerlaw(log10_A=parameter.Uniform(-20, -10)("a"), gamma=4.0)
    psr = SimpleNamespace(name="probe", toas=np.linspace(0.0, 1e8, 4))
    signal = gp_signals.FourierBasisGP(spectrum, components=1)(psr)
    first, _, third = (np.array(signal.get_phi({"a": a})) for a in (-14.0, -13.0, -14.0))
    return not np.array_equal(first, third)


@functools.cache
def install() -> None:
    """Mend the signal classes that exist and those made later, whenever enterprise is imported."""
    after_import(_MODULE, _mend_if_stale)
    for_each_signal_class(_mend_ephemeris)


def _mend_if_stale(gp_signals: ModuleType) -> None:
    if is_stale():
        for_each_signal_class(mend)


def mend(signal_class: type) -> None:
    """Mend one class and its bases."""
    for base in signal_class.__mro__:
        method = vars(base).get("_construct_prior")
        stock = base.__module__ == _MODULE and base.__name__ in _FACTORIES
        if stock and method is not None and not hasattr(method, "mended"):
            base._construct_prior = _one_deep(method)  # type: ignore[attr-defined]


def _mend_ephemeris(signal_class: type) -> None:
    stock = vars(signal_class).get("get_delay")
    if stock is None or (signal_class.__module__, signal_class.__name__) != _EPHEMERIS:
        return

    def get_delay(self: Signal, params: dict[str, float] = {}) -> object:  # noqa: B006
        self._delay = np.copy(getattr(self, "_delay", 0.0))
        return stock(self, params)

    signal_class.get_delay = get_delay  # type: ignore[attr-defined]


def _one_deep(cached: Callable[..., None]) -> Callable[..., None]:
    def _construct_prior(self: Signal, params: dict[str, float] = {}) -> None:  # noqa: B006
        keys = vars(self).get("_cache_list__construct_prior", [])
        keep = 1 if vars(self).get("_phi_made") is self._phi else 0
        while len(keys) > keep:
            self._cache__construct_prior.pop(keys.pop(0), None)  # A call that raised left only its key.
        cached(self, params)
        self._phi_made = self._phi

    _construct_prior.mended = True  # type: ignore[attr-defined]
    return _construct_prior
