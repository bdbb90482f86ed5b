import copy
from io import StringIO

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pint.models import get_model
from pint.phase import Phase

from enterprise_gamma import notices
from enterprise_gamma.compat.pint_offline import quiet_pint
from enterprise_gamma.data.folding.clocks import VARIABLE, required_clocks
from enterprise_gamma.data.timing.par import format_par, load_model, photon_reference, written_model
from enterprise_gamma.data.timing.reference import offline_reference
from enterprise_gamma.data.timing.tempo2.delays import follows_tempo2
from enterprise_gamma.errors import InputError
from tests.data.timing_samples import DD, ELL1, PAR, TIM, arrivals, parsed, seconds_apart, write, write_clocks

TCB = "# PINT_version: 1.1\n" + PAR.replace("UNITS TDB", "UNITS TCB")  # so, with none of tempo2's habits
TERMS = {
    "astrometry": "PMRA 100\nPMDEC -70\nPX 6\nPOSEPOCH 54000\nF2 1e-24\n",
    "ell1": ELL1 + "PBDOT 1e-11\nXDOT 1e-13\n",
    "dd": DD,
    "fb": ELL1.replace("PB 0.4 1", "FB0 3e-5\nFB1 6e-19\nFB2 2e-26"),
    "orbwaves": ELL1 + "ORBWAVE_OM 3e-7\nORBWAVE_EPOCH 55000\nORBWAVEC0 0.1\nORBWAVES0 0.2\n"
    "ORBWAVEC1 0.1\nORBWAVES1 -0.1\n",
    "glitches": "GLEP_1 54800\nGLF0_1 1e-4\nGLPH_1 0.3\nGLEP_2 55100\nGLF0_2 2e-4\nGLF1_2 -1e-12\n"
    "GLF2_2 1e-20\nGLF0D_2 1e-4\nGLTD_2 50\n",
    "wave": "WAVEEPOCH 54000\nWAVE_OM 0.02\nWAVE1 3 -2\nWAVE2 1 4\n",
    "wavex": "WXEPOCH 54000\nWXFREQ_0001 0.01\nWXSIN_0001 1\nWXCOS_0001 2\n"
    "WXFREQ_0002 0.02\nWXSIN_0002 1\nWXCOS_0002 -1\n",
    "ifunc": "SIFUNC 2 0\nIFUNC1 54600 0 0\nIFUNC2 55010 0.3 0\nIFUNC3 55400 0.1 0\n",
}
TDB0 = 6.55e-5  # seconds
ROUNDING = 1e-9  # seconds: three steps of a long-double MJD


@pytest.fixture(scope="module")
def toas():
    return arrivals()


@pytest.mark.parametrize("terms", TERMS)
def test_a_converted_model_gives_the_phases_of_the_tcb_model_at_tcb_times(terms):
    text = TCB + TERMS[terms]
    tdb = np.linspace(54700, 55300, 9).astype(np.longdouble)
    tcb = tdb + (tdb - np.longdouble("43144.0003725")) * 1.55051979176e-8  # Irwin & Fukushima 1999
    par, said = parsed(text)
    with quiet_pint():  # The constant between the scales moves phase zero, and nothing else.
        truth = get_model(StringIO(text), allow_tcb="raw").phase(arrivals(tcb + TDB0 / 86400, "@"))
        truth -= Phase(np.full(9, TDB0 * par.model.F0.value))
        assert seconds_apart(par.model.phase(arrivals(tdb, "@")), truth) < 3 * ROUNDING
    assert "TCB to TDB" in said


def test_a_barycentric_reference_is_converted_and_a_site_reference_is_not():
    barycentric = parsed(TCB + "TZRMJD 55000\nTZRSITE @\n")[0].model.TZRMJD.value
    assert (55000 - barycentric) * 86400 == pytest.approx(1.550519768e-8 * 11856 * 86400 + 6.55e-5, abs=1e-6)
    assert parsed(TCB + "TZRMJD 55000\nTZRSITE gbt\n")[0].model.TZRMJD.value == 55000


def test_what_stays_in_tcb_is_named():
    assert "except FD1" in parsed(TCB + "FD1 1e-5\n")[1]


@pytest.mark.parametrize(("line", "units"), [("EPHVER 5", "TCB"), ("EPHVER 2", "TDB"), ("UNITS SI", "TCB")])
def test_units_follow_the_program_that_wrote_the_file(line, units):
    par, said = parsed(PAR.replace("UNITS TDB", line))
    assert par.units == units
    assert units in said


def test_no_sign_of_the_units_is_a_warning():
    with pytest.warns(notices.ResultWarning, match="UNITS TCB"):
        assert parsed(PAR.replace("UNITS TDB\n", ""))[0].units == "TDB"


@pytest.mark.parametrize("terms", TERMS)
def test_stock_pint_reads_the_written_file_to_the_same_phases(terms, toas):
    par, _ = parsed(TCB + TERMS[terms] + "TN_REDAMP -13 1\n")
    text = format_par(par)
    with quiet_pint():
        assert seconds_apart(get_model(StringIO(text)).phase(toas), par.model.phase(toas)) < ROUNDING / 2
    assert text.startswith("PSR")
    assert parsed(text)[0].extra_lines == ["TN_REDAMP -13 1"]


@settings(max_examples=8)
@given(
    order=st.permutations(PAR.splitlines()),
    end=st.sampled_from(["\n", "\r\n", "\r", "  # note\n\n", "\nC F0 1\n"]),
    exponent=st.sampled_from("eEdD"),
    case=st.sampled_from([str.lower, str.upper]),
)
def test_spelling_does_not_change_the_model(order, end, exponent, case):
    lines = [
        line if "PSR" in line else case(line.replace("e-", f"{exponent}-")) for line in [*order, order[0]]
    ]
    par, said = parsed("\ufeff" + end.join(lines) + end)
    assert format_par(par).upper() == format_par(parsed(PAR)[0]).upper()
    assert not said


