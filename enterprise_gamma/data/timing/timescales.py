"""Deciding whether a par file is in TCB or TDB, and bringing it to TDB."""

import re

import numpy as np
from pint.models import TimingModel
from pint.models.tcb_conversion import IFTE_K, IFTE_MJD0, convert_tcb_tdb, transform_mjd_parameter
from pint.observatory import get_observatory

from enterprise_gamma import notices
from enterprise_gamma.data.timing.par_lines import Line
from enterprise_gamma.data.timing.tempo2.draft import Draft
from enterprise_gamma.errors import InputError
from enterprise_gamma.types import Array

_TDB0 = -6.55e-5 / 86400  # days: IAU 2006 Resolution B3
_SITE_TIME = re.compile(r"DMXR[12]_\d+|START|FINISH")
_DISPERSIVE = re.compile(r"DM|DMX_\d+")
_LEFT = re.compile(r"(FD\d*|FD\d+JUMP|DMJUMP|CM|CMX_)\d*")


def choose_units(line: Line | None, draft: Draft) -> str:
    """``"TCB"`` or ``"TDB"``: by the UNITS line, or else by the program that wrote the file."""
    if line:
        if line.words[0] not in ("TDB", "TCB", "SI"):
            raise InputError(f"{draft.source}, line {line.number}: `{line}` is not known: write TDB or TCB.")
        return "TDB" if line.words[0] == "TDB" else "TCB"
    units = "TCB" if draft.writer == "tempo2" else "TDB"
    if sign := draft.get("EPHVER|TEMPO1"):
        notices.notify(
            f"{draft.source} has no UNITS line: read as {units}, as tempo2 does with `{sign}`. "
            "Add a UNITS line to overrule this."
        )
    elif units == "TCB":
        notices.warn(
            f"{draft.source} has no UNITS or EPHVER line, but has lines that only tempo2 reads: read as TCB, "
            "as tempo2 does. Add `UNITS TDB` if that is wrong."
        )
    else:
        notices.warn(
            f"{draft.source} has no UNITS or EPHVER line: read as TDB, as PINT and tempo do. tempo2 would read "
            "it as TCB, which drifts by 0.5 s a year: add `UNITS TCB` if that is where it came from."
        )
    return units


def tcb_minus_tdb(mjd: Array) -> Array:
    """TCB - TDB in days, at a TCB date."""
    return (mjd - IFTE_MJD0) * (1 - 1 / IFTE_K) - _TDB0


def convert_to_tdb(model: TimingModel, dilated: bool) -> list[str]:
    """Convert a TCB model in place (Irwin & Fukushima 1999), and name the delays left as they were.

    PINT converts most parameters. It leaves WAVE and IFUNC terms and a barycentric TZRMJD in TCB, omits the
    constant between the two scales, and moves the ends of DMX bins, which are site times. ``dilated`` says
    that the DM was fitted to frequencies in TCB (DILATEFREQ).
    """
    at_site = {name: model[name].quantity for name in model.params if _SITE_TIME.fullmatch(name)}
    dispersive = {name: model[name].value for name in model.params if _DISPERSIVE.fullmatch(name)}
    convert_tcb_tdb(model)
    for name, epoch in at_site.items():
        if epoch is not None:
            model[name].quantity = epoch
    for name, value in dispersive.items():
        if value:
            model[name].value = value * IFTE_K ** (1 if dilated else -1)
    for name in ("T0", "TASC"):
        if name in model.params and model[name].value is not None:
            model[name].value += _TDB0
    if "Wave" in model.components:
        transform_mjd_parameter(model, "WAVEEPOCH", backwards=False)
        model.WAVE_OM.value *= IFTE_K
        for name in model.get_prefix_mapping("WAVE").values():
            model[name].value = [value / IFTE_K for value in model[name].value]
    if "IFunc" in model.components:
        component, at_site_times = model.components["IFunc"], "IFUNC_AT_SITE" in model.params
        for name in component.get_prefix_mapping_component("IFUNC").values():
            node = getattr(component, name)
            epoch, offset = node.value
            node.value = [epoch if at_site_times else epoch - tcb_minus_tdb(epoch), offset / IFTE_K]
    if "AbsPhase" in model.components and get_observatory(model.TZRSITE.value).timescale == "tdb":
        epoch = model.TZRMJD.value
        model.TZRMJD.value = np.format_float_positional(epoch - tcb_minus_tdb(epoch), trim="0")
    transform_mjd_parameter(model, "CMEPOCH", backwards=False)
    return [name for name in model.params if _LEFT.fullmatch(name) and model[name].value]
