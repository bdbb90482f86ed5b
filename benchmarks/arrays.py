"""Cost of the array's likelihood and sampler, against a bare Cholesky factorisation and against PTMCMC.

Run from the checkout: ``ENTERPRISE_GAMMA_DATA=FOLDER python -m benchmarks.arrays``; about 12 minutes.
The model: the 25 pulsars of EPTA DR2 with fixed white noise, 30 frequencies of red noise in each, and a
Hellings-Downs power law on 14. Everything runs on one core, and times are processor time.

enterprise needs hours for a chain long enough to have a measurable ESS. So by default PTMCMC runs on our
likelihood, which has the same values, and is charged what enterprise takes for a stretch of the same calls.
``--direct`` runs it on enterprise's likelihood throughout. It starts at a draw from the posterior, and its
first quarter is dropped free of charge.
"""

import argparse
import contextlib
import io
import multiprocessing
import os
import resource
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from enterprise.pulsar import FeatherPulsar
from enterprise.signals import gp_signals, signal_base, utils
from enterprise_extensions import blocks
from scipy.linalg import lapack
from threadpoolctl import threadpool_limits

import enterprise_gamma as eg
from enterprise_gamma.fourier.array.likelihood import ArrayLikelihood
from enterprise_gamma.model.parameters import prior_draws
from enterprise_gamma.results.diagnostics import diagnose
from enterprise_gamma.sampler.sampling import job_of

AMPLITUDE = "gw_log10_A"
CORRELATED = 14


def red_signals(span: float) -> Any:
    background = blocks.common_red_noise_block(Tspan=span, components=CORRELATED, orf="hd", name="gw")
    return blocks.red_noise_block(Tspan=span, components=30) + background


def stock_pta(psrs: Sequence[Any], *signals: Any) -> Any:
    """With the faster of enterprise's two timing models."""
    model = sum(signals, gp_signals.MarginalizingTimingModel(use_svd=True) + blocks.white_noise_block())
    pta = signal_base.PTA([model(psr) for psr in psrs])
    pta.set_default_params({key: value for psr in psrs for key, value in psr.noisedict.items()})
    return pta


def array_pta(smalls: Sequence[Any]) -> Any:
    model = eg.FourierData() + red_signals(smalls[0].Tspan)
    return eg.PTA([model(psr) for psr in smalls])


def simulated(smalls: Sequence[Any], count: int) -> list[Any]:
    """Pulsars with the sensitivities of the real ones, at random places, with red noise and a background."""
    rng = np.random.default_rng(count)
    places = rng.normal(size=(count, 3))
    places /= np.linalg.norm(places, axis=1, keepdims=True)
    frequencies = np.repeat(smalls[0].frequencies, 2)
    overlap = np.array([[utils.hd_orf(a, b) for a in places] for b in places])
    background = np.linalg.cholesky(overlap) @ rng.normal(size=(count, frequencies.size))
    background *= np.sqrt(utils.powerlaw(frequencies, log10_A=-14.6, gamma=13 / 3))
    background[:, 2 * CORRELATED :] = 0
    psrs = []
    for index, (place, signal) in enumerate(zip(places, background, strict=True)):
        K = smalls[index % len(smalls)].K
        spin = utils.powerlaw(frequencies, log10_A=rng.uniform(-16, -13.5), gamma=rng.uniform(1, 5))
        values, vectors = np.linalg.eigh(K)
        h = K @ (signal + rng.normal(0, np.sqrt(spin))) + vectors @ rng.normal(0, np.sqrt(values.clip(0)))
        psrs.append(eg.FourierPulsar(f"P{index:03d}", place, smalls[0].Tspan, K, h))
    return psrs


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    started = time.process_time()
    return function(*arguments), time.process_time() - started


def call_costs(pta: Any, repeats: int) -> dict[str, float]:
    """Median seconds, taken in turns so that a drift of the machine cancels."""
    likelihood, size = ArrayLikelihood(pta), 2 * CORRELATED * len(pta)
    matrix = np.asfortranarray(np.eye(size) + 1.0)
    work, rows = matrix.copy(order="F"), []
    for first, second in prior_draws(pta.params, 2 * repeats, seed=1).reshape(repeats, 2, -1):
        work[:] = matrix
        bare = timed(lambda: lapack.dpotrf(work, lower=1, clean=0, overwrite_a=1))[1]
        both = timed(lambda x: (likelihood(x), likelihood.gradient(x)), second)[1]
        rows.append([bare, timed(likelihood, first)[1], both])
    return dict(zip(("dpotrf", "likelihood", "with gradient"), np.median(rows, axis=0), strict=True))


def our_chain(pta: Any, sweeps: int) -> tuple[np.ndarray, float, float]:
    """Draws, and the seconds of warm-up and of sampling."""
    job, rng = job_of(pta), np.random.default_rng(1)
    job.prepare(rng)
    chain = job.chain(rng)
    warm_up = timed(chain.warm_up)[1]
    draws, seconds = timed(lambda: np.array([chain.step()[:-2] for _ in range(sweeps)]))
    return draws, warm_up, seconds


def ess(draws: np.ndarray, columns: Sequence[int]) -> float:
    return diagnose(draws[None], columns).least_ess


