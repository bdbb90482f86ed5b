"""Radio TOAs under the outlier mixture (Vallisneri & van Haasteren 2017)."""

import math
from collections.abc import Sequence

import numpy as np

from enterprise_gamma.gaussian.kernels import centre
from enterprise_gamma.model.algebra import Quadratic
from enterprise_gamma.model.rows import Design, State
from enterprise_gamma.outliers import mixture
from enterprise_gamma.outliers.signal import OutlierSignal, check_share
from enterprise_gamma.radio.rows import OffsetRows
from enterprise_gamma.types import Array, Signal, Values


class OutlierRows(OffsetRows):
    """The latents are True for a measurement, and False for an outlier, which says nothing of z."""

    _parted: tuple[Array, Quadratic, Array, Array] | None
    """The last precisions, the part within the epochs that they gave, and the epochs' mean rows and data."""

    def __init__(self, signal: OutlierSignal, white: Sequence[Signal], epochs: Sequence[Signal]) -> None:
        super().__init__(signal.psr, white, epochs, signal.params)
        self.signal = signal

    def start(self, values: Values) -> Values:
        check_share(self.signal.fraction, values)
        return super().start(values)

    def log_likelihood(self, z: Array, values: Values) -> float:
        if not 0 <= self.signal.share(values) < 1:
            return -math.inf
        return mixture.log_likelihood(*self._terms(State(values, z)))

    def probabilities(self, state: State) -> Array:
        """Each TOA's chance of being an outlier at this state."""
        return mixture.probabilities(*self._terms(state))

    def draw_latents(self, state: State, rng: np.random.Generator) -> Array:
        return rng.random(len(self.index)) >= self.probabilities(state)

    def conditional(self, latents: Array | None, values: Values) -> Quadratic:
        """It is exact in ECORR, which enters only through the epochs' means, and so is cheap to change."""
        precisions, epochs = self.precisions(values) * (1 if latents is None else latents), self.epochs
        if not epochs.count:
            return super().conditional(latents, values)
        totals = epochs.sums(precisions)
        if self._parted is None or not np.array_equal(self._parted[0], precisions):
            design, means = centre(self.design, precisions, epochs.labels, totals)
            data, levels = centre(self.data[:, None].copy(), precisions, epochs.labels, totals)
            self._parted = precisions, Quadratic.of_rows(design, data[:, 0]), means, levels[:, 0]
        (_, within, means, levels), growths = self._parted, 1 + totals * self.epoch_variances(values)
        scales = np.sqrt(totals / growths)
        whole = within + Quadratic.of_rows(means * scales[:, None], levels * scales)
        return Quadratic(whole.matrix, whole.linear, whole.constant - 0.5 * float(np.log(growths).sum()))

    def _take(self, design: Design, data: Array, lasting: bool) -> None:
        super()._take(design, data, lasting)
        self._parted = None

    def _terms(self, state: State) -> tuple[Array, Array | float]:
        values, signal = state.values, self.signal
        return mixture.log_terms(
            self.white_residuals(state),
            self.variances(values),
            signal.share(values),
            signal.log_outlier(values),
        )
