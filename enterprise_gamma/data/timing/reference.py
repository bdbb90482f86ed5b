"""The arrival time that defines phase zero (TZRMJD, TZRSITE, TZRFRQ), with no network."""

from functools import partial
from types import SimpleNamespace

import numpy as np
from astropy.time import Time
from pint.models import TimingModel
from pint.models.absolute_phase import AbsPhase
from pint.observatory import get_observatory
from pint.toa import TOAs

from enterprise_gamma.data.folding.arrivals import Arrivals
from enterprise_gamma.data.folding.clocks import bipm_version, optional_clocks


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


def reference_arrival(model: TimingModel, ephem: str) -> Arrivals:
    """The reference TOA, in the version of TT that the model's CLK names."""
    bipm = bipm_version(model.CLOCK.value)
    clock = {"include_bipm": bipm is not None, "bipm_version": bipm}
    settings = SimpleNamespace(clock_corr_info=clock, ephem=ephem, planets=bool(model.PLANET_SHAPIRO.value))
    return Arrivals.from_toas(model.get_TZR_toa(settings), model)


def _reference_toa(component: AbsPhase, toas: TOAs) -> TOAs:
    with optional_clocks(toas.clock_corr_info.get("bipm_version")):  # PINT would take its default version
        return AbsPhase.get_TZR_toa(component, toas)
