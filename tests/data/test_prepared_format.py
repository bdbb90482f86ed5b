"""The stored form of a prepared pulsar, which users' files depend on for good.

Nothing about a released version may be edited here. If a test fails because a record or a column has changed,
raise `prepared.VERSION`, make `read_prepared` convert the older versions, and describe the new one beside them.
"""

import json

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import feather

from enterprise_gamma import GammaPulsar
from enterprise_gamma.data import prepared
from enterprise_gamma.data.folding import arrivals

KEY = b"enterprise_gamma.GammaPulsar"
RECORDS = {
    1: {
        "Prepared": "inputs folded design flags notices",
        "Inputs": "par solution rows events fitpars position_error checksums tim_files tim_lines tim_noise",
        "Par": "model ephem text extra_lines source units radio_lines unknown_lines",
        "Line": "number key words",
        "Solution": "model wavex orbwaves",
        "Waves": "epoch frequencies sines cosines",
        "Rows": "photons radio zero is_photon",
        "Arrivals": "columns flags",
        "Events": "met mjdref timeref weights energies directions sources ephemeris uncut",
        "Folded": "toas phases residuals spin_frequencies spin_wander orbit_wander freqs",
    }
}
COLUMNS = {
    1: {
        **dict.fromkeys(["tdbld", "obs", "pulse_number", "delta_pulse_number"], "None"),
        **{"mjd_float": "d", "freq": "MHz", "error": "us", "tropo_delay": "s", "ssb_obs_pos": "km"},
        **dict.fromkeys(["ssb_obs_vel", "ssb_obs_vel_ecl"], "km / s"),
        **{f"obs_{body}_pos": "km" for body in ("sun", "jupiter", "saturn", "venus", "uranus", "neptune")},
    }
}
RECORDS[2] = RECORDS[1] | {"Par": RECORDS[1]["Par"] + " toa_lines record"}
RECORDS[3] = RECORDS[2] | {"Events": RECORDS[2]["Events"] + " mission"}
COLUMNS[3] = COLUMNS[2] = COLUMNS[1]
MODEL = """PSR J0000+0000
EPHEM DE421
UNITS TDB
RAJ 00:00:00
DECJ 00:00:00
F0 100 1
PEPOCH 55000
BINARY ELL1
A1 0.001
PB 1
TASC 55000
EPS1 0
EPS2 0
TZRMJD 55000
TZRSITE ssb
TZRFRQ inf
"""

# Three photons and a radio TOA at the barycentre, with one WaveX and one ORBWAVE term, folded on paper.
SECONDS = np.array([1000.001, 30000.002, 50000.003, 70000.004])
MJDS = 55000 + SECONDS.astype(np.longdouble) / 86400
WAVE = np.sin(2 * np.pi * 1e-6 * SECONDS)
ANGLE = 2 * np.pi * (SECONDS / 86400 + 0.01 * WAVE)
PHASES = 100 * (SECONDS - 0.001 * np.sin(ANGLE) - 2e-4 * WAVE) % 1
DESIGN = np.column_stack([np.full(4, 0.01), -SECONDS / 100])


