"""Radio TOAs whose density is not Gaussian, so that ECORR's epoch offsets must be parameters."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from enterprise_gamma.errors import ModelError
from enterprise_gamma.gaussian.rows import GaussianRows
from enterprise_gamma.gaussian.white import WhiteGroup
from enterprise_gamma.model import algebra
from enterprise_gamma.model.density import LocalParameter, Values
from enterprise_gamma.model.parameters import unique
from enterprise_gamma.sampler.moves.base import State
from enterprise_gamma.types import Array

_MEDIAN_SQUARE = 0.455
"""Of a unit Gaussian."""


class OffsetRows(GaussianRows):
    """The offsets are ``<psr>_ecorr_coefficients``, in seconds: group by group, and in time order in each.

    The latents are a weight for each row's precision. Given them the rows are Gaussian, so a move integrates
    the offsets out, and ``finish`` draws them again: ECORR is never tied to its own offsets.
    """

    plain = False

    def __init__(self, psr: Any, index: Array, groups: Sequence[WhiteGroup], own: Sequence[Any] = ()) -> None:
        super().__init__(psr, index, groups)
        self._psr, self._name = psr, f"{psr.name}_ecorr_coefficients"
        offsets = LocalParameter(self._name, "GPCoefficients", self._log_prior, size=self.epochs.count)
        self.params = unique([*self.params, *own, *[offsets] * bool(self.epochs.count)])

    def start(self) -> Values:
        return {self._name: np.zeros(self.epochs.count)} if self.epochs.count else {}

    def offsets(self, values: Values) -> Array:
        """Each epoch's offset in seconds."""
        return values[self._name] if self.epochs.count else np.empty(0)

    def with_offsets(self, values: Values, offsets: Array) -> Values:
        """A copy of ``values`` that holds these."""
        return values | {self._name: offsets} if self.epochs.count else values

    def white_residuals(self, state: State) -> Array:
        """The post-fit residuals less their epochs' offsets, in seconds."""
        return self.residuals(state.z) - self.epochs.on_rows(self.offsets(state.values))

    def finish(self, latents: Array, state: State, rng: np.random.Generator) -> State:
        if not self.epochs.count:
            return state
        values = state.values
        means, variances = self.epochs.posterior(
            self.residuals(state.z), latents * self.precisions(values), self.epoch_variances(values)
        )
        offsets = means + np.sqrt(variances) * rng.standard_normal(len(means))
        return State(self.with_offsets(values, offsets), state.z)

    def forgiving(self) -> "RobustRows":
        return RobustRows(self._psr, self.index, self.groups)

    def _log_prior(self, offsets: Any, values: Values) -> float:
        if any(param.name not in values for group in self.groups for param in group.params):
            raise ModelError(f"The prior of {self._name} needs the ECORR values: use pta.get_lnprior.")
        return algebra.log_normal(np.sqrt(self.epoch_variances(values)), np.atleast_1d(offsets))


class RobustRows(OffsetRows):
    """No density, but a way to the posterior: least squares that gives wild rows less weight.

    Wild is judged against the typical residual, so that a poor fit or a poor noise level loses no rows.
    """

    def draw_latents(self, state: State, rng: np.random.Generator) -> Array:
        squares = self._squares(state.z, state.values)
        return 1 / np.maximum(squares / (9 * max(1.0, np.median(squares) / _MEDIAN_SQUARE)), 1.0)

    def log_likelihood(self, z: Array, values: Values) -> float:
        return -4.5 * float(np.log1p(self._squares(z, values) / 9).sum())

    def _squares(self, z: Array, values: Values) -> Array:
        shared = self.epochs.on_rows(self.epoch_variances(values))
        return self.residuals(z) ** 2 / (self.variances(values) + shared)
