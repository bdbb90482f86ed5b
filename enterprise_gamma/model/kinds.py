"""Sorting the signals of one pulsar by the part that each plays in ``residuals = T b + n``."""

from dataclasses import dataclass, field
from typing import Any

from enterprise.signals import signal_base

from enterprise_gamma.compat import enterprise_cache
from enterprise_gamma.errors import ModelError
from enterprise_gamma.model.density import DensitySignal

_TIMING = ("linear timing model", "marginalizing linear timing model")


@dataclass
class SignalKinds:
    """The pulsar, and its signals by kind. ``epochs`` holds ECORR signals, of the kernel or the basis form."""

    psr: Any
    timing: list[Any] = field(default_factory=list)
    densities: list[Any] = field(default_factory=list)
    white: list[Any] = field(default_factory=list)
    epochs: list[Any] = field(default_factory=list)
    processes: list[Any] = field(default_factory=list)
    delays: list[Any] = field(default_factory=list)


def has_density(collection: Any) -> bool:
    """Whether one pulsar's model holds one of our densities."""
    return any(isinstance(signal, DensitySignal) for signal in collection._signals)


def sort_signals(collection: Any) -> SignalKinds:
    """Sort an enterprise ``SignalCollection``, refusing any signal whose effect would be lost."""
    kinds = SignalKinds(find_pulsar(collection))
    if kinds.psr is None:
        raise ModelError(f"{collection.psrname}: the model needs a timing model or a white-noise signal.")
    for signal in collection._signals:
        enterprise_cache.mend(type(signal))
        getattr(kinds, _kind(signal)).append(signal)
    if len(kinds.timing) > 1:
        raise ModelError(f"{collection.psrname} has {len(kinds.timing)} timing models: keep one.")
    return kinds


def _kind(signal: Any) -> str:
    if isinstance(signal, DensitySignal):
        return "densities"
    if getattr(signal, "_coefficients", None):
        raise ModelError(
            f"{signal.name} has coefficients=True: leave that out, as they are always sampled here."
        )
    if type(signal).get_logsignalprior is not signal_base.Signal.get_logsignalprior:
        raise ModelError(
            f"{signal.name} adds a likelihood term of its own (as wideband DMs do), which cannot be sampled here: "
            "leave it out, or use enterprise's own PTA."
        )
    if signal.signal_name in _TIMING:
        return "timing"
    if signal.signal_name == "basis ecorr" or (
        signal.signal_type == "white noise" and hasattr(signal, "_idxs")
    ):
        return "epochs"
    kinds = {
        "white noise": "white",
        "basis": "processes",
        "common basis": "processes",
        "deterministic": "delays",
    }
    if signal.signal_type not in kinds:
        raise ModelError(f"{signal.name} is of the unknown type {signal.signal_type!r}: leave it out.")
    return kinds[signal.signal_type]


def find_pulsar(collection: Any) -> Any:
    """The pulsar, or None. enterprise keeps it only inside its signals' functions."""
    for signal in collection._signals:
        for holder in vars(signal).values():
            for function in holder.values() if isinstance(holder, dict) else [holder]:
                psr = getattr(function, "_psr", function)
                if hasattr(psr, "toas") and hasattr(psr, "residuals"):
                    return psr
    return None
