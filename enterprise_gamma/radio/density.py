"""``RadioDensity``: the base class of a density of radio TOAs."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from enterprise_gamma import notices
from enterprise_gamma.errors import ModelError
from enterprise_gamma.gaussian.density import GaussianNoise
from enterprise_gamma.gaussian.rows import GaussianRows
from enterprise_gamma.gaussian.white import WhiteGroup
from enterprise_gamma.model.kinds import radio_index
from enterprise_gamma.model.parameters import as_parameter, unique, value_of
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.model.rows import State
from enterprise_gamma.radio.approximation import ScoreApproximation
from enterprise_gamma.radio.moves import OffsetMove, ParameterMove, RefitMove, TransportWhiteMove
from enterprise_gamma.radio.rows import RobustRows, RowNoise, ShapedRows
from enterprise_gamma.sampler.density import Updates
from enterprise_gamma.sampler.moves.metropolis import Propose
from enterprise_gamma.types import Array, Pulsar, Signal, Values

_STEP = 1e-4
"""Of the differences that give a score, in units of the row's scale."""


class RobustNoise(GaussianNoise):
    """What a search for the posterior uses in a density's place."""

    def make_rows(self, white: Sequence[Signal], epochs: Sequence[Signal]) -> RobustRows:
        return RobustRows(self.psr, white, epochs)


class RadioDensity(GaussianNoise):
    """Subclass it to give radio TOAs a white noise of your own, and add the subclass to a model with EFAC.

    Set ``signal_id``, put each parameter's enterprise prior (or a number) in ``priors``, and write
    ``log_density``. The parameters are named ``<psr>_<signal_id>_<key>``, and are passed by key. ``draw_weights``
    is an optional speed-up, as are the hooks of ``Density``.
    """

    signal_name = "radio density"
    signal_id = "density"
    priors: Mapping[str, object] = {}

    def __init__(self, psr: Pulsar) -> None:
        super().__init__(psr)
        self.index, self.options = radio_index(psr), type(self).__name__
        if not len(self.index):
            raise ModelError(f"{psr.name} has no radio TOAs for the {self.signal_name}: give it a tim file.")
        for key, prior in self.priors.items():
            self._params[key] = as_parameter(key, prior, None)(f"{self.name}_{key}")

    def log_density(self, residuals: Array, variances: Array, **params: float) -> Array:
        """The normalised ln density (1/s) of each residual (s), given its variance (s^2) from EFAC and EQUAD.

        It acts element by element, on any of the TOAs. The timing model, the processes and ECORR are taken off.
        """
        raise ModelError(f"{type(self).__name__} needs a method log_density(residuals, variances, ...).")

    def draw_weights(
        self, residuals: Array, variances: Array, rng: np.random.Generator, **params: float
    ) -> Array:
        """For a scale mixture of Gaussians N(0, variance / weight): draw each weight given its residual."""
        raise NotImplementedError

    def arguments(self, values: Values) -> Values:
        """The parameters among ``values``, and the constants, by their keys in ``priors``."""
        return {key: value_of(param, values) for key, param in self._params.items()}

    def make_rows(self, white: Sequence[Signal], epochs: Sequence[Signal]) -> GaussianRows:
        return FormulaRows(self, white, epochs)

    def robust(self) -> RobustNoise:
        return RobustNoise(self.psr)

    def updates(self, model: PulsarModel, propose: Propose) -> Updates:
        find = model.finder(FormulaRows)
        rows, approximation = find(model.start), ScoreApproximation(find, len(self.index))
        moves = [TransportWhiteMove(rows, approximation, propose), ParameterMove(rows, find, propose)]
        moves += [OffsetMove(approximation)] * bool(rows.epochs.count)
        moves.append(RefitMove(model, lambda values: find(values).noise(values).logs))
        return Updates(moves, None if rows.has_latents else approximation)


class FormulaNoise(NamedTuple):
    """A ``RowNoise`` from ``log_density`` alone, with scores by central differences."""

    log_density: Callable[[Array, Array], Array]
    variances: Array

    def logs(self, residuals: Array) -> Array:
        """ln density of each residual."""
        return self.log_density(residuals, self.variances)

    def evaluate(self, residuals: Array) -> tuple[Array, Array]:
        step = _STEP * np.sqrt(self.variances)
        logs, above, below = (self.logs(residuals + n * step) for n in (0, 1, -1))
        with np.errstate(invalid="ignore"):
            return logs, np.nan_to_num((above - below) / (2 * step), posinf=0, neginf=0)

    def log_likelihood(self, residuals: Array) -> float:
        return float(self.logs(residuals).sum())

    def moments(self) -> tuple[Array, Array]:
        return np.zeros(len(self.variances)), self.variances


class FormulaRows(ShapedRows):
    """The rows of a ``RadioDensity`` that gives its formula."""

    def __init__(self, signal: RadioDensity, white: Sequence[Signal], epochs: Sequence[Signal]) -> None:
        super().__init__(signal.psr, white, epochs, unique(signal.params))
        self.signal, self.has_latents = signal, type(signal).draw_weights is not RadioDensity.draw_weights

    def start(self, values: Values) -> Values:
        """It also tests the formula: a wrong normalisation would bias EFAC and the parameters, unnoticed."""
        angles, step = np.linspace(-25, 25, 20001, retstep=True)
        for scale in np.sqrt(np.median(self.variances(values))) * np.array([1, 3]):
            logs = self._formula(values)(scale * np.sinh(angles), np.full(len(angles), scale**2))
            if np.shape(logs) != angles.shape or np.isnan(logs).any():
                raise ModelError(
                    f"{self.signal.name}: log_density must give one number, not NaN, for each residual."
                )
            if abs((area := step * scale * np.exp(logs) @ np.cosh(angles)) - 1) > 0.01:
                notices.warn(
                    f"{self.signal.name}: the density integrates to {area:.3g} over all residuals, not 1. Keep every "
                    "term of log_density that depends on the variance or on a parameter."
                )
                break
        return super().start(values)

    def noise(self, values: Values) -> FormulaNoise:
        return FormulaNoise(self._formula(values), self.variances(values))

    def group_noise(self, values: Values) -> Callable[[WhiteGroup, Values], RowNoise]:
        formula = self._formula(values)
        return lambda group, white: FormulaNoise(formula, group.variances(white))

    def draw_latents(self, state: State, rng: np.random.Generator) -> Array | None:
        if not self.has_latents:
            return None
        residuals, variances = self.white_residuals(state), self.variances(state.values)
        return self.signal.draw_weights(residuals, variances, rng, **self.signal.arguments(state.values))

    def _formula(self, values: Values) -> Callable[[Array, Array], Array]:
        return partial(self.signal.log_density, **self.signal.arguments(values))
