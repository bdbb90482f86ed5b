"""The search for further timing solutions, around the one that a chain is in."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from enterprise_gamma.model.algebra import ConditionalGaussian
from enterprise_gamma.model.parameters import unflatten
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.model.rows import State
from enterprise_gamma.photons import profile, profile_fit
from enterprise_gamma.photons.mode_finder import ModeFinder
from enterprise_gamma.photons.rows import PhotonRows
from enterprise_gamma.photons.solutions.known import Solutions
from enterprise_gamma.photons.solutions.laplace import Scales
from enterprise_gamma.photons.solutions.slips import DEPTH, Slips
from enterprise_gamma.photons.solutions.stretches import onsets, partitions
from enterprise_gamma.types import Array, Values

MOST_SOLUTIONS = 64
_PATIENCE = 200
"""The work, in tests for a valley, that may go on a partition's slips without finding a solution."""
_LEAST_WEIGHT = 3e-5
"""A solution is kept if it has this share of the best one's weight, by Laplace's approximation."""
_POSTERIOR_DRAWS, _PRIOR_DRAWS = 3, 24
_PROBES = (0.5, 0.19, 0.88, 0.31)
"""The shares of the way between two states at which a valley is sought. They are uneven, to fall between peaks."""


class Candidate(NamedTuple):
    """A state, and its solution's ln weight up to a constant."""

    log_weight: float
    state: State


