"""The linear timing model: its signal and priors, its columns, and the coordinates that make them orthonormal."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real

import numpy as np
import scipy.linalg
from enterprise.signals import signal_base, utils

from enterprise_gamma.errors import ModelError
from enterprise_gamma.model.algebra import Quadratic
from enterprise_gamma.types import Array, Parameter, Pulsar, Signal, Values

TimingPriors = Mapping[str, tuple[float | str, float]]

_DEGENERATE = 1e-11
"""A column is dependent on the earlier ones if less than this share of it is new."""


def TimingModel(priors: TimingPriors | None = None, relative: bool = False) -> type:
    """The linear timing model. Parameters named in ``priors`` get Gaussian priors, and the rest flat ones.

    ``priors`` maps a free parameter to ``(mean, sigma)``. The mean is the parameter's value, not an offset.
    A number is in PINT's units (RAJ in hours), as is its sigma. Text is read as in a par file, and then so
    is its sigma (seconds of time for RAJ, arcseconds for DECJ). With ``relative``, means are offsets from
    the par file's values, which is the only form that a pulsar without its par file can take.
    """
    if not (isinstance(priors or {}, Mapping) and all(map(_is_prior, (priors or {}).values()))):
        raise ModelError(
            f'priors must map names to (mean, sigma), as in {{"PX": (1.2, 0.1)}}, not {priors!r}.'
        )

    class TimingModel(TimingSignal):
        def __init__(self, psr: Pulsar) -> None:
            super().__init__(psr, priors or {}, relative)

    return TimingModel


def _is_prior(given: tuple[float | str, float]) -> bool:
    return np.shape(given) == (2,) and isinstance(tuple(given)[1], Real)


def timing_names(psr: Pulsar) -> list[str]:
    """The names of the columns of ``psr.Mmat``, or their numbers if the pulsar does not know them."""
    names, count = [str(name) for name in getattr(psr, "fitpars", [])], psr.Mmat.shape[1]
    return names if len(set(names)) == len(names) == count else [str(column) for column in range(count)]


class TimingSignal(signal_base.Signal):
    """``means`` and ``sigmas`` are the priors of the offsets, in PINT's units. Flat ones have sigma = inf."""

    signal_type = "basis"
    signal_name = "linear timing model"
    signal_id = "linear_timing_model"
    basis_combine = False
    basis_params = ()

    def __init__(self, psr: Pulsar, priors: TimingPriors, relative: bool) -> None:
        super().__init__(psr)
        self.psr, self.name = psr, f"{psr.name}_{self.signal_id}"
        self._params: dict[str, Parameter] = {}
        names = timing_names(psr)
        self.means, self.sigmas = np.zeros(len(names)), np.full(len(names), np.inf)
        for name, (mean, sigma) in priors.items():
            if name not in names or name == "Offset":
                free = ", ".join(other for other in names if other != "Offset")
                raise ModelError(
                    f"{psr.name}: {name} has a prior but is not free. Give it a fit flag of 1 in the par file, "
                    f"or drop the prior. Free now: {free}."
                )
            if not 0 < sigma < math.inf:
                raise ModelError(f"{psr.name}: the prior on {name} needs a positive sigma, not {sigma}.")
            column = names.index(name)
            self.means[column], self.sigmas[column] = (
                (float(mean), sigma) if relative else _as_offset(psr, name, mean, sigma)
            )
            if not math.isfinite(self.means[column]):
                raise ModelError(f"{psr.name}: the prior on {name} needs a finite mean, not {mean}.")

    def get_basis(self, params: Values | None = None) -> Array:
        return self.psr.Mmat / self._norms()

    def get_phi(self, params: Values) -> Array:
        """For stock likelihoods, with enterprise's stand-in for a flat prior."""
        return utils.KernelMatrix(np.minimum((self.sigmas * self._norms()) ** 2, 1e40))

    def get_delay(self, params: Values | None = None) -> Array:
        return self.psr.Mmat @ self.means

    def _norms(self) -> Array:
        norms = np.linalg.norm(self.psr.Mmat, axis=0)
        return np.where(norms > 0, norms, 1.0)


def _as_offset(psr: Pulsar, name: str, mean: float | str, sigma: float) -> tuple[float, float]:
    model = psr.par.model if hasattr(psr, "par") else getattr(psr, "model", None)
    if model is None:
        raise ModelError(
            f"{psr.name} does not carry its par file, so the value of {name} is unknown: give the prior's mean "
            "as an offset, with eg.TimingModel(priors, relative=True)."
        )
    if not isinstance(mean, str):
        # Beside ORBWAVE terms PINT's model has no room for FB2 and higher, but the pulsar keeps them.
        value = model[name].value if name in model.params else np.longdouble(psr.timing_value(name)[0])
        return float(np.longdouble(mean) - value), sigma
    if not hasattr(psr, "timing_offset"):
        raise ModelError(f"{psr.name}: give the prior on {name} as a number in PINT's units, not as text.")
    return psr.timing_offset(name, mean, sigma)


@dataclass(frozen=True)
class TimingColumns:
    """Columns of ``psr.Mmat``, with the priors of their offsets in PINT's units (sigma = inf for flat)."""

    names: list[str]
    columns: Array
    means: Array
    sigmas: Array

    @classmethod
    def of(cls, signals: list[Signal], psr: Pulsar) -> "TimingColumns":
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
