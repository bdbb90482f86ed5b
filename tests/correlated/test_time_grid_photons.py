import numpy as np
import pytest
from enterprise.signals import gp_signals, parameter, utils

import enterprise_gamma as eg
from enterprise_gamma.correlated.time_grid import time_grid_block
from enterprise_gamma.data.events.templates import format_template
from enterprise_gamma.photons.profile import wrap
from enterprise_gamma.simulation import Spectrum, photon_pulsar


@pytest.mark.slow
def test_photons_give_back_the_curves_and_a_par_file_that_folds_them(tmp_path):
    mock = photon_pulsar(
        1, count=2500, binary=True, spin=Spectrum(-12.3, 4), orbit=Spectrum(-7.3, 5, -8.5), waves=8
    )
    (tmp_path / "template").write_text(format_template(mock.template))
    uniform = parameter.Uniform
    spin = utils.powerlaw(log10_A=uniform(-16, -11), gamma=uniform(1, 7))
    orbit = eg.smooth_broken_powerlaw(
        log10_A=uniform(-12, -5), gamma=uniform(1, 10), log10_fc=uniform(-9.5, -6.5)
    )
    model = gp_signals.TimingModel() + eg.PhotonProfile(tmp_path / "template")
    model += time_grid_block(spin, 31) + time_grid_block(orbit, 31, orbit=True)
    options = {"ess": 100, "seed": 1, "workers": 1, "progress": False, "figures": False}
    run = eg.sample(eg.PTA([model(mock.psr)]), tmp_path / "run", **options)
    assert run.converged and run.facts["refold_error"] < 1e-3
    spin_variance, orbit_variance = (
        run.arrays[f"{kind}_curves"].var(axis=0).mean() for kind in ("spin", "orbit")
    )
    lever = np.mean((mock.psr.spin_frequency * mock.psr.orbit_derivative) ** 2)
    expected = np.sqrt(spin_variance + lever * orbit_variance)
    assert np.std(wrap(run.phases - mock.phases)) == pytest.approx(expected, rel=0.5)
    turns = -mock.psr.spin_frequency * mock.spin
    for kind, truth in ("spin", turns), ("orbit", mock.orbit):
        curves = run.arrays[f"{kind}_curves"]
        missed = np.interp(run.arrays[f"{kind}_mjd"], mock.psr.toas / 86400, truth) - curves.mean(axis=0)
        assert np.std(missed) < 2 * np.sqrt(curves.var(axis=0).mean()) < np.std(truth)
