"""The two red priors under which a pulsar is sampled: a free power law, and then the fixed reference."""

import copy
from collections.abc import Sequence

import numpy as np
from enterprise.signals import gp_signals, parameter, utils

from enterprise_gamma.fourier.correction import power_law
from enterprise_gamma.fourier.marginal import BasisPrior
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.photons.signal import ProfileSignal
from enterprise_gamma.types import Array, Pulsar, Signal, SignalCollection

SIGNAL = "compressed_red"
GAMMAS = (1.0, 7.0)
_IDLE = 1e-22


def with_red(root: Array, variances: Array) -> Array:
    """The root of a candidate's prior on its processes, with these variances (s^2) for the red one."""
    changed, red = root.copy(), np.arange(-len(variances), 0)
    changed[(red,) * root.ndim] = np.sqrt(variances)
    return changed


class Candidates:
    """Makes a pulsar's model with one red process on the array's ``frequencies``, as its last process.

    :param collection: the pulsar's signals, less its own red processes
    :param above: fixed processes to add to them
    """

    def __init__(
        self, collection: SignalCollection, psr: Pulsar, frequencies: Array, above: Sequence[BasisPrior]
    ) -> None:
        self._collection, self._psr, self.frequencies = collection, psr, frequencies
        self._above = [_fixed_process(*part, f"above_band_{n}")(psr) for n, part in enumerate(above)]
        self.bounds = _bounds(collection, psr)
        """Of log10_rho."""
        self.names = [f"{psr.name}_{SIGNAL}_{name}" for name in ("log10_rho", "gamma")]

    def free(self) -> PulsarModel:
        """With a power law. Its prior is log-uniform, so that it is seen if other noise can stand in for it."""
        spectrum = parameter.Function(
            lambda f, log10_rho=0.0, gamma=0.0: power_law(len(f) // 2, log10_rho, gamma),
            log10_rho=parameter.Uniform(*self.bounds),
            gamma=parameter.Uniform(*GAMMAS),
        )
        return self._model(spectrum)

    def fixed(self, variances: Array, idle: Array | None = None) -> PulsarModel:
        """With these variances (s^2). ``idle`` is the basis of a process of no power, to go before the red one."""
        more = (
            [] if idle is None else [_fixed_process(idle, np.full(idle.shape[1], _IDLE), "idle")(self._psr)]
        )
        return self._model(parameter.Function(lambda f: variances), more)

    def _model(self, spectrum: type, more: Sequence[Signal] = ()) -> PulsarModel:
        basis = utils.createfourierdesignmatrix_red(modes=self.frequencies)
        red = gp_signals.BasisGP(spectrum, basis, combine=False, name=SIGNAL)(self._psr)
        collection = copy.copy(self._collection)
        collection._signals = [*collection.signals, *self._above, *more, red]
        return PulsarModel(collection)


def _bounds(collection: SignalCollection, psr: Pulsar) -> tuple[float, float]:
    """From a tenth of the least rms that the data could measure, to far above their residuals."""
    errors = np.asarray(psr.toaerrs, float)
    information = np.sum(errors[errors > 0] ** -2.0)
    for signal in collection.signals:
        if isinstance(signal, ProfileSignal):
            information += signal.photons.information(signal.start).sum() * psr.spin_frequency**2
    wander = getattr(psr, "spin_wander", None)
    spread = np.std(psr.residuals) + (0.0 if wander is None else np.std(wander))
    level = np.sqrt(2 / information if information else 2 / len(errors) * spread**2)
    return float(np.log10(level / 10)), float(np.log10(100 * (spread + level)))


def _fixed_process(basis: Array, prior: Array, name: str) -> type:
    shapes = parameter.Function(lambda toas: (basis, np.zeros(basis.shape[1])))
    return gp_signals.BasisGP(parameter.Function(lambda labels: prior), shapes, combine=False, name=name)
