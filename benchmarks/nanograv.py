"""The NANOGrav 15-year array: the sampler's speed, and a quadrature to hold its statistics against.

    python -m benchmarks.nanograv FILE hd free quadrature

FILE is that of examples/nanograv_15yr.py. The rates leave out the warm-up, and are of wall-clock time, so run nothing
beside it. They need only public names: put an earlier release first on PYTHONPATH to time that.
"""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np
from enterprise.signals import gp_priors, gp_signals, parameter, utils
from scipy.special import logsumexp

import enterprise_gamma as eg


def array(source, spectrum, correlated=True, components=14):
    data = np.load(source)
    span = float(data["Tspan"])
    red = gp_priors.powerlaw(log10_A=parameter.Uniform(-20, -11), gamma=parameter.Uniform(0, 7))
    options = {"components": components, "Tspan": span, "name": "gw"}
    model = eg.FourierData() + gp_signals.FourierBasisGP(red, components=30, Tspan=span)
    if correlated:
        model += gp_signals.FourierBasisCommonGP(spectrum, utils.hd_orf(), **options)
    else:
        model += gp_signals.FourierBasisGP(spectrum, **options)
    rows = zip(data["names"], data["pos"], data["K"], data["h"], strict=True)
    return eg.PTA(
        [model(eg.FourierPulsar(str(name), pos, span, (K + K.T) / 2, h)) for name, pos, K, h in rows]
    )


def power_law():
    return gp_priors.powerlaw(
        log10_A=parameter.Uniform(-18, -11)("gw_log10_A"), gamma=parameter.Uniform(0, 7)("gw_gamma")
    )


def rate(name, pta, ess, workers):
    with tempfile.TemporaryDirectory() as folder:
        run = eg.sample(pta, folder, ess, seed=1, workers=workers, progress=False, figures=False)
        seconds, least = run.manifest["seconds"], min(run.ess, key=run.ess.get)
        print(
            f"{name}, version {eg.__version__}: least ESS {run.ess[least]:.0f} ({least}) from {run.draws.shape[1]} "
            f"sweeps a chain in {seconds['sampling']:.1f} s, {run.ess[least] / seconds['sampling']:.2f} a second; "
            f"warm-up {seconds['warm_up']:.1f} s"
        )


def midpoints(low, high, count):
    """Nodes, and the ln of their weights."""
    step = (high - low) / count
    return low + step * (np.arange(count) + 0.5), np.full(count, np.log(step))


def quadrature(source, fineness):
    """ln B of the uncorrelated process over none, and each pulsar's ln dropout factor.

    Given the common process the pulsars are independent, so this is a sum of two dimensions within another.
    """
    from enterprise_gamma.fourier.array.cross import QuickLikelihood
    from enterprise_gamma.fourier.array.solver import Solver
    from enterprise_gamma.fourier.statistics.draws import array_job

    pta = array(source, power_law(), correlated=False)
    likelihood = QuickLikelihood(Solver(array_job(pta).model))
    levels = np.hstack([midpoints(-20, -16.5, 8 * fineness), midpoints(-16.5, -11, 64 * fineness)])
    slopes = midpoints(0, 7, 20 * fineness)
    # The outer grid leans with the posterior's ridge, and reaches at least five standard deviations.
    (gammas, first), (offsets, second) = midpoints(1.3, 5.5, 14), midpoints(-0.36, 0.36, 16)
    common = [(gamma, -14.18 - 0.36 * (gamma - 3.36) + offset) for gamma in gammas for offset in offsets]
    sums = np.full((len(common) + 1, len(pta)), -np.inf)
    for level, weight in levels.T:
        for slope, other in zip(*slopes, strict=True):
            own = np.tile([slope, level], len(pta))
            values = [likelihood.apart(np.r_[own, shared]) for shared in [*common, (3, -40)]]
            sums = np.logaddexp(sums, np.array(values) + weight + other)
    ratios = sums[:-1] - sums[-1]
    totals = ratios.sum(axis=1) + first[0] + second[0] - np.log(7 * 7)
    dropout = logsumexp(totals) - logsumexp(totals[:, None] - ratios, axis=0)
    print(f"log10 B of a common process over none: {logsumexp(totals) / np.log(10):.3f}")
    print("ln dropout factors:", json.dumps(dict(zip(pta.pulsars, dropout.round(3).tolist(), strict=True))))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("file", type=Path)
    parser.add_argument("parts", nargs="+", choices=("hd", "free", "quadrature"))
    parser.add_argument("--ess", type=float, default=600)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--fineness", type=int, default=1, help="of the grid of each pulsar's red noise")
    args = parser.parse_args()
    if "hd" in args.parts:
        rate("Hellings-Downs power law", array(args.file, power_law()), args.ess, args.workers)
    if "free" in args.parts:
        bins = gp_priors.free_spectrum(log10_rho=parameter.Uniform(-9, -4, size=30)("gw_log10_rho"))
        rate("30-bin free spectrum", array(args.file, bins, components=30), args.ess, args.workers)
    if "quadrature" in args.parts:
        quadrature(args.file, args.fineness)


if __name__ == "__main__":
    main()
