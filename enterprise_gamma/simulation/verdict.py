"""What a calibration found: ranks, the Kolmogorov-Smirnov test, and the PP plot."""

import math
from collections import Counter
from functools import cached_property
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from enterprise_gamma.errors import RunError
from enterprise_gamma.results.figures.style import DATA, MARK, plain
from enterprise_gamma.results.store import read_versioned
from enterprise_gamma.types import Array, PathLike, Table

FORMAT, VERSION, RECORD = "enterprise_gamma.calibration", 1, "calibration.json"
LEVEL = 0.01
"""The chance that a right model fails, over all its parameters together."""
_FIELDS = {"seed": int, "count": int, "identity": dict, "trials": dict}
_SHOWN = 5


def read_record(directory: PathLike) -> Table:
    """The contents of a calibration's JSON file."""
    record = read_versioned(path := Path(directory) / RECORD, FORMAT, VERSION, _FIELDS, "calibration")
    try:
        Calibration(record).summary()
    except (ValueError, KeyError, TypeError, AttributeError):
        raise RunError(f"{path} is damaged: restore it from a copy, or use another directory.") from None
    return record


def band(count: int, levels: Array, sigmas: float) -> Array:
    """The least and the greatest share of ``count`` uniform ranks to expect below each level: shape (2, n)."""
    return stats.binom.ppf(stats.norm.cdf([[-sigmas], [sigmas]]), count, levels) / count


