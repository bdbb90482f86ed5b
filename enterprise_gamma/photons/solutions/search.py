"""The search for further timing solutions, around the one that a chain is in."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from enterprise_gamma.model.algebra import ConditionalGaussian, Marginal, Quadratic
from enterprise_gamma.model.parameters import coordinates, flatten, log_prior, unflatten
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.model.rows import State
from enterprise_gamma.photons import profile, profile_fit
from enterprise_gamma.photons.mode_finder import ModeFinder
from enterprise_gamma.photons.rows import PhotonRows
from enterprise_gamma.photons.solutions.known import Solutions
from enterprise_gamma.photons.solutions.slips import DEPTH, Slips
from enterprise_gamma.photons.solutions.stretches import noise_parameters, onsets, partitions
from enterprise_gamma.sampler.moves.metropolis import Metropolis
from enterprise_gamma.sampler.sweep import Sweep
from enterprise_gamma.types import Array, Values

MOST_SOLUTIONS = 64
_MOST_TRIALS = 600
_LEAST_WEIGHT = 1e-5
"""A solution is kept if it has this share of the best one's weight, by Laplace's approximation."""
_POSTERIOR_DRAWS, _PRIOR_DRAWS, _NOISE_DRAWS = 6, 24, 40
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
        self._priors, self._flat = [log_prior(param) for param in model.hyper], len(model.timing)
        chosen = visited[:: -(-len(visited) // _POSTERIOR_DRAWS)] if model.hyper else []
        self._noises = [centre.values | {p.name: own.values[p.name] for p in model.hyper} for own in chosen]
        edges = onsets(model, rows.index)
        self.steps = [edge for edge in edges if edge.period]
        self.turns = np.zeros((len(self.steps), model.size + 1))
        for turn, step in zip(self.turns, self.steps, strict=True):
            turn[:] = *(model.frame.inverse[:, step.column] * step.period), -rows.mean(step.photons)
        parts = partitions(model, rows, self.peaks, edges) if model.size else []
        self.slips = [Slips(rows, centre, part, self.others, self._flat) for part in parts]

    def run(self) -> tuple[Solutions | None, State]:
        """The solutions, or None if there is just one and it needs no gauge; and the top of the weightiest."""
        found, trials, missing = [self._weighed(self.centre)], self._trials(), 0.0
        for n, (_, state) in enumerate(trials):
            if n == _MOST_TRIALS or len(found) == MOST_SOLUTIONS:
                missing = float(softmax([trial.log_weight for trial in trials])[n:].sum())
                break
            if self._is_new(state, found) and self._weighed(state).log_weight > _best(found) - DEPTH:
                top = self._weighed(self.finder.ascend(state))
                if top.log_weight > _best(found) + np.log(_LEAST_WEIGHT) and self._is_new(top.state, found):
                    found.append(top)
        slides = [
            slide
            for slips in self.slips
            for slide in slips.slides(self._conditional(slips, self.centre.values))
        ]
        if len(found) == 1 and not (slides or self.steps):
            return None, self.centre
        if not self._is_new(own := self.finder.ascend(self.centre), found[:1]):
            found[0] = self._weighed(own)
        found[1:] = [top for top in found[1:] if top.log_weight > _best(found) + np.log(_LEAST_WEIGHT)]
        return self._solutions([top.state for top in found], slides, missing)

    @cached_property
    def _information(self) -> Array:
        return self.rows.fisher(self.centre.values)

    def _trials(self) -> list[Candidate]:
        """The distinct slips, best first, each at the noise parameters that suit it."""
        best, found = -np.inf, []
        for slips in self.slips:
            seen: dict[bytes, tuple[float, Array, Values, ConditionalGaussian]] = {}
            level = None
            for values in self._noise_choices():
                try:
                    conditional = self._conditional(slips, values)
                except np.linalg.LinAlgError:
                    continue
                prior = sum(own(values) for own in self._priors)
                # Partitions leave out different photons, so each counts from its own weight for no slip.
                level = level or conditional.log_evidence() + prior + slips.scans[:, 0].sum()
                every, scores = slips.search(conditional, self.steps, best - DEPTH + level - prior)
                keys = np.rint(every / self.rows.photons.typical(self.peaks)[2].min() / 2).astype(int)
                for key, slip, score in zip(keys, every, scores + prior - level, strict=True):
                    if key.any() and score > seen.get(key.tobytes(), [-np.inf])[0]:
                        seen[key.tobytes()] = score, slip, values, conditional
                    best = max(best, score)
            found += [(slips, *own) for own in seen.values()]
        found = sorted((own for own in found if own[1] > best - DEPTH), key=lambda own: -own[1])
        return [Candidate(score, self._slipped(slips, *rest)) for slips, score, *rest in found]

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

    def _slipped(self, slips: Slips, slip: Array, values: Values, conditional: ConditionalGaussian) -> State:
        change = slips.change(conditional, slip)
        z = conditional.colour(np.zeros(self.model.size)) + change[:-1]
        return self.rows.moved(State(values, z), np.append(0 * z, change[-1]))

    def _weighed(self, state: State) -> Candidate:
        """Laplace's approximation, at the best of the state's noise parameters and the pilot's."""
        marginal = Marginal(self._gaussian(state), self._flat)
        return Candidate(max(self._evidence(marginal, own) for own in (state.values, *self._noises)), state)

    def _gaussian(self, state: State) -> Quadratic:
        """The one that has the likelihood's value and slope at this state."""
        value, gradient, _ = self.rows.evaluate(state.z, state.values)
        linear = gradient + self._information @ state.z
        constant = value - 0.5 * float((gradient + linear) @ state.z)
        return Quadratic(self._information, linear, constant) + self.others

    def _evidence(self, marginal: Marginal, values: Values) -> float:
        return marginal.log_evidence(self.model.processes.root(values)) + sum(p(values) for p in self._priors)

    def _over_noise(self, state: State) -> tuple[float, Array, Array]:
        """The ln weight with the spin noise's parameters integrated out, and their mean and Cholesky factor.

        They are drawn under the Gaussian. The ln of an integral is the mean ln integrand plus the entropy.
        """
        params, marginal = noise_parameters(self.model), Marginal(self._gaussian(state), self._flat)
        if not params:
            return self._weighed(state).log_weight, np.empty(0), np.empty((0, 0))
        values, draws, logs = self.centre.values | {p.name: state.values[p.name] for p in params}, [], []
        for _ in range(_NOISE_DRAWS):
            values = self._noise_sampler.run(
                values, lambda v: marginal.log_evidence(self.model.processes.root(v)), self.finder.rng, 4
            )
            draws.append(flatten(params, values))
            logs.append(self._evidence(marginal, values))
        covariance = np.atleast_2d(np.cov(np.transpose(draws)))
        root = np.linalg.cholesky(covariance + np.diag(0.05 * covariance.diagonal() + 1e-12))
        return np.mean(logs) + np.log(root.diagonal()).sum(), np.mean(draws, axis=0), root

    @cached_property
    def _noise_sampler(self) -> Metropolis:
        return Metropolis(Sweep(self.model).propose(coordinates(noise_parameters(self.model))))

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
        logs, means, roots = map(np.array, zip(*map(self._over_noise, states), strict=True))
        order = [0, *(1 + np.argsort(-logs[1:], kind="stable"))]
        origin, best, states = states[0], states[logs.argmax()], [states[n] for n in order]
        shifts, shapes = map(np.array, zip(*map(self._profile, states), strict=True))
        offsets = np.column_stack([[state.z - origin.z for state in states], shifts])
        for step, turn in zip(self.steps, self.turns, strict=True):
            values = (origin.z + offsets[:, :-1]) @ self.model.frame.matrix[step.column]
            offsets -= np.outer(np.rint(values / step.period), turn)
        offsets[:, -1] = profile.wrap(offsets[:, -1])
        slopes = np.array([self.rows.evaluate(state.z, state.values)[1] for state in states])
        gaussian = self._gaussian(origin)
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


def _best(found: list[Candidate]) -> float:
    return max(own.log_weight for own in found)
