"""Sampled compression of published pulsars, against their direct posteriors."""

import time

import numpy as np
import pytest
from enterprise.pulsar import FeatherPulsar
from enterprise.signals import gp_signals, parameter, utils
from enterprise_extensions import blocks

import enterprise_gamma as eg
from enterprise_gamma.data.demo import write_demo_files
from tests.fourier import posteriors

pytestmark = pytest.mark.filterwarnings("ignore:.*after FINISH", "error:.*(not converged|is poor|far from)")


def j0030(folder):
    par, events, template = write_demo_files(folder)
    psr = eg.GammaPulsar(par, events)
    return psr, gp_signals.TimingModel() + eg.PhotonProfile(template), np.ptp(psr.toas)


def b1957(data):
    source = data / "B1957+20" / "B1957+20_shoogle_input"
    psr = eg.GammaPulsar(f"{source}.par", source.parent / "geocentred.fits")
    span = 1 / psr.orbit_series.frequencies[0]
    model = gp_signals.TimingModel() + eg.PhotonProfile(f"{source}.prof") + eg.orbital_noise_block(30, span)
    return psr, model, span


@pytest.mark.slow
@pytest.mark.parametrize("name", ["J0030+0451", "B1957+20"])
def test_a_photon_limit_is_the_direct_one_whatever_the_reference(name, request, tmp_path):
    psr, model, span = j0030(tmp_path) if name == "J0030+0451" else b1957(request.getfixturevalue("data"))
    pta = eg.PTA([(model + posteriors.background(span, 10))(psr)])
    limits = []
    for factor in (1, 1 / 3, 3):
        started = time.process_time()
        small = eg.compress(pta, span, 30, seed=1, reference=factor)
        limits.append(posteriors.limit(small, 10))
        facts = {key: round(small.provenance[key], 3) for key in ("error", "distance", "clipped", "factor")}
        print(f"{name} x {factor:.2g}: {limits[-1]:.3e} {facts}, {time.process_time() - started:.0f} CPU s")
    direct, error = posteriors.direct_limit(pta, 15_000)
    print(f"{name}, direct: {direct:.3e} +- {error:.1e}")
    assert limits[0] == pytest.approx(direct, rel=0.1, abs=0)
    assert limits[1:] == pytest.approx([limits[0]] * 2, rel=0.1, abs=0)


@pytest.mark.parametrize(
    ("name", "sweeps"),
    [
        ("J2322+2057", 400),
        *(
            pytest.param(name, 3000, marks=pytest.mark.slow)
            for name in ("J2322+2057", "J0030+0451", "J1909-3744")
        ),
    ],
)
def test_with_white_noise_sampled_red_noise_is_as_in_the_time_domain(data, name, sweeps):
    psr = FeatherPulsar.read_feather(str(data / "epta-dr2" / f"{name}.feather"))
    span, gammas, amplitudes = np.ptp(psr.toas), np.linspace(0, 7, 36), posteriors.AMPLITUDES[::10]
    model = gp_signals.TimingModel() + blocks.white_noise_block(vary=True, select="backend")
    if f"{name}_dm_gp_gamma" in psr.noisedict:
        spectrum = utils.powerlaw(log10_A=parameter.Uniform(-18, -11), gamma=parameter.Uniform(0, 7))
        model += gp_signals.BasisGP(spectrum, utils.createfourierdesignmatrix_dm(nmodes=30), name="dm_gp")
    red = posteriors.background(span, 30, parameter.Uniform, parameter.Uniform(0, 7)("gw_gamma"))
    pta = eg.PTA([(model + red)(psr)])
    small = eg.compress(pta, span, 30, seed=1, ess=400 if sweeps > 1000 else 50)
    logs = np.array([posteriors.log_likelihoods(small, 30, gamma, amplitudes) for gamma in gammas])
    density = np.exp(logs - logs.max())
    draws, ess = posteriors.direct_draws(pta, ["gw_log10_A", "gw_gamma"], sweeps)
    gaps = [
        posteriors.gap(draws[axis], grid, posteriors.distribution(density.sum(axis=axis), grid))
        for axis, grid in enumerate((amplitudes, gammas))
    ]
    print(
        f"{name}: distances {np.round(gaps, 3)} at ESS {ess:.0f}; own check {small.provenance['distance']:.3f}"
    )
    assert max(gaps) < 0.05 + 1.63 / np.sqrt(ess)
