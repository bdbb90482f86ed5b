"""A set of weighted photons, laid out for the kernels."""

import numpy as np

from enterprise_gamma.photons import kernels, profile
from enterprise_gamma.photons.basis import BLOCK, Basis
from enterprise_gamma.types import Array


def blocked(values: Array) -> Array:
    """Per-photon values padded with zeros to shape (blocks, BLOCK)."""
    return np.pad(np.asarray(values, float), (0, -len(values) % BLOCK)).reshape(-1, BLOCK)


class Photons:
    """Weights, and each photon's place between the two ends of an energy-dependent profile (or None).

    Phases are passed to the methods as ``blocked`` arrays, in turns.
    """

    def __init__(self, weights: Array, blend: Array | None = None) -> None:
        self.count = len(weights)
        self.weights = blocked(weights)
        self.blend = None if blend is None else blocked(blend)

    def log_likelihood(self, phases: Array, peaks: Array) -> tuple[float, Array]:
        """ln likelihood, which is 0 for no pulse, and its gradient in ``peaks``."""
        return kernels.profile_pass(phases, self.weights, self.blend, peaks)

    def log_posterior(self, phases: Array, free: Array) -> tuple[float, Array]:
        """ln likelihood plus ln prior of a profile in free coordinates, and its gradient in them."""
        peaks, log_prior = profile.from_free(free)
        value, gradient = self.log_likelihood(phases, peaks)
        return value + log_prior, profile.free_gradient(peaks, gradient)

    def derivatives(self, phases: Array, peaks: Array) -> tuple[Array, Array]:
        """Per photon: the first derivative of ln density in phase, and minus the second."""
        return kernels.phase_derivatives(phases, self.weights, self.blend, peaks)

    def assign(self, phases: Array, peaks: Array, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Draw peaks and wraps: the photons that fell to a peak, with its centre and width."""
        return kernels.assign(phases, self.weights, self.blend, peaks, rng.random(phases.shape))

    def typical(self, peaks: Array) -> Array:
        """The profile at the energy that carries the signal: shape (3, K)."""
        if self.blend is None:
            return peaks[0]
        return peaks[0] + np.average(self.blend, weights=self.weights**2) * (peaks[1] - peaks[0])

    def information(self, peaks: Array) -> Array:
        """Each photon's expected information on its phase (turns^-2), given its weight alone."""
        grid, weights = np.arange(4096) / 4096, np.linspace(0, 1, 41)[:, None]
        pulse = profile.density(grid, self.typical(peaks))
        slope = (np.roll(pulse, -1) - np.roll(pulse, 1)) * len(grid) / 2
        per_square = np.mean(slope**2 / np.maximum(1 + weights * (pulse - 1), 1e-12), axis=1)
        return self.weights**2 * np.interp(self.weights, weights[:, 0], per_square)


class SurrogatePhotons:
    """The likelihood of the phases ``data - basis @ shift`` in single precision, for making proposals.

    Shifts are counted from ``anchor``, the one that best fits the data, so that many turns of noise cost no digits.
    """

    def __init__(self, photons: Photons, basis: Basis, data: Array) -> None:
        sizes = basis.gram(np.ones(data.shape)).diagonal()
        self.anchor = basis.project(data) / np.where(sizes > 0, sizes, 1)
        self.basis = basis._replace(terms=basis.terms.astype(np.float32, copy=False))
        self.reference, self.weights, self.blend = (
            None if own is None else own.astype(np.float32)
            for own in (profile.wrap(data - basis.times(self.anchor)), photons.weights, photons.blend)
        )

    def log_likelihood(self, point: Array) -> tuple[float, Array]:
        """With its gradient. ``point`` is the shift less ``anchor``, and then the flat profile."""
        return kernels.surrogate_pass(self.basis, point, self.reference, self.weights, self.blend)
