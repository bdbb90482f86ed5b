"""The rule for WaveX, WAVE, IFUNC and ORBWAVE terms: a realisation of noise, never fit parameters."""

import re
from typing import Any

from pint.toa import TOAs

from enterprise_gamma.arrays import Array
from enterprise_gamma.data.folding import Fold
from enterprise_gamma.data.solution import Solution

_WANDER = re.compile(r"WX(EPOCH|FREQ|SIN|COS)|WAVE|S?IFUNC|ORBWAVE")


def freeze_wander(model: Any) -> None:
    """Clear the fit flags of these terms in PINT's model, so that they never become flat-prior columns."""
    for name in model.free_params:
        if _WANDER.match(name):
            model[name].frozen = True


def wander(model: Any, toas: TOAs) -> tuple[Array | None, Array | None]:
    """The delay of the spin terms and the shift of TASC or T0 of the ORBWAVE terms, or None for either.

    Both are in seconds, in the order of ``toas``.
    """
    if not any(_WANDER.match(name) and model[name].value is not None for name in model.params):
        return None, None
    solution = Solution.from_model(model)
    fold = Fold(solution, toas)
    return (
        fold.spin_wander if solution.has_spin_wander else None,
        None if solution.orbwaves is None else fold.orbit_wander,
    )
