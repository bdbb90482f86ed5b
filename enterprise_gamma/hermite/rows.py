"""Radio TOAs with Hermite noise (Lentati et al. 2014), and the Gaussian that guides their moves."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NoReturn, Self

import numpy as np

from enterprise_gamma.errors import ModelError
from enterprise_gamma.gaussian.white import WhiteGroup
from enterprise_gamma.hermite.kernels import ConvolvedHermite
from enterprise_gamma.hermite.signal import HermiteSignal
from enterprise_gamma.model.algebra import Quadratic
from enterprise_gamma.model.density import Values
from enterprise_gamma.model.parameters import fingerprint
from enterprise_gamma.model.rows import Approximation, Expansion, Propose
from enterprise_gamma.radio.rows import OffsetRows
from enterprise_gamma.sampler.base import Saved
from enterprise_gamma.sampler.moves.base import Move, State
from enterprise_gamma.types import Array

_SHRINK = 2e-3
"""A row whose residual varies by less than this, in units of its variance, takes the mean curvature."""


class HermiteRows(OffsetRows):
    """No latents make these rows Gaussian: their moves need a ``ScoreApproximation``, and correct for it exactly."""

    def __init__(self, signal: HermiteSignal, groups: Sequence[WhiteGroup]) -> None:
        super().__init__(signal.psr, signal.rows, groups, signal.params)
        self.signal, self.shapes = signal, signal.shapes
        if signal.scope == "equad":
            bare = signal.kinds >= 0
            for group in groups:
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
        return ConvolvedHermite(
            shaped,
            total,
            self.signal.kinds,
            self.shapes.table(values) if table is None else table,  # type: ignore[arg-type]
        )

    def group_noise(self, group: WhiteGroup, values: Values, table: Array) -> ConvolvedHermite:
        """The density of one group's rows."""
        total = group.variances(values)
        shaped = group.equad_variances(values) if self.signal.scope == "equad" else total
        return ConvolvedHermite(shaped, total, self.signal.kinds[group.rows], table)

    def log_likelihood(self, z: Array, values: Values) -> float:
        table = self.shapes.table(values)
        if table is None:
            return -math.inf
        return self.noise(values, table).log_likelihood(self.white_residuals(State(values, z)))

    def moves(self, find: Callable[[Values], Self], propose: Propose) -> list[Move]:
        """None of their own: those of ``hermite_moves`` need the guide."""
        return []

    def conditional(self, latents: Any, values: Values) -> NoReturn:
        raise ModelError(f"{self.signal.name} has no Gaussian form, which this needs: use eg.sample.")

    def fisher(self, values: Values) -> Array:
        return self.quadratic(1 / self.noise(values).moments()[1], self.data, values).matrix

    def stand_in(self, find: Callable[[Values], Self]) -> "ScoreApproximation":
        return ScoreApproximation(find, len(self.index))


class ScoreApproximation(Approximation):
    """A Gaussian for each row: the straight line that best fits its score across the posterior.

    It is learnt in units of the density's mean and standard deviation, and so follows the white noise. Before
    any tuning it is the Gaussian of that mean and deviation.
    """

    exact = False

    def __init__(self, find: Callable[[Values], HermiteRows], count: int) -> None:
        super().__init__()
        self.find, self._sums, self._seen = find, np.zeros((5, count)), 0
        self.tuning = {"curvatures": np.ones(count), "pulls": np.zeros(count)}
        self.refresh()

    def refresh(self) -> None:
        self._recent: tuple[Any, Any, Quadratic] | None = None

    def gaussian(self, noise: ConvolvedHermite, rows: Any = slice(None)) -> tuple[Array, Array]:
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

    def fade(self, tuning: Saved, share: float) -> None:
        """Take up this share of a tuning, for densities that are that share of the way from a Gaussian."""
        self.tuning = {"curvatures": 1 + share * (tuning["curvatures"] - 1), "pulls": share * tuning["pulls"]}
        self.refresh()

    def view(self, state: State, rng: np.random.Generator) -> "ScoreExpansion":
        return ScoreExpansion(self, state)

    def quadratic(self, values: Values, centres: Array, precisions: Array) -> Quadratic:
        """Of the ``gaussian`` at these values, with the offsets integrated out. The last is remembered."""
        rows = self.find(values)
        key = fingerprint([*rows.white_names, *(param.name for param in rows.signal.params)], values)
        if self._recent is None or self._recent[0] is not rows or self._recent[1] != key:
            self._recent = rows, key, rows.quadratic(precisions, rows.data - centres, values)
        return self._recent[2]


class ScoreExpansion(Expansion):
    """While z moves, each epoch's offset keeps its distance from the one that the Gaussian expects."""

    def __init__(self, guide: ScoreApproximation, state: State) -> None:
        rows, values = guide.find(state.values), state.values
        self.guide, self.noise, self.epochs = guide, rows.noise(values), rows.epochs
        self.centres, self.precisions = guide.gaussian(self.noise)
        means, self.spreads = self.epochs.posterior(
            rows.residuals(state.z) - self.centres, self.precisions, rows.epoch_variances(values)
        )
        self.distances = rows.offsets(values) - means

    def quadratic(self, values: Values) -> Quadratic:
        return self.guide.quadratic(values, self.centres, self.precisions)

    def remainder(self, z: Array, values: Values) -> tuple[float, Array]:
        value, slopes = self._evaluate(z, values)
        if self.epochs.count:
            slopes -= self.precisions * self.epochs.on_rows(self.spreads * self.epochs.sums(slopes))
        return value, -slopes @ self.guide.find(values).design

    def excess(self, z: Array, values: Values) -> float:
        return self._evaluate(z, values)[0]

    def _evaluate(self, z: Array, values: Values) -> tuple[float, Array]:
        """The remainder, and its slope in each row's white residual."""
        rows, epochs = self.guide.find(values), self.epochs
        residuals = rows.residuals(z)
        if epochs.count:
            residuals = residuals - epochs.on_rows(self._offsets(residuals))
        exact, slopes = self.noise.evaluate(residuals)
        misses = residuals - self.centres
        pulls = self.precisions * misses
        return float(exact.sum() + 0.5 * pulls @ misses), slopes + pulls

    def finish(self, state: State, rng: np.random.Generator) -> State:
        rows = self.guide.find(state.values)
        return State(rows.with_offsets(state.values, self._offsets(rows.residuals(state.z))), state.z)

    def _offsets(self, residuals: Array) -> Array:
        return self.distances + self.spreads * self.epochs.sums(self.precisions * (residuals - self.centres))
