"""The optimal statistic (Chamberlin et al. 2015), marginalised over the noise (Vigeland et al. 2018)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from enterprise_gamma.data.limits import SizeLimit
from enterprise_gamma.errors import InputError, ModelError, require_whole
from enterprise_gamma.fourier.statistics.draws import array_job, draws_of
from enterprise_gamma.fourier.statistics.pairs import (
    COVARIANT_PULSARS,
    OVERLAPS,
    Correlator,
    Filtered,
    Overlap,
    Pairs,
    hellings_downs,
    pairs_at,
)
from enterprise_gamma.fourier.statistics.scrambles import Scrambler
from enterprise_gamma.results.record import RunRecord
from enterprise_gamma.results.statistic import Statistic
from enterprise_gamma.sampler.workers import parallel_map, progress_bar
from enterprise_gamma.types import Array, EnterprisePTA, Vector

SCRAMBLES = SizeLimit(100_000_000, "trials", "ten times one over the p-value are enough")
_BLOCK = 500
_UNKEPT = {"kept": False}


class _Estimates(NamedTuple):
    power: float
    error: float
    joint_power: Array
    joint_error: Array
    bin_power: Array
    bin_error: Array


@dataclass(frozen=True, repr=False)
class OptimalStatistic(Statistic):
    """The first axis of each estimate is the draw.

    Attributes
    ----------
    snr, power, error : of the first of the ``orfs``, fitted alone. ``power`` estimates A^2, or for a spectrum
        that has no amplitude its ratio to the model's.
    joint_snr, joint_power, joint_error : of all the ``orfs``, fitted together (Sardesai et al. 2023).
    bin_snr, bin_power, bin_error : of the first at each of the ``frequencies`` (Hz), as rho^2 in s^2
        (Gersbach et al. 2025).
    shifted_snr, scrambled_snr : the mean S/N in each phase shift and each sky scramble.
    pairs : the pairs of ``pulsars``, in the order of ``numpy.triu_indices``, at the posterior medians.
    """

    power: Array
    error: Array
    joint_power: Array
    joint_error: Array
    bin_power: Array
    bin_error: Array
    orfs: list[str]
    pulsars: list[str]
    frequencies: Array
    shifted_snr: Array
    scrambled_snr: Array
    pairs: Pairs = field(metadata=_UNKEPT)
    overlap: Overlap = field(metadata=_UNKEPT)

    name = "Optimal statistic"
    snr = property(lambda self: self.power / self.error)
    joint_snr = property(lambda self: self.joint_power / self.joint_error)
    bin_snr = property(lambda self: self.bin_power / self.bin_error)

    @property
    def p_values(self) -> dict[str, float]:
        """By "phase shifts" and "sky scrambles". The data count as one trial, so none is zero."""
        return {kind: (above + 1) / (trials + 1) for kind, (above, trials) in self._counts().items()}

    def _counts(self) -> dict[str, tuple[int, int]]:
        trials = {"phase shifts": self.shifted_snr, "sky scrambles": self.scrambled_snr}
        return {
            kind: (int((snr >= self.snr.mean()).sum()), snr.size) for kind, snr in trials.items() if snr.size
        }

    def lines(self) -> list[str]:
        lines = [f"Optimal statistic, {self.orfs[0]}: S/N = {_spread(self.snr)} over {self.snr.size} draws"]
        if len(self.orfs) > 1:
            each = (f"{name} {_spread(snr)}" for name, snr in zip(self.orfs, self.joint_snr.T, strict=True))
            lines.append(f"Fitted together: {', '.join(each)}")
        for kind, (above, trials) in self._counts().items():
            p = f"p {'=' if above else '<'} {self.p_values[kind]:.2g}"
            lines.append(f"{above} of {trials:,} {kind} reach the mean S/N: {p}")
        return lines

    def plot(self, bins: int = 15) -> Figure:
        """The pairs' power against their angle, in ``bins`` of equally many."""
        require_whole(1, bins=bins)
        title = f"{len(self.pulsars)} pulsars, {self.pairs.angles.size} pairs: S/N = {_spread(self.snr)}"
        return self.pairs.plot(bins, self.orfs[0], self.overlap, title)


