"""``OutlierMixture``: each radio TOA is either a measurement or an outlier."""

import math
from collections.abc import Sequence
from numbers import Real

import numpy as np
from enterprise.signals import parameter

from enterprise_gamma.errors import InputError
from enterprise_gamma.model.parameters import as_parameter
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.model.rows import State
from enterprise_gamma.outliers.ecorr import EcorrMove
from enterprise_gamma.outliers.moves import LabelMove, OutlierMove
from enterprise_gamma.outliers.products import outlier_products
from enterprise_gamma.outliers.rows import OutlierRows
from enterprise_gamma.outliers.signal import OutlierSignal
from enterprise_gamma.sampler.base import Products
from enterprise_gamma.sampler.density import PosteriorSample, Updates, Wall
from enterprise_gamma.sampler.moves.metropolis import Propose
from enterprise_gamma.types import ParameterFactory, Pulsar, Saved, Signal

KINDS = ("uniform", "gaussian")
FRACTION = parameter.Uniform(0, 0.5)


def OutlierMixture(
    kind: str = "uniform",
    period: float | None = None,
    fraction: ParameterFactory | float | None = None,
    log10_sigma: ParameterFactory | float | None = None,
) -> type:
    """Outliers among the radio TOAs (Vallisneri & van Haasteren 2017). Add it to a model with white noise.

    A "uniform" outlier falls anywhere in the spin ``period`` (Eq. 9), which is in seconds and by default the
    pulsar's own. A "gaussian" one is a pre-fit residual of noise alone, 10^``log10_sigma`` seconds wide (Eq. 3).
    ``fraction`` (by default uniform from 0 to 0.5) and ``log10_sigma`` (uniform from -6 to -1) are enterprise
    parameters, or numbers to hold them at.
    """
    if kind not in KINDS:
        raise InputError(f'kind must be "uniform" or "gaussian", not {kind!r}.')
    if (period if kind == "gaussian" else log10_sigma) is not None:
        raise InputError('period goes with kind="uniform", and log10_sigma with kind="gaussian": drop one.')
    if period is not None and not (isinstance(period, Real) and 0 < float(period) < math.inf):
        raise InputError(f"period must be a positive number of seconds, not {period!r}.")
    share = as_parameter("fraction", fraction, FRACTION)
    width = as_parameter("log10_sigma", log10_sigma, parameter.Uniform(-6, -1))

    class OutlierMixture(OutlierDensity):
        def __init__(self, psr: Pulsar) -> None:
            super().__init__(psr, share, width if kind == "gaussian" else None, period)

    return OutlierMixture


class OutlierDensity(OutlierSignal):
    """What the mixture supplies to the model and the sampler."""

    def make_rows(self, white: Sequence[Signal], epochs: Sequence[Signal]) -> OutlierRows:
        return OutlierRows(self, white, epochs)

    def updates(self, model: PulsarModel, propose: Propose) -> Updates:
        find = model.finder(OutlierRows)
        ecorr = EcorrMove(model, propose)
        moves = [OutlierMove(find(model.start), find, propose), LabelMove(model), ecorr]
        return Updates(moves, collapsed=ecorr.collapsed())

    def products(self, posterior: PosteriorSample, products: Products) -> None:
        super().products(posterior, products)
        outlier_products(posterior, products)

    def survey(self, model: PulsarModel, states: list[State]) -> Saved:
        """``reach`` is a residual far beyond any of the posterior's."""
        return {
            "reach": np.array(
                2 * max(_stray(model, state) for state in states) + 20 * np.max(self.psr.toaerrs)
            )
        }

    def walls(self, model: PulsarModel, surveyed: Saved) -> list[Wall]:
        """Any chain would carry a JUMP or a DMX off, once the few TOAs that fix it count as outliers."""
        reach = float(surveyed["reach"])
        problem = (
            "Some timing parameter, such as a JUMP or a DMX, rests on so few TOAs that it runs free whenever "
            "they count as outliers. Freeze it, or give it a prior with eg.TimingModel."
        )
        return [Wall(lambda state: reach - _stray(model, state), reach / 2, problem)]


def _stray(model: PulsarModel, state: State) -> float:
    """The largest residual in seconds."""
    return float(np.abs(model.finder(OutlierRows)(state.values).residuals(state.z)).max())
