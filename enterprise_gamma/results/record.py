"""The numbers that a run's directory holds."""

import re
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from enterprise_gamma import notices
from enterprise_gamma.errors import InputError, RunError
from enterprise_gamma.results import store
from enterprise_gamma.results.diagnostics import Diagnostics, diagnose, quantile_error
from enterprise_gamma.results.directory import ARRAYS
from enterprise_gamma.results.statistic import read_statistics
from enterprise_gamma.types import Array, Table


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


class RunRecord:
    """The part of a ``Run`` that its summary, figures and report are made from."""

    def __init__(self, directory: Path, manifest: Table, draws: Array) -> None:
        self.directory, self.manifest, self.draws = directory, manifest, draws
        self.posterior = Posterior(manifest["names"], draws)
        self.monitored: list[str] = manifest["monitored"]
        self.notices: list[str] = manifest["notices"]
        self.facts: Table = manifest["facts"]
        self.problems: list[str] = manifest["problems"]
        if manifest["status"] == "running":
            self.problems = ["The run is unfinished: it is still going, or was killed and can be resumed."]
        # Read now, so that this object stays whole if the directory is later extended, replaced or removed.
        names = manifest["files"] if manifest["status"] == "finished" else []
        self.arrays = store.read_arrays(directory / ARRAYS) if ARRAYS in names else {}
        self.statistics = read_statistics(directory)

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
        """The par file of the posterior mean, within the weightiest timing solution."""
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
        return self._group("outliers/")

    @property
    def solutions(self) -> dict[str, Array]:
        """For each timing solution, weightiest first: its ``weight``, that weight's ``error``, and more."""
        self.array("solutions/weight", "photons, sampled by this version")
        return self._group("solutions/")

    def in_solution(self, name: str, solution: int = 0) -> Array:
        """A parameter's draws within one timing solution, as a vector."""
        index = self.arrays.get("solutions/index", np.zeros(self.draws.shape[:2]))
        count = min(
            index.shape[1], self.draws.shape[1]
        )  # Another burn-in of a PTMCMC chain has the same end.
        return self.posterior[name][:, -count:][index[:, -count:] == solution]

    def _group(self, prefix: str) -> dict[str, Array]:
        return {key.removeprefix(prefix): own for key, own in self.arrays.items() if key.startswith(prefix)}

    def array(self, name: str, needs: str) -> Array:
        """One of ``arrays``, or an error that says what kind of run has it."""
        if name not in self.arrays:
            raise RunError(
                f"{self.directory} has no {name}: that needs a finished run of a model with {needs}."
            )
        return self.arrays[name]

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


def prior_of(run: RunRecord, name: str) -> str:
    """The prior of a parameter, or of the vector that it is an element of, as enterprise prints it."""
    stems = (f"{name}:", re.sub(r"_\d+$", "", name) + ":")
    found = (
        text.removeprefix(stem) for stem in stems for text in run.manifest["priors"] if text.startswith(stem)
    )
    return next(found, "")


def spectra_of(run: RunRecord) -> dict[str, list[str]]:
    """The parameters of each free spectrum, by its name."""
    found: dict[str, list[str]] = {}
    for name in run.monitored:
        if match := re.fullmatch(r"(.+)_log10_rho_\d+", name):
            found.setdefault(match[1], []).append(name)
    return found
