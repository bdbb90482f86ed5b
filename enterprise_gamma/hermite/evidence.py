"""The evidence for Hermite coefficients, against the same model with a Gaussian (Lentati et al. 2014, Table 3).

The Bayes factor is the prior mean of R(alpha) = p(data | alpha) / p(data | 0), where each side has the timing
model, the processes and the white noise integrated out. A nested sampler integrates a cheap importance proposal for
alpha. Annealing then measures R itself along lines from 0 to alpha: outwards to the nested sampler's draws, and
inwards from the chain's. Bennett's (1976) acceptance ratio joins the two into an exact correction.
"""

import math
from typing import NamedTuple

import dynesty
import numpy as np
import scipy.optimize
from scipy.special import chdtr, expit, logsumexp, ndtri
from threadpoolctl import threadpool_limits

from enterprise_gamma import notices
from enterprise_gamma.errors import ModelError, require_whole
from enterprise_gamma.hermite.annealing import Annealer
from enterprise_gamma.model.rows import State
from enterprise_gamma.sampler.job import PulsarJob
from enterprise_gamma.sampler.sampling import job_of
from enterprise_gamma.types import Array, EnterprisePTA

_ANCHORS = 4
_POWER = 0.5
"""The proposal is tempered, since alpha is freer in the posterior than at any one state."""
_EARLY = {"min_eff": 30}
_FAR = 1e4
"""The work of a path that leaves the prior, which has no weight."""


class Evidence(NamedTuple):
    """ln of the Bayes factor for Hermite over Gaussian, and its standard error."""

    log_bayes_factor: float
    error: float


def hermite_evidence(
    pta: EnterprisePTA, seed: int | None = None, *, live: int = 200, paths: int = 20, steps: int = 50
) -> Evidence:
    """Compare one pulsar's model with the same at alpha = 0. alpha is uniform within its constraint.

    The error falls with the nested sampler's ``live`` points, and with the number of annealing ``paths`` each
    way and the ``steps`` in each. It costs about ``2 * paths * (steps + 10)`` sweeps of ``sample``.
    """
    require_whole(0, optional=True, seed=seed)
    require_whole(30, live=live)
    require_whole(4, paths=paths)
    require_whole(2, steps=steps)
    job, rng = job_of(pta), np.random.default_rng(seed)
    if not isinstance(job, PulsarJob):
        raise ModelError("hermite_evidence takes the model of one pulsar, not an array.")
    with threadpool_limits(1):
        annealer = Annealer(job, rng)
        proposal = _ImportanceProposal(annealer, annealer.draws(_ANCHORS))
        nested = proposal.integrate(live, rng)
        starts = annealer.draws(paths)
        inward = [annealer.inwards(state, steps) - proposal(annealer.alphas(state)) for state in starts]
        ends = nested.samples[rng.choice(len(nested.samples), paths, p=nested.importance_weights())]
        outward = [annealer.outwards(alphas, steps) - proposal(alphas) for alphas in ends]
    correction, error = bennett(np.array(outward), np.array(inward))
    found = Evidence(float(nested.logz[-1] + correction), math.hypot(nested.logzerr[-1], error))
    if error > 1:
        notices.warn(
            f"{job.model.name}: the Bayes factor is rough (+-{found.error:.2g} in ln): give more steps."
        )
    if logsumexp(outward) - math.log(paths) > correction + 3 * error + 3:
        notices.warn(f"{job.model.name}: the chain missed a mode of alpha, so the Bayes factor is too low.")
    return found


def bennett(outward: Array, inward: Array) -> tuple[float, float]:
    """ln of the mean of exp(``outward``) and its error, helped by as many draws of the reverse process.

    Where the two sets hardly overlap, the error is half the gap between the bounds that each gives.
    """
    count = len(outward)
    outward, inward = np.nan_to_num([outward, inward], posinf=_FAR, neginf=-_FAR).clip(-_FAR, _FAR)
    best = scipy.optimize.brentq(
        lambda c: expit(outward - c).sum() - expit(c - inward).sum(), -2 * _FAR, 2 * _FAR
    )
    shares = expit(np.concatenate((outward, inward)) - best)
    variance = 1 / max((shares * (1 - shares)).sum(), 1e-300) - 2 / count
    gap = -logsumexp(-inward) - logsumexp(outward) + 2 * math.log(count)
    return best, min(math.sqrt(max(variance, 0)), max(gap / 2, 1.0))


class _ImportanceProposal:
    """ln R up to a constant, roughly: from how the likelihood changes with alpha at a few states of the chain."""

    def __init__(self, annealer: Annealer, anchors: list[State]) -> None:
        self.block, self.sizes = annealer.block, annealer.sizes
        self.anchors = [(state, [move.target(state) for move in annealer.movers]) for state in anchors]
        self.heights = np.array([sum(f(state.values)[0] for f in targets) for state, targets in self.anchors])

    def __call__(self, alphas: Array) -> float:
        trials = [(self.block.put(state.values, alphas), targets) for state, targets in self.anchors]
        heights = np.array([sum(target(values)[0] for target in targets) for values, targets in trials])
        return max(float(np.logaddexp.reduce(_POWER * (heights - self.heights))), -1e100)

    def integrate(self, live: int, rng: np.random.Generator) -> dynesty.results.Results:
        """dynesty's results."""
        sampler = dynesty.NestedSampler(
            self, self._into_balls, sum(self.sizes), nlive=live, rstate=rng, bootstrap=0, first_update=_EARLY
        )
        sampler.run_nested(dlogz=0.3, print_progress=False)
        return sampler.results

    def _into_balls(self, cube: Array) -> Array:
        """From a unit cube, evenly into each density's unit ball (Eq. 11)."""
        parts = np.split(ndtri(cube), np.cumsum(self.sizes)[:-1])
        return np.concatenate([x * chdtr(len(x), x @ x) ** (1 / len(x)) / math.sqrt(x @ x) for x in parts])
