"""Mock data drawn from the prior of any single-pulsar model."""

from collections.abc import Callable
from typing import TypeVar, cast

import numpy as np

from enterprise_gamma.data.events.templates import Template
from enterprise_gamma.data.pulsar import GammaPulsar
from enterprise_gamma.errors import ModelError
from enterprise_gamma.gaussian.white import diagonal_terms, epoch_terms
from enterprise_gamma.hermite.series import Hermite
from enterprise_gamma.hermite.signal import HermiteSignal
from enterprise_gamma.model.fold import curve
from enterprise_gamma.model.parameters import column_names, flatten, prior_draws, unflatten, value_of
from enterprise_gamma.model.processes import Process
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.outliers.signal import OutlierSignal
from enterprise_gamma.photons.rows import PhotonRows
from enterprise_gamma.radio.density import FormulaRows
from enterprise_gamma.sampler.job import PulsarJob
from enterprise_gamma.sampler.sampling import job_of
from enterprise_gamma.simulation.options import Seed, generator
from enterprise_gamma.simulation.photons import photon_pulsar
from enterprise_gamma.simulation.radio import with_residuals
from enterprise_gamma.simulation.red import Curve
from enterprise_gamma.types import Array, EnterprisePTA, Pulsar, Values

Kind = TypeVar("Kind")
_WAVES = 30
_MOST_DRAWS = 10_000


def from_prior(
    build: Callable[[Pulsar], EnterprisePTA], like: Pulsar, seed: Seed
) -> tuple[EnterprisePTA, dict[str, float]]:
    """A PTA of mock data that its own model describes, and the true values by parameter name.

    ``build(psr)`` returns the PTA of one pulsar. ``like``, of photons or of radio TOAs, gives the times, and the
    weights or errors. Every proper prior is drawn from. Timing offsets with flat priors are zero, and the true
    pulse profile is the model's template. ``partial(from_prior, build, like)`` is an experiment for `calibrate`.
    """
    rng, job = generator(seed), job_of(build(like))
    if not isinstance(job, PulsarJob) or len(job.model.rows(job.model.start)) > 1:
        raise ModelError(
            "from_prior takes one pulsar, of photons or of radio TOAs. For joint data or an array, write an "
            "experiment with photon_pulsar(radio=...) or pulsar_array."
        )
    model = job.model
    if model.find(FormulaRows, model.start):
        raise ModelError("from_prior cannot draw from a density of your own: write an experiment that does.")
    values, timing = _values(model, rng), model.timing
    offsets = timing.means + np.where(np.isinf(timing.sigmas), 0, timing.sigmas) * rng.normal(
        size=len(timing)
    )
    root, normals = model.processes.root(values), rng.normal(size=model.processes.size)
    coefficients = root * normals if root.ndim == 1 else root @ normals
    simulate = _photons if model.find(PhotonRows, values) else _radio
    psr = simulate(model, values, offsets, coefficients, rng)
    names = column_names(model.drawable) + [f"{model.name}_timing_{name}" for name in timing.names]
    return build(psr), dict(
        zip(names, [*flatten(model.drawable, values).tolist(), *offsets.tolist()], strict=True)
    )


def _density(model: PulsarModel, kind: type[Kind]) -> Kind | None:
    return next((signal for signal in model.kinds.densities if isinstance(signal, kind)), None)


def _values(model: PulsarModel, rng: np.random.Generator) -> Values:
    """Hermite coefficients have a constraint beyond their priors."""
    hermite = _density(model, HermiteSignal)
    for _ in range(_MOST_DRAWS):
        values = model.start | unflatten(
            model.drawable, prior_draws(model.drawable, 1, int(rng.integers(2**32)))[0]
        )
        if hermite is None or hermite.shapes.table(values) is not None:
            return values
    raise ModelError(
        "The squares of the Hermite coefficients nearly always sum to over 1: narrow their prior."
    )


def _delays(model: PulsarModel, values: Values) -> Array | float:
    return sum(signal.get_delay(values) for signal in model.kinds.delays)


def _photons(
    model: PulsarModel, values: Values, offsets: Array, coefficients: Array, rng: np.random.Generator
) -> Pulsar:
    """The drawn noise takes the place of the par file's wave terms, as it does in a fit."""
    like, photons = cast(GammaPulsar, model.psr), model.finder(PhotonRows)(values)
    peaks, slopes = photons.signal.template_terms(photons.signal.start)
    order = np.argsort(like.toas)

    def noise(processes: list[Process], wander: Array | None, more: Array | float = 0) -> Curve | None:
        total = (
            curve(processes, coefficients, values)
            + more
            - (wander if processes and wander is not None else 0)
        )
        return (lambda toas: np.interp(toas, like.toas[order], total[order])) if np.ndim(total) else None

    return photon_pulsar(
        rng,
        like=like,
        template=Template(peaks[0], peaks[1], peaks[2], slopes),
        offsets={name: offset for name, offset in zip(model.timing.names, offsets, strict=True) if offset},
        spin=noise(model.spin, like.spin_wander, _delays(model, values)),
        orbit=noise(model.orbit, like.orbit_wander),
        waves=_WAVES if model.spin or not model.kinds.delays else 0,
    ).psr


def _radio(
    model: PulsarModel, values: Values, offsets: Array, coefficients: Array, rng: np.random.Generator
) -> Pulsar:
    rows = np.arange(len(model.psr.toas))
    residuals = model.design(values, model.fold) @ np.append(offsets, coefficients) + _delays(model, values)
    residuals += _white(model, values, rng)
    for term in (term for signal in model.kinds.epochs for term in epoch_terms(signal, len(rows), rows)):
        residuals[term.rows] += np.sqrt(term.variance(values)) * rng.normal(size=len(rows))[term.epochs]
    if outlier := _density(model, OutlierSignal):
        if outlier.width is None:
            wild = outlier.period * rng.uniform(-0.5, 0.5, len(rows))
        else:
            wild = 10 ** value_of(outlier.width, values) * rng.normal(size=len(rows))
        residuals = np.where(rng.random(len(rows)) < outlier.share(values), wild, residuals)
    return with_residuals(model.psr, residuals)


def _white(model: PulsarModel, values: Values, rng: np.random.Generator) -> Array:
    rows, hermite = np.arange(len(model.psr.toas)), _density(model, HermiteSignal)
    total, equad = np.zeros((2, len(rows)))
    for term in (term for signal in model.kinds.white for term in diagonal_terms(signal, model.psr, rows)):
        total[term.rows] += term.variance(values)
        equad[term.rows] += term.equad(values) if term.equad else 0
    plain, unit = rng.normal(size=(2, len(rows)))
    if hermite is None:
        return np.sqrt(total) * unit
    for kind, params in enumerate(hermite.shapes.alphas):
        alphas, own = np.array([value_of(param, values) for param in params]), hermite.kinds == kind
        unit[own] = Hermite(hermite.shapes.orders, alphas).ppf(rng.random(own.sum()))
    shaped = equad if hermite.scope == "equad" else total
    return np.sqrt((total - shaped).clip(0)) * plain + np.sqrt(shaped) * unit
