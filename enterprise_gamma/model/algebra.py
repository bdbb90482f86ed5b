"""Gaussian algebra in the coefficients z: timing columns first, then those of the noise processes.

The processes' prior covariance enters only through a ``root`` S, with phi = S S': a vector for diagonal phi,
or a lower-triangular matrix. Neither phi nor the timing model's flat prior is ever inverted.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from enterprise_gamma.types import Array

_LEAST_VARIANCE = 1e-200
_JITTER = 1e-12
"""Added to a dense prior's diagonal, in proportion, so that a singular one can be factored."""


@dataclass(frozen=True)
class Quadratic:
    """A ln likelihood ``constant + linear @ z - z @ matrix @ z / 2``."""

    matrix: Array
    linear: Array
    constant: float = 0.0

    @classmethod
    def of_rows(cls, design: Array, data: Array) -> "Quadratic":
        """Of ``data ~ N(design @ z, 1)``, less the normalisation."""
        return cls(design.T @ design, data @ design, -0.5 * float(data @ data))

    def __add__(self, other: "Quadratic") -> "Quadratic":
        return Quadratic(
            self.matrix + other.matrix, self.linear + other.linear, self.constant + other.constant
        )

    def __call__(self, z: Array) -> tuple[float, Array]:
        """The value and the gradient at z."""
        gradient = self.linear - self.matrix @ z
        return self.constant + 0.5 * float((self.linear + gradient) @ z), gradient


def cholesky(matrix: Array) -> Array:
    """The lower factor of a symmetric matrix, which it overwrites."""
    factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return factor


def solve(factor: Array, right: Array, transposed: bool = False) -> Array:
    """``factor^-1 @ right`` for a lower-triangular factor, or the same with its transpose."""
    return lapack.dtrtrs(factor, right, True, transposed)[0] if right.size else right


def summed_prior(parts: Iterable[tuple[Array, Array]], size: int) -> Array:
    """phi over ``size`` columns, from each process's columns and own phi. It is a vector if all those are."""
    variances, dense = np.zeros(size), None
    for columns, phi in parts:
        if phi.ndim == 1:
            variances += np.bincount(columns, phi, size)
            continue
        dense = np.zeros((size, size)) if dense is None else dense
        if np.all(np.diff(columns) == 1):
            own = slice(columns[0], columns[-1] + 1)
            dense[own, own] += phi
        else:
            np.add.at(dense, np.ix_(columns, columns), phi)
    return variances if dense is None else dense + np.diag(variances)


def prior_root(phi: Array) -> Array:
    """The ``root`` of phi, even if that is singular."""
    if phi.ndim == 1:
        return np.sqrt(phi + _LEAST_VARIANCE)
    return cholesky(phi + np.diag(_JITTER * phi.diagonal() + _LEAST_VARIANCE))


def standardise(root: Array, coefficients: Array) -> Array:
    """Process coefficients in units of their prior."""
    return coefficients / root if root.ndim == 1 else solve(root, coefficients)


def log_normal(root: Array, coefficients: Array) -> float:
    """ln N(coefficients; 0, S S')."""
    unit = standardise(root, coefficients)
    scales = root if root.ndim == 1 else root.diagonal()
    return -0.5 * float(unit @ unit + len(unit) * math.log(2 * math.pi)) - float(np.log(scales).sum())


class Marginal:
    """A quadratic with its first ``flat`` coordinates integrated out, by a Schur complement.

    Raises ``LinAlgError`` if it does not constrain them.
    """

    def __init__(self, quadratic: Quadratic, flat: int) -> None:
        self.flat = flat
        self.factor = cholesky(quadratic.matrix[:flat, :flat].copy())
        self.coupling = solve(self.factor, quadratic.matrix[:flat, flat:])
        self.centre = solve(self.factor, quadratic.linear[:flat])
        self.matrix = quadratic.matrix[flat:, flat:] - self.coupling.T @ self.coupling
        self.linear = quadratic.linear[flat:] - self.centre @ self.coupling
        self.constant = (
            quadratic.constant + 0.5 * float(self.centre @ self.centre) - np.log(self.factor.diagonal()).sum()
        )

    def reciprocal_condition(self) -> float:
        """Of the flat coordinates' precision. The factor's pivots would not do: they can hide a null direction."""
        size = np.einsum("ij,ij->i", self.factor, self.factor).max(initial=0)
        return float(lapack.dpocon(self.factor, size, "L")[0]) if self.flat else 1.0

    def log_evidence(self, root: Array) -> float:
        """ln likelihood with all of z integrated out (Clark et al. 2026, Eq. 11), or -inf on overflow."""
        try:
            return ConditionalGaussian(self, root).log_evidence()
        except np.linalg.LinAlgError:
            return -math.inf


class ConditionalGaussian:
    """The Gaussian posterior of z at one prior (Clark et al. 2026, Eq. 10), as a map from unit normals u."""

    def __init__(self, marginal: Marginal, root: Array) -> None:
        self.marginal, self.root = marginal, root
        if root.ndim == 1:
            inner = marginal.matrix * root
            inner *= root[:, None]
        else:
            inner = root.T @ marginal.matrix @ root
        inner.ravel(order="K")[:: len(root) + 1] += 1
        self.factor = cholesky(inner)
        self.centre = solve(self.factor, self._times_root(marginal.linear))

    def log_evidence(self) -> float:
        """See ``Marginal.log_evidence``."""
        squares = float(self.centre @ self.centre)
        return self.marginal.constant + 0.5 * squares - float(np.log(self.factor.diagonal()).sum())

    def colour(self, u: Array) -> Array:
        """The z of these unit normals. Zeros give the posterior mean."""
        marginal, flat = self.marginal, self.marginal.flat
        unit = solve(self.factor, self.centre + u[flat:], transposed=True)
        processes = self.root * unit if self.root.ndim == 1 else self.root @ unit
        timing = solve(marginal.factor, marginal.centre + u[:flat] - marginal.coupling @ processes, True)
        return np.concatenate((timing, processes))

    def whiten(self, z: Array) -> Array:
        """The inverse of ``colour``."""
        marginal, flat = self.marginal, self.marginal.flat
        timing = z[:flat] @ marginal.factor + marginal.coupling @ z[flat:] - marginal.centre
        return np.concatenate((timing, standardise(self.root, z[flat:]) @ self.factor - self.centre))

    def log_density(self, z: Array) -> float:
        """The normalised ln density."""
        scales = self.root if self.root.ndim == 1 else self.root.diagonal()
        stretch = (
            np.log(self.marginal.factor.diagonal()).sum() + np.log(self.factor.diagonal() / scales).sum()
        )
        return log_normal(np.ones(len(z)), self.whiten(z)) + float(stretch)

    def pull(self, gradient: Array) -> Array:
        """A gradient in z as a gradient in u, or the same for each row. The identity gives dz/du."""
        marginal, flat = self.marginal, self.marginal.flat
        timing = solve(marginal.factor, gradient[..., :flat].T).T
        processes = solve(
            self.factor, self._times_root(gradient[..., flat:] - timing @ marginal.coupling).T
        ).T
        return np.concatenate((timing, processes), axis=-1)

    def _times_root(self, row: Array) -> Array:
        return row * self.root if self.root.ndim == 1 else row @ self.root
