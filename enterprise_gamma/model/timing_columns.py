"""The timing model's columns, and the working coordinates that make them orthonormal."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from enterprise_gamma.model.algebra import Quadratic
from enterprise_gamma.model.timing import TimingSignal, timing_names
from enterprise_gamma.types import Array

_DEGENERATE = 1e-11
"""A column is dependent on the earlier ones if less than this share of it is new."""


@dataclass(frozen=True)
class TimingColumns:
    """Columns of ``psr.Mmat``, with the priors of their offsets in PINT's units (sigma = inf for flat)."""

    names: list[str]
    columns: Array
    means: Array
    sigmas: Array

    @classmethod
    def of(cls, signals: list[Any], psr: Any) -> "TimingColumns":
        """From our timing model or a stock one, whose scaling or SVD spans the same space."""
        names = timing_names(psr) if signals else []
        whole = cls(names, np.arange(len(names)), np.zeros(len(names)), np.full(len(names), np.inf))
        if not signals:
            return whole
        if isinstance(signals[0], TimingSignal):
            return cls(names, whole.columns, signals[0].means, signals[0].sigmas)
        bases = getattr(signals[0], "_bases", {}).values()
        excluded = [column for basis in bases for column in basis._defaults.get("idx_exclude") or []]
        return whole.select(~np.isin(whole.columns, excluded))

    def __len__(self) -> int:
        return len(self.names)

    def select(self, keep: Array) -> "TimingColumns":
        """Those that a boolean mask keeps."""
        names = [name for name, kept in zip(self.names, keep, strict=True) if kept]
        return TimingColumns(names, self.columns[keep], self.means[keep], self.sigmas[keep])

    def prior_rows(self, size: int) -> tuple[Array, Array]:
        """The Gaussian priors as rows of unit variance, on ``size`` coefficients: design and data."""
        held = np.isfinite(self.sigmas)
        return np.eye(len(self), size)[held] / self.sigmas[held, None], (self.means / self.sigmas)[held]


def independent(columns: Array) -> Array:
    """Which columns add something to those before them."""
    norms = np.linalg.norm(columns, axis=0)
    keep = norms > 0
    while keep.any():
        triangle = np.asarray(np.linalg.qr(columns[:, keep] / norms[keep], mode="r"))
        new = np.pad(np.abs(triangle.diagonal()), (0, keep.sum() - len(triangle)))
        if new.min() > _DEGENERATE:
            break
        keep[np.flatnonzero(keep)[np.argmax(new <= _DEGENERATE)]] = False
    return keep


class Frame:
    """Working coordinates z, in which the timing columns are orthonormal and the rest orthogonal to them.

    Timing columns are often nearly degenerate, among themselves and with slow noise, and the normal
    equations would square that. The process coefficients are the same in z as in b.
    """

    def __init__(self, designs: list[Array], weights: list[Array], timing: TimingColumns) -> None:
        flat, size = len(timing), designs[0].shape[1]
        prior_design, prior_data = timing.prior_rows(size)
        designs, weights = [*designs, prior_design], [*weights, np.ones(len(prior_data))]
        stacked = np.vstack(
            [design[:, :flat] * w[:, None] for design, w in zip(designs, weights, strict=True)]
        )
        parts = np.split(np.linalg.qr(stacked)[0], np.cumsum([len(w) for w in weights])[:-1])
        self.inverse = np.eye(size)
        self.inverse[:flat] = sum(
            (q * w[:, None]).T @ d for q, w, d in zip(parts, weights, designs, strict=True)
        )
        self.inverse = np.triu(self.inverse)
        self.matrix = scipy.linalg.solve_triangular(self.inverse, np.eye(size)) if size else self.inverse
        """b = matrix @ z."""
        self.prior = Quadratic.of_rows(prior_design @ self.matrix, prior_data)
        """The Gaussian timing priors, in z."""
