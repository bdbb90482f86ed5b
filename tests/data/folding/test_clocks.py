from urllib.error import URLError

import pytest
from astropy.time import Time
from pint.observatory import get_observatory

from enterprise_gamma.data.folding import clocks
from enterprise_gamma.errors import InputError
from tests.data.timing_samples import write_clocks


def correction(bipm=False):
    with clocks.required_clocks("my.tim"):
        epoch = Time([55000.0], format="mjd")
        return get_observatory("gbt").clock_corrections(epoch, include_bipm=bipm).to_value("s")[0]


def test_the_folder_is_looked_up_at_every_load(tmp_path, monkeypatch):
    for seconds in (2e-6, 7e-6):
        monkeypatch.setenv(clocks.VARIABLE, str(write_clocks(tmp_path / str(seconds), seconds)))
        assert correction() == pytest.approx(seconds)


def test_a_missing_file_is_an_error_every_time(tmp_path, monkeypatch):
    monkeypatch.setenv(clocks.VARIABLE, str(write_clocks(tmp_path)))
    with pytest.raises(InputError, match=r"my\.tim.*tai2tt_bipm.*ENTERPRISE_GAMMA_CLOCK_DIR"):
        correction(bipm=True)
    (tmp_path / "tempo/clock/time_gbt.dat").unlink()
    for _ in range(2):
        with pytest.raises(InputError, match=r"time_gbt\.dat"):
            correction()


def test_a_failed_download_names_the_variable(monkeypatch):
    def refuse(*args, **options):
        raise URLError("no network")

    monkeypatch.delenv(clocks.VARIABLE, raising=False)
    monkeypatch.setattr(clocks, "find_clock_file", refuse)
    with pytest.raises(InputError, match=f"could not be downloaded.*{clocks.VARIABLE}"):
        correction()


def test_a_missing_optional_bipm_file_is_no_correction(tmp_path, monkeypatch):
    monkeypatch.setenv(clocks.VARIABLE, str(tmp_path))
    monkeypatch.setattr(clocks.astropy_data, "is_url_in_cache", lambda url: False)
    with clocks.optional_clocks() as missing:
        shift = get_observatory("coe").clock_corrections(Time([55000.0], format="mjd"), include_bipm=True)
    assert abs(shift.to_value("s")[0]) < 1e-12
    assert missing[0].startswith("tai2tt")
