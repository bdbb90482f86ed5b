"""Jumps between timing solutions."""

import numpy as np

from enterprise_gamma.model import algebra
from enterprise_gamma.model.algebra import ConditionalGaussian, Marginal, Quadratic
from enterprise_gamma.model.parameters import flatten, log_prior, unflatten
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.model.rows import State
from enterprise_gamma.photons import profile, profile_fit
from enterprise_gamma.photons.rows import PhotonRows
from enterprise_gamma.photons.solutions.known import Solutions
from enterprise_gamma.photons.solutions.stretches import noise_parameters
from enterprise_gamma.sampler.moves.base import Move, accept

_JUMPS, _SLIDES = 4, 6
"""Tries a sweep: of a jump, and of each slide."""
_RESHAPED = 0.7
"""The share of jumps that change the profile's shape. The rest serve where a spare peak spoils that change."""


class SolutionMove(Move):
    """Metropolis-Hastings proposals in random order, each tested on the exact posterior.

    A jump draws a solution, shifts the peaks to it, and gives z the place in that one's Gaussian that it has in the
    present one's. Most jumps also change the profile's shape, and half the spin noise's parameters, as these differ
    between the two. A slide moves a faint stretch by a random part of a turn, and so reaches the floor between the
    solutions too.
    """

    def __init__(self, model: PulsarModel, solutions: Solutions) -> None:
        super().__init__()
        self.model, self.solutions, self.find = model, solutions, model.finder(PhotonRows)
        self._noise, self._chances = noise_parameters(model), np.sqrt(solutions.weights) + 1e-3
        self._chances /= self._chances.sum()
        pulls = solutions.pull + solutions.offsets[:, :-1] @ solutions.information + solutions.slopes
        self._marginals = [Marginal(Quadratic(solutions.precision, own), len(model.timing)) for own in pulls]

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
                new = self._height(trial)
                if accept(new - height + log_ratio, rng):
                    state, height = trial, new
        return state

    def _jump(self, rows: PhotonRows, state: State, rng: np.random.Generator) -> tuple[State, float]:
        here, there = rows.solution(state.z), int(rng.choice(len(self._chances), p=self._chances))
        if there == here:
            return state, 0.0
        values, log_ratio = state.values, np.log(self._chances[here] / self._chances[there])
        if self._noise and rng.random() < 0.5:
            means, roots = self.solutions.noise_means, self.solutions.noise_roots
            unit = algebra.solve(roots[here], flatten(self._noise, values) - means[here])
            values = values | unflatten(self._noise, means[there] + roots[there] @ unit)
            log_ratio += np.log(roots[there].diagonal() / roots[here].diagonal()).sum()
            if any(log_prior(param)(values) == -np.inf for param in self._noise):
                return state, 0.0
        peaks, offsets, shapes = rows.signal.peaks(values), self.solutions.offsets, self.solutions.shapes
        if rng.random() < _RESHAPED:
            peaks = profile.from_flat(profile.to_flat(peaks) + shapes[there] - shapes[here], len(peaks))
        peaks = profile_fit.shifted(peaks, offsets[there, -1] - offsets[here, -1])
        before = ConditionalGaussian(self._marginals[here], self.model.processes.root(state.values))
        after = ConditionalGaussian(self._marginals[there], self.model.processes.root(values))
        z = after.colour(before.whiten(state.z))
        if rows.solution(z) != there or not profile.is_inside_prior(peaks):
            return state, 0.0
        return State(values | rows.signal.values(peaks), z), log_ratio + _log_volume(after) - _log_volume(
            before
        )

    def _slide(self, rows: PhotonRows, state: State, n: int, rng: np.random.Generator) -> tuple[State, float]:
        change = rng.uniform(-0.5, 0.5) * self.solutions.slides[n]
        turns = self.solutions.nearest(state.z + change[:-1])[1]
        return rows.relabelled(rows.moved(state, change - turns @ self.solutions.turns)), 0.0

    def _height(self, state: State) -> float:
        """The ln posterior, in the ln(widths) that a change of shape adds to."""
        widths = self.find(state.values).signal.peaks(state.values)[:, 2]
        return self.model.log_prior(state) + self.model.log_likelihood(state) + float(np.log(widths).sum())


def _log_volume(conditional: ConditionalGaussian) -> float:
    """ln |dz / du|, less the timing columns' part, which all solutions share."""
    scales = conditional.root if conditional.root.ndim == 1 else conditional.root.diagonal()
    return float(np.log(scales / conditional.factor.diagonal()).sum())
