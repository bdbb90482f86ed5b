"""The rules of `rules` for all but the orbit."""

import math
import re

import numpy as np

from enterprise_gamma.data.timing.par_lines import Line, is_fittable, name_lines, pint_name, selector
from enterprise_gamma.data.timing.tempo2.draft import Draft, is_free

TOA_LINES = "TOFFSET|PHASE|FJUMP|CLK_CORR_CHAIN"
SCALED_ABOVE = 1e-7  # a rate larger than this is in tempo's units
_SERIES = {"F": 1, "DM": 1, "CM": 1, "FD": 1, "FB": 1, "WAVE": 1}  # prefix: first order that may be missing
_LONGEST_SERIES = 1000
_DEFAULTS = {
    "tempo2": {"NE_SW": "4", "PLANET_SHAPIRO": "Y", "CORRECT_TROPOSPHERE": "Y", "DILATEFREQ": "Y"},
    "tempo1": {"NE_SW": "9.961", "PLANET_SHAPIRO": "N", "CORRECT_TROPOSPHERE": "N", "DILATEFREQ": "N"},
}
_OBLIQUITY = {"tempo2": "IERS2003", "tempo1": "IERS1992"}  # 84381.4059 and 84381.412 arcsec


def period(draft: Draft) -> None:
    spin, rate = draft.get("P0?"), draft.get("P1|PDOT")
    if spin and not draft.get("F0") and draft.number(spin) > 0:
        frequency = 1 / draft.number(spin)
        draft.revalue(spin, frequency, frequency**2, "F0")
    if rate and draft.get("F0") and not draft.get("F1"):
        scaled = abs(draft.number(rate)) > SCALED_ABOVE or draft.writer == "tempo2"
        draft.scale(rate, -(draft.value("F0") ** 2) * (np.longdouble("1e-15") if scaled else 1), "F1")


def numbered_jumps(draft: Draft) -> None:
    for line in draft.lines:
        if match := re.fullmatch(r"JUMP_?(\d+)", line.key):
            if line.words and re.match(r"[+-]?\.?\d", line.words[0]):
                line.words = ["-tim_jump", str(int(match[1])), *line.words, "1"][
                    : max(4, len(line.words) + 2)
                ]
            line.key = "JUMP"


def dmx(draft: Draft) -> None:
    bins: dict[int, list[Line]] = {}
    for line in draft.find(r"DMX(R[12])?_\d+"):
        stem, _, digits = line.key.partition("_")
        line.key = f"{stem}_{int(digits):04d}"
        bins.setdefault(int(digits), []).append(line)
    for index, lines in list(bins.items()):
        if len({line.key for line in lines}) < 3:
            draft.remove(bins.pop(index))
            draft.ignore(
                [line for line in lines if line.key.startswith("DMX_")], "as it lacks DMXR1 or DMXR2"
            )
    if not bins:
        draft.take("DMX")  # tempo's width of a bin
    elif 1 not in bins:  # PINT insists on a first bin, so it gets one that no TOA is in
        for key, value in (("DMX_0001", 0), ("DMXR1_0001", 15000), ("DMXR2_0001", 15001)):
            draft.put(key, value, 0)


def gaps(draft: Draft) -> None:
    for prefix, first in _SERIES.items():
        orders = {
            int(line.key[len(prefix) :]) for line in draft.lines if re.fullmatch(rf"{prefix}\d+", line.key)
        }
        for order in sorted(set(range(first, min(max(orders, default=0), _LONGEST_SERIES))) - orders):
            draft.put(f"{prefix}{order}", 0, 0)


def empty_noise(draft: Draft) -> None:
    for stem in ("TNRED", "TNDM", "TNCHROM"):
        if draft.get(f"{stem}C") and draft.value(f"{stem}C") < 1:
            draft.take(f"{stem}(AMP|GAM|C)")


def repeats(draft: Draft) -> None:
    last: dict[tuple[str, ...], Line] = {}
    for line in list(draft.lines):
        name, chosen = pint_name(line.key), selector(line)
        if not name or name == "PSR":
            continue
        earlier, last[name, *chosen] = last.get((name, *chosen)), line
        if earlier is None:
            continue
        draft.remove([earlier])
        if line.key == "JUMP":
            parts = [
                Line(part.number, "JUMP", part.words[len(chosen) :] or ["0", "1"]) for part in (earlier, line)
            ]
            line.words = [*chosen, str(sum(map(draft.number, parts))), str(int(any(map(is_free, parts))))]
            draft.notify(f"the JUMPs of lines {earlier.number} and {line.number} are added, as in tempo2")
        elif not _same_value(earlier.words[len(chosen) :], line.words[len(chosen) :]):
            draft.warn(f"line {line.number} (`{line}`) overrules line {earlier.number}, as in tempo2")


