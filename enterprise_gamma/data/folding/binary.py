"""The delay of a pulsar's orbit at one chunk of TOAs, and its derivatives."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial

import astropy.units as u
import numpy as np
from pint.models.stand_alone_psr_binaries.binary_generic import PSR_BINARY
from pint.toa import TOAs

from enterprise_gamma.compat.pint_orbits import ShiftedOrbit, extrapolated, is_wrong, remembering
from enterprise_gamma.data.events.fits_tables import DAY
from enterprise_gamma.data.timing.solution import Solution, move_parameter
from enterprise_gamma.types import Array

_CHECKED_ROWS = 1000  # spread over the chunk, and so over the orbit


class BinaryDelay:
    """The orbit of ``solution`` at ``toas``, which the delays ``before`` bring to the binary's barycentre.

    Attributes
    ----------
    delay : the orbit's own delay.
    barycentric : long-double MJDs, as PINT's ``get_barycentric_toas``.
    wander : the shift of TASC or T0 that the ORBWAVE terms amount to, in seconds.
    orbits : long-double orbits since TASC or T0, ORBWAVE terms included.
    epoch : "TASC" or "T0".
    """

    def __init__(self, solution: Solution, toas: TOAs, before: u.Quantity) -> None:
        self._solution, self._part, self._toas, self._before = solution, solution.binary, toas, before
        self.epoch = self._part.binary_instance.d_binarydelay_d_prev_delay_par
        self.barycentric = less_delay(toas, before)
        waves = solution.orbwaves
        self._shift = (0.0, 0.0) if waves is None else waves.with_slope(self.barycentric)
        self.wander = np.zeros(len(toas)) - self._shift[0] / solution.orbital_frequency
        with self._orbit() as binary:
            self.delay, self.orbits = binary.binary_delay(), binary.orbits_cls.orbits().to_value(u.one)

    def derivatives(self, names: Iterable[str]) -> dict[str, Array]:
        """Seconds per unit of `epoch` and of the orbit's parameters among ``names``.

        They are PINT's, except where a finite difference on some of the rows shows that to be wrong.
        """
        part = self._part
        with self._orbit() as binary:
            columns = {
                name: per_unit(binary.d_binarydelay_d_par(name), u.s / getattr(part, name).units)
                for name in dict.fromkeys([self.epoch, *names])
                if name in part.params
            }
        spread = np.linspace(0, len(self._toas) - 1, _CHECKED_ROWS).astype(int)
        rows = np.union1d(spread, [np.abs(column).argmax() for column in columns.values()])
        sample = self._at(rows)
        for name, column in columns.items():
            if is_wrong(column[rows], partial(sample._secant, name)):
                columns[name] = extrapolated(column, partial(self._secant, name))
        return columns

    def _at(self, rows: Array) -> "BinaryDelay":
        if len(rows) == len(self._toas):
            return self
        toas = TOAs.__new__(TOAs)  # indexing ours would copy every row's objects
        toas.table = self._toas.table["tdbld", "mjd_float", "ssb_obs_pos"][rows]
        return BinaryDelay(self._solution, toas, self._before[rows])

    @contextmanager
    def _orbit(self) -> Iterator[PSR_BINARY]:
        """PINT's stand-alone binary model, set to these TOAs and given the ORBWAVE terms."""
        self._part.update_binary_object(self._toas, self._before)
        binary = self._part.binary_instance
        base = binary.orbits_cls
        binary.orbits_cls = ShiftedOrbit(base, *self._shift)
        try:
            with remembering(binary):
                yield binary
        finally:
            binary.orbits_cls = base

    def _evaluate(self) -> u.Quantity:
        with self._orbit() as binary:
            return binary.binary_delay()

    def _secant(self, name: str, step: float) -> Array:
        """The change of the delay for a step in a parameter, over that step."""
        parameter = getattr(self._part, name)
        start, value = parameter.quantity, parameter.value
        try:
            move_parameter(parameter, -step if name == "SINI" else step)  # which may be at its limit of 1
            with np.errstate(all="ignore"):
                change = (self._evaluate() - self.delay).to_value(u.s)
                return np.asarray(change / (parameter.value - value), dtype=float)
        finally:
            parameter.quantity = start


def less_delay(toas: TOAs, delay: u.Quantity) -> Array:
    """The long-double MJDs (TDB) of ``toas``, with ``delay`` taken off."""
    return np.asarray(toas.table["tdbld"]) - delay.to_value(u.s).astype(np.longdouble) / DAY


def per_unit(derivative: u.Quantity, unit: u.UnitBase) -> Array:
    """One of PINT's derivatives as doubles in ``unit``."""
    return derivative.to_value(unit, equivalencies=u.dimensionless_angles()).astype(float)
