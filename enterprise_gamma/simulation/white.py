"""The noise of single radio TOAs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from enterprise_gamma.errors import InputError
from enterprise_gamma.hermite.series import Hermite, checked_orders
from enterprise_gamma.types import Array

PerBackend = float | Mapping[str, float]
_EPOCH = 1.0  # seconds, as enterprise groups TOAs for ECORR


@dataclass(frozen=True)
class White:
    """White noise of variance (efac * error)^2 + equad^2, as with enterprise's ``log10_tnequad``.

    ``efac``, ``equad`` and ``ecorr`` (both in seconds) are numbers, or map every backend to one. TOAs of one
    backend within a second share their ECORR. A share ``outlier_fraction`` of the TOAs is uniform over the
    pulse period. ``hermite`` maps orders to coefficients alpha_n (Lentati et al. 2014), which shape the
    "total" white noise or only its "equad" part, as ``scope`` says.
    """

    efac: PerBackend = 1.0
    equad: PerBackend = 0.0
    ecorr: PerBackend = 0.0
    outlier_fraction: float = 0.0
    hermite: Mapping[int, float] = field(default_factory=dict)
    scope: str = "total"

    def __post_init__(self) -> None:
        if not 0 <= self.outlier_fraction <= 1:
            raise InputError(f"outlier_fraction must lie between 0 and 1, not {self.outlier_fraction}.")
        if self.scope not in ("total", "equad"):
            raise InputError(f'scope must be "total" or "equad", not {self.scope!r}.')
        if self.hermite and self.scope == "equad" and not self.equad:
            raise InputError('Hermite noise of scope "equad" needs an EQUAD to shape: give equad.')

    def draw(self, toas: Array, errors: Array, backends: Array, rng: np.random.Generator) -> Array:
        """The noise of each TOA in seconds, before any outliers."""
        own, equad = self._each("efac", backends) * errors, self._each("equad", backends)
        shaped = self._unit_draws(len(toas), rng)
        if self.scope == "total":
            noise = np.hypot(own, equad) * shaped
        else:
            noise = own * rng.normal(size=len(toas)) + equad * shaped
        return noise + self._each("ecorr", backends) * rng.normal(size=len(toas))[_epochs(toas, backends)]

    def spoil(self, residuals: Array, period: float, rng: np.random.Generator) -> tuple[Array, Array]:
        """The residuals with outliers put in, and the mask of those."""
        outliers = rng.random(len(residuals)) < self.outlier_fraction
        return np.where(outliers, period * rng.uniform(-0.5, 0.5, len(residuals)), residuals), outliers

    def _unit_draws(self, count: int, rng: np.random.Generator) -> Array:
        if not self.hermite:
            return rng.normal(size=count)
        orders = checked_orders(list(self.hermite))
        return Hermite(orders, np.array([self.hermite[n] for n in orders])).ppf(rng.random(count))

    def _each(self, name: str, backends: Array) -> Array:
        given = getattr(self, name)
        if isinstance(given, Mapping):
            if set(given) != set(backends):
                raise InputError(
                    f"{name} needs one value for each backend: {', '.join(np.unique(backends))}."
                )
            given = [given[backend] for backend in backends]
        values = np.broadcast_to(np.asarray(given, float), len(backends))
        if not (np.isfinite(values).all() and values.min() >= 0):
            raise InputError(f"{name} must be zero or positive (not a logarithm), but is {values.min():g}.")
        return values


def _epochs(toas: Array, backends: Array) -> Array:
    """For each TOA, the first TOA of its epoch."""
    first = np.arange(len(toas))
    order = np.lexsort((toas, backends))
    for before, row in pairwise(order):
        if backends[row] == backends[before] and toas[row] - toas[first[before]] < _EPOCH:
            first[row] = first[before]
    return first
