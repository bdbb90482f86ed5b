"""Exact compression of a pulsar with fixed Gaussian noise: K = F'C^-1 F and h = F'C^-1 r."""

from collections.abc import Sequence

import numpy as np

from enterprise_gamma.fourier.marginal import BasisPrior, Whitened, marginalise, noise_of
from enterprise_gamma.model.fold import par_wander
from enterprise_gamma.model.kinds import has_density, require_densities
from enterprise_gamma.model.orbit import OrbitSignal
from enterprise_gamma.types import Array, Pulsar, SignalCollection


def is_exact(collection: SignalCollection, psr: Pulsar) -> bool:
    """Whether a model with no red process leaves nothing to sample."""
    if not has_density(collection):
        require_densities(psr)
    return not has_density(collection) and not any(signal.params for signal in collection.signals)


def likelihood_of(
    collection: SignalCollection, psr: Pulsar, basis: Array, above: Sequence[BasisPrior]
) -> Whitened:
    """Of the amplitudes of a basis, with all else and ``above`` integrated out."""
    signals = collection.signals
    processes = [(s.get_basis({}), np.array(s.get_phi({}))) for s in signals if s.get_basis({}) is not None]
    residuals = collection.get_detres({}) + par_wander(
        psr, True, any(isinstance(signal, OrbitSignal) for signal in signals)
    )
    return marginalise(noise_of(collection, {}), residuals, basis, [*processes, *above])
