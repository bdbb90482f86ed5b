"""Effective sample size and split R-hat (rank-normalised, Vehtari et al. 2021), and the verdict on them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from arviz_stats.base import array_stats

from enterprise_gamma.types import Array

_LEAST_DRAWS = 8


def rhat_limit(ess: float) -> float:
    """1.01, eased for a small ESS, at which R-hat's own noise is larger than that."""
    return 1 + min(max(0.01, 10 / ess), 0.1)


@dataclass(frozen=True)
class Diagnostics:
    """Bulk ESS and split R-hat of some parameters. One that never moved has ESS 0 and R-hat infinity."""

    ess: Array
    rhat: Array

    @property
    def least_ess(self) -> float:
        """The run's ESS."""
        return float(self.ess.min())

    @property
    def worst_rhat(self) -> float:
        """The run's R-hat."""
        return float(self.rhat.max())

    def meets(self, ess: float) -> bool:
        """Whether the chains have converged and hold the wanted ESS."""
        return self.least_ess >= ess and self.worst_rhat <= rhat_limit(ess)

    def problems(self, names: Sequence[str], ess: float) -> list[str]:
        """Why they have not, if they have not."""
        if self.meets(ess):
            return []
        return [
            f"THE CHAINS HAVE NOT CONVERGED: the least ESS is {self.least_ess:.0f} of {ess:g} wanted "
            f"({names[int(self.ess.argmin())]}), and the worst R-hat is {self.worst_rhat:.3f} against a limit of "
            f"{rhat_limit(ess):.3f} ({names[int(self.rhat.argmax())]}). Do not quote these results: run longer, or "
            "look in the traces for separate modes."
        ]


def diagnose(draws: Array, places: Sequence[int]) -> Diagnostics:
    """Of those columns of draws of shape (chain, draw, column), read one column at a time."""
    return Diagnostics(*np.array([_diagnose(np.array(draws[:, :, place])) for place in places]).T)


def _diagnose(column: Array) -> tuple[float, float]:
    if column.shape[1] < _LEAST_DRAWS or not np.isfinite(column).all() or np.ptp(column, axis=1).min() == 0:
        return 0.0, np.inf
    unit = _standardised(column)
    halves = unit if len(unit) > 1 else unit[0, unit.size % 2 :].reshape(2, -1)
    rhat = float(array_stats.rhat(halves, method="rank"))
    return float(array_stats.ess(unit, method="bulk")), rhat if np.isfinite(rhat) else np.inf


def quantile_error(column: Array, level: float) -> float:
    """The Monte Carlo standard error of a quantile of draws of shape (chain, draw)."""
    return float(array_stats.mcse(_standardised(column), method="quantile", prob=level) * column.std())


def _standardised(column: Array) -> Array:
    """ArviZ takes draws that span less than 1e-15 for constants, and F1's always do."""
    return (column - column.mean()) / column.std()


def thinned(draws: Array, count: int) -> Array:
    """At most ``count`` of the draws (chain, draw, column), evenly spaced, with one chain after another."""
    total = draws.shape[0] * draws.shape[1]
    chains, places = np.divmod(
        np.linspace(0, total - 1, min(count, total)).round().astype(int), draws.shape[1]
    )
    return np.array(draws[chains, places])
