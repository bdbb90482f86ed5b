"""Compression by sampling: a direct run finds the red noise, and a run at a fixed reference prior gives K and h.

Faint photons are not Gaussian enough for that. They get shorter runs, and then a ``Correction``.
"""

import math
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np
from enterprise.signals.gp_bases import createfourierdesignmatrix_red

from enterprise_gamma.fourier.compression import delays, direct, faintness, tail
from enterprise_gamma.fourier.compression.matching import estimate
from enterprise_gamma.fourier.compression.moments import Recorder, Sums
from enterprise_gamma.fourier.compression.photons import TemperedPhotons
from enterprise_gamma.fourier.compression.reference import Candidates
from enterprise_gamma.fourier.compression.tabulation import Tabulation
from enterprise_gamma.fourier.compression.verdict import misses_tail, report
from enterprise_gamma.fourier.correction import BACKGROUND_INDEX, Correction, power_law
from enterprise_gamma.fourier.delays.nodes import Nodes
from enterprise_gamma.model.algebra import Quadratic
from enterprise_gamma.photons.rows import PhotonRows, held
from enterprise_gamma.results.diagnostics import Diagnostics
from enterprise_gamma.sampler.chain import PulsarChain
from enterprise_gamma.sampler.job import PulsarJob
from enterprise_gamma.types import Array, Table

_BATCHES = 20
_LEAST_BATCH = 10
_LEAST_WEIGHT = 1e-4
"""The least reference variance, in units of the best-measured mode's, so that rounding hides no mode."""
_PHOTON_WINDOWS = (20, 30, 50)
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
    """K and h with their standard errors, ``facts`` for the provenance, and a design and data for any nodes."""

    K: Array
    h: Array
    K_error: Array
    h_error: Array
    facts: Table
    correction: Correction | None = None
    whitened: tuple[Array, Array] | None = None


def compress_by_sampling(
    candidates: Candidates, count: int, options: Options, nodes: Nodes | None
) -> Compressed:
    """For ``count`` frequencies. Whatever makes the result doubtful is a warning, and is in ``facts``."""
    rng = np.random.default_rng(options.seed)
    job = PulsarJob(candidates.free().amended(PhotonRows, confined=faintness.strays))
    job.prepare(rng)
    free = job.chain(rng)
    free.warm_up()
    photons = faintness.photons_matter(free, count)
    faint = photons and faintness.is_faint(free)
    frail = faint and faintness.is_frail(free)
    brief = replace(
        options, ess=options.ess / 4, max_draws=min(options.max_draws, max(round(options.ess), 200))
    )
    places = [job.names.index(name) for name in candidates.names]
    draws, ess = _direct_draws(free, places, brief if faint else options)
    result = None if frail else _matched(candidates, count, free, draws, options, faint)
    if result is None or faint or (photons and misses_tail(result.facts)):
        result = _corrected(free, count, result, options)
    result.facts.update(
        method="sampled",
        seed=options.seed,
        sampled=[name for name in job.monitored if name not in candidates.names and "_timing_" not in name],
        direct_draws=len(draws),
        direct_ess=ess,
        distance=direct.distance(result.K, result.h, result.correction, draws, candidates.bounds),
    )
    result.facts["problems"] = report(free, result.facts, result.correction is not None, options.ess)
    if nodes and photons:
        result.facts["photon_signal"] = faintness.signals(free)[1]
    return result._replace(whitened=_at_nodes(candidates, nodes, free, result)) if nodes else result


def _at_nodes(
    candidates: Candidates, nodes: Nodes, free: PulsarChain, found: Compressed
) -> tuple[Array, Array]:
    root = np.repeat(found.facts["reference"], 2)
    chain = _chain_at(candidates, root**2, free, nodes.basis)
    harmonics = createfourierdesignmatrix_red(nodes.times, modes=candidates.frequencies)[0] * root
    matched = Quadratic(found.K * np.outer(root, root), found.h * root)
    return delays.grafted(*delays.mean_gaussian(chain, len(nodes.times), len(root)), harmonics, matched)


