import pickle

import numpy as np
import pytest
from enterprise.pulsar import FeatherPulsar, Pulsar
from enterprise_extensions import models

from enterprise_gamma import files, notices
from enterprise_gamma.compat.pint_offline import quiet_pint
from enterprise_gamma.data.folding import binary
from enterprise_gamma.data.folding.clocks import VARIABLE, optional_clocks
from enterprise_gamma.data.radio import read_radio
from enterprise_gamma.data.timing.par_output import format_solution
from enterprise_gamma.data.timing.series import FourierSeries
from enterprise_gamma.data.timing.solution import Solution
from enterprise_gamma.data.timing.tim import load_toas
from tests.data.plain_pint import ECCENTRIC, ORBITS, ORBWAVES, PB
from tests.data.timing_samples import DD, ELL1, PAR, parsed, write, write_clocks

DMX = "DMX_0001 1e-3 1\nDMXR1_0001 54000\nDMXR2_0001 55000\nJUMP -fe f0 1e-6 1\n"
COUNT = 24


@pytest.fixture(autouse=True)
def clock_files(tmp_path, monkeypatch):
    monkeypatch.setenv(VARIABLE, str(write_clocks(tmp_path / "clock")))


def observe(folder, text, turns=0.0):
    """A par file and a tim file, out of time order, whose TOAs are late by ``turns`` and a microsecond."""
    rng = np.random.default_rng(1)
    mjds = rng.uniform(54500, 55500, COUNT).astype(np.longdouble)
    wanted = turns + 2e-4 * rng.normal(size=COUNT)
    par = parsed(text)[0]
    for step in range(3):
        lines = [
            f"t{i} {800 + 300 * (i % 3)} {mjd!s} 1.0 gbt -fe f{i % 2} -be X\n" for i, mjd in enumerate(mjds)
        ]
        tim = write(folder, "my.tim", "FORMAT 1\n" + "".join(lines))
        if step < 2:
            with quiet_pint():
                late = par.model.phase(load_toas(tim, par).toas).frac.value - wanted
            mjds -= (late - np.round(late)) / par.model.F0.value / 86400
    return write(folder, "my.par", text), tim


def assert_same_as_stock(psr, par, tim):
    with optional_clocks():
        stock = Pulsar(str(par), str(tim), ephem="DE421", timing_package="pint")
    for name in ("toas", "toaerrs", "freqs", "pos", "pos_t", "sunssb", "backend_flags"):
        assert np.array_equal(getattr(psr, name), getattr(stock, name)), name
    np.testing.assert_allclose(psr.residuals, stock.residuals, rtol=0, atol=1e-12)
    assert sorted(psr.fitpars) == sorted(stock.fitpars)
    # PINT divides its columns by F0, and we by the spin frequency at each TOA, as the residuals are.
    matrix = psr.Mmat[:, [psr.fitpars.index(name) for name in stock.fitpars]]
    matrix = matrix / (psr.spin_frequency * psr.Mmat[:, :1])
    assert (np.abs(matrix - stock.Mmat).max(axis=0) <= 1e-10 * np.abs(stock.Mmat).max(axis=0)).all()


def test_it_is_the_stock_pulsar_and_knows_its_files(tmp_path):
    par, tim = observe(tmp_path, PAR + DMX + "PMRA 3\nPMDEC 4\nCORRECT_TROPOSPHERE Y\n")
    psr = read_radio(par, tim)
    assert_same_as_stock(psr, par, tim)
    lines = tim.read_text().splitlines()
    assert [lines[number - 1].split()[0] for number in psr.tim_lines] == list(psr.flags["name"])
    assert set(psr.tim_files) == {str(tim)}
    assert psr.checksums == {str(path): files.checksum(path) for path in (par, tim)}
    assert (psr.orbit_derivative, psr.spin_wander, psr.notices) == (None, None, [])
    assert psr.spin_frequency == 200.12345678901234


def test_stock_tools_accept_a_tcb_pulsar(tmp_path):
    psr = read_radio(*observe(tmp_path, PAR.replace("TDB", "TCB")))
    psr.to_feather(str(tmp_path / "a.feather"))
    assert np.array_equal(FeatherPulsar.read_feather(str(tmp_path / "a.feather")).residuals, psr.residuals)
    assert np.array_equal(pickle.loads(pickle.dumps(psr)).tim_lines, psr.tim_lines)
    pta = models.model_singlepsr_noise(psr, components=3)
    point = {p.name: 1.0 if "efac" in p.name or "gamma" in p.name else -7.0 for p in pta.params}
    assert np.isfinite(pta.get_lnlikelihood(point | {f"{psr.name}_red_noise_log10_A": -14.0}))


@pytest.mark.parametrize(
    ("orbit", "epoch"),
    [
        (ELL1, "TASC"),
        (DD, "T0"),
        (ORBITS["DD FB1"], "T0"),
        (ORBITS["BT"].replace("PBDOT 2e-11 1\n", ORBWAVES), "T0"),
    ],
)
def test_the_orbit_derivative_is_the_change_of_delay_with_the_epoch(tmp_path, orbit, epoch):
    par, tim = observe(tmp_path, PAR + orbit)
    psr = read_radio(par, tim)
    model = psr.par.model
    toas = load_toas(tim, psr.par).toas
    delays = []
    for seconds in (1, -2):
        model[epoch].value += np.longdouble(seconds) / 86400
        delays.append(model.delay(toas).value[psr.isort])
    slope = (delays[0] - delays[1]) / 2
    np.testing.assert_allclose(psr.orbit_derivative, slope, atol=1e-3 * np.abs(slope).max())


