from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st

from enterprise_gamma import notices
from enterprise_gamma.data.events.ft1 import read_events, write_events
from enterprise_gamma.data.pulsar import GammaPulsar
from enterprise_gamma.data.spacecraft.orbit_rebuild import zeniths
from enterprise_gamma.data.spacecraft.positions import locate
from enterprise_gamma.errors import InputError
from tests.data.mock_fermi import START, delay_errors, orbit, photons, write_table

ROWS = START + 30.0 * np.arange(2881)
WITH_FT2 = [
    ("J0030+0451/J0030+0451_w323_ft1weights.fits", "J0030+0451/lat_spacecraft_weekly_w323_p202_v001.fits"),
    ("crab/p7v6_ft1.fits.gz", "crab/p7v6_ft2.fits.gz"),
]


def rms(values):
    return np.sqrt(np.mean(values**2))


def write_ft2(path, starts, **changes):
    columns = {"START": starts, "STOP": starts + 30, "SC_POSITION": orbit(starts)[0].astype("f4")}
    return write_table(path, "SC_DATA", columns | changes)


def errors_of_kept(located, events, truth):
    return delay_errors(located, truth[np.searchsorted(events.met, located.events.met)])


def test_ft2_positions(tmp_path):
    events, truth = photons(500, 1)
    located = locate(events, write_ft2(tmp_path / "ft2.fits", ROWS))
    assert located.error == 0
    assert np.abs(located.positions - truth).max() < 1


def test_weekly_files_in_any_order_overlapping_or_listed(tmp_path):
    events, truth = photons(500, 1)
    paths = [write_ft2(tmp_path / "b.fits", ROWS[1400:]), write_ft2(tmp_path / "a.fits", ROWS[:1500])]
    (tmp_path / "ft2.txt").write_text("a.fits\r\nb.fits\r\n")
    for ft2 in (paths, tmp_path / "ft2.txt"):
        assert np.abs(locate(events, ft2).positions - truth).max() < 1


def test_photons_in_gaps_and_outside_are_counted_and_left_out(tmp_path):
    events, truth = photons(20000, 1)
    ft2 = write_ft2(tmp_path / "ft2.fits", np.concatenate([ROWS[100:1000], ROWS[1200:2000]]))
    outside = (events.met < ROWS[100]) | (events.met > ROWS[2000])
    in_gap = (events.met > ROWS[1000]) & (events.met < ROWS[1200])
    with notices.collected() as said:
        located = locate(events, ft2)
    kept = ~outside & ~in_gap
    assert (events.met[kept] > ROWS[1999]).any() or (np.abs(events.met - ROWS[999] - 15) < 15).any()
    np.testing.assert_array_equal(located.events.met, events.met[kept])
    assert np.abs(located.positions - truth[kept]).max() < 3
    assert f"{outside.sum()} lie outside" in said[0] and f"{in_gap.sum()} in its gaps" in said[0]


def test_without_stop_times_nothing_follows_the_last_row(tmp_path):
    events, truth = photons(5000, 1)
    columns = {"START": ROWS[:1440], "SC_POSITION": orbit(ROWS[:1440])[0]}
    located = locate(events, write_table(tmp_path / "ft2.fits", "SC_DATA", columns))
    assert np.abs(located.positions - truth[events.met <= ROWS[1439]]).max() < 1


def test_impossible_ft2_rows_are_bridged(tmp_path):
    events, truth = photons(5000, 1)
    positions = orbit(ROWS)[0]
    positions[5::50], positions[30::50] = 0, np.nan
    with notices.collected() as said:
        located = locate(events, write_ft2(tmp_path / "ft2.fits", ROWS, SC_POSITION=positions))
    assert np.abs(located.positions - truth).max() < 5
    assert "row 6" in said[0]


def test_unusable_ft2_files(tmp_path):
    events = photons(50, 1)[0]
    write_events(tmp_path / "ft1.fits", events)
    cases = {
        "cover no photon": write_ft2(tmp_path / "late.fits", ROWS + 1e6),
        "in metres": write_ft2(tmp_path / "km.fits", ROWS, SC_POSITION=orbit(ROWS)[0] / 1e3),
        "lacks the column": write_table(tmp_path / "bare.fits", "SC_DATA", {"START": ROWS}),
        "under two": write_ft2(tmp_path / "none.fits", ROWS[:0]),
        r"is an event \(FT1\) file": tmp_path / "ft1.fits",
        "is empty": [],
    }
    for cause, ft2 in cases.items():
        with pytest.raises(InputError, match=cause):
            locate(events, ft2)
    with pytest.raises(InputError, match="need no spacecraft"):
        locate(replace(events, timeref="GEOCENTRIC"))


