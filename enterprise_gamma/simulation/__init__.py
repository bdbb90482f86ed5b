"""Mock data with a known truth, and the calibration of models on them."""

from enterprise_gamma.registry import on_first_use

_HOMES = {
    "photon_pulsar": "simulation.photons",
    "radio_pulsar": "simulation.radio",
    "pulsar_array": "simulation.arrays",
    "background": "simulation.arrays",
    "made_up_par": "simulation.pars",
    "Mock": "simulation.mock",
    "Spectrum": "simulation.red",
    "White": "simulation.white",
    "Template": "data.events.templates",
    "FourierSeries": "data.timing.series",
    "calibrate": "simulation.calibration",
    "Calibration": "simulation.verdict",
    "from_prior": "simulation.prior",
    "PRESETS": "simulation.presets",
}
__all__ = [*_HOMES]
__getattr__, __dir__ = on_first_use(__name__, _HOMES), __all__.copy
