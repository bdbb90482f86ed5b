"""Figures of a run. Each function takes a ``Run`` and returns a Matplotlib ``Figure``."""

from enterprise_gamma import files
from enterprise_gamma.results.figures.arrays import free_spectra, pulsars
from enterprise_gamma.results.figures.hermite import hermite
from enterprise_gamma.results.figures.noise import has_noise, noise
from enterprise_gamma.results.figures.outliers import outliers
from enterprise_gamma.results.figures.photons import phaseogram, profile
from enterprise_gamma.results.figures.posterior import corner, traces
from enterprise_gamma.results.figures.radio import residuals
from enterprise_gamma.results.figures.style import png
from enterprise_gamma.results.run import Run

__all__ = [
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


def save_standard(run: Run) -> None:
    """Write the figures that every run of this kind keeps in its directory."""
    for draw, wanted in ((phaseogram, "photon_phase" in run.arrays), (noise, has_noise(run))):
        if wanted:
            with files.atomic(run.directory / f"{draw.__name__}.png") as stream:
                stream.write(png(draw(run)))
