"""Radio residuals, with the outliers marked (Vallisneri & van Haasteren 2017, Fig. 2)."""

import numpy as np
from matplotlib.figure import Figure

from enterprise_gamma.results.figures.style import DATA, MARK, MODEL, Panel, new_figure
from enterprise_gamma.results.record import RunRecord

_LABELLED = 8


def has_outliers(run: RunRecord) -> bool:
    """Whether ``outliers`` has anything to draw."""
    return "outliers/probability" in run.arrays


def outliers(run: RunRecord, threshold: float = 0.5) -> Figure:
    """Residuals less the timing model and the noise processes, above each TOA's outlier probability."""
    table = run.outliers
    mjd, chance, micro = table["mjd"], table["probability"], table["residual"] * 1e6
    wild, errors = chance > threshold, table["error"] * 1e6
    figure = new_figure(run, 9, 5.6)
    top, bottom = figure.subplots(2, 1, sharex=True, height_ratios=(2.2, 1))
    top.errorbar(
        mjd[~wild], micro[~wild], errors[~wild], fmt=".", ms=3, lw=0.5, color=DATA, alpha=0.4, rasterized=True
    )
    label = f"Outlier probability above {threshold:g}: {wild.sum()} of {len(mjd)} TOAs"
    top.errorbar(mjd[wild], micro[wild], errors[wild], fmt="o", ms=5, lw=1.5, color=MARK, label=label)
    reach = np.abs(micro[~wild]).max(initial=np.median(errors))
    if np.abs(micro).max() > 4 * reach:
        top.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(reach) - 0.3), linscale=2)
    if wild.sum() <= _LABELLED:
        for x, y in zip(mjd[wild], micro[wild], strict=True):
            top.annotate(
                f"{x:.2f}", (x, y), (6, 2), textcoords="offset points", fontsize="x-small", color=MARK
            )
    top.set_ylabel("Post-fit residual (\N{MICRO SIGN}s)")
    top.legend(fontsize="small", frameon=False, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)

    shown = chance > 0.01
    bottom.vlines(mjd[shown], table["low"][shown], table["high"][shown], color=MODEL, lw=1, label="90% range")
    bottom.scatter(
        mjd, chance, s=np.where(wild, 22, 6), c=np.where(wild, MARK, DATA), lw=0, zorder=3, rasterized=True
    )
    bottom.axhline(threshold, color=MARK, ls="--", lw=0.8)
    bottom.set(xlabel="MJD", ylabel="Outlier probability", ylim=(-0.05, 1.05))
    bottom.legend(fontsize="x-small", frameon=False, loc="upper right")
    return figure


_CAPTION = "The fit already allows for these TOAs, so none has to be removed by hand."
PANELS = [Panel("Outliers", outliers, has_outliers, _CAPTION, replaces="Radio residuals")]
