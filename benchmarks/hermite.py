"""The evidence for a non-Gaussian EQUAD in J0437-4715, by order (Lentati et al. 2014, Table 3).

    python -m benchmarks.hermite DATA [--groups flag|instrument|band] [--orders 3 4 5 6] [--frequencies 179] [--joint]

DATA holds J0437-4715/ (Parkes PTA DR1e; Manchester et al. 2013) and clock/. As in the paper, the timing model is that
of its Table 4, the red and DM noise reach down to periods of a month, one Gaussian fit is subtracted, and the
evidence is for what is left. The paper does not say which TOAs share an EFAC and an EQUAD: --groups chooses. With
--joint the timing model and the red and DM noise are integrated out instead, which needs far fewer --frequencies.
"""

import argparse
import os
import re
import tempfile
import time
from pathlib import Path

import numpy as np
from enterprise.signals import gp_priors, gp_signals, parameter, selections, utils, white_signals

import enterprise_gamma as eg
from enterprise_gamma.model.algebra import ConditionalGaussian, Marginal
from enterprise_gamma.sampler.sampling import job_of
from enterprise_gamma.simulation.radio import with_residuals

TABLE_3 = {3: 38.7, 4: 47.4, 5: 48.3, 6: 48.2}
GROUPS = {
    "flag": lambda psr: psr.flags["g"],
    "instrument": lambda psr: np.array([flag.split("_")[1].lower() for flag in psr.flags["g"]]),
    "band": lambda psr: np.array(["50cm", "20cm", "10cm"])[np.digitize(psr.freqs, [1000, 2000])],
}


def read(stem: Path):
    """The pulsar without its par file's DMMODEL, which the paper's DM noise replaces, and with XDOT fitted."""
    text = re.sub(r"(?m)^(DMMODEL|DMOFF|CONSTRAIN)\b.*\n", "", Path(f"{stem}.par").read_text())
    with tempfile.TemporaryDirectory() as folder:
        (par := Path(folder) / f"{stem.name}.par").write_text(f"{text}XDOT 0 1\n")
        return eg.read_radio(par, f"{stem}.tim", ephem="DE421")


@parameter.function
def dm_quadratic(toas, freqs):
    """The paper's Eq. 55. The par file fits no DM terms."""
    times = (toas - toas.mean()) / np.ptp(toas)
    return np.vander(times, 3) * (1400 / freqs[:, None]) ** 2, np.arange(3.0)


@parameter.function
def wide(labels):
    return np.full(len(labels), 1e-4**2)


def white_noise(labels):
    """An EFAC and an EQUAD for each group of TOAs."""
    groups = selections.Selection(lambda toas: {str(name): labels == name for name in np.unique(labels)})
    uniform = parameter.Uniform
    efac = white_signals.MeasurementNoise(efac=uniform(0.01, 10), selection=groups)
    return gp_signals.TimingModel() + efac + white_signals.TNEquadNoise(uniform(-9, -4), selection=groups)


def processes(count: int):
    spectrum = gp_priors.powerlaw(log10_A=parameter.Uniform(-20, -10), gamma=parameter.Uniform(0, 7))
    return (
        gp_signals.FourierBasisGP(spectrum, components=count)
        + gp_signals.BasisGP(spectrum, utils.createfourierdesignmatrix_dm(nmodes=count), name="dm_gp")
        + gp_signals.BasisGP(wide(), dm_quadratic(), name="dm_quadratic")
    )


def post_fit(psr, signals, seed: int):
    """The pulsar less its likeliest Gaussian fit at the posterior's median noise, with an offset alone left free."""
    job = job_of(eg.PTA([signals(psr)]))
    chain, model = job.chain(np.random.default_rng(seed)), job.model
    chain.windows = (25, 50, 50)
    chain.warm_up()
    values = job.layout.split(np.median([chain.step() for _ in range(100)], axis=0))[0]
    rows = model.rows(values)[0]
    marginal = Marginal(rows.conditional(None, values) + model.frame.prior, len(model.timing))
    z = ConditionalGaussian(marginal, model.processes.root(values)).colour(np.zeros(model.size))
    left = with_residuals(psr, rows.residuals(z))
    left._designmatrix, left.fitpars = np.ones((len(psr.toas), 1)), ["Offset"]
    return left


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    for name, default in {"frequencies": 179, "error": 0.7, "seed": 1}.items():
        parser.add_argument(f"--{name}", type=type(default), default=default)
    parser.add_argument("--groups", choices=GROUPS, default="flag")
    parser.add_argument("--orders", type=int, nargs="+", choices=TABLE_3, default=TABLE_3, help="the highest")
    parser.add_argument("--joint", action="store_true")
    args = parser.parse_args()
    os.environ["ENTERPRISE_GAMMA_CLOCK_DIR"] = str(args.data.resolve() / "clock")
    psr = read(args.data / "J0437-4715" / "J0437-4715")
    white = white_noise(GROUPS[args.groups](psr))
    signals = white + processes(args.frequencies)
    if not args.joint:
        psr, signals = post_fit(psr, signals, args.seed), white
    for top in args.orders:
        pta, began = (
            eg.PTA([(signals + eg.HermiteNoise(range(2, top + 1), "equad"))(psr)]),
            time.process_time(),
        )
        value, error = eg.hermite_evidence(pta, args.seed, error=args.error)
        note = f"Table 3: {TABLE_3[top]}; {time.process_time() - began:.0f} CPU seconds"
        print(f"orders 2 to {top}: ln B = {value:.1f} +- {error:.1f} ({note})", flush=True)


if __name__ == "__main__":
    main()
