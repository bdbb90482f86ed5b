"""The offsets that the TOAs of an ECORR epoch share. Given all else they are independent, so the cost is linear."""

import numpy as np

from enterprise_gamma.types import Array


class Epochs:
    """``labels`` numbers each row's epoch from 0, or is -1 for a row in none."""

    def __init__(self, labels: Array) -> None:
        self.labels, self.count = labels, int(labels.max(initial=-1)) + 1
        self._bins = labels + 1

    def sums(self, values: Array) -> Array:
        """The sum of the rows' values over each epoch."""
        return np.bincount(self._bins, values, self.count + 1)[1:]

    def on_rows(self, offsets: Array) -> Array:
        """Each row's offset."""
        return np.concatenate(([0.0], offsets))[self._bins]

    def posterior(self, residuals: Array, precisions: Array, variances: Array) -> tuple[Array, Array]:
        """The mean and the variance of each offset, for Gaussian rows and these prior ``variances``."""
        spreads = variances / (1 + variances * self.sums(precisions))
        return spreads * self.sums(precisions * residuals), spreads
