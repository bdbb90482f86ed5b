"""Orbital period variations: a Gaussian process in the time of the ascending node."""

import math
from numbers import Integral

import numpy as np
from enterprise import constants
from enterprise.signals import gp_priors, gp_signals, parameter

from enterprise_gamma.data.limits import FREQUENCIES
from enterprise_gamma.errors import ModelError
from enterprise_gamma.model.spectra import smooth_broken_powerlaw
from enterprise_gamma.model.timing import timing_names
from enterprise_gamma.types import Array, Pulsar, Values


def orbital_noise_block(
    components: int = 30, Tspan: float | None = None, spectrum: type | None = None, name: str = "opv"
) -> type:
    """Orbital period variations on ``components`` frequencies k / Tspan (Clark et al. 2026, Eqs. 35 to 37).

    The coefficients are those of the shift of TASC (or T0) in seconds. ``spectrum`` is any enterprise prior
    function. The default is ``smooth_broken_powerlaw``, uniform in log10_A from -15 to -5, in gamma from
    1 to 10, and in log10_fc from 0.1 / Tspan to 100 / Tspan. ``Tspan`` is in seconds, by default the data's.
    """
    if not (isinstance(components, Integral) and components > 0) or not (Tspan is None or Tspan > 0):
        raise ModelError(
            "orbital_noise_block needs a whole number of components, and a positive Tspan in seconds."
        )
    FREQUENCIES.check(components, "orbital_noise_block")
    stock = gp_signals.FourierBasisGP(
        spectrum or gp_priors.powerlaw(), components=components, Tspan=Tspan, name=name
    )

    class OrbitalNoise(on_orbit(stock)):  # type: ignore[misc]
        def _do_selection(self, psr: Pulsar, prior: type, *rest: object) -> None:
            super()._do_selection(psr, spectrum or _default_spectrum(Tspan or np.ptp(psr.toas)), *rest)

    return OrbitalNoise


def on_orbit(process: type) -> type:
    """Make an enterprise Gaussian-process signal describe the shift of TASC, in place of a delay."""

    class OnOrbit(OrbitSignal, process):
        signal_name = "orbital noise"

    return OnOrbit


class OrbitSignal:
    """Multiplies a process's basis by the derivative of the delay in TASC."""

    def __init__(self, psr: Pulsar) -> None:
        self.derivative = orbit_derivative(psr)
        super().__init__(psr)  # type: ignore[call-arg]

    def shifts(self, params: Values) -> Array:
        """The basis of the shift of TASC itself: shape (rows, columns)."""
        return super().get_basis(params)  # type: ignore[misc]

    def get_basis(self, params: Values | None = None) -> Array:
        return self.derivative[:, None] * self.shifts(params or {})


def orbit_derivative(psr: Pulsar) -> Array:
    """d(delay) / d(TASC or T0) at each row, both in seconds."""
    if hasattr(psr, "orbit_derivative"):
        if psr.orbit_derivative is None:
            raise ModelError(
                f"{psr.name} is isolated (its par file has no BINARY line), so it has no orbital period "
                "variations: leave out orbital_noise_block (--opv)."
            )
        return psr.orbit_derivative
    names = timing_names(psr)
    for epoch in ("TASC", "T0"):
        if epoch in names:
            return psr.Mmat[:, names.index(epoch)] / constants.day
    raise ModelError(
        f"{psr.name} is isolated, or neither TASC nor T0 is free: orbital_noise_block needs a binary pulsar. "
        "If it is one, free its TASC or T0, or load it with eg.read_radio."
    )


def _default_spectrum(span: float) -> type:
    return smooth_broken_powerlaw(
        log10_A=parameter.Uniform(-15, -5),
        gamma=parameter.Uniform(1, 10),
        log10_fc=parameter.Uniform(math.log10(0.1 / span), math.log10(100 / span)),
    )