def _matched(
    candidates: Candidates, count: int, free: PulsarChain, draws: Array, options: Options, faint: bool
) -> Compressed:
    """The Gaussian that has the posterior's moments under the reference prior, and how it does on the tail."""
    variances = _reference(free, draws, count, options.reference, faint)
    recorder = Recorder(_chain_at(candidates, variances, free), 2 * count)
    probes = draws[:: -(-len(draws) // _PROBES)]
    result = _moments(recorder, np.sqrt(variances), probes, options, refine=not faint)
    found = None if faint else tail.limit_ratio(recorder, result.K, result.h, candidates.bounds)
    ratio, error = found or (None, None)
    result.facts.update(reference=np.sqrt(variances[::2]).tolist(), tail=ratio, tail_error=error)
    return result


def _corrected(free: PulsarChain, count: int, matched: Compressed | None, options: Options) -> Compressed:
    """Frail photons have no ``matched`` Gaussian, and need longer to find their rarer timing solutions."""
    least, most = round(options.ess * (100 if matched else 500)), 50 * options.max_draws
    photons = TemperedPhotons(free, frail=matched is None)
    found = Tabulation(photons, count, 0.2 / math.sqrt(options.ess), min(least, most), most)
    if matched is None:
        K, h, variances = found.gaussian()
        facts = {"draws": 0, "clipped": 0, "factor": 1.0, "reference": np.sqrt(variances[::2]).tolist()}
        matched = Compressed(K, h, 0 * K, 0 * h, facts)
    correction, facts = found.correct(matched.K, matched.h)
    return matched._replace(facts=matched.facts | facts, correction=correction)


def _direct_draws(chain: PulsarChain, places: list[int], options: Options) -> tuple[Array, float]:
    """Draws of the power law's two parameters, and their least ESS."""

    def growth(found: Diagnostics) -> float:
        short = options.ess / max(found.least_ess, 1)
        return np.clip(1.05 * short, 1.15, 3) if short > 1 else 1

    draws, found = chain.collect(places, max(options.ess, 50), options.max_draws, growth)
    return draws, found.least_ess


def _reference(chain: PulsarChain, draws: Array, count: int, asked: Array, faint: bool) -> Array:
    """The variances (s^2) of the reference prior.

    The Gaussian is best near the reference, and errs most above it. So that is a background as strong as the data
    allow, raised at any frequency to the power that they favour. Faint photons get a weaker one, which leaves their
    pulse sharp and is nearer to what an array allows.
    """
    if asked.ndim:
        variances = asked.repeat(2) ** 2
    else:
        background = power_law(count, np.quantile(draws[:, 0], 0.75 if faint else 0.95), BACKGROUND_INDEX)
        favoured = np.quantile([power_law(count, *draw) for draw in draws], 0.5 if faint else 0.75, axis=0)
        variances = asked**2 * np.maximum(background, favoured)
    values = chain.state.values
    information = sum(rows.fisher(values).diagonal()[-2 * count :] for rows in chain.model.rows(values))
    return np.maximum(variances, _LEAST_WEIGHT / np.max(information))


def _chain_at(
    candidates: Candidates, variances: Array, free: PulsarChain, idle: Array | None = None
) -> PulsarChain:
    """A warmed-up chain under the reference prior, which starts where ``free`` is, and is linearised as it is."""
    model = candidates.fixed(variances, idle)
    start, photons = free.state, free.model.find(PhotonRows, free.state.values)
    if photons:
        start = photons.in_solution(start)
        model = held(model.linearised(free.model.fold), photons.labels_at(start.z), photons.least_signal)
        model = model.amended(PhotonRows, confined=faintness.strays)
    values = {param.name: start.values[param.name] for param in model.params}
    b = free.model.coefficients(start.z)
    state = model.state(values, np.insert(b, -len(variances), np.zeros(model.size - len(b))))
    alone = photons and len(model.rows(values)) == 1
    chain = PulsarChain(model, state, free.rng, _PHOTON_WINDOWS if alone else free.windows)
    chain.warm_up()
    return chain


def _moments(recorder: Recorder, root: Array, probes: Array, options: Options, refine: bool) -> Compressed:
    """To ``refine``, double the run until the ln likelihood is precise enough. Errors are from a jackknife."""
    length = max(min(math.ceil(options.ess), options.max_draws) // _BATCHES, _LEAST_BATCH)
    batches = [recorder.batch(length) for _ in range(_BATCHES)]
    while True:
        result = _jackknife(batches, root, probes)
        precise = result.facts["error"] <= 1 / math.sqrt(options.ess)
        if precise or not refine or 2 * result.facts["draws"] > options.max_draws:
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
