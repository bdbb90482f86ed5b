"""The timing model as a projection: the likelihood and the fit for any dense covariance (sections 2 to 4)."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from enterprise_gamma.correlated.covariance import project
from enterprise_gamma.errors import InputError
from enterprise_gamma.model import algebra
from enterprise_gamma.model.timing import independent
from enterprise_gamma.types import Array

_SCALE = 1e-6
"""Each Gaussian prior enters as one more datum, scaled to this error in seconds so as to be like the rest."""


@dataclass(frozen=True)
class Fit:
    """The ln likelihood with the offsets integrated out, and their Gaussian posterior (Eqs. 25 and B3).

    For k sets of residuals, ``log_likelihood`` has shape (k,) and ``mean`` (k, m). They share ``covariance``.
    """

    log_likelihood: Array
    mean: Array
    covariance: Array


class GMatrix:
    """The residuals that a ``design`` matrix of shape (n, m) cannot absorb.

    Priors on the offsets are flat, or Gaussian (Appendix B) with ``prior_mean`` and ``prior_covariance``:
    an (m, m) matrix, or m variances among which ``inf`` marks a flat prior.
    """

    def __init__(
        self, design: Array, prior_mean: Array | None = None, prior_covariance: Array | None = None
    ) -> None:
        design = np.asarray(design, float)
        if design.ndim != 2 or not 0 < design.shape[1] < len(design) or not np.isfinite(design).all():
            raise InputError(
                "design must be a finite matrix with more rows (TOAs) than columns (parameters)."
            )
        self._count, self._design = len(design), design
        rows, self._prior_data, self._prior_norm = _prior(design.shape[1], prior_mean, prior_covariance)
        stacked = np.vstack([design, _SCALE * rows])
        dependent = np.flatnonzero(~independent(stacked)).tolist()
        if dependent:
            raise InputError(f"Design columns {dependent} depend on earlier ones: drop them, or add priors.")
        self._reflectors, self._triangle = scipy.linalg.qr(stacked, mode="raw")

    def fit(self, residuals: Array, covariance: Array) -> Fit:
        """For ``residuals`` in seconds, of shape (n,) or (k, n), with an (n, n) ``covariance`` in s^2.

        The likelihood is Eq. 15 divided by sqrt(det M'M), which makes it the integral of Eq. 11 or Eq. B4.
        The covariance need be positive definite only after the fit.
        """
        sets, covariance = np.atleast_2d(np.asarray(residuals, float)), self._checked(covariance)
        if sets.shape[1:] != (self._count,) or not np.isfinite(sets).all():
            raise InputError(f"residuals must be finite, of shape ({self._count},) or (sets, {self._count}).")
        held, flat = len(self._prior_data), len(self._triangle)
        prior_data = np.tile(_SCALE * self._prior_data, (len(sets), 1))
        data = self._rotate(np.hstack([sets, prior_data]).T)
        whole = scipy.linalg.block_diag(covariance, _SCALE**2 * np.eye(held))
        rotated = self._rotate(self._rotate(whole).T)
        try:
            factor = algebra.cholesky(rotated[flat:, flat:].copy())
        except np.linalg.LinAlgError:
            raise InputError(
                "The covariance is not positive definite after the fit: add the white noise."
            ) from None
        white, coupling = algebra.solve(factor, data[flat:]), algebra.solve(factor, rotated[flat:, :flat])
        logs = np.log(factor.diagonal()).sum() + np.log(np.abs(self._triangle.diagonal())).sum()
        constant = self._prior_norm + held * math.log(_SCALE) - logs - len(white) * math.log(2 * math.pi) / 2
        inverse = scipy.linalg.solve_triangular(self._triangle, np.eye(flat))
        chosen = 0 if np.ndim(residuals) == 1 else slice(None)
        return Fit(
            (constant - 0.5 * np.sum(white**2, axis=0))[chosen],
            (inverse @ (data[:flat] - coupling.T @ white)).T[chosen],
            inverse @ (rotated[:flat, :flat] - coupling.T @ coupling) @ inverse.T,
        )

    def postfit_covariance(self, covariance: Array, errors: Array | None = None) -> Array:
        """What a least-squares fit with no priors leaves of ``covariance`` (Eq. 8), weighted by any ``errors``."""
        scales = np.ones(self._count) if errors is None else np.asarray(errors, float)
        if scales.shape != (self._count,) or not np.all((scales > 0) & np.isfinite(scales)):
            raise InputError(f"errors must be {self._count} positive numbers.")
        design, outer = self._design / scales[:, None], np.outer(scales, scales)
        basis = np.linalg.qr(design[:, independent(design)])[0]
        return outer * project(self._checked(covariance) / outer, basis)

    def _rotate(self, columns: Array) -> Array:
        """(F G)' @ columns, in O(n m) for each, without forming G."""
        return scipy.linalg.lapack.dormqr("L", "T", *self._reflectors, columns, 64 * (columns.shape[1] + 65))[
            0
        ]

    def _checked(self, covariance: Array) -> Array:
        matrix = np.asarray(covariance, float)
        square = matrix.shape == (self._count, self._count) and np.isfinite(matrix).all()
        if not square or np.abs(matrix - matrix.T).max() > 1e-8 * np.abs(matrix).max():
            raise InputError(f"covariance must be a finite symmetric matrix of {self._count} rows, in s^2.")
        return matrix


def _prior(size: int, mean: Array | None, covariance: Array | None) -> tuple[Array, Array, float]:
    """The Gaussian priors as data of unit variance: their design, their values, and the ln of the Jacobian."""
    if covariance is None and mean is not None:
        raise InputError("prior_mean needs a prior_covariance.")
    centre = np.zeros(size) if mean is None else np.asarray(mean, float)
    matrix = np.full(size, np.inf) if covariance is None else np.asarray(covariance, float)
    matrix = np.diag(matrix) if matrix.ndim == 1 else matrix
    if centre.shape != (size,) or matrix.shape != (size, size) or not np.isfinite(centre).all():
        raise InputError(f"The prior needs {size} finite means, and {size} variances or a square matrix.")
    held = matrix.diagonal() != np.inf
    try:
        root = scipy.linalg.cholesky(matrix[np.ix_(held, held)], lower=True)
    except ValueError:
        raise InputError("prior_covariance must be positive definite. Use inf for a flat prior.") from None
    rows = algebra.solve(root, np.eye(size)[held])
    return rows, rows @ centre, -float(np.log(root.diagonal()).sum())
