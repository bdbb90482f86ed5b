"""PINT's timing model evaluated on one chunk of TOAs: phases, wander and derivatives.

The physics is in PINT's components. They are called one by one, so that each delay is computed once and
those that vanish at infinite frequency are never computed for photons.
"""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager

import astropy.units as u
import numpy as np
from pint.models import TimingModel
from pint.models.timing_model import Component
from pint.toa import TOAs

from enterprise_gamma.data.events.fits_tables import DAY
from enterprise_gamma.data.folding.binary import BinaryDelay, less_delay, per_unit
from enterprise_gamma.data.timing.solution import PHASE_WANDER, Solution
from enterprise_gamma.types import Array

RADIO_DELAYS = frozenset(
    {
        *("dispersion_constant", "dispersion_dmx", "dispersion_jump", "fdjumpdm", "dmwavex"),
        *("solar_wind", "solar_windx", "troposphere", "frequency_dependent", "fdjump"),
        *("chromatic_constant", "chromatic_cmx", "cmwavex", "simple_exp_dip", "chromatic_gaussian_event"),
        "tempo2_radio",
    }
)
RADIO_ONLY = RADIO_DELAYS | {"phase_jump", "delay_jump"}
_STEP = 0.01 * u.s


class Fold:
    """``solution`` at ``toas``, leaving out the components whose category is in ``skip``.

    Attributes
    ----------
    turns : long-double pulse phase since PEPOCH, with no zero point taken off.
    barycentric : long-double MJDs, as PINT's ``get_barycentric_toas``.
    frequencies : the spin frequency in Hz.
    spin_wander, orbit_wander : seconds, as `GammaPulsar` has them, but zero where it has None.
    """

    def __init__(self, solution: Solution, toas: TOAs, skip: Collection[str] = ()) -> None:
        self._solution, self._toas = solution, toas
        model = solution.model
        self._delay_parts = [part for part in model.DelayComponent_list if part.category not in skip]
        self._phase_parts = [part for part in model.PhaseComponent_list if part.category not in skip]
        self._before: list[u.Quantity] = []
        self.orbit_wander = np.zeros(len(toas))
        smooth = self._sum_delays()
        wavex = solution.wavex
        self._delay = smooth if wavex is None else smooth + wavex(less_delay(toas, smooth)) * u.s
        if solution.binary is None:
            self.barycentric = less_delay(toas, self._delay)
        self.turns = self._phase(self._phase_parts, self._delay)
        self.frequencies = self._spin_frequencies()
        self.spin_wander = np.zeros(len(toas))
        if solution.has_spin_wander:
            steady = [part for part in self._phase_parts if type(part).__name__ not in PHASE_WANDER]
            self.spin_wander = (self._phase(steady, smooth) - self.turns).astype(float) / self.frequencies

    @property
    def orbits(self) -> Array:
        """Long-double orbits since TASC or T0; zero for an isolated pulsar."""
        return np.zeros(len(self._toas)) if self._solution.binary is None else self._binary.orbits

    def derivatives(self, names: Sequence[str]) -> tuple[Array, Array]:
        """The columns -d(phase)/d(parameter) / frequency, and the dimensionless d(delay)/d(TASC or T0)."""
        matrix, orbit = np.zeros((len(self._toas), len(names))), np.zeros(len(self._toas))
        with _known_delay(self._solution.model, self._delay):
            for part, before in zip(self._delay_parts, self._before, strict=True):
                if part is self._solution.binary:
                    orbit = self._add_binary_columns(matrix, names)
                    continue
                for slope in part.delay_deriv_wrt_prev_delay_funcs:
                    matrix *= 1 + slope(self._toas, before).to_value(u.one).astype(float)[:, None]
                for column, values in self._columns(part, names, before, u.s):
                    matrix[:, column] += values
        for part in self._phase_parts:
            for column, values in self._columns(part, names, self._delay, u.one):
                matrix[:, column] -= values / self.frequencies
        return matrix, orbit

    def _sum_delays(self) -> u.Quantity:
        delay = np.zeros(len(self._toas)) * u.s
        for part in self._delay_parts:
            self._before.append(delay)
            if part is self._solution.binary:
                self._binary = BinaryDelay(self._solution, self._toas, delay)
                self.barycentric, self.orbit_wander = self._binary.barycentric, self._binary.wander
                delay = delay + self._binary.delay
            else:
                for function in part.delay_funcs_component:
                    delay = delay + function(self._toas, delay)
        return delay

    def _phase(self, parts: Sequence[Component], delay: u.Quantity) -> Array:
        total = np.zeros(len(self._toas), dtype=np.longdouble)
        for part in parts:
            for function in part.phase_funcs_component:
                total += function(self._toas, delay).to_value(u.one)
        return total

    def _spin_frequencies(self) -> Array:
        spindown = self._solution.model.components["Spindown"]
        frequencies = -spindown.d_spindown_phase_d_delay(self._toas, self._delay).to_value(u.Hz)
        if steps := [part for part in self._phase_parts if part.category in ("glitch", "piecewise")]:
            # PINT has no derivative for these. Of the two one-sided ones, the smaller spans no phase step.
            late, now, early = (self._phase(steps, self._delay + k * _STEP) for k in (-1, 0, 1))
            change = np.where(abs(late - now) < abs(now - early), late - now, now - early)
            frequencies = frequencies + change / _STEP.value
        return frequencies.astype(float)

    def _add_binary_columns(self, matrix: Array, names: Sequence[str]) -> Array:
        columns, epoch = self._binary.derivatives(names), self._binary.epoch
        matrix *= 1 + columns[epoch][:, None] / DAY  # an earlier delay moves the pulsar along its orbit
        for index, name in enumerate(names):
            if name in columns:
                matrix[:, index] = columns[name]
        return columns[epoch] / DAY

    def _columns(
        self, part: Component, names: Sequence[str], delay: u.Quantity, unit: u.UnitBase
    ) -> Iterator[tuple[int, Array]]:
        for column, name in enumerate(names):
            for function in part.deriv_funcs.get(name, ()):
                yield column, per_unit(function(self._toas, name, delay), unit / getattr(part, name).units)


@contextmanager
def _known_delay(model: TimingModel, delay: u.Quantity) -> Iterator[None]:
    """PINT's astrometric derivatives each ask for the whole model's delay again: hand them ours."""
    model.delay = lambda *args, **kwargs: delay
    try:
        yield
    finally:
        del model.delay
