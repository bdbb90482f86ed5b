"""Fitting a stretch of Fermi's orbit to the zeniths of photons. Units are those of `orbit_model`.

Each stretch is found from scratch, so a gap or a manoeuvre cannot spoil its neighbours: a periodogram counts
the turns, the plane is fitted, and then the angle along the track.
"""

from dataclasses import dataclass

import numpy as np

from enterprise_gamma.data.spacecraft.orbit_model import (
    INCLINATION,
    METRE,
    Plane,
    Track,
    mean_radius,
    secular_rates,
)
from enterprise_gamma.types import Array

_FEWEST_POINTS = 10
_RATES = (93.0, 98.5)  # rad/day in right ascension: heights from 620 down to 350 km
_SCATTER = 150 * METRE  # along the track, from the harmonics of gravity that are not fitted
_RADIAL_SCATTER = 110.0  # m; their counterpart in the radius, which only FT2 files can show
_DRAG_LEVELS = (100 * METRE, 600 * METRE, 4000 * METRE)  # per day^2: a quiet to a stormy atmosphere
_OUTLIER = 5.0  # standard deviations


@dataclass(frozen=True)
class Arc:
    """A fitted stretch of orbit: the mean and covariance of the unknowns of its `Track`."""

    track: Track
    mean: Array
    covariance: Array

    def follow(self, t: Array, roots: Array) -> tuple[Array, Array]:
        """Positions (m) and the sigma of each radius (m).

        ``roots`` (n, 2, 3) are each photon's two possible directions. The one on the orbit is used as it is.
        If neither is, the sigma is infinite.
        """
        track, plane = self.track, self.track.plane
        node, quarter, _ = plane.axes(t)
        u = track.mean_angle(t) + t[:, None] ** np.arange(4) @ self.mean[:4]
        u = plane.angles(t, _nearest(roots, _on_circle(node, quarter, u)))[0]
        angle, rate, swing = track.design(t, u)
        forced_angle, forced_swing = track.forced(u)
        expected = _on_circle(node, quarter, track.mean_angle(t) + forced_angle + angle @ self.mean)
        directions = _nearest(roots, expected)

        node_rate = plane.node[1] + 2 * plane.node[2] * t
        speed = track.rate + rate @ self.mean + np.cos(plane.inclination) * node_rate
        radii = mean_radius(speed) * (1 + forced_swing + swing @ self.mean)
        sigmas = np.hypot(radii * self._sigma(swing - 2 / 3 * rate / track.rate), _RADIAL_SCATTER)
        miss = np.linalg.norm(directions - expected, axis=1)
        sigmas[~(miss < 1e4 * METRE + _OUTLIER * self._sigma(angle))] = np.inf
        return radii[:, None] * directions, sigmas

    def _sigma(self, design: Array) -> Array:
        return np.sqrt(np.maximum(np.einsum("nm,nm->n", design @ self.covariance, design), 0))


def fit_arc(t: Array, roots: Array) -> Arc | None:
    """Fit an orbit through one of each photon's two ``roots`` (n, 2, 3; NaN if impossible), or give None."""
    if len(t) < _FEWEST_POINTS:
        return None
    reach = max(float(np.abs(t).max()), 0.05)
    plane, phase, rate = _search(t, roots, reach)
    u = phase + rate * t
    for tolerance in (0.2, 0.02):
        node, quarter, _ = plane.axes(t)
        directions = _nearest(roots, _on_circle(node, quarter, u))
        plane, in_plane = _fit_plane(t, directions, plane)
        lead = _wrap(plane.angles(t, directions)[0] - u)
        u = u + _fit_quadratic(t / reach, lead, in_plane, tolerance)
    seen, height = plane.angles(t, directions)
    lead = _wrap(seen - u)
    good = (np.abs(height) < 2e-3) & (np.abs(lead) < 0.1)
    if good.sum() < max(_FEWEST_POINTS, 0.6 * len(t)):
        return None
    rate, phase = np.polyfit(t, u, 1)
    return _fit_track(Track(plane, phase, rate, reach), t[good], (u + lead)[good])


