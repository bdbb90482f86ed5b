"""Tim files to PINT TOAs."""

import math
import re
import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import Column, Table
from astropy.time import Time, TimeDelta
from astropy.utils.iers import IERSRangeError
from jplephem.exceptions import OutOfRangeError
from pint.observatory import bipm_default, get_observatory
from pint.toa import FlagDict, TOAs

from enterprise_gamma import notices
from enterprise_gamma.compat.pint_offline import quiet_pint
from enterprise_gamma.data.folding.clocks import VARIABLE, required_clocks
from enterprise_gamma.data.text import parse_float
from enterprise_gamma.data.timing.par import Par
from enterprise_gamma.data.timing.par_lines import name_lines
from enterprise_gamma.data.timing.tim_edit import comment_out
from enterprise_gamma.data.timing.tim_lines import Place, Row, TimReader
from enterprise_gamma.data.timing.timescales import tcb_minus_tdb
from enterprise_gamma.errors import InputError
from enterprise_gamma.types import Array, PathLike

__all__ = ["Tim", "comment_out", "load_toas"]

_NOISE_NAMES = {
    "T2EFAC": "efac",
    "TNEF": "efac",
    "EFAC": "efac",
    "GLOBAL_EFAC": "efac",
    "TNEQ": "log10_tnequad",
}
_IN_MICROSECONDS = {
    "T2EQUAD": "log10_t2equad",
    "EQUAD": "log10_t2equad",
    "ECORR": "log10_ecorr",
    "TNECORR": "log10_ecorr",
}


@dataclass
class Tim:
    """A tim file, read.

    ``toas`` are in file order, and ``lines`` gives the file and 1-based line of each. ``files`` lists the
    tim file and those it includes. ``noise`` holds its T2EFAC and like lines under enterprise's names.
    """

    toas: TOAs
    lines: list[Place]
    files: list[str]
    noise: dict[str, float]


def load_toas(tim: PathLike, par: Par, planets: bool = True) -> Tim:
    """Read a tim file with the par file's clock and ephemeris. Its JUMP blocks are added to ``par.model``."""
    source = str(tim)
    reader = TimReader()
    reader.read(source)
    if not reader.rows:
        raise InputError(
            f"{source} holds no TOAs: check that it is whole and that they are not commented out."
        )
    reader.report()
    noise = _noise_values(reader.noise, par.model.PSR.value)
    _report_radio_lines(par)
    try:
        with required_clocks(source):
            toas = _make_toas(reader.rows, par, source)
            toas.compute_posvels(par.ephem, planets or bool(par.model.PLANET_SHAPIRO.value))
    except (OutOfRangeError, IERSRangeError) as error:
        days = [row.day for row in reader.rows]
        raise InputError(
            f"{source}: MJDs {min(days)} to {max(days)} reach beyond {par.ephem} or the IERS table: "
            "correct the dates, or upgrade the package astropy-iers-data."
        ) from error
    _add_jumps(toas, par, source)
    return Tim(toas, [row.place for row in reader.rows], reader.files, noise)


def _noise_values(lines: list[tuple[Place, list[str]]], pulsar: str) -> dict[str, float]:
    noise = {}
    for (path, number), (key, *words) in lines:
        try:
            if len(words) != (1 if key == "GLOBAL_EFAC" else 3):
                raise InputError(f"{key} needs a flag, its value and a number: complete the line.")
            value = parse_float(words[-1])
        except InputError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
        stem = "_".join([pulsar, *words[1:-1]])
        if key in _NOISE_NAMES:
            noise[f"{stem}_{_NOISE_NAMES[key]}"] = value
        elif value > 0:
            noise[f"{stem}_{_IN_MICROSECONDS[key]}"] = math.log10(value) - 6
    if lines:
        kinds = ", ".join(sorted({words[0] for _, words in lines}))
        notices.notify(
            f"{lines[0][0][0]}: its {len(lines)} noise lines ({kinds}) are not applied to the uncertainties, "
            "as the noise model does that. Their values are in the pulsar's `noisedict`."
        )
    return noise


def _report_radio_lines(par: Par) -> None:
    offsets = [line for line in par.radio_lines if line.key in ("DMOFF", "_DM", "DMMODEL", "CONSTRAIN")]
    if offsets:
        notices.warn(
            f"{par.source}: PINT has no model for {name_lines(offsets)}, so those DM variations stay in the "
            "residuals. Put a DM noise process in the model."
        )
    if others := [line for line in par.radio_lines if line not in offsets]:
        notices.warn(
            f"{par.source}: PINT ignores {name_lines(others)}, so the radio residuals lack whatever that "
            "describes. Correct the name, or remove the line if it does not matter."
        )


