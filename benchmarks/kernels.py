"""The cost of the photon likelihood with its gradient, and where the time of a sweep goes.

    ENTERPRISE_GAMMA_DATA=FOLDER python -m benchmarks.kernels [J1526 B1957]

All is processor time on one core. The kernels are timed on the very arguments that the sampler last gave them.
``profile_pass`` is the likelihood and its gradient in the profile. ``timing_pass`` is the likelihood and its
gradient in the coefficients, and so also holds both products with the basis. ``surrogate_pass`` gives both gradients
in single precision, for proposals.
"""

import argparse
import logging
import time
import timeit
import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

import enterprise_gamma as eg
from benchmarks.peers.photons import SETS
from benchmarks.peers.report import machine, table
from enterprise_gamma.photons import kernels as photon_kernels
from enterprise_gamma.recipes.photons import NoiseOptions, photon_model
from enterprise_gamma.results.diagnostics import diagnose
from enterprise_gamma.sampler.sampling import job_of

_KERNELS = ("profile_pass", "timing_pass", "surrogate_pass", "assign")


class Ledger:
    """The calls, seconds and last arguments of the functions that it watches."""

    def __init__(self) -> None:
        self.calls: Counter[str] = Counter()
        self.seconds: dict[str, float] = {}
        self.arguments: dict[str, tuple[Any, ...]] = {}

    def watch(self, name: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def watched(*arguments: Any) -> Any:
            started = time.thread_time()
            result = function(*arguments)
            self.seconds[name] = self.seconds.get(name, 0.0) + time.thread_time() - started
            self.calls[name] += 1
            self.arguments[name] = arguments
            return result

        return watched

    def table(self, title: str, sweeps: int, total: float) -> str:
        """The dearest first, and then what is left of ``total`` seconds."""
        spent = dict(sorted(self.seconds.items(), key=lambda pair: -pair[1]))
        spent["all else"] = total - sum(spent.values())
        rows = [
            [name, self.calls[name] / sweeps or "", 1e3 * seconds / sweeps, f"{seconds / total:.0%}"]
            for name, seconds in spent.items()
        ]
        return table([title, "Calls a sweep", "ms a sweep", "Share"], rows)


def profile_sweeps(chain: Any, seconds: float) -> tuple[np.ndarray, Ledger, Ledger, float]:
    """Sample for about that long: the draws, the ledgers of the moves and of the kernels, and the time taken."""
    moves, kernels, draws = Ledger(), Ledger(), []
    with ExitStack() as stack:
        for move in {id(move): move for move in chain.sweep.moves}.values():
            stack.enter_context(mock.patch.object(move, "step", moves.watch(type(move).__name__, move.step)))
        for name in _KERNELS:
            watched = kernels.watch(name, getattr(photon_kernels, name))
            stack.enter_context(mock.patch.object(photon_kernels, name, watched))
        started = time.thread_time()
        while time.thread_time() - started < seconds:
            draws.append(chain.step())
        return np.array(draws), moves, kernels, time.thread_time() - started


def kernel_seconds(name: str, arguments: tuple[Any, ...]) -> float:
    """The median of many calls in a row."""
    kernel = getattr(photon_kernels, name)
    return (
        float(
            np.median(timeit.repeat(lambda: kernel(*arguments), timer=time.thread_time, repeat=25, number=20))
        )
        / 20
    )


def measure(case: str, seconds: float) -> None:
    par, events, template, priors = SETS[case].paths()
    psr = eg.GammaPulsar(par, events, weights=SETS[case].weights)
    job = job_of(eg.PTA([photon_model(psr, template, priors, NoiseOptions(), False)(psr)]))
    rng = np.random.default_rng(1)
    job.prepare(rng)
    chain = job.chain(rng)
    chain.warm_up()
    chain.step()
    draws, moves, kernels, total = profile_sweeps(chain, seconds)
    ess = diagnose(draws[None], [job.names.index(name) for name in job.monitored]).least_ess
    photons, peaks = len(psr.toas), sum("_profile_sigma_" in name for name in job.names)
    print(f"## {SETS[case].folder}: {photons:,} photons, {peaks} peaks, {job.model.size} columns\n")
    passes = sorted(name for name in kernels.arguments if name.endswith("_pass"))
    costs = {name: kernel_seconds(name, kernels.arguments[name]) for name in passes}
    rows = [[name, 1e6 * cost, 1e9 * cost / (photons * peaks)] for name, cost in costs.items()]
    print(table(["Kernel", "us a call", "ns per photon and peak"], rows))
    print(f"A sweep takes {1e3 * total / len(draws):.2f} ms, and gives an ESS of {ess / len(draws):.2f}.\n")
    print(
        moves.table("Move", len(draws), total),
        kernels.table("Kernel", len(draws), total),
        sep="\n",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="*", default=list(SETS))
    parser.add_argument("--seconds", type=float, default=4, help="of sampling for each")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    print(f"{machine()}.\n")
    with threadpool_limits(1):
        for case in options.cases:
            measure(case, options.seconds)


if __name__ == "__main__":
    main()
