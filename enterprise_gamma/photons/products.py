"""What is derived from the draws for photons: the post-fit par file and template, and arrays for figures."""

from pathlib import Path

import numpy as np

from enterprise_gamma import notices
from enterprise_gamma.data.events.templates import Template, format_template
from enterprise_gamma.data.pulsar import GammaPulsar
from enterprise_gamma.data.timing.par_output import with_dates
from enterprise_gamma.model.fold import series
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.photons import profile_fit
from enterprise_gamma.photons.likelihood import blocked
from enterprise_gamma.photons.pilot import typical_state
from enterprise_gamma.photons.relinearise import Mismatch, Refold, offsets_of
from enterprise_gamma.photons.rows import PhotonRows
from enterprise_gamma.photons.solutions import coherence
from enterprise_gamma.photons.solutions.search import Search
from enterprise_gamma.photons.solutions.stretches import expected_signal
from enterprise_gamma.photons.solutions.weights import MATTERS, Visits, unpinned, unreached, visits
from enterprise_gamma.results.summary import LEAST_SHOWN
from enterprise_gamma.sampler.base import Products
from enterprise_gamma.sampler.density import PosteriorSample
from enterprise_gamma.types import Array, Values

_NONLINEAR = 10.0
"""A posterior draw's linear phases may miss the exact ones by this many tolerances."""
_MOST_REFOLDS = 3
"""That is tested in this many timing solutions."""
_MOST_DATES = 5


def photon_products(posterior: PosteriorSample, products: Products) -> None:
    """The timing solutions; the post-fit files and arrays of the weightiest; and a test of the linear model."""
    model, layout, draws = posterior.model, posterior.layout, posterior.draws
    found = visits(model, layout, draws)
    parts = [posterior]
    if len(found.weights) > 1:
        count = np.clip(np.count_nonzero(found.weights > MATTERS), 1, _MOST_REFOLDS)
        parts = [PosteriorSample(model, layout, draws[found.places == n][None], {}) for n in range(count)]
    _post_fit(parts[0], products)
    _add_solutions(posterior, found, products)
    products.problems += found.problems + unpinned(model, model.state(parts[0].values, parts[0].b))
    products.problems += unreached(posterior)
    products.problems += [] if "searched" in posterior.found else _unsearched(posterior)
    products.facts["relinearisations"] = len(posterior.found.get("origins", ()))
    excess = max(Refold(model, *part.thinned[-1]).excess(part.values) for part in parts)
    if excess > _NONLINEAR:
        products.problems.append(
            f"The timing model is not linear across its own posterior: at one draw the linear phases miss the "
            f"exact ones by {excess:.0f} times the tolerance. Freeze the weakly measured orbital parameters."
        )


def _add_solutions(posterior: PosteriorSample, found: Visits, products: Products) -> None:
    """With the most that each moves one photon's phase against another's, from the first solution."""
    model, turns = posterior.model, np.zeros(len(found.weights))
    if len(turns) > 1:
        photons = model.finder(PhotonRows)(posterior.values)
        means = [
            posterior.layout.split(posterior.draws[found.places == n].mean(axis=0)) for n in range(len(turns))
        ]
        first = photons.flat(photons.phases(model.state(*means[0])))
        turns[:] = [np.ptp(photons.flat(photons.phases(model.state(*mean))) - first) for mean in means]
    columns = {"weight": found.weights, "error": found.errors, "turns": turns, "index": found.places}
    products.arrays |= {f"solutions/{name}": column for name, column in columns.items()}
    if found.weights[0] < 1 - LEAST_SHOWN:
        which = f"the weightiest of {len(turns)} timing solutions, which has {found.weights[0]:.1%} of the posterior"
        products.texts["postfit.par"] += f"# This is {which}.\n"
        notices.notify(
            f"{model.name}: postfit.par, template.txt, the post-fit values and the photons' phases are those of "
            f"{which}. The table of parameters and the noise curves mix all the solutions."
        )


def _unsearched(posterior: PosteriorSample) -> list[str]:
    """The problem, if a run whose checkpoint holds no search has missed a solution."""
    model, states = posterior.model, posterior.few
    solutions = Search(model, typical_state(model, states), states, np.random.default_rng(0)).run()[0]
    message = (
        "There is a second solution of the timing, which these chains cannot weigh, as an earlier version began "
        "them. Start the run afresh, with overwrite=True (--overwrite)."
    )
    return [message] if solutions and solutions.weights[0] < 1 - MATTERS else []


