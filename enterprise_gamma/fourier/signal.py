"""The signal that puts a compressed pulsar's data into an enterprise model."""

import numpy as np

from enterprise_gamma.compat.siblings import ModelAware
from enterprise_gamma.errors import ModelError
from enterprise_gamma.fourier.array.likelihood import ArrayLikelihood
from enterprise_gamma.fourier.checks import ONLY_RED
from enterprise_gamma.fourier.correction import PowerSum, has_weak_pulse
from enterprise_gamma.fourier.delays.nodes import Delays
from enterprise_gamma.fourier.kinds import CompressedData
from enterprise_gamma.fourier.pulsar import FourierPulsar
from enterprise_gamma.fourier.sampling.job import ArrayJob
from enterprise_gamma.notices import warn
from enterprise_gamma.types import Array, EnterprisePTA, SignalCollection, Values


class CompressedNoise:
    """Stands where enterprise expects the white-noise matrix N, so that G'N^-1 G = K and G'N^-1 r = h.

    r'N^-1 r and ln|N| are constants that compression discards, and are given as zero.
    """

    def __init__(self, psr: FourierPulsar) -> None:
        self._psr = psr
        self._residuals = psr.residuals
        self._inverse = np.linalg.pinv(psr.basis)

    def __add__(self, other: object) -> "CompressedNoise":
        if isinstance(other, int) and other == 0:
            return self
        raise self._refusal()

    __radd__ = __add__

    def solve(
        self, other: Array, left_array: Array | None = None, logdet: bool = False
    ) -> Array | float | tuple[Array | float, float]:
        """left' N^-1 other, each being the residuals or combinations of the Fourier columns."""
        result: Array | float
        if left_array is None:
            result = self._inverse.T @ self._weighted(other)
        elif not self._is_data(left_array):
            result = self._amplitudes(left_array).T @ self._weighted(other)
        else:
            result = 0.0 if self._is_data(other) else self._psr.h @ self._amplitudes(other)
        return (result, 0.0) if logdet else result

    def _is_data(self, array: Array) -> bool:
        return np.array_equal(array, self._residuals)

    def _weighted(self, array: Array) -> Array:
        return self._psr.h if self._is_data(array) else self._psr.K @ self._amplitudes(array)

    def _amplitudes(self, columns: Array) -> Array:
        amplitudes = self._inverse @ columns
        if not np.allclose(self._psr.basis @ amplitudes, columns, rtol=0, atol=1e-7 * np.abs(columns).max()):
            raise self._refusal()
        # A plain Fourier column picks one row of K. Rounding would mix in rows many orders larger.
        whole = np.rint(amplitudes)
        plain = (np.abs(amplitudes - whole).max(axis=0) < 1e-9) & whole.any(axis=0)
        return np.where(plain, whole, amplitudes)

    def _refusal(self) -> ModelError:
        return ModelError(f"{self._psr.name} is compressed: {ONLY_RED}")


class DelayNoise(CompressedNoise):
    """The same for a pulsar that holds ``delays``. Where there is no delay, its constant is the same too."""

    _has_sqrtsolve = True

    def __init__(self, psr: FourierPulsar, delays: Delays) -> None:
        self._psr, self._delays = psr, delays
        data = delays.root @ delays.residuals
        self._logdet = (psr.h.size + 1 - psr.toas.size) * np.log(2 * np.pi) - data @ data

    def sqrtsolve(self, other: Array) -> Array:
        return self._delays.root @ other

    def solve(
        self, other: Array, left_array: Array | None = None, logdet: bool = False
    ) -> Array | float | tuple[Array | float, float]:
        """A vector is the residuals less some delay, which must be one that is carried."""
        delays = self._delays
        if other.ndim == 1:
            delays.require(delays.residuals - other, self._psr.name)
        result = (delays.root if left_array is None else delays.root @ left_array).T @ (delays.root @ other)
        return (result, self._logdet) if logdet else result


def FourierData() -> type:
    """Class factory for the signal that stands for all of a ``FourierPulsar``'s data and noise.

    Add stock ``red_noise_block`` and ``common_red_noise_block`` to it, with the pulsar's ``Tspan``.
    A pulsar that holds ``delays`` takes any smooth achromatic signal.
    """

    class FourierData(CompressedData, ModelAware):
        signal_name = "fourier data"
        signal_id = "fourier_data"

        def __init__(self, psr: FourierPulsar) -> None:
            if not isinstance(psr, FourierPulsar):
                raise ModelError(
                    f"{psr.name} is not compressed: pass it through eg.compress, or give it "
                    "white noise and a timing model in place of eg.FourierData()"
                )
            super().__init__(psr)
            self._noise = DelayNoise(psr, psr.delays) if psr.delays else CompressedNoise(psr)
            self.compression = psr.K.tobytes() + psr.h.tobytes()
            """Equal for likelihoods that lack the same constant."""

        def _join(self, collection: SignalCollection) -> None:
            self._power = PowerSum(self.psr, collection.signals if self.psr.correction else [])
            correlated = any(signal.signal_type == "common basis" for signal in collection.signals)
            if correlated and has_weak_pulse(self.psr.provenance):
                warn(
                    f"{self.psr.name} has a weak pulse, and its correction does not reach the correlations between "
                    "pulsars. With many such pulsars a limit can be 20% off, and the odds of correlations are unsure. "
                    "Take limits from the uncorrelated model, and odds from an array without them."
                )

        def get_logsignalprior(self, params: Values) -> float:  # type: ignore[override]
            """The pulsar's correction, for enterprise's own likelihood."""
            return self.psr.correction(self._power(params)) if self.psr.correction else 0.0

        def get_ndiag(self, params: Values) -> CompressedNoise:  # type: ignore[override]
            return self._noise

        def array_likelihood(self, pta: EnterprisePTA) -> ArrayLikelihood:
            return ArrayLikelihood(pta)

        def array_job(self, pta: EnterprisePTA) -> ArrayJob:
            return ArrayJob(pta)

    return FourierData
