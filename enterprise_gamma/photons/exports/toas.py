"""``write_toas``: pulse times of arrival from photons, as a tim file."""

import math
import re
from pathlib import Path
from typing import NamedTuple

import erfa
import numpy as np
from scipy.optimize import minimize_scalar

from enterprise_gamma import __version__, files, notices
from enterprise_gamma.compat.pint_offline import naming, quiet_pint
from enterprise_gamma.data import cautions
from enterprise_gamma.data.events.fits_tables import DAY, Paths
from enterprise_gamma.data.events.ft1 import Range
from enterprise_gamma.data.events.templates import Template, check_template, read_template
from enterprise_gamma.data.inputs import Inputs, choose_events, gather, pulse_arrivals
from enterprise_gamma.data.timing.par import load_model
from enterprise_gamma.errors import InputError, require_positive
from enterprise_gamma.photons import profile, profile_fit
from enterprise_gamma.photons.exports.source import require_free, source_of
from enterprise_gamma.photons.exports.spans import Measurement, choose_spans, measure
from enterprise_gamma.photons.likelihood import Photons, blocked
from enterprise_gamma.photons.signal import energy_blend, require_pulse, template_peaks
from enterprise_gamma.photons.solutions.stretches import expected_signal
from enterprise_gamma.results.record import RunRecord
from enterprise_gamma.types import Array, PathLike

_LEAST_SIGNAL, _REFITS = 5.0, 2
_LONG_SPAN = 60.0
"""In days. A span this long loses 4% of a yearly sinusoid."""
_MOST_MISSED = 0.2
"""The share of the spans with their full signal that may fail to give a TOA, without a warning."""


class PhotonToas(NamedTuple):
    """For each span: a long-double MJD as in the tim file, its error (s), and whether it ``is_toa``, or commented out.

    ``shifts`` are the turns by which the pulse follows the template. ``problems`` are reasons not to trust the file.
    """

    mjds: Array
    errors: Array
    shifts: Array
    is_toa: Array
    problems: list[str]


def write_toas(
    solution: PathLike | RunRecord,
    events: Paths,
    out: PathLike,
    ft2: Paths | None = None,
    *,
    template: PathLike | Template | None = None,
    signal: float = 30.0,
    days: float | None = None,
    weights: str | None = None,
    min_weight: float = 0.0,
    energy_range: Range | None = None,
    time_range: Range | None = None,
    ephem: PathLike | None = None,
    overwrite: bool = False,
) -> PhotonToas:
    """Write a maximum-likelihood TOA for each span of photons, at the geocentre, or the barycentre if they are.

    ``solution`` is a par file, a run or a run's directory. The TOAs mark phase zero of the ``template``: by default the
    run's, or else one fitted here. Each span has an expected ln likelihood of at least ``signal``, but lasts at most
    ``days``. One with no clear pulse is a comment. The other arguments are those of ``GammaPulsar``.
    """
    require_positive(signal=signal, days=1 if days is None else days)
    if signal < _LEAST_SIGNAL:
        raise InputError(
            f"signal must be at least {_LEAST_SIGNAL:g}, not {signal:g}: fainter spans give no TOAs."
        )
    with notices.collected() as said, notices.collected(warnings_only=True) as problems, quiet_pint():
        source = source_of(solution)
        template = source.template if template is None else template
        named = [*source, None if isinstance(template, Template) else template]
        require_free(out, overwrite, named)
        shape = template if template is None or isinstance(template, Template) else read_template(template)
        if shape:
            check_template(shape, "The template" if shape is template else template)
        with naming(source.par, None):
            par = load_model(source.par, ephem)
            cuts = {"min_weight": min_weight, "energy_range": energy_range, "time_range": time_range}
            inputs = gather(par, choose_events(par, events, weights=weights, **cuts), ft2, None, fit=False)
            require_free(out, overwrite, inputs.checksums)
            cautions.check_absolute_phase(par, inputs.events)
            folder = _Folder(inputs, shape)
            spans, found = folder.measure(signal, days or math.inf)
            shifts = np.array([own.shift for own in found])
            mjds, frequencies = pulse_arrivals(inputs, np.array([own.middle for own in found]), shifts)
        _check(folder, spans, found, signal)
    errors = np.array([own.error for own in found]) / frequencies
    lines = [
        "FORMAT 1",
        "MODE 1",
        f"C TOAs of {par.model.PSR.value} from photons, by enterprise_gamma {__version__} with {par.ephem} and:",
    ]
    lines += [f"C {path} (SHA-256 {checksum[:16]})" for path, checksum in inputs.checksums.items()]
    lines += [f"C {'WARNING' if line in problems else 'Note'}: {line}" for line in said]
    lines = [" ".join(line.split())[:900] for line in lines]  # tempo2 reads 1000 characters at a time.
    if inputs.events.timeref != "SOLARSYSTEM":
        mjds = _utc(mjds)
    lines += [_line(folder, *own) for own in zip(spans, found, mjds, errors, strict=True)]
    with files.writing_to(out):
        files.write_text(Path(out), "\n".join(lines) + "\n")
    return PhotonToas(mjds, errors, shifts, np.array([own.is_toa for own in found]), problems)