def _post_fit(posterior: PosteriorSample, products: Products) -> None:
    """Write the posterior mean as a par file, refold with it, and put the profile in that fold's frame."""
    model, values, b, sample = posterior.model, posterior.values, posterior.b, posterior.thinned
    photons, flat = model.finder(PhotonRows)(values), len(model.timing)
    psr, index = photons.signal.psr, photons.index
    spreads = np.array(
        [posterior.draws[:, :, place].std() for place in posterior.layout.coefficient_places[:flat]]
    )
    fitted = psr.refit(
        offsets_of(model, b),
        spin=series(model.spin, b[flat:], values, psr.toas, harmonic=False),
        orbit=series(model.orbit, b[flat:], values, psr.toas, harmonic=True),
        uncertainties=offsets_of(model, spreads),
    )
    linear = photons.flat(photons.phases(model.state(values, b)))
    mismatch = Mismatch.of(fitted.phases[index], linear)
    peaks = profile_fit.shifted(np.array([photons.signal.peaks(own) for own, _ in sample]), mismatch.shift)
    centre = profile_fit.shifted(photons.signal.peaks(values), mismatch.shift)
    if photons.crowded:
        centre = profile_fit.summarise(photons.photons, blocked(fitted.phases[index]), peaks)
    error, narrowest = np.abs(mismatch.turns).max(), photons.photons.typical(centre)[2].min()
    if error > 0.2 * narrowest:
        notices.warn(
            f"{model.name}: the post-fit par file folds up to {error:.2g} turns away from the fitted model. It cannot "
            "hold deterministic delays, and holds processes that are not plain Fourier series only roughly."
        )
    _suggest_peak(model, photons, fitted.phases[index], centre)

    shape, slopes = photons.signal.template_terms(centre)
    shapes, slope_draws = photons.signal.template_terms(centre[None] if photons.crowded else peaks)
    spread = shapes.std(axis=0)
    errors = Template(
        spread[0], spread[1], spread[2], None if slope_draws is None else slope_draws.std(axis=0)
    )
    template = Template(shape[0], shape[1] % 1, shape[2], slopes)
    dates = _judge_dates(psr, index, fitted.phases[index], photons.photons.typical(centre), products)
    products.texts["postfit.par"] = with_dates(fitted.parfile, *dates)
    products.texts["template.txt"] = format_template(template, errors)
    products.arrays |= {
        "photon_mjd": psr.toas[index] / 86400,
        "photon_phase": fitted.phases[index],
        "photon_weight": psr.weights[index],
        "photon_energy": psr.energies[index],
        "profile": photons.photons.typical(centre),
        "profile_draws": np.array([photons.photons.typical(own) for own in peaks[:: -(-len(peaks) // 200)]]),
    }
    names = [name for name in model.timing.names if name != "Offset"]
    products.facts |= {
        "timing": {name: list(fitted.timing_value(name)) for name in names},
        "par": Path(psr._inputs.par.source).name,
        "h_statistic": photons.signal.h_statistic,
        "template_shift": mismatch.shift,
        "refold_error": float(error),
    }
    if "Offset" in model.timing.names:
        products.arrays["radio_lag"] = _radio_lags(model, photons, values, sample)


def _judge_dates(
    psr: GammaPulsar, index: Array, phases: Array, end: Array, products: Products
) -> tuple[float, float]:
    """Name any stretches without the pulse. Returns the first and last MJD of the best one with it."""
    products.problems += psr.problems
    every, weights = psr.stoas / 86400, psr.weights[index]
    mjds = every[index]
    lost = coherence.pulseless(mjds, phases, weights, end, coherence.stated_dates(psr))
    spans = mjds[coherence.runs(lost) - [0, 1]]
    products.arrays["pulseless_mjd"] = spans
    if not lost.any():
        return every.min(), every.max()
    named = ", ".join(coherence.name_dates(first, last, np.ptp(mjds)) for first, last in spans[:_MOST_DATES])
    more = f" and {len(spans) - _MOST_DATES} more stretches" * (len(spans) > _MOST_DATES)
    found = coherence.log_densities(phases, weights, end)[lost].sum()
    products.problems.append(
        f"THE PULSE IS LOST over {named}{more}. The photons there have a ln likelihood of {found:.0f}, where "
        f"the profile predicts {expected_signal(weights[lost], end).sum():.0f}. Add --extend (eg.extend) to follow "
        "the phase through those dates. If the source was faint then, or a neighbour flared, cut them out."
    )
    held = mjds[coherence.best_run(~lost, weights)]
    return held[0], held[-1]


def _radio_lags(
    model: PulsarModel, photons: PhotonRows, values: Values, sample: list[tuple[Values, Array]]
) -> Array:
    """Each peak's phase after the radio pulse's fiducial point, in turns: shape (draws, K)."""
    delays = model.design(values, model.fold).scaled(model.fold.frequencies).select(photons.index)
    means = photons.column_means(delays)
    level = photons.mean((model.residuals(values, model.fold) * model.fold.frequencies)[photons.index])
    lags = np.array([photons.photons.typical(photons.signal.peaks(own))[1] - means @ b for own, b in sample])
    lags += level - photons.level
    return lags - np.floor(lags.mean(axis=0))


def _suggest_peak(model: PulsarModel, photons: PhotonRows, phases: Array, peaks: Array) -> None:
    gain = profile_fit.gain_of_another_peak(photons.photons, blocked(phases), peaks)
    if gain > 5 and peaks.shape[2] < profile_fit.MAX_PEAKS:
        notices.notify(
            f"{model.name}: the post-fit phases favour a profile with more than {peaks.shape[2]} peak(s), by "
            f"{gain:.0f} in ln evidence (BIC). Fit again from postfit.par, with no template."
        )
