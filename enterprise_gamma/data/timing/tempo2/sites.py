"""Where tempo2 puts an observatory, and how it corrects the observatory's clock."""

from pathlib import Path

import astropy.units as u
import erfa
import numpy as np
from astropy.coordinates import EarthLocation
from astropy.time import Time
from pint.observatory import Observatory, get_observatory
from pint.observatory.topo_obs import TopoObs

from enterprise_gamma import notices
from enterprise_gamma.data.folding.clocks import VARIABLE, has_clock, is_at_hand, tempo2_clock, warn_outside
from enterprise_gamma.types import Array

CODES = {"2": "atca", "5": "nanshan", "6": "tid43", "c": "vla"}  # those that PINT gives to other sites
IN_UTC = "aoutc"  # Arecibo, with its clock corrected already
# PINT moved these by metres in 2021, after the published solutions were fitted.
PLACES = {
    "effelsberg": "effelsberg_pre_2021",
    **dict.fromkeys(("jodrell", "jbroach", "jbdfb", "jbafb"), "jodrell_pre_2021"),
}
# PINT has tempo's files for these, or none.
CLOCKS = {"arecibo": "ao2gps.clk", "gbt": "gbt2gps.clk", "nancay": "ncy2gps.clk"}
_GPS = "gps2utc.clk"


def place(site: TopoObs) -> EarthLocation:
    return get_observatory(PLACES.get(site.name, site.name)).earth_location_itrf()


def tempo_position(times: Time) -> u.Quantity:
    """Where ``T2CMETHOD TEMPO`` puts the site of ``times``: shape (3, n), from the geocentre, in J2000."""
    ut1 = times.ut1
    to_earth = erfa.rz(erfa.gst94(ut1.jd1, ut1.jd2), erfa.pnm80(times.jd1, times.jd2))
    return (u.Quantity(times.location.geocentric).to_value(u.m) @ to_earth).T * u.m


def to_utc(site: Observatory, times: Time, chains: list[list[str]], source: str, par: str) -> Array:
    """Seconds from a site's clock to UTC, and NaN where PINT's own files must serve.

    ``chains`` are the files of the CLK_CORR_CHAIN lines of the par file ``par``.
    """
    names = _chain(site, chains, par) if isinstance(site, TopoObs) else []
    if not names:
        return np.full(len(times), np.nan)
    beside = {name: Path(par).parent if any(name in chain for chain in chains) else None for name in names}
    mjds, total = times.mjd, np.zeros(len(times))
    tables = [tempo2_clock(name, source, beside[name]) for name in names]
    for name, (dates, seconds) in zip(names, tables, strict=True):
        total += np.interp(mjds, dates, seconds)
        if mjds.max() > dates[-1]:  # tempo2 would go without the correction, by a fault
            warn_outside(source, site.name, name)
        elif site.bogus_last_correction and mjds.max() > dates[-2:][0] and np.ptp(seconds[-2:]):
            notices.notify(
                f"{source}: {name} has no readings after MJD {dates[-2]:.0f}. As in tempo2, later TOAs from "
                f"{site.name} are corrected along a straight line to its last entry."
            )
    start = max(dates[0] for dates, _ in tables[-2:])
    early = mjds < start
    if site.name in CLOCKS and any(site.clock_files):  # tempo's file goes back further
        return np.where(early, np.nan, total)
    if early.any():
        notices.notify(
            f"{source}: {early.sum()} TOAs from {site.name} precede its clock files (MJD {start:.0f}), and "
            "are taken to be in UTC, as in tempo2."
        )
    return np.where(early, 0.0, total)


def _chain(site: TopoObs, chains: list[list[str]], par: str) -> list[str]:
    """The clock files from the site to UTC, or none if PINT's own are to be used."""
    for chain in chains:
        names = [name for name in chain if not name.startswith(("utc2", "tai2"))]
        if names and names[0].partition("2")[0].lower() in (site.name, *site.aliases):
            missing = [name for name in names if not is_at_hand(name, Path(par).parent)]
            if not missing:
                return names
            notices.warn(
                f"{par} asks for {', '.join(missing)} (CLK_CORR_CHAIN), so the usual clock files of {site.name} "
                f"stand in. Put the release's own beside the par file, or in {VARIABLE}."
            )
    if site.name in CLOCKS:
        return [CLOCKS[site.name], _GPS] if has_clock(CLOCKS[site.name]) else []
    names = [entry["name"] if isinstance(entry, dict) else entry for entry in site.clock_files if entry]
    return [*names, _GPS] if names and site.clock_fmt == "tempo2" else []
