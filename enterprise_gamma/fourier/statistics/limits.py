"""The upper limit on a continuous wave's strain against its frequency."""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from numpy.typing import ArrayLike

from enterprise_gamma import notices
from enterprise_gamma.errors import InputError, ModelError, require_whole
from enterprise_gamma.fourier import identity
from enterprise_gamma.model.kinds import signals_of
from enterprise_gamma.results.diagnostics import quantile_error
from enterprise_gamma.results.figures.style import MODEL, ShownFigure
from enterprise_gamma.results.run import Run
from enterprise_gamma.results.statistic import Statistic
from enterprise_gamma.sampler.sampling import as_pta, job_of, sample
from enterprise_gamma.types import Array, EnterprisePTA, Parameter, PathLike

_NEAR_THE_TOP = 0.3
"""A limit above this share of the prior's largest strain is set by the prior."""


@dataclass(frozen=True, repr=False)
class StrainLimits(Statistic):
    """The ``limits`` on h at this ``level``, with their Monte Carlo ``errors``, at ``frequencies`` (Hz).

    Where it is ``unbounded``, the data rule out little of the prior, and the limit is the prior's own.
    """

    frequencies: Array
    limits: Array
    errors: Array
    unbounded: Array
    level: float
    runs: tuple[Run, ...] = field(default=(), metadata={"kept": False})

    @property
    def name(self) -> str:
        return "Strain limits"

    def lines(self) -> list[str]:
        rows = zip(self.frequencies, self.limits, self.errors, self.unbounded, strict=True)
        return [f"{100 * self.level:g}% upper limits on the strain of a continuous wave:"] + [
            f"{1e9 * f:8.3f} nHz: "
            + (f"none below the top of the prior ({limit:.2g})" if lost else f"{limit:.2e} +- {error:.1e}")
            for f, limit, error, lost in rows
        ]

    def plot(self) -> Figure:
        """Open triangles mark the frequencies that are ``unbounded``."""
        figure = ShownFigure(figsize=(7, 4), layout="constrained")
        axes, order = figure.subplots(), np.argsort(self.frequencies)
        nanohertz, limits, lost = 1e9 * self.frequencies[order], self.limits[order], self.unbounded[order]
        axes.errorbar(
            nanohertz, np.where(lost, np.nan, limits), self.errors[order], fmt="o-", color=MODEL, ms=4
        )
        axes.plot(nanohertz[lost], limits[lost], "^", color=MODEL, mfc="none")
        axes.set(xscale="log", yscale="log", xlabel="Frequency (nHz)", title=self.name)
        axes.set_ylabel(f"{100 * self.level:g}% upper limit on $h_0$")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set(major_formatter="{x:g}", minor_formatter="")
        axes.grid(alpha=0.3, which="both")
        return figure


def strain_limits(
    model: Callable[[float], EnterprisePTA],
    frequencies: ArrayLike,
    outdir: PathLike,
    *,
    level: float = 0.95,
    ess: float = 1000,
    seed: int | None = None,
    workers: int | None = None,
    progress: bool = True,
) -> StrainLimits:
    """The limit on a continuous wave at each of these frequencies (Hz), with all else sampled.

    ``model`` takes log10 of a frequency, and returns a PTA with ``cw_block_circ(amp_prior="uniform",
    log10_fgw=...)``. Each frequency has its run in a folder of ``outdir``. The same call again resumes.
    """
    asked = np.atleast_1d(frequencies)
    if (
        asked.dtype.kind != "f"
        or asked.ndim != 1
        or not (asked.size and np.all((asked > 1e-12) & (asked < 1e-3)))
    ):
        raise InputError(f"frequencies must be in Hz, such as [3e-9, 1e-8], not {frequencies!r}.")
    if not (isinstance(level, float) and 0 < level < 1):
        raise InputError(f"level must lie between 0 and 1, not {level!r}.")
    if not callable(model):
        raise InputError("model must be a function that takes log10_fgw and returns a PTA.")
    require_whole(0, optional=True, seed=seed)
    job_of(model(math.log10(asked.max())))  # Any pulsar that does not reach so high refuses now.
    runs, found, problems = [], [], list[str]()
    for frequency in asked.tolist():
        pta, place = as_pta(model(math.log10(frequency))), Path(outdir) / f"{1e9 * frequency:.8g}nHz"
        strain = _strain(pta, frequency)
        if progress:
            print(f"Sampling into {place}", file=sys.stderr)
        own = (
            None
            if seed is None
            else int(np.random.SeedSequence([seed, round(1e16 * frequency)]).generate_state(1)[0])
        )
        runs.append(
            run := sample(
                pta, place, ess, own, resume=True, workers=workers, progress=progress, figures=False
            )
        )
        draws = 10 ** run.posterior[strain.name]
        limit = np.quantile(draws, level)
        found.append(
            (
                limit,
                quantile_error(draws, level),
                limit > _NEAR_THE_TOP * 10 ** strain.prior._defaults["pmax"],
            )
        )
        problems += [f"{place}: {problem}" for problem in run.problems]
    limits, errors, unbounded = np.array(found).T
    if unbounded.any():
        notices.warn(
            f"At {', '.join(f'{1e9 * f:.3g}' for f in asked[unbounded > 0])} nHz the limit is set by the top of the "
            "strain's prior, and not by the data: do not quote it."
        )
    return StrainLimits(problems, asked, limits, errors, unbounded > 0, level, tuple(runs))


def _strain(pta: EnterprisePTA, frequency: float) -> Parameter:
    """The parameter log10_h of the wave that is held at this frequency."""
    for function in (own for signal in signals_of(pta) for own in identity.functions(signal, "_wf")):
        params, defaults = getattr(function, "_params", {}), getattr(function, "_defaults", {})
        held = [getattr(params.get(key), "value", defaults.get(key)) for key in ("log10_fgw", "log10_F")]
        if any(value is not None and math.isclose(value, math.log10(frequency)) for value in held):
            if not repr(params.get("log10_h")).partition(":")[2].startswith("LinearExp"):
                raise ModelError(
                    'A limit needs a prior that is uniform in strain: give the wave amp_prior="uniform".'
                )
            return params["log10_h"]
    raise ModelError("The model has no wave at the frequency that it was given: pass that on as log10_fgw.")
