"""Dropout factors (Arzoumanian et al. 2020): how much each pulsar supports the process that the array shares."""

import math
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from scipy.special import logsumexp, softmax
from threadpoolctl import threadpool_limits

from enterprise_gamma import notices
from enterprise_gamma.errors import ModelError, require_whole
from enterprise_gamma.fourier.array.cross import QuickLikelihood
from enterprise_gamma.fourier.array.solver import Solver
from enterprise_gamma.fourier.sampling.importance import ArrayImportance, mean_weight
from enterprise_gamma.fourier.sampling.job import ArrayJob
from enterprise_gamma.fourier.statistics.draws import array_job, draws_of
from enterprise_gamma.results.figures.style import MODEL, ShownFigure, plain
from enterprise_gamma.results.record import RunRecord
from enterprise_gamma.results.statistic import Statistic, as_factor
from enterprise_gamma.sampler.evidence.bennett import relative_variance
from enterprise_gamma.sampler.workers import parallel_map
from enterprise_gamma.types import Array, EnterprisePTA

_BLOCK, _FITTED, _BROAD = 25, 600, 0.3
_MOST_ERROR = 0.3
"""With a larger error of its ln, a factor rests on a few draws, and even that error is unsure."""


@dataclass(frozen=True, repr=False)
class Dropout(Statistic):
    """The Bayes factor of the whole model over one in which a pulsar lacks the ``subject``.

    That is "the common process" of an uncorrelated model, or else "the correlations". ``log_factors`` and their
    ``log_errors`` are natural logarithms, in the order of ``pulsars``.
    """

    subject: str
    pulsars: list[str]
    log_factors: Array
    log_errors: Array

    @property
    def name(self) -> str:
        return f"Dropout factors of {self.subject}"

    @property
    def factors(self) -> dict[str, float]:
        """By pulsar name. Over 1 is support."""
        with np.errstate(over="ignore"):
            return dict(zip(self.pulsars, np.exp(self.log_factors).tolist(), strict=True))

    @property
    def errors(self) -> dict[str, float]:
        """The standard error of each factor's ln, by pulsar name."""
        return dict(zip(self.pulsars, self.log_errors.tolist(), strict=True))

    def lines(self) -> list[str]:
        ranked = [
            f"{self.pulsars[p]} {as_factor(self.log_factors[p])}" for p in np.argsort(-self.log_factors)
        ]
        shown = ranked if len(ranked) <= 8 else [*ranked[:5], "...", *ranked[-3:]]
        return [f"{self.name}: {', '.join(shown)}"]

    def plot(self) -> Figure:
        """The factors in falling order."""
        order = np.argsort(-self.log_factors)
        figure = ShownFigure(figsize=(np.clip(1.5 + 0.14 * order.size, 5, 30), 4), layout="constrained")
        axes, places = figure.subplots(), np.arange(order.size)
        axes.axhline(0, color="0.75", linewidth=0.8)
        dex, errors = np.array([self.log_factors, self.log_errors])[:, order] / math.log(10)
        axes.errorbar(places, dex, errors, fmt="o", color=MODEL, markersize=4)
        axes.set_xticks(places, [plain(self.pulsars[p]) for p in order], rotation=90, fontsize="x-small")
        axes.set(title=self.name, ylabel=r"$\log_{10}$ factor", xlim=(-1, order.size))
        return figure


def dropout(
    pta: EnterprisePTA,
    run: RunRecord,
    draws: int = 1000,
    *,
    process: str | None = None,
    seed: int = 0,
    workers: int | None = None,
    progress: bool = True,
) -> Dropout:
    """Each pulsar's dropout factor, from a ``run`` of ``pta`` and with no further sampling of it.

    If the model is uncorrelated, a pulsar drops out of its common process, which ``process`` names if there are
    several. If it is correlated, the pulsar keeps that power, and drops its correlations with the others.
    """
    require_whole(0, seed=seed)
    require_whole(1, optional=True, workers=workers)
    job = array_job(pta, process)
    points, problems = draws_of(job, run, draws, "dropout")
    label, correlated = "Dropout" * progress, bool(pta._commonsignals)
    with threadpool_limits(1):
        if correlated:
            values, errors = _of_correlations(job, points, workers, label)
        else:
            values, errors = _of_process(job, array_job(pta, process), points, draws, seed, workers, label)
    members = sorted({p for common in job.model.commons[: None if correlated else 1] for p in common.signals})
    if unsure := [pta.pulsars[p] for p in members if not errors[p] <= _MOST_ERROR]:
        problems.append(
            f"The dropout factors of {', '.join(unsure)} rest on too few draws. Raise draws, or give eg.bayes_factor "
            "the model that such a pulsar has dropped out of."
        )
        notices.warn(problems[-1])
    subject = "the correlations" if correlated else "the common process"
    return Dropout(problems, subject, [pta.pulsars[p] for p in members], values[members], errors[members])


def _of_correlations(job: ArrayJob, points: Array, workers: int | None, label: str) -> tuple[Array, Array]:
    """The posterior's draws are reweighted to each model, which differs from it in one pulsar alone."""
    likelihood = QuickLikelihood(Solver(job.model))

    def terms(number: int) -> Array:
        if (found := likelihood.own_cross_terms(points[number])) is None:
            raise ModelError(
                "dropout needs correlations that are the same at all frequencies: use another orf"
            )
        return found

    weights = -np.array(parallel_map(terms, len(points), workers, label)).T
    errors = np.sqrt([relative_variance(softmax(own)) for own in weights])
    return math.log(len(points)) - logsumexp(weights, axis=1), errors


def _of_process(
    job: ArrayJob, muted: ArrayJob, points: Array, count: int, seed: int, workers: int | None, label: str
) -> tuple[Array, Array]:
    """Both evidences are sums over the same draws of the shared parameters, whose broad part reaches wherever one
    pulsar has kept the posterior from. A short chain without the process shows where each one's own noise then goes.
    """
    rng, muted.model.muted = np.random.default_rng(seed), 1
    job.prepare(rng)
    muted.prepare(rng)
    chain = muted.chain(rng)
    chain.warm_up()
    with_it = ArrayImportance(job.setting, points, _BROAD)
    without = ArrayImportance(muted.setting, np.array([chain.step() for _ in range(_FITTED)]))

    def block(number: int) -> Array:
        own_rng = np.random.default_rng([seed, number, 1])
        values = with_it.density.draw(_BLOCK, own_rng)
        (shared, on, _), (_, off, _) = (side.weigh(values, own_rng) for side in (with_it, without))
        on = mean_weight(on).clip(-1e200)
        # Sums that leave one pulsar out, without a subtraction, since a term may be vast.
        others = shared[:, None] + on @ (1 - np.eye(on.shape[1]))
        return np.array([others + on, others + mean_weight(off)])

    weights = np.concatenate(parallel_map(block, -(-count // _BLOCK), workers, label), axis=1)
    totals, shares = logsumexp(weights, axis=1), softmax(weights, axis=1)
    return totals[0] - totals[1], np.linalg.norm(shares[0] - shares[1], axis=0)
