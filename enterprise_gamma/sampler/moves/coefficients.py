"""Moves of the coefficients and their hyperparameters, given the latents or with them summed out."""

import math
from abc import abstractmethod
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from enterprise_gamma.model.algebra import ConditionalGaussian, Marginal
from enterprise_gamma.model.parameters import fingerprint
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.model.rows import State
from enterprise_gamma.sampler.moves.approximation import (
    Approximation,
    PosteriorApproximation,
    PosteriorExpansion,
)
from enterprise_gamma.sampler.moves.base import Move, Tunable, accept
from enterprise_gamma.sampler.moves.hamiltonian import Hamiltonian
from enterprise_gamma.sampler.moves.metropolis import Metropolis
from enterprise_gamma.types import Array, Values


class TransportMove(Move):
    """Move the hyperparameters under the Gaussian approximation, carry z along, and correct exactly.

    z keeps its place within the approximate posterior. So modes that the data fix stay where they are, as in a
    centred update, and modes that the prior fixes scale with it, as in a non-centred one. Where nothing is
    approximated, z is drawn afresh.
    """

    def __init__(self, approximation: PosteriorApproximation, sampler: Metropolis, rounds: float) -> None:
        super().__init__()
        self.approximation, self.sampler, self._runs = approximation, sampler, [(sampler, rounds)]
        self._shaping = [param.name for param in approximation.model.shaping]

    def parts(self) -> list[Tunable]:
        return [self.approximation, self.sampler]

    def step(self, state: State, rng: np.random.Generator) -> State:
        expansion, root = self.approximation.expand(state, rng), self.approximation.model.processes.root
        marginals: dict[Hashable, Any] = {}

        def marginal(values: Values) -> Marginal:
            key = fingerprint(self._shaping, values)
            if key not in marginals:
                marginals[key] = expansion.marginal(values)
            return marginals[key]

        if marginal(state.values) is None:
            return state  # These latents leave some timing parameter free; the next ones may not.
        values = state.values
        for sampler, rounds in self._runs[:: -1 if self._runs[1:] and rng.random() < 0.5 else 1]:
            values = sampler.run(
                values, lambda v: marginal(v).log_evidence(root(v)) if marginal(v) else -math.inf, rng, rounds
            )
        if values is state.values and not expansion.exact:
            return state
        try:
            after = ConditionalGaussian(marginal(values), root(values))
        except np.linalg.LinAlgError:
            return state
        if expansion.exact:
            return expansion.finish(State(values, after.colour(rng.standard_normal(len(state.z)))), rng)
        z = after.colour(ConditionalGaussian(marginal(state.values), root(state.values)).whiten(state.z))
        log_ratio = -expansion.excess(state.z, state.values) + expansion.excess(z, values)
        return expansion.finish(State(values, z), rng) if accept(log_ratio, rng) else state


class GibbsMove(TransportMove):
    """Draw the latents, then the hyperparameters with z integrated out, then z (Clark et al. 2026, 2.3.3).

    Of the ``approximations``, only those that no latents can replace are used. See ``Updates.collapsed``.
    """

    def __init__(
        self,
        model: PulsarModel,
        sampler: Metropolis,
        rounds: float,
        approximations: Sequence[Approximation | None] = (),
        collapsed: Sequence[tuple[Metropolis, float]] = (),
    ) -> None:
        needed = [own if own and not own.has_latents else None for own in approximations]
        super().__init__(
            PosteriorApproximation(model, needed or [None] * len(model.rows(model.start))), sampler, rounds
        )
        self._runs += collapsed
        self._shaping += [name for own, _ in collapsed for p in own.proposals for name, _ in p.block.keys]


class WhitenedMove(Move):
    """A move of z alone with the latents summed out, in coordinates that the Gaussian approximation whitens."""

    def __init__(self, approximation: PosteriorApproximation) -> None:
        super().__init__()
        self.approximation = approximation

    def parts(self) -> list[Tunable]:
        return [self.approximation]

    def step(self, state: State, rng: np.random.Generator) -> State:
        expansion = self.approximation.expand(state, rng)
        marginal = expansion.marginal(state.values)
        if marginal is None:
            return state
        conditional = ConditionalGaussian(marginal, self.approximation.model.processes.root(state.values))
        u = self.travel(state, expansion, conditional, rng)
        return state if u is None else expansion.finish(State(state.values, conditional.colour(u)), rng)

    @abstractmethod
    def travel(
        self,
        state: State,
        expansion: PosteriorExpansion,
        conditional: ConditionalGaussian,
        rng: np.random.Generator,
    ) -> Array | None:
        """The new unit normals, or None if z stays."""


class HamiltonianMove(WhitenedMove):
    """Hamiltonian Monte Carlo."""

    def __init__(self, approximation: PosteriorApproximation) -> None:
        super().__init__(approximation)
        self.hamiltonian = Hamiltonian()

    def parts(self) -> list[Tunable]:
        return [self.approximation, self.hamiltonian]

    def travel(
        self,
        state: State,
        expansion: PosteriorExpansion,
        conditional: ConditionalGaussian,
        rng: np.random.Generator,
    ) -> Array | None:
        def remainder(z: Array) -> tuple[float, Array]:
            value, gradient = expansion.remainder(z, state.values)
            return value, conditional.pull(gradient)

        start = conditional.whiten(state.z)
        end = self.hamiltonian.path(
            start, lambda u: remainder(conditional.colour(u)), rng, remainder(state.z)
        )
        return None if end is None else end.u


class CrankNicolsonMove(WhitenedMove):
    """Proposals that follow no path, so that the zeros of a density are no walls to them.

    Each turns z some way towards a new draw of the Gaussian (the preconditioned Crank-Nicolson step of Cotter et
    al. 2013), or takes one long step along one of its axes.
    """

    def travel(
        self,
        state: State,
        expansion: PosteriorExpansion,
        conditional: ConditionalGaussian,
        rng: np.random.Generator,
    ) -> Array | None:
        first = u = conditional.whiten(state.z)
        current = expansion.excess(state.z, state.values)
        for kind, size in rng.random((4, 2)).tolist():
            noise, gaussian = rng.standard_normal(len(u)), 0.0
            if kind < 0.5:
                angle = math.pi / 2 * 0.1**size**2
                trial = math.cos(angle) * u + math.sin(angle) * noise
            else:
                trial, axis = u.copy(), int(size * len(u))
                trial[axis] += 3 * noise[axis]
                gaussian = 0.5 * (u[axis] ** 2 - trial[axis] ** 2)
            value = expansion.excess(conditional.colour(trial), state.values)
            if accept(value - current + gaussian, rng):
                u, current = trial, value
        return None if u is first else u
