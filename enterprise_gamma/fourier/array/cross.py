"""What the correlations between pulsars add to ln L, found in the directions that the pulsars measure.

With Psi the prior covariance between different pulsars and Z = R'R, that is
``(X' Psi X - y' M^-1 y - ln|M|) / 2``, where ``M = I + R Psi R'`` and ``y = R Psi X``. A real array's M is about
half as wide as the matrix of ``Solver``, and so several times as quick to factor.
"""

from itertools import pairwise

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

    def own_cross_terms(self, x: Array) -> Array | None:
        """What each pulsar's correlations with the others add to ln L, or None if they differ between the modes."""
        model, reduction = self.model, self.reduction
        if (overlaps := steady_overlaps(model.correlations(x))) is None:
            return None
        projection = reduction.project(x, reduction.uncorrelated(x))
        return _own_cross_terms(projection, model.variances(x)[1], overlaps)

    def is_correlated(self, x: Array) -> bool:
        correlations = self.model.correlations(x)
        return bool(np.count_nonzero(correlations) > np.count_nonzero(np.einsum("skpp->skp", correlations)))

    def apart(self, x: Array) -> Array:
        """Each pulsar's ln L with the correlations left out."""
        reduction, zeros = self.reduction, np.zeros((self.model.pulsars, self.model.modes))
        return reduction.lnlikelihoods(x, reduction.uncorrelated(x), zeros, reduction.everyone)


def steady_overlaps(matrices: Array) -> Array | None:
    """From (processes, modes, P, P), the one matrix of each process, or None if its modes have several."""
    present = np.einsum("skpp->sk", matrices) != 0
    first = matrices[np.arange(len(matrices)), present.argmax(axis=1)]
    return first if ((matrices == first[:, None]).all(axis=(2, 3)) | ~present).all() else None


class _Correlated:
    """The lower ``factor`` of M, or None if it has none, and ``white``: y in its units. ``ends`` part its rows."""

    def __init__(self, projection: Projection, spectra: Array, overlaps: Array) -> None:
        between = overlaps * (1 - np.eye(overlaps.shape[1]))
        roots, ranks = projection.roots(np.sqrt(spectra.sum(axis=0)))
        self.rows = rows = roots[np.arange(roots.shape[1]) < ranks[:, None]]
        owners, self.ends = np.repeat(np.arange(len(ranks)), ranks), np.cumsum(ranks)
        self.pulled = np.einsum("sk,spk->pk", spectra, between @ projection.X)
        self.factor: Array | None = np.empty((0, 0))
        self.white = np.empty(0)
        if not len(rows):
            return
        matrix = None
        for spectrum, overlap in zip(spectra, between, strict=True):
            part = blas.dsyrk(1.0, rows * np.sqrt(spectrum), lower=1)
            for p, end in enumerate(self.ends):
                part[end - ranks[p] :, end - ranks[p] : end] *= overlap[owners[end - ranks[p] :], p, None]
            np.fill_diagonal(part, matrix is None)
            matrix = part if matrix is None else matrix + part
        factor, failed = lapack.dpotrf(matrix, lower=1, clean=0, overwrite_a=1)
        self.factor = None if failed else factor
        self.white = blas.dtrsv(factor, np.einsum("ik,ik->i", rows, self.pulled[owners]), lower=1)


def _cross_term(projection: Projection, spectra: Array, overlaps: Array) -> float:
    found = _Correlated(projection, spectra, overlaps)
    if found.factor is None:
        return -np.inf
    squares = np.vdot(projection.X, found.pulled) - found.white @ found.white
    return 0.5 * squares - np.log(found.factor.diagonal()).sum()


def _own_cross_terms(projection: Projection, spectra: Array, overlaps: Array) -> Array:
    """With X = R'w, the data w have the covariance M, or I without correlations. A diagonal block of M's inverse
    is the precision of one pulsar's w given all the others.
    """
    found, values = _Correlated(projection, spectra, overlaps), np.zeros(len(projection.X))
    if found.factor is None or not len(found.rows):
        return values + (np.nan if found.factor is None else 0)
    inverse, rms = lapack.dtrtri(found.factor, lower=1, overwrite_c=1)[0], np.sqrt(spectra.sum(axis=0))
    for p, (start, end) in enumerate(pairwise([0, *found.ends])):
        if end > start:
            w = np.linalg.lstsq((found.rows[start:end] * rms).T, projection.X[p] * rms)[0]
            columns = inverse[start:, start:end]
            root = np.linalg.cholesky(columns.T @ columns)
            miss = np.linalg.solve(root, w - found.white[start:] @ columns)
            values[p] = 0.5 * (w @ w - miss @ miss) + np.log(root.diagonal()).sum()
    return values
