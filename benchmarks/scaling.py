"""The sampler's time and peak memory as the photons grow in number.

    python -m benchmarks.scaling [10000 100000 1000000]

The model has 5 timing columns, 2 peaks, and red noise on 30 frequencies. Each size runs in a new process, as one
chain on one core, and times are processor time. PINT's work is left out, since benchmarks/loading.py measures it:
the rows of one simulated pulsar of 2,000 photons are repeated, each with a phase of its own drawn from the profile.
"""

import argparse
import logging
import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from benchmarks.peers.report import machine, table

ROWS, TARGET_ESS = 2000, 100
TITLES = (
    "Photons",
    "Pilot, s",
    "Warm-up, s",
    "Sweep, ms",
    "ESS a sweep",
    f"To {TARGET_ESS} ESS, s",
    "Peak, MB",
)


class Repeated:
    """A pulsar with each row of ``small`` repeated, and with ``shifts`` (turns) added to the phases."""

    def __init__(self, small: Any, shifts: Any) -> None:
        self.small, self.shifts = small, shifts
        self.phases = (self.__getattr__("phases") + shifts) % 1
        self.residuals = (self.phases - self.phases.round()) / self.spin_frequencies

    def __getattr__(self, name: str) -> Any:
        value = getattr(self.small, name)
        if getattr(value, "shape", ())[:1] == (ROWS,):
            value = value.repeat(len(self.shifts) // ROWS, axis=0)
            setattr(self, name, value)
        return value

    def refit(self, *arguments: Any, **more: Any) -> "Repeated":
        return Repeated(self.small.refit(*arguments, **more), self.shifts)


def simulated_pta(count: int, rng: Any) -> Any:
    from enterprise.signals import gp_signals
    from enterprise_extensions import blocks

    import enterprise_gamma as eg
    from enterprise_gamma.simulation import photons, red

    mock = photons.photon_pulsar(1, count=ROWS, weight=0.3, spin=red.Spectrum(-13.0, components=30))
    weights, energies, phases = (
        x.repeat(count // ROWS) for x in (mock.psr.weights, mock.psr.energies, mock.phases)
    )
    psr = Repeated(mock.psr, photons.draw_phases(mock.template, weights, energies, rng) - phases)
    model = gp_signals.TimingModel() + eg.PhotonProfile(mock.template) + blocks.red_noise_block(components=30)
    return eg.PTA([model(psr)])


def measure(count: int, seconds: float) -> list[Any]:
    """One row of the table. The time to the target is from the rate over ``seconds`` of sampling."""
    import numpy as np
    from threadpoolctl import threadpool_limits

    from enterprise_gamma.results.diagnostics import diagnose
    from enterprise_gamma.sampler.sampling import job_of

    logging.disable(logging.WARNING)
    rng, draws = np.random.default_rng(1), []
    pta = simulated_pta(count, rng)
    with threadpool_limits(1):
        started = time.process_time()
        job = job_of(pta)
        job.prepare(rng)
        prepared = time.process_time()
        chain = job.chain(rng)
        chain.warm_up()
        warm = time.process_time()
        while time.process_time() - warm < seconds and len(draws) < 10 * TARGET_ESS:
            draws.append(chain.step())
        sampling = time.process_time() - warm
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    ess = diagnose(np.array([draws]), [job.names.index(name) for name in job.monitored]).least_ess
    whole = f"{warm - started + sampling * TARGET_ESS / (ess or np.nan):.1f}"
    whole += f" (extrapolated from {ess:.0f})" * (ess < TARGET_ESS)
    return [
        len(job.model.psr.toas),
        prepared - started,
        warm - prepared,
        1e3 * sampling / len(draws),
        ess / len(draws),
        whole,
        peak,
    ]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("counts", nargs="*", type=int, default=[10**4, 10**5, 10**6])
    parser.add_argument("--seconds", type=float, default=25, help="the most sampling at each size")
    options = parser.parse_args()
    if min(options.counts) < ROWS:
        parser.error(f"the least count is {ROWS}")
    print(f"{machine()}.\n\n{table(TITLES, [])}", end="", flush=True)
    for count in options.counts:
        # This process imports nothing large, because a child inherits its peak memory.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            row = pool.submit(measure, count, options.seconds).result()
        print(table(TITLES, [row]).splitlines()[-1], flush=True)


if __name__ == "__main__":
    main()
