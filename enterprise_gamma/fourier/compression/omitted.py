"""Which signals compression leaves out, because the array's model supplies them."""

import copy

import numpy as np
from enterprise.signals.gp_bases import createfourierdesignmatrix_red
from enterprise.signals.signal_base import CommonSignal

from enterprise_gamma.errors import ModelError
from enterprise_gamma.fourier import checks, identity
from enterprise_gamma.fourier.marginal import BasisPrior, refresh
from enterprise_gamma.model.density import CoefficientPrior
from enterprise_gamma.model.kinds import pulsar_of
from enterprise_gamma.model.orbit import OrbitSignal
from enterprise_gamma.model.parameters import check_constants
from enterprise_gamma.model.processes import AchromaticSignal
from enterprise_gamma.notices import notify, warn
from enterprise_gamma.types import Array, Pulsar, Signal, SignalCollection


def without_red(
    collection: SignalCollection, frequencies: Array
) -> tuple[SignalCollection, list[BasisPrior]]:
    """A pulsar's model less its achromatic red processes, and the fixed part of those above ``frequencies``."""
    psr = pulsar_of(collection)
    refresh(collection)
    red = [signal for signal in collection.signals if _is_red(signal, psr)]
    targets = {signal.name for signal in red}
    omitted = red + [s for s in collection.signals if isinstance(s, CoefficientPrior) and s.target in targets]
    rest = copy.copy(collection)
    rest._signals = [signal for signal in collection.signals if signal not in omitted]
    for signal in rest.signals:
        if isinstance(signal, CommonSignal):
            raise ModelError(
                f"{signal.signal_id} is shared between pulsars but is not an achromatic red process, "
                f"so {psr.name} cannot be compressed: remove it, or keep the pulsar in the time domain"
            )
    check_constants(rest.signals)
    above = [part for signal in red for part in _above_band(signal, frequencies)]
    if omitted:
        names = " and ".join(signal.signal_id for signal in omitted)
        notify(f"{psr.name}: compression leaves out {names}; red processes belong in the array's model")
    return rest, above


def shared_parameters(collection: SignalCollection) -> list[str]:
    """Warn of free parameters that are named as an array's and not as this pulsar's, and return the problem."""
    own = f"{collection.psrname}_"
    names = sorted(
        {p.name for signal in collection.signals for p in signal.params if not p.name.startswith(own)}
    )
    if not names:
        return []
    problem = (
        f"compression integrates {', '.join(names)} out of this pulsar alone, so no other pulsar can share it. "
        "Fix it, or keep the pulsar in the time domain. If it is this pulsar's own, give its prior no name."
    )
    warn(f"{collection.psrname}: {problem}")
    return [problem]


def _is_red(signal: Signal, psr: Pulsar) -> bool:
    if "basis" not in signal.signal_type or signal.basis_params or isinstance(signal, OrbitSignal):
        return False
    if isinstance(signal, AchromaticSignal):
        return True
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


def _above_band(signal: Signal, frequencies: Array) -> list[BasisPrior]:
    """The part of a red process that no array on ``frequencies`` can supply, if it is known."""
    if isinstance(signal, AchromaticSignal):
        return []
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
