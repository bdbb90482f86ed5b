"""``TimingModel``: the linear timing model, with a flat or a Gaussian prior on each parameter."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from enterprise.signals import signal_base, utils

from enterprise_gamma.errors import ModelError
from enterprise_gamma.model.density import Values
from enterprise_gamma.types import Array

TimingPriors = Mapping[str, tuple[float | str, float]]


def TimingModel(priors: TimingPriors | None = None, relative: bool = False) -> type:
    """The linear timing model. Parameters named in ``priors`` get Gaussian priors, and the rest flat ones.

    ``priors`` maps a free parameter to ``(mean, sigma)``. The mean is the parameter's value, not an offset.
    A number is in PINT's units (RAJ in hours), as is its sigma. Text is read as in a par file, and then so
    is its sigma (seconds of time for RAJ, arcseconds for DECJ). With ``relative``, means are offsets from
    the par file's values, which is the only form that a pulsar without its par file can take.
    """

    class TimingModel(TimingSignal):
        def __init__(self, psr: Any) -> None:
            super().__init__(psr, priors or {}, relative)

    return TimingModel


def timing_names(psr: Any) -> list[str]:
    """The names of the columns of ``psr.Mmat``, or their numbers if the pulsar does not know them."""
    names, count = [str(name) for name in getattr(psr, "fitpars", [])], psr.Mmat.shape[1]
    return names if len(set(names)) == len(names) == count else [str(column) for column in range(count)]


class TimingSignal(signal_base.Signal):
    """``means`` and ``sigmas`` are the priors of the offsets, in PINT's units. Flat ones have sigma = inf."""

    signal_type = "basis"
    signal_name = "linear timing model"
    signal_id = "linear_timing_model"
    basis_combine = False
    basis_params = ()

    def __init__(self, psr: Any, priors: TimingPriors, relative: bool) -> None:
        super().__init__(psr)
        self.psr, self.name = psr, f"{psr.name}_{self.signal_id}"
        self._params: dict[str, Any] = {}
        names = timing_names(psr)
        self.means, self.sigmas = np.zeros(len(names)), np.full(len(names), np.inf)
        for name, (mean, sigma) in priors.items():
            if name not in names or name == "Offset":
                free = ", ".join(other for other in names if other != "Offset")
                raise ModelError(
                    f"{psr.name}: {name} has a prior but is not free. Give it a fit flag of 1 in the par file, "
                    f"or drop the prior. Free now: {free}."
                )
            if not 0 < sigma < math.inf:
                raise ModelError(f"{psr.name}: the prior on {name} needs a positive sigma, not {sigma}.")
            column = names.index(name)
            self.means[column], self.sigmas[column] = (
                (float(mean), sigma) if relative else _as_offset(psr, name, mean, sigma)
            )
            if not math.isfinite(self.means[column]):
                raise ModelError(f"{psr.name}: the prior on {name} needs a finite mean, not {mean}.")

    def get_basis(self, params: Values | None = None) -> Array:
        return self.psr.Mmat / self._norms()

    def get_phi(self, params: Values) -> Array:
        """For stock likelihoods, with enterprise's stand-in for a flat prior."""
        return utils.KernelMatrix(np.minimum((self.sigmas * self._norms()) ** 2, 1e40))

    def get_delay(self, params: Values | None = None) -> Array:
        return self.psr.Mmat @ self.means

    def _norms(self) -> Array:
        norms = np.linalg.norm(self.psr.Mmat, axis=0)
        return np.where(norms > 0, norms, 1.0)


def _as_offset(psr: Any, name: str, mean: float | str, sigma: float) -> tuple[float, float]:
    model = psr.par.model if hasattr(psr, "par") else getattr(psr, "model", None)
    if model is None:
        raise ModelError(
            f"{psr.name} does not carry its par file, so the value of {name} is unknown: give the prior's mean "
            "as an offset, with eg.TimingModel(priors, relative=True)."
        )
    if not isinstance(mean, str):
        # Beside ORBWAVE terms PINT's model has no room for FB2 and higher, but the pulsar keeps them.
        value = model[name].value if name in model.params else np.longdouble(psr.timing_value(name)[0])
        return float(np.longdouble(mean) - value), sigma
    if not hasattr(psr, "timing_offset"):
        raise ModelError(f"{psr.name}: give the prior on {name} as a number in PINT's units, not as text.")
    return psr.timing_offset(name, mean, sigma)
