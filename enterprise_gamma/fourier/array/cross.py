"""What the correlations between pulsars add to ln L, found in the directions that the pulsars measure.

With Psi the prior covariance between different pulsars and Z = R'R, that is
``(X' Psi X - y' M^-1 y - ln|M|) / 2``, where ``M = I + R Psi R'`` and ``y = R Psi X``. A real array's M is about
half as wide as the matrix of ``Solver``, and so several times as quick to factor.
"""

import numpy as np
from scipy.linalg import blas, lapack

from enterprise_gamma.fourier.array.reduction import Projection, Reduction
from enterprise_gamma.fourier.array.solver import Solver
from enterprise_gamma.types import Array

SMALL = 300
"""Up to so many shared amplitudes in all, plain dense algebra is the quickest."""


class QuickLikelihood:
    """The value of ``solver``, by the quickest way that suits the array."""

    def __init__(self, solver: Solver) -> None:
        self.solver, self.model, self.reduction = solver, solver.model, Reduction(solver.model)

    def __call__(self, x: Array) -> float:
        model, reduction = self.model, self.reduction
        if not self.is_correlated(x):
            return float(self.apart(x).sum())
        overlaps = steady_overlaps(model.correlations(x))
        if overlaps is None or model.pulsars * model.modes <= SMALL or model.orf_indices.size:
            return self.solver.lnlikelihood(x)
        projection = reduction.project(x, reduction.uncorrelated(x))
        if not np.isfinite(apart := projection.lnlikelihoods.sum()):
            return -np.inf
        return float(apart + _cross_term(projection, model.variances(x)[1], overlaps))

    def is_correlated(self, x: Array) -> bool:
        correlations = self.model.correlations(x)
        return np.count_nonzero(correlations) > np.count_nonzero(np.einsum("skpp->skp", correlations))

    def apart(self, x: Array, weights: Array | float = 1.0) -> Array:
        """Each pulsar's ln L with the correlations left out. ``weights`` scale the shared processes' power."""
        reduction, zeros = self.reduction, np.zeros((self.model.pulsars, self.model.modes))
        return reduction.lnlikelihoods(x, reduction.uncorrelated(x, weights), zeros, reduction.everyone)


def steady_overlaps(matrices: Array) -> Array | None:
    """From (processes, modes, P, P), the one matrix of each process, or None if its modes have several."""
    present = np.einsum("skpp->sk", matrices) != 0
    first = matrices[np.arange(len(matrices)), present.argmax(axis=1)]
    return first if ((matrices == first[:, None]).all(axis=(2, 3)) | ~present).all() else None


def _cross_term(projection: Projection, spectra: Array, overlaps: Array) -> float:
    between = overlaps * (1 - np.eye(overlaps.shape[1]))
    roots, ranks = projection.roots(np.sqrt(spectra.sum(axis=0)))
    rows, owners = roots[np.arange(roots.shape[1]) < ranks[:, None]], np.repeat(np.arange(len(ranks)), ranks)
    pulled = np.einsum("sk,spk->pk", spectra, between @ projection.X)
    value = 0.5 * np.vdot(projection.X, pulled)
    if not len(rows):
        return value
    matrix, ends = 0.0, np.cumsum(ranks)
    for spectrum, overlap in zip(spectra, between, strict=True):
        part = blas.dsyrk(1.0, rows * np.sqrt(spectrum), lower=1)
        for p, end in enumerate(ends):
            part[end - ranks[p] :, end - ranks[p] : end] *= overlap[owners[end - ranks[p] :], p, None]
        matrix = part if np.isscalar(matrix) else matrix + part
    np.fill_diagonal(matrix, 1.0)
    factor, failed = lapack.dpotrf(matrix, lower=1, clean=0, overwrite_a=1)
    if failed:
        return -np.inf
    white = blas.dtrsv(factor, np.einsum("ik,ik->i", rows, pulled[owners]), lower=1)
    return value - 0.5 * white @ white - np.log(factor.diagonal()).sum()
