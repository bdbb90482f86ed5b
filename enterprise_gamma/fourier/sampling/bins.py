"""Drawing the bins of a common free spectrum one by one, at the cost of a rank-two update each.

Given the normals of ``Split``, a bin's rho sets only the mean and the variance of two modes in each pulsar. All that
the other modes say of those two is in a 2 x 2 block of the pulsar's Z, so the bin's conditional density costs next
to nothing. It is slice-sampled from the whole of its prior (Neal 2003), which joins a peak to its low plain.
"""

import math

import numpy as np

from enterprise_gamma.fourier.array.kernels import uint64
from enterprise_gamma.fourier.array.model import ArrayModel
from enterprise_gamma.fourier.sampling.priors import Prior
from enterprise_gamma.fourier.sampling.split import Split
from enterprise_gamma.jit import kernel
from enterprise_gamma.sampler.moves.base import accept
from enterprise_gamma.types import Array

_TRIES = 48


class Bins:
    """``indices`` are the parameters that are the log10 rho of one frequency of a shared process, and no more."""

    def __init__(self, model: ArrayModel, prior: Prior, x: Array) -> None:
        vectors = [p for common in model.commons for p in common.first.params if p.size]
        taken = {*model.orf_indices, *(index for member in model.members for index in member.indices)}
        free = [i for i in model.parameters.indices(vectors) if i not in taken]
        found = [(i, *place) for i in free if prior.box(i) and (place := _place(model, x, i))]
        found = sorted({mode: (i, s, mode) for i, s, mode in found}.values(), key=lambda entry: entry[2])
        self.indices, self._processes, self._modes = np.array(found, dtype=int).reshape(-1, 3).T.copy()
        self._boxes = np.array([prior.box(index) for index in self.indices], dtype=float).reshape(-1, 3)

    def scan(self, split: Split, x: Array, mixed: Array, rng: np.random.Generator) -> Array:
        """A new point, with each bin drawn in turn. ``mixed`` is R z."""
        variances, widths = split.variances(x)
        X, Z, _ = split.reduction.project(x, variances)
        X -= (Z @ np.einsum("sk,skp->pk", widths, mixed)[..., None])[..., 0]
        model, uniforms = split.model, rng.random((self.indices.size, _TRIES))
        correction = model.corrections(x).sum()
        for n, index in enumerate(self.indices):
            at = X, Z, self._modes[n], mixed[self._processes[n]], split.independent[self._processes[n]]
            y = x.copy()
            y[index] = _slice(*at, self._boxes[n], x[index], uniforms[n])
            # The slice is reversible under the Gaussians, so faint photons' correction can judge it as a proposal.
            new = model.corrections(y).sum()
            if not model.corrected or accept(new - correction, rng):
                _move(*at, 10 ** x[index], 10 ** y[index])
                x, correction = y, new
        return x


def _place(model: ArrayModel, x: Array, index: int) -> tuple[int, int] | None:
    """The process and the first of the two modes whose variance is 100^x[index], if that is all that it sets."""
    points = [np.where(np.arange(x.size) == index, value, x) for value in (-8.0, -6.3)]
    (own, low), (same, high) = (model.variances(point) for point in points)
    processes, modes = np.nonzero(low != high)
    if not (np.array_equal(own, same) and len(modes) == 2 and np.ptp(processes) == 0 and np.ptp(modes) == 1):
        return None
    ratios = np.array([low[processes, modes] / 100**-8.0, high[processes, modes] / 100**-6.3])
    return (int(processes[0]), int(modes[0])) if np.allclose(ratios, 1, rtol=1e-9) else None


@kernel
def _rise(X: Array, Z: Array, k: int, means: Array, shares: Array, old: float, new: float) -> float:
    """The change of ln L when the rho of modes k and k + 1 goes from ``old`` to ``new``."""
    total = 0.0
    for p in range(len(X)):
        a, b, c = Z[p, k, k], Z[p, k, k + 1], Z[p, k + 1, k + 1]
        m, n, more = (
            (new - old) * means[k, p],
            (new - old) * means[k + 1, p],
            (new**2 - old**2) * shares[k, p],
        )
        u, v = X[p, k] - a * m - b * n, X[p, k + 1] - b * m - c * n
        determinant = (1 + more * a) * (1 + more * c) - (more * b) ** 2
        if not (determinant > 0 and 1 + more * a > 0):
            return -math.inf
        square = (1 + more * c) * u * u - 2 * more * b * u * v + (1 + more * a) * v * v
        total += (
            m * (X[p, k] + u) + n * (X[p, k + 1] + v) + more * square / determinant - math.log(determinant)
        )
    return 0.5 * total


@kernel
def _move(X: Array, Z: Array, k: int, means: Array, shares: Array, old: float, new: float) -> None:
    """Bring X and Z up to date for the modes after k + 1. Bins come in rising order, so no others are read."""
    size = X.shape[1]
    for p in range(len(X)):
        a, b, c = Z[p, k, k], Z[p, k, k + 1], Z[p, k + 1, k + 1]
        m, n, more = (
            (new - old) * means[k, p],
            (new - old) * means[k + 1, p],
            (new**2 - old**2) * shares[k, p],
        )
        u, v = X[p, k] - a * m - b * n, X[p, k + 1] - b * m - c * n
        scale = more / ((1 + more * a) * (1 + more * c) - (more * b) ** 2)
        first, second = Z[p, k], Z[p, k + 1]
        for j in range(k + 2, size):
            f = scale * ((1 + more * c) * first[j] - more * b * second[j])
            g = scale * ((1 + more * a) * second[j] - more * b * first[j])
            X[p, j] -= first[j] * m + second[j] * n + f * u + g * v
            row = Z[p, j]
            for i in range(uint64(j), uint64(size)):
                row[i] -= f * first[i] + g * second[i]


@kernel
def _slice(
    X: Array, Z: Array, k: int, means: Array, shares: Array, box: Array, start: float, uniforms: Array
) -> float:
    """A new log10 rho for the modes k and k + 1, from an interval that shrinks from the prior's ``box``."""
    low, high, slope = box
    level = math.log1p(-uniforms[0])
    for uniform in uniforms[1:]:
        trial = low + uniform * (high - low)
        if _rise(X, Z, k, means, shares, 10**start, 10**trial) + slope * (trial - start) > level:
            return trial
        low, high = (trial, high) if trial < start else (low, trial)
    return start
