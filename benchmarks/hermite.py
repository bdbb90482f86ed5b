"""The evidence for a non-Gaussian EQUAD in J0437-4715, by order and by band (Lentati et al. 2014, Table 3).

    python -m benchmarks.hermite DATA [--joint] [--red 179] [--dm 179] [--error 0.5] [--only 2..4 50cm]

DATA holds J0437-4715/ (Parkes PTA DR1e; Manchester et al. 2013) and clock/. As in the paper, the red and DM noise
reach down to periods of a month, one Gaussian fit is subtracted, and the evidence is for what is left. With --joint
the timing model and the red and DM noise are integrated out instead.
"""

import argparse
import os
import time
from pathlib import Path

import numpy as np
from enterprise.signals import gp_priors, gp_signals, parameter, selections, utils, white_signals

import enterprise_gamma as eg
from enterprise_gamma.model.algebra import ConditionalGaussian, Marginal
from enterprise_gamma.sampler.sampling import job_of
from enterprise_gamma.simulation.radio import with_residuals

TABLE_3 = {3: 38.7, 4: 47.4, 5: 48.3, 6: 48.2}
BANDS = {"10cm": (2000, 4000), "20cm": (1000, 2000), "50cm": (0, 1000)}


@parameter.function
def dm_quadratic(toas, freqs):
    """The paper's Eq. 55. The par file fits no DM terms."""
    times = (toas - toas.mean()) / np.ptp(toas)
    return np.vander(times, 3) * (1400 / freqs[:, None]) ** 2, np.arange(3.0)


@parameter.function
def wide(labels):
    return np.full(len(labels), 1e-4**2)


def white_noise():
    """An EFAC and an EQUAD for each group of observing systems."""
    groups, uniform = selections.Selection(selections.by_backend), parameter.Uniform
    efac = white_signals.MeasurementNoise(efac=uniform(0.01, 10), selection=groups)
    return gp_signals.TimingModel() + efac + white_signals.TNEquadNoise(uniform(-9, -4), selection=groups)


def processes(red: int, dm: int):
    spectrum = gp_priors.powerlaw(log10_A=parameter.Uniform(-20, -10), gamma=parameter.Uniform(0, 7))
    return (
        gp_signals.FourierBasisGP(spectrum, components=red)
        + gp_signals.BasisGP(spectrum, utils.createfourierdesignmatrix_dm(nmodes=dm), name="dm_gp")
        + gp_signals.BasisGP(wide(), dm_quadratic(), name="dm_quadratic")
    )


def post_fit(psr, signals, seed: int):
    """The pulsar less its likeliest Gaussian fit at the posterior's median noise, with an offset alone left free."""
    job = job_of(eg.PTA([signals(psr)]))
    chain, model = job.chain(np.random.default_rng(seed)), job.model
    chain.windows = (15, 15)
    chain.warm_up()
    values = job.layout.split(np.median([chain.step() for _ in range(20)], axis=0))[0]
    rows = model.rows(values)[0]
    marginal = Marginal(rows.conditional(None, values) + model.frame.prior, len(model.timing))
    z = ConditionalGaussian(marginal, model.processes.root(values)).colour(np.zeros(model.size))
    left = with_residuals(psr, rows.residuals(z))
    left.Mmat, left.fitpars = np.ones((len(psr.toas), 1)), ["Offset"]
    return left


def cases():
    """Each case's name, its signal, and a note."""
    for top, published in TABLE_3.items():
        yield f"2..{top}", eg.HermiteNoise(range(2, top + 1), "equad"), f"Table 3: {published}"
    for band, (low, high) in BANDS.items():
        chosen = selections.Selection(lambda freqs, key=band, a=low, b=high: {key: (freqs > a) & (freqs < b)})
        yield band, eg.HermiteNoise((2, 3, 4), "equad", chosen), "orders 2..4 in this band alone"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    for name, default in {"red": 179, "dm": 179, "error": 0.5, "paths": 20, "seed": 1}.items():
        parser.add_argument(f"--{name}", type=type(default), default=default)
    parser.add_argument("--joint", action="store_true")
    parser.add_argument("--only", nargs="+")
    args = parser.parse_args()
    os.environ["ENTERPRISE_GAMMA_CLOCK_DIR"] = str(args.data.resolve() / "clock")
    stem = args.data / "J0437-4715" / "J0437-4715"
    psr = eg.read_radio(f"{stem}.par", f"{stem}.tim", ephem="DE421")
    signals = white_noise() + processes(args.red, args.dm)
    if not args.joint:
        psr, signals = post_fit(psr, signals, args.seed), white_noise()
    for name, signal, note in cases():
        if name in (args.only or [name]):
            pta, began = eg.PTA([(signals + signal)(psr)]), time.process_time()
            value, error = eg.hermite_evidence(pta, args.seed, error=args.error, paths=args.paths)
            print(
                f"{name}: ln B = {value:.1f} +- {error:.1f} ({note}; {time.process_time() - began:.0f} s)",
                flush=True,
            )


if __name__ == "__main__":
    main()
