"""``setup_sampler`` and ``initial_point``: any of our models under PTMCMCSampler."""

from pathlib import Path

import numpy as np
from enterprise.signals.signal_base import LogLikelihood
from enterprise_extensions import sampler as extensions
from enterprise_extensions.hypermodel import HyperModel
from threadpoolctl import threadpool_limits

from enterprise_gamma import notices
from enterprise_gamma.errors import ModelError, require_whole
from enterprise_gamma.model.identity import constants, digest
from enterprise_gamma.model.kinds import find_pulsar, has_density
from enterprise_gamma.model.parameters import (
    LocalParameter,
    check_constants,
    flatten,
    prior_draws,
    seeded_globally,
    unflatten,
    unique,
)
from enterprise_gamma.ptmcmc import jumps
from enterprise_gamma.ptmcmc.sampler import WORLD, Sampler, on_first_rank
from enterprise_gamma.results import export
from enterprise_gamma.results.directory import writing
from enterprise_gamma.results.store import Store
from enterprise_gamma.sampler.density import densities_of
from enterprise_gamma.sampler.job import PulsarJob
from enterprise_gamma.sampler.recording import choose_seed, describe, describe_data, keeping_what_was_saved
from enterprise_gamma.sampler.sampling import as_pta, job_of
from enterprise_gamma.types import Array, EnterprisePTA, PathLike, Saved, SignalCollection, Table

_MOVE_WEIGHT, _PRIOR_WEIGHT, _EMPIRICAL_WEIGHT = 40, 5, 10
"""Shares of the cycle of jumps, in which PTMCMCSampler's own three have 20 each."""


def setup_sampler(
    pta: EnterprisePTA,
    outdir: PathLike = "chains",
    resume: bool = False,
    seed: int | None = None,
    *,
    overwrite: bool = False,
    groups: list[list[int]] | None = None,
    empirical_distr: object = None,
    **options: object,
) -> Sampler:
    """A PTMCMCSampler ``PTSampler`` for a PTA or a ``HyperModel``. Under MPI, call it on every rank.

    For a pulsar with photons, outliers or Hermite noise, it first runs the warm-up of ``sample``, and adds the
    tuned moves as jumps. Any other model goes through enterprise_extensions' own set-up, which also gets the
    further ``options``. ``groups`` and ``empirical_distr`` are as there.

    ``resume`` continues the chain in ``outdir``, if there is one, and ``overwrite`` replaces it. With neither,
    an existing chain is an error. With no ``seed``, one is drawn and recorded.
    """
    require_whole(0, optional=True, seed=seed)
    directory, pta = Path(outdir), _checked(pta)
    job = _exact_job(pta)
    record = describe(job, pta) if job else _describe_stock(pta)
    record["identity"] |= {"number of temperatures": str(WORLD.Get_size())}
    record |= {"sampler": "ptmcmc", "chains": 1, "options": {}}
    if job and options.keys() - {"human"}:
        raise ModelError(f"{', '.join(options)}: such options are only for models with Gaussian noise.")
    with threadpool_limits(1):
        record["seed"], saved = on_first_rank(
            lambda: _prepare(Store(directory, resume, overwrite), record, job, seed)
        )
        if job and WORLD.Get_rank():
            job.restore(saved["shared"])
    with writing(directory):
        if job:
            target = jumps.Target(job, saved)
            sampler = _exact_sampler(pta, target, record, directory, groups, empirical_distr)
        else:
            options |= {"groups": groups, "empirical_distr": empirical_distr}
            sampler = _stock_sampler(pta, record, directory, options)
        WORLD.barrier()
        if WORLD.Get_rank() == 0:
            export.write_names(directory, record)
    sampler.resume = resume
    return sampler


def initial_point(pta: EnterprisePTA, seed: int = 0) -> Array:
    """A starting vector in the order of ``pta.param_names``, for a PTA or a ``HyperModel``.

    It is a draw from the priors, except that timing offsets, coefficients and the profile fit the data, and
    that the noise of a pulsar with photons is such as keeps the pulse.
    """
    require_whole(0, optional=True, seed=seed)
    pta, rng = _checked(pta), np.random.default_rng(seed)
    if isinstance(pta, HyperModel):
        with seeded_globally(seed):
            return pta.initial_sample()
    drawable = [param for param in pta.params if not isinstance(param, LocalParameter)]
    values = unflatten(drawable, prior_draws(drawable, 1, seed)[0])
    for model, layout in getattr(pta, "exact", ()):
        with threadpool_limits(1):
            modes = filter(None, (density.mode(model, rng) for density in densities_of(model)))
            state = next(modes, None) or PulsarJob(model).chain(rng).state
        values |= unflatten(layout.params, layout.join(state.values, model.coefficients(state.z)))
    return flatten(pta.params, values)