def _clock_choice(par: Par) -> dict[str, Any]:
    """PINT's arguments for the par file's realisation of TT."""
    clock = par.model.CLOCK.value
    if clock in ("TT(TAI)", "UNCORR"):
        return {"include_bipm": False, "bipm_version": bipm_default}
    if version := re.fullmatch(r"TT\((BIPM\d+)\)", clock or ""):
        return {"include_bipm": True, "bipm_version": version[1]}
    cause = f"PINT cannot follow `CLK {clock}`" if clock else "there is no CLK line"
    notices.notify(f"{par.source}: {cause}, so TOAs are referred to its default, TT({bipm_default}).")
    return {"include_bipm": True, "bipm_version": bipm_default}


def _make_toas(rows: list[Row], par: Par, source: str) -> TOAs:
    """What PINT's ``get_TOAs`` makes, but a site at a time where PINT goes a TOA at a time."""
    clock = _clock_choice(par)
    count = len(rows)
    sites = np.array([row.site for row in rows])
    mjd, tdb, flags = (np.empty(count, dtype=object) for _ in range(3))
    mjd_float, tdbld = np.empty(count), np.empty(count, dtype=np.longdouble)
    for name in np.unique(sites):
        index = np.flatnonzero(sites == name)
        times = _corrected_times([rows[i] for i in index], par, clock, source)
        barycentric = get_observatory(name).get_TDBs(times, ephem=par.ephem)
        mjd_float[index], tdbld[index] = times.mjd, barycentric.mjd_long
        for i, time, time_tdb in zip(index, times, barycentric, strict=True):
            mjd[i], tdb[i], flags[i] = time, time_tdb, FlagDict(rows[i].flags)
    table = Table(
        {
            "index": np.arange(count),
            "mjd": Column(mjd),
            "mjd_float": mjd_float * u.d,
            "error": [row.error for row in rows] * u.us,
            "freq": [row.frequency or np.inf for row in rows] * u.MHz,
            "obs": sites,
            "flags": Column(flags),
            "delta_pulse_number": np.zeros(count),
            "tdb": Column(tdb),
            "tdbld": tdbld,
        }
    )
    toas = TOAs(toatable=table[:0])  # the constructor would copy every time object
    toas.table, toas.max_index, toas.filename = table, count - 1, source
    toas.ephem, toas.clock_corr_info = par.ephem, clock
    with suppress(ValueError):  # PINT's way of saying that there are no pulse numbers
        toas.phase_columns_from_flags()
    return toas


def _corrected_times(rows: list[Row], par: Par, clock: dict[str, Any], source: str) -> Time:
    """One site's arrival times after TIME offsets and clock corrections, which go into the flags."""
    site = get_observatory(rows[0].site)
    days, fractions = np.array([(row.day, row.fraction) for row in rows]).T
    form = "pulsar_mjd" if site.timescale == "utc" else "mjd"
    times = Time(days, fractions, scale=site.timescale, format=form, precision=9)
    times = Time(times, location=site.earth_location_itrf(time=times), precision=9)
    if done := [row for row in rows if "clkcorr" in row.flags]:
        if len(done) < len(rows):
            raise InputError(
                f"{source}, line {done[0].place[1]}: only some TOAs have -clkcorr: correct that."
            )
        notices.notify(f"{source}: TOAs from {site.name} have -clkcorr flags, so no clock file is applied.")
        return times
    seconds = _clock_corrections(site, times, clock, source) + [float(row.flags.get("to", 0)) for row in rows]
    if site.timescale == "tdb" and par.units == "TCB":
        notices.notify(
            f"{source}: barycentric TOAs are taken to be in TCB, like {par.source}, and converted."
        )
        seconds -= 86400 * tcb_minus_tdb(times.mjd_long).astype(float)
    for row, correction in zip(rows, seconds, strict=True):
        if correction:
            row.flags["clkcorr"] = str(correction)
    return times + TimeDelta(seconds * u.s)


def _clock_corrections(site: Any, times: Time, clock: dict[str, Any], source: str) -> Array:
    """Seconds to add. PINT holds the last value beyond a clock file's end, which the user must hear of."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        corrections = site.clock_corrections(times, **clock)
    for name in sorted(
        {name for entry in caught for name in re.findall(r"clock file '(.+)'", str(entry.message))}
    ):
        notices.warn(
            f"{source}: some TOAs from {site.name} lie outside the clock file {name}, whose nearest value is "
            f"used. Update the clock files ({VARIABLE})."
        )
    return np.array(corrections.to_value(u.s), dtype=float)


def _add_jumps(toas: TOAs, par: Par, source: str) -> None:
    """Give each JUMP block a free offset, as tempo does. If no TOA is outside, the first is the reference."""
    flags = toas.table["flags"]
    blocks = {entry.get("tim_jump") for entry in flags}
    if blocks == {None}:
        return
    if None not in blocks:
        first = flags[0]["tim_jump"]
        for entry in flags:
            if entry["tim_jump"] == first:
                del entry["tim_jump"]
    with quiet_pint():
        par.model.jump_flags_to_params(toas)
    notices.notify(
        f"{source}: its JUMP blocks are free offsets in the timing model ({len(blocks) - 1} in all)."
    )
