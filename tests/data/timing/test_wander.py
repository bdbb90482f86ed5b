"""Wave terms: their rule, their replacement by refit, and the par file that carries them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from enterprise_gamma import GammaPulsar, ModelError
from enterprise_gamma.data.timing.series import FourierSeries
from enterprise_gamma.data.timing.waves import Waves
from enterprise_gamma.notices import ResultWarning
from tests.data import plain_pint as plain
from tests.data.plain_pint import ISOLATED, ORBITS

few, toas = plain.few, plain.toas


@pytest.mark.parametrize("terms", [plain.WAVEX, plain.WAVE, plain.IFUNC, plain.WAVEX + plain.WAVE])
def test_spin_wander_is_what_the_terms_add(terms, few, toas, tmp_path):
    psr = plain.pulsar(ISOLATED + terms, few, tmp_path)
    without = plain.pint_phases(ISOLATED, toas)
    assert plain.spread(psr, psr.phases + psr.spin_frequencies * psr.spin_wander - without) < 1e-9
    assert set(psr.fitpars) == {"Offset", "RAJ", "DECJ", "PMRA", "PMDEC", "PX", "F0", "F1"}
    assert psr.orbit_wander is None and psr.orbit_derivative is None and psr.orbit_series is None
    if terms == plain.IFUNC:
        assert psr.spin_series is None
    else:
        assert np.abs(psr.spin_series(psr.toas) - psr.spin_wander).max() < 1e-9
    replaced = psr.refit({}, spin=(series := plain.random_series(psr, 1e-3)))
    assert np.abs(replaced.spin_wander - series(psr.toas)).max() < 1e-9
    assert "WAVE1" not in replaced.parfile and "IFUNC" not in replaced.parfile
    assert plain.apart(replaced, plain.pint_phases(replaced.parfile, toas)) < 2e-9


def check_orbital_basis(psr, model, toas, orders):
    frequency = model.FB0.value or 1 / (86400 * model.PB.value)
    angle = float(model.ORBWAVE_OM.value) * (psr.toas - float(model.ORBWAVE_EPOCH.value) * 86400)
    for order in orders:
        for kind, wave in (("S", np.sin), ("C", np.cos)):
            ours = -psr.orbit_derivative * wave((order + 1) * angle) / float(frequency)
            truth = plain.finite_difference(psr, model, toas, f"ORBWAVE{kind}{order}", 1e-5)
            assert np.abs(ours - truth).max() < 1e-3 * np.abs(truth).max()


@pytest.mark.parametrize("orbit", ["ELL1", "DD FB1"])
def test_orbital_basis_matches_pints_orbwaves(orbit, few, toas, tmp_path):
    text = ISOLATED + ORBITS[orbit] + plain.ORBWAVES
    check_orbital_basis(plain.pulsar(text, few, tmp_path), plain.pint_model(text), toas, [0, 1])


@pytest.mark.filterwarnings("ignore:Of .* photons")
@pytest.mark.parametrize("name", ["B1957+20/B1957+20_shoogle_input.par", "pars/J1048+2339_orbwaves.par"])
def test_orbital_basis_of_real_spiders(name, data, few):
    psr = GammaPulsar(data / name, few)
    toas = plain.pint_toas(few, **plain.clock_of(psr))
    assert plain.apart(psr, plain.pint_phases(psr.par.model, toas)) < 2e-9
    check_orbital_basis(psr, psr.par.model, toas, [0, len(psr.orbit_series.frequencies) - 1])


@pytest.mark.parametrize("orbit", ORBITS)
def test_refit_is_linear_and_stock_pint_folds_it(orbit, few, toas, tmp_path):
    psr = plain.pulsar(ISOLATED + ORBITS[orbit], few, tmp_path)
    before, delta = psr.phases.copy(), plain.random_offsets(psr)
    spin, shift = plain.random_series(psr, 1e-5), plain.random_series(psr, 0.02, seed=1)
    moved = psr.refit(dict(zip(psr.fitpars, delta, strict=True)), spin, shift)
    delay = psr.Mmat @ delta + spin(psr.toas) + psr.orbit_derivative * shift(psr.toas)
    assert plain.spread(psr, moved.phases - psr.phases + psr.spin_frequencies * delay) < 1e-3 * np.ptp(delay)
    assert np.abs(moved.orbit_wander - shift(psr.toas)).max() < 1e-9
    assert moved.fitpars == psr.fitpars and np.array_equal(psr.phases, before) and psr.orbit_wander is None
    assert plain.apart(moved, plain.pint_phases(moved.parfile, toas)) < 2e-9
    assert plain.apart(moved, plain.pulsar(moved.parfile, few, tmp_path).phases) < 2e-9


def test_pbdot_that_pint_ignores_is_reported(few, toas, tmp_path):
    text = ISOLATED + ORBITS["ELL1 PBDOT"] + plain.ORBWAVES
    with pytest.warns(ResultWarning, match="PBDOT"):
        psr = plain.pulsar(text, few, tmp_path)
    assert plain.apart(psr, plain.pint_phases(text, toas)) < 2e-9
    assert plain.apart(psr, plain.pint_phases(psr.parfile, toas)) < 2e-9


def test_refit_refuses_what_cannot_be_done(few, tmp_path):
    psr = plain.pulsar(ISOLATED + ORBITS["BT"], few, tmp_path)
    for arguments, message in [
        ({"offsets": {"DM": 1.0}}, "DM is not fitted"),
        ({"offsets": {"F0": np.nan}}, "finite"),
        ({"offsets": {"ECC": -1.0}}, "physical range"),
        (
            {"offsets": {}, "orbit": FourierSeries(np.array([2e-9, 3.1e-9]), np.ones(2), np.ones(2))},
            "multiples",
        ),
        ({"offsets": {}, "spin": FourierSeries(np.zeros(1), np.ones(1), np.ones(1))}, "positive"),
    ]:
        with pytest.raises(ModelError, match=message):
            psr.refit(**arguments)
    with pytest.raises(ModelError, match="no BINARY"):
        plain.pulsar(ISOLATED, few, tmp_path).refit({}, orbit=plain.random_series(psr, 1.0))


@given(st.integers(0, 2**32), st.floats(40000, 70000))
def test_waves_keep_their_values_about_any_epoch(seed, epoch):
    rng = np.random.default_rng(seed)
    series = FourierSeries(3e-9 * np.append(1, rng.integers(1, 40, 5)), *rng.normal(size=(2, 6)))
    waves, mjds = Waves.from_series(series, np.longdouble(epoch)).harmonics(), rng.uniform(54000, 60000, 9)
    assert np.allclose(waves(mjds), series(mjds * 86400), rtol=0, atol=1e-10)
    assert np.allclose(waves.series()(mjds * 86400), series(mjds * 86400), rtol=0, atol=1e-10)
