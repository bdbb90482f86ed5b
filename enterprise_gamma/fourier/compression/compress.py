"""Step 1 of the Fourier-domain likelihood: from one pulsar's model to a ``FourierPulsar``."""

import math
import secrets
from numbers import Real
from pathlib import Path

import enterprise
import numpy as np
from enterprise.signals.gp_bases import createfourierdesignmatrix_red
from threadpoolctl import threadpool_limits

from enterprise_gamma import __version__, notices
from enterprise_gamma.data.limits import FREQUENCIES, check_size
from enterprise_gamma.errors import InputError, ModelError, require_whole
from enterprise_gamma.fourier import identity
from enterprise_gamma.fourier.compression import exact
from enterprise_gamma.fourier.compression.omitted import shared_parameters, without_red
from enterprise_gamma.fourier.compression.reference import Candidates
from enterprise_gamma.fourier.compression.sampled import Compressed, Options, compress_by_sampling
from enterprise_gamma.fourier.delays.nodes import STOCK_HIGHEST, Nodes
from enterprise_gamma.fourier.pulsar import FourierPulsar
from enterprise_gamma.model.kinds import pulsar_of
from enterprise_gamma.sampler.recording import describe_data
from enterprise_gamma.types import Array, EnterprisePTA, Pulsar, SignalCollection, Table

_NO_DISTANCE = (1.0, 0.2)
"""In kpc. enterprise gives it to any pulsar that its table lacks."""


def compress(
    pta: EnterprisePTA,
    Tspan: float,
    components: int = 30,
    *,
    seed: int | None = None,
    ess: float = 400,
    max_draws: int | None = None,
    reference: float | Array = 1.0,
    delays: bool | float = False,
) -> FourierPulsar:
    """Reduce a single-pulsar model to what it says about a red signal at k / Tspan, k = 1..components.

    The timing model, the profile, white noise, and DM, orbital and other processes are integrated out. Achromatic
    red noise and common processes are left out, since the array's model supplies them.

    Gaussian noise at fixed values is compressed exactly. Any other model is sampled: first with a free red power
    law, and then under a fixed reference prior chosen from that direct posterior. The result is checked against
    the direct posterior, and on the upper tail. Faint photons get a correction. Any doubt is a
    ``ResultWarning``, and is kept in ``provenance["problems"]``.

    :param Tspan: the array's time span (s), the same for all its pulsars
    :param seed: the same seed gives the same result; by default one is drawn and recorded
    :param ess: of the direct run; the second goes on until the ln likelihood's error is under 1 / sqrt(ess)
    :param max_draws: the most sweeps of each run; by default 50 times ``ess``
    :param reference: a factor on the amplitude of the chosen prior, or the rms (s) at each frequency in its place
    :param delays: also hold the likelihood of any smooth achromatic delay, for continuous waves, bursts with memory
        and BayesEphem. True reaches the highest of the frequencies, and at least 1e-7 Hz. A number is that reach (Hz).
    """
    collection = _only_pulsar(pta)
    psr = pulsar_of(collection)
    if isinstance(psr, FourierPulsar):
        raise ModelError(f"{psr.name} is compressed already: compress its time-domain model instead")
    with notices.collected() as notes:
        _check_grid(psr, Tspan, components)
        options = checked_options(components, seed, ess, max_draws, reference)
        frequencies = np.arange(1, components + 1) / Tspan
        nodes = _nodes(psr, frequencies[-1], delays)
        rest, above = without_red(collection, frequencies)
        problems = shared_parameters(rest)
        if exact.is_exact(rest, psr):
            basis = createfourierdesignmatrix_red(psr.toas, modes=frequencies)[0]
            found = exact.likelihood_of(rest, psr, basis, above).quadratic()
            K, h = found.matrix, found.linear
            whitened = exact.likelihood_of(rest, psr, nodes.basis, above)[:2] if nodes else None
            result = Compressed(K, h, 0 * K, 0 * h, {"method": "exact", "problems": []}, whitened=whitened)
        else:
            with threadpool_limits(1):
                result = compress_by_sampling(
                    Candidates(rest, psr, frequencies, above), components, options, nodes
                )
    result.facts["problems"] += problems
    pdist = getattr(psr, "pdist", _NO_DISTANCE) if nodes else _NO_DISTANCE
    return FourierPulsar(
        str(psr.name),
        psr.pos,
        Tspan,
        result.K,
        result.h,
        start=psr.toas.min(),
        K_error=result.K_error,
        h_error=result.h_error,
        correction=result.correction,
        delays=nodes.likelihood(*result.whitened, pdist) if nodes and result.whitened else None,
        fingerprints=identity.fingerprints(psr),
        provenance=_provenance(collection, psr, notes) | result.facts,
    )


