"""A par file and a tim file to an enterprise pulsar."""

import copy
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from itertools import compress

import astropy.units as u
import numpy as np
from astropy.table import Table
from enterprise.pulsar import FeatherPulsar, PintPulsar
from pint.models import TimingModel
from pint.toa import TOAs

from enterprise_gamma import notices
from enterprise_gamma.compat import feather
from enterprise_gamma.compat.pint_offline import naming, quiet_pint
from enterprise_gamma.data.cautions import check_connection, check_pulse_numbers
from enterprise_gamma.data.fit_record import RadioRows, check_record
from enterprise_gamma.data.folding.columns import free_parameters, freeze_wander, usable_columns
from enterprise_gamma.data.folding.phases import Fold
from enterprise_gamma.data.folding.pulses import choose_pulses, is_numbered
from enterprise_gamma.data.inputs import checksums, sky_position
from enterprise_gamma.data.timing.exact_orbit import read_solution
from enterprise_gamma.data.timing.par import Par, load_model
from enterprise_gamma.data.timing.reference import offline_reference
from enterprise_gamma.data.timing.solution import Solution
from enterprise_gamma.data.timing.tempo2.toa_rules import with_lower_case
from enterprise_gamma.data.timing.tim import Tim, load_toas
from enterprise_gamma.errors import InputError
from enterprise_gamma.types import Array, PathLike


class RadioPulsar(PintPulsar):
    """An enterprise pulsar that knows its files. Arrays are in time order, like ``toas``.

    Attributes
    ----------
    spin_frequency : F0 in Hz.
    tim_files, tim_lines : the file and 1-based line of each TOA.
    orbit_derivative : change of the residual for a shift of TASC or T0, in seconds per second and with the
        sign of ``Mmat``. None for an isolated pulsar.
    spin_wander, orbit_wander : the par file's wave terms in seconds, or None.
    noisedict : the tim file's T2EFAC and like values, if it has any. They are not applied.
    notices : what the user was told while the files were read.
    checksums : the SHA-256 of each file read.
    """

    _flags: dict[str, Array]
    _designmatrix: Array
    fitpars: list[str]
    designmatrix_units: list[u.UnitBase]

    def __init__(self, par: Par, tim: Tim) -> None:
        model, toas = par.model, tim.toas
        self._dm = None
        with quiet_pint():
            solution = read_solution(par)
            with _frequencies_once(solution.model, toas):
                fold = Fold(solution, toas)
                design, orbit = _design(solution, fold, par)
            with _answering(model, "designmatrix", lambda asked: design), _evaluated_once(model, toas):
                super().__init__(toas, model)
        if "AstrometryEcliptic" in model.components and "B" in self.name:  # enterprise would give B1950
            self._raj, self._decj = sky_position(model)
            self._pos = self._get_pos()
        self._flags = with_lower_case(self._flags)
        self._orbit_derivative = None if solution.binary is None else orbit
        self._spin_wander = fold.spin_wander if solution.has_spin_wander else None
        self._orbit_wander = None if solution.orbwaves is None else fold.orbit_wander
        self._pos_t = feather.position_by_toa(self)
        for flag in ("pta", "f"):  # enterprise_extensions reads both without asking
            self._flags.setdefault(flag, np.full(len(toas), ""))
        self._tim_files = np.array([path for path, _ in tim.lines])
        self._tim_lines = np.array([number for _, number in tim.lines])
        self.par = par
        self.spin_frequency = float(model.F0.value)
        self.notices: list[str] = []
        self.checksums: dict[str, str] = {}
        if tim.noise:
            self.noisedict = tim.noise

    tim_files = property(lambda self: self._in_order(self._tim_files))
    tim_lines = property(lambda self: self._in_order(self._tim_lines))
    orbit_derivative = property(lambda self: self._in_order(self._orbit_derivative))
    spin_wander = property(lambda self: self._in_order(self._spin_wander))
    orbit_wander = property(lambda self: self._in_order(self._orbit_wander))

    def filter_data(
        self, mask: Array | None = None, start_time: float | None = None, end_time: float | None = None
    ) -> None:
        """Keep some TOAs, as enterprise does, in every array: its own method misses several."""
        keep = np.ones(len(self._toas), dtype=bool) if mask is None else np.array(mask, dtype=bool)
        keep &= self._toas >= (-np.inf if start_time is None else start_time * 86400)
        keep &= self._toas <= (np.inf if end_time is None else end_time * 86400)
        used = self._designmatrix[keep].any(axis=0)
        for name, value in list(vars(self).items()):
            if isinstance(value, np.ndarray) and name not in ("_pos", "_isort", "_iisort"):
                setattr(self, name, value[keep])
        self._flags = {name: value[keep] for name, value in self._flags.items()}
        self._designmatrix = self._designmatrix[:, used]
        self.fitpars = list(compress(self.fitpars, used))
        self.designmatrix_units = list(compress(self.designmatrix_units, used))
        self.sort_data()

    def _in_order(self, values: Array | None) -> Array | None:
        return None if values is None else values[self._isort]


