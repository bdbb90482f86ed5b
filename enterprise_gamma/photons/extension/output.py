"""A track as a par file: a polynomial, glitches, and as many WaveX and ORBWAVE terms as its noise needs."""

import copy
from dataclasses import dataclass, replace

import numpy as np

from enterprise_gamma.data.events.fits_tables import DAY
from enterprise_gamma.data.pulsar import GammaPulsar
from enterprise_gamma.data.timing.par_output import with_dates
from enterprise_gamma.data.timing.series import FourierSeries
from enterprise_gamma.data.timing.waves import par_line
from enterprise_gamma.photons.extension.epochs import steps
from enterprise_gamma.photons.extension.reference import (
    OFFERED,
    PlainFold,
    orbit_names,
    orbit_offsets,
    refolded,
    rewritten,
    since_epoch,
    turns_of,
    without_uncertainties,
)
from enterprise_gamma.photons.extension.smoother import TrackFit, converge, triangle
from enterprise_gamma.photons.extension.track import CELLS, NO_CUBIC, QUIET, PhaseTrack, strengths
from enterprise_gamma.types import Array

_NEEDED = (2.0, 4.0)
"""The ln evidence for which the spin, and the orbit, keep their noise."""
_ASKED, _BRAKING = 4.0, 2.5
"""The sigmas for which a parameter, and F2, get a fit flag."""
_HARMONICS = (30, 40, 55, 75, 100, 140, 200, 300)
_PERIOD = 1.3
"""That of the lowest harmonic, over the span, so that the ends need not meet."""
_MOST_POINTS, _SLACK = 3000, 100.0
"""The photons to which a series is fitted, and the factor on the noise's variance that holds its terms."""
_LOSS = 0.05
"""The ln likelihood that a series may lose against the track, for each harmonic. It then ends a little beyond the
frequency at which the noise sinks under the photons' own."""


@dataclass(frozen=True)
class Glitch:
    """One that was found. Its epoch is an MJD between ``earliest`` and ``latest``.

    ``frequency`` (Hz) and ``spin_down`` (Hz/s) are its lasting steps, and each of its ``recoveries`` is a further
    step in Hz with its decay time in days. If it is not ``counted``, whole turns across it are unknown: they
    trade against its epoch, and change no phase.
    """

    epoch: float
    earliest: float
    latest: float
    phase: float
    frequency: float
    spin_down: float
    recoveries: tuple[tuple[float, float], ...]
    counted: bool

    @classmethod
    def of(cls, fit: TrackFit, number: int) -> "Glitch":
        stream, found = fit.track.stream, fit.track.glitches[number]
        (sizes, errors), seconds = fit.steps(number), stream.seconds
        furthest = np.abs(steps(fit, number, np.array([found.earliest, found.latest]))).max()
        counted = furthest + 3 * errors[0] < 0.9 and abs(sizes[0]) < 0.1 + 2 * errors[0]
        pairs = zip(sizes[3:].tolist(), found.decays, strict=True)
        recoveries = tuple((float(size / seconds), float(decay * seconds / DAY)) for size, decay in pairs)
        epoch, earliest, latest = (
            float(stream.mjd(own)) for own in (found.epoch, found.earliest, found.latest)
        )
        phase, frequency, spin_down = (sizes[:3] / seconds ** np.arange(3)).tolist()
        return cls(epoch, earliest, latest, phase, frequency, spin_down, recoveries, bool(counted))

    def terms(self) -> list[dict[str, float]]:
        """As a par file has it. PINT's glitch has one recovery, so a second is a glitch of its own."""
        found = [{"GLEP": self.epoch, "GLF0D": size, "GLTD": decay} for size, decay in self.recoveries] or [
            {}
        ]
        found[0] = {
            "GLEP": self.epoch,
            "GLPH": self.phase,
            "GLF0": self.frequency,
            "GLF1": self.spin_down,
        } | found[0]
        return found


