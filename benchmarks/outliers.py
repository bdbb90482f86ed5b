"""The speed of the outlier mixture, on one core.

    python -P benchmarks/outliers.py DATA [--only small|large] [--ess N]

"small" is NANOGrav's 5-yr J1643-1224 (Demorest et al. 2013) with one EFAC, EQUAD and ECORR and 20 red-noise
frequencies, for ESS per second. "large" is NANOGrav's 9-yr J1909-3744 (Arzoumanian et al. 2015), which installs with
enterprise, with white noise by backend and 30 frequencies, for the time and memory from files to 500 ESS.
DATA holds J1643-1224/ and clock/. ESS is the least bulk ESS of any timing or noise parameter.
"""

import argparse
import os
import resource
import tempfile
import time
from pathlib import Path

import enterprise
import numpy as np
from enterprise.signals import gp_priors, gp_signals, parameter, white_signals
from enterprise_extensions import blocks

import enterprise_gamma as eg


def small(data: Path):
    stem, level = data / "J1643-1224" / "J1643-1224_NANOGrav_dfg+12", parameter.Uniform(-10, -4)
    spectrum = gp_priors.powerlaw(log10_A=parameter.Uniform(-18, -11), gamma=parameter.Uniform(0, 7))
    model = (
        white_signals.MeasurementNoise(efac=parameter.Uniform(0.1, 10))
        + white_signals.TNEquadNoise(level)
        + gp_signals.EcorrBasisModel(level)
        + gp_signals.FourierBasisGP(spectrum, components=20)
    )
    return eg.read_radio(f"{stem}.par", f"{stem}.tim", ephem="DE421"), model, 1000


def large(data: Path):
    stem = Path(enterprise.__file__).parent / "datafiles" / "ng9" / "J1909-3744_NANOGrav_9yv1"
    white = blocks.white_noise_block(vary=True, inc_ecorr=True, tnequad=True)
    psr = eg.read_radio(f"{stem}.gls.par", f"{stem}.tim", ephem="DE421")
    return psr, white + blocks.red_noise_block(components=30), 500


def measure(build, data: Path, ess: float | None) -> None:
    wall, began = time.perf_counter(), time.process_time()
    psr, model, wanted = build(data)
    pta, loaded = eg.PTA([(gp_signals.TimingModel() + model + eg.OutlierMixture())(psr)]), time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        run = eg.sample(pta, folder, ess or wanted, seed=1, workers=1, progress=False, figures=False)
        ended, least = time.process_time(), min(run.ess, key=run.ess.get)
        print(
            f"{psr.name}: {len(psr.toas)} TOAs, {run.draws.shape[1]} draws a chain, converged: {run.converged}"
        )
        print(f"  least ESS {run.ess[least]:.0f} ({least})")
        print(f"  CPU: {loaded - began:.0f} s to load, {ended - loaded:.1f} s to warm up, sample and write")
        print(f"  {run.ess[least] / (ended - loaded):.1f} ESS per CPU second, warm-up and writing included")
        print(f"  wall clock: {time.perf_counter() - wall:.0f} s in all, of which {run.manifest['seconds']}")
        print(f"  peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")
        for name in [name for name in run.monitored if "_timing_" not in name]:
            print(
                f"  {name}: {np.quantile(run.posterior[name], [0.05, 0.5, 0.95]).round(4)} at 5, 50 and 95%"
            )
    table = run.outliers
    for row in np.argsort(-table["probability"])[:5]:
        print(
            f"  MJD {table['mjd'][row]:.2f}, line {table['tim_line'][row]}: {table['probability'][row]:.3f}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", choices=("small", "large"))
    parser.add_argument("--ess", type=float)
    args = parser.parse_args()
    os.environ["ENTERPRISE_GAMMA_CLOCK_DIR"] = str(args.data.resolve() / "clock")
    for build in (small, large):
        if args.only in (None, build.__name__):
            measure(build, args.data, args.ess)


if __name__ == "__main__":
    main()
