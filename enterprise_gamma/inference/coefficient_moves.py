"""Moves of the coefficients and their hyperparameters, given the latents or with them summed out."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from enterprise_gamma.arrays import Array
from enterprise_gamma.inference.gaussian import Conditional, Marginal, Quadratic
from enterprise_gamma.inference.hamiltonian import Hamiltonian
from enterprise_gamma.inference.metropolis import Metropolis
from enterprise_gamma.inference.model import PulsarModel
from enterprise_gamma.inference.move import Move, State, Tunable, accept
from enterprise_gamma.inference.parameters import fingerprint
from enterprise_gamma.inference.rows import StandIn
from enterprise_gamma.signals.base import Values


class GibbsMove(Move):
    """Draw the latents, then the hyperparameters with z integrated out, then z (Clark et al. 2026, 2.3.3)."""

    def __init__(self, model: PulsarModel, sampler: Metropolis, rounds: float) -> None:
        super().__init__()
        self.model, self.sampler, self.rounds = model, sampler, rounds

    def parts(self) -> list[Tunable]:
        return [self.sampler]

    def step(self, state: State, rng: np.random.Generator) -> State:
        model = self.model
        latents = [rows.draw_latents(state, rng) for rows in model.rows(state.values)]
        marginals: dict[Any, Marginal] = {}

        def marginal(values: Values) -> Marginal:
            key = fingerprint((param.name for param in model.shaping), values)
            if key not in marginals:
                pairs = zip(model.rows(values), latents, strict=True)
                total = sum((rows.conditional(own, values) for rows, own in pairs), model.frame.prior)
                marginals[key] = Marginal(total, len(model.timing))
            return marginals[key]

        try:
            values = self.sampler.run(
                state.values, lambda v: marginal(v).log_evidence(model.processes.root(v)), rng, self.rounds
            )
            conditional = Conditional(marginal(values), model.processes.root(values))
        except np.linalg.LinAlgError:
            return state  # These latents leave some timing parameter free; the next ones may not.
        return State(values, conditional.colour(rng.standard_normal(model.size)))


class Approximation(Tunable):
    """The whole likelihood as a Gaussian: stand-ins for the rows that have them, and the others exactly."""

    def __init__(self, model: PulsarModel, stand_ins: Sequence[StandIn | None]) -> None:
        super().__init__()
        self.model, self.stand_ins = model, list(stand_ins)
        self._present = [stand_in for stand_in in stand_ins if stand_in is not None]
        self._recent: tuple[list[Quadratic], Marginal] | None = None

    def parts(self) -> list[Tunable]:
        return [*self._present]

    def observe(self, state: State) -> None:
        """Let the stand-ins learn from a state."""
        for stand_in in self._present:
            stand_in.observe(state)

    def marginal(self, state: State, rng: np.random.Generator) -> Marginal:
        """The Gaussian with the timing model integrated out. It draws any latents that exact rows need."""
        parts = [
            stand_in.quadratic if stand_in else rows.conditional(rows.draw_latents(state, rng), state.values)
            for rows, stand_in in zip(self.model.rows(state.values), self.stand_ins, strict=True)
        ]
        if self._recent is None or any(
            new is not old for new, old in zip(parts, self._recent[0], strict=True)
        ):
            self._recent = parts, Marginal(sum(parts, self.model.frame.prior), len(self.model.timing))
        return self._recent[1]

    def remainder(self, z: Array, values: Values) -> tuple[float, Array]:
        """The exact ln likelihood less the Gaussian's, and its gradient in z."""
        value, gradient = self._present[0].remainder(z, values)
        for stand_in in self._present[1:]:
            more, slope = stand_in.remainder(z, values)
            value, gradient = value + more, gradient + slope
        return value, gradient


class TransportMove(Move):
    """Move the hyperparameters under the Gaussian approximation, carry z along, and correct exactly.

    z keeps its place within the approximate posterior. So modes that the data fix stay where they are, as in a
    centred update, and modes that the prior fixes scale with it, as in a non-centred one.
    """

    def __init__(self, approximation: Approximation, sampler: Metropolis, rounds: float) -> None:
        super().__init__()
        self.approximation, self.sampler, self.rounds = approximation, sampler, rounds

    def parts(self) -> list[Tunable]:
        return [self.approximation, self.sampler]

    def step(self, state: State, rng: np.random.Generator) -> State:
        root, remainder = self.approximation.model.processes.root, self.approximation.remainder
        marginal = self.approximation.marginal(state, rng)
        values = self.sampler.run(state.values, lambda v: marginal.log_evidence(root(v)), rng, self.rounds)
        if values is state.values:
            return state
        z = Conditional(marginal, root(values)).colour(
            Conditional(marginal, root(state.values)).whiten(state.z)
        )
        log_ratio = -remainder(state.z, state.values)[0] + remainder(z, values)[0]
        return State(values, z) if accept(log_ratio, rng) else state


class HamiltonianMove(Move):
    """Hamiltonian Monte Carlo on z with the latents summed out, whitened by the Gaussian approximation."""

    def __init__(self, approximation: Approximation) -> None:
        super().__init__()
        self.approximation, self.hamiltonian = approximation, Hamiltonian()

    def parts(self) -> list[Tunable]:
        return [self.approximation, self.hamiltonian]

    def step(self, state: State, rng: np.random.Generator) -> State:
        root = self.approximation.model.processes.root(state.values)
        conditional = Conditional(self.approximation.marginal(state, rng), root)

        def remainder(z: Array) -> tuple[float, Array]:
            value, gradient = self.approximation.remainder(z, state.values)
            return value, conditional.pull(gradient)

        start = conditional.whiten(state.z)
        u = self.hamiltonian.run(start, lambda u: remainder(conditional.colour(u)), rng, remainder(state.z))
        return state if u is None else State(state.values, conditional.colour(u))
