"""One pulsar's prepared model as PTMCMCSampler sees it: a likelihood, a prior and jumps on a flat vector.

The likelihood has the latents summed out, so a chain has no hidden state. Each of the sweep's moves is
reversible for that posterior, and so is a proposal with q(x|y) / q(y|x) = post(x) / post(y). It is always
accepted at temperature 1, and PTMCMC's own test corrects it at any other.
"""

import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from enterprise_gamma.model.parameters import column_names
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.outliers.rows import OutlierRows
from enterprise_gamma.sampler.base import Saved
from enterprise_gamma.sampler.job import PulsarJob
from enterprise_gamma.sampler.moves.base import Move, State
from enterprise_gamma.types import Array

Jump = Callable[[Array, int, float], tuple[Array, float]]

_TRIAL_SWEEPS = 200
_NEAR_THE_FLOOR, _RARE = 1.0, 0.01


class Evaluation(NamedTuple):
    """What is known of a vector. ``signal`` is the photons' ln likelihood, or infinity if there are none."""

    state: State
    log_prior: float
    log_likelihood: float = -math.inf
    signal: float = -math.inf
    stray: float = math.inf


def _stray(model: PulsarModel, state: State) -> float:
    """The largest residual, in seconds, of any TOA that may count as an outlier."""
    rows = model.rows(state.values)[-1]
    return float(np.abs(rows.residuals(state.z)).max()) if isinstance(rows, OutlierRows) else 0.0


def prepare(job: PulsarJob, seed: int) -> dict[str, Saved]:
    """Run the pilot, tune a chain, and let it measure the posterior's covariance."""
    rng = np.random.default_rng(seed)
    shared = job.prepare(rng)
    chain = job.chain(rng)
    chain.warm_up()
    draws = np.array([chain.step()[:-2] for _ in range(_TRIAL_SWEEPS)])
    strays = [_stray(job.model, job.model.state(*job.layout.split(x))) for x in draws]
    trial = {
        "covariance": np.atleast_2d(np.cov(draws.T)),
        "last": draws[-1],
        "reach": np.array(2 * max(strays) + 20 * np.max(job.model.psr.toaerrs) if any(strays) else np.inf),
    }
    return {"shared": shared, "chain": chain.save(), "trial": trial}


class Target:
    """The posterior of a prepared job, with the tuning that ``prepare`` saved.

    Flat timing priors leave room without end where the likelihood levels off, and adaptive jumps find it. A hot
    chain would leave the pulse for good, and hand such states down the ladder. Any chain would carry a JUMP or a
    DMX off, once the few TOAs that fix it count as outliers. So the likelihood is zero, at every temperature
    alike, below the photon likelihood at which ``sample`` counts the pulse as lost, and where a residual is far
    beyond any in the warm-up. ``problems`` checks that the cold chain did not lean on either wall.
    """

    def __init__(self, job: PulsarJob, saved: dict[str, Saved]) -> None:
        self.job, self.model, self.layout = job, job.model, job.layout
        self.rng = np.random.default_rng(0)
        """The moves' generator. The sampler replaces it with the one of its rank."""
        chain = job.chain(self.rng)
        chain.restore(saved["chain"])
        self._moves, self._floor = chain.sweep.moves, chain.least_signal
        self.covariance, self.inside = saved["trial"]["covariance"], saved["trial"]["last"]
        self._reach = float(saved["trial"]["reach"])
        self._recent: dict[bytes, Evaluation] = {}

    def log_prior(self, x: Array) -> float:
        """ln prior, with the peaks kept to their labels."""
        return self._point(x).log_prior

    def log_likelihood(self, x: Array) -> float:
        """The exact ln likelihood."""
        point = self._point(x)
        inside = point.signal >= self._floor and point.stray <= self._reach
        return point.log_likelihood if inside else -math.inf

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

    def drawable(self) -> list[Any]:
        """The parameters that a stock jump can draw from their priors."""
        return [param for param in self.model.drawable if len(param.params) == 1]

    def problems(self, draws: Array) -> list[str]:
        """Of draws of shape (1, draw, column)."""
        points, found = [self._point(x[:-2]) for x in draws[0, :: -(-draws.shape[1] // 500)]], []
        if np.mean([point.signal < self._floor + _NEAR_THE_FLOOR for point in points]) > _RARE:
            found.append(
                f"THE CHAIN IS LOSING THE PULSE: its photon ln likelihood often falls to the floor of "
                f"{self._floor:.1f}. Freeze weakly measured parameters or give them priors, or narrow the noise "
                "priors."
            )
        if np.mean([point.stray > self._reach / 2 for point in points]) > _RARE:
            found.append(
                "Some timing parameter, such as a JUMP or a DMX, rests on so few TOAs that it runs free whenever "
                "they count as outliers. Freeze it, or give it a prior with eg.TimingModel."
            )
        return found

    def _point(self, x: Array, state: State | None = None) -> Evaluation:
        x = np.asarray(x, float)
        key, model = x.tobytes(), self.model
        point = self._recent.pop(key, None)
        if point is None:
            state = state or model.state(*self.layout.split(x))
            point = Evaluation(state, model.log_prior(state))
            if point.log_prior > -math.inf:
                photons = model.photon_rows(state.values)
                signal = photons.log_likelihood(state.z, state.values) if photons else math.inf
                point = Evaluation(
                    state, point.log_prior, model.log_likelihood(state), signal, _stray(model, state)
                )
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

        jump.__name__ = "eg" + re.sub("[A-Z]", lambda m: f"_{m[0].lower()}", type(move).__name__)
        return jump
