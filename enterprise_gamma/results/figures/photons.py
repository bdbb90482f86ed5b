"""The phaseogram, under the pulse profile and its posterior."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from enterprise_gamma.densities import profile
from enterprise_gamma.results.figures.style import DATA, MODEL, new_figure
from enterprise_gamma.results.run import Run

_MOST_DOTS = 30_000


def phaseogram(run: Run) -> Figure:
    """Post-fit phases against time over two turns, shaded by weight, under the weighted pulse profile."""
    phases, weights, mjds = run.phases, run.arrays["photon_weight"], run.arrays["photon_mjd"]
    figure = new_figure(run, 6.5, 8)
    top, bottom = figure.subplots(2, 1, sharex=True, height_ratios=(1, 2))
    _profile(top, run)
    shown = np.argsort(weights, kind="stable")[-_MOST_DOTS:]
    shown = (
        shown
        if weights[shown[0]] < weights.max()
        else np.arange(0, len(weights), -(-len(weights) // _MOST_DOTS))
    )
    for turn in (0, 1):
        dots = bottom.scatter(
            phases[shown] + turn,
            mjds[shown],
            c=weights[shown],
            s=3,
            lw=0,
            cmap="Greys",
            vmin=0,
            rasterized=True,
        )
    bottom.set(xlim=(0, 2), ylim=(mjds.min(), mjds.max()), xlabel="Pulse phase (turns)", ylabel="MJD")
    figure.colorbar(dots, ax=bottom, label="Photon weight", aspect=30)
    return figure


def _profile(axes: Axes, run: Run) -> None:
    """A photon adds w to its bin, so a bin expects (sum(w^2) f + sum(w - w^2)) / bins."""
    weights, mean = run.arrays["photon_weight"], run.arrays["profile"]
    bins = int(np.clip(0.8 / mean[2].min(), 25, 120))
    counts, edges = np.histogram(run.phases, bins, (0, 1), weights=weights)
    errors = np.sqrt(np.histogram(run.phases, bins, (0, 1), weights=weights**2)[0])
    middles = (np.arange(2 * bins) + 0.5) / bins
    axes.stairs(np.tile(counts, 2), np.append(edges, edges[1:] + 1), color=DATA, lw=0.8, baseline=None)
    axes.errorbar(middles, np.tile(counts, 2), np.tile(errors, 2), fmt="none", color=DATA, lw=0.5)

    grid, pulsed, background = (
        np.arange(1001) / 500,
        np.sum(weights**2) / bins,
        np.sum(weights - weights**2) / bins,
    )
    curves = [profile.density(grid[:500], peaks) for peaks in run.arrays["profile_draws"]]
    bands = (
        np.quantile(curves, [0.025, 0.5, 0.975], axis=0)[:, np.arange(len(grid)) % 500] * pulsed + background
    )
    axes.fill_between(grid, bands[0], bands[2], color=MODEL, alpha=0.35, lw=0, label="Profile, 95%")
    axes.plot(grid, bands[1], color=MODEL, lw=1)
    axes.axhline(background, color=DATA, ls=":", lw=0.8, label="Background")
    axes.set(ylabel="Weighted counts", ylim=(0, 1.25 * max((counts + errors).max(), bands.max())))
    axes.legend(loc="upper right", ncols=2, fontsize="small", frameon=False)
