"""The files that are derived from a run: the chain as PTMCMCSampler would write it, the table and figures."""

import re
from pathlib import Path

import numpy as np
import pyarrow
import pyarrow.csv

from enterprise_gamma import files
from enterprise_gamma.results.directory import is_ptmcmc, writing
from enterprise_gamma.results.ptmcmc import chain_rows
from enterprise_gamma.results.run import Run
from enterprise_gamma.types import Table

_ROWS_AT_ONCE = 1000


def write_all(run: Run, figures: bool) -> None:
    """Write them into the run's directory."""
    with writing(run.directory):
        files.write_text(run.directory / "summary.txt", run.summary())
        if run.draws.size and not is_ptmcmc(run.manifest):
            write_names(run.directory, run.manifest)
            _write_chain(run)
        if figures:
            from enterprise_gamma.results.figures.catalogue import save_standard  # Matplotlib is slow.

            save_standard(run)


def write_names(directory: Path, manifest: Table) -> None:
    """``pars.txt`` and ``priors.txt``, in the ASCII without spaces that la_forge can read."""
    names = (re.sub(r"[^!-~]|#", "_", name) for name in manifest["names"])
    files.write_text(directory / "pars.txt", "".join(f"{name}\n" for name in names))
    files.write_text(
        directory / "priors.txt", "".join(" ".join(p.split()) + "\n" for p in manifest["priors"])
    )


def _write_chain(run: Run) -> None:
    """Arrow prints every digit that matters, several times as fast as NumPy."""
    options = pyarrow.csv.WriteOptions(include_header=False, delimiter="\t")
    with files.atomic(run.directory / "chain_1.txt") as stream:
        for start in range(0, run.draws.shape[1], _ROWS_AT_ONCE):
            columns = np.ascontiguousarray(chain_rows(run.draws[:, start : start + _ROWS_AT_ONCE]).T)
            arrays = [
                pyarrow.Array.from_buffers(pyarrow.float64(), len(column), [None, pyarrow.py_buffer(column)])
                for column in columns
            ]
            pyarrow.csv.write_csv(pyarrow.table(arrays, names=[""] * len(arrays)), stream, options)
