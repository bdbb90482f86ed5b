"""A run as the objects of la_forge and ArviZ."""

import inspect
import json

import numpy as np

from enterprise_gamma.errors import RunError
from enterprise_gamma.results.record import RunRecord
from enterprise_gamma.types import Array, Table


def chain_rows(draws: Array) -> Array:
    """Draws of shape (chain, draw, column) as PTMCMCSampler's rows, with acceptance rates of 1.

    Chains are interleaved, so that a burn-in takes the same share of each.
    """
    rows = draws.swapaxes(0, 1).reshape(-1, draws.shape[2])
    return np.hstack([rows, np.ones((len(rows), 2))])


def to_core(run: RunRecord) -> object:
    """See ``Run.to_core``."""
    from la_forge.core import Core, HyperModelCore

    _require_draws(run)
    options = {"chain": chain_rows(run.draws), "params": list(run.posterior), "label": str(run.directory)}
    models = run.directory / "model_params.json"
    if "nmodel" in run.posterior and models.is_file():
        listed = {int(index): names for index, names in json.loads(models.read_text()).items()}
        core = HyperModelCore(param_dict=listed, burn=0, **options)
    else:
        core = Core(burn=0, **options)
    core.priors = np.array(run.manifest["priors"], str)
    keys = [key for key in run.arrays if key.startswith("spectrum/") and key.endswith("/frequencies")]
    if keys:
        core.set_rn_freqs(freqs=run.arrays[min(keys, key=lambda key: "red_noise" not in key)])
    return core


def to_arviz(run: RunRecord) -> object:
    """See ``Run.to_arviz``."""
    import arviz

    _require_draws(run)
    groups: Table = {
        "posterior": dict(run.posterior),
        "sample_stats": {"lp": np.array(run.draws[:, :, -2])},
    }
    if "posterior" in inspect.signature(arviz.from_dict).parameters:
        return arviz.from_dict(**groups)
    return arviz.from_dict(groups)  # ArviZ 1 takes the groups as one argument.


def _require_draws(run: RunRecord) -> None:
    if not run.draws.size:
        raise RunError(f"{run.directory} has no draws yet: go on with resume=True (--resume).")
