"""Noise spectra, and the curves of spin phase and TASC over time (Clark et al. 2026, Fig. 4)."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from enterprise_gamma.errors import RunError
from enterprise_gamma.results.figures.style import DATA, MARK, MODEL, new_figure, short
from enterprise_gamma.results.record import RunRecord

_YEAR = 365.25 * 86400
_ABREAST = 3
_CURVES = {"spin": "Spin phase shift (turns)", "orbit": "TASC shift (s)"}


def has_noise(run: RunRecord) -> bool:
    """Whether ``noise`` has anything to draw."""
    return bool(_signals(run) or _curves(run))


def noise(run: RunRecord) -> Figure:
    """Each process's spectrum beside the white-noise level, above the curves that the processes trace."""
    signals = _signals(run)
    rows = [signals[n : n + _ABREAST] for n in range(0, len(signals), _ABREAST)] + [_curves(run)]
    rows = [row for row in rows if row]
    if sum(map(len, rows)) == 2:
        rows = [signals + _curves(run)]
    if not rows:
        raise RunError(
            f"{run.directory} has no noise to draw: that needs a finished run with a noise process."
        )
    figure = new_figure(run, max(6.0, 4.5 * max(map(len, rows))), 3.6 * len(rows))
    grid = figure.add_gridspec(len(rows), 1)
    for place, row in zip(grid, rows, strict=True):  # type: ignore[call-overload]
        for cell, name in zip(place.subgridspec(1, len(row)), row, strict=True):
            (_curve if name in _CURVES else _spectrum)(figure.add_subplot(cell), run, name)
    return figure


def _signals(run: RunRecord) -> list[str]:
    keys = (key for key in run.arrays if key.startswith("spectrum/") and key.endswith("/frequencies"))
    return [key.removeprefix("spectrum/").removesuffix("/frequencies") for key in keys]


def _curves(run: RunRecord) -> list[str]:
    return [kind for kind in _CURVES if f"{kind}_curves" in run.arrays]


def _spectrum(axes: Axes, run: RunRecord, signal: str) -> None:
    frequencies = run.arrays[f"spectrum/{signal}/frequencies"] * _YEAR
    model, power, white = (
        run.arrays[f"spectrum/{signal}/{key}"] / _YEAR**3 for key in ("model", "power", "white")
    )
    axes.fill_between(frequencies, model[0], model[4], color=MODEL, alpha=0.2, lw=0)
    axes.fill_between(
        frequencies, model[1], model[3], color=MODEL, alpha=0.4, lw=0, label="Spectrum, 68% and 95%"
    )
    spread = np.abs(power[[1, 3]] - power[2])
    axes.errorbar(frequencies, power[2], spread, fmt=".", color=DATA, lw=0.8, label="Fourier power, 68%")
    axes.plot(frequencies, white, "--", color=MARK, lw=1, label="White-noise level")
    axes.set(xscale="log", yscale="log", xlabel="Frequency (1/yr)", ylabel="Power spectral density (yr$^3$)")
    steps = (1, 2, 5) if frequencies[-1] < 300 * frequencies[0] else (1,)
    axes.xaxis.set(major_locator=LogLocator(subs=steps), major_formatter="{x:g}", minor_locator=NullLocator())
    axes.yaxis.set_minor_locator(NullLocator())
    bottom, top = max(axes.get_ylim()[0], white.min() * 1e-7), axes.get_ylim()[1]
    axes.set_ylim(bottom, top * abs(top / bottom) ** 0.12)
    axes.set_title(short(run, signal), fontsize="medium")
    axes.legend(fontsize="x-small", frameon=False, loc="upper right")


def _curve(axes: Axes, run: RunRecord, kind: str) -> None:
    mjds, curves = run.arrays[f"{kind}_mjd"], run.arrays[f"{kind}_curves"]
    axes.plot(mjds, curves[:: 1 + len(curves) // 70].T, color=DATA, alpha=0.12, lw=0.7)
    axes.plot(mjds, curves.mean(axis=0), color=MODEL, lw=1.5, label="Posterior mean")
    axes.set(xlabel="MJD", ylabel=_CURVES[kind], xlim=(mjds.min(), mjds.max()))
    axes.locator_params(axis="x", nbins=5)
    axes.legend(fontsize="x-small", frameon=False)