def _search(t: Array, roots: Array, reach: float) -> tuple[Plane, float, float]:
    """A rough plane, phase and rate. A periodogram of the right ascensions counts the turns."""
    possible = np.isfinite(roots[..., 0])
    share = possible / possible.sum(axis=1, keepdims=True)
    x, y, z = np.moveaxis(np.nan_to_num(roots), 2, 0)
    turns = np.exp(1j * np.arctan2(y, x))
    rates = np.linspace(*_RATES, int(20 * reach) + 21)
    sums = np.exp(-1j * np.outer(rates, t)) @ (share * turns).sum(axis=1)
    best = np.argmax(np.abs(sums))
    longitude, node_rate = np.angle(sums[best]), secular_rates(rates[best])[0]

    # The height above the equator is sin(i) sin(right ascension - node), nearly.
    agreement = (turns * np.exp(-1j * (longitude + rates[best] * t))[:, None]).real
    pick = np.arange(len(t)), np.argmax(np.where(possible, agreement, -2), axis=1)
    nodes = np.linspace(0, 2 * np.pi, 90, endpoint=False)
    heights = np.sin(INCLINATION) * np.sin(np.angle(turns[pick]) - node_rate * t - nodes[:, None])
    node = nodes[np.argmin(np.abs(heights - z[pick]).sum(axis=1))]
    return Plane(INCLINATION, np.array([node, node_rate, 0])), longitude - node, rates[best] - node_rate


def _fit_plane(t: Array, directions: Array, plane: Plane) -> tuple[Plane, Array]:
    """Gauss-Newton steps that give ever less weight to strays; also a mask of the directions in the plane."""
    widths = np.array([2e-3, 1, 2e-3, 1e-5])
    for scale in (3e-2, 3e-3, 5e-4):
        u, height = plane.angles(t, directions)
        tilt = np.sin(plane.inclination) * np.cos(u)
        design = np.column_stack([np.sin(u), -tilt, -tilt * t, -tilt * t**2]) * widths
        weighted = design.T / (scale**2 + height**2) ** 2 * scale**2
        step = widths * np.linalg.solve(weighted @ design + np.eye(4), weighted @ height)
        plane = Plane(plane.inclination + step[0], plane.node + step[1:])
    return plane, np.abs(height) < 1e-2


def _fit_quadratic(x: Array, y: Array, use: Array, scale: float) -> Array:
    """The values at ``x`` of a quadratic through most of the points; ``scale`` is the misfit of a stray."""
    design, fitted = x[:, None] ** np.arange(3), np.zeros_like(y)
    for _ in range(3):
        weighted = design.T * use / (1 + ((y - fitted) / scale) ** 2)
        fitted = design @ np.linalg.solve(weighted @ design + 1e-6 * np.eye(3), weighted @ y)
    return fitted


def _fit_track(track: Track, t: Array, u: Array) -> Arc | None:
    """The linear fit to the unwrapped angles ``u``, at the likeliest level of drag and without outliers."""
    design = track.design(t, u)[0]
    lead = u - track.mean_angle(t) - track.forced(u)[0]
    fewest = max(_FEWEST_POINTS, 0.8 * len(t))
    while len(lead) >= fewest:
        fits = [_regress(design, lead, track.prior_widths(drag)) for drag in _DRAG_LEVELS]
        _, mean, covariance = max(fits, key=lambda fit: fit[0])
        freedom = np.maximum(1 - np.einsum("nm,nm->n", design @ covariance, design) / _SCATTER**2, 1e-9)
        residuals = (lead - design @ mean) / _SCATTER
        surprise = np.abs(residuals) / np.sqrt(freedom)  # of each point, given all the others
        if surprise.max() < _OUTLIER * np.clip(1.5 * np.median(surprise), 1, 3):
            return Arc(track, mean, covariance * max(residuals @ residuals / freedom.sum(), 1))
        design, lead = (np.delete(rows, np.argmax(surprise), axis=0) for rows in (design, lead))
    return None


def _regress(design: Array, values: Array, widths: Array) -> tuple[float, Array, Array]:
    """The log evidence (up to a constant), posterior mean and covariance of a Gaussian linear model."""
    count = len(widths)
    stacked = np.block([[design * widths / _SCATTER, values[:, None] / _SCATTER], [np.eye(count, count + 1)]])
    triangle = np.asarray(np.linalg.qr(stacked, mode="r"))
    root = widths[:, None] * np.linalg.inv(triangle[:-1, :-1])
    evidence = -0.5 * triangle[-1, -1] ** 2 - np.log(np.abs(np.diag(triangle)[:-1])).sum()
    return evidence, root @ triangle[:-1, -1], root @ root.T


def _on_circle(node: Array, quarter: Array, u: Array) -> Array:
    return np.cos(u)[:, None] * node + np.sin(u)[:, None] * quarter


def _nearest(roots: Array, expected: Array) -> Array:
    closeness = np.nan_to_num(np.einsum("nrj,nj->nr", roots, expected), nan=-2)
    return roots[np.arange(len(roots)), np.argmax(closeness, axis=1)]


def _wrap(angles: Array) -> Array:
    return (angles + np.pi) % (2 * np.pi) - np.pi