@pytest.mark.parametrize(
    ("orbit", "steps"),
    [
        (ORBITS["BT"] + "EDOT 1e-14 1\n", {"ECC": 1e-5, "EDOT": 1e-13}),
        (ORBITS["DD FB1"] + "DTH 1e-6 1\n", {"DTH": 1e-4, "T0": 1e-6}),
        (ORBITS["ELL1"].replace("ELL1", "ELL1k") + "OMDOT 10\nLNEDOT 0\n", {"EPS2": 1e-5}),
        ("BINARY DDGR\n" + ECCENTRIC + PB + "MTOT 2.6\nM2 1.2\n", {"ECC": 1e-6}),
    ],
    ids=["BT", "DD", "ELL1k", "DDGR"],
)
def test_columns_that_pint_gets_wrong_are_right(tmp_path, monkeypatch, orbit, steps):
    monkeypatch.setattr(binary, "_CHECKED_ROWS", COUNT // 3)
    par, tim = observe(tmp_path, PAR + orbit)
    psr = read_radio(par, tim)
    model, toas = psr.par.model, load_toas(tim, psr.par).toas
    for name, step in steps.items():
        start, delays = model[name].quantity, []
        for sign in (1, -1):
            model[name].quantity = start + sign * step * model[name].units
            delays.append(model.delay(toas).value[psr.isort])
        model[name].quantity = start
        truth = (delays[0] - delays[1]) / (2 * step)
        assert np.abs(psr.Mmat[:, psr.fitpars.index(name)] - truth).max() < 1e-3 * np.abs(truth).max(), name


def test_a_written_fbn_orbit_is_read_exactly(tmp_path):
    par = parsed(PAR + ORBITS["ELL1 FB3"])[0]
    shift = FourierSeries(np.array([1e-8]), np.array([0.3]), np.array([0.2]))
    solution = Solution.from_model(par.model).with_orbit(shift, np.longdouble(55000))
    psr = read_radio(*observe(tmp_path, format_solution(par, solution, (54499.0, 55501.0))))
    assert {"FB2", "FB3"} <= set(psr.fitpars) and np.std(psr.residuals) < 2e-6
    assert np.abs(psr.orbit_wander - shift(psr.toas)).max() < 1e-9


def test_a_free_phoff_is_the_offset(tmp_path):
    par, tim = observe(tmp_path, PAR + "PMRA 3\nPMDEC 4\nPHOFF 0 1\nTZRMJD 55000\nTZRSITE @\nTZRFRQ 0\n")
    assert_same_as_stock(read_radio(par, tim), par, tim)


def test_degenerate_columns_are_named(tmp_path):
    with pytest.warns(notices.ResultWarning, match="cannot tell apart Offset, JUMP1"):
        assert "JUMP1" in read_radio(*observe(tmp_path, PAR + "JUMP -be X 0 1\n")).fitpars


def test_wave_terms_and_empty_selections_are_not_columns(tmp_path):
    waves = "WXEPOCH 55000\nWXFREQ_0001 0.01\nWXSIN_0001 1e-4 1\nWXCOS_0001 0 1\nJUMP -fe none 0 1\n"
    psr = read_radio(*observe(tmp_path, PAR + waves))
    assert sorted(psr.fitpars) == ["DECJ", "F0", "F1", "Offset", "RAJ"]
    assert psr.Mmat.shape == (COUNT, 5)
    expected = 1e-4 * np.sin(2 * np.pi * 0.01 * (psr.toas / 86400 - 55000))
    np.testing.assert_allclose(psr.spin_wander, expected, atol=1e-7)
    assert "JUMP1" in " ".join(psr.notices)


def test_filtering_keeps_every_array_in_step(tmp_path):
    psr = read_radio(*observe(tmp_path, PAR + ELL1 + DMX))
    late = psr.toas > 55100 * 86400
    expected = {
        name: getattr(psr, name)[late] for name in ("tim_lines", "orbit_derivative", "stoas", "pos_t")
    }
    psr.filter_data(start_time=55100)
    for name, values in expected.items():
        assert np.array_equal(getattr(psr, name), values)
    assert "DMX_0001" not in psr.fitpars
    assert psr.Mmat.shape == (late.sum(), len(psr.fitpars))


def test_a_wild_first_toa_does_not_split_the_others(tmp_path):
    psr = read_radio(*observe(tmp_path, PAR, turns=0.5 * (np.arange(COUNT) == 0)))
    assert np.std(psr.residuals[psr.tim_lines != 2]) < 2e-6
    assert not psr.notices


def test_lost_phase_connection_is_a_warning(tmp_path):
    par, tim = observe(tmp_path, PAR)
    write(tmp_path, "my.par", PAR.replace("TDB", "TCB"))
    with pytest.warns(notices.ResultWarning, match="not phase-connected"):
        read_radio(par, tim)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "count"),
    [("outlier-sim", 128), ("J1643-1224", 1266), ("J0030+0451", 2455), ("J0437-4715", 5055)],
)
def test_the_public_sets_load_phase_connected(data, monkeypatch, name, count):
    monkeypatch.setenv(VARIABLE, str(data / "clock"))
    par, tim = (next((data / name).glob(pattern)) for pattern in ("*.par", "*.tim"))
    psr = read_radio(par, tim, ephem="DE421")
    assert len(psr.toas) == count
    assert np.abs(psr.residuals).max() * psr.spin_frequency < 0.02
    if (
        "EPHVER" not in par.read_text()
    ):  # With it the file is tempo2's, which stock enterprise reads otherwise.
        assert_same_as_stock(psr, par, tim)
