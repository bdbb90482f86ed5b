"""What the statistics start from: an array's sampler, and draws that are known to be of that array."""

import numpy as np

from enterprise_gamma import notices
from enterprise_gamma.errors import InputError, ModelError, RunError, require_whole
from enterprise_gamma.fourier.sampling.job import ArrayJob
from enterprise_gamma.results.diagnostics import thinned
from enterprise_gamma.results.record import RunRecord
from enterprise_gamma.sampler.recording import require_run_of
from enterprise_gamma.sampler.sampling import as_pta, job_of
from enterprise_gamma.types import Array, EnterprisePTA


def array_job(pta: EnterprisePTA, process: str | None = None) -> ArrayJob:
    """Of a Gaussian array, with ``process``, or else the most likely one, as the first of its commons."""
    pta = as_pta(pta)
    if len(pta) < 2:
        raise ModelError("correlations need at least two pulsars: add more to the PTA")
    job = job_of(pta)
    job.require_evidence()
    job = ArrayJob(pta, process) if process or not isinstance(job, ArrayJob) else job
    names = [common.first.signal_id for common in job.model.commons]
    if not names or process not in (None, names[0]):
        raise ModelError(
            f'the model has no common process named "{process or "gw"}" on frequencies that all its pulsars share: '
            'add common_red_noise_block(Tspan=Tspan, name="gw")'
        )
    return job


def draws_of(job: ArrayJob, run: RunRecord, count: int, statistic: str) -> tuple[Array, list[str]]:
    """At most ``count`` draws (n, parameters), evenly spaced, and the problems that they hand on."""
    require_whole(10, draws=count)
    if not isinstance(run, RunRecord):
        raise InputError(f"run must come from eg.sample or eg.load, and not be a {type(run).__name__}.")
    require_run_of(job, run)
    if run.draws.shape[1] < 10:
        raise RunError(f"{run.directory} has too few draws: go on with resume=True (--resume).")
    if run.problems:
        notices.warn(f"The {statistic} is not to be trusted. {run.directory}: {run.problems[0]}")
    places = np.array([run.manifest["names"].index(name) for name in job.names])
    return thinned(run.draws, count)[:, places], [f"{run.directory}: {problem}" for problem in run.problems]
