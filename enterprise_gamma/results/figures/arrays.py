"""Figures that need only the draws of many like parameters: of an array's pulsars, or of a free spectrum."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from enterprise_gamma.errors import RunError
from enterprise_gamma.results.figures.posterior import has_draws
from enterprise_gamma.results.figures.style import MODEL, bins_for, new_figure, plain, short
from enterprise_gamma.results.record import RunRecord, spectra_of
from enterprise_gamma.results.summary import owner

_LEVELS = (0.025, 0.16, 0.5, 0.84, 0.975)
_MOST_PANELS = 4


def has_pulsars(run: RunRecord) -> bool:
    """Whether ``pulsars`` has anything to draw."""
    return has_draws(run) and bool(_shared_kinds(run))


def pulsars(run: RunRecord) -> Figure:
    """The median and the 68% and 95% intervals, pulsar by pulsar, of the parameters that several have."""
    if not has_pulsars(run):
        raise RunError(
            f"{run.directory} has no draws of a parameter that two pulsars have: that needs an array."
        )
    kinds = _shared_kinds(run)
    rows = sorted({name for owners in kinds.values() for name in owners})
    figure = new_figure(run, min(1.6 + 3.4 * len(kinds), 11), 1.3 + 0.22 * len(rows))
    panels = figure.subplots(1, len(kinds), squeeze=False)[0]
    for axes, (kind, owners) in zip(panels, kinds.items(), strict=True):
        places = np.array([rows.index(name) for name in owners])
        levels = np.array([np.quantile(run.posterior[f"{name}_{kind}"], _LEVELS) for name in owners]).T
        axes.hlines(places, levels[0], levels[4], color=MODEL, alpha=0.5, lw=1)
        axes.hlines(places, levels[1], levels[3], color=MODEL, lw=3.5)
        axes.plot(levels[2], places, "o", color="white", mec=MODEL, ms=4.5)
        axes.set(xlabel=plain(kind), ylim=(len(rows) - 0.4, -0.6), yticks=[])
    panels[0].set_yticks(range(len(rows)), [plain(name) for name in rows], fontsize="small")
    return figure


def has_free_spectra(run: RunRecord) -> bool:
    """Whether ``free_spectra`` has anything to draw."""
    return has_draws(run) and bool(spectra_of(run))


def free_spectra(run: RunRecord) -> Figure:
    """The posterior of log10 rho in each frequency bin, for up to four free spectra, common ones first."""
    if not has_free_spectra(run):
        raise RunError(f"{run.directory} has no draws of a log10_rho: that needs a free spectrum.")
    spectra = sorted(spectra_of(run).items(), key=lambda item: owner(run, item[0]) is not None)[:_MOST_PANELS]
    figure = new_figure(run, 8, 0.6 + 2.6 * len(spectra))
    for axes, (stem, names) in zip(figure.subplots(len(spectra), squeeze=False)[:, 0], spectra, strict=True):
        for place, name in enumerate(names, 1):
            _violin(axes, place, run, name)
        axes.set(xlabel="Frequency bin", ylabel=r"$\log_{10}\,(\rho$ / s)")
        axes.locator_params(axis="x", integer=True)
        axes.set_title(short(run, stem), fontsize="medium")
    return figure


def _violin(axes: Axes, place: int, run: RunRecord, name: str) -> None:
    counts, edges = np.histogram(run.posterior[name], bins_for(run.posterior[name].size))
    half = np.repeat(0.45 * counts / counts.max(), 2)
    axes.fill_betweenx(np.repeat(edges, 2)[1:-1], place - half, place + half, color=MODEL, alpha=0.7, lw=0)


def _shared_kinds(run: RunRecord) -> dict[str, list[str]]:
    """The pulsars that have each kind of parameter, such as "red_noise_gamma", for the commonest kinds."""
    kinds: dict[str, list[str]] = {}
    for name in run.monitored:
        pulsar = owner(run, name)
        if pulsar:
            kinds.setdefault(name.removeprefix(f"{pulsar}_"), []).append(pulsar)
    shared = sorted((item for item in kinds.items() if len(item[1]) > 1), key=lambda item: -len(item[1]))
    return dict(shared[:_MOST_PANELS])