class _Folder:
    """The folded photons, and the profile ``peaks`` whose phase zero the TOAs mark."""

    log_energies: Array | None
    blend: Array | None

    def __init__(self, inputs: Inputs, template: Template | None) -> None:
        self.inputs, self.events, self.template = inputs, inputs.events, template
        self.name, self.phases = inputs.solution.model.PSR.value, inputs.rows.fold(inputs.solution).phases
        self.mjds, self.weights = self.events.mjds.astype(float), self.events.weights
        require_pulse(self.name, self.phases, self.weights)
        evolves = template is not None and template.slopes is not None
        self.log_energies, self.blend = (
            energy_blend(self.name, self.events.energies) if evolves else (None, None)
        )
        self.scale = 1.0

    def measure(self, wanted: float, days: float) -> tuple[list[slice], list[Measurement]]:
        """The spans and their measurements. The profile is then fitted again with their drift taken out."""
        self._fit(np.arange(len(self.phases)), self.phases)
        spans, found = self._measure(wanted, days)
        for _ in range(_REFITS):
            if (self.template is not None and self.scale == 1) or not self._fit_without_drift(spans, found):
                break
            spans, found = self._measure(wanted, days)
        if self.template is None:
            notices.notify(
                f"With no template, a profile of {self.peaks.shape[2]} peak(s) was fitted. Its phase zero is the par "
                "file's, on average over these photons: to join sets of TOAs, give them all one template."
            )
        elif self.scale != 1:
            notices.notify(
                f"The template's amplitudes are multiplied by {self.scale:.2g}, to suit these photons."
            )
        return spans, found

    def _fit_without_drift(self, spans: list[slice], found: list[Measurement]) -> bool:
        """Fit the profile to the spans with TOAs, each moved by its own shift, if those differ by more than noise."""
        good = [(span, own) for span, own in zip(spans, found, strict=True) if own.is_toa]
        shifts, errors = np.array([own.shift for _, own in good]), np.array([own.error for _, own in good])
        drifts = profile.wrap(shifts - np.angle(np.exp(2j * np.pi * shifts).sum()) / (2 * np.pi))
        if len(good) < 2 or np.mean((drifts / errors) ** 2) < 2:
            return False
        rows = [np.arange(span.start, span.stop) for span, _ in good]
        self._fit(
            np.concatenate(rows), np.concatenate([self.phases[own] - drifts[n] for n, own in enumerate(rows)])
        )
        return True

    def _photons(self, rows: slice | Array) -> Photons:
        return Photons(self.weights[rows], None if self.blend is None else self.blend[rows])

    def _fit(self, rows: Array, phases: Array) -> None:
        """A template keeps its shape and phase. Its pulsed share is fitted if clearly wrong, or errors would be too."""
        photons, phases = self._photons(rows), blocked(phases)
        if self.template is None:
            self.peaks = profile_fit.fit_profile(photons, phases)
            return
        peaks = template_peaks(self.template, self.log_energies)
        phases = phases - profile_fit.best_shift(photons, phases, peaks)

        def scaled(factor: float) -> Array:
            return peaks * np.array([factor, 1, 1])[:, None]

        def cost(log_factor: float) -> float:
            return -photons.log_likelihood(phases, scaled(math.exp(log_factor)))[0]

        best = minimize_scalar(cost, bounds=(-9, math.log(0.99 / peaks[:, 0].sum(axis=1).max())))
        self.scale = math.exp(best.x) if cost(0) - best.fun > 4.5 and abs(best.x) > 0.05 else 1.0
        self.peaks = scaled(self.scale)

    def _measure(self, wanted: float, days: float) -> tuple[list[slice], list[Measurement]]:
        every, model = self._photons(slice(None)), self.inputs.solution.model
        self.signal = expected_signal(self.weights, every.typical(self.peaks))
        information = every.information(self.peaks).ravel()
        glitches = [
            float(model[name].value)
            for name in model.params
            if name.startswith("GLEP_") and model[name].value
        ]
        spans = choose_spans(self.mjds, self.signal, wanted, days, glitches)
        return spans, [
            measure(self._photons(own), self.phases[own], self.peaks, self.events.met[own], information[own])
            for own in spans
        ]


