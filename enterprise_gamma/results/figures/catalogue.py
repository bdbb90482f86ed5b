"""Which figures suit a run, and what to look for in each."""

from collections.abc import Callable
from typing import NamedTuple

from matplotlib.figure import Figure

from enterprise_gamma.results.figures import arrays, photons, posterior, radio
from enterprise_gamma.results.figures.hermite import has_hermite, hermite
from enterprise_gamma.results.figures.noise import has_noise, noise
from enterprise_gamma.results.figures.outliers import has_outliers, outliers
from enterprise_gamma.results.run import Run


class Entry(NamedTuple):
    """A figure of the report."""

    title: str
    draw: Callable[[Run], Figure]
    suits: Callable[[Run], bool]
    caption: str


ENTRIES = (
    Entry(
        "Phaseogram",
        photons.phaseogram,
        lambda run: "photon_phase" in run.arrays,
        "The photons folded with the post-fit model. The peaks should run straight from bottom to top.",
    ),
    Entry(
        "Profile by energy",
        photons.profile,
        photons.has_energies,
        "Three bands of equal signal, each under the model's 95% range. Peaks that move or change their shares "
        "call for an energy-dependent profile.",
    ),
    Entry(
        "Radio residuals",
        radio.residuals,
        lambda run: "radio_residual" in run.arrays and not has_outliers(run),
        "After the posterior mean of the timing model and of the noise processes. Bars are the TOAs' stated errors.",
    ),
    Entry(
        "Outliers",
        outliers,
        has_outliers,
        "The fit already allows for these TOAs, so none has to be removed by hand.",
    ),
    Entry(
        "Hermite density",
        hermite,
        has_hermite,
        "The noise is not Gaussian where the dashed curve leaves the band.",
    ),
    Entry(
        "Noise",
        noise,
        has_noise,
        "Power well under the white-noise level follows the prior, not the data. Any curves of spin phase and "
        "orbital phase (TASC) are posterior draws.",
    ),
    Entry(
        "Free spectra",
        arrays.free_spectra,
        arrays.has_free_spectra,
        "A bin whose posterior reaches the lower bound of the prior gives only an upper limit.",
    ),
    Entry("Pulsars", arrays.pulsars, arrays.has_pulsars, "Medians, with 68% and 95% intervals."),
    Entry(
        "Corner plot",
        posterior.corner,
        posterior.has_draws,
        "The leading parameters, with 68% and 95% regions.",
    ),
    Entry(
        "Traces",
        posterior.traces,
        posterior.has_draws,
        "The parameters that mixed worst, with a colour for each chain. Chains should overlap, and show no drift.",
    ),
)