def _same_value(first: list[str], second: list[str]) -> bool:
    try:
        return float(first[0]) == float(second[0])
    except (ValueError, IndexError):
        return first == second


def defaults(draft: Draft) -> None:
    added = [f"{key} {value}" for key, value in _DEFAULTS[draft.writer].items() if draft.default(key, value)]
    if added and draft.writer == "tempo2":
        draft.notify(f"tempo2's defaults are used where it is silent: {', '.join(added)}")
    if draft.word("TRACK") != "-2" and not re.match(r"[1-9]", draft.word("TRACK")):
        draft.put("TRACK", 0)
    draft.own.append(Line(0, "CONVENTIONS", ["Y"]))


def switches(draft: Draft) -> None:
    for key in ("PLANET_SHAPIRO", "CORRECT_TROPOSPHERE", "DILATEFREQ"):
        if word := draft.word(key):
            draft.put(key, "Y" if word[0] in "Y1" else "N")
    if draft.word("DILATEFREQ") == "Y":
        draft.own.append(Line(0, "DILATION", ["Y"]))
    draft.take("DILATEFREQ|TIMEEPH")  # PINT has one way for each


def rotation(draft: Draft) -> None:
    stated = draft.word("T2CMETHOD")
    draft.take("T2CMETHOD")
    if stated == "TEMPO" or (not stated and draft.writer == "tempo1"):
        draft.own.append(Line(0, "TEMPO_ROTATION", ["Y"]))


def frame(draft: Draft) -> None:
    if draft.get("ELONG"):
        draft.default("ECL", _OBLIQUITY[draft.writer])
    if epoch := draft.word("PEPOCH"):
        draft.default("POSEPOCH", epoch)
        if draft.get(r"DM\d+|CM\d+|DM_[SC]1YR"):
            draft.default("DMEPOCH", epoch)


def clock(draft: Draft) -> None:
    stated = draft.word("CLOCK")
    if stated not in ("TT(TAI)", "UNCORR") and "BIPM" not in stated:
        draft.put("CLK", "TT(TAI)")
        cause = f"`CLK {stated}` cannot be followed" if stated else "there is no CLK line"
        draft.notify(f"{cause}, so times are referred to TT(TAI), as in tempo2")


def fit_flags(draft: Draft) -> None:
    for line in draft.lines:
        start = len(selector(line))
        if start and len(line.words) == start and "JUMP" in line.key:
            line.words += ["0", "1"]
        elif (
            is_fittable(line.key)
            and 0 < len(line.words) - start < 3
            and line.words[start + 1 :] not in (["0"], ["1"], ["2"])
        ):
            line.words.insert(start + 1, "0")


def dm_series(draft: Draft) -> None:
    kind, higher = draft.word("DM_SERIES"), draft.find(r"DM([2-9]|\d\d)")
    draft.take("DM_SERIES")
    if kind.startswith("P"):
        _to_taylor(draft, higher)
    elif not kind and any(draft.number(line) and not is_free(line) for line in higher):
        draft.warn(
            f"{name_lines(higher)} is read as a Taylor term, as tempo2 has done since June 2020. "
            "Add `DM_SERIES POLY` if the fit is older"
        )


def _to_taylor(draft: Draft, lines: list[Line]) -> None:
    for line in lines:
        draft.scale(line, math.factorial(int(line.key[2:])))


def chromatic(draft: Draft) -> None:
    terms = draft.find(r"CM\d+")
    if terms and draft.value("TNCHROMIDX"):
        _to_taylor(draft, terms)
        draft.put("CMEPOCH", draft.word("DMEPOCH"))
    else:
        draft.ignore(terms, "as tempo2 needs TNChromIdx for it")
    draft.ignore([line for line in draft.find("CM") if draft.number(line)], "as in tempo2")
    if draft.get(r"CM\d+|TNCHROMIDX"):
        draft.put("CM", 0, 0)


def dm_model(draft: Draft) -> None:
    switch, nodes = draft.get("DMMODEL"), draft.take("DMOFF|_DM")
    draft.take("DMMODEL|_CM|CONSTRAIN")  # the common mode is fitted beside the DM, and never applied
    if switch is None or not nodes:
        draft.ignore(nodes, "as there is no DMMODEL line")
        return
    if switch.words[:1] != ["DM"]:
        draft.put("DM", draft.number(switch), 0)
    draft.ignore(draft.find(r"DMX_\d+"), "as DMMODEL takes its place in tempo2")
    draft.take(r"DMX(R[12]_\d+)?")
    add_nodes(draft, "DMOFF", nodes, is_free(switch))
    if is_free(switch):
        _hold(draft, "DM|DM1", "DMOFF")