def _check(folder: _Folder, spans: list[slice], found: list[Measurement], wanted: float) -> None:
    """Say what the TOAs cannot be used for, and where the pulse should have been seen but was not."""
    good, inputs = np.array([own.is_toa for own in found]), folder.inputs
    strong = np.array([folder.signal[span].sum() > max(0.9 * wanted, 20) for span in spans])
    absent = np.array([own.limit is not None for own in found])
    if not good.any():
        notices.warn("No span shows the pulse clearly, so the file has no TOAs: raise --signal or --days.")
        return
    if (missed := np.flatnonzero(strong & absent)).size > max(_MOST_MISSED * strong.sum(), 2):
        first, last = folder.mjds[[spans[missed[0]].start, spans[missed[-1]].stop - 1]]
        notices.warn(
            f"{missed.size} of {len(spans)} spans, between MJD {first:.2f} and {last:.2f}, lack the pulse that they "
            f"should show. {inputs.par.source} may not hold the phase there: try enterprise-gamma fit --extend."
        )
    longest = max(np.ptp(folder.mjds[span]) for span, own in zip(spans, good, strict=True) if own)
    binary = inputs.solution.binary is not None
    blurred = ["the orbit"] * bool(binary and longest * DAY * inputs.solution.orbital_frequency > 0.15)
    blurred += ["position, proper motion and parallax"] * bool(longest > _LONG_SPAN)
    if blurred:
        notices.notify(
            f"Spans of up to {longest:.3g} days average over {' and over '.join(blurred)}. Hold those parameters fixed "
            "in a fit to these TOAs, or fit the photons themselves."
        )
    if inputs.par.units == "TCB" and inputs.events.timeref == "SOLARSYSTEM":
        notices.notify(f"These barycentric TOAs are in TDB, though {inputs.par.source} is in TCB.")


def _utc(tt: Array) -> Array:
    """MJDs as tim files have them, in which a day with a leap second is counted as any other."""
    utc = tt
    for _ in range(2):
        utc = (
            tt
            - (32.184 + erfa.dat(*erfa.jd2cal(erfa.DJM0, np.floor(utc).astype(float))).astype(np.longdouble))
            / DAY
        )
    return utc


def _line(folder: _Folder, span: slice, found: Measurement, mjd: np.longdouble, error: float) -> str:
    """A TOA at infinite frequency, which tim files write as 0."""
    mission, mjds = re.sub(r"\W", "_", folder.events.mission), folder.mjds[span]
    backend, site = (
        "LAT" if mission == "Fermi" else mission,
        "@" if folder.events.timeref == "SOLARSYSTEM" else "coe",
    )
    time = np.format_float_positional(mjd, 15, unique=False)
    flags = f"-f {backend} -pta {mission} -nphotons {len(mjds)} -lnl {found.log_ratio:.1f}"
    flags += f" -first {mjds[0]:.5f} -last {mjds[-1]:.5f}"
    if found.limit is not None:
        flags += f" -upper_limit {found.limit:.2f}"
    elif found.is_ambiguous:
        flags += " -ambiguous 1"
    return f"{'' if found.is_toa else 'C '}photons 0.0 {time} {1e6 * error:.4f} {site} {flags}"
