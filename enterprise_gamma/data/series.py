"""A noise realisation in the form that a par file can carry."""

from dataclasses import dataclass

import numpy as np

from enterprise_gamma.arrays import Array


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
