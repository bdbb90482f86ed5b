"""A description of a pulsar's data and model, by which a resumed run is known to be the same."""

from typing import Any

import numpy as np
from enterprise.signals.parameter import ConstantParameter

from enterprise_gamma.gaussian.rows import GaussianRows
from enterprise_gamma.model.density import Values
from enterprise_gamma.model.layout import Layout
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.outliers.lines import CoefficientPrior
from enterprise_gamma.radio.density import RadioDensity
from enterprise_gamma.types import Array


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
        "likelihood": f"{model.log_likelihood(model.state(start, np.zeros(model.size))):.4e}"
        if model.photon_rows(start) is None
        else "photons",
    }
    found |= {f"prior of {param.name}": repr(param) for param in layout.params}
    for process in model.processes:
        found[f"signal {process.signal.name}"] = digest(process.phi(start), process.shapes(start)[::97])
    for signal in kinds.densities + kinds.white + kinds.epochs + kinds.processes + kinds.delays:
        found |= _constants(signal)
    for signal in kinds.densities:
        if isinstance(signal, RadioDensity | CoefficientPrior):
            found[f"options of {signal.name}"] = getattr(signal, "options", signal.signal_name)
    for rows in model.rows(start):
        if isinstance(rows, GaussianRows):
            found["white noise and its selections"] = _white(rows, model.start)
    return found


def _white(rows: GaussianRows, start: Values) -> str:
    """Each parameter is moved by its own amount, so that it matters which TOAs it acts on."""
    values = start | {name: start[name] * (1 + 0.01 * np.sin(n)) for n, name in enumerate(rows.white_names)}
    return digest(np.log(rows.variances(values)), np.log(rows.epoch_variances(values)), rows.epochs.labels)


def _constants(signal: Any) -> dict[str, str]:
    fixed = (param for param in signal._params.values() if isinstance(param, ConstantParameter))
    return {f"value of {param.name}": str(param.value) for param in fixed}
