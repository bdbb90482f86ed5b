"""Fermi's orbit over some days, fitted to its directions from the geocentre.

The radius is never observed. Its mean follows from the angular rate by Kepler's third law, and its swing
of about 9 km from the way the spacecraft runs ahead and behind once an orbit. The theory is that of a
near-circular orbit to first order in J2 (Brouwer 1959), in which the angle along the track is linear in
the unknowns. Air drag and the uneven gravity field are fitted too, under Gaussian priors.

Times are days from the middle of the arc, angles are radians, and vectors refer to the equator of date.
"""

from dataclasses import dataclass

import numpy as np

from enterprise_gamma.arrays import Array
from enterprise_gamma.data.fits_tables import DAY

EARTH_GM = 3.986004418e14  # m^3/s^2
EARTH_RADIUS = 6378137.0  # m
EARTH_J2 = 1.08263e-3
INCLINATION = float(np.radians(25.58))  # Fermi's
FEWEST_POINTS = 10

_EARTH_SPIN = 2 * np.pi * 1.0027379  # rad/day
_RATES = (93.5, 98.5)  # rad/day in right ascension: heights from 620 down to 380 km
_METRE = 1 / 6.9e6  # as an angle along the orbit
_FROZEN_ECCENTRICITY = 4.7e-4  # -J3 R sin(i) / (2 J2 a), about which the eccentricity vector turns
_SCATTER = 150 * _METRE  # along the track, from the harmonics of gravity that are not fitted
_RADIAL_SCATTER = 80.0  # m; their counterpart in the radius, which directions cannot show
_DRAG_LEVELS = (100 * _METRE, 600 * _METRE, 4000 * _METRE)  # per day^2: a quiet to a stormy atmosphere
_DRAG_WAVES = np.arange(1, 15)
_DAILY_ORDERS = np.arange(1, 5)
_DAILY_SIZES = np.array([300, 400, 150, 100]) * _METRE
_OUTLIER = 5.0  # standard deviations


@dataclass(frozen=True)
class Plane:
    """An orbital plane whose ascending node is a quadratic in time."""

    inclination: float
    node: Array  # the polynomial's coefficients, constant first

    def axes(self, t: Array) -> Array:
        """Unit vectors to the node, to a quarter turn past it and to the orbit's pole; shape (3, n, 3)."""
        node = self.node[0] + t * (self.node[1] + t * self.node[2])
        x, y, c, s = np.cos(node), np.sin(node), np.cos(self.inclination), np.sin(self.inclination)
        one = np.ones_like(t)
        return np.array([[x, y, 0 * one], [-c * y, c * x, s * one], [s * y, -s * x, c * one]]).swapaxes(1, 2)

    def angles(self, t: Array, directions: Array) -> tuple[Array, Array]:
        """Each direction's angle from the node along the orbit, and the sine of its angle off the plane."""
        x, y, z = np.einsum("anj,nj->an", self.axes(t), directions)
        return np.arctan2(y, x), z


@dataclass(frozen=True)
class Track:
    """Uniform motion in a plane, ``phase + rate * t`` from the node, and the linear corrections to it."""

    plane: Plane
    phase: float
    rate: float
    reach: float  # days that the arc extends to either side

    def mean_angle(self, t: Array) -> Array:
        return self.phase + self.rate * t

    def design(self, t: Array, u: Array) -> tuple[Array, Array, Array]:
        """What each unknown adds to the angle, to its rate and to the radius over its mean; each (n, m).

        ``u`` is the angle from the node. The unknowns are a cubic and sine waves for drag, daily waves for
        gravity, then three eccentricity vectors: one turning with the perigee, its drift, and a fixed one.
        """
        t, u = t[:, None], u[:, None]
        powers = np.arange(4)
        waves = self._drag_frequencies() * (t + 1.25 * self.reach)
        daily = _DAILY_ORDERS * (_EARTH_SPIN - self.plane.node[1]) * t
        anomaly = u - _secular_rates(self.rate + self.plane.node[1])[1] * t
        free = np.hstack([np.cos(anomaly), np.sin(anomaly)])
        cosines = np.hstack([free, t * free, np.sin(u)])
        free = np.hstack([np.sin(anomaly), -np.cos(anomaly)])
        sines = np.hstack([free, t * free, -np.cos(u)])
        angle = np.hstack([t**powers, np.sin(waves), np.sin(daily), np.cos(daily), 2 * sines])
        rate, radius = np.zeros_like(angle), np.zeros_like(angle)
        rate[:, 1:4] = powers[1:] * t ** powers[:-1]
        rate[:, 4 : 4 + waves.shape[1]] = self._drag_frequencies() * np.cos(waves)
        radius[:, -cosines.shape[1] :] = -cosines
        return angle, rate, radius

    def prior_widths(self, drag: float) -> Array:
        """The prior sigma of each unknown of `design`, for a level of ``drag`` (rad/day^2)."""
        cubic = [1, 2, 1e-3, drag / 20]
        waves = drag / self._drag_frequencies() ** 2 / np.sqrt(_DRAG_WAVES)
        eccentricities = [2e-3, 2e-3, 1e-6, 1e-6, 1e-4]
        return np.concatenate([cubic, waves, _DAILY_SIZES, _DAILY_SIZES, eccentricities])

    def forced(self, u: Array) -> tuple[Array, Array]:
        """What J2 and J3 add to the angle, and to the radius over its mean."""
        size = _oblateness(_kepler_axis(self.rate)) * np.sin(INCLINATION) ** 2
        return (
            size / 8 * np.sin(2 * u) - 2 * _FROZEN_ECCENTRICITY * np.cos(u),
            size / 4 * np.cos(2 * u) - _FROZEN_ECCENTRICITY * np.sin(u),
        )

    def _drag_frequencies(self) -> Array:
        return np.pi * _DRAG_WAVES / (2.5 * self.reach)


