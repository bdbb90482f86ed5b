"""One Markov chain over one pulsar's model."""

from collections.abc import Sequence

import numpy as np

from enterprise_gamma.errors import RunError
from enterprise_gamma.model.layout import Layout
from enterprise_gamma.model.parameters import flatten, unflatten
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.model.rows import State
from enterprise_gamma.sampler.base import Chain
from enterprise_gamma.sampler.sweep import Sweep
from enterprise_gamma.types import Array, Saved

_PATIENCE = 25
"""Sweeps in a row at which some rows say that the chain is lost, after which it stops."""


class PulsarChain(Chain):
    """``visited`` are the states of the latest window of warm-up. A chain that is lost raises ``RunError``."""

    def __init__(
        self, model: PulsarModel, state: State, rng: np.random.Generator, windows: Sequence[int]
    ) -> None:
        self.model, self.layout, self.sweep = model, Layout(model), Sweep(model)
        self.state, self.rng, self.windows, self._faint = state, rng, windows, 0
        self.visited: list[State] = []

    def advance(self) -> None:
        self.state = state = self.sweep.step(self.state, self.rng)
        if self.sweep.adapting:
            self.visited.append(state)
        lost = [reason for rows in self.model.rows(state.values) if (reason := rows.lost(state))]
        self._faint = self._faint + 1 if lost else 0
        if self._faint > _PATIENCE:
            raise RunError(f"{self.model.name}: {lost[0]}")

    def record(self) -> tuple[Array, float, float]:
        model, state = self.model, self.state
        vector = self.layout.join(state.values, model.coefficients(state.z))
        return vector, model.log_prior(state), model.log_likelihood(state)

    def adapt(self, adapting: bool) -> None:
        if adapting:
            self.visited = []
        else:
            self.sweep.end_window()
        self.sweep.adapt(adapting)

    def warm_up(self) -> None:
        super().warm_up()
        self.sweep.restore(self.sweep.save())  # The very arrays that a resumed chain would hold.

    def save(self) -> Saved:
        state = {"values": flatten(self.model.params, self.state.values), "z": self.state.z}
        return self.sweep.save() | state | {"faint": np.array(self._faint)}

    def restore(self, saved: Saved) -> None:
        self.sweep.restore(saved)
        self.state = State(unflatten(self.model.params, saved["values"]), np.array(saved["z"]))
        self._faint = int(saved["faint"])
