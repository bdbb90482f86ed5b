"""Splitting each correlated process into a shared part and a part that is independent in each pulsar.

Write its correlations as Gamma = D + R R', with D the largest multiple of diag(Gamma) that leaves the rest
positive: for Hellings-Downs, R z is the Earth term and D the pulsar terms. Given the unit normals z, the
pulsars are independent, and all their other amplitudes integrate out with one small factorisation each.
Since half the power stays integrated out, z says little about the spectrum, whether the signal is weak or
strong, so there is no funnel.
"""

import numpy as np

from enterprise_gamma.fourier.array import kernels
from enterprise_gamma.fourier.array.model import ArrayModel
from enterprise_gamma.fourier.array.solver import Solver
from enterprise_gamma.types import Array


class Split:
    """The split of ``correlations`` (processes, modes, P, P).

    :param whole: how many processes, from the first, go wholly into the shared part
    """

    def __init__(self, model: ArrayModel, correlations: Array, whole: int = 0) -> None:
        self.model, self.correlations = model, correlations
        diagonal = np.einsum("skpp->skp", correlations)
        width = np.sqrt(np.abs(diagonal))
        scale = np.where(width > 0, width, 1.0)
        unit = correlations / (scale[..., :, None] * scale[..., None, :])
        values, vectors = np.linalg.eigh(
            unit + np.eye(model.pulsars) * (np.abs(correlations).sum(axis=-1, keepdims=True) == 0)
        )
        self.least = float(values.min(initial=1.0))
        """The least share of power that is independent. If it is negative, there is no split."""
        share = values[..., :1].clip(0)
        share[:whole] = 0
        self.independent = share * diagonal
        """D, (processes, modes, P)."""
        halves = vectors * np.sqrt((values - share).clip(0))[..., None, :]
        self.roots = width[..., None] * (halves @ vectors.swapaxes(-1, -2))
        """R, (processes, modes, P, P): the symmetric root, which no order of the pulsars favours."""

    def mix(self, normals: Array) -> Array:
        """R z, (processes, modes, P)."""
        return (self.roots @ normals[..., None])[..., 0]

    def variances(self, x: Array) -> tuple[Array, Array]:
        """The variance (P, M) of all that is independent, and the square roots of the common spectra."""
        variances, spectra = self.model.variances(x)
        variances[:, self.model.own :] += np.einsum("sk,skp->pk", spectra, self.independent)
        return variances, np.sqrt(spectra)

    def lnlikelihoods(self, x: Array, mixed: Array, wanted: Array) -> Array:
        """Each wanted pulsar's ln L given R z."""
        model = self.model
        model.update(x)
        variances, widths = self.variances(x)
        mean = np.einsum("sk,skp->pk", widths, mixed, order="C")
        values = kernels.shifted_likelihoods(model.K, model.h, variances, model.first, mean, wanted)
        values += model.corrections(x, wanted)
        return np.where(np.isfinite(values), values + model.constants, -np.inf)

    def draw(self, solver: Solver, x: Array, rng: np.random.Generator) -> Array:
        """z from its exact posterior at x: draw the total amplitudes, then correct a prior draw to match."""
        solver.lnlikelihood(x)
        variances, widths = self.variances(x)
        spread = np.sqrt(variances[:, self.model.own :])
        total = solver.amplitudes(rng.standard_normal(spread.shape))
        normals = rng.standard_normal(self.independent.shape)
        trial = np.einsum("sk,skp->pk", widths, self.mix(normals)) + spread * rng.standard_normal(
            spread.shape
        )
        pull = np.einsum("kpq,qk->kp", solver.precision, total - trial)
        return normals + widths[..., None] * np.einsum("skpq,kp->skq", self.roots, pull)
