"""Photons whose arrival times PINT folds to phases drawn from a profile."""

import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np
from enterprise import constants

from enterprise_gamma.compat.pint_offline import quiet_pint
from enterprise_gamma.data.events.fits_tables import DAY
from enterprise_gamma.data.events.ft1 import FERMI_MJDREF, Events
from enterprise_gamma.data.events.templates import Template, read_template
from enterprise_gamma.data.folding.arrivals import photon_arrivals
from enterprise_gamma.data.folding.phases import RADIO_DELAYS, RADIO_ONLY
from enterprise_gamma.data.limits import FREQUENCIES, MOCK_ROWS
from enterprise_gamma.data.pulsar import GammaPulsar
from enterprise_gamma.data.timing.exact_orbit import read_solution
from enterprise_gamma.data.timing.par import Par, parse_model, photon_clock
from enterprise_gamma.data.timing.par_output import format_solution
from enterprise_gamma.data.timing.series import FourierSeries
from enterprise_gamma.data.timing.solution import Solution
from enterprise_gamma.data.timing.tim import load_toas
from enterprise_gamma.errors import InputError, require_positive, require_whole
from enterprise_gamma.simulation.arrival import arrive, phase_zero, true_solution, turns_at
from enterprise_gamma.simulation.mock import Mock
from enterprise_gamma.simulation.options import START, Seed, generator
from enterprise_gamma.simulation.pars import made_up_par, par_text
from enterprise_gamma.simulation.red import Curve, Noise, realise
from enterprise_gamma.simulation.tim import placed_tim, tracking
from enterprise_gamma.types import Array, PathLike, Pulsar

TEMPLATE = Template(np.array([0.5, 0.3]), np.array([0.25, 0.65]), np.array([0.02, 0.04]))


def photon_pulsar(
    seed: Seed,
    *,
    par: PathLike | None = None,
    like: GammaPulsar | Events | None = None,
    template: Template | PathLike = TEMPLATE,
    count: int = 2000,
    years: float = 10.0,
    weight: float = 0.7,
    binary: bool = False,
    offsets: Mapping[str, float] | None = None,
    spin: Noise = None,
    orbit: Noise = None,
    waves: int = 0,
    radio: Mock | None = None,
) -> Mock:
    """A `GammaPulsar` of geocentred photons, each from the pulsar with the probability of its weight.

    Parameters
    ----------
    par : a par file or its text. By default that of ``like``, or else ``made_up_par(binary=binary)``.
    like : a real pulsar, whose times, weights and energies are kept. With none, ``count`` photons of mean
        ``weight`` are made up over ``years`` from MJD 54700.
    template : the true profile or its file. Its slopes make it change with energy.
    offsets : the true timing parameters less the par file's, in PINT's units.
    spin, orbit : a delay and a shift of TASC or T0, on top of any wave terms in the par file. Each is a
        `Spectrum`, a function of ``toas``, or a list of those. The shift acts through PINT's nonlinear orbit.
    waves : gives the returned par file this many WaveX and ORBWAVE terms that follow the noise, as a real
        one has when the noise is large. A fit starts from them, but its posterior does not depend on them.
    radio : a `radio_pulsar`, whose TOAs join the photons. Their residuals come on top of all the above, so
        give that one only white and DM noise.
    """
    rng, offsets = generator(seed), dict(offsets or {})
    require_whole(0, waves=waves)
    FREQUENCIES.check(waves, "waves")
    template = template if isinstance(template, Template) else read_template(template)
    events = _made_up(count, years, weight, rng) if like is None else _geocentred(like)
    text = _par(par, like, years, binary)
    text = text if radio is None else tracking(text)
    times = np.append(events.mjds.astype(float) * DAY, [] if radio is None else radio.psr.toas)
    delay, shift = (realise(noise, times, rng) for noise in (spin, orbit))
    phases = draw_phases(template, events.weights, events.energies, rng)
    with tempfile.TemporaryDirectory() as folder, quiet_pint():
        model = parse_model(text, "the mock par file")
        truth = true_solution(model, offsets, None if orbit is None else shift)
        truth = replace(truth, wavex=_delayed(truth, delay))
        tim = None if radio is None else _write_tim(Path(folder) / "mock.tim", model, truth, radio.psr)
        events, phases = _placed(events, phases, model, truth, tim)
        if waves and (spin is not None or orbit is not None):
            curves = (None if spin is None else delay, None if orbit is None else shift)
            text = _with_waves(model, times, waves, *curves)
        (Path(folder) / "mock.par").write_text(text, encoding="utf-8")
        psr = GammaPulsar(Path(folder) / "mock.par", events, tim=tim)
    psr.checksums = {}
    spins, shifts, dm, outliers = (_on_rows(psr, radio, name) for name in ("spin", "orbit", "dm", "outliers"))
    every = np.full(len(psr.toas), np.nan)
    every[psr.is_photon] = phases
    spins, shifts = spins + delay(psr.toas), shifts + shift(psr.toas)
    return Mock(psr, text, offsets, spins, shifts, dm, outliers > 0, template, every)


