"""Von Mises and Lorentzian peaks, as PINT defines them, refitted as sums of wrapped Gaussians."""

import numpy as np
from scipy.optimize import least_squares
from scipy.special import i0e

from enterprise_gamma.types import Array

FWHM_PER_SIGMA = float(np.sqrt(8 * np.log(2)))
PEAK_TOLERANCE = 0.02  # of the peak's height
_MOST_GAUSSIANS = 4


def fwhm_from_pint(shape: str, width: float) -> float:
    """The FWHM (turns) for PINT's width: a Gaussian's sigma, a von Mises 1/kappa or a Lorentzian's gamma."""
    if shape == "Gaussian":
        return width * FWHM_PER_SIGMA
    half = width * np.log(2) if shape == "von Mises" else np.cosh(width) - 1
    return float(np.arccos(max(1 - half, -1)) / np.pi)


def as_gaussians(shapes: list[str], peaks: Array) -> tuple[Array, float]:
    """Replace each "von Mises" or "Lorentzian" peak by the fewest concentric Gaussians that match it.

    ``peaks`` holds amplitudes, centres and FWHMs (turns), shape (3, K). Returns amplitudes, centres and
    sigmas, shape (3, K'), and the largest error of any peak as a fraction of its height. The flat part of a
    peak's tails joins the unpulsed share.
    """
    columns, worst = [], 0.0
    for shape, (amplitude, centre, fwhm) in zip(shapes, peaks.T, strict=True):
        shares, sigmas, error = np.ones(1), np.array([fwhm / FWHM_PER_SIGMA]), 0.0
        for count in range(1, 1 if shape == "Gaussian" else _MOST_GAUSSIANS + 1):
            shares, sigmas, error = _fit(shape, fwhm, count)
            if error < PEAK_TOLERANCE:
                break
        columns += [(amplitude * share, centre, sigma) for share, sigma in zip(shares, sigmas, strict=True)]
        worst = max(worst, error)
    return np.array(columns).T, worst


def summed_peaks(shapes: list[str], peaks: Array, phases: Array) -> Array:
    """The curve at ``phases`` of peaks of any shape and sign, given as for ``as_gaussians``."""
    each = zip(shapes, peaks.T, strict=True)
    return np.sum(
        [area * _unit_peak(shape, fwhm, phases - centre) for shape, (area, centre, fwhm) in each], axis=0
    )


def _unit_peak(shape: str, fwhm: float, phases: Array) -> Array:
    """A peak of unit area at phase 0, whose value at ``fwhm / 2`` is half its greatest."""
    if shape == "Gaussian":
        sigma, offsets = fwhm / FWHM_PER_SIGMA, phases % 1 + np.arange(-5, 5)[:, None]
        return np.exp(-0.5 * (offsets / sigma) ** 2).sum(axis=0) / (np.sqrt(2 * np.pi) * sigma)
    half, drop = 2 * np.sin(np.pi * fwhm / 2) ** 2, 2 * np.sin(np.pi * phases) ** 2  # each is 1 - cos
    if shape == "von Mises":
        kappa = np.log(2) / half
        return np.exp(-kappa * drop) / i0e(kappa)
    return np.sqrt(half * (half + 2)) / (half + drop)


def _fit(shape: str, fwhm: float, count: int) -> tuple[Array, Array, float]:
    """The shares and sigmas of ``count`` Gaussians fitted to one peak, and the largest relative error."""
    phases = np.union1d(np.linspace(0, 0.5, 100), np.linspace(0, min(5 * fwhm, 0.5), 100))
    target = _unit_peak(shape, fwhm, phases)
    offsets = phases[:, None, None] + np.arange(-3, 4)[:, None]

    def unpack(x: Array) -> tuple[Array, Array]:
        return x[:count] / max(x[:count].sum(), 1), np.exp(x[count:])

    def misfit(x: Array) -> Array:
        shares, sigmas = unpack(x)
        gaussians = np.exp(-0.5 * (offsets / sigmas) ** 2).sum(axis=1) / (np.sqrt(2 * np.pi) * sigmas)
        return (1 + (gaussians - 1) @ shares - target) / target[0]

    sigmas = np.minimum(fwhm / FWHM_PER_SIGMA * 2.5 ** np.arange(count), np.linspace(0.3, 0.4, count))
    start = np.concatenate([np.full(count, 0.9 / count), np.log(sigmas)])
    lower, upper = np.repeat([[1e-4, np.log(fwhm / 20)], [1, np.log(0.45)]], count, axis=1)
    fit = least_squares(misfit, start, bounds=(lower, upper))
    return *unpack(fit.x), float(np.abs(fit.fun).max())
