import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pint.toa import get_TOAs

from enterprise_gamma import notices
from enterprise_gamma.data.folding.clocks import VARIABLE, required_clocks
from enterprise_gamma.data.timing.tim import comment_out, load_toas
from enterprise_gamma.data.timing.tim_lines import TimReader
from enterprise_gamma.errors import InputError
from tests.data.timing_samples import PAR, TIM, parsed, write, write_clocks

pytestmark = pytest.mark.usefixtures("clock_files")
TOA = "{} 1400 55000.5 1.0 gbt -fe L\n"


@pytest.fixture
def clock_files(tmp_path, monkeypatch):
    monkeypatch.setenv(VARIABLE, str(write_clocks(tmp_path / "clock")))


def load(folder, text, par=PAR):
    solution = parsed(par)[0]
    with notices.collected() as said:
        return load_toas(write(folder, "my.tim", text), solution), solution, " ".join(said)


def rows(path):
    reader = TimReader()
    reader.read(str(path))
    return reader.rows


def test_the_toas_are_those_of_stock_pint(tmp_path):
    princeton = f"{'1':15}{1400.0:9.3f}{'54831.9999999999999':>20}{1.25:9.2f}\n"
    commands = "TIME 0.5\nEFAC 2\nEQUAD 1\nINFO x\nPHASE 1\nFMIN 900\n"
    text = (
        princeton
        + TIM
        + commands
        + TOA.format("dd")
        + "ee 0900 54831.7 1 @ -padd 0.25\nff 800 55000.1 1 gbt\n"
    )
    tim, par, _ = load(tmp_path, text)
    with required_clocks("test"):
        stock = get_TOAs(str(tmp_path / "my.tim"), model=par.model, planets=True)
    assert set(tim.toas.table.colnames) == set(stock.table.colnames)
    for name in ("tdbld", "error", "freq", "obs", "ssb_obs_pos", "obs_jupiter_pos", "delta_pulse_number"):
        assert np.array_equal(tim.toas.table[name], stock.table[name]), name
    assert list(map(dict, tim.toas.table["flags"])) == list(map(dict, stock.table["flags"]))
    assert [number for _, number in tim.lines] == [1, 4, 5, 7, 14, 15]


def test_lines_are_followed_through_includes_skips_and_ends(tmp_path):
    inner = write(tmp_path, "sub/in.tim", "FORMAT 1\n" + TOA.format("sim1") + "END\n" + TOA.format("no"))
    text = "FORMAT 1\nSKIP\n" + TOA.format("no") + "TIME 9\nNOSKIP\nINCLUDE sub/in.tim\n" + TOA.format("time")
    tim, _, said = load(tmp_path, text)
    assert tim.lines == [(str(inner), 2), (str(tmp_path / "my.tim"), 7)]
    assert tim.toas.get_flag_value("to")[1] == []
    assert "after SKIP" in said
    assert "after END" in said


def test_noise_lines_are_kept_and_not_applied(tmp_path):
    tim, _, said = load(tmp_path, TIM + "T2EFAC -fe L 1.5\nT2EQUAD -fe L 0.1\nTNEQ -fe P -6.5\n")
    expected = {"L_efac": 1.5, "L_log10_t2equad": -7, "P_log10_tnequad": -6.5}
    assert tim.noise == {f"J1234+5678_{name}": value for name, value in expected.items()}
    assert list(tim.toas.get_errors().value) == [1.5, 2.5, 0.5]
    assert "not applied" in said


@pytest.mark.parametrize(("outside", "jumps"), [(TIM, 2), ("FORMAT 1\n", 1)])
def test_jump_blocks_become_free_offsets(tmp_path, outside, jumps):
    _, par, said = load(tmp_path, outside + 2 * f"JUMP\n{TOA.format('x')}JUMP\n")
    assert sum(name.startswith("JUMP") for name in par.model.free_params) == jumps
    assert "JUMP" in said


def test_barycentric_toas_follow_a_tcb_par_file(tmp_path):
    tim, par, _ = load(tmp_path, "FORMAT 1\nx 0 55000.0 1 @\n", PAR.replace("TDB", "TCB"))
    assert (tim.toas.table["tdbld"][0] - par.model.PEPOCH.value) * 86400 == pytest.approx(-6.55e-5, abs=1e-8)


