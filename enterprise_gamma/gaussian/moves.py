"""The move of the white noise."""

from collections.abc import Callable
from functools import partial

import numpy as np

from enterprise_gamma.gaussian import kernels
from enterprise_gamma.gaussian.rows import GaussianRows
from enterprise_gamma.gaussian.white import WhiteGroup
from enterprise_gamma.model.parameters import coordinates
from enterprise_gamma.model.rows import Latents, State
from enterprise_gamma.sampler.moves.base import Move, Tunable
from enterprise_gamma.sampler.moves.metropolis import Metropolis, Propose
from enterprise_gamma.types import Array, Values


class WhiteMove(Move):
    """Metropolis steps on each group's white noise, with the epoch offsets integrated out.

    At fixed z and latents the groups are independent. Rows of a weight below a half are left out.
    """

    def __init__(self, rows: GaussianRows, find: Callable[[Values], GaussianRows], propose: Propose) -> None:
        super().__init__()
        self.find = find
        self.samplers = [Metropolis(propose(coordinates(group.params))) for group in rows.groups]

    def parts(self) -> list[Tunable]:
        return [*self.samplers]

    def step(self, state: State, rng: np.random.Generator) -> State:
        rows = self.find(state.values)
        latents = rows.draw_latents(state, rng)
        return rows.finish(latents, State(self.given(latents, state, rng), state.z), rng)

    def given(self, latents: Latents, state: State, rng: np.random.Generator) -> Values:
        """The new values, for these latents."""
        rows, values = self.find(state.values), state.values
        residuals = rows.residuals(state.z)
        absent = np.zeros(len(residuals)) if latents is None else np.where(latents < 0.5, np.inf, 0.0)
        for group, sampler in zip(rows.groups, self.samplers, strict=True):
            target = partial(_log_likelihood, group, residuals[group.rows], absent[group.rows])
            values = sampler.run(values, target, rng, 4)
        return values


def _log_likelihood(group: WhiteGroup, residuals: Array, absent: Array, values: Values) -> float:
    variances = group.variances(values, absent)
    return kernels.log_likelihood(residuals, variances, group.epochs.labels, group.epoch_variances(values))
