"""A run, read from its directory."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from enterprise_gamma import notices
from enterprise_gamma.errors import InputError, RunError
from enterprise_gamma.results import convert, ptmcmc, store
from enterprise_gamma.results.diagnostics import Diagnostics, diagnose, quantile_error
from enterprise_gamma.results.directory import ARRAYS, MANIFEST, is_ptmcmc
from enterprise_gamma.results.summary import prior_of, summary
from enterprise_gamma.types import Array, PathLike


class Limit(NamedTuple):
    """An upper limit and its Monte Carlo standard error."""

    value: float
    error: float


class Posterior(Mapping[str, Array]):
    """Draws by parameter name, each of shape (chain, draw). They are read from disk when asked for."""

    def __init__(self, names: list[str], draws: Array) -> None:
        self._places, self._draws = {name: place for place, name in enumerate(names)}, draws

    def __getitem__(self, name: str) -> Array:
        return np.array(self._draws[:, :, self._places[name]])

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)


class Run:
    """Draws with warm-up removed, the verdict on them, and what was derived from them.

    Attributes
    ----------
    posterior : draws of shape (chain, draw) by name.
    monitored : the timing, profile and noise parameters, on which convergence is judged.
    problems : reasons not to trust the run; empty if it has converged.
    notices : what the user was told about the data and the model.
    manifest : the contents of ``run.json``: versions, seed, options, input checksums and times.
    """

    def __init__(self, directory: Path, manifest: dict[str, Any], draws: Array) -> None:
        self.directory, self.manifest, self.draws = directory, manifest, draws
        self.posterior = Posterior(manifest["names"], draws)
        self.monitored: list[str] = manifest["monitored"]
        self.notices: list[str] = manifest["notices"]
        self.facts: dict[str, Any] = manifest["facts"]
        self.problems: list[str] = manifest["problems"]
        if manifest["status"] == "running":
            self.problems = ["The run is unfinished: it is still going, or was killed and can be resumed."]
        # Read now, so that this object stays whole if the directory is later extended, replaced or removed.
        names = manifest["files"] if manifest["status"] == "finished" else []
        self.arrays = store.read_arrays(directory / ARRAYS) if ARRAYS in names else {}

    def __repr__(self) -> str:
        chains, draws, _ = self.draws.shape
        return (
            f"<Run {self.directory}: {chains} x {draws} draws, {'' if self.converged else 'NOT '}converged>"
        )

    @property
    def converged(self) -> bool:
        """Whether the run finished with no problem."""
        return not self.problems

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """ESS and R-hat in the order of ``monitored``."""
        return diagnose(self.draws, [self.manifest["names"].index(name) for name in self.monitored])

    @property
    def ess(self) -> dict[str, float]:
        """Bulk effective sample size by name."""
        return dict(zip(self.monitored, self.diagnostics.ess.tolist(), strict=True))

    @property
    def rhat(self) -> dict[str, float]:
        """Split R-hat by name."""
        return dict(zip(self.monitored, self.diagnostics.rhat.tolist(), strict=True))

    @property
    def log_likelihood(self) -> Array:
        """Shape (chain, draw)."""
        return np.array(self.draws[:, :, -1])

    @property
    def phases(self) -> Array:
        """The photons' post-fit phases in turns, in time order, as ``parfile`` folds them."""
        return self.array("photon_phase", "photons")

    @property
    def parfile(self) -> Path:
        """The par file of the posterior mean."""
        self.array("photon_phase", "photons")
        return self.directory / "postfit.par"

    @property
    def template(self) -> Path:
        """The posterior mean profile, aligned with ``phases``."""
        return self.parfile.with_name("template.txt")

    @property
    def outliers(self) -> dict[str, Array]:
        """For each radio TOA in time order: its ``mjd``, its outlier ``probability`` and more."""
        self.array("outliers/probability", "eg.OutlierMixture")
        own = (key for key in self.arrays if key.startswith("outliers/"))
        return {key.removeprefix("outliers/"): self.arrays[key] for key in own}

    def array(self, name: str, needs: str) -> Array:
        """One of ``arrays``, or an error that says what kind of run has it."""
        if name not in self.arrays:
            raise RunError(
                f"{self.directory} has no {name}: that needs a finished run of a model with {needs}."
            )
        return self.arrays[name]

    def summary(self, notes: bool = True) -> str:
        """The verdict and the table of parameters as text, followed by the ``notices`` if ``notes``."""
        return summary(self, notes)

    def report(self, path: PathLike | None = None) -> Path:
        """Write one self-contained HTML page, by default ``report.html`` in the run's directory."""
        from enterprise_gamma.results.report import write_report  # Matplotlib is slow to import.

        return write_report(self, path)

    def to_core(self) -> Any:
        """A la_forge ``Core`` with no further burn-in, and the red-noise frequencies if they are known.

        A ``HyperModel``'s run gives a ``HyperModelCore``.
        """
        return convert.to_core(self)

    def to_arviz(self) -> Any:
        """ArviZ data, with the groups ``posterior`` and ``sample_stats``."""
        return convert.to_arviz(self)

    def upper_limit(self, name: str, level: float = 0.95) -> Limit:
        """The ``level`` quantile of a parameter. One named ``log10_`` is given as the quantity itself."""
        if name not in self.posterior or not 0 < level < 1:
            raise InputError(
                f"upper_limit needs a level between 0 and 1, and one of: {', '.join(self.monitored)}."
            )
        draws = self.posterior[name]
        if not self.converged:
            notices.warn(f"The limit on {name} is not to be trusted. {self.problems[0]}")
        if draws.shape[1] < 8:
            raise RunError(
                f"{self.directory} has too few draws for a limit: go on with resume=True (--resume)."
            )
        if "log10_" in name:
            draws = 10**draws
            if prior_of(self, name).startswith("Uniform"):
                notices.warn(
                    f"{name} has a log-uniform prior, so its limit depends on that prior's lower bound. For a limit, "
                    'use a prior uniform in amplitude: LinearExp, or prior="uniform" in a block.'
                )
        return Limit(float(np.quantile(draws, level)), quantile_error(draws, level))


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
