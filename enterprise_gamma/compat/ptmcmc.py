"""PTMCMCSampler refuses to resume most chains that were killed, and some that ended well.

It wants 1 + k * isave / thin rows, though any number would do, and it cannot read a line that was cut short.
Under MPI it also refuses unless the hot chains were written, which by default they are not. Users' own
samplers are affected, so the mend is applied to ``PTSampler`` itself.
"""

from __future__ import annotations

import contextlib
import functools
import io
import os
import re
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from enterprise_gamma.compat.hooks import after_import

if TYPE_CHECKING:
    from PTMCMCSampler.PTMCMCSampler import PTSampler

_TAIL_BYTES = 1 << 16
_CHAIN_NAME = re.compile(r"chain_(hot|[\d.e+]+)\.txt")


@functools.cache
def install() -> None:
    """Mend PTMCMCSampler, whenever it is imported."""
    after_import("PTMCMCSampler.PTMCMCSampler", _mend_resuming)


def refuses_to_resume(sampler_class: type[PTSampler]) -> bool:
    """Whether a chain of three rows cannot be taken up."""
    from PTMCMCSampler import nompi4py

    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        np.savetxt(Path(folder, "chain_1.txt"), np.zeros((3, 5)))
        sampler = sampler_class(1, abs, abs, np.eye(1), comm=nompi4py.COMM_WORLD, outDir=folder, resume=True)
        try:
            sampler.initialize(100, burn=1)
        except Exception:  # It raises no narrower class.
            return True
    return False


def _mend_resuming(module: ModuleType) -> None:
    if refuses_to_resume(module.PTSampler):
        module.PTSampler.initialize = _resuming(module.PTSampler.initialize)
        module.PTSampler.writeOutput = _reporting(module.PTSampler.writeOutput)


def _resuming(stock: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(stock)
    def initialize(self: PTSampler, *args: object, **options: object) -> None:
        if not self.resume or len(args) > 1:
            return stock(self, *args, **options)
        if self.MPIrank == 0:
            for path in Path(self.outDir).glob("chain_*.txt"):
                if _CHAIN_NAME.fullmatch(path.name):
                    drop_partial_line(path)
        self.comm.bcast(None, root=0)  # The other ranks wait here for the first.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "loadtxt: input contained no data")
            stock(self, *args, **options | {"isave": options.get("thin", 10)})  # Any row count passes so.
        self.isave = options.get("isave", 1000)
        if self.nchain > 1:
            _keep_in_step(self)

    return initialize


def _keep_in_step(sampler: PTSampler) -> None:
    """Give each hot chain as many rows to replay as the cold one has, from the cold one where it has none."""
    own = sampler.resumechain if sampler.resumeLength else None
    cold = sampler.comm.bcast(own if sampler.MPIrank == 0 else None, root=0)
    if sampler.MPIrank and cold is not None:
        rows = np.array(cold)
        rows[:, -4] += rows[:, -3] * (1 / sampler.temp - 1 / sampler.ladder[0])
        sampler.resumechain = rows if own is None else np.vstack([own, rows[len(own) :]])
        sampler.resumeLength = len(rows)


def _reporting(stock: Callable[..., None]) -> Callable[..., None]:
    """The progress line divides by zero when a resumed run has just one row left to make."""

    @functools.wraps(stock)
    def write_output(self: PTSampler, iter: int) -> None:
        resume = self.resume
        self.resume = resume and self.Niter != self.resumeLength * self.thin
        try:
            stock(self, iter)
        finally:
            self.resume = resume

    return write_output


def drop_partial_line(path: Path) -> None:
    """Cut a file back to its last newline."""
    with path.open("rb+") as stream:
        size = end = stream.seek(0, os.SEEK_END)
        while end:
            start = stream.seek(max(end - _TAIL_BYTES, 0))
            end = start + stream.read(end - start).rfind(b"\n") + 1
            if end > start:
                break
        if end < size:
            stream.truncate(end)
