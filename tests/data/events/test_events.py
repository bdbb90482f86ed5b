import gzip
import itertools
from dataclasses import replace

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st
from pint.config import examplefile
from pint.fermi_toas import calc_lat_weights, load_Fermi_TOAs
from pint.fits_utils import read_fits_event_mjds

from enterprise_gamma import notices
from enterprise_gamma.data.events.ft1 import read_events, write_events
from enterprise_gamma.data.folding.ephemeris import use_ephemeris
from enterprise_gamma.errors import InputError
from tests.data.mock_fermi import START, photons, write_table

J0030 = examplefile("J0030+0451_P8_15.0deg_239557517_458611204_ft1weights_GEO_wt.gt.0.4.fits")
TIMES = START + 86400.0 * np.arange(6)
ENERGIES = np.array([100.0, 200, 400, 800, 1600, 3200])
WEIGHTS = np.array([0.0, 0.2, 0.4, 0.6, 0.8, 1.0])
COLUMNS = {"TIME": TIMES, "ENERGY": ENERGIES, "4FGL J0000.0+0000": WEIGHTS}


@pytest.fixture(scope="module")
def ft1(tmp_path_factory):
    folder, numbers = tmp_path_factory.mktemp("events"), itertools.count()

    def write(columns=COLUMNS, rows=slice(None), extension="EVENTS", **keywords):
        chosen = {name: np.asarray(values)[rows] for name, values in columns.items()}
        return write_table(folder / f"{next(numbers)}.fits", extension, chosen, **keywords)

    return write


def assert_all_six(events):
    np.testing.assert_array_equal([events.met, events.energies, events.weights], [TIMES, ENERGIES, WEIGHTS])


def test_real_photons_have_pints_times():
    events = read_events(J0030)
    with fits.open(J0030) as hdus:
        order = np.argsort(hdus[1].data["TIME"])
        assert np.abs(events.mjds - read_fits_event_mjds(hdus[1])[order]).max() * 86400 < 1e-6
        np.testing.assert_array_equal(events.weights, hdus[1].data["PSRJ0030+0451"][order])
    assert (len(events), events.timeref, events.ephemeris) == (6973, "GEOCENTRIC", "JPL-DE405")


@given(st.permutations(range(6)), st.integers(1, 5), st.integers(0, 5))
def test_any_order_split_and_overlap_gives_the_same_photons(ft1, order, split, overlap):
    with notices.collected() as said:
        assert_all_six(read_events([ft1(rows=order[: split + overlap]), ft1(rows=order[split:])]))
    repeats = min(overlap, 6 - split)
    assert any(f"{repeats} photons appear more than once" in line for line in said) == (repeats > 0)


def test_gzip_letter_case_units_and_lists(ft1, tmp_path):
    plain = ft1({"time": TIMES, "Energy": ENERGIES * 1e3, "w": WEIGHTS}, units={"Energy": "keV"})
    (tmp_path / "a b.fits.gz").write_bytes(gzip.compress(plain.read_bytes()))
    (tmp_path / "list.txt").write_text(f"# weekly files\na b.fits.gz\n\n{ft1(rows=slice(0))}\n")
    assert_all_six(read_events(tmp_path / "a b.fits.gz", weights="W"))
    assert_all_six(read_events(f"@{tmp_path / 'list.txt'}"))


@pytest.mark.parametrize(
    ("shift", "keywords"),
    [
        (100.5, {"TIMEZERO": 100.5}),
        (100.5, {"TIMEZERI": 100, "TIMEZERF": 0.5}),
        (86400, {"MJDREFI": 51911}),
        (0, {"MJDREFF": "7.428703703703703D-4"}),
        (43200 - 64.184, {"MJDREFI": None, "MJDREFF": None, "MJDREF": 51910.5}),
    ],
)
def test_time_origins(ft1, shift, keywords):
    moved = COLUMNS | {"TIME": TIMES - shift}
    for paths in (ft1(moved, **keywords), [ft1(rows=slice(3)), ft1(moved, rows=slice(2, 6), **keywords)]):
        assert np.abs(read_events(paths).mjds - read_events(ft1()).mjds).max() * 86400 < 1.3e-7


