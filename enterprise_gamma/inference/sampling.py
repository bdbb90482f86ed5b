"""``sample``: from a PTA to a run directory."""

import math
import secrets
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from numbers import Integral, Real
from typing import Any

from threadpoolctl import threadpool_limits

from enterprise_gamma import notices
from enterprise_gamma.arrays import PathLike
from enterprise_gamma.errors import InputError, ModelError, RunError
from enterprise_gamma.inference.driver import Driver, Plan
from enterprise_gamma.inference.job import PulsarJob
from enterprise_gamma.inference.model import PulsarModel
from enterprise_gamma.inference.protocols import Job
from enterprise_gamma.inference.pta import PTA
from enterprise_gamma.inference.signal_kinds import find_pulsar
from enterprise_gamma.inference.workers import usable_workers
from enterprise_gamma.results import export
from enterprise_gamma.results.run import Run, load
from enterprise_gamma.results.store import Store


def sample(
    pta: Any,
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
) -> Run:
    """Sample one pulsar's model, or an array of compressed pulsars, into the directory ``outdir``.

    It stops when every timing, profile and noise parameter has a bulk effective sample size of ``ess`` and a
    small split R-hat. If a chain reaches ``max_draws`` first, the run is kept with a ``ResultWarning``. A chain
    that loses the pulse raises ``RunError``. The same ``seed`` gives the same draws on any number of ``workers``
    (processes; by default one for each chain, as far as there are cores). With no seed, one is drawn and recorded.

    ``resume`` continues the run in ``outdir``, or extends it to a higher ``ess``, and starts one if there is
    none. ``overwrite`` replaces it. With neither, an existing run is an error.
    """
    _check_options(ess, seed, chains, max_draws, workers)
    job = job_of(pta)
    with Store(outdir, resume=resume, overwrite=overwrite) as store:
        plan = Plan(
            ess=ess,
            seed=int(store.manifest.get("seed", secrets.randbits(32)) if seed is None else seed),
            chains=int(chains),
            max_draws=int(max_draws or max(20_000, math.ceil(100 * ess / chains))),
            workers=min(chains, workers or chains, usable_workers()),
            progress=progress,
        )
        store.begin(_description(job, plan, pta))
        with notices.collected() as said, _keeping_what_was_saved(store, said):
            problems = Driver(job, store, plan).run().problems(job.monitored, ess)
            with threadpool_limits(1):
                products = job.products(store.draws())
            store.write_products(products.arrays, products.texts)
            store.end("finished", said, problems + products.problems, products.facts)
        run = load(outdir)
        export.write_all(run, figures)
    for problem in run.problems:
        notices.warn(f"{outdir}: {problem}")
    return run


def job_of(pta: Any) -> Job:
    """The sampler that suits a PTA."""
    if not hasattr(pta, "_signalcollections"):
        raise ModelError("Give a PTA, such as eg.PTA([model(psr)]).")
    pta = pta if isinstance(pta, PTA) else PTA(pta._signalcollections)
    if len(pta) == 1 and not pta.hook("array_job"):
        job: Job = PulsarJob(pta.exact[0][0] if pta.exact else PulsarModel(pta[0]))
    elif pta.exact or not pta.hook("array_job"):
        raise ModelError(
            "eg.sample takes one pulsar, or an array with compressed pulsars: pass each pulsar's own PTA to "
            "eg.compress, and build the array from the results with eg.FourierData()."
        )
    else:
        job = pta.hook("array_job")(pta)
    if not job.monitored:
        raise ModelError("The model has nothing to sample: every parameter is fixed.")
    return job


def _check_options(ess: Any, seed: Any, chains: Any, max_draws: Any, workers: Any) -> None:
    if not (isinstance(ess, Real) and 1 <= float(ess) < math.inf):
        raise InputError(f"ess must be a number of at least 1, not {ess!r}.")
    limits = {
        "seed": (seed, 0),
        "chains": (chains or 0, 1),
        "max_draws": (max_draws, 8),
        "workers": (workers, 1),
    }
    for name, (value, least) in limits.items():
        if value is not None and not (isinstance(value, Integral) and int(value) >= least):
            raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def _description(job: Job, plan: Plan, pta: Any) -> dict[str, Any]:
    pulsars = [find_pulsar(collection) for collection in pta._signalcollections]
    told = [notice for psr in pulsars for notice in getattr(psr, "notices", [])]
    params, told = (
        (job.layout.params, told + job.model.notices) if isinstance(job, PulsarJob) else (pta.params, told)
    )
    return {
        "names": job.names,
        "monitored": job.monitored,
        "priors": [repr(param) for param in params],
        "chains": plan.chains,
        "seed": plan.seed,
        "identity": job.identity(),
        "options": {"ess": float(plan.ess), "max_draws": plan.max_draws, "workers": int(plan.workers)},
        "inputs": {name: sha for psr in pulsars for name, sha in getattr(psr, "checksums", {}).items()},
        "notices": told,
    }


@contextmanager
def _keeping_what_was_saved(store: Store, said: list[str]) -> Iterator[None]:
    """Turn SIGTERM into an exit, and on any failure leave a directory that says why it stopped."""

    def leave(number: int, frame: Any) -> None:
        raise SystemExit(128 + number)

    ours = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    )
    if ours:
        signal.signal(signal.SIGTERM, leave)
    try:
        yield
    except BaseException as error:
        failed = isinstance(error, Exception)
        reason = str(error) if failed else "The run was interrupted: go on with resume=True (--resume)."
        with suppress(RunError, OSError):
            store.end("failed" if failed else "interrupted", said, [reason], {})
            export.write_all(load(store.directory), figures=False)
        raise
    finally:
        if ours:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
