"""PINT's table of TOAs from the rows of a tim file: what ``get_TOAs`` makes, but a site at a time."""

import re
import warnings
from contextlib import suppress

import astropy.units as u
import numpy as np
from astropy.table import Column, Table
from astropy.time import Time, TimeDelta
from pint.erfautils import gcrs_posvel_from_itrf
from pint.observatory import Observatory, bipm_default, get_observatory
from pint.observatory.topo_obs import TopoObs
from pint.solar_system_ephemerides import objPosVel_wrt_SSB
from pint.toa import FlagDict, TOAs, all_planets

from enterprise_gamma import notices
from enterprise_gamma.data.folding.clocks import bipm_version, warn_outside
from enterprise_gamma.data.timing.par import Par
from enterprise_gamma.data.timing.tempo2 import sites
from enterprise_gamma.data.timing.tempo2.delays import follows_tempo2
from enterprise_gamma.data.timing.timescales import tcb_minus_tdb
from enterprise_gamma.data.timing.toa_line import Row
from enterprise_gamma.errors import InputError
from enterprise_gamma.types import Array


def make_toas(rows: list[Row], par: Par, source: str) -> TOAs:
    """The TOAs with their clocks corrected, in TDB, and with the positions of the site, Sun and planets."""
    bipm, count, tempo2 = _bipm(par), len(rows), follows_tempo2(par.model)
    names = np.array([row.site for row in rows])
    mjd, tdb, flags = (np.empty(count, dtype=object) for _ in range(3))
    mjd_float, tdbld = np.empty(count), np.empty(count, dtype=np.longdouble)
    vectors: dict[str, u.Quantity] = {}
    for name in np.unique(names):
        index, site = np.flatnonzero(names == name), get_observatory(name)
        times = _corrected_times([rows[i] for i in index], par, bipm, source)
        barycentric = site.get_TDBs(times, ephem=par.ephem)
        mjd_float[index], tdbld[index] = times.mjd, barycentric.mjd_long
        for i, time, time_tdb in zip(index, times, barycentric, strict=True):
            mjd[i], tdb[i] = time, time_tdb
            flags[i] = rows[i].flags if tempo2 else FlagDict(rows[i].flags)  # which ignores case
        for key, values in _geometry(site, barycentric, par).items():
            vectors.setdefault(key, np.empty((count, 3)) * values.unit)[index] = values.T
    table = Table(
        {
            "index": np.arange(count),
            "mjd": Column(mjd),
            "mjd_float": mjd_float * u.d,
            "error": [row.error for row in rows] * u.us,
            "freq": [row.frequency or np.inf for row in rows] * u.MHz,
            "obs": names,
            "flags": Column(flags),
            "delta_pulse_number": np.zeros(count),
            "tdb": Column(tdb),
            "tdbld": tdbld,
            **vectors,
        }
    )
    toas = TOAs(toatable=table[:0])  # the constructor would copy every time object
    toas.table, toas.max_index, toas.filename = table, count - 1, source
    toas.ephem, toas.planets = par.ephem, True
    toas.clock_corr_info = {"include_bipm": bipm is not None, "bipm_version": bipm or bipm_default}
    with suppress(ValueError):  # PINT's way of saying that there are no pulse numbers
        toas.phase_columns_from_flags()
    return toas


def _bipm(par: Par) -> str | None:
    """The BIPM's version of TT that the TOAs are referred to, or None for TT(TAI)."""
    clock = par.model.CLOCK.value
    if clock in ("TT(TAI)", "UNCORR") or bipm_version(clock):
        return bipm_version(clock)
    cause = f"PINT cannot follow `CLK {clock}`" if clock else "there is no CLK line"
    notices.notify(f"{par.source}: {cause}, so TOAs are referred to its default, TT({bipm_default}).")
    par.model.CLOCK.value = f"TT({bipm_default})"
    return bipm_default


