import pytest
from hypothesis import given
from hypothesis import strategies as st

from enterprise_gamma import notices
from enterprise_gamma.data.priors import Hyper, noise_lines, read_priors
from enterprise_gamma.data.text import read_text
from enterprise_gamma.errors import InputError


@pytest.fixture
def read(tmp_path):
    def read_string(text):
        (tmp_path / "a.priors").write_text(text)
        return read_priors(tmp_path / "a.priors")

    return read_string


def test_timing_and_noise_lines(read):
    with notices.collected() as said:
        priors = read(
            "# Gaia\nDECJ -00:48:14.47 1 6.35D-4\npmra -1.9D1 1 1.2  # mas/yr\nPX 1.2 0 1.4\n\n"
            "C an old comment\nTN_REDAMP -13 2\nopv2_redgam 4 1 2 7\n"
        )
    assert priors.timing == {"DECJ": ("-00:48:14.47", 6.35e-4), "PMRA": ("-1.9e1", 1.2)}
    assert priors.noise == {"TN_REDAMP": Hyper(-13, 2), "OPV2_REDGAM": Hyper(4, 1, (2, 7))}
    assert "no prior is put on PX" in said[0]


def test_a_file_that_sets_nothing_says_so(read):
    with notices.collected() as said:
        assert read("# PX 1 1 1\n").timing == {}
    assert "sets no prior" in said[0]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("TN_REDAMP -13", "value flag"),
        ("TN_REDAMP -13 1 0.5", "value flag"),
        ("TN_REDAMP 1e-13 1", "logarithm"),
        ("TN_REDGAM 4 2", "flag of TN_REDGAM"),
        ("TN_REDGAM 4,3 1", "decimal point"),
        ("TN_REDGAM 4 1 5 7", "bounds"),
        ("TN_REDGAMMA 4 1", "unknown"),
        ("OPV_REDGAM 5 1", "twice"),
        ("PX 1.2 0.3", "NAME mean 1 sigma"),
        ("PX 1.2 1 0", "positive"),
        ("PX nan 1 1", "not a number"),
        ("RAJ 19:79:00 1 1", "not a number"),
    ],
)
def test_bad_lines_are_named(read, line, cause):
    with pytest.raises(InputError, match=rf"a\.priors, line 2: .*{cause}"):
        read(f"OPV_REDGAM 4 1\n{line}\n")


@given(st.floats(-20, -1), st.integers(0, 2), st.sampled_from([" ", "\t", "   "]))
def test_noise_lines_are_picked_out_of_a_par_file(value, flag, gap):
    text = f"F0 200 1\nTNREDAMP -14\n{gap}TN_REDAMP{gap}{value!r}{gap}{flag}\n# OPV_REDAMP -7 1\n"
    assert noise_lines(text, "a.par") == {"TN_REDAMP": Hyper(value, flag)}


def test_shoogles_own_files(data):
    stem = data / "B1957+20" / "B1957+20_shoogle_input"
    priors = read_priors(f"{stem}.priors")
    assert (len(priors.noise), priors.noise["TN_REDAMP"], priors.timing) == (8, Hyper(-13, 2), {})
    in_par = noise_lines(read_text(f"{stem}.par", "par file"), "par")
    assert (len(in_par), in_par["TN_REDFC"]) == (6, Hyper(-1.95, 0))
