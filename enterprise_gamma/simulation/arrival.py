"""Moving arrival times until a timing model folds them to chosen phases."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from enterprise_gamma.data.events.fits_tables import DAY
from enterprise_gamma.data.folding.arrivals import Arrivals
from enterprise_gamma.data.folding.phases import Fold
from enterprise_gamma.data.timing.exact_orbit import read_solution
from enterprise_gamma.data.timing.par import Par
from enterprise_gamma.data.timing.reference import offline_reference, reference_arrival
from enterprise_gamma.data.timing.solution import Solution
from enterprise_gamma.errors import InputError, ModelError
from enterprise_gamma.simulation.red import Curve
from enterprise_gamma.types import Array

_MOST_STEPS = 12
_LAST_STEP = 3e-7  # seconds; what it leaves is smaller by the Doppler factor


def arrive(fold: Callable[[Array], tuple[Array, Array]], count: int) -> tuple[Array, Array]:
    """The shifts in seconds that make ``fold(shifts)``'s turns whole, and those whole numbers.

    ``fold`` also returns the spin frequencies, which are Newton's derivative but for the Doppler factor.
    A row keeps to whichever pulse is nearest, so it may cross a glitch's step in phase.
    """
    shifts = np.zeros(count, np.longdouble)
    for _ in range(_MOST_STEPS):
        turns, frequencies = fold(shifts)
        step = (turns - np.rint(turns)) / frequencies
        if np.abs(step).max() < _LAST_STEP:
            return shifts - step, np.rint(turns)
        shifts = shifts - step
    raise ModelError(
        "The simulated arrival times do not settle: the injected noise or offsets change the phase about as "
        "fast as the pulsar spins. Check their units (seconds, and PINT's)."
    )


def turns_at(solution: Solution, arrivals: Arrivals, skip: Collection[str] = ()) -> tuple[Array, Array]:
    """Long-double pulse phases with no zero point, and spin frequencies in Hz."""
    folds = (Fold(solution, toas, skip) for _, toas in arrivals.chunks())
    turns, frequencies = zip(*((fold.turns, fold.frequencies) for fold in folds), strict=True)
    return np.concatenate(turns), np.concatenate(frequencies)


def phase_zero(solution: Solution, par: Par) -> np.longdouble:
    """The phase at the TZR arrival time."""
    offline_reference(par.model)
    return Fold(solution, reference_arrival(par.model, par.ephem).as_toas(tzr=True)).turns[0]


def true_solution(par: Par, offsets: Mapping[str, float], orbit: Curve | None) -> Solution:
    """The par file's model with ``offsets`` added, and with TASC or T0 shifted by ``orbit``."""
    solution = read_solution(par)
    for name in offsets:
        if name not in solution.model.params or solution.model[name].value is None:
            raise InputError(
                f"The par file has no {name} to add an offset to: add it, or check the spelling."
            )
    solution = solution.moved(offsets, {}) if offsets else solution
    if orbit is None:
        return solution
    if solution.binary is None:
        raise InputError("An isolated pulsar has no orbit to vary: give a binary's par file, or binary=True.")
    advance: Any = _Advance(orbit, solution)
    return replace(solution, orbwaves=advance)


@dataclass(frozen=True)
class _Advance:
    """Stands in for the ORBWAVE terms of ``base``, adding to them any shift of TASC or T0."""

    shift: Curve
    base: Solution

    def with_slope(self, mjds: Array) -> tuple[Array, Array]:
        toas, waves = mjds.astype(float) * DAY, self.base.orbwaves
        early, now, late = (-self.base.orbital_frequency * self.shift(toas + step) for step in (-100, 0, 100))
        value, slope = (0.0, 0.0) if waves is None else waves.with_slope(mjds)
        return value + now, slope + (late - early) / 200