class Written:
    """``text`` is the par file, which holds for the pulsar's rows ``kept``.

    ``loss`` is the ln likelihood by which it is expected to fall short of the track.
    """

    def __init__(self, reference: PlainFold, fit: TrackFit) -> None:
        self.reference, stream = reference, fit.track.stream
        self.fit, self._noisy, unasked = _least_model(reference, fit)
        track, rows, plain = self.fit.track, fit.track.rows, reference.psr
        self.glitches = tuple(Glitch.of(self.fit, number) for number in range(len(track.glitches)))
        self._points = np.unique(np.linspace(rows.start, rows.stop - 1, _MOST_POINTS).astype(int))
        self._information = self.fit.information.sum() / len(self._points)
        ends = reference.index[[rows.start, rows.stop - 1]].tolist()
        self.kept = slice(ends[0] * (track.first > 0), ends[1] + 1 if track.last < CELLS else len(plain.toas))

        offsets = dict(
            zip(reference.names, self.fit.constants.mean[: len(stream.means)] * reference.widths, strict=True)
        )
        moved = plain.refit({name: value for name, value in offsets.items() if name not in unasked})
        text = rewritten(
            moved,
            copy.deepcopy(moved._inputs.solution.model),
            {name: False for name in unasked if name != "F2"},
        )
        psr = refolded(plain, text + self._added_lines(unasked))
        psr, shift = self._with_orbit(psr) if stream.rate else (psr, track.shift)
        psr = self._with_spin(psr, replace(track, shift=shift))
        self.loss = 0.5 * self._information * np.sum(self._left(psr, track) ** 2)
        self.text = with_dates(without_uncertainties(psr.parfile), *psr.stoas[self.kept][[0, -1]] / DAY)

    def _added_lines(self, unasked: list[str]) -> str:
        """The glitches, and at zero the derivatives that are to be fitted."""
        reference = self.reference
        names = ["F2"] * ("F2" not in unasked) + [
            name for name in ("PBDOT", "FB1") if name in reference.dropped
        ]
        lines = [f"{name} 0 1" for name in names]
        taken = [
            int(name[5:]) for name in reference.psr._inputs.solution.model.params if name.startswith("GLEP_")
        ]
        terms = (own for glitch in self.glitches for own in glitch.terms())
        numbers = (number for number in range(1, 1000) if number not in taken)
        for own, number in zip(terms, numbers, strict=False):
            lines += [
                f"{par_line(f'{key}_{number}', own[key])} {int(key not in ('GLEP', 'GLTD'))}" for key in own
            ]
        return "".join(f"{line}\n" for line in lines)

    def _with_orbit(self, psr: GammaPulsar) -> tuple[GammaPulsar, Array]:
        """With the shift that it then has at the points."""
        track, unit, index = self.fit.track, self.reference.unit, self.reference.index[self._points]
        design = since_epoch(psr, index)[:, None] ** np.arange(2 + (orbit_names(psr)[2] in psr.fitpars))
        terms, series = self._series(
            psr, design, unit * track.shift[self._points], 1, np.full(len(index), unit)
        )
        shift = track.shift.copy()
        shift[self._points] = (design @ terms + (series(psr.toas[index]) if series else 0)) / unit
        return psr.refit(orbit_offsets(psr, terms), orbit=series), shift

    def _with_spin(self, psr: GammaPulsar, track: PhaseTrack) -> GammaPulsar:
        """In a few passes, as a delay of many turns is not quite linear."""
        names = [name for name in ("Offset", "F0", "F1", "F2") if name in psr.fitpars]
        index, count = self.reference.index[self._points], 0
        turns = (
            psr.Mmat[index][:, [psr.fitpars.index(name) for name in names]]
            * psr.spin_frequencies[index, None]
        )
        for _ in range(3):
            periods = 1 / psr.spin_frequencies[index]
            delays = (0 if psr.spin_wander is None else psr.spin_wander[index]) - self._left(
                psr, track
            ) * periods
            terms, series = self._series(psr, turns * periods[:, None], delays, 0, periods, count)
            count = 0 if series is None else len(series.frequencies)
            psr = psr.refit(dict(zip(names, terms, strict=True)), spin=series)
        return psr

    def _left(self, psr: GammaPulsar, track: PhaseTrack) -> Array:
        """The turns that a pulsar's phases lack of the track's."""
        reference, points = self.reference, self._points
        target = reference.plain_turns[points] + track.correction(slice(None))[points]
        left = target - turns_of(psr, reference.index[points])
        return (left - left.mean()).astype(float)

    def _series(
        self,
        psr: GammaPulsar,
        design: Array,
        values: Array,
        chain: int,
        units: Array,
        count: int = 0,
    ) -> tuple[Array, FourierSeries | None]:
        """Seconds, of which ``units`` make a turn, as these columns and the fewest harmonics that will do."""
        track, toas = self.fit.track, psr.toas[self.reference.index[self._points]]
        period, roots = _PERIOD * np.ptp(toas), np.sqrt(self._information) / units
        norms, flat = np.linalg.norm(design * roots[:, None], axis=0), design.shape[1]
        for harmonics in [count] if count else _HARMONICS if self._noisy[chain] else [0]:
            frequencies = np.arange(1, harmonics + 1) / period
            speeds = 2 * np.pi * frequencies * track.stream.seconds
            power = (
                2 * strengths(track.noise)[chain] @ [speeds**-4, speeds**-6] * track.stream.seconds / period
            )
            widths, angles = (
                np.tile(np.sqrt(_SLACK * power) * units.mean(), 2),
                2 * np.pi * np.outer(toas, frequencies),
            )
            matrix = (
                np.hstack([design / norms, np.hstack([np.sin(angles), np.cos(angles)]) * widths])
                * roots[:, None]
            )
            held = np.eye(2 * harmonics, flat + 2 * harmonics, flat)
            upper = triangle(np.block([[matrix, (values * roots)[:, None]], [held, held[:, :1] * 0]]))
            terms = np.linalg.solve(upper[:-1, :-1], upper[:-1, -1])
            if np.sum((matrix @ terms - values * roots) ** 2) / 2 < 1 + _LOSS * harmonics:
                break
        series = FourierSeries(frequencies, *(terms[flat:] * widths).reshape(2, -1)) if harmonics else None
        return terms[:flat] / norms, series


