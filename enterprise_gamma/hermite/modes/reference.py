"""Normalised densities that annealing starts from: a broad one, and one fitted to each mode."""

import math
from typing import NamedTuple

import numpy as np

from enterprise_gamma.hermite.modes import tempering
from enterprise_gamma.hermite.modes.coordinates import Coordinates
from enterprise_gamma.types import Array, Saved

_SCALE_ROOM, _OFFSET_ROOM = 0.15, 0.3
"""A mode whose density fits badly can miss the data's spread and mean by about these shares of that spread."""
DRAWS = 32
"""The points that a reference is fitted to."""


class Point(NamedTuple):
    """See ``tempering``. theta ends with a zero, for the parts that nothing scales."""

    u: Array
    theta: Array
    amplitudes: Array


class Reference:
    """Gaussians in u, times kernel estimates of the free matched scales, times angular Gaussians of the amplitudes.

    ``saved`` defines it: ``normals``, the ``matched`` draws and their ``spreads``, and each density's ``scatter``
    matrix. A ``gaussian`` one holds the free alphas at zero.
    """

    KEYS = ("normals", "matched", "spreads", "scatter")

    def __init__(self, own: Coordinates, saved: Saved, gaussian: bool = False) -> None:
        self.own, self.saved, self.gaussian = own, saved, gaussian
        places, spreads = np.where(gaussian, -1, own.places), saved["spreads"]
        tables, precisions = np.empty((own.free, own.priors.shape[1])), np.zeros(saved["scatter"].shape)
        for k, (low, width) in enumerate(own.axes[: own.free]):
            distances = (
                low + width * (np.arange(tables.shape[1]) + 0.5) - saved["matched"][:, k, None]
            ) / spreads[k]
            density = (1 / np.square(1 + 2 * distances**2)).sum(axis=0)
            tables[k] = np.log(density / (density.sum() * width))
        self._shares, self._roots = np.cumsum(np.exp(tables) * own.axes[: own.free, 1:], axis=1), {}
        constant = -np.log(saved["normals"][1]).sum()
        for kind in np.flatnonzero((places >= 0).any(axis=1)):
            free = np.append(0, np.flatnonzero(places[kind] >= 0))
            scatter, half = saved["scatter"][kind][np.ix_(free, free)], len(free) / 2
            precisions[kind][np.ix_(free, free)], root = np.linalg.inv(scatter), np.linalg.cholesky(scatter)
            constant += math.lgamma(half) - half * math.log(math.pi) - np.log(root.diagonal()).sum()
            self._roots[kind] = free, root
        normals, spreads = np.ascontiguousarray(saved["normals"]), np.ascontiguousarray(spreads)
        self.factors = tempering.Factors(normals, tables, spreads, places, precisions, float(constant))

    @classmethod
    def broad(cls, own: Coordinates, matched: Array, reach: Array) -> "Reference":
        """Around these draws of the matched scales, and even over the amplitudes. ``reach`` is a ``Path``'s."""
        matched = np.resize(matched[:, : own.free], (DRAWS, own.free))
        saved = {
            "normals": np.array([0 * reach, np.maximum(_OFFSET_ROOM * reach, 1)]),
            "matched": matched,
            "spreads": np.maximum(matched.std(axis=0), 2 * _SCALE_ROOM),
            "scatter": np.tile(np.eye(own.places.shape[1]), (len(own.places), 1, 1)),
        }
        return cls(own, saved)

    @classmethod
    def fitted(
        cls, own: Coordinates, base: Array, points: list[Point], gaussian: bool = False
    ) -> "Reference":
        """To points that are worth half as many independent ones. u's moments shrink, as they are many and noisy."""
        u, theta, amplitudes = (np.array(x) for x in zip(*points, strict=True))
        logs = np.array([own.moments(x)[0] for x in amplitudes])
        matched = (base + theta[:, :-1] + logs @ own.shares.T)[:, : own.free]
        means, variances, noise = u.mean(axis=0), u.var(axis=0), 2 / len(points)
        shrunk = means * np.maximum(1 - noise * variances / np.maximum(means**2, 1e-300), 0)
        typical = np.median(np.append(variances, 1))
        scatter = np.einsum("nki,nkj->kij", amplitudes, amplitudes) / len(points)
        saved = {
            "normals": np.array([shrunk, np.sqrt(0.6 * variances + 0.5 * typical)]),
            "matched": matched,
            "spreads": np.maximum(matched.std(axis=0), own.axes[: own.free, 1]),
            "scatter": scatter + np.eye(scatter.shape[1]) * 0.02 / own.count,
        }
        return cls(own, saved, gaussian)

    def draw(self, amplitudes: Array, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """u, the free matched scales, and these amplitudes with the free ones drawn anew."""
        (means, widths), axes, amplitudes = (
            self.saved["normals"],
            self.own.axes[: self.own.free],
            amplitudes.copy(),
        )
        bins = (self._shares < rng.random((len(axes), 1))).sum(axis=1) + rng.random(len(axes))
        if self.gaussian:
            amplitudes[:, 0] = self.own.radii(amplitudes)
            amplitudes[self.own.places >= 0] = 0
        for kind, (free, root) in self._roots.items():
            point = root @ rng.standard_normal(len(free))
            radius = np.linalg.norm(amplitudes[kind, free]) / np.linalg.norm(point)
            amplitudes[kind, free] = point * math.copysign(radius, point[0])
        return means + widths * rng.standard_normal(len(means)), axes[:, 0] + bins * axes[:, 1], amplitudes

    def log_density(self, posterior: tempering.TemperedPosterior, point: Point, moments: Array) -> float:
        """ln q, less a constant that all references share. ``moments`` are those of the point's amplitudes."""
        unit = (point.u - self.saved["normals"][0]) / self.saved["normals"][1]
        rest = tempering.log_factors(self.factors, *posterior[-3:], point.theta, point.amplitudes, moments)[0]
        return rest - 0.5 * float(unit @ unit)
