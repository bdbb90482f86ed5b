"""The Gaussian posterior of the shared normals, as coordinates in which a non-Gaussian one is easy."""

import numpy as np
from scipy.linalg import blas, lapack

from enterprise_gamma.fourier.sampling.split import Split
from enterprise_gamma.types import Array


class Whitening:
    """At x, and under a unit normal prior, ``whiten(normals)`` would be unit normal and independent."""

    def __init__(self, split: Split, x: Array) -> None:
        model = split.model
        self._shape = split.independent.shape
        at_zero = split.lnlikelihoods(x, np.zeros(self._shape), np.ones(model.pulsars, dtype=bool)).sum()
        variances, widths = split.variances(x)
        curvature, slope = _shared_gaussians(model.K, model.h, variances, model.own)
        maps = widths[..., None, None] * split.roots
        # Each row is one normal, each column another; the sum runs over the pulsars that both reach.
        precision = np.empty((maps[..., 0].size,) * 2)
        rows = precision.reshape(*self._shape, -1)
        columns = maps.transpose(2, 0, 1, 3).copy()
        for s, k in np.ndindex(self._shape[:2]):
            weighted = curvature[:, None, k, :, None] * columns
            np.matmul(maps[s, k].T, weighted.reshape(model.pulsars, -1), out=rows[s, k])
        np.einsum("ii->i", precision)[:] += 1
        self._root, failed = lapack.dpotrf(precision.T, lower=0, overwrite_a=1)
        self._centre = blas.dtrsv(self._root, np.einsum("skpq,pk->skq", maps, slope).ravel(), trans=1)
        self.lnlikelihood = -np.inf
        """The marginal likelihood under that prior."""
        if not failed:
            self.lnlikelihood = (
                at_zero + 0.5 * self._centre @ self._centre - np.log(self._root.diagonal()).sum()
            )

    def whiten(self, normals: Array) -> Array:
        return self._root @ normals.ravel() - self._centre

    def colour(self, white: Array) -> Array:
        """The inverse of ``whiten``."""
        return blas.dtrsv(self._root, white + self._centre).reshape(self._shape)

    def directions(self) -> Array:
        """Row j is how the normals change with white coordinate j. It is zero after column j."""
        return lapack.dtrtri(self._root)[0].T


def _shared_gaussians(K: Array, h: Array, variances: Array, own: int) -> tuple[Array, Array]:
    """Each pulsar's K and h for a shift of its correlated modes, with all that is independent summed out."""
    scale = np.sqrt(variances)[:, :, None]
    columns = np.concatenate([K[:, :, own:], h[:, :, None]], axis=2)
    inner = np.eye(K.shape[1]) + scale * K * scale.transpose(0, 2, 1)
    scaled = scale * columns
    left = columns[:, own:] - scaled[:, :, :-1].transpose(0, 2, 1) @ np.linalg.solve(inner, scaled)
    return left[:, :, :-1], left[:, :, -1]