def _geometry(site: Observatory, tdb: Time, par: Par) -> dict[str, u.Quantity]:
    """Vectors of shape (3, n). A telescope is where ``tdb`` says it is."""
    ephem = par.ephem
    if isinstance(site, TopoObs):
        state = gcrs_posvel_from_itrf(tdb.location, tdb, obsname=site.name)
        if "TEMPO_ROTATION" in par.model.params:
            state.pos = sites.tempo_position(tdb)
        state += objPosVel_wrt_SSB("earth", tdb, ephem)
    else:
        state = site.posvel(tdb, ephem)
    bodies = {
        f"obs_{body}_pos": (objPosVel_wrt_SSB(body, tdb, ephem) - state).pos for body in ("sun", *all_planets)
    }
    vectors = {name: position.to(u.km) for name, position in (bodies | {"ssb_obs_pos": state.pos}).items()}
    return vectors | {"ssb_obs_vel": state.vel.to(u.km / u.s)}


def _corrected_times(rows: list[Row], par: Par, bipm: str | None, source: str) -> Time:
    """One site's arrival times after TIME offsets and clock corrections, which go into the flags."""
    site, tempo2 = get_observatory(rows[0].site), follows_tempo2(par.model)
    done = [row for row in rows if "clkcorr" in row.flags]
    if 0 < len(done) < len(rows):
        raise InputError(f"{source}, line {done[0].place[1]}: only some TOAs have -clkcorr: correct that.")
    days, fractions, offsets = np.array(
        [(row.day, row.fraction, float(row.flags.get("to", 0))) for row in rows]
    ).T
    early = offsets * (tempo2 and not done)  # tempo2 adds them to the date, knowing no leap second
    form = "pulsar_mjd" if site.timescale == "utc" else "mjd"
    times = Time(days, fractions + early / 86400, scale=site.timescale, format=form, precision=9)
    place = (
        sites.place(site) if tempo2 and isinstance(site, TopoObs) else site.earth_location_itrf(time=times)
    )
    times = Time(times, location=place, precision=9)
    if done:
        notices.notify(f"{source}: TOAs from {site.name} have -clkcorr flags, so no clock file is applied.")
        return times
    seconds = _clock_corrections(site, times, rows, par, bipm, source) + offsets
    if site.timescale == "tdb" and par.units == "TCB":
        notices.notify(
            f"{source}: barycentric TOAs are taken to be in TCB, like {par.source}, and converted."
        )
        seconds -= 86400 * tcb_minus_tdb(times.mjd_long).astype(float)
    for row, correction in zip(rows, seconds, strict=True):
        if correction:
            row.flags["clkcorr"] = str(correction)
    return times + TimeDelta((seconds - early) * u.s)


def _clock_corrections(
    site: Observatory, times: Time, rows: list[Row], par: Par, bipm: str | None, source: str
) -> Array:
    """Seconds to add, for the site's clock and for the choice of TT."""
    seconds = np.full(len(rows), np.nan)
    if follows_tempo2(par.model):
        due = np.array([not row.in_utc and par.model.CLOCK.value != "UNCORR" for row in rows])
        chains = [line.words for line in par.toa_lines if line.key == "CLK_CORR_CHAIN"]
        seconds[~due] = 0.0
        if due.any():
            seconds[due] = sites.to_utc(site, times[due], chains, source, par.source)
    left = np.isnan(seconds)
    with warnings.catch_warnings(record=True) as caught:  # PINT holds the nearest value, and only says so
        warnings.simplefilter("always")
        if left.any():
            options = {"include_bipm": bipm is not None, "bipm_version": bipm or bipm_default}
            seconds[left] = site.clock_corrections(times[left], **options).to_value(u.s)
        if bipm and not left.all() and site.timescale != "tdb":
            seconds[~left] += site.bipm_correction(times[~left], bipm).to_value(u.s)
    for name in sorted(
        {name for entry in caught for name in re.findall(r"clock file '(.+)'", str(entry.message))}
    ):
        warn_outside(source, site.name, name)
    return seconds