def ptmcmc_chain(
    pta: Any, stock: Any, start: np.ndarray, steps: int, direct: bool
) -> tuple[np.ndarray, float]:
    """PTMCMC's draws after burn-in, and the seconds that they take with enterprise's likelihood."""
    from enterprise_extensions.sampler import setup_sampler

    calls, spent = [], []
    likelihood = (stock if direct else pta).get_lnlikelihood

    def recorded(x: np.ndarray) -> float:
        value, seconds = timed(likelihood, x)
        calls.append(x.copy())
        spent.append(seconds)
        return value

    np.random.seed(1)
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        sampler = setup_sampler(stock, outdir=folder)
        sampler.logl, sampler.stream = recorded, np.random.default_rng(1)
        with np.errstate(divide="ignore"):
            seconds = timed(
                lambda: sampler.sample(start, steps, burn=min(10_000, max(steps // 4000, 1) * 1000))
            )[1]
        draws = np.loadtxt(Path(folder) / "chain_1.txt")[:, :-4]
    stock.get_lnlikelihood(start)
    each = np.mean([timed(stock.get_lnlikelihood, x)[1] for x in calls[-150:]])
    print(f"enterprise: {1e3 * each:.1f} ms a call; PTMCMC made {len(calls)} calls in {steps} steps")
    return draws[len(draws) // 4 :], 0.75 * (seconds if direct else seconds - sum(spent) + each * len(calls))


def compare_samplers(psrs: Sequence[Any], smalls: Sequence[Any], options: argparse.Namespace) -> None:
    pta = array_pta(smalls)
    at = pta.param_names.index(AMPLITUDE)
    ours, warm_up, seconds = our_chain(pta, options.sweeps)
    print(f"ours: warm-up {warm_up:.1f} s; least ESS of any parameter {ess(ours, range(ours.shape[1])):.0f}")
    stock = stock_pta(psrs, red_signals(smalls[0].Tspan))
    results = {
        "ours": (ours, seconds),
        "PTMCMC": ptmcmc_chain(pta, stock, ours[-1], options.steps, options.direct),
    }
    rates, errors = [], []
    for name, (draws, cost) in results.items():
        size, column = ess(draws, [at]), draws[:, at]
        rates.append(size / cost)
        errors.append(column.std() / np.sqrt(size))
        print(
            f"{name}: {AMPLITUDE} = {column.mean():.3f} +- {column.std():.3f}; "
            f"ESS {size:.0f} in {cost:.0f} s, {rates[-1]:.3g} a second"
        )
    apart = (ours[:, at].mean() - results["PTMCMC"][0][:, at].mean()) / np.hypot(*errors)
    print(
        f"ratio of ESS per second: {rates[0] / rates[1]:.0f}; the means differ by {apart:.1f} standard errors"
    )


def scale(smalls: Sequence[Any], count: int, sweeps: int) -> str:
    """One row of the table of sizes. It runs in a process of its own, for the sake of the peak memory."""
    with threadpool_limits(1):
        pta, building = timed(array_pta, simulated(smalls, count))
        draws, warm_up, seconds = our_chain(pta, sweeps)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        costs = ", ".join(f"{name} {1e3 * cost:.1f} ms" for name, cost in call_costs(pta, 5).items())
    rate = ess(draws, [pta.param_names.index(AMPLITUDE)]) / seconds
    return (
        f"{count} simulated pulsars: model {building:.1f} s, {costs}, warm-up {warm_up:.1f} s, "
        f"sweep {1e3 * seconds / sweeps:.0f} ms, {rate:.2g} ESS a second, peak {peak:.0f} MB"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--sweeps", type=int, default=1500, help="of our sampler")
    parser.add_argument("--steps", type=int, default=100_000, help="of PTMCMC; 0 skips both samplers")
    parser.add_argument("--direct", action="store_true", help="run PTMCMC on enterprise's own likelihood")
    parser.add_argument("--sizes", type=int, nargs="*", default=[25, 67, 200], help="of simulated arrays")
    parser.add_argument("--size-sweeps", type=int, default=100, help="of our sampler at each size")
    options = parser.parse_args()
    paths = sorted(Path(os.environ.get("ENTERPRISE_GAMMA_DATA", ""), "epta-dr2").glob("*.feather"))
    if not paths:
        parser.error("set ENTERPRISE_GAMMA_DATA to the folder that holds epta-dr2")
    with contextlib.redirect_stdout(io.StringIO()):
        psrs = [FeatherPulsar.read_feather(str(path)) for path in paths]
    span = float(np.ptp(np.concatenate([psr.toas for psr in psrs])))
    with threadpool_limits(1):
        smalls, seconds = timed(lambda: [eg.compress(stock_pta([psr]), span) for psr in psrs])
        print(f"compressing {len(psrs)} pulsars: {seconds:.1f} s")
        costs = call_costs(array_pta(smalls), 100)
        for name, cost in costs.items():
            print(f"{name}: {1e3 * cost:.2f} ms, {cost / costs['dpotrf']:.2f} factorisations")
        if options.steps:
            compare_samplers(psrs, smalls, options)
    # A forked process would inherit this one's peak memory, and so would one that is spawned from it.
    for count in options.sizes:
        with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
            print(pool.submit(scale, smalls, count, options.size_sweeps).result(), flush=True)


if __name__ == "__main__":
    main()
