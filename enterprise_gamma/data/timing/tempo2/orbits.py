"""PINT's binary components with tempo2's differences. Each keeps PINT's name, by which PINT looks it up.

tempo2 stops ELL1 at first order in the eccentricity (Lange et al. 2001), where PINT goes on to the third. It adds
the terms of Kopeikin (1995, 1996) to any orbit, and lets a weakly measured mass go negative.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import astropy.units as u
import numpy as np
from astropy.constants import c
from pint.models import binary_dd, binary_ddk, binary_ell1
from pint.models.parameter import funcParameter
from pint.models.pulsar_binary import PulsarBinary
from pint.models.stand_alone_psr_binaries import DD_model, ELL1_model, ELL1H_model
from pint.models.stand_alone_psr_binaries.binary_generic import PSR_BINARY
from pint.pulsar_ecliptic import OBL
from pint.toa import TOAs

from enterprise_gamma.types import Array

SIGNED = ("A1", "M2", "H3", "STIGMA")
_ANGLE_STEP = 1e-3 * u.deg


class _Kopeikin(PSR_BINARY):
    """``sky`` is how far the line of sight has turned east and north since the orbit's epoch, in radians."""

    sky: tuple[Array, Array] | None = None
    linked = False  # whether SINI follows KIN

    def shape(self) -> tuple[u.Quantity, u.Quantity]:
        """The Roemer delay over A1, and its change with the longitude of periastron."""
        raise NotImplementedError

    def binary_delay(self) -> u.Quantity:
        if self.sky is None:
            return super().binary_delay()
        if self.linked:
            self.SINI = np.sin(self.KIN)
        (east, north), (along, across) = self.sky, self.shape()
        sin, cos = np.sin(self.KOM), np.cos(self.KOM)
        stretch = (north * cos - east * sin) / np.tan(self.KIN)
        turn = (east * cos + north * sin) / np.sin(self.KIN)
        return super().binary_delay() + (self.a1() / c * (stretch * along + turn * across)).to(u.s)

    def d_binarydelay_d_par(self, par: str) -> u.Quantity:
        if par not in ("KIN", "KOM"):
            return super().d_binarydelay_d_par(par)
        start, delays = getattr(self, par), []
        for step in (_ANGLE_STEP, -_ANGLE_STEP, 0):  # the last puts all back
            setattr(self, par, start + step)
            delays.append(self.binary_delay())
        return (delays[0] - delays[1]) / (2 * _ANGLE_STEP)


class _FirstOrder(_Kopeikin):
    def d_delayR_da1(self) -> u.Quantity:
        phase = self.Phi()
        return np.sin(phase) + (self.eps2() * np.sin(2 * phase) - self.eps1() * np.cos(2 * phase)) / 2

    def d_d_delayR_dPhi_da1(self) -> u.Quantity:
        return np.cos(self.Phi())

    def d_dd_delayR_dPhi_da1(self) -> u.Quantity:
        return -np.sin(self.Phi())

    def shape(self) -> tuple[u.Quantity, u.Quantity]:
        phase = self.Phi()
        across = np.cos(phase) + (self.eps2() * np.cos(2 * phase) + self.eps1() * np.sin(2 * phase)) / 2
        return self.d_delayR_da1(), across


class ELL1model(_FirstOrder, ELL1_model.ELL1model):
    pass


class ELL1Hmodel(_FirstOrder, ELL1H_model.ELL1Hmodel):
    pass


class DDmodel(_Kopeikin, DD_model.DDmodel):
    def shape(self) -> tuple[u.Quantity, u.Quantity]:
        anomaly, omega, ecc = self.E(), self.omega(), self.ecc()
        x, y = np.cos(anomaly) - ecc, np.sqrt(1 - ecc**2) * np.sin(anomaly)
        return np.sin(omega) * x + np.cos(omega) * y, np.cos(omega) * x - np.sin(omega) * y


