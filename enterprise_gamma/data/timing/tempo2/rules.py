"""The table of rules that rewrite a par file in PINT's terms. The manual lists it, and a test keeps the two alike.

The facts are from the source of tempo2 2023.05.1 (Hobbs, Edwards & Manchester 2006): readParfile.C,
initialise.C, preProcessSimple.C, dm_delays.C, formResiduals.C and the binary models.
"""

# ruff: noqa: E501  (one rule a line)

from collections.abc import Callable
from typing import NamedTuple

from enterprise_gamma.data.timing.tempo2 import orbit_rules, par_rules
from enterprise_gamma.data.timing.tempo2.draft import Draft


class Rule(NamedTuple):
    """What is ``written``, its ``meaning``, and the function that says so to PINT."""

    written: str
    meaning: str
    apply: Callable[[Draft], None]


# PINT would refuse these, and every program that reads them means the same.
FOR_ALL = (
    Rule("`P0`, `P1`", "F0 and F1. P1 is in units of 1e-15 if above 1e-7, or if tempo2 wrote it.", par_rules.period),
    Rule("`JUMP1`, `JUMP_0001`", "A JUMP. With no selector, it is that of the tim file's first `JUMP` block.", par_rules.numbered_jumps),
    Rule("`DMX_2`, or DMX with gaps", "Any numbering is read. A range with no value does nothing.", par_rules.dmx),
    Rule("A gap in F, DM, CM, FD, FB or WAVE terms", "The missing term is zero, and fixed.", par_rules.gaps),
    Rule("`TNRedC 0`, `TNDMC 0`, `TNChromC 0`", "There is no such noise.", par_rules.empty_noise),
    Rule("`NHARM`", "`NHARMS`", orbit_rules.harmonics),
)  # fmt: skip

FOR_TEMPO2 = (
    Rule("A parameter given twice", "The last line counts, with a warning. Two JUMPs on the same TOAs add up.", par_rules.repeats),
    Rule("No `NE_SW`, `PLANET_SHAPIRO`, `CORRECT_TROPOSPHERE` or `DILATEFREQ`", "4, Y, Y and Y. With `EPHVER 2` or `TEMPO1`: 9.961, N, N and N.", par_rules.defaults),
    Rule("`PLANET_SHAPIRO -1`", "N. A switch is on only if it begins with Y or 1.", par_rules.switches),
    Rule("`T2CMETHOD TEMPO`, or `EPHVER 2`", "The Earth turns as in the IAU's 1976 and 1980 models, with no polar motion.", par_rules.rotation),
    Rule("No `ECL`, `POSEPOCH` or `DMEPOCH`", "tempo2's obliquity, and PEPOCH.", par_rules.frame),
    Rule("`CLK`", "`TT(TAI)` unless it names a BIPM version. `UNCORR` uses no clock file.", par_rules.clock),
    Rule("No fit flag", "Fixed, DMX too. A JUMP with no value is free.", par_rules.fit_flags),
    Rule("`DM_SERIES POLY`", "DMn is multiplied by n!, to make a Taylor series.", par_rules.dm_series),
    Rule("`CM1`, `CM2`", "A plain polynomial about DMEPOCH, with the index `TNChromIdx`.", par_rules.chromatic),
    Rule("`DMMODEL` with `DMOFF` or `_DM`", "Straight lines of DM between nodes, in place of DMX. If fitted, each node is a column.", par_rules.dm_model),
    Rule("`NE_SW_IFUNC` with `_NE_SW`", "The same for the solar wind's density.", par_rules.wind_nodes),
    Rule("`IPM 0`, `SWM 1`", "No solar wind; and a spherical one, with a warning.", par_rules.wind),
    Rule("`DM_S1YR`, `DM_C1YR`, `FDDC`, `GAUSEP_n`", "Yearly DM terms, a power of frequency, and Gaussian events.", par_rules.radio_terms),
    Rule("`EXPEP_n`", "An exponential dip with a sharp onset, and index -2 if none is given.", par_rules.dips),
    Rule("`FDJUMP_SCALE`", "`FDJUMPLOG`", par_rules.fd_scale),
    Rule("`GLF0D2_n`, `GLF0D3_n`", "Further recoveries of a glitch, as further glitches at its epoch.", par_rules.recoveries),
    Rule("`WAVE_FREQ`", "`WAVE_OM`, in cycles a year.", par_rules.wave_frequency),
    Rule("`SIFUNC 0` or `2`", "Looked up by site time. Photons go by barycentric time if TZRSITE is the barycentre.", par_rules.phase_nodes),
    Rule("`JUMP TEL`", "That site's TOAs. A warning says that tempo2, by a fault, takes all the others.", par_rules.site_jumps),
    Rule("`TOFFSET`, `PHASE`, `FJUMP`, `CLK_CORR_CHAIN`", "Applied to the TOAs.", par_rules.toa_lines),
    Rule("`BINARY T2`", "DD, DDK, DDS, DDH, DDGR, ELL1 or ELL1H, by its parameters.", orbit_rules.general_model),
    Rule("`KIN` and `KOM` in T2", "Kopeikin's terms, on ELL1 orbits too. The angles are turned to PINT's convention.", orbit_rules.kopeikin),
    Rule("`PB` with `FB1`, or `FB0` with `PBDOT`", "A series from FB0. FB0 overrules PB, and FB1 overrules PBDOT.", orbit_rules.frequencies),
    Rule("`EPS1DOT`, `EPS2DOT`", "Per second, unless above 1e-7: then in units of 1e-12.", orbit_rules.eps_rates),
    Rule("`H3` with `STIG` or `H4`, on ELL1H", "Harmonics 1 and 2 of the Shapiro delay are in A1 and EPS1. With H4 the series ends at `NHARM`, or 4.", orbit_rules.orthometric),
    Rule("`SORBIFUNC` with `ORBIFUNCn`", "Orbits to add, interpolated in site time, and fixed.", orbit_rules.orbit_nodes),
    Rule("`SINI` above 1, `ECC` below 0", "1 and 0, with a warning. A negative M2, H3 or STIG is used as it is.", orbit_rules.bounds),
    Rule("A parameter that the binary model lacks", "Not applied, with a warning.", orbit_rules.strays),
)  # fmt: skip


def translate(draft: Draft) -> None:
    """Apply the rules for the file's writer, in the order of the tables."""
    for rule in (*FOR_ALL, *FOR_TEMPO2) if draft.writer in ("tempo2", "tempo1") else FOR_ALL:
        rule.apply(draft)
