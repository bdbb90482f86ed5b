"""The sinusoids of a par file (WaveX, WAVE and ORBWAVE terms): read, summed and written."""

from dataclasses import dataclass, replace

import numpy as np
from pint.models import TimingModel
from pint.models.pulsar_binary import PulsarBinary
from pint.models.timing_model import Component

from enterprise_gamma.data.events.fits_tables import DAY
from enterprise_gamma.data.timing.series import FourierSeries
from enterprise_gamma.errors import ModelError
from enterprise_gamma.types import Array

_MAX_HARMONIC = 5000


@dataclass(frozen=True, eq=False)
class Waves:
    """``sum(sines * sin(a) + cosines * cos(a))``, ``a = 2 pi frequencies (t - epoch)``; Hz and MJD (TDB)."""

    epoch: np.longdouble
    frequencies: Array
    sines: Array
    cosines: Array

    @classmethod
    def from_series(cls, series: FourierSeries, epoch: np.longdouble) -> "Waves":
        terms = [np.asarray(values, float) for values in (series.frequencies, series.sines, series.cosines)]
        if any(values.shape != (terms[0].size,) or not np.isfinite(values).all() for values in terms):
            raise ModelError("A Fourier series needs one finite sine and cosine term for each frequency.")
        if not terms[0].size or terms[0].min() <= 0:
            raise ModelError("A Fourier series needs at least one frequency, and all must be positive.")
        return cls(np.longdouble(0), *terms).about(epoch)

    def __call__(self, mjds: Array) -> Array:
        return self.with_slope(mjds)[0]

    def with_slope(self, mjds: Array) -> tuple[Array, Array]:
        """The sum and its change per second, at long-double MJDs."""
        seconds = np.asarray((mjds - self.epoch) * DAY, dtype=float)
        total, slope = np.zeros((2, len(seconds)))
        for rate, sine, cosine in zip(2 * np.pi * self.frequencies, self.sines, self.cosines, strict=True):
            if sine or cosine:
                sin, cos = np.sin(rate * seconds), np.cos(rate * seconds)
                total += sine * sin + cosine * cos
                slope += rate * (sine * cos - cosine * sin)
        return total, slope

    def about(self, epoch: np.longdouble) -> "Waves":
        """The same function, referred to another epoch."""
        turns = (self.frequencies * (epoch - self.epoch) * DAY % 1).astype(float)
        terms = (self.sines + 1j * self.cosines) * np.exp(2j * np.pi * turns)
        return Waves(epoch, self.frequencies, terms.real, terms.imag)

    def times(self, factor: float) -> "Waves":
        return replace(self, sines=factor * self.sines, cosines=factor * self.cosines)

    def plus(self, other: "Waves") -> "Waves":
        other = other.about(self.epoch)
        names = ("frequencies", "sines", "cosines")
        return Waves(self.epoch, *(np.append(getattr(self, name), getattr(other, name)) for name in names))

    def series(self) -> FourierSeries:
        waves = self.about(np.longdouble(0))
        return FourierSeries(waves.frequencies, waves.sines, waves.cosines)

    def harmonics(self) -> "Waves":
        """The same function with one term at each multiple of its lowest frequency, as ORBWAVE terms are."""
        base = self.frequencies.min()
        orders = np.rint(self.frequencies / base).astype(int)
        if orders.max() > _MAX_HARMONIC or not np.allclose(orders * base, self.frequencies, 1e-10, 0):
            raise ModelError(
                "ORBWAVE terms can hold only whole multiples of one frequency: "
                "give every orbital process the same Tspan."
            )
        sines, cosines = (np.bincount(orders - 1, terms) for terms in (self.sines, self.cosines))
        return Waves(self.epoch, base * np.arange(1, len(sines) + 1), sines, cosines)


def read_wavex(model: TimingModel) -> Waves | None:
    """The WaveX delay, in seconds."""
    if "WaveX" not in model.components:
        return None
    wavex = model.components["WaveX"]
    indices = sorted(wavex.get_prefix_mapping_component("WXFREQ_"))
    per_day, sines, cosines = (
        _values(wavex, [f"{prefix}_{index:04d}" for index in indices])
        for prefix in ("WXFREQ", "WXSIN", "WXCOS")
    )
    return Waves(wavex.WXEPOCH.value, per_day / DAY, sines, cosines)


def read_wave(model: TimingModel) -> Waves | None:
    """The delay, in seconds, that WAVE terms amount to. They are defined as an advance."""
    if "Wave" not in model.components:
        return None
    wave = model.components["Wave"]
    orders = np.arange(1, wave.num_wave_terms + 1)
    sines, cosines = _values(wave, [f"WAVE{order}" for order in orders]).T
    base = float(wave.WAVE_OM.value) / (2 * np.pi * DAY)
    return Waves(wave.WAVEEPOCH.value, base * orders, -sines, -cosines)


def read_orbwaves(binary: PulsarBinary) -> Waves | None:
    """The ORBWAVE advance of the orbital phase, in orbits, from PINT's binary component (or None)."""
    if binary is None or binary.ORBWAVES0.value is None:
        return None
    count = len(binary.get_prefix_mapping_component("ORBWAVES"))
    sines, cosines = (_values(binary, [f"ORBWAVE{kind}{k}" for k in range(count)]) for kind in "SC")
    base = float(binary.ORBWAVE_OM.value) / (2 * np.pi)
    return Waves(binary.ORBWAVE_EPOCH.value, base * np.arange(1, count + 1), sines, cosines)


def wavex_lines(waves: Waves) -> list[str]:
    lines = [par_line("WXEPOCH", waves.epoch)]
    for k, terms in enumerate(zip(waves.frequencies * DAY, waves.sines, waves.cosines, strict=True), 1):
        lines += map(par_line, (f"WXFREQ_{k:04d}", f"WXSIN_{k:04d}", f"WXCOS_{k:04d}"), terms)
    return lines


def orbwave_lines(waves: Waves) -> list[str]:
    """``waves`` must be as `Waves.harmonics` gives them."""
    lines = [par_line("ORBWAVE_EPOCH", waves.epoch), par_line("ORBWAVE_OM", 2 * np.pi * waves.frequencies[0])]
    for k, terms in enumerate(zip(waves.cosines, waves.sines, strict=True)):
        lines += map(par_line, (f"ORBWAVEC{k}", f"ORBWAVES{k}"), terms)
    return lines


def par_line(name: str, value: float | np.longdouble) -> str:
    """A line with every digit of the value."""
    return f"{name:<15} {value!s:>25}"


def _values(component: Component, names: list[str]) -> Array:
    return np.array([getattr(component, name).value for name in names], dtype=float)