def read_radio(par: PathLike, tim: PathLike, ephem: PathLike | None = None) -> RadioPulsar:
    """Read radio TOAs as an enterprise pulsar, through PINT.

    ``ephem``, a name such as ``"DE421"`` or the path of a ``.bsp`` file, overrides the par file's.
    Set ``ENTERPRISE_GAMMA_CLOCK_DIR`` to work with no network.
    """
    feather.install()
    with notices.collected() as said, quiet_pint(), naming(par, tim):
        solution = load_model(par, ephem)
        arrivals = load_toas(tim, solution)
        _prepare(solution, arrivals)
        psr = RadioPulsar(solution, arrivals)
        if not is_numbered(arrivals.toas.get_pulse_numbers(), solution.model):
            check_connection(solution, tim, psr.residuals * psr.spin_frequency)
        mjds, places = psr._stoas / 86400, (psr._tim_files, psr._tim_lines)
        rows = RadioRows(mjds, psr._ssbfreqs, psr._residuals, psr._toaerrs, psr._designmatrix, *places)
        check_record(solution, str(tim), rows, arrivals.toas)
    psr.notices = said
    psr.checksums = checksums([str(par), *arrivals.files])
    return psr


def _prepare(par: Par, tim: Tim) -> None:
    """Say what of the par file is not fitted or applied."""
    model = par.model
    offline_reference(model)  # the mean residual is taken out, so its clock files do not matter
    if freeze_wander(model):
        notices.notify(f"{par.source}: wave terms are held at their values, whatever their fit flags.")
    noise = model.get_params_of_component_type("NoiseComponent")
    if any(model[name].value is not None for name in noise):
        notices.notify(f"{par.source}: its noise values are not applied, as the noise model does that.")
    check_pulse_numbers(par, tim)


def _design(
    solution: Solution, fold: Fold, par: Par
) -> tuple[tuple[Array, list[str], list[u.UnitBase]], Array]:
    """What PINT's ``designmatrix`` returns, with sound derivatives; and the orbit's derivative.

    Free parameters that get no column are frozen in ``par``. A free PHOFF stands for "Offset", as in PINT.
    """
    model = solution.model
    free = free_parameters(model, par.source, has_radio=True, barycentred=False)
    columns, orbit = fold.derivatives(free[1:])
    matrix = np.column_stack([1 / fold.frequencies, columns])
    used = usable_columns(matrix, free, np.zeros(len(matrix), dtype=bool), par.source)
    names = list(compress(free, used))
    if "PHOFF" in model.free_params:
        names[0] = "PHOFF"
    for name in set(par.model.free_params) - {*names, *model.get_params_of_component_type("NoiseComponent")}:
        par.model[name].frozen = True
    units = [u.s / u.s if name == "Offset" else u.s / model[name].units for name in names]
    return (matrix[:, used], names, units), orbit


@contextmanager
def _answering(model: TimingModel, method: str, answer: Callable[..., object]) -> Iterator[None]:
    """Let ``answer`` stand in for a method of this one model."""
    setattr(model, method, answer)
    try:
        yield
    finally:
        delattr(model, method)


def _frequencies_once(model: TimingModel, toas: TOAs) -> AbstractContextManager[None]:
    """Compute barycentric frequencies once. PINT does so twice for every DMX column."""
    compute = model.barycentric_radio_freq
    known = compute(toas)
    return _answering(
        model, "barycentric_radio_freq", lambda asked: known.copy() if asked is toas else compute(asked)
    )


@contextmanager
def _evaluated_once(model: TimingModel, toas: TOAs) -> Iterator[None]:
    """Let enterprise find the residuals from our choice of pulses, with PINT going through the model once."""
    with _frequencies_once(model, toas):
        phase, barycentric = model.phase(toas), model.get_barycentric_toas(toas)
    table, track = toas.table, model.TRACK
    turns = (phase.int + phase.frac).value + np.asarray(table["delta_pulse_number"])
    added = np.array([float(flags.get("phase", 0)) for flags in table["flags"]])
    centre = 0.0 if "PhaseOffset" in model.components else float(turns[0] - np.rint(turns[0]))  # as PINT
    pulses = choose_pulses(
        turns, np.asarray(table["mjd_float"]), toas.get_pulse_numbers(), added, model, centre
    )
    toas.table, model.TRACK = Table(table, copy=False), copy.copy(track)
    toas.table["pulse_number"], model.TRACK.value = pulses * u.one, "-2"
    try:
        with (
            _answering(model, "phase", lambda asked, abs_phase: phase),
            _answering(model, "get_barycentric_toas", lambda asked: barycentric),
        ):
            yield
    finally:
        toas.table, model.TRACK = table, track


def read_feather(path: PathLike) -> FeatherPulsar:
    """An enterprise feather file."""
    try:
        return FeatherPulsar.read_feather(str(path))
    except (OSError, ValueError, KeyError, TypeError) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(
            f"{path} is not an enterprise feather file ({reason}): check its name. A saved GammaPulsar is not one, "
            "and goes to `fit`, or under `prepared` in a TOML file."
        ) from None
