"""A Hellings-Downs search in one array of radio and gamma-ray pulsars.

python examples/joint_array.py OUT         a small simulated array
python examples/joint_array.py OUT DATA    EPTA DR2 with three Fermi-LAT pulsars

DATA holds the folders epta-dr2 (enterprise feather files of the EPTA), J1526-2744 (Burgay et al.
2024) and B1957+20 (Fermi-LAT Collaboration). The photons of J0030+0451 install with PINT.
"""

import sys
from pathlib import Path

import numpy as np
from enterprise import constants
from enterprise.pulsar import FeatherPulsar
from enterprise.signals import gp_bases, gp_signals, parameter, utils, white_signals
from enterprise_extensions import blocks, model_utils

import enterprise_gamma as eg
from enterprise_gamma.data.demo import write_demo_files


def simulated():
    """Each pulsar with its own noise model."""
    background = eg.simulation.Spectrum(-13.0, components=5, Tspan=10 * constants.yr)
    for mock in eg.simulation.pulsar_array(1, radio=8, gamma=1, common=background):
        yield (
            mock.psr,
            eg.PhotonProfile(mock.template) if mock.template else white_signals.MeasurementNoise(1.0),
        )


def real(out, data):
    """White and DM noise are held at EPTA's values. The profiles and the spider's orbital noise are sampled."""
    spectrum = utils.powerlaw(log10_A=parameter.Constant(), gamma=parameter.Constant())
    for path in sorted(data.glob("epta-dr2/*.feather")):
        psr = FeatherPulsar.read_feather(str(path))
        noise = blocks.white_noise_block(vary=False)
        if modes := psr.noisedict[f"{psr.name}_dm_gp_components"]:
            basis = gp_bases.createfourierdesignmatrix_dm_tn(nmodes=modes)  # EPTA uses TempoNest's units.
            noise += gp_signals.BasisGP(spectrum, basis, name="dm_gp")
        yield psr, noise

    par, events, template = write_demo_files(out / "J0030+0451")
    yield eg.GammaPulsar(par, events), eg.PhotonProfile(template)

    stem = data / "J1526-2744" / "J1526-2744"
    yield (
        eg.GammaPulsar(f"{stem}.par", f"{stem}_gtsrcprob_cut.fits"),
        eg.PhotonProfile(f"{stem}_template.txt"),
    )

    stem = data / "B1957+20" / "B1957+20"
    psr = eg.GammaPulsar(f"{stem}_shoogle_input.par", f"{stem}_GPTA_DR1_wcut.fits")
    orbit = eg.orbital_noise_block(components=30, Tspan=1 / psr.orbit_series.frequencies[0])
    yield psr, eg.PhotonProfile(f"{stem}_shoogle_input.prof") + orbit


def compressed(out, data, delays=False):
    """Step 1. Delete a file to have it made again. `enterprise-gamma compress` works in parallel, and sees changes."""
    out.mkdir(parents=True, exist_ok=True)
    pulsars, smalls = list(real(out, *data) if data else simulated()), {}
    span = model_utils.get_tspan([psr for psr, _ in pulsars])
    components, ess = (30, 400) if data else (5, 40)
    for number, (psr, noise) in enumerate(pulsars):
        path = out / f"{psr.name}_{'gamma' if isinstance(psr, eg.GammaPulsar) else 'radio'}.npz"
        if not path.exists():
            pta = eg.PTA([(gp_signals.TimingModel() + noise)(psr)])
            pta.set_default_params(getattr(psr, "noisedict", None) or {})
            eg.compress(pta, span, components, seed=number, ess=ess, delays=delays).save(path)
        small = eg.FourierPulsar.load(path)
        # J0030+0451 comes twice. Its radio and gamma-ray data then share one red process.
        smalls[psr.name] = smalls[psr.name].combine(small) if psr.name in smalls else small
    return list(smalls.values()), span, components


def main(out, *data):
    smalls, span, components = compressed(out, data)
    correlated, ess, draws, error = (14, 400, 1000, 0.05) if data else (5, 40, 200, 0.3)

    # Step 2.
    def array_with(**common):
        model = eg.FourierData() + blocks.red_noise_block(Tspan=span, components=components)
        if common:
            model += blocks.common_red_noise_block(Tspan=span, components=correlated, name="gw", **common)
        return eg.PTA([model(small) for small in smalls])

    hd, curn = (array_with(orf=orf, gamma_val=13 / 3) for orf in ("hd", None))
    factor = eg.bayes_factor(
        hd, curn, out / "hd", error=error, seed=1, label="Hellings-Downs over uncorrelated"
    )
    run, curn_run = factor.runs
    low, median, high = np.quantile(run.posterior["gw_log10_A"], [0.05, 0.5, 0.95])
    print(
        f"{len(smalls)} pulsars, {span / constants.yr:.1f} years: log10_A = {median:.2f} ({low:.2f} to {high:.2f})"
    )

    # Step 3. The rest of a detection paper.
    results = [
        factor,
        eg.bayes_factor(
            curn,
            array_with(),
            out / "none",
            error=error,
            seed=1,
            runs=(curn_run, None),
            label="a common process over none",
        ),
        eg.optimal_statistic(
            curn, curn_run, draws, phase_shifts=10 * draws, sky_scrambles=10 * draws, pair_covariance=True
        ),
        eg.dropout(curn, curn_run, draws),
        eg.dropout(hd, run, draws),
    ]
    print(*results, sep="\n")
    run.attach(*results)
    free_run = eg.sample(array_with(orf="hd", psd="spectrum"), out / "free", ess, seed=1, resume=True)
    print(
        f"The densities for ceffyl are in {free_run.to_ceffyl(out / 'ceffyl')}, and the report is {run.report()}"
    )


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:] or ["joint_array"]))