def test_bookkeeping_and_shoogle_lines_pass_in_silence():
    par, said = parsed(PAR + "NITS 1\nCHI2R -nan 0\nMODE 1\nS1400 3\nOPV_REDFC -1.0 1\nDMOFF 1 2\n")
    assert (said, par.extra_lines) == ("", ["OPV_REDFC -1.0 1"])


def test_a_line_that_pint_ignores_is_named_and_kept_as_a_comment():
    with pytest.warns(notices.ResultWarning, match=r"GLF0D2_1 \(line 11\)"):
        par, _ = parsed(PAR + "GLF0D2_1 1e-6\n")
    assert "# not used: GLF0D2_1 1e-6" in format_par(par)


def test_t2_becomes_the_matching_model_in_its_own_convention():
    orbit = DD.replace("BINARY DD", "BINARY T2").replace("SINI 0.9", "SINI KIN\nKIN 1.3D2 1\nKOM 200\nPX 1")
    par, said = parsed(PAR + orbit + "PMRA 1\nPMDEC 1\n")
    assert (par.model.BINARY.value, par.model.KIN.value, par.model.KOM.value) == ("DDK", 50, -110)
    assert "DDK" in said


def test_ifunc_nodes_are_put_in_time_order(toas):
    shuffled = "SIFUNC 2\nIFUNC1 55400 0.1\nIFUNC2 54600 0\nIFUNC7 55010 0.3\n"
    first, second = (parsed(PAR + text)[0].model.phase(toas) for text in (shuffled, TERMS["ifunc"]))
    assert seconds_apart(first, second) == 0


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (PAR + "F0 200.2\n", "lines 4 .* and 11 .* disagree"),
        (PAR + "JUMP -fe L 1e-6\nJUMP -fe L 2e-6\n", "disagree"),
        (PAR + "PX 1,5\n", "line 11 .*decimal point"),
        (PAR + "PX nan\n", "line 11 .*finite"),
        (PAR + "PX", "line 11 .*missing"),
        (PAR + "WAVE_OM 0.1\nWAVE1 0.1\n", "line 12 .*missing"),
        (PAR[:70], "no F0"),
        (PAR.replace("12:34:56.789012345678", "12 34 56.7"), "colons"),
        (PAR.replace("F0 200", "F0 -200"), "positive"),
        (PAR.replace("+56:", "+96:"), "line 3.*90 degrees"),
        (PAR.replace("12:34:56.789012345678", "188.7"), "line 2.*hours"),
        (PAR.replace("TDB", "UTC"), "TDB or TCB"),
        (PAR + "A1 1\n", "BINARY"),
        (PAR + ELL1.replace("ELL1", "ELL7"), "ELL7"),
        (PAR + TERMS["ifunc"].replace("SIFUNC 2", "SIFUNC 3"), "SIFUNC 2"),
        (TIM, "not a par file"),
    ],
)
def test_bad_files_get_one_line(text, cause):
    with pytest.raises(InputError, match=cause) as caught:
        parsed(text)
    assert "my.par" in str(caught.value)
    assert "\n" not in str(caught.value)


def test_a_file_that_stops_inside_a_number_is_remarked_on():
    assert "cut short" in parsed(PAR + "F2 -1.5")[1]


def test_a_reference_site_needs_no_clock_files_but_uses_them(tmp_path, monkeypatch, toas):
    text = PAR + "TZRMJD 55000.5\nTZRSITE gbt\nTZRFRQ 1400\n"
    phases, messages = [], []
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    for folder in (tmp_path / "none", write_clocks(tmp_path / "clock", 5e-6)):
        monkeypatch.setenv(VARIABLE, str(folder))
        par, _ = parsed(text)
        with notices.collected() as said:
            photon_reference(par)
        phases.append(copy.deepcopy(par.model).phase(toas, abs_phase=True))
        messages.append(" ".join(said))
    assert "time_gbt.dat" in messages[0]
    assert not messages[1]
    assert seconds_apart(*phases) == pytest.approx(5e-6, rel=1e-2)
    with required_clocks("test"):
        assert seconds_apart(get_model(StringIO(text)).phase(toas, abs_phase=True), phases[1]) == 0


def test_without_a_reference_phase_zero_is_at_pepoch():
    par, _ = parsed(PAR)
    photon_reference(par)
    assert par.model.phase(arrivals(np.array([54000.3, 55000.0]), "@"), abs_phase=True).frac[1] == 0


def test_an_unknown_reference_site_becomes_the_geocentre():
    par, said = parsed(PAR + "TZRMJD 55000.5\nTZRSITE nowhere\n")
    assert par.model.TZRSITE.value == "coe"
    assert "nowhere" in said


def test_a_utf16_file_reads_like_any_other(tmp_path):
    path = write(tmp_path, "a.par", PAR.replace("\n", "\r\n").encode("utf-16"))
    assert load_model(path).text == PAR


@pytest.mark.filterwarnings("ignore::enterprise_gamma.notices.ResultWarning")
def test_every_public_par_file_loads_and_is_written_faithfully(data, toas):
    paths = sorted(data.glob("*/*.par"))
    assert paths
    for path in paths:
        par = load_model(path, "DE421")
        photon_reference(par)
        text = format_par(par)
        with quiet_pint():
            again = written_model(text) if follows_tempo2(par.model) else get_model(StringIO(text))
            offline_reference(again)
            assert seconds_apart(again.phase(toas), par.model.phase(toas), again.F0.value) < ROUNDING
