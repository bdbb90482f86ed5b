"""tempo2's orbits against the same in PINT's terms, or against their formulae."""

import numpy as np
import pytest

from tests.data.timing.tempo2.twins import MJDS, TEMPO2, assert_same, assert_written_faithfully, gap, read
from tests.data.timing_samples import DD, PAR

AXIS, PERIOD, NODE = 3.0, 8.0, 55001.25
CIRCLE = f"BINARY ELL1\nA1 {AXIS} 1\nPB {PERIOD} 1\nTASC {NODE}\nEPS1 0\nEPS2 0\n"
GENERAL, ORTHOMETRIC = (CIRCLE.replace("ELL1", name) for name in ("T2", "ELL1H"))
FREQUENCY = np.longdouble(1) / (PERIOD * 86400)
SERIES = CIRCLE.replace(f"PB {PERIOD}", f"FB0 {FREQUENCY}")
SKY = "PMRA 40\nPMDEC -70\nPX 6\n"
ANGLES = "KIN 50 1\nKOM 200 1\n"
TWINS = {
    "EPSnDOT": (CIRCLE + "EPS1DOT 3e-14\nEPS2DOT -2e-14\n", CIRCLE + "EPS1DOT 0.03\nEPS2DOT -0.02\n"),
    "PB with FB1": (CIRCLE + "FB1 1e-21 1\n", SERIES + "FB1 1e-21 1\n"),
    "FB0 with PBDOT": (SERIES + "PBDOT 1e-9 1\n", SERIES + f"FB1 {-1e-9 * FREQUENCY**2} 1\n"),
    "T2 as DD": (DD.replace("BINARY DD", "BINARY T2"), DD),
    "NHARM": (ORTHOMETRIC + "H3 1e-6\nH4 9e-7\nNHARM 12\n", ORTHOMETRIC + "H3 1e-6\nH4 9e-7\nNHARMS 12\n"),
    "H3 on ELL1": (CIRCLE + "H3 1e-6 1\n", CIRCLE),
    "SINI above 1": (CIRCLE + "M2 0.3\nSINI 1.02\n", CIRCLE + "M2 0.3\nSINI 1\n"),
}


@pytest.mark.parametrize("name", TWINS)
def test_an_orbit_means_what_its_twin_means_to_pint(name):
    psr = read(TEMPO2 + TWINS[name][0])
    assert_same(psr, read(PAR + TWINS[name][1]))
    assert bool(psr.warned) == (name in ("H3 on ELL1", "SINI above 1"))


def harmonics(phase, h3, stigma, last):
    """The Shapiro delay from its third harmonic on (Freire & Wex 2010, Eq. 10)."""
    orders = np.arange(3, last + 1)[:, None]
    return 4 * h3 * (stigma ** (orders - 3) / orders * np.cos(orders * (phase - np.pi / 2))).sum(axis=0)


@pytest.mark.parametrize(
    ("text", "h3", "last"),
    [
        (GENERAL + "H3 1e-6\nSTIG 0.7\n", 1e-6, 60),
        (ORTHOMETRIC + "H3 1e-6\nSTIG 0.7\n", 1e-6, 60),
        (ORTHOMETRIC + "H3 -1e-6\nSTIG 0.7\n", -1e-6, 60),
        (GENERAL + "H3 1e-6\nH4 7e-7\n", 1e-6, 4),
    ],
    ids=["T2", "ELL1H", "negative", "H4"],
)
def test_the_orthometric_delay_begins_at_the_third_harmonic(text, h3, last):
    psr = read(TEMPO2 + text)
    phase = 2 * np.pi * (psr.toas / 86400 - NODE) / PERIOD
    assert gap(psr, read(TEMPO2 + CIRCLE), -harmonics(phase, h3, 0.7, last)) < 1e-9
    assert_written_faithfully(psr)


def test_a_negative_h3_turns_the_delay_over():
    orbit = DD.replace("BINARY DD", "BINARY DDH").replace("M2 0.3\nSINI 0.9\n", "STIG 0.8\nH3 ")
    plus, none, minus = (read(f"{TEMPO2}{orbit}{h3}\n") for h3 in ("1e-6", "1e-30", "-1e-6"))
    assert gap(plus, none) > 1e-6
    assert gap(minus, none, none.residuals - plus.residuals) < 1e-9


def test_orbit_nodes_advance_the_orbit():
    nodes = ([54500, 55000, 55500], [1e-5, -2e-5, 3e-5])
    text = "SORBIFUNC 2 0\n" + "".join(f"ORBIFUNC{k + 1} {nodes[0][k]} {nodes[1][k]} 0\n" for k in range(3))
    psr, plain = read(TEMPO2 + CIRCLE + text), read(TEMPO2 + CIRCLE)
    phase, advance = 2 * np.pi * (psr.toas / 86400 - NODE) / PERIOD, 2 * np.pi * np.interp(MJDS, *nodes)
    emitted = phase - 2 * np.pi * AXIS * np.sin(phase) / (PERIOD * 86400)
    delay = AXIS * (np.sin(emitted + advance) - np.sin(emitted))
    delay *= 1 - 2 * np.pi * AXIS * np.cos(emitted) / (PERIOD * 86400)
    assert gap(psr, plain, -delay) < 1e-9
    assert_written_faithfully(psr)


def test_kopeikins_terms_on_ell1_are_those_of_pints_ddk():
    masses = "M2 0.3\nSINI KIN\n"
    psr = read(TEMPO2 + SKY + GENERAL + ANGLES + masses)
    eccentric = f"BINARY DDK\nA1 {AXIS} 1\nPB {PERIOD} 1\nT0 {NODE}\nECC 1e-12\nOM 0\nM2 0.3\n"
    assert_same(psr, read(PAR + SKY + eccentric + "KIN 130 1\nKOM -110 1\n"))
    assert gap(psr, read(TEMPO2 + SKY + GENERAL + f"M2 0.3\nSINI {np.sin(np.radians(50))}\n")) > 1e-6
    assert_written_faithfully(psr)
