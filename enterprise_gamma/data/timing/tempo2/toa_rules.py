"""The flags and par-file lines that move a TOA in tempo2, restated in the flags that PINT and we apply."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from pint.models import TimingModel
from pint.observatory import get_observatory

from enterprise_gamma import notices
from enterprise_gamma.compat.pint_offline import is_site
from enterprise_gamma.data.timing.par_lines import Line
from enterprise_gamma.data.timing.tempo2.delays import REPEATED, follows_tempo2
from enterprise_gamma.data.timing.toa_line import Row
from enterprise_gamma.types import Array


class FlagRule(NamedTuple):
    """A flag's ``meaning``: its values, times ``factor``, are added to the flag ``into``."""

    meaning: str
    into: str
    factor: Callable[[TimingModel], float] = lambda model: 1.0


FLAGS = {
    "to": FlagRule("Seconds added to the site time.", "to"),
    "addsat": FlagRule("The same.", "to"),
    "padd": FlagRule("Turns added to the residual.", "padd"),
    "radd": FlagRule("Seconds added to the residual.", "padd", lambda model: float(model.F0.value)),
    "dmo": FlagRule("Added to the TOA's DM.", "dmo"),
}
_UNKNOWN_TO_PINT = ("addsat", "radd", "dmo")


def apply_flags(rows: list[Row], model: TimingModel, by_pint: bool, source: str) -> None:
    """Sum the `FLAGS` of each row. ``by_pint`` says that PINT fitted the model, without those that it lacks."""
    ignored = [flag for flag in _UNKNOWN_TO_PINT if by_pint and any(flag in row.flags for row in rows)]
    if ignored:
        notices.warn(
            f"{source}: -{', -'.join(ignored)} is not applied, as PINT wrote the par file and ignores it. "
            "Remove the par file's `PINT_version` line to have it applied, as in tempo2."
        )
    rules = [(flag, rule.into, rule.factor(model)) for flag, rule in FLAGS.items() if flag not in ignored]
    for row in rows:
        sums: dict[str, list[float]] = {}
        for flag, into, factor in rules:
            if flag in row.flags:
                sums.setdefault(into, []).extend(factor * float(value) for value in _values(row, flag))
        for into, parts in sums.items():
            if len(parts) > 1 or into not in row.flags:
                row.flags[into] = repr(sum(parts))
        if "dmo" in ignored:
            row.flags.pop("dmo", None)
    if follows_tempo2(model):
        _count_pulses(rows)
        _fix_dms(rows, model)
        _at_barycentre(rows, source)


def apply_lines(rows: list[Row], lines: list[Line]) -> None:
    """Follow a par file's TOFFSET and PHASE lines."""
    for line in lines:
        if line.key == "PHASE":
            add_turns(rows, float(line.words[0]), float(line.words[1]))
        elif line.key == "TOFFSET":
            for row in [row for row in rows if _is_offset(row, line.words)]:
                row.add("to", float(line.words[5]))


def add_turns(rows: Iterable[Row], turns: float, after: float) -> None:
    """tempo2's PHASE acts on all later TOAs, wherever they are in the file."""
    for row in rows:
        if row.mjd > after:
            row.add("phase", turns)


def with_lower_case(flags: dict[str, Array]) -> dict[str, Array]:
    """The flags, each also under the name that PINT would give it, where that is free."""
    return {name.lower(): values for name, values in flags.items()} | flags


def as_written(flags: dict[str, str]) -> list[str]:
    """The words of a TOA's flags on a line of a tim file."""
    single = [name for name, value in flags.items() if value and not name.endswith(REPEATED)]
    return [
        f"-{name} {value}"
        for name in single
        for value in (flags.get(name + REPEATED) or flags[name]).split("|")
    ]


def _values(row: Row, flag: str) -> list[str]:
    return row.flags.get(flag + REPEATED, row.flags[flag]).split("|")


def _is_offset(row: Row, words: list[str]) -> bool:
    """Whether a TOFFSET line chooses a row. Zero is no bound, and no site."""
    low, high, first, last = map(float, words[:4])
    site = get_observatory(words[4]).name if words[4] != "0" and is_site(words[4]) else words[4]
    flags = list(zip(words[6::2], words[7::2], strict=False))
    return (
        (not low or low < row.frequency)
        and row.frequency < (high or np.inf)
        and first < row.mjd < (last or np.inf)
        and site in ("0", row.site)
        and (
            not flags or any(key[1:] in row.flags and value in _values(row, key[1:]) for key, value in flags)
        )
    )


def _count_pulses(rows: list[Row]) -> None:
    """``-pnadd`` is added to the pulse numbers from its own line on."""
    added = 0
    for row in rows:
        added += int(float(row.flags.get("pnadd", 0)))
        if added and "pn" in row.flags:
            row.flags["pn"] = str(int(float(row.flags["pn"])) + added)


def _fix_dms(rows: list[Row], model: TimingModel) -> None:
    """``-dm`` takes the place of DM and DMX for its TOA. DMMODEL overrules it, and ``-dmo`` too."""
    fixed = [row for row in rows if "dm" in row.flags or "dmo" in row.flags]
    if fixed and "DMOFF_0001" in model.params:
        notices.warn(
            f"{fixed[0].place[0]}: -dm and -dmo are not applied, as DMMODEL overrules them in tempo2."
        )
        for row in fixed:
            row.flags.pop("dmo", None)
        return
    names = model.get_prefix_mapping("DMX_").values() if "DispersionDMX" in model.components else ()
    bins = [
        [float(model[name.replace("_", part)].value) for part in ("R1_", "R2_", "_")]
        for name in names
        if fixed
    ]
    constant = float(model.DM.value or 0) if "DispersionDM" in model.components else 0.0
    for row in fixed:
        if "dm" in row.flags:
            binned = sum(dm for first, last, dm in bins if first <= row.mjd <= last)
            row.add("dmo", float(row.flags["dm"]) - constant - binned)


def _at_barycentre(rows: list[Row], source: str) -> None:
    if finite := [row for row in rows if row.site == "barycenter" and row.frequency]:
        notices.notify(f"{source}: its barycentric TOAs are taken to be dedispersed already, as in tempo2.")
        for row in finite:
            row.frequency = 0.0
