"""The array's marginal likelihood: each pulsar's own modes go first, then one correlated block is factored.

With S_p and s_p what is left of pulsar p's K and h, and Phi the prior covariance of the correlated modes,
that block is Sigma = blockdiag(S_p) + Phi^-1, and it adds (s'Sigma^-1 s - ln|Sigma| - ln|Phi|) / 2 to ln L.
"""

import numpy as np
from scipy.linalg import blas, lapack

from enterprise_gamma.arrays import Array
from enterprise_gamma.fourier import kernels
from enterprise_gamma.fourier.model import ArrayModel


class Solver:
    """Evaluates ln L, and keeps the factors of the last point for the next call, a gradient or a draw."""

    def __init__(self, model: ArrayModel) -> None:
        self.model = model
        self.roots = np.tile(np.eye(model.size, model.size + 1), (model.pulsars, 1, 1))
        """Each pulsar's partial Cholesky factor; see ``kernels``."""
        self.precision = np.zeros((model.modes, model.pulsars, model.pulsars))
        """Phi^-1, mode by mode."""
        self._terms = np.zeros(model.pulsars)
        self._own = np.full((model.pulsars, model.own), np.nan)
        self._versions = np.zeros_like(model.versions)
        self._sigma = np.zeros((model.pulsars * model.modes,) * 2)
        self._white = np.empty(0)
        self._point: bytes | None = None
        self._value = -np.inf

    def lnlikelihood(self, x: Array) -> float:
        """ln L, or minus infinity where the covariance is not positive definite."""
        if x.tobytes() != self._point:
            self._point = None
            self._value = self._evaluate(x)
            self._point = x.tobytes()
        return self._value

    def amplitudes(self, noise: Array | None = None) -> Array:
        """The correlated amplitudes (P, modes) at the last point: their mean, or with unit noise a draw."""
        white = self._white if noise is None else self._white + noise.ravel()
        if white.size:
            white = blas.dtrsv(self._sigma.T, white, lower=1, trans=1)
        return white.reshape(self.model.pulsars, self.model.modes)

    def take_inverse_root(self) -> Array:
        """V with V V' = Sigma^-1, as (P, modes, P * modes). It overwrites the factor until the next call."""
        self._point = None
        if self._sigma.size:
            lapack.dtrtri(self._sigma.T, lower=1, overwrite_c=1)
        return self._sigma.reshape(self.model.pulsars, self.model.modes, len(self._sigma))

    def _evaluate(self, x: Array) -> float:
        model = self.model
        model.update(x)
        variances, spectra = model.variances(x)
        own = variances[:, : model.own]
        stale = (own != self._own).any(axis=1) | (model.versions != self._versions)
        kernels.eliminate_own(
            model.K, model.h, variances, model.first, model.own, stale, self.roots, self._terms
        )
        self._own, self._versions = own, model.versions.copy()
        value = model.constants.sum() + self._terms.sum()
        if model.modes:
            value += self._invert_prior(variances[:, model.own :], spectra, model.correlations(x))
        if model.modes and np.isfinite(value):
            value += self._factor()
        return float(value) if np.isfinite(value) else -np.inf

    def _invert_prior(self, variances: Array, spectra: Array, correlations: Array) -> float:
        """Set ``precision``, and return -ln|Phi| / 2."""
        phi = np.einsum("sk,skpq->kpq", spectra, correlations)
        np.einsum("kpp->kp", phi)[:] += variances.T
        # A cosine nearly always has the prior of the sine before it.
        new = np.r_[True, (phi[1:] != phi[:-1]).any(axis=(1, 2))]
        roots = phi[new]
        for root in roots:
            if lapack.dpotrf(root.T, lower=1, overwrite_a=1)[1] or lapack.dtrtri(root.T, 1, 0, 1)[1]:
                return -np.inf
        source = np.cumsum(new) - 1
        self.precision = (roots @ roots.transpose(0, 2, 1))[source]
        return np.log(np.einsum("kpp->kp", roots)[source]).sum()

    def _factor(self) -> float:
        kernels.assemble(self.roots, self.precision, self._sigma)
        if lapack.dpotrf(self._sigma.T, lower=1, clean=0, overwrite_a=1)[1]:
            return -np.inf
        self._white = blas.dtrsv(self._sigma.T, self.roots[:, self.model.own :, -1].ravel(), lower=1)
        return 0.5 * self._white @ self._white - np.log(self._sigma.diagonal()).sum()