def test_dm_offsets_and_toas_beyond_the_clock_file_are_warnings(tmp_path):
    with pytest.warns(notices.ResultWarning, match="ignores DMMODEL.*radio residuals lack"):
        load(tmp_path, TIM, "# PINT_version: 1.1\n" + PAR + "DMMODEL DM 1\nDMOFF 55000 1e-4 1e-5\n")
    with pytest.warns(notices.ResultWarning, match=r"outside the clock file time_gbt\.dat"):
        load(tmp_path, TIM.replace("55100", "57100"))


def test_a_repeated_toa_is_kept_with_a_warning(tmp_path):
    with pytest.warns(notices.ResultWarning, match="line 8.*counts twice"):
        assert len(load(tmp_path, TIM + 2 * TOA.format("x"))[0].toas) == 5


def test_a_flag_without_a_value_costs_no_other_flag(tmp_path):
    (row,) = rows(write(tmp_path, "a.tim", "FORMAT 1\nx 1400 55000.5 1 gbt -odd -to -1D-6 -fe L # note\n"))
    assert (row.flags["to"], row.flags["fe"], "odd" in row.flags) == ("-1e-6", "L", False)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("FORMAT 1\n", "no TOAs"),
        (PAR, "line 1.*is a tim file"),
        (TIM[:-35], "line 6.*whole TOA"),
        (TIM[:-7], "middle of line 6"),
        (TIM.replace("1.5", "1,5"), "line 3.*decimal point"),
        (TIM.replace("1.5", "0"), "line 3.*zero"),
        (TIM.replace("1.5", "-1"), "line 3.*negative"),
        (TIM.replace("55000.1", "2455000.1"), "line 3.*MJD"),
        (TIM.replace("gbt", "moon"), "line 3.*moon"),
        (TIM + "INCLUDE my.tim\n", "line 7.*itself"),
        (TIM + "INCLUDE gone.tim\n", "line 7.*gone"),
        (TIM + "T2EFAC -fe L\n", "line 7.*T2EFAC"),
        ("FORMAT 1\nx 1400 99000.5 1 coe\n", "beyond DE421"),
    ],
)
def test_bad_files_get_one_line(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause) as caught:
        load(tmp_path, text)
    assert "my.tim" in str(caught.value)
    assert "\n" not in str(caught.value)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("copies")


@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-be", "utf-32"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    marked=st.sets(st.sampled_from([1, 3, 4])),
)
def test_commenting_out_changes_no_other_byte(folder, encoding, end, marked):
    lines = [TOA.format("aa").strip(), "# 20 °C ", TOA.format("bb").strip(), " " + TOA.format("dd").strip()]
    source = write(folder, "in.tim", end.join(lines).encode(encoding))
    comment_out(source, [(source, number) for number in marked], folder / "out.tim", overwrite=True)
    expected = [f"C {line}" if number in marked else line for number, line in enumerate(lines, start=1)]
    assert (folder / "out.tim").read_bytes() == end.join(expected).encode(encoding)
    assert {row.place[1] for row in rows(folder / "out.tim")} == {1, 3, 4} - marked


def test_commenting_out_reaches_included_files_without_touching_them(tmp_path):
    changed, kept = write(tmp_path, "sub/a.tim", TIM), write(tmp_path, "sub/b.tim", TIM)
    top = write(tmp_path, "top.tim", "FORMAT 1\nINCLUDE sub/a.tim\nINCLUDE sub/b.tim\n")
    written = comment_out(top, [(changed, 4)], tmp_path / "out" / "clean.tim")
    assert [row.flags["name"][0] for row in rows(written[0])] == list("acabc")
    assert len(written) == 2
    assert changed.read_bytes() == kept.read_bytes() == TIM.encode()


def test_commenting_out_overwrites_nothing_unasked(tmp_path):
    source, other = write(tmp_path, "a.tim", TIM), write(tmp_path, "b.tim", "mine")
    (tmp_path / "link.tim").symlink_to(source)
    with pytest.raises(InputError, match="never overwritten"):
        comment_out(source, [(source, 3)], tmp_path / "link.tim", overwrite=True)
    with pytest.raises(InputError, match="already exists"):
        comment_out(source, [(source, 3)], other)
    with pytest.raises(InputError, match="not a TOA"):
        comment_out(source, [(source, 2)], tmp_path / "c.tim")
    assert (source.read_bytes(), other.read_text()) == (TIM.encode(), "mine")
