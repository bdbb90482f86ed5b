"""Radio TOAs with Hermite noise (Lentati et al. 2014)."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import cast

import numpy as np

from enterprise_gamma.errors import ModelError
from enterprise_gamma.gaussian.white import WhiteGroup
from enterprise_gamma.hermite.kernels import ConvolvedHermite
from enterprise_gamma.hermite.signal import HermiteSignal
from enterprise_gamma.model.rows import State
from enterprise_gamma.radio.rows import RowNoise, ShapedRows
from enterprise_gamma.types import Array, Signal, Values


class HermiteRows(ShapedRows):
    """No latents make these rows Gaussian."""

    def __init__(self, signal: HermiteSignal, white: Sequence[Signal], epochs: Sequence[Signal]) -> None:
        super().__init__(signal.psr, white, epochs, signal.params)
        self.signal, self.shapes = signal, signal.shapes
        if signal.scope == "equad":
            bare = signal.kinds >= 0
            for group in self.groups:
                bare[group.rows[group.has_equad]] = False
            if bare.any():
                raise ModelError(
                    f'{signal.psrname}: scope="equad" shapes the EQUAD, but {bare.sum()} TOAs have none. Add '
                    'white_signals.TNEquadNoise(), or use scope="total".'
                )

    def noise(self, values: Values, table: Array | None = None) -> ConvolvedHermite:
        """The density of every row. The coefficients must meet their constraint."""
        total = shaped = self.variances(values)
        if self.signal.scope == "equad":
            shaped = np.empty(len(total))
            for group in self.groups:
                shaped[group.rows] = group.equad_variances(values)
        table = self.shapes.table(values) if table is None else table
        return ConvolvedHermite(shaped, total, self.signal.kinds, cast(Array, table))

    def group_noise(self, values: Values) -> Callable[[WhiteGroup, Values], RowNoise]:
        return partial(self._group_noise, cast(Array, self.shapes.table(values)))

    def _group_noise(self, table: Array, group: WhiteGroup, values: Values) -> ConvolvedHermite:
        total = group.variances(values)
        shaped = group.equad_variances(values) if self.signal.scope == "equad" else total
        return ConvolvedHermite(shaped, total, self.signal.kinds[group.rows], table)

    def log_likelihood(self, z: Array, values: Values) -> float:
        table = self.shapes.table(values)
        if table is None:
            return -math.inf
        return self.noise(values, table).log_likelihood(self.white_residuals(State(values, z)))
