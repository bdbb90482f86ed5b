"""Orbital phase with ORBWAVE terms, and sound derivatives, for any orbit that PINT has.

PINT's own ORBWAVE orbits leave out PBDOT without a word, refuse FB2 and higher, and sum their terms anew, in
long double, hundreds of times for one design matrix. Its DD and BT models also give a derivative of zero for
T0 when the orbit has FBn or ORBWAVE terms. `ShiftedOrbit` stands in for the orbit while we evaluate a model.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, cached_property

import astropy.units as u
import numpy as np
from pint.models.pulsar_binary import PulsarBinary
from pint.models.stand_alone_psr_binaries.binary_generic import PSR_BINARY
from pint.models.stand_alone_psr_binaries.binary_orbits import Orbit

from enterprise_gamma.types import Array

_PROBE = 2e-9  # seconds of delay: far above rounding, and small beside a Shapiro delay
_AGREEMENT = 2e-3
_REPEATED = (
    *("omega", "nu", "delayR", "Dre", "Drep", "Drepp"),
    *("d_delayR_da1", "d_d_delayR_dPhi_da1", "d_dd_delayR_dPhi_da1"),
)
# These never multiply a count of orbits, so a double holds them to a part in 1e16 of the delay.
_DOUBLE = ("ttasc", "a1", "eps1", "eps2", "ecc", "nhat")


class ShiftedOrbit(Orbit):
    """PINT's PB or FBn orbit ``base`` at one set of times, advanced by ``shift`` orbits at ``slope`` Hz.

    The angle is reduced in long double and handed on in double, which is ample and far quicker.
    """

    def __init__(self, base: Orbit, shift: Array | float, slope: Array | float) -> None:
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


def is_wrong(analytic: Array, secant: Callable[[float], Array]) -> bool:
    """Whether ``secant(step)``, a finite difference, refutes PINT's derivative of the binary delay.

    It is wrong at order one for ECC and EDOT in BT, DTH in DD, and EPS2 in ELL1k, and by 5% for ECC in DDGR.
    """
    size = np.abs(analytic).max()
    if not 0 < size < np.inf:
        return False
    try:
        near = secant(_PROBE / size)
        error = np.abs(near - analytic).max()
        return bool(error > _AGREEMENT * size and error > 10 * np.abs(secant(2 * _PROBE / size) - near).max())
    except ValueError:  # the step left the parameter's range
        return False


def extrapolated(analytic: Array, secant: Callable[[float], Array]) -> Array:
    """The derivative from two finite differences, whose steps take their scale from ``analytic``."""
    step = _PROBE / np.abs(analytic).max()
    return 2 * secant(step) - secant(2 * step)


@contextmanager
def remembering(binary: PSR_BINARY) -> Iterator[None]:
    """Compute once the arrays that a stand-alone binary model computes for every term of a formula."""
    names = [name for name in (*_REPEATED, *_DOUBLE) if callable(getattr(binary, name, None))]
    for name in names:
        setattr(binary, name, _once(getattr(binary, name), name))
    partial = binary.prtl_der
    binary.prtl_der = lambda y, x: partial(y, x).astype(float)
    try:
        yield
    finally:
        for name in (*names, "prtl_der"):
            delattr(binary, name)


def _once(method: Callable[[], u.Quantity], name: str) -> Callable[[], u.Quantity]:
    @cache
    def result() -> u.Quantity:
        values = method().astype(float) if name in _DOUBLE else method()
        steady = name in ("eps1", "eps2") and not np.ptp(values.value)
        return values[:1] if steady else values  # ELL1 raises these to dozens of powers

    return lambda: result().copy()


def pbdot_is_ignored(binary: PulsarBinary) -> bool:
    """Whether PINT's binary component has a PBDOT that does nothing to its orbital phase."""
    if not binary.PBDOT.value:
        return False
    return "PBDOT" not in binary.binary_instance.orbits_cls.orbit_params
