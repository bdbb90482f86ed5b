"""Ways in which a par file and its photons may not belong together."""

import warnings
from contextlib import suppress

import numpy as np
from astropy.io import fits

from enterprise_gamma import notices
from enterprise_gamma.data.events import missions
from enterprise_gamma.data.events.fits_tables import find_table
from enterprise_gamma.data.events.ft1 import Events
from enterprise_gamma.data.folding.arrivals import LIGHT_SPEED, Arrivals, body_state
from enterprise_gamma.data.folding.pulses import count_wraps, is_numbered
from enterprise_gamma.data.timing.par import Par
from enterprise_gamma.data.timing.tim import Tim
from enterprise_gamma.errors import InputError
from enterprise_gamma.types import Array, PathLike

_TOLERANCE = 1e-3  # turns
_COARSE = 0.05  # turns
_DE200_APART, _OTHERS_APART = (
    2e-3,
    4e-4,
)  # seconds: roughly how far ephemerides can differ in the Earth's place
_FAR = 0.25  # turns: half of all residuals lie beyond this when the pulse count is lost
_FAR_SHARE = 0.25
_GRACE = 0.01  # days; START and FINISH are often rounded, or in another time scale
_SPACECRAFT_RADIUS = 0.023  # light seconds
_KILOPARSEC = 1.0293e11  # light seconds


def check_validity(par: Par, events: Events) -> None:
    """Warn of photons outside START and FINISH."""
    start, finish, mjds = par.model.START.value, par.model.FINISH.value, events.mjds
    counts = []
    if start and (early := np.sum(mjds < start - _GRACE)):
        counts.append(f"{early} up to {start - mjds[0]:.1f} days before START")
    if finish and (late := np.sum(mjds > finish + _GRACE)):
        counts.append(f"{late} up to {mjds[-1] - finish:.1f} days after FINISH")
    if counts:
        notices.warn(
            f"Of {len(events)} photons, {' and '.join(counts)} of {par.source}, where it may not hold the "
            "phase. If it does not, add --extend (eg.extend), or leave them out with time_range."
        )


def check_pulse_numbers(par: Par, tim: Tim) -> None:
    """Say so if the TRACK line and the -pn flags do not go together."""
    numbers = tim.toas.get_pulse_numbers()
    if numbers is None:
        if par.model.TRACK.value == "-2":
            notices.notify(
                f"{par.source} has TRACK -2, but the TOAs lack -pn flags: nearest pulses are used."
            )
    elif not is_numbered(numbers, par.model):
        notices.notify(f"{tim.files[0]}: its -pn flags are not used, as {par.source} lacks `TRACK -2`.")
    elif (missing := np.isnan(numbers)).any():
        path, line = tim.lines[int(np.argmax(missing))]
        notices.notify(f"{path}, line {line}: this and all other TOAs without -pn take the nearest pulse.")


def check_connection(par: Par, tim: PathLike, turns: Array) -> None:
    """Warn if radio residuals, in turns and in time order, scatter as when the pulse count is lost."""
    far, wraps = np.mean(np.abs(turns - np.median(turns)) > _FAR), count_wraps(turns)
    if far > _FAR_SHARE or wraps:
        notices.warn(
            f"{tim} is not phase-connected under {par.source}: {far:.0%} of the residuals exceed a quarter "
            f"turn, with {wraps} wraps. Check that the files belong together, and UNITS and EPHEM; remove "
            "stray TOAs, or add -pn flags and `TRACK -2`."
        )


def check_jumps(par: Par, photons: Arrivals, has_radio: bool) -> None:
    """Warn of JUMPs that select photons by date, site or frequency."""
    if "PhaseJump" not in par.model.components:
        return
    jumps = [par.model[name] for name in par.model.components["PhaseJump"].jumps]
    jumps = [jump for jump in jumps if str(jump.key).lower() in ("mjd", "tel", "freq")]
    jumps = [jump for jump in jumps if jump.value or (has_radio and not jump.frozen)]
    hits = [jump.name for jump in jumps if any(len(jump.select_toa_mask(t)) for _, t in photons.chunks())]
    if hits and has_radio:
        notices.warn(
            f"{par.source}: {', '.join(hits)} is applied to the radio TOAs only, but PINT would shift "
            "photons too. Select its TOAs by a flag, so that the written par file folds photons rightly."
        )
    elif hits:
        notices.warn(
            f"{par.source}: {', '.join(hits)} shifts photons, as in PINT. Remove it if it is instrumental."
        )


