"""The phaseogram, the growth of the signal through time, and the pulse profile with its posterior."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from enterprise_gamma.errors import RunError
from enterprise_gamma.photons.profile import density
from enterprise_gamma.photons.solutions.coherence import cumulative_h, equal_parts, log_densities
from enterprise_gamma.photons.solutions.stretches import expected_signal
from enterprise_gamma.results.figures.style import DATA, MARK, MODEL, Panel, new_figure
from enterprise_gamma.results.record import RunRecord
from enterprise_gamma.types import Array

_MOST_DOTS, _BANDS, _CURVES = 30_000, 3, 100


def phaseogram(run: RunRecord) -> Figure:
    """Post-fit phases against time over two turns, shaded by weight, under the weighted pulse profile."""
    phases, weights, mjds = run.phases, run.arrays["photon_weight"], run.arrays["photon_mjd"]
    figure = new_figure(run, 6.5, 8)
    top, bottom = figure.subplots(2, 1, sharex=True, height_ratios=(1, 2))
    _profile(top, run, np.arange(len(phases)))
    top.legend(loc="upper right", ncols=2, fontsize="small", frameon=False)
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


def coherence(run: RunRecord) -> Figure:
    """H and the ln likelihood of the photons up to each date, with any stretches that lack the pulse shaded."""
    phases, weights, mjds = run.phases, run.arrays["photon_weight"], run.arrays["photon_mjd"]
    edges, end = equal_parts(weights**2, 300), run.arrays["profile"]
    dates = mjds[edges[1:] - 1]
    figure = new_figure(run, 7.5, 5.5)
    top, bottom = figure.subplots(2, 1, sharex=True)
    top.plot(dates, cumulative_h(phases, weights, edges)[0, 1:], color=DATA, lw=1)
    for logs, label, style in (
        (log_densities(phases, weights, end), "Photons", {"color": DATA}),
        (expected_signal(weights, end), "Predicted by the profile", {"color": MODEL, "ls": "--"}),
    ):
        bottom.plot(dates, np.cumsum(logs)[edges[1:] - 1], lw=1, label=label, **style)
    for n, span in enumerate(run.arrays.get("pulseless_mjd", ())):
        for axes in (top, bottom):
            axes.axvspan(*span, color=MARK, alpha=0.15, lw=0, label=None if n else "No pulse")
    top.set(ylabel="Weighted H", ylim=(0, None))
    bottom.set(ylabel="ln likelihood", xlabel="Photons up to MJD", xlim=(mjds.min(), mjds.max()))
    bottom.ticklabel_format(axis="x", useOffset=False)
    bottom.legend(fontsize="small", frameon=False)
    return figure


def has_energies(run: RunRecord) -> bool:
    """Whether ``profile`` has anything to draw."""
    energies = run.arrays.get("photon_energy", np.zeros(1))
    return bool(len(energies) >= 30 and energies.min() > 0 and np.ptp(energies) > 0)


def profile(run: RunRecord) -> Figure:
    """The weighted pulse profile in three energy bands of equal signal, under the model's for each band."""
    if not has_energies(run):
        raise RunError(f"{run.directory} has no photon energies: that needs a finished run with photons.")
    energies, weights = run.arrays["photon_energy"], run.arrays["photon_weight"]
    order = np.argsort(energies, kind="stable")
    signal = np.cumsum(weights[order] ** 2)
    bands = np.split(order, np.searchsorted(signal, signal[-1] * np.arange(1, _BANDS) / _BANDS))
    figure = new_figure(run, 10, 3.4)
    for axes, rows in zip(figure.subplots(1, _BANDS), bands, strict=True):
        if len(rows):
            _profile(axes, run, rows)
            unit, mev = ("GeV", 1e3) if np.median(energies) > 1 else ("keV", 1e-3)
            low, high = energies[rows[[0, -1]]] / mev
            axes.set_title(f"{low:.3g} to {high:.3g} {unit}", fontsize="medium")
        axes.set(xlim=(0, 1), xlabel="Pulse phase (turns)")
    for axes in figure.axes[1:]:
        axes.set_ylabel("")
    return figure


def _profile(axes: Axes, run: RunRecord, rows: Array) -> None:
    """A photon adds w to its bin, so a bin expects (sum(w^2) f + sum(w - w^2)) / bins."""
    phases, weights = run.phases[rows], run.arrays["photon_weight"][rows]
    signal = np.sum(weights**2)
    bins = int(np.clip(min(0.8 / run.arrays["profile"][2].min(), signal / 4), 25, 120))
    counts, edges = np.histogram(phases, bins, (0, 1), weights=weights)
    errors = np.sqrt(np.histogram(phases, bins, (0, 1), weights=weights**2)[0])
    middles = (np.arange(2 * bins) + 0.5) / bins
    axes.stairs(np.tile(counts, 2), np.append(edges, edges[1:] + 1), color=DATA, lw=0.8, baseline=None)
    axes.errorbar(middles, np.tile(counts, 2), np.tile(errors, 2), fmt="none", color=DATA, lw=0.5)

    grid, background = np.arange(1001) / 500, np.sum(weights - weights**2) / bins
    curves = [density(grid[:500], peaks) for peaks in _peaks(run, rows)]
    bands = np.quantile(curves, [0.025, 0.5, 0.975], axis=0)[:, np.arange(len(grid)) % 500]
    bands = bands * signal / bins + background
    axes.fill_between(grid, bands[0], bands[2], color=MODEL, alpha=0.35, lw=0, label="Profile, 95%")
    axes.plot(grid, bands[1], color=MODEL, lw=1)
    axes.axhline(background, color=DATA, ls=":", lw=0.8, label="Background")
    axes.set(ylabel="Weighted counts", ylim=(0, 1.25 * max((counts + errors).max(), bands.max())))


def _peaks(run: RunRecord, rows: Array) -> Array:
    """Draws of the profile at the mean log energy of these photons, weighted by signal: shape (draws, 3, K)."""
    typical, stem = run.arrays["profile_draws"], f"{run.facts['pulsar']}_profile"
    if f"{stem}_low_centre_0" not in run.posterior:
        return typical[:: -(-len(typical) // _CURVES)]
    count = typical.shape[2]
    names = [
        f"{stem}_{end}_{kind}_{k}"
        for end in ("low", "high")
        for kind in ("amplitude", "centre", "sigma")
        for k in range(count)
    ]
    draws = np.array([run.in_solution(name) for name in names])
    draws = draws[:, :: -(-draws.shape[1] // _CURVES)]
    low, high = draws.T.reshape(-1, 2, 3, count).swapaxes(0, 1)
    logs, weights = np.log(run.arrays["photon_energy"]), run.arrays["photon_weight"]
    peaks = low + (np.average(logs[rows], weights=weights[rows] ** 2) - logs.min()) / np.ptp(logs) * (
        high - low
    )
    peaks[:, 1] += run.facts["template_shift"]
    return peaks


PANELS = [
    Panel(
        "Phaseogram",
        phaseogram,
        lambda run: "photon_phase" in run.arrays,
        "The photons folded with the post-fit model. The peaks should run straight from bottom to top.",
        kept=True,
    ),
    Panel(
        "Signal through time",
        coherence,
        lambda run: "photon_phase" in run.arrays,
        "Both should rise as the photons come in. Where they fall, the fit has lost the phase.",
        kept=True,
    ),
    Panel(
        "Profile by energy",
        profile,
        has_energies,
        "Three bands of equal signal, each under the model's 95% range. Peaks that move or change their shares "
        "call for an energy-dependent profile.",
    ),
]
