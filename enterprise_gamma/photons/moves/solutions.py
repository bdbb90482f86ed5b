"""Jumps between timing solutions."""

import numpy as np

from enterprise_gamma.model.algebra import ConditionalGaussian, Marginal, Quadratic
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.model.rows import State
from enterprise_gamma.photons.rows import PhotonRows
from enterprise_gamma.photons.solutions.known import Solutions
from enterprise_gamma.sampler.moves.base import Move, accept
from enterprise_gamma.types import Array, Values

_JUMPS, _SLIDES = 4, 8
"""Tries a sweep: of a jump, and of each slide."""


class SolutionMove(Move):
    """Metropolis-Hastings translations of z and the peaks, in random order, each tested on the exact posterior.

    A jump draws a solution, and adds the distance between its Gaussian's mean and that of the present one. That
    depends on the noise parameters alone, which stay, so the jump back undoes it. A slide moves a faint stretch by
    a random part of a turn, and so reaches the floor between the solutions too.
    """

    def __init__(self, model: PulsarModel, solutions: Solutions) -> None:
        super().__init__()
        self.model, self.solutions, self.find = model, solutions, model.finder(PhotonRows)
        self._chances = np.sqrt(solutions.weights) + 1e-3
        self._chances /= self._chances.sum()
        matrix, flat = solutions.information + solutions.others, len(model.timing)
        pulls = solutions.offsets[:, :-1] @ solutions.information + solutions.slopes
        self._marginals = [Marginal(Quadratic(matrix, pull), flat) for pull in pulls]

    def step(self, state: State, rng: np.random.Generator) -> State:
        rows, known = self.find(state.values), self.solutions
        kinds = [-1] * _JUMPS * (len(known) > 1) + [*range(len(known.slides))] * _SLIDES
        height = None
        for kind in rng.permutation(kinds).tolist():
            trial, log_ratio = (
                self._jump(rows, state, rng) if kind < 0 else self._slide(rows, state, kind, rng)
            )
            if trial is not state:
                height = self._height(state) if height is None else height
                new = self._height(trial := rows.relabelled(trial))
                if accept(new - height + log_ratio, rng):
                    state, height = trial, new
        return state

    def _jump(self, rows: PhotonRows, state: State, rng: np.random.Generator) -> tuple[State, float]:
        here, there = rows.solution(state.z), int(rng.choice(len(self._chances), p=self._chances))
        if there == here:
            return state, 0.0
        trial = rows.moved(state, self._place(there, state.values) - self._place(here, state.values))
        if rows.solution(trial.z) != there:
            return state, 0.0
        return trial, np.log(self._chances[here] / self._chances[there])

    def _slide(self, rows: PhotonRows, state: State, n: int, rng: np.random.Generator) -> tuple[State, float]:
        change = rng.uniform(-0.5, 0.5) * self.solutions.slides[n]
        turns = self.solutions.nearest(state.z + change[:-1])[1]
        return rows.moved(state, change - turns @ self.solutions.turns), 0.0

    def _place(self, solution: int, values: Values) -> Array:
        """Its mean z and its peaks' shift, up to terms that all solutions share."""
        conditional = ConditionalGaussian(self._marginals[solution], self.model.processes.root(values))
        return np.append(conditional.colour(np.zeros(self.model.size)), self.solutions.offsets[solution, -1])

    def _height(self, state: State) -> float:
        return self.model.log_prior(state) + self.model.log_likelihood(state)