def test_cuts_keep_the_uncut_photons(ft1):
    first = read_events(ft1()).mjds[0]
    events = read_events(ft1(), min_weight=0.2, energy_range=(None, 1600), time_range=(first + 1.5, None))
    np.testing.assert_array_equal(events.met, TIMES[2:5])
    assert_all_six(events.select(np.array([True, False, True])).uncut)


@pytest.mark.parametrize(
    ("cuts", "cause"),
    [
        ({"energy_range": (0.1, 10)}, "100 to 3200 MeV"),
        ({"time_range": (START, START + 1e6)}, r"58854.*MJD"),
        ({"min_weight": 2}, "weight cut"),
        ({"energy_range": 100}, "plain numbers"),
        ({"min_weight": 0.9, "energy_range": (0, 150)}, "together"),
        ({"weights": "PSR"}, "choose '4FGL J0000.0"),
        ({"weights": "energy"}, "between 0 and 1"),
        ({"weights": WEIGHTS}, "name of a column"),
        ({"weights": "computed"}, "position"),
        ({"weights": "computed", "position": (0, 0)}, "no RA column"),
    ],
)
def test_bad_choices(ft1, cuts, cause):
    with pytest.raises(InputError, match=cause):
        read_events(ft1(), **cuts)


def test_phases_and_diffuse_columns_are_not_weights(ft1):
    others = dict.fromkeys(["PULSE_PHASE", "ORBIT_PHASE", "DIFRSP0", "gll_iem_v07", "iso_P8R3"], WEIGHTS / 2)
    assert_all_six(read_events(ft1(others | COLUMNS)))


def test_several_candidates_are_listed(ft1):
    path = ft1(COLUMNS | {"Other": WEIGHTS / 2})
    with pytest.raises(InputError, match=r"'4FGL J0000.0\+0000', 'Other'.*--weights"):
        read_events(path)
    np.testing.assert_array_equal(read_events(path, weights="other").weights, WEIGHTS / 2)
    np.testing.assert_array_equal(read_events(path, weights="none").weights, 1)


def test_no_weights_and_no_energies(ft1):
    path = ft1({"TIME": TIMES})
    with notices.collected() as said:
        events = read_events(path)
    assert (events.weights == 1).all() and np.isnan(events.energies).all() and events.directions is None
    assert "--weights computed" in said[0]
    with pytest.raises(InputError, match="no ENERGY"):
        read_events(path, energy_range=(100, None))
    with pytest.raises(InputError, match="different weight columns"):
        read_events([ft1(), path])


def test_computed_weights_are_pints():
    events = read_events(J0030, weights="computed", position=(7.614, 4.861))
    separations = SkyCoord(*events.directions[:, :2].T, unit="deg").separation(
        SkyCoord(7.614, 4.861, unit="deg")
    )
    np.testing.assert_allclose(events.weights, calc_lat_weights(events.energies, separations), rtol=1e-9)


@pytest.mark.parametrize(
    ("changes", "keywords", "cause"),
    [
        (
            {"4FGL J0000.0+0000": [0, np.nan, 0, 1.5, -1, 0]},
            {},
            r"row 2 \(nan\), row 4 \(1.5\), row 5 \(-1\)",
        ),
        ({"4FGL J0000.0+0000": np.zeros(6)}, {}, "is zero"),
        ({"TIME": [np.inf, *TIMES[1:]]}, {}, "finite time in row 1"),
        ({"TIME": TIMES.astype("f4")}, {}, "too coarse"),
        ({"ENERGY": ENERGIES - 100}, {}, "positive energy in row 1"),
        ({}, {"TIMEREF": None}, "TIMEREF"),
        ({}, {"TIMESYS": "UTC"}, "must be in TT"),
        ({}, {"TIMEREF": "SOLARSYSTEM"}, "must be in TDB"),
        ({}, {"TIMEUNIT": "d"}, "TIMEUNIT"),
        ({}, {"MJDREFF": None}, "MJDREFF"),
        ({}, {"MJDREFF": None, "MJDREFI": None}, "MJDREFI"),
        ({}, {"rows": slice(0)}, "no photons"),
        ({}, {"extension": "SC_DATA"}, r"is a spacecraft \(FT2\) file"),
    ],
)
def test_bad_tables_are_named(ft1, changes, keywords, cause):
    with pytest.raises(InputError, match=rf"\d\.fits.*{cause}"):
        read_events(ft1(COLUMNS | changes, **keywords))


