"""Refusing the models that would give a wrong number on compressed pulsars."""

from collections.abc import Sequence
from itertools import combinations
from typing import cast

import numpy as np

from enterprise_gamma.data.limits import CORRELATED, PULSARS
from enterprise_gamma.errors import ModelError
from enterprise_gamma.fourier import identity
from enterprise_gamma.fourier.kinds import ArraySignal, CompressedData
from enterprise_gamma.model.kinds import pulsar_of
from enterprise_gamma.types import Array, EnterprisePTA, Pulsar, Signal

ONLY_RED = (
    "it takes only eg.FourierData() and achromatic signals, so put white noise, DM, "
    "the timing model and its own deterministic signals in the model that is compressed"
)
NEEDS_DELAYS = (
    "compress it with delays=True (delays = true under [compress]) to hold any smooth achromatic delay"
)
SAME_FREQUENCY = 1e-12
"""Relative differences of frequency below this are rounding."""


def check_compressed(psr: Pulsar, signals: Sequence[Signal]) -> None:
    """Raise unless the signals are one ``FourierData`` and achromatic signals that the pulsar holds."""
    count = sum(isinstance(signal, CompressedData) for signal in signals)
    if count == 0:
        raise ModelError(f"{psr.name} is compressed, but its model lacks the data: add eg.FourierData()")
    if count > 1:
        raise ModelError(f"the model of {psr.name} has eg.FourierData() {count} times: keep one")
    for signal in signals:
        if isinstance(signal, ArraySignal):
            continue
        is_delay = signal.signal_type == "deterministic"
        if ("basis" in signal.signal_type or is_delay) and getattr(signal, "_keys", [""]) != [""]:
            raise ModelError(
                f"{signal.signal_id} has a selection, but {psr.name} is compressed and has no backends or bands "
                "left: put noise of some TOAs alone in the model that is compressed"
            )
        if is_delay:
            _check_delay(psr, signal)
            continue
        if any(
            "Tspan" in set(f.func_args) - set(f.func_kwargs) for f in identity.functions(signal, "_bases")
        ):
            raise ModelError(f"the basis of {signal.signal_id} has no Tspan: give it Tspan={psr.Tspan!r}")
        basis = signal.get_basis() if "basis" in signal.signal_type and not signal.basis_params else None
        if basis is None:
            raise ModelError(f"{psr.name} is compressed and cannot have {signal.signal_id}: {ONLY_RED}")
        if not psr.delays:
            _check_basis(psr, signal, basis)
        elif not psr.delays.carries(basis, _fixed_variances(signal)):
            raise psr.delays.refusal(psr.name, f"the basis of {signal.signal_id} is too sharp")


def _fixed_variances(signal: Signal) -> Array | None:
    phi = None if signal._params else np.asarray(signal.get_phi({}))
    return phi if phi is None or phi.ndim == 1 else phi.diagonal()


def _check_delay(psr: Pulsar, signal: Signal) -> None:
    for function in identity.functions(signal, "_wf"):
        if "freqs" in getattr(function, "func_args", ()):
            raise ModelError(
                f"{psr.name} is compressed and cannot have the chromatic {signal.signal_id}: {ONLY_RED}"
            )
    if not psr.delays:
        raise ModelError(
            f"{psr.name} is compressed and cannot have {signal.signal_id}: {NEEDS_DELAYS}. If the signal is this "
            "pulsar's own, put it in the model that is compressed"
        )


def labels(signal: Signal) -> Array:
    """The label of each column of a signal's basis: for a Fourier basis, its frequency (Hz)."""
    signal.get_basis()
    return np.concatenate([np.ravel(cast(Array, part)) for part in identity.functions(signal, "_labels")])


def _check_basis(psr: Pulsar, signal: Signal, basis: Array) -> None:
    harmonics = labels(signal) * psr.Tspan
    nearest = np.rint(harmonics)
    advice = f"give it Tspan={psr.Tspan!r} and at most components={psr.frequencies.size}, or {NEEDS_DELAYS}"
    if harmonics.shape != basis.shape[1:] or not np.allclose(harmonics, nearest, rtol=SAME_FREQUENCY, atol=0):
        raise ModelError(f"{signal.signal_id} is not on the frequencies that {psr.name} holds: {advice}")
    if nearest.min() < 1 or nearest.max() > psr.frequencies.size:
        raise ModelError(f"{signal.signal_id} has frequencies that {psr.name} does not hold: {advice}")
    amplitudes = np.linalg.lstsq(psr.basis, basis, rcond=None)[0]
    at_label = np.arange(psr.h.size)[:, None] // 2 + 1 == nearest
    if not np.allclose(psr.basis @ (amplitudes * at_label), basis, rtol=0, atol=1e-7):
        raise ModelError(
            f"{signal.signal_id} is not made of sinusoids, and {psr.name} is compressed: {ONLY_RED}"
        )


def check_spans(compressed: Sequence[Pulsar]) -> None:
    """Raise unless the compressed pulsars share one frequency grid."""
    for psr in compressed[1:]:
        first = compressed[0]
        if abs(psr.Tspan / first.Tspan - 1) > SAME_FREQUENCY:
            raise ModelError(
                f"{first.name} was compressed with Tspan={first.Tspan!r} and {psr.name} with "
                f"Tspan={psr.Tspan!r}: compress both with one Tspan"
            )


def _is_correlated(signal: Signal) -> bool:
    return signal.signal_type == "common basis" and not signal.basis_params


def check_array(pta: EnterprisePTA) -> None:
    """Raise if the pulsars do not make an array: too many, unequal grids, or a pulsar or data set entered twice."""
    PULSARS.check(len(pta.pulsarmodels), "the array")
    sizes = (
        max((own.get_basis().shape[1] for own in collection.signals if _is_correlated(own)), default=0)
        for collection in pta.pulsarmodels
    )
    CORRELATED.check(sum(sizes), "the array")
    psrs = [pulsar_of(collection) for collection in pta.pulsarmodels]
    check_spans([psr for psr in psrs if hasattr(psr, "K")])
    for first, second in combinations(psrs, 2):
        # The dot product spares most pairs the slower, exact angle.
        near = np.dot(first.pos, second.pos) > 0.999
        if first.name == second.name or (
            near and identity.separation(first.pos, second.pos) < identity.SAME_SOURCE_ARCSEC
        ):
            pair = f"{first.name} and {second.name}"
            if identity.share_data(identity.fingerprints(first), identity.fingerprints(second)):
                raise ModelError(f"{pair} hold the same data, which would count twice: leave one out")
            raise ModelError(f"{pair} are one pulsar: compress both and join them with FourierPulsar.combine")
