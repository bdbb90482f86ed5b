"""Step 1 of the Fourier-domain likelihood: from one pulsar's model to a ``FourierPulsar``."""

from numbers import Integral, Real
from typing import Any

import enterprise
import numpy as np

from enterprise_gamma import __version__, notices
from enterprise_gamma.errors import InputError, ModelError
from enterprise_gamma.fourier import exact, identity
from enterprise_gamma.fourier.pulsar import FourierPulsar


def compress(pta: Any, Tspan: float, components: int = 30) -> FourierPulsar:
    """Reduce a single-pulsar model to what it says about a red signal at k / Tspan, k = 1..components.

    The timing model, white noise, and DM and other processes are integrated out. Achromatic red
    noise and common processes are left out, since the array's model supplies them.

    :param Tspan: the array's time span (s), the same for all its pulsars
    """
    collection = _only_pulsar(pta)
    psr = identity.pulsar_of(collection)
    if isinstance(psr, FourierPulsar):
        raise ModelError(f"{psr.name} is compressed already: compress its time-domain model instead")
    with notices.collected() as notes:
        _check_grid(psr, Tspan, components)
        if free := exact.nuisance_names(collection):
            raise ModelError(
                f"{psr.name} has {len(free)} free noise parameters, such as {free[0]}: "
                "make them constants and set them with pta.set_default_params"
            )
        quadratic = exact.exact_quadratic(collection, np.arange(1, components + 1) / Tspan)
    return FourierPulsar(
        str(psr.name),
        psr.pos,
        Tspan,
        quadratic.K,
        quadratic.h,
        start=psr.toas.min(),
        fingerprints=identity.fingerprints(psr),
        provenance=_provenance(collection, psr) | {"method": "exact", "notes": notes},
    )


def _only_pulsar(pta: Any) -> Any:
    collections = getattr(pta, "pulsarmodels", None)
    if collections is None:
        raise InputError("compress takes a PTA of one pulsar: pass eg.PTA([model(psr)])")
    if len(collections) != 1:
        raise ModelError(f"compress takes one pulsar, not {len(collections)}: make a PTA for each")
    return collections[0]


def _check_grid(psr: Any, Tspan: Any, components: Any) -> None:
    if not isinstance(components, Integral) or components < 1:
        raise InputError(f"components must be a whole number of at least 1, not {components!r}")
    if not isinstance(Tspan, Real) or not 0 < float(Tspan) < np.inf:
        raise InputError(f"Tspan must be a positive number of seconds, not {Tspan!r}")
    span = float(np.ptp(psr.toas))
    if span > 1000 * float(Tspan):
        raise InputError(f"Tspan={Tspan} is tiny beside the {span:.4g} s of {psr.name}: give it in seconds")
    if span > 1.001 * float(Tspan):
        notices.warn(
            f"{psr.name} spans {span:.4g} s, more than Tspan={Tspan:.4g}, so a red signal would repeat "
            "within its data: use the span of the whole array"
        )


def _provenance(collection: Any, psr: Any) -> dict[str, Any]:
    parameters = [parameter for signal in collection.signals for parameter in signal._params.values()]
    fixed = [parameter for parameter in parameters if getattr(parameter, "value", None) is not None]
    return {
        "enterprise_gamma": __version__,
        "enterprise": enterprise.__version__,
        "data": len(psr.toas),
        "mjd": [float(psr.toas.min()) / 86400, float(psr.toas.max()) / 86400],
        "signals": collection.keys(),
        "constants": {parameter.name: np.asarray(parameter.value).tolist() for parameter in fixed},
    }
