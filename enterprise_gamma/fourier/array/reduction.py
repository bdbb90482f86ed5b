"""Each pulsar's Gaussian in the shared modes alone, and its data as seen through all of its own covariance."""

from typing import NamedTuple

import numpy as np

from enterprise_gamma.fourier.array.kernels import eliminate, shifted_likelihoods
from enterprise_gamma.fourier.array.model import ArrayModel
from enterprise_gamma.jit import kernel
from enterprise_gamma.types import Array

_NEGLIGIBLE = 1e-11
"""A direction in which the shared power is this small a part of a pulsar's noise is left out of ``roots``."""


class Projection(NamedTuple):
    """With C a pulsar's covariance and F the shared modes: ``X = F' C^-1 r`` and ``Z = F' C^-1 F``.

    They are (P, modes) and (P, modes, modes), as in Chamberlin et al. (2015), beside each pulsar's ln L.
    """

    X: Array
    Z: Array
    lnlikelihoods: Array

    def roots(self, widths: Array) -> tuple[Array, Array]:
        """Rows R with Z = R'R, (P, modes, modes), and how many of them are not zero for each pulsar.

        A pulsar with a short span measures few combinations of the modes, whose rms are ``widths``.
        """
        return _pivoted_roots(self.Z, widths)


class Reduction:
    """Integrates out each pulsar's own modes. A step in a shared parameter then costs an eighth as much.

    The last two results for each pulsar are kept: those of a chain's state, and of a proposal.
    """

    def __init__(self, model: ArrayModel) -> None:
        self.model = model
        self._keys = np.full((2, model.pulsars, model.own + 1), np.nan)
        self._matrices = np.zeros((2, model.pulsars, model.modes, model.modes))
        self._linear = np.zeros((2, model.pulsars, model.modes))
        self._terms = np.zeros((2, model.pulsars))
        self._start = np.zeros(model.pulsars, dtype=int)
        self.everyone = np.ones(model.pulsars, dtype=bool)

    def lnlikelihoods(self, x: Array, variances: Array, mean: Array, wanted: Array) -> Array:
        """Each wanted pulsar's ln L under independent ``variances`` (P, M), the shared modes about ``mean``."""
        shared = self._reduce(x, variances, wanted)
        values = shifted_likelihoods(self._matrices[0], self._linear[0], shared, self._start, mean, wanted)
        return self._whole(x, values, wanted)

    def project(self, x: Array, variances: Array) -> Projection:
        """The pulsars, each with the covariance of ``variances`` (P, M) and of its own noise."""
        shared = self._reduce(x, variances, self.everyone)
        X, Z, values = _project(self._matrices[0], self._linear[0], shared)
        return Projection(X, Z, self._whole(x, values, self.everyone))

    def uncorrelated(self, x: Array) -> Array:
        """The variances (P, M) that the pulsars would have without correlations."""
        variances, spectra = self.model.variances(x)
        variances[:, self.model.own :] += np.einsum("sk,skpp->pk", spectra, self.model.correlations(x))
        return variances

    def _reduce(self, x: Array, variances: Array, wanted: Array) -> Array:
        model = self.model
        model.update(x)
        keys = np.column_stack([variances[:, : model.own], model.versions])
        kept = self._keys, self._matrices, self._linear, self._terms
        _reduce(model.K, model.h, keys, model.first, wanted, *kept)
        return np.ascontiguousarray(variances[:, model.own :])

    def _whole(self, x: Array, values: Array, wanted: Array) -> Array:
        values += self._terms[0] + self.model.corrections(x, wanted)
        return np.where(np.isfinite(values), values + self.model.constants, -np.inf)


@kernel
def _reduce(
    K: Array,
    h: Array,
    keys: Array,
    first: Array,
    wanted: Array,
    known: Array,
    matrices: Array,
    linear: Array,
    terms: Array,
) -> None:
    """Bring slot 0 to ``keys``, whose start is the own variances. What it held moves to slot 1."""
    size, modes = h.shape[1], linear.shape[2]
    own, root = size - modes, np.empty((size, size + 1))
    for p in range(len(K)):
        if not wanted[p] or _equal(keys[p], known[0, p]):
            continue
        for i in range(own + 1):
            known[0, p, i], known[1, p, i] = known[1, p, i], known[0, p, i]
        terms[0, p], terms[1, p] = terms[1, p], terms[0, p]
        for j in range(modes):
            linear[0, p, j], linear[1, p, j] = linear[1, p, j], linear[0, p, j]
            for i in range(modes):
                matrices[0, p, j, i], matrices[1, p, j, i] = matrices[1, p, j, i], matrices[0, p, j, i]
        if not _equal(keys[p], known[0, p]):
            for i in range(own + 1):
                known[0, p, i] = keys[p, i]
            terms[0, p] = eliminate(K[p], h[p], keys[p], first[p], own, root)
            _take_rest(root, matrices[0, p], linear[0, p])


@kernel
def _equal(first: Array, second: Array) -> bool:
    same = True
    for i in range(first.size):
        same &= first[i] == second[i]
    return same


@kernel
def _take_rest(root: Array, matrix: Array, linear: Array) -> None:
    """Copy the Schur complement that `eliminate` has left in the last rows."""
    start = len(root) - linear.size
    for j in range(linear.size):
        linear[j] = root[start + j, -1]
        for i in range(j, linear.size):
            matrix[j, i] = matrix[i, j] = root[start + j, start + i]


@kernel
def _project(matrices: Array, linear: Array, variances: Array) -> tuple[Array, Array, Array]:
    """Each mode is taken twice, and one copy is integrated out."""
    modes = linear.shape[1]
    X, Z, values = np.empty_like(linear), np.empty_like(matrices), np.empty(len(linear))
    K, h, root = np.empty((2 * modes, 2 * modes)), np.empty(2 * modes), np.empty((2 * modes, 2 * modes + 1))
    for p in range(len(linear)):
        for j in range(modes):
            h[j] = h[modes + j] = linear[p, j]
            for i in range(modes):
                K[j, i] = K[j, modes + i] = K[modes + j, modes + i] = matrices[p, j, i]
        values[p] = eliminate(K, h, variances[p], 0, modes, root)
        _take_rest(root, Z[p], X[p])
    return X, Z, values


@kernel
def _pivoted_roots(Z: Array, widths: Array) -> tuple[Array, Array]:
    pulsars, modes = Z.shape[:2]
    roots, ranks, left = np.zeros(Z.shape), np.zeros(pulsars, np.int64), np.empty(modes)
    for p in range(pulsars):
        for i in range(modes):
            left[i] = Z[p, i, i]
        for row in range(modes):
            pivot, most = -1, _NEGLIGIBLE
            for i in range(modes):
                if left[i] * widths[i] ** 2 > most and left[i] > 1e-13 * Z[p, i, i]:
                    pivot, most = i, left[i] * widths[i] ** 2
            if pivot < 0:
                break
            new, scale = roots[p, row], 1 / np.sqrt(left[pivot])
            for i in range(modes):
                new[i] = Z[p, pivot, i]
            for earlier in range(row):
                factor = roots[p, earlier, pivot]
                for i in range(modes):
                    new[i] -= factor * roots[p, earlier, i]
            for i in range(modes):
                new[i] *= scale
                left[i] -= new[i] ** 2
            left[pivot], ranks[p] = 0.0, row + 1
    return roots, ranks
