"""Run shoogle for a set time, and save its draws under our names and in our units.

This script runs under the peers' own Python, and imports nothing of ours. Its one argument is a JSON object:
``inputs`` (the arguments of shoogle's ``Gibbs``), ``de421``, ``seconds``, ``seed`` and ``out``.
"""

import contextlib
import json
import sys
import time
from importlib.metadata import version
from typing import Any

import numpy as np

FREE_SWEEPS = 20
"""These count as warm-up, since JAX may compile again in them."""
PROCESSES = {"TN": "red_noise", "OPV": "opv"}
HYPERPARAMETERS = (
    ("log10_A", 0.0),
    ("log10_fc", -np.log10(365.25 * 86400)),
    ("gamma", 0.0),
    ("log10_kappa", 0.0),
)
"""In shoogle's order, with what to add: its corner frequency is in 1/yr, and ours in Hz."""


class TimeIsUp(Exception):
    """Ends a peer's loop, which has no time limit of its own."""


class Stopwatch:
    """Stands in for a progress bar, to learn when each sweep ends. The first ``free`` count as warm-up."""

    def __init__(self, seconds: float, free: int) -> None:
        self.seconds, self.free = seconds, free
        self.ticks: list[float] = []

    def update(self, count: int) -> None:
        if count == 1:
            self.ticks.append(time.perf_counter())
        if len(self.ticks) > self.free and self.ticks[-1] - self.ticks[self.free - 1] > self.seconds:
            raise TimeIsUp

    def kept(self) -> slice:
        """The sweeps after warm-up."""
        return slice(self.free, len(self.ticks))

    def stages(self, started: float) -> dict[str, float]:
        """The seconds of warm-up and of sampling."""
        warm = self.ticks[self.free - 1]
        return {"warm_up": warm - started, "sampling": self.ticks[-1] - warm}

    def refresh(self, **ignored: Any) -> None:
        """There is nothing to draw."""

    reset = refresh


def stay_offline(de421: str) -> None:
    from astropy.utils import data, iers
    from pint.solar_system_ephemerides import load_kernel

    data.conf.allow_internet = iers.conf.auto_download = False
    iers.conf.auto_max_age = None
    load_kernel("de421", path=de421)


def named_draws(gibbs: Any) -> dict[str, np.ndarray]:
    """Timing offsets in PINT's units (without the phase offset and the waves), profile and noise."""
    timing = zip(gibbs.timing_parameter_names, gibbs.timing_chain.T, gibbs.parameter_scales, strict=False)
    draws = {
        f"timing_{name}": column / scale
        for name, column, scale in timing
        if name != "Offset" and not name.startswith("WX")
    }
    names = [f"profile_{kind}_{k}" for kind in ("amplitude", "centre", "sigma") for k in range(gibbs.npeaks)]
    draws |= dict(zip(names, gibbs.template_chain.T, strict=True))
    free = [
        (f"{PROCESSES[process.prefix]}_{name}", shift)
        for process in gibbs.noise_models
        for (name, shift), varies in zip(HYPERPARAMETERS, process.free, strict=True)
        if varies
    ]
    return draws | {name: gibbs.hyp_chain[:, n] + shift for n, (name, shift) in enumerate(free)}


def main() -> None:
    started, task = time.perf_counter(), json.loads(sys.argv[1])
    stay_offline(task["de421"])
    from shoogle import gibbs_sampler

    gibbs = gibbs_sampler.Gibbs(**task["inputs"])
    loaded, watch = time.perf_counter(), Stopwatch(task["seconds"], FREE_SWEEPS)
    gibbs_sampler.tqdm = lambda **ignored: watch
    with contextlib.suppress(TimeIsUp):
        gibbs.sample(n_acor_target=10**9, outputfile=f"{task['out']}-own-output", seed=task["seed"])
    facts = {
        "rows": gibbs.nphot,
        "seconds": {"load": loaded - started} | watch.stages(loaded),
        "versions": {name: version(name) for name in ("shoogle-pulsar", "jax", "blackjax", "pint-pulsar")},
    }
    draws = {
        name: np.asarray(column[None, watch.kept()], float) for name, column in named_draws(gibbs).items()
    }
    np.savez(task["out"], facts=json.dumps(facts), **draws)


if __name__ == "__main__":
    main()
