"""A description of a pulsar's data and model, by which a resumed run is known to be the same."""

from collections.abc import Iterable

import numpy as np
from enterprise.signals.parameter import ConstantParameter

from enterprise_gamma.model.layout import Layout
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.types import Array, Signal


def digest(*arrays: Array) -> str:
    """A checksum that forgives the last bits, which differ between the processors of a cluster."""
    parts = []
    for array in arrays:
        numbers = np.nan_to_num(np.asarray(array, float), posinf=0.0).ravel()
        parts.append(f"{len(numbers)}:{numbers @ np.cos(np.arange(len(numbers)) * 2.4):.5e}")
    return " ".join(parts)


def identity(model: PulsarModel, layout: Layout) -> dict[str, str]:
    """Labels such as "prior of J0030+0451_red_noise_gamma", each with a short text."""
    psr, start, kinds = model.psr, model.start, model.kinds
    found = {
        "pulsar": model.name,
        "arrival times": digest(psr.toas - psr.toas[0], psr.toaerrs),
        "residuals (the par file, the ephemeris or the clocks)": digest(model.residuals(start, model.fold)),
        "photon weights and energies": digest(getattr(psr, "weights", []), getattr(psr, "energies", [])),  # type: ignore[arg-type]
        "likelihood": f"{model.log_likelihood(model.state(start, np.zeros(model.size))):.4e}",
    }
    found |= {f"prior of {param.name}": repr(param) for param in layout.params}
    for process in model.processes:
        found[f"signal {process.signal.name}"] = digest(
            process.phi(start), process.shapes(start, slice(None, None, 97))
        )
    found |= constants(kinds.every)
    found |= {f"options of {signal.name}": signal.options for signal in kinds.densities if signal.options}
    for rows in model.rows(start):
        found |= rows.identity(start)
    return found


def constants(signals: Iterable[Signal]) -> dict[str, str]:
    """The labels and texts of these signals' constants."""
    every = (param for signal in signals for param in signal._params.values())
    return {
        f"value of {param.name}": str(param.value) for param in every if isinstance(param, ConstantParameter)
    }