def test_files_of_different_kinds_are_not_mixed(ft1):
    with pytest.raises(InputError, match=r"LOCAL times .* GEOCENTRIC times"):
        read_events([ft1(), ft1(TIMEREF="GEOCENTRIC")])
    barycentred = [ft1(TIMEREF="SOLARSYSTEM", TIMESYS="TDB", PLEPHEM=name) for name in ("DE200", "DE405")]
    with pytest.raises(InputError, match="different ephemerides"):
        read_events(barycentred)


def test_cut_files_give_one_line(ft1, tmp_path):
    whole, path = ft1().read_bytes(), tmp_path / "cut.fits"
    packed = gzip.compress(whole)
    cuts = [whole[:length] for length in (0, 5, 100, 2880, 3500, 5760, 5800, 5900)]
    for raw in [*cuts, packed[:20], packed[:-30], gzip.compress(whole[:5800]), gzip.compress(b"F0 1\n")]:
        path.write_bytes(raw)
        with pytest.raises(InputError, match=r"^[^\n]*cut\.fits[^\n]*$"):
            read_events(path)


@pytest.mark.parametrize(
    ("text", "cause"),
    [("PSR J0030\nF0 205\n", "neither a FITS"), ("w001.fits\n", "w001.fits, which does not")],
)
def test_text_that_lists_no_files(tmp_path, text, cause):
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_events(tmp_path / "a.txt")


def test_written_events_come_back_and_are_never_overwritten(tmp_path):
    events, path = photons(50, 1)[0], tmp_path / "out.fits"
    write_events(path, events)
    with pytest.raises(InputError, match="already exists"):
        write_events(path, events.select(np.arange(3)))
    back = read_events(path)
    for name in ("met", "mjdref", "timeref", "weights", "energies", "directions"):
        np.testing.assert_array_equal(getattr(back, name), getattr(events, name))
    write_events(path, events.select(np.arange(3)), overwrite=True)
    assert len(read_events(path)) == 3
    with pytest.raises(InputError, match="cannot be written"):
        write_events(tmp_path / "missing" / "out.fits", events)


@pytest.mark.parametrize(
    ("name", "count", "timeref"),
    [
        ("B1957+20/B1957+20_GPTA_DR1_wcut.fits", 16887, "LOCAL"),
        ("J1526-2744/geocentred.fits", 8758, "GEOCENTRIC"),
        ("J0030+0451/J0030+0451_w323_ft1weights.fits", 27, "LOCAL"),
        ("crab/p7v6_ft1.fits.gz", 3206, "LOCAL"),
        ("gtbary/testevdata_1day_bary.fits", 20403, "SOLARSYSTEM"),
    ],
)
def test_public_files(data, name, count, timeref):
    events = read_events(data / name)
    assert (len(events), events.timeref) == (count, timeref)
    assert (np.diff(events.met) >= 0).all()


@pytest.mark.parametrize(("timeref", "site"), [("GEOCENTRIC", "geocenter"), ("SOLARSYSTEM", "barycenter")])
def test_pint_loads_written_events(tmp_path, timeref, site):
    use_ephemeris("DE421", "test")
    events = replace(photons(10, 1)[0], timeref=timeref)
    write_events(tmp_path / "out.fits", events)
    toas = load_Fermi_TOAs(str(tmp_path / "out.fits"), weightcolumn="WEIGHT")
    assert {toa.obs for toa in toas} == {site}
    mjds = np.array([toa.mjd.to_value("mjd", "long") for toa in toas])
    assert np.abs(mjds - events.mjds).max() * 86400 < 2e-7
    np.testing.assert_allclose([float(toa.flags["weight"]) for toa in toas], events.weights)
