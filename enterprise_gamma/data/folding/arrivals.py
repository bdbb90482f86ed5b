"""When and where photons or radio pulses arrived: all that a timing model needs to know of them.

PINT builds its table of TOAs with Python objects for every row. Here the same columns are plain arrays,
computed in bulk, and are handed to PINT's timing model a chunk at a time.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import astropy.units as u
import erfa
import numpy as np
from astropy.constants import c
from astropy.table import Column, Table
from astropy.time import Time
from jplephem.exceptions import OutOfRangeError
from pint.models import TimingModel
from pint.observatory import Observatory
from pint.solar_system_ephemerides import objPosVel_wrt_SSB
from pint.toa import FlagDict, TOAs
from scipy.interpolate import CubicSpline

from enterprise_gamma.data.events.fits_tables import DAY
from enterprise_gamma.data.events.ft1 import Events
from enterprise_gamma.data.folding.clocks import optional_clocks
from enterprise_gamma.errors import InputError
from enterprise_gamma.types import Array

CHUNK = 32_768
LIGHT_SPEED = c.to_value("km/s")
SHAPIRO_PLANETS = ("jupiter", "saturn", "venus", "uranus", "neptune")
_UNITS = {
    "tdbld": None,
    "mjd_float": u.day,
    "obs": None,
    "freq": u.MHz,
    "error": u.us,
    "pulse_number": None,
    "delta_pulse_number": None,
    "tropo_delay": u.s,
    "ssb_obs_pos": u.km,
    "ssb_obs_vel": u.km / u.s,
    "ssb_obs_vel_ecl": u.km / u.s,
    **{f"obs_{body}_pos": u.km for body in ("sun", *SHAPIRO_PLANETS)},
}


@dataclass(frozen=True, eq=False)
class Arrivals:
    """Columns of PINT's table of TOAs, by its names and in its units, and tim-file flags ("" if unset)."""

    columns: dict[str, Array]
    flags: dict[str, Array] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.columns["tdbld"])

    @classmethod
    def from_toas(cls, toas: TOAs, model: TimingModel) -> "Arrivals":
        """Radio TOAs, with the columns that PINT adds only once ``model`` has been evaluated on them."""
        model.delay(toas)
        model.barycentric_radio_freq(toas)
        columns = {name: np.array(toas.table[name]) for name in _UNITS if name in toas.table.colnames}
        flags = [dict(row) for row in toas.table["flags"]]
        names = sorted({name for row in flags for name in row})
        return cls(columns, {name: np.array([str(row.get(name, "")) for row in flags]) for name in names})

    def select(self, rows: Array | slice) -> "Arrivals":
        return Arrivals(
            {name: column[rows] for name, column in self.columns.items()},
            {name: values[rows] for name, values in self.flags.items()},
        )

    def chunks(self) -> Iterator[tuple[slice, TOAs]]:
        """The rows of each chunk, and its TOAs."""
        for rows in chunk_slices(len(self)):
            yield rows, self.select(rows).as_toas()

    def as_toas(self, tzr: bool = False) -> TOAs:
        """TOAs that PINT's timing models can evaluate. They lack its columns of `Time` objects."""
        flags = np.full(len(self), {}, dtype=object)
        for index, row in enumerate(zip(*(values.tolist() for values in self.flags.values()), strict=True)):
            flags[index] = FlagDict()  # which ignores case, as `JUMP -B` needs
            flags[index].store.update(pair for pair in zip(self.flags, row, strict=True) if pair[1])
        toas = TOAs.__new__(TOAs)  # its constructor copies and searches every row's flags
        toas.tzr = tzr
        columns = [Column(values, name, unit=_UNITS[name]) for name, values in self.columns.items()]
        toas.table = Table([*columns, Column(flags, "flags")], copy=False)
        return toas


def chunk_slices(rows: int) -> Iterator[slice]:
    """Pieces of `CHUNK` rows, which bound the memory of temporary arrays."""
    return (slice(start, start + CHUNK) for start in range(0, rows, CHUNK))


def photon_arrivals(
    events: Events, spacecraft: Array | None, ephem: str, planets: bool, bipm: str | None = None
) -> Arrivals:
    """The geometry of photons. ``spacecraft`` is (n, 3) km from the geocentre for LOCAL times, else None.

    ``planets`` adds the planets that PLANET_SHAPIRO needs. ``bipm``, such as "BIPM2021", moves the times from
    TT(TAI) to that realisation of TT, some 27 us away.
    """
    size, mjds = len(events), events.mjds
    barycentred = events.timeref == "SOLARSYSTEM"
    if bipm and not barycentred:
        with optional_clocks():  # `photon_clock` has found the file
            mjds += Observatory.bipm_correction(Time(mjds.astype(float), format="mjd"), bipm).to_value(u.day)
    tdb = mjds if barycentred else mjds + _tdb_minus_tt(mjds.astype(float)) / DAY
    observer = np.zeros((size, 3))
    if not barycentred:
        observer, velocity = body_state("earth", tdb, ephem)
        if spacecraft is not None:
            tdb += np.einsum("ij,ij->i", spacecraft, velocity) / LIGHT_SPEED**2 / DAY
            observer += spacecraft
    columns = {
        "tdbld": tdb,
        "mjd_float": mjds.astype(float),
        "obs": np.broadcast_to("barycenter" if barycentred else _site(events), size),
        "freq": np.broadcast_to(np.inf, size),
        "ssb_obs_pos": observer,
    }
    for body in ("sun", *SHAPIRO_PLANETS) if planets else ("sun",):
        columns[f"obs_{body}_pos"] = body_state(body, tdb, ephem)[0] - observer
    return Arrivals(columns)


def body_state(body: str, tdb: Array, ephem: str) -> tuple[Array, Array]:
    """A body's (n, 3) position in km and velocity in km/s from the barycentre, at long-double MJDs."""
    position, velocity = np.empty((len(tdb), 3)), np.empty((len(tdb), 3))
    for rows in chunk_slices(len(tdb)):
        days = np.floor(tdb[rows])
        times = Time(days.astype(float), (tdb[rows] - days).astype(float), format="mjd", scale="tdb")
        try:
            state = objPosVel_wrt_SSB(body, times, ephem)
        except OutOfRangeError:
            raise InputError(
                f"The ephemeris {ephem} does not cover MJD {tdb.min():.0f} to {tdb.max():.0f}: check the "
                "event file's TIME and MJDREF, or choose another with --ephem (ephem=)."
            ) from None
        position[rows], velocity[rows] = state.pos.to_value(u.km).T, state.vel.to_value(u.km / u.s).T
    return position, velocity


def _site(events: Events) -> str:
    return events.mission.lower() if events.timeref == "LOCAL" else "geocenter"


def _tdb_minus_tt(mjds: Array) -> Array:
    """Seconds, at the geocentre. The series has 800 terms, but is smooth enough for one node a day."""
    nodes = np.arange(np.floor(mjds.min()) - 3, mjds.max() + 4)
    return CubicSpline(nodes, erfa.dtdb(erfa.DJM0, nodes, 0.0, 0.0, 0.0, 0.0))(mjds)
