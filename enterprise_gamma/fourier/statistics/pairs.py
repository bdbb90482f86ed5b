"""The cross-correlated power of pulsar pairs at one point of the parameters, their covariance, and their figure."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg
from matplotlib.figure import Figure
from scipy.special import xlogy

from enterprise_gamma.data.limits import SizeLimit
from enterprise_gamma.errors import ModelError
from enterprise_gamma.fourier import checks
from enterprise_gamma.fourier.array.cross import QuickLikelihood
from enterprise_gamma.fourier.array.model import ArrayModel
from enterprise_gamma.fourier.array.solver import Solver
from enterprise_gamma.model.kinds import pulsar_of
from enterprise_gamma.results.figures.style import DATA, MODEL, ShownFigure, plain
from enterprise_gamma.types import Array, EnterprisePTA

Overlap = Callable[[Array], Array]
"""The correlation of two different pulsars, from their angles in radians."""
COVARIANT_PULSARS = SizeLimit(120, "pulsars with pair covariance", "leave pair_covariance out")


def hellings_downs(angles: Array) -> Array:
    """Follows ``Overlap``."""
    half = (1 - np.cos(angles)) / 2
    return 1.5 * xlogy(half, half) - half / 4 + 0.5


OVERLAPS: dict[str, Overlap] = {"hd": hellings_downs, "monopole": np.ones_like, "dipole": np.cos}


class Filtered(NamedTuple):
    """``Projection``'s X and Z on the common process's modes, in units of their rms, whose square is ``spectrum``.

    ``power`` is the square of the process's amplitude, or 1 if it has none.
    """

    X: Array
    Z: Array
    spectrum: Array
    power: float

    def products(self) -> tuple[Array, Array]:
        """For each pair (P, P), X'X and its variance without correlations, which is also its mean per unit overlap."""
        flat = self.Z.reshape(len(self.Z), -1)
        return self.X @ self.X.T, flat @ flat.T


class Correlator:
    """Filters the data of the pulsars that have a model's first common process. ``upper`` picks out their pairs."""

    def __init__(self, pta: EnterprisePTA, model: ArrayModel) -> None:
        if pta._commonsignals:
            raise ModelError("the optimal statistic needs an uncorrelated model: build the PTA with orf=None")
        self._model, self._reduction = model, QuickLikelihood(Solver(model)).reduction
        self._common = common = model.commons[0]
        self._members, self.labels = np.array([*common.signals]), checks.labels(common.first)
        self.pulsars = [pta.pulsars[p] for p in self._members]
        positions = np.array([pulsar_of(pta[p]).pos for p in common.signals], float)
        self.upper = np.triu_indices(len(positions), 1)
        self.angles = separations(positions)[self.upper]

    def __call__(self, x: Array) -> Filtered:
        model, slots = self._model, self._common.slots
        X, Z, logs = self._reduction.project(x, self._reduction.uncorrelated(x))
        if not np.isfinite(logs).all():
            raise ModelError(
                "the covariance is not positive definite at these parameters: give likelier ones"
            )
        spectrum, values = model.variances(x)[1][0, slots], model.parameters.mapping(x)
        amplitudes = [
            values.get(name, getattr(param, "value", 0))
            for name, param in self._common.first._params.items()
            if name.endswith("log10_A")
        ]
        rms = np.sqrt(spectrum)
        scaled = X[self._members][:, slots] * rms, Z[np.ix_(self._members, slots, slots)] * np.outer(rms, rms)
        return Filtered(*scaled, spectrum, 100.0 ** float(amplitudes[0]) if len(amplitudes) == 1 else 1.0)

    def square(self, pairs: Array) -> Array:
        """A value for each pair as a symmetric matrix, with zeros on its diagonal."""
        matrix = np.zeros((len(self.pulsars),) * 2)
        matrix[self.upper] = pairs
        return matrix + matrix.T


def separations(positions: Array) -> Array:
    """The angles between all of the directions (..., P, 3)."""
    unit = positions / np.linalg.norm(positions, axis=-1, keepdims=True)
    return np.arccos((unit @ unit.swapaxes(-1, -2)).clip(-1, 1))


