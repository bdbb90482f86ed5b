"""The figure of correlation against angle, from enterprise_extensions' optimal statistic."""

import numpy as np
from matplotlib.figure import Figure

from enterprise_gamma.errors import ModelError, require_whole
from enterprise_gamma.fourier.array.parameters import Parameters
from enterprise_gamma.model.kinds import pulsar_of
from enterprise_gamma.types import Array, EnterprisePTA, Values, Vector


def plot_correlations(pta: EnterprisePTA, params: Vector, bins: int = 10) -> Figure:
    """A Matplotlib figure of the pulsar pairs' cross-correlated power, with the best Hellings-Downs curve.

    Pairs are averaged in ``bins`` of equal number. The error bars take the pairs to be independent,
    which holds only for a weak signal.

    :param pta: a model with an uncorrelated common power law named "gw"
    :param params: its noise and common parameters, such as their posterior medians
    """
    from enterprise_extensions.frequentist.optimal_statistic import OptimalStatistic

    require_whole(1, bins=bins)
    parameters = Parameters(pta)
    values = parameters.mapping(parameters.vector(params))
    psrs = [pulsar_of(collection) for collection in pta.pulsarmodels]
    statistic = OptimalStatistic(psrs, pta=pta, gamma_common=_spectral_index(pta, values))
    angles, powers, errors, amplitude, error = statistic.compute_os(params=values)
    figure = Figure(figsize=(6.4, 4.2), layout="constrained")
    axes = figure.subplots()
    grid = np.linspace(0.01, 180, 361)
    half = (1 - np.cos(np.radians(grid))) / 2
    axes.axhline(0, color="0.75", linewidth=0.8)
    axes.plot(
        grid, amplitude * (1.5 * half * np.log(half) - half / 4 + 0.5), "C1", label="Hellings-Downs fit"
    )
    axes.errorbar(
        *_binned(np.degrees(angles), powers, errors, bins), fmt="o", color="C0", label="pulsar pairs"
    )
    axes.set(xlim=(0, 180), xticks=range(0, 181, 30), xlabel="Angle between pulsars (degrees)")
    axes.set_ylabel(r"Cross-correlated power, $\hat{A}^2\,\Gamma$")
    axes.set_title(f"{len(psrs)} pulsars, {angles.size} pairs: S/N = {amplitude / error:.1f}")
    figure.legend(frameon=False, loc="outside lower center", ncols=2)
    return figure


def _spectral_index(pta: EnterprisePTA, values: Values) -> float:
    if len(pta) < 2:
        raise ModelError("correlations need at least two pulsars: add more to the PTA")
    if pta._commonsignals:
        raise ModelError("the optimal statistic needs an uncorrelated model: build the PTA with orf=None")
    for signal in pta[0].signals:
        if "gw" in signal.signal_id and "gw_gamma" in signal._params:
            return float(signal.get("gw_gamma", values))
    raise ModelError('the model has no common power law named "gw": add common_red_noise_block(name="gw")')


def _binned(angles: Array, powers: Array, errors: Array, bins: int) -> tuple[Array, Array, Array]:
    """Inverse-variance means of angle and power, and the error of the power."""
    groups = np.array_split(np.argsort(angles), min(bins, angles.size))
    weights = errors**-2.0
    totals, angle, power = (
        np.array([(weights * factor)[group].sum() for group in groups]) for factor in (1.0, angles, powers)
    )
    return angle / totals, power / totals, totals**-0.5
