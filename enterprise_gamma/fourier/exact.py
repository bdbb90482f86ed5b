"""Exact compression of a pulsar with fixed Gaussian noise: K = F'C^-1 F and h = F'C^-1 r."""

from typing import Any

import numpy as np
from enterprise.signals.gp_bases import createfourierdesignmatrix_red
from enterprise.signals.signal_base import CommonSignal

from enterprise_gamma.arrays import Array
from enterprise_gamma.errors import ModelError
from enterprise_gamma.fourier import checks, identity
from enterprise_gamma.fourier.marginal import (
    Process,
    Quadratic,
    check_constants,
    marginalise,
    noise_of,
    refresh,
)
from enterprise_gamma.notices import notify, warn


def red_signals(collection: Any) -> list[Any]:
    """The achromatic red processes on all TOAs. The array supplies these, so compression omits them."""
    psr = identity.pulsar_of(collection)
    red = [signal for signal in collection.signals if _is_red(signal, psr)]
    for signal in collection.signals:
        if isinstance(signal, CommonSignal) and signal not in red:
            raise ModelError(
                f"{signal.signal_id} is shared between pulsars but is not an achromatic red process, "
                f"so {psr.name} cannot be compressed: remove it, or keep the pulsar in the time domain"
            )
    return red


def nuisance_names(collection: Any) -> list[str]:
    """The free parameters that compression has to integrate over."""
    red = red_signals(collection)
    return sorted({p.name for signal in collection.signals if signal not in red for p in signal.params})


def exact_quadratic(collection: Any, frequencies: Array) -> Quadratic:
    """The likelihood of the Fourier amplitudes at ``frequencies`` (Hz), all else integrated out."""
    psr = identity.pulsar_of(collection)
    red = red_signals(collection)
    others = [signal for signal in collection.signals if signal not in red]
    check_constants(others)
    refresh(collection)
    processes = [(s.get_basis({}), np.array(s.get_phi({}))) for s in others if s.get_basis({}) is not None]
    processes += [part for signal in red for part in _above_band(signal, frequencies)]
    if red:
        names = " and ".join(signal.signal_id for signal in red)
        notify(f"{psr.name}: compression leaves out {names}; red processes belong in the array's model")
    basis = createfourierdesignmatrix_red(psr.toas, modes=frequencies)[0]
    return marginalise(noise_of(collection, {}), collection.get_detres({}), basis, processes)


def _is_red(signal: Any, psr: Any) -> bool:
    if "basis" not in signal.signal_type or signal.basis_params:
        return False
    bases = identity.functions(signal, "_bases")
    if len(bases) != 1 or not all(np.all(mask) for mask in getattr(signal, "_masks", [])):
        return False
    function = bases[0]._func.__name__
    if function in ("createfourierdesignmatrix_red", "create_fft_time_basis"):
        return True
    # A DM process is a plain sinusoid too if every TOA is at its reference frequency.
    if "freqs" in bases[0].func_args and function != "createfourierdesignmatrix_general":
        return False
    basis = signal.get_basis()
    if basis is None or checks.labels(signal).size != basis.shape[1] or basis.shape[1] % 2:
        return False
    return np.allclose(basis, createfourierdesignmatrix_red(psr.toas, modes=checks.labels(signal)[::2])[0])


def _above_band(signal: Any, frequencies: Array) -> list[Process]:
    """The part of a red process that no array on ``frequencies`` can supply, if it is known."""
    labels = checks.labels(signal)
    if identity.functions(signal, "_bases")[0]._func.__name__ == "create_fft_time_basis":
        return []
    above = labels > frequencies[-1] + frequencies[0] / 2
    if not above.any():
        return []
    subject = f"{signal.psrname}: {signal.signal_id} has {above.sum() // 2} frequencies above those held"
    if any(getattr(parameter, "value", None) is None for parameter in signal._params.values()):
        warn(f"{subject}, whose power is ignored: raise components, or fix its parameters")
        return []
    notify(f"{subject}, which are integrated out as noise")
    prior = np.array(signal.get_phi({}))
    return [
        (signal.get_basis({})[:, above], prior[above] if prior.ndim == 1 else prior[np.ix_(above, above)])
    ]