class _Tempo2(PulsarBinary):
    register = False
    formulae: type[PSR_BINARY] | None = None

    def setup(self) -> None:
        self.binary_model_class: type[PSR_BINARY] = self.formulae or self.binary_model_class
        self.ell1h_shapiro = "absorbed"
        harmonics = self.NHARMS.value if "NHARMS" in self.params else None
        with self._positive():
            super().setup()
        if harmonics:  # PINT has raised it to 7
            self.NHARMS.value = harmonics

    def validate(self) -> None:
        with self._positive():
            super().validate()

    def update_binary_object(self, toas: TOAs | None, acc_delay: u.Quantity | None = None) -> None:
        super().update_binary_object(toas, acc_delay)
        if toas is None:
            return
        orbit, terms = self.binary_instance, self._parent.components["Tempo2Terms"]
        if "ORBIFUNC_0001" in terms.params:
            period = 1 / self.FB0.quantity if self.FB0.value else self.PB.quantity
            orbit.update_input(
                barycentric_toa=self.barycentric_time + terms.between_nodes("ORBIFUNC", toas) * period
            )
        if "KIN" in self.params and isinstance(orbit, _Kopeikin):
            orbit.KIN, orbit.KOM, orbit.linked = (
                self.KIN.quantity,
                self.KOM.quantity,
                "SINI_KIN" in terms.params,
            )
            orbit.sky = self._sky(toas, np.asarray(orbit.tt0.to_value(u.yr), float))

    def _sky(self, toas: TOAs, years: Array) -> tuple[Array, Array]:
        model = self._parent
        ecliptic = "AstrometryEcliptic" in model.components
        tilt = OBL[model.ECL.value].to_value(u.rad) if ecliptic else 0.0
        direction = np.asarray(model.ssb_to_psb_xyz_ICRS().value, float)
        east = np.cross([0, -np.sin(tilt), np.cos(tilt)], direction)
        east /= np.linalg.norm(east)
        earth, mas = toas.table["ssb_obs_pos"].quantity.to_value(u.au), u.mas.to(u.rad)
        motion = ("PMELONG", "PMELAT") if ecliptic else ("PMRA", "PMDEC")
        towards_east, towards_north = (
            mas * ((model[name].value or 0) * years - (model.PX.value or 0) * (earth @ axis))
            for name, axis in zip(motion, (east, np.cross(direction, east)), strict=True)
        )
        return towards_east, towards_north

    @contextmanager
    def _positive(self) -> Iterator[None]:
        """Hide from PINT's checks the signs that tempo2 allows."""
        given = [getattr(self, name) for name in SIGNED if name in self.params]
        negative = [p for p in given if not isinstance(p, funcParameter) and (p.value or 0) < 0]
        for parameter in negative:
            parameter.value = -parameter.value
        try:
            yield
        finally:
            for parameter in negative:
                parameter.value = -parameter.value


class BinaryELL1(_Tempo2, binary_ell1.BinaryELL1):
    formulae = ELL1model


class BinaryELL1H(_Tempo2, binary_ell1.BinaryELL1H):
    formulae = ELL1Hmodel

    def absorb(self, sign: int) -> None:
        """Move harmonics 1 and 2 of the Shapiro delay into A1 and EPS1 (+1), or out of them (-1).

        These are Eqs. 28 and 29 of Freire & Wex (2010), which tempo2 and PINT mean by the same lines.
        """
        if stigma := self.STIGMA.value:
            before, first = self.A1.value, sign * 4 * self.H3.value / stigma**2
            self.A1.value = before + first
            self.EPS1.value = (before * self.EPS1.value + first * stigma) / self.A1.value
            self.EPS2.value *= before / self.A1.value


class BinaryDD(_Tempo2, binary_dd.BinaryDD):
    formulae = DDmodel


class BinaryDDH(_Tempo2, binary_dd.BinaryDDH):
    pass


class BinaryDDS(_Tempo2, binary_dd.BinaryDDS):
    pass


class BinaryDDK(_Tempo2, binary_ddk.BinaryDDK):
    pass


COMPONENTS = {
    kind.__name__: kind for kind in (BinaryELL1, BinaryELL1H, BinaryDD, BinaryDDH, BinaryDDS, BinaryDDK)
}
