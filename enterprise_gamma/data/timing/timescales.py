"""Deciding whether a par file is in TCB or TDB, and bringing it to TDB."""

import re

import numpy as np
from pint.models import TimingModel
from pint.models.tcb_conversion import IFTE_K, IFTE_MJD0, convert_tcb_tdb, transform_mjd_parameter
from pint.observatory import get_observatory

from enterprise_gamma import notices
from enterprise_gamma.data.timing.par_lines import SortedLines
from enterprise_gamma.errors import InputError
from enterprise_gamma.types import Array

_TDB0 = -6.55e-5 / 86400  # days: IAU 2006 Resolution B3
_LEFT = re.compile(r"(FD\d*|FD\d+JUMP|DMJUMP|CM|CMX_)\d*")


def choose_units(lines: SortedLines, source: str) -> str:
    """``"TCB"`` or ``"TDB"``: by the UNITS line, or else by the signs of the program that wrote the file."""
    if line := lines.timing.get("UNITS"):
        if line.words[0] not in ("TDB", "TCB", "SI"):
            raise InputError(f"{source}, line {line.number}: `{line}` is not known: write TDB or TCB.")
        return "TDB" if line.words[0] == "TDB" else "TCB"
    version = lines.bookkeeping.get("EPHVER")
    if "TEMPO1" in lines.bookkeeping or (version and version.words):
        tempo2 = "TEMPO1" not in lines.bookkeeping and version is not None and version.words[0][0] >= "5"
        units, sign = ("TCB", version) if tempo2 else ("TDB", lines.bookkeeping.get("TEMPO1", version))
        notices.notify(
            f"{source} has no UNITS line: read as {units}, as tempo2 does with `{sign}`. "
            "Add a UNITS line to overrule this."
        )
        return units
    notices.warn(
        f"{source} has no UNITS or EPHVER line: read as TDB, as PINT and tempo do. tempo2 would read it "
        "as TCB, which drifts by 0.5 s a year: add `UNITS TCB` if that is where it came from."
    )
    return "TDB"


def tcb_minus_tdb(mjd: Array) -> Array:
    """TCB - TDB in days, at a TCB date."""
    return (mjd - IFTE_MJD0) * (1 - 1 / IFTE_K) - _TDB0


def convert_to_tdb(model: TimingModel) -> list[str]:
    """Convert a TCB model in place (Irwin & Fukushima 1999), and name the delays left as they were.

    PINT converts most parameters. It leaves WAVE and IFUNC terms and a barycentric TZRMJD in TCB.
    """
    convert_tcb_tdb(model)
    if "Wave" in model.components:
        transform_mjd_parameter(model, "WAVEEPOCH", backwards=False)
        model.WAVE_OM.value *= IFTE_K
        for name in model.get_prefix_mapping("WAVE").values():
            model[name].value = [value / IFTE_K for value in model[name].value]
    if "IFunc" in model.components:
        component = model.components["IFunc"]
        for name in component.get_prefix_mapping_component("IFUNC").values():
            node = getattr(component, name)
            epoch, offset = node.value
            node.value = [epoch - tcb_minus_tdb(epoch), offset / IFTE_K]
    if "AbsPhase" in model.components and get_observatory(model.TZRSITE.value).timescale == "tdb":
        epoch = model.TZRMJD.value
        model.TZRMJD.value = np.format_float_positional(epoch - tcb_minus_tdb(epoch), trim="0")
    transform_mjd_parameter(model, "CMEPOCH", backwards=False)
    return [name for name in model.params if _LEFT.fullmatch(name) and model[name].value]
