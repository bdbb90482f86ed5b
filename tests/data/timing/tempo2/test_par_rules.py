"""Each line of tempo2's against the same in PINT's terms, or against its formula."""

import re
from pathlib import Path

import erfa
import numpy as np
import pytest
from astropy.time import Time
from astropy.utils import iers
from hypothesis import given, settings
from hypothesis import strategies as st
from pint.observatory import get_observatory

from enterprise_gamma.compat.pint_offline import quiet_pint
from enterprise_gamma.data.timing.tempo2 import rules, toa_rules
from tests.data.timing.tempo2.twins import (
    DISPERSION,
    MJDS,
    QUIET,
    TEMPO2,
    assert_same,
    assert_written_faithfully,
    gap,
    lines,
    read,
    tim,
)
from tests.data.timing_samples import PAR

BIN = "DMX_{0} 0.002{1}\nDMXR1_{0} 54000\nDMXR2_{0} 55000\n"
NODES, OFFSETS = [54600, 55000, 55300], [2e-3, -1e-3, 4e-3]
DMOFF = "".join(f"DMOFF {mjd} {dm} 1e-4\n" for mjd, dm in zip(NODES, OFFSETS, strict=True))
IFUNC = "".join(f"IFUNC{k + 1} {NODES[k]} {OFFSETS[k] / 10} 0\n" for k in range(3))
GLITCH = "GLEP_1 54900\nGLF0D_1 1e-9\nGLTD_1 100\n"
OLD = QUIET.replace("NE_SW 0", "NE_SW 9.961") + "T2CMETHOD TEMPO\n"
TWINS = {
    "switch off": ("PLANET_SHAPIRO -1\n", ""),
    "DMX with no flag": (BIN.format("0001", ""), BIN.format("0001", " 0")),
    "DMX from two": (BIN.format("2", " 1"), BIN.format("0001", " 1")),
    "spare range": ("DMXR1_0003 54000\nDMXR2_0003 55000\n", ""),
    "Taylor": ("DM_SERIES TAYLOR\nDM1 1e-3\nDM2 1e-3\n", "DMEPOCH 55000\nDM1 1e-3\nDM2 1e-3\n"),
    "polynomial": ("DM_SERIES POLY\nDM2 1e-3 1\nDM3 1e-3\n", "DMEPOCH 55000\nDM1 0\nDM2 2e-3 1\nDM3 6e-3\n"),
    "no harmonics": ("TNRedAmp -14\nTNRedGam 3\nTNRedC 0\nTNDMAmp -13\nTNDMGam 2\nTNDMC 0\n", ""),
    "FD gap": ("FD1 1e-5 1\nFD3 2e-5\n", "FD1 1e-5 1\nFD2 0\nFD3 2e-5\n"),
    "numbered JUMP": (
        "JUMP1 -fe f1 1e-5 1\nJUMP_0002 -fe f2 2e-5 0\n",
        "JUMP -fe f1 1e-5 1\nJUMP -fe f2 2e-5 0\n",
    ),
    "JUMP twice": ("JUMP -fe f1 1e-5 1\nJUMP -fe f1 2e-5 0\n", "JUMP -fe f1 3e-5 1\n"),
    "JUMP with no value": ("JUMP -fe f1\n", "JUMP -fe f1 0 1\n"),
    "JUMP by range": ("JUMP FREQ 700 1400 1e-5 1\n", "JUMP -fe f0 1e-5 1\n"),
    "JUMP by part of a name": ("JUMP NAME 19 1e-5 0\n", "JUMP NAME t19 1e-5 0\n"),
    "no wind": ("NE_SW 8\nIPM 0\n", ""),
    "second recovery": (
        GLITCH + "GLF0D2_1 2e-9\nGLTD2_1 9\n",
        GLITCH + "GLEP_2 54900\nGLF0D_2 2e-9\nGLTD_2 9\n",
    ),
    "wave frequency": (
        "WAVEEPOCH 55000\nWAVE_FREQ 0.5\nWAVE1 1e-4 2e-4\n",
        f"WAVEEPOCH 55000\nWAVE_OM {np.pi / 365.25}\nWAVE1 1e-4 2e-4\n",
    ),
}


