"""Stock waves that have an Earth term alone, evaluated for all the pulsars at once."""

import inspect
from abc import abstractmethod
from typing import Self

import numpy as np
from enterprise import constants
from enterprise.signals import utils
from numpy.polynomial.polynomial import polyval

from enterprise_gamma.fourier.delays import kernels
from enterprise_gamma.fourier.delays.waveforms import Waveform, find_argument, function_of
from enterprise_gamma.types import Array, Function, Table

_MOST_HARMONICS, _NEGLIGIBLE = 100, 1e-10


class EarthTerm(Waveform):
    """F+ s+ + Fx sx, from the arguments that the stock function would get."""

    _function: Function
    directions: Array
    angle: tuple[str, int]
    """The argument psi, and the sign with which it turns s+ + i sx by 2 psi."""
    _defaults: Table

    @classmethod
    def of(cls, stock: Waveform) -> Self | None:
        made, functions = cls(stock.signals, stock.times, stock.parameters), {}
        for p, signal in stock.signals.items():
            if (function := function_of(signal)) is None:
                return None
            made._function = functions[p] = function
        made.directions = np.array(
            [functions[p]._psr.pos if p in functions else [0] * 3 for p in range(len(stock.times))], float
        )
        listed = inspect.signature(made._function._func).parameters
        made._defaults = {key: own.default for key, own in listed.items()} | made._function._defaults
        return made if stock.can_be_drawn() else None

    def arguments(self, x: Array) -> Table:
        params, held = self.parameters.mapping(x), self._function._params
        return self._defaults | {
            key: params.get(p.name, getattr(p, "value", None)) for key, p in held.items()
        }

    def place(self, key: str) -> int:
        """Where an argument lies in x, or -1 if it is fixed."""
        return find_argument(self._function, key, self.parameters)[0]

    def _delays(self, x: Array) -> Array:
        given = self.arguments(x)
        seen = kernels.responses(float(given["cos_gwtheta"]), float(given["gwphi"]), self.directions)
        plus, cross = self.polarisations(given)
        return seen[:, :1] * plus + seen[:, 1:2] * cross

    @abstractmethod
    def polarisations(self, given: Table) -> tuple[Array, Array]:
        """s+ and sx at ``times``."""


class MemoryBurst(EarthTerm):
    """``bwm_delay``: a ramp."""

    angle = "gwpol", 1

    def polarisations(self, given: Table) -> tuple[Array, Array]:
        ramp = 10.0 ** given["log10_h"] * (self.times - given["t0"] * constants.day).clip(0)
        return np.cos(2 * given["gwpol"]) * ramp, np.sin(2 * given["gwpol"]) * ramp


class EccentricWave(EarthTerm):
    """``compute_eccentric_residuals`` (Taylor et al. 2016), with its sums over harmonics taken as polynomials."""

    angle = "psi", -1

    def polarisations(self, given: Table) -> tuple[Array, Array]:
        frequency, mass, e, cosine = (
            10.0 ** given["log10_F"],
            10.0 ** given["log10_mc"],
            given["e0"],
            given["cos_inc"],
        )
        strain = None if given["log10_h"] is None else 10.0 ** given["log10_h"]
        n = np.arange(
            1, min(given["nmax"], _MOST_HARMONICS) if isinstance(given["nmax"], int) else _MOST_HARMONICS
        )
        a, b, c = (
            own(n, mass, 10.0 ** given["log10_dist"], strain, frequency, e)
            for own in (utils.get_an, utils.get_bn, utils.get_cn)
        )
        omega, advance = 2 * np.pi * frequency, 2 * utils.get_gammadot(frequency, mass, given["q"], e)
        terms = np.column_stack([(a - b) / (n * omega - advance), (a + b) / (n * omega + advance), c])
        sizes = np.abs(terms).max(axis=1)
        count = np.flatnonzero(~(sizes < _NEGLIGIBLE * sizes.max()))[-1] + 1
        times = self.times - given["tref"]
        anomaly, periastron = (
            np.exp(1j * (given["l0"] + omega * times)),
            np.exp(1j * (2 * given["gamma0"] + advance * times)),
        )
        slow, fast, plain = anomaly * polyval(anomaly, terms[:count])
        slow, fast = slow * periastron.conj(), fast * periastron
        plus = ((1 - cosine**2) * plain - (1 + cosine**2) / 2 * (slow + fast)).imag
        turned = -(plus + 1j * cosine * (slow - fast).real) * np.exp(-2j * given["psi"])
        return turned.real, turned.imag