class Version1:
    """The cells and the JSON of a file, spelled out with no help from the package."""

    def __init__(self):
        self.cells = {}

    def array(self, values, long=False):
        values, name = np.asarray(values), f"cell{len(self.cells)}"
        flat = values.ravel()
        if long:
            flat = np.append(flat.astype(float), (flat - flat.astype(float)).astype(float))
        self.cells[name] = pa.LargeListArray.from_arrays([0, len(flat)], pa.array(flat.tolist()))
        return {"kind": "array", "cell": name, "shape": list(values.shape), "long": long}

    def waves(self, sine):
        terms = {"frequencies": self.array([1e-6]), "sines": self.array([sine]), "cosines": self.array([0.0])}
        return node("Waves", epoch=self.array(np.longdouble(55000), long=True), **terms)

    def arrivals(self, mjds, flags=None, **more):
        size = len(mjds)
        columns = {
            "mjd_float": mjds.astype(float),
            "obs": ["barycenter"] * size,
            "freq": [np.inf] * size,
            "ssb_obs_pos": np.zeros((size, 3)),
            "obs_sun_pos": np.full((size, 3), 5e5),
        }
        columns = {name: self.array(values) for name, values in (columns | more).items()}
        flags = {name: self.array(values) for name, values in (flags or {}).items()}
        columns = node("dict", tdbld=self.array(mjds, long=True), **columns)
        return node("Arrivals", columns=columns, flags=node("dict", **flags))

    def rows(self):
        radio = {"freq": [1400.0], "error": [2.0], "delta_pulse_number": [0.0], "ssb_obs_vel": [[0.0] * 3]}
        return node(
            "Rows",
            photons=self.arrivals(MJDS[:3]),
            radio=self.arrivals(MJDS[3:], {"f": ["L"]}, **radio),
            zero=self.arrivals(np.array([55000], np.longdouble)),
            is_photon=self.array([True, True, True, False]),
        )

    def inputs(self):
        par = node(
            "Par",
            model=None,
            ephem="DE421",
            text="the original text",
            extra_lines=items("list", "TN_REDAMP -13"),
            source="my.par",
            units="TDB",
            radio_lines=items("list"),
            unknown_lines=items("list", node("Line", number=7, key="ODD", words=items("list", "1"))),
        )
        events = node(
            "Events",
            met=self.array(SECONDS[:3]),
            mjdref=self.array(np.longdouble(55000), long=True),
            timeref="SOLARSYSTEM",
            weights=self.array([0.1, 0.5, 0.9]),
            energies=self.array([100.0, 200.0, 300.0]),
            directions=None,
            sources=items("tuple", "my.fits"),
            ephemeris="JPL-DE405",
            uncut=None,
        )
        return node(
            "Inputs",
            par=par,
            solution=node("Solution", model=MODEL, wavex=self.waves(2e-4), orbwaves=self.waves(0.01)),
            rows=self.rows(),
            events=events,
            fitpars=items("list", "Offset", "F0"),
            position_error=0.0,
            checksums=node("dict", **{"my.par": "abc"}),
            tim_files=self.array(["my.tim"]),
            tim_lines=self.array([2]),
            tim_noise=node("dict", efac=1.5),
        )

    def write(self, path):
        folded = {
            "toas": MJDS.astype(float) * 86400,
            "phases": PHASES,
            "residuals": (PHASES - np.rint(PHASES)) / 100,
            "spin_frequencies": [100.0] * 4,
            "spin_wander": 2e-4 * WAVE,
            "orbit_wander": -864 * WAVE,
            "freqs": [np.inf, np.inf, np.inf, 1400.0],
        }
        pulsar = node(
            "Prepared",
            inputs=self.inputs(),
            folded=node("Folded", **{name: self.array(values) for name, values in folded.items()}),
            design=items("tuple", self.array(DESIGN), self.array(-2e-3 * np.pi / 86400 * np.cos(ANGLE))),
            flags=node("dict", half=self.array(["a", "a", "b", "b"])),
            notices=items("list", "A notice."),
        )
        metadata = {KEY: json.dumps({"version": 1, "pulsar": pulsar})}
        feather.write_feather(pa.table(self.cells, metadata=metadata), path)
        return path


def node(kind, **parts):
    return {"kind": kind, "parts": parts}


def items(kind, *parts):
    return node(kind, **{str(index): part for index, part in enumerate(parts)})


def contents(path):
    """A file's JSON, with the values of each array in place of the name of its cell."""
    table = feather.read_table(path)

    def fill(part):
        return part | {"cell": table[part["cell"]][0].as_py()} if part.get("kind") == "array" else part

    return json.loads(table.schema.metadata[KEY], object_hook=fill)


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    return Version1().write(tmp_path_factory.mktemp("format") / "first.feather")


def test_the_records_and_columns_are_those_of_this_version():
    fields = {name: " ".join(kind.__dataclass_fields__) for name, kind in prepared._RECORDS.items()}
    assert fields == RECORDS[prepared.VERSION]
    assert {name: str(unit) for name, unit in arrivals._UNITS.items()} == COLUMNS[prepared.VERSION]


def test_version_1_opens(first):
    psr = GammaPulsar.load(first)
    assert (psr.name, psr.fitpars, psr.notices) == ("J0000+0000", ["Offset", "F0"], ["A notice."])
    assert np.array_equal(psr.phases, PHASES) and np.array_equal(psr.Mmat, DESIGN)
    assert np.array_equal(psr.events.mjds, MJDS[:3])
    assert np.array_equal(psr.weights, [0.1, 0.5, 0.9, np.nan], equal_nan=True)
    assert (psr.toaerrs[3], psr.tim_lines[3], psr.noisedict) == (2e-6, 2, {"efac": 1.5})
    assert list(psr.flags["f"]) == ["LAT", "LAT", "LAT", "L"] and list(psr.flags["half"]) == list("aabb")
    assert "TN_REDAMP -13" in psr.parfile and "# not used: ODD 1" in psr.parfile


def test_version_1_keeps_its_meaning(first):
    psr = GammaPulsar.load(first)
    again = psr.refit({})
    for name, tolerance in {"phases": 1e-6, "spin_wander": 1e-9, "orbit_wander": 1e-6, "Mmat": 1e-4}.items():
        assert np.abs(getattr(again, name) - getattr(psr, name)).max() < tolerance, name


def test_the_writer_writes_version_3(first, tmp_path):
    GammaPulsar.load(first).save(tmp_path / "again.feather")
    written, expected = contents(tmp_path / "again.feather"), contents(first)
    for description in (written, expected):  # PINT spells the same model in its own way
        assert "F0" in description["pulsar"]["parts"]["inputs"]["parts"]["solution"]["parts"].pop("model")
    empty = {"toa_lines": {"kind": "list", "parts": {}}, "record": {"kind": "dict", "parts": {}}}
    expected["pulsar"]["parts"]["inputs"]["parts"]["par"]["parts"] |= empty
    expected["pulsar"]["parts"]["inputs"]["parts"]["events"]["parts"] |= {"mission": "Fermi"}
    assert written == expected | {"version": 3}
