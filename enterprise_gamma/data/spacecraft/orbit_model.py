"""Fermi's orbit over some days, as seen from the geocentre.

The radius is never observed. Its mean follows from the angular rate by Kepler's third law, and its swing
of about 9 km from the way the spacecraft runs ahead and behind once an orbit. The theory is that of a
near-circular orbit to first order in J2 (Brouwer 1959), in which the angle along the track is linear in
the unknowns. Air drag and the uneven gravity field are further unknowns, with Gaussian priors.

Times are days from the middle of the arc, angles are radians, and vectors refer to the equator of date.
"""

from dataclasses import dataclass

import numpy as np

from enterprise_gamma.data.events.fits_tables import DAY
from enterprise_gamma.types import Array

EARTH_GM = 3.986004418e14  # m^3/s^2
EARTH_RADIUS = 6378137.0  # m
EARTH_J2 = 1.08263e-3
INCLINATION = float(np.radians(25.58))  # Fermi's
METRE = 1 / 6.9e6  # as an angle along the orbit

_EARTH_SPIN = 2 * np.pi * 1.0027379  # rad/day
_FROZEN_ECCENTRICITY = 4.7e-4  # -J3 R sin(i) / (2 J2 a), about which the eccentricity vector turns
_DRAG_WAVES = np.arange(1, 15)
_DAILY_ORDERS = np.arange(1, 5)
_DAILY_SIZES = np.array([300, 400, 150, 100]) * METRE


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
        anomaly = u - secular_rates(self.rate + self.plane.node[1])[1] * t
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


def _kepler_axis(rate: Array | float) -> Array:
    return np.cbrt(EARTH_GM * (DAY / np.asarray(rate)) ** 2)


def _oblateness(axis: Array) -> Array:
    return EARTH_J2 * (EARTH_RADIUS / axis) ** 2


def secular_rates(rate: float) -> tuple[float, float]:
    """The rates (rad/day) of the node and of the perigee, given that of the right ascension."""
    cosine = np.cos(INCLINATION)
    size = rate * _oblateness(_kepler_axis(rate))
    return -1.5 * size * cosine, 0.75 * size * (5 * cosine**2 - 1)


def mean_radius(speed: Array) -> Array:
    """The mean radius (m) of an orbit whose angular ``speed`` (rad/day) is measured in a fixed frame."""
    axis, shape = _kepler_axis(speed), 3 * np.cos(INCLINATION) ** 2 - 1
    return axis * (1 + _oblateness(axis) * shape / 4)
