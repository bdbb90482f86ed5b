"""A par file and a tim file to an enterprise pulsar."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import compress
from typing import Any

import astropy.units as u
import numpy as np
from enterprise.pulsar import PintPulsar
from pint.models import TimingModel
from pint.toa import TOAs

from enterprise_gamma import files, notices
from enterprise_gamma.arrays import Array, PathLike
from enterprise_gamma.compat import feather
from enterprise_gamma.compat.pint_offline import quiet_pint
from enterprise_gamma.data.par import Par, load_model
from enterprise_gamma.data.reference import offline_reference
from enterprise_gamma.data.tim import Tim, load_toas
from enterprise_gamma.data.wander import freeze_wander, wander
from enterprise_gamma.errors import InputError

_FAR = 0.25  # turns: half of all residuals lie beyond this when the pulse count is lost
_FAR_SHARE = 0.25
_WRAP = 0.8  # turns between neighbouring TOAs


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
    designmatrix_units: list[Any]

    def __init__(self, par: Par, tim: Tim) -> None:
        model, toas = par.model, tim.toas
        self._dm = None
        with quiet_pint(), _frequencies_once(model, toas), _troposphere_once(model, toas):
            super().__init__(toas, model)
            self._orbit_derivative = _orbit_derivative(model, toas, self)
            self._spin_wander, self._orbit_wander = wander(model, toas)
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

    def filter_data(self, mask: Array | None = None, start_time: Any = None, end_time: Any = None) -> None:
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
    with notices.collected() as said:
        solution = load_model(par, ephem)
        arrivals = load_toas(tim, solution)
        _prepare(solution, arrivals)
        psr = RadioPulsar(solution, arrivals)
        _check_columns(psr)
        if "pulse_number" not in arrivals.toas.table.colnames:
            _recentre(psr, arrivals.toas)
            _check_connection(psr, str(tim))
    psr.notices = said
    psr.checksums = {path: files.checksum(path) for path in [str(par), *arrivals.files]}
    return psr


def _prepare(par: Par, tim: Tim) -> None:
    """Leave free only what can be a column of the design matrix, and settle how pulses are counted."""
    model = par.model
    offline_reference(model)  # the mean residual is taken out, so its clock files do not matter
    free = set(model.free_params)
    freeze_wander(model)
    if free - set(model.free_params):
        notices.notify(f"{par.source}: wave terms are held at their values, whatever their fit flags.")
    noise = model.get_params_of_component_type("NoiseComponent")
    if any(model[name].value is not None for name in noise):
        notices.notify(f"{par.source}: its noise values are not applied, as the noise model does that.")
    if stuck := sorted(set(model.free_params) - set(noise) - set(model.fittable_params)):
        notices.notify(f"{par.source}: PINT cannot fit {', '.join(stuck)}: held fixed.")
        for name in stuck:
            model[name].frozen = True
    numbers = tim.toas.table.columns.get("pulse_number")
    if numbers is not None and np.isnan(numbers).any():
        path, line = tim.lines[int(np.argmax(np.isnan(numbers)))]
        raise InputError(
            f"{path}, line {line}: this TOA has no -pn flag, as others do: give it to all or none."
        )
    if numbers is None and model.TRACK.value == "-2":
        notices.notify(f"{par.source} says `TRACK -2`, but no TOA has a -pn flag: the nearest pulse is used.")
        model.TRACK.value = "0"


@contextmanager
def _frequencies_once(model: TimingModel, toas: TOAs) -> Iterator[None]:
    """Compute barycentric frequencies once. PINT does so twice for every DMX column."""
    stock = model.barycentric_radio_freq
    frequencies = stock(toas)
    model.barycentric_radio_freq = lambda asked: frequencies.copy() if asked is toas else stock(asked)
    try:
        yield
    finally:
        del model.barycentric_radio_freq


@contextmanager
def _troposphere_once(model: TimingModel, toas: TOAs) -> Iterator[None]:
    """Compute the troposphere's delay once. PINT copies the whole TOA table each time that it does."""
    if "TroposphereDelay" not in model.components:
        yield
        return
    functions = model.components["TroposphereDelay"].delay_funcs_component
    stock = functions[0]
    delay = stock(toas)
    functions[0] = lambda asked, before=None: delay if asked is toas else stock(asked, before)
    try:
        yield
    finally:
        functions[0] = stock


def _orbit_derivative(model: TimingModel, toas: TOAs, psr: PintPulsar) -> Array | None:
    if not model.is_binary:
        return None
    epoch = "TASC" if model.BINARY.value.startswith("ELL1") else "T0"
    if epoch in psr.fitpars:
        return psr._designmatrix[:, psr.fitpars.index(epoch)] / 86400
    turns = -model.d_phase_d_param(toas, None, epoch).to_value(1 / u.d)
    return np.asarray(turns / model.F0.value / 86400, dtype=float)


def _check_columns(psr: RadioPulsar) -> None:
    """Take out parameters that touch no TOA: enterprise divides each column by its norm."""
    source = psr.par.source
    if broken := list(compress(psr.fitpars, ~np.isfinite(psr.Mmat).all(axis=0))):
        raise InputError(
            f"{source}: PINT's derivative is not finite for {', '.join(broken)}: check their values."
        )
    if empty := list(compress(psr.fitpars, ~psr.Mmat.any(axis=0))):
        notices.notify(f"{source}: no TOA depends on {', '.join(empty)}: held fixed.")
        for name in empty:
            psr.par.model[name].frozen = True
        psr.setpars += empty
        psr.filter_data()


def _recentre(psr: RadioPulsar, toas: TOAs) -> None:
    """Count pulses from the typical TOA. PINT counts from the first, which splits the rest if it is wild."""
    turns = psr._residuals * psr.spin_frequency
    slips = np.round(turns - np.angle(np.exp(2j * np.pi * turns).sum()) / (2 * np.pi))
    if _wraps((turns - slips)[psr.isort]) < _wraps(turns[psr.isort]):
        frequency = -psr.par.model.d_spindown_phase_d_delay(toas, np.zeros(len(toas)) * u.s).to_value(u.Hz)
        residuals = psr._residuals - slips / frequency.astype(float)
        psr._residuals = residuals - np.average(residuals, weights=psr._toaerrs**-2)


def _wraps(turns: Array) -> int:
    return int(np.sum(np.abs(np.diff(turns)) > _WRAP))


def _check_connection(psr: RadioPulsar, tim: str) -> None:
    turns = psr.residuals * psr.spin_frequency
    far = np.mean(np.abs(turns - np.median(turns)) > _FAR)
    wraps = _wraps(turns)
    if far > _FAR_SHARE or wraps:
        notices.warn(
            f"{tim} is not phase-connected under {psr.par.source}: {far:.0%} of the residuals exceed a "
            f"quarter turn, with {wraps} wraps. Check that the files belong together, and UNITS and EPHEM."
        )
