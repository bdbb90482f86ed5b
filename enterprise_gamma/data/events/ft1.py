"""Photons from event files: Fermi's FT1, and those of X-ray missions."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from astropy.io import fits

from enterprise_gamma import files, notices
from enterprise_gamma.data.events import missions
from enterprise_gamma.data.events.fits_tables import DAY, Paths, Table, expand_paths, read_table
from enterprise_gamma.data.events.weights import could_be_weights, photon_weights
from enterprise_gamma.errors import InputError
from enterprise_gamma.types import Array, PathLike

DIRECTION_COLUMNS = ("RA", "DEC", "ZENITH_ANGLE", "EARTH_AZIMUTH_ANGLE")
FERMI_MJDREF = np.longdouble(51910) + np.longdouble("64.184") / DAY
_TIME_SCALES = {"LOCAL": "TT", "GEOCENTRIC": "TT", "SOLARSYSTEM": "TDB"}
_SAME_PHOTON = 1e-6  # seconds; the LAT is dead for 26 us after each event

Range = tuple[float | None, float | None]


@dataclass(frozen=True, eq=False)
class Events:
    """n photons in time order.

    Attributes
    ----------
    met : (n,) float64 seconds since ``mjdref``.
    mjdref : the MJD of ``met = 0``, with the file's TIMEZERO included.
    timeref : where the times apply: "LOCAL" (the spacecraft; TT), "GEOCENTRIC" (TT) or "SOLARSYSTEM" (TDB).
    weights : (n,) probabilities of coming from the pulsar.
    energies : (n,) MeV; NaN if the file has none.
    directions : (n, 4) degrees, the `DIRECTION_COLUMNS`; None if the file lacks any of them.
    sources : the files read.
    ephemeris : the file's PLEPHEM, such as "JPL-DE405", which barycentred times depend on; or "".
    uncut : the photons before any cut, which trace the spacecraft's orbit best; None if these are all.
    mission : "Fermi", "NICER", "RXTE", "NuSTAR", "Swift", "XMM", or another's TELESCOP keyword.
    """

    met: Array
    mjdref: np.longdouble
    timeref: str
    weights: Array
    energies: Array
    directions: Array | None = None
    sources: tuple[str, ...] = ()
    ephemeris: str = ""
    uncut: "Events | None" = field(default=None, repr=False)
    mission: str = missions.FERMI

    def __len__(self) -> int:
        return len(self.met)

    @property
    def name(self) -> str:
        """What messages call these photons."""
        return self.sources[0] if self.sources else "the event list"

    @property
    def mjds(self) -> Array:
        """Long-double MJDs, in the time scale that goes with ``timeref``."""
        return self.mjdref + self.met.astype(np.longdouble) / DAY

    def select(self, mask: Array) -> "Events":
        """The photons that a boolean mask or an index array picks."""
        return replace(
            self,
            met=self.met[mask],
            weights=self.weights[mask],
            energies=self.energies[mask],
            directions=None if self.directions is None else self.directions[mask],
            uncut=self if self.uncut is None else self.uncut,
        )


def read_events(
    paths: Paths,
    weights: str | None = None,
    min_weight: float = 0.0,
    energy_range: Range | None = None,
    time_range: Range | None = None,
    position: tuple[float, float] | None = None,
) -> Events:
    """Read, merge, sort and cut event files: a path, several, or a text file that lists them.

    ``weights`` is a column's name, "computed" (from the pulsar's ``position``, (ra, dec) in degrees), "none"
    (all ones), or None to find the one plausible column. Photons are kept if their weight is at least
    ``min_weight`` and they lie in ``energy_range`` (MeV) and ``time_range`` (MJD). Ranges include both ends,
    and either end may be None.
    """
    tables = event_tables(paths, weights)
    events = replace(
        bare_events(tables),
        energies=np.concatenate([missions.energies(table) for table in tables]),
        weights=photon_weights(tables, weights, position),
    )
    events = replace(events.select(_distinct_in_order(events, tables)), uncut=None)
    return _cut(events, min_weight, energy_range, time_range)


def bare_events(tables: list[Table]) -> Events:
    """Every row of these tables, in their own order, with weights of 1 and no energies."""
    mission, epoch, timeref = missions.common_mission(tables), tables[0].epoch(), _common_timeref(tables)
    met = np.concatenate([table.times("TIME", epoch) for table in tables])
    missions.check_clock(tables)
    return Events(
        met=met,
        mjdref=epoch,
        timeref=timeref,
        energies=np.full(len(met), np.nan),
        weights=np.ones(len(met)),
        directions=_directions(tables),
        sources=tuple(table.path for table in tables),
        ephemeris=tables[0].word("PLEPHEM"),
        mission=mission.name,
    )


def write_events(path: PathLike, events: Events, overwrite: bool = False) -> None:
    """Write an FT1 file that `read_events` and PINT read, with the weights in the column WEIGHT."""
    if Path(path).exists() and not overwrite:
        raise InputError(f"{path} already exists: choose another name, or remove it first.")
    columns = [fits.Column("TIME", "D", "s", array=events.met)]
    if not np.isnan(events.energies).any():
        columns.append(fits.Column("ENERGY", "D", "MeV", array=events.energies))
    if events.directions is not None:
        pairs = zip(DIRECTION_COLUMNS, events.directions.T, strict=True)
        columns += [fits.Column(name, "D", "deg", array=angles) for name, angles in pairs]
    columns.append(fits.Column("WEIGHT", "D", array=events.weights))
    table = fits.BinTableHDU.from_columns(columns, name="EVENTS")
    day = int(events.mjdref)
    lat = {"TELESCOP": "GLAST", "INSTRUME": "LAT"}
    table.header.update(lat if events.mission == missions.FERMI else {"TELESCOP": events.mission})
    table.header.update(TIMEUNIT="s", TIMEZERO=0.0)
    table.header.update(TIMEREF=events.timeref, TIMESYS=_TIME_SCALES[events.timeref])
    table.header.update(MJDREFI=day, MJDREFF=float(events.mjdref - day))
    if events.ephemeris:
        table.header["PLEPHEM"] = events.ephemeris
    try:
        with files.atomic(path) as stream:
            fits.HDUList([fits.PrimaryHDU(), table]).writeto(stream)
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error.strerror}): choose another place.") from None


def event_tables(paths: Paths, weights: str | None) -> list[Table]:
    """The event tables that have rows."""
    if not isinstance(weights, str | None):
        raise InputError('weights must be the name of a column, "computed", "none" or None.')
    needed = {"TIME", "ENERGY", "PI", "PHA", *DIRECTION_COLUMNS, (weights or "").strip().upper()}
    tables = [
        read_table(path, "EVENTS", lambda name: name in needed or could_be_weights(name))
        for path in expand_paths(paths, "event file")
    ]
    for table in tables:
        if "TIME" not in table.columns:
            raise InputError(f"{table.path} has no TIME column: give an event (FT1) file.")
    empty = [table.path for table in tables if not len(table.columns["TIME"])]
    if len(empty) == len(tables):
        raise InputError(f"{empty[0]} holds no photons: loosen the cuts that made it.")
    if empty:
        notices.notify(f"{len(empty)} of the event files hold no photons, the first being {empty[0]}.")
    return [table for table in tables if table.path not in empty]


def _timeref(table: Table) -> str:
    timeref = table.word("TIMEREF").replace("GEOCENTER", "GEOCENTRIC")
    if timeref not in _TIME_SCALES:
        raise InputError(
            f"{table.path} has TIMEREF = {timeref or 'nothing'}: it must say where the times apply, "
            "as LOCAL, GEOCENTRIC or SOLARSYSTEM."
        )
    scale = _TIME_SCALES[timeref]
    if table.word("TIMESYS", scale) != scale:
        raise InputError(
            f"{table.path} has TIMESYS = {table.word('TIMESYS')}, but {timeref} times must be in {scale}: "
            f"use the original file, or the output of {missions.mission_of(table).tool}."
        )
    return timeref


def _common_timeref(tables: list[Table]) -> str:
    first, timeref = tables[0], _timeref(tables[0])
    for table in tables[1:]:
        if _timeref(table) != timeref:
            raise InputError(
                f"{first.path} has {timeref} times and {table.path} has {_timeref(table)} times: "
                "give files of one kind, best the originals."
            )
        if timeref == "SOLARSYSTEM" and table.word("PLEPHEM") != first.word("PLEPHEM"):
            raise InputError(
                f"{first.path} and {table.path} were barycentred with different ephemerides (PLEPHEM): "
                "use the original files."
            )
    return timeref


def _directions(tables: list[Table]) -> Array | None:
    if any(name not in table.columns for table in tables for name in DIRECTION_COLUMNS):
        return None
    parts = [np.column_stack([table.columns[name] for name in DIRECTION_COLUMNS]) for table in tables]
    return np.concatenate(parts, dtype=float)


def _distinct_in_order(events: Events, tables: list[Table]) -> Array:
    """The rows in time order, each photon once."""
    origins = np.repeat(np.arange(len(tables)), [len(table.columns["TIME"]) for table in tables])
    if events.mission == missions.FERMI:
        order = np.argsort(events.met, kind="stable")
        same_time = np.diff(events.met[order]) < _SAME_PHOTON
        repeated = same_time & ((np.diff(events.energies[order]) == 0) | (np.diff(origins[order]) != 0))
    else:  # X-ray photons share time stamps. So a repeat is in another file, with the same instrument and channel.
        instruments = np.unique([table.word("INSTRUME") for table in tables], return_inverse=True)[1][origins]
        channels = np.concatenate([_channels(table) for table in tables])
        order = np.lexsort((channels, instruments, events.met))
        new = np.any([np.diff(key[order]) != 0 for key in (channels, instruments, events.met)], axis=0)
        first = np.maximum.accumulate(np.arange(1, len(order)) * new)
        repeated = origins[order[1:]] != origins[order[first]]
    if repeated.any():
        notices.notify(
            f"{repeated.sum()} photons appear more than once, as happens when event files overlap. "
            "Each is used once."
        )
    return order[np.concatenate([[True], ~repeated])]


def _channels(table: Table) -> Array:
    found = (table.columns[name] for name in ("PI", "PHA", "ENERGY") if name in table.columns)
    return next((column for column in found if column.ndim == 1), np.zeros(len(table.columns["TIME"])))


def _cut(events: Events, min_weight: float, energy_range: Range | None, time_range: Range | None) -> Events:
    if energy_range is not None and np.isnan(events.energies).any():
        raise InputError(
            f"Photons of {events.sources[0]} have no ENERGY column, nor channels of a known energy: leave out the "
            "energy range, and make that cut with the mission's tools."
        )
    if not events.weights.any():
        raise InputError(f"Every weight in {events.sources[0]} is zero: check the column and the position.")
    keep = _within(events.weights, (min_weight, None), "weight", "")
    keep &= _within(events.energies, energy_range, "energy", " MeV")
    keep &= _within(events.mjds, time_range, "time", " (MJD)")
    if not keep.any():
        raise InputError(f"No photon of {events.sources[0]} passes all the cuts together: loosen them.")
    if keep.all():
        return events
    notices.notify(f"The cuts keep {keep.sum()} of {len(events)} photons.")
    return events.select(keep)


def _within(values: Array, limits: Range | None, name: str, unit: str) -> Array:
    if limits is None:
        return np.ones(len(values), dtype=bool)
    try:
        start, stop = limits
        low, high = -np.inf if start is None else float(start), np.inf if stop is None else float(stop)
    except (TypeError, ValueError):
        raise InputError(
            f"The {name} cut must be plain numbers, (low, high){unit}, not {limits!r}."
        ) from None
    inside = (values >= low) & (values <= high)
    if not inside.any():
        raise InputError(
            f"The {name} cut, {low:g} to {high:g}, leaves no photon: "
            f"theirs run from {values.min():.6g} to {values.max():.6g}{unit}."
        )
    return inside
