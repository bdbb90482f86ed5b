"""The arrival time that defines phase zero (TZRMJD, TZRSITE, TZRFRQ), with no network."""

from functools import partial

import numpy as np
from astropy.time import Time
from pint.models import TimingModel
from pint.models.absolute_phase import AbsPhase
from pint.observatory import get_observatory
from pint.toa import TOAs

from enterprise_gamma.data.clocks import optional_clocks


def offline_reference(model: TimingModel) -> list[str]:
    """Make the model's reference TOA use only the clock files at hand, and return those it lacks.

    A model without a reference gets PEPOCH at the barycentre. PINT would take whichever TOA it
    sees first, so that phases would depend on the cuts. Copies of the model keep both changes.
    """
    with optional_clocks() as missing:
        if "AbsPhase" not in model.components:
            model.add_component(AbsPhase(), validate=False)
            model.TZRMJD.value = np.format_float_positional(model.PEPOCH.value, trim="0")
            model.components["AbsPhase"].validate()
        site = get_observatory(model.TZRSITE.value)
        epoch = Time(np.array([float(model.TZRMJD.value)]), format="mjd")
        site.clock_corrections(epoch, include_bipm=False)
    component = model.components["AbsPhase"]
    component.get_TZR_toa = partial(_reference_toa, component)
    return missing


def _reference_toa(component: AbsPhase, toas: TOAs) -> TOAs:
    with optional_clocks():
        return AbsPhase.get_TZR_toa(component, toas)
