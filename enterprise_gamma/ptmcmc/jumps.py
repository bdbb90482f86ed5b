"""One pulsar's prepared model as PTMCMCSampler sees it: a likelihood, a prior and jumps on a flat vector.

The likelihood has the latents summed out, so a chain has no hidden state. Each of the sweep's moves is
reversible for that posterior, and so is a proposal with q(x|y) / q(y|x) = post(x) / post(y). It is always
accepted at temperature 1, and PTMCMC's own test corrects it at any other.
"""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from enterprise_gamma.model.parameters import column_names
from enterprise_gamma.model.rows import State
from enterprise_gamma.sampler.job import PulsarJob
from enterprise_gamma.sampler.moves.base import Move
from enterprise_gamma.types import Array, Parameter, Saved

Jump = Callable[[Array, int, float], tuple[Array, float]]

_TRIAL_SWEEPS = 200
_RARE = 0.01


class Evaluation(NamedTuple):
    """What is known of a vector. ``distances`` are those to the walls."""

    state: State
    log_prior: float
    log_likelihood: float
    distances: list[float]


def prepare(job: PulsarJob, seed: int) -> dict[str, Saved]:
    """Run the pilot, tune a chain, and let it measure the posterior's covariance."""
    rng = np.random.default_rng(seed)
    shared = job.prepare(rng)
    chain = job.chain(rng)
    chain.warm_up()
    draws = np.array([chain.step()[:-2] for _ in range(_TRIAL_SWEEPS)])
    states = [job.model.state(*job.layout.split(x)) for x in draws]
    trial = {"covariance": np.atleast_2d(np.cov(draws.T)), "last": draws[-1]}
    for density in job.densities:
        trial |= density.survey(job.model, states)
    return {"shared": shared, "chain": chain.save(), "trial": trial}


class Target:
    """The posterior of a prepared job, with the tuning that ``prepare`` saved.

    Flat timing priors leave room without end where the likelihood levels off, and adaptive jumps find it. A hot
    chain would leave for good, and hand such states down the ladder. So the likelihood is zero, at every
    temperature alike, beyond the densities' walls. ``problems`` checks that the cold chain did not lean on one.
    """

    def __init__(self, job: PulsarJob, saved: dict[str, Saved]) -> None:
        self.job, self.model, self.layout = job, job.model, job.layout
        self.rng = np.random.default_rng(0)
        """The moves' generator. The sampler replaces it with the one of its rank."""
        chain = job.chain(self.rng)
        chain.restore(saved["chain"])
        self._moves = chain.sweep.moves
        self.covariance, self.inside = saved["trial"]["covariance"], saved["trial"]["last"]
        self._walls = [wall for density in job.densities for wall in density.walls(job.model, saved["trial"])]
        self._recent: dict[bytes, Evaluation] = {}

    def log_prior(self, x: Array) -> float:
        """ln prior, with the rows' own constraints."""
        return self._point(x).log_prior

    def log_likelihood(self, x: Array) -> float:
        """The exact ln likelihood."""
        point = self._point(x)
        return point.log_likelihood if all(distance >= 0 for distance in point.distances) else -math.inf

    def jumps(self) -> list[Jump]:
        """One for each move of a sweep."""
        return [self._jump(move) for move in self._moves]

    def groups(self) -> list[list[int]]:
        """Everything; the timing offsets; all coefficients; each density's and each process's parameters."""
        names, model, places = self.layout.names, self.model, self.layout.coefficient_places.tolist()
        sets = [rows.params for rows in model.rows(model.start)] + [*model.processes.groups(), model.shaping]
        groups = [[*range(len(names))], places[: len(model.timing)], places]
        groups += [[names.index(name) for name in column_names(params)] for params in sets]
        return [list(group) for group in dict.fromkeys(map(tuple, groups)) if group]

    def drawable(self) -> list[Parameter]:
        """The parameters that a stock jump can draw from their priors."""
        return [param for param in self.model.drawable if len(param.params) == 1]

    def problems(self, draws: Array) -> list[str]:
        """Of draws of shape (1, draw, column)."""
        distances = np.array([self._point(x[:-2]).distances for x in draws[0, :: -(-draws.shape[1] // 500)]])
        return [
            wall.problem for n, wall in enumerate(self._walls) if np.mean(distances[:, n] < wall.near) > _RARE
        ]

    def _point(self, x: Array, state: State | None = None) -> Evaluation:
        x = np.asarray(x, float)
        key, model = x.tobytes(), self.model
        point = self._recent.pop(key, None)
        if point is None:
            state = state or model.state(*self.layout.split(x))
            point = Evaluation(state, model.log_prior(state), -math.inf, [-math.inf] * len(self._walls))
            if point.log_prior > -math.inf:
                distances = [wall.distance(state) for wall in self._walls]
                point = Evaluation(state, point.log_prior, model.log_likelihood(state), distances)
        self._recent = dict([*self._recent.items()][-7:]) | {key: point}
        return point

    def _jump(self, move: Move) -> Jump:
        def jump(x: Array, iteration: int, beta: float) -> tuple[Array, float]:
            before = self._point(x)
            state = move.step(before.state, self.rng)
            if state is before.state:
                return x, 0.0
            held = state.z is before.state.z
            b = x[self.layout.coefficient_places] if held else self.model.coefficients(state.z)
            y = self.layout.join(state.values, b)
            after = self._point(y, state)
            ratio = before.log_prior + before.log_likelihood - after.log_prior - after.log_likelihood
            return (y, ratio) if math.isfinite(ratio) else (x, 0.0)

        jump.__name__ = "eg" + re.sub("[A-Z]", lambda m: f"_{m[0].lower()}", move.name)
        return jump
