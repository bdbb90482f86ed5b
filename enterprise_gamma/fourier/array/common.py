"""The processes that pulsars share: which modes they occupy, and how they are correlated."""

from collections import Counter

import numpy as np

from enterprise_gamma.errors import ModelError
from enterprise_gamma.fourier import checks
from enterprise_gamma.fourier.array.members import is_diagonal
from enterprise_gamma.fourier.array.parameters import Parameters
from enterprise_gamma.types import Array, EnterprisePTA, Signal, Values

_USE_STOCK = "use enterprise's own signal_base.PTA with setup_sampler"


class Common:
    """One shared process. ``signals`` holds its signal in each pulsar that has it, by the pulsar's index."""

    def __init__(self, signals: dict[int, Signal], parameters: Parameters, params: Values) -> None:
        self.signals = signals
        self.first = next(iter(signals.values()))
        self.slots = np.empty(0, dtype=int)
        """Its place among the array's correlated modes, set by ``assign_slots``."""
        self._parameters = parameters
        self._orf = getattr(self.first, "_orf", None)
        self.indices = parameters.indices(self._orf.params if self._orf else [])
        """The parameters of its overlap reduction function."""
        for signal in signals.values():
            self._check(signal, params)

    def correlations(self, x: Array, pulsars: int) -> Array:
        """The overlap reduction function, (its modes, pulsars, pulsars)."""
        params = self._parameters.mapping(x)
        result = np.zeros((self.slots.size, pulsars, pulsars))
        for p, first in self.signals.items():
            for q, second in self.signals.items():
                if q >= p:
                    value = self._orf(first._psrpos, second._psrpos, params=params) if self._orf else p == q
                    result[:, p, q] = result[:, q, p] = value
        return result

    def _check(self, signal: Signal, params: Values) -> None:
        name = signal.signal_id
        if not is_diagonal(signal, params) or not hasattr(signal, "_prior"):
            raise ModelError(f"{name} needs a fixed basis and a diagonal spectrum to be fast: {_USE_STOCK}")
        if signal.params != self.first.params:
            raise ModelError(f"{name} has different parameters in each pulsar: use common_red_noise_block")
        one, two = checks.labels(self.first), checks.labels(signal)
        if one.shape != two.shape or not np.allclose(one, two, rtol=checks.SAME_FREQUENCY, atol=0):
            raise ModelError(
                f"{name} has different frequencies in {self.first.psrname} and {signal.psrname}: "
                "give it the array's Tspan"
            )


def find_commons(
    pta: EnterprisePTA, also: str | None, parameters: Parameters, params: Values
) -> list[Common]:
    """The correlated processes, after the one named ``also``, which is counted even if it is uncorrelated."""
    groups: dict[type, dict[int, Signal]] = {}
    for p, collection in enumerate(pta.pulsarmodels):
        for signal in collection.signals:
            if signal.signal_id == also or (hasattr(signal, "get_phicross") and signal in collection._idx):
                if p in groups.setdefault(type(signal), {}):
                    raise ModelError(f"{collection.psrname} has {signal.signal_id} twice: keep one")
                groups[type(signal)][p] = signal
    names = [next(iter(signals.values())).signal_id for signals in groups.values()]
    for name in names:
        if names.count(name) > 1:
            raise ModelError(
                f"separate common processes are named {name}, and would not be correlated with each other: "
                "make the block once and use it for all pulsars, or give the blocks different names"
            )
    commons = [Common(signals, parameters, params) for signals in groups.values()]
    return sorted(commons, key=lambda common: common.first.signal_id != also)


def shared_names(pta: EnterprisePTA) -> list[str]:
    """The processes whose parameters all belong to several pulsars, with any whose name has "gw" first."""
    uses = Counter(param.name for collection in pta.pulsarmodels for param in collection.params)
    names = {
        signal.signal_id: None
        for collection in pta.pulsarmodels
        for signal in collection.signals
        if "basis" in signal.signal_type and min((uses[param.name] for param in signal.params), default=0) > 1
    }
    return sorted(names, key=lambda name: "gw" not in name)


def assign_slots(pta: EnterprisePTA, commons: list[Common]) -> Array:
    """For each pulsar and correlated mode, the column of its basis or -1. Equal columns share a mode."""
    modes: list[Array] = []
    for common in commons:
        columns = np.full((checks.labels(common.first).size, len(pta)), -1)
        for p, signal in common.signals.items():
            columns[:, p] = pta[p]._idx[signal]
        common.slots = np.array([_slot(modes, column, common.first.signal_id) for column in columns])
    return np.array(modes, dtype=int).reshape(-1, len(pta)).T


def _slot(modes: list[Array], column: Array, name: str) -> int:
    present = column >= 0
    matches = [slot for slot, mode in enumerate(modes) if np.any(present & (mode == column))]
    if not matches:
        modes.append(column.copy())
        return len(modes) - 1
    mode = modes[matches[0]]
    if len(matches) > 1 or np.any(present & (mode >= 0) & (mode != column)):
        raise ModelError(f"{name} shares its columns in only some pulsars: give it combine=False")
    mode[present] = column[present]
    return matches[0]
