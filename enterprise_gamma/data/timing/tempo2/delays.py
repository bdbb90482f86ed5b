"""Components for what tempo2 adds to a pulsar's phase and PINT does not, or not in the same way.

A subclass of one of PINT's classes keeps its name, by which PINT looks it up.
"""

import re

import astropy.units as u
import erfa
import numpy as np
from astropy.constants import GM_sun, au, c
from pint import DMconst
from pint.models import TimingModel, ifunc, parameter, troposphere_delay
from pint.models.timing_model import DelayComponent
from pint.observatory import get_observatory
from pint.observatory.topo_obs import TopoObs
from pint.toa import TOAs

from enterprise_gamma.types import Array

REPEATED = "+"  # ends the name of a flag that holds all the values of a repeated one, between bars
_DISPERSION = float(DMconst.to_value("s MHz2 cm3 / pc"))
_POTENTIAL = float((GM_sun / (au * c**2)).to_value(u.one))
_UNITS = {
    r"\w+EP_\d+|GAUSSIG_\d+": "d",
    r"DMOFF_\d+|DM_[SC]1YR": "pc / cm3",
    r"SWOFF_\d+": "1 / cm3",
    r"GAUSAMP_\d+|FDDC": "s",
    r"KIN|KOM": "deg",
    r"ORBIFUNC_\d+|GAUSINDEX_\d+|FDDI": "",
}
_SWITCHES = ("CONVENTIONS", "DILATION", "SINI_KIN", "IFUNC_AT_SITE", "TEMPO_ROTATION")
_STEP = 1e-4  # of a parameter's unit. The delay is linear in all but epochs, widths and indices.


def own_parameter(name: str) -> parameter.Parameter:
    """A parameter that PINT lacks. Its value is the same in TCB and TDB, to far below a nanosecond."""
    if name in _SWITCHES:
        return parameter.boolParameter(name=name, value=False)
    units = next(units for pattern, units in _UNITS.items() if re.fullmatch(pattern, name))
    return parameter.floatParameter(name=name, units=units, convert_tcb2tdb=False)


def follows_tempo2(model: TimingModel) -> bool:
    """Whether sites, clocks, JUMPs and orbits are to be taken as tempo2 takes them."""
    return "Tempo2Terms" in model.components and bool(model.CONVENTIONS.value)


class Tempo2Terms(DelayComponent):
    """Radio delays: DM and solar-wind nodes, yearly DM terms, ``-dmo`` flags, FDDC and Gaussian events."""

    register = False
    category = "tempo2_radio"

    def __init__(self) -> None:
        super().__init__()
        self.add_param(own_parameter("CONVENTIONS"))
        self.delay_funcs_component += [self.radio_delay]

    def setup(self) -> None:
        super().setup()
        for name in self.params:
            if isinstance(getattr(self, name), parameter.floatParameter):
                self.register_deriv_funcs(self.d_radio_delay, name)

    def between_nodes(self, name: str, toas: TOAs) -> Array:
        """Straight lines in site time, level beyond the ends. Zero if there are no such nodes."""
        indices = self._indices(name)
        epochs, values = ([self._value(f"{name}{part}_{index}") for index in indices] for part in ("EP", ""))
        return np.interp(_site_times(toas), epochs, values) if indices else np.zeros(len(toas.table))

    def radio_delay(self, toas: TOAs, acc_delay: u.Quantity | None = None) -> u.Quantity:
        if self.params == ["CONVENTIONS"] and not _flagged_dm(toas).any():
            return np.zeros(len(toas)) * u.s
        frequency = np.asarray(self._parent.barycentric_radio_freq(toas).to_value(u.MHz), float)
        finite = np.isfinite(frequency)
        frequency = np.where(finite, frequency, 1.0)
        delay = _DISPERSION * self._dm(toas) / frequency**2 + self._value("FDDC") / frequency ** self._value(
            "FDDI"
        )
        times = np.asarray(toas.table["tdbld"], float) - (0 if acc_delay is None else acc_delay.to_value(u.d))
        for index in self._indices("GAUSEP"):
            epoch, height, width, power = (
                self._value(f"GAUS{k}_{index}") for k in ("EP", "AMP", "SIG", "INDEX")
            )
            if width:
                delay = delay - height * (frequency / 1400) ** power * np.exp(
                    -(((times - epoch) / width) ** 2) / 2
                )
        return np.where(finite, delay, 0.0) * u.s

    def d_radio_delay(self, toas: TOAs, name: str, acc_delay: u.Quantity | None = None) -> u.Quantity:
        moved, delays = getattr(self, name), []
        start = moved.value
        try:
            for step in (_STEP, -_STEP):
                moved.value = start + step
                delays.append(self.radio_delay(toas, acc_delay))
        finally:
            moved.value = start
        return (delays[0] - delays[1]) / (2 * _STEP * moved.units)

    def _dm(self, toas: TOAs) -> Array:
        model = self._parent
        dm = self.between_nodes("DMOFF", toas) + _flagged_dm(toas)
        if self._indices("SWOFF"):
            path = model.components["SolarWindDispersion"].solar_wind_geometry(toas).to_value(u.pc)
            dm += self.between_nodes("SWOFF", toas) * np.asarray(path, float)
        if {"DM_S1YR", "DM_C1YR"} & set(self.params):
            angle = 2 * np.pi * (_site_times(toas) - float(model.DMEPOCH.value)) / 365.25
            dm += self._value("DM_S1YR") * np.sin(angle) + self._value("DM_C1YR") * np.cos(angle)
        if self._value("DILATION") and "DispersionDM" in model.components:
            # The Earth's clocks, and so its frequencies, change their rate through the year.
            distance = np.linalg.norm(toas.table["obs_sun_pos"].quantity.to_value(u.au), axis=1)
            dm += float(model.DM.value or 0) * 4 * _POTENTIAL * (1 / distance - 1)
        return dm

    def _indices(self, stem: str) -> list[str]:
        return [name.rpartition("_")[2] for name in self.params if name.startswith(f"{stem}_")]

    def _value(self, name: str) -> float:
        return float(getattr(self, name).value) if name in self.params else 0.0


