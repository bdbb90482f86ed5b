"""Reading the directory of a PTMCMCSampler run: ours, or one from a stock script."""

from pathlib import Path

import numpy as np

from enterprise_gamma.errors import RunError
from enterprise_gamma.results.diagnostics import diagnose
from enterprise_gamma.types import Array, Table

BURN = 0.25
"""The share of a chain that is dropped, as la_forge drops it."""
LEAST_ESS = 400
"""A PTMCMC run has no target of its own, so it is held to the one that Vehtari et al. (2021) advise."""
COLD_CHAINS = ("chain_1.txt", "chain_1.0.txt")


def cold_chain(directory: Path) -> Path | None:
    """The file of the chain at temperature 1. Its name depends on whether there were other temperatures."""
    found = [directory / name for name in COLD_CHAINS if (directory / name).is_file()]
    if len(found) > 1:
        raise RunError(
            f"{directory} holds the chains of two runs, chain_1.txt and chain_1.0.txt: move one away."
        )
    return found[0] if found else None


def chain_rows(draws: Array) -> Array:
    """Draws of shape (chain, draw, column) as PTMCMCSampler's rows, with acceptance rates of 1.

    Chains are interleaved, so that a burn-in takes the same share of each.
    """
    rows = draws.swapaxes(0, 1).reshape(-1, draws.shape[2])
    return np.hstack([rows, np.ones((len(rows), 2))])


def read_rows(path: Path, columns: int) -> Array:
    """The whole rows of a chain file of that many parameters. A last line that was cut short is passed over."""
    try:
        with path.open("rb") as stream:
            if not stream.readline().endswith(b"\n"):
                return np.empty((0, columns + 4))
            stream.seek(0)
            rows = np.loadtxt((line for line in stream if line.endswith(b"\n")), ndmin=2)
    except (OSError, ValueError) as error:
        raise RunError(f"{path} cannot be read as a chain ({error}): mend or remove the bad line.") from None
    if rows.shape[1] != columns + 4:
        raise RunError(
            f"{path} has {rows.shape[1]} columns, where its {columns} parameters need {columns + 4}: it is not "
            "from the same run as pars.txt."
        )
    return rows


def read_draws(directory: Path, columns: int, burn: float = BURN) -> Array:
    """The cold chain less its burn-in, with ln posterior and ln likelihood: shape (1, draw, columns + 2)."""
    path = cold_chain(directory)
    rows = read_rows(path, columns) if path else np.empty((0, columns + 4))
    return rows[None, int(burn * len(rows)) :, :-2]


def read(directory: Path, manifest: Table | None, burn: float) -> tuple[Table, Array]:
    """The manifest, made up if a stock script left none, with the verdict on these draws; and the draws."""
    manifest = manifest or _stock_manifest(directory)
    names, monitored = manifest["names"], manifest["monitored"]
    draws = read_draws(directory, len(names), burn)
    problems = diagnose(draws, [names.index(name) for name in monitored]).problems(monitored, LEAST_ESS)
    said = [f"The first {burn:.0%} of PTMCMC's cold chain is dropped as burn-in."]
    if "nmodel" in names:
        said.append(
            "The table mixes all the models of the HyperModel, and a parameter follows its prior while its "
            "model is off. For one model, use run.to_core().model_core(n)."
        )
    if manifest["status"] != "finished":
        problems = []
    return manifest | {
        "problems": manifest["problems"] + problems,
        "notices": manifest["notices"] + said,
    }, draws


def _stock_manifest(directory: Path) -> Table:
    names = _lines(directory / "pars.txt")
    if not names:
        raise RunError(
            f"{directory} has a chain but no pars.txt: write pta.param_names into that file, one name a line."
        )
    return {
        "sampler": "ptmcmc",
        "status": "finished",
        "names": names,
        "monitored": names,
        "priors": _lines(directory / "priors.txt"),
        "notices": [
            "The chain was not made by enterprise_gamma, so nothing is known of its data or its end."
        ],
        "problems": [],
        "files": [],
        "facts": {},
    }


def _lines(path: Path) -> list[str]:
    text = path.read_text(encoding="utf-8", errors="replace") if path.is_file() else ""
    return [line.strip() for line in text.splitlines() if line.strip()]