@pytest.mark.parametrize("name", TWINS)
def test_a_line_means_what_its_twin_means_to_pint(name):
    quirk, plain = TWINS[name]
    keys = {line.split()[0] for line in quirk.splitlines()}
    base = "".join(line for line in TEMPO2.splitlines(keepends=True) if line.split()[0] not in keys)
    psr = read(base + quirk)
    assert_same(psr, read(PAR + plain))
    assert not psr.warned


@pytest.mark.parametrize(
    ("sign", "meaning"),
    [
        ("EPHVER 5\nUNITS TDB", "NE_SW 4\nPLANET_SHAPIRO Y\nCORRECT_TROPOSPHERE Y\nDILATEFREQ Y\n"),
        ("EPHVER 2", OLD),
        ("EPHVER TEMPO1", OLD),
    ],
)
def test_the_defaults_are_those_of_the_version(sign, meaning):
    toas = tim(site="gbt")
    silent = read(PAR.replace("UNITS TDB", sign), toas)
    assert_same(silent, read(TEMPO2.replace(QUIET, meaning), toas))
    assert gap(silent, read(TEMPO2, toas)) > 1e-7


def test_tempos_earth_lacks_the_polar_motion():
    toas = tim(site="gbt")
    old, new = read(TEMPO2 + "T2CMETHOD TEMPO\n", toas), read(TEMPO2, toas)
    times, site = Time(MJDS, format="mjd"), get_observatory("gbt").earth_location_itrf()
    with quiet_pint():
        pole, ut1 = (
            [angle.to_value("rad") for angle in iers.earth_orientation_table.get().pm_xy(times)],
            times.ut1,
        )
    turned = erfa.c2t06a(times.tt.jd1, times.tt.jd2, ut1.jd1, ut1.jd2, *pole)
    still = erfa.c2t06a(times.tt.jd1, times.tt.jd2, ut1.jd1, ut1.jd2, 0.0, 0.0)
    expected = np.array([part.to_value("lsec") for part in site.geocentric]) @ (still - turned) @ new.pos
    assert np.ptp(expected) > 4e-8
    assert gap(old, new, expected) < 0.25 * np.ptp(expected)  # the rest is the error of the old precession


def test_a_file_that_pint_wrote_keeps_its_meaning():
    assert_same(read(f"# PINT_version: 1.1\n{PAR}EPHVER 5\n"), read(PAR))


def test_the_last_of_a_repeated_parameter_counts():
    psr = read(TEMPO2 + "F1 -1.6e-15 1\n")
    assert_same(psr, read(PAR.replace("-1.5e-15", "-1.6e-15")))
    assert "overrules line 5" in psr.warned


def test_a_period_stands_for_a_frequency():
    spin = re.compile(r"F0 .*\nF1 .*\n")
    assert_same(
        read(spin.sub("P0 0.005 1\nP1 0.04 1\n", TEMPO2)), read(spin.sub("F0 200 1\nF1 -1.6e-12 1\n", PAR))
    )


def test_a_b_name_leaves_an_ecliptic_position_in_j2000():
    text = re.sub(r"RAJ .*\nDECJ .*\n", "ELONG 150 1\nELAT 52 1\n", TEMPO2)
    assert np.allclose(read(text.replace("PSRJ J1234+5678", "PSR B1232+56")).pos, read(text).pos, atol=1e-9)