class Search:
    """``centre`` is the middle of the solution that the states ``visited`` are from.

    Promising slips are taken uphill on the exact likelihood, unless no valley parts them from a known solution.
    """

    def __init__(
        self, model: PulsarModel, centre: State, visited: list[State], rng: np.random.Generator
    ) -> None:
        self.model, self.centre, self.finder = model.robust(), centre, ModeFinder(model.robust(), rng)
        self.rows = rows = self.model.finder(PhotonRows)(centre.values)
        self.peaks, self.others = rows.signal.peaks(centre.values), self.finder.others(centre)
        self.scales = Scales(self.model, rows, self.others, rng)
        chosen = visited[:: -(-len(visited) // _POSTERIOR_DRAWS)] if model.hyper else []
        self._noises = [centre.values | {p.name: own.values[p.name] for p in model.hyper} for own in chosen]
        edges = onsets(model, rows.index)
        self.steps = [edge for edge in edges if edge.period]
        self.turns = np.zeros((len(self.steps), model.size + 1))
        for turn, step in zip(self.turns, self.steps, strict=True):
            turn[:] = *(model.frame.inverse[:, step.column] * step.period), -rows.mean(step.photons)
        parts = partitions(model, rows, self.peaks, edges) if model.size else []
        self.slips = [Slips(rows, centre, part, self.others, len(model.timing)) for part in parts]

    def run(self) -> tuple[Solutions | None, State]:
        """The solutions, or None if there is just one and it needs no gauge; and the top of the weightiest."""
        found, missing = [self._weighed(self.centre)], 0.0
        slides: list[Array] = []
        for slips in self.slips:
            missing = max(missing, self._follow(slips, found))
            if not slips.partition.spells:
                slides += slips.slides(self._conditional(slips, self.centre.values))
        found[1:] = [top for top in found[1:] if top.log_weight > _floor(found)]
        if len(found) == 1 and not (slides or self.steps):
            return None, self.centre
        states = [top.state for top in found]
        if not self._is_new(top := self.finder.ascend(self.centre), found[:1]):
            states[0] = top
        return self._solutions(states, slides, missing)

    def _follow(self, slips: Slips, found: list[Candidate]) -> float:
        """Add the solutions that these slips lead to. Returns the share of them that there was no room for."""
        trials, failures = self._trials(slips), 0
        for n, (_, slip, values, conditional) in enumerate(trials):
            change = slips.change(conditional, slip)
            state = self.rows.moved(State(values, conditional.colour(np.zeros(self.model.size))), change)
            if failures > _PATIENCE:
                break
            if not self._is_new(state, found):
                failures += 1
            elif not self._is_promising(state, _floor(found)):
                failures += 6
            elif len(found) == MOST_SOLUTIONS:
                return float(softmax([trial[0] for trial in trials])[n:].sum())
            else:
                top = self._weighed(self.finder.ascend(state))
                failures += 40
                if top.log_weight > _floor(found) and self._is_new(top.state, found):
                    found.append(top)
                    failures = 0
        return 0.0

    @cached_property
    def _information(self) -> Array:
        return self.rows.fisher(self.centre.values)

    def _trials(self, slips: Slips) -> list[tuple[float, Array, Values, ConditionalGaussian]]:
        """The distinct slips, best first, each with its ln weight at the noise parameters that suit it best."""
        best, step = -np.inf, 2 * self.rows.photons.typical(self.peaks)[2].min()
        seen: dict[bytes, tuple[float, Array, Values, ConditionalGaussian]] = {}
        for values in self._noise_choices():
            try:
                conditional, prior = self._conditional(slips, values), self.scales.log_prior(values)
            except np.linalg.LinAlgError:
                continue
            every, scores = slips.search(conditional, self.steps, best - DEPTH - prior)
            for slip, score in zip(every, scores + prior, strict=True):
                key, best = np.rint(slip / step).astype(int), max(best, score)
                if key.any() and (key.tobytes() not in seen or score > seen[key.tobytes()][0]):
                    seen[key.tobytes()] = score, slip, values, conditional
        return sorted((own for own in seen.values() if own[0] > best - DEPTH), key=lambda own: -own[0])

    def _noise_choices(self) -> Iterator[Values]:
        """The posterior's, and then the spin noise's prior, since a slip may need more noise than the pilot has."""
        yield from [self.centre.values, *self._noises]
        model, names = self.model, {name for process in self.model.spin for name in process.names}
        names &= {param.name for param in model.hyper}
        for draw in model.prior_sample[: _PRIOR_DRAWS if names else 0]:
            values = unflatten(model.drawable, draw)
            yield self.centre.values | {name: values[name] for name in names}

    def _conditional(self, slips: Slips, values: Values) -> ConditionalGaussian:
        return ConditionalGaussian(slips.marginal, self.model.processes.root(values))

    def _weighed(self, state: State) -> Candidate:
        return Candidate(self.scales.log_weight(state), state)

    def _is_promising(self, state: State, floor: float) -> bool:
        """Whether its ln weight is over ``floor``, or is not far under and gets there with a refitted profile."""
        short = floor - self.scales.log_weight(state, self._information)
        if not 0 < short < DEPTH:
            return short <= 0
        photons, phases, peaks = (
            self.rows.photons,
            self.rows.phases(state),
            self.rows.signal.peaks(state.values),
        )
        refitted = profile_fit.refine(photons, phases, peaks)[0]
        return photons.log_likelihood(phases, refitted)[0] - photons.log_likelihood(phases, peaks)[0] > short

    def _is_new(self, state: State, found: list[Candidate]) -> bool:
        """Whether a valley parts it from the nearest copy of a known solution."""
        turns, offsets = self.turns[:, :-1], np.array([state.z - own.state.z for own in found])
        lattice = turns @ self._information
        offsets -= np.rint(offsets @ np.linalg.solve(lattice @ turns.T, lattice).T) @ turns
        distances = np.sum(offsets @ self._information * offsets, axis=1)
        start, offset = found[distances.argmin()].state, offsets[distances.argmin()]
        if distances.min() < 9:
            return False
        moves = self.rows.phases(State(start.values, start.z + offset)) - self.rows.phases(start)
        offset = np.append(offset, np.quantile(self.rows.flat(moves), 0.5, method="lower"))
        heights = (self._height(start, share * offset) for share in (0, 1, *_PROBES))
        ends = min(next(heights), next(heights))
        return any(height < ends - 0.5 for height in heights)

    def _profile(self, state: State) -> tuple[float, Array]:
        """The shift that aligns the pilot's profile with these phases, and what a refit then adds to it."""
        photons, phases = self.rows.photons, self.rows.phases(state)
        shift = profile_fit.best_shift(photons, phases, self.peaks)
        slopes, curvatures = photons.derivatives(phases - shift, self.peaks)
        shift -= slopes.sum() / curvatures.sum()
        refitted = profile_fit.refine(photons, phases - shift, self.peaks)[0]
        return shift, profile.to_flat(refitted) - profile.to_flat(self.peaks)

    def _height(self, start: State, offset: Array) -> float:
        state = self.rows.moved(start, offset)
        return self.rows.log_likelihood(state.z, state.values)

    def _solutions(self, states: list[State], slides: list[Array], missing: float) -> tuple[Solutions, State]:
        """Each at the copy whose phase steps are nearest to the par file's."""
        logs, means, roots = map(np.array, zip(*map(self.scales.over_noise, states), strict=True))
        order = [0, *(1 + np.argsort(-logs[1:], kind="stable"))]
        origin, best, states = states[0], states[logs.argmax()], [states[n] for n in order]
        shifts, shapes = map(np.array, zip(*map(self._profile, states), strict=True))
        offsets = np.column_stack([[state.z - origin.z for state in states], shifts])
        for step, turn in zip(self.steps, self.turns, strict=True):
            values = (origin.z + offsets[:, :-1]) @ self.model.frame.matrix[step.column]
            offsets -= np.outer(np.rint(values / step.period), turn)
        offsets[:, -1] = profile.wrap(offsets[:, -1])
        slopes = np.array([self.rows.evaluate(state.z, state.values)[1] for state in states])
        gaussian = self.scales.gaussian(origin, self._information) + self.others
        solutions = Solutions(
            origin=origin.z,
            offsets=offsets,
            slopes=slopes - slopes[0],
            shapes=shapes,
            weights=softmax(logs[order]),
            missing=np.array(missing),
            turns=self.turns,
            slides=np.reshape(slides, (len(slides), self.model.size + 1)),
            information=self._information,
            precision=gaussian.matrix,
            pull=gaussian.linear,
            noise_means=means[order],
            noise_roots=roots[order],
        )
        return solutions, best


def _floor(found: list[Candidate]) -> float:
    return max(own.log_weight for own in found) + np.log(_LEAST_WEIGHT)
