"""A noise realisation in the form that a par file can carry."""

from dataclasses import dataclass

import numpy as np

from enterprise_gamma.types import Array


@dataclass(frozen=True)
class FourierSeries:
    """``sum(sines * sin(2 pi f t) + cosines * cos(2 pi f t))`` in seconds.

    ``f`` is in Hz and ``t`` is enterprise's ``toas``: barycentric MJD * 86400, with no origin taken off.
    """

    frequencies: Array
    sines: Array
    cosines: Array

    def __call__(self, toas: Array) -> Array:
        total = np.zeros(len(toas))
        for frequency, sine, cosine in zip(self.frequencies, self.sines, self.cosines, strict=True):
            angle = 2 * np.pi * frequency * toas
            total += sine * np.sin(angle) + cosine * np.cos(angle)
        return total

    @classmethod
    def fit(cls, toas: Array, curve: Array, harmonics: int) -> "FourierSeries":
        """Least-squares harmonics of a period half as long again as the data, so the ends need not meet."""
        keep = slice(None, None, 1 + len(toas) // (50 * harmonics))
        frequencies = np.arange(1, harmonics + 1) / (1.5 * np.ptp(toas))
        angles = 2 * np.pi * np.append(toas[keep], toas[-1])[:, None] * frequencies
        basis = np.hstack([np.sin(angles), np.cos(angles)])
        terms = np.linalg.lstsq(basis, np.append(curve[keep], curve[-1]), rcond=1e-5)[0]
        return cls(frequencies, terms[:harmonics], terms[harmonics:])
