"""The kinds of signal that make a model an array."""

from typing import NoReturn

from enterprise.signals import signal_base

from enterprise_gamma.errors import ModelError
from enterprise_gamma.sampler.density import Density
from enterprise_gamma.types import Values


class ArraySignal(Density):
    """Unlike other densities, it leaves enterprise's own likelihood free to use the pulsar."""

    in_array = True
    get_ndiag, get_logsignalprior = signal_base.Signal.get_ndiag, signal_base.Signal.get_logsignalprior


class CompressedData(ArraySignal):
    """All the data and the noise of a compressed pulsar."""


class BackgroundPrior(ArraySignal):
    """A non-Gaussian prior on the common process named ``process``. It brings the array's sampler."""

    process: str
    rank = -1

    def get_logsignalprior(self, params: Values) -> NoReturn:
        raise ModelError(
            f"{self.process} has a Hermite prior, so its coefficients cannot be integrated out of a likelihood: "
            "build the model with eg.PTA and sample it with eg.sample"
        )
