"""The statistics that a plan's tables ask for, once its array has been sampled."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, field

from matplotlib.figure import Figure

from enterprise_gamma.fourier.statistics.dropout import dropout
from enterprise_gamma.fourier.statistics.optimal import optimal_statistic
from enterprise_gamma.model.pta import PTA
from enterprise_gamma.recipes.array import Arrays
from enterprise_gamma.results.figures.arrays import free_spectra
from enterprise_gamma.results.run import Run
from enterprise_gamma.results.statistic import Statistic
from enterprise_gamma.sampler.evidence.factor import BayesFactor, bayes_factor
from enterprise_gamma.sampler.sampling import sample
from enterprise_gamma.types import Table

_NAMES = {"hd": "Hellings-Downs", "crn": "an uncorrelated process", "none": "no common process"}
_KINDS = ("hd", "crn", "monopole", "dipole", "none", "free")


@dataclass(frozen=True, repr=False)
class FreeSpectrum(Statistic):
    """The run of a free spectrum, for the report of another."""

    run: Run = field(metadata={"kept": False})
    name = "Free spectrum"

    def lines(self) -> list[str]:
        return [f"Free spectrum: its run is in {self.run.directory}, and its densities are in ceffyl there"]

    def plot(self) -> Figure:
        return free_spectra(self.run)


class Analysis:
    """Builds and checks the models at once, so that a mistake in the plan shows before anything is sampled.

    Each further model is sampled into a folder of the main run's directory, with the main run's ``options``.
    """

    def __init__(self, arrays: Arrays, options: Table) -> None:
        self._tables, self._options, self._orf = arrays.plan.statistics, options, arrays.orf
        factor = self._tables.get("bayes_factor")
        nulls = [] if factor is None else factor.get("null", "none" if self._orf == "crn" else "crn")
        self._nulls = list(
            dict.fromkeys(name.lower() for name in ([nulls] if isinstance(nulls, str) else nulls))
        )
        kinds = {self._orf, *self._nulls} | (
            {"crn"} if {"optimal_statistic", "dropout"} & {*self._tables} else set()
        )
        self._models = {kind: arrays.model(kind) for kind in kinds}
        if "free_spectrum" in self._tables:
            self._models["free"] = arrays.free_spectrum(self._tables["free_spectrum"].get("components"))
        self._runs: dict[str, Run] = {}

    @property
    def pta(self) -> PTA:
        """The main model."""
        return self._models[self._orf]

    def statistics(self, run: Run) -> Iterator[Statistic]:
        """Each as it is ready, given the ``run`` of the main model."""
        self._runs, tables = {self._orf: run}, self._tables
        shared: Table = {key: self._options.get(key) for key in ("workers", "progress")}
        seeded = shared | {"seed": run.manifest["seed"]}
        pairs = [(self._orf, null) for null in self._nulls] + [("crn", "none")] * (
            {"crn", "none"} <= {*self._nulls}
        )
        for over, under in pairs:
            yield self._factor(over, under, shared | {"error": tables["bayes_factor"].get("error", 0.1)})
        if "optimal_statistic" in tables:
            yield optimal_statistic(
                self._models["crn"], self._run("crn"), **seeded, **tables["optimal_statistic"]
            )
        for kind in dict.fromkeys(("crn", self._orf)) if "dropout" in tables else ():
            yield dropout(self._models[kind], self._run(kind), **seeded, **tables["dropout"])
        if "free_spectrum" in tables:
            free = self._run("free", tables["free_spectrum"].get("ess"))
            free.to_ceffyl(free.directory / "ceffyl")
            yield FreeSpectrum([f"{free.directory}: {problem}" for problem in free.problems], free)

    def _factor(self, over: str, under: str, options: Table) -> BayesFactor:
        kinds, label = (over, under), " over ".join(_NAMES.get(kind, f"a {kind}") for kind in (over, under))
        runs = [self._run(kind) if self._models[kind].params else None for kind in kinds]
        place = self._runs[self._orf].directory
        found = bayes_factor(
            self._models[over], self._models[under], place, runs=runs, label=label, **options
        )
        self._runs |= {kind: run for kind, run in zip(kinds, found.runs, strict=True) if run}
        return found

    def _run(self, kind: str, ess: float | None = None) -> Run:
        if kind not in self._runs:
            main, options = self._runs[self._orf], dict(self._options)
            options |= {"seed": main.manifest["seed"] + 1 + _KINDS.index(kind), "ess": ess or options["ess"]}
            if options["progress"]:
                print(f"Sampling into {main.directory / kind}", file=sys.stderr)
            self._runs[kind] = sample(self._models[kind], main.directory / kind, **options)
        return self._runs[kind]
