"""The distribution of the mean S/N once the correlations are destroyed (Cornish & Sampson 2016; Taylor et al. 2017).

A draw's S/N is a sum over pairs, over the root of its variance. Both are averaged over the draws, in units of the
unscrambled root. So with nothing scrambled the statistic is the mean S/N, and a trial costs the same for any number
of draws.
"""

import numpy as np

from enterprise_gamma.fourier.statistics.pairs import Correlator, Filtered, Overlap, separations
from enterprise_gamma.types import Array

_BATCH = 32


class Scrambler:
    """Gathers the draws' filtered data. Only with ``shifts`` does it keep what ``shifted`` needs."""

    def __init__(self, correlator: Correlator, overlap: Overlap, shifts: bool) -> None:
        self._correlator, self._overlap, self._shifts = correlator, overlap, shifts
        self._overlaps = correlator.square(overlap(correlator.angles))
        pulsars, self.frequencies = len(self._overlaps), correlator.labels.size // 2
        self._first, self._second = np.triu_indices(self.frequencies)
        self._count, self._pairs = 0, np.zeros((2, correlator.angles.size))
        self._waiting: list[Array] = []
        self._forms = np.zeros(
            (shifts * (self.frequencies + 2 * self._first.size), pulsars, pulsars), np.complex64
        )

    def add(self, filtered: Filtered, root: float) -> None:
        """Take a draw, whose sum over pairs has the standard deviation ``root``."""
        self._count += 1
        products, variances = (matrix[self._correlator.upper] for matrix in filtered.products())
        self._pairs += products / root, variances / root**2
        if self._shifts:
            # With a frequency's two modes as one complex number, a block of Z maps z to alpha z + beta conj(z).
            X, Z, k, j = filtered.X, filtered.Z, 2 * self._first, 2 * self._second
            a, b, c, d = Z[:, k, j], Z[:, k, j + 1], Z[:, k + 1, j], Z[:, k + 1, j + 1]
            scale = np.where(k == j, np.sqrt(0.5), 1.0) / root
            parts = (
                (X[:, ::2] + 1j * X[:, 1::2]) / np.sqrt(root),
                (a + d + 1j * (c - b)),
                (a - d + 1j * (c + b)),
            )
            self._waiting.append(np.hstack([parts[0], scale * parts[1], scale * parts[2]]).T)
            if len(self._waiting) == _BATCH:
                self.finish()

    def finish(self) -> None:
        """Call once all draws are added."""
        if self._waiting:
            stack, count = np.stack(self._waiting, axis=2), self.frequencies
            for n, part in enumerate(stack):
                self._forms[n] += part @ part.conj().T * self._overlaps ** (1 if n < count else 2) / 2
            self._waiting = []

    def shifted(self, phases: Array) -> Array:
        """The statistic with each pulsar's frequencies turned by ``phases`` (frequencies, trials, P)."""
        turns, sums = np.exp(1j * phases).astype(np.complex64), np.zeros((2, phases.shape[1]))
        back, pairs = turns.conj(), [*zip(self._first, self._second, strict=True)]
        factors = (
            *((turn, 1) for turn in turns),
            *((turns[k], other[j]) for other in (back, turns) for k, j in pairs),
        )
        for n, (form, (one, two)) in enumerate(zip(self._forms, factors, strict=True)):
            turn = one * two
            sums[int(n >= self.frequencies)] += np.einsum(
                "ip,ip->i", (turn @ form).view("f4"), turn.view("f4")
            )
        return sums[0] / np.sqrt(sums[1] * self._count)

    def scrambled(self, positions: Array) -> Array:
        """The statistic with the pulsars moved to ``positions`` (trials, P, 3)."""
        first, second = self._correlator.upper
        overlaps = self._overlap(separations(positions)[:, first, second])
        return overlaps @ self._pairs[0] / np.sqrt(overlaps**2 @ self._pairs[1] * self._count)