def checked_options(
    components: int, seed: int | None, ess: float, max_draws: int | None, reference: float | Array
) -> Options:
    """The sampling options of ``compress``, with their defaults filled in."""
    require_whole(0, optional=True, seed=seed)
    require_whole(200, optional=True, max_draws=max_draws)
    if not (isinstance(ess, Real) and 10 <= float(ess) < math.inf):
        raise InputError(f"ess must be a number of at least 10, not {ess!r}.")
    asked = np.asarray(reference)
    if (
        asked.dtype.kind not in "fiu"
        or asked.shape not in ((), (components,))
        or not np.all((asked > 0) & (asked < np.inf))
    ):
        raise InputError(
            f"reference must be a positive factor, or {components} positive amplitudes in seconds, not {reference!r}."
        )
    seed = secrets.randbits(32) if seed is None else int(seed)
    return Options(seed, float(ess), int(max_draws or math.ceil(50 * float(ess))), asked.astype(float))


def _nodes(psr: Pulsar, top: float, delays: bool | float) -> Nodes | None:
    if isinstance(delays, bool | np.bool_):
        return Nodes(np.asarray(psr.toas, float), max(top, STOCK_HIGHEST)) if delays else None
    if not (isinstance(delays, Real) and 0 < float(delays) < 1e-3):
        raise InputError(
            f"delays must be True, False or the highest frequency in Hz, such as 3e-7, not {delays!r}."
        )
    return Nodes(np.asarray(psr.toas, float), max(top, float(delays)))


def _only_pulsar(pta: EnterprisePTA) -> SignalCollection:
    collections = getattr(pta, "pulsarmodels", None)
    if collections is None:
        raise InputError("compress takes a PTA of one pulsar: pass eg.PTA([model(psr)])")
    if len(collections) != 1:
        raise ModelError(f"compress takes one pulsar, not {len(collections)}: make a PTA for each")
    return collections[0]


def _check_grid(psr: Pulsar, Tspan: float, components: int) -> None:
    require_whole(1, components=components)
    FREQUENCIES.check(components, "components")
    check_size(len(psr.toas), 2 * components)
    if not isinstance(Tspan, Real) or not 0 < float(Tspan) < np.inf:
        raise InputError(f"Tspan must be a positive number of seconds, not {Tspan!r}")
    span = float(np.ptp(psr.toas))
    if span > 1000 * float(Tspan):
        raise InputError(f"Tspan={Tspan} is tiny beside the {span:.4g} s of {psr.name}: give it in seconds")
    if float(Tspan) > 10_000 * span:
        raise InputError(f"Tspan={Tspan} is vast beside the {span:.4g} s of {psr.name}: give it in seconds")
    if span > 1.001 * float(Tspan):
        notices.warn(
            f"{psr.name} spans {span:.4g} s, more than Tspan={Tspan:.4g}, so a red signal would repeat "
            "within its data: use the span of the whole array"
        )


def _provenance(collection: SignalCollection, psr: Pulsar, notes: list[str]) -> Table:
    described = describe_data([collection])
    parameters = [parameter for signal in collection.signals for parameter in signal._params.values()]
    fixed = [parameter for parameter in parameters if getattr(parameter, "value", None) is not None]
    return {
        "enterprise_gamma": __version__,
        "enterprise": enterprise.__version__,
        "data": len(psr.toas),
        "mjd": [float(psr.toas.min()) / 86400, float(psr.toas.max()) / 86400],
        "signals": collection.keys(),
        "constants": {parameter.name: np.asarray(parameter.value).tolist() for parameter in fixed},
        "priors": sorted({repr(parameter) for parameter in parameters if parameter not in fixed}),
        "inputs": sorted([Path(path).name, digest] for path, digest in described["inputs"].items()),
        "notes": list(dict.fromkeys(notes + described["notices"])),
    }
