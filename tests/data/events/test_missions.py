"""X-ray events and orbit files: real ones, and files made in each mission's layout."""

import numpy as np
import pytest
from astropy.io import fits
from pint.event_toas import get_event_TOAs
from pint.eventstats import hm
from pint.observatory import Observatory
from pint.observatory.satellite_obs import get_satellite_observatory
from scipy.constants import speed_of_light

import enterprise_gamma as eg
from enterprise_gamma.data.events.ft1 import FERMI_MJDREF, read_events
from enterprise_gamma.data.folding.arrivals import body_state
from enterprise_gamma.data.folding.clocks import optional_clocks
from enterprise_gamma.data.spacecraft.orbit_model import EARTH_GM
from tests.data.mock_fermi import START, orbit, write_table
from tests.data.plain_pint import ISOLATED, apart, pint_phases, pulsar

PAR = ISOLATED.replace(" 1\n", "\n")
ROWS = np.arange(0.0, 6001, 60)
TIMES = np.sort(np.random.default_rng(0).uniform(200, 5800, 40))
EPOCHS = {
    "NICER": (56658, 0.000777592592592593),
    "XTE": (49353, 0.000696574074),
    "NuSTAR": (55197, 0.00076601852),
    "SWIFT": (51910, 0.00074287037),
    "XMM": (50814, 0.0),
}


def header(telescope):
    day, part = EPOCHS[telescope]
    return {"TELESCOP": telescope, "MJDREFI": day, "MJDREFF": part}


def met(telescope, seconds):
    """The mission's own count, for seconds since one date."""
    return float((FERMI_MJDREF - sum(map(np.longdouble, EPOCHS[telescope]))) * 86400 + START) + seconds


def path_of(telescope, seconds):
    if telescope != "XMM":
        return orbit(START + seconds)
    radius = 1e8
    angle = np.sqrt(EARTH_GM / radius**3) * seconds + 0.3
    return [radius * np.column_stack([np.cos(angle), 0.6 * np.sin(angle), 0.8 * np.sin(angle)])] * 2


def events_file(path, telescope, seconds=TIMES, columns=None, **keywords):
    zero = {"NICER": -1.0, "XTE": 3.37842846}.get(telescope, 0.0)
    channels = {"PHA" if telescope == "XTE" else "PI": np.arange(30, 30 + len(seconds), dtype="i2")}
    table = {"TIME": met(telescope, seconds) - zero} | channels | (columns or {})
    keywords = header(telescope) | {"TIMEZERO": zero, "CLOCKAPP": True} | keywords
    return write_table(path, "XTE_SE" if telescope == "XTE" else "EVENTS", table, **keywords)


def orbit_file(path, telescope, units=None, **keywords):
    place, speed = path_of(telescope, ROWS)
    columns = {"TIME": met(telescope, ROWS)}
    if telescope in ("NuSTAR", "SWIFT"):
        columns |= {"POSITION": place / 1e3, "VELOCITY": speed / 1e3}
    elif telescope == "XMM":
        columns |= {
            f"{frame}_{axis}": place[:, n + s] / 1e3
            for frame, s in (("GSE", -1), ("GEI", 0))
            for n, axis in enumerate("XYZ")
        }
    else:
        columns |= dict(zip(("X", "Y", "Z", "Vx", "Vy", "Vz"), [*place.T, *speed.T], strict=True))
    name = {"XTE": "XTE_PE", "SWIFT": "PREFILTER"}.get(telescope, "ORBIT")
    return write_table(path, name, columns, units, **header(telescope) | keywords)


@pytest.mark.parametrize("telescope", ["NICER", "XTE", "NuSTAR"])
def test_spacecraft_times_fold_as_in_pint(telescope, tmp_path, monkeypatch):
    events, path = events_file(tmp_path / "a.evt", telescope), orbit_file(tmp_path / "a.fits", telescope)
    psr = pulsar(PAR, events, tmp_path, ft2=path)
    monkeypatch.setattr(Observatory, "_registry", dict(Observatory._registry))
    get_satellite_observatory(telescope.lower(), str(path), overwrite=True, apply_gps2utc=False)
    with optional_clocks():
        toas = get_event_TOAs(str(events), telescope.lower(), ephem="DE421")
    assert apart(psr, pint_phases(PAR, toas)) < 1.5e-7


@pytest.mark.parametrize("telescope", EPOCHS)
def test_spacecraft_times_fold_as_those_moved_to_the_geocentre_by_hand(telescope, tmp_path):
    path = orbit_file(tmp_path / "a.fits", telescope)
    psr = pulsar(PAR, events_file(tmp_path / "a.evt", telescope), tmp_path, ft2=path)
    place, velocity = path_of(telescope, TIMES)[0], 1e3 * body_state("earth", psr.events.mjds, "DE421")[1]
    ahead = np.sum(place * (psr.pos_t + velocity / speed_of_light), axis=1) / speed_of_light
    later = (
        ahead + np.sum(velocity * psr.pos_t, axis=1) / speed_of_light * -ahead
    )  # The Earth moves meanwhile.
    moved = events_file(tmp_path / "b.evt", telescope, TIMES + later, TIMEREF="GEOCENTER")
    assert np.abs(ahead).max() > 0.01
    assert apart(psr, pulsar(PAR, moved, tmp_path).phases) < 3e-7


