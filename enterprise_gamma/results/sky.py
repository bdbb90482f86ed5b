"""Where on the sky a run places a source."""

import math
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from scipy.special import logsumexp

from enterprise_gamma import notices
from enterprise_gamma.errors import InputError, RunError
from enterprise_gamma.results.diagnostics import thinned
from enterprise_gamma.results.figures.style import MARK, ShownFigure
from enterprise_gamma.results.record import RunRecord
from enterprise_gamma.results.statistic import Statistic
from enterprise_gamma.types import Array

_SHAPE = (200, 400)
_DRAWS, LEAST_DRAWS = 2000, 20
_WIDTHS = np.geomspace(0.007, 1.5, 20)
"""Of the smoothing, in radians. The least is half a cell."""
_SKY = 4 * 180**2 / math.pi


@dataclass(frozen=True, repr=False)
class SkyMap(Statistic):
    """The posterior ``probability`` of the signal ``source`` in cells of equal area, (cos theta, phi).

    ``pulsars`` are the array's equatorial unit vectors.
    """

    source: str
    probability: Array
    pulsars: Array

    @property
    def name(self) -> str:
        return f"Sky map of {self.source}"

    def area(self, level: float = 0.95) -> float:
        """Of the smallest region that holds this much probability, in square degrees."""
        return float(np.mean(self._levels() <= level)) * _SKY

    def level_at(self, theta: float, phi: float) -> float:
        """The probability in the smallest region that holds this polar angle and right ascension (radians)."""
        row = min(int((math.cos(theta) + 1) / 2 * _SHAPE[0]), _SHAPE[0] - 1)
        return float(self._levels()[row, int(phi / (2 * math.pi) % 1 * _SHAPE[1])])

    def lines(self) -> list[str]:
        row, column = np.unravel_index(self.probability.argmax(), _SHAPE)
        ra, dec = (math.degrees(own[at]) for own, at in zip(_centres(), (column, row), strict=True))
        return [
            f"{self.name}: 95% lies in {self.area():.0f} square degrees, and the peak at RA {ra:.0f}, Dec {dec:+.0f}"
        ]

    def plot(self) -> Figure:
        """With right ascension rising to the left."""
        figure = ShownFigure(figsize=(8, 4.4), layout="constrained")
        axes, (ra, dec) = figure.add_subplot(projection="mollweide"), _centres()
        density = self.probability * self.probability.size / _SKY
        mesh = axes.pcolormesh(np.pi - ra, dec, density, cmap="Blues", vmin=0, rasterized=True)
        axes.contour(np.pi - ra, dec, self._levels(), [0.68, 0.95], colors="0.2", linewidths=[0.5, 0.9])
        x, y, z = self.pulsars.T
        axes.plot(np.pi - np.arctan2(y, x) % (2 * np.pi), np.arcsin(z), "*", color=MARK, ms=6, mew=0)
        hours = np.arange(3, 24, 3)
        axes.set_xticks(np.pi - hours * np.pi / 12, [f"{hour}h" for hour in hours], color="0.4")
        axes.set_yticks(np.radians(np.arange(-60, 61, 30)))
        axes.grid(alpha=0.4)
        axes.set_title(
            f"{self.name}, with 68% and 95% regions" + ". Stars are pulsars." * bool(x.size),
            parse_math=False,
            pad=12,
        )
        figure.colorbar(mesh, shrink=0.6, label="Probability per square degree")
        return figure

    def _levels(self) -> Array:
        order, levels = np.argsort(-self.probability, axis=None), np.empty(self.probability.size)
        levels[order] = np.cumsum(self.probability.ravel()[order])
        return levels.reshape(_SHAPE)


def sky_map(run: RunRecord, name: str | None = None) -> SkyMap:
    """The posterior of ``<name>_costheta`` and ``<name>_phi``. The name is needed only if there are several.

    The draws are smoothed by the kernel that best predicts each half of them from the other.
    """
    if not isinstance(run, RunRecord):
        raise InputError(f"run must come from eg.sample or eg.load, and not be a {type(run).__name__}.")
    known = sources_of(run)
    if name not in known and (name or len(known) != 1):
        raise RunError(
            f"{run.directory} has the sky positions of {', '.join(known) or 'no signal'}: "
            + (
                "give one as name."
                if known
                else "sample a model with cw_block_circ or bwm_block, and no skyloc."
            )
        )
    name = name or known[0]
    cosines, phis = thinned(
        np.stack([run.posterior[f"{name}_{key}"] for key in ("costheta", "phi")], -1), _DRAWS
    ).T
    if len(phis) < LEAST_DRAWS:
        raise RunError(f"{run.directory} has too few draws: go on with resume=True (--resume).")
    points = _vectors(phis, np.arcsin(cosines))
    first, second = np.array_split(points, 2)
    scores = [logsumexp(_log_kernel(first @ second.T, width), axis=1).sum() for width in _WIDTHS]
    width, (ra, dec) = _WIDTHS[np.argmax(scores)], _centres()
    density = np.array(
        [np.exp(_log_kernel(_vectors(ra, row) @ points.T, width).clip(-60)).sum(axis=1) for row in dec]
    )
    if run.problems:
        notices.warn(f"The sky map is not to be trusted. {run.directory}: {run.problems[0]}")
    problems = [f"{run.directory}: {problem}" for problem in run.problems]
    return SkyMap(problems, name, density / density.sum(), run.arrays.get("positions", np.empty((0, 3))))


def sources_of(run: RunRecord) -> list[str]:
    """The signals whose place on the sky was sampled."""
    names = [name.removesuffix("_costheta") for name in run.posterior if name.endswith("_costheta")]
    return [name for name in names if f"{name}_phi" in run.posterior and run.draws.size]


def _centres() -> tuple[Array, Array]:
    """The right ascensions of the columns, and the declinations of the rows."""
    rows, columns = ((np.arange(count) + 0.5) / count for count in _SHAPE)
    return 2 * np.pi * columns, np.arcsin(2 * rows - 1)


def _vectors(ra: Array, dec: Array) -> Array:
    return np.column_stack(
        np.broadcast_arrays(np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec))
    )


def _log_kernel(cosines: Array, width: float) -> Array:
    """von Mises-Fisher."""
    return (cosines - 1) / width**2 - math.log(-(width**2) * math.expm1(-2 / width**2))
