"""The spacecraft's position from Fermi's spacecraft (FT2) files, and from other missions' orbit files."""

from pathlib import Path

import numpy as np

from enterprise_gamma import notices
from enterprise_gamma.data.events import missions
from enterprise_gamma.data.events.fits_tables import Paths, Table, expand_paths, read_table
from enterprise_gamma.data.spacecraft.orbit_model import EARTH_GM, EARTH_J2, EARTH_RADIUS
from enterprise_gamma.errors import InputError
from enterprise_gamma.types import Array

_LONGEST_STEP = 125.0  # seconds between rows; interpolation across it is good to 30 m
_LONGEST_ROW = 61.0  # seconds from a row's START to its STOP
_SHORTEST_BASE = 10.0  # seconds; closer rows give a velocity too noisy to carry a position to STOP
_METRES = {"m": 1.0, "km": 1e3}
_LAYOUTS = {
    ("SC_POSITION",): "m",  # Fermi
    ("POSITION",): "km",  # NuSTAR and Swift
    ("GEI_X", "GEI_Y", "GEI_Z"): "km",  # XMM
    ("X", "Y", "Z"): "m",  # NICER and RXTE
}
"""The columns of a position in J2000 axes, with their unit if they state none."""


def read_orbit(paths: Paths, epoch: np.longdouble, mission: missions.Mission) -> tuple[Array, Array, Array]:
    """START and STOP (seconds since the MJD ``epoch``) and the (n, 3) positions at START (m), in order."""
    parts = [_rows(path, epoch, mission) for path in expand_paths(paths, "spacecraft file")]
    starts, stops, positions = (np.concatenate(column) for column in zip(*parts, strict=True))
    if len(starts) < 2:
        raise InputError(f"The {mission.orbit_file} has under two usable rows: download it again.")
    order = np.lexsort((-stops, starts))
    order = order[np.diff(starts[order], prepend=-np.inf) > 1e-3]  # files may overlap
    return starts[order], stops[order], positions[order]


def interpolate(times: Array, starts: Array, stops: Array, positions: Array) -> tuple[Array, Array]:
    """A mask of the ``times`` that the rows cover, and at those the positions (m).

    The path is the cubic that has the positions of two rows, and the Earth's gravity at each as its
    acceleration. These are the rows on either side. The last row before a gap has no successor, yet covers
    the time up to its STOP: there an earlier row is its partner.
    """
    row = np.maximum(np.searchsorted(starts, times, side="right") - 1, 0)
    later = np.minimum(row + 1, len(starts) - 1)
    earlier = np.maximum(np.searchsorted(starts, starts[row] - _SHORTEST_BASE, side="right") - 1, 0)
    between = (later > row) & (starts[later] - starts[row] <= _LONGEST_STEP)
    partner = np.where(between, later, earlier)
    step, elapsed = starts[partner] - starts[row], times - starts[row]
    closing = (times <= stops[row]) & (elapsed <= _LONGEST_ROW) & (-step <= _LONGEST_STEP)
    covered = (elapsed >= 0) & (between | (closing & (-step >= _SHORTEST_BASE)))

    h = step[covered, None]
    x = elapsed[covered, None] / h
    y = 1 - x
    r0, r1 = (positions[index[covered]].astype(float) for index in (row, partner))
    g0, g1 = _gravity(r0), _gravity(r1)
    position = y * r0 + x * r1 + h**2 / 6 * ((y**3 - y) * g0 + (x**3 - x) * g1)
    return covered, position


def _rows(path: str, epoch: np.longdouble, mission: missions.Mission) -> tuple[Array, Array, Array]:
    wanted = {"START", "STOP", "TIME", *(name for names in _LAYOUTS for name in names)}
    table = read_table(path, "SC_DATA", wanted.__contains__)
    _check_origin(table, mission)
    names = next((names for names in _LAYOUTS if all(name in table.columns for name in names)), ())
    positions = np.column_stack([table.columns[name] for name in names] or [np.empty(0)])
    time = "START" if "START" in table.columns else "TIME"
    if time not in table.columns or positions.shape[1] != 3:
        raise InputError(
            f"{path} lacks the columns of time or position (such as START and SC_POSITION, or TIME, X, Y and Z): "
            f"give {mission.name}'s {mission.orbit_file}."
        )
    starts = table.times(time, epoch)
    stops = table.times("STOP", epoch) if "STOP" in table.columns else starts
    unit = table.units[names[0]].lower() or _LAYOUTS[names]
    positions = positions.astype(float) * _METRES.get(unit, np.nan)
    heights = np.linalg.norm(positions, axis=1) - EARTH_RADIUS
    valid = (heights > 1e5) & (heights < mission.highest)
    if len(valid) and not valid.any():
        raise InputError(
            f"{path}: {', '.join(names)} is not {mission.name}'s orbit in {'metres' if unit == 'm' else unit}. "
            f"Use the original {mission.orbit_file}."
        )
    if not valid.all():
        notices.notify(
            f"{path}: left out {np.sum(~valid)} rows whose {names[0]} is impossible, "
            f"the first being row {np.argmin(valid) + 1}."
        )
    return starts[valid], stops[valid], positions[valid]


def _check_origin(table: Table, mission: missions.Mission) -> None:
    own = missions.mission_of(table)
    if own != mission and (table.word("TELESCOP") or "SC_POSITION" in table.names):
        raise InputError(
            f"{table.path} is from {own.name}, but the events are from {mission.name}: give its {mission.orbit_file}."
        )
    if table.word("TIMESYS", "TT") != "TT":
        raise InputError(
            f"{table.path} has TIMESYS = {table.word('TIMESYS')}, not TT: use the original {mission.orbit_file}."
        )
    if mission.name == "NuSTAR" and "_orb" in Path(table.path).name:
        notices.warn(
            f"{table.path} is good to only 0.5 ms, by PINT's account: give the {mission.orbit_file}."
        )


def _gravity(positions: Array) -> Array:
    """The acceleration (m/s^2) due to an oblate Earth, shape (n, 3)."""
    r = np.linalg.norm(positions, axis=1, keepdims=True)
    oblate = 1.5 * EARTH_J2 * (EARTH_RADIUS / r) ** 2 * ([1, 1, 3] - 5 * (positions[:, 2:] / r) ** 2)
    return -EARTH_GM / r**3 * positions * (1 + oblate)
