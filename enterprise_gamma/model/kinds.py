"""Sorting the signals of one pulsar by the part that each plays in ``residuals = T b + n``."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from enterprise.signals import signal_base

from enterprise_gamma.errors import ModelError
from enterprise_gamma.model.density import DensitySignal
from enterprise_gamma.types import Array, EnterprisePTA, Pulsar, Signal, SignalCollection

_TIMING = ("linear timing model", "marginalizing linear timing model")


@dataclass
class SignalKinds:
    """The pulsar, and its signals by kind. ``epochs`` holds ECORR signals, of the kernel or the basis form."""

    psr: Pulsar
    timing: list[Signal] = field(default_factory=list)
    densities: list[DensitySignal] = field(default_factory=list)
    white: list[Signal] = field(default_factory=list)
    epochs: list[Signal] = field(default_factory=list)
    processes: list[Signal] = field(default_factory=list)
    delays: list[Signal] = field(default_factory=list)

    @property
    def every(self) -> list[Signal]:
        """All but the timing model."""
        return [*self.densities, *self.white, *self.epochs, *self.processes, *self.delays]


def has_density(collection: SignalCollection) -> bool:
    """Whether one pulsar's model holds a density under which its coefficients must be sampled."""
    return any(isinstance(signal, DensitySignal) and not signal.in_array for signal in collection._signals)


def signals_of(pta: EnterprisePTA) -> list[Signal]:
    """Every signal of every pulsar."""
    return [signal for collection in pta.pulsarmodels for signal in collection.signals]


def radio_index(psr: Pulsar) -> Array:
    """The rows that are radio TOAs, and so have a density even if no signal gives them one."""
    return np.flatnonzero(~getattr(psr, "is_photon", np.zeros(len(psr.toas), bool)))


def require_densities(psr: Pulsar, densities: Sequence[DensitySignal] = ()) -> None:
    """Refuse a row that is left with no density, or with two."""
    claims = np.bincount(
        np.concatenate([np.empty(0, int), *(own.index for own in densities)]), None, len(psr.toas)
    )
    if np.any(np.delete(claims, radio_index(psr)) != 1):
        raise ModelError(f"{psr.name} has photons, so its model needs exactly one eg.PhotonProfile.")
    if claims.max() > 1:
        names = " and ".join(own.signal_id for own in densities if np.any(claims[own.index] > 1))
        raise ModelError(f"{psr.name}: radio TOAs take one density, but the model has {names}: keep one.")


def sort_signals(collection: SignalCollection) -> SignalKinds:
    """Sort an enterprise ``SignalCollection``, refusing any signal whose effect would be lost."""
    psr = find_pulsar(collection)
    if psr is None:
        raise ModelError(f"{collection.psrname}: the model needs a timing model or a white-noise signal.")
    kinds = SignalKinds(psr)
    for signal in collection._signals:
        getattr(kinds, _kind(signal)).append(signal)
    if len(kinds.timing) > 1:
        raise ModelError(f"{collection.psrname} has {len(kinds.timing)} timing models: keep one.")
    return kinds


def _kind(signal: Signal) -> str:
    if isinstance(signal, DensitySignal):
        return "densities"
    if getattr(signal, "_coefficients", None):
        raise ModelError(
            f"{signal.name} has coefficients=True: leave that out, as they are always sampled here."
        )
    if signal.get_logsignalprior.__func__ is not signal_base.Signal.get_logsignalprior:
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


def find_pulsar(collection: SignalCollection) -> Pulsar | None:
    """The pulsar, or None. enterprise keeps it only inside its signals' functions."""
    for signal in collection._signals:
        for holder in vars(signal).values():
            for function in holder.values() if isinstance(holder, dict) else [holder]:
                psr = getattr(function, "_psr", function)
                if hasattr(psr, "toas") and hasattr(psr, "residuals"):
                    return psr
    return None


def pulsar_of(collection: SignalCollection) -> Pulsar:
    """The pulsar that a signal collection was made from."""
    psr = find_pulsar(collection)
    if psr is None:
        raise ModelError(
            f"the model of {collection.psrname} has no noise: add white noise and a timing model"
        )
    return psr
