"""Continuous waves and BayesEphem: the sampler beside enterprise with PTMCMCSampler, and its calibration.

    python -m benchmarks.waves speed DATA [--pulsars 6] [--steps 100000]
    python -m benchmarks.waves radio [--trials 60]
    python -m benchmarks.waves photons [--trials 60]

DATA holds mdc2, the IPTA's second mock data challenge (Hazboun et al. 2018). Rates are of CPU time, in one process.
"""

import argparse
import contextlib
import io
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from enterprise.signals import deterministic_signals, gp_signals, parameter, signal_base, utils
from enterprise_extensions import blocks, deterministic, model_utils, sampler
from scipy.stats import kstest
from threadpoolctl import threadpool_limits

import enterprise_gamma as eg
from enterprise_gamma.results.diagnostics import diagnose
from tests.fourier import chains, mocks
from tests.fourier.delays import waves
from tests.fourier.delays.test_likelihood import mdc2

PHASES = ("phase0", "psi", "p_phase")
"""These have two equal modes, which PTMCMCSampler is not asked to cross."""


def speed(data, count, steps):
    """PTMCMCSampler starts from a draw of the posterior, and its first quarter is dropped, with that time."""
    pulsars = sorted(mdc2(data), key=lambda pair: np.median(pair[0].toaerrs))[:count]
    span = model_utils.get_tspan([psr for psr, _ in pulsars])
    start = min(psr.toas.min() for psr, _ in pulsars)
    smalls = [eg.compress(eg.PTA([noise(psr)]), span, delays=True) for psr, noise in pulsars]
    common = blocks.common_red_noise_block(Tspan=span, components=10, gamma_val=13 / 3)
    for name, signal in {
        "wave": deterministic.cw_block_circ(psrTerm=True, tref=start),
        "BayesEphem": deterministic_signals.PhysicalEphemerisSignal() + common,
    }.items():
        signals = blocks.red_noise_block(Tspan=span) + signal
        pta = eg.PTA([(eg.FourierData() + signals)(small) for small in smalls])
        stock = signal_base.PTA([(noise + signals)(psr) for psr, noise in pulsars])
        places = [n for n, own in enumerate(pta.param_names) if not own.endswith(PHASES)]
        chains.run(pta, 1)  # It compiles the kernels.
        began = time.process_time()
        ours = chains.run(pta, 2000)
        rates = [
            report(f"{name}, eg.sample with its warm-up", pta, ours, places, time.process_time() - began)
        ]
        with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
            np.random.seed(1)
            made, began = sampler.setup_sampler(stock, outdir=folder), time.process_time()
            made.sample(ours[-1, :-2], steps, SCAMweight=30, AMweight=15, DEweight=50)
            seconds, theirs = time.process_time() - began, np.loadtxt(Path(folder) / "chain_1.txt")
        rates.append(
            report(f"{name}, PTMCMCSampler", pta, theirs[len(theirs) // 4 :], places, 0.75 * seconds)
        )
        print(f"{name}: {rates[0] / rates[1]:.0f} times", flush=True)


def report(label, pta, draws, places, seconds):
    ess = diagnose(draws[None], places).ess
    least = pta.param_names[places[ess.argmin()]]
    print(f"{label}: ESS {ess.min():.0f} ({least}), median {np.median(ess):.0f}, in {seconds:.0f} s")
    return ess.min() / seconds


def radio_trial(seed):
    """Pulsar terms, red noise and a Hellings-Downs background, all from the prior. The S/N is from 1 to about 40."""
    bounds = waves.BOUNDS | {"log10_h": (-14.2, -12.8), "log10_fgw": (-8.4, -7.4)}
    options = {"components": mocks.HELD, "Tspan": mocks.T}
    level = parameter.Uniform(-15.5, -14)
    signals = waves.wave(True, bounds) + gp_signals.FourierBasisGP(mocks.power_law(level), **options)
    signals += gp_signals.FourierBasisCommonGP(
        mocks.power_law(level("gw_log10_A")), utils.hd_orf(), name="gw", **options
    )
    psrs, rng = waves.pulsars(8, 60), np.random.default_rng(seed)
    stock = mocks.build(signals + mocks.noise(), psrs)
    truth = stock.map_params(mocks.prior_draws(stock, 1, seed)[0])
    phi = stock.get_phi(truth)
    flat = phi.diagonal() > 1e20
    amplitudes = np.zeros(len(phi))
    amplitudes[~flat] = np.linalg.cholesky(phi[~flat][:, ~flat]) @ rng.normal(size=(~flat).sum())
    parts = psrs, stock.get_delay(truth), stock.get_basis(truth), amplitudes.reshape(len(psrs), -1)
    for psr, delay, basis, own in zip(*parts, strict=True):
        psr.residuals = delay + basis @ own + psr.toaerrs * rng.normal(size=len(delay))
    return eg.PTA([(eg.FourierData() + signals)(small) for small in waves.compressed(psrs)]), truth


def photon_trial(seed):
    """The Earth term in three gamma-ray pulsars."""
    bounds = waves.BOUNDS | {"log10_h": (-13, -11.9), "log10_fgw": (-8.1, -7.1)}
    rng = np.random.default_rng([seed, 1])
    source = {key: rng.uniform(*ends) for key, ends in bounds.items()}
    model = eg.FourierData() + waves.wave(bounds=bounds, tref=waves.PHOTON_START)
    pta = eg.PTA([model(small) for small in waves.photon_array(seed, 3, 6, source)])
    return pta, {waves.NAMES[key]: value for key, value in source.items()}


def calibration(trial, count):
    """The rank of the truth among the draws is uniform. So is that of its ln likelihood, which shows a lost mode."""
    ranks = []
    for seed in range(count):
        pta, truth = trial(seed)
        draws, x = chains.run(pta, 200, seed), [truth[name] for name in pta.param_names]
        ranks.append(np.mean(np.delete(draws, -2, 1) < [*x, pta.get_lnlikelihood(x)], axis=0))
        ess = diagnose(draws[None], range(len(x))).least_ess
        print(f"trial {seed}: least ESS {ess:.0f} of 200, rank of ln L {ranks[-1][-1]:.2f}", flush=True)
    for name, own in zip([*pta.param_names, "ln L"], np.transpose(ranks), strict=True):
        print(f"{name}: KS p = {kstest(own, 'uniform').pvalue:.3f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=("speed", "radio", "photons"))
    parser.add_argument("data", type=Path, nargs="?")
    parser.add_argument("--pulsars", type=int, default=6, help="how many of the most precise to take")
    parser.add_argument("--steps", type=int, default=100_000, help="of PTMCMCSampler")
    parser.add_argument("--trials", type=int, default=60)
    args = parser.parse_args()
    warnings.simplefilter("ignore", eg.ResultWarning)
    with threadpool_limits(1):
        if args.part == "speed":
            speed(args.data, args.pulsars, args.steps)
        else:
            calibration(radio_trial if args.part == "radio" else photon_trial, args.trials)


if __name__ == "__main__":
    main()
