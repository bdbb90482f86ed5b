"""Running any job's chains to a target ESS, saving as they go."""

import math
import time
from dataclasses import dataclass

import numpy as np
from numba.core import event
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from enterprise_gamma.results.diagnostics import Diagnostics, diagnose, rhat_limit
from enterprise_gamma.results.store import Store
from enterprise_gamma.sampler.base import Job
from enterprise_gamma.sampler.job import PulsarJob
from enterprise_gamma.sampler.recording import describe_parameters
from enterprise_gamma.sampler.workers import Batch, Runner, WorkerPool, progress_bar, worker_pool
from enterprise_gamma.types import Saved

_ROUND_SECONDS = (1.0, 10.0)
"""Rounds lengthen between these as the run ages. A kill loses at most one round."""
_ROUND_NUMBERS = 400_000
"""The most numbers that a round holds in memory."""


@dataclass(frozen=True)
class SamplingOptions:
    """The options of ``sample``, checked. ``max_draws`` is for each chain."""

    ess: float
    seed: int
    chains: int
    max_draws: int
    workers: int
    progress: bool


class _Compiling(event.Listener):
    """Says so on the bar, until its next stage."""

    def __init__(self, bar: tqdm) -> None:
        self._bar = bar

    def on_start(self, event: object) -> None:
        if not self._bar.disable and "compiling" not in self._bar.desc:
            self._bar.set_description(f"{self._bar.desc.rstrip(': ')}, and compiling for this first run")

    def on_end(self, event: object) -> None:
        """More may follow."""


class Driver:
    """Convergence is judged at milestones that follow from the draws alone.

    The rounds between them follow the clock, for the sake of the progress bar and the checkpoints, but a
    chain does not depend on how it is cut into rounds. So a seed fixes both the draws and their number.
    The notices that gather in ``said`` are saved with each round.
    """

    def __init__(self, job: Job, store: Store, plan: SamplingOptions, said: list[str]) -> None:
        self.job, self.store, self.plan, self.said = job, store, plan, said
        self.milestone = min(max(100, min(math.ceil(plan.ess / plan.chains), 500)), plan.max_draws)
        self.shared: Saved = {}

    def run(self) -> list[str]:
        """Sample until converged, or until ``max_draws``. Returns the problems in that case."""
        bar = progress_bar("Preparing" * self.plan.progress, 1)
        compiling = event.install_listener("numba:compile", _Compiling(bar))
        with (
            threadpool_limits(1),
            bar as self.bar,
            compiling,
            worker_pool(self._runners, self.plan.workers) as chains,
        ):
            self.bar.set_description("Warming up")
            self._commit(chains, 0, "warm_up", time.perf_counter())
            return self._sample(chains)

    def _runners(self) -> list[Runner]:
        started, saved = time.perf_counter(), self.store.checkpoint()
        pilot, *seeds = np.random.SeedSequence(self.plan.seed).spawn(self.plan.chains + 1)
        if saved is None:
            self.shared = self.job.prepare(np.random.Generator(np.random.SFC64(pilot)))
        else:
            self.shared, self.milestone = saved["shared"], int(saved["driver"]["milestone"])
            self.job.restore(self.shared)
        self.store.reshape(describe_parameters(self.job) if isinstance(self.job, PulsarJob) else {})
        self.store.add_seconds("prepare", time.perf_counter() - started)
        return [Runner(self.job, seed, saved[f"chain{n}"] if saved else None) for n, seed in enumerate(seeds)]

    def _sample(self, chains: WorkerPool[Batch]) -> list[str]:
        plan, store, began, size = self.plan, self.store, time.perf_counter(), 10
        self.bar.set_description("Sampling")
        self.bar.reset(total=max(self.milestone, math.ceil(plan.ess / plan.chains)))
        self.bar.initial = self.bar.n = self.bar.last_print_n = store.count  # Old draws say nothing of speed.
        while True:
            started = time.perf_counter()
            if store.count >= min(self.milestone, plan.max_draws):
                judged = self._judge()
                found, _, wanted = max(judged, key=lambda own: _growth(own[0], own[2]))
                problems = [problem for own, names, ess in judged for problem in own.problems(names, ess)]
                state = f"ESS {found.least_ess:.0f}/{wanted:g}, R-hat {found.worst_rhat:.3f}"
                self.bar.set_postfix_str(state, refresh=False)  # Not before the total is brought up to date.
                if not problems or store.count >= plan.max_draws:
                    store.add_seconds("sampling", time.perf_counter() - started)
                    self.bar.total = store.count
                    return problems
                self._aim(_growth(found, wanted))
                self.bar.refresh()
            count = min(size, self.milestone - store.count, plan.max_draws - store.count)
            took = self._commit(chains, count, "sampling", started)
            self.bar.update(count)
            wanted = np.clip((time.perf_counter() - began) / 20, *_ROUND_SECONDS)
            size = max(
                1,
                min(int(count * wanted / took), _ROUND_NUMBERS // (plan.chains * (len(self.job.names) + 2))),
            )

    def _judge(self) -> list[tuple[Diagnostics, list[str], float]]:
        """Diagnostics with their names and the ESS wanted: of the monitored columns, and of any proxies."""
        job, draws, ess = self.job, self.store.draws(), self.plan.ess
        judged = [(diagnose(draws, [job.names.index(name) for name in job.monitored]), job.monitored, ess)]
        for proxy in job.proxies if isinstance(job, PulsarJob) else ():
            wanted = proxy.share * ess
            own = proxy.of(draws[:, :: math.ceil(draws.shape[1] / max(20 * wanted, 1000))])
            judged.append((diagnose(own, range(len(proxy.names))), proxy.names, wanted))
        return judged

    def _aim(self, growth: float) -> None:
        self.milestone = math.ceil(self.store.count * min(max(growth, 1.1), 3.0))
        self.bar.total = min(max(math.ceil(self.store.count * growth), self.milestone), self.plan.max_draws)

    def _commit(self, chains: WorkerPool[Batch], count: int, stage: str, started: float) -> float:
        """Make draws and save them. Returns the seconds since ``started``."""
        batches = chains.advance(count)
        checkpoint = {f"chain{n}": saved for n, (_, saved) in enumerate(batches)}
        checkpoint |= {"shared": self.shared, "driver": {"milestone": np.array(self.milestone)}}
        self.store.note(self.said + chains.said)
        self.store.commit(np.stack([draws for draws, _ in batches], axis=1), checkpoint)
        took = time.perf_counter() - started
        self.store.add_seconds(stage, took)
        return took


def _growth(found: Diagnostics, ess: float) -> float:
    """The factor by which the draws should grow."""
    growth = 1.05 * ess / max(found.least_ess, 1.0)
    return max(growth, 1.25) if found.worst_rhat > rhat_limit(ess) else growth
