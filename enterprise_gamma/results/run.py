"""A run, read from its directory."""

import inspect
import json
from pathlib import Path
from typing import Any

import numpy as np

from enterprise_gamma.errors import InputError, RunError
from enterprise_gamma.results import ceffyl, ptmcmc, store
from enterprise_gamma.results.directory import MANIFEST, is_ptmcmc
from enterprise_gamma.results.record import RunRecord
from enterprise_gamma.results.statistic import Statistic, read_statistics
from enterprise_gamma.results.summary import summary
from enterprise_gamma.types import Array, PathLike, Table


class Run(RunRecord):
    """Draws with warm-up removed, the verdict on them, and what was derived from them.

    Attributes
    ----------
    posterior : draws of shape (chain, draw) by name.
    monitored : the timing, profile and noise parameters, on which convergence is judged.
    problems : reasons not to trust the run; empty if it has converged.
    notices : what the user was told about the data and the model.
    statistics : the arrays of each statistic that was attached, by its name.
    manifest : the contents of ``run.json``: versions, seed, options, input checksums and times.
    """

    def summary(self, notes: bool = True) -> str:
        """The verdict and the table of parameters as text, followed by the ``notices`` if ``notes``."""
        return summary(self, notes)

    def report(self, path: PathLike | None = None) -> Path:
        """Write one self-contained HTML page, by default ``report.html`` in the run's directory."""
        from enterprise_gamma.results.report import write_report  # Matplotlib is slow to import.

        return write_report(self, path)

    def attach(self, *statistics: Statistic) -> None:
        """Keep a Bayes factor, an optimal statistic or dropout factors in the directory, for its summary and report."""
        from enterprise_gamma.results.figures.style import png

        for statistic in statistics:
            figure = statistic.plot()
            statistic.save(self.directory, png(figure) if figure else b"")
        self.statistics = read_statistics(self.directory)

    def to_ceffyl(
        self, directory: PathLike, process: str | None = None, frequencies: Array | None = None
    ) -> Path:
        """Write the densities of a free spectrum's bins, as ceffyl and PTArcade read them.

        ``process`` names the spectrum if there are several. ``frequencies`` (Hz) serve a run that lacks them.
        """
        self._require_draws()
        return ceffyl.write(self, Path(directory), process, frequencies)

    def to_core(self) -> Any:
        """A la_forge ``Core`` with no further burn-in, and the red-noise frequencies if they are known.

        A ``HyperModel``'s run gives a ``HyperModelCore``.
        """
        from la_forge.core import Core, HyperModelCore

        self._require_draws()
        options = {
            "chain": ptmcmc.chain_rows(self.draws),
            "params": list(self.posterior),
            "label": str(self.directory),
        }
        models = self.directory / "model_params.json"
        if "nmodel" in self.posterior and models.is_file():
            listed = {int(index): names for index, names in json.loads(models.read_text()).items()}
            core = HyperModelCore(param_dict=listed, burn=0, **options)
        else:
            core = Core(burn=0, **options)
        core.priors = np.array(self.manifest["priors"], str)
        keys = [key for key in self.arrays if key.startswith("spectrum/") and key.endswith("/frequencies")]
        if keys:
            core.set_rn_freqs(freqs=self.arrays[min(keys, key=lambda key: "red_noise" not in key)])
        return core

    def to_arviz(self) -> Any:
        """ArviZ data, with the groups ``posterior`` and ``sample_stats``."""
        import arviz

        self._require_draws()
        groups: Table = {
            "posterior": dict(self.posterior),
            "sample_stats": {"lp": np.array(self.draws[:, :, -2])},
        }
        if "posterior" in inspect.signature(arviz.from_dict).parameters:
            return arviz.from_dict(**groups)
        return arviz.from_dict(groups)  # ArviZ 1 takes the groups as one argument.

    def _require_draws(self) -> None:
        if not self.draws.size:
            raise RunError(f"{self.directory} has no draws yet: go on with resume=True (--resume).")


def load(directory: PathLike, burn: float | None = None) -> Run:
    """Open the directory of ``sample`` or of PTMCMCSampler, finished or not.

    ``burn`` is the share of a PTMCMC chain to drop, by default a quarter. ``sample`` saves no warm-up.
    """
    path = Path(directory)
    if burn is not None and not 0 <= burn < 1:
        raise InputError(f"burn is a share of the chain, from 0 to under 1, not {burn!r}.")
    stock = not (path / MANIFEST).exists() and ptmcmc.cold_chain(path)
    manifest = None if stock else store.read_manifest(path)
    if manifest is None or is_ptmcmc(manifest):
        return Run(path, *ptmcmc.read(path, manifest, ptmcmc.BURN if burn is None else burn))
    if burn:
        raise InputError(f"{path} is from eg.sample, which saves no warm-up: leave burn out.")
    return Run(path, manifest, store.read_draws(path, manifest))