def _checked(pta: EnterprisePTA) -> EnterprisePTA:
    """A PTA as one of ours, unless it brings a likelihood of its own; or a ``HyperModel`` that can be sampled."""
    if not isinstance(pta, HyperModel):
        ours = as_pta(pta)
        return ours if ours.exact or pta.lnlikelihood is LogLikelihood else pta
    if any(map(has_density, _collections(pta))):
        raise ModelError(
            "A HyperModel cannot hold photons, outliers or Hermite noise, whose coefficients are sampled "
            "under flat priors: compress the pulsar with eg.compress, and compare models of that."
        )
    return pta


def _exact_job(pta: EnterprisePTA) -> PulsarJob | None:
    """The job of a pulsar with one of our densities, or None for a model that enterprise_extensions can take."""
    job = job_of(pta) if getattr(pta, "exact", None) else None
    return job if isinstance(job, PulsarJob) else None


def _collections(pta: EnterprisePTA) -> list[SignalCollection]:
    ptas = pta.models.values() if isinstance(pta, HyperModel) else [pta]
    return [collection for own in ptas for collection in own._signalcollections]


def _describe_stock(pta: EnterprisePTA) -> Table:
    if not len(pta.param_names):
        raise ModelError("The model has nothing to sample: every parameter is fixed.")
    collections = _collections(pta)
    check_constants(signal for own in collections for signal in own._signals)
    labels = {f"prior of {param.name}": repr(param) for param in unique(pta.params)}
    for own in collections:
        psr = find_pulsar(own)
        data = (getattr(psr, key) for key in ("toas", *(("K", "h") if hasattr(psr, "K") else ("toaerrs",))))
        labels[f"data of {own.psrname}"] = digest(own._residuals, *data)
        labels |= {f"signal {signal.name}": signal.signal_name for signal in own._signals} | constants(
            own._signals
        )
    names = [str(name) for name in pta.param_names]
    priors = [repr(param) for param in pta.params]
    return describe_data(collections) | {
        "names": names,
        "monitored": names,
        "priors": priors,
        "identity": labels,
    }


def _prepare(
    store: Store, record: Table, job: PulsarJob | None, seed: int | None
) -> tuple[int, dict[str, Saved]]:
    """Claim the directory. Returns the seed, and the prepared model that all ranks and resumptions share."""
    with store, notices.collected() as said:
        seed, before = choose_seed(store, seed), store.manifest
        if before.get("draws"):  # Until it is sampled further, the run stays as it ended.
            store.require_same(record | {"seed": seed})
        else:
            store.begin(record | {"seed": seed})
        saved = store.checkpoint() if job else None
        if job and saved:
            job.restore(saved["shared"])
        elif job:
            with keeping_what_was_saved(store, said):
                saved = jumps.prepare(job, seed)
                store.note(said)
                store.save(saved)
        return seed, saved or {}


def _exact_sampler(
    pta: EnterprisePTA,
    target: jumps.Target,
    record: Table,
    directory: Path,
    groups: list[list[int]] | None,
    empirical: object,
) -> Sampler:
    functions = target.log_likelihood, target.log_prior
    sampler = Sampler(
        record,
        target,
        *functions,
        np.array(target.covariance),
        groups or target.groups(),
        outDir=str(directory),
    )
    for jump in target.jumps():
        sampler.addProposalToCycle(jump, _MOVE_WEIGHT)
    sampler.jp = stock = extensions.JumpProposal(pta, empirical_distr=empirical, outdir=str(directory))
    stock.params = target.drawable()
    if stock.params:
        sampler.addProposalToCycle(stock.draw_from_prior, _PRIOR_WEIGHT)
    if stock.empirical_distr is not None:
        sampler.addProposalToCycle(stock.draw_from_empirical_distr, _EMPIRICAL_WEIGHT)
    return sampler


def _stock_sampler(pta: EnterprisePTA, record: Table, directory: Path, options: Table) -> Sampler:
    """enterprise_extensions' sampler, rebuilt as ours. A resumed chain teaches it the covariance again."""
    if isinstance(pta, HyperModel):
        stock = pta.setup_sampler(outdir=str(directory), **options)
    else:
        stock = extensions.setup_sampler(pta, outdir=str(directory), **options)
    sampler = Sampler(record, None, stock.logl, stock.logp, stock.cov, stock.groups, outDir=str(directory))
    sampler.jp = stock.jp
    for params in stock.jp.snames.values():
        params.sort(key=lambda param: param.name)  # They come from a set, whose order no seed fixes.
    for jump in stock.propCycle:
        sampler.addProposalToCycle(jump, 1)
    return sampler
