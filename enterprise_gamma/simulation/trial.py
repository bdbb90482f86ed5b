"""One trial of a calibration: fit mock data, and find where the truth lies in the posterior."""

import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from enterprise_gamma import notices
from enterprise_gamma.errors import InputError, ModelError, UserError
from enterprise_gamma.results.diagnostics import Diagnostics
from enterprise_gamma.sampler.base import Job
from enterprise_gamma.sampler.sampling import job_of
from enterprise_gamma.types import Array, EnterprisePTA, Table

Truth = Mapping[str, float]
Experiment = Callable[[np.random.Generator], tuple[EnterprisePTA | Mapping[str, EnterprisePTA], Truth]]
"""Simulates one data set. Returns a PTA for it (or several by label), and true values by parameter name."""


@dataclass(frozen=True)
class Trial:
    """All that is needed to repeat one trial anywhere."""

    experiment: Experiment
    seed: int
    index: int
    ess: float
    max_draws: int

    def run(self) -> Table:
        """A record that JSON can hold: the truth, and by label the outcome of each fit."""
        started = time.process_time()
        with _quietly() as said:
            ptas, truth = self._simulate()
            fits = {label: self._fit(pta, truth, n) for n, (label, pta) in enumerate(ptas.items(), 1)}
        return {"truth": truth, "fits": fits, "notices": said, "seconds": time.process_time() - started}

    def identity(self) -> dict[str, str]:
        """Short descriptions of this trial's data and models, by which a changed experiment is noticed."""
        with _quietly():
            ptas, truth = self._simulate()
            found = {f"true {name}": f"{value:.8g}" for name, value in truth.items()}
            for label, pta in ptas.items():
                job = job_of(pta)
                _places(job, truth)
                found |= {f"{label} {key}".strip(): text for key, text in job.identity().items()}
        return found

    def _generator(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, self.index, stream])

    def _simulate(self) -> tuple[Table, dict[str, float]]:
        made = self.experiment(self._generator(0))
        if not (isinstance(made, tuple) and len(made) == 2 and isinstance(made[1], Mapping) and made[1]):
            raise InputError("The experiment must return a PTA, and a dictionary of true values by name.")
        ptas, truth = made[0], {name: float(value) for name, value in made[1].items()}
        if not np.isfinite(list(truth.values())).all():
            raise InputError(f"The experiment's true values must be finite, but are {truth}.")
        return dict(ptas) if isinstance(ptas, dict) else {"": ptas}, truth

    def _fit(self, pta: EnterprisePTA, truth: Truth, stream: int) -> Table:
        rng, started = self._generator(stream), time.process_time()
        try:
            job = job_of(pta)
            places = _places(job, truth)
            draws, found = self._sample(job, list(places.values()), rng)
        except (UserError, np.linalg.LinAlgError) as error:
            return {"error": str(error)}
        thinned = draws[:: max(1, int(len(draws) / self.ess))]
        below = (thinned < [truth[name] for name in places]).sum(axis=0)
        columns = {
            "ranks": (below + rng.random(len(places))) / (len(thinned) + 1),
            "means": draws.mean(axis=0),
            "sigmas": draws.std(axis=0),
        }
        return {key: dict(zip(places, values.tolist(), strict=True)) for key, values in columns.items()} | {
            "converged": found.meets(self.ess),
            "ess": found.least_ess,
            "draws": len(draws),
            "seconds": time.process_time() - started,
        }

    def _sample(self, job: Job, places: list[int], rng: np.random.Generator) -> tuple[Array, Diagnostics]:
        """One chain, kept in memory, until the ranked parameters have their ESS."""
        job.prepare(rng)
        chain = job.chain(rng)
        chain.warm_up()
        return chain.collect(places, 2 * self.ess, self.max_draws, self._growth)

    def _growth(self, found: Diagnostics) -> float:
        return 1 if found.meets(self.ess) else np.clip(1.1 * self.ess / max(found.least_ess, 1), 1.25, 3)


def _places(job: Job, truth: Truth) -> dict[str, int]:
    """The columns of the true values that this model has. A rival model may lack some."""
    places = {name: job.names.index(name) for name in truth if name in job.names}
    if not places:
        raise ModelError(
            f"The model has none of the parameters {', '.join(truth)}: give true values under its own names, "
            f"such as {job.monitored[0]}."
        )
    return places


@contextmanager
def _quietly() -> Iterator[list[str]]:
    """Gather notices without showing them, as each would come hundreds of times."""
    shown = notices.logger.disabled
    with notices.collected() as said, warnings.catch_warnings():
        warnings.simplefilter("ignore", notices.ResultWarning)
        notices.logger.disabled = True
        try:
            yield said
        finally:
            notices.logger.disabled = shown
