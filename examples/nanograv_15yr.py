"""The evidence for a gravitational-wave background in the NANOGrav 15-year data (Agazie et al. 2023).

python examples/nanograv_15yr.py OUT FILE

FILE is fourier.npz, with the 67 pulsars compressed on 30 frequencies, from the package pandora.
If it is stopped, the same command goes on from there.
"""

import sys
from pathlib import Path

import numpy as np
from enterprise.signals import gp_priors, gp_signals, parameter, utils

import enterprise_gamma as eg

out, source = map(Path, sys.argv[1:])
data = np.load(source)
span = float(data["Tspan"])
pulsars = [
    eg.FourierPulsar(str(name), pos, span, (K + K.T) / 2, h)
    for name, pos, K, h in zip(data["names"], data["pos"], data["K"], data["h"], strict=True)
]


def power_law(gamma=None):
    gamma = gamma or parameter.Uniform(0, 7)("gw_gamma")
    return gp_priors.powerlaw(log10_A=parameter.Uniform(-18, -11)("gw_log10_A"), gamma=gamma)


def array(spectrum=None, correlated=False, components=14):
    red = gp_priors.powerlaw(log10_A=parameter.Uniform(-20, -11), gamma=parameter.Uniform(0, 7))
    model = eg.FourierData() + gp_signals.FourierBasisGP(red, components=30, Tspan=span)
    options = {"components": components, "Tspan": span, "name": "gw"}
    if correlated:
        model += gp_signals.FourierBasisCommonGP(spectrum, utils.hd_orf(), **options)
    elif spectrum:
        model += gp_signals.FourierBasisGP(spectrum, **options)
    return eg.PTA([model(psr) for psr in pulsars])


def sample(pta, name, ess):
    run = eg.sample(pta, out / name, ess, seed=1, resume=True)
    for key in sorted({"gw_log10_A", "gw_gamma"} & set(run.posterior)):
        low, median, high = np.quantile(run.posterior[key], [0.05, 0.5, 0.95])
        print(f"{name}: {key} = {median:.3f} ({low:.3f} to {high:.3f})")
    return run


hd, curn = array(power_law(), correlated=True), array(power_law())
hd_run, curn_run = sample(hd, "hd", 2000), sample(curn, "curn", 2000)
sample(array(power_law(13 / 3), correlated=True), "hd_13_3", 1000)

results = {
    "correlations": eg.bayes_factor(
        hd, curn, out, error=0.04, runs=(hd_run, curn_run), label="Hellings-Downs over uncorrelated"
    ),
    "common": eg.bayes_factor(
        curn, array(), out, seed=1, runs=(curn_run, None), label="a common process over none"
    ),
    "optimal": eg.optimal_statistic(
        curn,
        curn_run,
        orfs=["hd", "monopole", "dipole"],
        phase_shifts=200_000,
        sky_scrambles=100_000,
        pair_covariance=True,
    ),
    "dropout": eg.dropout(curn, curn_run),
    "dropout_hd": eg.dropout(hd, hd_run),
}
for name, result in results.items():
    print(result)
    if figure := result.plot():
        figure.savefig(out / f"{name}.png")
points = np.quantile(results["optimal"].shifted_snr, [0.99, 0.999])
print(f"The 99% and 99.9% points of the phase shifts' S/N: {points[0]:.2f} and {points[1]:.2f}")
hd_run.attach(*results.values())

bins = gp_priors.free_spectrum(log10_rho=parameter.Uniform(-9, -4, size=30)("gw_log10_rho"))
free_run = sample(array(bins, correlated=True, components=30), "free", 400)
eg.figures.free_spectra(free_run).savefig(out / "free_spectrum.png")
print(
    f"The densities for ceffyl are in {free_run.to_ceffyl(out / 'ceffyl')}, and the report is {hd_run.report()}"
)
