"""Quick models of each kind, and the real ones, for the tests of running and reading runs."""

import shutil
from functools import cache

import numpy as np
from enterprise.signals import gp_signals, parameter, white_signals
from enterprise_extensions import blocks

import enterprise_gamma as eg
from enterprise_gamma.results.diagnostics import quantile_error
from enterprise_gamma.simulation.photons import TEMPLATE

QUICK = {"progress": False, "figures": False, "workers": 1, "seed": 1}


@cache
def radio_pulsar(name=None, outliers=0.0, seed=1):
    white = eg.simulation.White(efac=1.2, outlier_fraction=outliers)
    spin = eg.simulation.Spectrum(-13.0, 3.0, components=4)
    return eg.simulation.radio_pulsar(seed, epochs=80, spin=spin, white=white, name=name).psr


@cache
def photon_pulsar():
    spin = eg.simulation.Spectrum(-12.0, 4.0, components=3)
    return eg.simulation.photon_pulsar(1, count=600, spin=spin).psr


def radio_signals(most_efac=3.0, psd="powerlaw"):
    white = white_signals.MeasurementNoise(efac=parameter.Uniform(0.3, most_efac))
    return gp_signals.TimingModel() + white + blocks.red_noise_block(psd=psd, components=4)


def radio(name=None, seed=1, **options):
    return eg.PTA([radio_signals(**options)(radio_pulsar(name, seed=seed))])


def outliers(name=None):
    return eg.PTA([(radio_signals() + eg.OutlierMixture())(radio_pulsar(name, outliers=0.06))])


def hermite(name=None):
    return eg.PTA([(radio_signals() + eg.HermiteNoise(orders=(3, 4)))(radio_pulsar(name))])


def photons(energy_dependent=False, psr=None):

    model = gp_signals.TimingModel() + eg.PhotonProfile(TEMPLATE, energy_dependent)
    return eg.PTA([(model + blocks.red_noise_block(components=3))(psr or photon_pulsar())])


def j1526(data):
    folder = data / "J1526-2744"
    psr = eg.GammaPulsar(folder / "J1526-2744.par", folder / "geocentred.fits")
    return eg.PTA([(gp_signals.TimingModel() + eg.PhotonProfile(folder / "J1526-2744_template.txt"))(psr)])


def j1643(data):
    folder = data / "J1643-1224"
    psr = eg.read_radio(next(folder.glob("*.par")), next(folder.glob("*.tim")), ephem="DE421")
    white = blocks.white_noise_block(vary=True, inc_ecorr=True, gp_ecorr=True, tnequad=True, select=None)
    model = gp_signals.TimingModel() + white + blocks.red_noise_block(components=20) + eg.OutlierMixture()
    return eg.PTA([model(psr)])


def disagreement(one, other):
    """For each parameter, the differences of three quantiles in units of their Monte Carlo error."""
    return np.array(
        [
            (np.quantile(a, level) - np.quantile(b, level))
            / np.hypot(quantile_error(a, level), quantile_error(b, level))
            for a, b in ((one.posterior[name], other.posterior[name]) for name in one.monitored)
            for level in (0.16, 0.5, 0.84)
        ]
    )


def assert_same_posterior(one, other):
    """Among even 300 differences, chance gives one over 4.5 sigma only about twice in a thousand times."""
    sigmas = disagreement(one, other)
    print(
        f"{len(sigmas)} quantiles: worst {np.abs(sigmas).max():.2f}, rms {np.sqrt(np.mean(sigmas**2)):.2f} sigma"
    )
    print(f"least ESS {one.diagnostics.least_ess:.0f} and {other.diagnostics.least_ess:.0f}")
    assert np.abs(sigmas).max() < 4.5 and np.mean(sigmas**2) < 2.5


def copy_of(run, folder):
    return eg.load(shutil.copytree(run.directory, folder / "copy"))
