"""A second ``set_default_params`` leaves enterprise's likelihood as it was, without a word.

Its caches are keyed by the free parameters alone. The mend drops those that a changed constant makes stale, and no
others: a basis with random phases, say, would be drawn anew.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from enterprise_gamma.compat.hooks import after_import, for_each_collection_class

if TYPE_CHECKING:
    from enterprise.signals.signal_base import PTA, Signal, SignalCollection


@functools.cache
def install() -> None:
    """Mend the models that exist, and those made later, whenever enterprise is imported."""
    for_each_collection_class(_mend_pulsar_defaults)
    after_import("enterprise.signals.signal_base", _mend_array_defaults)


def _mend_pulsar_defaults(collection_class: type[SignalCollection]) -> None:
    stock = collection_class.set_default_params

    @functools.wraps(stock)
    def set_default_params(self: SignalCollection, params: Mapping[str, object]) -> None:
        stock(self, params)
        for signal in self._signals:
            if changed := _changed_constants(signal, params):
                new_basis = bool(changed & _basis_names(signal))
                _drop_caches(signal, keep=() if new_basis else ("_construct_basis",))
                _drop_caches(self)
                for name in ("_idx", "_Fmat") if new_basis else ():  # Other columns may now be equal.
                    vars(self).pop(name, None)

    collection_class.set_default_params = set_default_params


def _mend_array_defaults(signal_base: ModuleType) -> None:
    stock = signal_base.PTA.set_default_params

    @functools.wraps(stock)
    def set_default_params(self: PTA, params: Mapping[str, object]) -> None:
        stock(self, params)
        # The sparse factor holds the old pattern of zeros.
        getattr(vars(self).get("_lnlike"), "__dict__", {}).pop("cf_sp", None)

    signal_base.PTA.set_default_params = set_default_params


def _changed_constants(signal: Signal, given: Mapping[str, object]) -> set[str]:
    """Since this signal's last call. A constant that it shares may have been set through another model."""
    params = getattr(signal, "_params", {}).values()
    now = {param.name: np.array(param.value).tolist() for param in params if hasattr(param, "value")}
    before = vars(signal).get("_constants_seen", {name: now[name] for name in now if name not in given})
    signal._constants_seen = now
    return {name for name in now if name not in before or before[name] != now[name]}


def _basis_names(signal: Signal) -> set[str]:
    """The parameters that may shape a signal's basis: all of them, unless it is built as enterprise's are."""
    if not hasattr(signal, "_bases"):
        owners = [signal] if "basis" in signal.signal_type else []
    else:
        owners = list(signal._bases.values()) if isinstance(signal._bases, dict) else [signal._bases]
    return {param.name for owner in owners for param in getattr(owner, "_params", signal._params).values()}


def _drop_caches(owner: object, keep: tuple[str, ...] = ()) -> None:
    for name in [name for name in vars(owner) if name.startswith("_cache_") and not name.endswith(keep)]:
        delattr(owner, name)
