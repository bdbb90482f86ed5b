"""Annealing between a Gaussian and Hermite densities (Neal 2001), with the moves of the ordinary sweep."""

import math

import numpy as np

from enterprise_gamma.errors import ModelError
from enterprise_gamma.hermite.moves import AlphaMove
from enterprise_gamma.hermite.signal import ALPHA
from enterprise_gamma.model.parameters import Block, coordinates
from enterprise_gamma.model.rows import State
from enterprise_gamma.radio.approximation import ScoreApproximation
from enterprise_gamma.sampler.job import PulsarJob
from enterprise_gamma.sampler.sweep import Sweep
from enterprise_gamma.types import Array

_SPACING = 10
"""Sweeps between states that count as independent."""


class Annealer:
    """A warmed-up chain of the job, whose alpha can be led along a line through 0.

    The work of a path estimates ln p(data | alpha) - ln p(data | 0). Its exponential is unbiased outwards, and
    that of its negative inwards. ``movers`` are the moves of alpha, and ``sizes`` counts each density's.
    """

    def __init__(self, job: PulsarJob, rng: np.random.Generator) -> None:
        free = [own for move in _movers(Sweep(job.model)) for own in move.free]
        if not free or any(type(param) is not ALPHA for own in free for param in own):
            raise ModelError(
                "The evidence needs eg.HermiteNoise or eg.HermiteCoefficients, with no alpha= given."
            )
        job.prepare(rng)
        self.chain, self.rng = job.chain(rng), rng
        self.chain.warm_up()
        self.movers, self.sizes = _movers(self.chain.sweep), [len(own) for own in free]
        self.block = Block(coordinates(param for own in free for param in own), [])
        family = dict.fromkeys(self.chain.sweep.family())
        self._approximations = [
            (part, part.tuning) for part in family if isinstance(part, ScoreApproximation)
        ]
        self._gaussian: State | None = None

    def alphas(self, state: State) -> Array:
        """All the free coefficients."""
        return self.block.get(state.values)

    def draws(self, count: int) -> list[State]:
        """States of the posterior."""
        states = []
        for _ in range(count):
            self.chain.state = self._relax(self.chain.state, None, _SPACING)
            states.append(self.chain.state)
        return states

    def inwards(self, state: State, steps: int) -> float:
        """The work from a state of the posterior to a Gaussian, with the sign of the way out."""
        work, state = self._anneal(state, self.alphas(state), np.linspace(1, 0, steps + 1))
        if math.isfinite(work) and self._gaussian is None:
            self._gaussian = self._relax(state, 0.0, 3 * _SPACING)
        return -work

    def outwards(self, alphas: Array, steps: int) -> float:
        """The work from a state of the Gaussian posterior to ``alphas``."""
        if self._gaussian is None:
            state = self.chain.state
            self._gaussian = self._relax(
                State(self.block.put(state.values, 0 * alphas), state.z), 0.0, 10 * _SPACING
            )
        self._gaussian = self._relax(self._gaussian, 0.0, _SPACING)
        return self._anneal(self._gaussian, alphas, np.linspace(0, 1, steps + 1))[0]

    def _anneal(self, state: State, alphas: Array, shares: Array) -> tuple[float, State]:
        """The way in is the way out reversed in time, down to the order of the moves."""
        work, order = 0.0, 1 if shares[0] == 0 else -1
        for share in shares[1:]:
            goal = self.block.put(state.values, share * alphas)
            for move in self.movers[::order]:
                target, own = move.target(state), {p.name: goal[p.name] for own in move.free for p in own}
                before = target(state.values)[0]
                after, state = target(state.values | own)
                work += after - before
            if work == -math.inf:
                break
            if share != shares[-1]:
                state = self._relax(state, share, 1, order)
        return work, state

    def _relax(self, state: State, share: float | None, sweeps: int, order: int = 1) -> State:
        """Sweep with alpha held at this share of the way out, or with it free."""
        for mover in self.movers:
            mover.held = share is not None
        for part, tuning in self._approximations:
            part.fade(tuning, 1.0 if share is None else share)
        for move in self.chain.sweep.moves[::order] * sweeps:
            state = move.step(state, self.rng)
        return state


def _movers(sweep: Sweep) -> list[AlphaMove]:
    return [move for move in sweep.moves if isinstance(move, AlphaMove) and move.free]
