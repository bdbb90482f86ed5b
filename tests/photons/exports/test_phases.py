"""``phases``: its numbers against PINT, and its copy against the original."""

import gzip

import numpy as np
import pytest
from astropy.io import fits
from pint.observatory import Observatory
from pint.observatory.satellite_obs import get_satellite_observatory

import enterprise_gamma as eg
from enterprise_gamma.cli.main import main
from enterprise_gamma.data.events.ft1 import write_events
from enterprise_gamma.simulation import photon_pulsar
from tests.data.mock_fermi import HEADER, START, orbit, photons, write_table
from tests.data.plain_pint import ISOLATED, ORBITS, ORBWAVES, pint_model, pint_phases, pint_toas, wrapped
from tests.fits import fit

F0 = 205.53


@pytest.fixture(autouse=True)
def par(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.par").write_text((ISOLATED + ORBITS["ELL1"]).replace(" 1\n", "\n"))


def ft2(seconds=86400):
    rows = START + np.arange(-300.0, seconds + 300, 30)
    return write_table(
        "ft2.fits", "SC_DATA", {"START": rows, "STOP": rows + 30, "SC_POSITION": orbit(rows)[0]}
    )


@pytest.mark.parametrize("binary", [ORBITS["ELL1"] + ORBWAVES, ORBITS["DD"]], ids=["ELL1 with waves", "DD"])
def test_phases_are_those_of_pint_with_ft2_and_nearly_without(binary, tmp_path, monkeypatch):
    (tmp_path / "a.par").write_text(ISOLATED + binary)
    write_events("a.fits", photons(80, 1)[0])
    assert main(["phases", "a.par", "a.fits", "--ft2", ft2(), "-o", "b.fits"]) == 0
    monkeypatch.setattr(Observatory, "_registry", dict(Observatory._registry))
    get_satellite_observatory("Fermi", "ft2.fits", overwrite=True, apply_gps2utc=False)
    model, written = pint_model(ISOLATED + binary), fits.getdata("b.fits")
    expected = pint_phases(model, toas := pint_toas("a.fits"))
    model.delay(toas)  # which leaves the orbit set to these times, as in photonphase
    assert np.abs(wrapped(written["PULSE_PHASE"] - expected)).max() < 1e-7 * F0
    assert np.abs(wrapped(written["ORBIT_PHASE"] - model.binary_instance.orbits().value)).max() < 1e-9
    assert np.abs(wrapped(eg.write_phases("a.par", "a.fits", "c.fits").pulse - expected)).max() < 3e-6 * F0


def awkward(path):
    """Rows out of order and repeated, with every kind of column, a gap before the heap, and more extensions."""
    times = START + np.array([900.0, 100, 500, 100, 300, 700])
    columns = [
        fits.Column("event_class", "32X", array=np.eye(6, 32, dtype=bool)),
        fits.Column("time", "D", "s", array=times),
        fits.Column("TRACK", "PJ()", array=[np.arange(n) for n in range(6)]),
        fits.Column("pulse_phase", "E", array=np.arange(6) / 6),
        fits.Column("PULSE_PHASE_OLD", "D", array=np.ones(6)),
        fits.Column("RUN_ID", "J", bzero=2**31, array=np.arange(6, dtype="u4") + 2**31),
        fits.Column("PSR WEIGHT", "E", array=[0, 0.5, 0, 0.5, 1, 0.1]),
        fits.Column("NOTE", "5A", array=["a", "", "b c", "d", "e", "f"]),
    ]
    table = fits.BinTableHDU.from_columns(columns, name="EVENTS")
    table.header.update(
        HEADER | {"TIMEREF": "GEOCENTRIC", "DSVAL1": "x" * 200, "THEAP": table.header["NAXIS1"] * 6 + 40}
    )
    gti = fits.BinTableHDU.from_columns([fits.Column("START", "D", array=[1.0])], name="GTI")
    fits.HDUList([fits.PrimaryHDU(np.eye(2)), gti, table, fits.ImageHDU(np.ones(3))]).writeto(
        path, checksum=True
    )
    return times


@pytest.mark.parametrize(("source", "target"), [("a.fits", "b.fits.gz"), ("a.fits.gz", "b.fits")])
def test_the_copy_keeps_everything(source, target, tmp_path, caplog):
    times = awkward("a.fits")
    (tmp_path / "a.fits.gz").write_bytes(gzip.compress((tmp_path / "a.fits").read_bytes()))
    found, psr = eg.write_phases("a.par", source, target), eg.GammaPulsar("a.par", source, weights="none")
    np.testing.assert_array_equal(found.pulse, psr.phases[np.searchsorted(psr.events.met, times)])
    assert (tmp_path / target).read_bytes().startswith(b"\x1f\x8b") == target.endswith(".gz")
    assert "DATASUM" not in caplog.text and "keeps it as PULSE_PHASE_OLD2" in caplog.text
    with fits.open("a.fits") as old, fits.open(target) as new:
        assert [hdu.verify_checksum() * hdu.verify_datasum() for hdu in new] == [1] * 4
        assert all(fits.HDUDiff(old[n], new[n]).identical for n in (0, 1, 3))
        changed = fits.HeaderDiff(old[2].header, new[2].header)
        assert not changed.diff_keywords[0]
        assert set(changed.diff_keyword_values) == {
            "NAXIS1",
            "TFIELDS",
            "THEAP",
            "TTYPE4",
            "CHECKSUM",
            "DATASUM",
        }
        for column in range(8):
            for before, after in zip(old[2].data.field(column), new[2].data.field(column), strict=True):
                np.testing.assert_array_equal(before, after)
        np.testing.assert_array_equal(new[2].data["PULSE_PHASE"], found.pulse)


def test_nothing_is_replaced_unasked(tmp_path, capsys):
    awkward("a.fits")
    original = (tmp_path / "a.fits").read_bytes()
    assert main(["phases", "a.par", "a.fits"]) == 0
    (tmp_path / "list.txt").write_text("a.fits\na_phases.fits\n")
    for arguments, cause in (
        (["a.fits"], "a_phases.fits exists"),
        (["a.fits", "-o", "a.fits"], "--overwrite"),
        (["a.fits", "-o", "a.par", "--overwrite"], "one of the inputs"),
        (["a.fits", "-o", "no/b.fits"], "folder that exists"),
        (["list.txt"], "one at a time"),
    ):
        assert main(["phases", "a.par", *arguments]) == 2
        assert cause in capsys.readouterr().err
    assert (tmp_path / "a.fits").read_bytes() == original
    assert main(["phases", "a.par", "a.fits", "-o", "a.fits", "--overwrite"]) == 0
    assert (tmp_path / "a.fits").read_bytes() == (tmp_path / "a_phases.fits").read_bytes()


def test_rows_that_cannot_be_folded_stay_with_no_phase(capsys):
    write_table("a.fits", "EVENTS", {"TIME": START + np.array([50.0, 9000, np.nan, -2000, 70])})
    assert main(["phases", "a.par", "a.fits", "--ft2", ft2(1000), "-o", "b.fits"]) == 3
    assert "3 of 5 rows" in capsys.readouterr().err
    for name in ("PULSE_PHASE", "ORBIT_PHASE"):
        assert np.isnan(fits.getdata("b.fits")[name]).tolist() == [False, True, True, True, False]
    assert "WARNING: 3 of 5 rows" in str(fits.getheader("b.fits", 1)["HISTORY"])


def test_dates_at_which_the_par_file_loses_the_pulse_are_named(tmp_path):
    paths = photon_pulsar(1, spin=lambda toas: 1e-9 * np.maximum(toas - 57000 * 86400, 0)).write(
        tmp_path / "mock"
    )
    with pytest.warns(eg.ResultWarning, match=r"pulse is missing over MJD 5(69|70)\d\d"):
        assert eg.write_phases(paths["par"], paths["events"], "b.fits").problems


def test_a_run_gives_its_own_phases_and_hands_on_its_doubts(tmp_path):
    mock = photon_pulsar(2, offsets={"F0": 2e-10}, count=600)
    paths, signals = mock.write(tmp_path / "mock"), eg.TimingModel() + eg.PhotonProfile()
    run = fit(signals, eg.GammaPulsar(paths["par"], paths["events"]), "run", ess=30)
    found = eg.write_phases("run", paths["events"], "b.fits")
    assert (
        np.abs(wrapped(found.pulse - run.phases)).max() < 1e-7 and not found.problems and found.orbit is None
    )
    run.problems = ["THE CHAINS HAVE NOT CONVERGED"]
    with pytest.warns(eg.ResultWarning, match="not to be trusted. THE CHAINS"):
        eg.write_phases(run, paths["events"], "c.fits")
    with pytest.raises(eg.RunError, match="directory of a run"):
        eg.write_phases("mock", paths["events"], "d.fits")
