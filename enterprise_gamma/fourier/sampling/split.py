"""Splitting each correlated process into a shared part and a part that is independent in each pulsar.

Write its correlations as Gamma = D + R R', with D the largest multiple of diag(Gamma) that leaves the rest
positive: for Hellings-Downs, R z is the Earth term and D the pulsar terms. Given the unit normals z, the
pulsars are independent, and all their other amplitudes integrate out with one small factorisation each.
Since half the power stays integrated out, z says little about the spectrum, whether the signal is weak or
strong, so there is no funnel.
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from enterprise_gamma.fourier.array.cross import SMALL, steady_overlaps
from enterprise_gamma.fourier.array.model import ArrayModel
from enterprise_gamma.fourier.array.reduction import Reduction
from enterprise_gamma.fourier.array.solver import Solver
from enterprise_gamma.types import Array

POOR = 0.2
"""With less independent power than this, as for a monopole, z is tied to the spectrum and hard to solve for."""
_TOLERANCE = 1e-6
"""Of each unit normal, when they are found by iteration."""


class Split:
    """The split of ``correlations`` (processes, modes, P, P).

    :param whole: how many processes, from the first, go wholly into the shared part
    """

    def __init__(self, model: ArrayModel, correlations: Array, whole: int = 0) -> None:
        self.model, self.correlations, self.reduction = model, correlations, Reduction(model)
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
        self.shares = bool(np.abs(self.roots).max(initial=0) > 1e-7)
        """Whether there is any shared part."""
        large = model.pulsars * model.modes > SMALL and self.least >= POOR and not whole
        steady = steady_overlaps(correlations) if large else None
        present = diagonal.any(axis=2).argmax(axis=1) if large else 0
        self.is_cheap = self.shares and (steady is not None or model.pulsars * model.modes <= SMALL)
        """Whether a draw costs no more than a few steps."""
        self._steady = None if steady is None else self.roots[np.arange(len(steady)), present]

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
        return self.reduction.lnlikelihoods(x, *self.given(x, mixed), wanted)

    def given(self, x: Array, mixed: Array) -> tuple[Array, Array]:
        """The independent variances, and the mean of the shared modes (P, modes), given R z."""
        variances, widths = self.variances(x)
        return variances, np.einsum("sk,skp->pk", widths, mixed, order="C")

    def draw(self, solver: Solver, x: Array, rng: np.random.Generator) -> Array:
        """z from its exact posterior at x."""
        if not self.shares:
            return np.zeros(self.independent.shape)
        found = None if self._steady is None else self._draw_by_iteration(self._steady, x, rng)
        return self._draw_by_factoring(solver, x, rng) if found is None else found

    def _draw_by_iteration(self, roots: Array, x: Array, rng: np.random.Generator) -> Array | None:
        """Solve for a perturbed mean by conjugate gradients (Papandreou & Yuille 2010).

        The independent power caps what a pulsar can say of z, so z's precision is well conditioned as it is.
        """
        variances, widths = self.variances(x)
        projection, shape = self.reduction.project(x, variances), self.independent.shape
        rows, scales = projection.roots(np.sqrt(np.square(widths).sum(axis=0)))[0], widths[..., None]

        def pull(amplitudes: Array) -> Array:
            return (scales * (amplitudes.reshape(len(rows), -1).T @ roots)).ravel()

        def precision(normals: Array) -> Array:
            mean = (scales * (normals.reshape(shape) @ roots)).sum(axis=0).T
            return normals + pull(projection.Z @ mean[..., None])

        noise = rng.standard_normal(projection.X.shape)[:, None] @ rows
        target = pull(projection.X + noise[:, 0]) + rng.standard_normal(self.independent.size)
        operator = LinearOperator((target.size, target.size), precision, dtype=float)
        normals, failed = cg(operator, target, rtol=0, atol=_TOLERANCE * np.sqrt(target.size), maxiter=500)
        return None if failed else normals.reshape(shape)

    def _draw_by_factoring(self, solver: Solver, x: Array, rng: np.random.Generator) -> Array:
        """Draw the total amplitudes, then correct a prior draw to match."""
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
