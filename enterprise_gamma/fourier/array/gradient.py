"""The gradient of the array's marginal likelihood.

By Fisher's identity it is the mean, over the amplitudes' posterior, of the gradient of their joint density
with the data. That needs only their second moments within each pulsar and within each mode.
"""

from functools import partial

import numpy as np
from scipy.linalg import lapack

from enterprise_gamma.fourier.array.common import Common
from enterprise_gamma.fourier.array.members import Member
from enterprise_gamma.fourier.array.solver import Solver
from enterprise_gamma.types import Array


def gradient(solver: Solver, x: Array) -> Array:
    """d ln L / dx, or NaN where ln L is not finite."""
    if not np.isfinite(solver.lnlikelihood(x)):
        return np.full(x.size, np.nan)
    model, slopes = solver.model, solver.model.parameters.slopes
    variances, spectra = model.variances(x)
    own = variances[:, : model.own]
    shared_mean = solver.amplitudes()
    root = solver.take_inverse_root()
    by_phi = _by_phi(solver.precision, shared_mean, root)
    covariance = root @ root.transpose(0, 2, 1)
    own_mean, noise, lean = _own_modes(solver.roots, shared_mean)
    spread = np.einsum("pij,pij->pi", noise, noise) + np.einsum("pij,pij->pi", lean @ covariance, lean)
    by_log_own = 0.5 * (own_mean**2 + spread - 1)
    by_own = np.divide(by_log_own, own, out=np.zeros_like(own), where=own > 0)
    by_variances = np.hstack([by_own, np.einsum("kpp->pk", by_phi)])
    by_spectra = np.einsum("kpq,skpq->sk", by_phi, model.correlations(x))
    result = model.spectra.gradient(x, np.concatenate([by_variances.ravel(), by_spectra.ravel()]))
    for common, spectrum in zip(model.commons, spectra, strict=True):
        if common.indices.size:
            weights = (spectrum[:, None, None] * by_phi)[common.slots]
            result[common.indices] += slopes(partial(_overlap, common, weights), x, common.indices)
    for p in model.changing:
        member, used, scale = model.members[p], slice(model.first[p], None), np.sqrt(own[p])[:, None]
        mean = np.r_[scale[:, 0] * own_mean[p], shared_mean[p]][used]
        alone = np.vstack([scale * noise[p], np.zeros((model.modes, model.own))])[used]
        along = np.vstack([scale * lean[p], np.eye(model.modes)])[used]
        moments = np.outer(mean, mean) + alone @ alone.T + along @ covariance[p] @ along.T
        result[member.indices] += slopes(partial(_expected, member, mean, moments), x, member.indices)
    if delays := model.delays:
        means = np.hstack([np.sqrt(own) * own_mean, shared_mean])
        result[delays.indices] += slopes(partial(delays.expected, means), x, delays.indices)
    if model.corrected:
        own = model.parameters.indices(param for p, _ in model.corrected for param in model.members[p].params)
        result[own] += slopes(lambda y: model.corrections(y).sum(), x, own)
    return result


def _by_phi(precision: Array, mean: Array, root: Array) -> Array:
    """d ln L / d Phi for each mode: (Phi^-1 <a a'> Phi^-1 - Phi^-1) / 2."""
    moments = root.transpose(1, 0, 2) @ root.transpose(1, 2, 0) + mean.T[:, :, None] * mean.T[:, None, :]
    return 0.5 * (precision @ moments @ precision - precision)


def _own_modes(roots: Array, shared_mean: Array) -> tuple[Array, Array, Array]:
    """Each pulsar's own modes, in units of their prior width.

    Returns their mean, and the matrices that add unit noise and the correlated amplitudes' offsets to it.
    """
    own = roots.shape[1] - shared_mean.shape[1]
    noise = roots[:, :own, :own].copy()
    for matrix in noise if own else ():
        lapack.dtrtri(matrix.T, lower=1, overwrite_c=1)
    solved = noise @ roots[:, :own, own:]
    lean = -solved[:, :, :-1]
    return solved[:, :, -1] + np.einsum("pij,pj->pi", lean, shared_mean), noise, lean


def _overlap(common: Common, weights: Array, x: Array) -> float:
    return float(np.vdot(weights, common.correlations(x, weights.shape[1])))


def _expected(member: Member, mean: Array, moments: Array, x: Array) -> float:
    quadratic = member.quadratic(x)
    return quadratic.constant + quadratic.linear @ mean - 0.5 * np.vdot(quadratic.matrix, moments)
