"""Figures of a run. Each function takes a ``Run`` and returns a Matplotlib ``Figure``."""

from enterprise_gamma import files
from enterprise_gamma.results.figures.noise import has_noise, noise
from enterprise_gamma.results.figures.photons import phaseogram
from enterprise_gamma.results.run import Run

__all__ = ["noise", "phaseogram"]


def save_standard(run: Run) -> None:
    """Write the figures that every run of this kind keeps in its directory."""
    for name, draw, wanted in (
        ("phaseogram.png", phaseogram, "photon_phase" in run.arrays),
        ("noise.png", noise, has_noise(run)),
    ):
        if wanted:
            with files.atomic(run.directory / name) as stream:
                draw(run).savefig(stream, format="png", dpi=110)
