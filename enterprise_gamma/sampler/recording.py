"""What ``sample`` and PTMCMC runs share: their record of data and model, and ending cleanly."""

import secrets
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from enterprise_gamma.errors import RunError
from enterprise_gamma.model.kinds import find_pulsar
from enterprise_gamma.results import export
from enterprise_gamma.results.directory import is_ptmcmc
from enterprise_gamma.results.record import RunRecord
from enterprise_gamma.results.run import load
from enterprise_gamma.results.store import Store
from enterprise_gamma.sampler.base import Job
from enterprise_gamma.sampler.job import PulsarJob
from enterprise_gamma.types import EnterprisePTA, SignalCollection, Table


def choose_seed(store: Store, seed: int | None) -> int:
    """The seed given, or that of the run being resumed, or a new one."""
    return int(store.manifest.get("seed", secrets.randbits(32)) if seed is None else seed)


def describe(job: Job, pta: EnterprisePTA) -> Table:
    """The part of the manifest that comes from a job and its PTA."""
    params, told = (job.layout.params, job.model.notices) if isinstance(job, PulsarJob) else (pta.params, [])
    found = describe_data(pta._signalcollections)
    return found | {
        "sampler": "eg.sample",
        "names": job.names,
        "monitored": job.monitored,
        "priors": [repr(param) for param in params],
        "identity": job.identity(),
        "notices": found["notices"] + told,
    }


def describe_parameters(job: PulsarJob) -> Table:
    """The part of that which warm-up may change."""
    return {"names": job.names, "monitored": job.monitored, "priors": [repr(p) for p in job.layout.params]}


def require_run_of(job: Job, run: RunRecord, seed: int | None = None) -> None:
    """Refuse a run of other data or of another model. Of PTMCMCSampler's, only the names can be compared."""
    differing = sorted(set(job.names) ^ set(run.posterior))
    if differing and run.manifest.get("declared") == job.names:
        raise RunError(
            f"{run.directory} changed the size of its model in warm-up: sample with reshape=False, or give the "
            "model that run's template."
        )
    if not differing and not is_ptmcmc(run.manifest):
        old, new = run.manifest["identity"], job.identity()
        differing = [label for label in {**old, **new} if old.get(label) != new.get(label)]
        differing += ["the seed"] * (seed not in (None, run.manifest["seed"]))
    if differing:
        raise RunError(
            f"{run.directory} is not a run of this model, as these differ: {', '.join(differing[:4])}"
            f"{', ...' * (len(differing) > 4)}. Give the model that was sampled, or use another directory."
        )


def describe_data(collections: list[SignalCollection]) -> Table:
    """The pulsars' names, and the ``checksums`` and ``notices`` that they and their signals carry."""
    holders = [holder for own in collections for holder in (find_pulsar(own), *own._signals)]
    return {
        "pulsars": list(dict.fromkeys(str(own.psrname) for own in collections)),
        "inputs": {name: sha for holder in holders for name, sha in getattr(holder, "checksums", {}).items()},
        "notices": list(dict.fromkeys(told for holder in holders for told in getattr(holder, "notices", []))),
    }


@contextmanager
def keeping_what_was_saved(store: Store, said: list[str], catch_sigterm: bool = True) -> Iterator[None]:
    """Turn SIGTERM into an exit, and on any failure leave a directory that says why it stopped."""

    def leave(number: int, frame: object) -> None:
        raise SystemExit(128 + number)

    ours = (
        catch_sigterm
        and threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    )
    if ours:
        signal.signal(signal.SIGTERM, leave)
    try:
        yield
    except BaseException as error:
        stop = _signal_behind(error)
        if store.manifest["status"] != "finished":
            _record_stop(store, said, stop or error)
        if stop and stop is not error:
            raise stop from None
        raise
    finally:
        if ours:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _signal_behind(error: BaseException | None) -> BaseException | None:
    """The Ctrl-C or SIGTERM that caused an error. Numba turns one into a SystemError if a kernel is returning."""
    while isinstance(error, SystemError):
        error = error.__cause__ or error.__context__
    return error if isinstance(error, KeyboardInterrupt | SystemExit) else None


def _record_stop(store: Store, said: list[str], error: BaseException) -> None:
    status, reason = "interrupted", "The run was interrupted: go on with resume=True (--resume)."
    if isinstance(error, Exception):
        status, reason = "failed", str(error) or type(error).__name__
    with suppress(RunError):
        store.end(status, said, [reason], {})
        export.write_all(load(store.directory), figures=False)
