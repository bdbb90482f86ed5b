"""Exact compression of a pulsar with fixed Gaussian noise: K = F'C^-1 F and h = F'C^-1 r."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from enterprise.signals.gp_bases import createfourierdesignmatrix_red

from enterprise_gamma.errors import ModelError
from enterprise_gamma.fourier.marginal import BasisPrior, Quadratic, marginalise, noise_of
from enterprise_gamma.model.kinds import has_density
from enterprise_gamma.model.orbit import OrbitSignal
from enterprise_gamma.types import Array


def is_exact(collection: Any, psr: Any) -> bool:
    """Whether a model with no red process leaves nothing to sample."""
    if not has_density(collection) and np.any(getattr(psr, "is_photon", False)):
        raise ModelError(f"{psr.name} has photons: add eg.PhotonProfile to its model.")
    return not has_density(collection) and not any(signal.params for signal in collection.signals)


def exact_quadratic(collection: Any, psr: Any, frequencies: Array, above: Sequence[BasisPrior]) -> Quadratic:
    """The likelihood of the Fourier amplitudes at ``frequencies`` (Hz), all else and ``above`` integrated out."""
    signals = collection.signals
    processes = [(s.get_basis({}), np.array(s.get_phi({}))) for s in signals if s.get_basis({}) is not None]
    basis = createfourierdesignmatrix_red(psr.toas, modes=frequencies)[0]
    residuals = collection.get_detres({}) + _wander(psr, signals)
    return marginalise(noise_of(collection, {}), residuals, basis, [*processes, *above])


def _wander(psr: Any, signals: Sequence[Any]) -> Array:
    """What the par file's wave terms took out of the residuals, where a process now describes it."""
    total = np.zeros(len(psr.toas))
    if getattr(psr, "spin_wander", None) is not None:
        total += psr.spin_wander
    orbit = [signal for signal in signals if isinstance(signal, OrbitSignal)]
    if orbit and getattr(psr, "orbit_wander", None) is not None:
        total += orbit[0].derivative * psr.orbit_wander
    return total
