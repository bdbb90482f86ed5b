"""Integrating Gaussian processes and the timing model out of a time-domain likelihood."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as sl
from enterprise.signals.gp_signals import MarginalizingNmat

from enterprise_gamma.errors import ModelError
from enterprise_gamma.model.algebra import Quadratic
from enterprise_gamma.types import Array, SignalCollection, Values

FLAT = 1e40
"""The variance that stands for a flat prior in enterprise. It enters only the constant."""

BasisPrior = tuple[Array, Array]
"""A basis (TOAs, columns), and its prior covariance as a vector or a matrix."""

NoiseMatrix = Any
"""One of enterprise's many forms of N. Each has a ``solve``, whose result depends on its arguments."""


class Nuisance:
    """Processes to integrate out, as orthonormal ``flat`` columns and then ones with a unit normal prior."""

    def __init__(self, processes: Sequence[BasisPrior], rows: int) -> None:
        flat, scaled = [np.empty((rows, 0))], []
        for basis, prior in processes:
            if prior.ndim == 2:
                values, vectors = np.linalg.eigh(prior)
                basis, prior = basis @ vectors, values.clip(0)
            wide = prior > FLAT * 1e-10
            flat.append(basis[:, wide])
            scaled.append(basis[:, ~wide] * np.sqrt(prior[~wide]))
        span, logdet = _span(np.hstack(flat))
        self.flat = span.shape[1]
        self.columns = np.hstack([span, *scaled])
        self.count = self.columns.shape[1]
        self.normalisation = logdet + self.flat * np.log(FLAT) + rows * np.log(2 * np.pi)


class Whitened(NamedTuple):
    """A ln likelihood ``constant - |data - design @ a|^2 / 2``."""

    design: Array
    data: Array
    constant: float

    def quadratic(self) -> Quadratic:
        return replace(
            own := Quadratic.of_rows(self.design, self.data), constant=own.constant + self.constant
        )


def marginalise(
    noise: NoiseMatrix, residuals: Array, kept: Array, processes: Sequence[BasisPrior]
) -> Whitened:
    """The likelihood of the amplitudes of the ``kept`` columns, normalised as in enterprise.

    It works on square roots, so K = F'C^-1 F is positive semi-definite, and stays accurate
    in the modes that the timing model all but absorbs.
    """
    if isinstance(noise, MarginalizingNmat):
        processes = [*processes, (noise.Mmat, np.full(noise.Mmat.shape[1], FLAT))]
        noise = noise.Nmat
    nuisance = Nuisance(processes, residuals.size)
    count = nuisance.count
    white = _whiten(noise, np.column_stack([nuisance.columns, kept, residuals]))
    stacked = np.vstack([white, np.eye(count, white.shape[1])[nuisance.flat :]])
    root = np.asarray(np.linalg.qr(stacked, mode="r"))
    logdet = noise.solve(residuals, left_array=residuals, logdet=True)[1]
    logdet += 2 * np.log(np.abs(root.diagonal()[:count])).sum() + nuisance.normalisation
    return Whitened(root[count:, count:-1], root[count:, -1], float(-0.5 * logdet))


def marginalise_quickly(noise: NoiseMatrix, residuals: Array, kept: Array, nuisance: Nuisance) -> Quadratic:
    """As ``marginalise``, by the normal equations that enterprise uses, for noise that keeps changing."""
    count = nuisance.count
    columns = np.hstack([nuisance.columns, kept])
    gram = np.atleast_2d(noise.solve(columns, left_array=columns))
    gram = np.column_stack([gram, np.ravel(noise.solve(residuals, left_array=columns))])
    square, logdet = noise.solve(residuals, left_array=residuals, logdet=True)
    root = np.linalg.cholesky(gram[:count, :count] + np.diag(np.arange(count) >= nuisance.flat))
    cross = gram[:count, count:]
    if count:
        cross = sl.solve_triangular(root, cross, lower=True, check_finite=False)
    rest = gram[count:, count:] - cross[:, :-1].T @ cross
    logdet += 2 * np.log(root.diagonal()).sum() + nuisance.normalisation
    constant = -0.5 * (np.sum(square) - cross[:, -1] @ cross[:, -1] + logdet)
    return Quadratic(rest[:, :-1], rest[:, -1], float(constant))


def _span(flat: Array) -> tuple[Array, float]:
    """Orthonormal columns for the flat ones, less empty and repeated ones, and ln|M'M| over the rest."""
    norms = np.linalg.norm(flat, axis=0)
    vectors, values, _ = np.linalg.svd(flat[:, norms > 0] / norms[norms > 0], full_matrices=False)
    real = values > 1e-13
    return vectors[:, real], 2 * (np.log(values[real]).sum() + np.log(norms[norms > 0]).sum())


def _whiten(noise: NoiseMatrix, columns: Array) -> Array:
    """A matrix W with W'W = X'N^-1 X. Only N's own condition number is ever squared."""
    if getattr(noise, "_has_sqrtsolve", False):
        return np.asarray(noise.sqrtsolve(columns))
    frame, root = np.linalg.qr(columns)
    return np.linalg.cholesky(noise.solve(frame, left_array=frame)).T @ root


def noise_of(collection: SignalCollection, params: Values) -> NoiseMatrix:
    """A pulsar's white-noise matrix."""
    parts = [signal.get_ndiag(params) for signal in collection.signals]
    # A marginalising timing model can take in the other parts, but kernel ECORR cannot take in it.
    parts.sort(key=lambda part: not isinstance(part, MarginalizingNmat))
    noise = sum(part for part in parts if part is not None)
    if not hasattr(getattr(noise, "Nmat", noise), "solve"):
        raise ModelError(f"the model of {collection.psrname} has no white noise: add a white_noise_block")
    return noise


def refresh(collection: SignalCollection) -> None:
    """Drop what enterprise has cached for a pulsar, since its caches do not notice a change of constants."""
    for owner in (collection, *collection.signals):
        for key in [key for key in vars(owner) if key.startswith("_cache_") or key in ("_idx", "_Fmat")]:
            delattr(owner, key)
