"""Post-fit residuals of radio TOAs."""

import numpy as np
from matplotlib.figure import Figure

from enterprise_gamma.results.figures.style import DATA, Panel, new_figure, plain
from enterprise_gamma.results.record import RunRecord

_MOST_LABELS = 10


def residuals(run: RunRecord) -> Figure:
    """What is left of each TOA once the mean timing model and noise processes are taken off, by backend."""
    times = 1e6 * run.array("radio_residual", "radio TOAs")
    mjds, errors, backends = (run.arrays[f"radio_{key}"] for key in ("mjd", "error", "backend"))
    figure = new_figure(run, 9, 3.8)
    axes = figure.subplots()
    names = np.unique(backends).tolist()
    for n, name in enumerate(names):
        own, colour = backends == name, f"C{n}"
        bars = times[own, None] + 1e6 * errors[own, None] * np.array([-1, 1, np.nan])
        axes.plot(np.repeat(mjds[own], 3), bars.ravel(), color=colour, lw=0.5, alpha=0.4)
        axes.plot(mjds[own], times[own], ".", color=colour, ms=3.5, label=plain(name).lstrip("_"))
    axes.axhline(0, color=DATA, lw=0.6)
    reach = 3 * np.quantile(np.abs(times), 0.8) + 3e6 * np.median(errors)
    reach = min(2 * reach, 1.1 * np.max(np.abs(times) + 1e6 * np.median(errors)))
    beyond = np.abs(times) > reach
    if beyond.any():
        edge = 0.97 * reach * np.sign(times[beyond])
        axes.plot(mjds[beyond], edge, "x", color=DATA, ms=4, label=f"{beyond.sum()} off the scale")
    axes.set(xlabel="MJD", ylabel="Residual (\N{MICRO SIGN}s)", ylim=(-reach, reach))
    if len(names) <= _MOST_LABELS and (beyond.any() or any(names)):
        figure.legend(loc="outside right center", fontsize="x-small", frameon=False, markerscale=1.5)
    return figure


_CAPTION = "After the posterior mean of the timing model and of the noise processes. Bars are the TOAs' stated errors."
PANELS = [Panel("Radio residuals", residuals, lambda run: "radio_residual" in run.arrays, _CAPTION)]
