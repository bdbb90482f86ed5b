"""Compression by sampling: a direct run finds the red noise, and a run at a fixed reference prior gives K and h."""

import math
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from enterprise_gamma import notices
from enterprise_gamma.fourier.compression import direct
from enterprise_gamma.fourier.compression.matching import LEAST_FACTOR, estimate
from enterprise_gamma.fourier.compression.moments import Recorder, Sums
from enterprise_gamma.fourier.compression.reference import Candidates, power_law
from enterprise_gamma.photons.relinearise import Refold
from enterprise_gamma.photons.rows import PhotonRows, held
from enterprise_gamma.photons.solutions.weights import left_out
from enterprise_gamma.results.diagnostics import Diagnostics
from enterprise_gamma.sampler.chain import PulsarChain
from enterprise_gamma.sampler.job import PulsarJob
from enterprise_gamma.types import Array, Table

_BATCHES = 20
_LEAST_BATCH = 10
_BACKGROUND_INDEX = 13 / 3
_LEAST_WEIGHT = 1e-4
"""The least reference variance, in units of the best-measured mode's, so that rounding hides no mode."""
_PHOTON_WINDOWS = (20, 30, 50)
_NONLINEAR = 10.0
_PROBES = 24
"""The number of direct draws at which the error of the ln likelihood is taken."""


@dataclass(frozen=True)
class Options:
    """Those of ``compress``, checked. ``reference`` is a factor, or an rms (s) for each frequency."""

    seed: int
    ess: float
    max_draws: int
    reference: Array


class Compressed(NamedTuple):
    """K and h with their standard errors, and ``facts`` for the provenance."""

    K: Array
    h: Array
    K_error: Array
    h_error: Array
    facts: Table


