"""From a pulsar's files to everything that folding needs."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from pint.models import TimingModel
from pint.toa import TOAs

from enterprise_gamma import files, notices
from enterprise_gamma.data import cautions
from enterprise_gamma.data.events.fits_tables import DAY, Paths, expand_paths
from enterprise_gamma.data.events.ft1 import Events, read_events
from enterprise_gamma.data.events.missions import FERMI
from enterprise_gamma.data.folding.arrivals import Arrivals, photon_arrivals
from enterprise_gamma.data.folding.columns import free_parameters, freeze_wander
from enterprise_gamma.data.folding.rows import Rows
from enterprise_gamma.data.limits import check_size
from enterprise_gamma.data.spacecraft.positions import locate
from enterprise_gamma.data.timing.exact_orbit import read_solution
from enterprise_gamma.data.timing.par import Par, photon_clock, photon_reference
from enterprise_gamma.data.timing.reference import reference_arrival
from enterprise_gamma.data.timing.solution import Solution
from enterprise_gamma.data.timing.tim import load_toas
from enterprise_gamma.errors import InputError
from enterprise_gamma.types import Array, PathLike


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
    tim_noise: dict[str, float]


def sky_position(model: TimingModel) -> tuple[float, float]:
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


def gather(par: Par, events: Events, ft2: Paths | None, tim: PathLike | None, fit: bool = True) -> Inputs:
    """Read the remaining files, check that they belong together, and put the rows in time order.

    Without ``fit``, the par file's fit flags are not read.
    """
    model = par.model
    radio = None if tim is None else load_toas(tim, par)  # which adds the tim file's JUMPs to the model
    freeze_wander(model)
    bipm = photon_clock(par)
    photon_reference(par)
    solution = read_solution(par)
    barycentred = events.timeref == "SOLARSYSTEM"
    fitpars = free_parameters(solution.model, par.source, radio is not None, barycentred) if fit else []
    check_size(len(events) + (len(radio.toas) if radio else 0), len(fitpars))
    orbit_files = _orbit_files(events, ft2)
    spacecraft, error = None, 0.0
    if events.timeref == "LOCAL":
        located = locate(events, orbit_files or None)
        events, spacecraft, error = located.events, located.positions / 1e3, located.error
    photons = photon_arrivals(events, spacecraft, par.ephem, bool(model.PLANET_SHAPIRO.value), bipm)
    cautions.check_validity(par, events)
    cautions.check_correction(par, events)
    cautions.check_resolution(par, events)
    cautions.check_jumps(par, photons, radio is not None)
    if radio:
        cautions.check_pulse_numbers(par, radio)
    rows, order = _rows(par, photons, radio.toas if radio else None).in_time_order(solution)
    places = [radio.lines[index] for index in order] if radio else []
    return Inputs(
        par=replace(par, model=solution.model),
        solution=solution,
        rows=rows,
        events=events,
        fitpars=fitpars,
        position_error=error,
        checksums=checksums([par.source, *events.sources, *orbit_files, *(radio.files if radio else ())]),
        tim_files=np.array([path for path, _ in places], dtype=str),
        tim_lines=np.array([line for _, line in places], dtype=int),
        tim_noise=radio.noise if radio else {},
    )


def pulse_arrivals(inputs: Inputs, met: Array, phases: Array) -> tuple[Array, Array]:
    """The long-double MJDs nearest to the times ``met`` at which the model has these phases, and its frequencies there.

    They are at the geocentre in TT(TAI), or at the barycentre in TDB if the events are.
    """
    par, events, ones = inputs.par, inputs.events, np.ones(len(met))
    timeref, bipm = events.timeref.replace("LOCAL", "GEOCENTRIC"), photon_clock(par)
    for _ in range(4):  # Each step leaves only the Doppler shift's share of the error.
        points = Events(met, events.mjdref, timeref, ones, ones)
        photons = photon_arrivals(points, None, par.ephem, bool(par.model.PLANET_SHAPIRO.value), bipm)
        folded = Rows(photons, None, inputs.rows.zero, ones > 0).fold(inputs.solution)
        step = ((phases - folded.phases + 0.5) % 1 - 0.5) / folded.spin_frequencies
        met = met + step
    return points.mjds + step / DAY, folded.spin_frequencies


def _orbit_files(events: Events, ft2: Paths | None) -> list[str]:
    kind = "FT2 file" if events.mission == FERMI else "orbit file"
    if ft2 is not None and events.timeref != "LOCAL":
        notices.notify(f"The {kind} is not used: these {events.timeref} times need no spacecraft position.")
        return []
    return [] if ft2 is None else expand_paths(ft2, kind)


def _rows(par: Par, photons: Arrivals, toas: TOAs | None) -> Rows:
    """Photons, then radio TOAs."""
    zero = reference_arrival(par.model, par.ephem)
    radio = None if toas is None else Arrivals.from_toas(toas, par.model)
    return Rows(photons, radio, zero, np.arange(len(photons) + len(radio or ())) < len(photons))


def checksums(paths: Iterable[str]) -> dict[str, str]:
    """The SHA-256 of each path that is a file."""
    return {path: files.checksum(path) for path in paths if Path(path).is_file()}
