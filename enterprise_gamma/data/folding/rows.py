"""Photons and radio TOAs as the rows of one pulsar, folded a chunk at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from pint.models import TimingModel

from enterprise_gamma.data.events.fits_tables import DAY
from enterprise_gamma.data.folding.arrivals import Arrivals
from enterprise_gamma.data.folding.phases import RADIO_DELAYS, RADIO_ONLY, Fold
from enterprise_gamma.data.folding.pulses import choose_pulses
from enterprise_gamma.data.timing.solution import Solution
from enterprise_gamma.errors import InputError
from enterprise_gamma.types import Array


@dataclass(frozen=True, eq=False)
class Folded:
    """One value a row of each, as `GammaPulsar` describes them. Wander is zero where it has None."""

    toas: Array
    phases: Array
    residuals: Array
    spin_frequencies: Array
    spin_wander: Array
    orbit_wander: Array
    freqs: Array


@dataclass(frozen=True, eq=False)
class Rows:
    """``is_photon`` interleaves ``photons`` and ``radio``, each in its order. ``zero`` is the TZR TOA."""

    photons: Arrivals
    radio: Arrivals | None
    zero: Arrivals
    is_photon: Array

    def __len__(self) -> int:
        return len(self.is_photon)

    @cached_property
    def span(self) -> tuple[float, float]:
        """The first and last MJD."""
        mjds = self.column("mjd_float")
        return float(mjds.min()), float(mjds.max())

    def merge(self, photons: ArrayLike, radio: ArrayLike) -> Array:
        """One array for all rows, from the values (or one value) of each kind."""
        photons, radio = np.asarray(photons), np.asarray(radio)
        if self.radio is None:
            return photons if photons.ndim else np.broadcast_to(photons, len(self))
        merged = np.empty((len(self), *photons.shape[1:]), dtype=np.result_type(photons, radio))
        merged[self.is_photon], merged[~self.is_photon] = photons, radio
        return merged

    def column(self, name: str) -> Array:
        """A column of `Arrivals` that both kinds have."""
        return self.merge(self.photons.columns[name], (self.radio or self.photons).columns[name])

    def in_time_order(self, solution: Solution) -> tuple["Rows", Array]:
        """The rows sorted by barycentric time, and the order in which that puts the radio TOAs."""
        if self.radio is None:
            return self, np.arange(0)
        toas = self.fold(solution).toas
        order = np.argsort(toas[~self.is_photon], kind="stable")
        times = np.append(np.maximum.accumulate(toas[self.is_photon]), toas[~self.is_photon])
        is_photon = np.argsort(times, kind="stable") < len(self.photons)
        return replace(self, radio=self.radio.select(order), is_photon=is_photon), order

    def fold(self, solution: Solution) -> Folded:
        return self._collect(solution, self._folds(solution))

    def fold_with_orbit(self, solution: Solution) -> tuple[Folded, Array]:
        """The fold, and each row's phase of the orbit in [0, 1)."""
        phases = np.empty(len(self))

        def noted() -> Iterator[tuple[Array, Fold]]:
            for rows, fold in self._folds(solution):
                phases[rows] = (fold.orbits % 1).astype(float) % 1
                yield rows, fold

        return self._collect(solution, noted()), phases

    def fold_and_design(self, solution: Solution, fitpars: Sequence[str]) -> tuple[Folded, Array, Array]:
        """The fold, the design matrix ("Offset" first) and the orbit's derivative, in one pass."""
        matrix, orbit = np.empty((len(self), len(fitpars))), np.empty(len(self))

        def differentiated() -> Iterator[tuple[Array, Fold]]:
            for rows, fold in self._folds(solution):
                matrix[rows, 0] = 1 / fold.frequencies
                matrix[rows, 1:], orbit[rows] = fold.derivatives(fitpars[1:])
                yield rows, fold

        return self._collect(solution, differentiated()), matrix, orbit

    def _collect(self, solution: Solution, folds: Iterator[tuple[Array, Fold]]) -> Folded:
        size = len(self)
        toas, phases, frequencies, spin, orbit = (np.empty(size) for _ in range(5))
        zero = Fold(solution, self.zero.as_toas(tzr=True)).turns[0]
        radio_turns = []
        for rows, fold in folds:
            turns = fold.turns - zero
            toas[rows] = fold.barycentric.astype(float) * DAY
            phases[rows] = (turns % 1).astype(float) % 1  # the cast can round up to 1
            frequencies[rows], spin[rows], orbit[rows] = fold.frequencies, fold.spin_wander, fold.orbit_wander
            if not self.is_photon[rows[0]]:
                radio_turns.append(turns)
        if not np.isfinite(phases).all():
            raise InputError(
                f"The timing model of {solution.model.PSR.value} gives no finite phase for some rows: "
                "check the values in its par file."
            )
        residuals, freqs = _wrapped(phases), np.full(size, np.inf)
        if self.radio is not None:
            model, radio = solution.model, ~self.is_photon
            residuals[radio] = _radio_residuals(np.concatenate(radio_turns), self.radio, model)
            freqs[radio] = model.barycentric_radio_freq(self.radio.as_toas()).to_value("MHz")
        return Folded(toas, phases, residuals / frequencies, frequencies, spin, orbit, freqs)

    def _folds(self, solution: Solution) -> Iterator[tuple[Array, Fold]]:
        # Alone, photons get any JUMP that selects them, as in PINT. Beside radio TOAs, JUMPs are the radio's.
        skip = RADIO_DELAYS if self.radio is None else RADIO_ONLY
        places = np.flatnonzero(self.is_photon)
        for rows, toas in self.photons.chunks():
            yield places[rows], Fold(solution, toas, skip)
        if self.radio is not None:
            places = np.flatnonzero(~self.is_photon)
            for rows, toas in self.radio.chunks():
                yield places[rows], Fold(solution, toas)


def _wrapped(turns: Array) -> Array:
    return turns - np.floor(turns + 0.5)


def _radio_residuals(turns: Array, radio: Arrivals, model: TimingModel) -> Array:
    """Turns from each TOA's own pulse."""
    turns, columns = turns + radio.columns["delta_pulse_number"], radio.columns
    added = np.array([float(word or 0) for word in radio.flags.get("phase", [""])])
    return (
        turns - choose_pulses(turns, columns["mjd_float"], columns.get("pulse_number"), added, model)
    ).astype(float)
