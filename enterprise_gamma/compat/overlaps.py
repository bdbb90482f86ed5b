"""Where the masks of one selection overlap, enterprise gives a wrong likelihood without a word.

- Two masks may give one signal the same column twice, as when they hold the same ECORR epoch. The columns are
  merged, but only the last variance is kept. The mend adds them, as enterprise does for two signals.
- Kernel ECORR takes its epochs to be disjoint. Where they are not, the mend builds the sum as a sparse matrix.
"""

from __future__ import annotations

import functools
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from enterprise_gamma.compat.hooks import after_import, for_each_signal_class
from enterprise_gamma.types import Array

if TYPE_CHECKING:
    from enterprise.signals.signal_base import Signal, csc_matrix_alt
    from enterprise.signals.utils import KernelMatrix


@functools.cache
def install() -> None:
    """Mend the sum of priors and kernel ECORR, whenever enterprise is imported."""
    after_import("enterprise.signals.utils", _mend_prior_sum)
    for_each_signal_class(_mend_kernel_ecorr)


def _mend_prior_sum(utils: ModuleType) -> None:
    stock = utils.KernelMatrix.add
    if stock(utils.KernelMatrix(1), np.ones(2), np.zeros(2, int))[0] == 2:
        return

    @functools.wraps(stock)
    def add(self: KernelMatrix, other: Array, idx: Array | slice) -> KernelMatrix:
        if isinstance(idx, np.ndarray) and idx.dtype.kind == "i" and len(set(idx.tolist())) < len(idx):
            parts = np.broadcast_to(other, (len(idx),) * max(other.ndim, 1))
            idx, places = np.unique(idx, return_inverse=True)
            other = np.zeros((len(idx),) * parts.ndim)
            np.add.at(other, np.ix_(*[places] * parts.ndim), parts)
        return stock(self, other, idx)

    utils.KernelMatrix.add = add


def _mend_kernel_ecorr(signal_class: type[Signal]) -> None:
    if signal_class.__module__ != "enterprise.signals.white_signals" or "_get_jvecs" not in vars(
        signal_class
    ):
        return
    stock = signal_class.get_ndiag

    @functools.wraps(stock)
    def get_ndiag(self: Signal, params: dict[str, float] = {}) -> object:  # noqa: B006 (as enterprise has it)
        if "_epochs_overlap" not in vars(self):
            rows = np.concatenate([[], *(epoch for epochs in self._idxs.values() for epoch in epochs)])
            self._epochs_overlap = len(np.unique(rows)) < len(rows)
        return _summed_epochs(self, params) if self._epochs_overlap else stock(self, params)

    signal_class.get_ndiag = get_ndiag


def _summed_epochs(signal: Signal, params: dict[str, float]) -> csc_matrix_alt:
    """U J U', where U marks the TOAs of each epoch and J holds the epochs' variances."""
    from enterprise.signals.signal_base import csc_matrix_alt
    from scipy.sparse import csc_matrix

    epochs, variances = signal._get_jvecs(params)
    sizes = [len(epoch) for epoch in epochs]
    columns = np.repeat(np.arange(len(epochs)), sizes)
    shape = len(next(iter(signal._masks.values()))), len(epochs)
    root = csc_matrix((np.sqrt(variances)[columns], (np.concatenate(epochs), columns)), shape)
    return csc_matrix_alt(root @ root.T)