class Calibration:
    """The trials of a calibration. Parameters of rival models are named "label: parameter".

    Attributes
    ----------
    trials : by number, each trial's "truth" and "fits" (with "ranks", "means" and "sigmas"), or its "error".
    ranks : by parameter, the posterior probability below the truth in each fit.
    failed : by number, why a trial has no ranks for some model.
    unconverged : the trials in which a chain stopped short of its ESS. Their ranks are counted.
    """

    def __init__(self, record: Table) -> None:
        self.count, self.seed = record["count"], record["seed"]
        self.trials = {int(key): record["trials"][key] for key in sorted(record["trials"], key=int)}
        self.failed: dict[int, str] = {}
        self.unconverged: set[int] = set()
        ranks: dict[tuple[str, str], list[float]] = {}
        for index, trial in self.trials.items():
            for label, fit in trial.get("fits", {"": trial}).items():
                if "error" in fit:
                    self.failed[index] = _named(label, fit["error"])
                elif not fit["converged"]:
                    self.unconverged.add(index)
                for name, rank in fit.get("ranks", {}).items():
                    ranks.setdefault((label, name), []).append(rank)
        self.ranks = {_named(*key): np.array(values, float) for key, values in ranks.items()}
        self._keys = list(ranks)
        self.fitted = set(self.trials) - set(self.failed)

    @classmethod
    def load(cls, directory: PathLike) -> "Calibration":
        """Open a calibration, finished or not."""
        return cls(read_record(directory))

    @cached_property
    def p_values(self) -> dict[str, float]:
        """Of the Kolmogorov-Smirnov test of each parameter (van Haasteren & Levin 2013, Eqs. 32 to 35)."""
        return {name: float(stats.kstest(ranks, "uniform").pvalue) for name, ranks in self.ranks.items()}

    @property
    def p_value(self) -> float:
        """The least of them times their number, which allows for that number whatever their correlations."""
        return min(1.0, min(self.p_values.values()) * len(self.p_values)) if self.ranks else math.nan

    @cached_property
    def inside_band(self) -> dict[str, bool]:
        """Whether each PP curve stays inside the pointwise 3-sigma band, which a few right ones leave."""
        inside = {}
        for name, ranks in self.ranks.items():
            low, high = band(len(ranks), np.sort(ranks), 3) * len(ranks)
            before = np.arange(len(ranks))
            inside[name] = bool((before > low - 0.5).all() and (before + 1 < high + 0.5).all())
        return inside

    @property
    def passed(self) -> bool:
        """Whether every trial was fitted, and the ranks are uniform at the 1% level."""
        return len(self.fitted) == self.count and self.p_value >= LEVEL

    @property
    def problems(self) -> list[str]:
        """Each reason for doubt, on one line."""
        found = []
        if self.p_value < LEVEL:
            worst = min(self.p_values, key=self.p_values.__getitem__)
            found.append(
                f"THE RANKS ARE NOT UNIFORM (p = {self.p_value:.2g}, worst for {worst}): the error bars mislead."
            )
        if len(self.trials) < self.count:
            found.append(
                f"Only {len(self.trials)} of {self.count} trials have run: go on with resume=True (--resume)."
            )
        if self.failed:
            index, reason = next(iter(self.failed.items()))
            found.append(
                f"{len(self.failed)} of {self.count} trials failed, so the ranks of the rest may be biased. "
                f"Trial {index}: {reason}"
            )
        if self.unconverged:
            found.append(
                f"{len(self.unconverged)} of {self.count} trials did not reach the ESS, and their ranks are counted "
                "as they are: raise max_draws (--max-draws)."
            )
        return found

    def summary(self) -> str:
        """A table of the tests, the verdict, and what the fits had to say."""
        width = max(map(len, [*self.ranks, "parameter"]))
        lines = [f"{'parameter':{width}}  fits  KS distance  p-value  in 68%  in 95%  3-sigma band"]
        for name, ranks in self.ranks.items():
            distance, off = stats.kstest(ranks, "uniform").statistic, 2 * np.abs(ranks - 0.5)
            lines.append(
                f"{name:{width}}  {len(ranks):4}  {distance:11.3f}  {self.p_values[name]:7.2g}  "
                f"{np.mean(off < 0.68):6.0%}  {np.mean(off < 0.95):6.0%}  "
                + ("inside" if self.inside_band[name] else "OUTSIDE")
            )
        seconds = sum(trial.get("seconds", 0) for trial in self.trials.values())
        lines.append(
            f"{self._verdict()}: p = {self.p_value:.2g} allowing for {len(self.ranks)} parameters. {self.count} trials "
            f"of seed {self.seed}, {len(self.failed)} failed, {len(self.unconverged)} unconverged, "
            f"{seconds:.0f} s of CPU."
        )
        said = Counter(note for trial in self.trials.values() for note in set(trial.get("notices", ())))
        notes = [f"In {times} trial(s): {note}" for note, times in said.most_common(_SHOWN)]
        if len(said) > _SHOWN:
            notes.append(f"{len(said) - _SHOWN} more notices are in {RECORD}.")
        return "\n".join([*lines, *self.problems, *notes])

    def plot(self) -> Figure:
        """The PP plot with its pointwise 1- and 3-sigma bands: a panel for each model."""
        labels = list(dict.fromkeys(label for label, _ in self._keys)) or [""]
        figure = Figure(figsize=(5.6 * len(labels), 5.9), layout="constrained")
        title = f"{self._verdict()}: p = {self.p_value:.2g}, {len(self.fitted)} of {self.count} trials fitted"
        figure.suptitle(title, color=DATA if self.passed else MARK)
        for label, axes in zip(labels, figure.subplots(1, len(labels), squeeze=False)[0], strict=True):
            self._panel(axes, label)
        return figure

    def _panel(self, axes: Axes, label: str) -> None:
        names = {name: _named(label, name) for own, name in self._keys if own == label}
        levels, count = (
            np.linspace(0, 1, 501),
            max((len(self.ranks[key]) for key in names.values()), default=1),
        )
        for sigmas, shade in ((3, "0.92"), (1, "0.8")):
            axes.fill_between(
                levels, *band(count, levels, sigmas), color=shade, lw=0, label=f"{sigmas} sigma"
            )
        axes.plot([0, 1], [0, 1], color=DATA, lw=0.8)
        for n, (name, key) in enumerate(names.items()):
            ranks, text = np.sort(self.ranks[key]), plain(f"{name} (p = {self.p_values[key]:.2g})")
            shares = np.arange(len(ranks) + 2).clip(max=len(ranks)) / len(ranks)
            axes.step(
                [0, *ranks, 1], shares, where="post", lw=1.2, ls=("-", "--", ":")[n // 10 % 3], label=text
            )
        axes.set(xlim=(0, 1), ylim=(0, 1), aspect="equal", title=plain(label))
        axes.set(xlabel="Posterior probability", ylabel="Share of truths below that quantile")
        axes.legend(fontsize=7, loc="upper left", frameon=False)

    def _verdict(self) -> str:
        return "PASSED" if self.passed else "FAILED" if self.p_value < LEVEL else "INCONCLUSIVE"


def _named(label: str, text: str) -> str:
    return f"{label}: {text}" if label else text
