"""Which figures suit a run, and what to look for in each."""

from enterprise_gamma import files, registry
from enterprise_gamma.results import sky
from enterprise_gamma.results.figures import arrays, posterior
from enterprise_gamma.results.figures.noise import has_noise, noise
from enterprise_gamma.results.figures.style import Panel, png
from enterprise_gamma.results.record import RunRecord

_PANELS = (
    Panel(
        "Noise",
        noise,
        has_noise,
        "Power well under the white-noise level follows the prior, not the data. Any curves of spin phase and "
        "orbital phase (TASC) are posterior draws.",
        kept=True,
    ),
    Panel(
        "Free spectra",
        arrays.free_spectra,
        arrays.has_free_spectra,
        "A bin whose posterior reaches the lower bound of the prior gives only an upper limit.",
    ),
    Panel(
        "Sky map",
        lambda run: sky.sky_map(run, sky.sources_of(run)[0]).plot(),
        lambda run: run.converged and bool(sky.sources_of(run)) and run.draws[..., 0].size >= sky.LEAST_DRAWS,
        "With no detection, it shows where a source could hide: far from the best pulsars.",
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


def panels_of(run: RunRecord) -> list[Panel]:
    """Those that suit a run: the densities', and then the general ones."""
    offered = [panel for module in registry.FIGURES for panel in registry.load(module, "PANELS")]
    suited = [panel for panel in (*offered, *_PANELS) if panel.suits(run)]
    return [panel for panel in suited if all(other.replaces != panel.title for other in suited)]


def save_standard(run: RunRecord) -> None:
    """Write the figures that every run of this kind keeps in its directory."""
    for panel in panels_of(run):
        if panel.kept:
            with files.atomic(run.directory / f"{panel.draw.__name__}.png") as stream:
                stream.write(png(panel.draw(run)))
