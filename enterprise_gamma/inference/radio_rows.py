"""Radio TOAs with Gaussian white noise."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from enterprise_gamma.arrays import Array
from enterprise_gamma.densities import normal
from enterprise_gamma.errors import ModelError
from enterprise_gamma.inference.gaussian import Quadratic
from enterprise_gamma.inference.metropolis import Metropolis
from enterprise_gamma.inference.move import Move, State, Tunable
from enterprise_gamma.inference.parameters import coordinates, fingerprint, unique
from enterprise_gamma.inference.rows import Propose, Rows
from enterprise_gamma.inference.white import WhiteGroup
from enterprise_gamma.signals.base import Values


class RadioRows(Rows):
    """Residuals in seconds, with EFAC and EQUAD, and with ECORR's epoch offsets integrated out."""

    def __init__(self, psr: Any, index: Array, groups: Sequence[WhiteGroup]) -> None:
        self.index, self.groups = index, list(groups)
        self.params = unique(param for group in groups for param in group.params)
        self._errors = np.asarray(psr.toaerrs)[index]
        bare = len(index) - sum(len(group.rows) for group in groups)
        if bare:
            raise ModelError(
                f"{psr.name}: {bare} of the {len(index)} radio TOAs have no white noise. Add "
                "white_signals.MeasurementNoise(), or blocks.white_noise_block(vary=True), to cover them all."
            )

    def native(self, design: Array, residuals: Array, frequencies: Array) -> tuple[Array, Array]:
        return design[self.index], residuals[self.index]

    def weights(self) -> Array:
        return 1 / np.maximum(self._errors, 1e-9)

    def _take(self, design: Array, data: Array, lasting: bool) -> None:
        self.design, self.data = design, data
        self._recent: tuple[Any, Quadratic] | None = None

    def residuals(self, z: Array) -> Array:
        """Post-fit residuals in seconds."""
        return self.data - self.design @ z

    def group_log_likelihood(self, group: WhiteGroup, residuals: Array, values: Values) -> float:
        """The ln likelihood of one group's post-fit residuals."""
        return normal.log_likelihood(
            residuals, group.variances(values), group.epochs, group.epoch_variances(values)
        )

    def log_likelihood(self, z: Array, values: Values) -> float:
        residuals = self.residuals(z)
        return sum(self.group_log_likelihood(group, residuals[group.rows], values) for group in self.groups)

    def moves(self, find: Callable[[Values], Self], propose: Propose) -> list[Move]:
        return [WhiteMove(find, [Metropolis(propose(coordinates(g.params))) for g in self.groups])] * bool(
            self.params
        )

    def conditional(self, latents: Any, values: Values) -> Quadratic:
        key = fingerprint((param.name for param in self.params), values)
        if self._recent is None or self._recent[0] != key:
            self._recent = key, self.quadratic(self.precisions(values), self.data, values)
        return self._recent[1]

    def fisher(self, values: Values) -> Array:
        return self.quadratic(self.precisions(values), self.data, values).matrix

    def precisions(self, values: Values) -> Array:
        """One over each row's own variance."""
        variances = np.empty(len(self.index))
        for group in self.groups:
            variances[group.rows] = group.variances(values)
        if not variances.min() > 0:
            raise ModelError(
                "Some TOAs have a white-noise variance of zero: mend their errors, or add an EQUAD."
            )
        return 1 / variances

    def quadratic(self, precisions: Array, data: Array, values: Values) -> Quadratic:
        """The ln likelihood of ``data`` with these precisions, less the terms that z does not change."""
        epochs, variances = np.full(len(data), -1), np.empty(0)
        for group in self.groups:
            epochs[group.rows] = np.where(group.epochs < 0, -1, group.epochs + len(variances))
            variances = np.append(variances, group.epoch_variances(values))
        white_data = normal.whiten(data[:, None].copy(), precisions, epochs, variances)[:, 0]
        return Quadratic.of_rows(normal.whiten(self.design, precisions, epochs, variances), white_data)


class WhiteMove(Move):
    """Metropolis steps on each group's white noise. At fixed z the groups are independent."""

    def __init__(self, find: Callable[[Values], RadioRows], samplers: Sequence[Metropolis]) -> None:
        super().__init__()
        self.find, self.samplers = find, list(samplers)

    def parts(self) -> list[Tunable]:
        return [*self.samplers]

    def step(self, state: State, rng: np.random.Generator) -> State:
        rows, values = self.find(state.values), state.values
        residuals = rows.residuals(state.z)
        for group, sampler in zip(rows.groups, self.samplers, strict=True):
            own = residuals[group.rows]
            values = sampler.run(values, lambda v: rows.group_log_likelihood(group, own, v), rng, 3)  # noqa: B023
        return State(values, state.z)