def pair_covariance(filtered: Filtered, overlaps: Array) -> Array:
    """Of the pairs' X'X, if the process has the ``overlaps`` (P, P) (Allen & Romano 2023).

    By Isserlis' theorem the pairs ab and cd have <C_ac, C_bd> + <C_ad, C_bc>, where C_ac is the mean of X_a X_c'.
    """
    Z, count = filtered.Z, len(overlaps)
    moments = (Z[:, None] @ Z[None]) * overlaps[..., None, None]
    moments[np.diag_indices(count)] = Z
    moments = moments.reshape(count, count, -1)
    c, d = np.triu_indices(count, 1)
    covariance = np.empty((c.size, c.size))
    for a in range(count - 1):
        inner = moments[a + 1 :, a:] @ moments[a, a:].T
        later = c >= a
        block = inner[:, d[later] - a, c[later] - a] + inner[:, c[later] - a, d[later] - a]
        covariance[np.ix_(c == a, later)], covariance[np.ix_(later, c == a)] = block, block.T
    return covariance


class Pairs(NamedTuple):
    """Each pair's ``angles`` in radians, and its ``power``, which estimates A^2 times its overlap.

    ``errors`` hold for a weak signal. The ``covariance``, if there is one, includes that of the signal itself.
    """

    angles: Array
    power: Array
    errors: Array
    covariance: Array | None

    def fit(self, template: Array, chosen: Array | slice = slice(None)) -> tuple[float, float]:
        """The least-squares multiple of a template for the ``chosen`` pairs, and its error."""
        errors = self.errors[chosen]
        weights = scaled = template / errors
        if self.covariance is not None:
            unit = self.covariance[chosen][:, chosen] / np.outer(errors, errors)
            weights = scipy.linalg.solve(unit, scaled, assume_a="pos")
        information = float(weights @ scaled)
        return float(weights @ (self.power[chosen] / errors)) / information, information**-0.5

    def binned(self, bins: int) -> tuple[Array, Array, Array]:
        """The mean angle, the mean power and its error, in ``bins`` of equally many pairs."""
        groups = np.array_split(np.argsort(self.angles), min(bins, self.angles.size))
        angles = [np.average(self.angles[group], weights=self.errors[group] ** -2.0) for group in groups]
        power, errors = np.array([self.fit(np.ones(group.size), group) for group in groups]).T
        return np.array(angles), power, errors

    def plot(self, bins: int, name: str, overlap: Overlap, title: str) -> Figure:
        """The bins, with the best multiple of an overlap function."""
        figure = ShownFigure(figsize=(6.4, 4.2), layout="constrained")
        axes, grid = figure.subplots(), np.linspace(0.01, 180, 361)
        axes.axhline(0, color="0.75", linewidth=0.8)
        curve = self.fit(overlap(self.angles))[0] * overlap(np.radians(grid))
        axes.plot(grid, curve, color=MODEL, label=plain(f"{'Hellings-Downs' if name == 'hd' else name} fit"))
        angles, power, errors = self.binned(bins)
        label = "pulsar pairs" + ", with their covariance" * (self.covariance is not None)
        axes.errorbar(np.degrees(angles), power, errors, fmt="o", color=DATA, label=label)
        axes.set(
            xlim=(0, 180), xticks=range(0, 181, 30), xlabel="Angle between pulsars (degrees)", title=title
        )
        axes.set_ylabel(r"Cross-correlated power, $\hat{A}^2\,\Gamma$")
        figure.legend(frameon=False, loc="outside lower center", ncols=2)
        return figure


def pairs_at(correlator: Correlator, x: Array, overlap: Overlap | None = None) -> Pairs:
    """At these parameters. With an ``overlap``, the covariance is that of a process that has it."""
    filtered = correlator(x)
    products, variances = (matrix[correlator.upper] for matrix in filtered.products())
    scale, covariance = filtered.power / variances, None
    if overlap:
        covariance = pair_covariance(filtered, correlator.square(overlap(correlator.angles)))
        covariance *= np.outer(scale, scale)
    return Pairs(correlator.angles, products * scale, np.sqrt(variances) * scale, covariance)
