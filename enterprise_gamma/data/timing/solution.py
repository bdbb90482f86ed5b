"""A timing solution: PINT's model with its WaveX and ORBWAVE terms held apart, to be moved and written."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from pint.models import TimingModel
from pint.models.parameter import AngleParameter, MJDParameter, Parameter
from pint.models.pulsar_binary import PulsarBinary

from enterprise_gamma import notices
from enterprise_gamma.compat.pint_orbits import pbdot_is_ignored
from enterprise_gamma.data.timing.series import FourierSeries
from enterprise_gamma.data.timing.waves import Waves, read_orbwaves, read_wave, read_wavex
from enterprise_gamma.errors import InputError, ModelError

PHASE_WANDER = ("Wave", "IFunc")


@dataclass(frozen=True, eq=False)
class Solution:
    """``model`` is a private copy of PINT's, less ``wavex`` (a delay in s) and ``orbwaves`` (in orbits)."""

    model: TimingModel
    wavex: Waves | None
    orbwaves: Waves | None

    @classmethod
    def from_model(cls, original: TimingModel) -> "Solution":
        model = copy.deepcopy(original)
        binary = inner_binary(model)
        solution = cls(model, read_wavex(model), read_orbwaves(binary))
        if solution.wavex is not None:
            model.remove_component("WaveX")
        if "TroposphereDelay" in model.components:
            model.components["TroposphereDelay"].use_cache = True  # `Arrivals` carries its result
        if binary is not None and pbdot_is_ignored(binary):
            notices.warn(
                f"PBDOT = {binary.PBDOT.value:.6g} is taken as 0, because PINT ignores it beside ORBWAVE or "
                "FBn terms. If it should count, write the orbit with FB0 = 1/PB and FB1 = -PBDOT/PB^2."
            )
            binary.PBDOT.value = 0.0
        if solution.orbwaves is not None:
            _remove_orbwaves(binary)
        return solution

    @property
    def binary(self) -> PulsarBinary:
        return inner_binary(self.model)

    @property
    def orbital_frequency(self) -> float:
        """Hz, at TASC or T0."""
        binary = self.binary
        return float(binary.FB0.value or 1 / binary.PB.quantity.to_value("s"))

    @property
    def has_spin_wander(self) -> bool:
        return self.wavex is not None or any(name in self.model.components for name in PHASE_WANDER)

    def spin_series(self) -> FourierSeries | None:
        wavex, wave = self.wavex, read_wave(self.model)
        waves = wavex.plus(wave) if wavex and wave else wavex or wave
        return None if waves is None else waves.series()

    def orbit_series(self) -> FourierSeries | None:
        return None if self.orbwaves is None else self.orbwaves.times(-1 / self.orbital_frequency).series()

    def moved(self, offsets: Mapping[str, float], uncertainties: Mapping[str, float]) -> "Solution":
        """A copy with ``offsets`` added and ``uncertainties`` set, both in PINT's units."""
        model = copy.deepcopy(self.model)
        for name, offset in offsets.items():
            move_parameter(model[name], offset)
        for name, sigma in uncertainties.items():
            model[name].uncertainty = float(sigma) * model[name].units
        try:
            if self.binary is not None:
                inner_binary(model).validate()
        except ValueError as error:
            raise ModelError(
                f"The fit has left the physical range ({error}): fix that parameter, give it a prior, "
                "or use BINARY ELL1 for a nearly circular orbit."
            ) from None
        return replace(self, model=model)

    def with_spin(self, series: FourierSeries, epoch: np.longdouble) -> "Solution":
        """A copy in which ``series`` is the only spin wander. ``epoch`` serves if there is no WXEPOCH."""
        model = self.model
        if present := [name for name in PHASE_WANDER if name in model.components]:
            model = copy.deepcopy(model)
            for name in present:
                model.remove_component(name)
        waves = Waves.from_series(series, self.wavex.epoch if self.wavex else epoch)
        return replace(self, model=model, wavex=waves)

    def with_orbit(self, series: FourierSeries, epoch: np.longdouble) -> "Solution":
        """A copy whose ORBWAVE terms shift TASC or T0 by ``series``."""
        if self.binary is None:
            raise ModelError("The par file has no BINARY line, so there is no orbit to vary.")
        if self.binary.binary_model_name == "DDGR":
            raise ModelError(
                "BINARY DDGR derives PBDOT, which ORBWAVE terms would switch off: use BINARY DD."
            )
        waves = Waves.from_series(series, self.orbwaves.epoch if self.orbwaves else epoch)
        return replace(self, orbwaves=waves.harmonics().times(-self.orbital_frequency))

    def value(self, name: str) -> tuple[str, str]:
        """A parameter's value as a par file has it, and the unit of its offsets."""
        parameter = self._parameter(name)
        return str(parameter.str_quantity(parameter.quantity)), str(parameter.units)

    def offset(self, name: str, value: str, sigma: float) -> tuple[float, float]:
        """A par file's value and uncertainty, as an offset from this solution and a width in PINT's units."""
        current = self._parameter(name)
        given = copy.copy(current)
        try:
            given.value = str(value).upper().replace("D", "E")
            given.uncertainty = repr(float(sigma))
        except (ValueError, TypeError):
            raise InputError(
                f"{name} cannot have the value {value!r} +- {sigma!r}: write it as in a par file, "
                f"such as {self.value(name)[0]}."
            ) from None
        if isinstance(current, AngleParameter):
            offset = (given.quantity - current.quantity).wrap_at("180d").to_value(current.units)
        else:
            offset = np.longdouble(given.value) - np.longdouble(current.value)
        return float(offset), float(given.uncertainty.to_value(current.units))

    def _parameter(self, name: str) -> Parameter:
        try:
            parameter = self.model[self.model.match_param_aliases(name.upper())]
        except (ValueError, KeyError):
            parameter = None
        if parameter is None or parameter.quantity is None or not hasattr(parameter.units, "to"):
            raise InputError(f"The par file has no timing parameter {name}: add it, or check the spelling.")
        return getattr(parameter, "param_comp", parameter)


def inner_binary(model: TimingModel) -> PulsarBinary:
    """PINT's component for the pulsar's own orbit, or None."""
    return next((part for part in model.DelayComponent_list if part.category == "pulsar_system"), None)


def _remove_orbwaves(binary: PulsarBinary) -> None:
    for name in [name for name in binary.params if name.startswith("ORBWAVE")]:
        if name in ("ORBWAVE_OM", "ORBWAVE_EPOCH", "ORBWAVEC0", "ORBWAVES0"):
            parameter = getattr(binary, name)
            getattr(parameter, "param_comp", parameter)._quantity = None  # the setter refuses None
            parameter.frozen = True
        else:
            binary.remove_param(name)
    binary.setup()


def move_parameter(parameter: Parameter, offset: float) -> None:
    """Add ``offset``, in PINT's units, keeping every digit that the parameter can hold."""
    if not np.isfinite(offset):
        raise ModelError(f"The offset of {parameter.name} is {offset}: it must be a finite number.")
    if isinstance(parameter, MJDParameter) or parameter.name.startswith("GLEP"):
        parameter.value = parameter.value + np.longdouble(offset)
    else:  # as a quantity, since PINT takes a bare PBDOT above 1e-7 to be in tempo's units
        parameter.quantity = parameter.quantity + float(offset) * parameter.units
