"""``bayes_factor``: the ratio of two models' evidences."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path

import numpy as np

from enterprise_gamma import notices
from enterprise_gamma.errors import InputError, ModelError, require_whole
from enterprise_gamma.model.identity import digest
from enterprise_gamma.model.kinds import pulsar_of
from enterprise_gamma.results.run import Run
from enterprise_gamma.results.statistic import Statistic, as_factor
from enterprise_gamma.sampler.evidence.bridge import ModelEvidence, evidence
from enterprise_gamma.sampler.evidence.pulsar import unnormalised
from enterprise_gamma.sampler.job import PulsarJob
from enterprise_gamma.sampler.sampling import as_pta, job_of
from enterprise_gamma.types import EnterprisePTA, PathLike

_LEAST_ERROR = 0.003
_DATA = ("toas", "residuals", "toaerrs", "weights")


@dataclass(frozen=True, repr=False)
class BayesFactor(Statistic):
    """The natural ``log_bayes_factor`` with its standard ``error``, and any ``problems`` with it.

    ``runs`` are the posteriors of the model and of the null, or None for one with nothing to sample.
    ``label`` names the two models in a report.
    """

    log_bayes_factor: float
    error: float
    label: str = "the model over its null"
    runs: tuple[Run | None, ...] = field(default=(), metadata={"kept": False})

    @property
    def name(self) -> str:
        return f"Bayes factor of {self.label}"

    def lines(self) -> list[str]:
        value, error = self.log_bayes_factor, self.error
        return [f"{self.name}: {as_factor(value)} (ln B = {value:.3f} +- {error:.3f})"]


def bayes_factor(
    pta: EnterprisePTA,
    null: EnterprisePTA,
    outdir: PathLike,
    *,
    error: float = 0.1,
    seed: int | None = None,
    workers: int | None = None,
    runs: Sequence[Run | None] = (None, None),
    label: str = "the model over its null",
    progress: bool = True,
) -> BayesFactor:
    """The Bayes factor of ``pta`` over ``null``: two models of the same array, or of the same pulsar.

    Both are sampled, into ``outdir/model`` and ``outdir/null``, until ln B has a standard error of ``error``. The
    same call again resumes, or refines the result to a smaller ``error``. Either of ``runs`` may be a run of
    ``eg.sample`` to use, and to extend if need be, in place of its directory.
    A result that cannot be trusted has ``problems``, and comes with a ``ResultWarning``.
    """
    if isinstance(error, bool) or not (isinstance(error, Real) and _LEAST_ERROR <= error < math.inf):
        raise InputError(f"error is that of ln B, and must be at least {_LEAST_ERROR}, not {error!r}.")
    require_whole(0, optional=True, seed=seed)
    require_whole(1, optional=True, workers=workers)
    if len(runs) != 2 or not all(run is None or isinstance(run, Run) for run in runs):
        raise InputError("runs must be a pair, each None or a run from eg.sample or eg.load.")
    models = as_pta(pta), as_pta(null)
    _require_comparable(*map(_common_ground, models))
    seeds = [None] * 2 if seed is None else np.random.SeedSequence(seed).generate_state(2).tolist()

    def side(number: int, wanted: float) -> tuple[ModelEvidence, Run | None]:
        model, run = models[number], runs[number]
        if _is_fixed(model):
            return ModelEvidence([], model.get_lnlikelihood(np.empty(0)), 0.0, 0, 0, math.inf), None
        place = run.directory if run else Path(outdir) / ("model", "null")[number]
        return evidence(model, place, wanted, None if run else seeds[number], workers, progress)

    # The null is usually the cheaper, so it takes the smaller share of the error.
    under, null_run = side(1, 0.6 * error)
    over, run = side(0, 0.8 * error)
    total, problems = math.hypot(over.error, under.error), over.problems + under.problems
    if not total <= error:
        problems.append(
            f"The error of ln B is {total:.2g}, and {error:g} is out of reach: ask for a larger one."
        )
    result = BayesFactor(problems, over.log_evidence - under.log_evidence, total, label, (run, null_run))
    for problem in problems:
        notices.warn(f"The Bayes factor is not to be trusted. {problem}")
    return result


def _is_fixed(pta: EnterprisePTA) -> bool:
    """Whether it is an array with no parameter. One pulsar's model samples its timing too."""
    return not pta.params and (len(pta) > 1 or hasattr(pulsar_of(pta[0]), "K"))


def _common_ground(pta: EnterprisePTA) -> dict[str, str]:
    """All that sets the arbitrary constant in an evidence: the data, and the priors that have no normalisation."""
    job = None if _is_fixed(pta) else job_of(pta)
    if job:
        job.require_evidence()
    found = unnormalised(job.model) if isinstance(job, PulsarJob) else {}
    for collection in pta._signalcollections:
        psr = pulsar_of(collection)
        keys = ("K", "h") if hasattr(psr, "K") else _DATA
        found[f"the data of {psr.name}"] = digest(*(getattr(psr, key, []) for key in keys))  # type: ignore[arg-type]
        for signal in () if isinstance(job, PulsarJob) else collection._signals:
            if "timing model" in signal.signal_name:
                basis = signal.get_basis()
                found[f"the timing model of {psr.name}"] = (
                    "" if basis is None else digest(np.abs(basis).sum(0))
                )
    return found


def _require_comparable(first: dict[str, str], second: dict[str, str]) -> None:
    if differing := [label for label in {**first, **second} if first.get(label) != second.get(label)]:
        raise ModelError(
            f"The two models differ in {', '.join(differing[:4])}{', ...' * (len(differing) > 4)}, so the ratio of "
            "their evidences is arbitrary. Give both the same pulsars, compressed once, and the same profile and "
            "timing model. To test a timing parameter, give it a Gaussian prior with eg.TimingModel."
        )
