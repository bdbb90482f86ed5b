"""Two samplers' speeds, and whether their posteriors agree within Monte Carlo error."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from enterprise_gamma.results.diagnostics import diagnose
from enterprise_gamma.types import Array

Draws = dict[str, Array]
"""Of shape (chain, draw), by our parameter names less the pulsar's."""

LIMIT = 4.5
"""In standard errors. Chance takes one of a hundred normal differences past it less than once in a thousand runs."""
LEAST_ESS = 20
"""With less, neither a chain's ESS nor its errors can be estimated."""


class Difference(NamedTuple):
    """One statistic of both posteriors. ``errors`` is ours less the peer's, in Monte Carlo standard errors."""

    what: str
    ours: float
    peer: float
    errors: float


@dataclass(frozen=True)
class Chains:
    """One sampler's draws. ``facts`` has ``rows``, the number of data, and ``seconds`` by stage."""

    draws: Draws
    facts: dict[str, Any]

    @classmethod
    def of_run(cls, run: Any, rows: int) -> "Chains":
        """Our timing, profile and noise parameters."""
        if run.problems:
            raise RuntimeError(" ".join(run.problems))
        draws = {name.split("_", 1)[1]: np.array(run.posterior[name]) for name in run.monitored}
        return cls(draws, {"rows": rows, "seconds": run.manifest["seconds"]})

    @classmethod
    def load(cls, path: Path) -> "Chains":
        """Read what a peer's run saved."""
        with np.load(path) as saved:
            return cls(
                {name: saved[name] for name in saved if name != "facts"}, json.loads(str(saved["facts"]))
            )

    @cached_property
    def speed(self) -> dict[str, Any]:
        """``facts``, with the smallest ESS and its rate."""
        sizes = {name: ess(column) for name, column in self.draws.items()}
        slowest = min(sizes, key=sizes.__getitem__)
        return self.facts | {
            "sweeps": self.draws[slowest].size,
            "slowest": slowest,
            "ess": sizes[slowest],
            "ess_per_second": sizes[slowest] / self.facts["seconds"]["sampling"],
        }


def ess(column: Array) -> float:
    """ArviZ's bulk ESS, of the standardised draws."""
    return diagnose(column[:, :, None], [0]).least_ess


def posterior_differences(ours: Draws, peer: Draws) -> list[Difference]:
    """Of each parameter's mean and width, with separations from the first peak in place of the peaks' centres.

    The width is the mean absolute deviation from the median. A short chain estimates that, and its error, far
    better than a standard deviation when the tails are long.
    """
    if ours.keys() != peer.keys():
        raise ValueError(f"The models differ: only one has {', '.join(sorted(ours.keys() ^ peer.keys()))}.")
    ours, peer = by_width(ours), by_width(peer)
    ours, peer = _separations(ours, ours), _separations(peer, ours)
    found = []
    for name in ours:
        pair = ours[name], peer[name]
        found.append(_of_means(f"mean of {name}", *pair))
        found.append(_of_means(f"width of {name}", *(np.abs(x - np.median(x)) for x in pair)))
    return found


def probability_differences(
    labels: list[str], ours: Array, peer: Array, sizes: list[float]
) -> list[Difference]:
    """Of probabilities estimated from chains of those two ESS. One of p has a variance of at most p (1 - p)."""
    middle = (ours + peer) / 2
    errors = (ours - peer) / np.sqrt(
        np.maximum(middle * (1 - middle), 1e-6) * sum(1 / size for size in sizes)
    )
    return list(map(Difference, labels, ours.tolist(), peer.tolist(), errors.tolist()))


def judge(ours: Chains, peer: Chains, differences: list[Difference]) -> dict[str, Any]:
    """Both speeds, their ratio, the differences from the worst down, and the ``problems`` that void the ratio."""
    differences = sorted(differences, key=lambda found: -np.nan_to_num(abs(found.errors), nan=np.inf))
    problems = [
        f"THE POSTERIORS DISAGREE: the {found.what} is {found.ours:.4g} against the peer's {found.peer:.4g}, "
        f"{abs(found.errors):.1f} standard errors apart."
        for found in differences
        if not abs(found.errors) < LIMIT
    ]
    if ours.facts["rows"] != peer.facts["rows"]:
        problems.append(
            f"THE DATA DIFFER: {ours.facts['rows']} rows against the peer's {peer.facts['rows']}."
        )
    if peer.speed["ess"] < LEAST_ESS:
        problems.append(
            f"THE PEER'S CHAIN IS TOO SHORT, with an ESS of {peer.speed['ess']:.0f}: run it longer."
        )
    return {
        "ours": ours.speed,
        "peer": peer.speed,
        "ratio": ours.speed["ess_per_second"] / (peer.speed["ess_per_second"] or np.nan),
        "differences": differences,
        "problems": problems,
    }


def by_width(draws: Draws) -> Draws:
    """With the peaks numbered from the narrowest. From a rough template, their order is each sampler's own."""
    widths = {
        name[-1]: np.mean(column) for name, column in draws.items() if name.startswith("profile_sigma_")
    }
    labels = {old: str(new) for new, old in enumerate(sorted(widths, key=widths.__getitem__))}
    return {
        name[:-1] + labels.get(name[-1], name[-1]) if name.startswith("profile_") else name: column
        for name, column in draws.items()
    }


def _separations(draws: Draws, reference: Draws) -> Draws:
    """Centres depend on how a sampler fixes the phase offset. Separations are wrapped to near ``reference``'s."""
    first, found = "profile_centre_0", dict(draws)
    for name in (name for name in draws if name.startswith("profile_centre_")):
        near = np.angle(np.exp(2j * np.pi * (reference[name] - reference[first])).mean()) / (2 * np.pi) % 1
        turns = found.pop(name) - draws[first]
        if name != first:
            found[name.replace("centre", "separation")] = turns - np.rint(turns - near)
    return found


def _of_means(what: str, ours: Array, peer: Array) -> Difference:
    """The variance is that of both sets together, since a short chain tends to understate its own."""
    sizes = np.maximum([ess(ours), ess(peer)], 1.0)
    variance = np.average([ours.var(), peer.var()], weights=sizes)
    errors = (ours.mean() - peer.mean()) / np.sqrt(variance * (1 / sizes).sum())
    return Difference(what, float(ours.mean()), float(peer.mean()), float(errors))
