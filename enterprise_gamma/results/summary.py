"""The verdict and the table of parameters."""

import re
import textwrap

import numpy as np

from enterprise_gamma import registry
from enterprise_gamma.results.record import RunRecord, prior_of

HEADINGS = ("parameter", "mean", "sd", "5%", "50%", "95%", "ESS", "R-hat")
TIMING_HEADINGS = ("parameter", "post-fit value", "sd", "unit of offset and sd")
LEAST_SHOWN = 0.005
"""The least weight of a timing solution that is spoken of."""


def offsets_note(run: RunRecord) -> str:
    """It names the par file, which after an extension is not the user's own."""
    par = run.facts.get("par", "the input par file")
    return f"Timing parameters above are offsets to add to the values in {par}. They give:"


def pulsars(run: RunRecord) -> list[str]:
    """The run's pulsars. For a chain from a stock script they are guessed from the parameters' names."""
    if "pulsars" in run.manifest:
        return run.manifest["pulsars"]
    matches = (re.match(r"([BJ]?\d{4}[+-]\d{2,4}[A-Za-z]*)_", name) for name in run.monitored)
    return list(dict.fromkeys(match[1] for match in matches if match))


def title(run: RunRecord) -> str:
    """The pulsar's name, or the size of the array."""
    names = pulsars(run)
    return names[0] if len(names) == 1 else f"Array of {len(names)} pulsars" if names else run.directory.name


def owner(run: RunRecord, name: str) -> str | None:
    """The pulsar that a parameter belongs to, or None for a common one."""
    return max((pulsar for pulsar in pulsars(run) if name.startswith(f"{pulsar}_")), key=len, default=None)


def short_name(run: RunRecord, name: str) -> str:
    """A parameter's or signal's name, without the pulsar's if there is only one."""
    names = pulsars(run)
    return name.removeprefix(f"{names[0]}_") if len(names) == 1 else name


def verdict(run: RunRecord) -> list[str]:
    """Whether the run can be trusted, in a sentence or a few."""
    if run.problems:
        return [f"NOT TO BE TRUSTED. {run.problems[0]}", *run.problems[1:], *mixture(run)]
    return [f"Converged: {statistics(run)}.", *mixture(run)]


def mixture(run: RunRecord) -> list[str]:
    """A sentence, if the posterior holds several timing solutions."""
    weights = run.arrays.get("solutions/weight", np.ones(1))
    line = (
        f"The posterior holds {len(weights)} timing solutions, and the weightiest has {weights[0]:.1%} of it. The "
        "table mixes them, so its means may lie between them. The post-fit values are the weightiest one's."
    )
    return [line] * bool(weights[0] < 1 - LEAST_SHOWN)


def statistics(run: RunRecord) -> str:
    """The size of the run, and its worst diagnostics."""
    (chains, draws, _), found = run.draws.shape, run.diagnostics
    return (
        f"{chains} chain{'s' * (chains > 1)} of {draws} draws, least ESS {found.least_ess:.0f}, "
        f"worst split R-hat {found.worst_rhat:.3f}"
    )


def parameter_rows(run: RunRecord) -> list[list[str]]:
    """One row under HEADINGS for each monitored parameter."""
    rows = []
    for name, ess, rhat in zip(run.monitored, run.diagnostics.ess, run.diagnostics.rhat, strict=True):
        draws = run.posterior[name]
        if draws.size:
            numbers = [draws.mean(), draws.std(), *np.quantile(draws, [0.05, 0.5, 0.95])]
            rows.append([name, *(f"{number:.5g}" for number in numbers), f"{ess:.0f}", f"{rhat:.3f}"])
    return rows


def timing_rows(run: RunRecord) -> list[list[str]]:
    """The post-fit value of each timing parameter as in the par file, and the unit of its offset."""
    rows = []
    for name, (value, unit) in run.facts.get("timing", {}).items():
        rows.append([name, value, f"{run.in_solution(f'{title(run)}_timing_{name}').std():.2g}", unit])
    return rows


def findings(run: RunRecord) -> list[str]:
    """Upper limits on amplitudes with a uniform prior, and what the densities have to say."""
    lines = []
    for name in run.monitored if run.converged else ():
        if "log10_" in name and prior_of(run, name).startswith("LinearExp") and "nmodel" not in run.posterior:
            value, error = run.upper_limit(name)
            lines.append(f"95% upper limit on 10^{name}: {value:.3g} (Monte Carlo error {error:.1g})")
    return lines + [line for module in registry.FINDINGS for line in registry.load(module, "findings")(run)]


def summary(run: RunRecord, notes: bool) -> str:
    """All of the above, with the notices."""
    parts = ["\n".join(_wrapped(line) for line in verdict(run)), _table(HEADINGS, parameter_rows(run))]
    if timing_rows(run):
        parts += [offsets_note(run), _table(TIMING_HEADINGS, timing_rows(run))]
    parts += [
        "\n".join(map(_wrapped, findings(run))),
        "\n".join(_wrapped(line) for kept in run.statistics.values() for line in kept["lines"].tolist()),
        "\n".join(_wrapped(f"Note: {notice}") for notice in run.notices if notes),
    ]
    return "\n\n".join(part for part in parts if part) + "\n"


def _wrapped(text: str) -> str:
    return textwrap.fill(text, 110, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)


def _table(headings: tuple[str, ...], rows: list[list[str]]) -> str:
    lines = [list(headings), *rows]
    widths = [max(len(line[n]) for line in lines) for n in range(len(headings))]
    padded = ([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])] for line in lines)
    return "\n".join("  ".join(cells) for cells in padded)