def draw_phases(template: Template, weights: Array, energies: Array, rng: np.random.Generator) -> Array:
    """Phases in [0, 1) of density ``w f + 1 - w``."""
    peaks = np.array([template.amplitudes, template.centres, template.widths])[:, :, None]
    if template.slopes is not None:
        peaks = peaks + template.slopes[:, :, None] * np.log10(energies / 1e3)
    amplitudes, centres, widths = np.broadcast_to(peaks, (3, len(template.centres), len(weights)))
    if not (amplitudes.min() >= 0 and amplitudes.sum(axis=0).max() <= 1 + 1e-9 and widths.min() > 0):
        raise InputError(
            "At every photon's energy, the template needs positive widths, and amplitudes that are not "
            "negative and sum to at most 1: mend it, or its slopes."
        )
    peak = (rng.random(len(weights)) >= weights * amplitudes.cumsum(axis=0)).sum(axis=0)
    own = (np.minimum(peak, len(centres) - 1), np.arange(len(weights)))
    pulsed = rng.normal(centres[own], widths[own])
    return np.where(peak < len(centres), pulsed, rng.random(len(weights))) % 1


def _made_up(count: int, years: float, weight: float, rng: np.random.Generator) -> Events:
    require_whole(2, count=count)
    MOCK_ROWS.check(count, "count")
    require_positive(years=years, weight=weight)
    if weight > 1:
        raise InputError(f"weight is the photons' mean probability, so it cannot be {weight}.")
    met = float(START - FERMI_MJDREF) * DAY + np.sort(rng.random(count)) * years * constants.yr
    weights = rng.beta(2 * weight, 2 * (1 - weight), count) if weight < 1 else np.ones(count)
    return Events(met, FERMI_MJDREF, "GEOCENTRIC", weights, 100 * 100 ** rng.beta(1.5, 2, count))


def _geocentred(like: GammaPulsar | Events) -> Events:
    events = getattr(like, "events", like)
    if not isinstance(events, Events):
        raise InputError("like must be an eg.GammaPulsar: for radio TOAs use radio_pulsar.")
    return Events(events.met, events.mjdref, "GEOCENTRIC", events.weights, events.energies)


def _par(par: PathLike | None, like: GammaPulsar | Events | None, years: float, binary: bool) -> str:
    if par is None and not isinstance(like, GammaPulsar):
        return made_up_par(years=years, binary=binary)
    if binary:
        raise InputError("binary=True is for a made-up par file: leave it out, as the par file decides.")
    return cast(GammaPulsar, like).parfile if par is None else par_text(par)


def _delayed(solution: Solution, delay: Curve) -> Any:
    """Stands in for the WaveX terms of ``solution``, adding any delay to them."""
    return lambda mjds: delay(mjds.astype(float) * DAY) + (solution.wavex(mjds) if solution.wavex else 0)


def _placed(
    events: Events, phases: Array, par: Par, truth: Solution, tim: Path | None
) -> tuple[Events, Array]:
    """The photons, each moved by under a period to its phase, in time order."""
    if tim is not None:
        load_toas(tim, par)  # which settles the clock
    bipm = photon_clock(par)
    zero, planets = phase_zero(truth, par), bool(par.model.PLANET_SHAPIRO.value)

    def moved(shifts: Array) -> Events:
        return replace(events, met=(events.met + shifts).astype(float))

    def fold(shifts: Array) -> tuple[Array, Array]:
        arrivals = photon_arrivals(moved(shifts), None, par.ephem, planets, bipm)
        turns, frequencies = turns_at(truth, arrivals, RADIO_DELAYS if tim is None else RADIO_ONLY)
        rounding = events.met + shifts - moved(shifts).met
        return turns - zero - phases + rounding * frequencies, frequencies

    placed = moved(arrive(fold, len(events))[0])
    order = np.argsort(placed.met, kind="stable")
    return replace(placed.select(order), uncut=None), phases[order]


def _with_waves(par: Par, times: Array, terms: int, delay: Curve | None, shift: Curve | None) -> str:
    """A par file whose wave terms follow its own together with the injected noise."""
    solution = read_solution(par)
    grid = np.linspace(times.min() - 1e3, times.max() + 1e3, 20 * terms)
    epoch = np.longdouble(round(grid.mean() / DAY))

    def fitted(curve: Curve, own: FourierSeries | None) -> FourierSeries:
        return FourierSeries.fit(grid, curve(grid) + (own(grid) if own else 0), terms)

    if delay is not None:
        if "IFunc" in par.model.components:
            raise InputError("waves cannot take the place of IFUNC terms: remove those, or leave waves out.")
        solution = solution.with_spin(fitted(delay, solution.spin_series()), epoch)
    if shift is not None:
        solution = solution.with_orbit(fitted(shift, solution.orbit_series()), epoch)
    return format_solution(par, solution, (grid[0] / DAY, grid[-1] / DAY))


def _write_tim(path: Path, par: Par, truth: Solution, psr: Pulsar) -> Path:
    path.write_text(
        placed_tim(par, truth, psr, np.ones(len(psr.toas), bool), psr.residuals), encoding="utf-8"
    )
    return path


def _on_rows(psr: GammaPulsar, radio: Mock | None, name: str) -> Array:
    """A part of the radio mock's truth, and zero on photons."""
    values = np.zeros(len(psr.toas))
    if radio is not None:
        lines = psr.tim_lines[~psr.is_photon]
        values[~psr.is_photon] = getattr(radio, name)[lines - lines.min()]
    return values
