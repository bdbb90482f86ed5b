"""A pulsar whose rows are photons, with or without radio TOAs beside them."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import NoReturn

import astropy.units as u
import numpy as np

from enterprise_gamma import notices
from enterprise_gamma.compat.pint_offline import naming, quiet_pint
from enterprise_gamma.data import cautions
from enterprise_gamma.data.events.fits_tables import Paths
from enterprise_gamma.data.events.ft1 import Events, Range
from enterprise_gamma.data.fit_record import RadioRows, check_record
from enterprise_gamma.data.folding.columns import free_parameters, usable_columns
from enterprise_gamma.data.folding.pulses import is_numbered
from enterprise_gamma.data.folding.rows import Folded
from enterprise_gamma.data.inputs import Inputs, choose_events, gather
from enterprise_gamma.data.prepared import Prepared, read_prepared, write_prepared
from enterprise_gamma.data.stock import StockPulsar
from enterprise_gamma.data.timing.par import Par, load_model, written_model
from enterprise_gamma.data.timing.par_output import format_solution
from enterprise_gamma.data.timing.series import FourierSeries
from enterprise_gamma.data.timing.solution import Solution
from enterprise_gamma.errors import InputError, ModelError
from enterprise_gamma.types import Array, PathLike


class GammaPulsar(StockPulsar):
    """An enterprise pulsar made from a par file and events: Fermi's, or an X-ray mission's.

    Parameters
    ----------
    par : the par file.
    events : an event file, several, or a text file that lists them.
    ft2 : the spacecraft or orbit files for LOCAL times. With None, Fermi's orbit is rebuilt from the photons.
    weights : the column of weights, "computed", "none", or None to find the column.
    min_weight, energy_range (MeV), time_range (MJD) : cuts on the photons.
    tim : radio TOAs, which become rows beside the photons.
    ephem : an ephemeris name or ``.bsp`` file to use in place of the par file's.

    Attributes
    ----------
    is_photon, weights, energies (MeV) : one value a row, in time order; the last two are NaN on radio rows.
    phases : turns in [0, 1), as PINT's absolute phase.
    residuals : seconds from the nearest pulse, with no mean removed.
    spin_frequency, spin_frequencies : F0, and the spin frequency at each row, in Hz.
    Mmat, fitpars : adding ``delta`` to the par values changes the phases by
        ``-spin_frequencies * (Mmat @ delta)``.
    spin_wander : the delay of the WaveX, WAVE and IFUNC terms in seconds, or None.
    orbit_wander : the shift of TASC or T0 that the ORBWAVE terms amount to in seconds, or None.
    spin_series, orbit_series : those terms, less IFUNC, as `FourierSeries`, or None.
    position_error : the rms error, in seconds, of a spacecraft orbit rebuilt from the photons; else 0.

    Phase zero stays at the par file's TZR arrival time. So any change of the model, wander included, also
    shifts all rows alike, by a multiple of the "Offset" column.
    """

    problems: tuple[str, ...] = ()
    """What `eg.extend` could not settle. A run on this pulsar has these problems too."""

    def __init__(
        self,
        par: PathLike,
        events: Paths | Events,
        ft2: Paths | None = None,
        weights: str | None = None,
        min_weight: float = 0.0,
        tim: PathLike | None = None,
        ephem: PathLike | None = None,
        *,
        energy_range: Range | None = None,
        time_range: Range | None = None,
    ) -> None:
        with notices.collected() as said, quiet_pint(), naming(par, tim):
            self.par = load_model(par, ephem)
            cuts = {"min_weight": min_weight, "energy_range": energy_range, "time_range": time_range}
            inputs = gather(self.par, choose_events(self.par, events, weights=weights, **cuts), ft2, tim)
            folded, matrix, orbit = inputs.rows.fold_and_design(inputs.solution, inputs.fitpars)
            used = usable_columns(matrix, inputs.fitpars, inputs.rows.is_photon, self.par.source)
            if tim is not None:
                _check_radio(self.par, str(tim), inputs, folded, matrix)
        fitpars = [name for name, keep in zip(inputs.fitpars, used, strict=True) if keep]
        self._design = (matrix if used.all() else matrix.compress(used, axis=1), orbit)
        self._adopt(replace(inputs, fitpars=fitpars), folded, said)

    def _adopt(self, inputs: Inputs, folded: Folded, said: list[str]) -> None:
        super().__init__(inputs, folded)
        solution, rows = inputs.solution, inputs.rows
        self.events, self.notices, self.checksums = inputs.events, list(said), dict(inputs.checksums)
        self.position_error = inputs.position_error
        self.is_photon, self.phases = rows.is_photon, folded.phases
        self.weights = rows.merge(inputs.events.weights, np.nan)
        self.energies = rows.merge(inputs.events.energies, np.nan)
        self.spin_frequency, self.spin_frequencies = float(solution.model.F0.value), folded.spin_frequencies
        self.spin_wander = folded.spin_wander if solution.has_spin_wander else None
        self.orbit_wander = None if solution.orbwaves is None else folded.orbit_wander
        self.spin_series, self.orbit_series = solution.spin_series(), solution.orbit_series()
        self.designmatrix_units = [
            u.s / u.s,
            *(u.s / solution.model[name].units for name in self.fitpars[1:]),
        ]

    def __repr__(self) -> str:
        photons, rows = len(self.events), len(self.is_photon)
        radio = f", {rows - photons} radio TOAs" if rows > photons else ""
        return f"<GammaPulsar {self.name}: {photons} photons{radio}, {len(self.fitpars)} timing columns>"

    @cached_property
    def _design(self) -> tuple[Array, Array]:
        with quiet_pint():
            return self._inputs.rows.fold_and_design(self._inputs.solution, self.fitpars)[1:]

    @property
    def _designmatrix(self) -> Array:
        return self._design[0]

    @property
    def orbit_derivative(self) -> Array | None:
        """d(delay) / d(shift of TASC or T0) at each row, dimensionless; None for an isolated pulsar."""
        return None if self._inputs.solution.binary is None else self._design[1]

    @cached_property
    def tim_files(self) -> Array:
        """The tim file that each row came from; "" on photons."""
        return self._inputs.rows.merge("", self._inputs.tim_files)

    @cached_property
    def tim_lines(self) -> Array:
        """The line of each row in its tim file; 0 on photons."""
        return self._inputs.rows.merge(0, self._inputs.tim_lines)

    @cached_property
    def parfile(self) -> str:
        """The text of a par file that gives `phases`. Stock PINT reads it, less any `# tempo2:` lines."""
        return format_solution(self._inputs.par, self._inputs.solution, self._inputs.rows.span)

    @cached_property
    def par(self) -> Par:
        """The par file, read. After `refit` it is `parfile`."""
        par = self._inputs.par
        return replace(par, model=written_model(self.parfile), text=par.text or self.parfile)

    def refit(
        self,
        offsets: Mapping[str, float],
        spin: FourierSeries | None = None,
        orbit: FourierSeries | None = None,
        uncertainties: Mapping[str, float] | None = None,
    ) -> "GammaPulsar":
        """The same rows and `fitpars`, refolded with ``offsets`` (PINT's units) added to the par values.

        ``spin``, a delay, replaces all WaveX, WAVE and IFUNC terms. ``orbit``, a shift of TASC or T0 at
        harmonics of one frequency, replaces the ORBWAVE terms. ``uncertainties`` are written to `parfile`.
        "Offset" is ignored: phase zero stays at the TZR arrival time.
        """
        inputs = self._inputs
        epoch = np.longdouble(round(sum(inputs.rows.span) / 2))
        with quiet_pint():
            solution = inputs.solution.moved(self._fitted(offsets), self._fitted(uncertainties or {}))
            solution = solution if spin is None else solution.with_spin(spin, epoch)
            solution = solution if orbit is None else solution.with_orbit(orbit, epoch)
            inputs = replace(
                inputs, solution=solution, par=replace(inputs.par, model=solution.model, text="")
            )
            other = object.__new__(type(self))
            other._adopt(inputs, inputs.rows.fold(solution), self.notices)
        other._own_flags = dict(self._own_flags)
        return other

    def _revised(self, text: str, source: str, keep: slice = slice(None)) -> "GammaPulsar":
        """Some of the photons, of a pulsar without radio rows, under an edited `parfile`. TZR must be the same."""
        old, other = self._inputs, object.__new__(type(self))
        with notices.collected() as said, quiet_pint():
            solution = Solution.from_model(written_model(text))
            rows = replace(old.rows, photons=old.rows.photons.select(keep), is_photon=self.is_photon[keep])
            names = free_parameters(solution.model, source, False, old.events.timeref == "SOLARSYSTEM")
            folded, matrix, orbit = rows.fold_and_design(solution, names)
            used = usable_columns(matrix, names, rows.is_photon, source)
        other._design = (matrix.compress(used, axis=1), orbit)
        par = replace(old.par, model=solution.model, text=text, source=source, units="TDB")
        events, names = old.events.select(np.arange(len(old.events))[keep]), np.array(names)[used].tolist()
        other._adopt(
            replace(old, par=par, solution=solution, rows=rows, events=events, fitpars=names), folded, said
        )
        other._own_flags = {name: values[keep] for name, values in self._own_flags.items()}
        return other

    def timing_value(self, name: str) -> tuple[str, str]:
        """A parameter's value as a par file has it, and the unit of its offsets."""
        return self._inputs.solution.value(name)

    def timing_offset(self, name: str, value_text: str, sigma: float) -> tuple[float, float]:
        """A value and uncertainty as a par file has them, as an offset and a width in PINT's units."""
        if self._inputs.par.units == "TCB":
            notices.warn(
                f"The prior on {name} is read in TDB, though {self._inputs.par.source} is in TCB: "
                "convert its mean if that is in TCB too."
            )
        with quiet_pint():
            return self._inputs.solution.offset(name, value_text, sigma)

    def save(self, path: PathLike) -> None:
        """Write a feather file from which `load` restores this pulsar without its original files."""
        write_prepared(
            path, Prepared(self._inputs, self._folded, self._design, self._own_flags, self.notices)
        )

    @classmethod
    def load(cls, path: PathLike) -> "GammaPulsar":
        """Read what `save` wrote."""
        prepared = read_prepared(path)
        self = object.__new__(cls)
        self._design = prepared.design
        with quiet_pint():
            self._adopt(prepared.inputs, prepared.folded, prepared.notices)
        self._own_flags = prepared.flags
        return self

    def filter_data(self, *args: object, **kwargs: object) -> NoReturn:
        raise InputError(
            "A GammaPulsar's rows cannot be filtered afterwards: make it with time_range, energy_range "
            "or min_weight."
        )

    def to_feather(self, *args: object, **kwargs: object) -> NoReturn:
        raise InputError(
            "enterprise's feather files cannot hold phases and weights: use save(path) and GammaPulsar.load."
        )

    def _fitted(self, values: Mapping[str, float]) -> dict[str, float]:
        if unknown := [name for name in values if name not in self.fitpars]:
            raise ModelError(
                f"{', '.join(unknown)} is not fitted for {self.name}: choose among its fitpars, "
                "or set the fit flag in the par file."
            )
        return {name: value for name, value in values.items() if name != "Offset"}


def _check_radio(par: Par, tim: str, inputs: Inputs, folded: Folded, matrix: Array) -> None:
    """Warn if the radio rows are not phase-connected, or not as the par file records them."""
    radio, rows = inputs.rows.radio, ~inputs.rows.is_photon
    if radio is None:
        return
    columns, residuals = radio.columns, folded.residuals[rows]
    if not is_numbered(columns.get("pulse_number"), par.model):
        cautions.check_connection(par, tim, residuals * folded.spin_frequencies[rows])
    errors, places = 1e-6 * columns["error"], (inputs.tim_files, inputs.tim_lines)
    found = RadioRows(columns["mjd_float"], folded.freqs[rows], residuals, errors, matrix[rows], *places)
    check_record(par, tim, found, radio.as_toas())
