"""A non-Gaussian prior on a common process's Fourier coefficients (Lentati et al. 2014, section 5.6)."""

from collections.abc import Sequence

import numpy as np
from enterprise.signals import parameter

from enterprise_gamma.errors import ModelError
from enterprise_gamma.fourier.array.likelihood import ArrayLikelihood
from enterprise_gamma.fourier.background.chain import HermiteChain
from enterprise_gamma.fourier.kinds import BackgroundPrior
from enterprise_gamma.fourier.sampling.job import ArrayJob
from enterprise_gamma.fourier.sampling.split import Split
from enterprise_gamma.hermite.series import checked_orders
from enterprise_gamma.model.kinds import signals_of
from enterprise_gamma.types import EnterprisePTA, Parameter, Pulsar


def HermiteBackground(orders: Sequence[int] = (2, 3, 4), name: str = "gw") -> type:
    """Class factory for a signal that gives the common process ``name`` a Hermite prior.

    The coefficients of one mode in all pulsars are sqrt(phi) Gamma^(1/2) u, with Gamma^(1/2) the symmetric
    root of the correlations, and each u drawn on its own from the Hermite density. That is the paper's
    Eq. 49 for uncorrelated pulsars, and it stays normalised for correlated ones. The parameters
    ``<name>_hermite_alpha_<n>`` are uniform within the unit ball.
    """
    checked = checked_orders(orders)
    alphas = [parameter.Uniform(-1, 1)(f"{name}_hermite_alpha_{n}") for n in checked]

    class HermiteBackground(BackgroundPrior):
        signal_type = "deterministic"
        signal_name = "hermite background"
        signal_id = f"{name}_hermite"
        delay_params = ()
        process = name

        def __init__(self, psr: Pulsar) -> None:
            super().__init__(psr)
            self._params = {alpha.name: alpha for alpha in alphas}

        def array_likelihood(self, pta: EnterprisePTA) -> ArrayLikelihood:
            return ArrayLikelihood(pta)

        def array_job(self, pta: EnterprisePTA) -> ArrayJob:
            return HermiteJob(pta, name, checked, alphas)

    return HermiteBackground


class HermiteJob(ArrayJob):
    """An array whose common ``process`` has the Hermite prior, with the parameter of each order in ``alphas``."""

    def __init__(
        self, pta: EnterprisePTA, process: str, orders: tuple[int, ...], alphas: list[Parameter]
    ) -> None:
        if len({type(signal) for signal in signals_of(pta) if isinstance(signal, BackgroundPrior)}) > 1:
            raise ModelError("only one common process can have a Hermite prior: keep one HermiteBackground")
        super().__init__(pta, process)
        self._orders, self._alphas, model = orders, alphas, self.model
        count = sum(common.first.signal_id == process for common in model.commons)
        if count != 1:
            raise ModelError(
                f"the Hermite prior needs one common process named {process}, not {count}: "
                "give HermiteBackground and common_red_noise_block the same name"
            )
        if model.orf_indices.size or Split(model, model.correlations(np.zeros(len(self.names)))).least < 0:
            raise ModelError("a Hermite prior needs fixed, positive-definite correlations: use another orf")

    def chain(self, rng: np.random.Generator) -> HermiteChain:
        return HermiteChain(self.setting, rng, self._orders, self._alphas)
