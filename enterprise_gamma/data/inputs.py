"""From a pulsar's files to everything that folding needs."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from enterprise_gamma import files, notices
from enterprise_gamma.arrays import Array, PathLike
from enterprise_gamma.data import cautions
from enterprise_gamma.data.arrivals import Arrivals, photon_arrivals
from enterprise_gamma.data.columns import free_parameters
from enterprise_gamma.data.events import Events, read_events
from enterprise_gamma.data.fits_tables import Paths, expand_paths
from enterprise_gamma.data.limits import check_size
from enterprise_gamma.data.par import Par, photon_reference
from enterprise_gamma.data.rows import Rows
from enterprise_gamma.data.solution import Solution
from enterprise_gamma.data.spacecraft import locate
from enterprise_gamma.data.tim import load_toas
from enterprise_gamma.data.wander import freeze_wander
from enterprise_gamma.errors import InputError


@dataclass(frozen=True, eq=False)
class Inputs:
    """``par`` holds the model of ``solution``. ``tim_files`` and ``tim_lines`` go with ``rows.radio``."""

    par: Par
    solution: Solution
    rows: Rows
    events: Events
    fitpars: list[str]
    position_error: float
    checksums: dict[str, str]
    tim_files: Array
    tim_lines: Array


def sky_position(model: Any) -> tuple[float, float]:
    """ICRS right ascension and declination in radians, at POSEPOCH."""
    x, y, z = np.asarray(model.ssb_to_psb_xyz_ICRS().value, dtype=float)
    return float(np.arctan2(y, x) % (2 * np.pi)), float(np.arctan2(z, np.hypot(x, y)))


def choose_events(par: Par, events: Paths | Events, **choices: Any) -> Events:
    """Read the photons with `read_events`'s ``choices``, unless they come ready-made."""
    if not isinstance(events, Events):
        ra, dec = np.degrees(sky_position(par.model))
        return read_events(events, position=(ra, dec), **choices)
    if given := [name for name, choice in choices.items() if choice is not None and choice != 0]:
        raise InputError(f"{', '.join(given)} cannot be applied to an Events object: give it to read_events.")
    if not len(events) or not np.isfinite(events.met).all():
        raise InputError("The Events object needs at least one photon, and a finite time for each.")
    return events.select(np.argsort(events.met, kind="stable")) if (np.diff(events.met) < 0).any() else events


def gather(par: Par, events: Events, ft2: Paths | None, tim: PathLike | None) -> Inputs:
    model = par.model
    freeze_wander(model)
    fitpars = free_parameters(model, par.source, tim is not None, events.timeref == "SOLARSYSTEM")
    check_size(len(events), len(fitpars))
    photon_reference(par)
    radio = None if tim is None else load_toas(tim, par)
    orbit_files = [] if ft2 is None or events.timeref != "LOCAL" else expand_paths(ft2, "FT2 file")
    if ft2 is not None and not orbit_files:
        notices.notify(f"The FT2 file is not used: these {events.timeref} times need no spacecraft position.")
    spacecraft, error = None, 0.0
    if events.timeref == "LOCAL":
        located = locate(events, orbit_files or None)
        events, spacecraft, error = located.events, located.positions / 1e3, located.error
    photons = photon_arrivals(events, spacecraft, par.ephem, bool(model.PLANET_SHAPIRO.value))
    cautions.check_validity(par, events)
    cautions.check_correction(par, events)
    cautions.check_jumps(par, photons, radio is not None)
    solution = Solution.from_model(model)
    rows, order = _rows(par, photons, None if radio is None else radio.toas).in_time_order(solution)
    tim_files = np.array([] if radio is None else getattr(radio, "files", [str(tim)] * len(order)), dtype=str)
    tim_lines = np.array([] if radio is None else getattr(radio, "lines", [0] * len(order)), dtype=int)
    checksums = _checksums([par.source, *events.sources, *orbit_files, *dict.fromkeys(tim_files.tolist())])
    par = replace(par, model=solution.model)
    return Inputs(par, solution, rows, events, fitpars, error, checksums, tim_files[order], tim_lines[order])


def _rows(par: Par, photons: Arrivals, toas: Any) -> Rows:
    """Photons, then radio TOAs. Phase zero gets the radio TOAs' clock corrections, so that both share it."""
    model = par.model
    settings = SimpleNamespace(
        clock_corr_info={"include_bipm": False}, ephem=par.ephem, planets=bool(model.PLANET_SHAPIRO.value)
    )
    zero = Arrivals.from_toas(model.get_TZR_toa(settings if toas is None else toas), model)
    radio = None if toas is None else Arrivals.from_toas(toas, model)
    return Rows(photons, radio, zero, np.arange(len(photons) + len(radio or ())) < len(photons))


def _checksums(paths: Iterable[str]) -> dict[str, str]:
    return {path: files.checksum(path) for path in paths if Path(path).is_file()}
