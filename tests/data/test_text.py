import codecs

import pytest
from hypothesis import given
from hypothesis import strategies as st

from enterprise_gamma.data.events.fits_tables import expand_paths
from enterprise_gamma.data.text import parse_float, read_text
from enterprise_gamma.errors import InputError

TEXT = "# Nan\u00e7ay\nF0 205.5 1\nF1 -4.3e-16\n"


@pytest.fixture
def read(tmp_path):
    def read_bytes(raw):
        (tmp_path / "a.par").write_bytes(raw)
        return read_text(tmp_path / "a.par", "par file")

    return read_bytes


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(read, encoding, newline):
    assert read(TEXT.replace("\n", newline).encode(encoding)) == TEXT


def test_typographic_characters_become_plain(read):
    assert read("F1\u00a0\u22124.3e\u201316\u200b\n\x1a".encode()) == "F1 -4.3e-16\n"


def test_terminal_colours_are_removed(read):
    assert read(b"\x1b[1;32mF0\x1b[0m 1\n") == "F0 1\n"


def test_a_legacy_comment_does_not_spoil_the_utf8_lines(read):
    assert read(codecs.BOM_UTF8 + b"# \xe7\n" + "F1 \u22124\n".encode()) == "# \u00e7\nF1 -4\n"


@pytest.mark.parametrize(
    ("raw", "cause"),
    [
        (b"", "is empty"),
        (codecs.BOM_UTF8 + b" \r\n", "is empty"),
        (b"SIMPLE  =    T", "FITS"),
        (b"\x1f\x8b\x08", "gzip"),
        (b"F0 1\n\0\0\0\0\0", "binary"),
        (TEXT.encode("utf-16")[:-1], "cut short"),
    ],
)
def test_wrong_files_are_named(read, raw, cause):
    with pytest.raises(InputError, match=rf"a\.par.*{cause}"):
        read(raw)


def test_missing_file_and_directory(tmp_path):
    with pytest.raises(InputError, match=r"par file .* does not exist"):
        read_text(tmp_path / "none.par", "par file")
    with pytest.raises(InputError, match="is a directory"):
        read_text(tmp_path, "par file")


@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from("eEdD"))
def test_numbers_with_any_exponent_letter(value, letter):
    assert parse_float(f"{value:.17e}".replace("e", letter)) == value


@pytest.mark.parametrize("token", ["", "nan", "inf", "1e999", "1,5", "1_000", "1.5e", "0x10", "1 2"])
def test_non_numbers_are_refused(token):
    with pytest.raises(InputError, match="not a number"):
        parse_float(token)


@pytest.mark.parametrize("given", [None, 3, "", "PSR J0030+0451\nF0 205\n" * 50])
def test_what_is_not_a_path_is_refused(given):
    for read in (read_text, expand_paths):
        with pytest.raises(InputError, match="must be given by its path"):
            read(given, "par file")


def test_a_wildcard_or_an_endless_name_is_explained(tmp_path):
    with pytest.raises(InputError, match="wildcards are not expanded"):
        expand_paths(tmp_path / "week*.fits", "FT2 file")
    with pytest.raises(InputError, match="cannot be read"):
        read_text("x" * 5000, "par file")
