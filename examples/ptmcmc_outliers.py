"""A single-pulsar noise study under PTMCMC, with outliers in the model instead of cut by hand.

    python ptmcmc_outliers.py OUT                   # a simulated pulsar
    python ptmcmc_outliers.py OUT --par my.par --tim my.tim
    mpiexec -n 4 python ptmcmc_outliers.py OUT      # four temperatures

Run it again with more --iterations to continue the chain.
"""

import argparse

from enterprise.signals import gp_signals
from enterprise_extensions import blocks
from la_forge import rednoise

import enterprise_gamma as eg

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("--par")
parser.add_argument("--tim")
parser.add_argument("out", nargs="?", default="ptmcmc_outliers")
parser.add_argument("--iterations", type=int, default=30_000)
args = parser.parse_args()

if args.par:
    psr = eg.read_radio(args.par, args.tim)
else:
    white = eg.simulation.White(efac=1.2, equad=1e-6, outlier_fraction=0.03)
    psr = eg.simulation.radio_pulsar(1, epochs=200, white=white, spin=eg.simulation.Spectrum(-13.0, 3.0)).psr

model = (
    gp_signals.TimingModel()
    + blocks.white_noise_block(vary=True, tnequad=True)
    + blocks.red_noise_block(components=10)
    + eg.OutlierMixture()
)
pta = eg.PTA([model(psr)])
sampler = eg.setup_sampler(pta, outdir=args.out, resume=True, seed=1)
run = sampler.sample(eg.initial_point(pta), args.iterations)

if run:  # Under MPI only the first rank gets it.
    print(run.summary())
    for mjd, probability in zip(run.outliers["mjd"], run.outliers["probability"], strict=True):
        if probability > 0.5:
            print(f"MJD {mjd:.2f} is an outlier with probability {probability:.2f}")
    rednoise.plot_rednoise_spectrum(
        psr.name,
        [run.to_core()],
        rn_types=["_red_noise"],
        show_figure=False,
        plotpath=f"{args.out}/spectrum.png",
    )
    print("The report is", run.report())
