"""The directions in which a timing solution lets go of the photons at one end of the data, and keeps the rest.

Under strong red noise, such frayed solutions hold much of a faint pulsar's likelihood. They lie many of the
Gaussian's widths away, along no one of its axes.
"""

import numpy as np

from enterprise_gamma.photons.likelihood import blocked
from enterprise_gamma.photons.rows import PhotonRows
from enterprise_gamma.types import Array

_SHARES = (0.04, 0.1, 0.2, 0.33, 0.5)
"""Of the photons' information, which an end may hold."""
_FREEST = 1e-3
"""The share of its information that an end keeps, to bound any timing parameter that it alone measures."""


class Ends:
    """Stretches at both ends of the photons, whose profile is ``peaks``."""

    def __init__(self, rows: PhotonRows, peaks: Array) -> None:
        information = rows.flat(rows.photons.information(peaks))
        order = np.argsort(rows.signal.psr.toas[rows.index])
        before = np.empty(len(order))
        before[order] = (np.cumsum(information[order]) - information[order]) / information.sum()
        depths = before, 1 - before - information / information.sum()
        kept, handles = [], []
        for depth, share in ((depth, share) for depth in depths for share in _SHARES):
            kept.append(_gram(rows, information * (depth >= share)))
            handles.append([_sum(rows, information * (depth < reach)) for reach in (share / 4, share)])
        self._kept, self._all = np.array(kept), _gram(rows, information)
        self._handles: Array = np.array(handles)

    def directions(self, matrix: Array, prior: Array) -> tuple[Array, Array]:
        """Steps in x and then in the profile's phase, and the information on each of the photons that are kept.

        ``matrix`` takes x to the coefficients of the photons' basis, and ``prior`` is x's precision without photons.
        """
        wide = np.pad(matrix, (0, 1))
        wide[-1, -1] = 1
        kept = wide.T @ (self._kept + _FREEST * self._all) @ wide
        steps = np.linalg.solve(kept + np.pad(prior, (0, 1)), (self._handles @ wide).swapaxes(1, 2))
        return np.vstack(list(steps.swapaxes(1, 2))), np.einsum("wij,wij->wj", steps, kept @ steps).ravel()


def _sum(rows: PhotonRows, weights: Array) -> Array:
    """The weighted sum of the basis's rows, with a constant as a last column."""
    return np.append(rows.basis.project(blocked(weights)), weights.sum())


def _gram(rows: PhotonRows, weights: Array) -> Array:
    gram = np.pad(rows.gram(blocked(weights)), (0, 1))
    gram[-1] = gram[:, -1] = _sum(rows, weights)
    return gram
