"""Radio TOAs whose density is not Gaussian, so that ECORR's epoch offsets must be parameters."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from enterprise_gamma.errors import ModelError
from enterprise_gamma.gaussian.rows import GaussianRows
from enterprise_gamma.gaussian.white import WhiteGroup
from enterprise_gamma.model import algebra
from enterprise_gamma.model.algebra import Quadratic
from enterprise_gamma.model.parameters import LocalParameter, unique
from enterprise_gamma.model.rows import State
from enterprise_gamma.types import Array, Parameter, Pulsar, Signal, Values

_MEDIAN_SQUARE = 0.455
"""Of a unit Gaussian."""


class OffsetRows(GaussianRows):
    """The offsets are ``<psr>_ecorr_coefficients``, in seconds: group by group, and in time order in each.

    The latents are a weight for each row's precision. Given them the rows are Gaussian, so a move integrates
    the offsets out, and ``finish`` draws them again: ECORR is never tied to its own offsets.
    """

    plain = False

    def __init__(
        self, psr: Pulsar, white: Sequence[Signal], epochs: Sequence[Signal], own: Sequence[Parameter] = ()
    ) -> None:
        super().__init__(psr, white, epochs)
        self.own, self._name = list(own), f"{psr.name}_ecorr_coefficients"
        offsets = LocalParameter(self._name, "GPCoefficients", self._log_prior, size=self.epochs.count)
        self.params = unique([*self.params, *own, *[offsets] * bool(self.epochs.count)])

    def start(self, values: Values) -> Values:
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
        return self.integrated(latents, state, rng)[0]

    def integrated(
        self, latents: Array, state: State, rng: np.random.Generator | None
    ) -> tuple[State, float]:
        if not self.epochs.count:
            return state, 0.0
        values = state.values
        means, variances = self.epochs.posterior(
            self.residuals(state.z), latents * self.precisions(values), self.epoch_variances(values)
        )
        return self.normal_offsets(means, np.sqrt(variances), state, rng)

    def normal_offsets(
        self, means: Array, widths: Array, state: State, rng: np.random.Generator | None
    ) -> tuple[State, float]:
        """The state, with the offsets drawn from these normals if there is an ``rng``, and their ln density."""
        offsets = means + widths * rng.standard_normal(len(means)) if rng else self.offsets(state.values)
        return State(self.with_offsets(state.values, offsets), state.z), algebra.log_normal(
            widths, offsets - means
        )

    def _log_prior(self, offsets: Array, values: Values) -> float:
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


class RowNoise(Protocol):
    """The density of each row's white residual, at some values of the parameters."""

    def evaluate(self, residuals: Array) -> tuple[Array, Array]:
        """ln density of each residual, and a finite score: its slope, which need only be fair."""

    def log_likelihood(self, residuals: Array) -> float:
        """The sum of ln density."""

    def moments(self) -> tuple[Array, Array]:
        """Each row's mean and variance, or else a location and a squared scale."""


class ShapedRows(OffsetRows):
    """Rows of any density. Without latents their moves need a ``ScoreApproximation``, and correct for it."""

    @abstractmethod
    def noise(self, values: Values) -> RowNoise:
        """The density of every row."""

    @abstractmethod
    def group_noise(self, values: Values) -> Callable[[WhiteGroup, Values], RowNoise]:
        """Gives that of one group's rows at any white noise, with the density's own parameters held at these."""

    def log_likelihood(self, z: Array, values: Values) -> float:
        return self.noise(values).log_likelihood(self.white_residuals(State(values, z)))

    def conditional(self, latents: Array | None, values: Values) -> Quadratic:
        if latents is None:
            raise ModelError("The TOAs' density has no Gaussian form, which this needs: use eg.sample.")
        return super().conditional(latents, values)

    def fisher(self, values: Values) -> Array:
        return self.quadratic(1 / self.noise(values).moments()[1], self.data, values).matrix
