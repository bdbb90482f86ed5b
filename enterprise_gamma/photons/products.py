"""What is derived from one pulsar's draws: the post-fit par file and template, and arrays for figures."""

import numpy as np

from enterprise_gamma import notices
from enterprise_gamma.data.events.templates import Template, format_template
from enterprise_gamma.hermite.products import radio_arrays, radio_texts
from enterprise_gamma.model.density import Values
from enterprise_gamma.model.fold import series
from enterprise_gamma.model.layout import Layout
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.photons import profile_fit
from enterprise_gamma.photons.likelihood import blocked
from enterprise_gamma.photons.relinearise import Mismatch, Refold, offsets_of
from enterprise_gamma.photons.rows import PhotonRows
from enterprise_gamma.sampler.base import Products
from enterprise_gamma.sampler.curves import noise_curves, spectra
from enterprise_gamma.types import Array

_DRAWS = 1000
"""Figures and derived spreads use at most this many draws, evenly spaced."""
_NONLINEAR = 10.0
"""A posterior draw's linear phases may miss the exact ones by this many tolerances."""


def pulsar_products(model: PulsarModel, layout: Layout, draws: Array) -> Products:
    """From draws of shape (chain, draw, columns)."""
    values, b = layout.split(np.asarray(draws.mean(axis=(0, 1))))
    thinned = np.concatenate(draws[:, :: -(-draws.shape[0] * draws.shape[1] // _DRAWS)])
    sample = [layout.split(vector) for vector in thinned]
    products = Products(facts={"pulsar": model.name})
    products.arrays |= noise_curves(model, values, sample) | spectra(model, values, sample)
    products.arrays |= radio_arrays(model, model.state(values, b), sample)
    if "radio_mjd" in products.arrays:
        products.texts |= radio_texts(model, sample, products.arrays)
    photons = model.photon_rows(values)
    if photons:
        spreads = np.array(
            [draws[:, :, place].std() for place in layout.coefficient_places[: len(model.timing)]]
        )
        _post_fit(products, model, photons, (values, b), spreads, sample)
        excess = Refold(model, *sample[-1]).mismatch.excess(model, values)
        if excess > _NONLINEAR:
            products.problems.append(
                f"The timing model is not linear across its own posterior: at one draw the linear phases miss the "
                f"exact ones by {excess:.0f} times the tolerance. Freeze the weakly measured orbital parameters."
            )
    return products


def _post_fit(
    products: Products,
    model: PulsarModel,
    photons: PhotonRows,
    mean: tuple[Values, Array],
    spreads: Array,
    sample: list[tuple[Values, Array]],
) -> None:
    """Write the posterior mean as a par file, refold with it, and put the profile in that fold's frame."""
    (values, b), flat, index = mean, len(model.timing), photons.index
    fitted = model.psr.refit(
        offsets_of(model, b),
        spin=series(model.spin, b[flat:], values, model.psr.toas, harmonic=False),
        orbit=series(model.orbit, b[flat:], values, model.psr.toas, harmonic=True),
        uncertainties=offsets_of(model, spreads),
    )
    linear = photons.flat(photons.phases(model.state(values, b)))
    mismatch = Mismatch.of(fitted.phases[index], linear)
    peaks = profile_fit.shifted(np.array([photons.signal.peaks(own) for own, _ in sample]), mismatch.shift)
    centre = profile_fit.shifted(photons.signal.peaks(values), mismatch.shift)
    error, narrowest = np.abs(mismatch.turns).max(), photons.photons.typical(centre)[2].min()
    if error > 0.2 * narrowest:
        notices.warn(
            f"{model.name}: the post-fit par file folds up to {error:.2g} turns away from the fitted model. It cannot "
            "hold deterministic delays, and holds processes that are not plain Fourier series only roughly."
        )
    _suggest_peak(model, photons, fitted.phases[index], centre)

    shape, slopes = photons.signal.template_terms(centre)
    shapes, slope_draws = photons.signal.template_terms(peaks)
    spread = shapes.std(axis=0)
    errors = Template(
        spread[0], spread[1], spread[2], None if slope_draws is None else slope_draws.std(axis=0)
    )
    template = Template(shape[0], shape[1] % 1, shape[2], slopes)
    products.texts |= {"postfit.par": fitted.parfile, "template.txt": format_template(template, errors)}
    products.arrays |= {
        "photon_mjd": model.psr.toas[index] / 86400,
        "photon_phase": fitted.phases[index],
        "photon_weight": model.psr.weights[index],
        "photon_energy": model.psr.energies[index],
        "profile": photons.photons.typical(centre),
        "profile_draws": np.array([photons.photons.typical(own) for own in peaks[:: -(-len(peaks) // 200)]]),
    }
    names = [name for name in model.timing.names if name != "Offset"]
    products.facts |= {
        "timing": {name: list(fitted.timing_value(name)) for name in names},
        "h_statistic": photons.signal.h_statistic,
        "template_shift": mismatch.shift,
        "refold_error": float(error),
    }
    if "Offset" in model.timing.names:
        products.arrays["radio_lag"] = _radio_lags(model, photons, values, sample)


def _radio_lags(
    model: PulsarModel, photons: PhotonRows, values: Values, sample: list[tuple[Values, Array]]
) -> Array:
    """Each peak's phase after the radio pulse's fiducial point, in turns: shape (draws, K)."""
    means = photons.mean((model.design(values, model.fold) * model.fold.frequencies[:, None])[photons.index])
    level = photons.mean((model.residuals(values, model.fold) * model.fold.frequencies)[photons.index])
    lags = np.array([photons.photons.typical(photons.signal.peaks(own))[1] - means @ b for own, b in sample])
    lags += level - photons.level
    return lags - np.floor(lags.mean(axis=0))


def _suggest_peak(model: PulsarModel, photons: PhotonRows, phases: Array, peaks: Array) -> None:
    gain = profile_fit.gain_of_another_peak(photons.photons, blocked(phases), peaks)
    if gain > 5:
        notices.notify(
            f"{model.name}: the post-fit phases favour a profile with more than {peaks.shape[2]} peak(s), by "
            f"{gain:.0f} in ln evidence (BIC). Fit again from postfit.par, with no template."
        )