def wind_nodes(draft: Draft) -> None:
    switch = draft.get("NE_SW_IFUNC")
    if switch and (nodes := draft.take("_NE_SW")):
        draft.remove([switch])
        add_nodes(draft, "SWOFF", nodes, is_free(switch))
        if is_free(switch):
            _hold(draft, "NE_SW", "_NE_SW")


def add_nodes(draft: Draft, name: str, nodes: list[Line], free: bool) -> None:
    """Hand on lines of an MJD and a value, in time order."""
    for index, line in enumerate(sorted(nodes, key=draft.number), start=1):
        draft.own.append(Line(line.number, f"{name}EP_{index:04d}", [str(draft.number(line))]))
        draft.own.append(
            Line(line.number, f"{name}_{index:04d}", [str(draft.number(line, 1)), str(int(free))])
        )


def _hold(draft: Draft, pattern: str, nodes: str) -> None:
    """tempo2 constrains the nodes so that it can fit these as well. Holding these comes to the same."""
    for line in filter(is_free, draft.find(pattern)):
        line.words[1] = "0"
        draft.notify(f"{line.key} is held fixed, since the fitted {nodes} nodes can do all that it does")


def wind(draft: Draft) -> None:
    if draft.word("IPM") == "0":
        draft.put("NE_SW", 0, 0)
    if draft.value("SWM"):
        draft.warn("`SWM 1` needs maps of the solar wind: a spherical wind of density NE_SW is used instead")
    draft.take("SWM")


def radio_terms(draft: Draft) -> None:
    for line in draft.take(r"DM_[SC]1YR|FDD[CI]|GAUS(EP|AMP|SIG|INDEX)_\d+"):
        draft.scale(line, 1)
        draft.own.append(line)


def dips(draft: Draft) -> None:
    epochs = draft.find(r"EXPEP_\d+")
    for line in epochs:
        draft.default(line.key.replace("EP", "INDEX"), -2, 0)
    if epochs:
        draft.put("EXPDIPEPS", 1e-6, 0)  # days: PINT's onset is smooth


def fd_scale(draft: Draft) -> None:
    if scale := draft.word("FDJUMP_SCALE"):
        draft.take("FDJUMP_SCALE")
        if draft.get(r"FDJUMP\d+|FD\d+JUMP\d*"):
            draft.put("FDJUMPLOG", "N" if scale == "LINEAR" else "Y")


def recoveries(draft: Draft) -> None:
    count = max((int(line.key[5:]) for line in draft.find(r"GLEP_\d+")), default=0)
    for step in draft.find(r"GLF0D[23]_\d+"):
        decay, epoch = draft.get(step.key.replace("F0D", "TD")), draft.get(f"GLEP_{step.key[7:]}")
        if decay and epoch:
            count += 1
            draft.notify(f"{step.key} and {decay.key} are GLF0D_{count} and GLTD_{count} from here on")
            draft.put(f"GLEP_{count}", draft.number(epoch), 0)
            step.key, decay.key = f"GLF0D_{count}", f"GLTD_{count}"


def wave_frequency(draft: Draft) -> None:
    for line in draft.find("WAVE_FREQ"):
        draft.scale(line, 2 * math.pi / 365.25, "WAVE_OM")


def phase_nodes(draft: Draft) -> None:
    barycentric = draft.word("TZRSITE") in ("@", "BAT", "SSB", "BARY", "BARYCENTER")
    if draft.get(r"IFUNC\d+") and draft.value("SIFUNC") != 1 and not barycentric:
        draft.own.append(Line(0, "IFUNC_AT_SITE", ["Y"]))


def site_jumps(draft: Draft) -> None:
    lines = [line for line in draft.lines if line.key == "JUMP" and str(line).upper().startswith("JUMP TEL ")]
    if lines := [line for line in lines if draft.number(line, 2)]:
        draft.warn(
            f"{name_lines(lines)} is applied to the site that it names. tempo2, by a fault, applies it to all "
            "other sites: change its sign if tempo2 fitted it"
        )


def toa_lines(draft: Draft) -> None:
    for line in draft.take(TOA_LINES):
        for index in {"TOFFSET": (0, 1, 2, 3, 5), "PHASE": (0, 1)}.get(line.key, ()):
            line.words[index : index + 1] = [str(draft.number(line, index))]
        draft.own.append(line)