def _least_model(reference: PlainFold, fit: TrackFit) -> tuple[TrackFit, list[bool], list[str]]:
    """Without the noise that is not needed, and without the offered parameters, named last, that are not asked for."""
    track, names = fit.track, reference.names
    sigmas = np.abs(fit.constants.mean) / np.sqrt(fit.constants.covariance.diagonal())
    groups = (
        [name for name in group if name in names and name not in reference.given.fitpars] for group in OFFERED
    )
    unasked = [
        name for own in groups if all(sigmas[names.index(name)] < _ASKED for name in own) for name in own
    ]
    stream = replace(track.stream, columns=track.stream.columns * ~np.isin(names, unasked))
    middle = fit.smoother.estimate((track.first + track.last) // 2, track.first, track.last, track.noise)
    if abs(middle.mean[3]) < _BRAKING * np.sqrt(middle.covariance[3, 3]) and "F2" not in reference.dropped:
        unasked, stream = [*unasked, "F2"], replace(stream, braking=NO_CUBIC)
    fit, noisy = converge(replace(track, stream=stream)), []
    for chain in range(stream.chains):
        noise = fit.track.noise.copy()
        noise[chain] = QUIET
        quiet = converge(replace(fit.track, noise=noise))
        noisy.append(bool(quiet.log_evidence < fit.log_evidence - _NEEDED[chain]))
        fit = fit if noisy[-1] else quiet
    return fit, noisy, unasked