@given(st.floats(-85, 85), st.integers(0, 100))
def test_one_zenith_is_the_true_one(dec, seed):
    events, truth = photons(30, 5, dec, seed)
    up = truth / np.linalg.norm(truth, axis=1, keepdims=True)
    misses = np.nanmin(np.linalg.norm(zeniths(events.directions) - up[:, None], axis=2), axis=1)
    assert np.median(misses) < 2e-6


@pytest.mark.parametrize(
    ("count", "days", "dec", "changes"),
    [
        (200, 120, 20, {}),
        (200, 120, -88, {}),
        (200, 120, 68, {}),
        (200, 120, 0, {"drag": 1e-3, "revolutions": 15.25}),
        (30000, 2, 20, {}),
        (300, 0.2, -45, {}),
    ],
)
def test_the_rebuilt_orbit_matches_sgp4(count, days, dec, changes):
    path = partial(orbit, **changes)
    events, truth = photons(count, days, dec, path=path)
    with notices.collected() as said:
        located = locate(events)
    assert len(located.events) >= 0.999 * len(events)
    assert rms(errors_of_kept(located, events, truth)) < located.error < 1e-6
    assert f"{located.error * 1e6:.2f} us" in said[0]


def test_cuts_do_not_starve_the_fit():
    events, truth = photons(400, 100)
    few = np.arange(5, len(events), 80)
    assert rms(delay_errors(locate(events.select(few)), truth[few])) < 1e-6
    with pytest.raises(InputError, match=r"too sparse.*--ft2"):
        locate(replace(events.select(few), uncut=None))


def test_photons_with_wrong_angles_or_no_neighbours_are_left_out():
    events, truth = photons(1200, 200)
    days = (events.met - START) / 86400
    rows = np.append(np.flatnonzero(days < 100), len(events) - 1)
    events, truth = replace(events.select(rows), uncut=None), truth[rows]
    events.directions[10::40, 3] += 20
    events.directions[25::80, 2] += 1
    events.directions[7] = np.nan
    bad = np.r_[7, 10 : len(rows) : 40, 25 : len(rows) : 80, len(rows) - 1]
    with notices.collected() as said:
        located = locate(events)
    np.testing.assert_array_equal(located.events.met, np.delete(events.met, bad))
    assert rms(errors_of_kept(located, events, truth)) < 1e-6
    assert f"Left out {len(bad)} of" in said[1]


def test_a_manoeuvre_never_gives_a_wrong_position():
    def with_burn(met):
        late = np.maximum(met - START - 30 * 86400, 0)
        positions = orbit(met - 1e-4 * late)[0]  # slower by 1e-4, and so higher by 460 m
        return [positions * (1 + 2e-4 / 3 * (late > 0))[:, None]]

    events, truth = photons(300, 60, path=with_burn)
    located = locate(events)
    assert len(located.events) > 0.7 * len(events)
    assert rms(errors_of_kept(located, events, truth)) < 1e-6


def test_missing_or_meaningless_angles_ask_for_the_ft2():
    events = photons(200, 20)[0]
    shuffled = np.random.default_rng(0).permutation(events.directions)
    for directions in (None, shuffled, np.zeros_like(shuffled), np.full_like(shuffled, np.nan)):
        with pytest.raises(InputError, match="--ft2"):
            locate(replace(events, directions=directions))


@pytest.mark.parametrize(("ft1", "ft2"), WITH_FT2)
def test_the_rebuilt_orbit_matches_real_ft2_files(data, ft1, ft2):
    events = read_events(data / ft1)
    rebuilt, tabulated = locate(events), locate(events, data / ft2)
    assert len(rebuilt.events) == len(tabulated.events) == len(events)
    error = rms(delay_errors(rebuilt, tabulated.positions))
    assert error < 1e-6
    assert 0.5 < rebuilt.error / error < 2


@pytest.mark.parametrize(
    "ft1", ["J1526-2744/J1526-2744_gtsrcprob_cut.fits", "B1957+20/B1957+20_GPTA_DR1_wcut.fits"]
)
def test_whole_missions_keep_their_photons(data, ft1):
    events = read_events(data / ft1)
    assert len(locate(events).events) >= 0.999 * len(events)


@pytest.mark.filterwarnings("ignore:.*after FINISH")
def test_phases_match_those_folded_with_the_real_ft2(data):
    ft1 = data / "J1526-2744" / "J1526-2744_gtsrcprob_cut.fits"
    psr = GammaPulsar(data / "J1526-2744" / "J1526-2744.par", ft1)
    rows = np.sort(np.array(fits.getdata(ft1, "EVENTS")), order="TIME")
    turns = np.exp(2j * np.pi * (psr.phases - rows["PULSE_PHASE"][np.isin(rows["TIME"], psr.events.met)]))
    delays = np.angle(turns / turns.mean()) / (2 * np.pi * psr.spin_frequency)
    basis = np.linalg.qr(psr.Mmat / np.linalg.norm(psr.Mmat, axis=0))[0]
    assert rms(delays - basis @ (basis.T @ delays)) < 1.5e-6
