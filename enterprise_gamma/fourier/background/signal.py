"""A non-Gaussian prior on a common process's Fourier coefficients (Lentati et al. 2014, section 5.6)."""

from collections.abc import Sequence
from typing import Any

from enterprise.signals import parameter

from enterprise_gamma.fourier.array.likelihood import hermite_refusal
from enterprise_gamma.fourier.signal import ArraySignal
from enterprise_gamma.hermite.series import checked_orders


def HermiteBackground(orders: Sequence[int] = (2, 3, 4), name: str = "gw") -> Any:
    """Class factory for a signal that gives the common process ``name`` a Hermite prior.

    The coefficients of one mode in all pulsars are sqrt(phi) Gamma^(1/2) u, with Gamma^(1/2) the symmetric
    root of the correlations, and each u drawn on its own from the Hermite density. That is the paper's
    Eq. 49 for uncorrelated pulsars, and it stays normalised for correlated ones. The parameters
    ``<name>_hermite_alpha_<n>`` are uniform within the unit ball.
    """
    checked = checked_orders(orders)
    alphas = [parameter.Uniform(-1, 1)(f"{name}_hermite_alpha_{n}") for n in checked]

    class HermiteBackground(ArraySignal):
        signal_type = "deterministic"
        signal_name = "hermite background"
        signal_id = f"{name}_hermite"
        delay_params = ()
        process = name
        hermite_orders = checked

        def __init__(self, psr: Any) -> None:
            super().__init__(psr)
            self.name = f"{psr.name}_{self.signal_id}"
            self._params = {alpha.name: alpha for alpha in alphas}

        def get_logsignalprior(self, params: dict[str, Any]) -> float:
            raise hermite_refusal(name)

    return HermiteBackground
