"""Figures of a run. Each function takes a ``Run`` and returns a Matplotlib ``Figure``."""

from enterprise_gamma.gaussian.figures import residuals
from enterprise_gamma.hermite.figures import hermite
from enterprise_gamma.outliers.figures import outliers
from enterprise_gamma.photons.figures import coherence, phaseogram, profile
from enterprise_gamma.results.figures.arrays import free_spectra, pulsars
from enterprise_gamma.results.figures.noise import noise
from enterprise_gamma.results.figures.posterior import corner, traces

__all__ = [
    "coherence",
    "corner",
    "free_spectra",
    "hermite",
    "noise",
    "outliers",
    "phaseogram",
    "profile",
    "pulsars",
    "residuals",
    "traces",
]
