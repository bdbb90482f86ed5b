"""The ratio of two normalisations, from the weights of draws of each density (Bennett 1976; Meng & Wong 1996)."""

import math

import numpy as np
import scipy.optimize
from scipy.special import expit, logsumexp, softmax

from enterprise_gamma.types import Array

_FAR = 1e4
"""The work of a path that leaves the prior, which has no weight."""


def bennett(outward: Array, inward: Array, strata: Array | None = None) -> tuple[float, float]:
    """ln of the mean of exp(``outward``) and its error, helped by any draws of the reverse process.

    Each set is in the order of its chain, whose correlation counts in the error. Where the two hardly overlap, the
    error is at least half the gap between the bounds that each gives. ``strata`` label outward draws whose numbers were
    chosen, so that the differences between them are no noise.
    """
    outward, inward = (
        np.nan_to_num(x, posinf=_FAR, neginf=-_FAR).clip(-_FAR, _FAR) for x in (outward, inward)
    )
    low = logsumexp(outward) - math.log(len(outward))
    if len(inward) < 3:
        return low, math.sqrt(relative_variance(softmax(outward), strata))
    odds = math.log(len(outward) / len(inward))
    best = scipy.optimize.brentq(
        lambda c: expit(outward - c).sum() - expit(c - inward).sum(), -2 * _FAR, 2 * _FAR
    )
    sides = -np.logaddexp(0, best - outward), -np.logaddexp(0, inward - best)
    error = math.sqrt(relative_variance(softmax(sides[0]), strata) + relative_variance(softmax(sides[1])))
    gap = math.log(len(inward)) - logsumexp(-inward) - low
    return best - odds, max(error, gap / 2 if np.exp(sides[0]).sum() < 2 else 0)


def relative_variance(terms: Array, strata: Array | None = None) -> float:
    """Of the mean of a correlated series, over its square. Lags count while their correlation is positive."""
    labels = np.unique(np.zeros(len(terms)) if strata is None else strata, return_inverse=True)[1]
    means = np.bincount(labels, terms) / np.bincount(labels)
    deviations = (terms - means[labels]) / terms.mean()
    sums = np.correlate(deviations, deviations, "full")[len(terms) - 1 :]
    pairs = sums[1:-1:2] + sums[2::2]
    lags = pairs[: np.argmax(np.append(pairs, 0) <= 0)].sum()
    return float(sums[0] + 2 * lags) / (len(terms) * (len(terms) - len(means)))
