"""Figures of the draws themselves: corner plot and traces."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import gaussian_filter

from enterprise_gamma.errors import InputError, RunError
from enterprise_gamma.results.figures.style import DATA, MARK, MODEL, bins_for, new_figure, scaled, short
from enterprise_gamma.results.record import RunRecord
from enterprise_gamma.results.summary import owner
from enterprise_gamma.types import Array

_CORNER, _TRACES, _MOST_POINTS = 7, 8, 600
_CHAINS = (MODEL, "#e08a1e", "#3a9b6e", "#8a5fb0")
_CELL, _LEFT, _BOTTOM, _TOP = 1.25, 1.05, 0.95, 0.45
"""The corner plot's layout in inches. It is fixed, as a layout engine takes seconds for so many axes."""


def has_draws(run: RunRecord) -> bool:
    """Whether there are enough draws to plot."""
    return run.draws.shape[1] >= 8


def corner(run: RunRecord, names: Sequence[str] | None = None) -> Figure:
    """Histograms, and the 68% and 95% regions of each pair. By default, of up to seven leading parameters."""
    names = _checked(run, _leading(run)[:_CORNER] if names is None else names)
    count, columns = len(names), [scaled(run.posterior[name].ravel()) for name in names]
    cell = max(_CELL, 3.6 / count)
    width, height = _LEFT + count * cell + 0.2, _BOTTOM + count * cell + _TOP
    figure = new_figure(run, width, height, layout=None)
    edges = {"left": _LEFT / width, "right": 1 - 0.2 / width, "bottom": _BOTTOM / height}
    grid = figure.add_gridspec(count, count, top=1 - _TOP / height, wspace=0.08, hspace=0.08, **edges)
    labels = [_folded(short(run, name)) + unit for name, (_, unit) in zip(names, columns, strict=True)]
    for row, (y, _) in enumerate(columns):
        for column, (x, _) in enumerate(columns[: row + 1]):
            axes = figure.add_subplot(grid[row, column], xlim=_span(x))
            if row == column:
                axes.stairs(*np.histogram(x, bins_for(len(x)), _span(x)), color=MODEL, alpha=0.7, fill=True)
            else:
                _regions(axes, x, y)
            _label(axes.xaxis, labels[column] if row == count - 1 else None)
            _label(axes.yaxis, labels[row] if row and not column else None)
    return figure


def traces(run: RunRecord, names: Sequence[str] | None = None) -> Figure:
    """Each chain against draw. By default, of the eight parameters that mixed worst."""
    worst = np.lexsort((run.diagnostics.ess, -np.maximum(run.diagnostics.rhat, 1.01)))[:_TRACES]
    names = _checked(run, [run.monitored[n] for n in worst] if names is None else names)
    rows, step = -(-len(names) // 2), -(-run.draws.shape[1] // _MOST_POINTS)
    height = 1.45 * rows + 0.9
    figure = new_figure(run, 10, height, layout=None)
    edges = {"left": 0.07, "right": 0.98, "bottom": 0.5 / height, "top": 1 - 0.65 / height}
    grid = figure.add_gridspec(rows, min(len(names), 2), wspace=0.17, hspace=0.35, **edges)
    for n, name in enumerate(names):
        axes, (draws, unit) = figure.add_subplot(grid[n]), scaled(run.posterior[name])
        axes.set_prop_cycle(color=_CHAINS)
        axes.plot(np.arange(0, draws.shape[1], step), draws[:, ::step].T, lw=0.5, alpha=0.75)
        axes.set_title(short(run, name) + unit, loc="left", fontsize="small", pad=3)
        if name in run.monitored:
            figures = f"ESS {run.ess[name]:.0f}, R-hat {run.rhat[name]:.3f}"
            axes.set_title(
                figures, loc="right", fontsize="x-small", pad=3, color=DATA if run.converged else MARK
            )
        last = n >= len(names) - 2
        axes.set(xlim=(0, draws.shape[1] - 1), xlabel="Draw" if last else "")
        axes.locator_params(nbins=4)
        axes.tick_params(labelsize="x-small", labelbottom=last)
    return figure


def _leading(run: RunRecord) -> list[str]:
    """An array's common parameters if it has any. Else noise, then timing, then vectors and the profile."""
    common = [name for name in run.monitored if owner(run, name) is None]
    array = len({owner(run, name) for name in run.monitored} - {None}) > 1

    def rank(name: str) -> int:
        if "_profile_" in name or "log10_rho" in name:
            return 4
        if "_timing_" in name:
            return 2 if name.endswith(("_F0", "_F1", "_PB", "_FB0", "_TASC", "_T0", "_A1")) else 3
        return int(name.endswith(("efac", "equad", "ecorr")))

    return sorted(common if array and common else run.monitored, key=rank)


def _checked(run: RunRecord, names: Sequence[str]) -> list[str]:
    names = [names] if isinstance(names, str) else list(names)
    if not has_draws(run):
        raise RunError(f"{run.directory} has too few draws to plot: go on with resume=True (--resume).")
    if not names or any(name not in run.posterior for name in names):
        raise InputError(f"Give names from run.posterior, such as {run.monitored[0]}, in place of {names}.")
    return names


def _span(draws: Array) -> tuple[float, float]:
    low, high = np.quantile(draws, [0.001, 0.999]).tolist()
    return (low, high) if low < high else (low - 0.5, high + 0.5)


def _regions(axes: Axes, x: Array, y: Array) -> None:
    """The correlation is sheared out before smoothing, which would otherwise fatten a thin ridge."""
    slope = np.cov(x, y)[0, 1] / (x.var() or np.inf)
    across = y - slope * (x - x.mean())
    counts, rows, columns = np.histogram2d(across, x, 40, (_span(across), _span(x)))
    density = gaussian_filter(counts, 5 * len(x) ** (-1 / 6))
    ordered = np.sort(density.ravel())[::-1]
    levels = ordered[np.searchsorted(ordered.cumsum(), np.array([0.95, 0.68]) * ordered.sum())]
    if levels[0] < levels[1]:
        u, v = np.meshgrid((columns[1:] + columns[:-1]) / 2, (rows[1:] + rows[:-1]) / 2)
        shades = [to_rgba(MODEL, 0.3), to_rgba(MODEL, 0.75)]
        axes.contourf(u, v + slope * (u - x.mean()), density, [*levels, 2 * ordered[0]], colors=shades)
    axes.set_ylim(_span(y))


def _label(axis: Axis, label: str | None) -> None:
    if label is None:
        axis.set_visible(False)
        return
    axis.set_major_locator(MaxNLocator(4, prune="both"))
    axis.set_tick_params(labelsize="x-small", labelrotation=45 if axis is axis.axes.xaxis else 0)
    axis.set_label_text(label, fontsize="x-small")


def _folded(name: str) -> str:
    """On two lines if it is long."""
    breaks = [place for place, letter in enumerate(name) if letter == "_"]
    if len(name) <= 18 or not breaks:
        return name
    place = min(breaks, key=lambda place: abs(place - len(name) / 2))
    return f"{name[:place]}\n{name[place:]}"
