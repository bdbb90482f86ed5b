"""The evidence of one model, by a bridge between its chains and a reference that is fitted to them."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.special import expit, logsumexp

from enterprise_gamma.errors import RunError
from enterprise_gamma.results import store
from enterprise_gamma.results.diagnostics import thinned
from enterprise_gamma.results.directory import CHECKPOINT, MANIFEST, is_ptmcmc
from enterprise_gamma.results.run import Run, load
from enterprise_gamma.results.statistic import Statistic
from enterprise_gamma.sampler.base import Job
from enterprise_gamma.sampler.evidence.bennett import bennett
from enterprise_gamma.sampler.recording import require_run_of
from enterprise_gamma.sampler.sampling import job_of, sample
from enterprise_gamma.sampler.workers import parallel_map
from enterprise_gamma.types import Array, EnterprisePTA

_FIRST_ESS, _FIRST_COUNT, _MOST_COUNT = 400, 400, 200_000
_BLOCK, _MOST_FITTED = 25, 3000
_LEAST_OVERLAP = 30
"""The error is believed once so many draws of each side, in effect, could have come from the other."""
_SURPRISE = 1000
"""The reference's mean weight is unbiased. By chance it exceeds the evidence k-fold at most once in k times."""


@dataclass(frozen=True, repr=False)
class ModelEvidence(Statistic):
    """ln Z with its ``error``, from ``count`` draws of the reference and a run of ``draws``. Flat priors count as 1."""

    log_evidence: float
    error: float
    count: int
    draws: int
    overlap: float

    @property
    def name(self) -> str:
        return "evidence"


def evidence(
    pta: EnterprisePTA, directory: Path, error: float, seed: int | None, workers: int | None, progress: bool
) -> tuple[ModelEvidence, Run]:
    """Sample in ``directory`` and bridge, in stages, until ``error``. Each stage is kept, and sets the next one."""
    job, options = job_of(pta), {"seed": seed, "workers": workers, "progress": progress}
    run = load(directory) if (directory / MANIFEST).exists() else None
    if run and is_ptmcmc(run.manifest):
        raise RunError(f"{directory} is from PTMCMCSampler: a Bayes factor needs a run of eg.sample.")
    if run:
        require_run_of(job, run, seed)
    found = ModelEvidence.of(run, "evidence") if run else None
    if run and found and found.problems and found.draws != _size(run):
        found = None  # Further sampling may have cured it.
    while run is None or found is None or _next_count(found, error):
        count = _next_count(found, error) if found else _FIRST_COUNT
        ess = max(_FIRST_ESS, run.manifest["options"]["ess"]) if run else _FIRST_ESS
        if run and found and run.converged and 2 * _size(run) < 3 * count:
            ess = max(ess, math.ceil(run.diagnostics.least_ess * 1.5 * count / _size(run)))
        if run is None or run.manifest["status"] != "finished" or ess > run.manifest["options"]["ess"]:
            chains = run.manifest["chains"] if run else 2
            run = sample(pta, directory, ess, chains=chains, resume=True, reshape=False, **options)  # type: ignore[arg-type]
        found = _bridge(job, run, count, workers, progress)
        run.attach(found)
    return found, run


def _size(run: Run) -> int:
    return run.draws.shape[0] * run.draws.shape[1]


def _next_count(found: ModelEvidence, error: float) -> int:
    """The draws of the next stage, or 0 if there is no need for it or no hope."""
    growth = max((found.error / error) ** 2, _LEAST_OVERLAP / max(found.overlap, 1.0))
    if growth <= 1 or found.count * max(growth, 1.5) > _MOST_COUNT:
        return 0
    return math.ceil(found.count * min(max(1.2 * growth, 1.5), 8))


def _bridge(job: Job, run: Run, count: int, workers: int | None, progress: bool) -> ModelEvidence:
    """The first third of each chain shapes the reference. Weighing those same draws would bias the result."""
    saved, cut = store.read_checkpoint(run.directory / CHECKPOINT), run.draws.shape[1] // 3
    job.restore(saved["shared"])
    importance = job.importance(thinned(run.draws[:, :cut], _MOST_FITTED), saved["chain0"])
    draws = thinned(run.draws[:, cut:], count)
    blocks: list[Array | int] = [*np.array_split(draws, -(-len(draws) // _BLOCK))]
    blocks += [_BLOCK] * -(-count // _BLOCK)

    def weigh(number: int) -> Array:
        block, rng = blocks[number], np.random.default_rng([run.manifest["seed"], count, number])
        return (
            importance.of_reference(block, rng) if isinstance(block, int) else importance.of_draws(block, rng)
        )

    weights = np.concatenate(parallel_map(weigh, len(blocks), workers, "Bridging" * progress))
    centre = np.median(weights[: len(draws)])  # ln Z may be millions, and `bennett` takes moderate numbers.
    inward, outward = np.split(weights - (centre if np.isfinite(centre) else 0), [len(draws)])
    value, error = bennett(outward, inward)
    overlap = expit(outward - value - math.log(len(outward) / len(inward))).sum()
    problems = [f"{run.directory}: {problem}" for problem in run.problems]
    if overlap < _LEAST_OVERLAP or not np.isfinite(centre):
        problems.append(
            f"{run.directory}: the reference hardly overlaps the posterior ({overlap:.0f} draws in effect), so even "
            "the error of its evidence is unsure. Hold some parameters fixed, such as the white noise."
        )
    elif logsumexp(outward) - math.log(len(outward)) - value > math.log(_SURPRISE):
        problems.append(
            f"{run.directory}: the reference has found more posterior mass than the chains hold, so they may have "
            "missed a mode. Sample the model anew with more chains, and give that run in runs."
        )
    return ModelEvidence(problems, float(centre + value), error, count, _size(run), float(overlap))