def check_correction(par: Par, events: Events) -> None:
    """Compare the position and ephemeris with which the times were moved from the spacecraft to the par's."""
    if events.timeref == "LOCAL":
        return
    used = [direction for path in events.sources if (direction := _header_direction(path)) is not None]
    if events.timeref == "SOLARSYSTEM":
        _describe_barycentring(par, events, bool(used))
        error = float(np.ptp(_barycentring_errors(par, events, used)))
    else:
        offsets = [np.linalg.norm(direction - par.model.ssb_to_psb_xyz_ICRS().value) for direction in used]
        error = 2 * _SPACECRAFT_RADIUS * max(offsets, default=0.0)
    if (turns := error * float(par.model.F0.value)) > _TOLERANCE:
        notices.warn(
            f"The times of {events.name} were corrected for a fixed direction that differs from the "
            f"position, proper motion and parallax of {par.source}: phases are off by up to {turns:.2g} "
            f"turns. {_use_original(events)}"
        )


def check_absolute_phase(par: Par, events: Events) -> None:
    """Warn if barycentring may have shifted all phases alike. That is nothing to a fit, whose profile shifts too."""
    if events.timeref != "SOLARSYSTEM":
        return
    used = [direction for path in events.sources if (direction := _header_direction(path)) is not None]
    turns = np.abs(_barycentring_errors(par, events, used)).max() * float(par.model.F0.value)
    causes = [f"a direction that shifts phases by up to {turns:.2g} turns"] * bool(turns > 10 * _TOLERANCE)
    if events.ephemeris and not events.ephemeris.endswith(par.ephem.upper()):
        apart = _DE200_APART if "DE200" in events.ephemeris + par.ephem.upper() else _OTHERS_APART
        if apart * float(par.model.F0.value) > 10 * _TOLERANCE:
            causes.append(f"{events.ephemeris} in place of {par.ephem}")
    if causes:
        notices.warn(
            f"{events.name} was barycentred with {' and '.join(causes)}, so its absolute phase is not that of "
            f"{par.source}. {_use_original(events)}"
        )


def check_resolution(par: Par, events: Events) -> None:
    """Warn of an X-ray camera's frames, or other steps of time, that are too long for this pulsar."""
    for path in events.sources if events.mission != missions.FERMI else ():
        header = _header(path)
        step = header.get("TIMEDEL") or 1e-3 * (header.get("FRMTIME") or 0)
        if isinstance(step, float | int) and (turns := step * float(par.model.F0.value)) > _COARSE:
            notices.warn(
                f"{path} has times in steps of {step:.3g} s, which is {turns:.2g} turns: the pulse is smeared, and "
                "may be shifted by half a step. Use data from a faster mode."
            )
            return


def _use_original(events: Events) -> str:
    if events.mission == missions.FERMI:
        return "Use the original (LOCAL) event file."
    mission = missions.named(events.mission)
    again = f"un {mission.tool} again with the par file's position and ephemeris"
    return f"R{again}." if mission.clock else f"Use the original event file with its orbit file, or r{again}."


def _describe_barycentring(par: Par, events: Events, has_position: bool) -> None:
    position = "the position in its header" if has_position else "a position taken to be the par file's"
    notices.notify(
        f"{events.name} was barycentred with {position} and {events.ephemeris or 'an unnamed ephemeris'}. "
        f"Its times are used as they are: the astrometry and ephemeris ({par.ephem}) of {par.source} do not "
        "act on them."
    )


def _barycentring_errors(par: Par, events: Events, used: list[Array]) -> Array:
    """Seconds, through time, between the par file's geometric delay and that of the fixed directions."""
    mjds = np.linspace(events.mjds[0], events.mjds[-1], 500)
    earth = body_state("earth", mjds, par.ephem)[0] / LIGHT_SPEED
    along = np.sum(earth * par.model.ssb_to_psb_xyz_ICRS(mjds.astype(float)).value, axis=1)
    along -= (np.sum(earth**2, axis=1) - along**2) * (par.model.PX.value or 0.0) / (2 * _KILOPARSEC)
    directions = used or [par.model.ssb_to_psb_xyz_ICRS().value]
    return np.array([along - earth @ direction for direction in directions])


def _header(path: str) -> fits.Header:
    """That of the events, or an empty one if the file has gone."""
    with warnings.catch_warnings(), suppress(OSError, InputError):
        warnings.simplefilter("ignore")
        with fits.open(path) as hdus:
            return find_table(hdus, path, "EVENTS").header
    return fits.Header()


def _header_direction(path: str) -> Array | None:
    """The unit vector that gtbary (RA_NOM) or barycorr (RA_OBJ) recorded."""
    header = _header(path)
    try:
        suffix = "OBJ" if "RA_OBJ" in header else "NOM"
        ra, dec = np.radians([float(header[f"RA_{suffix}"]), float(header[f"DEC_{suffix}"])])
    except (KeyError, TypeError, ValueError):
        return None
    return np.array([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
