"""Which figures suit a run, and what to look for in each."""

from collections.abc import Callable
from typing import NamedTuple

from matplotlib.figure import Figure

from enterprise_gamma import files
from enterprise_gamma.gaussian import figures as radio
from enterprise_gamma.hermite.figures import has_hermite, hermite
from enterprise_gamma.outliers.figures import has_outliers, outliers
from enterprise_gamma.photons import figures as photons
from enterprise_gamma.results.figures import arrays, posterior
from enterprise_gamma.results.figures.noise import has_noise, noise
from enterprise_gamma.results.figures.style import png
from enterprise_gamma.results.run import Run


class Panel(NamedTuple):
    """A figure of the report."""

    title: str
    draw: Callable[[Run], Figure]
    suits: Callable[[Run], bool]
    caption: str


ENTRIES = (
    Panel(
        "Phaseogram",
        photons.phaseogram,
        lambda run: "photon_phase" in run.arrays,
        "The photons folded with the post-fit model. The peaks should run straight from bottom to top.",
    ),
    Panel(
        "Profile by energy",
        photons.profile,
        photons.has_energies,
        "Three bands of equal signal, each under the model's 95% range. Peaks that move or change their shares "
        "call for an energy-dependent profile.",
    ),
    Panel(
        "Radio residuals",
        radio.residuals,
        lambda run: "radio_residual" in run.arrays and not has_outliers(run),
        "After the posterior mean of the timing model and of the noise processes. Bars are the TOAs' stated errors.",
    ),
    Panel(
        "Outliers",
        outliers,
        has_outliers,
        "The fit already allows for these TOAs, so none has to be removed by hand.",
    ),
    Panel(
        "Hermite density",
        hermite,
        has_hermite,
        "The noise is not Gaussian where the dashed curve leaves the band.",
    ),
    Panel(
        "Noise",
        noise,
        has_noise,
        "Power well under the white-noise level follows the prior, not the data. Any curves of spin phase and "
        "orbital phase (TASC) are posterior draws.",
    ),
    Panel(
        "Free spectra",
        arrays.free_spectra,
        arrays.has_free_spectra,
        "A bin whose posterior reaches the lower bound of the prior gives only an upper limit.",
    ),
    Panel("Pulsars", arrays.pulsars, arrays.has_pulsars, "Medians, with 68% and 95% intervals."),
    Panel(
        "Corner plot",
        posterior.corner,
        posterior.has_draws,
        "The leading parameters, with 68% and 95% regions.",
    ),
    Panel(
        "Traces",
        posterior.traces,
        posterior.has_draws,
        "The parameters that mixed worst, with a colour for each chain. Chains should overlap, and show no drift.",
    ),
)


def save_standard(run: Run) -> None:
    """Write the figures that every run of this kind keeps in its directory."""
    for draw, wanted in ((photons.phaseogram, "photon_phase" in run.arrays), (noise, has_noise(run))):
        if wanted:
            with files.atomic(run.directory / f"{draw.__name__}.png") as stream:
                stream.write(png(draw(run)))
