"""Photons as rows of the model."""

from collections.abc import Callable
from typing import Self

import numpy as np
import scipy.linalg

from enterprise_gamma.model.algebra import Quadratic
from enterprise_gamma.model.density import Values
from enterprise_gamma.model.rows import DensityRows, Propose, StandIn
from enterprise_gamma.photons import kernels, profile
from enterprise_gamma.photons.likelihood import SurrogatePhotons, blocked, blocked_basis
from enterprise_gamma.photons.moves.peaks import PeakMove
from enterprise_gamma.photons.moves.shape import LaplaceApproximation, ProfileMove
from enterprise_gamma.photons.signal import ProfileSignal
from enterprise_gamma.sampler.moves.base import Move, State
from enterprise_gamma.types import Array

Latents = tuple[Array, Array, Array]
"""The photons that fell to a peak, with the centre and width of each one's wrap."""

_CHUNK = 16384


class PhotonRows(DensityRows):
    """Phases in turns: ``data - design @ z``.

    Shifting every phase is the same as shifting every peak. That freedom is fixed by taking each delay's
    mean (weighted by w^2) out, so the peak centres are in the frame of the par file's phases on average, and
    are nearly independent of z.

    A lasting design is kept as Q R with Q in single precision, which halves the memory traffic. Q is
    orthonormal, so nothing cancels: a phase is off by at most 2^-24 |Q_i| |R z|, about 1e-7 of the rms shift.
    """

    def __init__(self, signal: ProfileSignal) -> None:
        self.signal, self.photons = signal, signal.photons
        self.index, self.params = signal.rows, list(signal.params)
        self.labels: Array | None = None
        """The profile that gives each peak's label its meaning, once the pilot run has found one."""
        self.level = self.mean((signal.psr.residuals * signal.psr.spin_frequencies)[self.index])
        """The mean of the par file's phases, which every state keeps."""

    def start(self) -> Values:
        return self.signal.values(self.signal.start)

    def native(self, design: Array, residuals: Array, frequencies: Array) -> tuple[Array, Array]:
        turns = design[self.index]
        turns *= frequencies[self.index, None]
        turns -= self.mean(turns)
        data = (residuals * frequencies)[self.index]
        return turns, data - self.mean(data) + self.level

    def mean(self, values: Array) -> Array:
        """The average over photons that fixes the phase frame."""
        squares = self.flat(self.photons.weights) ** 2
        return squares @ values / squares.sum()

    def flat(self, values: Array) -> Array:
        """The inverse of ``blocked``."""
        return values.ravel()[: self.photons.count]

    def weights(self) -> Array:
        return np.sqrt(self.flat(self.photons.information(self.signal.start)))

    def _take(self, design: Array, data: Array, lasting: bool) -> None:
        active = np.flatnonzero(design.any(axis=0))
        basis, triangle = design[:, active], np.eye(len(active))
        if lasting and len(active):
            basis, triangle = scipy.linalg.qr(basis, mode="economic", overwrite_a=True, check_finite=False)
        self.basis, self.data = blocked_basis(basis, np.float32 if lasting else np.float64), blocked(data)
        self.mixing = np.zeros((self.basis.shape[1], design.shape[1]))
        """Takes z to the coefficients of ``basis``."""
        self.mixing[: len(triangle), active] = triangle
        self._recent: list[tuple[bytes, bytes, tuple[float, Array, Array]]] = []
        self._surrogate: SurrogatePhotons | None = None

    def surrogate(self) -> SurrogatePhotons:
        """These rows in single precision, made when first asked for."""
        self._surrogate = self._surrogate or SurrogatePhotons(self.photons, self.basis, self.data)
        return self._surrogate

    def evaluate(self, z: Array, values: Values) -> tuple[float, Array, Array]:
        """ln likelihood, its gradient in z, and the ``blocked`` phases. The last few are remembered."""
        peaks = self.signal.peaks(values)
        keys = z.tobytes(), peaks.tobytes()
        for z_key, peaks_key, result in self._recent:
            if (z_key, peaks_key) == keys:
                return result
        value, gradient, phases = kernels.timing_pass(
            self.basis, self.mixing @ z, self.data, self.photons.weights, self.photons.blend, peaks
        )
        self._recent = [(*keys, (value, gradient @ self.mixing, phases)), *self._recent[:5]]
        return self._recent[0][2]

    def phases(self, state: State) -> Array:
        """The ``blocked`` post-fit phases, not reduced to one turn."""
        key = state.z.tobytes()
        known = (result for z_key, _, result in self._recent if z_key == key)
        return (next(known, None) or self.evaluate(state.z, state.values))[2]

    def log_likelihood(self, z: Array, values: Values) -> float:
        return self.evaluate(z, values)[0]

    def keeps_labels(self, peaks: Array) -> bool:
        """Whether the peaks are in the order of ``labels``, if there are any yet."""
        return self.labels is None or profile.keeps_labels(peaks, self.labels)

    def moves(self, find: Callable[[Values], Self], propose: Propose) -> list[Move]:
        smooth = ProfileMove(find)
        repeats = max(1, self.signal.start.shape[2] - 3)  # Many peaks overlap, and trade along curved ridges.
        return [*[smooth] * repeats, PeakMove(find, smooth.hamiltonian)]

    def draw_latents(self, state: State, rng: np.random.Generator) -> Latents:
        return self.photons.assign(self.phases(state), self.signal.peaks(state.values), rng)

    def conditional(self, latents: Latents, values: Values) -> Quadratic:
        """Clark et al. (2026), Eq. 30."""
        rows, centres, widths = latents
        data = (self.data.ravel()[rows] - centres) / widths
        inner = Quadratic.of_rows(kernels.gather(self.basis, rows, 1 / widths), data)
        return Quadratic(self.expand(inner.matrix), inner.linear @ self.mixing, inner.constant)

    def stand_in(self, find: Callable[[Values], Self]) -> StandIn:
        return LaplaceApproximation(find)

    def gram(self, weights: Array) -> Array:
        """``basis' diag(weights) basis``, for ``blocked`` weights of either sign."""
        total = np.zeros((self.basis.shape[1],) * 2)
        for start in range(0, weights.size, _CHUNK):
            rows = np.arange(start, min(start + _CHUNK, weights.size))
            part = kernels.gather(self.basis, rows, np.ones(len(rows)))
            total += part.T @ (part * weights.ravel()[rows, None])
        return total

    def expand(self, matrix: Array) -> Array:
        """A quadratic form in the coefficients of ``basis``, as one in z."""
        return self.mixing.T @ matrix @ self.mixing

    def fisher(self, values: Values) -> Array:
        return self.expand(self.gram(self.photons.information(self.signal.peaks(values))))

    def pull_towards(self, shifts: Array, values: Values) -> Quadratic:
        """The likelihood that noise-free photons would give, if these shifts in turns folded them best."""
        weighted = self.photons.information(self.signal.peaks(values)) * blocked(shifts - self.mean(shifts))
        return Quadratic(self.fisher(values), np.einsum("bji,bi->j", self.basis, weighted) @ self.mixing)
