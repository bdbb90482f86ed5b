"""Mock data with a known truth, and the calibration of models on them."""

from importlib import import_module
from typing import Any

# Names load on first use, so that simulating does not import the sampler and the plots.
_HOMES = {
    "photon_pulsar": "simulation.photons",
    "radio_pulsar": "simulation.radio",
    "pulsar_array": "simulation.arrays",
    "background": "simulation.arrays",
    "made_up_par": "simulation.pars",
    "Mock": "simulation.mock",
    "Spectrum": "simulation.red",
    "White": "simulation.white",
    "Template": "data.templates",
    "FourierSeries": "data.series",
    "calibrate": "simulation.calibration",
    "Calibration": "simulation.verdict",
    "from_prior": "simulation.prior",
    "PRESETS": "simulation.presets",
}

__all__ = [*_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"enterprise_gamma.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