@pytest.mark.parametrize(
    ("text", "delay"),
    [
        ("DMMODEL DM 0\n" + DMOFF, lambda f: DISPERSION * np.interp(MJDS, NODES, OFFSETS) / f**2),
        ("DM_S1YR 1e-3\n", lambda f: DISPERSION * 1e-3 * np.sin(2 * np.pi * (MJDS - 55000) / 365.25) / f**2),
        ("FDDC 1e3\nFDDI 2.5\n", lambda f: 1e3 / f**2.5),
        ("SIFUNC 2\n" + IFUNC, lambda f: -np.interp(MJDS, NODES, OFFSETS) / 10),
        ("SIFUNC 0\n" + IFUNC, lambda f: -np.take(OFFSETS, np.digitize(MJDS, NODES[1:])) / 10),
        ("TOFFSET 1000 2000 0 55000 0 3e-5\n", lambda f: -3e-5 * ((abs(f - 1400) < 1) & (MJDS < 55000))),
    ],
    ids=["DMMODEL", "yearly DM", "FDDC", "IFUNC lines", "IFUNC steps", "TOFFSET"],
)
def test_a_delay_that_pint_lacks_follows_its_formula(text, delay):
    psr = read(TEMPO2 + text)
    expected = -delay(np.asarray(psr.freqs, float))
    assert np.ptp(expected) > 1e-6
    assert gap(psr, read(), expected) < (
        7e-9 if "TOFFSET" in text else 1e-9
    )  # which the Earth's speed scales
    assert_written_faithfully(psr)


def test_fitted_dm_nodes_are_columns_in_place_of_the_dm():
    psr = read(TEMPO2.replace("DM 12.5", "DM 12.5 1") + "DMMODEL DM 1\nCONSTRAIN DMMODEL\n" + DMOFF)
    assert "DM" not in psr.fitpars and not psr.warned
    for index, node in enumerate(np.eye(3), start=1):
        expected = DISPERSION * np.interp(MJDS, NODES, node) / psr.freqs**2
        assert np.allclose(
            psr.Mmat[:, psr.fitpars.index(f"DMOFF_{index:04d}")], expected, rtol=1e-5, atol=1e-9
        )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("JUMP TEL coe 1e-5 0\n", "by a fault"),
        (DMOFF, "no DMMODEL"),
        ("DM1 0\nDM2 1e-3 0\n", "DM_SERIES POLY"),
        ("SWM 1\n", "spherical"),
        ("SATJUMP -fe f1 1\n", "SATJUMP"),
    ],
)
def test_what_cannot_be_followed_is_a_warning(text, cause):
    assert cause in read(TEMPO2 + text).warned


@settings(max_examples=12)
@given(st.data())
def test_a_respelling_gives_the_same_pulsar(data):
    names = data.draw(st.sets(st.sampled_from(["DMX from two", "polynomial", "FD gap", "numbered JUMP"])))
    quirk, plain = ("".join(TWINS[name][side] for name in sorted(names)) for side in (0, 1))
    order = data.draw(st.permutations((TEMPO2 + quirk).splitlines(keepends=True)))
    case = data.draw(st.sampled_from([str, lambda line: re.sub(r"^\w+", lambda key: key[0].lower(), line)]))
    seconds, cut = data.draw(st.integers(-3, 3)), data.draw(st.integers(1, 19))
    flag = data.draw(st.sampled_from([f"-addsat {seconds:+}", f"-to {seconds}", f"-to {seconds - 1} -to 1"]))
    inner = f"FORMAT 1\nTIME {seconds}\nCable swapped\n" + "".join(lines(late=-seconds)[:cut])
    outer = "FORMAT 1\nINCLUDE in.tim\n" + "".join(lines(flag, late=-seconds)[cut:])
    assert_same(read("".join(map(case, order)), outer, ("in.tim", inner)), read(PAR + plain))


def test_the_manual_lists_the_rules():
    manual = (Path(__file__).parents[4] / "docs" / "tempo2.md").read_text()
    rows = [f"| {rule.written} | {rule.meaning} |" for rule in (*rules.FOR_ALL, *rules.FOR_TEMPO2)]
    rows += [f"| `-{flag}` | {rule.meaning} |" for flag, rule in toa_rules.FLAGS.items()]
    assert not [row for row in rows if row not in manual]
