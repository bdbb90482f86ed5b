import json

import numpy as np
import pytest
from scipy import stats

import enterprise_gamma as eg
from enterprise_gamma import simulation as sim
from enterprise_gamma.data.events.templates import read_template
from enterprise_gamma.photons import profile
from enterprise_gamma.simulation.photons import TEMPLATE, draw_phases
from tests.data.plain_pint import pint_model, pint_phases, pint_toas, wrapped

ROUNDING = 1e-7  # seconds: an FT1 time is a double
GLITCH = "GLEP_1 56000\nGLPH_1 0.3\nGLF0_1 1e-5\nGLF0D_1 1e-6\nGLTD_1 100\n"


def test_stock_pint_folds_the_files_to_the_drawn_phases(tmp_path):
    """Many turns of spin noise, a glitch, offsets, and a shift of TASC far beyond its linear range."""

    def spin(toas):
        return 0.05 * np.sin(2e-8 * toas)

    offsets = {"F0": 1e-7, "RAJ": 1e-6, "A1": 1e-3}
    par = sim.made_up_par(binary=True) + GLITCH
    mock = sim.photon_pulsar(1, par=par, count=60, offsets=offsets, spin=spin, orbit=lambda toas: 900.0)
    paths = mock.write(tmp_path)
    model = pint_model(paths["par"].read_text())
    for name, offset in (offsets | {"TASC": 900 / 86400}).items():
        model[name].value += np.longdouble(offset) if name in ("F0", "TASC") else offset
    toas = pint_toas(paths["events"])
    emitted = (toas.table["tdbld"] * 86400 - model.delay(toas).value).astype(float)
    zero = model.get_TZR_toa(toas)
    noise = spin(emitted) - spin(float(zero.table["tdbld"][0]) * 86400 - float(model.delay(zero).value[0]))
    missed = wrapped(pint_phases(model, toas) - mock.psr.spin_frequencies * noise - mock.phases)
    assert np.abs(missed).max() / 300 < ROUNDING
    assert np.ptp(mock.spin) * 300 > 20 and np.all(mock.orbit == 900)
    assert json.loads(paths["truth"].read_text())["offsets"] == offsets
    assert np.allclose(read_template(paths["template"]).widths, TEMPLATE.widths)
    assert np.array_equal(eg.GammaPulsar(paths["par"], paths["events"]).phases, mock.psr.phases)


def test_wave_terms_follow_the_noise_and_a_real_pulsar_lends_its_photons():
    noise = {"spin": sim.Spectrum(-11.3, 6), "orbit": sim.Spectrum(-8.5, 6, components=3)}
    mock = sim.photon_pulsar(2, count=200, binary=True, waves=15, **noise)
    missed = mock.psr.phases - mock.phases
    assert np.ptp(mock.spin) * 300 > 0.3 and np.ptp(wrapped(missed - missed[0])) < 0.01 * 300 * np.ptp(
        mock.spin
    )
    assert np.allclose(mock.psr.orbit_wander, mock.orbit, atol=1e-3 * np.ptp(mock.orbit))

    again = sim.photon_pulsar(3, like=mock.psr)
    assert np.abs(wrapped(again.psr.phases - again.phases)).max() / 300 < ROUNDING
    assert np.array_equal(again.psr.weights, mock.psr.weights)
    assert 1e-4 < np.abs(again.psr.events.met - mock.psr.events.met).max() < 0.51 / 300


def test_joint_rows_share_the_spin_noise(tmp_path):
    white = sim.White(efac=0, outlier_fraction=0.2)
    radio = sim.radio_pulsar(1, epochs=20, channels=2, dm=sim.Spectrum(-12.5, 3), white=white)
    mock = sim.photon_pulsar(2, count=50, radio=radio, spin=sim.Spectrum(-10, 4))
    psr, good = mock.psr, ~mock.psr.is_photon & ~mock.outliers
    assert mock.outliers.sum() == radio.outliers.sum() > 0 and np.ptp(mock.spin) * 300 > 1
    left = (psr.residuals - mock.spin - mock.dm)[good]
    assert np.ptp(left) < 5e-9
    missed = wrapped(psr.phases - mock.phases - 300 * (mock.spin + left[0]))[psr.is_photon]
    assert np.abs(missed).max() / 300 < ROUNDING
    paths = mock.write(tmp_path)
    again = eg.GammaPulsar(paths["par"], paths["events"], tim=paths["tim"])
    assert np.ptp((again.residuals - psr.residuals)[good]) < 5e-9


@pytest.mark.parametrize("energy", [100.0, 10_000.0])
def test_phases_follow_the_profile_at_their_energy_and_weight(energy):
    peaks = np.array([[0.4, 0.3], [0.98, 0.4], [0.05, 0.1]])
    slopes = np.array([[0.1, -0.2], [0.05, 0.0], [-0.02, 0.03]])
    template, count = sim.Template(*peaks, slopes), 50_000
    phases = draw_phases(template, np.full(count, 0.8), np.full(count, energy), np.random.default_rng(0))
    edges = np.linspace(0, 1, 2001)
    density = 0.2 + 0.8 * profile.density(edges[1:] - 1 / 4000, peaks + slopes * np.log10(energy / 1e3))
    cumulative = np.append(0, density.cumsum() / 2000)
    assert stats.kstest(np.interp(phases, edges, cumulative), "uniform").pvalue > 1e-3


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"count": 1.5}, "count"),
        ({"weight": 2}, "weight"),
        ({"like": "file.fits"}, "GammaPulsar"),
        ({"spin": -13}, "Spectrum"),
        ({"spin": lambda toas: np.nan}, "finite"),
        ({"orbit": sim.Spectrum(-9)}, "isolated"),
        ({"offsets": {"FO": 1}}, "no FO"),
        ({"par": "missing.par"}, "missing.par"),
        ({"template": sim.Template([0.9], [0.5], [0.02], [[0.5], [0], [0]])}, "slopes"),
    ],
)
def test_bad_options(options, said):
    with pytest.raises(eg.InputError, match=said):
        sim.photon_pulsar(0, **({"count": 20} | options))
