"""A Fermi-like orbit from SGP4, which shares nothing with our own theory, and photons seen from it."""

import erfa
import numpy as np
from astropy.io import fits
from sgp4.api import WGS84, Satrec

from enterprise_gamma.data.events.ft1 import FERMI_MJDREF, Events

START = 6.0e8
HEADER = {"MJDREFI": 51910, "MJDREFF": 64.184 / 86400, "TIMEREF": "LOCAL", "TIMESYS": "TT"}


def orbit(met, drag=1e-4, revolutions=15.1):
    """Positions (m) and velocities (m/s) in J2000 axes."""
    epoch = float(FERMI_MJDREF) + START / 86400
    satellite = Satrec()
    elements = (0.0013, 1.0, np.radians(25.58), 2.0, revolutions * 2 * np.pi / 1440, 3.0)
    satellite.sgp4init(WGS84, "i", 1, epoch - 33281, drag, 0, 0, *elements)
    days = (met - START) / 86400
    failed, *vectors = satellite.sgp4_array(
        np.full(len(met), satellite.jdsatepoch), satellite.jdsatepochF + days
    )
    assert not failed.any()
    precession = erfa.pmat76(2400000.5, epoch + days)
    return [1e3 * np.einsum("nij,ni->nj", precession, vector) for vector in vectors]


def unit_vectors(ra, dec):
    return erfa.s2c(np.radians(ra), np.radians(dec))


def photons(count, days, dec=20.0, seed=0, path=orbit):
    """About ``count`` LOCAL photons within a few degrees of a source, and the true positions."""
    rng = np.random.default_rng(seed)
    met = START + np.sort(rng.uniform(0, days * 86400, int(count * 1.7)))
    positions = path(met)[0]
    sky = unit_vectors(80.0, dec) + rng.normal(0, 0.02, (len(met), 3))
    sky /= np.linalg.norm(sky, axis=1, keepdims=True)
    up = positions / np.linalg.norm(positions, axis=1, keepdims=True)
    east = np.cross([0, 0, 1], up)
    east /= np.linalg.norm(east, axis=1, keepdims=True)
    x, y, z = ((sky * axis).sum(axis=1) for axis in (np.cross(up, east), east, up))
    ra, latitude = erfa.c2s(sky)
    angles = np.degrees([ra % (2 * np.pi), latitude, np.arccos(z), np.arctan2(y, x) % (2 * np.pi)]).T
    seen = angles[:, 2] < 100
    weights, energies = rng.uniform(size=seen.sum()), 10 ** rng.uniform(2, 4, seen.sum())
    directions = angles[seen].astype(np.float32).astype(float)
    return Events(met[seen], FERMI_MJDREF, "LOCAL", weights, energies, directions), positions[seen]


def delay_errors(located, true_positions):
    """Errors of the light travel time towards each photon, in seconds."""
    sky = unit_vectors(*located.events.directions[:, :2].T)
    return ((located.positions - true_positions) * sky).sum(axis=1) / 299792458


def write_table(path, extension, columns, units=None, **keywords):
    """Write a FITS table with Fermi's time keywords. A keyword set to None is left out."""
    table = fits.BinTableHDU(np.rec.fromarrays(list(columns.values()), dtype=_dtype(columns)), name=extension)
    for name, unit in (units or {}).items():
        table.columns[name].unit = unit
    table.header.update({key: value for key, value in (HEADER | keywords).items() if value is not None})
    fits.HDUList([fits.PrimaryHDU(), table]).writeto(path)
    return path


def _dtype(columns):
    arrays = {name: np.asarray(values) for name, values in columns.items()}
    return [(name, values.dtype, values.shape[1:]) for name, values in arrays.items()]
