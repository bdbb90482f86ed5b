"""The array's marginal likelihood: each pulsar's own modes go first, then one correlated block is factored.

With S_p and s_p what is left of pulsar p's K and h, and Phi the prior covariance of the correlated modes,
that block is Sigma = blockdiag(S_p) + Phi^-1, and it adds (s'Sigma^-1 s - ln|Sigma| - ln|Phi|) / 2 to ln L.
"""

import numpy as np
from scipy.linalg import blas, lapack

from enterprise_gamma.fourier.array import kernels
from enterprise_gamma.fourier.array.model import ArrayModel
from enterprise_gamma.types import Array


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
        # Sigma is bordered with s, so that the factorisation solves for it on the way.
        self._sigma = np.eye(model.pulsars * model.modes + 1)
        self._point: bytes | None = None
        self._value = -np.inf
        self._factored: tuple[bytes, int] | None = None
        """The priors and the count of K's changes, if the factors are whole. ``_prior`` is -ln|Phi| / 2."""
        self._prior = 0.0

    def lnlikelihood(self, x: Array) -> float:
        """ln L, or minus infinity where the covariance is not positive definite."""
        if x.tobytes() != self._point:
            self._point = None
            self._value = self._evaluate(x)
            self._point = x.tobytes()
        return self._value

    def amplitudes(self, noise: Array | None = None) -> Array:
        """The correlated amplitudes (P, modes) at the last point: their mean, or with unit noise a draw."""
        white = np.r_[self._sigma[:-1, -1] + (0.0 if noise is None else noise.ravel()), 0.0]
        return blas.dtrsv(self._sigma.T, white, lower=1, trans=1)[:-1].reshape(
            self.model.pulsars, self.model.modes
        )

    def take_inverse_root(self) -> Array:
        """V with V V' = Sigma^-1, as (P, modes, P * modes). It overwrites the factor until the next call."""
        self._point = self._factored = None
        lapack.dtrtri(self._sigma.T, lower=1, overwrite_c=1)
        return self._sigma[:-1].reshape(self.model.pulsars, self.model.modes, len(self._sigma))[:, :, :-1]

    def _evaluate(self, x: Array) -> float:
        model = self.model
        model.update(x)
        variances, spectra = model.variances(x)
        key = b"".join(part.tobytes() for part in (variances, spectra, x[model.orf_indices])), model.shapes
        known, self._factored = self._factored == key, None
        value = self._solve(variances) if known else self._factor(x, variances, spectra)
        self._versions = model.versions.copy()
        value += model.constants.sum() + self._terms.sum() + model.corrections(x).sum()
        if not np.isfinite(value):
            return -np.inf
        self._factored = key
        return float(value)

    def _factor(self, x: Array, variances: Array, spectra: Array) -> float:
        model, own = self.model, variances[:, : self.model.own]
        stale = (own != self._own).any(axis=1) | (model.versions != self._versions)
        kernels.eliminate_own(
            model.K, model.h, variances, model.first, model.own, stale, self.roots, self._terms
        )
        self._own = own
        if not model.modes:
            return 0.0
        self._prior = kernels.invert_prior(variances, spectra, model.correlations(x), self.precision)
        if not np.isfinite(self._prior + self._terms.sum()):
            return -np.inf
        kernels.assemble(self.roots, self.precision, self._sigma)
        failed = lapack.dpotrf(self._sigma.T, lower=1, clean=0, overwrite_a=1)[1]
        return -np.inf if failed else self._correlated()

    def _solve(self, variances: Array) -> float:
        """Only h has changed, so every factor stands."""
        model = self.model
        kernels.substitute(model.h, variances, model.first, model.own, self.roots, self._terms)
        if not model.modes:
            return 0.0
        linear = np.append(self.roots[:, model.own :, -1], 0.0)
        self._sigma[:-1, -1] = blas.dtrsv(self._sigma.T, linear, lower=1)[:-1]
        return self._correlated()

    def _correlated(self) -> float:
        white = self._sigma[:-1, -1]
        return self._prior + 0.5 * white @ white - np.log(self._sigma.diagonal()[:-1]).sum()
