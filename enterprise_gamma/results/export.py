"""The files that are derived from a run: the chain as PTMCMCSampler would write it, the table and figures."""

import re

import numpy as np

from enterprise_gamma import files
from enterprise_gamma.results.run import Run
from enterprise_gamma.results.store import writing

_ROWS_AT_ONCE = 1000


def write_all(run: Run, figures: bool) -> None:
    """Write them into the run's directory."""
    with writing(run.directory):
        files.write_text(run.directory / "summary.txt", run.summary())
        if run.draws.size:
            _write_chain(run)
        if figures:
            from enterprise_gamma.results.figures import save_standard  # Matplotlib is slow to import.

            save_standard(run)


def _write_chain(run: Run) -> None:
    """For la_forge. Chains are interleaved, so that its burn-in takes the same share of each."""
    names = (re.sub(r"[^!-~]|#", "_", name) for name in run.manifest["names"])
    files.write_text(run.directory / "pars.txt", "".join(f"{name}\n" for name in names))
    files.write_text(
        run.directory / "priors.txt", "".join(" ".join(p.split()) + "\n" for p in run.manifest["priors"])
    )
    with files.atomic(run.directory / "chain_1.txt") as stream:
        for start in range(0, run.draws.shape[1], _ROWS_AT_ONCE):
            rows = np.concatenate(run.draws[:, start : start + _ROWS_AT_ONCE].swapaxes(0, 1))
            np.savetxt(stream, np.hstack([rows, np.ones((len(rows), 2))]), fmt="%.17g", delimiter="\t")
