"""Orbital phase with ORBWAVE terms, and sound derivatives, for any orbit that PINT has.

PINT's own ORBWAVE orbits leave out PBDOT without a word, refuse FB2 and higher, and sum their terms anew, in
long double, hundreds of times for one design matrix. Its DD and BT models also give a derivative of zero for
T0 when the orbit has FBn or ORBWAVE terms. `ShiftedOrbit` stands in for the orbit while we evaluate a model.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, cached_property
from typing import Any

import astropy.units as u
import numpy as np
from pint.models.stand_alone_psr_binaries.binary_orbits import Orbit

from enterprise_gamma.arrays import Array

_PROBE = 2e-9  # seconds of delay: far above rounding, and small beside a Shapiro delay
_AGREEMENT = 2e-3
_REPEATED = (
    *("ttasc", "a1", "eps1", "eps2", "ecc", "omega", "nu", "nhat", "delayR", "Dre", "Drep", "Drepp"),
    *("d_delayR_da1", "d_d_delayR_dPhi_da1", "d_dd_delayR_dPhi_da1"),
)


class ShiftedOrbit(Orbit):
    """PINT's PB or FBn orbit ``base`` at one set of times, advanced by ``shift`` orbits at ``slope`` Hz.

    The angle is reduced in long double and handed on in double, which is ample and far quicker.
    """

    def __init__(self, base: Any, shift: Array | float, slope: Array | float) -> None:
        super().__init__(base.name, base._parent, base.orbit_params)
        self._base = base
        self._orbits = base.orbits() + shift
        self._angle = 2 * np.pi * (self._orbits.value % 1).astype(float) * u.rad
        self._frequency = (1 / base.pbprime()).to(1 / u.s).astype(float)
        self._period = 1 / (self._frequency + slope / u.s)

    def orbits(self) -> u.Quantity:
        return self._orbits

    def orbit_phase(self) -> u.Quantity:
        return self._angle.copy()

    def pbprime(self) -> u.Quantity:
        return self._period.copy()

    def pbdot_orbit(self) -> u.Quantity:
        return self._period_derivative

    def d_orbits_d_par(self, par: str) -> u.Quantity:
        if par == "T0":
            return -2 * np.pi * u.rad * self._frequency
        return self._base.d_orbits_d_par(par).astype(float)

    def d_pbprime_d_par(self, par: str) -> u.Quantity:
        return self._base.d_pbprime_d_par(par)

    @cached_property
    def _period_derivative(self) -> u.Quantity:
        return self._base.pbdot_orbit()


def checked_derivative(analytic: Array, secant: Callable[[float], Array]) -> Array:
    """PINT's derivative of the binary delay, unless ``secant(step)``, a finite difference, shows it wrong.

    It is wrong at order one for ECC and EDOT in BT, DTH in DD, and EPS2 in ELL1k, and by 5% for ECC in DDGR.
    """
    size = np.abs(analytic).max()
    if not 0 < size < np.inf:
        return analytic
    try:
        near = secant(_PROBE / size)
        if not np.abs(near - analytic).max() > _AGREEMENT * size:
            return analytic
        far = secant(2 * _PROBE / size)
    except ValueError:  # the step left the parameter's range
        return analytic
    return 2 * near - far if np.abs(near - analytic).max() > 10 * np.abs(far - near).max() else analytic


@contextmanager
def remembering(binary: Any) -> Iterator[None]:
    """Compute once the arrays that a stand-alone binary model computes for every term of a derivative."""
    names = [name for name in _REPEATED if callable(getattr(binary, name, None))]
    for name in names:
        setattr(binary, name, _once(getattr(binary, name)))
    try:
        yield
    finally:
        for name in names:
            delattr(binary, name)


def _once(method: Callable[[], u.Quantity]) -> Callable[[], u.Quantity]:
    result = cache(method)
    return lambda: result().copy()


def pbdot_is_ignored(binary: Any) -> bool:
    """Whether PINT's binary component has a PBDOT that does nothing to its orbital phase."""
    if not binary.PBDOT.value:
        return False
    return "PBDOT" not in binary.binary_instance.orbits_cls.orbit_params
