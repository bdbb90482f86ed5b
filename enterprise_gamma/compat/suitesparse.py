"""With a broken SuiteSparse, enterprise's likelihood of a correlated array is -inf everywhere, without a word.

It takes any error of CHOLMOD for a matrix that is not positive definite. So when a likelihood is first not finite,
CHOLMOD is tried on a matrix that is, and its failure is reported. No value is changed.
"""

from __future__ import annotations

import functools
import math
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from enterprise_gamma import notices
from enterprise_gamma.compat.hooks import after_import

if TYPE_CHECKING:
    from enterprise.signals.signal_base import LogLikelihood

_PROBE_SIZE = 300  # large and dense enough that CHOLMOD calls BLAS and LAPACK, as it does for an array


@functools.cache
def install() -> None:
    """Watch enterprise's likelihood, whenever it is imported."""
    after_import("enterprise.signals.signal_base", _watch_likelihood)


def cholmod_fault(signal_base: ModuleType) -> str | None:
    """What goes wrong as enterprise's CHOLMOD factors, refactors and solves 1 + a matrix of ones, if anything."""
    matrix = signal_base.sps.csc_matrix(np.eye(_PROBE_SIZE) + 1)
    try:
        factor = signal_base.cholesky(2 * matrix)
        factor.cholesky_inplace(matrix)
        solution, logdet = factor(np.full(_PROBE_SIZE, _PROBE_SIZE + 1.0)), factor.logdet()
    except Exception as error:
        return f"{type(error).__name__}: {error}"
    return (
        None if np.allclose(solution, 1) and np.isclose(logdet, np.log(_PROBE_SIZE + 1)) else "a wrong answer"
    )


def _watch_likelihood(signal_base: ModuleType) -> None:
    stock = signal_base.LogLikelihood.__call__

    @functools.wraps(stock)
    def call(self: LogLikelihood, *args: object, **options: object) -> float:
        value = stock(self, *args, **options)
        failed = isinstance(value, float) and not math.isfinite(value)
        if failed and self.pta._commonsignals and self.cholesky_sparse and "_cholmod_tried" not in vars(self):
            self._cholmod_tried = True
            if fault := cholmod_fault(signal_base):
                _report_cholmod(fault)
        return value

    signal_base.LogLikelihood.__call__ = call


@functools.cache
def _report_cholmod(fault: str) -> None:
    notices.warn(
        f"enterprise's likelihood is not finite because SuiteSparse is broken: CHOLMOD fails on a test matrix "
        f"({fault}). Reinstall SuiteSparse and scikit-sparse, or build the PTA with "
        "lnlikelihood=signal_base.LogLikelihoodDenseCholesky."
    )