class TroposphereDelay(troposphere_delay.TroposphereDelay):
    """PINT's delay with tempo2's air pressure, which is that of sea level at every site."""

    register = False

    def pressure_from_altitude(self, H: u.Quantity) -> u.Quantity:
        return 101.325 * u.kPa

    def troposphere_delay(self, toas: TOAs, acc_delay: u.Quantity | None = None) -> u.Quantity:
        table = toas.table
        if "tropo_delay" not in table.colnames:
            delay, sites, mjds = np.zeros(len(table)), np.asarray(table["obs"]), _site_times(toas)
            for name in np.unique(sites) if self.CORRECT_TROPOSPHERE.value else ():
                if isinstance(site := get_observatory(name), TopoObs):
                    delay[sites == name] = self._at_site(site, mjds[sites == name])
            table["tropo_delay"] = delay * u.s
        return table["tropo_delay"].quantity

    def _at_site(self, site: TopoObs, mjds: Array) -> Array:
        """UTC stands for TT and UT1 in the elevation, which costs under 0.1 ns."""
        place = site.earth_location_itrf().geodetic
        rotation = erfa.c2t00b(erfa.DJM0, mjds, erfa.DJM0, mjds, 0.0, 0.0)
        direction = rotation @ np.asarray(self._parent.ssb_to_psb_xyz_ICRS().value, float)
        elevation = np.arcsin(direction @ erfa.s2c(place.lon.rad, place.lat.rad)) * u.rad
        return self.delay_model(elevation, place.lat, place.height, mjds).value  # seconds, with no unit


class IFunc(ifunc.IFunc):
    """Steps (SIFUNC 0), sinc interpolation (1) or straight lines (2) between nodes."""

    register = False

    def ifunc_phase(self, toas: TOAs, delays: u.Quantity) -> u.Quantity:
        terms = [getattr(self, f"IFUNC{index + 1}").value for index in range(self.num_terms)]
        epochs, offsets = np.array(terms, dtype=float).T
        mode, times = int(self.SIFUNC.value), np.asarray(toas.table["tdbld"] - delays.to_value(u.d), float)
        if follows_tempo2(self._parent) and mode != 1:
            at_site = np.isfinite(np.asarray(toas.table["freq"])) | ("IFUNC_AT_SITE" in self._parent.params)
            times = np.where(at_site, _site_times(toas), times)
        if mode == 0:
            seconds = offsets[np.maximum(np.searchsorted(epochs, times, side="right") - 1, 0)]
        elif mode == 1:
            spacing = epochs[1] - epochs[0]
            seconds = sum(
                offset * np.sinc((times - at) / spacing) for at, offset in zip(epochs, offsets, strict=True)
            )
        else:
            seconds = np.interp(times, epochs, offsets)
        return seconds * self._parent.F0.value * u.one


class maskParameter(parameter.maskParameter):
    """tempo2's selection: ranges exclude their end, NAME is a part of the name, and flags keep their case."""

    def select_toa_mask(self, toas: TOAs) -> Array:
        kind = str(self.key).lower()
        if not self.key_value or kind == "tel":
            return super().select_toa_mask(toas)
        if kind in ("mjd", "freq"):
            values = _site_times(toas) if kind == "mjd" else np.asarray(toas.table["freq"])
            low, high = (u.Quantity(end).value for end in self.key_value)
            return np.flatnonzero((low <= values) & (values < high))
        rows, wanted, flag = _flags(toas), str(self.key_value[0]), self.key.lstrip("-")
        if kind == "name":
            return np.flatnonzero([wanted in row.get("name", "") for row in rows])
        several = flag + REPEATED
        return np.flatnonzero(
            [
                row.get(flag) == wanted or (several in row and wanted in row[several].split("|"))
                for row in rows
            ]
        )


def _flags(toas: TOAs) -> list[dict[str, str]]:
    """Each TOA's flags, without the `FlagDict` that would ignore their case."""
    return [row if isinstance(row, dict) else row.store for row in np.asarray(toas.table["flags"])]


def _flagged_dm(toas: TOAs) -> Array:
    return np.array([float(row.get("dmo", 0)) for row in _flags(toas)])


def _site_times(toas: TOAs) -> Array:
    return np.asarray(toas.table["mjd_float"], float)
