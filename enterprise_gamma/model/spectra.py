"""Spectra, as enterprise prior functions."""

import numpy as np
from enterprise import constants
from enterprise.signals.parameter import function

from enterprise_gamma.types import Array


@function
def smooth_broken_powerlaw(
    f: Array,
    log10_A: float = -15.0,
    gamma: float = 13 / 3,
    log10_fc: float = -10.0,
    log10_kappa: float | None = None,
    components: int = 2,
) -> Array:
    """S(f) df in s^2, for a power law that flattens below ``fc`` (Clark et al. 2026, Eq. 38).

    S = A^2 / (12 pi^2) (f^2 + fc^2)^(-gamma / 2) yr^3, with the frequencies in 1/yr, so that A is the
    amplitude of enterprise's ``powerlaw`` where f >> fc. ``f`` and ``10**log10_fc`` are in Hz.
    ``log10_kappa`` adds a flat tail of kappa^2 yr^3.
    """
    squares = (f * f + 100.0**log10_fc) * constants.yr**2
    spectrum = 100.0**log10_A / (12 * np.pi**2) * squares ** (-gamma / 2)
    if log10_kappa is not None:
        spectrum = spectrum + 100.0**log10_kappa
    widths = np.array(f[::components], float)
    widths[1:] -= f[::components][:-1]
    return spectrum * (constants.yr**3 * widths).repeat(components)
