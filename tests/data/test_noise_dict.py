from pathlib import Path

import enterprise
import pytest
from hypothesis import given
from hypothesis import strategies as st

from enterprise_gamma.data.noise_dict import format_noise_dict, read_noise_dict
from enterprise_gamma.errors import InputError


@given(st.dictionaries(st.text().map(lambda key: f"J1_{key}_gamma"), st.floats(-1e9, 1e9), min_size=1))
def test_what_is_written_is_read_back(tmp_path_factory, values):
    path = tmp_path_factory.mktemp("noise") / "noise.json"
    path.write_text(format_noise_dict(values | {"J12_efac": 1.0}))
    assert read_noise_dict(path, "J1") == values


def test_old_names_become_todays(tmp_path):
    (tmp_path / "old.txt").write_text("# medians\nJ1_L_log10_equad -6.5\nJ1_basis_ecorr_L_log10_ecorr -7\n")
    assert read_noise_dict(tmp_path / "old.txt", "J1") == {"J1_L_log10_tnequad": -6.5, "J1_L_log10_ecorr": -7}


def test_nanogravs_text_files_are_read():
    path = Path(enterprise.__file__).parent / "datafiles" / "ng9" / "B1855+09_noise.txt"
    found, lines = (
        read_noise_dict(path, "B1855+09"),
        dict(line.split() for line in path.read_text().splitlines()),
    )
    assert len(found) == len(lines)
    assert found["B1855+09_430_ASP_log10_ecorr"] == float(lines["jitter_q-430_ASP"])
    assert found["B1855+09_L-wide_PUPPI_log10_tnequad"] == float(lines["equad-L-wide_PUPPI"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"J1_efac": 1', "not valid JSON"),
        ("[1]", "not a noise dictionary"),
        ('{"J2_efac": 1}', "no entry for J1"),
        ('{"J1_efac": NaN}', "finite number"),
        ('{"J1_efac": "1"}', "finite number"),
        ('{"J1_efac": 0}', "positive"),
        ('{"J1_log10_ecorr": 0.3}', "logarithm"),
        ('{"J1_log10_equad": -6, "J1_log10_tnequad": -7}', "twice"),
        ("J1_efac\n", "line 1"),
    ],
)
def test_bad_dictionaries_are_refused(tmp_path, text, message):
    (tmp_path / "noise.json").write_text(text)
    with pytest.raises(InputError, match=message):
        read_noise_dict(tmp_path / "noise.json", "J1")
