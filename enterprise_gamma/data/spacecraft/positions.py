"""Where the spacecraft was when each photon arrived."""

from dataclasses import dataclass

import numpy as np
from scipy.constants import speed_of_light

from enterprise_gamma import notices
from enterprise_gamma.data.events import missions
from enterprise_gamma.data.events.fits_tables import DAY, Paths
from enterprise_gamma.data.events.ft1 import DIRECTION_COLUMNS, Events
from enterprise_gamma.data.spacecraft.orbit_rebuild import rebuild
from enterprise_gamma.data.spacecraft.orbit_table import interpolate, read_orbit
from enterprise_gamma.errors import InputError
from enterprise_gamma.types import Array

_TRUSTED_SIGMA = 1500.0  # metres in the radius: 5 us at the most
_ASK_FOR_FT2 = "give the spacecraft file with ft2=FILE (--ft2 FILE)"


@dataclass(frozen=True, eq=False)
class Located:
    """The n ``events`` at which the spacecraft's place is known.

    ``positions`` (m) are (n, 3), from the geocentre, in J2000 (GCRS) axes.
    ``error`` is the estimated rms error of the light travel time, in seconds; 0 with an FT2 file.
    """

    events: Events
    positions: Array
    error: float


def locate(events: Events, ft2: Paths | None = None) -> Located:
    """Place the spacecraft at each LOCAL photon. Photons that cannot be placed are reported and left out.

    ``ft2`` is a spacecraft file, several, or a text file that lists them. With None, Fermi's orbit is
    rebuilt from the photons' own zenith and azimuth angles.
    """
    if events.timeref != "LOCAL":
        raise InputError(f"{events.name} has {events.timeref} times, which need no spacecraft position.")
    mission = missions.named(events.mission)
    if ft2 is None and mission.name != missions.FERMI:
        raise InputError(
            f"{events.name} has {mission.name}'s spacecraft times: give its {mission.orbit_file} with ft2=FILE "
            f"(--ft2 FILE), or barycentre it with {mission.tool}."
        )
    return _from_photons(events) if ft2 is None else _from_ft2(events, ft2, mission)


def _from_ft2(events: Events, ft2: Paths, mission: missions.Mission) -> Located:
    starts, stops, tabulated = read_orbit(ft2, events.mjdref, mission)
    kind, other = (
        ("FT2", ", or give none to have the orbit rebuilt")
        if mission.name == missions.FERMI
        else ("orbit", "")
    )
    covered, positions = interpolate(events.met, starts, stops, tabulated)
    coverage = _mjd_range(events, np.array([starts[0], stops[-1]]))
    if not covered.any():
        raise InputError(
            f"The {kind} data ({coverage}) cover no photon of {events.name} ({_mjd_range(events, events.met)}): "
            f"give {kind} files for those dates{other}."
        )
    if covered.all():
        return Located(events, positions, 0.0)
    lost = events.met[~covered]
    outside = np.sum((lost < starts[0]) | (lost > stops[-1]))
    notices.notify(
        f"Left out {len(lost)} of {len(events)} photons ({_mjd_range(events, lost)}): {outside} lie outside the "
        f"{kind} data ({coverage}) and {len(lost) - outside} in its gaps. To keep them, add the missing {kind} "
        f"files{other}."
    )
    return Located(events.select(covered), positions, 0.0)


def _from_photons(events: Events) -> Located:
    uncut = events if events.uncut is None else events.uncut
    if events.directions is None or uncut.directions is None:
        raise InputError(
            f"{events.name} has spacecraft times but lacks one of the columns "
            f"{', '.join(DIRECTION_COLUMNS)}, from which the orbit is rebuilt: {_ASK_FOR_FT2}."
        )
    positions, sigmas = rebuild(
        events.mjds.astype(float), events.directions, uncut.mjds.astype(float), uncut.directions
    )
    trusted = sigmas < _TRUSTED_SIGMA
    if trusted.mean() < 0.5:
        raise InputError(
            f"The orbit can be rebuilt for only {trusted.sum()} of the {len(events)} photons of "
            f"{events.name}, which are too sparse or have wrong angles: {_ASK_FOR_FT2}."
        )
    # The pulsar is close to each photon's direction, so the radius enters through the zenith angle's cosine.
    delays = sigmas[trusted] * np.cos(np.radians(events.directions[trusted, 2])) / speed_of_light
    error = float(np.sqrt(np.mean(delays**2)))
    notices.notify(
        "With no FT2 file, the spacecraft's orbit was rebuilt from the photons' angles. "
        f"Judged from the fit, this adds {error * 1e6:.2f} us rms to their times."
    )
    if not trusted.all():
        notices.notify(
            f"Left out {np.sum(~trusted)} of {len(events)} photons ({_mjd_range(events, events.met[~trusted])}) "
            f"at which the rebuilt orbit cannot be trusted. To keep them, {_ASK_FOR_FT2}."
        )
        events = events.select(trusted)
    return Located(events, positions[trusted], error)


def _mjd_range(events: Events, times: Array) -> str:
    first, last = float(events.mjdref) + times[[0, -1]] / DAY
    return f"MJD {first:.2f} to {last:.2f}"
