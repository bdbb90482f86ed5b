"""A Gaussian that shapes the proposals for rows of any density."""

from collections.abc import Callable, Hashable

import numpy as np

from enterprise_gamma.model.algebra import Quadratic
from enterprise_gamma.model.parameters import fingerprint
from enterprise_gamma.model.rows import State
from enterprise_gamma.radio.rows import RowNoise, ShapedRows
from enterprise_gamma.sampler.moves.approximation import Approximation, Expansion
from enterprise_gamma.types import Array, Values

_SHRINK = 2e-3
"""A row whose residual varies by less than this, in units of its variance, takes the mean curvature."""


class ScoreApproximation(Approximation):
    """A Gaussian for each row: the straight line that best fits its score across the posterior.

    It is learnt in units of the density's mean and standard deviation, and so follows the white noise. Before
    any tuning it is the Gaussian of that mean and deviation.
    """

    has_latents = False

    def __init__(self, find: Callable[[Values], ShapedRows], count: int) -> None:
        super().__init__()
        self.find, self._sums, self._seen = find, np.zeros((5, count)), 0
        self.tuning = {"curvatures": np.ones(count), "pulls": np.zeros(count)}
        self.refresh()

    def refresh(self) -> None:
        self._recent: tuple[ShapedRows, Hashable, Quadratic] | None = None

    def gaussian(self, noise: RowNoise, rows: Array | slice = slice(None)) -> tuple[Array, Array]:
        """The centre (s) and the precision of these rows' Gaussians."""
        means, variances = noise.moments()
        curvatures = self.tuning["curvatures"][rows]
        return means + np.sqrt(variances) * self.tuning["pulls"][rows] / curvatures, curvatures / variances

    def observe(self, state: State) -> None:
        rows = self.find(state.values)
        noise, residuals = rows.noise(state.values), rows.white_residuals(state)
        means, variances = noise.moments()
        x, score = (residuals - means) / np.sqrt(variances), noise.evaluate(residuals)[1] * np.sqrt(variances)
        self._sums += x, score, x * x, x * score, score * score
        self._seen += 1

    def tune(self) -> None:
        if self._seen:
            x, score, square, product, information = self._sums / self._seen
            typical = np.clip(information.mean(), 1, 30)
            slope = (x * score - product + _SHRINK * typical) / (square - x * x + _SHRINK)
            curvatures = np.clip(slope, 0.1, 10 * typical)
            self.tuning = {"curvatures": curvatures, "pulls": score + curvatures * x}
            self.refresh()
        self._sums[:], self._seen = 0, 0

    def expand(self, state: State, rng: np.random.Generator) -> "ScoreExpansion":
        return ScoreExpansion(self, state)

    def quadratic(self, values: Values, centres: Array, precisions: Array) -> Quadratic:
        """Of the ``gaussian`` at these values, with the offsets integrated out. The last is remembered."""
        rows = self.find(values)
        key = fingerprint([*rows.white_names, *(param.name for param in rows.own)], values)
        if self._recent is None or self._recent[0] is not rows or self._recent[1] != key:
            self._recent = rows, key, rows.quadratic(precisions, rows.data - centres, values)
        return self._recent[2]


class ScoreExpansion(Expansion):
    """While z moves, each epoch's offset keeps its distance from the one that the Gaussian expects."""

    def __init__(self, approximation: ScoreApproximation, state: State) -> None:
        rows, values = approximation.find(state.values), state.values
        self.approximation, self.noise, self.epochs = approximation, rows.noise(values), rows.epochs
        self.centres, self.precisions = approximation.gaussian(self.noise)
        means, self.spreads = self.epochs.posterior(
            rows.residuals(state.z) - self.centres, self.precisions, rows.epoch_variances(values)
        )
        self.distances = rows.offsets(values) - means

    def quadratic(self, values: Values) -> Quadratic:
        return self.approximation.quadratic(values, self.centres, self.precisions)

    def remainder(self, z: Array, values: Values) -> tuple[float, Array]:
        value, slopes = self._evaluate(z, values)
        if self.epochs.count:
            slopes -= self.precisions * self.epochs.on_rows(self.spreads * self.epochs.sums(slopes))
        return value, -slopes @ self.approximation.find(values).design

    def excess(self, z: Array, values: Values) -> float:
        return self._evaluate(z, values)[0]

    def _evaluate(self, z: Array, values: Values) -> tuple[float, Array]:
        """The remainder, and its slope in each row's white residual."""
        rows, epochs = self.approximation.find(values), self.epochs
        residuals = rows.residuals(z)
        if epochs.count:
            residuals = residuals - epochs.on_rows(self._offsets(residuals))
        exact, slopes = self.noise.evaluate(residuals)
        misses = residuals - self.centres
        pulls = self.precisions * misses
        return float(exact.sum() + 0.5 * pulls @ misses), slopes + pulls

    def finish(self, state: State, rng: np.random.Generator) -> State:
        rows = self.approximation.find(state.values)
        return State(rows.with_offsets(state.values, self._offsets(rows.residuals(state.z))), state.z)

    def integrated(self, state: State, rng: np.random.Generator | None) -> tuple[State, float]:
        rows = self.approximation.find(state.values)
        means = self._offsets(rows.residuals(state.z)) - self.distances
        return rows.normal_offsets(means, np.sqrt(self.spreads), state, rng)

    def _offsets(self, residuals: Array) -> Array:
        return self.distances + self.spreads * self.epochs.sums(self.precisions * (residuals - self.centres))