@pytest.mark.parametrize(
    ("telescope", "name", "kev"),
    [
        ("NICER", "NICER", 0.3),
        ("NuSTAR", "NuSTAR", 2.8),
        ("SWIFT", "Swift", 0.3),
        ("XMM", "XMM", 0.03),
        ("XTE", "RXTE", np.nan),
    ],
)
def test_barycentred_events_keep_their_mission_and_energies(telescope, name, kev, tmp_path):
    ratio = {"PI_RATIO": np.full(40, 0.9), "WEIGHT": np.full(40, 1.2)}
    events = events_file(tmp_path / "a.evt", telescope, columns=ratio, TIMEREF="SOLARSYSTEM", TIMESYS="TDB")
    pulsar(PAR, events, tmp_path).save(tmp_path / "a.feather")
    psr = eg.GammaPulsar.load(tmp_path / "a.feather")
    assert set(psr.backend_flags) == {name} and psr.weights.min() == 1
    np.testing.assert_allclose(psr.energies[0], kev / 1e3)
    said = " ".join(psr.notices)
    assert "source's region" in said and "gtsrcprob" not in said


def test_energy_cuts_include_the_channels_at_both_ends(tmp_path):
    assert len(read_events(events_file(tmp_path / "a.evt", "NICER"), energy_range=(0.00033, 0.00057))) == 25
    with pytest.raises(eg.InputError, match="mission's tools"):
        read_events(events_file(tmp_path / "b.evt", "XTE"), energy_range=(0.002, 0.01))


def test_photons_that_share_a_time_are_kept_unless_files_overlap(tmp_path):
    seconds, same = np.repeat([1.0, 2, 3], 3), {"PI": np.full(9, 50)}
    first, copy = (events_file(tmp_path / name, "NuSTAR", seconds, same, INSTRUME="FPMA") for name in "ab")
    other = events_file(tmp_path / "c", "NuSTAR", seconds, same, INSTRUME="FPMB")
    assert [len(read_events(paths)) for paths in ([first], [first, copy], [first, other, copy])] == [9, 9, 18]


@pytest.mark.parametrize(
    ("telescope", "keywords", "doubt"),
    [
        ("NuSTAR", {"CLOCKAPP": False}, "uncorrected clock.*0.1 s.*barycorr"),
        ("SWIFT", {"CLOCKAPP": None}, "uncorrected clock.*many seconds"),
        ("XMM", {"FRMTIME": 73}, "steps of 0.073 s"),
        ("SWIFT", {"TIMEDEL": 2.5}, "faster mode"),
    ],
)
def test_times_that_cannot_be_trusted_are_warned_of(telescope, keywords, doubt, tmp_path):
    events, path = (
        events_file(tmp_path / "a.evt", telescope, **keywords),
        orbit_file(tmp_path / "a.fits", telescope),
    )
    with pytest.warns(eg.ResultWarning, match=doubt):
        pulsar(PAR, events, tmp_path, ft2=path)


def test_wrong_files_get_the_missions_own_advice(tmp_path):
    events = events_file(tmp_path / "a.evt", "NICER")
    binned = write_table(tmp_path / "sa", "XTE_SA", {"TIME": TIMES}, **header("XTE"))
    cases = {
        r"ni\*\.orb.*barycorr": {},
        "is from RXTE, but the events are from NICER": {"ft2": orbit_file(tmp_path / "b", "XTE")},
        "not NICER's orbit in km": {"ft2": orbit_file(tmp_path / "c", "NICER", dict.fromkeys("XYZ", "km"))},
        "TIMESYS = TDB": {"ft2": orbit_file(tmp_path / "d", "NICER", TIMESYS="TDB")},
        r"orbit data .* for those dates\.$": {"ft2": orbit_file(tmp_path / "e", "NICER", TIMEZERO=1e5)},
        "is an event": {"ft2": events},
        "for the LAT alone": {"weights": "computed"},
        "one mission": {"events": [events, events_file(tmp_path / "f", "XMM")]},
        "is a spacecraft": {"events": tmp_path / "b"},
        "binned counts": {"events": binned},
    }
    for cause, options in cases.items():
        with pytest.raises(eg.InputError, match=cause):
            pulsar(PAR, folder=tmp_path, **{"events": events} | options)


def test_rxte_finds_b1509_as_pint_does(data):
    par, events, path = (next((data / "xray").glob(name)) for name in ("J1513*", "B1509*", "FPorbit*"))
    psr = eg.GammaPulsar(par, events, path, ephem="DE421", time_range=(55576.640, 55576.645))
    assert hm(psr.phases) == pytest.approx(87.5, abs=0.05)


def test_nicer_gives_the_orbital_phases_of_j0218_as_pint_does(data, tmp_path):
    par, events = (next((data / "xray").glob(name)) for name in ("PSR_J0218*", "J0218*"))
    with pytest.warns(eg.ResultWarning) as warned:
        eg.write_phases(par, events, tmp_path / "a.evt")
    assert any("DE200 in place of DE421, so its absolute phase" in str(own.message) for own in warned)
    np.testing.assert_allclose(
        fits.getdata(tmp_path / "a.evt")["ORBIT_PHASE"][[0, -1]], [0.1763, 0.3140], atol=5e-5
    )
