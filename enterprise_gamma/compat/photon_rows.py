"""enterprise takes every row of a pulsar for a Gaussian TOA, and would give a likelihood of photons without a word.

A stock PTA may still be built of such a pulsar, and asked for its parameters and bases. Only the products with
the white noise are refused.
"""

import functools
from collections.abc import Callable
from types import ModuleType

import numpy as np

from enterprise_gamma.compat.hooks import after_import
from enterprise_gamma.errors import ModelError
from enterprise_gamma.types import EnterprisePTA, Pulsar, Signal


@functools.cache
def install() -> None:
    """Guard enterprise's PTA, whenever it is imported."""
    after_import("enterprise.signals.signal_base", _guard)


def _guard(signal_base: ModuleType) -> None:
    stock = signal_base.Signal.__init__

    @functools.wraps(stock)
    def remember(self: Signal, psr: Pulsar) -> None:
        stock(self, psr)
        vars(self)["_on_photons"] = bool(np.any(getattr(psr, "is_photon", False)))

    signal_base.Signal.__init__ = remember
    for name in ("get_TNr", "get_TNT", "get_rNr_logdet", "get_ndiag"):
        setattr(signal_base.PTA, name, _refusing(getattr(signal_base.PTA, name)))


def _refusing(stock: Callable[..., object]) -> Callable[..., object]:
    @functools.wraps(stock)
    def method(self: EnterprisePTA, *args: object, **kwargs: object) -> object:
        if "_all_radio" not in vars(self):
            for collection in self._signalcollections:
                if any(getattr(signal, "_on_photons", False) for signal in collection._signals):
                    raise ModelError(
                        f"{collection.psrname} has photons, which are not Gaussian: give its model an "
                        "eg.PhotonProfile, and build the PTA with eg.PTA. For an array, use eg.compress first."
                    )
            vars(self)["_all_radio"] = True
        return stock(self, *args, **kwargs)

    return method
