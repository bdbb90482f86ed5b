"""Fitted Hermite densities against the Gaussian (Lentati et al. 2014, Figs. 1 and 8)."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from enterprise_gamma.errors import RunError
from enterprise_gamma.results.figures.style import DATA, MARK, MODEL, Panel, new_figure, short
from enterprise_gamma.results.record import RunRecord
from enterprise_gamma.types import Array


def has_hermite(run: RunRecord) -> bool:
    """Whether ``hermite`` has anything to draw."""
    return bool(_names(run))


def hermite(run: RunRecord) -> Figure:
    """For each density: the Hermite term beside the Gaussian of its mean and variance, and the residuals."""
    names = _names(run)
    if not names:
        raise RunError(
            f"{run.directory} has no density to draw: that needs a finished run with eg.HermiteNoise."
        )
    figure = new_figure(run, 11, 0.4 + 3 * len(names))
    for name, (linear, tails, data) in zip(names, figure.subplots(len(names), 3, squeeze=False), strict=True):
        prefix = f"hermite/{name}/"
        found = {key.removeprefix(prefix): run.arrays[key] for key in run.arrays if key.startswith(prefix)}
        _term(linear, found)
        _term(tails, found)
        _residuals(data, found)
        linear.set(xlim=(-5, 5), ylim=(0, None), ylabel="Probability density")
        linear.set_title(short(run, name), fontsize="medium")
        tails.set(xlim=(-7, 7), yscale="log", ylim=(1e-5, 30))
        tails.set_title("Its tails", fontsize="medium")
        tails.legend(fontsize="x-small", frameon=False, loc="upper center")
    return figure


def _names(run: RunRecord) -> list[str]:
    keys = (key for key in run.arrays if key.startswith("hermite/") and key.endswith("/density"))
    return [key.removeprefix("hermite/").removesuffix("/density") for key in keys]


def _term(axes: Axes, found: dict[str, Array]) -> None:
    x, density = found["x"], found["density"]
    axes.fill_between(x, density[0], density[4], color=MODEL, alpha=0.2, lw=0)
    axes.fill_between(x, density[1], density[3], color=MODEL, alpha=0.4, lw=0, label="Hermite, 68% and 95%")
    axes.plot(x, density[2], color=MODEL, lw=1)
    axes.plot(x, found["gaussian"], "--", color=MARK, lw=1, label="Gaussian of the same mean and variance")
    axes.set_xlabel("Hermite term / its scale")


def _residuals(axes: Axes, found: dict[str, Array]) -> None:
    floor = 0.1 / (found["count"] * np.diff(found["edges"])[0])
    axes.stairs(
        np.maximum(found["histogram"], floor / 10), found["edges"], color=DATA, label="Posterior draws"
    )
    axes.plot(found["x"], found["expected"], color=MODEL, lw=1.2, label="Model, with any Gaussian part")
    axes.set(xlim=(-7, 7), yscale="log", ylim=(floor, 5), xlabel="Value / total scale")
    axes.set_title(f"The {found['count']} values that it describes", fontsize="medium")
    axes.legend(fontsize="x-small", frameon=False, loc="upper center")


_CAPTION = "The noise is not Gaussian where the dashed curve leaves the band."
PANELS = [Panel("Hermite density", hermite, has_hermite, _CAPTION)]