@dataclass(frozen=True)
class Arc:
    """A fitted stretch of orbit: the mean and covariance of the unknowns of its `Track`."""

    track: Track
    mean: Array
    covariance: Array

    def follow(self, t: Array, roots: Array) -> tuple[Array, Array, Array]:
        """Positions (m), velocities (m/s, to 0.3%) and the sigma of each radius (m).

        ``roots`` (n, 2, 3) are each photon's two possible directions. The one on the orbit is used as it is.
        If neither is, the sigma is infinite.
        """
        track, plane = self.track, self.track.plane
        node, quarter, pole = plane.axes(t)
        u = track.mean_angle(t) + t[:, None] ** np.arange(4) @ self.mean[:4]
        u = plane.angles(t, _nearest(roots, _on_circle(node, quarter, u)))[0]
        angle, rate, swing = track.design(t, u)
        forced_angle, forced_swing = track.forced(u)
        expected = _on_circle(node, quarter, track.mean_angle(t) + forced_angle + angle @ self.mean)
        directions = _nearest(roots, expected)

        node_rate = plane.node[1] + 2 * plane.node[2] * t
        speed = track.rate + rate @ self.mean + np.cos(plane.inclination) * node_rate
        radii = _mean_radius(speed) * (1 + forced_swing + swing @ self.mean)
        sigmas = np.hypot(radii * self._sigma(swing - 2 / 3 * rate / track.rate), _RADIAL_SCATTER)
        miss = np.linalg.norm(directions - expected, axis=1)
        sigmas[~(miss < 1e4 * _METRE + _OUTLIER * self._sigma(angle))] = np.inf
        velocities = (radii * speed / DAY)[:, None] * np.cross(pole, directions)
        return radii[:, None] * directions, velocities, sigmas

    def _sigma(self, design: Array) -> Array:
        return np.sqrt(np.maximum(np.einsum("nm,nm->n", design @ self.covariance, design), 0))


def fit_arc(t: Array, roots: Array) -> Arc | None:
    """Fit an orbit through one of each photon's two ``roots`` (n, 2, 3; NaN if impossible), or give None."""
    if len(t) < FEWEST_POINTS:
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
    if good.sum() < max(FEWEST_POINTS, 0.6 * len(t)):
        return None
    rate, phase = np.polyfit(t, u, 1)
    return _fit_track(Track(plane, phase, rate, reach), t[good], (u + lead)[good])


def _search(t: Array, roots: Array, reach: float) -> tuple[Plane, float, float]:
    """A rough plane, phase and rate. A periodogram of the right ascensions counts the turns between photons."""
    possible = np.isfinite(roots[..., 0])
    share = possible / possible.sum(axis=1, keepdims=True)
    x, y, z = np.moveaxis(np.nan_to_num(roots), 2, 0)
    turns = np.exp(1j * np.arctan2(y, x))
    rates = np.linspace(*_RATES, int(20 * reach) + 21)
    sums = np.exp(-1j * np.outer(rates, t)) @ (share * turns).sum(axis=1)
    best = np.argmax(np.abs(sums))
    longitude, node_rate = np.angle(sums[best]), _secular_rates(rates[best])[0]

    # The height above the equator is sin(i) sin(right ascension - node), nearly.
    pick = (
        np.arange(len(t)),
        np.argmax(
            np.where(possible, (turns * np.exp(-1j * (longitude + rates[best] * t))[:, None]).real, -2),
            axis=1,
        ),
    )
    nodes = np.linspace(0, 2 * np.pi, 90, endpoint=False)
    heights = (
        np.sin(INCLINATION) * np.outer(np.exp(-1j * nodes), turns[pick] * np.exp(-1j * node_rate * t)).imag
    )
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
    fewest = max(FEWEST_POINTS, 0.8 * len(t))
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
    triangle = np.linalg.qr(stacked, mode="r")
    root = widths[:, None] * np.linalg.inv(triangle[:-1, :-1])
    evidence = -0.5 * triangle[-1, -1] ** 2 - np.log(np.abs(np.diag(triangle)[:-1])).sum()
    return evidence, root @ triangle[:-1, -1], root @ root.T


def _kepler_axis(rate: Array | float) -> Array:
    return np.cbrt(EARTH_GM * (DAY / np.asarray(rate)) ** 2)


def _oblateness(axis: Array) -> Array:
    return EARTH_J2 * (EARTH_RADIUS / axis) ** 2


def _secular_rates(rate: float) -> tuple[float, float]:
    """The rates (rad/day) of the node and of the perigee, given that of the right ascension."""
    cosine = np.cos(INCLINATION)
    size = rate * _oblateness(_kepler_axis(rate))
    return -1.5 * size * cosine, 0.75 * size * (5 * cosine**2 - 1)


def _mean_radius(speed: Array) -> Array:
    """The mean radius (m) of an orbit whose angular ``speed`` (rad/day) is measured in a fixed frame."""
    axis, shape = _kepler_axis(speed), 3 * np.cos(INCLINATION) ** 2 - 1
    return axis * (1 + _oblateness(axis) * shape / 4)


def _on_circle(node: Array, quarter: Array, u: Array) -> Array:
    return np.cos(u)[:, None] * node + np.sin(u)[:, None] * quarter


def _nearest(roots: Array, expected: Array) -> Array:
    closeness = np.nan_to_num(np.einsum("nrj,nj->nr", roots, expected), nan=-2)
    return roots[np.arange(len(roots)), np.argmax(closeness, axis=1)]


def _wrap(angles: Array) -> Array:
    return (angles + np.pi) % (2 * np.pi) - np.pi