def optimal_statistic(
    pta: EnterprisePTA,
    run: RunRecord,
    draws: int = 1000,
    *,
    orfs: str | Sequence[str] | Mapping[str, Overlap] = "hd",
    phase_shifts: int = 0,
    sky_scrambles: int = 0,
    pair_covariance: bool = False,
    process: str | None = None,
    seed: int = 0,
    workers: int | None = None,
    progress: bool = True,
) -> OptimalStatistic:
    """The optimal statistic of the uncorrelated model ``pta``, at up to ``draws`` draws of its ``run``.

    ``orfs`` are among "hd", "monopole" and "dipole", or map names to functions of the angle in radians.
    ``phase_shifts`` and ``sky_scrambles`` count the trials for a p-value. ``pair_covariance`` gives the ``pairs``
    and their figure the covariance that the signal itself brings. ``process`` names the common process, if there
    are several.
    """
    require_whole(0, phase_shifts=phase_shifts, sky_scrambles=sky_scrambles, seed=seed)
    require_whole(1, optional=True, workers=workers)
    SCRAMBLES.check(max(phase_shifts, sky_scrambles), "phase_shifts or sky_scrambles")
    overlaps, job = _overlaps(orfs), array_job(pta, process)
    correlator, first = Correlator(pta, job.model), next(iter(overlaps.values()))
    COVARIANT_PULSARS.check(len(correlator.pulsars) * pair_covariance, "the array")
    points, problems = draws_of(job, run, draws, "optimal statistic")
    templates, labels = (
        np.array([overlap(correlator.angles) for overlap in overlaps.values()]),
        correlator.labels,
    )
    if np.linalg.matrix_rank(templates) < len(templates):
        raise ModelError(
            f"{templates.shape[1]} pulsar pairs cannot tell {', '.join(overlaps)} apart: fit fewer."
        )
    if not np.array_equal(labels[::2], labels[1::2]):
        raise ModelError("the optimal statistic needs a Fourier basis: use common_red_noise_block")
    scrambler, found = Scrambler(correlator, first, phase_shifts > 0), []
    with progress_bar("Optimal statistic" * progress, len(points)) as bar:
        for x in points:
            filtered = correlator(x)
            found.append(_estimate(filtered, templates, correlator.upper))
            scrambler.add(filtered, filtered.power / found[-1].error)
            bar.update()
    scrambler.finish()
    count = len(correlator.pulsars)

    def trials(label: str, total: int, block: Callable[[np.random.Generator], Array]) -> Array:
        def make(number: int) -> Array:
            return block(np.random.default_rng([seed, number, *label.encode()]))

        blocks = parallel_map(make, -(-total // _BLOCK), workers, label * progress) if total else []
        return np.concatenate([np.empty(0), *blocks])[:total]

    shape = scrambler.frequencies, _BLOCK, count
    return OptimalStatistic(
        problems,
        **{name: np.array([getattr(own, name) for own in found]) for name in _Estimates._fields},
        orfs=list(overlaps),
        pulsars=correlator.pulsars,
        frequencies=labels[::2],
        shifted_snr=trials(
            "Phase shifts", phase_shifts, lambda r: scrambler.shifted(r.uniform(0, 2 * np.pi, shape))
        ),
        scrambled_snr=trials(
            "Sky scrambles", sky_scrambles, lambda r: scrambler.scrambled(r.normal(size=(_BLOCK, count, 3)))
        ),
        pairs=pairs_at(correlator, np.median(points, axis=0), first if pair_covariance else None),
        overlap=first,
    )


def plot_correlations(pta: EnterprisePTA, params: Vector, bins: int = 10) -> Figure:
    """A Matplotlib figure of the pulsar pairs' cross-correlated power, with the best Hellings-Downs curve.

    Pairs are averaged in ``bins`` of equal number. The error bars take the pairs to be independent,
    which holds only for a weak signal.

    :param pta: a model with an uncorrelated common process
    :param params: its noise and common parameters, such as their posterior medians
    """
    require_whole(1, bins=bins)
    model = array_job(pta).model
    correlator = Correlator(pta, model)
    pairs = pairs_at(correlator, model.parameters.vector(params))
    power, error = pairs.fit(hellings_downs(pairs.angles))
    title = f"{len(correlator.pulsars)} pulsars, {pairs.angles.size} pairs: S/N = {power / error:.1f}"
    return pairs.plot(bins, "hd", hellings_downs, title)


def _overlaps(orfs: str | Sequence[str] | Mapping[str, Overlap]) -> dict[str, Overlap]:
    if not isinstance(orfs, Mapping):
        names = [str(name).lower() for name in ([orfs] if isinstance(orfs, str) else orfs)]
        orfs = {name: OVERLAPS[name] for name in names} if set(names) <= set(OVERLAPS) else {}
    if not orfs or not all(map(callable, orfs.values())):
        raise InputError(f"orfs must be among {', '.join(OVERLAPS)}, or map names to functions of the angle.")
    return dict(orfs)


def _estimate(filtered: Filtered, templates: Array, upper: tuple[Array, Array]) -> _Estimates:
    X, Z, spectrum, power = filtered
    products, variances = (matrix[upper] for matrix in filtered.products())
    sums, information = templates @ products, (templates * variances) @ templates.T
    covariance = np.linalg.inv(information)
    # A frequency's product responds to the power at all of them, but its variance is its own.
    count, bins = len(X), np.arange(len(spectrum) // 2)
    rows = Z.reshape(count, bins.size, -1)
    blocks = Z.reshape(count, bins.size, 2, bins.size, 2)[:, bins, :, bins].reshape(bins.size, count, 4)
    parts = X.reshape(count, -1, 2).swapaxes(0, 1), rows.swapaxes(0, 1), blocks
    own, response, variance = ((part @ part.swapaxes(1, 2))[:, upper[0], upper[1]] for part in parts)
    weights = np.divide(templates[0] * response, variance, out=np.zeros_like(own), where=variance > 0)
    totals = (weights * response) @ templates[0]
    return _Estimates(
        power * sums[0] / information[0, 0],
        power / np.sqrt(information[0, 0]),
        power * covariance @ sums,
        power * np.sqrt(covariance.diagonal()),
        spectrum[::2] * (weights * own).sum(axis=1) / totals,
        spectrum[::2] / np.sqrt(totals),
    )


def _spread(values: Array) -> str:
    return f"{values.mean():.2f} +- {values.std():.2f}"
