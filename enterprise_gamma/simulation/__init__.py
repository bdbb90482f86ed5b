"""Mock data with a known truth, and the calibration of models on them."""

from enterprise_gamma.data.series import FourierSeries
from enterprise_gamma.data.templates import Template
from enterprise_gamma.simulation.arrays import background, pulsar_array
from enterprise_gamma.simulation.mock import Mock
from enterprise_gamma.simulation.pars import made_up_par
from enterprise_gamma.simulation.photons import photon_pulsar
from enterprise_gamma.simulation.radio import radio_pulsar
from enterprise_gamma.simulation.red import Spectrum
from enterprise_gamma.simulation.white import White

__all__ = [
    "FourierSeries",
    "Mock",
    "Spectrum",
    "Template",
    "White",
    "background",
    "made_up_par",
    "photon_pulsar",
    "pulsar_array",
    "radio_pulsar",
]