def compress_by_sampling(candidates: Candidates, count: int, options: Options) -> Compressed:
    """For ``count`` frequencies. Whatever makes the result doubtful is a warning, and is in ``facts``."""
    rng = np.random.default_rng(options.seed)
    job = PulsarJob(candidates.free())
    job.prepare(rng)
    free = job.chain(rng)
    free.warm_up()
    draws, ess = _direct_draws(free, [job.names.index(name) for name in candidates.names], options)
    variances = _reference(free, draws, count, options.reference)
    fixed = _chain_at(candidates, variances, free)
    probes = draws[:: -(-len(draws) // _PROBES)]
    result = _moments(Recorder(fixed, 2 * count), np.sqrt(variances), probes, options)
    result.facts.update(
        method="sampled",
        seed=options.seed,
        sampled=[name for name in job.monitored if name not in candidates.names and "_timing_" not in name],
        reference=np.sqrt(variances[::2]).tolist(),
        direct_draws=len(draws),
        direct_ess=ess,
        distance=direct.distance(result.K, result.h, draws, candidates.bounds),
    )
    result.facts["problems"] = _problems(result.facts, options) + _nonlinearity(fixed)
    result.facts["problems"] += left_out(free.model, free.state)
    if result.facts["clipped"]:
        notices.notify(
            f"{job.model.name}: the likelihood is too flat for a Gaussian in {result.facts['clipped']} of "
            f"{2 * count} directions. They are clipped, and K is scaled by {result.facts['factor']:.2f} to make up."
        )
    for problem in result.facts["problems"]:
        notices.warn(f"{job.model.name}: {problem}")
    return result


def _direct_draws(chain: PulsarChain, places: list[int], options: Options) -> tuple[Array, float]:
    """Draws of the power law's two parameters, and their least ESS."""

    def growth(found: Diagnostics) -> float:
        short = options.ess / max(found.least_ess, 1)
        return np.clip(1.05 * short, 1.15, 3) if short > 1 else 1

    draws, found = chain.collect(places, max(options.ess, 50), options.max_draws, growth)
    return draws, found.least_ess


def _reference(chain: PulsarChain, draws: Array, count: int, asked: Array) -> Array:
    """The variances (s^2) of the reference prior.

    The Gaussian is best near the reference, and errs most above it. So that is a background as strong as the data
    allow, raised at any frequency to the power that they favour.
    """
    if asked.ndim:
        variances = asked.repeat(2) ** 2
    else:
        background = power_law(count, np.quantile(draws[:, 0], 0.95), _BACKGROUND_INDEX)
        favoured = np.quantile([power_law(count, *draw) for draw in draws], 0.75, axis=0)
        variances = asked**2 * np.maximum(background, favoured)
    values = chain.state.values
    information = sum(rows.fisher(values).diagonal()[-2 * count :] for rows in chain.model.rows(values))
    return np.maximum(variances, _LEAST_WEIGHT / np.max(information))


def _chain_at(candidates: Candidates, variances: Array, free: PulsarChain) -> PulsarChain:
    """A warmed-up chain under the reference prior, which starts where ``free`` is, and is linearised as it is."""
    model = candidates.fixed(variances)
    start, photons = free.state, free.model.find(PhotonRows, free.state.values)
    if photons:
        start = photons.in_solution(start)
        model = held(model.linearised(free.model.fold), photons.labels_at(start.z), photons.least_signal)
    values = {param.name: start.values[param.name] for param in model.params}
    state = model.state(values, free.model.coefficients(start.z))
    alone = photons and len(model.rows(values)) == 1
    chain = PulsarChain(model, state, free.rng, _PHOTON_WINDOWS if alone else free.windows)
    chain.warm_up()
    return chain


def _moments(recorder: Recorder, root: Array, probes: Array, options: Options) -> Compressed:
    """Double the run until the ln likelihood is precise enough. Errors are from a jackknife over batches."""
    length = max(min(math.ceil(options.ess), options.max_draws) // _BATCHES, _LEAST_BATCH)
    batches = [recorder.batch(length) for _ in range(_BATCHES)]
    while True:
        result = _jackknife(batches, root, probes)
        if result.facts["error"] <= _wanted_error(options) or 2 * result.facts["draws"] > options.max_draws:
            return result
        length *= 2
        batches = [first + second for first, second in zip(batches[::2], batches[1::2], strict=True)]
        batches += [recorder.batch(length) for _ in batches]


def _jackknife(batches: list[Sums], root: Array, probes: Array) -> Compressed:
    total, scales = reduce(add, batches), np.outer(root, root)
    whole = estimate(total)
    parts = [estimate(reduce(add, batches[:n] + batches[n + 1 :])) for n in range(len(batches))]
    logs = np.array([direct.at_draws(part.K / scales, part.h / root, probes) for part in parts])
    K_error, h_error, errors = (
        math.sqrt(len(parts) - 1) * np.std(values, axis=0)
        for values in ([p.K for p in parts], [p.h for p in parts], logs - logs.mean(axis=1, keepdims=True))
    )
    facts = {
        "draws": total.count,
        "error": float(np.sqrt(np.mean(errors**2))),
        "clipped": whole.clipped,
        "factor": whole.factor,
    }
    return Compressed(whole.K / scales, whole.h / root, K_error / scales, h_error / root, facts)


def _wanted_error(options: Options) -> float:
    """In ln likelihood. It shifts a posterior about as much as its sampling with that ESS does."""
    return 1 / math.sqrt(options.ess)


def _problems(facts: Table, options: Options) -> list[str]:
    problems = []
    if facts["direct_ess"] < options.ess or facts["error"] > _wanted_error(options):
        problems.append(
            f"the compression has not converged: the direct run has an ESS of {facts['direct_ess']:.0f} of "
            f"{options.ess:g} wanted, and the ln likelihood an error of {facts['error']:.2g} against "
            f"{_wanted_error(options):.2g}. Raise max_draws."
        )
    if facts["factor"] <= LEAST_FACTOR:
        problems.append(
            f"the likelihood is far from Gaussian: {facts['clipped']} direction(s) were clipped, by more than the "
            "others can make up for. Lower components, or hold the noise that trades against red noise fixed."
        )
    allowed = 0.1 + 1 / math.sqrt(max(facts["direct_ess"], 1))
    if facts["distance"] > allowed:
        problems.append(
            f"the Gaussian approximation is poor: a red power law's posterior differs from the direct one by "
            f"{facts['distance']:.2f} in cumulative probability ({allowed:.2f} is allowed). Hold the noise that "
            "trades against red noise fixed, try another reference, or keep a Gaussian pulsar in the time domain."
        )
    return problems


def _nonlinearity(chain: PulsarChain) -> list[str]:
    model, state = chain.model, chain.state
    if model.find(PhotonRows, state.values) is None:
        return []
    excess = Refold(model, state.values, model.coefficients(state.z)).excess(state.values)
    message = (
        f"the timing model is not linear across its posterior: one draw misses the exact phases by {excess:.0f} "
        "times the tolerance. Freeze the weakly measured orbital parameters."
    )
    return [message] * (excess > _NONLINEAR)
