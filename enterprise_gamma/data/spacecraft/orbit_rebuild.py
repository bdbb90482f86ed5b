"""The spacecraft's position at each photon, from the angles in the event file alone."""

from collections.abc import Iterator

import erfa
import numpy as np

from enterprise_gamma.data.spacecraft.orbit_fit import fit_arc
from enterprise_gamma.data.spacecraft.orbit_model import INCLINATION
from enterprise_gamma.types import Array

_HIGHEST_LATITUDE = INCLINATION + np.radians(0.5)  # allowing for precession since J2000
_WIDEST_BIN = 0.1  # days; one photon in each is plenty for the fit
_CORE_POINTS, _CORE_DAYS = 40, 12.0  # the most that one arc is used for
_ARC_POINTS, _ARC_DAYS = 72, 24.0  # the most that it is fitted to, and how far from its middle
_PHOTONS_AT_ONCE = 20_000  # photons placed at once, to bound the memory


def rebuild(mjds: Array, angles: Array, all_mjds: Array, all_angles: Array) -> tuple[Array, Array]:
    """Positions (m) in J2000 axes, shape (n, 3), and the sigma of each radius (m).

    ``mjds`` (n,) are in order, and ``angles`` (n, 4) are the photons' RA, DEC, ZENITH_ANGLE and
    EARTH_AZIMUTH_ANGLE in degrees. The orbit is fitted to ``all_mjds`` and ``all_angles``, which include
    them. Where no orbit fits, the sigma is infinite.
    """
    positions = np.full((len(mjds), 3), np.nan)
    sigmas = np.full(len(mjds), np.inf)
    times, roots = _thinned(all_mjds, all_angles)
    for start, stop, middle in _cores(times):
        rows = np.arange(*np.searchsorted(mjds, [start, stop]))
        if not rows.size:
            continue
        near = _nearest_points(times, middle)
        precession = erfa.pmat06(2400000.5, middle)
        arc = fit_arc(times[near] - middle, roots[near] @ precession.T)
        if arc is None:
            continue
        for block in np.array_split(rows, 1 + len(rows) // _PHOTONS_AT_ONCE):
            choices = zeniths(angles[block]) @ precession.T
            position, sigmas[block] = arc.follow(mjds[block] - middle, choices)
            positions[block] = position @ precession
    return positions, sigmas


def zeniths(angles: Array) -> Array:
    """The two zeniths that each photon's angles allow, as unit vectors (n, 2, 3); NaN if out of reach.

    The zenith's declination b solves sin(dec) = sin(b) cos(z) + cos(b) sin(z) cos(az), where the azimuth
    runs from north through east.
    """
    ra, dec, zenith, azimuth = np.radians(np.where(np.isfinite(angles), angles, np.nan)).T[..., None]
    up, north, east = np.cos(zenith), np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth)
    outward = np.sqrt(np.maximum(np.cos(dec) ** 2 - east**2, 0)) * [1, -1]
    latitude = np.arctan2(up * np.sin(dec) - north * outward, up * outward + north * np.sin(dec))
    longitude = ra - np.arctan2(east, outward)
    latitude[~(np.abs(latitude) < _HIGHEST_LATITUDE) | np.isnan(longitude)] = np.nan
    ring = np.cos(latitude)
    return np.stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)], axis=-1)


def _thinned(mjds: Array, angles: Array) -> tuple[Array, Array]:
    """The times and zeniths of the middle photon in each short bin of time, if it has a possible zenith."""
    width = np.clip(np.diff(mjds).clip(max=_WIDEST_BIN).sum() / _ARC_POINTS, 1e-4, _WIDEST_BIN)
    _, first, count = np.unique((mjds - mjds[0]) // width, return_index=True, return_counts=True)
    rows = first + count // 2
    roots = zeniths(angles[rows])
    usable = np.isfinite(roots[..., 0]).any(axis=1)
    return mjds[rows][usable], roots[usable]


def _cores(times: Array) -> Iterator[tuple[float, float, float]]:
    """Split all time into stretches with an arc each: start, stop and the middle of its points."""
    first, start = 0, -np.inf
    while first < len(times):
        after = min(first + _CORE_POINTS, int(np.searchsorted(times, times[first] + _CORE_DAYS)))
        stop = times[after - 1 : after + 1].mean() if after < len(times) else np.inf
        yield start, stop, (times[first] + times[after - 1]) / 2
        first, start = after, stop


def _nearest_points(times: Array, middle: float) -> Array:
    centre = int(np.searchsorted(times, middle))
    rows = np.arange(max(centre - _ARC_POINTS, 0), min(centre + _ARC_POINTS, len(times)))
    distances = np.abs(times[rows] - middle)
    return rows[distances <= min(np.sort(distances)[:_ARC_POINTS][-1], _ARC_DAYS)]
