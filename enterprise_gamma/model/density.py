"""What a density is to the model. ``sampler.density.Density`` adds how it is sampled."""

from collections.abc import Callable, Sequence
from typing import NoReturn

import numpy as np
from enterprise.signals import signal_base

from enterprise_gamma.errors import ModelError
from enterprise_gamma.model.processes import PriorFactor, Process, Processes
from enterprise_gamma.model.rows import DensityRows
from enterprise_gamma.types import Array, EnterprisePTA, Parameter, Pulsar, Signal, Values


class DensitySignal(signal_base.Signal):
    """A signal that replaces a Gaussian: that of the pulsar's rows ``index``, or a process's prior.

    Stock likelihoods cannot evaluate it, and are refused.
    """

    signal_type = "white noise"
    signal_id: str
    index: Array = np.empty(0, int)
    options = ""
    """Any settings that the parameters do not show. A run resumes only if they are unchanged."""
    rank = 0
    """A density of lower rank has its rows first, and is asked first."""
    in_array = False
    """True if it belongs to an array, which integrates the coefficients out with ``array_likelihood``."""

    def __init__(self, psr: Pulsar) -> None:
        super().__init__(psr)
        self.psr, self.name = psr, f"{psr.name}_{self.signal_id}"
        self._params: dict[str, Parameter] = {}

    def make_rows(self, white: Sequence[Signal], epochs: Sequence[Signal]) -> DensityRows:
        """The likelihood of the rows ``index``, if it has any, under the model's white noise and ECORR."""
        raise NotImplementedError

    def robust(self) -> "DensitySignal":
        """The density to find the posterior with, if this one could not find it from afar."""
        return self

    def initial_values(self, start: Values) -> Values:
        """Values for any parameters that cannot begin, as in ``start``, at their priors' medians."""
        return {}

    def array_likelihood(self, pta: EnterprisePTA) -> Callable[..., float]:
        """What takes the place of enterprise's ``LogLikelihood``, if it is ``in_array``."""
        raise NotImplementedError

    @property
    def ndiag_params(self) -> list[str]:
        return [param.name for param in self.params]

    def get_ndiag(self, params: Values) -> NoReturn:
        raise ModelError(
            f"{self.name} is not Gaussian, so enterprise's own likelihood and statistics cannot use it: "
            "build the PTA with eg.PTA, or compress the pulsar with eg.compress for use in an array."
        )

    get_logsignalprior = get_ndiag


class CoefficientPrior(DensitySignal):
    """A density that changes the prior of the process whose full name is ``target``."""

    def __init__(self, psr: Pulsar, name: str) -> None:
        super().__init__(psr)
        self.target, self.options = f"{psr.name}_{name}", self.signal_name

    def amend(self, process: Process) -> list[Parameter]:
        """Add to the process's variances. Returns the hyperparameters that this brings."""
        return []

    def factor(self, processes: Processes, start: Values) -> PriorFactor | None:
        """The prior over the Gaussian one, if it is not Gaussian."""
        return None
