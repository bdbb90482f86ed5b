"""The rules of `rules` for the orbit."""

import numpy as np

from enterprise_gamma.data.timing.par_lines import Line, orbit_parameters, pint_name
from enterprise_gamma.data.timing.tempo2.draft import Draft, is_free
from enterprise_gamma.data.timing.tempo2.par_rules import SCALED_ABOVE, add_nodes

_DAY = 86400
_GENERAL = ("T2", "T2-PTA", "BT1P", "BT2P")


def harmonics(draft: Draft) -> None:
    for line in draft.find("NHARMS?"):
        line.key, line.words = "NHARMS", [str(int(draft.number(line)))]


def general_model(draft: Draft) -> None:
    stated = draft.word("BINARY")
    if stated == "MSS":
        draft.warn("`BINARY MSS` is read as DD, which lacks its second derivatives of A1 and OM")
    if stated in ("MSS", "BTJ"):
        draft.put("BINARY", "DD" if stated == "MSS" else "BT")
    if stated not in _GENERAL:
        return
    if draft.get("EPS1") and not draft.get("ECC"):
        model = "ELL1H" if draft.get("H3") else "ELL1"
    else:
        signs = (("MTOT", "DDGR"), ("SHAPMAX", "DDS"), ("STIGMA", "DDH"))
        model = next((name for sign, name in signs if draft.get(sign)), "DD")
    epoch, other = ("TASC", "T0") if model.startswith("ELL1") else ("T0", "TASC")
    if (line := draft.get(other)) and not draft.get(epoch):
        line.key = epoch
    draft.put("BINARY", model, stated)  # `kopeikin` takes the last word off
    if draft.get("PB_2"):
        draft.put("BINARY2", "DD")
        draft.warn("its second orbit is taken to enclose the first, where tempo2 adds the two delays")


def kopeikin(draft: Draft) -> None:
    binary = draft.get("BINARY")
    if binary is None or len(binary.words) < 2 or binary.words.pop() not in _GENERAL:
        return
    inclination, node, linked = draft.get("KIN"), draft.get("KOM"), draft.word("SINI") == "KIN"
    if inclination and node:
        draft.revalue(inclination, 180 - draft.number(inclination), 1)
        draft.revalue(node, 90 - draft.number(node), 1)
        if binary.words == ["DD"] and (linked or not draft.get("M2|SINI")) and draft.value("PX") > 0:
            binary.words = ["DDK"]
        elif binary.words[0] in ("DD", "ELL1", "ELL1H"):
            draft.own += draft.take("KIN|KOM")
            if linked:
                draft.put("SINI", np.sin(np.radians(draft.number(inclination))), 0)
                draft.own.append(Line(0, "SINI_KIN", ["Y"]))
    elif inclination and linked:
        angle = np.radians(draft.number(inclination))
        draft.take("SINI")
        draft.revalue(inclination, np.sin(angle), np.radians(np.cos(angle)), "SINI")
    angles = ", with KIN and KOM turned to its convention" if inclination and node else ""
    draft.notify(f"`BINARY T2` is read as PINT's {binary.words[0]}{angles}")


def frequencies(draft: Draft) -> None:
    period, rate = draft.get("PB"), draft.get("PBDOT")
    if period and draft.get("FB0"):
        draft.ignore([period], "as FB0 overrules it")
    elif period and draft.get(r"FB[1-9]\d*") and draft.number(period) > 0:
        frequency = 1 / (draft.number(period) * _DAY)
        draft.revalue(period, frequency, frequency**2 * _DAY, "FB0")
    if rate and draft.get("FB1"):
        draft.ignore([rate] if draft.number(rate) or is_free(rate) else [], "as FB1 overrules it")
    elif rate and draft.get("FB0"):
        unit = 1e-12 if abs(draft.number(rate)) > SCALED_ABOVE else 1
        draft.scale(rate, -unit * draft.value("FB0") ** 2, "FB1")


def eps_rates(draft: Draft) -> None:
    for line in draft.find("EPS[12]DOT"):
        if abs(draft.number(line)) <= SCALED_ABOVE:
            draft.scale(line, np.longdouble("1e12"))


def orthometric(draft: Draft) -> None:
    if draft.word("BINARY") == "ELL1H" and draft.get("H4"):
        draft.ignore(draft.find("STIGMA"), "as H4 overrules it in tempo2")
        draft.put("NHARMS", max(4, int(draft.value("NHARMS"))))


def orbit_nodes(draft: Draft) -> None:
    if draft.word("BINARY") == "ELL1" and draft.value("SORBIFUNC") == 2:
        draft.take("SORBIFUNC")
        add_nodes(draft, "ORBIFUNC", draft.take(r"ORBIFUNC\d+"), free=False)


def bounds(draft: Draft) -> None:
    for name, bound, sign in (("SINI", 1, 1), ("ECC", 0, -1)):
        line = draft.get(name)
        if line and draft.word(name) != "KIN" and sign * (draft.number(line) - bound) > 0:
            draft.warn(f"`{name} {line.words[0]}` (line {line.number}) is taken as {bound}, as in tempo2")
            line.words[0] = str(bound)


def strays(draft: Draft) -> None:
    model = draft.word("BINARY")
    if not (known := orbit_parameters(model)):
        return
    foreign = orbit_parameters() - known - ({"SINI"} if draft.word("SINI") == "KIN" else set())
    lines = [line for line in draft.lines if pint_name(line.key) in foreign]
    draft.remove(lines)
    derived = ("ECC", "OM", "T0", "TASC", "EPS1", "EPS2", "NHARMS")  # the same orbit in other terms
    lines = [line for line in lines if pint_name(line.key) not in derived]
    draft.ignore(
        [line for line in lines if draft.number(line) or is_free(line)], f"as {model} has no such term"
    )
