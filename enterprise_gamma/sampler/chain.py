"""One Markov chain over one pulsar's model."""

from collections.abc import Sequence

import numpy as np

from enterprise_gamma.errors import RunError
from enterprise_gamma.model.layout import Layout
from enterprise_gamma.model.parameters import flatten, unflatten
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.sampler.base import Saved
from enterprise_gamma.sampler.moves.base import State
from enterprise_gamma.sampler.sweep import Sweep
from enterprise_gamma.types import Array

_PATIENCE = 25
"""Sweeps in a row below the least photon likelihood, after which the pulse counts as lost."""


class PulsarChain:
    """``windows`` are the lengths in sweeps of the stages of warm-up, each ending in a tuning.

    A photon ln likelihood (0 for no pulse) that stays under ``least_signal`` raises ``RunError``.
    """

    def __init__(
        self,
        model: PulsarModel,
        state: State,
        rng: np.random.Generator,
        windows: Sequence[int],
        least_signal: float = -np.inf,
    ) -> None:
        self.model, self.layout, self.sweep = model, Layout(model), Sweep(model)
        self.state, self.rng, self.windows, self.least_signal = state, rng, windows, least_signal
        self._faint = 0

    def warm_up(self) -> None:
        """Burn in and tune."""
        self.learn()

    def learn(self) -> list[State]:
        """Warm up, and return the states of the last window."""
        states: list[State] = []
        self.sweep.adapt(True)
        for length in self.windows:
            states = [self._advance() for _ in range(length)]
            self.sweep.end_window()
        self.sweep.adapt(False)
        self.sweep.restore(self.sweep.save())  # The very arrays that a resumed chain would hold.
        return states

    def step(self) -> Array:
        """One sweep: the layout's vector, then ln posterior and ln likelihood."""
        state = self._advance()
        value = self.model.log_likelihood(state)
        vector = self.layout.join(state.values, self.model.coefficients(state.z))
        return np.append(vector, (value + self.model.log_prior(state), value))

    def save(self) -> Saved:
        """State and tuning."""
        state = {"values": flatten(self.model.params, self.state.values), "z": self.state.z}
        return self.sweep.save() | state | {"faint": np.array(self._faint)}

    def restore(self, saved: Saved) -> None:
        """The inverse of ``save``."""
        self.sweep.restore(saved)
        self.state = State(unflatten(self.model.params, saved["values"]), np.array(saved["z"]))
        self._faint = int(saved["faint"])

    def _advance(self) -> State:
        self.state = state = self.sweep.step(self.state, self.rng)
        photons = self.model.photon_rows(state.values)
        if photons:
            signal = photons.log_likelihood(state.z, state.values)
            self._faint = 0 if signal >= self.least_signal else self._faint + 1
            if self._faint > _PATIENCE:
                raise RunError(
                    f"{self.model.name}: A CHAIN HAS LOST THE PULSE (photon ln likelihood {signal:.1f}, where it "
                    f"should stay above {self.least_signal:.1f}). The photons cannot hold so free a model: freeze "
                    "weakly measured parameters or give them priors, or narrow the noise priors. If the par "
                    "file has wave terms, the noise model may be too small to stand in for them."
                )
        return state
