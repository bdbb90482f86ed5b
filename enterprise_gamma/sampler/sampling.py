"""``sample``: from a PTA to a run directory."""

import math
from numbers import Real
from typing import cast

from threadpoolctl import threadpool_limits

from enterprise_gamma import notices, registry
from enterprise_gamma.data.limits import CHAINS
from enterprise_gamma.errors import InputError, ModelError, require_whole
from enterprise_gamma.model.pta import PTA
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.results import export
from enterprise_gamma.results.run import Run, load
from enterprise_gamma.results.store import Store
from enterprise_gamma.sampler.base import Job
from enterprise_gamma.sampler.density import Density
from enterprise_gamma.sampler.driver import Driver, SamplingOptions
from enterprise_gamma.sampler.job import PulsarJob
from enterprise_gamma.sampler.recording import choose_seed, describe, keeping_what_was_saved
from enterprise_gamma.sampler.workers import usable_workers
from enterprise_gamma.types import EnterprisePTA, PathLike


def sample(
    pta: EnterprisePTA,
    outdir: PathLike,
    ess: float = 1000,
    seed: int | None = None,
    chains: int = 2,
    *,
    resume: bool = False,
    overwrite: bool = False,
    max_draws: int | None = None,
    workers: int | None = None,
    progress: bool = True,
    figures: bool = True,
    reshape: bool = True,
) -> Run:
    """Sample one pulsar's model, or an array of compressed pulsars, into the directory ``outdir``.

    It stops when every timing, profile and noise parameter has a bulk effective sample size of ``ess`` and a
    small split R-hat. If a chain reaches ``max_draws`` first, the run is kept with a ``ResultWarning``. A chain
    that loses the pulse raises ``RunError``. The same ``seed`` gives the same draws on any number of ``workers``
    (processes; by default one for each chain, as far as there are cores). With no seed, one is drawn and recorded.

    ``resume`` continues the run in ``outdir``, or extends it to a higher ``ess``, and starts one if there is
    none. ``overwrite`` replaces it. With neither, an existing run is an error.

    Warm-up may change the number of a profile's peaks, and so the run's names, and may judge the profile by its
    curve. ``reshape=False`` keeps to ``pta.param_names``.
    """
    _check_options(ess, seed, chains, max_draws, workers)
    job = job_of(pta)
    if reshape and isinstance(job, PulsarJob):
        job.allow_reshaping()
    with Store(outdir, resume=resume, overwrite=overwrite) as store, notices.collected() as said:
        plan = SamplingOptions(
            ess=ess,
            seed=choose_seed(store, seed),
            chains=int(chains),
            max_draws=int(max_draws or max(20_000, math.ceil(100 * ess / chains))),
            workers=min(chains, workers or chains, usable_workers()),
            progress=progress,
        )
        options = {"ess": float(ess), "max_draws": plan.max_draws, "workers": int(plan.workers)}
        store.begin(describe(job, pta) | {"chains": plan.chains, "seed": plan.seed, "options": options})
        with keeping_what_was_saved(store, said):
            problems = Driver(job, store, plan, said).run()
            with threadpool_limits(1):
                products = job.products(store.draws())
            store.write_products(products.arrays, products.texts)
            store.end("finished", said, problems + products.problems, products.facts)
            run = load(outdir)
            export.write_all(run, figures)
    for problem in run.problems:
        notices.warn(f"{outdir}: {problem}")
    return run


def as_pta(pta: EnterprisePTA) -> PTA:
    """Any enterprise PTA as one of ours."""
    if not (hasattr(pta, "_signalcollections") and len(pta)):
        raise ModelError("Give a PTA, such as eg.PTA([model(psr)]).")
    return pta if isinstance(pta, PTA) else PTA(pta._signalcollections)


def job_of(pta: EnterprisePTA) -> Job:
    """The sampler that suits a PTA."""
    pta = as_pta(pta)
    if len(pta) == 1 and not pta._array_signals:
        job: Job = PulsarJob(pta.exact[0][0] if pta.exact else PulsarModel(pta[0]))
    elif pta.exact:
        raise ModelError(
            f"{pta.exact[0][0].name} is not Gaussian, so it cannot be in an array directly: pass its own PTA to "
            "eg.compress, and give the result eg.FourierData() in the array."
        )
    elif pta._array_signals:
        job = cast(Density, pta._array_signals[0]).array_job(pta)
    else:
        job = registry.load(*registry.DEFAULT_ARRAY_JOB)(pta)
    if not job.monitored:
        raise ModelError("The model has nothing to sample: every parameter is fixed.")
    return job


def _check_options(
    ess: float, seed: int | None, chains: int, max_draws: int | None, workers: int | None
) -> None:
    if not (isinstance(ess, Real) and 1 <= float(ess) < math.inf):
        raise InputError(f"ess must be a number of at least 1, not {ess!r}.")
    require_whole(0, optional=True, seed=seed)
    require_whole(1, chains=chains)
    CHAINS.check(chains, "chains")
    require_whole(8, optional=True, max_draws=max_draws)
    require_whole(1, optional=True, workers=workers)
